"""The kinds of phase model, in the form in which they are fitted.

Time is tau, from -1/2 to 1/2 over the observation, frequency is in bins and phase in turns. Each family
gives its phase and the derivatives, takes a step in its parameters, and turns into an `Ephemeris`.
"""

import cmath
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Float64, Int64
from ..constants import MAX_ECCENTRICITY
from ..orbit.family import Family
from ..orbit.model import Ephemeris, Orbit
from ..runtime.jit import kernel
from .algebra import centred, solve, solve_few

#: An orbit of which the data cover less than this many radians is a polynomial to them
LEAST_PHASE = 0.3

#: No star moves at this fraction of the speed of light
FASTEST = 0.1

#: The rms error, in turns, with which a source near the threshold pins one parameter of its phase
FAINT_PHASE_ERROR = 0.01


@dataclass(frozen=True)
class Polynomial:
    """A Taylor series about mid-observation."""

    values: Float64  #: Frequency and its derivatives

    def slopes(self, tau: Float64) -> Float64:
        """Derivatives of the phase, by (parameter, time)."""
        return np.cumprod(tau / np.arange(1, self.values.size + 1)[:, None], axis=0, dtype=np.float64)

    def phase(self, tau: Float64) -> Float64:
        return self.values @ self.slopes(tau)

    def step_limits(self) -> Float64:
        """How far each parameter may move before the phase stops being linear in it."""
        return np.full(self.values.size, np.inf)

    def moved(self, step: Float64, tau: Float64, weights: Float64) -> Self:
        """The model whose phase at `tau` is nearest to this one's plus step @ slopes."""
        return replace(self, values=self.values + step)

    def scaled(self, factor: float) -> Self:
        """The model of another harmonic."""
        return replace(self, values=self.values * factor)

    def ephemeris(self, duration: float) -> Ephemeris:
        spin = self.values / duration ** np.arange(1.0, self.values.size + 1)
        return Ephemeris(tuple(map(float, spin)), duration / 2)


@dataclass(frozen=True)
class Spline(Polynomial):
    """A free track: a frequency, and the coefficients of evenly spaced cubic B-splines in phase."""

    @property
    def intervals(self) -> int:
        return self.values.size - 4

    def _pieces(self, tau: Float64) -> tuple[Int64, Float64]:
        position = (tau + 0.5) * self.intervals
        index = np.clip(np.floor(position), 0, self.intervals - 1)
        u = position - index
        weights = np.array([(1 - u) ** 3, 4 + u * u * (3 * u - 6), 1 + 3 * u * (1 + u * (1 - u)), u**3]) / 6
        return index.astype(np.int64) + np.arange(1, 5)[:, None], weights

    def slopes(self, tau: Float64) -> Float64:
        rows, weights = self._pieces(tau)
        slopes = np.zeros((self.values.size, tau.size))
        slopes[0] = tau
        slopes[rows, np.arange(tau.size)] = weights
        return slopes

    def phase(self, tau: Float64) -> Float64:
        rows, weights = self._pieces(tau)
        return self.values[0] * tau + (self.values[rows] * weights).sum(axis=0)

    def step_limits(self) -> Float64:
        return np.full(self.values.size, 3.0)  # Holds the track still across gaps

    def ephemeris(self, duration: float) -> Ephemeris:
        tau = np.linspace(-0.5, 0.5, max(2 * self.intervals, 16) + 1)
        phase = self.phase(tau)
        mean = phase[-1] - phase[0]
        times, phases = (tau + 0.5) * duration, phase - mean * tau
        return Ephemeris(
            (float(mean / duration),), duration / 2, None, tuple(times.tolist()), tuple(phases.tolist())
        )


@dataclass(frozen=True)
class Keplerian:
    """An orbit, with the delay taken at emission.

    The values are f, A, B, w and, if it is eccentric, e cos M and e sin M, where M is the mean anomaly at
    mid-observation and w the orbital phase that the observation covers. The delay in turns is A u + B v,
    with u + iv = exp(-iM) (cos E - e + i sqrt(1 - e^2) sin E). That is exp(i w tau) for a circle, so
    nothing is singular there, and the phase is linear in the first three.
    """

    values: Float64

    @property
    def ecc(self) -> float:
        return math.hypot(*self.values[4:])

    @property
    def periastron_rate(self) -> float:
        """How fast the star turns at periastron, in radians over the observation."""
        return float(self.values[3]) * math.sqrt((1.0 + self.ecc) / (1.0 - self.ecc) ** 3)

    @property
    def _anomaly(self) -> float:
        return math.atan2(self.values[5], self.values[4]) if self.values.size > 4 else 0.0

    def evaluate(self, tau: Float64) -> tuple[Float64, Float64]:
        """The phase and its slopes."""
        phase, slopes = np.empty(tau.size), np.empty((6, tau.size))
        keplerian_phase(self.values, tau, phase, slopes)
        return phase, slopes[: self.values.size]

    def phase(self, tau: Float64) -> Float64:
        return self.evaluate(tau)[0]

    def slopes(self, tau: Float64) -> Float64:
        """Derivatives of the phase, by (parameter, time), to order v/c."""
        return self.evaluate(tau)[1]

    def step_limits(self) -> Float64:
        """How far each parameter may move before the phase stops being linear in it."""
        return np.array([np.inf, np.inf, np.inf, min(0.5, 0.2 * self.values[3] + 0.1), 0.1, 0.1])[
            : self.values.size
        ]

    def moved(self, step: Float64, tau: Float64, weights: Float64) -> Self:
        """The model whose phase at `tau` is nearest to this one's plus step @ slopes.

        Over a part of an orbit the parameters make up for each other along a curved valley. Solving
        afresh for the linear ones keeps the step in it.
        """
        shape = self.values[3:] + step[3:]
        shape[0] = max(shape[0], LEAST_PHASE)
        shape[1:] *= MAX_ECCENTRICITY / max(math.hypot(*shape[1:]), MAX_ECCENTRICITY)
        phase, slopes = self.evaluate(tau)
        return self._with(3, shape).matched(tau, phase + step @ slopes, weights)

    def matched(self, tau: Float64, phase: Float64, weights: Float64) -> Self:
        """The orbit of the same period and shape that is nearest to a phase."""
        values = self.values.copy()
        _match_linear(values, *map(np.ascontiguousarray, (tau, phase, weights)))
        return type(self)(values)

    def scaled(self, factor: float) -> Self:
        """The model of another harmonic."""
        return self._with(0, self.values[:3] * factor)

    def freed(self) -> Self:
        """The same orbit, with an eccentricity that may be fitted."""
        return self if self.values.size > 4 else replace(self, values=np.append(self.values, [0.0, 0.0]))

    def _with(self, first: int, new: Float64 | list[float]) -> Self:
        values = self.values.copy()
        values[first : first + len(new)] = new
        return replace(self, values=values)

    def ephemeris(self, duration: float) -> Ephemeris:
        f, along, across, phase = map(float, self.values[:4])
        longitude = math.atan2(along, across)  # Mean anomaly plus omega, at mid-observation
        orbit = Orbit(
            pb=2.0 * math.pi * duration / phase,
            x=math.hypot(along, across) * duration / f,
            tasc=(0.5 - longitude / phase) * duration,
            ecc=self.ecc,
            omega=math.degrees(longitude - self._anomaly) % 360.0 if self.ecc else 0.0,
        )
        return Ephemeris((f / duration,), duration / 2, orbit)


@dataclass(frozen=True)
class InFamily:
    """One of the orbits that the user gave.

    The values are f, the delay in turns, and the shifts of the node and of the period, in their errors.
    """

    values: Float64
    family: Family

    @classmethod
    def near(cls, family: Family, tau: Float64, phase: Float64, weights: Float64) -> Self:
        """The one that is likeliest, if a phase is known as well as a faint source's."""
        spin = (phase[-1] - phase[0]) / (tau[-1] - tau[0])
        known = FAINT_PHASE_ERROR / np.array([np.inf, spin * family.largest, 1.0, 1.0])
        model = cls(np.array([spin, spin * family.orbit.x, 0.0, 0.0]), family)
        for _ in range(6):
            slopes = np.hstack([centred(model.slopes(tau), weights, tau.size), np.diag(known)])
            left = phase - model.phase(tau)
            target = np.append(left - weights @ left, -known * model.values * [0, 0, 1, 1])
            model = model.moved(solve(slopes, target, np.append(weights, np.ones(4))), tau, weights)
        return model

    @property
    def orbit(self) -> Keplerian:
        (f, turns, node, period), family = self.values, self.family
        rate = math.tau / (family.orbit.pb + period * family.period_error)
        longitude = -rate * (family.orbit.tasc + node * family.node_error)
        shape = cmath.rect(family.orbit.ecc, longitude - math.radians(family.orbit.omega))
        values = [f, turns * math.sin(longitude), turns * math.cos(longitude), rate, shape.real, shape.imag]
        return Keplerian(np.array(values[: 6 if family.orbit.ecc else 4]))

    def phase(self, tau: Float64) -> Float64:
        return self.orbit.phase(tau)

    def slopes(self, tau: Float64) -> Float64:
        """Derivatives of the phase, by (parameter, time)."""
        orbit, steps = self.orbit, np.array([1.0, 1.0, 1e-3, 1e-3])
        moved = [replace(self, values=self.values + step).orbit.values for step in np.diag(steps)]
        return (moved - orbit.values) / steps[:, None] @ orbit.slopes(tau)

    def step_limits(self) -> Float64:
        """The errors hold back what the data leave free."""
        return np.array([np.inf, self.values[0] * self.family.largest, 1.0, 1.0])

    def moved(self, step: Float64, tau: Float64, weights: Float64) -> Self:
        """The model after a step, which cannot make the orbit's size negative or its period halve."""
        least = [-np.inf, 0.0, -np.inf, -0.5 * self.family.orbit.pb / self.family.period_error]
        return replace(self, values=np.maximum(self.values + step, least))

    def scaled(self, factor: float) -> Self:
        """The model of another harmonic."""
        return replace(self, values=self.values * [factor, factor, 1.0, 1.0])

    def ephemeris(self, duration: float) -> Ephemeris:
        return self.orbit.ephemeris(duration)


Solution = Polynomial | Keplerian | InFamily


@kernel
def _match_linear(values: Float64, tau: Float64, phase: Float64, weights: Float64) -> None:
    """Set the first three values of a `Keplerian` to those that best match a phase."""
    mean, target, own, slopes = values[0], np.empty(tau.size), np.empty(tau.size), np.empty((6, tau.size))
    for i in range(tau.size):
        target[i] = phase[i] - mean * tau[i]
    for _ in range(2):  # The times of emission depend a little on the answer
        keplerian_phase(values, tau, own, slopes)
        linear = solve_few(centred(slopes[:3], weights, tau.size), target, weights)
        if not math.hypot(linear[1], linear[2]) * values[3] < FASTEST * (linear[0] + mean):
            return
        values[0], values[1], values[2] = linear[0] + mean, linear[1], linear[2]


@kernel
def keplerian_phase(values: Float64, tau: Float64, phase: Float64, slopes: Float64) -> None:
    """The phase of `Keplerian`, and its six derivatives at fixed time of emission."""
    f, w = values[0], values[3]
    ecc, start = 1e-9, 0.0  # Not zero, since the last derivatives divide by it
    if values.size > 4:
        ecc, start = max(math.hypot(values[4], values[5]), ecc), math.atan2(values[5], values[4])
    root, back_cos, back_sin = math.sqrt(1.0 - ecc * ecc), math.cos(start), math.sin(start)
    # The delay is p (cos E - e) + q sqrt(1 - e^2) sin E
    p, q = values[1] * back_cos - values[2] * back_sin, values[1] * back_sin + values[2] * back_cos
    for i in range(tau.size):
        mean = start + w * tau[i]
        anomaly = mean + ecc * math.sin(mean)
        sin = cos = delay = rate = 0.0
        for _ in range(20):  # Newton's method on Kepler's equation, with the light travel time in it
            sin, cos = math.sin(anomaly), math.cos(anomaly)
            delay, rate = p * (cos - ecc) + q * root * sin, q * root * cos - p * sin
            step = (mean - w * delay / f - anomaly + ecc * sin) / (1.0 - ecc * cos + w * rate / f)
            anomaly += min(max(step, -1.0), 1.0)
            if abs(step) < 1e-6:
                sin, cos, delay = sin + step * cos, cos - step * sin, delay + step * rate
                break
        along, across = cos - ecc, root * sin
        rate = (q * root * cos - p * sin) / (1.0 - ecc * cos)
        outward = p + q * ecc / root * sin - rate * sin
        around = (q * along - p * across - rate) / ecc
        phase[i] = f * tau[i] - delay
        slopes[0, i] = tau[i]
        slopes[1, i] = -(along * back_cos + across * back_sin)
        slopes[2, i] = -(across * back_cos - along * back_sin)
        slopes[3, i] = -rate * (tau[i] - delay / f)
        slopes[4, i] = outward * back_cos - around * back_sin
        slopes[5, i] = outward * back_sin + around * back_cos
