"""Arrival times from a fold."""

import math

import numpy as np

from ..arrays import Complex128
from ..candidates import Fold
from ..orbit.model import Ephemeris
from .orbits.sightings import fitting
from .pulse import best_match, sharpness, turned
from .results import Arrival

#: Each arrival time gets about this S/N. Below it, errors stop being Gaussian.
ARRIVAL_SNR = 5.5
MOST_ARRIVALS = 16

#: A part's pulse is sought within this many of its errors of the whole observation's
REACH = 6.0

#: A part under this S/N gives no arrival time, as in an eclipse
FAINTEST_SNR = 2.0


def arrivals(fold: Fold, ephemeris: Ephemeris, template: Complex128, dt: float) -> tuple[Arrival, ...]:
    """When the template's phase zero arrived, in parts of a fold that hold equal shares of the data.

    A fold puts each sample at its start, as the header's epoch is. But a sample is the mean over `dt`,
    however often it was downsampled, so it tells of a time half that much later.
    """
    template = fitting(template, fold)
    centre, snr = best_match(fold.amplitudes.sum(axis=0), template)
    count = min(max(int((snr / ARRIVAL_SNR) ** 2), 1), MOST_ARRIVALS)
    parts = ((np.cumsum(fold.weights) - 0.5 * fold.weights) * count).astype(np.int64)
    per_snr = 1.0 / (2.0 * math.pi * math.sqrt(max(sharpness(template), 1.0)))
    times = []
    for inside in (parts == part for part in range(count)):
        if (share := float(fold.weights[inside].sum())) <= 0.0:
            continue
        profile = turned(fold.amplitudes[inside].sum(axis=0), centre) / math.sqrt(share)
        usual = max(snr * math.sqrt(share), 1.0)
        late, seen = best_match(profile, template, min(REACH * per_snr / min(usual, ARRIVAL_SNR), 0.5))
        if seen < FAINTEST_SNR:
            continue
        time = float(fold.weights[inside] @ fold.times[inside]) / share
        frequency = float(ephemeris.frequency(time))
        for _ in range(3):
            time -= math.remainder(float(ephemeris.phase(time)) - centre - late, 1.0) / frequency
        times.append(Arrival(time + 0.5 * dt, per_snr / math.sqrt(seen**2 - 1.0) / frequency))
    return tuple(times)
