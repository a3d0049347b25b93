"""The model that is reported for a source: the simplest that the data support and that physics allows."""

import math
from dataclasses import replace
from itertools import chain

import numpy as np

from ..coherent import guess
from ..coherent.families import Keplerian
from ..coherent.refine import STEADY
from ..followup.fitter import Fitter, Scored
from ..followup.free_track import MOST_INTERVALS
from ..followup.modelling import MARGIN
from ..followup.significance import POLYNOMIAL_SHARES
from ..prior import Space
from ..spectrum import Spectrum
from ..timing.phases import time_pulses
from ..timing.taylor import polynomial_errors
from ..timing.valley import survey
from .physics import is_nearly_as_good, is_orbit_in_range, is_possible, nearest_possible
from .rivals import JITTER_GAIN, is_orbit, rival_models

#: The band's segments span at most this many radians of the shortest orbit, up to so many segments
SEGMENT_PHASE, MOST_SEGMENTS = 3.0, 128

#: An orbit is measured if its period and its size are known to these fractions
PERIOD_ERROR, SIZE_ERROR = 0.15, 0.25

#: So is one for this much of which the source is seen. If it is small, the periastron of a longer orbit can
#: look the same, and its errors then say so.
WHOLE_ORBIT = 0.95

#: A model can stand in for an orbit that is not reported if it keeps this fraction of the power, or loses
#: under this much, which is what six parameters can draw from noise
KEPT_POWER, LOST_POWER = 0.85, 6.0

#: Where none can, a track does, with a knot for so many of the band's steps, and at least so many intervals
STEPS_PER_KNOT, FEWEST_INTERVALS = 4, 4

CIRCLE_PARAMETERS = 4

#: Fractions of its power that a model gains from a pulsar's own changes, if it is free to follow the slow
#: ones of a source that is seen to vary, and if it is a free track
VARIABLE_GAIN, TRACK_GAIN = 0.05, 0.1


def simplest_model(spectrum: Spectrum, space: Space, start: Scored, nseg: int) -> tuple[Scored, float]:
    """The model to report for the source that `start` follows, and the best score of a coherent model.

    The model carries its errors, and the doubt `unphysical` if no possible one fits nearly as well.
    """
    resolving = min(math.ceil(space.max_phase / SEGMENT_PHASE), MOST_SEGMENTS)
    fitter = Fitter.along(spectrum, space, start, max(nseg, resolving))
    models = rival_models(fitter, start)
    coherent = max((model.score for model in models if not model.is_track), default=-math.inf)
    chosen = _simplest(fitter, models)
    if not is_possible(fitter, chosen):
        chosen = _made_possible(fitter, chosen, models)
    return _with_errors(fitter, chosen), coherent


def _simplest(fitter: Fitter, models: list[Scored]) -> Scored:
    """The preferred model, or what stands in for it if it is an orbit that cannot be reported."""
    best = _preferred(models, MARGIN)
    if not is_orbit(best):
        return best
    if measured := _measured(fitter, [model for model in models if _follows(model, best)]):
        return _preferred(measured, MARGIN)
    return _stand_in(fitter, best, [model for model in models if not is_orbit(model)])


def _preferred(models: list[Scored], margin: float) -> Scored:
    """The simplest that no other beats by a margin, and by more than it can gain by chance."""
    chosen, *others = sorted(models, key=lambda model: (_complexity(model), -model.score))
    for model in others:
        gain = model.score - chosen.score
        if model.is_track:  # Its score charges less for a knot than that of a polynomial does for a term
            gain = min(gain, model.power - chosen.power)
        if gain > margin + _chance_gain(model) * model.power:
            chosen = model
    return chosen


def _follows(model: Scored, orbit: Scored) -> bool:
    """Whether a model folds as well as an orbit, as far as noise and jitter let one tell."""
    return model.power >= orbit.power - MARGIN - JITTER_GAIN * orbit.power


def _measured(fitter: Fitter, models: list[Scored]) -> list[Scored]:
    """The orbits in the range asked for that the valley around the best pins down, with their errors."""
    orbits = [model for model in models if is_orbit_in_range(model, fitter.space)]
    best = max(orbits, key=lambda model: model.power, default=None)
    if not (best and isinstance(best.solution, Keplerian)):
        return []
    timing = time_pulses(fitter.band, best.solution, best.numharm)
    valley, measured = survey(timing, best.solution), []
    for model in orbits:
        if valley and isinstance(model.solution, Keplerian):
            errors = valley.errors(model.solution)
            if _is_measured(model.solution, errors, timing.tau.size / fitter.band.tau.size):
                measured.append(replace(model, fit=replace(model.fit, errors=errors)))
    return measured


def _is_measured(orbit: Keplerian, errors: dict[str, float], seen: float) -> bool:
    elements = orbit.ephemeris(1.0).orbit
    assert elements is not None
    is_tight = errors["pb"] < PERIOD_ERROR * elements.pb and errors["x"] < SIZE_ERROR * elements.x
    return is_tight or seen > WHOLE_ORBIT * elements.pb


def _stand_in(fitter: Fitter, orbit: Scored, others: list[Scored]) -> Scored:
    """The shortest polynomial that follows an orbit, or else a model that keeps most of its power.

    The orbit has paid for its parameters, so the polynomial's terms need not earn their places again.
    """
    fitted = sorted((model for model in others if not model.is_track), key=_complexity)
    enough = min(KEPT_POWER * orbit.power, orbit.power - LOST_POWER)
    lesser = []
    for model in chain(fitted, fitter.polynomials(orbit, len(POLYNOMIAL_SHARES))):
        if _follows(model, orbit):
            return model
        lesser += [model] if model.power > enough else []
    lesser = lesser or [model for model in others if model.power > enough and _follows(model, orbit)]
    return max(lesser, key=lambda model: model.power) if lesser else _as_track(fitter, orbit)


def _made_possible(fitter: Fitter, chosen: Scored, models: list[Scored]) -> Scored:
    """A possible model that is nearly as good as the chosen one, or else that one with its doubt."""
    timing = time_pulses(fitter.band, chosen.solution, chosen.numharm)
    rivals = [
        model
        for model in models
        if is_nearly_as_good(fitter, model, chosen, timing) and is_possible(fitter, model)
    ]
    nearest = nearest_possible(fitter, chosen, timing, rivals)
    rivals += [nearest] if nearest and is_nearly_as_good(fitter, nearest, chosen, timing) else []
    rivals = [model for model in rivals if not is_orbit(model)] + _measured(fitter, rivals)
    if not rivals:
        return replace(chosen, doubts=(*chosen.doubts, "unphysical"))
    # What they all lose is phase noise that no orbit makes, and a freer model can follow as much again
    return _preferred(rivals, MARGIN + max(chosen.score - max(model.score for model in rivals), 0.0))


def _with_errors(fitter: Fitter, model: Scored) -> Scored:
    if model.is_track or is_orbit(model):
        return model
    band, space = fitter.band, fitter.space
    seen, half = band.tau[band.weights > 0.0], 0.5 / band.tau.size
    errors = polynomial_errors(
        time_pulses(band, model.solution, model.numharm),
        space.max_drift * abs(model.solution.values[0]),
        space.max_phase,
        (seen[0] - half, seen[-1] + half),
    )
    return replace(model, fit=replace(model.fit, errors=errors))


def _chance_gain(model: Scored) -> float:
    """The fraction of its power that a model can gain without the source moving so."""
    if model.is_track:
        return TRACK_GAIN
    values = model.solution.values
    # Within one orbit, eccentricity can follow any slow change, as the high terms of a polynomial can
    is_free = values.size > CIRCLE_PARAMETERS and (not is_orbit(model) or values[3] < math.tau)
    return VARIABLE_GAIN if is_free and model.fit.held < STEADY else JITTER_GAIN


def _complexity(model: Scored) -> tuple[bool, bool, int]:
    """By parameters, but with orbits before the long polynomials that mimic them, and tracks last."""
    size = model.solution.values.size
    return model.is_track, size >= CIRCLE_PARAMETERS and not is_orbit(model), size


def _as_track(fitter: Fitter, model: Scored) -> Scored:
    """The phase of an orbit that is not reported, but that nothing else can replace."""
    tau = fitter.band.tau
    intervals = min(max(tau.size // STEPS_PER_KNOT, FEWEST_INTERVALS), MOST_INTERVALS)
    start = guess.spline(fitter.band.centre, intervals)
    spline, _ = guess.match_phase(start, tau, model.solution.phase(tau), np.full(tau.size, 1 / tau.size))
    return replace(model, fit=replace(model.fit, solution=spline))
