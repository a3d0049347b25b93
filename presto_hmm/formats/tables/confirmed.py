"""NAME_confirmed.ecsv: a row for each series, with the solutions in its metadata."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...confirm.results import Confirmation, Epoch, JointSolution
from ...constants import SECONDS_PER_DAY
from ...series import Header
from ..ecsv import common_metadata, relative_name
from .ecsv_text import Column, write_ecsv

COLUMNS = (
    Column("file", "string", "", "The series, from this table's directory"),
    Column("status", "string", "", "detected, not detected, discovery, aside or skipped"),
    Column("sigma", "float64", "", "Significance over the search of this series; none for the discovery"),
    Column("mjd", "float64", "d", "Date of the first sample"),
    Column("duration", "float64", "s", "Length of the series"),
    Column("dm", "float64", "pc / cm3", "Dispersion measure"),
    Column("snr", "float64", "", "Matched-filter S/N of the detection"),
    Column(
        "snr_limit", "float64", "", "The S/N, at the right DM, that is seen half of the time, if that holds"
    ),
    Column("freq", "float64", "Hz", "Mean apparent frequency"),
    Column("freq_err", "float64", "Hz", "One-sigma error of freq"),
    Column("accel", "float64", "m / s2", "Mean c fdot / freq, with the sign that accelsearch gives it"),
    Column("accel_err", "float64", "m / s2", "One-sigma error of accel"),
    Column("looks", "int64", "", "Times that it was searched"),
    Column("in_solution", "int64", "", "1 if the best solution was fitted to it"),
    Column("note", "string", "", "What else is to be known of it", may_be_blank=True),
    Column("freq_mjd", "float64", "d", "When freq and accel hold: the middle of the time in which it shows"),
    Column("node_shift", "float64", "s", "How much later than the solution's the node is, if it wanders"),
    Column("node_shift_err", "float64", "s", "One-sigma error of node_shift"),
)


def status_of(epoch: Epoch) -> str:
    """A series' result in a word or two."""
    if epoch.role != "counts":
        return epoch.role
    return "detected" if epoch.detected else "not detected"


def write_confirmed(
    path: Path,
    result: Confirmation,
    files: Sequence[Path | None],
    unread: Sequence[tuple[Path, str]],
    *,
    source: Path,
    number: int,
) -> None:
    """Write the table. `files` are those of the epochs, and `unread` the others, each with its fault."""
    origin = result.target.header
    meta = common_metadata(path, "confirmed", result.target.options, origin) | {
        "source": relative_name(source, path),
        "cand": number,
        "confirmed": result.confirmed,
        "sigma": result.sigma,
        "solved": result.solved,
        "complete": result.complete,
        "next_mjd": result.next_mjd,
        "dm": result.dm,
        "dm_err": result.dm_err,
        "solutions": [_solution(solution, origin) for solution in result.solutions],
    }
    rows = [_row(epoch) | _file(file, path) for epoch, file in zip(result.epochs, files, strict=True)]
    rows += [
        {"status": "skipped", "looks": 0, "in_solution": 0, "note": why} | _file(f, path) for f, why in unread
    ]
    write_ecsv(path, COLUMNS, rows, meta)


def _file(file: Path | None, table: Path) -> dict[str, Any]:
    return {"file": None if file is None else relative_name(file, table)}


def _row(epoch: Epoch) -> dict[str, Any]:
    same: tuple[str, ...] = (
        "sigma",
        "snr_limit",
        "freq",
        "freq_err",
        "accel",
        "accel_err",
        "looks",
        "in_solution",
    )
    same += ("freq_mjd", "node_shift", "node_shift_err")
    return {name: getattr(epoch, name) for name in same} | {
        "status": status_of(epoch),
        "mjd": None if epoch.header.mjd_day is None else epoch.header.mjd(),
        "duration": epoch.header.duration,
        "dm": epoch.header.dm,
        "snr": epoch.candidate.snr if epoch.candidate else None,
        "note": "; ".join(epoch.notes),
    }


def _solution(solution: JointSolution, origin: Header) -> dict[str, Any]:
    """By the names and in the units of a candidate table's columns."""
    ephemeris, orbit = solution.ephemeris, solution.ephemeris.orbit
    values = {"freq": ephemeris.spin[0], "fdot": ephemeris.spin[1], "epoch": origin.mjd(ephemeris.epoch)}
    if orbit is not None:
        values |= {"pb": orbit.pb, "x": orbit.x, "tasc": origin.mjd(orbit.tasc)}
        values |= {"ecc": orbit.ecc, "omega": orbit.omega, "min_companion_mass": orbit.min_companion_mass}
    scales = {"tasc": SECONDS_PER_DAY}
    return {
        "model": solution.model,
        "probability": solution.probability,
        **values,
        **{f"{name}_err": error / scales.get(name, 1.0) for name, error in solution.errors.items()},
        "chi2": solution.chi2,
        "dof": solution.dof,
        "error_scale": solution.error_scale,
        "measured": solution.measured,
        "scatter": solution.scatter,
    }
