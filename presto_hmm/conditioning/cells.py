"""Statistics of short runs of samples, from which the slow changes in a series are judged."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Bool, Float32, Float64, Int64
from ..runtime.jit import vector_kernel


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


@vector_kernel
def _sum_cells(samples: Float32, usable: Bool, edges: Int64) -> Float64:
    sums = np.empty((5, edges.size - 1))
    for cell in range(edges.size - 1):
        values, valid = samples[edges[cell] : edges[cell + 1]], usable[edges[cell] : edges[cell + 1]]
        count, offset, pairs, squares = 1.0 * valid[0], 0.0, 0.0, 0.0
        total = count * values[0]
        for i in range(values.size - 1):
            weight = 1.0 * valid[i + 1]
            value = np.float64(values[i + 1])
            count += weight
            offset += weight * (i + 1)
            total += weight * value
            pairs += weight * valid[i]
            squares += weight * valid[i] * (value - values[i]) ** 2
        sums[0, cell], sums[1, cell], sums[2, cell] = count, offset, total
        sums[3, cell], sums[4, cell] = pairs, squares
    return sums
