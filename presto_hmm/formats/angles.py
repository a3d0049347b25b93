"""A header's position, spelled so that other programs read it."""

import re

from ..series import Header
from ..sifting.observation import position

NOWHERE = ("00:00:00.0000", "00:00:00.0000")  # What programs write when they know no position

_STEPS = 10_000  # In a second of time or of arc, as in PRESTO's own headers


def is_spelled_in_full(angle: str) -> bool:
    """Whether it has the three parts that PRESTO insists on."""
    return re.fullmatch(r"[+-]?\d+:\d+:[\d.]+", angle, re.ASCII) is not None


def spelled_position(header: Header) -> tuple[str, str] | None:
    """As hh:mm:ss.ssss and dd:mm:ss.ssss, or None if the header has no position.

    Real headers lack the seconds, or hold 60 of them, and PRESTO, tempo2 and PINT each refuse some of that.
    """
    place = position(header.ra, header.dec)
    if place is None or abs(place[1]) > 90.0:
        return None
    ra, dec = place
    along = round(ra / 15.0 * 3600 * _STEPS) % (24 * 3600 * _STEPS)
    across = round(abs(dec) * 3600 * _STEPS)
    return _sexagesimal(along), ("-" if dec < 0.0 else "") + _sexagesimal(across)


def _sexagesimal(steps: int) -> str:
    seconds, fraction = divmod(steps, _STEPS)
    return f"{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}.{fraction:04d}"
