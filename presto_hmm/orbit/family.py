"""The phase tracks of a pulsar whose orbit is known but for its size.

Times and delays are fractions of the observation, and tau runs from -1/2 to 1/2.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Float64
from .model import Orbit

#: An unknown x is even in its logarithm down to this fraction of the largest, and even in itself below
SMALLEST = 0.01


@dataclass(frozen=True)
class Family:
    """An orbit, and how well its elements are known."""

    orbit: Orbit  #: With its node in tau. Its x is 0 if that is unknown.
    node_error: float
    period_error: float
    x_error: float
    largest: float  #: No x is above this

    def shapes(self, tau: Float64) -> Float64:
        """The terms of the phase, by (term, time). All but the first have a mean frequency of zero.

        For a delay of A turns at a spin of f bins they are multiplied by: the mean frequency, A, A times the
        shift of the node, A times that of the period, and A^2 / f, since the delay is that at emission.
        """
        times, step = np.append(tau, [-0.5, 0.5]), 1e-4 * self.orbit.pb
        delay, later, earlier = replace(self.orbit, x=1.0).roemer_delay(times + step * np.c_[[0, 1, -1]])
        speed = (later - earlier) / (2.0 * step)
        terms = np.array([-delay, speed, speed * (times - self.orbit.tasc) / self.orbit.pb, delay * speed])
        return np.vstack([tau, terms[:, :-2] - np.outer(terms[:, -1] - terms[:, -2], tau)])

    def log_density(self, x: ArrayLike) -> Float64:
        """ln of the prior on x."""
        if self.orbit.x:
            deviation = (np.asarray(x) - self.orbit.x) / self.x_error
            return -0.5 * deviation**2 - math.log(math.sqrt(math.tau) * self.x_error)
        return -np.log((np.abs(x) + SMALLEST * self.largest) * math.log1p(1.0 / SMALLEST))

    def share_below(self, x: float) -> float:
        """The prior's chance of a smaller x."""
        if self.orbit.x:
            return 0.5 * math.erfc((self.orbit.x - x) / (math.sqrt(2.0) * self.x_error))
        return math.log1p(min(x / self.largest, 1.0) / SMALLEST) / math.log1p(1.0 / SMALLEST)
