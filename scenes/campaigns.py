"""Simulated observations of pulsars on several dates, for hmmconfirm."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

import presto_hmm as hmm
from presto_hmm.confirm.looking.observations import seen_from
from presto_hmm.constants import SECONDS_PER_DAY
from presto_hmm.simulate.pulsars import EPOCH_MJD
from presto_hmm.sky import DISPERSION

from .catalogue import Planted

SUBBANDS = 8


def observe(
    planted: Sequence[Planted], day: float, duration: float, dt: float, rng: np.random.Generator
) -> hmm.TimeSeries:
    """White noise with these pulsars in it, so many days after the time zero of their ephemerides."""
    nsamp = round(duration / dt)
    moved = [replace(one, ephemeris=seen_from(one.ephemeris, day * SECONDS_PER_DAY)) for one in planted]
    pulsars = [pulsar for one in moved for pulsar in one.pulsars(nsamp, dt)]
    return dated(hmm.simulate_series(nsamp, dt, pulsars, int(rng.integers(1 << 62))), day)


def dm_trials(
    planted: Planted,
    day: float,
    duration: float,
    dt: float,
    dms: Sequence[float],
    header: hmm.Header,
    seed: int,
) -> list[hmm.TimeSeries]:
    """One observation of a pulsar at the header's DM and in its band, dedispersed at each of these DMs.

    The subbands have their own noise, which the trials therefore share as real ones do.
    """
    nsamp, rng = round(duration / dt), np.random.default_rng(seed)
    part = replace(planted, snr=planted.snr / math.sqrt(SUBBANDS))
    spectra = np.array(
        [np.fft.rfft(observe([part], day, duration, dt, rng).samples) for _ in range(SUBBANDS)]
    )
    channels = header.low_channel_mhz + header.bandwidth_mhz * (np.arange(SUBBANDS) + 0.5) / SUBBANDS
    turns = np.outer(DISPERSION * (channels**-2.0 - channels[-1] ** -2.0), np.fft.rfftfreq(nsamp, dt))
    trials = []
    for dm in dms:
        summed = np.sum(spectra * np.exp(2j * math.pi * (dm - header.dm) * turns), axis=0)
        samples = np.fft.irfft(summed, nsamp).astype(np.float32)
        trials.append(dated(hmm.TimeSeries(replace(header, nsamp=nsamp, dt=dt, dm=dm), samples), day))
    return trials


def dated(series: hmm.TimeSeries, day: float) -> hmm.TimeSeries:
    header = replace(series.header, mjd_day=EPOCH_MJD + int(day // 1), mjd_fraction=day % 1.0)
    return hmm.TimeSeries(header, series.samples)


def sample_time(planted: Planted, harmonics: int) -> float:
    """As coarse as keeps so many harmonics, which spares the simulation's time."""
    return min(0.5 / ((harmonics + 0.5) * float(planted.ephemeris.spin[0])), 5e-3)


def discover(series: hmm.TimeSeries, frequency: float) -> hmm.Target | None:
    """The source that hmmsearch finds nearest to a frequency, with the rest of its table."""
    options = hmm.SearchOptions(flo=0.99 * frequency - 0.01, fhi=1.01 * frequency + 0.01)
    found = hmm.search_series(series, options).candidates
    if not found:
        return None
    nearest = min(found, key=lambda one: abs(one.freq - frequency))
    others = tuple(one for one in found if one is not nearest)
    return hmm.Target(nearest, series.header, options, others=others)
