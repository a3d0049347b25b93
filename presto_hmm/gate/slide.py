"""A gate for smooth drifts: a bank of parabolic tracks, slid along the whole band.

An HMM pays about two units of ln LR a segment for the freedom of its steps. Where the data cover less than
half an orbit, the frequency is nearly f + z tau + j tau^2 / 2, and all the tracks of that form are few enough
to try. Frequencies are in bins, and tau runs from -1/2 to 1/2.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..arrays import Float32, Float64, Int64
from ..hmm.forward import Bytes, Emission, emit, make_emission
from ..runtime.jit import vector_kernel
from ..runtime.lanes import LANES, largest, load, store
from .ladder import Gate
from .spectrogram import POWER_SCALE

#: The rms difference of neighbouring tracks, in cells. At 1.3 4% fewer faint sources are found, and at 0.9 no
#: more.
SPACING = 1.1

#: States whose emissions stay in the cache while every track is slid over them
BLOCK = 512

#: Scores are whole numbers, in steps of 1 / SCALE of ln LR
SCALE = 32.0

#: Room for so many times the tracks that are asked for
SPARE = 4


@dataclass(frozen=True)
class Tracks:
    """Parabolas about a mean frequency of zero."""

    values: Float64  #: (tracks, 3) f, z and j
    log_priors: Float64  #: (tracks,) Up to a constant


def lattice_steps(cell: float) -> tuple[float, float]:
    """The distance in z between a row's tracks, and that in j between rows."""
    return SPACING * cell * math.sqrt(12.0), SPACING * cell * math.sqrt(0.75 * 720.0)


def lattice(cell: float, most_drift: float, most_bend: float) -> Float64:
    """The f, z and j of a hexagonal lattice of tracks, for states `cell` bins apart."""
    drift_step, bend_step = lattice_steps(cell)
    columns, rows = math.ceil(most_drift / drift_step), round(most_bend / bend_step)
    column, row = (
        grid.ravel() for grid in np.meshgrid(np.arange(-columns, columns + 1), np.arange(-rows, rows + 1))
    )
    drift, bend = (column + 0.5 * (row % 2)) * drift_step, row * bend_step
    return np.column_stack([-bend / 24.0, drift, bend])


def slide(
    powers: Bytes, weights: Float64, gate: Gate, signal: Float64, tracks: Tracks, count: int
) -> tuple[Float64, Float64, Float64]:
    """About the `count` best tracks in a gate's band, in order of block: their values, scores and priors.

    `signal` is the power expected in each of the gate's harmonics. A score is ln LR plus the track's prior.
    """
    nseg, cells = powers.shape
    tau = (np.arange(nseg) + 0.5) / nseg - 0.5
    shifts = np.rint(tracks.values @ [np.ones(nseg), tau, 0.5 * tau**2] / gate.cell).astype(np.int64)
    halo = (int(np.abs(shifts).max()) // LANES + 1) * LANES
    first = max(int(gate.low / gate.cell) // LANES * LANES, halo)
    last = min(int(gate.high / gate.cell) // LANES * LANES, (cells - halo) // LANES * LANES - 2 * LANES)
    if last <= first:
        return np.empty((0, 3)), np.empty(0), np.empty(0)
    emission = make_emission(signal, weights, POWER_SCALE)
    offsets = (shifts + halo + np.arange(nseg) * (BLOCK + 2 * halo)).astype(np.uint64)
    biases = np.rint(SCALE * (tracks.log_priors - tracks.log_priors.max())).astype(np.int64)
    found = np.empty((SPARE * count + BLOCK, 3), np.int64)
    floor = int(SCALE * _threshold(signal, weights, biases / SCALE, 2.0 * count / (last - first)))
    kept = _slide(powers, emission, first, last, halo, offsets, biases, floor, found)
    state, track, score = found[:kept].T
    values = tracks.values[track]
    values[:, 0] += state * gate.cell
    return values, score / SCALE + tracks.log_priors.max(), tracks.log_priors[track]


def _threshold(signal: Float64, weights: Float64, biases: Float64, rate: float) -> float:
    """The score that noise passes `rate` times a state, over all the tracks, by a saddle point."""
    expected = np.outer(weights, signal).ravel()
    thetas = expected / (1.0 + expected)
    tilts = np.linspace(0.02, 0.97, 64) / thetas.max()
    left = 1.0 - np.outer(tilts, thetas)
    means, variances = (thetas / left).sum(axis=1), ((thetas / left) ** 2).sum(axis=1)
    tails = -np.log(left).sum(axis=1) - tilts * means - np.log(2.0 + tilts * np.sqrt(math.tau * variances))
    levels = np.exp(np.interp(means[:, None] - biases[:: biases.size // 64 + 1], means, tails, right=-99.0))
    return float(
        np.interp(-math.log(rate / biases.size), -np.log(levels.mean(axis=1) + 1e-300), means)
        - np.log1p(expected).sum()
    )


@vector_kernel
def _slide(
    powers: Bytes,
    emission: Emission,
    first: int,
    last: int,
    halo: int,
    offsets: NDArray[np.uint64],
    biases: Int64,
    floor: int,
    found: Int64,
) -> int:
    """Fill in the state, track and score of each peak above a floor, and give their number.

    A block may use the room that it has, and half of what is left over.
    """
    nseg, width = powers.shape[0], BLOCK + 2 * halo
    table, row = np.zeros(nseg * width, np.int16), np.empty(width, np.float32)
    kept, share, most = 0, (found.shape[0] - BLOCK) / (last - first), np.float32(30000 // nseg)
    for start in range(first, last, BLOCK):
        count = min(BLOCK, last - start)
        for segment in range(nseg):
            emit(powers, emission, segment, start - halo, count + 2 * halo, row)
            _round(row, most, table[segment * width :])
        room = BLOCK + int(share * (start + count - first)) - kept
        end = kept + min(room, max(int(4.0 * share * count), 64))
        kept = slide_block(table, offsets, biases, floor, start, count, found, kept, end)
    return kept


@vector_kernel
def slide_block(
    table: NDArray[np.int16],
    offsets: NDArray[np.uint64],
    biases: Int64,
    floor: int,
    start: int,
    count: int,
    found: Int64,
    before: int,
    end: int,
) -> int:
    """Slide every track over `count` states from `start`, and give the next free row of `found`.

    `offsets` is where each track lies in the table at the first state, by (track, segment). The peaks go in
    the rows from `before`. Where a source gives too many to stop short of `end`, the floor is raised.
    """
    sums, nseg, level = np.empty(LANES, np.int16), offsets.shape[1], floor
    while True:
        kept = before
        for track in range(offsets.shape[0]):
            needed = level - biases[track]
            for k in range(np.uint64(0), np.uint64(count), np.uint64(4 * LANES)):
                at = offsets[track, 0] + k
                a, b = load(table, at), load(table, at + np.uint64(LANES))
                c, d = load(table, at + np.uint64(2 * LANES)), load(table, at + np.uint64(3 * LANES))
                for segment in range(np.uint64(1), np.uint64(nseg)):
                    at = offsets[track, segment] + k
                    a, b = a + load(table, at), b + load(table, at + np.uint64(LANES))
                    c = c + load(table, at + np.uint64(2 * LANES))
                    d = d + load(table, at + np.uint64(3 * LANES))
                for part, total in enumerate((a, b, c, d)):
                    best = largest(total)
                    if best > needed and kept < end and np.int64(k) + part * LANES < count:
                        store(sums, 0, total)
                        lane = 0
                        while sums[lane] != best:
                            lane += 1
                        found[kept, 0] = start + np.int64(k) + part * LANES + lane
                        found[kept, 1], found[kept, 2] = track, best + biases[track]
                        kept += 1
        if kept < end:
            return kept
        level += int(SCALE) + (level - floor) // 2


@vector_kernel
def _round(row: Float32, most: np.float32, out: NDArray[np.int16]) -> None:
    for k in range(row.size):
        out[k] = np.int32(np.rint(min(max(row[k] * np.float32(SCALE), -most), most)))
