"""Which multiple of a signal's frequency is the pulsar's spin."""

import math

import numpy as np

from ..arrays import Float64
from ..coherent.demodulation import Demodulator
from ..space import MIN_TURNS
from .significance import harmonic_sums, log_tail

#: Lines that hold less than this fraction of a bright source's power may be its own noise
SELF_NOISE = 0.02

#: Those with less than this fraction may be made by its cleaning
LEAKAGE = 0.002

#: ln of the chance at which new harmonics are believed. Some tens of divisors are tried.
BELIEF = -10.0


def surprise(powers: Float64) -> float:
    """-ln of the chance of the best sum of the first few powers."""
    return max(-log_tail(powers[:count].sum(), count) for count in harmonic_sums(powers.size))


def best_multiple(powers: Float64) -> int:
    """m, if the harmonics that hold the power are all multiples of m."""
    best, margin = 1, SELF_NOISE * powers.sum()
    for multiple in range(2, powers.size + 1):
        kept = powers[multiple - 1 :: multiple]
        if surprise(kept) + margin > surprise(powers[best - 1 :: best]) + (best > 1) * margin:
            best = multiple
    return best


def best_divisor(signal: Demodulator, powers: Float64) -> int:
    """k, if there are more lines at fractions j / k of the frequency, whose harmonics have these powers."""
    strongest = int(powers.argmax()) + 1
    peak = float(powers.max())
    # A faint line can only be a low harmonic, or its neighbours would have been found with it
    most = min(int(signal.low / MIN_TURNS), 4 if peak < 40.0 else 16 if peak < 150.0 else 48)
    for divisor in range(most, 1, -1):
        near = sorted(range(1, strongest * divisor + divisor + 4), key=lambda j: abs(j - strongest * divisor))
        new = [j for j in near if math.gcd(j, divisor) == 1][:4]
        new = [j for j in {1, *new} if signal.reaches(j / divisor)]
        found = np.array([signal.contrast(j / divisor) for j in sorted(new)])
        if divisor <= 3 and -log_tail(found[0], 1) > 7.0 + LEAKAGE * peak:
            return divisor  # The fundamental itself is there
        if divisor > 3:  # One line among so many fractions may be another source
            found = np.delete(found, found.argmax())
        if found.size and log_tail(found.sum() - LEAKAGE * peak, found.size) < BELIEF:
            return divisor
    return 1
