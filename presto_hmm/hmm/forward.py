"""The forward algorithm: the likelihood ratio of "a signal on some track" to "noise".

For a unit-mean power P and an expected signal power s, a cell's ratio is ln LR = theta P + ln(1 - theta),
with theta = s / (1 + s). The ratio of a track is the product over its segments and harmonics, and the
forward recursion averages it over all tracks. It has mean 1 in noise.

The states are the cells of the top harmonic. Harmonic h of H then lies in cell round(k h / H).
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..arrays import Float32, Float64, Int64
from ..jit import kernel, vector_kernel

Bytes = NDArray[np.uint8]
Int32 = NDArray[np.int32]

#: The chance of each step, from -4 to 4 cells. Its rms is one bin of the top harmonic.
STEPS = np.array([1, 2, 3, 4, 5, 4, 3, 2, 1], np.float32) / np.float32(25)
MAX_STEP = 4

#: Final states that are added into one score
CHUNK = 8

#: Emissions are integers, in these units per nat, so that a shift turns them into the bits of a float
UNITS = 65536.0 / math.log(2.0)

#: The band's ratios stop at 2^63, far above any threshold, so that the product of two fits a float32
CEILING = 63


def emission_terms(signal: Float64, weights: Float64) -> tuple[Float64, Float64]:
    """theta by (segment, harmonic), and each segment's sum of ln(1 - theta).

    `signal` is each harmonic's power over the whole observation, and `weights` the segments' shares of it.
    A segment without data has theta = 0, and counts neither for nor against a track.
    """
    expected = np.outer(weights, signal)
    return expected / (1.0 + expected), -np.log1p(expected).sum(axis=1)


@vector_kernel
def emit(row: Bytes, gains: Int32, offset: int, first: int, out: Int32) -> None:
    """One segment's ln LR in UNITS, for the states from `first`, a multiple of the number of harmonics."""
    harmonics, count = gains.size, out.size
    top, gain, base = row[first:], gains[harmonics - 1], np.int32(offset)
    for k in range(count):
        out[k] = base + gain * np.int32(top[k])
    if harmonics == 1:
        return
    half, gain = row[first // 2 :], gains[harmonics // 2 - 1] >> 1
    for k in range(count // 2):  # An odd state lies between two cells of the middle harmonic
        out[2 * k] += gain * np.int32(half[k] + half[k])
        out[2 * k + 1] += gain * np.int32(half[k] + half[k + 1])
    # The rest come in mirror pairs, h and H - h, and their cells repeat every H states
    for low in range(1, harmonics // 2):
        high = harmonics - low
        low_gain, high_gain = gains[low - 1], gains[high - 1]
        low_row, high_row = row[first // harmonics * low :], row[first // harmonics * high :]
        if harmonics == 4:
            for k in range(count // 4):
                below, above = low_gain * np.int32(low_row[k]), low_gain * np.int32(low_row[k + 1])
                out[4 * k] += below + high_gain * np.int32(high_row[3 * k])
                out[4 * k + 1] += below + high_gain * np.int32(high_row[3 * k + 1])
                out[4 * k + 2] += above + high_gain * np.int32(high_row[3 * k + 2])
                out[4 * k + 3] += above + high_gain * np.int32(high_row[3 * k + 2])
            continue
        for phase in range(harmonics):
            low_cells = low_row[(phase * low + harmonics // 2) // harmonics :]
            high_cells = high_row[(phase * high + harmonics // 2) // harmonics :]
            states = out[phase:]
            for k in range(count // harmonics):
                states[np.uint64(k * harmonics)] += low_gain * np.int32(
                    low_cells[np.uint64(k * low)]
                ) + high_gain * np.int32(high_cells[np.uint64(k * high)])


@vector_kernel
def band_ratios(powers: Bytes, gains: Int32, offsets: Int32, first: int, ratios: Float32) -> None:
    """The likelihood ratio of the tracks that end in each CHUNK of states from `first`, a multiple of 32.

    The band is taken in blocks that stay in cache, each with a halo as wide as a track can move.
    """
    nseg = powers.shape[0]
    halo = (MAX_STEP * (nseg - 1) + 31) // 32 * 32
    block = max(2048, 16 * halo)
    last = (powers.shape[1] - 32) // 32 * 32
    emission = np.empty(block + 2 * halo, np.int32)
    factor = emission.view(np.float32)
    alpha, previous = np.empty(emission.size + 8, np.float32), np.empty(emission.size + 8, np.float32)
    s0, s1, s2, s3, s4 = STEPS[4], STEPS[3], STEPS[2], STEPS[1], STEPS[0]
    most, least, limit = np.float32(2.0**CEILING), np.float32(2.0**-CEILING), np.int32((CEILING - 1) << 16)
    for done in range(0, ratios.size * CHUNK, block):
        start = first + done
        stop = min(start + block, first + ratios.size * CHUNK)
        low, high = max(start - halo, 0), min((stop + halo + 31) // 32 * 32, last)
        count = high - low
        for k in range(count + 8):
            alpha[k] = previous[k] = 1.0
        for segment in range(nseg):
            alpha, previous = previous, alpha
            emit(powers[segment], gains[segment], offsets[segment], low, emission[:count])
            for k in range(count):
                # 2^x to 3%, from x written into the exponent and mantissa. The constant centres the error.
                emission[k] = (min(max(emission[k], -limit), limit) + np.int32((127 << 16) - 3760)) << 7
            for k in range(count):
                spread = (
                    s0 * previous[k + 4]
                    + s1 * (previous[k + 3] + previous[k + 5])
                    + s2 * (previous[k + 2] + previous[k + 6])
                    + s3 * (previous[k + 1] + previous[k + 7])
                    + s4 * (previous[k] + previous[k + 8])
                )
                alpha[k + 4] = max(min(spread * factor[k], most), least)
        ends, sums = alpha[start - low + 4 :], ratios[done // CHUNK :]
        for chunk in range((stop - start) // CHUNK):
            total = np.float32(0.0)
            for k in range(CHUNK):
                total += ends[CHUNK * chunk + k]
            sums[chunk] = total


@vector_kernel
def trace_back(powers: Bytes, gains: Int32, offsets: Int32, end: int, track: Int64) -> float:
    """Fill `track` with the likeliest states that end in the CHUNK from `end`, and return their ln LR."""
    nseg = powers.shape[0]
    reach = min(MAX_STEP * nseg, 96 + int(2.5 * nseg))
    low = max(end - reach, 0) // 32 * 32
    count = min((end + CHUNK + reach + 31) // 32 * 32, (powers.shape[1] - 32) // 32 * 32) - low
    costs = np.empty(2 * MAX_STEP + 1, np.float32)
    for step in range(costs.size):
        costs[step] = math.log(STEPS[step])
    c0, c1, c2, c3, c4 = costs[4], costs[3], costs[2], costs[1], costs[0]
    emission = np.empty(count, np.int32)
    best = np.full((nseg, count + 8), -1e30, np.float32)  # The best score from here to the end
    for segment in range(nseg - 1, -1, -1):
        emit(powers[segment], gains[segment], offsets[segment], low, emission)
        row = best[segment]
        if segment == nseg - 1:
            for k in range(end - low, end - low + CHUNK):
                row[k + 4] = emission[k] / UNITS
            continue
        after = best[segment + 1]
        for k in range(count):
            near = max(c0 + after[k + 4], c1 + max(after[k + 3], after[k + 5]))
            middle = max(c2 + max(after[k + 2], after[k + 6]), c3 + max(after[k + 1], after[k + 7]))
            onward = max(max(near, middle), c4 + max(after[k], after[k + 8]))
            row[k + 4] = onward + np.float32(emission[k]) * np.float32(1.0 / UNITS)
    state = 0
    for k in range(count):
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
