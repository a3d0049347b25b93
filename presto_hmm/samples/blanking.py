"""The phases at which a bright source's pulses differ from one another, which no model can subtract."""

import math
from collections.abc import Iterator

import numpy as np

from ..arrays import Bool, Float64

#: Phases are unsteady if their variance is so many times the usual. Each ratio is tried in turn.
RATIOS = (1.01, 1.1, 1.4, 2.0, 8.0, 30.0)

#: And if it is this many of its own errors above the usual
RAISED_SIGMA = 5.0

#: Emission is never negative, so where it varies it has a mean. That is at least this fraction of its rms,
#: which a tenth of the pulses give. Interference in a few turns has less, and is left to conditioning.
LEAST_MEAN = 0.3

#: And the mean is this many times its own error
MEAN_SIGMA = 4.0

#: A pulse ends at this fraction of its peak, and is narrow up to this share of the turn, whose loss costs
#: other sources 5% of their S/N
PULSE_EDGE, NARROW_SHARE = 0.15, 0.1


def unsteady_phases(
    squares: Float64, counts: Float64, profile: Float64, harmonics: int
) -> Iterator[tuple[Bool, float]]:
    """The bins in which what is left is raised, on any scale, and their share of the excess.

    They are given for each of RATIOS. `profile` is the source's mean in each bin, made of so many harmonics.
    """
    bins = squares.size
    coarse = squares.reshape(16, -1).sum(axis=1), counts.reshape(16, -1).sum(axis=1)
    levels = coarse[0][coarse[1] > 0] / coarse[1][coarse[1] > 0]
    usual = max(float(np.quantile(levels, 0.25)), 1e-30) if levels.size else 1.0
    excess = squares - usual * counts
    for ratio in RATIOS:
        blanked, width = np.zeros(bins, bool), 1
        while width <= max(bins // 16, 1):
            # What is blanked is left out, or one sharp edge would take a wide window with it
            total, count = (_running_sum(part * ~blanked, width) for part in (squares, counts))
            freedom = np.maximum(count, 1.0)
            # The cube root of a mean square is close to Gaussian
            least = np.maximum(ratio, (1.0 + RAISED_SIGMA * np.sqrt(2.0 / (9.0 * freedom))) ** 3)
            blanked |= _running_sum(1.0 * (total > least * freedom * usual), max(width, 3)) > 0.5
            width = 2 * width + 1
        heights = np.abs(profile - np.median(profile))
        heights[heights < MEAN_SIGMA * math.sqrt(2.0 * harmonics * usual / counts.sum())] = 0.0
        blanked = _runs_on_the_pulse(blanked, heights, excess, counts)
        yield blanked, float(excess[blanked].sum() / max(excess.sum(), 1e-30))


def narrow_pulse(profile: Float64) -> Bool:
    """The bins of a pulse that is narrow enough to be blanked whether or not it is seen to be unsteady.

    Subpulses too faint to raise the variance can still add up to dozens of lines.
    """
    heights = np.abs(profile - np.median(profile))
    pulse = heights > PULSE_EDGE * heights.max()
    return pulse & (pulse.mean() <= NARROW_SHARE)


def near_phases(bins: Bool, reach: float) -> Bool:
    """The bins that are within so many turns of these."""
    return _running_sum(bins.astype(np.float64), 2 * int(reach * bins.size) + 1) > 0.5


def _runs_on_the_pulse(blanked: Bool, heights: Float64, excess: Float64, counts: Float64) -> Bool:
    """Those runs of blanked bins in which the profile is high enough to cause their excess variance."""
    runs = np.cumsum(blanked & ~np.roll(blanked, 1))
    runs[runs == 0] = runs[-1]  # One may go on around the turn
    peaks = np.zeros(runs[-1] + 1)
    np.maximum.at(peaks, runs, heights * blanked)
    total, count = (np.bincount(runs, part * blanked) for part in (excess, counts))
    return blanked & (peaks**2 * count > LEAST_MEAN**2 * total)[runs] & (peaks > 0.0)[runs]


def _running_sum(values: Float64, width: int) -> Float64:
    """Over an odd number of bins, around the turn."""
    totals = np.cumsum(np.pad(values, (width // 2 + 1, width // 2), "wrap"))
    return totals[width:] - totals[:-width]
