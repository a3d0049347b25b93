"""A rung's spectrogram with its phases, over the whole band, in a quarter of the memory of floats."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..arrays import Float32, Float64, Int16
from ..runtime.jit import vector_kernel
from ..runtime.threads import map_threads
from ..spectrum import LEVEL_CLIP, Spectrum, excess_level, inverse, segment_weights
from .spectrogram import MARGIN, POWER_SCALE, Blocks, Bytes, merge_pairs, turning_table

Int8 = NDArray[np.int8]

#: Steps of a byte in the rms amplitude of noise. Rounding then adds 0.05% to the noise, and only powers above
#: 50 are clipped.
LEVELS = 18.0

#: Cells that are merged at a time, and those on either side of them that the interpolation needs
PIECE, HALO = 1024, 8


@dataclass(frozen=True)
class Amplitudes:
    """Complex spectra of equal segments. Cell k is at k nseg / 2 bins, and phases count from mid-segment."""

    table: Int8  #: (segments, cells, real and imaginary)
    weights: Float64  #: (segments,) Share of the data
    unit: float  #: The amplitude of one step. A segment's mean power in noise is then its weight.

    @classmethod
    def of(cls, spectrum: Spectrum, nseg: int, top: float, ncpus: int = 1) -> Self:
        """Up to bin `top`."""
        blocks, weights = Blocks.covering(nseg, top), segment_weights(spectrum, nseg)
        table, unit = np.empty((nseg, blocks.cells, 2), np.int8), _unit(weights)
        scales = (inverse(weights) / (blocks.width * nseg)).astype(np.float32)
        steps = (np.sqrt(weights) / unit).astype(np.float32)
        rows = table.reshape(nseg, -1)
        blocks.transform(spectrum, lambda start, cells, _: _pack(cells, scales, steps, start, rows), ncpus)
        return cls(table, weights, unit)

    def halved(self, ncpus: int = 1) -> Self:
        """The next rung, of half as many segments."""
        (nseg, cells, _), weights = self.table.shape, self.weights.reshape(-1, 2).sum(axis=1)
        table, unit = np.empty((nseg // 2, 2 * cells, 2), np.int8), _unit(weights)
        turning, gain = turning_table(2 * (PIECE + 2 * HALO)), self.unit / unit
        pairs, rows = self.table.reshape(nseg // 2, 2, -1), table.reshape(nseg // 2, -1)
        map_threads(lambda index: _merge(pairs[index], turning, gain, rows[index]), range(nseg // 2), ncpus)
        return type(self)(table, weights, unit)

    def powers(self, top: float) -> Bytes:
        """The spectrogram that the gates read, up to bin `top`."""
        nseg, cells, _ = self.table.shape
        powers = np.empty((nseg, min(int(2.0 * top / nseg), cells)), np.uint8)
        scales = (POWER_SCALE * self.unit**2 * inverse(self.weights)).astype(np.float32)
        _square(self.table.reshape(nseg, -1), scales, powers)
        return powers


def _unit(weights: Float64) -> float:
    return float(np.sqrt(weights.max())) / LEVELS


@vector_kernel
def _round(real: Float32, imag: Float32, gain: np.float32, pairs: Int16) -> None:
    """Each pair of bytes is written as one number, so that the loop vectorises."""
    most = np.float32(127.0)
    for k in range(pairs.size):
        x, y = min(max(real[k] * gain, -most), most), min(max(imag[k] * gain, -most), most)
        pairs[k] = np.int32(np.rint(x)) & 255 | np.int32(np.rint(y)) << 8


@vector_kernel
def _unpack(pairs: Int16, real: Float32, imag: Float32) -> None:
    for k in range(pairs.size):
        real[k], imag[k] = np.int32(np.int8(pairs[k])), np.int32(np.int8(pairs[k] >> 8))


@vector_kernel
def _pack(cells: Float32, scales: Float32, steps: Float32, start: int, rows: Int8) -> None:
    """Write a block less its margins. A segment whose own level is clearly too high is scaled down."""
    width = cells.shape[1] // scales.size
    count = width - 4 * MARGIN
    for segment in range(scales.size):
        real, imag = cells[0, segment * width + 2 * MARGIN :], cells[1, segment * width + 2 * MARGIN :]
        scale = scales[segment]
        for _ in range(4):
            total = np.float32(0.0)
            for k in range(count):
                total += min((real[k] * real[k] + imag[k] * imag[k]) * scale, np.float32(LEVEL_CLIP))
            level = excess_level(total / count, count / 2)
            if level == 1.0:
                break
            scale /= np.float32(level)
        row = rows[segment, 2 * start : 2 * (start + count)]
        _round(real, imag, np.sqrt(scale) * steps[segment], row.view(np.int16))


@vector_kernel
def _merge(source: Int8, turning: Float32, gain: float, target: Int8) -> None:
    """One segment from the rows of its two halves."""
    width, cells = PIECE + 2 * HALO, source.shape[1] // 2
    pair, merged = np.empty((2, 2 * width), np.float32), np.empty((2, 2 * width), np.float32)
    for start in range(0, cells, PIECE):
        low, high = max(start - HALO, 0), min(start + PIECE + HALO, cells)
        if high - low < width:
            pair[:] = 0.0
        for half in range(2):
            at, row = half * width + low - start + HALO, source[half, 2 * low :]
            _unpack(row[: 2 * (high - low)].view(np.int16), pair[0, at:], pair[1, at:])
        merge_pairs(pair, 2, turning, merged)
        row = target[4 * start : 4 * (start + PIECE)]
        _round(merged[0, 2 * HALO :], merged[1, 2 * HALO :], np.float32(gain), row.view(np.int16))


@vector_kernel
def _square(rows: Int8, scales: Float32, powers: Bytes) -> None:
    for segment in range(scales.size):
        row, out, scale = rows[segment], powers[segment], scales[segment]
        for k in range(out.size):
            real, imag = np.float32(row[2 * k]), np.float32(row[2 * k + 1])
            out[k] = np.int32(min((real * real + imag * imag) * scale + np.float32(0.5), np.float32(255.0)))
