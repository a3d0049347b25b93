"""The models of every kind that could describe a source, from which one is chosen."""

import numpy as np

from ..coherent import guess
from ..coherent.families import Keplerian, Polynomial, Solution
from ..followup.fitter import LEAST_WOBBLE, Fitter, Scored, by_score, mean_frequencies
from ..followup.modelling import MARGIN
from ..followup.significance import POLYNOMIAL_SHARES
from ..timing.phases import time_pulses
from ..timing.valley import best_orbit

#: A source must show in this many of the band's steps for an orbit to be fitted to its phases there
FEWEST_STEPS = 8

#: Across a gap, a model counts its own turns if it is fitted from so many coherent parts, with a beam as wide
RECOUNTED_PARTS = 16


def rival_models(fitter: Fitter, start: Solution) -> list[Scored]:
    """The models of every kind that come near a source, each fitted."""
    best = fitter.polish(start)
    models = [best, *fitter.polynomials(_lengthened(fitter, best), len(POLYNOMIAL_SHARES))]
    if isinstance(max(models, key=by_score).solution, Polynomial):
        models += fitter.wobble(max(models, key=by_score))
    best = max(models, key=by_score)
    # An orbit can only do better where a frequency and a drift leave something over
    if not any(model.solution.values.size <= 2 and model.score > best.score - MARGIN for model in models):
        models += fitter.orbits(best)
        if not best.is_orbit and max(models, key=by_score).is_orbit:
            models += fitter.orbits(max(models, key=by_score))
        models += _timed_models(fitter, models)
    return models


def _timed_models(fitter: Fitter, models: list[Scored]) -> list[Scored]:
    """Better models, from the phases at the times at which the source shows.

    A climb in power stops short of a large eccentricity. And through an eclipse or a null a model follows
    noise, and comes out with any count of turns.
    """
    band, best = fitter.band, max(models, key=lambda model: model.power)
    timing = time_pulses(band, best.solution, best.numharm)
    if timing.tau.size < FEWEST_STEPS:
        return []
    weights = np.zeros(band.tau.size)
    weights[np.searchsorted(band.tau, timing.tau)] = timing.precisions / timing.precisions.sum()
    track = mean_frequencies(best.solution, band.tau.size)
    starts, found = [best.solution] if best.is_orbit else [], []
    if best.is_track or timing.slips:
        circles = guess.circular_orbits(track, weights, (fitter.space.min_phase, fitter.space.max_phase), 2)
        starts += [guess.match_track(circle.freed(), track, weights)[0] for circle in circles]
        for terms in (1, 2, 3):
            steady = guess.match_track(guess.polynomial(band.centre, terms), track, weights)[0]
            found.append(fitter.anneal(steady, RECOUNTED_PARTS, RECOUNTED_PARTS))
    if not starts:
        return found
    orbit = fitter.polish(best_orbit(timing, [start for start in starts if isinstance(start, Keplerian)]))
    if orbit.power < max((model.power for model in models if model.is_orbit), default=0.0) + MARGIN:
        return found
    phase = orbit.solution.phase(band.tau)
    circle = Keplerian(orbit.solution.values[:4]).matched(band.tau, phase, weights)
    return [*found, orbit, fitter.polish(guess.match_phase(circle, band.tau, phase, weights)[0])]


def _lengthened(fitter: Fitter, model: Scored) -> Scored:
    """A polynomial with all the terms, if the phase residuals of a shorter one ask for more."""
    if model.is_track or model.is_orbit:
        return model
    timing = time_pulses(fitter.band, model.solution, model.numharm)
    longer, gain = timing.lengthened(len(POLYNOMIAL_SHARES))
    return fitter.polish(longer) if gain > LEAST_WOBBLE else model
