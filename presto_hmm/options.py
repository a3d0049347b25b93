"""What a search is asked to do."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from .errors import InputError

MAX_HARMONICS = 32  # As in accelsearch
MIN_DEPTH, MAX_DEPTH = 0.1, 100.0


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """The options that decide a search's result. Each is the `hmmsearch` flag of the same name.

    An impossible value raises `InputError`.
    """

    flo: float | None = None  #: Lowest spin frequency, Hz. None is 0.1, or 50 with `paper`.
    fhi: float = 1050.0  #: Highest spin frequency, Hz
    numharm: int = 16  #: Most harmonics summed
    amax: float = 700.0  #: Highest acceleration, m/s^2
    pbmin: float = 600.0  #: Shortest orbit, s
    pbmax: float | None = None  #: Longest orbit, s
    nseg: int | None = None  #: One fixed number of segments. None is the ladder, or 32 with `paper`.
    sigma: float = 2.0  #: Lowest sigma listed
    paper: bool = False  #: Run the method of O'Leary, Dunn & Melatos as published
    subband: float = 10.0  #: Width of the paper's subbands, Hz
    fap: float = 0.1  #: The paper's false-alarm probability per subband
    zap: tuple[tuple[float, float], ...] = ()  #: (low, high) ranges to ignore, Hz, in the series' own frame
    depth: float = 1.0  #: How much work goes into the search, from 0.1 to 100 times the usual

    def __post_init__(self) -> None:
        # Values are stored as plain Python types, so that equal options compare, hash and are written alike
        for name, check in _CHECKS.items():
            value = getattr(self, name)
            if value is not None or name not in ("flo", "pbmax", "nseg"):
                object.__setattr__(self, name, check(name, value))
        if self.numharm > MAX_HARMONICS:
            raise InputError(f"numharm must be at most {MAX_HARMONICS}, not {self.numharm}")
        if not MIN_DEPTH <= self.depth <= MAX_DEPTH:
            raise InputError(f"depth must be from {MIN_DEPTH:g} to {MAX_DEPTH:g}, not {self.depth:g}")
        if self.fap >= 1.0:
            raise InputError(f"fap must be below 1, not {self.fap:g}")
        if self.lowest_frequency >= self.fhi:
            raise InputError(f"fhi ({self.fhi:g} Hz) must be above flo ({self.lowest_frequency:g} Hz)")
        if self.pbmax is not None and self.pbmax < self.pbmin:
            raise InputError(f"pbmax ({self.pbmax:g} s) must not be below pbmin ({self.pbmin:g} s)")

    @property
    def lowest_frequency(self) -> float:
        """`flo`, or its default, in Hz."""
        if self.flo is not None:
            return self.flo
        return 50.0 if self.paper else 0.1


def _finite(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def _positive(name: str, value: Any) -> float:
    if _finite(name, value) <= 0.0:
        raise InputError(f"{name} must be above 0, not {float(value):g}")
    return float(value)


def _non_negative(name: str, value: Any) -> float:
    if _finite(name, value) < 0.0:
        raise InputError(f"{name} must be 0 or more, not {float(value):g}")
    return float(value)


def _count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number above 0, not {value!r}")
    return int(value)


def _switch(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _ranges(name: str, value: Any) -> tuple[tuple[float, float], ...]:
    try:
        pairs = [(low, high) for low, high in value]
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold (low, high) pairs of frequencies") from None
    ranges = tuple((_finite(name, low), _finite(name, high)) for low, high in pairs)
    for low, high in ranges:
        if low > high:
            raise InputError(f"{name} holds a range that runs backwards, from {low:g} to {high:g} Hz")
    return ranges


_CHECKS = {
    "flo": _positive,
    "fhi": _positive,
    "numharm": _count,
    "amax": _non_negative,
    "pbmin": _positive,
    "pbmax": _positive,
    "nseg": _count,
    "sigma": _finite,
    "paper": _switch,
    "subband": _positive,
    "fap": _positive,
    "zap": _ranges,
    "depth": _positive,
}
