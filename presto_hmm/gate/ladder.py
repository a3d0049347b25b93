"""Which segment lengths and harmonic sums a search needs, and where in the band.

Frequencies here are in bins of the whole observation: r = f T.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Float64
from ..prior import MIN_TURNS, Space
from ..spectrum import WEIGHT_BLOCKS

#: A rung serves until its top harmonic drifts this many bins in a segment. The sum has then lost a tenth.
MAX_DRIFT = 2.0

#: Highest spin frequency, Hz, at which a segmented rung sums 4, 8 and 16 harmonics. That many are needed for
#: pulses under about 0.09, 0.04 and 0.02 turns, which is 0.15, 0.4 and 0.8 ms here; fewer find wider ones.
MANY_HARMONICS_BELOW = {4: 600.0, 8: 100.0, 16: 25.0}

#: Spare windows. A faint source empties a few of each gate's, and for a bright one the gates run again.
SPARE_FACTOR, SPARE_WINDOWS = 1.3, 16

#: A track costs the square of its segments, so the spares have at most so many in all
SPARE_SEGMENTS = 2048


@dataclass(frozen=True)
class Gate:
    """One pass of the HMM: a rung of the ladder and a harmonic sum, over a band of spin frequencies.

    Its states, the cells, are half a bin of one segment apart at the top harmonic.
    """

    nseg: int
    numharm: int
    low: float  #: Bins
    high: float  #: Bins
    share: int = field(default=0, compare=False)  #: Windows that are followed up
    glimpses: int = field(default=0, compare=False)  #: Followed up from all the gates that look for them
    #: For each part of the band, its upper end and a factor, up to 1, on the ratio that ranks its windows
    priors: tuple[tuple[float, float], ...] = field(default=(), compare=False, repr=False)

    @property
    def cell(self) -> float:
        """The spacing of the states in spin frequency, bins."""
        return self.nseg / (2.0 * self.numharm)

    @property
    def signal(self) -> Float64:
        """The power that the HMM expects in each harmonic."""
        return faint_signal(self.nseg, self.numharm)


def plan_gates(space: Space, duration: float, nseg: int | None = None) -> list[Gate]:
    """Every gate of the search: rungs a factor of 2 apart, or the one rung asked for."""
    sums = [count for count in (1, 2, 4, 8, 16) if count <= space.numharm]
    gates = []
    for segments in [nseg] if nseg else [1 << power for power in range(WEIGHT_BLOCKS.bit_length())]:
        for numharm in sums:
            low = max(space.low, MIN_TURNS * segments)
            high = min(space.high, (space.top - 2.0) / numharm)
            if numharm == 1 and len(sums) > 1:
                low = max(low, (space.top - 2.0) / 2.0)  # Below this, two harmonics find a sinusoid as well
            if segments > 1:
                high = min(high, MANY_HARMONICS_BELOW.get(numharm, math.inf) * duration)
            if segments > 1 and not nseg:
                drift_above = max(numharm, 2) * space.max_drift / (segments / 2) ** 2
                low = max(low, MAX_DRIFT / drift_above if drift_above else math.inf)
            if high > low:
                gates.append(Gate(segments, numharm, low, high))
    return gates


def windows_kept(gate: Gate) -> int:
    """How many windows a gate keeps: its share, and spares for those that found sources will empty."""
    return int(SPARE_FACTOR * gate.share) + min(SPARE_WINDOWS, max(SPARE_SEGMENTS // gate.nseg, 4))


def faint_signal(nseg: int, numharm: int, harmonics: int | None = None) -> Float64:
    """The power of each harmonic, over the whole observation, of the faintest signal a gate can pass.

    The total is what reached the best hundred windows of 10^7 bins in simulations. The shape is that of a
    Gaussian pulse for which `numharm` is the best sum.
    """
    order = np.arange(1, (harmonics or numharm) + 1)
    shape = np.exp(-0.85 * (order / numharm) ** 2)
    return (15.0 + 5.5 * math.sqrt(nseg)) * (numharm / 2) ** 0.3 * shape / shape[:numharm].sum()
