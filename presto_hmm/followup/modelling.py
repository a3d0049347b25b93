"""From a promising window to the simplest phase model that the data support."""

import math
from dataclasses import replace

import numpy as np

from ..coherent import guess
from ..coherent.beam import template_phase
from ..coherent.families import Keplerian, Polynomial
from ..coherent.refine import STEADY
from ..coherent.uncertainty import is_constrained
from ..gate.ladder import faint_signal
from ..space import Space
from ..spectrum import Spectrum
from .fitter import Fitter, Scored, by_score, mean_frequencies
from .free_track import MOST_INTERVALS, best_spline
from .leads import Lead, follow_up
from .significance import POLYNOMIAL_SHARES
from .tracking import Track

#: A model with more parameters must score this much higher
MARGIN = 3.0

#: Beam widths. Of eccentric sources just past the gate, the first finds two thirds, but many only in
#: part. The second completes those. The last is enough where the track alone is significant.
ECCENTRIC_WIDTH, DEEP_WIDTH, BRIGHT_WIDTH = 24, 64, 8


def score_lead(spectrum: Spectrum, space: Space, lead: Lead) -> Scored:
    """The best of a lead's last template and the polynomials near it."""
    fitter, template, nseg = (
        _fitter_for(spectrum, space, lead),
        lead.levels[-1].template,
        lead.window.gate.nseg,
    )
    best = fitter.polish(Polynomial(template[: 1 + nseg]) if nseg < 4 else fitter.orbit_of(template))
    return max([best, *fitter.polynomials(best, best.solution.values.size - 1)], key=by_score)


def free_eccentricity(spectrum: Spectrum, space: Space, lead: Lead) -> Scored:
    """The best eccentric orbit near a lead's first template, from before a circle would have failed."""
    fitter = _fitter_for(spectrum, space, lead)
    return fitter.anneal(
        fitter.orbit_of(lead.levels[0].template).freed(), lead.window.gate.nseg, ECCENTRIC_WIDTH
    )


def _fitter_for(spectrum: Spectrum, space: Space, lead: Lead) -> Fitter:
    gate = lead.window.gate
    track = (
        np.diff(template_phase(lead.levels[-1].template, np.linspace(-0.5, 0.5, gate.nseg + 1))) * gate.nseg
    )
    return Fitter.around(
        spectrum, space, track, faint_signal(gate.nseg, gate.numharm, min(2 * gate.numharm, 16))
    )


def deepen(spectrum: Spectrum, space: Space, best: Scored, nseg: int) -> Scored:
    """Search widely around an orbit. A wrong one can follow the source through most of the data."""
    if not isinstance(best.solution, Keplerian) or nseg < 16:
        return best
    signal = faint_signal(nseg, 2, 4) * max(1.0, best.power / faint_signal(nseg, 2).sum())
    fitter = Fitter.around(spectrum, space, mean_frequencies(best.solution, nseg), signal)
    width = DEEP_WIDTH if best.power < 6.0 * faint_signal(nseg, 2).sum() else BRIGHT_WIDTH
    orbit = start = fitter.polish(best.solution.freed())
    for _ in range(3):
        before = orbit.score
        orbit = fitter.extend(orbit, width // 2)
        orbit = max(orbit, fitter.anneal(orbit.solution, nseg, width), key=by_score)
        if orbit.score < before + MARGIN:
            break
    if orbit.score < start.score + MARGIN:
        return best
    return max([best, orbit, *fitter.orbits(orbit)], key=by_score)


def fit_track(spectrum: Spectrum, space: Space, track: Track, known: Scored | None) -> Scored:
    """The best model of any kind for a free track, given the follow-up's if there is one."""
    gate, frequencies, confidence = track.window.gate, track.window.track, track.confidence
    signal = faint_signal(gate.nseg, gate.numharm, min(2 * gate.numharm, 16))
    fitter = Fitter.around(spectrum, space, frequencies, signal * max(1.0, track.excess.sum() / signal.sum()))
    found = [known] if known else []

    def explained() -> bool:
        """Whether a model needs no rival. A wrong one can hold most of the power, but not all the way."""
        wanted = 0.95 * track.excess.sum() - 0.5 * gate.nseg  # The track picked up some noise
        return any(
            model.fit.powers[: gate.numharm].sum() > wanted
            and (model.fit.held > STEADY or model.solution.values.size == 1)
            for model in found
            if isinstance(model.solution, Keplerian) or model.solution.values.size < 4
        )

    def attempt(start: Polynomial | Keplerian) -> None:
        if not explained():
            start, misfit = guess.match_track(start, frequencies, confidence)
            if misfit < 1.2 * gate.nseg:  # Within about a bin of one segment
                found.append(fitter.anneal(start, gate.nseg, BRIGHT_WIDTH))

    for terms in range(1, min(gate.nseg, 4) + 1):
        attempt(guess.polynomial(frequencies.mean(), terms))
    if gate.nseg >= 4 and not explained():
        for orbit in guess.orbits_along(frequencies, confidence, (space.min_phase, space.max_phase), 2):
            attempt(orbit)
    if 4 <= gate.nseg <= 256 and not known and not explained():
        [lead] = follow_up(spectrum, space, [track.window])
        found += [score_lead(spectrum, space, lead), free_eccentricity(spectrum, space, lead)]
    if explained():
        return max(found, key=by_score)

    spline = best_spline(spectrum, space, track, fitter.signal)
    if gate.nseg >= 4:
        found += fitter.orbits(spline)
    orbits = sorted((model for model in found if isinstance(model.solution, Keplerian)), key=by_score)
    for model in orbits[:-3:-1]:
        if model.power > 0.3 * spline.power and not explained():
            found.append(deepen(spectrum, space, model, gate.nseg))
    if all(model.score < track.score - MARGIN and model.power < 0.6 * spline.power for model in found):
        return spline  # Nothing coherent accounts for what the HMM saw
    return max([*found, spline], key=by_score)


def simplest_model(spectrum: Spectrum, space: Space, start: Scored, nseg: int) -> tuple[Scored, float]:
    """The model to report for the source that `start` follows, and the best score of a coherent model."""
    # The steps must resolve the shortest orbit
    fitter = Fitter.along(spectrum, space, start, max(nseg, min(math.ceil(space.max_phase / 3.0), 128)))
    best = fitter.polish(start.solution)
    models = [best, *fitter.polynomials(best, len(POLYNOMIAL_SHARES))]
    if isinstance(max(models, key=by_score).solution, Polynomial):
        models += fitter.wobble(max(models, key=by_score))
    best = max(models, key=by_score)
    # An orbit can only do better where a frequency and a drift leave something over
    if not any(model.solution.values.size <= 2 and model.score > best.score - MARGIN for model in models):
        models += fitter.orbits(best)
        if not isinstance(best.solution, Keplerian) and isinstance(
            max(models, key=by_score).solution, Keplerian
        ):
            models += fitter.orbits(max(models, key=by_score))
    coherent = max((model.score for model in models if not model.is_track), default=-math.inf)

    best = max(models, key=by_score)
    models = [model for model in models if _is_reportable(model, space)]
    if not any(model.power > min(0.85 * best.power, best.power - 6.0) for model in models):
        return _as_track(
            fitter, best
        ), coherent  # An orbit that is not measured, but that nothing can replace
    chosen, *others = sorted(models, key=lambda model: (_complexity(model), -model.score))
    for model in others:
        if model.score > chosen.score + MARGIN + _doubt(model) * model.power:
            chosen = model
    return chosen, coherent


def _doubt(model: Scored) -> float:
    """The fraction of its power that a model can gain from a pulsar's own jitter and changes of pulse."""
    if model.is_track:
        return 0.1
    values = model.solution.values
    # Within one orbit, eccentricity can follow any slow change of a source that is seen to vary
    if (
        values.size > 4
        and model.fit.held < STEADY
        and (isinstance(model.solution, Polynomial) or values[3] < math.tau)
    ):
        return 0.05
    return 0.003


def _is_reportable(model: Scored, space: Space) -> bool:
    """False for an orbit that is not measured, or that is well outside the range asked for."""
    if not isinstance(model.solution, Keplerian):
        return True
    in_range = space.min_phase / 1.2 < model.solution.values[3] < space.max_phase * 1.2
    return bool(in_range) and is_constrained(model.fit, model.numharm)


def _complexity(model: Scored) -> float:
    """The number of parameters. An orbit goes before a polynomial with as many, and a track after all."""
    return model.solution.values.size + 100.0 * model.is_track - 0.5 * isinstance(model.solution, Keplerian)


def _as_track(fitter: Fitter, model: Scored) -> Scored:
    tau = fitter.band.tau
    start = guess.spline(fitter.band.centre, min(max(tau.size // 4, 4), MOST_INTERVALS))
    spline, _ = guess.match_phase(start, tau, model.solution.phase(tau), np.full(tau.size, 1 / tau.size))
    return replace(model, fit=replace(model.fit, solution=spline))
