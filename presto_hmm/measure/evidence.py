"""The one measure by which the phase models of a source are compared.

It is a model's score, which charges for each parameter and for the ends of a stretch, with two corrections.

Only the times at which the source is on count, since in an eclipse or a null a free model gathers noise.

And a pulsar's own phase jitters, to which barycentring by whole samples adds a sawtooth. So what a model
leaves of the measured phases may be white noise above the radiometer's, and a random walk of any size up to
a limit. An orbit or an eccentricity that the phases show plainly is far likelier than such a walk, however
small it is.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Float64
from ..coherent.narrowband import Narrowband
from ..coherent.presence import CHANGE_COST
from ..followup.fitter import Scored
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
    def of(cls, spectrum: Spectrum, band: Narrowband, models: list[Scored]) -> Self:
        timed = [(model, time_pulses(band, model.solution, model.numharm)) for model in models]
        best, timing = max(
            timed, key=lambda pair: _power(band, *pair) - _switches(band, pair[1]) * CHANGE_COST
        )
        share, powers = JITTER, best.fit.powers[: best.numharm]
        if (samples := spectrum.samples) and samples.is_barycentred:  # The sawtooth is one sample high
            turns = np.arange(1, powers.size + 1) * band.centre * samples.dt / spectrum.duration
            share = max(share, 1.0 - float(powers @ np.sinc(turns) ** 2 / (powers.sum() + 1e-30)))
        most_lost = share * max(_power(band, best, timing), 0.0)

        orders = np.arange(1, min(WALK_MODES, timing.tau.size // 2) + 1)[:, None]
        shapes = timing.whitened(np.cos(np.pi * orders * (timing.tau + 0.5)) / orders)
        strengths, modes = np.linalg.svd(shapes, full_matrices=False)[1:]
        left = timing.whitened(timing.residuals)
        by_chance = 2.0 * math.sqrt(2.0 * (left.size - orders.size))  # Two errors of the chi-squared
        excess = timing.excess(float(left @ left - np.sum((modes @ left) ** 2)) - by_chance, orders.size)
        sizes = np.geomspace(1.0, 2.0 * most_lost / excess + 1.0, 8)  # The chi-squared that each walk adds
        variances = np.outer(sizes, strengths**2 / (strengths @ strengths + 1e-30))
        return cls(band, best, timing, modes, variances, excess, most_lost)

    def __call__(self, model: Scored) -> float:
        """ln of the evidence for a model, on the scale of the scores."""
        lost, unharmed = self._loss(model, self.best), model.score - model.power + self.best.power
        if model.is_track or not self.is_within_jitter(model, self.best):
            return unharmed - lost
        own, least = (self._residuals(each) for each in (model, self.best))
        along = (self.modes @ own) ** 2
        walks = (along * self.variances / (1.0 + self.variances) - np.log1p(self.variances)).sum(axis=1)
        # With jitter, the model's residuals are charged in place of the power that it has lost
        jittered = np.logaddexp.reduce(-0.5 * (own @ own - least @ least - walks)) - math.log(walks.size)
        return unharmed + float(np.logaddexp(-lost, jittered))

    def is_within_jitter(self, model: Scored, better: Scored) -> bool:
        """Whether jitter and noise can have given another model its lead in power."""
        return self._loss(model, better) < self.most_lost + MARGIN

    def _loss(self, model: Scored, better: Scored) -> float:
        return _power(self.band, better, self.timing) - _power(self.band, model, self.timing)

    def _residuals(self, model: Scored) -> Float64:
        timing = self.timing.counted_as(model.solution)
        return timing.whitened(timing.phases - model.solution.phase(timing.tau)) / math.sqrt(self.excess)


def _power(band: Narrowband, model: Scored, timing: Timing) -> float:
    """As `Scored.power`, from the times at which the source is on."""
    is_on = np.isin(band.tau, timing.tau)
    sums = band.follow(model.solution.phase(band.tau))[: model.numharm] @ is_on
    return float(np.sum(np.abs(sums) ** 2 / (band.weights @ is_on) - 1.0))


def _switches(band: Narrowband, timing: Timing) -> int:
    """How often the source goes on or off."""
    return int(np.count_nonzero(np.diff(np.isin(band.tau[band.weights > 0.0], timing.tau))))
