"""Taking found sources out of the spectrum, and knowing which windows that may have changed."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.fft

from ..arrays import Complex128, Float64
from ..coherent.demodulation import Demodulator
from ..coherent.families import Solution
from ..followup.tracking import rescore
from ..gate.windows import Window
from ..options import MAX_HARMONICS
from ..runtime.jit import kernel
from ..spectrum import Spectrum, segment_weights

#: A high harmonic is taken out if its power passes the first figure, or the second when summed over so many
#: parts of the time, since the model is least sure of its phase. Noise passes each about once in 1000 times.
WHOLE_POWER, PARTED_POWER, PARTS = 7.0, 14.0, 4

#: Harmonics are sought beyond the last one that passes the first: by this factor and so many more, to cross
#: the nulls in the spectrum of a pulse with two peaks
NULL_GROWTH, NULL_WIDTH = 1.5, 3

#: A line is another source's if it exceeds so many times the strongest of the last few, by this much power
STRANGER_RATIO, RECENT_LINES, STRANGER_POWER = 5.0, 8, 30.0

#: A line's sidelobes matter down to this power in one segment
FAINTEST_SIDELOBE = 0.4

#: A source's own band reaches as far as its mean power stays above this, in units of the noise
NOTCH_LEVEL = 1.8


@dataclass
class Residual:
    """A spectrum, and the lines that have been taken out of it so far. Nothing else changes it."""

    spectrum: Spectrum
    #: (lines, 3) Lowest bin, highest bin and power
    lines: Float64 = field(default_factory=lambda: np.empty((0, 3)))

    def remove(self, solution: Solution, numharm: int, enough: float = math.inf) -> tuple[float, int]:
        """Take out a source's first harmonics, and the higher ones for as long as they show.

        Returns their power in all, and the last of them that showed. Past `enough` power it stops early.
        """
        signal = Demodulator(self.spectrum, solution.phase)
        rng = np.random.default_rng(round(abs(signal.mean)))
        lines: list[tuple[float, float, float]] = []
        order, last_seen = 1, numharm
        while order == 1 or (signal.reaches(order) and order <= NULL_WIDTH + int(NULL_GROWTH * last_seen)):
            if order <= numharm or _shows(signal.amplitudes(order)):
                lately = max((power for _, _, power in lines[-RECENT_LINES:]), default=0.0)
                most = math.inf if order <= numharm else STRANGER_POWER + STRANGER_RATIO * lately
                power, half = _replace_by_noise(signal, order, most, rng)
                lines.append((order * signal.low - half, order * signal.high + half, max(power, 0.0)))
                last_seen = max(last_seen, order if power > WHOLE_POWER else 0)
            order += 1
            if order > MAX_HARMONICS and sum(power for _, _, power in lines) > enough:
                break
        self.lines = np.vstack([self.lines, lines])
        return sum(power for _, _, power in lines), last_seen

    def clear(self, solution: Solution, harmonics: int, most: float) -> None:
        """Take out what is left at a subtracted source's harmonics, unless that is more than `most` power."""
        signal = Demodulator(self.spectrum, solution.phase)
        rng = np.random.default_rng(round(abs(signal.mean)))
        for order in filter(signal.reaches, range(1, harmonics + 1)):
            power, half = _replace_by_noise(signal, order, most, rng)
            line = order * signal.low - half, order * signal.high + half, max(power, 0.0)
            self.lines = np.vstack([self.lines, line])

    def condemn(self, solution: Solution, harmonics: int) -> None:
        """Count so many harmonics as removed, though they are left in a spectrum that is to be replaced."""
        signal, orders = Demodulator(self.spectrum, solution.phase), np.arange(1.0, harmonics + 1.0)
        self.lines = np.vstack([self.lines, np.outer(orders, [signal.low, signal.high, 0.0])])

    def current(self, window: Window) -> Window:
        """The window, whose ratio is known to hold in the spectrum as it is now."""
        return replace(window, lines_removed=len(self.lines))

    def rescored(self, window: Window) -> Window:
        """The window, with its ratio measured again."""
        return replace(self.current(window), log_ratio=rescore(self.spectrum, window))

    def overlaps(self, window: Window, first: int = 0) -> bool:
        """Whether a harmonic of the window lies on a removed line, from the `first` on, or beside it."""
        gate = window.gate
        return _touches(self.lines[first:], window.track, gate.nseg, gate.numharm, self.spectrum.sparseness)

    def is_stale(self, window: Window) -> bool:
        """Whether it does so on one that was removed after the window was scored."""
        return self.overlaps(window, window.lines_removed)


def _replace_by_noise(
    signal: Demodulator, order: int, most: float, rng: np.random.Generator
) -> tuple[float, int]:
    """Take one harmonic out of its spectrum. Gives its power and the half-width of the notch, in bins.

    A steady source sits in one bin once it is demodulated, so faint sources in its Doppler band are
    left alone. The notch widens for as long as scintillation or a poor model spread the power.
    If that is more than `most`, another source is there, and nothing is done.
    """
    reach, limit = 64, max(4.0, min(signal.mean / 2.0, 1 << 16))
    while True:
        first, carrier, series = signal.series(order, reach)
        weights = segment_weights(signal.spectrum, series.size)
        steady = scipy.fft.fft(series.sum() * weights)  # With the sidelobes that gaps give it
        lines = scipy.fft.fft(series) - steady
        half = _spread(np.abs(lines) ** 2, int(min(reach, limit)))
        if half < reach // 2 or reach >= limit:
            break
        reach *= 4
    notch = np.arange(-half, half + 1)
    power = float(abs(steady[0]) ** 2 + np.sum(np.abs(lines[notch]) ** 2 - 1.0))
    if power > most:
        return 0.0, 0
    noise = scipy.fft.fft(rng.standard_normal(2 * series.size).view(np.complex128) * np.sqrt(weights / 2.0))
    change = -steady
    if half:
        change[notch] += noise[notch] - lines[notch]
    change = scipy.fft.fft(scipy.fft.ifft(change) / carrier)
    low, high = max(first, 0), min(first + series.size, signal.spectrum.amplitudes.size)
    signal.spectrum.amplitudes[low:high] += change[low - first : high - first].astype(np.complex64)
    return power, half


def _spread(powers: Float64, reach: int) -> int:
    """How many bins on each side of bin 0 hold a source's power, up to a reach."""
    offsets = np.arange(1, reach)
    above, below = powers[offsets], powers[-offsets]
    # The power must be unbroken, or else on both sides, so that a neighbour is not taken with it
    unbroken = np.cumsum(np.append(0.0, above + below - 2.0 * NOTCH_LEVEL))
    unbroken[np.maximum.accumulate(np.maximum.accumulate(unbroken) - unbroken) > 10.0] = 0.0
    mirrored = np.cumsum(np.append(0.0, 4.0 * np.minimum(above, below) - 2.0 * NOTCH_LEVEL))
    return max(int(excess.argmax()) if excess.max() > 6.0 else 0 for excess in (unbroken, mirrored))


def _shows(amplitudes: Complex128) -> bool:
    parts = amplitudes.reshape(PARTS, -1).sum(axis=1)
    return bool(abs(parts.sum()) ** 2 > WHOLE_POWER or PARTS * np.sum(np.abs(parts) ** 2) > PARTED_POWER)


@kernel
def _touches(lines: Float64, track: Float64, nseg: int, numharm: int, sparseness: float) -> bool:
    lowest = highest = track[0]
    for frequency in track:
        lowest, highest = min(lowest, frequency), max(highest, frequency)
    for line in range(lines.shape[0]):
        low, high, power = lines[line, 0], lines[line, 1], lines[line, 2]
        # k bins of a segment away, a line leaks power / (nseg pi^2 k^2)
        reach = sparseness * (nseg + math.sqrt(power * nseg / FAINTEST_SIDELOBE) / math.pi)
        first = max(math.ceil((low - reach) / max(highest, 1.0)), 1)
        if first <= numharm and first * lowest <= high + reach:
            return True
    return False
