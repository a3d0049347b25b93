"""The lines of a TEMPO-style `.par`, and their numbers in the units that tempo2 and PINT give them."""

import math
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from decimal import Context, Decimal
from functools import cached_property
from typing import NamedTuple, Self

from ..series.inf import LAST_MJD
from ..text import exact_number, parse_number, quote, read_lines

MAX_BYTES = 4 << 20

#: Our spelling of the keys that have several
SYNONYMS = {
    **{"PSRJ": "PSR", "PSRB": "PSR", "F": "F0", "P": "P0", "PDOT": "P1"},
    **{"RA": "RAJ", "DEC": "DECJ", "LAMBDA": "ELONG", "BETA": "ELAT"},
    **{"E": "ECC", "ECCDOT": "EDOT", "A1DOT": "XDOT", "FB": "FB0", "STIGMA": "STIG", "VARSIGMA": "STIG"},
}

#: TEMPO gives these rates in units of 1e-12. tempo2 and PINT take a value above SCALED_ABOVE to be in those.
SCALED, SCALED_ABOVE = ("PBDOT", "XPBDOT", "XDOT", "EDOT", "EPS1DOT", "EPS2DOT"), 1e-7

#: TCB runs faster than TDB by this fraction, and the two agreed at this MJD (IAU 2006, resolution B3)
TCB_RATE, TCB_ORIGIN = Decimal("1.550519768e-8"), Decimal("43144.0003725")
DATES = ("PEPOCH", "T0", "TASC")

_DIGITS = Context(prec=20)  # What a timing program holds
_FLAGS = ("0", "1", "2", "Y", "N")


class Line(NamedTuple):
    """One that holds more than a comment."""

    number: int
    spelling: str  #: Of its key
    words: tuple[str, ...]  #: What follows the key

    @classmethod
    def of(cls, key: str, value: float | str, error: float | None = None) -> Self:
        """A new line, with all the digits of a number."""
        words = (value if isinstance(value, str) else repr(float(value)),)
        return cls(0, key, (*words, "0", f"{error:.3g}") if error and math.isfinite(error) else words)

    @property
    def key(self) -> str:
        """As we spell it."""
        return SYNONYMS.get(self.spelling.upper(), self.spelling.upper())

    @property
    def error(self) -> str | None:
        """After the value comes a fit flag and then the error, or as in psrcat the error alone."""
        rest = self.words[2:] if self.words[1:] and self.words[1].upper() in _FLAGS else self.words[1:]
        return rest[0] if rest and parse_number(rest[0]) is not None else None

    @property
    def has_two_values(self) -> bool:
        """Whether its second word is no flag and no error."""
        return re.match(r"WAVE\d|\w*IFUNC", self.key) is not None

    def text(self, free: bool) -> str:
        """With a fit flag that says whether a timing program may vary it."""
        value, *rest = self.words
        if rest and rest[0].upper() in _FLAGS and not self.has_two_values:
            rest[0] = str(int(free))
        elif free:
            rest.insert(0, "1")
        return " ".join([f"{self.spelling:<7}", f"{value:<24}", *rest]).rstrip()

    @property
    def is_plain(self) -> bool:
        """Whether it has no other numbers than those. A value that was split at a space or a comma does."""
        numbers = [word for word in self.words[1:] if re.fullmatch(r"[-+.,\d]+([eEdD][-+]?\d+)?", word)]
        has_flag = bool(numbers) and numbers[0] in _FLAGS
        return len(numbers) <= has_flag + (self.error is not None)


def parse_lines(lines: Iterable[str]) -> Iterator[Line]:
    """Leaves out comments, which begin with # or in TEMPO's style with a C."""
    for number, line in enumerate(lines, start=1):
        words = line.partition("#")[0].split()
        if words and words[0].upper() != "C":
            yield Line(number, words[0], tuple(words[1:]))


@dataclass(frozen=True)
class ParFile:
    """The ephemeris of one pulsar. A line that cannot be used raises ValueError when it is asked for."""

    lines: tuple[Line, ...]
    comments: str = ""  #: All their words, in one line

    @classmethod
    def parse(cls, lines: list[str]) -> Self:
        comments = " ".join(word for line in lines for word in line.partition("#")[2].split())
        return cls(tuple(parse_lines(lines)), comments)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        return cls.parse(read_lines(path, MAX_BYTES, "a .par file"))

    @cached_property
    def by_key(self) -> dict[str, Line]:
        """The first line of each key."""
        return {line.key: line for line in reversed(self.lines)}

    def __contains__(self, key: str) -> bool:
        return key in self.by_key

    def first_of(self, *keys: str) -> str:
        """The first of these that is given."""
        for key in keys:
            if key in self:
                return key
        raise ValueError(f"it has no {' or '.join(keys)}")

    def word(self, key: str) -> str:
        """A value as it is written, or nothing."""
        return "".join(self.by_key[key].words[:1]) if key in self else ""

    def exact(self, key: str) -> Decimal:
        """A value with all its digits, in the file's own unit. One that is absent is 0."""
        if key not in self:
            return Decimal(0)
        line = self.by_key[key]
        if parse_number(self.word(key)) is None:
            raise ValueError(f"line {line.number}: {key} needs a number, not {quote(' '.join(line.words))}")
        return exact_number(line.words[0])

    def date(self, key: str) -> Decimal:
        """An MJD."""
        if not 0 <= self.exact(key) < LAST_MJD:
            raise ValueError(f"{key} is not an MJD")
        return self.exact(key)

    def value(self, key: str) -> float:
        """A value, or 0."""
        return float(self.exact(key)) * self._unit(key)

    def error(self, key: str) -> float:
        """Its error, or 0."""
        error = self.by_key[key].error if key in self else None
        return abs(float(exact_number(error))) * self._unit(key) if error else 0.0

    def last_digit(self, key: str) -> float:
        """The size of the last digit of a value."""
        return float(Decimal(1).scaleb(int(self.exact(key).as_tuple().exponent))) * self._unit(key)

    def orders(self, prefix: str) -> range:
        """From 0 to the highest n of the keys such as Fn."""
        found = (re.fullmatch(prefix + r"(\d\d?)", key, re.ASCII) for key in self.by_key)
        return range(max((int(match[1]) for match in found if match), default=0) + 1)

    def with_lines(self, lines: Mapping[str, Line | None]) -> Self:
        """With the line of each of these keys replaced, added at the end, or for None removed."""
        kept = [lines.get(line.key, line) for line in self.lines]
        added = [line for key, line in lines.items() if key not in self]
        return replace(self, lines=tuple(line for line in (*kept, *added) if line))

    def with_values(self, values: Mapping[str, Decimal]) -> Self:
        """With other values, in the file's units, on lines that it has."""
        lines = {key: self.by_key[key] for key in values}
        return self.with_lines(
            {key: line._replace(words=(str(values[key]), *line.words[1:])) for key, line in lines.items()}
        )

    def text(self, free: Collection[str] = ()) -> str:
        """Its lines, with only these keys marked for fitting."""
        return "".join(line.text(line.key in free) + "\n" for line in self.lines)

    def in_tdb(self) -> Self:
        """In PRESTO's barycentric time. Values other than these differ by under a part in 1e7."""
        # Without UNITS, tempo2 writes TCB and marks its files with their version
        by_tempo2 = self.word("EPHVER").upper() == "TEMPO2" or parse_number(self.word("EPHVER")) == 5
        units = self.word("UNITS").upper() or ("TCB" if by_tempo2 and "TEMPO1" not in self else "TDB")
        if units not in ("TDB", "TCB", "SI"):
            raise ValueError(
                f"line {self.by_key['UNITS'].number}: UNITS must be TDB or TCB, not {quote(units)}"
            )
        if units == "TDB":
            return self
        powers = {"F0": -1, "F1": -2, "P0": 1, "PB": 1, "FB0": -1, "A1": 1}  # Of the second, in its unit
        values = {key: self.exact(key) * (1 - TCB_RATE) ** powers[key] for key in powers if key in self}
        values |= {
            key: self.date(key) - (self.date(key) - TCB_ORIGIN) * TCB_RATE for key in DATES if key in self
        }
        return self.with_values({key: _DIGITS.plus(value) for key, value in values.items()}).with_lines(
            {"UNITS": Line.of("UNITS", "TDB")}
        )

    def _unit(self, key: str) -> float:
        if key == "P1":
            return period_derivative_unit(self.value("P0") or 1.0 / self.value("F0"), float(self.exact(key)))
        return 1e-12 if key in SCALED and abs(self.exact(key)) > SCALED_ABOVE else 1.0


def period_derivative_unit(period: float, derivative: float) -> float:
    """TEMPO gives P1 in units of 1e-15, and psrcat in s/s.

    In TEMPO's units no known pulsar is below SCALED_ABOVE. In s/s only slow accretors are above it, and they
    take over a year to change their periods by their own size.
    """
    return 1e-15 if abs(derivative) > SCALED_ABOVE * max(period, 1.0) else 1.0
