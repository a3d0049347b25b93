"""The forward algorithm for states that are a frequency and a drift.

A drift is the number of cells by which the frequency moves in half a segment. Between two segments the
frequency goes on from where it was, to within a cell, and the drift changes as a matrix of chances says.
"""

import functools
import math

import numpy as np

from ..arrays import Float32, Float64, Int64
from ..runtime.jit import vector_kernel
from ..runtime.lanes import LANES, clamp, load, load_bytes, splat, store
from .forward import CEILING, Bytes, exp_lanes

#: The chance that the next segment begins one cell higher than this one ends, and also one lower. Cells and
#: drifts are whole numbers, which leaves a mismatch of 0.58 cells rms.
SLIP = 0.17

#: Cells of room at each end of a row of ratios
PAD = 2 * LANES


@functools.lru_cache(maxsize=32)
def turns(steepest: int, angle: float, spread: float) -> Float32:
    """The chance of each drift after each other, by (next, last), in orbits that turn by an angle a segment.

    `spread` is the rms drift. The chances are those of a Gaussian process with the same correlation.
    """
    drifts = np.arange(-steepest, steepest + 1.0)
    variance = (spread * math.sin(min(angle, math.pi / 2))) ** 2 + 0.2
    chances = np.exp(-0.5 * np.subtract.outer(drifts, math.cos(angle) * drifts) ** 2 / variance)
    chances[chances < 0.01 * chances.max(axis=0)] = 0.0
    return (chances / chances.sum(axis=0)).astype(np.float32)


@vector_kernel
def forward(matches: Bytes, gain: float, offsets: Float64, chances: Float32, ratios: Float32) -> None:
    """Fill in the likelihood ratio of the tracks up to each segment, by (segment, drift, PAD + cell).

    A state's ln LR is gain x match - offset, and `matches` is (segments, drifts, cells). The ratios are
    stored by the cell in which the segment ends. No track comes from outside.
    """
    nseg, drifts, cells = matches.shape
    width, steepest = cells + 2 * PAD, drifts // 2
    near = np.empty(drifts * LANES, np.float32)
    most, least = splat(math.exp(CEILING)), splat(math.exp(-CEILING))
    bounds = np.empty((drifts, 2), np.uint64)
    for drift in range(drifts):
        possible = np.flatnonzero(chances[drift])
        bounds[drift, 0], bounds[drift, 1] = possible[0], possible[-1] + 1
    for segment in range(nseg):
        for drift in range(drifts):
            row = (segment * drifts + drift) * width
            for k in range(0, 2 * PAD + LANES, LANES):
                store(ratios, row + k, least)
                store(ratios, row + cells - LANES + k, least)
        for k in range(LANES, cells - LANES, LANES):
            for drift in range(drifts):
                total = splat(1.0)
                if segment:
                    at = ((segment - 1) * drifts + drift) * width + PAD + k
                    slipped = load(ratios, at - 1) + load(ratios, at + 1)
                    total = splat(1.0 - 2.0 * SLIP) * load(ratios, at) + splat(SLIP) * slipped
                store(near, drift * LANES, total)
            for drift in range(drifts):
                total, step = splat(0.0), drift - steepest
                for last in range(bounds[drift, 0], bounds[drift, 1]):
                    total = total + splat(chances[np.uint64(drift), last]) * load(
                        near, last * np.uint64(LANES)
                    )
                match = load_bytes(matches, (segment * drifts + drift) * cells + k + step)
                total = total * exp_lanes(match * splat(gain) - splat(offsets[segment]))
                at = (segment * drifts + drift) * width + PAD + k + 2 * step
                store(ratios, at, clamp(total, least, most))


@vector_kernel
def trace_back(ratios: Float32, chances: Float32, end: int, track: Int64) -> None:
    """Fill `track`, with the cells of the likeliest way back from the cell at which it ends."""
    nseg, drifts = ratios.shape[:2]
    steepest, chosen = drifts // 2, -1
    for segment in range(nseg - 1, -1, -1):
        highest, best_drift, best_end = -1.0, steepest, end
        for drift in range(drifts):
            chance = chances[chosen, drift] if chosen >= 0 else 1.0
            for slip in range(-1, 2):
                weight = chance * (SLIP if slip else 1.0 - 2.0 * SLIP)
                weight *= ratios[segment, drift, PAD + end + slip]
                if weight > highest:
                    highest, best_drift, best_end = weight, drift, end + slip
        chosen, step = best_drift, best_drift - steepest
        track[segment] = best_end - step
        end = min(max(best_end - 2 * step, 0), ratios.shape[2] - 2 * PAD)
