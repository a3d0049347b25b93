"""ROOT_HMM.ecsv, the record of a search, and the rows of any candidate table."""

import dataclasses
import hashlib
import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..candidates import Candidate, SearchResult
from ..errors import InputError
from ..options import SearchOptions
from ..series import Header
from ..version import __version__
from .tables.columns import COLUMNS, ESSENTIAL, candidate_to_row, row_to_candidate
from .tables.ecsv_text import TextTable, read_ecsv, read_ecsv_meta, unescape, write_ecsv

#: Raised only when an older release would misread a table. New columns and keys do not need that.
FORMAT_VERSION = 1

_OWN_KEYS = (
    "format_version",
    "program",
    "program_version",
    "kind",
    "directory",
    "identity",
    "options",
    "header",
)
_SEARCH_KEYS = (*_OWN_KEYS, "source", "extra_keys")

StrPath = str | os.PathLike[str]


@dataclasses.dataclass(frozen=True)
class Row:
    """One row of a table, with all that is needed to fold it."""

    number: int  #: Its `cand`
    candidate: Candidate
    header: Header  #: Of the series in which it was found
    data: Path | None  #: That series' file, which may no longer exist. None if the table names none.


@dataclasses.dataclass(frozen=True)
class StoredSearch:
    """A search as read from its table."""

    path: Path  #: The table
    result: SearchResult
    numbers: tuple[int, ...]  #: The `cand` of each candidate. Not 1, 2, 3 if the table has been filtered.
    data: Path | None  #: As in `Row`


def write_result(
    path: StrPath,
    result: SearchResult,
    *,
    source: StrPath | None = None,
    extra_meta: Mapping[str, Any] | None = None,
) -> None:
    """Write the table of a search of the data file `source`.

    The result's notes and `extra_meta` go at the top level of the metadata.
    """
    path = Path(path)
    meta = common_metadata(path, "search", result.options, result.header)
    meta["source"] = None if source is None else relative_name(Path(source), path)
    if clashes := [key for key in (*result.notes, *(extra_meta or ())) if key in _SEARCH_KEYS]:
        raise ValueError(f"the metadata key {clashes[0]!r} is reserved")
    meta.update(result.notes)
    if extra_meta:
        meta.update(extra_meta, extra_keys=list(extra_meta))
    rows = (candidate_to_row(i, found, result.header) for i, found in enumerate(result.candidates, start=1))
    write_ecsv(path, COLUMNS, rows, meta)


def read_result(path: StrPath) -> SearchResult:
    """Read the table of a search. The candidates come in the table's order, without their plot data."""
    return read_search(path).result


def read_search(path: StrPath) -> StoredSearch:
    """Read the table of a search, with its row numbers and its data file."""
    path = Path(path)
    table = _read_table(path)
    if table.meta.get("kind") == "sifted":
        raise InputError(f"{path}: it is a sifted table, not that of one search")
    rows = _rows(path, table)
    with explaining(path, "its metadata are damaged"):
        not_notes = {*_SEARCH_KEYS, *table.meta.get("extra_keys", ())}
        result = SearchResult(
            header=stored_header(table.meta["header"]),
            options=stored_options(table.meta["options"]),
            candidates=tuple(row.candidate for row in rows),
            notes={key: value for key, value in table.meta.items() if key not in not_notes},
        )
        data = rows[0].data if rows else _find(table.meta.get("source"), path, table.meta)
    return StoredSearch(path, result, tuple(row.number for row in rows), data)


def read_rows(path: StrPath) -> list[Row]:
    """Read the rows of a search's table or of a sifted one, in the table's order."""
    return _rows(Path(path), _read_table(Path(path)))


def read_metadata(path: StrPath) -> dict[str, Any]:
    """Read a table's metadata and none of its rows. Tuples come back as lists."""
    meta = read_ecsv_meta(Path(path))
    _check_version(Path(path), meta)
    return meta


def common_metadata(path: Path, kind: str, options: SearchOptions, header: Header) -> dict[str, Any]:
    """The metadata of every table."""
    return {
        "format_version": FORMAT_VERSION,
        "program": "presto_hmm",
        "program_version": __version__,
        "kind": kind,
        "directory": os.path.realpath(path.parent),
        # In a list: when astropy stacks tables, it joins their lists and keeps one of each other value
        "identity": [hashlib.sha256(ascii((os.path.abspath(path), header)).encode()).hexdigest()[:16]],
        "options": dataclasses.asdict(options),
        "header": dataclasses.asdict(header),
    }


def relative_name(file: Path, table: Path) -> str:
    """The way from a table's directory to a file. A linked file keeps its name: its .inf is by the link."""
    place = os.path.join(os.path.realpath(file.parent), file.name)
    return os.path.relpath(place, os.path.realpath(table.parent))


def _find(name: str | None, table: Path, meta: Mapping[str, Any]) -> Path | None:
    """A file that a table names, whether the two have moved together, or the table alone, or met since."""
    if not name:
        return None
    directories = (os.path.dirname(os.path.realpath(table)), meta.get("directory", ""))
    places = [os.path.normpath(os.path.join(directory, name)) for directory in directories if directory]
    places.append(os.path.join(table.parent, os.path.basename(name)))
    return Path(next(filter(os.path.exists, places), places[0]))


def _check_version(path: Path, meta: Mapping[str, Any]) -> None:
    version = meta.get("format_version")
    if meta.get("program") != "presto_hmm" or not isinstance(version, int):
        raise InputError(f"{path}: it is not a table from hmmsearch or hmmsift, or it has lost its metadata")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: it has format version {version}, and presto_hmm {__version__} "
            f"reads up to version {FORMAT_VERSION}; upgrade presto_hmm"
        )


def _read_table(path: Path) -> TextTable:
    table = read_ecsv(path)
    _check_version(path, table.meta)
    if maker := {"confirmed": "hmmconfirm", "limit": "hmmlimit"}.get(str(table.meta.get("kind"))):
        raise InputError(f"{path}: it is a table from {maker}; give one from hmmsearch or hmmsift")
    if missing := [name for name in ESSENTIAL if name not in table.units]:
        raise InputError(f"{path}: it lacks the column {missing[0]}")
    for column in COLUMNS:
        if (unit := table.units.get(column.name)) and unit != column.unit:
            raise InputError(f"{path}: {column.name} is in {unit!r}, and must be in {column.unit!r}")
    if _is_joined(table):
        raise InputError(
            f"{path}: it is several tables joined, and no longer tells which series each row is from; "
            "give each table by itself, or merge them with hmmsift"
        )
    return table


def _is_joined(table: TextTable) -> bool:
    """Whether rows of different tables were stacked. Parts of one table may be, since they share a header."""

    def listed(key: str) -> list[Any]:
        return value if isinstance(value := table.meta.get(key), list) else []

    # Tables of the first release have no identity, but stacking lengthens their pairs of numbers too
    stacked = max(len(listed("band")), len(listed("dm_range"))) // 2
    return (
        len(set(map(str, listed("identity")))) > 1
        or stacked > max(len(listed("identity")), 1)
        or len({row["cand"] for row in table.rows}) < len(table.rows)
    )


def _rows(path: Path, table: TextTable) -> list[Row]:
    meta = table.meta
    with explaining(path, "its metadata are damaged"):
        header, data = stored_header(meta["header"]), _find(meta.get("source"), path, meta)
    rows: list[Row] = []
    for index, cells in enumerate(table.rows, start=1):
        with explaining(path, f"row {index} is damaged"):
            if meta.get("kind") == "sifted":
                header = stored_header(meta["header"] | json.loads(unescape(cells["file_header"])))
                data = _find(unescape(cells["file"]), path, meta)
            rows.append(Row(int(cells["cand"]), row_to_candidate(cells), header, data))
    return rows


@contextmanager
def explaining(path: Path, fault: str) -> Iterator[None]:
    """Turn what a damaged table raises into one line."""
    try:
        yield
    except KeyError as error:
        raise InputError(f"{path}: {fault}: {error} is missing") from error
    except (ValueError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(f"{path}: {fault}: {error}") from error


def stored_header(stored: Mapping[str, Any]) -> Header:
    header = Header(**_known_fields(Header, stored))
    if not (header.nsamp > 0 and 0.0 < header.duration < math.inf and math.isfinite(header.mjd())):
        raise ValueError("the length, sample time or epoch is impossible")
    if header.dm is not None and not math.isfinite(header.dm):
        raise ValueError("the DM is impossible")
    if not all(isinstance(text, str) for text in (header.source, header.telescope, header.ra, header.dec)):
        raise ValueError("a name or the position is not text")
    return header


def stored_options(stored: Mapping[str, Any]) -> SearchOptions:
    return SearchOptions(**_known_fields(SearchOptions, stored))


def _known_fields(record: type, stored: Mapping[str, Any]) -> dict[str, Any]:
    """The stored values of a dataclass's fields. A later release may have stored others too."""
    names = [field.name for field in dataclasses.fields(record)]
    return {name: _tuples(stored[name]) for name in names if name in stored}


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
