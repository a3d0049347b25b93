"""From a raw series to its whitened spectrum."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..arrays import Float32, Float64
from ..series import Header, TimeSeries
from ..spectrum import SAMPLE_BLOCKS, WEIGHT_BLOCKS, Samples, Spectrum, block_edges
from .cells import count_usable
from .cleaning import Cleaned, clean
from .seams import mend_seams
from .transform import long_rfft, matrix_shape
from .whitening import whiten_spectrum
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
    keep_samples: bool = False,
) -> Spectrum:
    """Clean a series, transform it and whiten_spectrum the result.

    Signals from `lowest_frequency` to `top_frequency`, in Hz, are kept. The (low, high) ranges of `zap`,
    and bins well below `lowest_frequency`, are replaced by noise. `overwrite` saves a copy of the
    samples by destroying them. Raises InputError if too little of the series is usable.
    """
    dt = series.header.dt
    samples = np.require(
        series.samples if overwrite else series.samples.copy(), np.float32, ["C", "A", "W", "E"]
    )
    cleaned = clean(samples, series.header.onoff, _slowest_period(samples.size, dt, lowest_frequency))
    kept = _packed(samples, series.header, cleaned) if keep_samples else None
    return replace(_whitened(samples, dt, cleaned, zap, top_frequency, ncpus), samples=kept)


def recondition(
    kept: Samples,
    zap: Iterable[tuple[float, float]] = (),
    *,
    lowest_frequency: float = SPARED_FREQUENCY,
    top_frequency: float = math.inf,
    ncpus: int = 1,
) -> Spectrum:
    """As `condition`, for kept samples from which a source has been taken. They are overwritten.

    They are cleaned afresh, since a bright source hides bursts, and passes for noise and for gain.
    """
    samples = kept.unpack(blank=np.nan)
    cleaned = clean(samples, (), _slowest_period(samples.size, kept.dt, lowest_frequency), kept)
    del cleaned.masked["not finite"]
    kept = replace(kept, variances=_block_variances(cleaned), photon=cleaned.photon, steps=cleaned.steps)
    kept = replace(kept, scale=kept.scale * cleaned.scale)
    kept.store(samples)
    return replace(_whitened(samples, kept.dt, cleaned, zap, top_frequency, ncpus), samples=kept)


def _slowest_period(nsamp: int, dt: float, lowest_frequency: float) -> float:
    """The longest period that is spared, in samples."""
    return nsamp / max(min(lowest_frequency, SPARED_FREQUENCY) * dt * nsamp, 1.0)


def _whitened(
    samples: Float32,
    dt: float,
    cleaned: Cleaned,
    zap: Iterable[tuple[float, float]],
    top_frequency: float,
    ncpus: int,
) -> Spectrum:
    """The spectrum of cleaned samples. Their seams are mended only now, since a fold needs no such help."""
    mend_seams(samples, cleaned.usable, cleaned.steps, cleaned.smoothing)
    nsamp = samples.size
    length = math.prod(matrix_shape(nsamp))
    weights = _time_weights(cleaned, length)
    masked = {reason: count / nsamp for reason, count in cleaned.masked.items() if count}
    # Removing the trend took 17% of the amplitude at this bin, and more below it.
    first_bin = max(FIRST_BIN, int(0.3 * length / cleaned.smoothing))
    cleaned.usable.resize(0, refcheck=False)  # It is a quarter of the series' size, and has no views

    amplitudes = long_rfft(samples, ncpus)
    duration = length * dt
    nbins = int(min(max(top_frequency * duration, 0) + 1, amplitudes.size))
    nfitted = min(max(nbins, first_bin + FEWEST_FITTED_BINS), amplitudes.size)
    unwanted = [(0, first_bin), *zapped_bins(zap, duration, nfitted)]
    for start, stop in unwanted:
        amplitudes[start:stop] = 0
    noise = whiten_spectrum(amplitudes[:nfitted], first_bin, weights)
    fill_with_noise(amplitudes, unwanted, weights)
    # This gives back the memory above the band without a copy. No view of the array is left.
    amplitudes.resize(nbins, refcheck=False)
    return Spectrum(amplitudes, duration, weights, masked, noise)


def _packed(samples: Float32, header: Header, cleaned: Cleaned) -> Samples:
    packed = Samples(
        values=np.empty(samples.size, np.int16),
        scales=np.empty(SAMPLE_BLOCKS),
        dt=header.dt,
        variances=_block_variances(cleaned),
        photon=cleaned.photon,
        steps=cleaned.steps,
        smoothing=cleaned.smoothing,
        is_barycentred=header.barycentred,
    )
    packed.store(samples)
    return packed


def _block_variances(cleaned: Cleaned) -> Float64:
    """The mean variance of a usable sample in each of the blocks of `Samples`."""
    bounds, lengths = block_edges(cleaned.usable.size), np.diff(cleaned.edges) * (cleaned.variances > 0.0)
    totals, spans = (
        np.diff(np.interp(bounds, cleaned.edges, np.append(0.0, np.cumsum(part))))
        for part in (lengths * cleaned.variances, lengths)
    )
    return totals / np.maximum(spans, 1e-9)


def _time_weights(cleaned: Cleaned, length: int) -> Float64:
    """The share of the noise variance in equal blocks of `length` samples. A block may split a sample."""
    nsamp = cleaned.usable.size
    bounds = np.minimum(np.linspace(0, length, WEIGHT_BLOCKS + 1), nsamp)
    # Between these points either the variance is constant and no bound falls, or there is one sample.
    points = np.sort(np.concatenate([cleaned.edges, np.floor(bounds), np.ceil(bounds)]).astype(np.int64))
    points = points[np.diff(points, prepend=-1) > 0]
    counts = count_usable(cleaned.usable, points)
    variances = cleaned.variances[np.searchsorted(cleaned.edges, points[:-1], side="right") - 1]
    weights = np.diff(np.interp(bounds, points, np.append(0.0, np.cumsum(counts * variances))))
    return np.maximum(weights, 0) / weights.sum()
