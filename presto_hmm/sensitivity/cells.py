"""The grid of spins and orbits on which limits are measured."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..constants import MAX_SPEED, SPEED_OF_LIGHT
from ..errors import InputError
from ..options import SearchOptions
from ..orbit.model import Orbit
from ..prior import MIN_TURNS, orbit_at
from ..series import Header
from ..simulate.pulsars import edge_on_x
from .options import LimitOptions

#: Hz: a mildly recycled pulsar, a usual millisecond pulsar and a fast one
SPINS = (30.0, 200.0, 600.0)

#: The default spins stay this factor inside the band, and make at least so many turns
BAND_MARGIN, FEWEST_TURNS = 1.25, 30.0

#: The paper's method lists one path in each subband, so its pulsars need more room
SPREAD, PAPER_SPREAD = 0.05, 0.15

#: The tightest orbit is this factor longer than the search allows, so that errors of fit do not flag it
PERIOD_MARGIN = 1.1

#: The widest lasts this many observations, or this many of the tightest. Its acceleration is then steady.
WIDEST = 10.0


@dataclass(frozen=True, kw_only=True)
class Cell:
    """One kind of pulsar."""

    spin: float  #: Hz
    band: tuple[float, float]  #: The spins over which its pulsars are spread, Hz
    mass: float | None  #: Of the companion, in suns, if the orbit is edge-on
    orbit: Orbit | None
    node_error: float | None = None  #: Of a known orbit, s. With None, the orbital phase is random.


def plan_cells(header: Header, search: SearchOptions, options: LimitOptions) -> list[Cell]:
    """Every orbit at every spin."""
    band = max(search.lowest_frequency, MIN_TURNS / header.duration), min(search.fhi, 0.5 / header.dt)
    if band[0] >= band[1]:
        raise InputError(
            f"nothing to search from {search.lowest_frequency:g} to {search.fhi:g} Hz: these data allow "
            f"{MIN_TURNS / header.duration:.4g} to {0.5 / header.dt:.4g} Hz"
        )
    spread = (PAPER_SPREAD if search.paper else SPREAD) if options.spread is None else options.spread
    node_error = orbit_at(search.orbit, header)[1] if search.orbit else None
    cells = []
    for spin in options.spins or default_spins(band, header.duration):
        if not band[0] <= spin <= band[1]:
            raise InputError(
                f"a spin of {spin:g} Hz is outside the search, {band[0]:.4g} to {band[1]:.4g} Hz"
            )
        for mass, orbit in _orbits(header, search, options):
            speed = orbit.top_speed if orbit else 0.0
            if speed > MAX_SPEED:
                raise InputError(
                    f"an orbit reaches {speed:.2g} c, over {MAX_SPEED} c; periods are in seconds"
                )
            inside = band[0], min(band[1], (1.0 - 2.0 * speed - 1e-6) * 0.5 / header.dt)
            low, high = np.clip(spin * np.array([1.0 - spread, 1.0 + spread]), *inside).tolist()
            cells.append(Cell(spin=spin, band=(low, high), mass=mass, orbit=orbit, node_error=node_error))
    return cells


def default_spins(band: tuple[float, float], duration: float) -> list[float]:
    """SPINS, scaled down to fit under the top of the band, and held above its bottom."""
    low, high = max(BAND_MARGIN * band[0], FEWEST_TURNS / duration), band[1] / BAND_MARGIN
    if low >= high:
        return [float(f"{0.5 * (band[0] + band[1]):.9g}")]
    scale = min(high / SPINS[-1], 1.0)
    return sorted({_rounded(max(spin * scale, low)) for spin in SPINS})


def default_periods(mass: float, duration: float, search: SearchOptions) -> list[float]:
    """Three periods, s, from the tightest that the search allows with this companion. None if none is."""
    if search.amax == 0.0:
        return []
    at_one_second = SPEED_OF_LIGHT * math.tau**2 * edge_on_x(1.0, mass)  # Acceleration goes as Pb^(-4/3)
    least, most = max(search.pbmin, (at_one_second / search.amax) ** 0.75), search.pbmax or math.inf
    if least > most:
        return []
    tightest = PERIOD_MARGIN * least
    widest = min(WIDEST * max(duration, tightest), most / PERIOD_MARGIN)
    if widest <= tightest:
        return [float(f"{math.sqrt(least * most):.9g}")]
    return sorted({_rounded(period) for period in np.geomspace(tightest, widest, 3)})


def _orbits(
    header: Header, search: SearchOptions, options: LimitOptions
) -> list[tuple[float | None, Orbit | None]]:
    """Each companion's mass and its orbit, after None for an isolated pulsar."""
    if search.orbit:
        if options.periods:
            raise InputError("the search is of one known orbit, so no other periods can be chosen")
        known = orbit_at(search.orbit, header)[0]
        if known.x:
            return [(known.min_companion_mass, known)]
        return [(mass, replace(known, x=edge_on_x(known.pb, mass))) for mass in options.masses]
    orbits: list[tuple[float | None, Orbit | None]] = [(None, None)] * (0.0 in (options.periods or [0.0]))
    for mass in options.masses:
        periods = options.periods or default_periods(mass, header.duration, search)
        orbits += [(mass, Orbit(pb, edge_on_x(pb, mass), 0.0)) for pb in periods if pb]
    return orbits


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
