"""The errors of a polynomial's frequency and drift, allowing for the terms that it leaves out.

A derivative just too small to be seen moves those two orders below it by several formal errors. So the
phases are fitted with more terms, under priors that follow an orbit: the drift has some size, and each
further derivative is some rate times the last. Sizes and rates are weighed by how well they fit.
"""

import math

import numpy as np
from scipy.special import ndtr

from ..arrays import Float64
from .families import Polynomial, solve
from .timing import Timing
from .valley import FEWEST_POINTS, RIM

#: Terms that are added to the model's own
EXTRA_TERMS = 4

#: Rates, in radians over the observation, as fractions of the fastest. That is at most the second: a faster
#: orbit is no polynomial.
RATES, FASTEST_RATE = 0.5 ** np.arange(6), 8.0

#: Sizes of the drift are tried from the first, in bins, which no data can show, in so many steps
LEAST_DRIFT, SIZES = 0.01, 12

#: Prior chance of no drift at all: most pulsars have no companion
ISOLATED = 0.5


def polynomial_errors(
    timing: Timing, most_drift: float, fastest: float, span: tuple[float, float]
) -> dict[str, float]:
    """In the units of `Fit.errors`. Three of them hold the truth as often as for a Gaussian.

    `most_drift` (bins) and `fastest` (radians) bound the orbits. The error of the frequency holds both at
    mid-observation and for the mean over the `span` of tau.
    """
    model = timing.model
    assert isinstance(model, Polynomial)
    timing, own = timing.binned(FEWEST_POINTS), model.values.size
    longer = Polynomial(np.append(model.values, np.zeros(EXTRA_TERMS)))
    weights = timing.precisions / timing.precisions.sum()
    rows = np.vstack([longer.slopes(timing.tau), timing.residuals])
    rows = (rows - (rows @ weights)[:, None]) * np.sqrt(timing.precisions)
    fitted = rows[: own + 2]
    left = rows[-1] - solve(fitted, rows[-1], np.ones_like(weights)) @ fitted
    rows /= math.sqrt(timing.excess(float(left @ left), own + 2))

    # The frequency has no prior, so it is eliminated: it follows from the derivatives, within its own error
    square = rows[0] @ rows[0] + 1.0 / model.values[0] ** 2
    follows = rows[1:] @ rows[0] / square
    rows = rows[1:] - np.outer(follows, rows[0])
    slopes, present = rows[:-1], longer.values[1:]
    spreads, priors = _priors(present, most_drift, fastest)
    # With the derivatives in units of their priors, by singular values, which lose no flat direction
    bases, strengths, turns = np.linalg.svd(spreads[:, 0, :, None] * slopes, full_matrices=False)
    data = rows[-1] + present @ slopes
    along = turns @ data
    outside = ((data - (along[:, None] @ turns)[:, 0]) ** 2).sum(axis=1)
    scales = (spreads[:, :, 0] / spreads[:, :1, 0])[..., None]
    gains = scales * strengths[:, None]
    misfits = outside[:, None] + (along[:, None] ** 2 / (1.0 + gains**2) + np.log1p(gains**2)).sum(axis=2)
    chances = priors * np.exp(-0.5 * (misfits - misfits.min()))

    mean = np.diff(longer.slopes(np.array(span)))[1:, 0] / (span[1] - span[0])
    wanted = np.array([-follows[:-1], mean - follows[:-1], np.eye(present.size)[0]])
    shapes = (wanted * spreads[:, :1]) @ bases
    shifts = (scales * gains * along[:, None] / (1.0 + gains**2)) @ shapes.transpose(0, 2, 1)
    shifts += np.array([follows[-1], follows[-1], 0.0]) - wanted @ present
    variances = (scales**2 / (1.0 + gains**2)) @ (shapes**2).transpose(0, 2, 1)
    variances[..., :2] += 1.0 / square
    middle, overall, drift = _errors(chances.ravel(), shifts.reshape(-1, 3), variances.reshape(-1, 3))
    errors = np.array([max(middle, overall), drift]) / abs(model.values[0])
    return dict(zip(("freq", "fdot")[:own], errors.tolist(), strict=False))


def _priors(derivatives: Float64, most_drift: float, fastest: float) -> tuple[Float64, Float64]:
    """The spread of each derivative by (rate, size, order), and the chance of each size.

    A model that is beyond the bounds widens them.
    """
    rates = RATES * min(fastest, FASTEST_RATE)
    ladder = rates[:, None] ** np.arange(derivatives.size)
    most = max(most_drift, np.abs(derivatives / ladder[0]).max(), LEAST_DRIFT)
    sizes = np.append(LEAST_DRIFT**2, np.geomspace(LEAST_DRIFT, most, SIZES))
    return sizes[:, None] * ladder[:, None], np.append(ISOLATED, np.full(SIZES, (1.0 - ISOLATED) / SIZES))


def _errors(chances: Float64, shifts: Float64, variances: Float64) -> Float64:
    """The rms of each column of a mixture of Gaussians, or more if three of those are too often passed."""
    tail = 2.0 * ndtr(-RIM)
    likely = chances > 0.01 * tail * chances.sum()
    chances, shifts, sigmas = chances[likely] / chances.sum(), shifts[likely], np.sqrt(variances[likely])
    each = np.abs(shifts) + RIM * sigmas
    trials = np.geomspace(0.8 * each.min(axis=0), each.max(axis=0), 32)[:, None]
    beyond = chances @ (ndtr((shifts - trials) / sigmas) + ndtr((-shifts - trials) / sigmas))
    logs = -np.log(beyond + 1e-300)
    reach = [np.interp(-math.log(tail), logs[:, k], trials[:, 0, k]) for k in range(shifts.shape[1])]
    return np.maximum(np.array(reach) / RIM, np.sqrt(chances @ (shifts**2 + sigmas**2)))
