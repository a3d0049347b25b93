"""The forward algorithm for tracks that keep their slope, as those of large orbits do.

A state is a cell and a step. In `forward` each step is drawn afresh, so a steep track pays for its slope in
every segment, and needs a finer rung. Here it pays only when the slope changes.
"""

import math

import numpy as np

from ..arrays import Float32, Int64
from ..runtime.jit import vector_kernel
from ..runtime.lanes import LANES, clamp, load, splat, store
from .forward import CEILING, CHUNK, Bytes, Emission, emit, exp_lanes, within_reach

#: In cells, which is 2.5 bins of the top harmonic
STEEPEST = 5
SLOPES = 2 * STEEPEST + 1

#: The chance that the step grows by one cell, and also that it shrinks
TURN = 0.2


@vector_kernel
def band_ratios(powers: Bytes, emission: Emission, first: int, ratios: Float32) -> None:
    """As `forward.band_ratios`. The steepest step stays as it is where it would have grown."""
    nseg, cells = powers.shape
    halo = (STEEPEST * (nseg - 1) + 15) // 16 * 16
    block = max(2048, 8 * halo)
    width = block + 2 * halo + 2 * LANES
    log_ratios = np.empty(width, np.float32)
    alpha, previous = np.empty(SLOPES * width, np.float32), np.empty(SLOPES * width, np.float32)
    stay, turn = splat(1.0 - 2.0 * TURN), splat(TURN)
    most, least = splat(math.exp(CEILING)), splat(math.exp(-CEILING))
    for done in range(0, ratios.size * CHUNK, block):
        start = first + done
        stop = min(start + block, first + ratios.size * CHUNK)
        low, high = max(start - halo, 0), min((stop + halo + 15) // 16 * 16, cells // 16 * 16)
        for at in range(0, alpha.size, LANES):
            store(alpha, at, splat(1.0))
            store(previous, at, splat(1.0))
        for segment in range(nseg):
            alpha, previous = previous, alpha
            emit(powers, emission, segment, low, high - low, log_ratios)
            for k in range(LANES, high - low + LANES, LANES):
                ratio = exp_lanes(load(log_ratios, k - LANES))
                for slope in range(SLOPES):
                    at = k + STEEPEST - slope
                    below, above = max(slope - 1, 0), min(slope + 1, SLOPES - 1)
                    turned = load(previous, below * width + at) + load(previous, above * width + at)
                    total = stay * load(previous, slope * width + at) + turn * turned
                    store(alpha, slope * width + k, clamp(ratio * total, least, most))
        for chunk in range((stop - start) // CHUNK):
            ends = np.float32(0.0)
            for slope in range(SLOPES):
                row = alpha[slope * width + start - low + LANES + CHUNK * chunk :]
                for k in range(CHUNK):
                    ends += row[k]
            ratios[done // CHUNK + chunk] = ends / SLOPES


@vector_kernel
def trace_back(powers: Bytes, emission: Emission, end: int, track: Int64) -> float:
    """As `forward.trace_back`."""
    nseg, cells = powers.shape
    low = max(end - STEEPEST * nseg, 0) // 16 * 16
    count = min((end + CHUNK + STEEPEST * nseg + 15) // 16 * 16, cells // 16 * 16) - low
    stay, turn = np.float32(math.log(1.0 - 2.0 * TURN)), np.float32(math.log(TURN))
    log_ratios = np.empty(count, np.float32)
    # The best score up to each state. Its slope is that of the step by which it was reached.
    best = np.empty((nseg + 1, SLOPES, count + 2 * STEEPEST), np.float32)
    best[0] = 0.0
    for segment in range(nseg):
        first, stop = within_reach(end - low, STEEPEST * (nseg - 1 - segment), count)
        emit(powers, emission, segment, low + first, stop - first, log_ratios)
        for slope in range(SLOPES):
            before, row, at = best[segment], best[segment + 1, slope, first:], first + 2 * STEEPEST - slope
            same = before[slope, at:]
            below = before[max(slope - 1, 0), at:]
            above = before[min(slope + 1, SLOPES - 1), at:]
            for k in range(STEEPEST):
                row[k] = row[STEEPEST + stop - first + k] = -1e30
            for k in range(stop - first):
                row[STEEPEST + k] = log_ratios[k] + max(stay + same[k], turn + max(below[k], above[k]))
    state, slope = end - low + STEEPEST, 0
    for k in range(state, min(state + CHUNK, count + STEEPEST)):
        for other in range(SLOPES):
            if best[nseg, other, k] > best[nseg, slope, state]:
                state, slope = k, other
    score = best[nseg, slope, state]
    for segment in range(nseg - 1, -1, -1):
        track[segment] = low + state - STEEPEST
        state -= slope - STEEPEST
        chosen, highest = slope, stay + best[segment, slope, state]
        for other in (max(slope - 1, 0), min(slope + 1, SLOPES - 1)):
            if turn + best[segment, other, state] > highest:
                chosen, highest = other, turn + best[segment, other, state]
        slope = chosen
    return score
