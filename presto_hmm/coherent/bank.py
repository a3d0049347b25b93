"""A bank of circular orbits, slid over a window's spectrogram.

An orbit's frequency is f + a sin(w tau) / w + j (1 - cos(w tau)) / w^2, in bins, where w is the orbital
phase that the observation covers. So a and j are the drift and its rate at mid-observation, and w -> 0 is
a polynomial. A template is the four numbers (f, a, j, w^2).

For each w the frequency is linear in a and j. The bank is a hexagonal lattice in their orthonormal
combinations, in a disc about the best fit to the HMM's track: a faint track is mostly noise, so the disc
is wide, but it spares the many large orbits that look nothing like it. Each template is tried at 16
values of f at once.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Float32, Float64
from ..runtime.jit import vector_kernel
from ..runtime.lanes import LANES, clamp, largest, load, splat, store, truncated

#: The smallest w. A constant drift of z bins then differs from its template by under 1e-5 z turns.
MIN_PHASE = 0.1

#: Fastest drift of a template, in cells per segment. The next rung is better beyond it.
MAX_SLOPE = 7.0

#: Lattice spacing, as the rms difference of two tracks in cells. At 1.6 a sixth fewer faint sources
#: were found. At 1.05 a few more were, for two thirds more work.
SPACING = 1.2

#: Radius of the disc, in rms cells. At 6 up to half the faint sources were lost, and 11 found no more.
RADIUS = 8.0

#: Cells on either side of the track that the templates reach
REACH = 1.5 * RADIUS + 6.0


class Templates(NamedTuple):
    """Some templates, best first."""

    values: Float64  #: (templates, 4)
    scores: Float64  #: (templates,) ln LR, up to a constant


def best_orbits(emissions: Float32, track: Float64, phases: tuple[float, float], count: int) -> Templates:
    """The best templates, in cells.

    `emissions` is ln LR by (segment, cell), `track` is in cells, and `phases` is the range of w.
    """
    nseg, cells = emissions.shape
    scale = min(64.0, 4096.0 / nseg)
    table = np.zeros((nseg, cells + 2 * LANES), np.int16)
    table[:, LANES:-LANES] = np.minimum(emissions * scale + 0.5, 32767 // nseg)
    templates, sums = np.zeros((count, 4)), np.full(count, -1, np.int16)
    _slide(table, track + LANES, max(phases[0], MIN_PHASE), phases[1], templates, sums)
    templates[:, 0] -= LANES
    order = np.argsort(-sums, kind="stable")[: np.count_nonzero(sums >= 0)]
    return Templates(templates[order], sums[order] / scale)


@vector_kernel
def _slide(
    table: NDArray[np.int16],
    track: Float64,
    first_phase: float,
    last_phase: float,
    templates: Float64,
    sums: NDArray[np.int16],
) -> None:
    nseg, cells = table.shape
    padded = (nseg + LANES - 1) // LANES * LANES
    odd, even, rows_at = (
        np.zeros(padded, np.float32),
        np.zeros(padded, np.float32),
        np.zeros(padded, np.float32),
    )
    starts, lanes = np.empty(padded, np.int32), np.empty(LANES, np.int16)
    for segment in range(nseg):
        rows_at[segment] = segment * cells
    middle = 0.0
    for segment in range(nseg):
        middle += track[segment] / nseg
    base = np.float32(round(middle) - LANES // 2)
    last_start, worst = np.float32(cells - LANES), 0
    phase = first_phase
    while phase <= last_phase:
        odd_norm, even_norm, even_mean, odd_rate, even_rate = _basis(phase, odd[:nseg], even[:nseg])
        odd_fit = even_fit = 0.0
        for segment in range(nseg):
            odd_fit += odd[segment] * track[segment] / nseg
            even_fit += even[segment] * (track[segment] - middle) / nseg
        steepest = MAX_SLOPE * nseg
        reach = math.sin(min(0.5 * phase, 0.5 * math.pi)) / phase  # Of j, into the drift within the data
        rows, needed = int(RADIUS / (SPACING * 0.866)), 0.0
        for row in range(-rows, rows + 1):
            along_even = even_fit + row * SPACING * 0.866
            half = math.sqrt(max(RADIUS**2 - (row * SPACING * 0.866) ** 2, 0.0))
            columns = int(half / SPACING + 0.5)
            for column in range(-columns, columns + 1):
                along_odd = odd_fit + (column + 0.5 * (row & 1)) * SPACING
                drift, bend = along_odd / odd_norm, along_even / even_norm
                if drift * drift + (bend * reach) ** 2 > steepest * steepest:
                    continue
                needed = max(needed, (along_odd * odd_rate) ** 2 + (along_even * even_rate) ** 2)
                for k in range(0, padded, LANES):
                    start = (
                        splat(base + 0.5)
                        + splat(along_odd) * load(odd, k)
                        + splat(along_even) * load(even, k)
                    )
                    store(
                        starts, k, truncated(clamp(start, splat(0.0), splat(last_start)) + load(rows_at, k))
                    )
                total = load(table, starts[0])
                for segment in range(np.uint64(1), np.uint64(nseg)):
                    total = total + load(table, starts[segment])
                best = largest(total)
                if best > sums[worst]:
                    store(lanes, 0, total)
                    lane = 0
                    while lanes[lane] != best:
                        lane += 1
                    sums[worst] = best
                    templates[worst, 0] = base + lane - bend * even_mean
                    templates[worst, 1], templates[worst, 2], templates[worst, 3] = drift, bend, phase * phase
                    least = best
                    for slot in range(sums.size):
                        least = min(least, sums[slot])
                    worst = 0
                    while sums[worst] != least:
                        worst += 1
        phase += min(SPACING / (math.sqrt(needed) + 1e-9), 1.5)


@vector_kernel
def _basis(phase: float, odd: Float32, even: Float32) -> tuple[float, float, float, float, float]:
    """Fill in the two shapes at unit rms. Give their norms, the even one's mean, and how fast each turns.

    The last two are the rms change per unit of w, taken over the step of w ahead, that no change of
    amplitude can make up for.
    """
    nseg, ahead = odd.size, 0.5
    sums = np.zeros(8)
    for segment in range(nseg):
        tau = (segment + 0.5) / nseg - 0.5
        sine, versine = math.sin(phase * tau) / phase, (1.0 - math.cos(phase * tau)) / phase**2
        next_sine, next_versine = math.sin((phase + ahead) * tau), 1.0 - math.cos((phase + ahead) * tau)
        odd[segment], even[segment] = sine, versine
        sums[0] += sine * sine
        sums[1] += versine
        sums[2] += versine * versine
        sums[3] += next_sine * next_sine
        sums[4] += next_sine * sine
        sums[5] += next_versine
        sums[6] += next_versine * next_versine
        sums[7] += next_versine * versine
    for k in range(8):
        sums[k] /= nseg
    mean = sums[1]
    odd_norm, even_norm = math.sqrt(sums[0]), math.sqrt(sums[2] - mean * mean)
    for segment in range(nseg):
        odd[segment] /= odd_norm
        even[segment] = (even[segment] - mean) / even_norm
    odd_overlap = sums[4] ** 2 / (sums[0] * sums[3])
    even_overlap = (sums[7] - mean * sums[5]) ** 2 / (even_norm**2 * (sums[6] - sums[5] ** 2))
    odd_rate, even_rate = math.sqrt(max(1.0 - odd_overlap, 0.0)), math.sqrt(max(1.0 - even_overlap, 0.0))
    return odd_norm, even_norm, mean, odd_rate / ahead, even_rate / ahead
