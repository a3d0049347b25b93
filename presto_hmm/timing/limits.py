"""Whether a phase model keeps within what orbits allow, and the nearest one that does.

A circular orbit of peak drift D that turns by w radians over the observation has a k-th derivative of the
drift of at most D w^k. The limits hold at the times at which the source shows.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Float64
from ..coherent.families import Keplerian, Polynomial, Solution, Spline
from .phases import Timing

#: A polynomial is held to its limits at so many times
CHECKS = 17

#: A track may be an eccentric orbit that no fit found. At e = 0.3, periastron passes at twice the mean rate.
PERIASTRON_RATE = 2.0

#: An orbit is not linear in its parameters, so it takes up to so many passes to bring one to this many times
#: its limits
MOST_PASSES, MOST_DEMAND = 5, 1.0001

#: Rms turns that a parameter's largest step costs at least. It holds still what the data do not measure.
STIFFNESS = 0.003

#: The interior-point method aims at this fraction of the duality gap, and ends with the distance known to the
#: second fraction, or after so many steps
CENTRING, CLOSE_ENOUGH, MOST_STEPS = 0.1, 0.02, 40


class Limits(NamedTuple):
    """The orbits that a model must be like."""

    drift: float  #: Highest |fdot| T / f
    rate: float  #: Most orbital phase that the observation covers, radians


def is_within(model: Solution, tau: Float64, limits: Limits) -> bool:
    """Whether a model keeps to the limits at these times."""
    return bool((np.abs(_demands(model, tau, limits)[0]) <= MOST_DEMAND).all())


def nearest_within(timing: Timing, limits: Limits, furthest: float) -> Solution | None:
    """The model within the limits that is nearest to the one timed, or None past `furthest` rms turns."""
    model, tau, weights = timing.model, timing.tau, timing.precisions / timing.precisions.sum()
    phase = model.phase(tau)
    for _ in range(MOST_PASSES):
        demands, changes = _demands(model, tau, limits)
        if (np.abs(demands) <= MOST_DEMAND).all():
            return model
        slopes = model.slopes(tau)
        slopes -= (slopes @ weights)[:, None]
        metric = (slopes * weights) @ slopes.T + np.diag((STIFFNESS / model.step_limits()) ** 2)
        scale = 1.0 / np.sqrt(np.diag(metric) + 1e-30)
        root = np.linalg.cholesky(metric * np.outer(scale, scale) + 1e-12 * np.eye(scale.size))
        mixing = np.linalg.inv(root) * scale  # Rows are independent steps of one turn rms
        back = mixing @ (slopes @ (weights * (phase - model.phase(tau))))
        rows = changes @ mixing.T
        step = least_step(demands + rows @ back, rows, furthest)
        if step is None:
            return None
        model = model.moved((back + step) @ mixing, tau, weights)
    return model if is_within(model, tau, limits) else None


def _demands(model: Solution, tau: Float64, limits: Limits) -> tuple[Float64, Float64]:
    """The limited derivatives over their limits, and how those change with the parameters."""
    most, size = max(limits.drift * abs(model.values[0]), 1e-9), model.values.size
    if isinstance(model, Keplerian):
        # An orbit that is a little too short has more jerk for its drift, and must have less of that
        most /= max(model.values[3] / limits.rate, 1.0)
        apart = 0.01 / model.values[3]
        times, second = (tau + apart * np.array([[-1.0], [0.0], [1.0]])).ravel(), np.array([1.0, -2.0, 1.0])
        phase, slopes = model.evaluate(times)
        unit = most * apart**2
        return second @ phase.reshape(3, -1) / unit, (second @ slopes.reshape(size, 3, -1)).T / unit
    if isinstance(model, Spline):
        # The drift runs straight from knot to knot, and its rate is constant between them
        count, each = model.intervals, np.eye(size)[1:]
        seen = np.unique(np.minimum((tau + 0.5) * count, count - 1).astype(np.intp))
        drifts = np.diff(each, 2, axis=0)[np.union1d(seen, seen + 1)] * count**2
        jerks = np.diff(each, 3, axis=0)[seen] * count**3
        changes = np.vstack([drifts, jerks / (PERIASTRON_RATE * limits.rate)]) / most
    else:
        times = tau[np.linspace(0, tau.size - 1, CHECKS).astype(np.intp)]
        powers = np.vstack([np.ones(CHECKS), Polynomial(model.values).slopes(times)]).T
        changes = np.zeros((size - 1, CHECKS, size))
        for order in range(1, size):
            changes[order - 1, :, order:] = powers[:, : size - order] / (most * limits.rate ** (order - 1))
        changes = changes.reshape(-1, size)
    return changes @ model.values, changes


def least_step(start: Float64, rows: Float64, furthest: float) -> Float64 | None:
    """The shortest z with |start + rows @ z| <= 1 throughout, or None if it is longer than `furthest`.

    A primal-dual interior-point method. Importing scipy.optimize takes as long as searching a small file.
    """
    lengths = np.sqrt((rows**2).sum(axis=1)) + 1e-30
    rows, bounds = rows / lengths[:, None], np.array([1.0 - start, 1.0 + start]) / lengths
    near = bounds.min(axis=0) < furthest  # No step that is short enough can break the others
    rows, bounds, step = rows[near], bounds[:, near], np.zeros(rows.shape[1])
    worst, signs = -bounds.min(initial=0.0), np.array([[1.0], [-1.0]])
    if not worst > 0.0:
        return step
    slack = np.maximum(bounds, worst)
    duals, unmet = worst**2 / slack, 1.0
    for _ in range(MOST_STEPS):
        push, gap = (duals[0] - duals[1]) @ rows, float((duals * slack).sum())
        # Any duals give a lower bound on the length
        if -(duals * bounds).sum() > furthest * math.sqrt(push @ push):
            return None
        if unmet < 1e-9 and gap < CLOSE_ENOUGH * (step @ step):
            break
        short, ratios = signs * (rows @ step) + slack - bounds, duals / slack
        aim = CENTRING * gap / slack.size / slack + ratios * short
        normal = (rows.T * ratios.sum(axis=0)) @ rows + np.eye(step.size)
        try:
            move = np.linalg.solve(normal, -step - (aim[0] - aim[1]) @ rows)
        except np.linalg.LinAlgError:  # Limits of next to nothing leave no interior
            return None
        along = signs * (rows @ move)
        slack_move, dual_move = -short - along, aim - duals + ratios * along
        size = 1.0 / max(-(slack_move / slack).min() / 0.99, -(dual_move / duals).min() / 0.99, 1.0)
        step, slack, duals = step + size * move, slack + size * slack_move, duals + size * dual_move
        unmet *= 1.0 - size
    return step if step @ step <= furthest**2 else None
