"""The conditioned data in which the default search looks, and how its bands and weights are read."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from .arrays import Complex64, Float32, Float64, Int16, Int64
from .runtime.jit import kernel, vector_kernel

#: Time resolution of `Spectrum.weights`, in blocks over the duration. No rung has more segments.
WEIGHT_BLOCKS = 1 << 14

#: A segment with less than this fraction of an even share of the data is empty. What little noise it
#: should have is outweighed by what leaks in from its neighbours.
MIN_FILL = 0.1

#: Powers are clipped here when a local noise level is taken, so that lines count for little
LEVEL_CLIP = 3.0

#: Amplitudes half a bin apart have this correlation in noise, 2 / pi
CORRELATION = 0.6366

#: Equal blocks of `Samples`. A fold has a row for each.
SAMPLE_BLOCKS = 1024


@dataclass(frozen=True)
class Samples:
    """Samples without trend or bursts. One that is exactly zero has no weight.

    They are held in 16 bits, with a scale for each block. In 32, the samples, the spectrum and the gates'
    spectrograms would together pass three times the size of the file.
    """

    values: Int16  #: (nsamp,) In units of their block's scale
    scales: Float64  #: (SAMPLE_BLOCKS,)
    dt: float  #: s
    variances: Float64  #: (SAMPLE_BLOCKS,) Of the white noise in a sample that has weight
    photon: float  #: What one photon adds to a sample if the series is made of few counts, or else zero
    steps: Int64  #: The first sample after each step that was taken out of the level
    smoothing: int  #: Standard deviation of the window of the trend that was taken out, in samples
    is_barycentred: bool  #: If so, whole samples may have been added or dropped
    scale: float = 1.0  #: The factor by which cleaning them again has multiplied them

    def store(self, samples: Float32) -> None:
        """Replace the values. Each is kept to 1 part in 65,000 of the largest in its block."""
        _pack(samples, block_edges(samples.size), self.values, self.scales)

    def unpack(self, blank: float = 0.0) -> Float32:
        """The samples, with `blank` for those that have no weight."""
        samples, edges = np.empty(self.values.size, np.float32), block_edges(self.values.size)
        _unpack(self.values, edges, self.scales, samples)
        if blank != 0.0:
            samples[self.values == 0] = blank
        return samples


@dataclass(frozen=True)
class Spectrum:
    """The whitened Fourier transform of a cleaned series."""

    #: (bins,) Bin k is at k / duration Hz, with numpy's sign and phase zero at the first sample.
    #: In noise the mean power is 1 at every frequency. The search takes found sources out in place.
    amplitudes: Complex64
    duration: float  #: Length of the transform, s. It ends in zeros where the series is shorter.
    weights: Float64  #: (WEIGHT_BLOCKS,) Share of the noise variance in equal blocks of time. The sum is 1.
    masked: dict[str, float] = field(default_factory=dict)  #: Fraction of the data masked, by reason
    #: (2, points) Bins, and the mean power that noise had there before it was whitened
    noise: Float64 = field(default_factory=lambda: np.array([[0.0], [1.0]]))
    samples: Samples | None = None  #: What was transformed, if it has been kept
    #: The only part of the duration that is read, as fractions of it, and the share of the data that it holds
    stretch: tuple[float, float] | None = None
    stretch_share: float = 1.0

    def during(self, stretch: tuple[float, float] | None) -> Self:
        """The spectrum of one stretch alone. It shares its bins, and `take_band` leaves out the rest."""
        if stretch is None:
            return self
        weights = self.weights * _within(stretch, WEIGHT_BLOCKS)
        return replace(
            self, weights=weights / weights.sum(), stretch=stretch, stretch_share=float(weights.sum())
        )

    @cached_property
    def sparseness(self) -> float:
        """The duration over the time that has data. Gaps spread a line over so many times as many bins."""
        return float(self.weights @ self.weights) * WEIGHT_BLOCKS

    @property
    def top_frequency(self) -> float:
        """The end of the band, Hz."""
        return self.amplitudes.size / self.duration


def noise_power(spectrum: Spectrum, samples: Samples, frequencies: Float64) -> Float64:
    """The mean power of the noise in the samples' own transform, where frequencies in bins appear.

    It is infinite in the lowest bins, from which the trend took the signal.
    """
    rate = spectrum.duration / samples.dt
    bins, powers = spectrum.noise
    return np.interp(np.abs(frequencies - rate * np.rint(frequencies / rate)), bins, powers, left=np.inf)


def take_band(spectrum: Spectrum, first: int, out: Complex64) -> None:
    """Copy the bins from `first` into `out`, with zeros past either end of the spectrum."""
    low = min(max(-first, 0), out.size)
    high = max(min(spectrum.amplitudes.size - first, out.size), low)
    out[:low] = 0
    out[low:high] = spectrum.amplitudes[first + low : first + high]
    out[high:] = 0
    if spectrum.stretch and out.size:
        out[:] = np.fft.fft(np.fft.ifft(out) * _within(spectrum.stretch, out.size)) / math.sqrt(
            spectrum.stretch_share
        )


def _within(stretch: tuple[float, float], count: int) -> Float64:
    """The part of each of some equal steps that lies in a stretch."""
    return np.diff(np.clip(np.arange(count + 1.0), stretch[0] * count, stretch[1] * count))


def segment_weights(spectrum: Spectrum, nseg: int) -> Float64:
    """The share of the data in each of nseg equal segments. It is zero in those that are nearly empty."""
    if WEIGHT_BLOCKS % nseg == 0:
        weights = spectrum.weights.reshape(nseg, -1).sum(axis=1)
    else:
        total = np.concatenate(([0.0], np.cumsum(spectrum.weights)))
        weights = np.diff(
            np.interp(np.linspace(0, WEIGHT_BLOCKS, nseg + 1), np.arange(WEIGHT_BLOCKS + 1), total)
        )
    weights[weights < MIN_FILL / nseg] = 0.0
    return weights / weights.sum()


def inverse(weights: Float64) -> Float64:
    """What brings each segment's power to a mean of 1 in noise, or to 0 if it is empty."""
    return np.divide(1.0, weights, out=np.zeros_like(weights), where=weights > 0.0)


@kernel
def excess_level(clipped_mean: float, bins: float) -> float:
    """About how far the noise is above 1, or 1 if the mean of so many clipped powers is within chance."""
    level = clipped_mean / (1.0 - math.exp(-LEVEL_CLIP))
    # Clipping hides some of an excess, which the power makes up. 3.7 is 4.2 standard deviations.
    return level**1.4 if level > 1.05 + 3.7 / math.sqrt(bins) else 1.0


def block_edges(nsamp: int, blocks: int = SAMPLE_BLOCKS) -> Int64:
    """The first sample of each of some nearly equal blocks, and then `nsamp`."""
    return np.arange(blocks + 1) * nsamp // blocks


@vector_kernel
def _pack(samples: Float32, edges: Int64, values: Int16, scales: Float64) -> None:
    for block in range(scales.size):
        part, packed = samples[edges[block] : edges[block + 1]], values[edges[block] : edges[block + 1]]
        # Sizes are in the same order as their bits, and the maximum of integers vectorises
        bits, largest = part.view(np.int32), np.ones(1, np.int32)
        most = np.int32(0x0D00_0000)  # 4e-31, whose inverse is far from overflow
        for i in range(bits.size):
            most = max(most, np.int32(bits[i] & 0x7FFF_FFFF))
        largest[0] = most
        scales[block] = largest.view(np.float32)[0] / 32766.0
        factor = np.float32(1.0 / scales[block])
        for i in range(part.size):
            rounded = np.int32(np.rint(part[i] * factor))
            packed[i] = rounded + np.int32((rounded == 0) & (part[i] != 0))


@vector_kernel
def _unpack(values: Int16, edges: Int64, scales: Float64, samples: Float32) -> None:
    for block in range(scales.size):
        part, packed = samples[edges[block] : edges[block + 1]], values[edges[block] : edges[block + 1]]
        scale = np.float32(scales[block])
        for i in range(part.size):
            part[i] = scale * np.float32(packed[i])
