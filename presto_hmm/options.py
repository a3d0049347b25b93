"""What a search is asked to do."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from .constants import MAX_ECCENTRICITY
from .errors import InputError

MAX_HARMONICS = 32  # As in accelsearch
MIN_DEPTH, MAX_DEPTH = 0.1, 100.0


@dataclass(frozen=True, kw_only=True)
class KnownOrbit:
    """An orbit whose pulsar is still to find, as `read_orbit` gives it. Errors are one sigma."""

    pb: float  #: Period, s
    pb_error: float
    tasc: float  #: Barycentric MJD of an ascending node of the pulsar
    tasc_error: float  #: s
    x: float = 0.0  #: Projected semi-major axis, lt-s, or 0 if it is unknown
    x_error: float = 0.0
    ecc: float = 0.0
    omega: float = 0.0  #: Degrees
    omdot: float = 0.0  #: Degrees per s
    rates: tuple[float, ...] = ()  #: What is added to the orbit's frequency 1 / pb, Hz, and its derivatives
    rate_errors: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        positive = ("pb", "pb_error", "tasc_error", *["x", "x_error"] * bool(self.x))
        for name, value in vars(self).items():
            check = _positive if name in positive else _finite
            plain = tuple(check(name, each) for each in value) if "rate" in name else check(name, value)
            object.__setattr__(self, name, plain)
        if not 0.0 <= self.ecc <= MAX_ECCENTRICITY:
            raise InputError(f"ecc must be from 0 to {MAX_ECCENTRICITY:g}, not {self.ecc:g}")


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
    orbit: KnownOrbit | None = None  #: The one orbit to search. It takes the place of `pbmin` and `pbmax`.

    def __post_init__(self) -> None:
        # Values are stored as plain Python types, so that equal options compare, hash and are written alike
        for name, check in _CHECKS.items():
            value = getattr(self, name)
            if value is not None or name not in ("flo", "pbmax", "nseg", "orbit"):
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


def _orbit(name: str, value: Any) -> KnownOrbit:
    """A table stores it as a mapping."""
    if isinstance(value, Mapping):
        return KnownOrbit(
            **{each.name: value[each.name] for each in fields(KnownOrbit) if each.name in value}
        )
    if not isinstance(value, KnownOrbit):
        raise InputError(f"{name} must be a KnownOrbit, as read_orbit gives for a .par, not {value!r}")
    return value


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
    "orbit": _orbit,
}
