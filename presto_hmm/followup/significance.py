"""How surprising a candidate is, over the whole search.

A score is -ln of the number of candidates as good that noise would give, if the search missed nothing.
Each kind of model has a share of the false alarms, and spreads it over its parameters by a prior. For a
coherent power u in H harmonics, the number of peaks of the noise above u is the chi-squared tail times the
number of independent peak widths in the prior's volume. The curvature of the power gives those widths.
A pulse shape has a Gaussian tail in place of the chi-squared one. So an orbit with more ways to fit noise
needs more power, at any length of data and with any options.
"""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ..arrays import Float64
from ..coherent import pulses
from ..coherent.families import InFamily, Keplerian, Solution
from ..coherent.refine import Fit
from ..gate.windows import Window
from ..prior import Space

HARMONIC_SUMS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)

#: Shares of the false alarms. Polynomials go by their number of terms.
POLYNOMIAL_SHARES = (0.22, 0.19, 0.12, 0.05, 0.005, 0.002)
CIRCULAR_SHARE, ECCENTRIC_SHARE, TRACK_SHARE = 0.22, 0.05, 0.1

#: If an orbit is given it has this share, and the others divide the rest
FAMILY_SHARE = 0.8

#: Models that are fitted over one stretch have this much again of those shares
STRETCH_SHARE = 0.08

#: Of each model's share, this much goes to the pulse shapes. The rest goes to sums of powers, for odd pulses.
SHAPED = 0.8

#: Of a polynomial's, this much goes to drifts like those of the known binaries, and the rest to all sizes
LIKE_KNOWN = 0.7

#: The score above which a source is examined in full and taken out. Noise gives about two a file.
PROMISING = -2.5

#: The score from which a source is searched for as a whole. Noise reaches it in one file of four.
SIGNIFICANT = 0.0

#: Scores of a gate's window above which its free track is examined, and above which it is surely a source
NOTABLE_TRACK, BRIGHT_TRACK = -3.0, 6.0

#: A window with this score is followed up whatever its gate's share. Noise gives a few in a file.
WORTH_FOLLOWING = NOTABLE_TRACK - 2.0

#: ln(false alarms) = -SLOPE (score - OFFSET) in noise, where the search misses more peaks the lower they are.
#: benchmarks.trust.false_alarms measures both. From KNEE above the offset it misses no more: the slope is 1.
OFFSET, SLOPE, KNEE = -1.75, 0.71, 3.55


def log_tail(power: float, harmonics: int) -> float:
    """ln of the chance that a sum of unit-mean powers of noise exceeds `power`."""
    if (power := float(power)) <= 0.0:
        return 0.0
    # The series of power^k / k!, in units of its largest term
    peak = min(int(power), int(harmonics) - 1)
    total = term = 1.0
    for k in range(peak, 0, -1):
        total += (term := term * k / power)
    term = 1.0
    for k in range(peak + 1, harmonics):
        total += (term := term * power / k)
    return math.log(total) + peak * math.log(power) - math.lgamma(peak + 1) - power


def harmonic_sums(harmonics: int) -> list[int]:
    """The numbers of harmonics that are tried, when there are so many."""
    return [count for count in HARMONIC_SUMS if count < harmonics] + [harmonics]


def coherent_score(fit: Fit, space: Space) -> tuple[float, int]:
    """The score of a constant, polynomial or orbit, and the number of harmonics that is best to sum."""
    counts = np.array(harmonic_sums(fit.powers.size))
    totals = np.cumsum(fit.powers)[counts - 1]
    shaped = pulses.match(fit.sums)
    # 4 pi times the power times the mean square harmonic is the number of peaks per turn rms, squared
    sharpness = (4.0 * math.pi) * np.append(
        np.cumsum(np.arange(1, fit.powers.size + 1) ** 2 * fit.powers)[counts - 1],
        shaped.powers * shaped.mean_squares,
    )
    tried = len(harmonic_sums(space.harmonics_at(fit.solution.values[0], space.numharm)))
    rarity = np.append(
        [math.log((1.0 - SHAPED) / tried) - log_tail(*pair) for pair in zip(totals, counts, strict=True)],
        # A shape's phase is one more parameter
        np.log(SHAPED * pulses.SHARES / np.sqrt(sharpness[counts.size :] + 1.0))
        - log_ndtr(-np.sqrt(2.0 * shaped.powers)),
    )
    shares, widths = _prior(fit.solution, space)
    if space.orbits.family and not isinstance(fit.solution, InFamily):
        shares = shares * (1.0 - FAMILY_SHARE)
    spans = np.maximum(np.linalg.eigvalsh(_graded(fit.metric, widths)), 0.0)
    peaks = 0.5 * (np.log(sharpness + 1.0) + np.log1p(spans[:, :, None] * sharpness).sum(axis=1))
    scores = np.log(shares)[:, None] + rarity - peaks
    frequency_trials = math.log(max((space.high - space.low) * math.sqrt(fit.metric[0, 0]), 0.1))
    # Trials that agree then count as one, with their joint share, and of those that differ the best counts
    score = scores.max() + math.log(np.exp(scores - scores.max()).sum())
    return float(score - frequency_trials), int(counts[scores[0, : counts.size].argmax()])


def stretch_cost(fit: Fit, stretch: tuple[float, float] | None) -> float:
    """What a model pays for having chosen a stretch: the share of such models, and the trials of its ends.

    Moving an end by a fraction x of the length loses x of the power, so noise has a new peak every 1 / power.
    The length is even in its logarithm.
    """
    if stretch is None:
        return 0.0
    length, power = stretch[1] - stretch[0], min(float(fit.powers[:4].sum()), 100.0)
    return math.log((1.0 + 0.8 * power) * (1.0 + 0.5 * power * (1.0 - length) / length) / STRETCH_SHARE)


def _graded(metric: Float64, widths: Float64) -> Float64:
    """The metric of all but the frequency, once that has made up what it can, in units of the prior."""
    rest = metric[1:, 1:] - np.outer(metric[0, 1:], metric[0, 1:]) / (metric[0, 0] + 1e-30)
    return rest * widths[:, :, None] * widths[:, None, :]


def _prior(solution: Solution, space: Space) -> tuple[Float64, Float64]:
    """For each part of a model's prior: its share, and one over the density of each parameter but the first.

    Sizes are even in their logarithm, from the smallest that shows in the data up to what -amax allows.
    """
    values = solution.values
    most_drift = space.max_drift * abs(values[0])
    if isinstance(solution, InFamily):
        family, x = solution.family, values[1] / values[0]
        peak = float(family.log_density(family.orbit.x or min(x, family.largest)))
        shortfall = float(family.log_density(x)) - peak - 0.5 * float(values[2:] @ values[2:])
        widths = [values[0] * math.exp(-peak), math.sqrt(math.tau), math.sqrt(math.tau)]
        return np.array([FAMILY_SHARE * math.exp(max(shortfall, -500.0))]), np.array([widths])
    if isinstance(solution, Keplerian):
        phase, least = values[3], 0.1 + 2.0 / values[3] ** 2
        sizes = 1.0 + math.log1p(most_drift / phase**2 / least)
        amplitude = math.sqrt(2.0 * math.pi * sizes * (values[1] ** 2 + values[2] ** 2 + least**2))
        period = phase * math.log(
            max(space.max_phase, phase, space.min_phase) / max(space.min_phase, min(phase, 0.5)) + 1e-3
        )
        if values.size == 4:
            return np.array([CIRCULAR_SHARE]), np.array([[amplitude, amplitude, period]])
        ecc = math.sqrt(6.0 * math.pi) * (solution.ecc + 0.05)
        return np.array([ECCENTRIC_SHARE]), np.array([[amplitude, amplitude, period, ecc, ecc]])
    least = 2.0 * 12.0 ** np.arange(values.size - 1)
    most = most_drift * min(space.max_phase, 3.0) ** np.arange(values.size - 1)
    widths = (
        2.0
        * (np.abs(values[1:]) + least)
        * (np.log1p(most / least) + np.abs(values[1:]) / (np.abs(values[1:]) + least))
    )
    # Known binaries give each derivative a Cauchy distribution, whose scale follows from the drift's size
    drift = space.typical_drift * abs(values[0])
    scales = math.hypot(0.5 * drift, *values[1:2]) * space.typical_phase ** np.arange(values.size - 1)
    scales[:1] = drift
    known = math.pi * (scales + values[1:] ** 2 / (scales + 1e-9))
    shares = POLYNOMIAL_SHARES[values.size - 1] * np.array([LIKE_KNOWN, 1.0 - LIKE_KNOWN])
    return shares, np.array([known, widths])


def track_score(log_ratio: Float64 | float, cell: float, space: Space) -> Float64 | float:
    """The score of the forward algorithm's ratio, summed over a window of cells `cell` bins apart.

    The ratio has mean 1 per cell in noise, so the chance of exceeding x is under cells / x. It is about
    a tenth of that, since ln LR of a signal at the threshold is spread over about ten units. The share
    is split over some thirty rungs and harmonic sums that are independent enough to count.
    """
    return (
        log_ratio - math.log(max((space.high - space.low) / cell, 8.0)) + math.log(10.0 * TRACK_SHARE / 30.0)
    )


def window_score(window: Window, space: Space) -> float:
    """The track score of a window, as its gate saw it."""
    return float(track_score(window.log_ratio, window.gate.cell, space))


def spline_score(fit: Fit, space: Space) -> tuple[float, int]:
    """A score that ranks a free track among the other models, and its number of harmonics.

    It is no significance, which is the forward algorithm's to give, but charges alike for each parameter.
    """
    knots, excess = fit.solution.values.size - 4, np.cumsum(fit.powers - 2.0)
    cost = knots * (1.0 + 0.5 * math.log1p(10.0 * max(excess.max(), 0.0) / knots)) + math.log(space.high)
    return float(excess.max() - cost), int(excess.argmax()) + 1


def sigma_of(score: float, depth: float = 1.0) -> float:
    """The one-sided Gaussian equivalent of the chance that noise reaches a score anywhere in the search.

    The usual search misses half of the highest peaks of noise. A deeper one finds more, and at most all.
    """
    excess, complete = score - OFFSET, -OFFSET / (1.0 - SLOPE)
    knee = min(KNEE + math.log(max(depth, 1.0)), complete)
    log_count = -SLOPE * min(excess, knee) - max(excess - knee, 0.0)
    if log_count < -30.0:
        return float(-ndtri_exp(log_count))
    if log_count > 3.0:  # Noise gives dozens of these. The number only ranks them.
        return float(ndtri_exp(-math.exp(3.0))) - 0.25 * (log_count - 3.0)
    return float(ndtri_exp(-math.exp(log_count)))
