"""Taking found sources out of the spectrum, and knowing which windows that may have changed."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Complex128, Float64
from ..coherent.demodulation import Demodulator
from ..coherent.families import Solution
from ..followup.tracking import rescore
from ..gate.windows import Window
from ..options import MAX_HARMONICS
from ..runtime.jit import kernel
from ..spectrum import Spectrum

#: A high harmonic is taken out if its power passes the first figure, or the second when summed over so many
#: parts of the time, since the model is least sure of its phase. Noise passes each once in 400 to 2000 times.
WHOLE_POWER, PARTED_POWER, PARTS = 6.0, 14.0, 4

#: Harmonics are sought beyond the last one with this power: by this factor and so many more, to cross the
#: nulls in the spectrum of a pulse with two peaks
SEEN_POWER, NULL_GROWTH, NULL_WIDTH = 8.0, 1.5, 3

#: A line is another source's if it exceeds so many times the strongest of the last few, by this much power
STRANGER_RATIO, RECENT_LINES, STRANGER_POWER = 5.0, 8, 30.0

#: A line's sidelobes matter down to this power in one segment
FAINTEST_SIDELOBE = 0.4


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
        signal = Demodulator(self.spectrum, solution)
        rng = np.random.default_rng(round(abs(signal.mean)))
        lines: list[tuple[float, float, float]] = []
        order, last_seen = 1, numharm
        while order == 1 or (signal.reaches(order) and order <= NULL_WIDTH + int(NULL_GROWTH * last_seen)):
            if order <= numharm or _shows(signal.amplitudes(order)):
                lately = max((power for _, _, power in lines[-RECENT_LINES:]), default=0.0)
                most = math.inf if order <= numharm else STRANGER_POWER + STRANGER_RATIO * lately
                power, half = signal.remove(order, most, rng)
                lines.append((order * signal.low - half, order * signal.high + half, max(power, 0.0)))
                last_seen = max(last_seen, order if power > SEEN_POWER else 0)
            order += 1
            if order > MAX_HARMONICS and sum(power for _, _, power in lines) > enough:
                break
        self.lines = np.vstack([self.lines, lines])
        return sum(power for _, _, power in lines), last_seen

    def clear(self, solution: Solution, harmonics: int, most: float) -> None:
        """Take out what is left at a subtracted source's harmonics, unless that is more than `most` power."""
        signal = Demodulator(self.spectrum, solution)
        rng = np.random.default_rng(round(abs(signal.mean)))
        for order in filter(signal.reaches, range(1, harmonics + 1)):
            power, half = signal.remove(order, most, rng)
            line = order * signal.low - half, order * signal.high + half, max(power, 0.0)
            self.lines = np.vstack([self.lines, line])

    def condemn(self, solution: Solution, harmonics: int) -> None:
        """Count so many harmonics as removed, though they are left in a spectrum that is to be replaced."""
        signal, orders = Demodulator(self.spectrum, solution), np.arange(1.0, harmonics + 1.0)
        self.lines = np.vstack([self.lines, np.outer(orders, [signal.low, signal.high, 0.0])])

    def current(self, window: Window) -> Window:
        """The window, whose ratio is known to hold in the spectrum as it is now."""
        return replace(window, lines_removed=len(self.lines))

    def rescored(self, window: Window) -> Window:
        """The window, with its ratio measured again."""
        return replace(self.current(window), log_ratio=rescore(self.spectrum, window))

    def overlaps(self, window: Window) -> bool:
        """Whether a harmonic of the window lies on a removed line, or on its sidelobes."""
        return _touches(self.lines, window.track, window.gate.nseg, window.gate.numharm)

    def is_stale(self, window: Window) -> bool:
        """Whether it does so on one that was removed after the window was scored."""
        return _touches(
            self.lines[window.lines_removed :], window.track, window.gate.nseg, window.gate.numharm
        )


def _shows(amplitudes: Complex128) -> bool:
    parts = amplitudes.reshape(PARTS, -1).sum(axis=1)
    return bool(abs(parts.sum()) ** 2 > WHOLE_POWER or PARTS * np.sum(np.abs(parts) ** 2) > PARTED_POWER)


@kernel
def _touches(lines: Float64, track: Float64, nseg: int, numharm: int) -> bool:
    lowest = highest = track[0]
    for frequency in track:
        lowest, highest = min(lowest, frequency), max(highest, frequency)
    for line in range(lines.shape[0]):
        low, high, power = lines[line, 0], lines[line, 1], lines[line, 2]
        # k bins of a segment away, a line leaks power / (nseg pi^2 k^2)
        reach = nseg + math.sqrt(power * nseg / FAINTEST_SIDELOBE) / math.pi
        first = max(math.ceil((low - reach) / max(highest, 1.0)), 1)
        if first <= numharm and first * lowest <= high + reach:
            return True
    return False
