"""The one measure by which the phase models of a source are compared.

It is a model's score, which charges for each parameter and for the ends of a stretch, with one more term. A
pulsar's own phase jitters, and barycentring by whole samples adds a sawtooth. So what a model leaves of the
measured phases may be white noise above the radiometer's, and a random walk of any size up to a limit. An
orbit or an eccentricity that the phases show plainly is far likelier than such a walk, however small it is.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Float64
from ..coherent.narrowband import Narrowband
from ..followup.fitter import Fitter, Scored
from ..followup.modelling import MARGIN
from ..spectrum import Spectrum
from ..timing.phases import Timing, time_pulses

#: The most of its power that a pulsar's jitter and changes of profile take from the true model
JITTER = 0.1

#: The walk is made of so many cosines. What is faster counts as white.
WALK_MODES = 32


@dataclass(frozen=True)
class Evidence:
    """The phases of one source, as timed along the model that gathers most of its power."""

    band: Narrowband
    best: Scored
    timing: Timing
    modes: Float64  #: (modes, times) The walk's independent shapes, in units of the phases' errors
    variances: Float64  #: (sizes, modes) Of each, for each size of the walk
    excess: float  #: The variance of the white noise, over the radiometer's
    most_lost: float  #: The power that jitter may take

    @classmethod
    def of(cls, spectrum: Spectrum, fitter: Fitter, models: list[Scored]) -> Self:
        best = max(models, key=lambda model: model.power)
        timing = time_pulses(fitter.band, best.solution, best.numharm)
        most_lost = JITTER * max(best.power, 0.0)
        if (samples := spectrum.samples) and samples.is_barycentred:  # The sawtooth is one sample high
            turns = np.arange(1, best.numharm + 1) * fitter.band.centre * samples.dt / spectrum.duration
            most_lost = max(most_lost, float(best.fit.powers[: best.numharm] @ (1.0 - np.sinc(turns) ** 2)))

        orders = np.arange(1, min(WALK_MODES, timing.tau.size // 2) + 1)[:, None]
        shapes = timing.whitened(np.cos(np.pi * orders * (timing.tau + 0.5)) / orders)
        strengths, modes = np.linalg.svd(shapes, full_matrices=False)[1:]
        left = timing.whitened(timing.residuals)
        by_chance = 2.0 * math.sqrt(2.0 * (left.size - orders.size))  # Two errors of the chi-squared
        excess = timing.excess(float(left @ left - np.sum((modes @ left) ** 2)) - by_chance, orders.size)
        sizes = np.geomspace(1.0, 2.0 * most_lost / excess + 1.0, 8)  # The chi-squared that each walk adds
        variances = np.outer(sizes, strengths**2 / (strengths @ strengths + 1e-30))
        return cls(fitter.band, best, timing, modes, variances, excess, most_lost)

    def __call__(self, model: Scored) -> float:
        """ln of the evidence for a model, up to a constant that all share."""
        if model.is_track or not self.is_within_jitter(model, self.best):
            return model.score
        own, least = (self._residuals(each) for each in (model, self.best))
        along = (self.modes @ own) ** 2
        walks = (along * self.variances / (1.0 + self.variances) - np.log1p(self.variances)).sum(axis=1)
        # The power that the model has lost is given back, and its residuals are charged in its place
        jittered = model.score + self.best.power - model.power - 0.5 * (own @ own - least @ least - walks)
        return float(np.logaddexp(model.score, np.logaddexp.reduce(jittered) - math.log(walks.size)))

    def is_within_jitter(self, model: Scored, better: Scored) -> bool:
        """Whether jitter and noise can have given another model its lead in power."""
        return self._power(model) > self._power(better) - self.most_lost - MARGIN

    def _power(self, model: Scored) -> float:
        """From the times at which the source is on. In a null a free model gathers noise."""
        amplitudes = self.band.follow(model.solution.phase(self.band.tau))[: self.best.numharm]
        return float(np.sum(np.abs(amplitudes @ np.isin(self.band.tau, self.timing.tau)) ** 2))

    def _residuals(self, model: Scored) -> Float64:
        timing = self.timing.counted_as(model.solution)
        return timing.whitened(timing.phases - model.solution.phase(timing.tau)) / math.sqrt(self.excess)
