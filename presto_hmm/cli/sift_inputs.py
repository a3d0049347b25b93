"""What `hmmsift` reads, and the checks that the tables belong together."""

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

from ..errors import InputError
from ..formats.ecsv import StoredSearch, read_metadata, read_search
from ..formats.known import read_known_list
from ..formats.tables.sifted import SiftedBeam, read_sifted
from ..series import Header
from ..sifting.catalogue import KnownPulsar
from ..sifting.observation import difference
from .common import report

Table = TypeVar("Table", StoredSearch, SiftedBeam)


def read_known_lists(prog: str, names: Iterable[str]) -> list[KnownPulsar]:
    """The pulsars of these files, and of the .par files in these directories."""
    known = []
    for name in names:
        files = sorted(Path(name).glob("*.par")) if os.path.isdir(name) else [Path(name)]
        if not files:
            raise InputError(f"{name}: this directory holds no .par file")
        for pulsars, remarks in map(read_known_list, files):
            known += pulsars
            for remark in remarks:
                report(prog, remark, "warning")
    return known


def read_searches(prog: str, names: Sequence[str], output: Path) -> tuple[list[StoredSearch], int]:
    """Each distinct search once, by DM, and the number of tables that could not be read."""
    names = _without_output(names, output, of_beams=False)
    searches, failures = _read_tables(prog, names, _read_search, _is_same_search)
    return sorted(searches, key=lambda search: (search.result.header.dm or 0.0, search.path)), failures


def read_beams(prog: str, names: Sequence[str], output: Path) -> tuple[list[SiftedBeam], int]:
    """Each distinct beam once, by name, and the number of tables that could not be read."""
    names = _without_output(names, output, of_beams=True)
    beams, failures = _read_tables(prog, names, read_sifted, _is_same_beam)
    return sorted(beams, key=lambda beam: beam.path), failures


def find_mismatch(tables: Sequence[Table]) -> str | None:
    """Compare each table with the one before, from which little may differ, and with the first."""
    for index, table in enumerate(tables[1:]):
        for other in (tables[index], tables[0]):
            if cause := difference(_header(table), _header(other), any_beam=isinstance(table, SiftedBeam)):
                return f"{table.path} and {other.path} are from different observations: {cause}"
    return None


def _without_output(names: Sequence[str], output: Path, of_beams: bool) -> list[str]:
    """A glob such as *.ecsv catches the last run's output. Any other table of that name is an input."""
    target = os.path.realpath(output)
    caught = [name for name in names if os.path.realpath(name) == target and os.path.exists(name)]
    if caught:
        meta = read_metadata(caught[0])
        if meta.get("kind") != "sifted" or (of_beams and "beams" not in meta):
            raise InputError(f"{caught[0]}: the output would replace this input; give another -o")
        if len(caught) == len(names):
            raise InputError(f"{output}: it is the output, and no other table was given")
    return [name for name in names if name not in caught]


def _read_tables(
    prog: str, names: Sequence[str], read: Callable[[Path], Table], is_same: Callable[[Table, Table], bool]
) -> tuple[list[Table], int]:
    from tqdm import tqdm

    tables: list[Table] = []
    by_header: dict[Header, list[Table]] = {}
    repeats: list[str] = []
    errors: list[str] = []
    for name in tqdm(names, unit="table", leave=False, delay=1.0, disable=None):
        try:
            table = read(Path(name))
        except InputError as error:
            errors.append(str(error))
            continue
        twins = by_header.setdefault(_header(table), [])
        if any(is_same(table, twin) for twin in twins):
            repeats.append(name)
        else:
            twins.append(table)
            tables.append(table)
    for message in dict.fromkeys(errors):
        report(prog, message)
    if repeats:
        more = f", as are {len(repeats) - 1} more" if len(repeats) > 1 else ""
        report(prog, f"{repeats[0]}: it repeats an earlier table and is left out{more}", "warning")
    return tables, len(set(errors))


def _read_search(path: Path) -> StoredSearch:
    try:
        return read_search(path)
    except InputError as error:
        if read_metadata(path).get("kind") == "sifted":
            raise InputError(f"{error}; to merge beams, give -beams") from None
        raise


def _header(table: StoredSearch | SiftedBeam) -> Header:
    return table.header if isinstance(table, SiftedBeam) else table.result.header


def _is_same_search(one: StoredSearch, other: StoredSearch) -> bool:
    """Of two with one header. A copy counts, however it is sorted."""
    found = [{(each.freq, each.ephemeris) for each in search.result.candidates} for search in (one, other)]
    return one.result.options == other.result.options and found[0] == found[1]


def _is_same_beam(one: SiftedBeam, other: SiftedBeam) -> bool:
    """Of two with one header. Beams without a position share that, and may both be empty."""
    found = [
        {(each.source.candidate.ephemeris, each.source.candidate.snr) for each in beam.entries}
        for beam in (one, other)
    ]
    return found[0] == found[1] and (bool(found[0]) or os.path.samefile(one.path, other.path))
