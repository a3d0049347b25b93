"""How well a pulse of each frequency and drift matches each segment.

A segment is PARTS segments of a finer rung, in each of which the frequency stands nearly still. Each part is
folded at every cell of that rung, from its first few harmonics. The fold of a chirp is then the sum of one
fold from each part, shifted in frequency and in phase. Its highest point is the match. All of it is in bytes.

Frequency is counted in those cells, and drift in the cells by which it moves in half a segment. With the time
u in parts from mid-segment, the phase is (cell u + drift u^2 / PARTS) / (2 TOP) turns.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Float32, Float64, Int16
from ..hmm.forward import Bytes
from ..runtime.jit import vector_kernel
from ..runtime.lanes import (
    BYTE_LANES,
    LANES,
    gather_pairs,
    load,
    maximum,
    signed_bytes,
    splat,
    store,
    store_bytes,
    truncated,
)
from ..spectrum import CORRELATION
from .amplitudes import LEVELS

PARTS = 4

#: Cells are half a bin of one part apart in this harmonic
TOP = 4

#: The points of a fold. It is a multiple of 4.
PHASES = 32

#: A fold's noise is SIGMA steps of a byte about ZERO, in a part that is full of data
SIGMA, ZERO = 8.0, 20.0

#: Cells that are folded at a time, so that the folds stay in the cache, and those on each side that a chirp
#: reaches
TILE, HALO = 512, 16
WIDTH = TILE + 2 * HALO


class Folding(NamedTuple):
    """How the amplitudes of a part become its folds, for 16 cells at a time."""

    places: NDArray[np.int32]  #: (harmonics, 16) The lower of the two cells that each harmonic lies between
    factors: Float32  #: (PARTS, harmonics, 4, 16) Their weights, and the turn to mid-segment as cos and sin
    waves: Float32  #: (PHASES / 4 + 1, harmonics, 2) cos and sin of each harmonic, over a quarter of a turn


def make_folding(pulse: Float64) -> Folding:
    """For a pulse with these amplitudes in its harmonics."""
    orders, times = np.arange(1, pulse.size + 1), np.arange(PARTS) - (PARTS - 1) / 2
    positions = np.outer(orders, np.arange(LANES)) / TOP
    above = positions % 1.0
    noise = np.sqrt(1.0 - 2.0 * above * (1.0 - above) * (1.0 - CORRELATION))
    scale = (SIGMA * math.sqrt(2.0) / LEVELS * pulse / np.linalg.norm(pulse))[:, None] / noise
    angles = math.pi * np.multiply.outer(times, positions)
    factors = np.broadcast_arrays((1.0 - above) * scale, above * scale, np.cos(angles), np.sin(angles))
    turns = math.tau * np.outer(np.arange(PHASES // 4 + 1), orders) / PHASES
    waves = np.stack([np.cos(turns), np.sin(turns)], axis=-1)
    return Folding(positions.astype(np.int32), np.stack(factors, 2).astype("f4"), waves.astype("f4"))


@functools.cache
def make_chirps(steepest: int, offsets: int, phases: int) -> NDArray[np.uint64]:
    """Where in the folds each part of each trial lies, by (drift, trial, part).

    The trials of one state are spread over its cell, and over the phase of the pulse.
    """
    times = np.arange(PARTS) - (PARTS - 1) / 2
    drifts = np.arange(-steepest, steepest + 1)[:, None, None]
    trial = np.arange(offsets * phases)[:, None]
    within = (trial % offsets + 0.5) / offsets - 0.5
    shifts = np.rint(within + 2.0 * drifts * times / PARTS)
    turns = ((within - shifts) * times + drifts * times**2 / PARTS) / (2 * TOP)
    turns += (trial // offsets + 0.5 * (trial % 2)) / phases - turns.mean(axis=2, keepdims=True)
    points = np.rint(PHASES * turns) % PHASES
    return ((np.arange(PARTS) * PHASES + points) * WIDTH + HALO + shifts).astype(np.uint64)


@vector_kernel
def match_chirps(table: Int16, folding: Folding, chirps: NDArray[np.uint64], first: int, out: Bytes) -> None:
    """Fill `out`, by (segment, drift, cell from `first`). Its cells and `first` are multiples of 64.

    `table` is a rung's amplitudes, which must hold every harmonic of those cells and of their halo.
    """
    nseg, drifts, cells = out.shape
    folds = np.empty(PARTS * PHASES * WIDTH, np.uint8)
    harmonics = np.empty((folding.places.shape[0], 2, LANES), np.float32)
    for segment in range(nseg):
        for start in range(0, cells, TILE):
            count = min(TILE, cells - start)
            for part in range(PARTS):
                row, own = table[segment * PARTS + part], folds[part * PHASES * WIDTH :]
                _fold(row, folding, part, first + start - HALO, count + 2 * HALO, harmonics, own)
            for k in range(0, count, BYTE_LANES):
                near = folds[k:]
                for drift in range(np.uint64(drifts)):
                    best = _summed(near, chirps, drift, np.uint64(0))
                    for trial in range(np.uint64(1), np.uint64(chirps.shape[1])):
                        best = maximum(best, _summed(near, chirps, drift, trial))
                    store(out, (segment * drifts + np.int64(drift)) * cells + start + k, best)


@vector_kernel
def _summed(folds: Bytes, chirps: NDArray[np.uint64], drift: Any, trial: Any) -> Any:
    early = load(folds, chirps[drift, trial, 0]) + load(folds, chirps[drift, trial, 1])
    return early + (load(folds, chirps[drift, trial, 2]) + load(folds, chirps[drift, trial, 3]))


@vector_kernel
def _fold(
    row: Int16, folding: Folding, part: int, first: int, count: int, harmonics: Float32, folds: Bytes
) -> None:
    """One part's folds by (phase, cell), with phases from mid-segment. `harmonics` is room to work in."""
    places, factors, waves = folding
    numharm, half = places.shape[0], PHASES // 2
    for k in range(0, count, LANES):
        for harmonic in range(numharm):
            cell, at = (harmonic + 1) * (first + k) // TOP, 4 * LANES * (part * numharm + harmonic)
            x0, y0, x1, y1 = signed_bytes(gather_pairs(row, cell, load(places, harmonic * LANES)))
            below, above = load(factors, at), load(factors, at + LANES)
            cos, sin = load(factors, at + 2 * LANES), load(factors, at + 3 * LANES)
            x, y = below * x0 + above * x1, below * y0 + above * y1
            store(harmonics, 2 * LANES * harmonic, x * cos + y * sin)
            store(harmonics, 2 * LANES * harmonic + LANES, y * cos - x * sin)
        # Sines change their sign with that of the phase, and odd harmonics after half a turn
        for point in range(np.uint64(waves.shape[0])):
            odd_cos = odd_sin = even_sin = splat(0.0)
            even_cos = splat(ZERO + 0.5)
            for harmonic in range(np.uint64(0), np.uint64(numharm), np.uint64(2)):
                at, even = 2 * LANES * np.int64(harmonic), harmonic + np.uint64(1)
                odd_cos = odd_cos + splat(waves[point, harmonic, 0]) * load(harmonics, at)
                odd_sin = odd_sin + splat(waves[point, harmonic, 1]) * load(harmonics, at + LANES)
                if even < numharm:
                    even_cos = even_cos + splat(waves[point, even, 0]) * load(harmonics, at + 2 * LANES)
                    even_sin = even_sin + splat(waves[point, even, 1]) * load(harmonics, at + 3 * LANES)
            phase = np.int64(point)
            even_sum, odd_sum = even_cos + even_sin, odd_cos + odd_sin
            store_bytes(folds, phase * WIDTH + k, truncated(even_sum + odd_sum))
            store_bytes(folds, (half + phase) * WIDTH + k, truncated(even_sum - odd_sum))
            if 0 < phase < half // 2:
                even_sum, odd_sum = even_cos - even_sin, odd_cos - odd_sin
                store_bytes(folds, (PHASES - phase) * WIDTH + k, truncated(even_sum + odd_sum))
                store_bytes(folds, (half - phase) * WIDTH + k, truncated(even_sum - odd_sum))
