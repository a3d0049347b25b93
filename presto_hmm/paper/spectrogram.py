"""The paper's spectrogram: each power over the mean of its subband in its segment.

The paper heterodynes and downsamples each subband, and divides its periodogram by its variance. By
Parseval's theorem, that is a slice of the segment's own periodogram divided by the slice's mean.
"""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from ..arrays import Bool, Float32, Float64, Int64
from ..errors import InputError
from ..progress import Progress, silent
from ..series import TimeSeries
from .grid import Grid
from .transform import BandPowers


@dataclass(frozen=True, kw_only=True)
class Spectrogram:
    """Powers with mean 1. A zapped or empty cell holds exactly 1, so it is neither for nor against a path."""

    grid: Grid
    powers: Float32  #: (segments, cells)
    levels: Float32  #: (segments, blocks) What each was divided by, in a unit of the segment's own
    live: Bool  #: (segments,) Whether each has data
    real_samples: int  #: Those that were used

    def levels_along(self, paths: Int64) -> Float64:
        """The noise level under each cell of (paths, segments) cells."""
        blocks = np.searchsorted(self.grid.blocks, paths, side="right") - 1
        return self.levels[np.arange(self.grid.segments), blocks].astype(np.float64)


def make_spectrogram(
    series: TimeSeries, grid: Grid, *, ncpus: int = 1, progress: Progress = silent
) -> Spectrogram:
    """Transform each segment. Samples outside the on/off pairs, NaNs and infinities are left out."""
    start, stop = grid.first_bin + grid.blocks[[0, -1]]
    transform = BandPowers(grid.length, int(start), int(stop))
    spans = np.array(series.header.onoff or [(0, series.samples.size - 1)], dtype=np.int64) + np.array([0, 1])
    powers = np.empty((grid.segments, grid.cells), dtype=np.float32)
    levels = np.ones((grid.segments, grid.blocks.size - 1), dtype=np.float32)
    normalise = _Normaliser(grid)
    scratch = threading.local()

    def fill(segment: int) -> int:
        if not hasattr(scratch, "buffer"):
            scratch.buffer = np.empty(grid.length, dtype=np.float32)
        first, end = grid.bounds[segment : segment + 2]
        count = _centre(series.samples[first:end], spans - first, scratch.buffer)
        if count:
            row = transform(scratch.buffer)
            levels[segment] = normalise(row)
            powers[segment] = row[grid.band_in_blocks]
        else:
            powers[segment] = 1.0
        return count

    counts = []
    # A thread holds about three segments' worth, so a third as many as segments hold one series in all
    workers = min(ncpus, grid.segments // 3)
    with ThreadPoolExecutor(max(workers, 1)) as pool:
        for count in (pool.map if workers > 1 else map)(fill, range(grid.segments)):
            counts.append(count)
            progress("spectrogram", len(counts) / grid.segments)
    if not any(counts):
        raise InputError(
            "nothing to search: every segment is constant, not finite or outside the on/off pairs"
        )
    return Spectrogram(
        grid=grid, powers=powers, levels=levels, live=np.array(counts) > 0, real_samples=sum(counts)
    )


def _centre(samples: Float32, spans: Int64, out: Float32) -> int:
    """Copy real samples less their mean, and zero the rest. Return their number, or 0 if all are equal."""
    real: Bool | bool = True
    count = samples.size
    low, high = float(samples.min()), float(samples.max())
    if not (math.isfinite(high - low) and np.any((spans[:, 0] <= 0) & (spans[:, 1] >= count))):
        real = np.zeros(count, dtype=np.bool_)
        for first, end in np.maximum(spans[(spans[:, 0] < count) & (spans[:, 1] > 0)], 0):
            real[first:end] = np.isfinite(samples[first:end])
        count = int(np.count_nonzero(real))
        low = float(samples.min(where=real, initial=np.inf))
        high = float(samples.max(where=real, initial=-np.inf))
    if not low < high:
        return 0
    # A power of two brings any unit near 1 without rounding, so that no power overflows or underflows
    scale = 2.0 ** -min(max(math.frexp(max(-low, high))[1], -120), 120)
    kept = out[: samples.size]
    out[samples.size if real is True else 0 :] = 0.0
    np.multiply(samples, np.float32(scale), out=kept, where=real)
    for _ in range(1 if max(-low, high) < high - low else 2):  # A large mean is not summed exactly at first
        np.subtract(kept, kept.sum() / np.float32(count), out=kept, where=real)
    return count


class _Normaliser:
    """Divides a segment's powers by the mean of the unzapped cells of each block, and returns those means."""

    def __init__(self, grid: Grid) -> None:
        self.starts, self.sizes = grid.blocks[:-1] - grid.blocks[0], np.diff(grid.blocks)
        self.zapped = np.flatnonzero(~grid.usable)
        zapped = np.diff(np.searchsorted(self.zapped, grid.blocks - grid.blocks[0]))
        self.counts = np.maximum(self.sizes - zapped, 1).astype(np.float32)

    def __call__(self, row: Float32) -> Float32:
        row[self.zapped] = 0.0
        levels = np.maximum(np.add.reduceat(row, self.starts) / self.counts, np.finfo(np.float32).tiny)
        row /= np.repeat(levels, self.sizes)
        row[self.zapped] = 1.0
        return levels
