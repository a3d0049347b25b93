"""Adding a pulsar to real data, whose noise is not white and which have gaps."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bool, Float32, Float64
from ..conditioning.gaps import find_gaps
from ..errors import InputError
from ..series import TimeSeries
from .pulsars import Pulsar, add_pulsar, profile_harmonics

CHUNK = 1 << 20
MAX_SEGMENTS = 32  # With 2^16 samples in each, the noise level is then known to better than 1%
MIN_SEGMENT = 1 << 16
MIN_CYCLES = 256  # Of the pulsar in a segment, so that its frequency has many bins around it
REACH = 0.25  # The noise at a harmonic is measured within this fraction of the spin frequency
MIN_REACH_BINS = 32


@dataclass(frozen=True)
class Noise:
    """The noise of a series, as the rms of white noise that would be as strong."""

    real: Bool  #: (nsamp,) False in gaps and padding, and for NaN or infinite samples
    local_rms: float  #: At the pulsar's harmonics, weighted as a matched filter weights them
    white_rms: float  #: Over the whole band: the radiometer's noise


def measure_noise(series: TimeSeries, pulsar: Pulsar) -> Noise:
    """The noise that this pulsar would be seen against. Medians keep lines and bright pulsars out of it."""
    header = series.header
    weights = profile_harmonics(pulsar, header.nsamp, header.dt) ** 2
    cycles_per_sample = abs(float(pulsar.ephemeris.frequency(0.5 * header.duration))) * header.dt
    length = 1 << math.ceil(
        math.log2(max(MIN_SEGMENT, MIN_CYCLES / max(cycles_per_sample, 1 / header.nsamp)))
    )
    length = min(length, header.nsamp)
    real, _ = find_gaps(series.samples.copy(), header.onoff)  # As the search will find them
    if np.count_nonzero(real) < 2:
        raise InputError("the series holds only gaps")
    powers = _periodograms(series.samples, real, length)

    fundamental = cycles_per_sample * length
    reach = max(REACH * fundamental, MIN_REACH_BINS)
    centres = fundamental * np.arange(1, weights.size + 1)
    bands = [powers[:, max(int(centre - reach), 1) : int(centre + reach)] for centre in centres]
    variances = np.array([np.median(band) for band in bands]) / math.log(2.0)  # The median of an exponential
    if not np.all(variances > 0.0):
        raise InputError("the series has no noise to set the S/N against")
    local = math.sqrt(weights.sum() / np.sum(weights / variances))
    return Noise(real, local, math.sqrt(np.median(powers[:, 1:]) / math.log(2.0)))


def inject(series: TimeSeries, pulsar: Pulsar, noise: Noise) -> None:
    """Add the pulsar in place to the real samples, which between them hold its whole S/N."""
    signal = np.zeros_like(series.samples)
    add_pulsar(signal, series.header.dt, replace(pulsar, snr=1.0))
    signal *= noise.real
    energy = sum(np.sum(signal[i : i + CHUNK] ** 2, dtype=np.float64) for i in range(0, signal.size, CHUNK))
    signal *= np.float32(pulsar.snr * noise.local_rms / math.sqrt(energy))
    np.add(series.samples, signal, out=series.samples, where=noise.real)


def inject_many(series: TimeSeries, pulsars: Iterable[tuple[Pulsar, float]]) -> TimeSeries:
    """Add pulsars in place to the real samples, each at its S/N against the rms that comes with it.

    It takes one pass for each, where `inject` takes five, by assuming that gaps favour no phase of a pulse.
    """
    samples = series.samples
    gaps = ~find_gaps(samples.copy(), series.header.onoff)[0]
    fill = samples[gaps]
    for pulsar, rms in pulsars:
        add_pulsar(samples, series.header.dt, pulsar, rms / math.sqrt(1.0 - fill.size / samples.size))
    samples[gaps] = fill
    return series


def _periodograms(samples: Float32, real: Bool, length: int) -> Float64:
    """(segments, bins) Powers of overlapping segments that hold enough data, as variances per sample."""
    starts = np.linspace(0, samples.size - length, -(-2 * samples.size // length) - 1).astype(np.int64)
    counts = np.array([np.count_nonzero(real[start : start + length]) for start in starts])
    starts = starts[counts >= 0.5 * counts.max()]
    taper = np.sin(np.pi * (np.arange(length) + 0.5) / length)  # Keeps red noise from leaking up the band
    powers = []
    for start in starts[:: -(-starts.size // MAX_SEGMENTS)]:
        kept = real[start : start + length]
        values = np.where(kept, samples[start : start + length], 0.0).astype(np.float64)
        window = taper * kept
        powers.append(np.abs(np.fft.rfft((values - values[kept].mean()) * window)) ** 2 / np.sum(window**2))
    return np.array(powers)
