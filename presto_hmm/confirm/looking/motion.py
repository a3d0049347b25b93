"""Where a source that was seen once may appear on another date, if nothing more is known of it.

It is isolated or in one of a grid of orbits, and its acceleration says which are likely. A large Doppler
shift needs a heavy companion nearby, which also gives a large acceleration. Each orbit's velocities and
accelerations are taken as Gaussian. All are fractions of the speed of light.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...arrays import Float64
from ...constants import SOLAR_MASS_SECONDS
from ...orbit.model import Ephemeris
from .expectation import LONGEST_ORBIT, SPIN_DOWN, USUAL_SNR, YOUTH

ISOLATED_SHARE = 0.4

#: The errors of a sinusoid's frequency and of its derivative at S/N 1, in bins
FREQUENCY_ERROR, DRIFT_ERROR = math.sqrt(3.0) / math.pi, math.sqrt(180.0) / math.pi

#: A search fits no drift that is under about so many errors
UNFITTED = 2.5

#: The orbits are even in the logarithms of their rates (rad/s) and of their mass functions (solar masses)
_RATES, _MASSES = (
    grid.ravel()
    for grid in np.meshgrid(
        2.0 * math.pi / np.geomspace(600.0, LONGEST_ORBIT, 24), np.geomspace(1e-8, 30.0, 16)
    )
)
_SPEEDS = np.cbrt(SOLAR_MASS_SECONDS * _MASSES * _RATES)

#: Hz. A faster pulsar was spun up by a light companion, so few of theirs outweigh a neutron star.
RECYCLED = 10.0


@dataclass(frozen=True, kw_only=True)
class Motion:
    """A source's apparent frequency over one observation."""

    time: float  #: s after the target's first sample
    frequency: float  #: Its mean, Hz
    sweep: float  #: Half of its range, as a fraction
    drift: float  #: The rms of fdot / f, 1/s
    error: float  #: Of the frequency, as a fraction
    drift_error: float

    @classmethod
    def of(cls, ephemeris: Ephemeris, span: tuple[float, float], snr: float, start: float) -> Self:
        """Over a span of the ephemeris' time, whose zero is `start` seconds after the target's."""
        length = span[1] - span[0]
        track = ephemeris.frequency(np.linspace(*span, 33))
        frequency, snr = float(track.mean()), snr if 3.0 < snr < math.inf else USUAL_SNR
        is_drifting = ephemeris.model != "constant"
        return cls(
            time=start + span[0] + length / 2.0,
            frequency=frequency,
            sweep=0.5 * float(np.ptp(track)) / frequency,
            drift=float(np.sqrt(np.mean(np.diff(track) ** 2))) * 32.0 / length / frequency,
            error=FREQUENCY_ERROR / (snr * length * frequency),
            drift_error=DRIFT_ERROR * (1.0 if is_drifting else UNFITTED) / (snr * length**2 * frequency),
        )

    def times(self, ratio: float) -> Self:
        """That of a harmonic."""
        return replace(self, frequency=self.frequency * ratio)

    def at(self, frequency: float) -> Self:
        """That of a line which moves by as many Hz about another frequency, as an alias does."""
        scale = self.frequency / frequency
        fractions = {name: scale * getattr(self, name) for name in ("sweep", "drift", "error", "drift_error")}
        return replace(self, frequency=frequency, **fractions)


def bell(value: float, variance: float | Float64) -> Float64:
    """The density of a Gaussian about zero."""
    return np.exp(-0.5 * value**2 / variance) / np.sqrt(2.0 * math.pi * variance)


def density_after(seen: Motion, found: Motion, slack: float) -> float:
    """How likely a source that was `seen` is to be `found`, over any other source with that acceleration.

    It is a density in the logarithm of the frequency. `slack` is the fraction that the barycentre may add.
    """
    gap = abs(found.time - seen.time)
    spin_downs = np.array(list(YOUTH)) * SPIN_DOWN / seen.frequency
    drifts = np.append(0.5 * (_SPEEDS * _RATES) ** 2, spin_downs**2)
    shifts = np.append(_SPEEDS**2 * np.minimum(0.5 * (_RATES * gap) ** 2, 1.0), (spin_downs * gap) ** 2)
    binaries = 1.0 / (1.0 + _MASSES * (seen.frequency > RECYCLED))
    isolated = ISOLATED_SHARE * np.array(list(YOUTH.values()))
    shares = np.append((1.0 - ISOLATED_SHARE) * binaries / binaries.sum(), isolated)
    before, after = (bell(each.drift, drifts + each.drift_error**2) + 1e-100 for each in (seen, found))
    there = bell(
        math.log(found.frequency / seen.frequency), shifts + seen.error**2 + found.error**2 + slack**2
    )
    return float(shares @ (before * after * there) / (shares @ before) / (shares @ after))
