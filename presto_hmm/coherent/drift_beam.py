"""A beam search that raises linear phase models to full coherence, a million at a time.

As in `beam`, each level doubles the coherent time, and replaces a model by the best of a cloud of neighbours.
The phase is a sum of fixed shapes, so one cloud serves every model, and its phases are worked out once. The
amplitudes come straight from a rung's table of the whole band. A model is the amount of each shape, of which
the first is a frequency in bins.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Float32, Float64
from ..hmm.forward import BITS_OF_ONE, BITS_PER_NAT
from ..runtime.jit import vector_kernel
from ..runtime.lanes import (
    LANES,
    added,
    as_floats,
    clamp,
    gather_pairs,
    load,
    rint,
    signed_bytes,
    splat,
    store,
    truncated,
)
from ..spectrum import CORRELATION
from .algebra import centred, covariances
from .beam import carrying_harmonic, group_gains, unit_circle_lanes
from .families import Polynomial

#: The phase for a unit of each term, by (term, time)
Shapes = Callable[[Float64], Float64]

#: The chance that a pulse is near enough to a Gaussian for that shape to match it better than free phases do
SHAPED = 0.75

#: A cloud is shaped for weights that are rounded to so many steps of an even share
WEIGHT_STEPS = 16


class Stage(NamedTuple):
    """One step of the beam."""

    parts_before: int  #: The observation over the coherent time, as the models were fitted
    parts: int  #: And as their neighbours are scored
    spread: (
        float  #: The models' rms phase error, in turns per parameter, at the harmonic that carries a signal
    )
    vectors: int  #: The cloud has 2 LANES steps for each
    offspring: int  #: Neighbours of one model that go on
    harmonics: int


class Level(NamedTuple):
    """What is worked out once for a stage on one rung."""

    offspring: int
    basis: Float32  #: (segments, terms, 2) The mean phase of each term, and its frequency in cells
    cloud: Float64  #: (vectors x 2 LANES, terms) Steps, each LANES followed by their mirrors. Step 0 is zero.
    waves: Float32  #: (harmonics, vectors, segments, cos and sin, LANES) Of each step's phase
    gains: Float32  #: (groups, harmonics) Per unit of power, in the table's units
    pulse: Float32  #: (harmonics, cos and sin, LANES) The pulse at the first half of 2 LANES phases
    offsets: (
        Float64  #: (harmonics, 2) Added to ln LR, if so many are summed: with free phases, and the pulse's
    )


def quartic(tau: Float64) -> Float64:
    """The shapes of a frequency and three derivatives at mid-observation."""
    return Polynomial(np.zeros(4)).slopes(tau)


def make_level(
    weights: Float64, unit: float, stage: Stage, signal: Float64, widths: Float64, shapes: Shapes = quartic
) -> Level:
    """For segments with these shares of the data, and a pulse with these powers in its harmonics.

    `widths` is the rms of each term before any data are seen, which holds back those that they leave free.
    """
    nseg, signal, orders = weights.size, signal[: stage.harmonics], np.arange(1.0, stage.harmonics + 1)
    rough = np.rint(WEIGHT_STEPS * nseg * weights)
    basis, cloud, waves = _cloud(tuple(rough), stage, carrying_harmonic(signal), tuple(widths), shapes)
    peaks = (np.arange(LANES) + 0.5) / (2 * LANES)
    shares = weights.reshape(stage.parts, -1).sum(axis=1)
    free = math.log(1.0 - SHAPED) - np.log1p(np.outer(shares, signal)).sum(axis=0).cumsum()
    shaped = math.log(SHAPED) - signal.cumsum() - stage.parts * math.log(2 * LANES)
    return Level(
        stage.offspring,
        basis,
        cloud,
        waves,
        group_gains(weights, nseg // stage.parts, signal) * np.float32(unit**2),
        _waves(np.outer(orders, peaks)) * (2.0 * unit * np.sqrt(signal)).astype(np.float32)[:, None, None],
        np.column_stack([free, shaped]),
    )


@functools.lru_cache(maxsize=64)
def _cloud(
    weights: tuple[float, ...], stage: Stage, harmonic: float, widths: tuple[float, ...], shapes: Shapes
) -> tuple[Float32, Float64, Float32]:
    """A level's basis, cloud and waves. The weights are rounded, so that the trials of a beam share them."""
    nseg = len(weights)
    fine = np.repeat(weights, 4) / (4.0 * sum(weights))  # A segment measures its own frequency too
    slopes = shapes((np.arange(4 * nseg) + 0.5) / (4 * nseg) - 0.5)
    before, after = (covariances(centred(slopes, fine, 4 * nseg // parts), fine) for parts in stage[:2])
    precision = before * (harmonic / stage.spread) ** 2 + np.diag(np.power(widths, -2.0))
    half = _half_cloud(np.linalg.inv(np.linalg.cholesky(precision)), after, stage.vectors * LANES)
    half = half.reshape(stage.vectors, LANES, -1)
    phases = (half @ slopes).reshape(stage.vectors, LANES, nseg, 4).mean(axis=3).swapaxes(1, 2)
    waves = _waves(np.multiply.outer(np.arange(1.0, stage.harmonics + 1), phases))
    quarters = np.arange(4) - 1.5  # Their mean, and twice the slope through them: a cell is half a bin
    basis = slopes.T.reshape(nseg, 4, -1).swapaxes(1, 2) @ np.column_stack([np.full(4, 0.25), 1.6 * quarters])
    return basis.astype(np.float32), np.concatenate([half, -half], axis=1).reshape(-1, len(slopes)), waves


def _waves(turns: Float64) -> Float32:
    """The cosine and the sine, along a new axis before the last."""
    angles = (math.tau * turns).astype(np.float32, order="C")
    return np.stack([np.cos(angles), np.sin(angles)], axis=-2)


def _half_cloud(root: Float64, metric: Float64, count: int) -> Float64:
    """Steps that, with their mirrors, lie nearest in a metric to draws of unit normals times `root`."""
    draws = np.random.default_rng(0).standard_normal((24 * count, len(root))) @ root
    points = draws[:count].copy()
    for _ in range(5):  # Lloyd's algorithm
        points[0] = 0.0
        overlaps = draws @ metric @ points.T
        nearest = np.argmax(2.0 * np.abs(overlaps) - np.sum(points @ metric * points, axis=1), axis=1)
        members = np.sign(overlaps) * (nearest[:, None] == np.arange(count))
        points = members.T @ draws / np.maximum(np.abs(members).sum(axis=0), 1.0)[:, None]
    return points


def breed(table: NDArray[np.int8], parents: Float64, level: Level, harmonics: int) -> tuple[Float64, Float64]:
    """The best neighbours of each model in turn, and their ln LR in at most so many harmonics."""
    children, scores = (
        np.empty((level.offspring * len(parents), parents.shape[1])),
        np.empty(level.offspring * len(parents)),
    )
    _breed(
        table.reshape(len(table), -1).view(np.int16),
        np.ascontiguousarray(parents),
        level,
        min(harmonics, len(level.waves)),
        children,
        scores,
    )
    return children, scores


@vector_kernel
def _breed(
    table: NDArray[np.int16],
    parents: Float64,
    level: Level,
    harmonics: int,
    children: Float64,
    scores: Float64,
) -> None:
    vectors, nseg = level.waves.shape[1:3]
    groups, (free_offset, shaped_offset) = level.gains.shape[0], level.offsets[harmonics - 1]
    amplitudes = np.empty((harmonics, nseg, 2, LANES), np.float32)
    sums, powers = (
        np.empty((vectors, groups, harmonics, 4, LANES), np.float32),
        np.empty(2 * LANES * vectors, np.float32),
    )
    terms, starts = np.empty((parents.shape[1] + 2, LANES), np.float32), np.empty(LANES, np.int32)
    for first in range(0, parents.shape[0], LANES):
        _demodulate(table, parents, first, level.basis, terms, starts, amplitudes)
        for lane in range(min(LANES, parents.shape[0] - first)):
            for vector in range(vectors):
                _sum_cloud(amplitudes, lane, level.waves, level.gains, vector, sums, powers)
            powers[LANES] = -1.0  # The mirror of zero is a repeat
            for slot in range(level.offspring * (first + lane), level.offspring * (first + lane + 1)):
                best, power = 0, powers[0]
                for point in range(1, powers.size):
                    best, power = (point, powers[point]) if powers[point] > power else (best, power)
                powers[best] = -1.0
                free, shaped = power + free_offset, _shaped(sums, best, level.pulse) + shaped_offset
                # ln of the sum of the two ratios, to 0.15
                scores[slot] = max(free, shaped) + 0.7 / (1.0 + abs(free - shaped)) ** 2
                for term in range(parents.shape[1]):
                    children[slot, term] = parents[first + lane, term] + level.cloud[best, term]


@vector_kernel
def _demodulate(
    table: NDArray[np.int16],
    parents: Float64,
    first: int,
    basis: Float32,
    terms: Float32,
    starts: NDArray[np.int32],
    out: Float32,
) -> None:
    """Amplitudes by (harmonic, segment, real and imaginary, model) along LANES models from `first`."""
    harmonics, nseg = out.shape[:2]
    cells, count = table.shape[1], parents.shape[1]
    # A tone at a multiple of 2 nseg bins has whole turns at every mid-segment, and the rest fits a float32
    for lane in range(LANES):
        parent = min(first + lane, parents.shape[0] - 1)
        base = min(max(int(parents[parent, 0] / (2 * nseg)), 0), (cells - 2) // (4 * harmonics))
        starts[lane], terms[0, lane] = 4 * base, parents[parent, 0] - 2 * nseg * base
        terms[count, lane] = -4 * base
        terms[count + 1, lane] = (cells - 2) // harmonics - 4 * base
        for term in range(1, count):
            terms[term, lane] = parents[parent, term]
    base = load(starts, 0)
    for segment in range(nseg):
        phase = place = splat(0.0)
        for term in range(np.uint64(count)):
            amount = load(terms, term * np.uint64(LANES))
            phase = phase + amount * splat(basis[np.uint64(segment), term, 0])
            place = place + amount * splat(basis[np.uint64(segment), term, 1])
        place = clamp(place, load(terms, count * LANES), load(terms, (count + 1) * LANES))
        cos, sin = unit_circle_lanes(phase)
        turn_cos, turn_sin, start = cos, sin, base
        for harmonic in range(harmonics):
            position = place * splat(harmonic + 1.0)
            below = rint(position - splat(0.499))
            x0, y0, x1, y1 = signed_bytes(gather_pairs(table, segment * cells, start + truncated(below)))
            # Linear interpolation, scaled back to unit noise
            u = position - below
            gain = splat(1.0) + splat(4.0 * ((0.5 + 0.5 * CORRELATION) ** -0.5 - 1.0)) * (u - u * u)
            x, y = (x0 + u * (x1 - x0)) * gain, (y0 + u * (y1 - y0)) * gain
            at = 2 * LANES * (harmonic * nseg + segment)
            store(out, at, x * turn_cos + y * turn_sin)
            store(out, at + LANES, y * turn_cos - x * turn_sin)
            turn_cos, turn_sin = turn_cos * cos - turn_sin * sin, turn_sin * cos + turn_cos * sin
            start = start + base


@vector_kernel
def _sum_cloud(
    amplitudes: Float32,
    lane: int,
    waves: Float32,
    gains: Float32,
    vector: int,
    sums: Float32,
    powers: Float32,
) -> None:
    """One model's sums in each group, for each step of the cloud and its mirror, and their weighted power."""
    vectors, groups, harmonics = sums.shape[:3]
    nseg, zero = amplitudes.shape[1], splat(0.0)
    group, ahead, mirrored = nseg // groups, zero, zero
    for index in range(np.uint64(groups)):
        for harmonic in range(np.uint64(harmonics)):
            x_cos = x_sin = y_cos = y_sin = zero
            first = index * np.uint64(group)
            for segment in range(first, first + np.uint64(group)):
                at = 2 * LANES * ((np.int64(harmonic) * vectors + vector) * nseg + np.int64(segment))
                x = splat(amplitudes[harmonic, segment, 0, np.uint64(lane)])
                y = splat(amplitudes[harmonic, segment, 1, np.uint64(lane)])
                cos, sin = load(waves, at), load(waves, at + LANES)
                x_cos, y_cos, x_sin, y_sin = (
                    x_cos + x * cos,
                    y_cos + y * cos,
                    x_sin + x * sin,
                    y_sin + y * sin,
                )
            at, gain = (
                4 * LANES * (vector * groups * harmonics + np.int64(index * np.uint64(harmonics) + harmonic)),
                splat(gains[index, harmonic]),
            )
            x, y = x_cos + y_sin, y_cos - x_sin
            store(sums, at, x)
            store(sums, at + 2 * LANES, y)
            ahead = ahead + gain * (x * x + y * y)
            x, y = x_cos - y_sin, y_cos + x_sin
            store(sums, at + LANES, x)
            store(sums, at + 3 * LANES, y)
            mirrored = mirrored + gain * (x * x + y * y)
    store(powers, 2 * LANES * vector, ahead)
    store(powers, 2 * LANES * vector + LANES, mirrored)


@vector_kernel
def _shaped(sums: Float32, point: int, pulse: Float32) -> float:
    """ln LR of a pulse whose phase is free in each group, up to a constant, for one point of the cloud."""
    groups, harmonics = sums.shape[1:3]
    vector, side, lane = (
        np.uint64(point // (2 * LANES)),
        np.uint64(point // LANES % 2),
        np.uint64(point % LANES),
    )
    # Exponents of 0 to 170 are shifted to fill the range of a float32
    low, high, middle, product = splat(-4.0), splat(164.0), 82.0, 1.0
    scale, one, total = splat(BITS_PER_NAT), splat(BITS_OF_ONE - middle * BITS_PER_NAT), 0.0
    for index in range(np.uint64(groups)):
        even = odd = splat(0.0)
        for harmonic in range(np.uint64(harmonics)):
            at = 2 * LANES * np.int64(harmonic)
            even = even + splat(sums[vector, index, harmonic, side, lane]) * load(pulse, at)
            odd = odd + splat(sums[vector, index, harmonic, side + np.uint64(2), lane]) * load(
                pulse, at + LANES
            )
        ratios = as_floats(truncated(clamp(even + odd, low, high) * scale + one))
        product *= added(ratios + as_floats(truncated(clamp(even - odd, low, high) * scale + one)))
        if index & np.uint64(7) == 7:
            total, product = total + math.log(product), 1.0
    return total + (math.log(product) if groups & 7 else 0.0) + groups * middle
