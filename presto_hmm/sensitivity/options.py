"""What a measurement of limits is asked to do. Nothing here imports numpy."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from ..errors import InputError

#: The least and the most of each number
RANGES = {
    "spins": (1e-6, 1e6),
    "periods": (0.0, 1e10),
    "masses": (1e-6, 1e3),
    "width": (0.001, 1.0),
    "spread": (0.0, 0.5),
    "precision": (0.01, 0.5),
    "sefd": (1e-3, 1e9),
    "bandwidth": (1e-6, 1e6),
    "npol": (1, 2),
    "seed": (0, 2**63),
}
_LISTS, _WHOLE = ("spins", "periods", "masses"), ("npol", "seed")
_OPTIONAL = ("spins", "periods", "spread", "precision", "sefd", "bandwidth")


@dataclass(frozen=True, kw_only=True)
class LimitOptions:
    """The pulsars to inject, and the telescope. An impossible value raises `InputError`."""

    spins: tuple[float, ...] | None = None  #: Hz. None is up to three, across the band that is searched.
    #: Orbital periods, s, with 0 for an isolated pulsar. None is 0, and three from the tightest searched.
    periods: tuple[float, ...] | None = None
    masses: tuple[float, ...] = (0.02, 0.3)  #: Of the companion, in suns: a black widow's and a redback's
    width: float = (
        0.08  #: Full width at half maximum before smearing, turns. It is the known pulsars' median.
    )
    #: A cell's pulsars spin within this fraction of its spin. None is 0.05, or 0.15 for the paper's method.
    spread: float | None = None
    precision: float | None = (
        None  #: The fractional error to reach. None stops within the time of 40 searches.
    )
    coherent: bool = False  #: Whether the channels were dedispersed coherently, and so smear nothing
    sefd: float | None = None  #: System temperature over gain, Jy. None gives no fluxes.
    bandwidth: float | None = None  #: MHz, for the fluxes. None is the header's.
    npol: int = 2  #: Polarisations summed
    seed: int = 0

    def __post_init__(self) -> None:
        for name in RANGES:
            value = getattr(self, name)
            if value is None and name in _OPTIONAL:
                continue
            object.__setattr__(self, name, _list(name, value) if name in _LISTS else _number(name, value))
        object.__setattr__(self, "coherent", bool(self.coherent))


def _list(name: str, values: Any) -> tuple[float, ...]:
    numbers = {_number(name, value) for value in values} if isinstance(values, Iterable) else set()
    if not numbers:
        raise InputError(f"{name} must be a list of one number or more, not {values!r}")
    return tuple(sorted(numbers))


def _number(name: str, value: Any) -> Any:
    (low, high), is_whole = RANGES[name], name in _WHOLE
    if not isinstance(value, Integral if is_whole else Real) or not low <= float(value) <= high:
        kind = "a whole number " * is_whole
        raise InputError(f"{name} must be {kind}from {low:g} to {high:g}, not {value!r}")
    return int(value) if is_whole else float(value)  # type: ignore[call-overload]
