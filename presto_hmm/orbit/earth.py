"""The Earth's motion, which barycentring turns into a shift of every signal made on the ground."""

import math

import erfa
import numpy as np

from ..constants import SPEED_OF_LIGHT

#: The speed of the equator, in units of c. No telescope on the ground moves faster about the Earth's centre.
ROTATION = 465.1 / SPEED_OF_LIGHT

_TIMES = 9  # Enough to find the extremes of an observation of weeks


def velocity_range(ra: float, dec: float, first_mjd: float, last_mjd: float) -> tuple[float, float]:
    """Bounds on the barycentric velocity of any telescope on the ground, away from a position in degrees.

    In units of c, with the sign of PRESTO's `-baryv`: barycentring multiplies a frequency by 1 + v.
    """
    # The bare ufunc, since its wrapper warns after the year 2100, where the model is still ample for this
    _, earth, _ = erfa.ufunc.epv00(erfa.DJM0, np.linspace(first_mjd, last_mjd, _TIMES))
    away = -(earth["v"] @ erfa.s2c(math.radians(ra), math.radians(dec))) / erfa.DC
    rotation = ROTATION * math.cos(math.radians(dec))
    return float(away.min()) - rotation, float(away.max()) + rotation
