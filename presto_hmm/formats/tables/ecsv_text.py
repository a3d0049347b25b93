"""ECSV 1.0: a YAML header in comments, then delimited text.

astropy defines the format, and judges this module in the tests. It is not used here because importing
its tables takes as long as a small search, and its reader is too slow for the thousands of tables of a beam.
"""

import csv
import functools
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path, PurePath
from typing import Any, Literal, TextIO

import yaml

from ...errors import InputError
from ..atomic import atomic_write

MAX_LINE = 1 << 24  # Characters. It stops a large file of another kind from being read as one line.
LONG_LINE = 600  # Characters, from which `_split` gains by its short cut

#: How a unit is written, where astropy could not convert a table to FITS under the usual name. FITS has no
#: light-second, but a light-year is exactly c times a year, so astropy takes the two for the same unit.
_WRITTEN_UNITS = {"lsec": "lyr s / yr"}
_READ_UNITS = {written: unit for unit, written in _WRITTEN_UNITS.items()}


@dataclass(frozen=True)
class Column:
    """One column of a table."""

    name: str
    datatype: Literal["float64", "int64", "string"]
    unit: str  #: As astropy spells it. Empty for none.
    description: str
    may_be_blank: bool = False  #: Whether empty text is a value, and not a masked one


@dataclass(frozen=True)
class TextTable:
    """A table as it stands in the file."""

    meta: dict[str, Any]
    units: dict[str, str]  #: By column name. Empty for none.
    rows: list[dict[str, str]]  #: Cells by column name. A masked cell is empty.


def write_ecsv(
    path: Path, columns: Sequence[Column], rows: Iterable[Mapping[str, Any]], meta: Mapping[str, Any]
) -> None:
    """Write a table, whole or not at all. A value that is None, NaN or absent is masked."""
    with atomic_write(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.write("# %ECSV 1.0\n# ---\n")
        file.writelines(f"# {line}\n" for line in _header_lines(columns, meta))
        file.write(" ".join(column.name for column in columns) + "\n")
        for row in rows:
            file.write(" ".join([_cell(row.get(column.name), column) for column in columns]) + "\n")


def read_ecsv(path: Path) -> TextTable:
    """Read a table that we or astropy wrote."""
    with _reading(path) as file:
        header, names_line = _read_header(file)
        units = {column["name"]: column.get("unit", "") for column in header["datatype"]}
        units = {name: _READ_UNITS.get(unit, unit) for name, unit in units.items()}
        reader = _split(chain([names_line], _lines(file)), header.get("delimiter", " "))
        if next(reader, None) != list(units):
            raise ValueError("its column names are missing or differ from its header; it may be cut short")
        masks = [name for name in units if name.endswith(".mask")]  # astropy's other way to store masks
        rows: list[dict[str, str]] = []
        for cells in reader:
            if len(cells) != len(units):
                raise ValueError(f"row {len(rows) + 1} has {len(cells)} values for {len(units)} columns")
            row = dict(zip(units, cells, strict=True))
            for name in masks:
                if row[name] == "True":
                    row[name.removesuffix(".mask")] = ""
            rows.append(row)
        return TextTable(_meta(header), units, rows)


def read_ecsv_meta(path: Path) -> dict[str, Any]:
    """Read the metadata alone."""
    with _reading(path) as file:
        return _meta(_read_header(file)[0])


def escape(text: str) -> str:
    """Text as it is, or as a JSON string if it has line breaks, outer spaces or undecodable bytes."""
    is_plain = text.isprintable() and text == text.strip() and not text.startswith('"')
    return text if is_plain else json.dumps(text)


def unescape(text: str) -> str:
    """The inverse of `escape`."""
    if text.startswith('"') and text.endswith('"'):
        try:
            return str(json.loads(text))
        except ValueError:  # Quotes that somebody else put there
            pass
    return text


def _cell(value: Any, column: Column) -> str:
    if value is None or value != value:
        return '""'
    if column.datatype == "string":  # Always quoted, so that a file cut inside one is seen to be cut
        return '"' + escape(value).replace('"', '""') + '"'
    return repr(float(value)) if column.datatype == "float64" else str(int(value))


def _header_lines(columns: Sequence[Column], meta: Mapping[str, Any]) -> Iterator[str]:
    yield "datatype:"
    for column in columns:
        unit = f" unit: {_WRITTEN_UNITS.get(column.unit, column.unit)}," if column.unit else ""
        description = json.dumps(column.description)
        yield f"- {{name: {column.name},{unit} datatype: {column.datatype}, description: {description}}}"
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    text = yaml.dump({"meta": _plain(meta)}, Dumper=dumper, sort_keys=False, width=MAX_LINE)
    yield from text.splitlines()
    if blanks := [column.name for column in columns if column.may_be_blank]:
        # This is how astropy marks a column whose empty cells are not masked
        yield "  __serialized_columns__:"
        for name in blanks:
            yield f"    {name}:"
            yield "      __class__: astropy.table.column.MaskedColumn"
            yield f"      data: !astropy.table.SerializedColumn {{name: {name}}}"
    yield "schema: astropy-2.0"


def _plain(value: Any) -> Any:
    """A value made of the types that any YAML reader knows."""
    if isinstance(value, Mapping):
        return {escape(str(key)): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, str | PurePath):
        return escape(str(value))
    return _plain(value.tolist()) if hasattr(value, "tolist") else value


def _unescaped(value: Any) -> Any:
    if isinstance(value, dict):
        return {_unescaped(key): _unescaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_unescaped(item) for item in value]
    return unescape(value) if isinstance(value, str) else value


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    """Reads ordered maps as dictionaries, and passes over astropy's own objects."""


_Loader.add_constructor("tag:yaml.org,2002:omap", lambda loader, node: _ordered_map(loader, node))
_Loader.add_multi_constructor("", lambda loader, tag, node: None)


def _ordered_map(loader: _Loader, node: yaml.Node) -> dict[str, Any]:
    entries = loader.construct_sequence(node, deep=True)
    return {key: value for entry in entries for key, value in entry.items()}


@contextmanager
def _reading(path: Path) -> Iterator[TextIO]:
    try:
        with open(path, encoding="utf-8-sig", errors="surrogateescape") as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error
    except (yaml.YAMLError, UnicodeError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: its ECSV header is damaged") from error
    except csv.Error as error:
        raise InputError(f"{path}: a row is damaged or cut short ({error})") from error
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error


def _lines(file: TextIO) -> Iterator[str]:
    return iter(lambda: file.readline(MAX_LINE), "")


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """The cells of each row.

    A fold is nine tenths of its row, and csv goes through it a character at a time. So a last cell that is
    plainly quoted is cut off, and put back afterwards.
    """
    cut_off: list[str] = []

    def shortened() -> Iterator[str]:
        in_quotes = False  # A cell of somebody else's may go on over several lines
        for line in map(str.strip, lines):
            if not line or line[0] == "#":
                continue
            if len(line) > LONG_LINE and line[-1] == '"' and not in_quotes:
                opening = line.rfind('"', 0, -1)
                if opening > 0 and line[opening - 1] == delimiter and line.count('"', 0, opening) % 2 == 0:
                    cut_off.append(line[opening + 1 : -1])
                    line = line[:opening] + '""'
            in_quotes ^= line.count('"') % 2 == 1
            yield line

    for cells in csv.reader(shortened(), delimiter=delimiter, skipinitialspace=True, strict=True):
        if cut_off:
            cells[-1] = cut_off.pop()
        yield cells


def _read_header(file: TextIO) -> tuple[dict[str, Any], str]:
    """The header, and the line after it."""
    first = file.readline(80)
    if not first.lstrip("# ").startswith("%ECSV"):
        raise ValueError("it is not an ECSV table" if first else "the file is empty")
    comments = []
    for line in _lines(file):
        if line.startswith("# "):
            comments.append(line[2:])
        elif line.strip() and not line.startswith("#"):
            return _parse_header("".join(comments)), line
    raise ValueError("it ends inside its header")


def _parse_header(text: str) -> Any:
    """The columns are two thirds of a header, and alike in a beam's tables, so they are parsed once."""
    columns, marker, rest = text.partition("\nmeta:")
    if not marker or "&" in columns:  # An anchor there may be used further on
        return yaml.load(text, _Loader)
    return _parse_columns(columns) | yaml.load(marker + rest, _Loader)


@functools.lru_cache(maxsize=4)
def _parse_columns(text: str) -> Any:
    return yaml.load(text, _Loader)


def _meta(header: dict[str, Any]) -> dict[str, Any]:
    meta: dict[str, Any] = _unescaped(dict(header.get("meta") or {}))
    meta.pop("__serialized_columns__", None)
    return meta
