"""The limits of one series, and the sentence that states them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from ..options import SearchOptions
from ..series import Header
from .options import LimitOptions


@dataclass(frozen=True, kw_only=True)
class Limit:
    """The limit for one kind of pulsar. Errors are one sigma, and what was not measured is None."""

    spin: float  #: Hz
    spin_lo: float  #: The pulsars' spins were spread from here
    spin_hi: float  #: to here
    pb: float | None  #: Orbital period, s. None for an isolated pulsar.
    companion_mass: float | None  #: In suns, if the orbit is edge-on
    x: float | None  #: Projected semi-major axis, lt-s
    width: float  #: Of the pulse after smearing, turns
    status: str  #: "ok", "no 90% limit", "no 50% limit" or "none found"
    injected: int
    found: int
    snr_max: float  #: Of the brightest that was injected
    snr50: float | None = None  #: The S/N at which half are found
    snr50_err: float | None = None
    snr90: float | None = None  #: The S/N at which nine in ten are
    snr90_err: float | None = None
    flux50: float | None = None  #: The mean flux density of that S/N, mJy
    flux50_err: float | None = None
    flux90: float | None = None
    flux90_err: float | None = None
    flux_radiometer: float | None = None  #: The radiometer equation's limit, mJy


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The limits of one search of one series."""

    header: Header
    search: SearchOptions
    options: LimitOptions  #: With the bandwidth that was used
    cells: tuple[Limit, ...]
    sigma: float | None  #: Above which a clean candidate counted. None is the paper's own threshold.
    channel_smearing: bool  #: Whether the dispersion within a channel smeared the pulses
    own_candidates: int  #: Clean ones above that sigma in the series itself

    @property
    def sentence(self) -> str:
        """The result and its assumptions, to quote."""
        measured = [cell for cell in self.cells if cell.snr90 is not None]
        level = "the paper's threshold" if self.sigma is None else f"{self.sigma:g} sigma"
        if not measured:
            return (
                f"No limit can be stated: at no spin and orbit were nine in ten pulsars shown to come out "
                f"above {level}, up to S/N {max(cell.snr_max for cell in self.cells):.0f}."
            )
        limit = f"S/N {_span(_figures(cell.snr90, 3) for cell in measured)}"
        smearing = "sampling and dispersion" if self.channel_smearing else "sampling alone"
        assumed = f"a Gaussian pulse {self.options.width:g} turns wide, smeared by {smearing}"
        if self.options.sefd:
            limit = f"{_span(_figures(cell.flux90, 2) for cell in measured)} mJy ({limit})"
            assumed += f", an SEFD of {self.options.sefd:.4g} Jy over {self.options.bandwidth:g} MHz"
            assumed += " in one polarisation" * (self.options.npol == 1)
        lacking = len(self.cells) - len(measured)
        return (
            f"Nine in ten pulsars would have been found above {level} at {limit}, for {_kinds(measured)}, "
            f"assuming {assumed}, no eclipses, and no loss before or in dedispersion"
            + f"; {lacking} of the {len(self.cells)} spins and orbits tried have no such limit"
            * bool(lacking)
            + "."
        )


def _kinds(cells: list[Limit]) -> str:
    bound = [cell for cell in cells if cell.pb]
    orbits = ["isolated"] * (len(bound) < len(cells))
    if bound:
        periods = _span(_figures(cell.pb, 4) for cell in bound)
        masses = _span(_figures(cell.companion_mass, 2) for cell in bound)
        orbits.append(f"in edge-on orbits of {periods} s with companions of {masses} solar masses")
    return f"spins near {_span(_figures(cell.spin, 5) for cell in cells)} Hz, {' or '.join(orbits)}"


def _figures(value: float | None, count: int) -> float:
    return math.nan if value is None else float(f"{value:.{count}g}")


def _span(values: Iterable[float]) -> str:
    ordered = sorted(values)
    return " to ".join(f"{end:.10g}" for end in sorted({ordered[0], ordered[-1]}))
