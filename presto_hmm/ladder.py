"""Which segment lengths and harmonic sums a search needs, and where in the band.

Frequencies here are in bins of the whole observation: r = f T.
"""

import math
from dataclasses import dataclass

import numpy as np

from .arrays import Float64
from .constants import SPEED_OF_LIGHT
from .errors import InputError
from .options import SearchOptions
from .spectrum import WEIGHT_BLOCKS, Spectrum

#: A segment holds at least this many pulses
MIN_TURNS = 3.0

#: A segment with less than this fraction of an even share of the data is empty. What little noise it
#: should have is outweighed by what leaks in from its neighbours.
MIN_FILL = 0.1

#: A rung serves until its top harmonic drifts this many bins in a segment. The sum has then lost a tenth.
MAX_DRIFT = 2.0

#: Highest spin frequency, Hz, at which a segmented rung sums 8 and 16 harmonics. That many are needed for
#: pulses under about 0.04 and 0.02 turns, which is 0.4 ms and 0.8 ms here; fewer find wider ones.
MANY_HARMONICS_BELOW = {8: 100.0, 16: 25.0}


@dataclass(frozen=True)
class Gate:
    """One pass of the HMM: a rung of the ladder and a harmonic sum, over a band of spin frequencies.

    Its states, the cells, are half a bin of one segment apart at the top harmonic.
    """

    nseg: int
    numharm: int
    low: float  #: Bins
    high: float  #: Bins

    @property
    def cell(self) -> float:
        """The spacing of the states in spin frequency, bins."""
        return self.nseg / (2.0 * self.numharm)


@dataclass(frozen=True)
class Space:
    """The signals that a search looks for."""

    low: float  #: Lowest spin frequency, bins
    high: float  #: Highest spin frequency, bins
    top: int  #: End of the spectrum, bins
    numharm: int
    max_drift: float  #: Highest |fdot| T / f
    min_phase: float  #: Least orbital phase that the observation covers, radians
    max_phase: float  #: The most

    def harmonics_at(self, frequency: float, wanted: int) -> int:
        """How many of the wanted harmonics of a spin frequency can be summed."""
        return max(1, min(wanted, self.numharm, int(self.top / max(frequency, 1.0))))


def search_space(spectrum: Spectrum, options: SearchOptions) -> Space:
    """The options in the data's own units, cut to what the data allow."""
    duration, top = spectrum.duration, spectrum.amplitudes.size
    low = max(options.lowest_frequency * duration, MIN_TURNS * (options.nseg or 1))
    high = min(options.fhi * duration, top - 2.0)
    if options.nseg and options.nseg > (most := min(int((top - 3) / MIN_TURNS), WEIGHT_BLOCKS)):
        raise InputError(f"-nseg {options.nseg} is too many for these data: the most is {most}")
    if high <= low:
        raise InputError(
            f"nothing to search from {options.lowest_frequency:g} to {options.fhi:g} Hz: these data allow "
            f"{MIN_TURNS * (options.nseg or 1) / duration:.4g} to {top / duration:.4g} Hz"
        )
    return Space(
        low=low,
        high=high,
        top=top,
        numharm=options.numharm,
        max_drift=options.amax * duration / SPEED_OF_LIGHT,
        min_phase=2.0 * math.pi * duration / (options.pbmax or math.inf),
        max_phase=2.0 * math.pi * duration / options.pbmin,
    )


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
                high = min(high, 2.0 * space.high / numharm if numharm == 4 else high)
                high = min(high, MANY_HARMONICS_BELOW.get(numharm, math.inf) * duration)
            if segments > 1 and not nseg:
                drift_above = max(numharm, 2) * space.max_drift / (segments / 2) ** 2
                low = max(low, MAX_DRIFT / drift_above if drift_above else math.inf)
            if high > low:
                gates.append(Gate(segments, numharm, low, high))
    return gates


def follow_ups(gate: Gate) -> int:
    """How many of a gate's windows are followed up.

    The rungs of 16 and 32 segments get most: coarser ones are nearly coherent by themselves, and each finer
    one costs two to four times as much a window. The count grows more slowly than the band, so a smaller
    search goes deeper. For 10^7 bins, the follow-up takes about 60% of the search's time.
    """
    rung = min(gate.nseg / 16.0, 1.0) ** 0.5 * min(32.0 / gate.nseg, 1.0) ** 1.3
    rung *= min(128.0 / gate.nseg, 1.0) ** 0.5
    harmonics = {1: 1.0, 2: 1.0, 4: 0.8}.get(gate.numharm, 0.3)
    return math.ceil(450.0 * rung * harmonics * ((gate.high - gate.low) / 1e7) ** 0.6)


def faint_signal(nseg: int, numharm: int, harmonics: int | None = None) -> Float64:
    """The power of each harmonic, over the whole observation, of the faintest signal a gate can pass.

    The total is what reached the best hundred windows of 10^7 bins in simulations. The shape is that of a
    Gaussian pulse for which `numharm` is the best sum.
    """
    order = np.arange(1, (harmonics or numharm) + 1)
    shape = np.exp(-0.85 * (order / numharm) ** 2)
    return (15.0 + 5.5 * math.sqrt(nseg)) * (numharm / 2) ** 0.3 * shape / shape[:numharm].sum()


def segment_weights(spectrum: Spectrum, nseg: int) -> Float64:
    """The share of the data in each of nseg equal segments. It is zero in those that are nearly empty."""
    if WEIGHT_BLOCKS % nseg == 0:
        weights = spectrum.weights.reshape(nseg, -1).sum(axis=1)
    else:
        total = np.concatenate(([0.0], np.cumsum(spectrum.weights)))
        weights = np.diff(
            np.interp(np.linspace(0, WEIGHT_BLOCKS, nseg + 1), np.arange(WEIGHT_BLOCKS + 1), total)
        )
    weights[weights < MIN_FILL / nseg] = 0.0
    return weights / weights.sum()


def inverse(weights: Float64) -> Float64:
    """What brings each segment's power to a mean of 1 in noise, or to 0 if it is empty."""
    return np.divide(1.0, weights, out=np.zeros_like(weights), where=weights > 0.0)
