"""The model that is reported for a source: the simplest that the data support."""

import math
from dataclasses import replace

import numpy as np

from ..coherent import guess
from ..coherent.families import Keplerian, Polynomial
from ..coherent.refine import STEADY
from ..coherent.uncertainty import is_constrained
from ..space import Space
from ..spectrum import Spectrum
from .fitter import Fitter, Scored, by_score
from .free_track import MOST_INTERVALS
from .modelling import MARGIN
from .significance import POLYNOMIAL_SHARES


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
