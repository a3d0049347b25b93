"""From a promising window to the simplest phase model that the data support."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .arrays import Float64
from .followup import Lead
from .ladder import Space, faint_signal, segment_weights
from .narrowband import Narrowband, extract
from .orbit import guess
from .orbit.beam import template_phase
from .orbit.errors import is_constrained
from .orbit.families import Keplerian, Polynomial, Solution, Spline
from .orbit.refine import Fit, anneal, polish
from .significance import POLYNOMIAL_SHARES, coherent_score
from .spectrum import Spectrum
from .tracking import Track

#: A model with more parameters must score this much higher, which noise manages once in a hundred times,
#: and this fraction higher, since a bright pulsar's own jitter is noise too
MARGIN, MARGIN_FRACTION = 3.0, 0.003

#: A model whose phase is further than this from the best, in rms turns, is not worth fitting
HOPELESS = 0.2

#: Most cells in a band's table, which is 8 bytes each
MOST_CELLS = 1 << 21


@dataclass(frozen=True)
class Scored:
    """A fit and its score."""

    fit: Fit
    score: float
    numharm: int

    @property
    def power(self) -> float:
        return float(self.fit.powers[: self.numharm].sum() - self.numharm)


@dataclass(frozen=True)
class Fitter:
    """Fits and scores models of one source."""

    space: Space
    band: Narrowband
    signal: Float64  #: Power expected in each of the band's harmonics

    @classmethod
    def around(cls, spectrum: Spectrum, space: Space, track: Float64, signal: Float64) -> "Fitter":
        """For models near a frequency track."""
        nseg = track.size
        steps = nseg * max(4 if signal.size <= 8 else 8, math.ceil(32 / nseg))
        steps = steps if steps <= 2048 else max(2048 // nseg, 2) * nseg
        margin = 3.0 * nseg + 4.0 + 0.1 * np.ptp(track)
        affordable = int(math.sqrt(MOST_CELLS / (4.0 * (np.ptp(track) + 2.0 * margin))))
        harmonics = space.harmonics_at(track.max(), min(signal.size, max(affordable, 2)))
        band = extract(spectrum, track.min() - margin, track.max() + margin, steps, harmonics)
        return cls(space, band, signal[:harmonics])

    def score(self, fit: Fit) -> Scored:
        if isinstance(fit.solution, Spline):
            # Not a significance, which is the HMM's to give, but the same cost for each free parameter
            knots = fit.solution.intervals
            excess = np.cumsum(fit.powers - 2.0)
            numharm = int(excess.argmax()) + 1
            cost = knots * (1.0 + 0.5 * math.log1p(10.0 * max(excess.max(), 0.0) / knots)) + math.log(
                self.space.high
            )
            return Scored(fit, float(excess.max() - cost), numharm)
        return Scored(fit, *coherent_score(fit, self.space))

    def polish(self, solution: Solution) -> Scored:
        return self.score(polish(self.band, solution, self.signal))

    def anneal(self, solution: Solution, nseg: float) -> Scored:
        """Fit a model that holds over one of nseg segments."""
        return self.score(anneal(self.band, solution, max(int(self.band.tau.size / nseg), 1), self.signal))

    def orbit_of(self, template: Float64) -> Keplerian:
        return guess.from_template(template, self.band.tau, template_phase(template, self.band.tau))

    def polynomials(self, best: Scored, most_terms: int) -> Iterator[Scored]:
        """The polynomials that come near another model, each fitted."""
        tau, weights = self.band.tau, self.band.weights
        phase = best.fit.solution.phase(tau)
        for terms in range(1, most_terms + 1):
            start, misfit = guess.match_phase(guess.polynomial(self.band.centre, terms), tau, phase, weights)
            if misfit < HOPELESS:
                yield self.polish(start)
            if misfit < 0.002:
                return

    def orbits(self, best: Scored) -> Iterator[Scored]:
        """The circular and eccentric orbits that come near another model, each fitted."""
        tau, weights, solution = self.band.tau, self.band.weights, best.fit.solution
        phase = solution.phase(tau)
        if isinstance(solution, Keplerian):
            starts = [Keplerian(solution.values[:4]), solution.freed()]
        else:
            track = np.diff(solution.phase(np.linspace(-0.5, 0.5, tau.size + 1))) * tau.size
            starts = _orbits_along(track, weights, self.space, 1)
        for start in starts:
            orbit, misfit = guess.match_phase(start.matched(tau, phase, weights), tau, phase, weights)
            if misfit < HOPELESS:
                fitted = self.polish(orbit)
                yield self.polish(fitted.fit.solution)


def score_lead(spectrum: Spectrum, space: Space, lead: Lead) -> Scored:
    """The best of a lead's template and the polynomials near it, fitted and scored."""
    fitter = _fitter_for(spectrum, space, lead)
    template = lead.levels[-1].template
    if lead.window.gate.nseg < 4:
        best = fitter.polish(Polynomial(template[: 1 + lead.window.gate.nseg]))
    else:
        best = fitter.polish(fitter.orbit_of(template))
    return max([best, *fitter.polynomials(best, min(3, best.fit.solution.values.size - 1))], key=_by_score)


def free_eccentricity(spectrum: Spectrum, space: Space, lead: Lead) -> Scored:
    """The best eccentric orbit near a lead's templates, from the levels before a circle would fail."""
    fitter = _fitter_for(spectrum, space, lead)
    levels = [level for level in lead.levels if level.nseg >= 4][-3:] or lead.levels[:1]
    return max(
        (fitter.anneal(fitter.orbit_of(level.template).freed(), 2 * level.nseg) for level in levels),
        key=_by_score,
    )


def _fitter_for(spectrum: Spectrum, space: Space, lead: Lead) -> Fitter:
    gate = lead.window.gate
    edges = np.linspace(-0.5, 0.5, gate.nseg + 1)
    track = np.diff(template_phase(lead.levels[-1].template, edges)) * gate.nseg
    return Fitter.around(
        spectrum, space, track, faint_signal(gate.nseg, gate.numharm, min(2 * gate.numharm, 32))
    )


def fit_track(spectrum: Spectrum, space: Space, track: Track) -> list[Scored]:
    """Models of every kind, started from a free track."""
    gate, frequencies, confidence = track.window.gate, track.window.track, track.confidence
    signal = faint_signal(gate.nseg, gate.numharm, min(2 * gate.numharm, 32))
    signal *= max(1.0, track.excess.sum() / signal.sum())
    fitter = Fitter.around(spectrum, space, frequencies, signal)
    tolerance = 1.2 * gate.nseg  # Bins: a model that strays further from the track cannot be the source's

    found = []
    for terms in range(1, min(gate.nseg, 4) + 1):
        start, misfit = guess.match_track(
            guess.polynomial(frequencies.mean(), terms), frequencies, confidence
        )
        if misfit < tolerance:
            found.append(fitter.anneal(start, gate.nseg))
            if found[-1].power > 0.97 * track.excess.sum():
                return found
    if gate.nseg >= 4:
        for orbit in _orbits_along(frequencies, confidence, space, 2):
            start, misfit = guess.match_track(orbit, frequencies, confidence)
            if misfit < tolerance:
                found.append(fitter.anneal(start, gate.nseg))
                if found[-1].power > 0.97 * track.excess.sum():
                    return found
    for intervals in sorted({max(gate.nseg // 2, 2), max(gate.nseg, 3), 2 * gate.nseg}):
        if intervals <= max(256, gate.nseg // 2):
            found.append(fitter.anneal(guess.smooth_track(frequencies, confidence, intervals), gate.nseg))
            if (
                len(found) > 1
                and isinstance(found[-2].fit.solution, Spline)
                and found[-1].score < found[-2].score
            ):
                break
    return found


def _orbits_along(track: Float64, weights: Float64, space: Space, count: int) -> list[Keplerian]:
    circles = guess.circular_orbits(track, weights, (space.min_phase, space.max_phase), count)
    return circles + guess.eccentric_orbits(track, weights, circles[0].values[3], count)


def is_coherent(model: Scored) -> bool:
    return not isinstance(model.fit.solution, Spline)


def refit(spectrum: Spectrum, space: Space, model: Scored, nseg: int) -> Scored:
    """The model, fitted to the spectrum as it is now."""
    return _fitter_along(spectrum, space, model, nseg).polish(model.fit.solution)


def _fitter_along(spectrum: Spectrum, space: Space, best: Scored, nseg: int) -> Fitter:
    solution = best.fit.solution
    if isinstance(solution, Spline):
        nseg = max(nseg, solution.intervals)
    track = np.diff(solution.phase(np.linspace(-0.5, 0.5, nseg + 1))) * nseg
    filled = segment_weights(spectrum, nseg) > 0.02 / nseg
    track = np.clip(track, track[filled].min(), track[filled].max())
    return Fitter.around(spectrum, space, track, np.maximum(best.fit.powers[: best.numharm], 3.0))


def simplest_model(spectrum: Spectrum, space: Space, best: Scored, nseg: int) -> tuple[Scored, float]:
    """The model to report for the source that `best` follows, and the best score of a coherent model."""
    fitter, solution = _fitter_along(spectrum, space, best, nseg), best.fit.solution
    best = fitter.polish(solution)
    models = [best, *fitter.polynomials(best, len(POLYNOMIAL_SHARES))]
    # An orbit can only do better where one or two terms leave something over
    if not any(model.fit.solution.values.size <= 2 and model.score > best.score - MARGIN for model in models):
        models += fitter.orbits(max(models, key=_by_score))
        top = max(models, key=_by_score)
        if isinstance(top.fit.solution, Keplerian) and not isinstance(solution, Keplerian):
            models += fitter.orbits(top)
    coherent = max(
        (model.score for model in models if not isinstance(model.fit.solution, Spline)), default=-math.inf
    )

    top = max(models, key=_by_score)
    models = [model for model in models if is_constrained(model.fit, model.numharm)]
    if not models or max(model.power for model in models) < 0.85 * top.power:
        models = [
            _as_track(fitter, top)
        ]  # An orbit that is not measured, but that nothing simpler can replace
    chosen, *others = sorted(models, key=lambda model: (_complexity(model), -model.score))
    for model in others:
        fraction = 0.1 if isinstance(model.fit.solution, Spline) else MARGIN_FRACTION
        if model.score > chosen.score + MARGIN + fraction * model.power:
            chosen = model
    return chosen, coherent


def _complexity(model: Scored) -> float:
    solution = model.fit.solution
    return solution.values.size + (
        100.0 if isinstance(solution, Spline) else -0.5 * isinstance(solution, Keplerian)
    )


def _as_track(fitter: Fitter, model: Scored) -> Scored:
    tau = fitter.band.tau
    start = Spline(np.append(float(fitter.band.centre), np.zeros(max(tau.size // 4, 4) + 3)))
    spline, _ = guess.match_phase(start, tau, model.fit.solution.phase(tau), np.full(tau.size, 1 / tau.size))
    return replace(model, fit=replace(model.fit, solution=spline))


def _by_score(model: Scored) -> float:
    return model.score
