"""A target that is observed on many dates, for hmmstack, and the judging of what is listed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from presto_hmm import TimeSeries

from .campaigns import observe
from .catalogue import Planted, Population
from .judging import ONE_PERCENT

#: The dates are spread over so many days
SPAN = 60.0

#: The catalogue has few more binaries than this, so a larger scene draws from it again
MOST_DRAWN = 120


@dataclass(frozen=True)
class Campaign:
    """Observations of some pulsars. Each pulsar's S/N is that of one date, or its mean if it scintillates."""

    planted: Sequence[Planted]
    days: Sequence[float]
    duration: float  #: s
    dt: float  #: s
    seed: int
    scintillates: bool = False  #: Whether each one's S/N is drawn from an exponential on each date

    def gains(self) -> np.ndarray:
        """By (date, pulsar)."""
        shape = len(self.days), len(self.planted)
        return (
            np.random.default_rng((self.seed, 1)).exponential(size=shape)
            if self.scintillates
            else np.ones(shape)
        )

    def on_date(self, number: int) -> list[Planted]:
        """The pulsars, as bright as they are then."""
        gains = self.gains()[number]
        return [replace(one, snr=one.snr * gain) for one, gain in zip(self.planted, gains, strict=True)]

    def series(self, number: int) -> TimeSeries:
        rng = np.random.default_rng((self.seed, 2, number))
        return observe(self.on_date(number), self.days[number], self.duration, self.dt, rng)

    def __iter__(self) -> Iterator[TimeSeries]:
        return map(self.series, range(len(self.days)))


def draw_days(count: int, rng: np.random.Generator, span: float = SPAN) -> list[float]:
    """One at a random time in each of so many equal parts of the span."""
    return ((np.arange(count) + 0.9 * rng.random(count)) * span / count).tolist()


def draw_campaign(
    population: Population, count: int, dates: int, seed: int, dt: float = 200e-6, scintillates: bool = False
) -> Campaign:
    """So many of a population's pulsars, spread evenly in the logarithm of S/N."""
    rng, (low, high) = np.random.default_rng(seed), population.snrs
    snrs = low * (high / low) ** ((np.arange(count) + rng.random()) / max(count, 1))
    rounds = count // MOST_DRAWN + 1
    planted = [one for first in range(rounds) for one in population.draw(snrs[first::rounds], rng)]
    return Campaign(planted, draw_days(dates, rng), population.duration, dt, seed, scintillates)


def is_on(planted: Planted, freq: float, duration: float) -> bool:
    """Whether a frequency is one that the pulsar's orbit can give it."""
    spin, orbit = planted.ephemeris.spin[0], planted.ephemeris.orbit
    return abs(freq - spin) < spin * (orbit.top_speed if orbit else 0.0) + 2.0 / duration


def judge(
    planted: Sequence[Planted], candidates: Sequence, duration: float, sigma: float = ONE_PERCENT
) -> tuple[list, list]:
    """The clean candidates above a sigma on each pulsar, and those on none."""
    rows: list[list] = [[] for _ in planted]
    strays = []
    for found in (each for each in candidates if each.sigma > sigma and not each.flags):
        near = [place for place, one in enumerate(planted) if is_on(one, found.freq, duration)]
        nearest = min(
            near, key=lambda place: math.fabs(planted[place].ephemeris.spin[0] - found.freq), default=None
        )
        (strays if nearest is None else rows[nearest]).append(found)
    return rows, strays
