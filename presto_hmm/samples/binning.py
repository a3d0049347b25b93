"""Folding the samples themselves, in bins of pulse phase.

The phase runs straight through each short piece of the series, as a 64-bit integer that wraps once a turn.
A sample is added to its bin with a count of 1 in the low bits, so that one addition keeps both.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Complex128, Float64, Int16, Int64
from ..runtime.jit import kernel
from ..spectrum import SAMPLE_BLOCKS, Samples, block_edges

#: Phase in turns, at times in seconds
Phase = Callable[[Float64], Float64]

#: How far a straight piece may stray from the phase, in turns: a quarter of the finest bin
STRAIGHTNESS = 0.002

#: Low bits of a sum that hold its count. A block of the longest series has 2^21 samples.
COUNT_BITS = 24


@dataclass(frozen=True)
class PhaseBins:
    """Sums of samples by (row, bin). Bin j starts at phase j / bins."""

    sums: Float64
    variances: Float64  #: Of each sum, in white noise
    count: int  #: Of the samples that have weight

    def merged(self, rows: int, bins: int) -> "PhaseBins":
        """With fewer rows and bins, which must divide the present numbers."""
        shape = rows, self.sums.shape[0] // rows, bins, -1
        sums, variances = (part.reshape(*shape[:2], -1).sum(axis=1) for part in (self.sums, self.variances))
        sums, variances = (part.reshape(rows, bins, -1).sum(axis=2) for part in (sums, variances))
        return PhaseBins(sums, variances, self.count)

    def harmonics(self) -> Complex128:
        """The Fourier amplitude of the samples at each multiple of the frequency, from the first."""
        bins = self.sums.shape[1]
        orders = np.arange(1, bins // 2)
        return np.fft.rfft(self.sums.sum(axis=0))[orders] * np.exp(-1j * np.pi * orders / bins)


def fold_samples(samples: Samples, phase: Phase, bins: int) -> PhaseBins:
    """The fold, with a row for each of the samples' blocks."""
    edges, [turns] = _straight_pieces(samples, phase)
    totals = np.zeros((SAMPLE_BLOCKS, bins), np.int64)
    _fold(samples.values, edges, turns, totals)
    counts = totals & ((1 << COUNT_BITS) - 1)
    sums = (totals >> COUNT_BITS) * samples.scales[:, None]
    return PhaseBins(sums, counts * samples.variances[:, None], int(counts.sum()))


def fold_against(samples: Samples, rows: Phase, columns: Phase, shape: tuple[int, int]) -> Float64:
    """The fold in two phases: by (row, column), the sums of the samples, of 1 and of their squares."""
    edges, turns = _straight_pieces(samples, rows, columns)
    totals = np.zeros((*shape, 3))
    _fold_twice(samples.values, samples.scales, edges, turns[0], turns[1], totals)
    return totals.transpose(2, 0, 1)


def _straight_pieces(samples: Samples, *phases: Phase) -> tuple[Int64, list[Float64]]:
    """Edges that cut each block into pieces over which the phases are straight, and the phases there."""
    nsamp = samples.values.size
    bend = max(
        np.abs(np.diff(phase(np.linspace(0, nsamp * samples.dt, SAMPLE_BLOCKS + 1)), 2)).max()
        for phase in phases
    )
    pieces = min(math.ceil(math.sqrt(bend / (8.0 * STRAIGHTNESS)) + 1e-9), nsamp // SAMPLE_BLOCKS + 1)
    edges = block_edges(nsamp, SAMPLE_BLOCKS * pieces)
    return edges, [phase(edges * np.float64(samples.dt)) for phase in phases]


@kernel
def phase_ramp(start: float, stop: float, steps: int) -> tuple[np.uint64, np.uint64]:
    """The phase at the start of a piece and its rise in each step, in units of 2^-64 turns."""
    rise = (stop - start) / max(steps, 1)
    first, step = (start - np.floor(start)) * 2.0**62, (rise - np.floor(rise)) * 2.0**62
    return np.uint64(first) << np.uint64(2), np.uint64(step) << np.uint64(2)


@kernel
def phase_bin(phase: np.uint64, bins: int) -> np.uint64:
    return ((phase >> np.uint64(32)) * np.uint64(bins)) >> np.uint64(32)


@kernel
def _fold(values: Int16, edges: Int64, turns: Float64, totals: Int64) -> None:
    pieces, bins = (edges.size - 1) // totals.shape[0], totals.shape[1]
    for piece in range(edges.size - 1):
        part, row = values[edges[piece] : edges[piece + 1]], totals[piece // pieces]
        phase, step = phase_ramp(turns[piece], turns[piece + 1], part.size)
        for i in range(part.size):
            value = np.int64(part[i])
            row[phase_bin(phase, bins)] += (value << COUNT_BITS) + (value != 0)
            phase += step


@kernel
def _fold_twice(
    values: Int16, scales: Float64, edges: Int64, rows: Float64, columns: Float64, totals: Float64
) -> None:
    pieces = (edges.size - 1) // scales.size
    for piece in range(edges.size - 1):
        part, scale = values[edges[piece] : edges[piece + 1]], scales[piece // pieces]
        down, down_step = phase_ramp(rows[piece], rows[piece + 1], part.size)
        across, across_step = phase_ramp(columns[piece], columns[piece + 1], part.size)
        for i in range(part.size):
            row, column = phase_bin(down, totals.shape[0]), phase_bin(across, totals.shape[1])
            value = scale * part[i]
            totals[row, column, 0] += value
            totals[row, column, 1] += part[i] != 0
            totals[row, column, 2] += value * value
            down += down_step
            across += across_step
