"""Series drawn sample by sample, and their spectra with the samples kept."""

import numpy as np

from presto_hmm.conditioning import condition
from presto_hmm.series import Header, TimeSeries

NSAMP, DT = 150_000, 1e-3
TIMES = np.arange(NSAMP) * DT


def noise(seed=0):
    return np.random.default_rng(seed).standard_normal(NSAMP)


def pulse(turns, width):
    return np.exp(-0.5 * ((turns % 1.0 - 0.5) * 2.355 / width) ** 2)


def at_snr(signal, snr):
    return signal * (snr / np.linalg.norm(signal - signal.mean()))


def as_series(samples, dt=DT, **facts):
    return TimeSeries(Header(nsamp=len(samples), dt=dt, **facts), np.asarray(samples, np.float32))


def kept(samples, **facts):
    return condition(as_series(samples, **facts), keep_samples=True)
