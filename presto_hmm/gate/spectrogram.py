"""The spectrograms of the ladder, all derived from the one long transform.

A block of the spectrum is turned back into a narrow-band time series and cut into the segments of the
finest rung, whose transforms are taken at two cells per bin. Each coarser rung then costs a few
operations per cell, in cache. With the phase counted from the middle of each segment, the transform of
two neighbours a and b, of length L each, is

    X(f) = exp(+i pi f L) A(f) + exp(-i pi f L) B(f).

Cell j of the coarser rung has f L = j / 4. Its even cells are cells of A and B. Its odd cells lie half
way between, where a short real kernel interpolates, since A and B are oversampled twice.

Powers are kept as bytes, in steps of 1 / POWER_SCALE of the noise mean. The spectrum is white and its
weights give the noise in each segment, but interference can be local in both time and frequency. So each
segment of each block is scaled down if its own level is clearly too high.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.fft

from ..arrays import Complex64, Float32
from ..hmm.forward import Bytes
from ..runtime.jit import vector_kernel
from ..runtime.threads import map_threads
from ..spectrum import LEVEL_CLIP, Spectrum, excess_level, inverse, segment_weights, take_band

POWER_SCALE = 8.0

#: Bins of the finest rung that are dropped at each end of a block, where its sidelobes are missing
MARGIN = 8

#: Least-squares half-cell interpolator for a signal that fills half the band. Its error is 0.2% rms.
TAP1, TAP2, TAP3 = np.float32(0.60159), np.float32(-0.12441), np.float32(0.02377)

#: Half-bin interpolator for the whole observation: the nearest eight terms of the sinc, at unit noise
SINC_TAPS = (1.0 / np.arange(1, 8, 2) / np.sqrt(2.0 * np.sum(1.0 / np.arange(1, 8, 2) ** 2))).astype(
    np.float32
)


def whole_powers(spectrum: Spectrum, top: float) -> Bytes:
    """The rung of one segment, shape (1, cells), up to bin `top`."""
    powers = np.zeros((1, 2 * int(top)), np.uint8)
    _interbin(spectrum.amplitudes[: int(top)].view(np.float32), SINC_TAPS, powers[0])
    if (first := spectrum.amplitudes.size - 8) + 16 < int(top):  # The last bins have no neighbours above
        end = np.empty(20, np.complex64)
        take_band(spectrum, first - 3, end)
        last = np.zeros(40, np.uint8)
        _interbin(end.view(np.float32), SINC_TAPS, last)
        powers[0, 2 * first : 2 * first + 16] = last[6:22]
    return powers


def rung_powers(spectrum: Spectrum, nseg: int, rungs: int, top: float, ncpus: int = 1) -> list[Bytes]:
    """Spectrograms of nseg, nseg / 2, ... segments, each of shape (segments, cells), up to bin `top`.

    Cell k of a rung of n segments is at k n / 2 bins.
    """
    blocks = Blocks.covering(nseg, top)
    powers = [np.empty((nseg >> rung, blocks.cells << rung), np.uint8) for rung in range(rungs)]
    scales = [_power_scales(spectrum, nseg >> rung, blocks.width * nseg) for rung in range(rungs)]
    turning = turning_table((2 * blocks.width) << (rungs - 1))

    def climb(start: int, cells: Float32, spare: Float32) -> None:
        for rung in range(rungs):
            if rung:
                merge_pairs(cells, nseg >> (rung - 1), turning, spare)
                cells, spare = spare, cells
            _store(cells, scales[rung], (2 * MARGIN) << rung, start << rung, powers[rung])

    blocks.transform(spectrum, climb, ncpus)
    return powers


@dataclass(frozen=True)
class Blocks:
    """How the spectrum is cut up for the transforms of a rung."""

    nseg: int
    width: int  #: Bins of one segment in each block, with its margins
    count: int

    @classmethod
    def covering(cls, nseg: int, top: float) -> Self:
        """Blocks that stay in the cache, up to bin `top`."""
        coarse_bins = int(top / nseg) + 4
        width = max(128, 1 << int(np.log2(max(1, (1 << 14) // nseg))))
        width = min(width, max(32, 1 << (coarse_bins + 2 * MARGIN).bit_length()))
        return cls(nseg, width, -(-coarse_bins // (width - 2 * MARGIN)))

    @property
    def cells(self) -> int:
        """In all the blocks, without their margins."""
        return 2 * (self.width - 2 * MARGIN) * self.count

    def transform(
        self, spectrum: Spectrum, take: Callable[[int, Float32, Float32], None], ncpus: int
    ) -> None:
        """Hand over each block: its first cell past the margin, its amplitudes, and spare room of their size.

        The amplitudes are (real and imaginary, segments x cells), with phases from mid-segment.
        """
        nseg, width, stride = self.nseg, self.width, self.width - 2 * MARGIN
        centring = np.tile(np.array([1, 1j, -1, -1j], np.complex64), width // 2)

        def run(batch: range) -> None:
            # The FFT library runs several rows at once in its vector lanes
            bands = np.empty((len(batch), width * nseg), np.complex64)
            for band, block in zip(bands, batch, strict=True):
                take_band(spectrum, (block * stride - MARGIN) * nseg, band)
            series = scipy.fft.ifft(bands, norm="ortho", overwrite_x=True)
            padded = np.empty((nseg, 2 * width), np.complex64)
            cells, spare = np.empty((2, 2, padded.size), np.float32)
            for narrow, block in zip(series, batch, strict=True):
                padded[:, :width] = narrow.reshape(nseg, width)
                padded[:, width:] = 0
                _split(scipy.fft.fft(padded, overwrite_x=True), centring, cells[0], cells[1])
                take(2 * stride * block, cells, spare)

        map_threads(
            run, [range(first, min(first + 4, self.count)) for first in range(0, self.count, 4)], ncpus
        )


def turning_table(cells: int) -> Float32:
    """For `merge_pairs`: cosine and sine of pi f L at the even cells of the coarser rung, and at the odd."""
    angle = np.pi / 4 * np.arange(cells)
    return np.array([np.cos(angle[::2]), np.sin(angle[::2]), np.cos(angle[1::2]), np.sin(angle[1::2])], "f4")


def _power_scales(spectrum: Spectrum, nseg: int, samples: int) -> Float32:
    weights = segment_weights(spectrum, nseg)
    return (POWER_SCALE * inverse(weights) / samples).astype(np.float32)


@vector_kernel
def _split(spectra: Complex64, centring: Complex64, real: Float32, imag: Float32) -> None:
    """Count the phases from the middle of each segment, and part the real from the imaginary."""
    cells = centring.size
    for segment in range(spectra.shape[0]):
        row, real_row, imag_row = spectra[segment], real[segment * cells :], imag[segment * cells :]
        for k in range(cells):
            value = row[k] * centring[k]
            real_row[k] = value.real
            imag_row[k] = value.imag


@vector_kernel
def merge_pairs(source: Float32, nseg: int, turning: Float32, target: Float32) -> None:
    """One step up the ladder. Both arrays are (real and imaginary, segments x cells)."""
    cells = source.shape[1] // nseg
    even_cos, even_sin, odd_cos, odd_sin = turning[0, 2:], turning[1, 2:], turning[2, 2:], turning[3, 2:]
    total, change = np.empty(cells, np.float32), np.empty(cells, np.float32)
    for pair in range(nseg // 2):
        first = 2 * pair * cells
        for part in range(2):
            # X = cos (A + B) + i sin (A - B)
            same_a, same_b = source[part, first:], source[part, first + cells :]
            other_a, other_b = source[1 - part, first:], source[1 - part, first + cells :]
            sign = np.float32(2 * part - 1)
            for k in range(cells):
                total[k] = same_a[k] + same_b[k]
                change[k] = sign * (other_a[k] - other_b[k])
            row = target[part, first:]
            for k in range(6):  # The ends are inside the margin
                row[k] = 0.0
                row[2 * cells - 1 - k] = 0.0
            row = row[4:]
            for k in range(cells - 5):
                mid_total = (
                    TAP1 * (total[k + 2] + total[k + 3])
                    + TAP2 * (total[k + 1] + total[k + 4])
                    + TAP3 * (total[k] + total[k + 5])
                )
                mid_change = (
                    TAP1 * (change[k + 2] + change[k + 3])
                    + TAP2 * (change[k + 1] + change[k + 4])
                    + TAP3 * (change[k] + change[k + 5])
                )
                row[2 * k] = even_cos[k] * total[k + 2] + even_sin[k] * change[k + 2]
                row[2 * k + 1] = odd_cos[k] * mid_total + odd_sin[k] * mid_change


@vector_kernel
def _store(cells: Float32, scales: Float32, margin: int, start: int, powers: Bytes) -> None:
    """Write a block's powers, less its margins, from cell `start` of the spectrogram."""
    width = cells.shape[1] // scales.size
    count, cap = width - 2 * margin, np.float32(LEVEL_CLIP * POWER_SCALE)
    for segment in range(scales.size):
        real, imag = cells[0, segment * width + margin :], cells[1, segment * width + margin :]
        row, scale = powers[segment, start:], scales[segment]
        for _ in range(4):
            total = np.float32(0.0)
            for k in range(count):
                power = (real[k] * real[k] + imag[k] * imag[k]) * scale
                total += min(power, cap)
                row[k] = np.int32(min(power + np.float32(0.5), np.float32(255.0)))
            level = excess_level(total / (POWER_SCALE * count), count / 2)
            if level == 1.0:
                break
            scale /= np.float32(level)


@vector_kernel
def _interbin(pairs: Float32, taps: Float32, powers: Bytes) -> None:
    """Powers at whole and half bins, from interleaved real and imaginary parts."""
    scale, half, most = np.float32(POWER_SCALE), np.float32(0.5), np.float32(255.0)
    tap1, tap2, tap3, tap4 = taps[0], taps[1], taps[2], taps[3]
    between = np.empty(2048, np.float32)
    for first in range(3, pairs.size // 2 - 4, 1024):
        count = min(1024, pairs.size // 2 - 4 - first)
        near, row = pairs[2 * first - 6 :], powers[2 * first : 2 * (first + count)].view(np.uint16)
        for k in range(2 * count):
            between[k] = (
                tap1 * (near[k + 6] - near[k + 8])
                + tap2 * (near[k + 4] - near[k + 10])
                + tap3 * (near[k + 2] - near[k + 12])
                + tap4 * (near[k] - near[k + 14])
            )
        for k in range(count):
            whole = near[2 * k + 6] * near[2 * k + 6] + near[2 * k + 7] * near[2 * k + 7]
            middle = between[2 * k] * between[2 * k] + between[2 * k + 1] * between[2 * k + 1]
            low, high = min(whole * scale + half, most), min(middle * scale + half, most)
            row[k] = np.int32(low) | np.int32(high) << 8
