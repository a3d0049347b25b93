"""Statistics of short runs of samples, from which the slow changes in a series are judged."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Bool, Float32, Float64, Int64
from ..runtime.jit import vector_kernel

#: Groups of four values that are averaged at a time, in the cache
RUN_FOURS = 512


@dataclass(frozen=True)
class Cells:
    """Cell i is samples edges[i] to edges[i + 1] - 1. An empty cell has zeros."""

    edges: Int64  #: (cells + 1,)
    counts: Float64  #: (cells,) Usable samples
    centres: Float64  #: Their mean index
    means: Float64
    pairs: Float64  #: Pairs of usable neighbours
    variances: Float64  #: Half the mean squared difference in a pair: blind to red noise and slow signals


def measure_cells(samples: Float32, usable: Bool, edges: Int64) -> Cells:
    """Summarise the usable samples between the edges."""
    counts, offsets, totals, pairs, squares = _sum_cells(samples, usable, edges)
    divisor = np.maximum(counts, 1)
    centres = edges[:-1] + offsets / divisor
    return Cells(edges, counts, centres, totals / divisor, pairs, squares / np.maximum(2 * pairs, 1))


def merge_cells(cells: Cells, edges: Int64) -> Cells:
    """The cells between some of these cells' edges."""
    firsts = np.searchsorted(cells.edges, edges[:-1])

    def mean(values: Float64, weights: Float64) -> Float64:
        return np.add.reduceat(values * weights, firsts) / np.maximum(np.add.reduceat(weights, firsts), 1)

    counts, pairs = np.add.reduceat(cells.counts, firsts), np.add.reduceat(cells.pairs, firsts)
    centres = np.where(counts > 0, mean(cells.centres, cells.counts), edges[:-1])
    return Cells(
        edges, counts, centres, mean(cells.means, cells.counts), pairs, mean(cells.variances, cells.pairs)
    )


@vector_kernel
def count_usable(usable: Bool, edges: Int64) -> Int64:
    """The counts alone."""
    counts = np.zeros(edges.size - 1, np.int64)
    for cell in range(counts.size):
        valid, count = usable[edges[cell] : edges[cell + 1]], 0
        for i in range(valid.size):
            count += valid[i]
        counts[cell] = count
    return counts


def regular_edges(nsamp: int, length: int) -> Int64:
    """The edges of nearly equal cells of about `length` samples."""
    cells = max(1, round(nsamp / length))
    return np.arange(cells + 1) * nsamp // cells


def block_means(values: Float32, valid: Bool, width: int, offset: float = 0.0) -> tuple[Float32, Bool]:
    """Means of so many values, a multiple of 4, valid if half of them are. Less `offset`, for precision."""
    # numpy asks for huge pages, which a kernel does not
    means, filled = np.empty(values.size // width, np.float32), np.empty(values.size // width, bool)
    _fill_means(values, valid, width // 4, offset, means, filled)
    return means, filled


@vector_kernel
def is_whole(valid: Bool) -> bool:
    """Whether all are valid. Most runs are, and their sums are several times faster without the mask."""
    flags, every = valid.view(np.uint8), np.uint8(1)
    for i in range(flags.size):
        every = min(every, flags[i])
    return bool(every)


@vector_kernel
def _fill_means(
    values: Float32, valid: Bool, fours: int, offset: float, means: Float32, filled: Bool
) -> None:
    run = max(RUN_FOURS // fours, 1)
    totals, counts = np.empty(run * fours), np.empty(run * fours)
    for first in range(0, means.size, run):
        out, known = means[first : first + run], filled[first : first + run]
        start, size = 4 * fours * first, fours * out.size
        part, wanted = values[start : start + 4 * size], valid[start : start + 4 * size]
        if is_whole(wanted):
            for i in range(size):
                front = np.float64(part[4 * i]) + part[4 * i + 1]
                totals[i], counts[i] = front + part[4 * i + 2] + part[4 * i + 3], 4.0
        else:
            totals[:], counts[:] = 0.0, 0.0
            for i in range(part.size):
                totals[i >> 2] += 1.0 * wanted[i] * part[i]
                counts[i >> 2] += 1.0 * wanted[i]
        if fours > 1:
            for cell in range(out.size):
                total = count = 0.0
                for i in range(np.uint64(cell * fours), np.uint64((cell + 1) * fours)):
                    total, count = total + totals[i], count + counts[i]
                totals[cell], counts[cell] = total, count
        for cell in range(out.size):
            out[cell] = (totals[cell] - offset * counts[cell]) / max(counts[cell], 1.0)
            known[cell] = counts[cell] >= 2 * fours


@vector_kernel
def _sum_cells(samples: Float32, usable: Bool, edges: Int64) -> Float64:
    sums = np.empty((5, edges.size - 1))
    for cell in range(edges.size - 1):
        values, valid = samples[edges[cell] : edges[cell + 1]], usable[edges[cell] : edges[cell + 1]]
        count, offset, pairs, squares = 1.0 * valid[0], 0.0, 0.0, 0.0
        total = count * values[0]
        if is_whole(valid):
            count, pairs, offset = values.size, values.size - 1.0, 0.5 * values.size * (values.size - 1)
            for i in range(values.size - 1):
                value = np.float64(values[i + 1])
                total += value
                squares += (value - values[i]) ** 2
        else:
            for i in range(values.size - 1):
                weight, value = 1.0 * valid[i + 1], np.float64(values[i + 1])
                count += weight
                offset += weight * (i + 1)
                total += weight * value
                pairs += weight * valid[i]
                squares += weight * valid[i] * (value - values[i]) ** 2
        sums[0, cell], sums[1, cell], sums[2, cell] = count, offset, total
        sums[3, cell], sums[4, cell] = pairs, squares
    return sums
