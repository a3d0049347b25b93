"""Taking found sources out of the spectrum, and knowing which windows that may have changed."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Float64
from ..coherent.demodulation import Demodulator
from ..coherent.families import Solution
from ..gate.windows import Window
from ..runtime.jit import kernel
from ..spectrum import Spectrum
from .tracking import rescore


@dataclass
class Residual:
    """A spectrum, and the lines that have been taken out of it so far. Nothing else changes it."""

    spectrum: Spectrum
    #: (lines, 3) Lowest bin, highest bin and power
    lines: Float64 = field(default_factory=lambda: np.empty((0, 3)))

    def remove(self, solution: Solution, numharm: int) -> None:
        """Take out a source's first harmonics, and the higher ones for as long as they show."""
        signal = Demodulator(self.spectrum, solution)
        rng = np.random.default_rng(round(abs(signal.mean)))
        lines: list[tuple[float, float, float]] = []
        order, last_seen = 1, numharm
        while order == 1 or (signal.reaches(order) and order <= last_seen + 3 + last_seen // 2):
            # The model is least sure of a high harmonic's phase, so its power is also sought in four parts
            parts = signal.amplitudes(order).reshape(4, -1).sum(axis=1)
            if order <= numharm or abs(parts.sum()) ** 2 > 6.0 or 4.0 * np.sum(np.abs(parts) ** 2) > 14.0:
                most = math.inf if order <= numharm else 30.0 + 5.0 * max(power for _, _, power in lines[-8:])
                power, half = signal.remove(order, most, rng)
                lines.append((order * signal.low - half, order * signal.high + half, max(power, 0.0)))
                last_seen = max(last_seen, order if power > 8.0 else 0)
            order += 1
        self.lines = np.vstack([self.lines, lines])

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


@kernel
def _touches(lines: Float64, track: Float64, nseg: int, numharm: int) -> bool:
    lowest = highest = track[0]
    for frequency in track:
        lowest, highest = min(lowest, frequency), max(highest, frequency)
    for line in range(lines.shape[0]):
        low, high, power = lines[line, 0], lines[line, 1], lines[line, 2]
        # k bins of a segment away, a line leaks power / (nseg pi^2 k^2), which is under 0.4 past this
        reach = nseg + math.sqrt(power * nseg / 4.0)
        first = max(math.ceil((low - reach) / max(highest, 1.0)), 1)
        if first <= numharm and first * lowest <= high + reach:
            return True
    return False
