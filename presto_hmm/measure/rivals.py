"""The models of every kind that could describe a source, from which one is chosen."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Float64
from ..coherent import guess
from ..coherent.families import LEAST_PHASE, Keplerian, Polynomial
from ..followup.fitter import LEAST_WOBBLE, Fitter, Scored, by_score, mean_frequencies
from ..followup.modelling import MARGIN
from ..followup.significance import POLYNOMIAL_SHARES
from ..timing.phases import time_pulses
from ..timing.valley import best_orbit

#: A source must show in this many of the band's steps for an orbit to be fitted to its phases there
FEWEST_STEPS = 8

#: Across long gaps, orbits whose phases over the observation differ by these radians can count other turns
RECOUNTED_PHASES = np.linspace(-1.2, 1.2, 9)

#: Each such model is fitted from so many coherent parts, with a beam as wide
RECOUNTED_PARTS = 16


def rival_models(fitter: Fitter, start: Scored) -> list[Scored]:
    """The models of every kind that come near a source, each fitted."""
    best = fitter.polish(start.solution)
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
    track, phases = (
        mean_frequencies(best.solution, band.tau.size),
        (fitter.space.min_phase, fitter.space.max_phase),
    )
    starts, found = [best.solution] if best.is_orbit else [], []
    if best.is_track or timing.slips:
        circles = guess.circular_orbits(track, weights, phases, 2)
        starts += [guess.match_track(circle.freed(), track, weights)[0] for circle in circles]
        recounted = [
            guess.match_track(guess.polynomial(band.centre, n), track, weights)[0] for n in (1, 2, 3)
        ]
        found += [fitter.anneal(start, RECOUNTED_PARTS, RECOUNTED_PARTS) for start in recounted]
    if not starts:
        return found
    orbit = fitter.polish(best_orbit(timing, [start for start in starts if isinstance(start, Keplerian)]))
    if best.is_track and timing.slips:
        middle = max([orbit, *(model for model in models if model.is_orbit)], key=by_score).solution.values[3]
        orbit = max([orbit, *_recounted(fitter, track, weights, middle)], key=by_score)
    if orbit.power < max((model.power for model in models if model.is_orbit), default=0.0) + MARGIN:
        return found
    phase = orbit.solution.phase(band.tau)
    circle = Keplerian(orbit.solution.values[:4]).matched(band.tau, phase, weights)
    return [*found, orbit, fitter.polish(guess.match_phase(circle, band.tau, phase, weights)[0])]


def _recounted(fitter: Fitter, track: Float64, weights: Float64, middle: float) -> Iterator[Scored]:
    """Circles at periods around one, each fitted to the data afresh, so that it counts its own turns."""
    for phase in middle + RECOUNTED_PHASES:
        if phase > LEAST_PHASE:
            [start] = guess.circular_orbits(track, weights, (phase, phase), 1)
            yield fitter.anneal(start, RECOUNTED_PARTS, RECOUNTED_PARTS)


def _lengthened(fitter: Fitter, model: Scored) -> Scored:
    """A polynomial with all the terms, if the phase residuals of a shorter one ask for more."""
    if model.is_track or model.is_orbit:
        return model
    timing = time_pulses(fitter.band, model.solution, model.numharm)
    longer, gain = timing.lengthened(len(POLYNOMIAL_SHARES))
    return fitter.polish(longer) if gain > LEAST_WOBBLE else model
