"""Opening users' files, and reading text however an editor saved it."""

import codecs
import math
import os
import re
import stat
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from io import BufferedReader

from ..constants import SECONDS_PER_DAY
from ..errors import InputError
from ..series import Header

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
INVISIBLE = re.compile(r"[\ufeff\u200b]|\x1b\[[0-9;]*[mK]")  # Marks of joined files; colours from a terminal
NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eEdD][-+]?\d{1,3})?", re.ASCII)


@contextmanager
def open_input(path: str | os.PathLike[str], *, pipe: bool = False) -> Iterator[BufferedReader]:
    """Open a regular file, or if allowed a pipe, to read bytes. Any failure becomes an InputError."""
    try:
        mode = os.stat(path).st_mode
        if stat.S_ISDIR(mode):
            raise InputError(f"{path}: is a directory, not a file")
        if not (pipe or stat.S_ISREG(mode)):
            raise InputError(f"{path}: is not a regular file")
        with open(path, "rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from error


def read_lines(path: str | os.PathLike[str], limit: int, kind: str, *, pipe: bool = False) -> list[str]:
    """The lines of a text file of at most `limit` bytes. `kind` names it in messages, as in "a zaplist"."""
    with open_input(path, pipe=pipe) as file:
        raw = file.read(limit + 1)
    if len(raw) > limit:
        raise InputError(f"{path}: is over {limit >> 20} MiB, too large for {kind}")
    text = decode(raw).rstrip("\0\x1a")  # Padding, and the end mark of DOS
    if "\0" in text:
        raise InputError(f"{path}: holds binary data, but {kind} is text")
    text = INVISIBLE.sub("", text).replace("\u2212", "-")
    if not text.isascii():  # No-break spaces and full-width digits
        text = re.sub(
            "[\xa0\u2000-\u200a\u202f\u3000\uff01-\uff5e]",
            lambda match: unicodedata.normalize("NFKC", match[0]),
            text,
        )
    return re.split(r"\r*\n|\r", text)


def decode(raw: bytes) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or Western bytes. A wrong code page can change only names."""
    for mark, encoding in MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, errors="replace")
    for encoding, high_bytes in (("utf-16-le", raw[1:64:2]), ("utf-16-be", raw[0:64:2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return raw.decode(encoding, errors="replace")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def parse_number(text: str) -> float | None:
    """A finite number as C or Fortran writes it, else None. `float` alone would take `1_0` and `nan`."""
    if NUMBER.fullmatch(text) is None:
        return None
    value = float(text.lower().replace("d", "e"))
    return value if math.isfinite(value) else None


def exact_number(text: str) -> Decimal:
    """A number that `parse_number` accepts, with all its digits."""
    return Decimal(text.lower().replace("d", "e"))


def exact_mjd(header: Header, seconds: float = 0.0) -> str:
    """The MJD so long after the first sample, with the digits that one float would lose."""
    return f"{(header.mjd_day or 0) + Decimal(header.mjd_fraction + seconds / SECONDS_PER_DAY):.15f}"


def quote(text: str) -> str:
    """A user's text, cut short, for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
