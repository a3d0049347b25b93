"""Candidates that a brighter source's pulses make.

Its aliased harmonics, the sidebands of its subpulses and nulls, and the lines that barycentring gives it
have one thing in common: they are there only during its pulse. Another pulsar is as strong in between.
"""

import math

import numpy as np
from scipy.special import chdtrc

from ..arrays import Float64
from ..candidates import Candidate
from ..coherent.demodulation import Demodulator
from ..samples.binning import fold_against
from ..spectrum import MIN_FILL, Spectrum, noise_power

#: Bins of the brighter source's phase, and the coarser numbers of them that are tried too
ROWS, GROUPS = 256, (8, 32, 128)

#: Bins of the candidate's own phase to each of its harmonics
COLUMNS_PER_HARMONIC = 6

#: The candidate's strength must vary with the other's phase beyond this chance, and by this much in variance
#: over its mean squared. The offshoots of a sinusoid, which vary least, give 1/2.
CHANCE, LEAST_VARIANCE = 3e-4, 0.25

#: A pulsar's own pulses may vary this much, which shows if few of them fall in each bin
PULSE_VARIANCE = 2.0

#: An offshoot has at most this fraction of its source's S/N. Its twin on the other side takes as much again.
STRONGEST_OFFSHOOT = 0.7


def has_siblings(spectrum: Spectrum, candidate: Candidate, parent: Candidate, removed: Float64) -> bool:
    """Whether the spectrum leaves room for a candidate to be an offshoot, which spares most folds.

    What comes and goes with a pulse has lines that are the pulse's frequency apart, and a twin on the other
    side of the nearest harmonic. Any may be among the `removed` lines, whose rows begin with their two ends.
    """
    assert candidate.fold is not None
    powers = np.abs(candidate.fold.amplitudes[:, : candidate.numharm].sum(axis=0)) ** 2
    line, total = int(powers.argmax()) + 1, 0.0

    def sibling(step: int) -> Demodulator:
        sign = math.copysign(1.0, line * candidate.freq + step * parent.freq)
        own, other = candidate.ephemeris.phase, parent.ephemeris.phase
        return Demodulator.in_seconds(spectrum, lambda t: sign * (line * own(t) + step * other(t)))

    steps = {-2, -1, 1, 2, -2 * round(line * candidate.freq / parent.freq)} - {0}
    for signal in map(sibling, steps):
        if np.any((removed[:, 0] < signal.high + 1.0) & (removed[:, 1] > signal.low - 1.0)):
            return True
        total += signal.powers(1)[0] - 1.0
    return total > 0.5 * LEAST_VARIANCE * powers.max()


def is_offshoot(spectrum: Spectrum, candidate: Candidate, parent: Candidate, chance: float = CHANCE) -> bool:
    """Whether a candidate, which must still be in the samples, comes and goes with the parent's pulse."""
    samples, numharm = spectrum.samples, candidate.numharm
    if samples is None or candidate.snr > STRONGEST_OFFSHOOT * parent.snr:
        return False
    columns = COLUMNS_PER_HARMONIC * max(numharm, 2)
    sums, counts, squares = fold_against(
        samples, parent.ephemeris.phase, candidate.ephemeris.phase, (ROWS, columns)
    )
    # Each row's own mean is the parent's profile, and its own variance that of the parent's pulses
    inside = np.maximum(counts.sum(axis=1), 1.0)
    means = sums.sum(axis=1) / inside
    sums, variances = sums - means[:, None] * counts, squares.sum(axis=1) / inside - means**2

    # Harmonic h of the candidate and m of the parent is the line at h f + m F
    lines = np.add.outer(
        np.fft.fftfreq(ROWS, 1 / ROWS) * parent.freq, np.arange(columns // 2 + 1) * candidate.freq
    )
    redness = np.maximum(
        noise_power(spectrum, samples, lines * spectrum.duration) / (inside @ variances), 1.0
    )
    own = np.fft.rfft(sums.sum(axis=0))
    own[0] = own[numharm + 1 :] = 0.0
    profile, template = np.fft.irfft([own * columns / counts.sum(), own / redness[0]], columns)
    rest = np.fft.irfft2(np.fft.rfft2(sums - counts * profile) / np.sqrt(redness), sums.shape)

    # If the candidate is steady, the rest holds nothing of its shape in any row
    outputs, energies = rest @ template, variances * (counts @ template**2)
    steady = counts @ (profile * template)
    for groups in GROUPS:
        output, energy, expected = (
            part.reshape(groups, -1).sum(axis=1) for part in (outputs, energies, steady)
        )
        filled = energy > MIN_FILL * np.median(energy)
        chi2, freedom = np.sum(output[filled] ** 2 / energy[filled]), np.count_nonzero(filled)
        strength = np.sum(expected[filled] ** 2 / energy[filled])
        least = LEAST_VARIANCE + PULSE_VARIANCE * groups / (candidate.freq * spectrum.duration)
        if freedom and chdtrc(freedom, chi2) < chance and chi2 - freedom > least * strength:
            return True
    return False
