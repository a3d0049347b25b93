"""A bank of orbits, slid over a window's spectrogram.

An orbit's frequency is f + a sin(w tau) / w + j (1 - cos(w tau)) / w^2, in bins, where w is the orbital
phase that the observation covers. So a and j are the drift and its rate at mid-observation, and w -> 0 is
a polynomial. A template is the four numbers (f, a, j, w^2). An eccentric one has two more: the amplitude in
turns, as a complex number, of the orbit's second harmonic.

For each w the frequency is linear in all the others. The bank is a lattice in their orthonormal
combinations, in a ball about the best fit to the HMM's track: a faint track is mostly noise, so the ball
is wide, but it spares the many large orbits that look nothing like it. Each template is tried at 16
values of f at once.
"""

import cmath
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Float32, Float64, Int16
from ..runtime.jit import vector_kernel
from ..runtime.lanes import LANES, clamp, largest, load, rint, splat, store, truncated
from .algebra import whiten_in_place

#: The smallest w. A constant drift of z bins then differs from its template by under 1e-5 z turns.
MIN_PHASE = 0.1

#: Fastest drift of a template, in cells per segment, where the states have none. The next rung is better
#: beyond it.
MAX_SLOPE = 7.0

#: The rms eccentricity, where the track leaves it free
USUAL_ECCENTRICITY = 0.2

#: The bank leaves out an orbit's third harmonic, so it has no orbit in which that moves the track by more
#: cells than this. Over a part of an orbit such templates mimic the true one, and would crowd it out.
MOST_THIRD = 1.0

#: Rounds of a fit to a track
FITS = 5


class Ball(NamedTuple):
    """Which templates are tried near a track. The distances are differences of two tracks, in cells."""

    spacing: float  #: Of the lattice, rms
    radius: float  #: About the best fit to the track, rms
    stray: float = 1e3  #: A point of the track pulls no harder on that fit from further away
    misfit: float = 1e3  #: No w is tried at which the track is further from it, on average
    is_eccentric: bool = False
    run: tuple[float, float] = (0.0, 1.0)  #: The part of the track that is fitted, as fractions of it


#: For a track of frequencies alone. At a spacing of 1.6 a sixth fewer faint sources were found, and at 1.05 a
#: few more, for two thirds more work. At a radius of 6 up to half were lost, and 11 found no more.
WIDE_BALL = Ball(1.2, 8.0)

#: Cells on either side of the track that its templates reach
REACH = 1.5 * WIDE_BALL.radius + 6.0


class Templates(NamedTuple):
    """Some templates, best first."""

    values: Float64  #: (templates, 4 or 6)
    scores: Float64  #: (templates,) ln LR, up to a constant


def best_orbits(
    emissions: Float32,
    track: Float64,
    phases: tuple[float, float],
    count: int,
    balls: Sequence[Ball] = (WIDE_BALL,),
) -> Templates:
    """The best templates in some balls of one kind of orbit, in cells.

    `emissions` is ln LR by (segment, cell), or by (segment, drift, cell) with drifts as in `gate.chirps`. It
    is not negative. `track` is in cells, and `phases` is the range of w.
    """
    nseg, cells = emissions.shape[0], emissions.shape[-1]
    emissions, scale = emissions.reshape(nseg, -1, cells), min(64.0, 4096.0 / nseg)
    table = np.zeros((nseg, emissions.shape[1], cells + 2 * LANES), np.int16)
    _round(emissions, scale, table)
    templates, sums = np.zeros((count, 4 + 2 * balls[0].is_eccentric)), np.full(count, -1, np.int16)
    for ball in balls:
        _slide(
            table, track + LANES, max(phases[0], MIN_PHASE), phases[1], ball, _lattice(ball), templates, sums
        )
    templates[:, 0] -= LANES
    order = np.argsort(-sums, kind="stable")[: np.count_nonzero(sums >= 0)]
    return Templates(templates[order], sums[order] / scale)


@functools.cache
def _lattice(ball: Ball) -> Float64:
    """The points of a hexagonal lattice in a ball, or of the product of two, nearest first."""
    steps = np.arange(
        -2 * math.ceil(ball.radius / ball.spacing), 2 * math.ceil(ball.radius / ball.spacing) + 1
    )
    plane = ball.spacing * np.add.outer(steps, steps * cmath.exp(1j * math.pi / 3)).ravel()
    plane = plane[np.abs(plane) <= ball.radius]
    points = np.stack(np.meshgrid(*[plane] * (1 + ball.is_eccentric)), axis=-1)
    points = points.reshape(-1, 1 + ball.is_eccentric).view(np.float64)
    radii = np.linalg.norm(points, axis=1)
    return points[np.argsort(radii, kind="stable")[: np.count_nonzero(radii <= ball.radius)]]


@vector_kernel
def _round(emissions: Float32, scale: float, table: Int16) -> None:
    gain, most = np.float32(scale), np.float32(32767 // len(table))
    for segment in range(emissions.shape[0]):
        for drift in range(emissions.shape[1]):
            row, out = emissions[segment, drift], table[segment, drift, LANES:]
            for k in range(row.size):
                out[k] = np.int32(min(row[k] * gain + np.float32(0.5), most))


@vector_kernel
def _slide(
    table: Int16,
    track: Float64,
    phase: float,
    last_phase: float,
    ball: Ball,
    lattice: Float64,
    templates: Float64,
    sums: Int16,
) -> None:
    (nseg, drifts, cells), dimensions = table.shape, lattice.shape[1]
    padded = (nseg + LANES - 1) // LANES * LANES
    shapes, slopes, means = np.empty((4, nseg)), np.empty((4, nseg)), np.empty(4)
    mixing, stiffness, fit, along = np.empty((4, 4)), np.full(4, 1e-30), np.empty(4), np.zeros(4)
    vectors, rows_at = np.zeros((4, 2, padded), np.float32), np.zeros(padded, np.int32)
    starts, lanes, left = np.empty(padded, np.int32), np.empty(LANES, np.int16), np.empty(nseg)
    for segment in range(nseg):
        rows_at[segment] = (segment * drifts + drifts // 2) * cells
    steepest, most_drift = nseg * (drifts + 2.0 if drifts > 1 else MAX_SLOPE), drifts // 2
    worst, spread, mended = _lowest(sums), _rms(track), track.copy()
    first, last = round(ball.run[0] * nseg), round(ball.run[1] * nseg)
    while phase <= last_phase:
        odd_rate, even_rate = _basis(phase, shapes, slopes, means)
        stiffness[2] = stiffness[3] = (2.0 * phase / (USUAL_ECCENTRICITY * spread + 0.1)) ** 2
        misfit = 0.0
        if last - first < nseg:
            misfit = _mend(track, shapes[:dimensions], first, last, stiffness, mended)
        if misfit <= ball.misfit:
            whiten_in_place(shapes, dimensions, nseg, stiffness, mixing)
            middle, misfit = _fit(mended, shapes[:dimensions], ball.stray, fit, left)
        if misfit > ball.misfit:  # No orbit comes near enough before the fit has moved by the excess
            phase += min((misfit - ball.misfit + ball.spacing) * math.sqrt(12.0) / spread, 1.5)
            continue
        for i in range(dimensions):
            for segment in range(nseg):
                slope = 0.0
                for j in range(i + 1):
                    slope += mixing[i, j] * slopes[j, segment]
                vectors[i, 0, segment], vectors[i, 1, segment] = shapes[i, segment], slope
        base, needed = np.float32(round(middle) - LANES // 2), 0.0
        reach = math.sin(min(0.5 * phase, 0.5 * math.pi)) / phase  # Of j, into the drift within the data
        for point in range(lattice.shape[0]):
            for i in range(dimensions):
                along[i] = fit[i] + lattice[point, i]
            if (along[0] * mixing[0, 0]) ** 2 + (along[1] * mixing[1, 1] * reach) ** 2 > steepest**2:
                continue
            needed = max(needed, (along[0] * odd_rate) ** 2 + (along[1] * even_rate) ** 2)
            if dimensions > 2 and _third_harmonic(phase, along, mixing) > MOST_THIRD:
                continue
            for k in range(0, padded, LANES):
                start, slope_lanes = splat(base + 0.5), splat(0.0)
                for i in range(dimensions):
                    start = start + splat(along[i]) * load(vectors, 2 * i * padded + k)
                    if most_drift:
                        slope_lanes = slope_lanes + splat(along[i]) * load(vectors, (2 * i + 1) * padded + k)
                start = clamp(start, splat(0.0), splat(cells - LANES))
                row = rint(clamp(slope_lanes, splat(-most_drift), splat(most_drift))) * splat(cells)
                store(starts, k, truncated(start) + truncated(row) + load(rows_at, k))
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
                _fill(templates[worst], float(base + lane), phase, along[:dimensions], mixing, means)
                worst = _lowest(sums)
        phase += min(ball.spacing / (math.sqrt(needed) + 1e-9), 1.5)


@vector_kernel
def _lowest(sums: Int16) -> int:
    least, slot = sums[0], 0
    for index in range(sums.size):
        least = min(least, sums[index])
    while sums[slot] != least:
        slot += 1
    return slot


@vector_kernel
def _mend(
    track: Float64, shapes: Float64, first: int, last: int, stiffness: Float64, mended: Float64
) -> float:
    """Fill in the whole track of the orbit that fits a run of a track. Gives its mean misfit in the run."""
    (dimensions, nseg), count = shapes.shape, last - first
    part, mixing, fit, left = np.empty((dimensions, count)), np.empty((4, 4)), np.empty(4), np.empty(count)
    for i in range(dimensions):
        for segment in range(count):
            part[i, segment] = shapes[i, first + segment]
    whiten_in_place(part, dimensions, count, stiffness, mixing)
    mean, misfit = _fit(track[first:last], part, 1.5, fit, left)
    mended[:] = 0.0
    for j in range(dimensions):
        amount = 0.0
        for i in range(j, dimensions):
            amount += fit[i] * mixing[i, j]
        for segment in range(nseg):
            mended[segment] += amount * shapes[j, segment]
    for segment in range(first, last):
        mean -= mended[segment] / count
    for segment in range(nseg):
        mended[segment] += mean
    return misfit


@vector_kernel
def _third_harmonic(phase: float, along: Float64, mixing: Float64) -> float:
    """The amplitude in cells of the third harmonic of the orbit with so much of each orthonormal shape."""
    drift = (
        along[0] * mixing[0, 0] + along[1] * mixing[1, 0] + along[2] * mixing[2, 0] + along[3] * mixing[3, 0]
    )
    bend = along[1] * mixing[1, 1] + along[2] * mixing[2, 1] + along[3] * mixing[3, 1]
    second = (along[2] * mixing[2, 2] + along[3] * mixing[3, 2]) ** 2 + (along[3] * mixing[3, 3]) ** 2
    return 4.5 * second * phase**4 / math.sqrt((drift * phase) ** 2 + bend**2 + 1e-30)


@vector_kernel
def _rms(track: Float64) -> float:
    total = squares = 0.0
    for cell in track:
        total, squares = total + cell, squares + cell * cell
    return math.sqrt(max(squares / track.size - (total / track.size) ** 2, 0.0)) + 1e-9


@vector_kernel
def _fill(
    template: Float64, mean: float, phase: float, along: Float64, mixing: Float64, means: Float64
) -> None:
    """The template with this mean frequency, and with so much of each orthonormal shape."""
    template[0], template[3] = mean, phase * phase
    for j in range(along.size):
        value = 0.0
        for i in range(j, along.size):
            value += along[i] * mixing[i, j]
        template[j + 1 + j // 2] = value
        template[0] -= value * means[j]


@vector_kernel
def _fit(track: Float64, shapes: Float64, stray: float, fit: Float64, left: Float64) -> tuple[float, float]:
    """Fill in how much of each shape a track has, by Huber's loss. Gives its mean, and its mean misfit."""
    dimensions, nseg = shapes.shape
    mean, limit, gain = 0.0, 1e30, 1.0 / nseg
    for segment in range(nseg):
        left[segment] = track[segment]
    fit[:] = 0.0
    for _ in range(FITS):
        step = 0.0
        for segment in range(nseg):
            step += min(max(left[segment], -limit), limit) * gain
        mean += step
        for segment in range(nseg):
            left[segment] -= step
        for i in range(dimensions):
            step = 0.0
            for segment in range(nseg):
                step += min(max(left[segment], -limit), limit) * shapes[i, segment] * gain
            fit[i] += step
            for segment in range(nseg):
                left[segment] -= step * shapes[i, segment]
        misfit = 0.0
        for segment in range(nseg):
            misfit += abs(left[segment]) / nseg
        if stray > 100.0:
            break
        limit, gain = max(0.5 * misfit, stray), 1.7 / nseg  # The clipped points do not pull back
    return mean, misfit


@vector_kernel
def _basis(phase: float, shapes: Float64, slopes: Float64, means: Float64) -> tuple[float, float]:
    """Fill in the frequency for a unit of each linear parameter, its change in half a segment, and its mean.

    Gives how fast the first two shapes turn: the rms change per unit of w, taken over the step of w ahead,
    that no change of amplitude can make up for.
    """
    nseg, ahead = shapes.shape[1], 0.5
    first, blur = 0.5 / nseg - 0.5, (phase / nseg) ** 2 / 40.0  # A segment's best frequency swings less
    wave, turn = cmath.exp(1j * phase * first), cmath.exp(1j * phase / nseg)
    next_wave, next_turn = cmath.exp(1j * (phase + ahead) * first), cmath.exp(1j * (phase + ahead) / nseg)
    sums = np.zeros(7)
    means[:] = 0.0
    for segment in range(nseg):
        seen, second = (1.0 - blur) * wave, -2.0 * phase * (1.0 - 4.0 * blur) * wave * wave
        sine, versine = seen.imag / phase, (1.0 - seen.real) / phase**2
        shapes[0, segment], shapes[1, segment] = sine, versine
        shapes[2, segment], shapes[3, segment] = second.imag, second.real
        slopes[0, segment], slopes[1, segment] = 0.5 * seen.real / nseg, 0.5 * sine / nseg
        slopes[2, segment], slopes[3, segment] = second.real * phase / nseg, -second.imag * phase / nseg
        means[1] += versine / nseg
        means[3] += second.real / nseg
        next_sine, next_versine = next_wave.imag, 1.0 - next_wave.real
        sums[0] += sine * sine
        sums[1] += versine * versine
        sums[2] += next_sine * next_sine
        sums[3] += next_sine * sine
        sums[4] += next_versine
        sums[5] += next_versine * next_versine
        sums[6] += next_versine * versine
        wave, next_wave = wave * turn, next_wave * next_turn
    odd_overlap = sums[3] ** 2 / (sums[0] * sums[2])
    even_overlap = (sums[6] - means[1] * sums[4]) ** 2 / (
        (sums[1] - nseg * means[1] ** 2) * (sums[5] - sums[4] ** 2 / nseg)
    )
    return math.sqrt(max(1.0 - odd_overlap, 0.0)) / ahead, math.sqrt(max(1.0 - even_overlap, 0.0)) / ahead
