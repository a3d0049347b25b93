"""First guesses at a phase model, by least squares on a frequency track or on another model's phase."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..arrays import Complex128, Float64
from ..orbit.model import eccentric_anomaly
from .algebra import solve
from .families import LEAST_PHASE, Keplerian, Polynomial, Solution, Spline

Observe = Callable[[Float64], Float64]

ECCENTRICITIES = (0.15, 0.35, 0.55, 0.75)
ANOMALIES = 16
TABLE = 512


def from_template(template: Float64, tau: Float64, phase: Float64) -> Keplerian:
    """The circular orbit of one of the bank's templates, whose phase is given."""
    w = max(math.sqrt(template[3]), LEAST_PHASE)
    for _ in range(8):
        orbit = Keplerian(np.array([template[0], 0.0, 0.0, w])).matched(tau, phase, np.ones_like(tau))
        if orbit.values[1] or orbit.values[2]:
            break
        w *= 1.5  # To bend so much in so little of an orbit, a star would have had to move too fast
    return orbit


def match_phase(
    start: Solution, tau: Float64, phase: Float64, weights: Float64, passes: int = 8
) -> tuple[Solution, float]:
    """The model of the same kind that is nearest to a phase, and the rms of what is left, in turns."""

    def centred(values: Float64) -> Float64:
        return values - (values @ weights)[..., None]

    return _least_squares(start, tau, phase, weights, centred, passes)


def match_track(start: Solution, track: Float64, weights: Float64) -> tuple[Solution, float]:
    """The same for the mean frequency in each of equal segments. What is left is in bins."""
    edges = np.linspace(-0.5, 0.5, track.size + 1)
    phase = np.append(0.0, np.cumsum(track) / track.size)
    return _least_squares(start, edges, phase, weights, lambda values: np.diff(values) * track.size, 8)


def _least_squares(
    solution: Solution, tau: Float64, phase: Float64, weights: Float64, observe: Observe, passes: int
) -> tuple[Solution, float]:
    residual = observe(phase - solution.phase(tau))
    for _ in range(passes if isinstance(solution, Keplerian) else 1):
        misfit, limits = weights @ residual**2, solution.step_limits()
        if misfit < 1e-6:
            break
        # Rows that ask each step to stay within its limit, as firmly as the misfit is large
        holding = (
            np.diag(0.2 * math.sqrt(misfit) / limits)
            if isinstance(solution, Keplerian)
            else np.zeros((limits.size, 0))
        )
        shapes = np.hstack([observe(solution.slopes(tau)), holding])
        padding = holding.shape[1]
        step = solve(shapes, np.append(residual, np.zeros(padding)), np.append(weights, np.ones(padding)))
        trial = solution.moved(step, tau, weights if weights.size == tau.size else np.ones_like(tau))
        left = observe(phase - trial.phase(tau))
        if not weights @ left**2 < misfit:
            break
        solution, residual = trial, left
        if weights @ left**2 > 0.9 * misfit:
            break
    return solution, math.sqrt(weights @ residual**2)


def polynomial(frequency: float, terms: int) -> Polynomial:
    """A steady tone, with room for more terms."""
    return Polynomial(np.append(frequency, np.zeros(terms - 1)))


def spline(frequency: float, intervals: int) -> Spline:
    """A constant frequency, as a spline with so many intervals."""
    return Spline(np.append(frequency, np.zeros(intervals + 3)))


def smooth_track(track: Float64, weights: Float64, intervals: int) -> Spline:
    """A spline in phase that follows a frequency track, and runs straight where it has no weight."""
    flat = spline(float(track @ weights), intervals)
    rates = np.diff(flat.slopes(np.linspace(-0.5, 0.5, track.size + 1))[1:]) * track.size
    bends = np.diff(np.eye(intervals + 3), 3) * intervals
    target = np.append(track - flat.values[0], np.zeros(intervals))
    values = solve(
        np.hstack([rates, bends]), target, np.append(weights, np.full(intervals, 0.02 / intervals))
    )
    return Spline(np.append(flat.values[0], values - values.mean()))


def orbits_along(
    track: Float64, weights: Float64, phases: tuple[float, float], count: int
) -> list[Keplerian]:
    """The best few circular orbits for a frequency track, and as many eccentric ones."""
    circles = circular_orbits(track, weights, phases, count)
    return circles + eccentric_orbits(track, weights, circles[0].values[3], count)


def circular_orbits(
    track: Float64, weights: Float64, phases: tuple[float, float], count: int
) -> list[Keplerian]:
    """The circular orbits that fit a frequency track best, for w in a range."""
    low = max(phases[0], LEAST_PHASE)
    high = max(min(phases[1], 0.8 * math.pi * track.size), low)
    grid = np.linspace(low, high, int((high - low) / 0.7) + 2)
    tau = (np.arange(track.size) + 0.5) / track.size - 0.5
    values, explained = _project(1j * grid[:, None] * np.exp(1j * np.outer(grid, tau)), track, weights)
    around = np.concatenate(([-1.0], explained, [-1.0]))
    peaks = np.flatnonzero((explained > around[:-2]) & (explained >= around[2:]))
    return [Keplerian(np.append(values[i], grid[i])) for i in peaks[np.argsort(-explained[peaks])][:count]]


def eccentric_orbits(track: Float64, weights: Float64, phase: float, count: int) -> list[Keplerian]:
    """The eccentric orbits that fit a frequency track best, given the w of the best circle."""
    # Over few orbits the best circle says little about the period, and it may follow the second harmonic
    phases = (
        np.append(np.arange(1.0, 14.0, 0.8), phase)
        if phase < 12.0
        else phase + np.array([-1.0, -0.5, 0, 0.5, 1.0])
    )
    phases = np.append(phases, phase / 2)
    tau = (np.arange(track.size) + 0.5) / track.size - 0.5
    w, start = (grid.ravel() for grid in np.meshgrid(phases, np.arange(ANOMALIES) * (2 * np.pi / ANOMALIES)))
    index = np.rint((start[:, None] + np.outer(w, tau)) * (TABLE / (2 * np.pi))).astype(np.intp) % TABLE
    found = []
    for ecc in ECCENTRICITIES:
        velocity = _velocity(ecc)[index] * (w * np.exp(-1j * start))[:, None]
        values, explained = _project(velocity, track, weights)
        best = int(explained.argmax())
        shape = [w[best], ecc * math.cos(start[best]), ecc * math.sin(start[best])]
        found.append((-explained[best], ecc, Keplerian(np.append(values[best], shape))))
    return [orbit for _, _, orbit in sorted(found)[:count]]


@functools.cache
def _velocity(ecc: float) -> Complex128:
    """The derivative of the position by the mean anomaly, around the orbit."""
    anomaly = eccentric_anomaly(np.linspace(0.0, 2 * np.pi, TABLE, endpoint=False), ecc)
    return (1j * math.sqrt(1 - ecc**2) * np.cos(anomaly) - np.sin(anomaly)) / (1 - ecc * np.cos(anomaly))


def _project(velocity: Complex128, track: Float64, weights: Float64) -> tuple[Float64, Float64]:
    """For each row of d(u + iv)/dtau: the best f, A and B, and the variance that they explain."""
    mean, level = velocity @ weights, track @ weights
    velocity = velocity - mean[:, None]
    u, v = velocity.real, velocity.imag
    uu, uv, vv = (u * u) @ weights + 1e-12, (u * v) @ weights, (v * v) @ weights + 1e-12
    pull = velocity @ (weights * (level - track))
    determinant = np.maximum(uu * vv - uv * uv, 1e-9 * uu * vv)
    along, across = (
        (pull.real * vv - pull.imag * uv) / determinant,
        (pull.imag * uu - pull.real * uv) / determinant,
    )
    frequency = level + along * mean.real + across * mean.imag
    possible = np.hypot(along, across) * np.sqrt(uu + vv + abs(mean) ** 2) < 0.05 * frequency
    values = np.where(possible, [frequency, along, across], np.array([[level], [0.0], [0.0]])).T
    return values, np.where(possible, along * pull.real + across * pull.imag, 0.0)
