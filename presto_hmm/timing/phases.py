"""The pulse's phase against time, as the data give it near a model that holds.

Near its peak the coherent power is the Gaussian likelihood of these phases. So other models can be tried
against them by least squares, without going back to the data.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Float64
from ..coherent.algebra import solve
from ..coherent.families import Polynomial, Solution, Spline
from ..coherent.narrowband import Narrowband
from ..coherent.presence import brightness_of

#: Turns may have been miscounted in each of the longest few spells without a phase, if it lasts this much of
#: the observation, and by up to so many
SLIPPERY_GAPS, LEAST_GAP, MOST_SLIPS = 3, 0.08, 12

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

    @property
    def slips(self) -> list[Float64]:
        """What one more turn in each of the longest gaps adds to the phases, longest first."""
        gaps = np.diff(self.tau)
        longest = np.argsort(-gaps)[:SLIPPERY_GAPS]
        return [1.0 * (self.tau > self.tau[gap]) for gap in longest if gaps[gap] > LEAST_GAP]

    def whitened(self, phases: Float64) -> Float64:
        """Some phases at these times, less their weighted mean, and in units of their errors."""
        mean = phases @ self.precisions / self.precisions.sum()
        return (phases - mean[..., None]) * np.sqrt(self.precisions)

    def counted_as(self, other: Solution) -> Self:
        """The same phases, with as many turns in each gap as another model has."""
        ahead, residuals = self.phases - other.phase(self.tau), self.residuals
        for slip in self.slips:
            after = int(slip.argmax())
            residuals = residuals - slip * np.rint(ahead[after] - ahead[after - 1])
        return replace(self, residuals=residuals)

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
    in_phase, power = (template @ amplitudes).real, float(gains @ powers)
    knots = model.values.size if isinstance(model, Spline) else 0
    brightness = brightness_of(in_phase / power, band.weights, power, knots)
    seen = np.flatnonzero(band.weights * brightness)
    response = math.tau * (orders**2 @ (gains**2 * powers)) * (band.weights * brightness)[seen]
    variance = 0.5 * (orders**2 @ (gains**2 * powers)) * band.weights[seen]
    pull = ((orders * template) @ amplitudes).imag[seen]
    return Timing(model, band.tau[seen], pull / response, response**2 / variance)
