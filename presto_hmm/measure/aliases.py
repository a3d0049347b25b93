"""Other spin frequencies that fit a source's samples about as well."""

from dataclasses import replace

import numpy as np

from ..arrays import Float64
from ..candidates import Candidate
from ..coherent.demodulation import Demodulator
from ..coherent.families import Solution
from ..spectrum import WEIGHT_BLOCKS, Spectrum

#: A rival has at most this much less power, which is odds of 100 to 1, and this fraction less again, which a
#: source's own changes of flux and of pulse can make up
RIVAL_POWER, RIVAL_FRACTION = 4.6, 0.03

#: Gaps make aliases only where the transform of the weights keeps this share of its peak power
LEAST_SIDELOBE = 0.5

#: Trial frequencies to a bin, for each harmonic, and the most harmonics that are summed
STEPS, MOST_HARMONICS = 8, 8

#: The most that are listed, best first
MOST_ALIASES = 8

#: A spin f above the Nyquist frequency looks exactly like its alias at g, but f / g times fainter, since a
#: sample is a mean over its time. It is listed up to this ratio.
MOST_DIMMING = 3.0


def recounted(spectrum: Spectrum, solution: Solution, numharm: int) -> Solution:
    """The model, moved to whichever count of turns across gaps and eclipses has the most power."""
    if solution.values.size > 1 and not _has_long_gaps(spectrum):
        return solution
    offsets, gains = _peaks(Demodulator(spectrum, solution.phase), numharm)
    if not offsets.size or gains[0] <= 0.0:
        return solution
    return replace(solution, values=np.append(solution.values[0] + offsets[0], solution.values[1:]))


def gap_aliases(signal: Demodulator, numharm: int, freq: float) -> tuple[float, ...]:
    """The aliases that gaps give a source of this spin frequency, in Hz."""
    if not _has_long_gaps(signal.spectrum):
        return ()
    return tuple((freq + _peaks(signal, numharm)[0][:MOST_ALIASES] / signal.spectrum.duration).tolist())


def _has_long_gaps(spectrum: Spectrum) -> bool:
    """Whether a third of the time is empty, without which no sidelobe comes near the peak."""
    return spectrum.sparseness > 1.5


def _peaks(signal: Demodulator, numharm: int) -> tuple[Float64, Float64]:
    """How far each rival peak is from a source's own, in bins, and how much more power it has. Best first."""
    window = np.abs(np.fft.rfft(signal.spectrum.weights, STEPS * WEIGHT_BLOCKS)) ** 2
    reach = min(int(np.flatnonzero(window > LEAST_SIDELOBE)[-1] / STEPS) + 3, int(signal.low / 2))
    orders = [order for order in range(1, min(numharm, MOST_HARMONICS) + 1) if signal.reaches(order)] or [1]
    steps = STEPS * len(orders)
    powers = np.sum([signal.powers_around(order, max(reach, 0), steps) for order in orders], axis=0)
    peaks = np.flatnonzero((powers[1:-1] > powers[:-2]) & (powers[1:-1] >= powers[2:])) + 1
    if not peaks.size:
        return np.empty(0), np.empty(0)
    own = peaks[np.argmin(np.abs(peaks - reach * steps))]
    rivals = peaks[(peaks != own) & (powers[peaks] > (1.0 - RIVAL_FRACTION) * powers[own] - RIVAL_POWER)]
    rivals = rivals[np.argsort(-powers[rivals])]
    return rivals / steps - reach, powers[rivals] - powers[own]


def with_mirror_image(candidate: Candidate, dt: float, highest: float) -> Candidate:
    """Add the spin above the Nyquist frequency that would look the same, if it is up to `highest` Hz."""
    mirrored = 1.0 / dt - candidate.freq
    if candidate.freq < mirrored <= min(highest, MOST_DIMMING * candidate.freq):
        return replace(candidate, aliases=(*candidate.aliases, mirrored))
    return candidate
