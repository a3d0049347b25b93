"""What a fold of the samples says of a candidate that was found in the spectrum."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Complex128, Float64
from ..candidates import BinnedFold, Candidate, with_flags
from ..coherent.demodulation import Demodulator
from ..coherent.families import Polynomial
from ..gate.windows import Window
from ..samples.binning import PhaseBins, fold_samples
from ..spectrum import SAMPLE_BLOCKS, Spectrum, noise_power

#: Bins in a turn: for most pulses, and for those whose sum has more than so many harmonics
BINS, FINE_BINS, MANY_HARMONICS = 64, 128, 12

#: Cells of the fold that is kept, which is 3 kB in a table
KEPT_CELLS = 2048

#: A spin and a phase line up two impulses, and a search of many periods about three more
CHANCE_IMPULSES = 5

#: A candidate is made of impulses if it keeps less than this share of its S/N without them, and less than the
#: second figure, so that a pulsar with a giant pulse is not
KEPT_SHARE, KEPT_SNR = 0.4, 7.0


@dataclass(frozen=True)
class Inspection:
    """The verdict of a fold."""

    binned: BinnedFold | None = None
    is_impulsive: bool = False  #: Whether a few moments make the candidate
    seen: float = 1.0  #: The power in the fold, over that in the spectrum
    #: The power of each summed harmonic in the fold, per sample with weight and in the samples' first scale
    strengths: Float64 | None = None

    def applied(self, candidate: Candidate) -> Candidate:
        return with_flags(replace(candidate, binned=self.binned), *["transient"] * self.is_impulsive)


def inspect(spectrum: Spectrum, candidate: Candidate) -> Inspection:
    """Fold the samples of a spectrum with a candidate's ephemeris."""
    samples, numharm = spectrum.samples, candidate.numharm
    if samples is None or candidate.fold is None:
        return Inspection()
    bins = FINE_BINS if numharm > MANY_HARMONICS else BINS
    fold, turns = fold_samples(samples, candidate.ephemeris.phase, bins), candidate.freq * spectrum.duration
    amplitudes = fold.harmonics()[:numharm]
    noise = noise_power(spectrum, samples, np.arange(1.0, amplitudes.size + 1.0) * turns)
    expected = np.sum(np.abs(candidate.fold.amplitudes[:, :numharm].sum(axis=0)) ** 2)
    return Inspection(
        binned=_small_copy(fold, turns),
        is_impulsive=_is_impulsive(fold, amplitudes / noise, turns, candidate.snr),
        seen=float(np.sum(np.abs(amplitudes) ** 2 / noise) / (expected + 1e-30)),
        strengths=np.abs(amplitudes) ** 2 / (max(fold.count, 1) * samples.scale**2),
    )


def seen_of_tone(spectrum: Spectrum, window: Window) -> float:
    """As `Inspection.seen`, for a window of one segment that has not been fitted."""
    samples, frequency, orders = spectrum.samples, window.track[0], np.arange(1, window.gate.numharm + 1)
    if samples is None:
        return 1.0
    fold = fold_samples(samples, lambda times: frequency / spectrum.duration * times, BINS)
    powers = np.abs(fold.harmonics()[: orders.size]) ** 2 / noise_power(spectrum, samples, frequency * orders)
    expected = Demodulator(spectrum, Polynomial(window.track).phase).powers(orders.size)
    return float(powers[: expected.size].sum() / (expected.sum() + 1e-30))


def snr_against(spectrum: Spectrum, candidate: Candidate, inspection: Inspection) -> float:
    """The S/N of a source that has been subtracted, against the noise that it has left.

    In the spectrum that found it, its harmonics, their skirts and its changing pulses all passed for noise.
    """
    samples, strengths = spectrum.samples, inspection.strengths
    if samples is None or strengths is None:
        return candidate.snr
    frequencies = np.arange(1.0, strengths.size + 1.0) * candidate.freq * spectrum.duration
    exposure = np.count_nonzero(samples.values) * samples.scale**2  # The noise's power goes as this
    powers = strengths * exposure / noise_power(spectrum, samples, frequencies)
    return math.sqrt(2.0 * max(powers.sum() - powers.size, 0.0))


def _is_impulsive(fold: PhaseBins, filter_: Complex128, turns: float, snr: float) -> bool:
    """Whether the output of a matched filter, given by its harmonics, comes from a few of the turns."""
    bins = fold.sums.shape[1]
    phases = np.outer(np.arange(1, filter_.size + 1), (np.arange(bins) + 0.5) / bins)
    outputs = fold.sums @ (filter_ @ np.exp(2j * np.pi * phases)).real
    rows = max(min(SAMPLE_BLOCKS, int(turns)), 1)
    starts = np.arange(rows) * SAMPLE_BLOCKS // rows
    outputs, weights = np.add.reduceat(outputs, starts), np.add.reduceat(fold.variances.sum(axis=1), starts)
    few = min(CHANCE_IMPULSES, int(np.count_nonzero(weights)) // 5)
    if not few or outputs.sum() <= 0.0:
        return False
    rest = np.argsort(outputs)[:-few]
    kept = outputs[rest].sum() / outputs.sum() * math.sqrt(weights.sum() / (weights[rest].sum() + 1e-30))
    return bool(kept < KEPT_SHARE and kept * snr < KEPT_SNR)


def _small_copy(fold: PhaseBins, turns: float) -> BinnedFold | None:
    """The fold in KEPT_CELLS cells, or with fewer rows if each would not hold a turn."""
    bins = fold.sums.shape[1]
    small = fold.merged(min(KEPT_CELLS // bins, 1 << max(int(turns).bit_length() - 1, 0)), bins)
    weights = small.variances.sum(axis=1)
    if not weights.any():
        return None
    levels = small.sums.sum(axis=1) / np.maximum(weights, 1e-30)
    sigmas = (small.sums - levels[:, None] * small.variances) / np.sqrt(np.maximum(small.variances, 1e-30))
    return BinnedFold.of(sigmas * (small.variances > 0.0), weights)
