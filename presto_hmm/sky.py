"""Positions on the sky, the Earth's motion, and dispersion."""

import math
import re

import numpy as np

from .constants import SPEED_OF_LIGHT
from .series import Header

DISPERSION = 4149.0  # s MHz^2 per pc/cm^3
AU_SECONDS = 499.0

#: v/c at the equator. No telescope on the ground moves faster about the Earth's centre.
ROTATION = 465.1 / SPEED_OF_LIGHT

#: The most v/c of any such telescope: 30.29 km/s at perihelion, and that rotation, rounded up
EARTH_SPEED = 1.03e-4

OBLIQUITY = 84381.406 / 3600.0  # Of the ecliptic of J2000, degrees. Older values are within 0.05 arcseconds.

_TIMES = 9  # Enough to find the extremes of its velocity in an observation of weeks

Position = tuple[float, float]  #: Right ascension and declination, degrees


def position(ra: str, dec: str) -> Position | None:
    """A position from hh:mm:ss and dd:mm:ss, whose last parts may be absent. None if it is not one."""
    hours, degrees = _sexagesimal(ra), _sexagesimal(dec)
    return None if hours is None or degrees is None else (15.0 * hours, degrees)


def sky_position(ra: str, dec: str) -> Position | None:
    """The same, but None for 0, 0 too, which programs write when they know no position."""
    place = position(ra, dec)
    return None if place == (0.0, 0.0) else place


def from_ecliptic(longitude: float, latitude: float) -> Position:
    """The position at these ecliptic coordinates, in degrees."""
    around, up, tilt = map(math.radians, (longitude, latitude, OBLIQUITY))
    x, y, z = math.cos(up) * math.cos(around), math.cos(up) * math.sin(around), math.sin(up)
    y, z = y * math.cos(tilt) - z * math.sin(tilt), y * math.sin(tilt) + z * math.cos(tilt)
    return math.degrees(math.atan2(y, x)) % 360.0, math.degrees(math.atan2(z, math.hypot(x, y)))


def separation(one: Position, other: Position) -> float:
    """The angle between two positions, degrees."""
    (ra1, dec1), (ra2, dec2) = map(math.radians, one), map(math.radians, other)
    along = math.cos(dec1) * math.cos(dec2) * math.sin((ra1 - ra2) / 2.0) ** 2
    haversine = math.sin((dec1 - dec2) / 2.0) ** 2 + along
    return math.degrees(2.0 * math.asin(math.sqrt(min(max(haversine, 0.0), 1.0))))


def degrees_apart(one: Header, other: Header) -> float:
    """The angle between two pointings, or 0 if either is unknown."""
    here, there = position(one.ra, one.dec), position(other.ra, other.dec)
    return separation(here, there) if here and there else 0.0


def velocity_range(ra: float, dec: float, first_mjd: float, last_mjd: float) -> tuple[float, float]:
    """Bounds on the barycentric velocity of any telescope on the ground, away from a position in degrees.

    In units of c, with the sign of PRESTO's `-baryv`: barycentring multiplies a frequency by 1 + v.
    """
    import erfa  # Only now: few runs need it

    # The bare ufunc, since its wrapper warns after the year 2100, where the model is still ample for this
    _, earth, _ = erfa.ufunc.epv00(erfa.DJM0, np.linspace(first_mjd, last_mjd, _TIMES))
    away = -(earth["v"] @ erfa.s2c(math.radians(ra), math.radians(dec))) / erfa.DC
    rotation = ROTATION * math.cos(math.radians(dec))
    return float(away.min()) - rotation, float(away.max()) + rotation


def _sexagesimal(text: str) -> float | None:
    if re.fullmatch(r"[-+]?\d{1,2}(:\d{1,2}){1,2}(\.\d*)?", text, re.ASCII) is None:
        return None
    size = sum(abs(float(part)) / 60.0**place for place, part in enumerate(text.split(":")))
    return -size if text.startswith("-") else size
