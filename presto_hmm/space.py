"""The signals that a search looks for, in the data's own units.

Frequencies here are in bins of the whole observation: r = f T.
"""

import math
from dataclasses import dataclass

from .constants import SPEED_OF_LIGHT
from .errors import InputError
from .options import SearchOptions
from .spectrum import WEIGHT_BLOCKS, Spectrum

#: A segment holds at least this many pulses
MIN_TURNS = 3.0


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
