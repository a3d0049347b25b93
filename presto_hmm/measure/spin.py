"""Which multiple or fraction of a signal's frequency is the pulsar's spin.

Two spins, of which one is a prime times the other, are hypotheses about the same lines. Each takes its own
harmonics for a pulse, and leaves the rest to noise. The evidence of a pulse is averaged over its strength,
its width and its interpulse. So a slower spin pays for each line that it expects in vain, and noise pays for
each that is there.
"""

import functools
import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from ..arrays import Complex128, Float64, Int64
from ..coherent import pulses
from ..coherent.demodulation import Demodulator
from ..coherent.refine import OWN_SHAPE
from ..followup.significance import SHAPED
from ..options import MAX_HARMONICS
from ..prior import MIN_TURNS, spin_density

#: Each divisor is tried only for a signal of so much more power. A faint one can only be a low harmonic,
#: or its neighbours would have been found with it.
PRIMES, POWER_PER_DIVISOR = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47), 4.0

#: A spin is judged on at least so many harmonics
LINES = 16

#: The density in ln power of other sources' lines. It caps what one line can prove, at odds of about 1000.
STRANGERS = 2e-4

#: The odd harmonics' power over the even ones', which an interpulse lowers, and the share of such pulsars.
#: The last is a square wave.
INTERPULSES = {1.0: 0.9, 0.25: 0.06, 0.04: 0.025, 0.005: 0.01, 0.0005: 0.004, 1e4: 0.001}

#: Cleaning leaves lines between a source's harmonics, with up to this share of their power
LEAKAGE = 0.001

#: Pulses that differ at random raise all those lines together, so they count as one. That seldom has so many
#: times its mean power, and never more than the second share of the harmonics' own.
UNEVEN_MARGIN, MOST_UNEVEN = 10.0, 0.1

Line = Callable[[float], tuple[Complex128, float]]


def likeliest_spin(signal: Demodulator) -> float:
    """The spin, over the frequency that the signal follows."""
    line, spin, tried = functools.cache(signal.line), Fraction(1), set()
    while spin not in tried:
        tried.add(spin)
        reach = int((signal.spectrum.amplitudes.size - 1) / (signal.high * spin))
        powers = [
            abs(line(float(spin * order))[0].sum()) ** 2 for order in range(1, min(max(reach, 1), LINES) + 1)
        ]
        strongest = spin * (int(np.argmax(powers)) + 1)
        most = min(
            3.0 + max(sum(powers) - len(powers), 0.0) / POWER_PER_DIVISOR, signal.low * spin / MIN_TURNS
        )
        odds = {spin: 0.0}
        for prime in PRIMES:
            if prime <= most:
                odds[spin / prime] = _log_odds(signal, line, spin / prime, prime, strongest, 3)
            if strongest % (spin * prime) == 0:
                odds[spin * prime] = -_log_odds(signal, line, spin, prime, strongest, LINES)
        spin = max(odds, key=lambda each: odds[each])
    return float(spin)


def _log_odds(
    signal: Demodulator, line: Line, slow: Fraction, prime: int, strongest: Fraction, fewest: int
) -> float:
    """Of a spin against a prime multiple of it. Both have the strongest line as a harmonic.

    The lines are the faster one's, those beside the strongest, and the slower one's `fewest` lowest or more.
    """
    found = int(strongest / slow)
    wanted = {*range(1, max(2 * MAX_HARMONICS // prime, fewest) + 1), *range(prime, LINES * prime + 1, prime)}
    wanted |= {*range(max(found - 4, 1), found + 5)}
    orders = np.array([order for order in sorted(wanted) if order == found or signal.reaches(order * slow)])
    lines, levels = map(np.array, zip(*(line(float(order * slow)) for order in orders.tolist()), strict=True))
    sums, shared = lines.sum(axis=1), orders % prime == 0
    # Each other line has the self-noise of the shared ones beside it, or of a stronger one further up
    envelope = np.maximum.accumulate(np.abs(sums[shared][::-1]) ** 2)[::-1]
    beside = envelope[np.maximum(np.searchsorted(orders[shared], orders) - 1, 0)]
    share = min(UNEVEN_MARGIN * _unevenness(lines[shared], signal.weights), MOST_UNEVEN)
    uneven = np.minimum(share * beside, UNEVEN_MARGIN * levels)
    noise = np.where(shared, 1.0, levels + LEAKAGE * beside + uneven)
    hertz = signal.mean * slow / signal.spectrum.duration
    return (
        pulse_evidence(orders, sums, noise, found)
        - pulse_evidence(orders[shared] // prime, sums[shared], noise[shared], found // prime)
        + math.log(spin_density(hertz) / spin_density(prime * hertz) / prime)
    )


def _unevenness(lines: Complex128, weights: Float64) -> float:
    """The share of a source's power that its own changes give, on average, to any one other frequency."""
    sums = lines.sum(axis=1)
    power = float(np.sum(np.abs(sums) ** 2)) + 1e-30
    changes = np.diff((sums.conj() @ lines).real / power - weights)
    return max(float(changes @ changes - 1.0 / power) / 2.0, 0.0)


def pulse_evidence(orders: Int64, sums: Complex128, noise: Float64, found: int) -> float:
    """ln LR that these harmonics are a pulse's, and not noise of some levels or other sources' lines.

    Harmonic `found` is surely this source's. A faint pulse may have any of the usual shapes, whose phases are
    known. Any pulse may have powers that scatter about a falling envelope.
    """
    powers = np.abs(sums) ** 2 + 1e-30
    strangers = STRANGERS / (noise + powers) * (orders != found) + 1e-300
    # Axes: interpulse, width, strength, harmonic
    ratios = np.array(list(INTERPULSES))[:, None, None, None]
    parities = ratios ** (orders % 2) / np.maximum(ratios, 1.0)
    falls = np.exp(-(orders - 1.0) / (found * np.geomspace(0.15, 40.0, 10)[:, None, None]))
    means = noise + parities * falls * (powers.max() * np.geomspace(0.05, 20.0, 12)[:, None])
    likelihoods = np.log(np.exp(-powers / means) / means + strangers).sum(axis=3)
    terms = (likelihoods + np.log(list(INTERPULSES.values()))[:, None, None]).ravel()
    terms += math.log((1.0 - SHAPED) / likelihoods[0].size)
    gaussian = -powers / noise - np.log(noise)
    unpulsed = np.logaddexp(gaussian, np.log(strangers)) * (orders != found)
    low = (orders == np.arange(1, orders.size + 1)) & (orders <= MAX_HARMONICS)
    if np.sum(powers - 1.0) < OWN_SHAPE and found <= np.count_nonzero(low):
        rest = gaussian[low].sum() + unpulsed[~low].sum() + math.log(SHAPED)
        terms = np.append(terms, pulses.log_ratios(sums[low] / np.sqrt(noise[low])) + rest)
    return float(np.logaddexp.reduce(terms) - unpulsed.sum())
