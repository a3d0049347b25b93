"""How an orbit changes over the years, as a timing ephemeris states it."""

import math
from dataclasses import dataclass

from ..constants import SOLAR_MASS_SECONDS


@dataclass(frozen=True, kw_only=True)
class Changes:
    """The rates of an orbit's elements, per second, and its Einstein delay."""

    epoch: float = 0.0  #: When the orbit's own elements hold, in s after its `tasc`
    #: What is added to 1 / pb in the rate of the mean longitude, Hz, and the derivatives of that rate
    frequencies: tuple[float, ...] = ()
    x: float = 0.0
    ecc: float = 0.0
    omega: float = 0.0  #: Degrees
    shape: complex = 0j  #: Of ecc exp(i omega), besides those two
    gamma: float = 0.0  #: The amplitude of the Einstein delay, s


def relativistic_terms(pb: float, ecc: float, total: float, companion: float) -> tuple[float, float, float]:
    """The rates of omega (degrees) and of pb, and gamma, that general relativity gives to these solar masses.

    They are to leading order, as in Taylor & Weisberg (1989).
    """
    rate, share = 2.0 * math.pi / pb, companion / total
    speed = (SOLAR_MASS_SECONDS * total * rate) ** (1.0 / 3.0)  # Of one star about the other, over c
    enhancement = (1.0 + 73.0 / 24.0 * ecc**2 + 37.0 / 96.0 * ecc**4) / (1.0 - ecc**2) ** 3.5
    return (
        math.degrees(3.0 * rate * speed**2 / (1.0 - ecc**2)),
        -192.0 * math.pi / 5.0 * speed**5 * share * (1.0 - share) * enhancement,
        ecc * speed**2 * share * (1.0 + share) / rate,
    )
