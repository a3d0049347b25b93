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
from ..coherent.families import LEAST_PHASE, Keplerian
from .orbit_fit import ECCENTRICITY_SPREAD, Point, fit_orbit
from .phases import MOST_SLIPS, Timing

ELEMENTS = ("freq", "pb", "x", "tasc", "ecc", "omega")

#: The valley's rim, in errors
RIM = 3.0

#: An orbit that fits as well as the best lies within so many errors. A narrow branch far away would
#: otherwise lie at just three, and fall outside half of the time.
RIVAL = 2.0

#: A step along the valley, in local errors of w. The rim of a Gaussian lies 7.5 of them away. It is at most
#: the second fraction of w, and there are at most so many each way.
STRIDE, LONGEST_STRIDE, MOST_STRIDES = 0.4, 0.06, 100

#: A valley is followed to this factor in period. Errors are a fifth of the period or more by then.
FURTHEST = 2.5

#: Under this many radians the valley can have branches. They are sought from these multiples of w, with this
#: eccentricity in each of four directions.
BRANCHING_PHASE, BRANCH_FACTORS, BRANCH_ECCENTRICITY = 4.0 * math.pi, (0.55, 0.75, 1.0, 1.3), 0.35

#: Points to which the phases are binned: at least the first, and the second for each radian of orbit
FEWEST_POINTS, POINTS_PER_RADIAN = 32, 3.0


@dataclass(frozen=True)
class Valley:
    """Orbits along the floor of the valley and of its branches, within the rim. The best is first."""

    points: list[Point]

    def errors(self, orbit: Keplerian) -> dict[str, float]:
        """Of an orbit's elements, in the units of `Fit.errors`. Three of them reach the whole valley."""
        values, misfits, axes = (np.array(column) for column in zip(*self.points, strict=True))
        offsets = np.abs(_difference(values, orbit.freed().values))
        changes = element_changes(values[:, None], axes)
        room = np.maximum(RIM**2 - (misfits - misfits[0]), 0.0)[:, None]
        along = 0.5 * np.array([_stride(point) for point in self.points])[:, None] * changes[:, 5]
        reach = offsets + np.sqrt(room * (changes[:, :5] ** 2).sum(axis=1) + along**2)
        within = np.sqrt(np.maximum(RIM**2 - room, RIVAL**2))
        errors = np.max([*reach / RIM, *offsets / within, offsets[0]], axis=0)
        errors[5] = min(errors[5], 180.0)
        return dict(zip(ELEMENTS[: orbit.values.size], errors.tolist(), strict=False))


class Branch(NamedTuple):
    """A lowest point, and the phases that it fits, with its own count of turns across each gap."""

    floor: Point
    phases: Float64


def survey(timing: Timing, orbit: Keplerian) -> Valley | None:
    """The valley around an orbit. None if it leads to arcs too short to be told from a polynomial."""
    timing = _coarse(timing, orbit)
    roots = np.sqrt(timing.precisions)
    own = fit_orbit(orbit.freed().values, timing.tau, timing.phases, roots, free_period=True)
    if not math.isfinite(own.misfit):
        return None
    prior = (math.hypot(*own.values[4:]) / ECCENTRICITY_SPREAD) ** 2
    roots /= math.sqrt(timing.excess(own.misfit - prior, own.values.size))
    branches = _branches(timing, own.values, roots)
    rim = branches[0].floor.misfit + RIM**2
    points: list[Point] = []
    for floor, phases in branches:
        if floor.misfit < rim and not any(_is_beside(point, floor) for point in points):
            points.append(floor)
            for direction in (-1.0, 1.0):
                for point in _walk(floor, direction, rim, timing.tau, phases, roots):
                    if point.values[3] <= LEAST_PHASE:
                        return None
                    points.append(point)
                    if not 1.0 / FURTHEST < point.values[3] / orbit.values[3] < FURTHEST:
                        break
    return Valley(sorted(points, key=lambda point: point.misfit)) if points else None


def best_orbit(timing: Timing, starts: list[Keplerian]) -> Keplerian:
    """The orbit that fits best, on any branch around some starts and with any count of turns across gaps."""
    branches = []
    for start in starts:
        near = _coarse(timing, start).counted_as(start)
        branches += _branches(near, start.freed().values, np.sqrt(near.precisions))
    return Keplerian(min(branches, key=_misfit).floor.values)


def element_changes(values: Float64, steps: Float64) -> Float64:
    """How the elements of orbits change along steps in their values, in the units of `Fit.errors`."""
    small = 1e-3
    return _difference(values + small * steps, values) / small


def _coarse(timing: Timing, orbit: Keplerian) -> Timing:
    return timing.binned(max(FEWEST_POINTS, int(POINTS_PER_RADIAN * orbit.values[3])))


def _branches(timing: Timing, start: Float64, roots: Float64) -> list[Branch]:
    """The lowest points that are reached from around an orbit, best first."""

    def floors(values: Float64, phases: Float64, widely: bool) -> list[Branch]:
        starts = [values, *(_other_starts(values) if widely else [])]
        found = (fit_orbit(each, timing.tau, phases, roots, free_period=True) for each in starts)
        return sorted((Branch(floor, phases) for floor in found), key=_misfit)

    branches = floors(start, timing.phases, widely=True)
    for slip in timing.slips:
        counted = min(branches, key=_misfit)
        for direction in (-1.0, 1.0):
            last = counted
            for turns in range(MOST_SLIPS):
                found = floors(last.floor.values, last.phases + direction * slip, widely=turns == 0)
                branches += found
                if _misfit(found[0]) > max(_misfit(last), _misfit(min(branches, key=_misfit)) + RIM**2):
                    break
                last = found[0]
    return sorted(branches, key=_misfit)


def _misfit(branch: Branch) -> float:
    return branch.floor.misfit


def _other_starts(values: Float64) -> Iterator[Float64]:
    for turn, factor in enumerate(BRANCH_FACTORS if values[3] < BRANCHING_PHASE else ()):
        for anomaly in (np.arange(4) + 0.5 * turn) * (math.pi / 2):
            shape = BRANCH_ECCENTRICITY * math.cos(anomaly), BRANCH_ECCENTRICITY * math.sin(anomaly)
            yield np.array([*values[:3], factor * values[3], *shape])


def _walk(
    point: Point, direction: float, rim: float, tau: Float64, phases: Float64, roots: Float64
) -> Iterator[Point]:
    """The valley's floor towards longer or shorter periods, up to the rim."""
    for _ in range(MOST_STRIDES):
        ahead = point.values + direction * _stride(point) * point.axes[5]
        point = fit_orbit(ahead, tau, phases, roots, free_period=False)
        if not point.misfit < rim:
            return
        yield point


def _stride(point: Point) -> float:
    """How much of its last axis makes one step along the valley."""
    return float(min(STRIDE, LONGEST_STRIDE * point.values[3] / abs(point.axes[5, 3])))


def _is_beside(point: Point, other: Point) -> bool:
    """Whether a walk through one point has covered the other."""
    step, apart = _stride(point) * np.abs(point.axes[5]), np.abs(point.values - other.values)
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
