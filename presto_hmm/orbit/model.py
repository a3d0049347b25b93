"""Pulse phase against time. Times are seconds after the first sample, and phases are in turns."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Float64
from ..constants import ALMOST_OPEN, SOLAR_MASS_SECONDS
from .changes import Changes

Model = Literal["constant", "polynomial", "circular", "eccentric", "track"]

PULSAR_MASS = 1.4  # Solar masses; the convention for minimum companion masses


@dataclass(frozen=True)
class Orbit:
    """A Keplerian orbit."""

    pb: float  #: Period, s
    x: float  #: Projected semi-major axis, lt-s
    tasc: float  #: Time at which mean anomaly plus omega is zero, s: the ascending node of a circular orbit
    ecc: float = 0.0
    omega: float = 0.0  #: Longitude of periastron, degrees

    @property
    def periastron(self) -> float:
        """Time of periastron, s."""
        return self.tasc + self.pb * self.omega / 360.0

    @property
    def shape(self) -> complex:
        """ecc exp(i omega), which is smooth through a circle."""
        return cmath.rect(self.ecc, math.radians(self.omega))

    @property
    def top_speed(self) -> float:
        """The highest v/c along the line of sight, whatever omega is."""
        return 2.0 * math.pi * self.x / self.pb * math.sqrt((1.0 + self.ecc) / (1.0 - self.ecc))

    @property
    def mass_function(self) -> float:
        """In solar masses."""
        return 4.0 * math.pi**2 * self.x**3 / (SOLAR_MASS_SECONDS * self.pb**2)

    @property
    def min_companion_mass(self) -> float:
        """The companion's mass in an edge-on orbit, in solar masses."""
        mass = self.mass_function + 1.0
        for _ in range(100):  # A contraction by 2/3 or better
            mass = (self.mass_function * (PULSAR_MASS + mass) ** 2) ** (1.0 / 3.0)
        return mass

    def roemer_delay(self, emitted: ArrayLike, changes: Changes | None = None) -> Float64:
        """Light travel time across the orbit, s, of pulses emitted at these times."""
        turns, x, ecc, omega = self._elements(np.asarray(emitted, dtype=np.float64), changes)
        anomaly = eccentric_anomaly(np.asarray(2.0 * np.pi * turns - omega), ecc)
        along = np.sin(omega) * (np.cos(anomaly) - ecc)
        across = np.cos(omega) * np.sqrt(1.0 - ecc**2) * np.sin(anomaly)
        return x * (along + across)

    def delay(self, arrived: ArrayLike, changes: Changes | None = None) -> Float64:
        """The delay, s, of pulses that arrive at these times: the orbit is taken at their emission."""
        arrived = np.asarray(arrived, dtype=np.float64)
        delay = self.roemer_delay(arrived, changes)
        for _ in range(3):  # Each pass gains a factor v/c, under 1e-2
            delay = self.roemer_delay(arrived - delay, changes)
        return delay

    def at(self, time: float, changes: Changes | None = None) -> "Orbit":
        """The fixed orbit that this has become at a time, with the node that is nearest to it."""
        turns, x, ecc, omega = map(float, self._elements(np.array(time), changes))
        pb = self.pb
        if changes is not None:
            pb /= 1.0 + pb * float(taylor(changes.frequencies, time - self.tasc - changes.epoch))
        return Orbit(pb, x, time - pb * math.remainder(turns, 1.0), ecc, math.degrees(omega) % 360.0)

    def _elements(self, times: Float64, changes: Changes | None) -> tuple[float | Float64, ...]:
        """The mean longitude in turns, x, the eccentricity, and omega in radians."""
        turns = (times - self.tasc) / self.pb
        if changes is None:
            return turns, self.x, self.ecc, math.radians(self.omega)
        elapsed = times - self.tasc - changes.epoch
        turns = turns + taylor((0.0, *changes.frequencies), elapsed)
        direction = np.exp(1j * np.radians(self.omega + changes.omega * elapsed))
        shape = (self.ecc + changes.ecc * elapsed) * direction + changes.shape * elapsed
        ecc, omega = np.minimum(np.abs(shape), ALMOST_OPEN), np.angle(shape)
        # The Einstein delay goes as the sine of the eccentric anomaly, like the part of x with cos omega
        size = self.x + changes.x * elapsed + changes.gamma / np.sqrt(1.0 - ecc**2) * np.exp(-1j * omega)
        turn = np.angle(size)
        return turns + turn / (2.0 * np.pi), np.abs(size), ecc, omega + turn


def taylor(terms: Sequence[float], elapsed: float | Float64) -> Float64:
    """The function that has this value and these derivatives at zero."""
    total = np.zeros_like(elapsed, dtype=np.float64)
    for order in range(len(terms), 0, -1):
        total = terms[order - 1] + total * elapsed / order
    return total


def eccentric_anomaly(mean_anomaly: Float64, ecc: float | Float64) -> Float64:
    """Solve Kepler's equation by Newton's method, from a start that converges for any ecc < 1."""
    if not np.any(ecc):
        return mean_anomaly
    anomaly = mean_anomaly + 0.85 * ecc * np.sign(np.sin(mean_anomaly))
    for _ in range(30):
        step = (anomaly - ecc * np.sin(anomaly) - mean_anomaly) / (1.0 - ecc * np.cos(anomaly))
        anomaly = anomaly - step
        if np.all(np.abs(step) < 1e-7):  # The error left is the square of this
            break
    return anomaly


@dataclass(frozen=True)
class Ephemeris:
    """A phase model: a Taylor series in emission time, with an orbit or with a free track on top."""

    spin: tuple[float, ...]  #: Frequency, Hz, and its derivatives at `epoch`
    epoch: float = 0.0  #: s
    orbit: Orbit | None = None
    track_times: tuple[float, ...] = ()  #: Evenly spaced knots, s
    track_phases: tuple[float, ...] = ()  #: Turns added at each knot; a natural cubic spline joins them
    changes: Changes | None = None  #: Of the orbit. Only a `.par` gives them, and no table holds them.

    @property
    def model(self) -> Model:
        """The kind of model, as the candidate table names it."""
        if self.track_times:
            return "track"
        if self.orbit is not None:
            return "eccentric" if self.orbit.ecc > 0.0 else "circular"
        return "polynomial" if len(self.spin) > 1 else "constant"

    def phase(self, times: ArrayLike) -> Float64:
        """Pulse phase in turns at these arrival times. Its zero is arbitrary."""
        times = np.asarray(times, dtype=np.float64)
        elapsed = times - self.epoch
        if self.orbit is not None:
            elapsed = elapsed - self.orbit.delay(times, self.changes)
        phase = taylor((0.0, *self.spin), elapsed)
        if self.track_times:
            phase = phase + natural_spline(np.array(self.track_times), np.array(self.track_phases), times)
        return phase

    def frequency(self, times: ArrayLike) -> Float64:
        """Apparent frequency, Hz, at these arrival times."""
        times = np.asarray(times, dtype=np.float64)
        step = 0.25  # s: far below any orbit, and long enough to keep rounding under 1e-8 Hz
        return (self.phase(times + step) - self.phase(times - step)) / (2.0 * step)

    def during(self, start: float, duration: float) -> "Ephemeris":
        """The spin and the fixed orbit of an observation that begins at `start`, in its own time."""
        middle = start + duration / 2.0
        spin = tuple(float(taylor(self.spin[n:], middle - self.epoch)) for n in range(len(self.spin)))
        orbit = self.orbit and self.orbit.at(middle, self.changes)
        return Ephemeris(spin, duration / 2.0, orbit and replace(orbit, tasc=orbit.tasc - start))


def natural_spline(knots: Float64, values: Float64, times: Float64) -> Float64:
    """A natural cubic spline through two or more evenly spaced knots, continued straight past the ends.

    Written out because importing scipy.interpolate takes longer than searching a small file.
    """
    count = knots.size
    bend = np.zeros(count)  # Second derivative per knot spacing squared
    right = 6.0 * np.diff(values, 2)
    pivot = np.full(count - 2, 4.0)
    for i in range(1, count - 2):
        pivot[i] -= 1.0 / pivot[i - 1]
        right[i] -= right[i - 1] / pivot[i - 1]
    for i in range(count - 3, -1, -1):
        bend[i + 1] = (right[i] - bend[i + 2]) / pivot[i]

    position = (times - knots[0]) * ((count - 1) / (knots[-1] - knots[0]))
    index = np.clip(np.floor(position), 0, count - 2).astype(np.intp)
    after = position - index
    inside = np.clip(after, 0.0, 1.0)

    def bulge(near: Float64, beyond: Float64) -> Float64:
        return (near**3 - near + (3.0 * near**2 - 1.0) * beyond) / 6.0

    line = values[index] + after * (values[index + 1] - values[index])
    return (
        line
        + bend[index + 1] * bulge(inside, after - inside)
        + bend[index] * bulge(1 - inside, inside - after)
    )
