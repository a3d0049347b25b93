"""Which sources are known pulsars."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..constants import SECONDS_PER_DAY
from ..series import Header
from ..sky import EARTH_SPEED, separation, sky_position
from .hits import Hits
from .matching import FACTORS, MAX_CHANCE, ORDERS, RATIOS, SIMPLE_ORDER, RangeIndex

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


@dataclass(frozen=True)
class DmRange:
    """The DMs that a source may have. None is unknown, or no limit."""

    best: float | None
    lowest: float | None
    highest: float | None

    def allows(self, dm: float | None) -> bool:
        if dm is None or self.best is None or abs(self.best - dm) <= DM_MARGIN * dm:
            return True
        return (self.lowest is None or dm >= self.lowest) and (self.highest is None or dm <= self.highest)


def known_names(
    hits: Hits, bests: Sequence[int], dm_range: Callable[[int], DmRange], known: Sequence[KnownPulsar]
) -> list[str]:
    """For each best hit, the name of its pulsar and any harmonic ratio, as in "B1937+21 x2". Empty for none.

    `dm_range` takes a place among `bests`.
    """
    names = [""] * len(bests)
    if not bests or not known:
        return names
    header = hits.results[0].header
    pulsars = in_view(known, header)
    best = np.array(bests)
    low, high = hits.low[best] - hits.slack[best], hits.high[best] + hits.slack[best]
    index = RangeIndex(low, high)

    # Where the positions cannot cut a catalogue down, a harmonic has all the more chances to match
    crowding = max(len(pulsars) / MAX_LOCAL_LIST, 1.0)
    simple_order = SIMPLE_ORDER if crowding == 1.0 else 1

    matches = []
    for pulsar in pulsars:
        frequency, margin = expected_spin(pulsar, header)
        lowest, highest = frequency * (1.0 - margin) * FACTORS, frequency * (1.0 + margin) * FACTORS
        ratios, found = index.overlaps(lowest, highest)
        expected = frequency * FACTORS[ratios]
        chance = ORDERS[ratios] * (2.0 * margin + (high[found] - low[found]) / expected)
        believed = (ORDERS[ratios] <= simple_order) | (chance * crowding <= MAX_CHANCE)
        for ratio, place in zip(ratios[believed].tolist(), found[believed].tolist(), strict=True):
            if dm_range(place).allows(pulsar.dm):
                offset = abs(hits.candidates[best[place]].freq / FACTORS[ratio] / frequency - 1.0)
                matches.append((ORDERS[ratio], offset, place, pulsar.name, RATIOS[ratio]))
    for _, _, place, name, fraction in sorted(matches):
        names[place] = names[place] or (name if fraction == 1 else f"{name} x{fraction}")
    return names


def in_view(known: Sequence[KnownPulsar], header: Header) -> Sequence[KnownPulsar]:
    """Those that a beam can hold. A short list is taken to have been made for it."""
    beam = sky_position(header.ra, header.dec)
    if beam is None or len(known) <= MAX_LOCAL_LIST:
        return known
    return [
        pulsar
        for pulsar in known
        if (place := sky_position(pulsar.ra, pulsar.dec)) is None
        or separation(beam, place) <= CATALOGUE_RADIUS
    ]


def expected_spin(pulsar: KnownPulsar, header: Header) -> tuple[float, float]:
    """The frequency at the time of the observation, and the fraction by which it may seem to differ."""
    drift = 0.0
    if pulsar.epoch is not None and header.mjd_day is not None:
        drift = pulsar.fdot * (header.mjd() - pulsar.epoch) * SECONDS_PER_DAY
    margin = SPIN_MARGIN + pulsar.precision + (0.0 if header.barycentred else EARTH_SPEED)
    margin += UNKNOWN_ORBIT_SPEED if pulsar.speed is None else pulsar.speed
    margin += 0.05 * abs(drift) / pulsar.freq  # The spin-down of a young pulsar itself changes
    return pulsar.freq + drift, margin
