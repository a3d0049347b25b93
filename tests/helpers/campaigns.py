"""One slow pulsar on several dates, in series small enough to confirm in a moment."""

from dataclasses import replace

import numpy as np

import presto_hmm as hmm
from presto_hmm.confirm.looking.observations import seen_from
from scenes.campaigns import dated

DT, DURATION, WIDTH = 5e-3, 600.0, 0.15

#: Ten minutes cover 5% of the first orbit. The second is for observations of LONG seconds, which cover two.
LONG = 1280.0
WIDE = hmm.Ephemeris((19.37,), orbit=hmm.Orbit(pb=11_300.0, x=1.9, tasc=2100.0))
TIGHT = hmm.Ephemeris((21.13,), orbit=hmm.Orbit(pb=630.0, x=0.022, tasc=170.0))


def observe(ephemeris, day, snr, seed, duration=DURATION, dt=DT, others=(), envelope=None):
    """So many days after the ephemeris' time zero."""
    pulsar = hmm.Pulsar(seen_from(ephemeris, 86400.0 * day), snr, WIDTH, envelope=envelope)
    series = hmm.simulate_series(round(duration / dt), dt, [pulsar, *others], seed)
    return dated(series, day)


def with_header(series, **changes):
    return replace(series, header=replace(series.header, **changes))


def campaign(ephemeris, days, snr, seed, **settings):
    snrs = np.broadcast_to(snr, len(days))
    return [observe(ephemeris, day, snrs[n], seed + n, **settings) for n, day in enumerate(days)]


def discover(series, ephemeris):
    options = hmm.SearchOptions(flo=0.97 * ephemeris.spin[0], fhi=1.03 * ephemeris.spin[0])
    return hmm.Target(hmm.search_series(series, options).candidates[0], series.header, options)


def holds(solution, orbit, sigmas=3.5):
    """Whether a solution has this period and size within its errors."""
    fitted, errors = solution.ephemeris.orbit, solution.errors
    return (
        fitted is not None
        and abs(fitted.pb - orbit.pb) < sigmas * errors["pb"]
        and abs(fitted.x - orbit.x) < sigmas * errors["x"]
    )
