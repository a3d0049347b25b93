"""The signals that a search looks for, in the data's own units.

Frequencies here are in bins of the whole observation: r = f T.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Float64
from .constants import SECONDS_PER_DAY, SPEED_OF_LIGHT
from .errors import InputError
from .options import SearchOptions
from .spectrum import WEIGHT_BLOCKS, Spectrum

#: A segment holds at least this many pulses
MIN_TURNS = 3.0

#: The radians of an orbit over which its phase is still near a quartic
QUARTIC_PHASE = 2.5

#: About the medians, in m/s^2 and s, of the known pulsars with orbits under a day. They only weight the
#: search.
TYPICAL_ACCELERATION, TYPICAL_PERIOD = 4.0, 2e4

#: Spin frequencies in Hz, and the share of pulsars below each. It is a smooth version of those pulsars'
#: spins, with a floor under the slow and the fast ones, of which few or none are known.
SPINS = (
    (0.0, 1.0, 10.0, 60.0, 150.0, 300.0, 600.0, 750.0, 1050.0, 1e9),
    (0.0, 0.01, 0.05, 0.17, 0.25, 0.5, 0.9, 0.96, 1.0, 1e4),
)

#: Shares of three kinds of pulsar. Most are like the known binaries. Relativistic ones, like the double
#: neutron stars, spin slowly, and count for more than their number. The floor is for those that nobody has
#: seen yet, at any spin and acceleration.
LIKE_KNOWN, RELATIVISTIC, FLOOR = 0.45, 0.17, 0.38

#: The accelerations of those two are even in their logarithm from here, in m/s^2, up to -amax
RELATIVISTIC_ACCELERATION, FLOOR_ACCELERATION = 50.0, 5.0


@dataclass(frozen=True)
class OrbitPrior:
    """What the user knows of the orbit."""

    amax: float  #: Highest acceleration, m/s^2
    pbmin: float  #: Shortest period, s
    pbmax: float = math.inf  #: Longest period, s


@dataclass(frozen=True)
class Space:
    """The signals that a search looks for."""

    low: float  #: Lowest spin frequency, bins
    high: float  #: Highest spin frequency, bins
    top: int  #: End of the spectrum, bins
    numharm: int
    orbits: OrbitPrior
    duration: float  #: s
    depth: float = 1.0  #: Scales the work

    def drift_of(self, acceleration: float) -> float:
        """|fdot| T / f at an acceleration in m/s^2."""
        return acceleration * self.duration / SPEED_OF_LIGHT

    @property
    def max_drift(self) -> float:
        """Highest |fdot| T / f."""
        return self.drift_of(self.orbits.amax)

    @property
    def min_phase(self) -> float:
        """Least orbital phase that the observation covers, radians."""
        return 2.0 * math.pi * self.duration / self.orbits.pbmax

    @property
    def max_phase(self) -> float:
        """The most."""
        return 2.0 * math.pi * self.duration / self.orbits.pbmin

    @property
    def typical_drift(self) -> float:
        """|fdot| T / f of a typical known binary, or the highest allowed if that is less."""
        return self.drift_of(min(TYPICAL_ACCELERATION, self.orbits.amax))

    @property
    def typical_phase(self) -> float:
        """The orbital phase that the observation covers of such a binary, or the nearest allowed."""
        return min(max(2.0 * math.pi * self.duration / TYPICAL_PERIOD, self.min_phase), self.max_phase)

    @property
    def tight_share(self) -> float:
        """The share of the periods up to a day, in their logarithm, whose phase is far from any quartic."""
        slowest = max(
            self.min_phase, min(2.0 * math.pi * self.duration / SECONDS_PER_DAY, QUARTIC_PHASE / 2.0)
        )
        if self.max_phase <= max(slowest, QUARTIC_PHASE):
            return 0.0
        return math.log(self.max_phase / max(QUARTIC_PHASE, slowest)) / math.log(self.max_phase / slowest)

    @property
    def band_share(self) -> float:
        """The share of all pulsars whose spins lie in the band."""
        return float(np.diff(np.interp(np.array([self.low, self.high]) / self.duration, *SPINS))[0])

    def spin_shares(self, edges: ArrayLike) -> Float64:
        """The share of the band's pulsars that spin between each of some frequencies and the next."""
        return np.diff(np.interp(np.divide(edges, self.duration), *SPINS)) / self.band_share

    def harmonics_at(self, frequency: float, wanted: int) -> int:
        """How many of the wanted harmonics of a spin frequency can be summed."""
        return max(1, min(wanted, self.numharm, int(self.top / max(frequency, 1.0))))


def spin_density(frequency: float) -> float:
    """The share of pulsars in each Hz, at a spin in Hz."""
    return float(np.diff(np.interp([0.9 * frequency, 1.1 * frequency], *SPINS))[0]) / (0.2 * frequency)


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
    orbits = OrbitPrior(options.amax, options.pbmin, options.pbmax or math.inf)
    return Space(low, high, top, options.numharm, orbits, duration, options.depth)
