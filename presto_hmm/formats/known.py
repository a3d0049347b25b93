"""Lists of known pulsars: plain tables, psrcat's tables and database, and .par files."""

import csv
import os
import re
from collections.abc import Iterator
from pathlib import Path

from ..constants import SECONDS_PER_DAY
from ..errors import InputError
from ..orbit.model import Orbit
from ..sifting.catalogue import KnownPulsar
from ..sky import sky_position
from .coordinates import parse_position, position_in
from .ephemerides import par_model
from .ephemerides.par_file import Line, ParFile, parse_lines, period_derivative_unit
from .text import exact_number, parse_number, quote, read_lines

MAX_BYTES = 64 << 20  # The whole of psrcat's database is a few MB
MAX_ROUNDING = 1e-3  # Fractional. "300" more likely means 300.0 than anything from 299.5 to 300.5.

#: Our name for each quantity, and the words that a column or a parameter may have for it
WORDS = {
    "name": ("name", "psr", "psrj", "psrb", "jname", "bname", "pulsar", "source"),
    "f0": ("f0", "f", "freq", "frequency", "f0hz", "fhz", "freqhz", "frequencyhz"),
    "p0": ("p0", "p", "period", "p0s", "ps", "periods"),
    "p0_ms": ("p0ms", "pms", "periodms"),
    "dm": ("dm", "dmpccm3", "dmcm3pc"),
    "pb": ("pb", "pbd", "pbdays"),
    "a1": ("a1", "a1lts", "a1ltsec"),
    "ecc": ("ecc", "e"),
    "ra": (
        "ra",
        "raj",
        "rajd",
        "rad",
        "radeg",
        "rajdeg",
        "rajddeg",
        "radegrees",
        "raj2000",
        "rightascension",
    ),
    "ra_hours": ("rah", "rahr", "rahours", "rahms", "rajhms", "rahhmmss"),
    "dec": (
        *(
            "dec",
            "decj",
            "decjd",
            "decd",
            "decdeg",
            "decjdeg",
            "decjddeg",
            "decdegrees",
            "decj2000",
            "declination",
        ),
        *("decdms", "decjdms", "decddmmss", "dedeg", "dej2000"),
    ),
    **{key: (key,) for key in ("f1", "p1", "pepoch", "fb0", "binary")},
}
KEYS = {word: key for key, words in WORDS.items() for word in words}
SPIN = {"f0", "p0", "p0_ms"}
BLANK = ("", "*", "-", "--", "nan", "n/a")
#: The first cell of a row that a spreadsheet has worked out from the others
SUMMARY = re.compile(
    r"((grand|sub)[ -]?)?(totals?|sum|summe|gesamt|average|mean|count)\b\W*(\w+\W*)?", re.IGNORECASE
)

Record = dict[str, tuple[int, str]]  # The line number and the text of each quantity


def read_known(path: str | os.PathLike[str]) -> list[KnownPulsar]:
    """Read the pulsars of a file in any of the layouts. One whose spin is marked as unknown is left out."""
    return read_known_list(path)[0]


def read_known_list(path: str | os.PathLike[str]) -> tuple[list[KnownPulsar], list[str]]:
    """As `read_known`, with a warning if any position cannot be read."""
    lines = read_lines(path, MAX_BYTES, "a list of pulsars", pipe=True)
    lost: list[str] = []
    try:
        if any(re.match(r"\s*[FP]0[ \t]+[-+]?\.?\d", line, re.IGNORECASE) for line in lines):
            pars = [par for par in _ephemerides(lines) if "F0" in par or "P0" in par]
            pulsars = [_from_ephemeris(par, Path(path).stem, lost) for par in pars]
        else:
            records = _table(list(enumerate(lines, start=1)))
            pulsars = [_from_row(record, lost) for record in records if SPIN & record.keys()]
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    if not pulsars:
        raise InputError(f"{path}: holds no pulsar with a spin frequency or a period")
    if not lost:
        return pulsars, []
    who = quote(lost[0]) + (f" and of {len(lost) - 1} more" if len(lost) > 1 else "")
    return pulsars, [f"{path}: the position of {who} cannot be read, so any in the name serves"]


def _key(word: str) -> str | None:
    return KEYS.get(re.sub(r"[^a-z0-9]", "", word.lower()))


def _ephemerides(lines: list[str]) -> Iterator[ParFile]:
    """A pulsar ends at psrcat's `@` line, or where the next .par file names its own."""
    held: dict[str, Line] = {}
    for line in parse_lines(lines):
        key = "PSR" if _key(line.key) == "name" else line.key
        has_spin = "F0" in held or "P0" in held
        if key.startswith("@") or (key == "PSR" and key in held and has_spin):
            yield ParFile(tuple(held.values()))
            held = {}
        if key in ("F0", "P0") and key in held:
            raise ValueError(f"line {line.number}: a second {key} for one pulsar")
        if line.words and line.words[0].lower() not in BLANK:
            held.setdefault(key, line._replace(spelling=key))
    yield ParFile(tuple(held.values()))


def _from_ephemeris(par: ParFile, file_name: str, lost: list[str]) -> KnownPulsar:
    """Its name is added to `lost` if its position cannot be read."""
    name, key = par.word("PSR") or file_name, par.first_of("F0", "P0")
    try:
        place = par_model.position_of(par)
    except ValueError:
        place = None
        lost.append(name)
    try:
        tdb = par.in_tdb()
        freq, fdot = par_model.spin_of(tdb)[:2]
        # Only an ephemeris can show that there is no orbit
        speed = None if par_model.has_orbit(par) or "BINARY" in par else 0.0
        if par.value("A1") and (par.value("PB") or par.value("FB0")):
            speed = par_model.orbit_of(tdb).top_speed
    except (ValueError, ArithmeticError) as error:
        raise ValueError(f"{quote(name)}: {error}") from None
    ra, dec = place or position_in(name)
    return KnownPulsar(
        name=name,
        freq=freq,
        precision=min(0.5 * par.last_digit(key) / par.value(key), MAX_ROUNDING),
        fdot=fdot,
        epoch=tdb.value("PEPOCH") if "PEPOCH" in par else None,
        dm=par.value("DM") if "DM" in par else None,
        speed=speed,
        ra=ra,
        dec=dec,
    )


def _table(lines: list[tuple[int, str]]) -> Iterator[Record]:
    """Rows under a line of column names, or without one, rows of a name, a frequency and perhaps a DM."""
    columns: list[str | None] | None = None
    tabs = 0  # In a line of a spreadsheet that is saved with them, where a cell may be empty or hold spaces
    first_heading = next((number for number, line in lines if _heading(line, number) is not None), 0)
    for number, line in lines:
        is_title = number < first_heading and not re.search(r"\d\.\d", line)
        is_comment = is_title or line.lstrip().startswith("#")
        if (heading := _heading(line, number)) is not None:
            columns, tabs = heading, len(heading) - 1 if line.count("\t") == len(heading) - 1 else 0
        elif re.fullmatch(r'[\s;,"]*\(.*', line):  # psrcat's line of units
            if "(ms)" in line:
                raise ValueError(f"line {number}: for periods in ms, name the column P0_ms")
        elif not is_comment and re.search(r"\w", line):
            is_tabbed = 0 < tabs == line.count("\t")
            cells = _cells(re.split(r" #" if is_tabbed else r"\s#", line)[0], "\t" if is_tabbed else ";,")
            if ";" in line or is_tabbed:  # As a spreadsheet saves it where the decimal mark is a comma
                cells = [re.sub(r"^(-?\d+),(\d[-+\deE]*)$", r"\1.\2", cell) for cell in cells]
            if SUMMARY.fullmatch(next(filter(None, cells), "")):
                continue
            keys = _default_columns(cells, number) if columns is None else _align(columns, cells, number)
            record: Record = {}
            for key, cell in zip(keys, cells, strict=False):
                if key is not None and cell.lower() not in BLANK:
                    record.setdefault(key, (number, cell))
            yield record


def _cells(line: str, delimiters: str = ";,") -> list[str]:
    for delimiter in delimiters:
        if delimiter in line:
            return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter))]
    return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]


def _heading(line: str, number: int) -> list[str | None] | None:
    """The columns that a line names, if it names the spin and is not prose."""
    text = re.sub(r"\s*[(\[]([^)\]]{0,20})[)\]]", lambda unit: "_" + unit[1].replace(" ", ""), line)
    words = _cells(text.strip().lstrip("#"))
    keys = [_key(word) for word in words]
    if any(parse_number(word) is not None for word in words):
        return None
    is_prose = 2 * sum(key is not None for key in keys) <= sum(map(bool, words))
    if SPIN & set(keys):
        is_psrcat = "F0" in words or "P0" in words
        return None if is_prose and line.lstrip().startswith("#") and not is_psrcat else keys
    if "name" in keys and len(keys) > 1 and not is_prose:
        raise ValueError(f"line {number}: no column is named F0, P0 or P0_ms")
    return None


def _default_columns(cells: list[str], number: int) -> list[str | None]:
    while cells and not cells[-1]:
        cells.pop()
    if len(cells) == 1:
        return ["f0"]
    name_ends_in_number = parse_number(("_ " + cells[0]).split()[-1]) is not None  # As from a decimal comma
    if len(cells) > 3 or name_ends_in_number:
        raise ValueError(
            f"line {number}: expected NAME FREQUENCY [DM], or a first line that names the columns"
        )
    return ["name", "f0", "dm"]


def _align(columns: list[str | None], cells: list[str], number: int) -> list[str | None]:
    if len(cells) == len(columns) + 1 and cells[0].isdigit():  # psrcat numbers its rows, under a "#"
        return [None, *columns]
    is_short_of_dm = len(cells) == len(columns) - 1 and columns[-1] == "dm"
    if len(cells) < len(columns) - is_short_of_dm or any(cells[len(columns) :]):
        raise ValueError(
            f"line {number}: {len(cells)} values under {len(columns)} column names "
            "(from psrcat, use a table without errors and references)"
        )
    return columns


def _from_row(record: Record, lost: list[str]) -> KnownPulsar:
    """Its name is added to `lost` if its position cannot be read."""
    key = next(key for key in ("f0", "p0", "p0_ms") if key in record)
    line, text = record[key]
    spin = _number(record, key) or 0.0
    if not 1e-9 < spin < 1e9:
        raise ValueError(f"line {line}: {quote(text)} cannot be a spin frequency or a period")
    freq = {"f0": spin, "p0": 1.0 / spin, "p0_ms": 1000.0 / spin}[key]
    last_digit = 10.0 ** int(exact_number(text).as_tuple().exponent)
    name = record["name"][1] if "name" in record else f"{freq:g} Hz"
    ra, dec = _position(record, name, lost)
    pdot = _number(record, "p1") or 0.0
    return KnownPulsar(
        name=name,
        freq=freq,
        precision=min(0.5 * last_digit / spin, MAX_ROUNDING),
        fdot=_number(record, "f1") or -pdot * period_derivative_unit(1.0 / freq, pdot) * freq**2,
        epoch=_number(record, "pepoch"),
        dm=_number(record, "dm"),
        speed=_speed(record),
        ra=ra,
        dec=dec,
    )


def _position(record: Record, name: str, lost: list[str]) -> tuple[str, str]:
    """A pulsar whose position is absent, unreadable or 0, 0 has that of its name, if any."""
    ra, dec = record.get("ra") or record.get("ra_hours"), record.get("dec")
    place = parse_position(ra[1], dec[1], name, in_hours="ra" not in record) if ra and dec else None
    if place is None and (ra or dec):
        lost.append(name)
    return place if place and sky_position(*place) else position_in(name)


def _speed(record: Record) -> float | None:
    """The highest v/c along the line of sight, if the orbit is given."""
    pb, x, ecc = (_number(record, key) for key in ("pb", "a1", "ecc"))
    orbital_frequency = 1.0 / (pb * SECONDS_PER_DAY) if pb else _number(record, "fb0")
    if not (orbital_frequency and x):
        return None
    ecc = ecc or 0.0
    if not (0.0 <= ecc < 1.0 and 0.0 < orbital_frequency * x < 0.1):
        raise ValueError(f"line {record['a1'][0]}: the orbit is impossible; PB is in days and A1 in lt-s")
    return Orbit(1.0 / orbital_frequency, x, 0.0, ecc).top_speed


def _number(record: Record, key: str) -> float | None:
    if key not in record:
        return None
    line, text = record[key]
    if (value := parse_number(text)) is None:
        raise ValueError(f"line {line}: {key.upper()} must be a number, not {quote(text)}")
    return value
