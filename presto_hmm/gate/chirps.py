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
    load,
    maximum,
    signed_bytes,
    splat,
    spread_pairs,
    store,
    store_bytes,
    truncated,
)
from ..spectrum import CORRELATION
from .amplitudes import LEVELS

PARTS = 4

#: Cells are half a bin of one part apart in this harmonic
TOP = 4

#: A fold has room for so many harmonics. Higher ones drift out of a cell.
HARMONICS = 6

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

    numharm: int  #: Harmonics of the pulse. The others have no weight.
    factors: Float32  #: (PARTS, HARMONICS, 4, 16) The weights of the two cells that a harmonic lies between,
    #: and the turn to mid-segment as cos and sin
    waves: Float32  #: (PHASES / 4 + 1, HARMONICS, 2) cos and sin of each harmonic, over a quarter of a turn


def make_folding(pulse: Float64) -> Folding:
    """For a pulse with these amplitudes in its harmonics."""
    orders, times = np.arange(1, HARMONICS + 1), np.arange(PARTS) - (PARTS - 1) / 2
    positions = np.outer(orders, np.arange(LANES)) / TOP
    above, weights = positions % 1.0, np.pad(pulse, (0, HARMONICS - pulse.size)) / np.linalg.norm(pulse)
    noise = np.sqrt(1.0 - 2.0 * above * (1.0 - above) * (1.0 - CORRELATION))
    scale = SIGMA * math.sqrt(2.0) / LEVELS * weights[:, None] / noise
    angles = math.pi * np.multiply.outer(times, positions)
    factors = np.broadcast_arrays((1.0 - above) * scale, above * scale, np.cos(angles), np.sin(angles))
    turns = math.tau * np.outer(np.arange(PHASES // 4 + 1), orders) / PHASES
    waves = np.stack([np.cos(turns), np.sin(turns)], axis=-1)
    return Folding(pulse.size, np.stack(factors, 2).astype("f4"), waves.astype("f4"))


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
    for segment in range(nseg):
        for start in range(0, cells, TILE):
            count = min(TILE, cells - start)
            for part in range(PARTS):
                row, own = table[segment * PARTS + part], folds[part * PHASES * WIDTH :]
                _fold(row, folding, part, first + start - HALO, count + 2 * HALO, own)
            for low in range(0, count, 2 * BYTE_LANES):  # Two vectors share the look-up of each trial
                high = min(low + BYTE_LANES, count - BYTE_LANES)
                lower, upper = folds[low:], folds[high:]
                for drift in range(np.uint64(drifts)):
                    left, right = _summed(lower, chirps, drift, 0), _summed(upper, chirps, drift, 0)
                    for trial in range(np.uint64(1), np.uint64(chirps.shape[1])):
                        left = maximum(left, _summed(lower, chirps, drift, trial))
                        right = maximum(right, _summed(upper, chirps, drift, trial))
                    at = (segment * drifts + np.int64(drift)) * cells + start
                    store(out, at + low, left)
                    store(out, at + high, right)


@vector_kernel
def _summed(folds: Bytes, chirps: NDArray[np.uint64], drift: Any, trial: Any) -> Any:
    early = load(folds, chirps[drift, trial, 0]) + load(folds, chirps[drift, trial, 1])
    return early + (load(folds, chirps[drift, trial, 2]) + load(folds, chirps[drift, trial, 3]))


_FIRST, _SECOND, _THIRD, _FOURTH, _FIFTH, _SIXTH = (spread_pairs(order / TOP) for order in range(1, 7))


@vector_kernel
def _fold(row: Int16, folding: Folding, part: int, first: int, count: int, folds: Bytes) -> None:
    """One part's folds by (phase, cell), with phases from mid-segment.

    The harmonics are written out so that they stay in registers. Those past the pulse's last read cell 0.
    """
    numharm, factors, waves = folding
    own, half = factors[part], PHASES // 2
    for k in range(0, count, LANES):
        cell = (first + k) // TOP
        x1, y1 = _turned(_FIRST(row, cell), own, 0)
        x2, y2 = _turned(_SECOND(row, 2 * cell * (numharm > 1)), own, 1)
        x3, y3 = _turned(_THIRD(row, 3 * cell * (numharm > 2)), own, 2)
        x4, y4 = _turned(_FOURTH(row, 4 * cell * (numharm > 3)), own, 3)
        x5, y5 = _turned(_FIFTH(row, 5 * cell * (numharm > 4)), own, 4)
        x6, y6 = _turned(_SIXTH(row, 6 * cell * (numharm > 5)), own, 5)
        # Sines change their sign with that of the phase, and odd harmonics after half a turn
        for phase in range(half // 2 + 1):
            odd_cos = _mixed(x1, x3, x5, waves, phase, 0, 0)
            odd_sin = _mixed(y1, y3, y5, waves, phase, 0, 1)
            even_cos = _mixed(x2, x4, x6, waves, phase, 1, 0) + splat(ZERO + 0.5)
            even_sin = _mixed(y2, y4, y6, waves, phase, 1, 1)
            even_sum, odd_sum = even_cos + even_sin, odd_cos + odd_sin
            store_bytes(folds, phase * WIDTH + k, truncated(even_sum + odd_sum))
            store_bytes(folds, (half + phase) * WIDTH + k, truncated(even_sum - odd_sum))
            if 0 < phase < half // 2:
                even_sum, odd_sum = even_cos - even_sin, odd_cos - odd_sin
                store_bytes(folds, (PHASES - phase) * WIDTH + k, truncated(even_sum + odd_sum))
                store_bytes(folds, (half - phase) * WIDTH + k, truncated(even_sum - odd_sum))


@vector_kernel
def _turned(pairs: Any, factors: Float32, harmonic: int) -> tuple[Any, Any]:
    """A harmonic's amplitude from the cells on either side of it, with its phase from mid-segment."""
    (x0, y0, x1, y1), at = signed_bytes(pairs), 4 * LANES * harmonic
    below, above = load(factors, at), load(factors, at + LANES)
    cos, sin = load(factors, at + 2 * LANES), load(factors, at + 3 * LANES)
    x, y = below * x0 + above * x1, below * y0 + above * y1
    return x * cos + y * sin, y * cos - x * sin


@vector_kernel
def _mixed(low: Any, middle: Any, high: Any, waves: Float32, phase: int, first: int, kind: int) -> Any:
    """The sum over every other harmonic of its amplitude times its cos or its sin."""
    total = low * splat(waves[phase, first, kind]) + middle * splat(waves[phase, first + 2, kind])
    return total + high * splat(waves[phase, first + 4, kind])
