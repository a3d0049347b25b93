"""The Fourier powers of a long real series, over one band."""

import math

import numpy as np
import scipy.fft

from ..arrays import Complex64, Float32

SHORT_LENGTH = 1 << 15  # Up to here one transform stays in the processor's cache
BLOCK_POINTS = 1 << 16  # Likewise for a block of the second pass


class BandPowers:
    """|rfft|^2 of series of one length, in bins `start` to `stop`.

    scipy uses vector instructions only across separate transforms, and one long transform also needs three
    more arrays of its size. So a series of length A B is read as a table x[a, b], and

        X[j + A k] = sum_b exp(-2 pi i k b / B) exp(-2 pi i j b / (A B)) sum_a exp(-2 pi i j a / A) x[a, b]

    is a batch of short transforms down the columns, a twiddle, and a batch along the rows. The series is
    real, so only rows j <= A / 2 are needed: bin (j, k) has the power of bin (A - j, B - 1 - k).
    """

    def __init__(self, length: int, start: int, stop: int) -> None:
        self.start, self.stop = start, stop
        # Few rows are best: the first pass strides through memory, and the second does not
        self.rows = _divisor_below(length, math.isqrt(length) // 4) if length > SHORT_LENGTH else 1
        self.columns = length // self.rows
        if self.rows > 1:  # The twiddle is the product of two small tables, with b = coarse + fine
            step = _divisor_below(self.columns, 2 * math.isqrt(self.columns))
            self.coarse = self._twiddle(np.arange(0, self.columns, step))[:, :, None]
            self.fine = self._twiddle(np.arange(step))[:, None, :]

    def _twiddle(self, columns: np.ndarray) -> Complex64:
        turns = np.outer(np.arange(self.rows // 2 + 1), columns) / (self.rows * self.columns)
        return np.exp(-2j * np.pi * turns).astype(np.complex64)

    def __call__(self, series: Float32) -> Float32:
        """The powers, which may be written over the series to save memory."""
        if self.rows == 1:
            return _power(scipy.fft.rfft(series)[self.start : self.stop])
        rows, columns = self.rows, self.columns
        low, high = self.start // rows, (self.stop - 1) // rows + 1  # The range of k
        halves = scipy.fft.rfft(series.reshape(rows, columns), axis=0)
        powers = series[: (high - low) * rows].reshape(-1, rows)
        step = max(8, BLOCK_POINTS // columns // 8 * 8)
        for first in range(0, len(halves), step):
            block = halves[first : first + step]
            end = first + len(block)
            twiddled = block.reshape(len(block), self.coarse.shape[1], -1)
            twiddled *= self.coarse[first:end]
            twiddled *= self.fine[first:end]
            block = scipy.fft.fft(block, axis=1, overwrite_x=True)
            skip = max(first, 1)  # Row 0 has no mirror
            mirrored = _power(block[skip - first :, columns - high : columns - low])
            powers[:, rows - end + 1 : rows - skip + 1] = mirrored[::-1, ::-1].T
            powers[:, first:end] = _power(block[:, low:high]).T
        return powers.ravel()[self.start - low * rows : self.stop - low * rows]


def _power(amplitudes: Complex64) -> Float32:
    return np.square(amplitudes.real) + np.square(amplitudes.imag)


def _divisor_below(number: int, limit: int) -> int:
    return next(divisor for divisor in range(max(limit, 1), 0, -1) if number % divisor == 0)
