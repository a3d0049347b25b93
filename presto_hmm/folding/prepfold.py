"""Work out the prepfold command for a candidate, and write the files that it needs. None calls TEMPO."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..arrays import Float64
from ..errors import InputError
from ..formats.ecsv import Row
from ..formats.ephemerides.par import format_par
from ..formats.ephemerides.polycos import Polycos, format_polycos
from ..formats.reading import locate, read_series
from ..formats.text import parse_number
from ..orbit.arrival import NOTICEABLE, TOLERANCE, ArrivalModel
from ..series import Header, seconds_between
from .files import is_dated, pulsar_name, series_polycos
from .job import Job, safe_name
from .raw import RawData, barycentric_clock, subband_counts
from .refit import fit_for_prepfold
from .staging import obstacle, resample_to_steady, with_date, write_copy

_BLOCK = 1024  # Samples that prepfold reads from a series at a time
_LONGEST_NAME = 11  # Of a pulsar. prepfold puts so much of it in the names of its outputs.


def plan_series(job: Job, row: Row, data: Path) -> None:
    """Make a job fold the searched series, or another of the same observation and frame."""
    files, series = locate(data), read_series(data)
    target = with_date(series.header)
    header = _dated_like(row.header, target)
    if header.barycentred != target.barycentred:
        frames = ("topocentric", "barycentred")
        raise InputError(
            f"{data}: it is {frames[target.barycentred]}, "
            f"and the searched series was {frames[header.barycentred]}"
        )
    if target.nsamp < 2 * _BLOCK:
        raise InputError(f"{data}: prepfold needs {2 * _BLOCK} samples or more, and it has {target.nsamp}")

    start = seconds_between(header, target)
    _check_overlap(job, data, header, start, target.duration)
    reason = obstacle(files, series)
    flags = _series_flags(job, row, header, target)
    if flags is None:
        series, frequency = resample_to_steady(
            series, lambda times: row.candidate.ephemeris.phase(times + start)
        )
        flags, reason = ["-f", repr(frequency)], f"candidate {row.number} needs it demodulated"
    folded = files.data
    if reason:
        folder = job.directory / f"{job.name}_series"  # Out of the way of `hmmsearch *.dat`
        folder.mkdir(exist_ok=True)
        folded, inf = write_copy(folder / safe_name(files.root.name), series)
        job.scratch += [folded, inf, folder]
        job.remarks.append(f"{files.data}: {reason}, so a copy is folded")
    job.compose(flags, {"-npart": _part_count(job, target, _BLOCK, row.candidate.freq)}, [folded])


def _series_flags(job: Job, row: Row, searched: Header, target: Header) -> list[str] | None:
    """The plainest way to tell prepfold the phase, if there is one."""
    start = seconds_between(searched, target)
    model = fit_for_prepfold(row.candidate.ephemeris, searched)
    if searched.barycentred and model.holds_phase:
        _remark_on_stand_in(job, row, model)
        name = safe_name(job.pulsar[:_LONGEST_NAME]).replace("/", "_") or pulsar_name(row.number)
        return ["-par", job.ephemeris_file(".par", format_par(name, model, searched))]
    if _fits_flags(model, job):
        _remark_on_stand_in(job, row, model)
        return _model_flags(model, searched, start)

    if (start, target.duration) == (0.0, searched.duration):
        ending, polycos = ".polycos", series_polycos(row.number, row.candidate, searched)
    else:
        ending, polycos = "_fold.polycos", _polycos(row, target, lambda times: times + start)
    # With polycos, prepfold holds the frequency fixed for a block, which is long if sampling is coarse
    times = (
        start + np.linspace(0.0, target.duration, 500) + _BLOCK * target.dt * np.array([[-0.5], [0.0], [0.5]])
    )
    sag = np.sqrt(np.mean(np.diff(row.candidate.ephemeris.phase(times), 2, axis=0) ** 2)) / 3.0
    return _polyco_flags(job, row, ending, polycos.text) if max(polycos.residual, sag) < NOTICEABLE else None


def plan_raw(job: Job, row: Row, raw: RawData) -> None:
    """Make a job fold the raw data from which the searched series was made."""
    defaults: dict[str, float] = {} if row.header.dm is None else {"-dm": row.header.dm}
    if not defaults and "-dm" not in job.extra:
        job.remarks.append("the series had no DM, so the raw data are folded at DM 0; add -- -dm VALUE")
    frame = [] if row.header.barycentred else ["-topo"]
    if raw.header is None:
        job.compose(_unchecked_flags(job, row, raw) + frame, defaults, raw.files)
        return

    header = _dated_like(row.header, raw.header)
    clock = _series_clock(raw.header, raw.top_channel_mhz, header, dated=is_dated(row.header))
    times = np.linspace(0.0, raw.header.duration, 64)
    readings = clock(times)
    _check_overlap(job, raw.files[0], header, readings[0], raw.header.duration)
    # prepfold follows the telescope's motion with a cubic, which fails in the longest observations
    lag = np.std(readings - np.polynomial.Polynomial.fit(times, readings, 3)(times))
    model = fit_for_prepfold(row.candidate.ephemeris, header)
    if _fits_flags(model, job) and lag * row.candidate.freq < TOLERANCE:
        if model.orbit is not None:
            # It takes the orbital delay off the telescope's time, so the Earth's Doppler shift stretches it
            rate = float(readings[-1] - readings[0]) / raw.header.duration
            model = replace(model, orbit=replace(model.orbit, x=model.orbit.x / rate))
        flags = _model_flags(model, header, readings[0]) + frame
        _remark_on_stand_in(job, row, model)
    else:
        polycos = _polycos(row, raw.header, clock)
        flags = _polyco_flags(job, row, "_raw.polycos", polycos.text)
        if polycos.residual > NOTICEABLE:
            job.remarks.append(
                f"polycos follow candidate {row.number} only to {polycos.residual:.2g} turns rms; "
                "the time series folds better"
            )
    job.compose(flags, defaults | raw_layout(job, raw, [row]), raw.files)


def raw_layout(job: Job, raw: RawData, rows: Sequence[Row]) -> dict[str, float]:
    """The flags that divide raw data into sub-bands and sub-integrations, and leave little over."""
    assert raw.header is not None
    channels = np.linspace(raw.low_channel_mhz, raw.top_channel_mhz, raw.header.nchan or 1)
    usual, dm = subband_count(channels.size), max(row.header.dm or 0.0 for row in rows)
    counts = subband_counts(channels, dm, raw.block * raw.header.dt)
    return {
        "-nsub": next((count for count in counts if count >= usual), usual),
        "-npart": _part_count(job, raw.header, raw.block, min(row.candidate.freq for row in rows)),
    }


def _unchecked_flags(job: Job, row: Row, raw: RawData) -> list[str]:
    """The model for raw data of which nothing is known, so that a command can be printed without PRESTO."""
    model = fit_for_prepfold(row.candidate.ephemeris, row.header)
    if not (_fits_flags(model, job) and is_dated(row.header)):
        raise InputError(
            f"{raw.files[0]}: folding candidate {row.number} in it needs PRESTO's readfile on PATH"
        )
    _remark_on_stand_in(job, row, model)
    if len(model.spin) > 1:
        job.remarks.append("PRESTO's readfile is absent, so the raw data are taken to start with the series")
    return _model_flags(model, row.header, 0.0)


def _dated_like(searched: Header, target: Header) -> Header:
    """The searched header. If it has no epoch, it is taken to start with the data to fold."""
    if is_dated(searched):
        return searched
    return replace(searched, mjd_day=target.mjd_day, mjd_fraction=target.mjd_fraction)


def _series_clock(
    raw: Header, top_channel_mhz: float, series: Header, *, dated: bool
) -> Callable[[Float64], Float64]:
    """From seconds into the raw data to seconds into the series."""
    if not series.barycentred:
        start = seconds_between(series, raw)
        return lambda times: times + start
    clock = barycentric_clock(raw, top_channel_mhz, series)
    if dated:
        return clock
    return lambda times: clock(times) - clock(np.zeros(1))


def _check_overlap(job: Job, data: Path, searched: Header, start: float, duration: float) -> None:
    if start > searched.duration or start + duration < 0.0:
        job.remarks.append(
            f"{data}: it starts {start:+.6g} s from the searched series and does not overlap it, "
            "so the ephemeris may not hold"
        )


def _fits_flags(model: ArrivalModel, job: Job) -> bool:
    """Whether -f and -bin will do. -f holds where the fold begins, which -start moves."""
    return model.holds_phase and not ("-start" in job.extra and len(model.spin) > 1)


def _model_flags(model: ArrivalModel, header: Header, start: float) -> list[str]:
    """The model for a fold that begins so many seconds into the series."""
    values = dict(zip(("-f", "-fd", "-fdd"), model.spin_at(start)[: len(model.spin)], strict=False))
    flags = []
    if (orbit := model.orbit) is not None:
        flags = ["-bin"]
        values |= {"-pb": orbit.pb, "-x": orbit.x, "-e": orbit.ecc, "-w": orbit.omega % 360.0}
        values["-To"] = header.mjd(model.periastron_after_start())
    return flags + [word for flag, value in values.items() for word in (flag, repr(float(value)))]


def _remark_on_stand_in(job: Job, row: Row, model: ArrivalModel) -> None:
    if model.stand_in:
        job.remarks.append(
            f"candidate {row.number} has no measured orbit: the one that prepfold shows stands in for its "
            f"{row.candidate.ephemeris.model}"
        )


def _polycos(row: Row, target: Header, clock: Callable[[Float64], Float64]) -> Polycos:
    """Polycos in the frame of the data to fold."""
    phase = row.candidate.ephemeris.phase
    header = replace(target, dm=row.header.dm)
    stop = 1.01 * target.duration + 1.0
    return format_polycos(pulsar_name(row.number), lambda times: phase(clock(times)), header, -1.0, stop)


def _polyco_flags(job: Job, row: Row, ending: str, text: str) -> list[str]:
    return ["-psr", pulsar_name(row.number), "-polycos", job.ephemeris_file(ending, text)]


def _part_count(job: Job, header: Header, block: int, frequency: float) -> int:
    """The most sub-integrations, up to 64, that lose little data.

    prepfold gives each a whole number of blocks and drops the rest, which can be half of short data.
    """
    share = _fraction(job, "-end", 1.0) - _fraction(job, "-start", 0.0)
    blocks = max(int(share * (header.nsamp // block)), 1)  # Rounding leaves prepfold this many, or one more
    most = max(min(64, blocks, int(share * header.duration * frequency / 5.0)), 2)  # It wants 5 turns in each
    counts = range(most, max(most // 3, 1), -1)
    return min(counts, key=lambda count: max(blocks % count, blocks // 50))


def _fraction(job: Job, flag: str, default: float) -> float:
    """The value of the user's -start or -end. If it is impossible, prepfold will say so."""
    given = [parse_number(word) for before, word in pairwise(job.extra) if before == flag]
    return default if not given or given[-1] is None else min(max(given[-1], 0.0), 1.0)


def subband_count(nchan: int) -> int:
    """A divisor of the number of channels. prepfold stops if none of its own few choices is one."""
    most = min(max(32, nchan // 8), 128)
    return next(count for count in (*range(most, 1, -1), nchan) if nchan % count == 0)
