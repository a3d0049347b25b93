"""Least-squares fits of the elements to several sightings, each with a phase zero of its own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...arrays import Float64, Int64
from ...constants import MAX_ECCENTRICITY, MAX_SPEED
from ...runtime.jit import kernel
from .elements import COUNT, E_COS, E_SIN, ISOLATED, LONGITUDE, RATE, X, evaluate
from .sightings import Sighting

MOST_STEPS = 80

#: A fit is given up when a step gains less than this fraction of a chi-squared that is of no use
SLOW_GAIN = 0.02


class Nodes(NamedTuple):
    """Sightings laid end to end, for the kernels."""

    bounds: Int64  #: (sightings + 1,)
    middles: Float64
    offsets: Float64
    phases: Float64
    weights: Float64

    @classmethod
    def of(cls, sightings: Sequence[Sighting]) -> Self:
        return cls(
            np.cumsum([0] + [sighting.offsets.size for sighting in sightings], dtype=np.int64),
            np.array([sighting.middle for sighting in sightings]),
            np.concatenate([sighting.offsets for sighting in sightings]),
            np.concatenate([sighting.phases for sighting in sightings]),
            np.concatenate([sighting.weights for sighting in sightings]),
        )


@dataclass(frozen=True)
class Prior:
    """Independent Gaussians on the elements."""

    values: Float64
    precisions: Float64  #: Inverse variances. Zero where nothing is known.


def fit(
    nodes: Nodes, starts: Float64, free: int, prior: Prior, *, trust: float = 1.0, useless: float = math.inf
) -> tuple[Float64, Float64]:
    """From each start, the nearest best values of the first `free` elements, and their chi-squared.

    `trust` scales the weight of each sighting's mean frequency. Fits that stall above `useless` end early.
    """
    values, chi2 = np.array(starts, ndmin=2), np.empty(len(starts))
    for index, row in enumerate(values):
        chi2[index] = _descend(row, free, nodes, trust, prior.values, prior.precisions, useless)
    return values, chi2


def misfits(nodes: Nodes, values: Float64) -> tuple[Float64, Float64]:
    """The chi-squared of each sighting, and the information matrix of them all."""
    chi2, normal = np.empty(nodes.middles.size), np.empty((COUNT, COUNT))
    _normal_equations(values, COUNT, nodes, 1.0, chi2, normal, np.empty(COUNT))
    return chi2, normal


def covariance_root(normal: Float64, free: int) -> tuple[Float64, float]:
    """R with R R^T the covariance of the first `free` elements, and ln det R."""
    scale = 1.0 / np.sqrt(np.diag(normal)[:free] + 1e-300)
    sizes, axes = np.linalg.eigh(normal[:free, :free] * np.outer(scale, scale))
    sizes = np.maximum(sizes, 1e-15)
    root = np.zeros((COUNT, COUNT))
    root[:free, :free] = scale[:, None] * axes / np.sqrt(sizes)
    return root, float(np.log(scale).sum() - 0.5 * np.log(sizes).sum())


@kernel
def _normal_equations(
    values: Float64, free: int, nodes: Nodes, trust: float, chi2: Float64, normal: Float64, gradient: Float64
) -> None:
    bounds, middles, offsets, phases, weights = nodes
    model, slopes = np.empty(offsets.size), np.empty((offsets.size, COUNT))
    rows = np.empty((free + 1, offsets.size))
    damping = 1.0 - math.sqrt(trust)
    for sighting in range(middles.size):
        first, last = bounds[sighting], bounds[sighting + 1]
        evaluate(values, middles[sighting], offsets[first:last], model[first:last], slopes[first:last])
        total = centre = spread = 0.0
        for i in range(first, last):
            total, centre = total + weights[i], centre + weights[i] * offsets[i]
        centre /= total
        for i in range(first, last):
            spread += weights[i] * (offsets[i] - centre) ** 2
        for row in range(free + 1):  # The derivatives, then the residuals, each less its mean
            mean = tilt = 0.0
            for i in range(first, last):
                rows[row, i] = slopes[i, row] if row < free else phases[i] - model[i]
                mean += weights[i] * rows[row, i]
                tilt += weights[i] * rows[row, i] * (offsets[i] - centre)
            mean, tilt = mean / total, damping * tilt / (spread + 1e-300)
            for i in range(first, last):
                rows[row, i] -= mean + tilt * (offsets[i] - centre)
        chi2[sighting] = 0.0
        for i in range(first, last):
            chi2[sighting] += weights[i] * rows[free, i] ** 2
    for row in range(free):
        for column in range(row, free + 1):
            total = 0.0
            for i in range(offsets.size):
                total += weights[i] * rows[row, i] * rows[column, i]
            if column == free:
                gradient[row] = total
            else:
                normal[row, column] = normal[column, row] = total


@kernel
def _descend(
    values: Float64,
    free: int,
    nodes: Nodes,
    trust: float,
    expected: Float64,
    precisions: Float64,
    useless: float,
) -> float:
    """Levenberg and Marquardt's method, in place. A step may go uphill once, to get round a bend."""
    parts, normal, gradient = np.empty(nodes.middles.size), np.empty((COUNT, COUNT)), np.empty(COUNT)
    best_normal, best_gradient, step = np.empty((COUNT, COUNT)), np.empty(COUNT), np.empty(COUNT)
    trial, best, damping, uphill = values.copy(), math.inf, 1e-9, False
    for _ in range(MOST_STEPS):
        chi2 = math.inf
        if free == ISOLATED or _make_physical(trial):
            _normal_equations(trial, free, nodes, trust, parts, normal, gradient)
            chi2 = parts.sum()
            for k in range(free):
                away = expected[k] - trial[k]
                away = (away + math.pi) % (2.0 * math.pi) - math.pi if k == LONGITUDE else away
                chi2 += precisions[k] * away * away
                normal[k, k] += precisions[k]
                gradient[k] += precisions[k] * away
        if chi2 < best:
            gain, best, damping, uphill = best - chi2, chi2, max(damping / 10.0, 1e-13), False
            for k in range(COUNT):
                values[k], best_gradient[k] = trial[k], gradient[k]
                for m in range(COUNT):
                    best_normal[k, m] = normal[k, m]
            promised = _solve(normal, gradient, free, 1e-13, step)
            if promised < 1e-3 or (best - promised > useless and gain < SLOW_GAIN * best):
                break
        elif chi2 < math.inf and not uphill:
            uphill = True
            _solve(normal, gradient, free, damping, step)
            for k in range(free):
                trial[k] += step[k]
            continue
        elif best == math.inf or damping > 1e3:
            break
        else:
            damping, uphill = max(damping * 30.0, 1e-6), False
        _solve(best_normal, best_gradient, free, damping, step)
        for k in range(COUNT):
            trial[k] = values[k] + (step[k] if k < free else 0.0)
    return best


@kernel
def _make_physical(values: Float64) -> bool:
    """Make x positive, and tell whether the orbit is possible."""
    if values[X] < 0.0:
        values[X], values[E_COS], values[E_SIN] = -values[X], -values[E_COS], -values[E_SIN]
        values[LONGITUDE] += math.pi
    slow = 0.0 < values[X] * values[RATE] < MAX_SPEED
    return slow and math.hypot(values[E_COS], values[E_SIN]) < MAX_ECCENTRICITY


@kernel
def _solve(normal: Float64, gradient: Float64, free: int, damping: float, step: Float64) -> float:
    """The damped step, by Cholesky's method, and the fall in chi-squared that it promises."""
    lower, promised = np.empty((COUNT, COUNT)), 0.0
    for row in range(free):
        for column in range(row + 1):
            total = normal[row, column] * (1.0 + damping if row == column else 1.0)
            for k in range(column):
                total -= lower[row, k] * lower[column, k]
            if row == column:
                lower[row, row] = math.sqrt(max(total, 1e-15 * normal[row, row] + 1e-300))
            else:
                lower[row, column] = total / lower[column, column]
        total = gradient[row]
        for k in range(row):
            total -= lower[row, k] * step[k]
        step[row] = total / lower[row, row]
        promised += step[row] ** 2
    for row in range(free - 1, -1, -1):
        for k in range(row + 1, free):
            step[row] -= lower[k, row] * step[k]
        step[row] /= lower[row, row]
    return promised
