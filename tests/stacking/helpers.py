"""Small stacks."""

import numpy as np

from presto_hmm import Ephemeris, Orbit, SearchOptions
from presto_hmm.stacking.pipeline import stack_series
from scenes.catalogue import Planted
from scenes.stacks import Campaign, draw_days

DURATION, DT = 400.0, 2e-3

#: These spare the time of the dates' own searches, and of the scans of the period
OPTIONS = SearchOptions(flo=30.0, fhi=49.0, depth=0.1, pbmin=4000.0, amax=250.0)

#: It sweeps 14 bins, and drifts by up to 4 in an observation
ORBIT = Orbit(pb=4500.0, x=0.3, tasc=1000.0)


def pulsar(freq, snr, orbit=None, fdot=0.0, components=((1.0, 0.12, 0.3),)):
    return Planted(Ephemeris((freq, fdot), orbit=orbit), snr, components)


def campaign(planted, seed, dates=8, span=60.0, **more):
    return Campaign(planted, draw_days(dates, np.random.default_rng(seed), span), DURATION, DT, seed, **more)


def sources_of(series, options=OPTIONS, known=(), sigma=3.0):
    return [
        each for each in stack_series(series, options, known).sources if each.source.candidate.sigma > sigma
    ]
