"""Lists of frequencies to ignore: PRESTO's zaplists and `.birds` files. One file may mix their lines.

A line is `[B] freq width [harmonics [grow [bary]]]`, in Hz, and covers freq - width/2 to freq + width/2.
"""

import logging
import os
import re
from typing import NamedTuple

from ..errors import InputError
from .text import parse_number, quote, read_lines

MAX_BYTES = 16 << 20
MAX_RANGES = 100_000  # With harmonics counted. Large surveys' lists have a few thousand.
MAX_BARYV = 0.01  # The Earth moves at 1e-4 c, so this keeps out a velocity in km/s
LAYOUT = "'freq width [harmonics [grow [bary]]]'"
SPREADSHEET_ERROR = re.compile(r"#(N/A\b|(VALUE|REF|NUM|DIV/0)!|NAME\?)")  # It would pass for a comment
QUOTED_COMMA = re.compile(r'[,;\s]"\d+,[\d.]+"|"\d+,[\d.]+"[,;\s]+\S')  # A spreadsheet's "1,201.5" or "50,2"
REMARK = re.compile(
    r"(?<=[\d.])[\s,;]+(?!(nan|inf|[kmg]hz)\b)[^\W\d].*", re.IGNORECASE
)  # PRESTO skips it too


Range = tuple[float, float]  #: Low and high, Hz


class Zaplist(NamedTuple):
    """The ranges of a file as they were typed, by the frame that they are in."""

    topocentric: tuple[Range, ...] = ()
    barycentric: tuple[Range, ...] = ()

    def shifted(self, baryv: float) -> tuple[Range, ...]:
        """All of them, sorted, with the topocentric ones multiplied by 1 + `baryv`."""
        moved = ((low * (1.0 + baryv), high * (1.0 + baryv)) for low, high in self.topocentric)
        return tuple(sorted({*moved, *self.barycentric}))


def read_zaplist(path: str | os.PathLike[str], baryv: float = 0.0) -> tuple[tuple[float, float], ...]:
    """The sorted (low, high) ranges in Hz. Those not marked barycentric are multiplied by 1 + `baryv`."""
    if not abs(baryv) <= MAX_BARYV:
        raise InputError(f"baryv is {baryv:g}, but it is a fraction of the speed of light, such as -1e-4")
    return read_as_typed(path).shifted(baryv)


def read_as_typed(path: str | os.PathLike[str]) -> Zaplist:
    """The ranges of a file, for series whose velocities are yet to be found."""
    ranges: list[tuple[bool, Range]] = []
    pulsars = []
    title = None
    indents: dict[int, int] = {}  # The first line with each number of empty cells at its start
    for number, line in enumerate(read_lines(path, MAX_BYTES, "a zaplist", pipe=True), 1):
        text = line.partition("#")[0].replace('"', "").strip().strip(",;").strip()
        place = f"{path}, line {number}"
        if SPREADSHEET_ERROR.search(line):
            raise InputError(f"{place}: {quote(line)} holds a spreadsheet's error in place of a number")
        if not text:
            continue
        if pulsar := re.fullmatch(r"[Pp]\s+(\S+)\s+\d+", text):
            pulsars.append(pulsar[1])
        elif not ranges and not re.search(r"\d", text):  # A title, or the names of the columns
            _check_title(place, text)
            title = title or f"{place}: expected {LAYOUT}, not {quote(text)}"
        else:
            _check_cells(path, number, line.partition("#")[0], indents)
            ranges += _line_ranges(place, text)
        if len(ranges) > MAX_RANGES:
            raise InputError(f"{path}: lists over {MAX_RANGES} ranges, the limit for a zaplist")
    if title and not ranges and not pulsars:
        raise InputError(title)
    if not ranges and not pulsars:
        logging.getLogger(__name__).warning("%s: warning: lists no frequencies, so nothing is zapped", path)
    if pulsars:
        logging.getLogger(__name__).warning(
            "%s: warning: not zapping %s: a 'P' line needs PRESTO's catalogue; makezaplist.py expands it",
            path,
            ", ".join(map(quote, pulsars[:3])) + (" and others" if len(pulsars) > 3 else ""),
        )
    return Zaplist(
        *(tuple(sorted({each for bary, each in ranges if bary == frame})) for frame in (False, True))
    )


def _check_title(place: str, text: str) -> None:
    """Columns go by position, so a heading must not promise another order."""
    if re.search(r"width.*freq", text, re.IGNORECASE):
        raise InputError(f"{place}: the columns must be in the order {LAYOUT}")


def _check_cells(path: str | os.PathLike[str], number: int, text: str, indents: dict[int, int]) -> None:
    """Refuse a spreadsheet's row whose numbers would be read into the wrong fields."""
    if QUOTED_COMMA.search(text):
        raise InputError(f"{path}, line {number}: {quote(text)} has a comma within a number")
    start = re.match(r'[\s,;"]*', text)
    if start and not text.startswith(("B", "b"), start.end()):
        indents.setdefault(len(re.findall("[,;]", start[0])), number)
    if len(indents) > 1:
        raise InputError(f"{path}, line {indents[max(indents)]}: the cell of its frequency is empty")


def _line_ranges(place: str, text: str) -> list[tuple[bool, Range]]:
    """Each range of a line, with whether it is barycentric."""
    marked = text[0] in "Bb"
    fields = REMARK.sub("", text[marked:]).strip().lstrip(",;").strip()
    if re.search(r"\d,\d", fields) and re.search(r";|[^,\s]\s+[^,\s]", fields):
        raise InputError(f"{place}: {quote(text)} has a comma within a number; write decimal points")
    words = re.split(r"\s*[,;]\s*|\s+", fields)
    values = [value for value in map(parse_number, words) if value is not None]
    if len(values) != len(words) or not 2 <= len(values) <= 5:
        raise InputError(f"{place}: expected {LAYOUT}, not {quote(text)}")

    frequency, width, harmonics, grow, bary = values + [1.0, 0.0, 0.0][len(values) - 2 :]
    if not (0.0 <= frequency < 1e12 and 0.0 <= width < 1e12):
        raise InputError(f"{place}: the frequency and the width must be from 0 to 1e12 Hz, in {quote(text)}")
    if not (harmonics.is_integer() and 0 <= harmonics <= MAX_RANGES):
        raise InputError(f"{place}: harmonics must be a whole number up to {MAX_RANGES}, not {harmonics:g}")
    if not {grow, bary} <= {0.0, 1.0}:
        raise InputError(f"{place}: grow and bary must each be 0 or 1, in {quote(text)}")

    ranges = []
    for harmonic in range(1, int(harmonics) + 1):
        centre, half = harmonic * frequency, 0.5 * width * (harmonic if grow else 1)
        ranges.append((marked or bary == 1.0, (max(centre - half, 0.0), centre + half)))
    return ranges
