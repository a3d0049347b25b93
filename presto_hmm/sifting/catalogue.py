"""Which sources are known pulsars."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..constants import SECONDS_PER_DAY
from ..series import Header
from .hits import Hits
from .matching import FACTORS, MAX_CHANCE, ORDERS, RATIOS, SIMPLE_ORDER, RangeIndex
from .merging import Group
from .observation import position, separation

EARTH_SPEED = 1.05e-4  # v/c, orbit and rotation together
UNKNOWN_ORBIT_SPEED = 3e-4  # v/c. It allows for a pulsar with a white dwarf, in an orbit of hours.
SPIN_MARGIN = 1e-5  # Fractional, for glitches and spin-down that an old ephemeris misses
DM_MARGIN = 0.1  # Fractional
TRIAL_MARGIN = 2

#: A longer list is a catalogue of the whole sky, in which some harmonic matches any slow candidate.
MAX_LOCAL_LIST = 100
CATALOGUE_RADIUS = 3.0  # Degrees: the near sidelobes of a dish, or the beam of a low-frequency station


@dataclass(frozen=True, kw_only=True)
class KnownPulsar:
    """A pulsar that has been found before."""

    name: str
    freq: float  #: Hz
    precision: float = 0.0  #: Fractional error of `freq`, from the digits that were given
    fdot: float = 0.0  #: Hz/s
    epoch: float | None = None  #: MJD of `freq`
    dm: float | None = None
    speed: float | None = None  #: Highest line-of-sight v/c. 0 if isolated, None if unknown.
    ra: str = ""
    dec: str = ""


def identify(hits: Hits, groups: Sequence[Group], known: Sequence[KnownPulsar]) -> list[str]:
    """For each group, the name of its pulsar and any harmonic ratio, as in "B1937+21 x2". Empty for none."""
    names = [""] * len(groups)
    if not groups or not known:
        return names
    header = hits.results[0].header
    pulsars = _in_view(known, header)
    best = np.array([group.core[0] for group in groups])
    low, high = hits.low[best] - hits.slack[best], hits.high[best] + hits.slack[best]
    index = RangeIndex(low, high)

    matches = []
    for pulsar in pulsars:
        frequency, margin = _expected(pulsar, header)
        lowest, highest = frequency * (1.0 - margin) * FACTORS, frequency * (1.0 + margin) * FACTORS
        ratios, found = index.overlaps(lowest, highest)
        expected = frequency * FACTORS[ratios]
        chance = ORDERS[ratios] * (2.0 * margin + (high[found] - low[found]) / expected)
        believed = (ORDERS[ratios] <= SIMPLE_ORDER) | (chance <= MAX_CHANCE)
        for ratio, place in zip(ratios[believed].tolist(), found[believed].tolist(), strict=True):
            if _dm_agrees(hits, groups[place], pulsar.dm):
                offset = abs(hits.candidates[best[place]].freq / FACTORS[ratio] / frequency - 1.0)
                matches.append((ORDERS[ratio], offset, place, pulsar.name, RATIOS[ratio]))
    for _, _, place, name, fraction in sorted(matches):
        names[place] = names[place] or (name if fraction == 1 else f"{name} x{fraction}")
    return names


def _in_view(known: Sequence[KnownPulsar], header: Header) -> Sequence[KnownPulsar]:
    beam = position(header.ra, header.dec)
    if beam is None or len(known) <= MAX_LOCAL_LIST:
        return known
    return [
        pulsar
        for pulsar in known
        if (place := position(pulsar.ra, pulsar.dec)) is None or separation(beam, place) <= CATALOGUE_RADIUS
    ]


def _expected(pulsar: KnownPulsar, header: Header) -> tuple[float, float]:
    """The frequency at the time of the observation, and the fraction by which it may seem to differ."""
    drift = 0.0
    if pulsar.epoch is not None and header.mjd_day is not None:
        drift = pulsar.fdot * (header.mjd() - pulsar.epoch) * SECONDS_PER_DAY
    margin = SPIN_MARGIN + pulsar.precision + (0.0 if header.barycentred else EARTH_SPEED)
    margin += UNKNOWN_ORBIT_SPEED if pulsar.speed is None else pulsar.speed
    margin += 0.05 * abs(drift) / pulsar.freq  # The spin-down of a young pulsar itself changes
    return pulsar.freq + drift, margin


def _dm_agrees(hits: Hits, group: Group, dm: float | None) -> bool:
    """Whether the source shows at or near a DM, or as near to it as the trials go."""
    best_dm = hits.dms[hits.trial[group.core[0]]]
    if dm is None or best_dm is None or abs(best_dm - dm) <= DM_MARGIN * dm:
        return True
    trials = hits.trial[group.core + group.others]
    first, last = trials.min() - TRIAL_MARGIN, trials.max() + TRIAL_MARGIN
    lowest = hits.dms[first] if first > 0 else None
    highest = hits.dms[last] if last < len(hits.dms) - 1 else None
    return (lowest is None or dm >= lowest) and (highest is None or dm <= highest)
