"""The least-squares fit of an eccentric orbit to measured phases, quick enough to be made by the hundred."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Float64
from ..coherent.families import FASTEST, LEAST_PHASE, keplerian_phase
from ..constants import MAX_ECCENTRICITY
from ..runtime.jit import kernel

#: Prior spread of e cos M and e sin M. Where the data cannot tell, a valley reaches an eccentricity of 0.45.
#: Of the pulsars with orbits under a day, all but a few are well within that.
ECCENTRICITY_SPREAD = 0.15

#: The error of w is at most this fraction of it, which keeps the steps finite where the period is free
PERIOD_SPREAD = 0.33

#: Most that one Gauss-Newton step changes e cos M or e sin M, or w in radians. Beyond that the phase is far
#: from linear in them.
ECCENTRICITY_STEP, PHASE_STEP = 0.15, 0.5

#: Gauss-Newton ends once a step promises less chi-squared than this, or after so many steps
SETTLED, MOST_STEPS = 0.02, 16

#: The order in which parameters are eliminated: those in which the phase is linear, eccentricity, then w
_ORDER = (0, 1, 2, 4, 5, 3)


class Point(NamedTuple):
    """The orbit that fits best at one period."""

    values: Float64  #: (6,) As in `Keplerian`
    misfit: float  #: Chi-squared, with the prior's
    #: (6, 6) Rows are independent changes of the values by one error. Only the last changes the period.
    axes: Float64


def fit_orbit(start: Float64, tau: Float64, phases: Float64, roots: Float64, free_period: bool) -> Point:
    """The best orbit near some values, for phases whose errors are one over `roots`."""
    values, axes = start.copy(), np.zeros((6, 6))
    return Point(values, _descend(values, tau, phases, roots, free_period, axes), axes)


@kernel
def _descend(
    best: Float64, tau: Float64, phases: Float64, roots: Float64, free_period: bool, axes: Float64
) -> float:
    """Move an orbit to the least chi-squared nearby, which is returned, and fill in its axes.

    A straight step leaves a curved valley and the next comes back to it, so steps that go uphill are taken
    too. The parameters in which the phase is linear are solved afresh after each.
    """
    values, least = best.copy(), math.inf
    triangle, step = np.zeros((8, 8)), np.zeros(6)
    free = 7 if free_period else 6
    for _ in range(MOST_STEPS):
        shrink = MAX_ECCENTRICITY / max(math.hypot(values[4], values[5]), MAX_ECCENTRICITY)
        values[3], values[4], values[5] = max(values[3], LEAST_PHASE), shrink * values[4], shrink * values[5]
        for unknowns in (4, free):
            if not math.hypot(values[1], values[2]) * values[3] < FASTEST * values[0]:
                return least
            _triangulate(values, tau, phases, roots, triangle)
            _substitute(triangle, unknowns, 7, step)
            if unknowns == 4:
                for k in range(3):
                    values[k] += step[k]
        misfit = promise = 0.0
        for row in range(4, 8):
            misfit += triangle[row, 7] ** 2
            promise += triangle[row, 7] ** 2 if row < free else 0.0
        if misfit < least:
            least = misfit
            for k in range(6):
                best[k] = values[k]
                # Column k + 1 of the triangle's inverse
                _substitute(triangle, k + 1, k + 1, axes[k])
                axes[k, _ORDER[k]] = -1.0
                for j in range(6):
                    axes[k, j] /= -triangle[k + 1, k + 1]
        if promise < SETTLED:
            break
        size = max(math.hypot(step[4], step[5]) / ECCENTRICITY_STEP, abs(step[3]) / PHASE_STEP, 1.0)
        for k in range(6):
            values[k] += step[k] / size
    return least


@kernel
def _triangulate(values: Float64, tau: Float64, phases: Float64, roots: Float64, triangle: Float64) -> None:
    """R of the QR factors of the weighted slopes, after a constant and before the residuals.

    Three more equations hold the prior on eccentricity, and a loose one on the step in w.
    """
    count = tau.size
    model, slopes, rows = np.empty(count), np.empty((6, count)), np.zeros((8, count + 3))
    keplerian_phase(values, tau, model, slopes)
    for i in range(count):
        rows[0, i], rows[7, i] = roots[i], roots[i] * (phases[i] - model[i])
        for k in range(6):
            rows[k + 1, i] = roots[i] * slopes[_ORDER[k], i]
    for k in range(2):
        rows[4 + k, count + k] = 1.0 / ECCENTRICITY_SPREAD
        rows[7, count + k] = -values[4 + k] / ECCENTRICITY_SPREAD
    rows[6, count + 2] = 1.0 / (PERIOD_SPREAD * values[3])
    for j in range(8):  # Modified Gram-Schmidt, since normal equations would lose the flattest directions
        square = 1e-200
        for k in range(j, 8):
            dot = 0.0
            for i in range(count + 3):
                dot += rows[j, i] * rows[k, i]
            if k == j:
                square += dot
                triangle[j, j] = math.sqrt(square)
            else:
                triangle[j, k] = dot / triangle[j, j]
                for i in range(count + 3):
                    rows[k, i] -= dot / square * rows[j, i]


@kernel
def _substitute(triangle: Float64, unknowns: int, column: int, step: Float64) -> None:
    """The change of the first parameters that best makes up one column of the triangle."""
    for k in range(6):
        step[k] = 0.0
    for row in range(unknowns - 1, 0, -1):
        left = triangle[row, column]
        for later in range(row + 1, unknowns):
            left -= triangle[row, later] * step[_ORDER[later - 1]]
        step[_ORDER[row - 1]] = left / triangle[row, row]
