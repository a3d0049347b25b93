"""A redback's orbit as its light curve gives it."""

from presto_hmm import Header, KnownOrbit, Orbit

from .tight import NODE_ERROR, PERIOD_ERROR


def as_measured(orbit: Orbit, header: Header) -> KnownOrbit:
    """What `-orbit` is told of an orbit that is in the time of a series."""
    return KnownOrbit(
        pb=orbit.pb, pb_error=PERIOD_ERROR * orbit.pb, tasc=header.mjd(orbit.tasc), tasc_error=NODE_ERROR
    )
