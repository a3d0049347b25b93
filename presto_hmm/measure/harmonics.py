"""Which multiple of a signal's frequency is the pulsar's spin."""

import math

import numpy as np

from ..arrays import Float64
from ..coherent import pulses
from ..coherent.demodulation import Demodulator
from ..coherent.families import Solution
from ..coherent.refine import OWN_SHAPE
from ..followup.significance import harmonic_sums, log_tail
from ..prior import MIN_TURNS, spin_density
from ..spectrum import Spectrum

#: Lines that hold less than this fraction of a bright source's power may be its own noise
SELF_NOISE = 0.02

#: Those with less than this fraction may be made by its cleaning
LEAKAGE = 0.002

#: ln of the chance at which new harmonics are believed. Some tens of divisors are tried.
BELIEF = -10.0

#: Multiples are judged on so many harmonics, and the frequency is divided at most so many times in a row
JUDGED_HARMONICS, MOST_DIVISIONS = 16, 3

#: The highest divisor that is tried, for a strongest line of up to so much power. A faint line can only be a
#: low harmonic, or its neighbours would have been found with it.
DIVISORS = ((40.0, 4), (150.0, 16), (math.inf, 48))

#: A divisor is judged on the new fundamental, and on so many new lines nearest to the strongest
NEW_LINES = 4

#: Up to this divisor the fundamental alone is enough, if -ln of its chance is above the second figure
LOW_DIVISOR, LONE_FUNDAMENTAL = 3, 7.0

#: Pulses are alike if the lines between their harmonics have less than this share of those harmonics' median
#: power. That share must be a mean power that a few lines of noise seldom reach.
ALIKE_SHARE, NOISE_MEAN = 0.15, 3.0

#: So many of their harmonics are asked, or as few as the second figure where the spectrum ends
LOW_HARMONICS, FEWEST_HARMONICS = 6, 4


def fundamental(spectrum: Spectrum, solution: Solution) -> Solution:
    """The model of the spin, from that of any multiple or fraction of it."""
    solution = solution.scaled(best_multiple(harmonic_powers(Demodulator(spectrum, solution))))
    found = solution.values[0]
    for _ in range(MOST_DIVISIONS):
        signal = Demodulator(spectrum, solution)
        if (divisor := best_divisor(signal, harmonic_powers(signal))) == 1:
            break
        solution = solution.scaled(1.0 / divisor)
    # A subpulse's sideband leads to whichever fraction of the spin has a harmonic there
    if (divided := round(found / solution.values[0])) > 2:
        harmonics = LOW_HARMONICS * min(divided, DIVISORS[-1][1])
        powers = harmonic_powers(Demodulator(spectrum, solution), harmonics)
        solution = solution.scaled(alike_pulses(powers, divided) or 1)
    return solution.scaled(likeliest_octave(Demodulator(spectrum, solution)))


def alike_pulses(powers: Float64, found: int = 0) -> int:
    """How many bright pulses, evenly spaced and alike, a profile's harmonics show. Zero if under three.

    An interpulse can match its pulse, but no star has three such. Only the low harmonics are asked, since
    subpulses make the high ones differ. Harmonic `found` is surely this source's, so it counts where the
    spectrum ends soon after it.
    """
    counts = list(range(3, powers.size // FEWEST_HARMONICS + 1))
    if 3 <= found <= powers.size and found not in counts:
        counts.append(found)
    for count in reversed(counts):
        low = powers[: LOW_HARMONICS * count]
        kept = np.sort(low[count - 1 :: count])
        most, orders = ALIKE_SHARE * kept[kept.size // 2], np.arange(1, low.size + 1)
        # The lines that fewer pulses would add
        added = (
            (orders % fewer == 0) & (orders % count > 0) for fewer in range(1, count) if count % fewer == 0
        )
        if most > NOISE_MEAN and all(low[lines].mean() < most for lines in added):
            return count
    return 0


def likeliest_octave(signal: Demodulator) -> float:
    """1/2, 1 or 2: the multiple of a faint source's frequency at which it looks most like a pulse.

    The odd harmonics of a pulse with an interpulse are too weak to show as lines, but their phases are known.
    """
    halves = [order / 2.0 for order in range(1, JUDGED_HARMONICS + 1) if signal.reaches(order / 2.0)]
    wholes = [
        order for order in range(JUDGED_HARMONICS // 2 + 1, JUDGED_HARMONICS + 1) if signal.reaches(order)
    ]
    sums = np.array([signal.amplitudes(multiple).sum() for multiple in halves + wholes])
    own = np.append(sums[1 : len(halves) : 2], sums[len(halves) :])
    if own.size < 2 or signal.low < 2.0 * MIN_TURNS or np.sum(np.abs(sums) ** 2 - 1.0) > OWN_SHAPE:
        return 1.0
    choices = {1.0: own, 0.5: sums[: len(halves)], 2.0: own[1::2].copy()}
    hertz = signal.mean / signal.spectrum.duration
    return max(
        choices, key=lambda factor: pulses.evidence(choices[factor]) + math.log(spin_density(factor * hertz))
    )


def harmonic_powers(signal: Demodulator, harmonics: int = JUDGED_HARMONICS) -> Float64:
    """The coherent power of each harmonic, as far as the spectrum goes."""
    return np.array(
        [signal.power(order) for order in range(1, harmonics + 1) if order == 1 or signal.reaches(order)]
    )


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
    most = min(int(signal.low / MIN_TURNS), next(divisor for limit, divisor in DIVISORS if peak < limit))
    for divisor in range(most, 1, -1):
        middle = strongest * divisor
        near = sorted(range(1, middle + divisor + NEW_LINES), key=lambda j: abs(j - middle))
        new = [j for j in near if math.gcd(j, divisor) == 1][:NEW_LINES]
        new = [j for j in {1, *new} if signal.reaches(j / divisor)]
        found = np.array([signal.contrast(j / divisor, LEAKAGE * peak / len(new)) for j in sorted(new)])
        if divisor > LOW_DIVISOR:  # One line among so many fractions may be another source
            found = np.delete(found, found.argmax())
        elif -log_tail(found[0], 1) > LONE_FUNDAMENTAL:
            return divisor
        if found.size and log_tail(found.sum(), found.size) < BELIEF:
            return divisor
    return 1
