"""Campaigns with all that real ones have, and whether what hmmconfirm says of them is true.

Each has 2 to 12 series, from one night to four years. Its pulsar scintillates and has timing noise, its
position is off, a spider's node wanders, and half have another pulsar within 0.3% of the spin.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

import presto_hmm as hmm
from presto_hmm.confirm.results import JointSolution
from presto_hmm.constants import SECONDS_PER_DAY
from presto_hmm.sifting.catalogue import KnownPulsar
from presto_hmm.simulate.pulsars import EPOCH_MJD

from .campaigns import discover, observe, sample_time
from .catalogue import Planted, binaries, draw_profile

#: The share of each kind. An absent pulsar shows only in the discovery.
KINDS = {"binary": 0.5, "isolated": 0.25, "absent": 0.25}

#: A series has about so many samples, which keep so many harmonics. The faster spins get the shorter series.
SAMPLES, HARMONICS = 300_000, 3
SPINS = 15.0, 220.0

#: A limit is tested with a pulsar at so many times its S/N
LIMIT_FACTOR = 1.5

#: The errors of an optical orbit's node, s, and of its period, as a fraction
NODE_ERROR, PERIOD_ERROR = 60.0, 3e-6

#: Days since the first series, to a fraction of the frequency or to seconds
Wobble = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Source:
    """A pulsar as it is on each date."""

    ephemeris: hmm.Ephemeris  #: Without its flaws
    dates: list[Planted]


@dataclass(frozen=True)
class Campaign:
    kind: str
    days: np.ndarray
    first: int  #: The discovery's place among them
    pulsar: Source
    neighbour: Source | None
    known: tuple[KnownPulsar, ...]
    seed: int

    def series(self, place: int, snr: float | None = None) -> hmm.TimeSeries:
        """One observation, with the pulsar at its own S/N or at this one."""
        own = self.pulsar.dates[place]
        planted = [own if snr is None else replace(own, snr=snr)]
        planted += [self.neighbour.dates[place]] if self.neighbour else []
        dt, rng = sample_time(own, HARMONICS), np.random.default_rng([self.seed, place])
        return observe(planted, self.days[place], duration_of(own), dt, rng)


@dataclass(frozen=True)
class Outcome:
    """None where a claim was not made."""

    kind: str
    confirmed: bool
    holds_truth: bool | None  #: Of a solved one
    has_orbit: bool
    limit_holds: bool | None
    line: str


def duration_of(planted: Planted) -> float:
    return max(round(SAMPLES * sample_time(planted, HARMONICS), -2), 300.0)


def draw_campaign(rng: np.random.Generator, most_series: int = 12) -> Campaign:
    kind, frequency = str(rng.choice(list(KINDS), p=list(KINDS.values()))), _log_uniform(*SPINS, rng)
    days = _draw_days(most_series, rng)
    first, is_binary = (
        int(rng.integers(days.size)),
        kind == "binary" or (kind == "absent" and rng.random() < 0.6),
    )
    snrs = _log_uniform(9.0, 25.0, rng) * rng.lognormal(0.0, 0.5, days.size) * (kind != "absent")
    snrs[first] = max(snrs[first], rng.uniform(12.0, 20.0))
    position = _sinusoid(1e-4 * math.radians(rng.uniform(0.0, 2.0) / 60.0), 365.25, rng)
    pulsar, neighbour, known = _draw_source(frequency, is_binary, days, first, snrs, position, rng), None, ()
    if rng.random() < 0.5:
        spin = frequency * (1.0 + rng.uniform(-3e-3, 3e-3))
        snrs = _log_uniform(10.0, 100.0, rng) * rng.lognormal(0.0, 0.5, days.size)
        neighbour = _draw_source(spin, rng.random() < 0.6, days, first, snrs, position, rng)
        if rng.random() < 0.5:  # Otherwise only the search's table may know of it
            orbit, fdot = neighbour.ephemeris.orbit, neighbour.ephemeris.spin[1]
            speed = orbit.top_speed if orbit else 0.0
            known = (KnownPulsar(name="A", freq=spin, fdot=fdot, epoch=60000.0, speed=speed),)
    return Campaign(kind, days, first, pulsar, neighbour, known, int(rng.integers(1 << 62)))


def _draw_days(most: int, rng: np.random.Generator) -> np.ndarray:
    """Half of the gaps are even over the span, and half even in their logarithm. None is under 45 minutes."""
    count, span = int(_log_uniform(2.0, most + 1.0, rng)), _log_uniform(0.3, 1500.0, rng)
    gaps = rng.exponential(span / count, count - 1)
    short = 0.03 * np.maximum(gaps / 0.03, 1.0) ** rng.random(count - 1)
    return np.cumsum(np.append(0.0, np.maximum(np.where(rng.random(count - 1) < 0.5, gaps, short), 0.032)))


def _draw_source(
    frequency: float,
    is_binary: bool,
    days: np.ndarray,
    first: int,
    snrs: np.ndarray,
    position: Wobble,
    rng: np.random.Generator,
) -> Source:
    is_young = not is_binary and frequency < 60.0 and rng.random() < 0.6
    fdot = -(_log_uniform(1e-13, 4e-10, rng) if is_young else _log_uniform(1e-16, 1e-13, rng))
    walk = np.cumsum(
        rng.standard_normal(days.size) * np.sqrt(np.diff(days, prepend=0.0) / max(days[-1], 30.0))
    )
    noise = (walk - walk[first]) * (
        _log_uniform(1e-8, 1e-6, rng) if is_young else _log_uniform(1e-11, 3e-8, rng)
    )
    orbit, shifts = None, np.zeros(days.size)
    if is_binary:
        listed = binaries()
        binary = listed[rng.integers(len(listed))]
        orbit = hmm.Orbit(
            binary.pb, binary.x, rng.uniform(0.0, binary.pb), binary.ecc, rng.uniform(0.0, 360.0)
        )
        if binary.ecc < 0.01 and rng.random() < 0.5:
            size = _log_uniform(5.0, 90.0, rng)
            smooth = _sinusoid(size, rng.uniform(300.0, 2000.0), rng)(days)
            shifts = smooth if rng.random() < 0.5 else rng.uniform(-size, size, days.size)
    profile, dates = draw_profile(frequency, 0.3, rng), []
    for snr, off, shift in zip(snrs, noise + position(days), shifts, strict=True):
        moved = orbit and replace(orbit, tasc=orbit.tasc + shift)
        dates.append(Planted(hmm.Ephemeris((frequency * (1.0 + off), fdot), orbit=moved), snr, profile))
    return Source(hmm.Ephemeris((frequency, fdot), orbit=orbit), dates)


def _sinusoid(size: float, period: float, rng: np.random.Generator) -> Wobble:
    phase = rng.uniform(0.0, 2.0 * math.pi)
    return lambda days: size * np.sin(2.0 * math.pi * days / period + phase)


def _log_uniform(low: float, high: float, rng: np.random.Generator) -> float:
    return low * (high / low) ** rng.random()


def optical_orbit(campaign: Campaign) -> hmm.KnownOrbit:
    """The pulsar's orbit as a light curve gave it a year before. An isolated one gets another star's."""
    rng = np.random.default_rng([campaign.seed, campaign.days.size])
    orbit = campaign.pulsar.ephemeris.orbit or hmm.Orbit(_log_uniform(8e3, 8e4, rng), 0.0, 0.0)
    node = orbit.tasc - orbit.pb * round(365.0 * SECONDS_PER_DAY / orbit.pb) + NODE_ERROR * rng.normal()
    return hmm.KnownOrbit(
        pb=orbit.pb * (1.0 + PERIOD_ERROR * rng.normal()),
        pb_error=orbit.pb * PERIOD_ERROR,
        tasc=EPOCH_MJD + node / SECONDS_PER_DAY,
        tasc_error=NODE_ERROR,
        ecc=orbit.ecc * (orbit.ecc > 0.01),
        omega=orbit.omega * (orbit.ecc > 0.01),
    )


def discovery_of(campaign: Campaign, series: hmm.TimeSeries) -> hmm.Target | None:
    """The pulsar as the search lists it in the discovery's series, if it does."""
    duration = series.header.duration
    times = np.linspace(0.0, duration, 50)
    own, *others = (
        source.dates[campaign.first].ephemeris.frequency(
            campaign.days[campaign.first] * SECONDS_PER_DAY + times
        )
        for source in (campaign.pulsar, campaign.neighbour)
        if source
    )
    if (target := discover(series, float(own.mean()))) is None:
        return None
    track = target.candidate.ephemeris.frequency(times)
    off, *further = (np.median(np.abs(track - each)) for each in (own, *others))
    return replace(target, known=campaign.known) if off <= min([1.0 / duration, *further]) else None


def run_campaign(campaign: Campaign, orbit: hmm.KnownOrbit | None = None) -> Outcome | None:
    """Search one series, confirm in all, and test one limit. None if the search does not list the pulsar."""
    series = [campaign.series(place) for place in range(campaign.days.size)]
    if (target := discovery_of(campaign, series[campaign.first])) is None:
        return None
    target = replace(target, options=replace(target.options, orbit=orbit))
    frequency = target.candidate.freq
    result = hmm.confirm_candidate(target, series)
    best = result.solutions[0] if result.solutions else None
    pulls = _pulls(best, campaign) if best and result.solved else None

    limit_holds = None
    epochs = [e for e in result.epochs if e.role == "counts" and e.snr_limit and not e.detected]
    if epochs:
        place, snr = epochs[0].place, LIMIT_FACTOR * epochs[0].snr_limit
        series[place] = campaign.series(place, snr)
        again = hmm.confirm_candidate(target, series if best else series[place : place + 1])
        limit_holds = next(e for e in again.epochs if e.place == (place if best else 0)).detected

    seen = sum(epoch.detected for epoch in result.epochs if epoch.role == "counts")
    line = f"{campaign.kind:8} {frequency:5.1f} Hz, {seen} of {len(series) - 1} in {campaign.days[-1]:.1f} d"
    line += ", neighbour" * bool(campaign.neighbour) + ", confirmed" * result.confirmed
    line += f", {len(result.solutions)} solutions, {best.model}" if best else ""
    line += "" if pulls is None else ", solved: " + " ".join(f"{pull:+.1f}" for pull in pulls)
    line += f", limit {epochs[0].snr_limit:.1f} {'holds' if limit_holds else 'FAILS'}" if epochs else ""
    return Outcome(
        kind=campaign.kind,
        confirmed=result.confirmed,
        holds_truth=None if pulls is None else max(map(abs, pulls)) < 3.0,
        has_orbit=bool(best and best.ephemeris.orbit),
        limit_holds=limit_holds,
        line=line,
    )


def _pulls(solution: JointSolution, campaign: Campaign) -> list[float]:
    """How many errors the spin, and any period, size and eccentricity, are from the truth."""
    truth, fitted, errors = campaign.pulsar.ephemeris, solution.ephemeris, solution.errors
    if (truth.orbit is None) != (fitted.orbit is None):
        return [math.inf]
    epoch = campaign.days[campaign.first] * SECONDS_PER_DAY + fitted.epoch
    pulls = [(fitted.spin[0] - truth.spin[0] - truth.spin[1] * epoch) / errors["freq"]]
    names = ("pb", "x", "ecc") if truth.orbit else ()
    return pulls + [
        (getattr(fitted.orbit, n) - getattr(truth.orbit, n)) / errors[n] for n in names if n in errors
    ]


def rates(outcomes: list[Outcome]) -> dict[str, tuple[int, int]]:
    """Each claim's tally, and the number of campaigns that could have added to it."""
    tallies = {
        "solved, and the truth is within three errors": [o.holds_truth for o in outcomes],
        "isolated, and given an orbit": [o.has_orbit for o in outcomes if o.kind == "isolated"],
        "absent, and confirmed": [o.confirmed for o in outcomes if o.kind == "absent"],
        f"seen at {LIMIT_FACTOR} times a limit": [o.limit_holds for o in outcomes],
        "present, and confirmed": [o.confirmed for o in outcomes if o.kind != "absent"],
        "present, and solved": [o.holds_truth is not None for o in outcomes if o.kind != "absent"],
    }
    return {name: (each.count(True), len(each) - each.count(None)) for name, each in tallies.items()}
