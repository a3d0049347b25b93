"""The signals that a search looks for, in the data's own units.

Frequencies here are in bins of the whole observation: r = f T.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Float64
from .constants import SECONDS_PER_DAY, SOLAR_MASS_SECONDS, SPEED_OF_LIGHT
from .errors import InputError
from .options import MAX_DEPTH, KnownOrbit, SearchOptions
from .orbit.changes import Changes
from .orbit.family import Family
from .orbit.model import PULSAR_MASS, Orbit, taylor
from .series import Header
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

#: The spins of the relativistic ones, Hz, likewise
RELATIVISTIC_SPINS = (10.0, 100.0)

#: Tight binaries count as much again as the known ones. Their orbits last about as long as the observation,
#: and their companions of 0.005 to 0.1 suns give most of them accelerations in this range, in m/s^2, if that
#: is an hour. Kepler's law scales it.
TIGHT, TIGHT_ACCELERATIONS = LIKE_KNOWN, (4.0, 120.0)

#: The heaviest companion, in suns, in a known orbit whose size is not given
HEAVIEST_COMPANION = 1.5

#: The search of a known orbit reaches so many errors from it, and fits periods within at least this factor
ERRORS_COVERED, PERIOD_RANGE = 4.0, 1.1

#: The rms light time from the Earth to the barycentre along a line of sight, s
ROEMER_DELAY = 290.0


@dataclass(frozen=True)
class OrbitPrior:
    """What the user knows of the orbit."""

    amax: float  #: Highest acceleration, m/s^2
    pbmin: float  #: Shortest period, s
    pbmax: float = math.inf  #: Longest period, s
    family: Family | None = None  #: The one orbit that is searched, at the date of the series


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
    def thoroughness(self) -> float:
        """The depth for which sigma is charged. The search of a known orbit may miss no peak of the noise."""
        return MAX_DEPTH if self.orbits.family else self.depth

    @property
    def band_share(self) -> float:
        """The share of all pulsars whose spins lie in the band."""
        return float(np.diff(np.interp(np.array([self.low, self.high]) / self.duration, *SPINS))[0])

    def spin_shares(self, edges: ArrayLike) -> Float64:
        """The share of the band's pulsars that spin between each of some frequencies and the next."""
        return np.diff(np.interp(np.divide(edges, self.duration), *SPINS)) / self.band_share

    def drift_shares(self, edges: Float64, least: float, most: float) -> Float64:
        """The share of the band's pulsars whose drift peaks in a range of bins, by (kind, part of the band).

        The kinds are those like the known binaries, the tight ones, the relativistic ones and the floor.
        """
        spins = np.sqrt(edges[1:] * edges[:-1])
        usual, typical, highest = self.spin_shares(edges), self.typical_drift * spins, self.max_drift * spins

        def even_in_log(low: float, high: float) -> Float64:
            start = self.drift_of(low) * spins
            end = np.maximum(np.minimum(self.drift_of(high) * spins, highest), start)
            return np.log(np.clip(most, start, end) / np.clip(least, start, end)) / np.log(1.01 * end / start)

        known = np.maximum(np.arctan2(most, typical) - np.arctan2(least, typical) * (least > 0.0), 0.0)
        scale = (3600.0 / self.duration) ** (4.0 / 3.0)
        tight = even_in_log(*(scale * each for each in TIGHT_ACCELERATIONS)) * (self.tight_share > 0.0)
        low, high = np.array(RELATIVISTIC_SPINS) * self.duration
        slow = np.diff(np.log(np.clip(edges, low, high))) / math.log(high / low) / self.band_share
        return np.array(
            [
                LIKE_KNOWN * usual * known * (2.0 / math.pi),
                TIGHT * usual * tight,
                RELATIVISTIC * slow * even_in_log(RELATIVISTIC_ACCELERATION, math.inf),
                FLOOR * usual * even_in_log(FLOOR_ACCELERATION, math.inf),
            ]
        )

    def harmonics_at(self, frequency: float, wanted: int) -> int:
        """How many of the wanted harmonics of a spin frequency can be summed."""
        return max(1, min(wanted, self.numharm, int(self.top / max(frequency, 1.0))))


def spin_density(frequency: float) -> float:
    """The share of pulsars in each Hz, at a spin in Hz."""
    return float(np.diff(np.interp([0.9 * frequency, 1.1 * frequency], *SPINS))[0]) / (0.2 * frequency)


def search_space(spectrum: Spectrum, options: SearchOptions, header: Header | None = None) -> Space:
    """The options in the data's own units, cut to what the data allow. A known orbit needs the header."""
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
    if options.orbit and header:
        orbits = _prior_of(options.orbit, options.amax, header, duration)
    return Space(low, high, top, options.numharm, orbits, duration, options.depth)


def orbit_at(known: KnownOrbit, header: Header) -> tuple[Orbit, float]:
    """A known orbit in a series' own time, with the node nearest to its middle, and that node's error."""
    if header.mjd_day is None:
        raise InputError("it has no epoch, which -orbit needs; give the MJD of its first sample in its .inf")
    start = (header.mjd_day - known.tasc + header.mjd_fraction) * SECONDS_PER_DAY
    changes = Changes(frequencies=known.rates, omega=known.omdot)
    orbit = Orbit(known.pb, known.x, 0.0, known.ecc, known.omega).at(start + header.duration / 2.0, changes)
    shifts = [
        known.tasc_error,
        known.pb_error * orbit.tasc / known.pb,
        ROEMER_DELAY * (not header.barycentred),
    ]
    for order, error in enumerate(known.rate_errors, 1):
        shifts.append(known.pb * float(taylor((*[0.0] * order, error), orbit.tasc)))
    return replace(orbit, tasc=orbit.tasc - start), math.hypot(*shifts)


def _prior_of(known: KnownOrbit, amax: float, header: Header, duration: float) -> OrbitPrior:
    orbit, node_error = orbit_at(known, header)
    pull = (
        SPEED_OF_LIGHT * (math.tau / orbit.pb / (1.0 - orbit.ecc)) ** 2
    )  # The peak acceleration for each lt-s
    cube = SOLAR_MASS_SECONDS * (orbit.pb / math.tau / (PULSAR_MASS + HEAVIEST_COMPANION)) ** 2
    largest = min(HEAVIEST_COMPANION * cube ** (1.0 / 3.0), max(amax, 1e-3) / pull)
    largest = known.x + ERRORS_COVERED * known.x_error if known.x else largest
    own = replace(orbit, pb=orbit.pb / duration, x=orbit.x / duration, tasc=orbit.tasc / duration - 0.5)
    errors = (each / duration for each in (min(node_error, orbit.pb), known.pb_error, known.x_error, largest))
    factor = max(PERIOD_RANGE, 1.0 + ERRORS_COVERED * known.pb_error / known.pb)
    return OrbitPrior(max(amax, pull * largest), orbit.pb / factor, orbit.pb * factor, Family(own, *errors))
