"""Candidates and search results for the tests of tables and sifting."""

import dataclasses

import numpy as np

from presto_hmm.candidates import Candidate, SearchResult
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
