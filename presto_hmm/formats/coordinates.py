"""Positions on the sky, as people write them in lists and as other programs need them spelled."""

import re

from ..series import Header
from ..sky import Position, position, separation
from .text import parse_number

NOWHERE = ("00:00:00.0000", "00:00:00.0000")  # What programs write when they know no position
NAME_ERROR = 3.0  # Degrees by which a pulsar may lie from the place in its name, which may be of 1950

_UNITS = re.compile(r"\s*[hmsd:\u00b0\u00ba'\"\u2032\u2033\u2019\u201d]+\s*|\s+")


def is_spelled_in_full(angle: str) -> bool:
    """Whether it has the three parts that PRESTO insists on."""
    return re.fullmatch(r"[+-]?\d+:\d+:[\d.]+", angle, re.ASCII) is not None


def spelled_position(header: Header) -> tuple[str, str] | None:
    """As hh:mm:ss.ssss and dd:mm:ss.ssss, or None if the header has no position.

    Real headers lack the seconds, or hold 60 of them, and PRESTO, tempo2 and PINT each refuse some of that.
    """
    place = position(header.ra, header.dec)
    return None if place is None or abs(place[1]) > 90.0 else spell(place)


def spell(place: Position) -> tuple[str, str]:
    """As hh:mm:ss.ssss and dd:mm:ss.ssss."""
    ra, dec = place
    hours = round(ra / 15.0 * 3600.0, 4) / 3600.0 % 24.0  # Rounded first, since 24:00:00 is refused too
    return _sexagesimal(hours, 4), "-" * (dec < 0.0) + _sexagesimal(abs(dec), 4)


def position_in(name: str) -> tuple[str, str]:
    """The position in a name such as J1748-2446A or B1937+21, which is good to a degree or so."""
    match = re.search(r"(\d\d)(\d\d)([-+]\d\d)(\d\d)?", name)
    return (f"{match[1]}:{match[2]}", f"{match[3]}:{match[4] or '30'}") if match else ("", "")


def parse_position(ra: str, dec: str, name: str, *, in_hours: bool) -> tuple[str, str] | None:
    """hh:mm:ss and dd:mm:ss from any usual spelling, or None.

    A right ascension that is one number is in degrees, unless it is said to be `in_hours`, or is marked so,
    or only then agrees with the pulsar's name. One above 360 is SIGPROC's hhmmss.
    """
    across, up = _parts(ra), _parts(dec)
    if across is None or up is None:
        return None
    if len(across) == len(up) == 1 and (across[0] > 360.0 or up[0] > 90.0):
        across, up = ([value // 1e4, value // 100.0 % 100.0, value % 100.0] for value in (across[0], up[0]))
    size, height = (sum(part / 60.0**place for place, part in enumerate(parts)) for parts in (across, up))
    height *= -1.0 if dec.lstrip("'").startswith(("-", "\u2013")) else 1.0
    in_hours = (in_hours or len(across) > 1 or "h" in ra) and not re.search("[d\u00b0\u00ba]", ra)
    if not in_hours and size <= 24.0 and (named := position(*position_in(name))):
        in_hours = separation(named, (15.0 * size, height)) < min(
            NAME_ERROR, separation(named, (size, height))
        )
    hours = size if in_hours else size / 15.0
    if (
        hours > 24.0
        or abs(height) > 90.0
        or ra.startswith("-")
        or max(across[1:] + up[1:], default=0.0) > 60.0
    ):
        return None
    if position(ra, dec):
        return ra, dec
    return _sexagesimal(hours, 2), "-+"[height >= 0.0] + _sexagesimal(abs(height), 2)


def _parts(text: str) -> list[float] | None:
    """The sizes of one to three numbers. A spreadsheet puts an apostrophe before a sign in text."""
    words = _UNITS.split(text.lower().replace("deg", "d").lstrip("'+-\u2013"))
    parts = [part for word in words if word and (part := parse_number(word)) is not None]
    is_whole = 1 <= len(parts) <= 3 and len(parts) == sum(map(bool, words))
    return parts if is_whole and min(parts) >= 0.0 else None


def _sexagesimal(value: float, decimals: int) -> str:
    seconds, fraction = divmod(round(value * 3600 * 10**decimals), 10**decimals)
    return f"{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}.{fraction:0{decimals}d}"
