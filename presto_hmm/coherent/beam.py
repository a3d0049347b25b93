"""From the bank's best orbits to full coherence, by a beam search.

At each level the coherent groups of steps are twice as long, and a template needs twice the precision in
each of its parameters. So each one is replaced by the best of a cloud of neighbours, spread over what the
last level could not tell apart, and only the best templates go on. Templates are those of `bank`, in bins.

An eccentric template has two more numbers, the amplitude in turns of the orbit's second harmonic. Kepler's
equation then gives the third, to second order in the eccentricity.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Complex64, Float32, Float64
from ..runtime.jit import kernel, vector_kernel
from ..runtime.lanes import LANES, load, rint, splat, store
from .algebra import whiten_in_place
from .bank import MIN_PHASE, Templates
from .narrowband import Narrowband, demodulate

#: rms phase error, in turns per parameter, of the harmonic that carries a signal, as a level leaves it.
#: The number of faint sources found is flat from 0.06 to 0.09.
SPREAD = 0.07

#: The rms step in eccentricity, where the data leave that free
ECCENTRIC_STEP = 0.025

#: Each level has TAPER times as many templates as the last, and allows one window CAP times as many.
#: A taper of 0.6 saves 3% of the time, and loses 5% of the faintest tight binaries.
TAPER, CAP = 0.8, 0.9


class Breadth(NamedTuple):
    """How widely a beam searches."""

    cloud: int  #: Neighbours of a template, a multiple of 32
    offspring: int  #: Those that may go on
    width: float  #: Templates at the first level, on average for each window
    most: int  #: And at most for one
    spread: float = SPREAD

    def scaled(self, effort: float) -> "Breadth":
        return self._replace(width=self.width * effort, most=round(self.most * effort))


class Level(NamedTuple):
    """The best template at one level of coherence."""

    nseg: float  #: The observation over the coherent time
    log_ratio: float  #: Up to a constant of the level
    template: Float64  #: With f counted from zero, not from the centre of a band


@functools.cache
def make_cloud(dimensions: int, count: int) -> Float32:
    """Points in evenly spread directions, shape (dimensions, count), at unit rms.

    The first is zero, and the second half is the first half mirrored. The radii are graded, since points that
    fill a ball of six dimensions evenly lie nearly all at its surface, and refine nothing.
    """
    pool = np.random.default_rng(dimensions).standard_normal((8 * count, dimensions))
    pool /= np.linalg.norm(pool, axis=1)[:, None]
    nearness, chosen = np.zeros(len(pool)), [0]
    for _ in range(count // 2 - 1):  # Each next direction is the one farthest from the rest and their mirrors
        nearness = np.maximum(nearness, np.abs(pool @ pool[chosen[-1]]))
        chosen.append(int(nearness.argmin()))
    half = pool[chosen].T * np.roll(np.linspace(1.0, 0.0, count // 2), 1) ** 0.4
    return np.ascontiguousarray(np.hstack([half, -half]) / np.sqrt(np.mean(half**2)), np.float32)


def group_gains(weights: Float64, group: int, signal: Float64) -> Float32:
    """What multiplies |sum of amplitudes|^2 in ln LR, by (group of steps, harmonic)."""
    shares = np.add.reduceat(weights, np.arange(0, weights.size, group))
    return (signal / (1.0 + np.outer(shares, signal))).astype(np.float32)


def carrying_harmonic(signal: Float64) -> float:
    """The rms harmonic number of a signal's power."""
    return math.sqrt(np.dot(signal, np.arange(1, signal.size + 1) ** 2) / signal.sum())


def narrow_down(
    bands: list[Narrowband],
    seeds: list[Templates],
    dimensions: int,
    group: int,
    signal: Float64,
    breadth: Breadth,
) -> list[list[Level]]:
    """Raise the templates of several windows, found with `group` steps coherent, to full coherence.

    Only the first `dimensions` parameters move, and `signal` is the power expected in each harmonic. The
    windows share one beam, so the work goes to those that keep growing. Gives the levels that each window
    reached.
    """
    steps, weights = bands[0].tau.size, bands[0].weights
    cloud = make_cloud(dimensions, breadth.cloud) * np.float32(breadth.spread / carrying_harmonic(signal))
    levels: list[list[Level]] = [[] for _ in bands]
    width, most = breadth.width * len(bands), breadth.most
    while True:
        longer = min(2 * group, steps)
        gains = group_gains(weights, longer, signal)
        # What a window has too many of cannot push another's out
        seeds = [Templates(values[:most], scores[:most]) for values, scores in seeds]
        everything = np.sort(np.concatenate([scores for _, scores in seeds]))
        floor = everything[-min(int(width), everything.size)]
        for index, (band, (values, scores)) in enumerate(zip(bands, seeds, strict=True)):
            parents = values[scores >= floor]
            count = breadth.offspring * len(parents)
            children, scores = np.empty((count, values.shape[1])), np.empty(count)
            if len(parents):
                _breed(
                    band.table,
                    band.cells_per_bin,
                    band.tau,
                    parents,
                    cloud,
                    group,
                    longer,
                    gains,
                    children,
                    scores,
                )
                order = np.argsort(-scores, kind="stable")
                children, scores = children[order], scores[order]
                best = children[0].copy()
                best[0] += band.centre
                levels[index].append(Level(steps / longer, float(scores[0]), best))
            seeds[index] = Templates(children, scores)
        if longer == steps:
            return levels
        group, width, most = longer, max(width * TAPER, 128), max(int(most * CAP), 6)


def template_phase(template: Float64, tau: Float64) -> Float64:
    """The phase of a template, turns."""
    phase, frequency, slopes = np.empty(tau.size), np.empty(tau.size), np.empty((template.size, tau.size))
    _evaluate(template, tau, phase, frequency, slopes)
    return phase


@vector_kernel
def _evaluate(template: Float64, tau: Float64, phase: Float64, frequency: Float64, slopes: Float64) -> None:
    """A template's phase, frequency and derivatives of the phase, at evenly spaced times."""
    f, drift, bend, square = template[0], template[1], template[2], template[3]
    w, inverse = math.sqrt(square), 1.0 / square
    cos, sin = math.cos(w * tau[0]), math.sin(w * tau[0])
    turn = w * (tau[-1] - tau[0]) / (tau.size - 1)
    turn_cos, turn_sin, per_w = math.cos(turn), math.sin(turn), 1.0 / w
    for step in range(tau.size):
        t, sine = tau[step], sin * per_w
        square_like, cube_like = (1.0 - cos) * inverse, (t - sine) * inverse
        phase[step] = f * t + drift * square_like + bend * cube_like
        frequency[step] = f + drift * sine + bend * square_like
        slopes[0, step], slopes[1, step], slopes[2, step] = t, square_like, cube_like
        slopes[3, step] = inverse * (
            drift * (0.5 * t * sine - square_like) + bend * (0.5 * inverse * (sine - t * cos) - cube_like)
        )
        cos, sin = cos * turn_cos - sin * turn_sin, sin * turn_cos + cos * turn_sin
    if template.size > 4:
        _add_overtones(template, tau, phase, frequency, slopes)


@vector_kernel
def _add_overtones(
    template: Float64, tau: Float64, phase: Float64, frequency: Float64, slopes: Float64
) -> None:
    """The second and third harmonics of an orbit, whose amplitudes are e / 2 and 3 e^2 / 8 of the first's."""
    w, second = math.sqrt(template[3]), complex(template[4], template[5])
    first = complex(-template[1], template[2] / w) / template[3]
    ratio = second * first.conjugate() / (abs(first) ** 2 + abs(second) ** 2 + 1e-30)
    step_angle = w * (tau[-1] - tau[0]) / (tau.size - 1)
    u, turn = (
        complex(math.cos(w * tau[0]), math.sin(w * tau[0])),
        complex(math.cos(step_angle), math.sin(step_angle)),
    )
    for step in range(tau.size):
        square, third = u * u, 1.5 * ratio * u
        rate, by_second = -(second * square * (2.0 + 3.0 * third)).imag, square * (1.0 + 2.0 * third)
        phase[step] += (second * square * (1.0 + third)).real
        frequency[step] += w * rate
        slopes[3, step] += rate * tau[step] * (0.5 / w)
        slopes[4, step], slopes[5, step] = by_second.real, -by_second.imag
        u *= turn


@kernel
def _breed(
    table: Complex64,
    cells_per_bin: float,
    tau: Float64,
    parents: Float64,
    cloud: Float32,
    group: int,
    longer: int,
    gains: Float32,
    children: Float64,
    scores: Float64,
) -> None:
    """Each parent's best neighbours, and their scores with `longer` steps coherent."""
    harmonics, steps = table.shape[:2]
    dimensions, count = cloud.shape
    size, offspring = parents.shape[1], scores.size // parents.shape[0]
    phase, frequency, slopes = np.empty(steps), np.empty(steps), np.empty((size, steps))
    real, imag = np.empty((harmonics, steps), np.float32), np.empty((harmonics, steps), np.float32)
    shapes, mixing = np.empty((dimensions, steps), np.float32), np.empty((size, size))
    cloud_scores, stiffness = np.empty(count, np.float32), np.full(size, 1e-30)
    for parent in range(parents.shape[0]):
        template = parents[parent]
        _evaluate(template, tau, phase, frequency, slopes)
        demodulate(table, cells_per_bin, phase, frequency, real, imag)
        # A typical step may change w by 0.5, past which the phase is not linear in it
        stiffness[3] = (0.03 / (math.sqrt(template[3]) + 1.0)) ** 2
        if size > 4:
            turns = math.hypot(template[1], template[2] / math.sqrt(template[3])) / template[3]
            stiffness[4] = stiffness[5] = (0.04 / (0.5 * ECCENTRIC_STEP * turns + 0.01)) ** 2
        whiten_in_place(slopes, dimensions, group, stiffness, mixing)
        for i in range(dimensions):
            for step in range(steps):
                shapes[i, step] = slopes[i, step]
        score_cloud(real, imag, shapes, cloud, longer, gains, cloud_scores)
        for slot in range(offspring * parent, offspring * (parent + 1)):
            best = 0
            for point in range(count):
                if cloud_scores[point] > cloud_scores[best]:
                    best = point
            scores[slot], cloud_scores[best] = cloud_scores[best], -1.0
            for j in range(size):
                children[slot, j] = template[j]
                for i in range(dimensions):
                    children[slot, j] += cloud[i, best] * mixing[i, j]
            children[slot, 3] = max(children[slot, 3], MIN_PHASE**2)


@kernel
def unit_circle_lanes(turns: Any) -> tuple[Any, Any]:
    """The cosine and sine of a vector of phases, by least-squares polynomials that are good to 1e-4."""
    turns = turns - rint(turns)
    square = turns * turns
    sin = splat(-41.33323) + square * (
        splat(81.39986) + square * (splat(-74.67438) + square * splat(33.16493))
    )
    cos = splat(-19.73279) + square * (
        splat(64.71409) + square * (splat(-82.69895) + square * splat(46.30461))
    )
    return splat(0.999971) + square * cos, turns * (splat(6.283088) + square * sin)


@kernel
def score_cloud(
    real: Float32, imag: Float32, shapes: Float32, cloud: Float32, group: int, gains: Float32, scores: Float32
) -> None:
    """Sum of gain x |sum over a group|^2 for each point of a cloud, whose phase is cloud.T @ shapes.

    The amplitudes x + iy are (harmonics, steps), and the number of points is a multiple of 32. A point and
    its mirror share the four sums of x and y times cos and sin. The mirror of zero, a repeat, scores 0.
    """
    harmonics, steps = real.shape
    dimensions, count = cloud.shape
    # For each step: cos and sin of this harmonic's phase and of the last one's, and 2 cos of the first's
    waves = np.empty(5 * group * LANES, np.float32)
    zero = splat(0.0)
    for first in range(0, count // 2, LANES):
        even = odd = zero
        for index in range(np.uint64(gains.shape[0])):
            start = index * np.uint64(group)
            span = np.uint64(min(group, steps - np.int64(start)))
            for k in range(span):
                turns = zero
                for i in range(np.uint64(dimensions)):
                    turns = turns + splat(shapes[i, start + k]) * load(cloud, i * np.uint64(count) + first)
                (cos, sin), at = unit_circle_lanes(turns), 5 * LANES * np.int64(k)
                store(waves, at, cos)
                store(waves, at + LANES, sin)
                store(waves, at + 2 * LANES, splat(1.0))
                store(waves, at + 3 * LANES, zero)
                store(waves, at + 4 * LANES, cos + cos)
            now, before = 0, 2 * LANES
            for harmonic in range(np.uint64(harmonics)):
                x_cos = x_sin = y_cos = y_sin = zero
                for k in range(span):
                    at = 5 * LANES * np.int64(k)
                    x, y = splat(real[harmonic, start + k]), splat(imag[harmonic, start + k])
                    cos, sin = load(waves, at + now), load(waves, at + now + LANES)
                    x_cos, y_cos = x_cos + x * cos, y_cos + y * cos
                    x_sin, y_sin = x_sin + x * sin, y_sin + y * sin
                    if harmonic + np.uint64(1) < harmonics:  # Chebyshev's recurrence gives the next
                        twice = load(waves, at + 4 * LANES)
                        store(waves, at + before, twice * cos - load(waves, at + before))
                        store(waves, at + before + LANES, twice * sin - load(waves, at + before + LANES))
                now, before = before, now
                gain = splat(gains[index, harmonic])
                even = even + gain * (x_cos * x_cos + x_sin * x_sin + y_cos * y_cos + y_sin * y_sin)
                odd = odd + gain * (x_cos * y_sin - y_cos * x_sin)
        store(scores, first, even + odd + odd)
        store(scores, count // 2 + first, even - odd - odd)
    scores[count // 2] = 0.0
