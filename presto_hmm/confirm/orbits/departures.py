"""What a given ephemeris knows beyond the seven elements: higher derivatives, and an orbit that changes.

In one observation those terms only make the elements a little different. That departure is known, so it is
added to whatever elements are tried there, and the elements that are fitted stay those of the ephemeris.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Float64
from ...orbit.model import Ephemeris
from ..results import Target
from .elements import COUNT, E_COS, ISOLATED, LONGITUDE, X, elements_of, local_ephemeris, shift
from .given import drift_error, elements_at


def departure_at(target: Target, time: float) -> Float64:
    """What to add to the elements near a time. A search's own terms say nothing of other dates."""
    ephemeris, known = target.candidate.ephemeris, target.options.orbit
    if target.observed and known:
        first, then = (elements_at(known, target.header, each)[0] for each in (0.0, time))
        return shift(-time) @ _apart(then, shift(time) @ first)
    if target.observed or (len(ephemeris.spin) <= ISOLATED and ephemeris.changes is None):
        return np.zeros(COUNT)
    return shift(-time) @ _apart(_local(ephemeris, time), shift(time) @ elements_of(ephemeris))


def departed(values: Float64, departure: Float64) -> Float64:
    """Elements near a time. Those of an isolated pulsar take no part of an orbit's departure."""
    return values + departure * (bool(values[X]) | (np.arange(COUNT) < ISOLATED))


def doubt_at(target: Target, times: Sequence[float]) -> Float64:
    """The most that the errors of those terms add to each element's, at any of these times."""
    doubt = np.zeros(COUNT)
    for time in times if target.doubts else ():
        usual = _local(target.candidate.ephemeris, time)
        moves = np.array([_apart(_local(other, time), usual) for other in target.doubts])
        doubt = np.maximum(doubt, np.linalg.norm(moves, axis=0))
    if target.observed and (known := target.options.orbit):
        doubt[LONGITUDE] = max((drift_error(known, target.header, time) for time in times), default=0.0)
    doubt[E_COS:] = math.hypot(*doubt[E_COS:])  # They turn with omega
    return doubt


def predicted(target: Target, ephemeris: Ephemeris, start: float, duration: float) -> Ephemeris:
    """A solution for the target in an observation that begins at `start`, in its own time."""
    departure = departure_at(target, start + duration / 2.0)
    return local_ephemeris(departed(elements_of(ephemeris), departure), start, duration)


def _local(ephemeris: Ephemeris, time: float) -> Float64:
    return elements_of(ephemeris.during(time, 0.0))


def _apart(one: Float64, other: Float64) -> Float64:
    gap = one - other
    gap[LONGITUDE] = math.remainder(gap[LONGITUDE], 2.0 * math.pi)
    return gap
