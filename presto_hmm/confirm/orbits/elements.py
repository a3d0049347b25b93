"""A pulsar's spin and orbit as seven numbers, in the form in which they are fitted across observations.

They are the frequency and its derivative, x, the mean longitude and its rate, e cos omega and e sin omega,
all at time zero. None is singular for a circle, and an isolated pulsar has x = 0.
"""

import math

import numpy as np

from ...arrays import Float64
from ...constants import ALMOST_OPEN, MAX_ECCENTRICITY
from ...orbit.model import Ephemeris, Orbit
from ...runtime.jit import kernel

FREQ, FDOT, X, LONGITUDE, RATE, E_COS, E_SIN = range(7)
COUNT = 7

#: How many of the elements, from the first, each kind of solution has
ISOLATED, CIRCULAR, ECCENTRIC = 2, 5, 7


def elements_of(ephemeris: Ephemeris) -> Float64:
    """The elements of an ephemeris. Its higher derivatives and its track are left out."""
    frequency, fdot = (*ephemeris.spin, 0.0)[:2]
    values = np.zeros(COUNT)
    values[:2] = frequency - fdot * ephemeris.epoch, fdot
    if (orbit := ephemeris.orbit) is not None:
        rate, omega = 2.0 * math.pi / orbit.pb, math.radians(orbit.omega)
        values[2:] = (
            orbit.x,
            -rate * orbit.tasc,
            rate,
            orbit.ecc * math.cos(omega),
            orbit.ecc * math.sin(omega),
        )
    return values


def ephemeris_of(values: Float64, epoch: float, node_near: float) -> Ephemeris:
    """The ephemeris with its spin at `epoch`, and the ascending node that is nearest to a time."""
    frequency, fdot, x, longitude, rate, e_cos, e_sin = map(float, values)
    orbit = None
    if x:
        tasc = node_near - math.remainder(longitude + rate * node_near, 2.0 * math.pi) / rate
        omega = math.degrees(math.atan2(e_sin, e_cos)) % 360.0
        orbit = Orbit(2.0 * math.pi / rate, x, tasc, math.hypot(e_cos, e_sin), omega)
    return Ephemeris((frequency + fdot * epoch, fdot), epoch, orbit)


def shift(seconds: float) -> Float64:
    """The matrix that refers elements to a time so much later."""
    matrix = np.eye(COUNT)
    matrix[FREQ, FDOT] = matrix[LONGITUDE, RATE] = seconds
    return matrix


def local_ephemeris(values: Float64, start: float, duration: float) -> Ephemeris:
    """The ephemeris of an observation that begins at `start`, in its own time."""
    return ephemeris_of(shift(start) @ values, duration / 2.0, duration / 2.0)


def slopes_at(values: Float64, middle: float, offsets: Float64) -> Float64:
    """Derivatives of the phase, by (time, element), at so many seconds from `middle`."""
    slopes = np.empty((offsets.size, COUNT))
    evaluate(values, middle, offsets, np.empty(offsets.size), slopes)
    return slopes


def phases_at(values: Float64, middle: float, offsets: Float64) -> Float64:
    """Phases in turns, by (set of elements, time), each with an arbitrary zero."""
    phases = np.empty((len(values), offsets.size))
    _evaluate_each(np.ascontiguousarray(values), middle, offsets, phases, np.empty((0, COUNT)))
    return phases


@kernel
def most_eccentric(given: Float64) -> float:
    """The bound on what is tried about some elements. It is raised for those that are near it or beyond."""
    return (
        ALMOST_OPEN if math.hypot(given[E_COS], given[E_SIN]) > 0.95 * MAX_ECCENTRICITY else MAX_ECCENTRICITY
    )


@kernel
def _evaluate_each(values: Float64, middle: float, offsets: Float64, phases: Float64, none: Float64) -> None:
    for row in range(values.shape[0]):
        evaluate(values[row], middle, offsets, phases[row], none)


@kernel
def evaluate(values: Float64, middle: float, offsets: Float64, phase: Float64, slopes: Float64) -> None:
    """Fill in the phase at ascending times around `middle` and, unless `slopes` is empty, its derivatives.

    With the eccentric longitude F = E + omega, and s = e sin E, the delay is x (sin F - e sin omega -
    b s e cos omega), where b = 1 / (1 + sqrt(1 - e^2)). F solves Kepler's equation at the time of emission.
    """
    fdot, x, rate, k, h = values[FDOT], values[X], values[RATE], values[E_COS], values[E_SIN]
    frequency = values[FREQ] + fdot * middle
    start = (values[LONGITUDE] + rate * middle) % (2.0 * math.pi)
    root = math.sqrt(1.0 - k * k - h * h)
    b = 1.0 / (1.0 + root)
    anomaly, last, pace = start, start, 1.0
    for i in range(offsets.size):
        mean = start + rate * offsets[i]
        anomaly += mean - last + min(max((mean - last) * (1.0 / pace - 1.0), -0.5), 0.5)
        anomaly, last = min(max(anomaly, mean - 1.0), mean + 1.0), mean
        sin = cos = height = rise = 0.0
        for _ in range(40):
            sin, cos = math.sin(anomaly), math.cos(anomaly)
            rise = cos - b * k * (k * cos + h * sin)
            height = sin - h - b * k * (k * sin - h * cos)
            pace = 1.0 - k * cos - h * sin + rate * x * rise
            step = (mean - anomaly + k * sin - h * cos - rate * x * height) / pace
            anomaly += min(max(step, -0.7), 0.7)
            if abs(step) < 1e-4:  # What is left is the square of this
                sin, cos, height = sin + step * cos, cos - step * sin, height + step * rise
                break
        emitted = offsets[i] - x * height
        phase[i] = emitted * (frequency + 0.5 * fdot * emitted)
        if slopes.shape[0]:
            lead = k * sin - h * cos
            size, turn = -frequency * (1.0 - rate * x * rise / pace), -frequency * x * rise / pace
            slopes[i, FREQ] = emitted
            slopes[i, FDOT] = emitted * (middle + 0.5 * emitted)
            slopes[i, X] = size * height
            slopes[i, LONGITUDE] = turn
            slopes[i, RATE] = turn * (middle + emitted)
            slopes[i, E_COS] = turn * sin - size * x * b * (lead * (1.0 + b * k * k / root) + k * sin)
            slopes[i, E_SIN] = -turn * cos - size * x * (1.0 + b * k * (lead * b * h / root - cos))
