"""Simulated observations of pulsars on several dates, for hmmconfirm."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

import presto_hmm as hmm
from presto_hmm.constants import SECONDS_PER_DAY
from presto_hmm.simulate.pulsars import EPOCH_MJD

from .catalogue import Planted


def observe(
    planted: Sequence[Planted], day: float, duration: float, dt: float, rng: np.random.Generator
) -> hmm.TimeSeries:
    """White noise with these pulsars in it, so many days after the time zero of their ephemerides."""
    nsamp = round(duration / dt)
    moved = [replace(one, ephemeris=seen_from(one.ephemeris, day * SECONDS_PER_DAY)) for one in planted]
    pulsars = [pulsar for one in moved for pulsar in one.pulsars(nsamp, dt)]
    return dated(hmm.simulate_series(nsamp, dt, pulsars, int(rng.integers(1 << 62))), day)


def seen_from(ephemeris: hmm.Ephemeris, start: float) -> hmm.Ephemeris:
    """The same phase, in the time of a series that begins so many seconds later."""
    orbit = ephemeris.orbit
    return replace(
        ephemeris,
        epoch=ephemeris.epoch - start,
        orbit=orbit and replace(orbit, tasc=(orbit.tasc - start) % orbit.pb),
        track_times=tuple(time - start for time in ephemeris.track_times),
    )


def dated(series: hmm.TimeSeries, day: float) -> hmm.TimeSeries:
    header = replace(series.header, mjd_day=EPOCH_MJD + int(day // 1), mjd_fraction=day % 1.0)
    return hmm.TimeSeries(header, series.samples)


def sample_time(planted: Planted, harmonics: int) -> float:
    """As coarse as keeps so many harmonics, which spares the simulation's time."""
    return min(0.5 / ((harmonics + 0.5) * planted.ephemeris.spin[0]), 5e-3)


def discover(series: hmm.TimeSeries, frequency: float) -> hmm.Target | None:
    """What hmmsearch finds near a frequency."""
    options = hmm.SearchOptions(flo=0.99 * frequency - 0.01, fhi=1.01 * frequency + 0.01)
    found = hmm.search_series(series, options).candidates
    return hmm.Target(found[0], series.header, options) if found else None
