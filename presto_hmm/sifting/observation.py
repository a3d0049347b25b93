"""Whether two series are DM trials of one beam of one observation."""

import math
import re

from ..constants import SECONDS_PER_DAY
from ..series import Header

DISPERSION = 4149.0  # s MHz^2 per pc/cm^3
AU_SECONDS = 499.0
SAME_BEAM = 1.0 / 3600.0  # Degrees. The tied-array beams of an interferometer lie a few arcseconds apart.

Position = tuple[float, float]  #: Right ascension and declination, degrees


def difference(one: Header, other: Header, *, any_beam: bool = False) -> str | None:
    """What shows that two series are not from the same observation and, unless `any_beam`, beam; or None."""
    if one.telescope and other.telescope and one.telescope.casefold() != other.telescope.casefold():
        return f"telescope {one.telescope} against {other.telescope}"
    here, there = position(one.ra, one.dec), position(other.ra, other.dec)
    apart = separation(here, there) if here and there else 0.0
    if apart > SAME_BEAM and not any_beam:
        return f"position {one.ra} {one.dec} against {other.ra} {other.dec}"
    if one.barycentred != other.barycentred:
        return "one is barycentred and the other is not"
    # Dedispersion shifts the epoch and trims the end, by the delay at most. Padding changes the length too.
    longest = max(one.duration, other.duration)
    delay = DISPERSION * abs((one.dm or 0.0) - (other.dm or 0.0)) / (one.low_channel_mhz or 1000.0) ** 2
    # Light from two directions reaches the barycentre at different times
    detour = AU_SECONDS * math.radians(apart) * one.barycentred
    is_dated = one.mjd_day is not None and other.mjd_day is not None
    if is_dated and abs(one.mjd() - other.mjd()) * SECONDS_PER_DAY > delay + detour + 0.1 * longest:
        return f"MJD {one.mjd():.6f} against {other.mjd():.6f}"
    if abs(one.duration - other.duration) > delay + 0.25 * longest:
        return f"{one.duration:g} s long against {other.duration:g} s"
    if one.low_channel_mhz and other.low_channel_mhz:
        subband = 0.25 * max(one.bandwidth_mhz or 0.0, other.bandwidth_mhz or 0.0)  # Subbanding moves it
        if abs(one.low_channel_mhz - other.low_channel_mhz) > max(subband, 0.01 * one.low_channel_mhz):
            return f"lowest channel at {one.low_channel_mhz:g} MHz against {other.low_channel_mhz:g} MHz"
    if not (any_beam or (here and there)) and one.source and other.source and one.source != other.source:
        return f"object {one.source} against {other.source}"
    return None


def position(ra: str, dec: str) -> Position | None:
    """A position from hh:mm:ss and dd:mm:ss, whose last parts may be absent. None if it is not one."""
    hours, degrees = _sexagesimal(ra), _sexagesimal(dec)
    return None if hours is None or degrees is None else (15.0 * hours, degrees)


def sky_position(ra: str, dec: str) -> Position | None:
    """The same, but None for 0, 0 too, which programs write when they know no position."""
    place = position(ra, dec)
    return None if place == (0.0, 0.0) else place


def separation(one: Position, other: Position) -> float:
    """The angle between two positions, degrees."""
    (ra1, dec1), (ra2, dec2) = map(math.radians, one), map(math.radians, other)
    along = math.cos(dec1) * math.cos(dec2) * math.sin((ra1 - ra2) / 2.0) ** 2
    haversine = math.sin((dec1 - dec2) / 2.0) ** 2 + along
    return math.degrees(2.0 * math.asin(math.sqrt(min(max(haversine, 0.0), 1.0))))


def _sexagesimal(text: str) -> float | None:
    if re.fullmatch(r"[-+]?\d{1,2}(:\d{1,2}){1,2}(\.\d*)?", text, re.ASCII) is None:
        return None
    size = sum(abs(float(part)) / 60.0**place for place, part in enumerate(text.split(":")))
    return -size if text.startswith("-") else size
