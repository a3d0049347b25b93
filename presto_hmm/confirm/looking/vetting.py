"""Whether a series can speak of a candidate: its frame, date and position, and whose samples it holds."""

import math

from ...series import Header, real_span, seconds_between
from ...sky import ROTATION, degrees_apart
from ..orbits.flaws import ANNUAL_RATE, POSITION_ERROR, doppler_of
from ..orbits.sightings import Frame
from ..results import Role, Target

#: Degrees. Further off is another part of the sky; nearer, a position may be the same target's.
OTHER_SKY = 0.5

#: Series overlap from this share of the shorter. Dispersion shifts a scan's times by less.
OVERLAP = 0.01

#: The names by which PRESTO 6 knows a telescope, and their sites. It puts any other at the Earth's centre.
SITES = {
    name: name
    for name in (
        *(
            "gbt",
            "arecibo",
            "vla",
            "parkes",
            "jodrell",
            "gb43m",
            "nancay",
            "effelsberg",
            "srt",
            "fast",
            "shao",
        ),
        *("wsrt", "gmrt", "chime", "lofar", "lwa", "mwa", "meerkat", "ata", "k7"),
    )
} | {"gb 140ft": "gb43m", "nrao20": "gb43m"}


def vet(target: Target, header: Header) -> tuple[Role, list[str]]:
    """What part a series can play, and why."""
    if not header.barycentred:
        return "skipped", ["it is topocentric; make it again without prepdata's -nobary"]
    if header.mjd_day is None:
        return "skipped", ["its header has no epoch"]
    if 0.5 / header.dt <= target.candidate.freq_hi:
        return "skipped", [
            f"its Nyquist frequency, {0.5 / header.dt:g} Hz, is below the candidate's frequency"
        ]
    notes = []
    if (apart := degrees_apart(target.header, header)) > POSITION_ERROR:
        where = f"its position, {header.ra} {header.dec}, is {apart:.3g} degrees from the candidate's"
        if apart > OTHER_SKY:
            return "skipped", [f"{where}: another part of the sky"]
        notes.append(f"{where}, which shifts its barycentric frequencies")
    return "discovery" if _is_discovery(target, header) else "counts", notes


def is_stacked(target: Target, header: Header) -> bool:
    """Whether a series may share noise with those whose sum found the candidate."""
    return any(same_observation(each, header) for each in target.stacked)


def is_geocentric(header: Header) -> bool:
    """Whether PRESTO would leave the Earth's rotation in. Photons are barycentred by other programs."""
    is_radio = header.band.casefold() == "radio" if header.band else bool(header.telescope)
    return is_radio and header.telescope.casefold() not in SITES


def frame_of(known: Header, header: Header) -> Frame:
    """How a series was barycentred, beside the candidate's."""
    return Frame(header.telescope.casefold(), is_geocentric(header), degrees_apart(known, header))


def same_observation(one: Header, other: Header) -> bool:
    """Whether two series may share noise: they overlap in time, and are not from two known sites."""
    here, there = (SITES.get(header.telescope.casefold()) for header in (one, other))
    if here and there and here != there:
        return False
    first, last = (sample * one.dt for sample in real_span(one))
    begins, ends = (seconds_between(one, other) + sample * other.dt for sample in real_span(other))
    return min(last, ends) - max(first, begins) > OVERLAP * min(last - first, ends - begins)


def frequency_slack(known: Header, header: Header) -> float:
    """The fraction by which errors of the barycentre move a frequency between two series."""
    turned = 2.0 * abs(math.sin(0.5 * ANNUAL_RATE * seconds_between(known, header)))
    position = doppler_of(math.hypot(POSITION_ERROR * turned, degrees_apart(known, header)))
    return math.hypot(position, ROTATION * (is_geocentric(known) or is_geocentric(header)))


def _is_discovery(target: Target, header: Header) -> bool:
    """An ephemeris names no observation, but one that came from a search has its epoch well inside it."""
    if target.observed:
        return same_observation(target.header, header)
    if target.stacked:
        return False
    return (
        0.05
        < (target.candidate.ephemeris.epoch - seconds_between(target.header, header)) / header.duration
        < 0.95
    )
