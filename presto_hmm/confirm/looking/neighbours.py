"""Whose a signal is: the candidate's, or that of another source whose spin or harmonic lies near it.

The neighbours are the table's other sources and the known pulsars. Each, like the candidate, has a density
for where it may appear at a date, and their ratio gives the odds. So has a stranger that nobody has listed.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ...candidates import Candidate
from ...constants import SPEED_OF_LIGHT
from ...prior import spin_density
from ...series import Header, seconds_between
from ...sifting.catalogue import KnownPulsar, expected_spin, in_view
from ..orbits.departures import departure_at
from ..orbits.elements import FREQ, RATE, X, phases_at, slopes_at
from ..orbits.models import Model, probabilities
from ..pulse import HARMONICS
from ..results import Target
from .expectation import DOPPLER_REACH, Expectation
from .motion import Motion, bell, density_after
from .vetting import frequency_slack

#: A signal is one source's if that is so much likelier than the next. In between it is in doubt.
CLEAR_ODDS = 20.0

#: A row of the table is a neighbour from this sigma. Noise seldom reaches it.
REAL_SIGMA = 3.5

#: The pulsars of any spin that a beam on a cluster may hold, and that no list has
UNLISTED = 5.0

#: The multiples of its spin at which a neighbour can pass for the candidate. The higher are the fainter.
RATIOS = np.array([0.5, *range(1, HARMONICS + 1)])

#: What is left of a source that was taken out lies within about so many bins of it
REMAINS_BINS = 2.0

#: A source within so many bins of it may go with it. If the candidate has this chance of that, no limit holds
NOTCH_BINS, HIDDEN_CHANCE = 6.0, 0.1

#: m/s^2. An ephemeris without errors may come from one observation, which leaves this much acceleration open.
UNSTATED_ACCELERATION = 1.0

GONE_WITH = "no limit holds, since the candidate may have gone with "

Density = Callable[[Motion], float]


class Place(NamedTuple):
    """Where a source may appear."""

    name: str
    density: Density
    frequency: float = math.nan  #: About which it lies, Hz


#: A pulsar that is not listed. It raises a doubt only if it is likelier than the candidate.
STRANGER = Place("", lambda found: UNLISTED * spin_density(found.frequency) * found.frequency / CLEAR_ODDS)


class Claim(NamedTuple):
    """The likeliest other source of a signal."""

    place: Place
    odds: float  #: Of the candidate against it

    @property
    def is_proven(self) -> bool:
        """Whether the signal is a neighbour's, beyond doubt."""
        return self.place is not STRANGER and self.odds < 1.0 / CLEAR_ODDS

    @property
    def doubt(self) -> str:
        """Why the signal cannot be taken for the candidate's. Empty if it can."""
        if self.odds > CLEAR_ODDS:
            return ""
        return (
            f"may be {self.place.name}" if self.place.name else "is further off than a likely orbit takes it"
        )


@dataclass
class Neighbours:
    """The sources that may be near the candidate in one series."""

    own: Density  #: The candidate's
    places: list[Place]
    band: tuple[float, float]  #: The candidate's, Hz
    start: float  #: Of the series, s after the target's first sample
    duration: float
    dt: float
    obstacle: str = ""  #: Says so if taking one out may have taken the candidate too
    notes: dict[str, str] = field(default_factory=dict)  #: On those that were found, by name
    gone: dict[str, Motion] = field(default_factory=dict)  #: The lines that were taken out, by name

    @classmethod
    def at(cls, header: Header, target: Target, expected: Expectation) -> Self:
        start, slack = seconds_between(target.header, header), frequency_slack(target.header, header)
        low, high = expected.band_at(start)
        band, places = (low * (1.0 - DOPPLER_REACH), high * (1.0 + DOPPLER_REACH)), []
        for row in _other_rows(target):
            density = partial(density_after, motion_of(row, target.header.duration, 0.0), slack=slack)
            places += _lines(f"the table's source at {row.freq:.7g} Hz", row.freq, density, band, header.dt)
        for pulsar in in_view(target.known, header):
            spin, margin = expected_spin(pulsar, header)
            if not _is_the_candidate(pulsar, target):
                places += _lines(pulsar.name, spin, partial(_within, spin, margin), band, header.dt)
        own = _own_density(target, expected, start, slack)
        return cls(own, places, (low, high), start, header.duration, header.dt)

    def claim(self, found: Motion) -> Claim:
        """Who else may have made a signal."""
        density, place = max(
            ((place.density(found), place) for place in (STRANGER, *self.places)), key=_first
        )
        return Claim(place, self.own(found) / density)

    def motion(self, found: Candidate) -> Motion:
        """Of a source in this series."""
        return motion_of(found, self.duration, self.start)

    def account_for(self, found: Candidate, claim: Claim | None = None) -> None:
        """A source is taken out. Its remains are a neighbour, and the one that it was is nowhere else."""
        motion, bin_ = self.motion(found), 1.0 / self.duration
        if claim:
            self.places.remove(claim.place)
        left = partial(_within, motion.frequency, motion.sweep + REMAINS_BINS * bin_ / motion.frequency)
        name, band = (
            f"the source at {found.freq:.7g} Hz",
            np.add(self.band, np.array([-1, 1]) * NOTCH_BINS * bin_),
        )
        lines = _lines(name, motion.frequency, left, (band[0], band[1]), self.dt, 2 * found.numharm)
        self.places += lines
        if claim or lines:
            whose = claim.place.name if claim else lines[0].name
            self.notes.setdefault(whose, f"{whose} is nearby, at S/N {found.snr:.0f}, and was taken out")
        for line in lines:
            # Blurred so, the density gives the chance that the candidate lies that close
            error = 0.5 * NOTCH_BINS * bin_ / line.frequency
            self.gone[line.name] = motion.times(line.frequency / motion.frequency)
            near = replace(self.gone[line.name], error=error, drift_error=1.0)
            if self.own(near) * error * math.sqrt(2.0 * math.pi) > HIDDEN_CHANCE:
                self.obstacle = GONE_WITH + line.name

    def obstacle_at(self, own: Motion) -> str:
        """As `obstacle`, once it is known where the candidate must be."""
        for name, line in self.gone.items():
            reach = NOTCH_BINS / self.duration + (own.sweep + line.sweep) * own.frequency
            if abs(own.frequency - line.frequency) < reach:
                return GONE_WITH + name
        return ""

    def pick_theirs(self, sources: Sequence[Candidate]) -> list[Candidate]:
        """Those of some sure sources that are the neighbours'. The last that may be the candidate is left."""
        left, theirs = list(sources), []
        while left:
            claims = [self.claim(self.motion(found)) for found in left]
            named = [index for index, claim in enumerate(claims) if claim.place is not STRANGER]
            if not named:
                break
            index = min(named, key=lambda index: claims[index].odds)
            claim = claims.pop(index)
            if not (claim.is_proven or (claim.doubt and any(other.odds > claim.odds for other in claims))):
                break
            theirs.append(left.pop(index))
            self.account_for(theirs[-1], claim)
        return theirs


def motion_of(found: Candidate, duration: float, start: float) -> Motion:
    """Over the time in which it shows, in a series of this length that begins at `start`."""
    return Motion.of(found.ephemeris, found.visible or (0.0, duration), found.snr, start)


def known_as(target: Target) -> Iterator[str]:
    """The names of the known pulsars that the candidate itself may be. They are no neighbours."""
    return (p.name for p in in_view(target.known, target.header) if _is_the_candidate(p, target))


def _is_the_candidate(pulsar: KnownPulsar, target: Target) -> bool:
    """Whether the candidate was within its reach, and no other row of the table was."""
    spin, margin = expected_spin(pulsar, target.header)
    reach = spin * margin + (1.0 / target.header.duration if target.observed else 0.0)

    def holds(row: Candidate) -> bool:
        return row.freq_lo - reach <= spin <= row.freq_hi + reach

    return holds(target.candidate) and not any(map(holds, _other_rows(target)))


def _other_rows(target: Target) -> Iterator[Candidate]:
    """Those that are real, and are not what the search left of the candidate."""
    own, spare = target.candidate, REMAINS_BINS / target.header.duration
    for row in target.others:
        overlaps = row.freq_lo - spare <= own.freq_hi and own.freq_lo <= row.freq_hi + spare
        if row.sigma > REAL_SIGMA and not (row.snr <= own.snr and (overlaps or "harmonic" in row.flags)):
            yield row


def _lines(
    name: str, spin: float, density: Density, band: tuple[float, float], dt: float, most: int = HARMONICS
) -> list[Place]:
    """A source's harmonics that fall in a band, as they are or aliased, given the density of its spin."""
    folds = np.rint(RATIOS * spin * dt) / dt  # What the sampling takes off each
    shown = RATIOS * spin - folds
    places = []
    for index in np.flatnonzero((band[0] < np.abs(shown)) & (np.abs(shown) < band[1]) & (most >= RATIOS)):
        ratio, fold, at = float(RATIOS[index]), float(folds[index]), float(shown[index])
        line = "an alias of " * bool(fold) + f"{ratio:g} times " * (ratio != 1.0) + name
        places.append(Place(line, partial(_of_line, density, ratio, fold, math.copysign(1.0, at)), abs(at)))
    return places


def _of_line(density: Density, ratio: float, fold: float, side: float, found: Motion) -> float:
    true = found.at(fold + side * found.frequency)
    return min(ratio, 1.0 / ratio) * found.frequency / true.frequency * density(true.times(1.0 / ratio))


def _within(frequency: float, margin: float, found: Motion) -> float:
    """The density of a source that keeps within this fraction of a frequency."""
    return float(bell(math.log(found.frequency / frequency), 0.5 * margin**2 + found.error**2))


def _first(pair: tuple[float, Place]) -> float:
    return pair[0]


def _own_density(target: Target, expected: Expectation, start: float, slack: float) -> Density:
    candidate, ephemeris = target.candidate, target.candidate.ephemeris
    if target.observed:
        seen = motion_of(candidate, target.header.duration, 0.0)
        if expected.sighting and not ephemeris.orbit:  # Its phases allow for gaps, and for where it is bright
            (_, fdot), covariance = expected.sighting.motion()
            drift, error = abs(fdot) / seen.frequency, math.sqrt(abs(covariance[1, 1])) / seen.frequency
            seen = replace(seen, drift=max(seen.drift, drift), drift_error=error)
    else:
        seen = Motion.of(ephemeris, (0.0, ephemeris.orbit.pb if ephemeris.orbit else 1e3), math.nan, 0.0)
        unstated = UNSTATED_ACCELERATION / SPEED_OF_LIGHT * candidate.freq
        seen = replace(
            seen,
            time=ephemeris.epoch,
            frequency=candidate.freq + expected.spun_by(start),
            error=candidate.errors.get("freq", 0.0) / candidate.freq,
            drift_error=candidate.errors.get("fdot", unstated) / candidate.freq,
        )
    if not expected.is_binary:
        return partial(density_after, seen, slack=slack)
    models = [replace(model, values=model.values + departure_at(target, start)) for model in expected.models]
    return lambda found: 0.5 * (density_after(seen, found, slack) + _along(models, found, slack))


def _along(models: Sequence[Model], found: Motion, slack: float) -> float:
    """The density of the frequency that some orbits predict. It is never wider than their Doppler range."""
    densities, around = [], np.array([-0.5, 0.5])
    for model in models:
        frequency = np.diff(phases_at(model.values[None, :], found.time, around)[0])[0]
        error = np.linalg.norm(np.diff(slopes_at(model.values, found.time, around), axis=0) @ model.root)
        spread = min(error / model.values[FREQ], model.values[X] * model.values[RATE])
        variance = spread**2 + found.error**2 + (0.5 * found.sweep) ** 2 + slack**2
        densities.append(bell(math.log(found.frequency / frequency), variance))
    return float(probabilities(models) @ densities)
