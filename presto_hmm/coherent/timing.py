"""The pulse's phase against time, as the data give it near a model that holds.

Near its peak the coherent power is the Gaussian likelihood of these phases. So other models can be tried
against them by least squares, without going back to the data.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Float64
from .families import Polynomial, Solution, solve
from .narrowband import Narrowband

#: The source's brightness is taken in blocks of this much power, so to a quarter of its mean, and in at
#: most so many blocks
BLOCK_POWER, MOST_BLOCKS = 8.0, 32

#: A block is dark unless its brightness is this many errors above zero. It then says nothing of the phase.
LEAST_BRIGHTNESS = 2.0

#: Where the variance of the residuals is judged from fewer points than this, it is mostly chance
FEWEST_SPARE_POINTS = 4


@dataclass(frozen=True)
class Timing:
    """Independent measurements of phase, at the times at which the source shows."""

    model: Solution
    tau: Float64
    residuals: Float64  #: Turns by which the pulse is ahead of the model
    precisions: Float64  #: One over their variances

    @property
    def phases(self) -> Float64:
        return self.model.phase(self.tau) + self.residuals

    def binned(self, count: int) -> Self:
        """The means in so many equal parts of the time that is spanned. The model holds what is faster."""
        if self.tau.size <= count:
            return self
        parts = np.floor((self.tau - self.tau[0]) * (count * (1.0 - 1e-9) / np.ptp(self.tau)))
        starts = np.flatnonzero(np.diff(parts, prepend=-1.0))
        sums = np.add.reduceat(self.precisions * [self.tau, self.residuals], starts, axis=1)
        precisions = np.add.reduceat(self.precisions, starts)
        return replace(self, tau=sums[0] / precisions, residuals=sums[1] / precisions, precisions=precisions)

    def lengthened(self, terms: int) -> tuple[Polynomial, float]:
        """The best polynomial of more terms than the model, which is one, and the power that it promises."""
        longer = Polynomial(np.append(self.model.values, np.zeros(terms - self.model.values.size)))
        slopes = longer.slopes(self.tau)
        slopes -= (slopes @ self.precisions)[:, None] / self.precisions.sum()
        step = solve(slopes, self.residuals, self.precisions)
        return Polynomial(longer.values + step), 0.5 * float(self.precisions @ (step @ slopes) ** 2)

    def excess(self, misfit: float, parameters: int) -> float:
        """How many times more than noise the phases vary, given the chi-squared that a fit leaves."""
        return max(misfit / max(self.tau.size - parameters - 1, FEWEST_SPARE_POINTS), 1.0)


def time_pulses(band: Narrowband, model: Solution, numharm: int) -> Timing:
    """The phase in each step, against the mean profile of the first harmonics.

    A step counts as the square of the source's brightness in it, so an eclipse measures nothing.
    """
    amplitudes = band.follow(model.phase(band.tau))[:numharm]
    sums = amplitudes.sum(axis=1)
    powers = np.maximum(np.abs(sums) ** 2, 1.1)
    orders, gains = np.arange(1, sums.size + 1), 1.0 - 1.0 / powers  # Noise adds 1 to each power
    template = gains * sums.conj()
    brightness = _brightness((template @ amplitudes).real, band.weights, float(gains @ powers))
    seen = np.flatnonzero(band.weights * brightness)
    response = math.tau * (orders**2 @ (gains**2 * powers)) * (band.weights * brightness)[seen]
    variance = 0.5 * (orders**2 @ (gains**2 * powers)) * band.weights[seen]
    pull = ((orders * template) @ amplitudes).imag[seen]
    return Timing(model, band.tau[seen], pull / response, response**2 / variance)


def _brightness(in_phase: Float64, weights: Float64, power: float) -> Float64:
    """In each step, over its mean. It stays at 1 as far as noise explains how it varies."""
    count = min(int(power / BLOCK_POWER), MOST_BLOCKS)
    if count < 2:
        return np.ones(weights.size)
    blocks = np.minimum((np.cumsum(weights) - 0.5 * weights) * count, count - 1).astype(np.intp)
    shares = np.maximum(np.bincount(blocks, weights), 1e-12)
    levels = np.bincount(blocks, in_phase) / (shares * in_phase.sum())
    noise = 0.5 * count / power
    chance = noise * (1.0 + math.sqrt(8.0 / count))  # Two standard deviations above the variance of noise
    real = 1.0 - chance / max(shares @ (levels - 1.0) ** 2, chance)
    levels = 1.0 + real * (levels - 1.0)
    return np.where(levels > LEAST_BRIGHTNESS * real * math.sqrt(noise), levels, 0.0)[blocks]
