"""All the orbits that fit a source's phases, and the errors that follow from them.

Over a part of an orbit, period, size and eccentricity make up for each other along a curved valley of the
likelihood, of which the curvature at one point says little. So the valley is walked: the period is stepped,
and all else is fitted at each step, until chi-squared has risen by 9. An error is a third of the way from
the reported value to the furthest orbit met.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Float64
from ..runtime.jit import kernel
from .families import FASTEST, LEAST_PHASE, MAX_ECCENTRICITY, Keplerian, keplerian_phase
from .timing import Timing

ELEMENTS = ("freq", "pb", "x", "tasc", "ecc", "omega")

#: The valley's rim, in errors
RIM = 3.0

#: Prior spread of e cos M and e sin M. Where the data cannot tell, the valley reaches an eccentricity of 0.6,
#: which is that of the most eccentric pulsars with orbits of hours.
ECCENTRICITY_SPREAD = 0.2

#: A step along the valley, in local errors of w. The rim of a Gaussian lies 7.5 of them away. It is at most
#: the second fraction of w, and there are at most so many each way.
STRIDE, LONGEST_STRIDE, MOST_STRIDES = 0.4, 0.06, 40

#: A valley is followed to this factor in period. One that goes on has no end that matters.
FURTHEST = 2.0

#: Under this many radians the valley can have branches. They are sought from these multiples of w, with this
#: eccentricity in each of four directions.
BRANCHING_PHASE, BRANCH_FACTORS, BRANCH_ECCENTRICITY = 4.0 * math.pi, (0.55, 0.75, 1.0, 1.3), 0.35

#: A turn may have been miscounted in each of the longest few spells without a phase, if it lasts this much of
#: the observation
SLIPPERY_GAPS, LEAST_GAP = 3, 0.06

#: Points to which the phases are binned: at least the first, and the second for each radian of orbit
FEWEST_POINTS, POINTS_PER_RADIAN = 32, 3.0

#: Most that one Gauss-Newton step changes e cos M or e sin M, or w in radians. Beyond that the phase is far
#: from linear in them.
ECCENTRICITY_STEP, PHASE_STEP = 0.15, 0.5

#: Gauss-Newton ends once a step promises less chi-squared than this, or after so many steps
SETTLED, MOST_STEPS = 0.02, 16

#: The order in which parameters are eliminated: those in which the phase is linear, eccentricity, then w
_ORDER = (0, 1, 2, 4, 5, 3)


class Point(NamedTuple):
    """The orbit that fits best at one period."""

    values: Float64  #: (6,) As in `Keplerian`
    misfit: float  #: Chi-squared, with the prior's
    #: (6, 6) Rows are independent changes of the values by one error. Only the last changes the period.
    axes: Float64

    @property
    def stride(self) -> float:
        """How much of the last axis makes one step along the valley."""
        return min(STRIDE, LONGEST_STRIDE * self.values[3] / abs(self.axes[5, 3]))


@dataclass(frozen=True)
class Valley:
    """Orbits along the floor of the valley and of its branches, within the rim. The best is first."""

    points: list[Point]

    @property
    def floor(self) -> Keplerian:
        return Keplerian(self.points[0].values)

    def errors(self, orbit: Keplerian) -> dict[str, float]:
        """Of an orbit's elements, in the units of `Fit.errors`. Three of them reach the whole valley."""
        values, misfits, axes = (np.array(column) for column in zip(*self.points, strict=True))
        offsets = np.abs(_difference(values, orbit.freed().values))
        changes = element_changes(values[:, None], axes)
        room = np.maximum(RIM**2 - (misfits - misfits[0]), 0.0)[:, None]
        along = 0.5 * np.array([point.stride for point in self.points])[:, None] * changes[:, 5]
        reach = offsets + np.sqrt(room * (changes[:, :5] ** 2).sum(axis=1) + along**2)
        errors = np.maximum(reach.max(axis=0) / RIM, offsets[0])
        errors[5] = min(errors[5], 180.0)
        return dict(zip(ELEMENTS[: orbit.values.size], errors.tolist(), strict=False))


def survey(timing: Timing) -> Valley | None:
    """The valley around the orbit against which the pulses were timed. None if it has no end."""
    assert isinstance(timing.model, Keplerian)
    start = timing.model.freed().values
    timing = timing.binned(max(FEWEST_POINTS, int(POINTS_PER_RADIAN * start[3])))
    phases, roots = timing.phases, np.sqrt(timing.precisions)
    own = _fit(start, timing.tau, phases, roots, free_period=True)
    if not math.isfinite(own.misfit):
        return None
    prior = (math.hypot(*own.values[4:]) / ECCENTRICITY_SPREAD) ** 2
    roots /= math.sqrt(timing.excess(own.misfit - prior, own.values.size))
    floors = [
        (_fit(values, timing.tau, target, roots, free_period=True), target)
        for values, target in _starts(own.values, timing.tau, phases)
    ]
    floors.sort(key=lambda floor: floor[0].misfit)
    rim = floors[0][0].misfit + RIM**2
    points: list[Point] = []
    for floor, target in floors:
        if floor.misfit < rim and not any(_is_beside(point, floor) for point in points):
            points.append(floor)
            for direction in (-1.0, 1.0):
                for point in _walk(floor, direction, rim, timing.tau, target, roots):
                    if not max(start[3] / FURTHEST, LEAST_PHASE) < point.values[3] < start[3] * FURTHEST:
                        return None
                    points.append(point)
    return Valley(sorted(points, key=lambda point: point.misfit)) if points else None


def element_changes(values: Float64, steps: Float64) -> Float64:
    """How the elements of orbits change along steps in their values, in the units of `Fit.errors`."""
    small = 1e-3
    return _difference(values + small * steps, values) / small


def _starts(values: Float64, tau: Float64, phases: Float64) -> Iterator[tuple[Float64, Float64]]:
    """Orbits from which other branches may be reached, each with the phases that it is to fit."""
    yield values, phases
    if values[3] > BRANCHING_PHASE:
        return
    for turn, factor in enumerate(BRANCH_FACTORS):
        for anomaly in (np.arange(4) + 0.5 * turn) * (math.pi / 2):
            shape = BRANCH_ECCENTRICITY * math.cos(anomaly), BRANCH_ECCENTRICITY * math.sin(anomaly)
            yield np.array([*values[:3], factor * values[3], *shape]), phases
    gaps = np.diff(tau)
    for gap in np.argsort(-gaps)[:SLIPPERY_GAPS]:
        if gaps[gap] > LEAST_GAP:
            for slip in (-1.0, 1.0):
                yield values, phases + slip * (tau > tau[gap])


def _walk(
    point: Point, direction: float, rim: float, tau: Float64, phases: Float64, roots: Float64
) -> Iterator[Point]:
    """The valley's floor towards longer or shorter periods, up to the rim."""
    for _ in range(MOST_STRIDES):
        ahead = point.values + direction * point.stride * point.axes[5]
        point = _fit(ahead, tau, phases, roots, free_period=False)
        if not point.misfit < rim:
            return
        yield point


def _is_beside(point: Point, other: Point) -> bool:
    """Whether a walk through one point has covered the other."""
    step, apart = point.stride * np.abs(point.axes[5]), np.abs(point.values - other.values)
    return bool(
        apart[3] <= step[3] and (apart[4:] <= step[4:] + np.abs(point.axes[3:5, 4:]).sum(axis=0)).all()
    )


def _difference(values: Float64, reference: Float64) -> Float64:
    """Of the elements of orbits. Nodes and periastra are compared with the nearest of the reference's."""
    base = _elements(reference)
    change = _elements(values) - base
    period = math.tau / values[..., 3]
    change[..., 3] -= period * np.rint(change[..., 3] / period)
    change[..., 5] -= 360.0 * np.rint(change[..., 5] / 360.0)
    change[..., 0] /= base[..., 0]
    return change


def _elements(values: Float64) -> Float64:
    """What `Keplerian.ephemeris` gives for a duration of 1, for many orbits at once."""
    f, along, across, phase, ecc_cos, ecc_sin = np.moveaxis(values, -1, 0)
    longitude = np.arctan2(along, across)
    size, node = np.hypot(along, across) / f, 0.5 - longitude / phase
    omega = np.degrees(longitude - np.arctan2(ecc_sin, ecc_cos))
    return np.stack([f, math.tau / phase, size, node, np.hypot(ecc_cos, ecc_sin), omega], axis=-1)


def _fit(start: Float64, tau: Float64, phases: Float64, roots: Float64, free_period: bool) -> Point:
    values, axes = start.copy(), np.zeros((6, 6))
    return Point(values, _descend(values, tau, phases, roots, free_period, axes), axes)


@kernel
def _descend(
    best: Float64, tau: Float64, phases: Float64, roots: Float64, free_period: bool, axes: Float64
) -> float:
    """Move an orbit to the least chi-squared nearby, which is returned, and fill in its axes.

    A straight step leaves a curved valley and the next comes back to it, so steps that go uphill are taken
    too. The parameters in which the phase is linear are solved afresh after each.
    """
    values, least = best.copy(), math.inf
    triangle, step = np.zeros((8, 8)), np.zeros(6)
    free = 7 if free_period else 6
    for _ in range(MOST_STEPS):
        shrink = MAX_ECCENTRICITY / max(math.hypot(values[4], values[5]), MAX_ECCENTRICITY)
        values[3], values[4], values[5] = max(values[3], LEAST_PHASE), shrink * values[4], shrink * values[5]
        for unknowns in (4, free):
            if not math.hypot(values[1], values[2]) * values[3] < FASTEST * values[0]:
                return least
            _triangulate(values, tau, phases, roots, triangle)
            _substitute(triangle, unknowns, 7, step)
            if unknowns == 4:
                for k in range(3):
                    values[k] += step[k]
        misfit = promise = 0.0
        for row in range(4, 8):
            misfit += triangle[row, 7] ** 2
            promise += triangle[row, 7] ** 2 if row < free else 0.0
        if misfit < least:
            least = misfit
            for k in range(6):
                best[k] = values[k]
                # Column k + 1 of the triangle's inverse
                _substitute(triangle, k + 1, k + 1, axes[k])
                axes[k, _ORDER[k]] = -1.0
                for j in range(6):
                    axes[k, j] /= -triangle[k + 1, k + 1]
        if promise < SETTLED:
            break
        size = max(math.hypot(step[4], step[5]) / ECCENTRICITY_STEP, abs(step[3]) / PHASE_STEP, 1.0)
        for k in range(6):
            values[k] += step[k] / size
    return least


@kernel
def _triangulate(values: Float64, tau: Float64, phases: Float64, roots: Float64, triangle: Float64) -> None:
    """R of the QR factors of the weighted slopes, after a constant and before the residuals.

    Three more equations hold the prior on eccentricity, and keep a step in w below w itself.
    """
    count = tau.size
    model, slopes, rows = np.empty(count), np.empty((6, count)), np.zeros((8, count + 3))
    keplerian_phase(values, tau, model, slopes)
    for i in range(count):
        rows[0, i], rows[7, i] = roots[i], roots[i] * (phases[i] - model[i])
        for k in range(6):
            rows[k + 1, i] = roots[i] * slopes[_ORDER[k], i]
    for k in range(2):
        rows[4 + k, count + k] = 1.0 / ECCENTRICITY_SPREAD
        rows[7, count + k] = -values[4 + k] / ECCENTRICITY_SPREAD
    rows[6, count + 2] = RIM / values[3]
    for j in range(8):  # Modified Gram-Schmidt, since normal equations would lose the flattest directions
        square = 1e-200
        for k in range(j, 8):
            dot = 0.0
            for i in range(count + 3):
                dot += rows[j, i] * rows[k, i]
            if k == j:
                square += dot
                triangle[j, j] = math.sqrt(square)
            else:
                triangle[j, k] = dot / triangle[j, j]
                for i in range(count + 3):
                    rows[k, i] -= dot / square * rows[j, i]


@kernel
def _substitute(triangle: Float64, unknowns: int, column: int, step: Float64) -> None:
    """The change of the first parameters that best makes up one column of the triangle."""
    for k in range(6):
        step[k] = 0.0
    for row in range(unknowns - 1, 0, -1):
        left = triangle[row, column]
        for later in range(row + 1, unknowns):
            left -= triangle[row, later] * step[_ORDER[later - 1]]
        step[_ORDER[row - 1]] = left / triangle[row, row]
