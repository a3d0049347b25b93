"""Whether a series can speak of a candidate at all: its frame, date, position and DM."""

import math

from ...constants import SECONDS_PER_DAY
from ...series import Header, seconds_between
from ...sky import DISPERSION, EARTH_SPEED, degrees_apart
from ..results import Role, Target

#: Degrees. Further off is another part of the sky; nearer, a position may be the same target's.
OTHER_SKY = 0.5

#: Degrees. The error that is allowed for in the position to which the series were barycentred.
POSITION_ERROR = 1.0 / 60.0

YEAR = 365.25 * SECONDS_PER_DAY

#: Turns of dispersive smear across the band that cost S/N, and that leave no pulse
HARMFUL_SMEAR, FATAL_SMEAR = 0.1, 1.0

#: A DM is far if it differs by this much and by this fraction, whatever the smear
FAR_DM, FAR_DM_FRACTION = 3.0, 0.1


def vet(target: Target, header: Header) -> tuple[Role, list[str]]:
    """What part a series can play, and why."""
    known = target.header
    if not header.barycentred:
        return "skipped", ["it is topocentric; make it again without prepdata's -nobary"]
    if header.mjd_day is None:
        return "skipped", ["its header has no epoch"]
    if 0.5 / header.dt <= target.candidate.freq_hi:
        return "skipped", [
            f"its Nyquist frequency, {0.5 / header.dt:g} Hz, is below the candidate's frequency"
        ]
    role: Role = "discovery" if _is_discovery(target, header) else "counts"
    notes = []
    if (apart := degrees_apart(known, header)) > POSITION_ERROR:
        where = f"its position, {header.ra} {header.dec}, is {apart:.3g} degrees from the candidate's"
        if apart > OTHER_SKY:
            return "skipped", [f"{where}: another part of the sky"]
        notes.append(f"{where}, which shifts its barycentric frequencies")
    if known.dm is not None and header.dm is not None:
        gap = abs(header.dm - known.dm)
        smear = gap * _delay_per_dm(header) * target.candidate.freq
        differs = f"its DM, {header.dm:g}, is far from the candidate's, {known.dm:g}"
        if smear > FATAL_SMEAR and role == "counts":
            return "aside", [
                *notes,
                f"{differs}: that smears the pulse over {smear:.2g} turns, so it does not count",
            ]
        if smear > HARMFUL_SMEAR or gap > max(FAR_DM, FAR_DM_FRACTION * known.dm):
            notes.append(differs + (f", which smears the pulse by {smear:.2g} turns" if smear else ""))
    return role, notes


def same_observation(one: Header, other: Header) -> bool:
    """Whether two series share noise: they overlap in time, and nothing shows two telescopes."""
    if one.telescope and other.telescope and one.telescope.casefold() != other.telescope.casefold():
        return False
    start = seconds_between(one, other)
    shared = min(one.duration, start + other.duration) - max(0.0, start)
    return shared > 0.05 * min(one.duration, other.duration)


def frequency_slack(known: Header, header: Header) -> float:
    """The fraction by which an error in the position moves a barycentric frequency between two dates."""
    turned = 2.0 * abs(math.sin(math.pi * seconds_between(known, header) / YEAR))
    angle = math.hypot(POSITION_ERROR * turned, degrees_apart(known, header))
    return EARTH_SPEED * math.radians(angle) / math.sqrt(2.0)


def _is_discovery(target: Target, header: Header) -> bool:
    """An ephemeris names no observation, but one that came from a search has its epoch well inside it."""
    if target.observed:
        return same_observation(target.header, header)
    return (
        0.05
        < (target.candidate.ephemeris.epoch - seconds_between(target.header, header)) / header.duration
        < 0.95
    )


def _delay_per_dm(header: Header) -> float:
    """Seconds across the band, or 0 if the band is unknown."""
    low, width = header.low_channel_mhz, header.bandwidth_mhz
    return DISPERSION * (low**-2.0 - (low + abs(width)) ** -2.0) if low and low > 0.0 and width else 0.0
