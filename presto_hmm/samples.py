"""The cleaned samples, kept beside their spectrum so that sources can be folded and subtracted.

They are held in 16 bits, with a scale for each block. In 32, the samples, the spectrum and the gates'
spectrograms would together pass three times the size of the file.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .arrays import Float32, Float64, Int16, Int64
from .runtime.jit import vector_kernel

#: Equal blocks of the series. A fold has a row for each.
BLOCKS = 1024


@dataclass(frozen=True)
class Samples:
    """Samples without trend or bursts. One that is exactly zero has no weight."""

    values: Int16  #: (nsamp,) In units of their block's scale
    scales: Float64  #: (BLOCKS,)
    dt: float  #: s
    variances: Float64  #: (BLOCKS,) Of the white noise in a sample that has weight
    photon: float  #: What one photon adds to a sample if the series is made of few counts, or else zero
    steps: Int64  #: The first sample after each step that was taken out of the level
    scale: float = 1.0  #: The factor by which cleaning them again has multiplied them since they were packed

    @classmethod
    def pack(cls, samples: Float32, dt: float, variances: Float64, photon: float, steps: Int64) -> Self:
        packed = cls(np.empty(samples.size, np.int16), np.empty(BLOCKS), dt, variances, photon, steps)
        packed.store(samples)
        return packed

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


def block_edges(nsamp: int, blocks: int = BLOCKS) -> Int64:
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
