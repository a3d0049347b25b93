"""The errors of a polynomial's frequency and drift, allowing for the terms that it leaves out.

A derivative just too small to be seen moves those two orders below it by several formal errors. So the
phases are fitted with more terms, under priors that follow an orbit: the drift has some size, and each
further derivative is some rate times the last. Sizes and rates are weighed by how well they fit.
"""

import math

import numpy as np
from scipy.special import ndtr

from ..arrays import Float64
from ..coherent.algebra import solve
from ..coherent.families import Polynomial
from .phases import MOST_SLIPS, Timing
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
    # A steady pulsar's other counts of turns are its aliases, which are listed apart
    slips = timing.slips if own > 1 else []
    counts = [turns * slip for slip in slips for turns in range(-MOST_SLIPS, MOST_SLIPS + 1) if turns]
    rows = np.vstack([longer.slopes(timing.tau), timing.residuals + np.array([0.0 * weights, *counts])])
    rows, terms = timing.whitened(rows), longer.values.size
    fitted = rows[: own + 2]
    left = rows[terms] - solve(fitted, rows[terms], np.ones_like(weights)) @ fitted
    rows /= math.sqrt(timing.excess(float(left @ left), own + 2))
    rows = np.pad(rows, ((0, 0), (0, terms)))  # With few phases, what they leave free keeps its prior

    # The frequency has no prior, so it is eliminated: it follows from the derivatives, within its own error
    square = rows[0] @ rows[0] + 1.0 / model.values[0] ** 2
    follows = rows[1:] @ rows[0] / square
    slopes, data = np.split(rows[1:] - np.outer(follows, rows[0]), [terms - 1])
    (follows, moves), present = np.split(follows, [terms - 1]), longer.values[1:]
    data += present @ slopes

    # By singular values, which lose no flat direction. Axes: rate, size, count of turns, direction.
    ladders, sizes, priors = _priors(present, most_drift, fastest)
    bases, strengths, directions = np.linalg.svd(ladders[:, :, None] * slopes, full_matrices=False)
    along = data @ directions.transpose(0, 2, 1)
    outside = ((data - along @ directions) ** 2).sum(axis=2)
    gains = sizes[:, None] * strengths[:, None]
    kept = 1.0 / (1.0 + gains**2)
    misfits = outside[:, None] + kept @ (along**2).transpose(0, 2, 1) - np.log(kept).sum(axis=2)[..., None]
    chances = priors[:, None] * np.exp(-0.5 * (misfits - misfits.min()))

    mean = np.diff(longer.slopes(np.array(span)))[1:, 0] / (span[1] - span[0])
    wanted = np.array([-follows, mean - follows, np.eye(present.size)[0]])
    shapes = ((wanted * ladders[:, None]) @ bases).transpose(0, 2, 1)
    shifts = ((sizes[:, None] * gains * kept)[:, :, None] * along[:, None]) @ shapes[:, None]
    shifts += np.outer(moves, [1.0, 1.0, 0.0]) - wanted @ present
    variances = (sizes[:, None] ** 2 * kept) @ shapes**2 + np.array([1.0, 1.0, 0.0]) / square
    variances = np.broadcast_to(variances[:, :, None], shifts.shape)
    middle, overall, drift = _errors(chances.ravel(), shifts.reshape(-1, 3), variances.reshape(-1, 3))
    errors = np.array([max(middle, overall), drift]) / abs(model.values[0])
    return dict(zip(("freq", "fdot")[:own], errors.tolist(), strict=False))


def _priors(derivatives: Float64, most_drift: float, fastest: float) -> tuple[Float64, Float64, Float64]:
    """The spread of each derivative at unit size by (rate, order), the sizes, and the chance of each.

    A model that is beyond the bounds widens them.
    """
    rates = RATES * min(fastest, FASTEST_RATE)
    ladder = rates[:, None] ** np.arange(derivatives.size, dtype=np.float64)
    most = max(most_drift, np.abs(derivatives / ladder[0]).max(), LEAST_DRIFT)
    sizes = np.append(LEAST_DRIFT**2, np.geomspace(LEAST_DRIFT, most, SIZES))
    return ladder, sizes, np.append(ISOLATED, np.full(SIZES, (1.0 - ISOLATED) / SIZES))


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
