"""From a raw series to its whitened spectrum."""

import math
from collections.abc import Iterable

import numpy as np

from ..arrays import Float64
from ..series import TimeSeries
from ..spectrum import WEIGHT_BLOCKS, Spectrum
from .cells import count_usable
from .cleaning import Cleaned, clean
from .transform import long_rfft, matrix_shape
from .whitening import whiten
from .zapping import fill_with_noise, zapped_bins

#: Signals from this frequency up, in Hz, are always spared, whatever is searched.
SPARED_FREQUENCY = 0.1

#: Below this bin there are too few neighbours to tell a signal from red noise.
FIRST_BIN = 5

#: The noise level is fitted to at least this many bins, however low the top of the band.
FEWEST_FITTED_BINS = 1 << 17


def condition(
    series: TimeSeries,
    zap: Iterable[tuple[float, float]] = (),
    *,
    lowest_frequency: float = SPARED_FREQUENCY,
    top_frequency: float = math.inf,
    ncpus: int = 1,
    overwrite: bool = False,
) -> Spectrum:
    """Clean a series, transform it and whiten the result.

    Signals from `lowest_frequency` to `top_frequency`, in Hz, are kept. The (low, high) ranges of `zap`,
    and bins well below `lowest_frequency`, are replaced by noise. `overwrite` saves a copy of the
    samples by destroying them. Raises InputError if too little of the series is usable.
    """
    dt, nsamp = series.header.dt, series.samples.size
    samples = np.require(
        series.samples if overwrite else series.samples.copy(), np.float32, ["C", "A", "W", "E"]
    )
    slowest_period = nsamp / max(min(lowest_frequency, SPARED_FREQUENCY) * dt * nsamp, 1.0)
    cleaned = clean(samples, series.header.onoff, slowest_period)
    length = math.prod(matrix_shape(nsamp))
    weights = _time_weights(cleaned, length)
    masked = {reason: count / nsamp for reason, count in cleaned.masked.items() if count}
    # Removing the trend took 17% of the amplitude at this bin, and more below it.
    first_bin = max(FIRST_BIN, int(0.3 * length / cleaned.smoothing))
    del cleaned  # Its mask is a quarter of the series' size.

    amplitudes = long_rfft(samples, ncpus)
    del samples
    duration = length * dt
    nbins = int(min(max(top_frequency * duration, 0) + 1, amplitudes.size))
    nfitted = min(max(nbins, first_bin + FEWEST_FITTED_BINS), amplitudes.size)
    unwanted = [(0, first_bin), *zapped_bins(zap, duration, nfitted)]
    for start, stop in unwanted:
        amplitudes[start:stop] = 0
    whiten(amplitudes[:nfitted], first_bin, weights)
    fill_with_noise(amplitudes, unwanted, weights)
    # This gives back the memory above the band without a copy. No view of the array is left.
    amplitudes.resize(nbins, refcheck=False)
    return Spectrum(amplitudes, duration, weights, masked)


def _time_weights(cleaned: Cleaned, length: int) -> Float64:
    """The share of the noise variance in equal blocks of `length` samples. A block may split a sample."""
    nsamp = cleaned.usable.size
    bounds = np.minimum(np.linspace(0, length, WEIGHT_BLOCKS + 1), nsamp)
    # Between these points either the variance is constant and no bound falls, or there is one sample.
    points = np.unique(np.concatenate([cleaned.edges, np.floor(bounds), np.ceil(bounds)]).astype(np.int64))
    counts = count_usable(cleaned.usable, points)
    variances = cleaned.variances[np.searchsorted(cleaned.edges, points[:-1], side="right") - 1]
    weights = np.diff(np.interp(bounds, points, np.append(0.0, np.cumsum(counts * variances))))
    return np.maximum(weights, 0) / weights.sum()
