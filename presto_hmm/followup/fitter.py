"""Fitting and scoring phase models of one source, in one narrow band."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Float64
from ..coherent import guess
from ..coherent.beam import template_phase
from ..coherent.families import Keplerian, Solution, Spline
from ..coherent.narrowband import Narrowband, extract
from ..coherent.presence import held_run
from ..coherent.refine import LEAST_HELD, STEADY, Fit, anneal, extend, measure, polish
from ..prior import Space
from ..spectrum import Spectrum, inverse, segment_weights
from .significance import coherent_score, spline_score, stretch_cost
from .tracking import SWEEP_MARGIN

#: A model whose phase is further than this from the best, in rms turns, is not worth fitting
HOPELESS = 0.2

#: One as near as this loses under 1% of the power in four harmonics, so more terms can gain nothing
EXACT = 0.002

#: Power that a wobble in the phase must promise before an orbit is fitted to it. Noise seldom does.
LEAST_WOBBLE = 8.0

#: A band reaches past a track by so many bins of one segment: as far as a fit can move from a faint track
SEGMENT_MARGIN = 3.0

#: A harmonic that is summed is expected to have at least this power, so that a fit does not ignore it
LEAST_SIGNAL = 3.0

#: Most cells in a band's table, which takes 8 bytes each. A wide track gets fewer harmonics.
MOST_CELLS = 1 << 21


@dataclass(frozen=True)
class Scored:
    """A fit and its score."""

    fit: Fit
    score: float
    numharm: int
    stretch: tuple[float, float] | None = None  #: As in `Spectrum`, if it was fitted over one alone

    @property
    def solution(self) -> Solution:
        return self.fit.solution

    @property
    def power(self) -> float:
        """The summed power above the noise."""
        return float(self.fit.powers[: self.numharm].sum() - self.numharm)

    @property
    def is_orbit(self) -> bool:
        return isinstance(self.fit.solution, Keplerian)

    @property
    def is_track(self) -> bool:
        """Whether it is a free track, whose score ranks it among models but is no significance."""
        return isinstance(self.fit.solution, Spline)


def by_score(model: Scored) -> float:
    return model.score


def mean_frequencies(solution: Solution, nseg: int) -> Float64:
    """A model's mean frequency in each of nseg equal segments, bins."""
    return np.diff(solution.phase(np.linspace(-0.5, 0.5, nseg + 1))) * nseg


@dataclass(frozen=True)
class Fitter:
    """Fits and scores models of one source."""

    space: Space
    band: Narrowband
    signal: Float64  #: Power expected in each of the band's harmonics
    stretch: tuple[float, float] | None = None  #: Of the spectrum that the band is from

    @classmethod
    def around(
        cls, spectrum: Spectrum, space: Space, track: Float64, signal: Float64, spare: float = SWEEP_MARGIN
    ) -> Self:
        """For models within a `spare` fraction of its sweep of a track, whose segments hold its drift."""
        nseg = track.size
        steps = nseg * max(2 if nseg >= 64 else 4, math.ceil(32 / nseg))
        steps *= 2 if signal.size > 8 and nseg < 512 else 1  # High harmonics drift faster
        seen = track[segment_weights(spectrum, nseg) > 0.0]
        margin = SEGMENT_MARGIN * (nseg + 1) + spare * np.ptp(seen)
        affordable = int(math.sqrt(MOST_CELLS / (4.0 * (np.ptp(seen) + 2.0 * margin))))
        harmonics = space.harmonics_at(seen.max(), min(signal.size, max(affordable, 2)))
        band = extract(spectrum, seen.min() - margin, seen.max() + margin, steps, harmonics)
        return cls(space, band, signal[:harmonics], spectrum.stretch)

    @classmethod
    def along(cls, spectrum: Spectrum, space: Space, model: Scored, nseg: int) -> Self:
        """For models near one that has been fitted."""
        if isinstance(model.solution, Spline):
            nseg = max(nseg, model.solution.intervals)
        signal = np.maximum(model.fit.powers[: model.numharm], LEAST_SIGNAL)
        return cls.around(
            spectrum.during(None if spectrum.stretch else model.stretch),
            space,
            mean_frequencies(model.solution, nseg),
            signal,
        )

    def polish(self, solution: Solution) -> Scored:
        """Fit a model that is already nearly coherent."""
        return self._scored(polish(self.band, solution, self.signal))

    def measure(self, solution: Solution) -> Scored:
        """Score a model as it stands."""
        return self._scored(measure(self.band, solution))

    def anneal(self, solution: Solution, nseg: float, width: int) -> Scored:
        """Fit a model that holds over one of nseg segments, with a beam of some width."""
        group = max(round(self.band.tau.size / nseg), 1)
        return self._scored(anneal(self.band, solution, group, self.signal, width))

    def held_run(self, solution: Solution) -> slice | None:
        """The steps in which a model holds, if it can be grown from there."""
        run = held_run(self.band.follow(solution.phase(self.band.tau)), self.band.weights)
        return run if LEAST_HELD < self.band.weights[run].sum() < STEADY else None

    def extend(self, solution: Solution, run: slice, width: int) -> Scored:
        """Fit a model that holds over a run of steps, with a beam of some width."""
        return self._scored(extend(self.band, solution, run, self.signal, width))

    def orbit_of(self, template: Float64) -> Keplerian:
        """The circular orbit of one of the bank's templates."""
        return guess.from_template(template, self.band.tau, template_phase(template, self.band.tau))

    def polynomials(self, near: Scored, most_terms: int) -> Iterator[Scored]:
        """The polynomials that come near a model, each fitted."""
        tau, weights = self.band.tau, self.band.weights
        phase = near.solution.phase(tau)
        for terms in range(1, most_terms + 1):
            start, misfit = guess.match_phase(guess.polynomial(self.band.centre, terms), tau, phase, weights)
            if misfit < HOPELESS:
                yield self.polish(start)
            if misfit < EXACT:
                return

    def wobble(self, near: Scored) -> Iterator[Scored]:
        """The orbit that a model's phase residuals suggest, if any: one so small that a tone nearly fits."""
        tau, weights, phase = self.band.tau, self.band.weights, near.solution.phase(self.band.tau)
        amplitudes, orders = self.band.follow(phase), np.arange(1, self.band.harmonics + 1)
        sums = amplitudes.sum(axis=1)
        pull, sharpness = ((orders * sums.conj()) @ amplitudes).imag, orders**2 @ np.abs(sums) ** 2
        if sharpness == 0.0:
            return
        rates = np.arange(2 * tau.size + 1) * (math.tau / 4)
        gains = 2.0 * np.abs(np.fft.rfft(pull, 4 * tau.size)) ** 2 / sharpness
        gains[(rates < max(self.space.min_phase, 2.0)) | (rates > self.space.max_phase + 1.0)] = 0.0
        if gains.max() > LEAST_WOBBLE:
            start = Keplerian(np.array([float(self.band.centre), 0.0, 0.0, rates[gains.argmax()]]))
            residuals = pull * inverse(weights) / (math.tau * sharpness)
            yield self.polish(self.polish(start.matched(tau, phase + residuals, weights)).solution)

    def orbits(self, near: Scored) -> Iterator[Scored]:
        """The circular and eccentric orbits that come near a model, each fitted."""
        tau, weights, solution = self.band.tau, self.band.weights, near.solution
        phase, track = solution.phase(tau), mean_frequencies(solution, tau.size)
        if isinstance(solution, Keplerian):
            starts = [Keplerian(solution.values[:4]), solution.freed()]
        else:
            phases = self.space.min_phase, self.space.max_phase
            starts = guess.orbits_along(track, weights, phases, 2)
        for start in starts:
            orbit, misfit = guess.match_phase(start.matched(tau, phase, weights), tau, phase, weights)
            if misfit < HOPELESS:
                yield self.polish(self.polish(orbit).solution)
            if misfit > HOPELESS / 4:
                # A freer model can slip a turn in a gap or an eclipse, which its frequency hardly shows
                orbit, misfit = guess.match_track(start, track, weights)
                if misfit < tau.size / 4:
                    yield self.anneal(orbit, tau.size / 4, 16)

    def _scored(self, fit: Fit) -> Scored:
        score = spline_score if isinstance(fit.solution, Spline) else coherent_score
        value, numharm = score(fit, self.space)
        return Scored(fit, value - stretch_cost(fit, self.stretch), numharm, stretch=self.stretch)
