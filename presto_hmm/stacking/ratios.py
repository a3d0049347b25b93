"""From a chart's scores to likelihood ratios (LR), whose mean is 1 in noise.

A pulsar of S/N r moves a score up by r of its units, which tilts the score's distribution by exp(r score).
The distribution in noise is taken from the chart itself. So a date with more or worse noise counts for less.
"""

import math

import numpy as np

from ..arrays import Float64

#: A pulsar's S/N on one date over its usual one, and the chance of each: if it is steady, and if it
#: scintillates. The second is a coarse exponential distribution.
STEADY = np.array([0.3, 0.8, 1.05, 1.4]), np.array([0.03, 0.3, 0.47, 0.2])
SCINTILLATING = np.array([0.15, 0.55, 1.05, 1.7]), np.array([0.28, 0.3, 0.24, 0.18])
EITHER = np.array([0.3, 0.68, 0.97, 1.45]), np.array([0.1, 0.3, 0.47, 0.13])

#: The highest ln LR of one cell. The search of a date has taken out whatever is much brighter.
CAP = 22.0

#: The share of the scores, and the least number, beyond which sources might shape their distribution
RARE, FEWEST = 3e-4, 100.0


def ratio_table(counts: Float64, unit: float, snr: float) -> Float64:
    """The LR of each of the 256 scores, for a pulsar of about this S/N. `unit` is the steps in one S/N."""
    levels, chances = (np.arange(256) - counts.argmax()) / unit, noise_chances(counts, unit)
    factors, shares = EITHER
    tilts = np.exp(np.clip(np.outer(snr * factors, levels), -200.0, 200.0))
    return np.minimum((shares / (tilts @ chances)) @ tilts, math.exp(CAP))


def noise_chances(counts: Float64, unit: float) -> Float64:
    """The chance of each score in noise: as counted, and in the far tail that of a Gaussian of unit width."""
    total, levels = counts.sum(), np.arange(257) / unit
    above = np.append(np.cumsum(counts[::-1])[::-1], 0.0) / total
    rare = min(max(RARE, FEWEST / total), 0.05)
    common = min(30.0 * rare, 0.4)
    surprises = -np.log(np.maximum(above, 0.1 / total))
    near, far = np.interp([-math.log(common), -math.log(rare)], surprises + 1e-9 * levels, levels)
    slope, beyond = math.log(common / rare) / (far - near) + 0.5 * (far - near), levels - far
    tail = rare * np.exp(-np.maximum(beyond, 0.0) * (slope + 0.5 * beyond))
    return -np.diff(np.where(beyond > 0.0, tail, above))


def matched_tables(snr: float, levels: Float64) -> Float64:
    """The LR of a matched filter's output at these levels, if the pulsar is steady and if it scintillates."""
    return np.array(
        [
            shares @ np.exp(np.outer(snr * factors, levels) - 0.5 * (snr * factors[:, None]) ** 2)
            for factors, shares in (STEADY, SCINTILLATING)
        ]
    )
