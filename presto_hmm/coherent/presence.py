"""When a source is on, from its amplitude in phase with a model in equal steps of time.

A run of steps with a sum of amplitudes a, and a share s of the data, has the power a^2 / s.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..arrays import Complex128, Float64, Int64
from ..runtime.jit import kernel

#: Log-likelihood that a change in the source's brightness must gain. A steady source seldom shows one.
CHANGE_COST = 5.0

#: A stretch is dark, and says nothing of the phase, unless it holds this much power, which is two errors
LEAST_POWER = 2.0

#: It needs this much more for each knot in it, since a track can follow noise there
KNOT_POWER = 2.0

#: Below the first fraction of the mean brightness a stretch is always dark: the many orbits that fit the rest
#: can draw a few errors from its noise. Above the second it never is.
ALWAYS_DARK, NEVER_DARK = 0.2, 0.6

#: The brightness changes at no more than so many times
MOST_EDGES = 256


def run_sums(values: NDArray) -> NDArray:
    """The sum of every run along the last axis. `np.triu_indices(steps + 1, 1)` gives their ends."""
    totals = np.cumsum(np.insert(values, 0, 0.0, axis=-1), axis=-1)
    starts, stops = np.triu_indices(totals.shape[-1], 1)
    return totals[..., stops] - totals[..., starts]


def held_run(amplitudes: Complex128, weights: Float64) -> slice:
    """The run of steps in which the harmonics are in phase, and at least about as strong as on average."""
    in_phase = (amplitudes.sum(axis=1).conj() @ amplitudes).real
    surplus = np.append(0.0, np.cumsum(in_phase - 0.7 * in_phase.sum() * weights))
    last = int(np.argmax(surplus - np.minimum.accumulate(surplus)))
    return slice(int(np.argmin(surplus[: last + 1])), last)


def brightness_of(in_phase: Float64, weights: Float64, power: float, knots: int) -> Float64:
    """In each step, over its mean: constant through each of as many stretches as the data call for."""
    edges = np.linspace(0, weights.size, min(weights.size, MOST_EDGES) + 1).astype(np.intp)
    sums, shares = np.append(0.0, np.cumsum(in_phase)), np.append(0.0, np.cumsum(weights))
    starts = np.zeros(edges.size, np.intp)
    _partition(sums[edges], shares[edges], CHANGE_COST / power, starts)
    brightness, last = np.ones(weights.size), edges.size - 1
    while last and starts[-1]:
        first, end, last = edges[starts[last]], edges[last], starts[last]
        share = shares[end] - shares[first] + 1e-12
        level = (sums[end] - sums[first]) / share
        least = math.sqrt((LEAST_POWER / share + KNOT_POWER * knots) / power)
        brightness[first:end] = level if level > min(max(least, ALWAYS_DARK), NEVER_DARK) else 0.0
    return brightness if brightness @ weights > 0.0 else np.ones(weights.size)


@kernel
def _partition(sums: Float64, shares: Float64, cost: float, starts: Int64) -> None:
    """For each edge, where the last stretch begins in the likeliest division of the data up to it."""
    totals = np.zeros(sums.size)
    for end in range(1, sums.size):
        totals[end] = -math.inf
        for start in range(end):
            gain = (sums[end] - sums[start]) ** 2 / (shares[end] - shares[start] + 1e-9)
            if totals[start] + gain - cost > totals[end]:
                totals[end], starts[end] = totals[start] + gain - cost, start
