"""What a fold of the samples says of a candidate that was found in the spectrum."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bool, Complex128, Float64
from ..candidates import BinnedFold, Candidate, with_flags
from ..coherent.demodulation import Demodulator
from ..coherent.families import Polynomial
from ..followup.significance import log_tail
from ..gate.windows import Window
from ..prior import MIN_TURNS
from ..samples.binning import PhaseBins, fold_samples
from ..spectrum import SAMPLE_BLOCKS, Samples, Spectrum, noise_power
from .harmonics import LEAKAGE, alike_pulses, harmonic_powers

#: Turns in the fold, which thus holds those at a half and at a third of the frequency
TURNS = 6

#: It is tried at multiples up to this. In a spectrum, other sources' lines can pass for lower harmonics.
MOST_MULTIPLE = 8

#: Bins in a turn: for most pulses, and for those whose sum has more than so many harmonics
BINS, FINE_BINS, MANY_HARMONICS = 64, 128, 12

#: Cells of the fold that is kept, which is 3 kB in a table
KEPT_CELLS = 2048

#: -ln of the chance at which the turns are believed to differ, and under which harmonics are taken for noise
TURNS_DIFFER, ONLY_NOISE = 12.0, 3.0

#: No one line counts for more power than this there, since it may be another source
MOST_POWER = 8.0

#: Giant pulses give a source of this power lines at every frequency, with up to this share of its own power
UNEVEN_POWER, SELF_NOISE = 400.0, 0.08

#: Lines are more than that if, over so many parts of the time, they agree with themselves to this sigma
PARTS, RECURRING_SIGMA = 16, 3.0

#: Power that is spread over so many lines is that of pulses, and not of a hum
PULSE_LINES = 3.0

#: A spin and a phase line up two impulses, and a search of many periods about three more
CHANCE_IMPULSES = 5

#: A candidate is made of impulses if it keeps less than this share of its S/N without them, and less than the
#: second figure, so that a pulsar with a giant pulse is not
KEPT_SHARE, KEPT_SNR = 0.4, 7.0


@dataclass(frozen=True)
class Inspection:
    """The verdict of a fold."""

    binned: BinnedFold | None = None
    factor: float = 1.0  #: The frequency at which the pulse repeats, over the candidate's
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
    slow = fold_samples(samples, lambda times: candidate.ephemeris.phase(times) / TURNS, TURNS * bins)
    fold, turns = slow.repeated(TURNS), candidate.freq * spectrum.duration
    amplitudes = slow.harmonics()
    frequencies = np.arange(1.0, amplitudes.size + 1.0) * turns / TURNS
    noise = noise_power(spectrum, samples, frequencies)
    powers = np.abs(amplitudes) ** 2 / noise
    summed = slice(TURNS - 1, TURNS * numharm, TURNS)
    expected = np.sum(np.abs(candidate.fold.amplitudes[:, :numharm].sum(axis=0)) ** 2)
    return Inspection(
        binned=_small_copy(fold, turns),
        # Above the Nyquist frequency, the aliases of true harmonics can fall anywhere
        factor=_repeating_factor(slow, noise[frequencies < spectrum.amplitudes.size], turns),
        is_impulsive=_is_impulsive(fold, (amplitudes / noise)[summed], turns, candidate.snr),
        seen=float(powers[summed].sum() / (expected + 1e-30)),
        strengths=np.abs(amplitudes[summed]) ** 2 / _exposure(samples),
    )


def seen_of_tone(spectrum: Spectrum, window: Window) -> float:
    """As `Inspection.seen`, for a window of one segment that has not been fitted."""
    samples, frequency, orders = spectrum.samples, window.track[0], np.arange(1, window.gate.numharm + 1)
    if samples is None:
        return 1.0
    fold = fold_samples(samples, lambda times: frequency / spectrum.duration * times, BINS)
    powers = np.abs(fold.harmonics()[: orders.size]) ** 2 / noise_power(spectrum, samples, frequency * orders)
    expected = harmonic_powers(Demodulator(spectrum, Polynomial(window.track)), orders.size)
    return float(powers[: expected.size].sum() / (expected.sum() + 1e-30))


def snr_against(spectrum: Spectrum, candidate: Candidate, inspection: Inspection) -> float:
    """The S/N of a source that has been subtracted, against the noise that it has left.

    In the spectrum that found it, its harmonics, their skirts and its changing pulses all passed for noise.
    """
    samples, strengths = spectrum.samples, inspection.strengths
    if samples is None or strengths is None:
        return candidate.snr
    frequencies = np.arange(1.0, strengths.size + 1.0) * candidate.freq * spectrum.duration
    powers = strengths * _exposure(samples) / noise_power(spectrum, samples, frequencies)
    return math.sqrt(2.0 * max(powers.sum() - powers.size, 0.0))


def _exposure(samples: Samples) -> float:
    """What the power of noise in the samples' transform is proportional to."""
    return max(int(np.count_nonzero(samples.values)), 1) * samples.scale**2


def _repeating_factor(slow: PhaseBins, noise: Float64, turns: float) -> float:
    """1/3, 1/2 or a whole number, from the fold of TURNS turns and the power of the noise at its harmonics.

    The spectrum has been asked already, but only about a few lines. A narrow pulse shows in dozens.
    """
    orders = np.arange(1, noise.size + 1)
    parts = np.fft.rfft(slow.merged(PARTS, slow.sums.shape[1]).sums)[:, orders] / np.sqrt(noise)
    powers = np.abs(parts.sum(axis=0)) ** 2

    def is_self_noise(lines: Bool, pulses: int) -> bool:
        """Whether some lines are faint beside the rest, and owe their power to uneven pulses."""
        if np.sum(powers[lines] - 1.0) > SELF_NOISE * np.sum(powers[own] - 1.0):
            return False
        is_pulse = bool(powers[own].sum() ** 2 > PULSE_LINES * np.sum(powers[own] ** 2))
        # No star has three pulses evenly spaced and alike. Two are rare, and too few turns cannot show them.
        if turns < PARTS * TURNS or (pulses > 2 and is_pulse):
            return is_pulse
        # Products of different parts of the time have no mean unless the lines go on
        products = (parts[:, lines] @ parts[:, lines].conj().T).real[np.triu_indices(PARTS, 1)]
        return bool(products.sum() < RECURRING_SIGMA * np.linalg.norm(products))

    own = orders % TURNS == 0
    allowance = LEAKAGE * powers[own].sum()
    for divisor in (2, 3):
        new = (orders % (TURNS // divisor) == 0) & ~own
        differ = _surprise(np.minimum(powers[new] / (1.0 + allowance), MOST_POWER)) > TURNS_DIFFER
        differ = differ and alike_pulses(powers[new | own]) != divisor
        if turns / divisor >= MIN_TURNS and differ and not is_self_noise(new, divisor):
            return 1.0 / divisor
    for multiple in range(MOST_MULTIPLE, 1, -1):
        kept = orders % (TURNS * multiple) == 0
        rest, is_bright = own & ~kept, powers[kept].sum() - np.count_nonzero(kept) > UNEVEN_POWER
        is_noise = _surprise(powers[rest]) < ONLY_NOISE or (is_bright and is_self_noise(rest, multiple))
        if is_noise and _surprise(powers[kept]) > 2.0 * TURNS_DIFFER:
            return float(multiple)
    return 1.0


def _surprise(powers: Float64) -> float:
    """-ln of the chance of the best sum of the first 1, 2, 4 ... powers."""
    counts = {min(1 << power, powers.size) for power in range(powers.size.bit_length() + 1)}
    return max(-log_tail(powers[:count].sum(), count) for count in counts)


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
