"""The Gaussian pulse, of which the templates of every search are made."""

import math

import numpy as np

from .arrays import Float64


def gaussian_harmonics(width: float, count: int) -> Float64:
    """The first harmonics of a pulse of this full width at half maximum, in turns, over its mean."""
    return np.exp(-((math.pi * width * np.arange(1, count + 1)) ** 2) / (4.0 * math.log(2.0)))
