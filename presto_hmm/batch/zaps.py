"""A run's zaplist, as it applies to each series."""

import math
from collections.abc import Iterable, Iterator

from ..arrays import merged_ranges
from ..formats.zaplist import Range, Zaplist
from ..series import Header
from ..sky import position, velocity_range

#: The share of the band above which a zaplist gets a warning. Surveys' lists cover a few percent at most.
WIDE = 0.1

#: Ghosts are zapped down to this share of their line's amplitude, which is 1% of its power. A line below 0.09
#: of the sampling rate then has none, and one at the Nyquist frequency has nine.
FAINTEST_GHOST = 0.1

_FIRST_MJD = 20000  # 1913. An earlier epoch is a placeholder.


def needs_velocity(zaplist: Zaplist, header: Header) -> bool:
    """Whether any range was typed in the other frame than the series is in."""
    return bool(zaplist.topocentric if header.barycentred else zaplist.barycentric)


def has_velocity(header: Header) -> bool:
    """Whether the header tells when and where the telescope pointed."""
    return (header.mjd_day or 0) >= _FIRST_MJD and position(header.ra, header.dec) is not None


def ranges_for(zaplist: Zaplist, header: Header) -> tuple[Range, ...]:
    """Each range as typed, and also as the Earth's motion shifts it into the frame of the series.

    The range as typed stays, since a list is often read off a series like this one, and not marked so.
    """
    typed = zaplist.shifted(0.0)
    place = position(header.ra, header.dec)
    if place is None or not (needs_velocity(zaplist, header) and has_velocity(header)):
        return typed
    velocities = velocity_range(*place, header.mjd(), header.mjd(header.duration))
    if header.barycentred:
        moved = [line for each in zaplist.topocentric for line in _barycentred(each, velocities, header.dt)]
    else:
        moved = [
            (low / (1.0 + velocities[1]), high / (1.0 + velocities[0])) for low, high in zaplist.barycentric
        ]
    return merged_ranges([*typed, *moved])


def _barycentred(typed: Range, velocities: tuple[float, float], dt: float) -> Iterator[Range]:
    """Where a range lands in a series that was barycentred by adding and dropping whole samples.

    That leaves a sawtooth in time, so a line at f becomes lines at f + v (f - n / dt) for each whole n.
    Those other than n = 0 are its ghosts, with f dt / |f dt - n| of its amplitude.
    """
    cycles = min(typed[1] * dt, 0.5)  # In a sample
    reach = cycles / FAINTEST_GHOST
    for n in range(math.ceil(cycles - reach), math.floor(cycles + reach) + 1):
        ends = [edge + v * (edge - n / dt) for edge in typed for v in velocities]
        yield max(min(ends), 0.0), max(*ends, 0.0)


def share_zapped(ranges: Iterable[Range], low: float, high: float) -> float:
    """How much of a band these ranges cover."""
    inside = (min(stop, high) - max(start, low) for start, stop in merged_ranges(ranges))
    return sum(width for width in inside if width > 0.0) / (high - low) if high > low else 0.0
