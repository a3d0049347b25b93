"""The candidate to confirm, from a search's table, a sifted or stacked table or a `.par`."""

import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ..confirm.results import Target
from ..constants import SECONDS_PER_DAY
from ..errors import InputError
from ..options import SearchOptions
from .ecsv import read_metadata, read_rows
from .ephemerides.par_reading import Pulsar, as_candidate, as_target, read_pulsar
from .tables.stacked import read_stacking
from .text import open_input

#: The options of a search that also bear on the series of other dates
CARRIED_OPTIONS = ("numharm", "amax", "pbmin", "pbmax", "orbit", "zap")


class StoredTarget(NamedTuple):
    """A target, and what its file says besides."""

    target: Target
    number: int  #: Its `cand`. A `.par` has only number 1.
    data: Path | None  #: The series that found it, which may no longer exist
    remarks: list[str]
    pulsar: Pulsar | None = None  #: Of a `.par`


def read_target(path: str | os.PathLike[str], cand: int | None = None) -> Target:
    """Read a candidate of a table, by default the best clean one, or the pulsar of a `.par`."""
    return read_stored_target(Path(path), cand).target


def is_table(path: Path) -> bool:
    """Whether a file is one of our tables. Any other is taken for a `.par`."""
    with open_input(path) as file:
        return path.suffix.lower() == ".ecsv" or b"%ECSV" in file.read(16)


def read_stored_target(path: Path, cand: int | None) -> StoredTarget:
    """As `read_target`, with the rest."""
    if not is_table(path):
        if cand not in (None, 1):
            raise InputError(f"{path}: has no candidate {cand}: a .par holds one pulsar")
        pulsar = read_pulsar(path)
        target, remarks = as_target(pulsar)
        return StoredTarget(target, 1, None, [f"{path}: {remark}" for remark in remarks], pulsar)
    meta = read_metadata(path)
    if meta.get("kind") == "confirmed":
        raise InputError(f"{path}: it is hmmconfirm's own table; give the search's table, or the .par")
    rows = read_rows(path)
    if cand is None:
        chosen = [row for row in rows if not row.candidate.flags] or rows
    else:
        chosen = [row for row in rows if row.number == cand]
    if not chosen:
        raise InputError(f"{path}: has no candidate" + (f" {cand} among its {len(rows)}" if rows else "s"))
    row = chosen[0]
    try:
        options = SearchOptions(**{k: v for k, v in meta["options"].items() if k in CARRIED_OPTIONS})
    except (KeyError, AttributeError, InputError) as error:
        raise InputError(f"{path}: its metadata are damaged: {error}") from error
    flags = ", ".join(row.candidate.flags)
    remarks = (
        [f"{path}: candidate {row.number} is flagged {flags}; interference can recur too"] if flags else []
    )
    is_solved, stacked = read_stacking(path, row.number) if "dates" in meta else (False, ())
    # A stack's other rows are in the times of their own dates
    others = tuple(
        each.candidate for each in rows if each is not row and not (stacked and each.data != row.data)
    )
    target = Target(row.candidate, row.header, options, others=others, stacked=stacked)
    if is_solved:
        return StoredTarget(_as_ephemeris(target), row.number, None, remarks)
    return StoredTarget(target, row.number, row.data, remarks)


def _as_ephemeris(target: Target) -> Target:
    """A stack's solution holds on every date, as a `.par` does. Like that, it counts its time from a node."""
    ephemeris, header = target.candidate.ephemeris, target.header
    node = ephemeris.orbit.tasc if ephemeris.orbit else 0.0
    orbit = ephemeris.orbit and replace(ephemeris.orbit, tasc=0.0)
    moved = replace(ephemeris, epoch=ephemeris.epoch - node, orbit=orbit)
    days, fraction = divmod(header.mjd_fraction + node / SECONDS_PER_DAY, 1.0)
    return replace(
        target,
        candidate=replace(
            as_candidate(moved, moved.epoch, orbit.pb if orbit else 0.0), errors=target.candidate.errors
        ),
        header=replace(header, mjd_day=(header.mjd_day or 0) + int(days), mjd_fraction=fraction),
        observed=False,
    )
