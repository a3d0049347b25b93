"""The orbit of `-orbit`, whose period and node are known before its pulsar is, as elements and as a prior."""

import math
from dataclasses import replace

import numpy as np

from ...arrays import Float64
from ...constants import SECONDS_PER_DAY
from ...options import KnownOrbit
from ...orbit.model import Ephemeris
from ...prior import ERRORS_COVERED, PERIOD_RANGE, orbit_at
from ...series import Header
from .elements import COUNT, E_COS, ISOLATED, LONGITUDE, RATE, X, elements_of
from .fitting import Prior

#: The error of an eccentricity that is given. The search takes it as exact.
SHAPE_ERROR = 1e-4

#: v/c of a pulsar with a redback's companion. A fit starts from it if the orbit's size is not given.
USUAL_SPEED = 5e-4


def elements_at(known: KnownOrbit, origin: Header, time: float) -> tuple[Float64, float]:
    """Its elements, referred to so many seconds after a first sample, and the error of its longitude then."""
    instant = replace(origin, nsamp=0, mjd_fraction=origin.mjd_fraction + time / SECONDS_PER_DAY)
    x = known.x or USUAL_SPEED * known.pb / (2.0 * math.pi)
    orbit, node_error = orbit_at(replace(known, x=x, x_error=x), instant)
    values = elements_of(Ephemeris((0.0,), orbit=orbit))
    return values, node_error * values[RATE]


def given_prior(prior: Prior, known: KnownOrbit, origin: Header) -> Prior:
    """A prior on the spin, with the orbit added. A circle may still turn out to be eccentric."""
    values, node_error = elements_at(known, origin, 0.0)
    errors, rate = np.zeros(COUNT), values[RATE]
    errors[[X, LONGITUDE, RATE]] = known.x_error, node_error, rate * known.pb_error / known.pb
    errors[E_COS:] = SHAPE_ERROR * bool(known.ecc)
    precisions = np.divide(1.0, errors**2, out=np.zeros(COUNT), where=errors > 0.0)
    values[:ISOLATED], precisions[:ISOLATED] = prior.values[:ISOLATED], prior.precisions[:ISOLATED]
    factor = max(PERIOD_RANGE, 1.0 + ERRORS_COVERED * known.pb_error / known.pb)
    # A node that is uncertain by a radian checks nothing
    given = int(np.count_nonzero(errors)) - int(node_error > 1.0)
    return Prior(values, precisions, (rate / factor, rate * factor), given=given)


def drift_error(known: KnownOrbit, origin: Header, time: float) -> float:
    """The radians that the errors of its rates add to the longitude's, between a first sample and a time."""
    since = (origin.mjd() - known.tasc) * SECONDS_PER_DAY
    turns = [
        error * ((since + time) ** power - since**power) / math.factorial(power)
        for power, error in enumerate(known.rate_errors, start=1)
    ]
    return 2.0 * math.pi * math.hypot(*turns)
