"""The slowly changing level of a series, and the steps in it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Bool, Float32, Float64, Int64
from .cells import Cells, measure_cells, merge_cells, regular_edges

#: A step is this many times the usual difference between neighbouring stretches.
STEP_SIGMA = 6.0

#: Cells in one smoothing length, when looking for steps.
STEP_CELLS = 16


def find_steps(samples: Float32, usable: Bool, smoothing: int) -> Int64:
    """The first sample after each sudden and lasting change of level, ascending."""
    cells = measure_cells(samples, usable, regular_edges(samples.size, max(smoothing // STEP_CELLS, 16)))
    filled = np.flatnonzero(cells.counts >= cells.counts.max() / 4)
    means = cells.means[filled] - np.median(cells.means[filled])
    taken = np.zeros(means.size, bool)
    steps = []
    # Narrow windows come first: they part close steps, and see through red noise.
    for reach in (1, 4, STEP_CELLS):
        if means.size < 16 * reach:
            break
        # Cell i is left out between its two windows, as it may hold the step.
        index = np.arange(reach, means.size - reach)
        windows = sliding_window_view(means, reach).mean(axis=1)
        jumps = windows[index + 1] - windows[index - reach]
        jumps -= np.median(jumps)
        # Not the median, which is zero in sparse counts. For a Gaussian this quantile is one sigma.
        scatter = np.quantile(np.abs(jumps), 0.683)
        # Where the noise is stronger than usual, so are its jumps.
        variances = sliding_window_view((cells.variances / np.maximum(cells.counts, 1))[filled], reach)
        white = variances.mean(axis=1) / reach
        errors = np.maximum(scatter, np.sqrt(white[index + 1] + white[index - reach]))
        found = np.flatnonzero(np.abs(jumps) > STEP_SIGMA * errors)
        for peak in found[np.argsort(-np.abs(jumps[found]), kind="stable")]:
            cell = index[peak]
            if taken[cell - reach : cell + reach + 1].any() or not _lasts(means, cell, jumps[peak]):
                continue
            taken[cell] = True
            start, stop = cells.edges[filled[cell - reach]], cells.edges[filled[cell + reach] + 1]
            steps.append(start + _best_split(samples[start:stop], usable[start:stop]))
    return np.unique(np.array(steps, np.int64))


def _lasts(means: Float64, cell: int, jump: float) -> bool:
    """Whether the level stays changed, as it does not after the edge of a pulse."""
    before, after = means[max(cell - STEP_CELLS, 0) : cell], means[cell + 1 : cell + 1 + STEP_CELLS]
    return bool((np.median(after) - np.median(before)) / jump > 0.5)


def _best_split(samples: Float32, usable: Bool) -> int:
    """The index at which two constants fit best."""
    index = np.flatnonzero(usable)
    values = samples[index].astype(np.float64)
    sums = np.cumsum(values - values.mean())[:-1]
    before = np.arange(1.0, values.size)
    return int(index[1 + np.argmax(sums**2 / (before * before[::-1]))])


def fit_trend(fine: Cells, nodes: Int64, steps: Int64, smoothing: int) -> tuple[Float64, Float64]:
    """The trend at the start and at the end of each cell.

    At each node a line is fitted with Gaussian weights of standard deviation `smoothing` samples,
    which never reach across a step. Every step must be a node, and every node one of the cells' edges.
    """
    cells = merge_cells(fine, nodes)
    stretch = np.searchsorted(steps, nodes[:-1], side="right")
    reach = min(int(4 * smoothing / np.median(np.diff(nodes))) + 1, int(np.bincount(stretch).max()))
    starts = _local_lines(cells, stretch, np.arange(stretch.size), nodes[:-1], smoothing, reach)
    ends = np.roll(starts, -1)
    last = np.flatnonzero(np.diff(stretch, append=-1))
    ends[last] = _local_lines(cells, stretch, last, nodes[last + 1], smoothing, reach)

    within = np.searchsorted(nodes, fine.edges[:-1], side="right") - 1
    levels, slopes, origins = starts[within], ((ends - starts) / np.diff(nodes))[within], nodes[within]
    return levels + slopes * (fine.edges[:-1] - origins), levels + slopes * (fine.edges[1:] - origins)


def _local_lines(
    cells: Cells, stretch: Int64, chosen: Int64, positions: Int64, smoothing: int, reach: int
) -> Float64:
    """Local linear regression at a position in each chosen cell, on the cells of the same stretch."""
    levels = np.empty(chosen.size)
    batch = max(1, 2**16 // reach)
    for first in range(0, chosen.size, batch):
        part = slice(first, first + batch)
        wanted = chosen[part, None] + np.arange(-reach, reach + 1)
        near = np.clip(wanted, 0, stretch.size - 1)
        lags = (cells.centres[near] - positions[part, None]) / smoothing
        weights = cells.counts[near] * np.exp(-0.5 * np.minimum(lags**2, 100))
        weights *= (near == wanted) & (stretch[near] == stretch[chosen[part], None])
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        centre = (weights * lags).sum(axis=1)
        mean = (weights * cells.means[near]).sum(axis=1)
        lags -= centre[:, None]
        covariance = (weights * lags * (cells.means[near] - mean[:, None])).sum(axis=1)
        # The small constant flattens the line through an island of data too short to have a trend.
        slope = covariance / ((weights * lags**2).sum(axis=1) + 1e-3)
        levels[part] = mean - slope * centre
    return levels
