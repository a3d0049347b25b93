"""`hmminject`: simulate a pulsar in white noise, or add one to a copy of a real series."""

import argparse
import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from ..constants import MAX_SPEED, SECONDS_PER_DAY
from ..errors import InputError
from ..runtime.startup import prepare_process
from .common import Parser, finite, guard, non_negative, non_negative_int, positive, positive_int

if TYPE_CHECKING:  # These need numpy, which `-h` should not wait for
    from ..series import Header, TimeSeries
    from ..simulate.pulsars import Pulsar

PROG = "hmminject"
EXAMPLES = """examples:
  hmminject -o fake -T 1000 -dt 0.001 -f 225.02 -pb 3197 -x 0.01 -snr 25
  hmminject -o test_DM50.00 obs_DM50.00.dat -f 287.3 -pb 5722 -x 0.0334 -flux 0.2
  hmminject -o day3 -mjd 60003.2 -seed 3 -pepoch 60000 -f 287.3 -pb 5722 -x 0.0334 -snr 12"""

#: Defaults of the flags that only make sense with another. The telescope is that of the paper's Table 1.
NEW_SERIES = {"nsamp": None, "T": 600.0, "dt": 125e-6, "dm": 0.0, "seed": 0, "mjd": None}
PULSAR = {"snr": None, "flux": None, "fd": 0.0, "width": 0.15, "phase": 0.0, "pb": None, "pepoch": None}
ORBIT = {"x": None, "ecc": 0.0, "omega": 0.0, "orbphase": 0.0, "tasc": None}
TELESCOPE = {"tsys": 21.0, "gain": 0.64, "bw": 288.0, "npol": 2}


def run_program(argv: Sequence[str] | None = None) -> int:
    """Run with these arguments and return the exit status."""
    return guard(PROG, lambda: _run(_parse(argv)))


def main() -> NoReturn:
    """Run as a process of its own."""
    prepare_process()
    sys.exit(run_program())


def build_parser() -> Parser:
    """The flags. Their defaults are filled in later, so that one given in vain can be refused."""
    parser = Parser(PROG, "Write a .dat and .inf with a simulated pulsar in it.", epilog=EXAMPLES)
    parser.add_argument("input", nargs="?", help="a real series to copy and add to; without one, white noise")
    parser.add_argument("-o", required=True, metavar="ROOT", help="write ROOT.dat and ROOT.inf")

    add = parser.add_argument_group("the pulsar (without -f, noise alone)").add_argument
    add("-f", "-freq", type=positive, metavar="HZ", help="spin frequency at the first sample, or at -pepoch")
    add("-fd", "-fdot", type=finite, metavar="HZ/S", help="its derivative (0)")
    add("-snr", type=non_negative, help="matched-filter S/N")
    add("-flux", type=non_negative, metavar="MJY", help="mean flux density, in place of -snr")
    add("-width", type=positive, metavar="TURNS", help="full width of the pulse at half maximum (0.15)")
    add("-phase", type=finite, metavar="TURNS", help="phase of the pulse's peak (0)")
    add("-pepoch", type=_date, metavar="MJD", help="date of -f, -phase and -orbphase (the first sample)")

    add = parser.add_argument_group("its orbit").add_argument
    add("-pb", type=positive, metavar="S", help="orbital period")
    add("-x", type=non_negative, metavar="LT-S", help="projected semi-major axis")
    add("-ecc", "-e", type=non_negative, help="eccentricity (0)")
    add("-omega", type=finite, metavar="DEG", help="longitude of periastron (0)")
    add("-orbphase", type=finite, metavar="TURNS", help="orbits since the ascending node, at the start (0)")
    add("-tasc", type=finite, metavar="MJD", help="time of the ascending node, in place of -orbphase")

    add = parser.add_argument_group("a new series").add_argument
    add("-T", "-tobs", type=positive, metavar="S", help="length (600)")
    add("-nsamp", type=positive_int, metavar="N", help="number of samples, in place of -T")
    add("-dt", type=positive, metavar="S", help="sample time (0.000125)")
    add("-dm", type=non_negative, help="DM for the header (0)")
    add("-mjd", type=_date, help="date of the first sample (60000)")
    add("-seed", type=non_negative_int, help="seed of the noise (0)")

    add = parser.add_argument_group("the telescope, for -flux").add_argument
    add("-tsys", type=positive, metavar="K", help="system temperature (21)")
    add("-gain", type=positive, metavar="K/JY", help="gain (0.64)")
    add("-bw", type=positive, metavar="MHZ", help="bandwidth (that of the input, else 288)")
    add("-npol", type=positive_int, metavar="N", help="polarisations summed (2)")
    return parser


def _date(text: str) -> tuple[int, float]:
    """An argument type: the whole and the fraction of an MJD, which one float would round."""
    if not 0.0 <= finite(text) < 1e6:
        raise argparse.ArgumentTypeError(f"needs an MJD, not {text!r}")
    day, fraction = divmod(Decimal(text.strip()), 1)
    return int(day), float(fraction)


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = build_parser()
    flags = parser.parse_args(argv)
    given = {name for name, value in vars(flags).items() if value is not None}
    for needed, group in (("f", PULSAR), ("pb", ORBIT), ("x", ["pb"]), ("flux", TELESCOPE)):
        for name in group:
            if name in given and needed not in given:
                parser.error(f"-{name} needs -{needed}")
    for one, other in (("snr", "flux"), ("T", "nsamp"), ("tasc", "orbphase")):
        if {one, other} <= given:
            parser.error(f"give -{one} or -{other}, not both")
    if "f" in given and not given & {"snr", "flux"}:
        parser.error("-f needs -snr or -flux")
    if "input" in given and "f" not in given:
        parser.error("give the pulsar to add, with -f and -snr")
    if "input" in given and (idle := sorted(given & (set(NEW_SERIES) - {"seed"}))):
        parser.error(f"-{idle[0]} is for a new series; the input has its own")
    if os.path.basename(flags.o) in ("", ".", ".."):
        parser.error(f"-o needs a name for the files, not {flags.o!r}")

    for name, default in (NEW_SERIES | PULSAR | ORBIT | TELESCOPE).items():
        if name not in given and name != "bw":  # The input may know its bandwidth
            setattr(flags, name, default)
    if flags.ecc >= 1.0:
        parser.error(f"-ecc must be below 1, not {flags.ecc:g}")
    if flags.pb is not None:
        speed = 6.2832 * flags.x / flags.pb * ((1.0 + flags.ecc) / (1.0 - flags.ecc)) ** 0.5
        if speed > MAX_SPEED:
            parser.error(
                f"this orbit reaches {speed:.2g} c, over the limit of {MAX_SPEED} c; -pb is in seconds"
            )
    return flags


def _run(flags: argparse.Namespace) -> None:
    from ..formats.atomic import check_writable
    from ..formats.dat import write_series

    root = flags.o.removesuffix(".dat")
    check_writable(Path(root).parent)
    series, pulsar = _new_series(flags, root) if flags.input is None else _add_to_copy(flags, root)
    notes = "White noise from hmminject." if pulsar is None else _describe(pulsar, series.header)
    data, inf = write_series(root, series, notes)
    written = f"Wrote {data} and {inf}: {series.header.nsamp} samples, {series.header.duration:g} s."
    print(notes, written.encode(errors="backslashreplace").decode(), sep="\n")


def _new_series(flags: argparse.Namespace, root: str) -> tuple["TimeSeries", "Pulsar | None"]:
    from ..formats.reading import check_memory
    from ..formats.series.inf import check_sampling
    from ..series import TimeSeries
    from ..simulate.pulsars import simulate, simulated_header

    nsamp = flags.nsamp or round(min(flags.T / flags.dt, 1e300))
    check_sampling(f"{root}.dat", nsamp, flags.dt)
    check_memory(f"{root}.dat", nsamp)
    header = replace(simulated_header(nsamp, flags.dt), dm=flags.dm)
    if flags.mjd is not None:
        header = replace(header, mjd_day=flags.mjd[0], mjd_fraction=flags.mjd[1])
    pulsar = None if flags.f is None else _pulsar(flags, header)
    if flags.flux is not None and pulsar is not None:
        pulsar = replace(pulsar, snr=_flux_snr(flags, pulsar, header))
    samples = simulate(
        nsamp, flags.dt, [_as_sampled(flags, pulsar, header)] if pulsar else [], flags.seed
    ).samples
    return TimeSeries(header, samples), pulsar


def _add_to_copy(flags: argparse.Namespace, root: str) -> tuple["TimeSeries", "Pulsar"]:
    from ..formats.reading import locate, read_series
    from ..simulate.injection import inject, measure_noise

    files = locate(flags.input)
    for output in (f"{root}.dat", f"{root}.inf"):
        if os.path.exists(output) and (files.data.samefile(output) or files.inf.samefile(output)):
            raise InputError(f"{output}: is part of the input, which is never overwritten; choose another -o")
    series = read_series(flags.input)
    try:
        pulsar = _pulsar(flags, series.header)
        noise = measure_noise(series, pulsar)
        if flags.flux is not None:  # Gaps and red noise cost a source of a given flux some of its S/N
            kept = float(noise.real.mean()) ** 0.5 * noise.white_rms / noise.local_rms
            pulsar = replace(pulsar, snr=kept * _flux_snr(flags, pulsar, series.header))
        inject(series, _as_sampled(flags, pulsar, series.header), noise)
    except InputError as error:
        raise InputError(f"{files.data}: {error}") from error
    return series, pulsar


def _pulsar(flags: argparse.Namespace, header: "Header") -> "Pulsar":
    from ..orbit.model import Ephemeris, Orbit
    from ..simulate.pulsars import Pulsar

    epoch, orbit = 0.0, None
    if flags.pepoch is not None:
        if header.mjd_day is None:
            raise InputError("it has no epoch, which -pepoch needs")
        epoch = (flags.pepoch[0] - header.mjd_day + (flags.pepoch[1] - header.mjd_fraction)) * SECONDS_PER_DAY
    if flags.pb is not None:
        tasc = epoch - flags.orbphase * flags.pb
        if flags.tasc is not None:
            tasc = (flags.tasc - (header.mjd_day or 0) - header.mjd_fraction) * SECONDS_PER_DAY
        orbit = Orbit(flags.pb, flags.x, tasc % flags.pb, flags.ecc, flags.omega)
    spin = (flags.f, flags.fd) if flags.fd else (flags.f,)
    return Pulsar(Ephemeris(spin, epoch, orbit), flags.snr or 0.0, flags.width, flags.phase % 1.0)


def _as_sampled(flags: argparse.Namespace, pulsar: "Pulsar", header: "Header") -> "Pulsar":
    """A dated pulse must fall where a real one would: PRESTO's epoch is the first sample's leading edge."""
    if flags.pepoch is None:
        return pulsar
    early = 0.5 * header.dt * float(pulsar.ephemeris.frequency(0.5 * header.duration))
    return replace(pulsar, phase=pulsar.phase - early)


def _flux_snr(flags: argparse.Namespace, pulsar: "Pulsar", header: "Header") -> float:
    from ..simulate.pulsars import radiometer_snr

    return radiometer_snr(
        pulsar,
        header.nsamp,
        header.dt,
        flux_mjy=flags.flux,
        sefd_jy=flags.tsys / flags.gain,
        bandwidth_mhz=flags.bw or header.bandwidth_mhz or TELESCOPE["bw"],
        npol=flags.npol,
    )


def _describe(pulsar: "Pulsar", header: "Header") -> str:
    """The truth, for the terminal and for the header's notes."""
    frequency, derivative = (*pulsar.ephemeris.spin, 0.0)[:2]
    lines = [
        f"Pulsar from hmminject: S/N {pulsar.snr:.4g}, width {pulsar.width:g}, phase {pulsar.phase:g},",
        f"f {frequency} Hz, fdot {derivative:g} Hz/s",
    ]
    if pulsar.ephemeris.epoch:
        lines[-1] += f" at MJD {header.mjd(pulsar.ephemeris.epoch):.10f}"
    if (orbit := pulsar.ephemeris.orbit) is not None:
        lines[-1] += f", pb {orbit.pb:.10g} s, x {orbit.x:.10g} lt-s,"
        lines.append(f"tasc MJD {header.mjd(orbit.tasc):.10f}, ecc {orbit.ecc:g}, omega {orbit.omega:g} deg")
    return "\n".join(lines) + "."
