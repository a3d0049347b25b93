"""Least-squares fits of the elements to several sightings, each with a phase zero of its own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...arrays import Float64, Int64
from ...constants import MAX_SPEED
from ...runtime.jit import kernel
from .elements import COUNT, E_COS, E_SIN, FREQ, ISOLATED, LONGITUDE, RATE, X, evaluate, most_eccentric
from .flaws import MOST_WANDER, WANDER, leeway_of
from .sightings import Sighting

MOST_STEPS = 80

#: A fit is given up when a step gains less than this fraction of a chi-squared that is of no use
SLOW_GAIN = 0.02

#: A node's shift is found again, up to so many times, until it changes by less than these radians
MOST_SHIFTS, SETTLED_SHIFT = 3, 2e-3

#: A rate outside its range is drawn back as by an error of this fraction of the range, or of the rate
WALL = 1e-3


class Nodes(NamedTuple):
    """Sightings laid end to end, for the kernels."""

    bounds: Int64  #: (sightings + 1,)
    middles: Float64
    offsets: Float64
    phases: Float64
    weights: Float64
    departures: Float64  #: (sightings, elements)
    leeways: Float64  #: (sightings,) The variance of an offset that each one's frequency may have
    wander: float  #: The rms of a shift that each one's node may have, s

    @classmethod
    def of(cls, sightings: Sequence[Sighting]) -> Self:
        return cls(
            np.cumsum([0] + [sighting.offsets.size for sighting in sightings], dtype=np.int64),
            np.array([sighting.middle for sighting in sightings]),
            np.concatenate([sighting.offsets for sighting in sightings]),
            np.concatenate([sighting.phases for sighting in sightings]),
            np.concatenate([sighting.weights for sighting in sightings]),
            np.array([sighting.departure for sighting in sightings]),
            np.zeros(len(sightings)),
            0.0,
        )

    def loosened(self, sightings: Sequence[Sighting], frequency: float) -> Self:
        """With room for a wandering node and for a wrong barycentre."""
        leeways = np.array([(frequency * leeway_of(sighting)) ** 2 for sighting in sightings])
        return self._replace(leeways=leeways, wander=WANDER)

    def trusted(self, sightings: Sequence[Sighting], trust: float) -> Self:
        """With the weight of each mean frequency scaled by `trust`."""
        variances = np.array([sighting.frequency_variance for sighting in sightings])
        return self._replace(leeways=variances * (1.0 / trust - 1.0))


@dataclass(frozen=True)
class Prior:
    """Independent Gaussians on the elements, and a range for the orbit's rate."""

    values: Float64
    precisions: Float64  #: Inverse variances. Zero where nothing is known.
    rates: tuple[float, float] = (0.0, math.inf)  #: rad/s
    share: float = 1.0  #: Its probability, if it is one of several
    given: int = 0  #: How many of its elements were measured by other means, and so check a fit


def fit(
    nodes: Nodes, starts: Float64, free: int, prior: Prior, *, useless: float = math.inf
) -> tuple[Float64, Float64]:
    """From each start, the nearest best values of the first `free` elements, and their chi-squared.

    Fits that stall above `useless` end early.
    """
    values, chi2 = np.array(starts, ndmin=2), np.empty(len(starts))
    for index, row in enumerate(values):
        chi2[index] = _descend(row, free, nodes, prior.values, prior.precisions, *prior.rates, useless)
    return values, chi2


def misfits(nodes: Nodes, values: Float64) -> tuple[Float64, Float64]:
    """The chi-squared of each sighting, and the information matrix of them all."""
    chi2, sums = np.empty(nodes.middles.size), np.empty((COUNT + 1, COUNT + 1))
    _normal_equations(values, COUNT, nodes, np.empty((COUNT + 1, nodes.offsets.size)), chi2, sums)
    return chi2, sums[:COUNT, :COUNT]


def linearised(nodes: Nodes, values: Float64) -> Float64:
    """(elements + 1, nodes) The phase's derivatives and then its residuals, less each sighting's means."""
    rows, sums = np.empty((COUNT + 1, nodes.offsets.size)), np.empty((COUNT + 1, COUNT + 1))
    _normal_equations(values, COUNT, nodes, rows, np.empty(nodes.middles.size), sums)
    return rows


def covariance_roots(normals: Float64) -> tuple[Float64, Float64]:
    """For each information matrix, R with R R^T the covariance, and ln det R."""
    scales = 1.0 / np.sqrt(np.abs(np.diagonal(normals, axis1=1, axis2=2)) + 1e-300)
    sizes, axes = np.linalg.eigh(normals * scales[:, :, None] * scales[:, None, :])
    sizes = np.maximum(sizes, 1e-15)
    roots = scales[:, :, None] * axes / np.sqrt(sizes)[:, None, :]
    return roots, np.log(scales).sum(axis=1) - 0.5 * np.log(sizes).sum(axis=1)


@kernel
def _normal_equations(
    values: Float64, free: int, nodes: Nodes, rows: Float64, chi2: Float64, sums: Float64
) -> None:
    """Fill `rows` with `free` derivatives and the residuals, and `sums` with their weighted products.

    A sighting's own offset of frequency has the shape of the derivative by the frequency, and its own shift
    of the node that by the longitude. Each is integrated out of its products. The phase is not linear in a
    large shift, so the derivatives are taken again at the shift that was found.
    """
    bounds, middles, offsets, phases, weights, departures, leeways, wander = nodes
    model, slopes = np.empty(offsets.size), np.empty((offsets.size, COUNT))
    own, shifted = np.empty((free + 1, free + 1)), values.copy()
    wander = min(wander * values[RATE], MOST_WANDER) ** 2 if free > ISOLATED else 0.0
    sums.fill(0.0)
    for sighting in range(middles.size):
        first, last, shift = bounds[sighting], bounds[sighting + 1], 0.0
        for k in range(COUNT if values[X] else ISOLATED):
            shifted[k] = values[k] + departures[sighting, k]
        for _ in range(MOST_SHIFTS):
            shifted[LONGITUDE] = values[LONGITUDE] + departures[sighting, LONGITUDE] + shift
            evaluate(shifted, middles[sighting], offsets[first:last], model[first:last], slopes[first:last])
            for row in range(free + 1):
                mean = total = 0.0
                for i in range(first, last):
                    residual = phases[i] - model[i] + shift * slopes[i, LONGITUDE]
                    rows[row, i] = slopes[i, row] if row < free else residual
                    mean, total = mean + weights[i] * rows[row, i], total + weights[i]
                for i in range(first, last):
                    rows[row, i] -= mean / total
                for column in range(row + 1):
                    total = 0.0
                    for i in range(first, last):
                        total += weights[i] * rows[row, i] * rows[column, i]
                    own[row, column] = own[column, row] = total
            _integrate_out(own, FREQ, leeways[sighting])
            before, shift = shift, _integrate_out(own, LONGITUDE, wander)
            if abs(shift - before) < SETTLED_SHIFT:
                break
        chi2[sighting] = own[free, free]
        for row in range(free + 1):
            for column in range(free + 1):
                sums[row, column] += own[row, column]


@kernel
def _integrate_out(sums: Float64, shape: int, variance: float) -> float:
    """Allow for an unknown of this variance, which has the shape of one row. Gives its best value."""
    if variance == 0.0:
        return 0.0
    products = sums[shape].copy()
    gain = 1.0 / (products[shape] + 1.0 / variance)
    for row in range(products.size):
        for column in range(products.size):
            sums[row, column] -= gain * products[row] * products[column]
    return gain * products[-1]


@kernel
def _descend(
    values: Float64,
    free: int,
    nodes: Nodes,
    expected: Float64,
    precisions: Float64,
    slowest: float,
    fastest: float,
    useless: float,
) -> float:
    """Levenberg and Marquardt's method, in place. A step may go uphill once, to get round a bend."""
    parts, rows = np.empty(nodes.middles.size), np.empty((COUNT + 1, nodes.offsets.size))
    normal, gradient = np.empty((COUNT + 1, COUNT + 1)), np.zeros(COUNT)
    best_normal, best_gradient, step = np.empty((COUNT, COUNT)), np.empty(COUNT), np.empty(COUNT)
    trial, best, damping, uphill = values.copy(), math.inf, 1e-9, False
    for _ in range(MOST_STEPS):
        chi2 = math.inf
        if free == ISOLATED or _make_physical(trial, most_eccentric(expected)):
            _normal_equations(trial, free, nodes, rows, parts, normal)
            chi2 = parts.sum()
            for k in range(free):
                away = expected[k] - trial[k]
                away = (away + math.pi) % (2.0 * math.pi) - math.pi if k == LONGITUDE else away
                precision = precisions[k]
                if k == RATE and not slowest <= trial[k] <= fastest:
                    edge = min(max(trial[k], slowest), fastest)
                    away, precision = edge - trial[k], (WALL * min(edge, fastest - slowest)) ** -2.0
                chi2 += precision * away * away
                normal[k, k] += precision
                gradient[k] = normal[k, free] + precision * away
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
def _make_physical(values: Float64, most: float) -> bool:
    """Make x positive, and tell whether the orbit is possible."""
    if values[X] < 0.0:
        values[X], values[E_COS], values[E_SIN] = -values[X], -values[E_COS], -values[E_SIN]
        values[LONGITUDE] += math.pi
    slow = 0.0 < values[X] * values[RATE] < MAX_SPEED
    return slow and math.hypot(values[E_COS], values[E_SIN]) < most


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
