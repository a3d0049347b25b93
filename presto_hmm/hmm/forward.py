"""The forward algorithm: the likelihood ratio of "a signal on some track" to "noise".

For a unit-mean power P and an expected signal power s, a cell's ratio is ln LR = theta P + ln(1 - theta),
with theta = s / (1 + s). The ratio of a track is the product over its segments and harmonics, and the
forward recursion averages it over all tracks. It has mean 1 in noise.

The states are the cells of the top harmonic. Harmonic h of H then lies in cell round(k h / H).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Float32, Float64, Int64
from ..runtime.jit import kernel, vector_kernel
from ..runtime.lanes import LANES, ZERO_EXTEND, as_floats, clamp, load, pick, splat, store, truncated

Bytes = NDArray[np.uint8]

#: The chance of each step, from -4 to 4 cells. Its rms is one bin of the top harmonic.
STEPS = np.array([1, 2, 3, 4, 5, 4, 3, 2, 1], np.float32) / np.float32(25)
MAX_STEP = 4

#: Final states that are added into one score
CHUNK = 8

#: The band's ratios stop at this, 2^63, far above any threshold, so that a product of two fits a float32
CEILING = 43.6

#: With x BITS_PER_NAT + BITS_OF_ONE as its bits, a float32 is exp(x) to 3%. The 0.0573 centres the error.
BITS_PER_NAT = 2.0**23 / math.log(2.0)
BITS_OF_ONE = 2.0**23 * (127.0 - 0.0573)


class Emission(NamedTuple):
    """How a spectrogram gives ln LR for 16 states at a time, as a sum of terms."""

    strides: Int64  #: (terms,) Cells that the term moves on, for each 16 states
    patterns: NDArray[np.int32]  #: (terms, 16) Its cell for each of the states, for `pick`
    gains: Float32  #: (segments, terms) Per unit of the spectrogram
    offsets: Float32  #: (segments,) The sum of ln(1 - theta)


def make_emission(signal: Float64, weights: Float64, unit: float) -> Emission:
    """The emission for 1, 2, 4, 8 or 16 harmonics, in a spectrogram where a power of 1 reads `unit`.

    `signal` is each harmonic's power over the whole observation, and `weights` the segments' shares of it.
    A segment without data has theta = 0, and counts neither for nor against a track.
    """
    expected = np.outer(weights, signal)
    gains = expected / (1.0 + expected) / unit
    orders, rounding = np.arange(1, signal.size + 1), np.full(signal.size, 0.5)
    if signal.size > 1:  # Every other state lies just between two cells of the middle harmonic
        middle = signal.size // 2 - 1
        gains[:, middle] /= 2.0
        gains = np.column_stack([gains, gains[:, middle]])
        orders, rounding = np.append(orders, middle + 1), np.append(rounding, 0.0)
    patterns = np.outer(orders, np.arange(LANES)) / signal.size + rounding[:, None]
    offsets = -np.log1p(expected).sum(axis=1)
    strides = orders * LANES // signal.size
    return Emission(
        strides, patterns.astype(np.int32) + ZERO_EXTEND, gains.astype(np.float32), offsets.astype(np.float32)
    )


@kernel
def emit(powers: Bytes, emission: Emission, segment: int, first: int, count: int, out: Float32) -> None:
    """One segment's ln LR for `count` states from `first`. Both are multiples of 16."""
    strides, patterns, gains, offsets = emission
    row, blocks = segment * powers.shape[1], count // LANES
    for block in range(0, blocks - 3, 4):  # Four at a time share the loading of each term
        a = b = c = d = splat(offsets[segment])
        for term in range(np.uint64(strides.size)):
            gain, stride, at = splat(gains[np.uint64(segment), term]), strides[term], term * np.uint64(LANES)
            start = row + (first // LANES + block) * stride
            a = a + gain * pick(powers, start, patterns, at)
            b = b + gain * pick(powers, start + stride, patterns, at)
            c = c + gain * pick(powers, start + 2 * stride, patterns, at)
            d = d + gain * pick(powers, start + 3 * stride, patterns, at)
        store(out, block * LANES, a)
        store(out, (block + 1) * LANES, b)
        store(out, (block + 2) * LANES, c)
        store(out, (block + 3) * LANES, d)
    for block in range(blocks - blocks % 4, blocks):
        total, position = splat(offsets[segment]), first // LANES + block
        for term in range(np.uint64(strides.size)):
            cells = pick(powers, row + position * strides[term], patterns, term * np.uint64(LANES))
            total = total + splat(gains[np.uint64(segment), term]) * cells
        store(out, block * LANES, total)


@kernel
def exp_lanes(log_ratios: Any) -> Any:
    """The ratios of a vector, to 3% and within the ceiling."""
    held = clamp(log_ratios, splat(-CEILING), splat(CEILING))
    return as_floats(truncated(held * splat(BITS_PER_NAT) + splat(BITS_OF_ONE)))


@vector_kernel
def band_ratios(powers: Bytes, emission: Emission, first: int, ratios: Float32) -> None:
    """The likelihood ratio of the tracks that end in each CHUNK of states from `first`, a multiple of 16.

    The band is taken in blocks that stay in cache, each with a halo as wide as a track can move.
    """
    nseg, cells = powers.shape
    halo = (MAX_STEP * (nseg - 1) + 15) // 16 * 16
    block = max(2048, 16 * halo)
    log_ratios = np.empty(block + 2 * halo, np.float32)
    alpha, previous = np.empty(log_ratios.size + 32, np.float32), np.empty(log_ratios.size + 32, np.float32)
    s0, s1, s2, s3, s4 = splat(STEPS[4]), splat(STEPS[3]), splat(STEPS[2]), splat(STEPS[1]), splat(STEPS[0])
    most, least = splat(math.exp(CEILING)), splat(math.exp(-CEILING))
    for done in range(0, ratios.size * CHUNK, block):
        start = first + done
        stop = min(start + block, first + ratios.size * CHUNK)
        low, high = max(start - halo, 0), min((stop + halo + 15) // 16 * 16, cells // 16 * 16)
        for at in (0, high - low + 16):
            store(alpha, at, splat(1.0))
            store(previous, at, splat(1.0))
        for segment in range(nseg):
            alpha, previous = previous, alpha
            emit(powers, emission, segment, low, high - low, log_ratios)
            for k in range(16, high - low + 16, LANES):
                ratio = exp_lanes(load(log_ratios, k - 16))
                if segment:
                    ratio = ratio * (
                        s0 * load(previous, k)
                        + s1 * (load(previous, k - 1) + load(previous, k + 1))
                        + s2 * (load(previous, k - 2) + load(previous, k + 2))
                        + s3 * (load(previous, k - 3) + load(previous, k + 3))
                        + s4 * (load(previous, k - 4) + load(previous, k + 4))
                    )
                store(alpha, k, clamp(ratio, least, most))
        ends, sums = alpha[start - low + 16 :], ratios[done // CHUNK :]
        for chunk in range((stop - start) // CHUNK):
            total = np.float32(0.0)
            for k in range(CHUNK):
                total += ends[CHUNK * chunk + k]
            sums[chunk] = total


@kernel
def within_reach(end: int, reach: int, count: int) -> tuple[int, int]:
    """The whole vectors, of `count` states, that come within a distance of the CHUNK from `end`."""
    return max(end - reach, 0) // LANES * LANES, min(
        (end + CHUNK + reach + LANES - 1) // LANES * LANES, count
    )


@vector_kernel
def trace_back(powers: Bytes, emission: Emission, end: int, track: Int64) -> float:
    """Fill `track` with the likeliest states that end in the CHUNK from `end`, and return their ln LR."""
    nseg, cells = powers.shape
    reach = min(MAX_STEP * nseg, 96 + int(2.5 * nseg))
    low = max(end - reach, 0) // 16 * 16
    count = min((end + CHUNK + reach + 15) // 16 * 16, cells // 16 * 16) - low
    costs = np.empty(2 * MAX_STEP + 1, np.float32)
    for step in range(costs.size):
        costs[step] = math.log(STEPS[step])
    c0, c1, c2, c3, c4 = costs[4], costs[3], costs[2], costs[1], costs[0]
    log_ratios = np.empty(count, np.float32)
    best = np.empty((nseg, count + 8), np.float32)  # The best score from here to the end
    for segment in range(nseg - 1, -1, -1):
        first, stop = within_reach(end - low, MAX_STEP * (nseg - 1 - segment), count)
        emit(powers, emission, segment, low + first, stop - first, log_ratios)
        # The segment before may reach a vector further, and looks a step beyond that
        best[segment, max(first - LANES, 0) : first + MAX_STEP] = -1e30
        best[segment, stop + MAX_STEP : stop + LANES + 2 * MAX_STEP] = -1e30
        row = best[segment, first + MAX_STEP :]
        if segment == nseg - 1:
            for k in range(stop - first):
                row[k] = log_ratios[k] if 0 <= k + low + first - end < CHUNK else -1e30
            continue
        after = best[segment + 1, first:]
        for k in range(stop - first):
            near = max(c0 + after[k + 4], c1 + max(after[k + 3], after[k + 5]))
            middle = max(c2 + max(after[k + 2], after[k + 6]), c3 + max(after[k + 1], after[k + 7]))
            row[k] = max(max(near, middle), c4 + max(after[k], after[k + 8])) + log_ratios[k]
    state = first
    for k in range(first, stop):
        if best[0, k + 4] > best[0, state + 4]:
            state = k
    score = best[0, state + 4]
    track[0] = low + state
    for segment in range(1, nseg):
        choice = 0
        for step in range(costs.size):
            if best[segment, state + step] + costs[step] > best[segment, state + choice] + costs[choice]:
                choice = step
        state += choice - MAX_STEP
        track[segment] = low + state
    return score


@kernel
def window_log_ratio(emissions: Float32) -> float:
    """ln of the likelihood ratio summed over the starting cells, for ln LR of shape (segments, cells).

    It is rescaled at each step, so that no signal is too bright for it.
    """
    nseg, cells = emissions.shape
    alpha, spread = np.zeros(cells + 2 * MAX_STEP), np.ones(cells)
    log_ratio = 0.0
    for segment in range(nseg):
        peak = -1e30
        for k in range(cells):
            peak = max(peak, emissions[segment, k])
        total = 0.0
        for k in range(cells):
            alpha[k + MAX_STEP] = (spread[k] + 1e-200) * math.exp(emissions[segment, k] - peak)
            total += alpha[k + MAX_STEP]
        log_ratio += peak + math.log(total)
        for k in range(cells):
            value = 0.0
            for step in range(2 * MAX_STEP + 1):
                value += STEPS[step] * alpha[k + step]
            spread[k] = value / total
    return log_ratio
