"""Whether two series are DM trials of one beam of one observation."""

import math

from ..series import Header, seconds_between
from ..sky import AU_SECONDS, DISPERSION, degrees_apart, position

SAME_BEAM = 1.0 / 3600.0  # Degrees. The tied-array beams of an interferometer lie a few arcseconds apart.


def difference(one: Header, other: Header, *, any_beam: bool = False) -> str | None:
    """What shows that two series are not from the same observation and, unless `any_beam`, beam; or None."""
    if one.telescope and other.telescope and one.telescope.casefold() != other.telescope.casefold():
        return f"telescope {one.telescope} against {other.telescope}"
    apart = degrees_apart(one, other)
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
    if is_dated and abs(seconds_between(one, other)) > delay + detour + 0.1 * longest:
        return f"MJD {one.mjd():.6f} against {other.mjd():.6f}"
    if abs(one.duration - other.duration) > delay + 0.25 * longest:
        return f"{one.duration:g} s long against {other.duration:g} s"
    if one.low_channel_mhz and other.low_channel_mhz:
        subband = 0.25 * max(one.bandwidth_mhz or 0.0, other.bandwidth_mhz or 0.0)  # Subbanding moves it
        if abs(one.low_channel_mhz - other.low_channel_mhz) > max(subband, 0.01 * one.low_channel_mhz):
            return f"lowest channel at {one.low_channel_mhz:g} MHz against {other.low_channel_mhz:g} MHz"
    is_placed = position(one.ra, one.dec) and position(other.ra, other.dec)
    if not (any_beam or is_placed) and one.source and other.source and one.source != other.source:
        return f"object {one.source} against {other.source}"
    return None
