"""One long real FFT, in blocks that fit the cache and with no memory beyond its result.

With N = rows x columns, sample j1 columns + j2 and bin k1 + rows k2,

    X[k1 + rows k2] = sum_j2 exp(-2 pi i j2 k2 / columns) Y[j2, k1],
    Y[j2, k1] = exp(-2 pi i j2 k1 / N) sum_j1 exp(-2 pi i j1 k1 / rows) x[j1, j2].

The samples are real, so only k1 <= rows / 2 is needed: the upper half of the second transform is the
conjugate of the bins with rows - k1. Each k1 thus fills columns k1 and rows - k1 of the result, seen
as a (columns / 2, rows) matrix. Y[:, k1] waits in those same two columns, so the second step is in place.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.fft

from ..arrays import Complex64, Float32, Float64
from ..runtime.threads import map_threads

#: Transforms in one call: whole cache lines of each row, and a block of about 1 MB at 10^8 samples.
BATCH = 32


def matrix_shape(nsamp: int) -> tuple[int, int]:
    """The nearly square (rows, columns) of fast lengths that holds `nsamp` with least padding."""
    side = math.isqrt(nsamp)
    shapes = []
    rows = side // 2
    while rows < 2 * side:
        rows = scipy.fft.next_fast_len(rows + 1, real=True)
        shapes.append((rows, 2 * scipy.fft.next_fast_len(-(-nsamp // (2 * rows)))))
    return min(shapes, key=lambda shape: (shape[0] * shape[1], abs(shape[0] - shape[1])))


def long_rfft(samples: Float32, ncpus: int = 1) -> Complex64:
    """Bins 0 to N/2 - 1 of the samples, padded with zeros to the length N of `matrix_shape`."""
    rows, columns = matrix_shape(samples.size)
    half = columns // 2
    pairs = (rows + 1) // 2  # k1 from 1 to pairs - 1 has a distinct mirror, rows - k1
    unpaired = [0] if rows % 2 else [0, rows // 2]
    amplitudes = np.empty(half * rows, np.complex64)
    result = amplitudes.reshape(half, rows)
    held = np.empty((columns, len(unpaired)), np.complex64)

    whole_rows = samples.size // columns
    body = samples[: whole_rows * columns].reshape(whole_rows, columns)
    tail = np.zeros((rows - whole_rows, columns), np.float32)
    tail.reshape(-1)[: samples.size - body.size] = samples[body.size :]

    phase_step = -2.0 * np.pi / (rows * columns) * np.arange(rows // 2 + 1)
    twiddles = _unit_circle(np.arange(BATCH)[:, None] * phase_step)

    def first_step(start: int, stop: int) -> None:
        block = np.concatenate([body[:, start:stop], tail[:, start:stop]])
        partial = scipy.fft.rfft(block.T, axis=1)
        partial *= twiddles[: stop - start]
        partial *= _unit_circle(start * phase_step)
        held[start:stop] = partial[:, unpaired]
        if start < half:
            result[start:stop, 1:pairs] = partial[:, 1:pairs]
        else:
            result[start - half : stop - half, : rows - pairs : -1] = partial[:, 1:pairs]

    def second_step(start: int, stop: int) -> None:
        direct, mirror = result[:, start:stop], result[:, rows - start : rows - stop : -1]
        block = scipy.fft.fft(np.concatenate([direct, mirror]), axis=0, overwrite_x=True)
        direct[:] = block[:half]
        np.conjugate(block[: half - 1 : -1], out=mirror)

    _in_batches(first_step, 0, half, ncpus)
    _in_batches(first_step, half, columns, ncpus)
    _in_batches(second_step, 1, pairs, ncpus)
    result[:, unpaired] = scipy.fft.fft(held, axis=0)[:half]
    return amplitudes


def _unit_circle(angles: Float64) -> Complex64:
    """exp(i angles), for angles within pi. numpy's cosine of a float32 is ten times faster than its exp."""
    single = angles.astype(np.float32)
    return (np.cos(single) + 1j * np.sin(single)).astype(np.complex64, copy=False)


def _in_batches(step: Callable[[int, int], None], start: int, stop: int, ncpus: int) -> None:
    """Run a step over a range. The batches, and so the rounding, are the same for any `ncpus`."""
    map_threads(lambda first: step(first, min(first + BATCH, stop)), range(start, stop, BATCH), ncpus)
