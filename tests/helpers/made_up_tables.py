"""Candidates and search results for the tests of tables and sifting."""

import dataclasses

import numpy as np

from presto_hmm.candidates import BinnedFold, Candidate, SearchResult
from presto_hmm.options import SearchOptions
from presto_hmm.orbit.model import Ephemeris
from presto_hmm.series import Header

HEADER = Header(
    nsamp=3_600_000,
    dt=1e-3,
    mjd_day=60000,
    mjd_fraction=0.123456789012345,
    barycentred=True,
    dm=50.0,
    source="Ter5",
    telescope="GBT",
    ra="17:48:04.8500",
    dec="-24:46:44.6000",
    low_channel_mhz=1100.0,
    bandwidth_mhz=800.0,
)


def found(model, sigma=10.0, *, duration=HEADER.duration, **fields):
    """A candidate with an ephemeris, or with a constant frequency."""
    ephemeris = model if isinstance(model, Ephemeris) else Ephemeris((float(model),))
    track = ephemeris.frequency(np.linspace(0.0, duration, 500))
    values = {"snr": sigma + 6.0, "freq": ephemeris.spin[0], "numharm": 2, "nseg": 32, "loglike": 99.5}
    return Candidate(
        sigma=sigma, ephemeris=ephemeris, freq_lo=track.min(), freq_hi=track.max(), **values | fields
    )


def searched(*candidates, paper=False, **header):
    """The result of one search."""
    return SearchResult(
        header=dataclasses.replace(HEADER, **header),
        options=SearchOptions(paper=paper),
        candidates=tuple(sorted(candidates, key=lambda candidate: -candidate.sigma)),
    )


def beam(*signals, trials=20, paper=False, **header):
    """Searches at DM 0, 5, 10 and so on. Each signal is a dictionary of candidates by DM."""
    return [
        searched(*(signal[dm] for signal in signals if dm in signal), paper=paper, dm=float(dm), **header)
        for dm in range(0, 5 * trials, 5)
    ]


def peak(model, dm, sigma=20.0, fall=6.0, **fields):
    """A signal whose sigma falls by `fall` a trial on each side of its DM."""
    sigmas = {trial: sigma - fall * abs(trial - dm) / 5 for trial in range(0, 500, 5)}
    return {trial: found(model, value, **fields) for trial, value in sigmas.items() if value >= 2.0}


def folded(snr, width=0.1, seed=0, subints=32, bins=64):
    """The binned fold of a steady pulse in noise."""
    pulse = 0.5 ** ((2.0 * (np.arange(bins) / bins - 0.3) / width) ** 2)
    pulse = (pulse - pulse.mean()) * snr / (pulse.std() * np.sqrt(subints * bins))
    return BinnedFold.of(pulse + np.random.default_rng(seed).normal(size=(subints, bins)), np.ones(subints))


def dispersed(model, snr, dm, dms, *, width=0.1, gains=1.0, seed=0, nchan=256, **fields):
    """A signal's candidates by DM, as a search of each trial would measure them in HEADER's band.

    Each harmonic of each channel has noise of its own, and the trials sum the channels.
    """
    freq = model.spin[0] if isinstance(model, Ephemeris) else model
    channels = HEADER.low_channel_mhz + HEADER.bandwidth_mhz * np.arange(nchan) / nchan
    orders = np.arange(1, 9)[:, None]
    signal = np.exp(-((np.pi * orders * width) ** 2) / np.log(16.0)) * gains * np.ones(nchan)
    signal *= snr / np.sqrt(2.0 * np.sum(signal.sum(axis=1) ** 2) / nchan)
    bank = signal + np.random.default_rng(seed).normal(size=(8, nchan, 2)) @ [0.5**0.5, 0.5**0.5 * 1j]
    candidates = {}
    for trial in dms:
        sums = (bank * np.exp(2j * np.pi * orders * freq * 4148.808 * (trial - dm) / channels**2)).sum(axis=1)
        power = 2.0 * (np.sum(np.abs(sums) ** 2) / nchan - 8.0)
        if power > 55.0:
            profile = np.fft.irfft(np.append(0.0, sums), 64) * 8.0 / np.sqrt(nchan)
            binned = BinnedFold.of(np.tile(profile, (4, 1)) / 2.0, np.ones(4))
            measured = {"snr": float(np.sqrt(power)), "numharm": 8, "binned": binned}
            candidates[trial] = found(model, float(np.sqrt(power - 51.0)), **measured | fields)
    return candidates


def plan(dms, *signals, **header):
    """Searches at these DMs. Each signal is a dictionary of candidates by DM."""
    header = {"nchan": 256} | header
    return [searched(*(each[dm] for each in signals if dm in each), dm=float(dm), **header) for dm in dms]


def tiled(spacing=0.48, ra=267.0, dec=-24.8):
    """The header's ra and dec for 13 beams as at Parkes: one, six around it, and six between those."""
    ring = np.exp(2j * np.pi * np.arange(6) / 6)
    places = spacing * np.concatenate([[0.0], ring, ring + np.roll(ring, -1)])
    hours = (ra + places.real / np.cos(np.radians(dec))) / 15.0 % 24.0

    def text(value):
        minutes, seconds = divmod(round(abs(value) * 3600.0, 2), 60.0)
        return f"{'-' * (value < 0)}{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:05.2f}"

    return [
        {"ra": text(float(a)), "dec": text(float(d))} for a, d in zip(hours, dec + places.imag, strict=True)
    ]
