"""ROOT_HMM_limit.ecsv: a row for each kind of pulsar, with the assumptions in its metadata."""

from dataclasses import asdict
from pathlib import Path

from ...sensitivity.pulse import RADIOMETER_SNR
from ...sensitivity.results import Limits
from ..ecsv import common_metadata, relative_name
from .ecsv_text import Column, write_ecsv


def _with_error(name: str, unit: str, description: str) -> tuple[Column, Column]:
    return (
        Column(name, "float64", unit, description),
        Column(f"{name}_err", "float64", unit, f"One-sigma error of {name}"),
    )


COLUMNS = (
    Column("spin", "float64", "Hz", "Spin frequency"),
    Column("pb", "float64", "s", "Orbital period; none for an isolated pulsar"),
    Column("companion_mass", "float64", "solMass", "Mass of the companion, if the orbit is edge-on"),
    Column("x", "float64", "lsec", "Projected semi-major axis"),
    Column("status", "string", "", "ok, no 90% limit, no 50% limit or none found"),
    *_with_error("snr50", "", "Matched-filter S/N at which half are found"),
    *_with_error("snr90", "", "Matched-filter S/N at which nine in ten are found"),
    *_with_error("flux50", "mJy", "Mean flux density at which half are found"),
    *_with_error("flux90", "mJy", "Mean flux density at which nine in ten are found"),
    Column("flux_radiometer", "float64", "mJy", f"The radiometer equation's limit at S/N {RADIOMETER_SNR:g}"),
    Column("width", "float64", "", "Full width of the pulse at half maximum after smearing, in turns"),
    Column("spin_lo", "float64", "Hz", "Lowest spin that could be injected"),
    Column("spin_hi", "float64", "Hz", "Highest spin that could be injected"),
    Column("injected", "int64", "", "Pulsars injected"),
    Column("found", "int64", "", "Those that came out clean"),
    Column("snr_max", "float64", "", "S/N of the brightest that was injected"),
)


def write_limits(path: Path, limits: Limits, *, source: Path) -> None:
    """Write the table of the limits in the data file `source`. It has fluxes only if they were asked for."""
    meta = common_metadata(path, "limit", limits.search, limits.header) | {
        "source": relative_name(source, path),
        "limit_options": asdict(limits.options),
        "sigma": limits.sigma,
        "channel_smearing": limits.channel_smearing,
        "own_candidates": limits.own_candidates,
        "sentence": limits.sentence,
    }
    columns = [column for column in COLUMNS if limits.options.sefd or column.unit != "mJy"]
    write_ecsv(path, columns, map(asdict, limits.cells), meta)
