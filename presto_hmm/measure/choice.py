"""The model that is reported for a source: the simplest that the evidence supports and physics allows."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..candidates import PERIOD_ERROR, SIZE_ERROR
from ..coherent import guess
from ..coherent.families import Keplerian, Solution
from ..followup.fitter import HOPELESS, Fitter, Scored
from ..followup.modelling import MARGIN
from ..followup.significance import POLYNOMIAL_SHARES
from ..prior import Space
from ..spectrum import Spectrum
from ..timing.limits import Limits, is_within, nearest_within
from ..timing.phases import time_pulses
from ..timing.taylor import polynomial_errors
from ..timing.valley import survey
from .evidence import JITTER, Evidence
from .rivals import rival_models

#: The band's segments span at most this many radians of the shortest orbit, up to so many segments
SEGMENT_PHASE, MOST_SEGMENTS = 3.0, 128

#: An orbit may pass -pbmin or -pbmax by this factor. A user's limit is a round number.
PERIOD_SLACK = 1.2


class Choice(NamedTuple):
    """The best account of a source, given when it is on."""

    model: Scored  #: With its errors
    evidence: float
    score: float  #: The best of any coherent model, which is a significance
    is_possible: bool  #: Within -amax and -pbmin


def choose_model(
    spectrum: Spectrum, space: Space, start: Scored, nseg: int, others: Sequence[Solution] = ()
) -> Choice:
    """Compare the models of every kind for the source that `start` follows, as some others may too."""
    resolving = min(math.ceil(space.max_phase / SEGMENT_PHASE), MOST_SEGMENTS)
    fitter = Fitter.along(spectrum, space, start, max(nseg, resolving))
    models = [model for each in (start.solution, *others) for model in rival_models(fitter, each)]
    score = max((model.score for model in models if not model.is_track), default=-math.inf)
    evidence = Evidence.of(spectrum, fitter.band, models)
    likeliest = max(models, key=evidence)
    if not _is_possible(fitter, likeliest):
        models += _nearest_possible(fitter, likeliest)
    top, weighed = evidence(likeliest), [(model, evidence(model)) for model in models]
    # No pulsar needs a track, or more than the limits allow, unless nothing else comes near
    near = [
        (m, own) for m, own in weighed if own > top - 2.0 * MARGIN or evidence.is_within_jitter(m, likeliest)
    ]
    possible = [(model, own) for model, own in near if _is_possible(fitter, model)]
    rivals = [(model, own) for model, own in possible or near if not model.is_track] or possible or near
    enough = max(own for _, own in rivals) - MARGIN
    chosen = min((model for model, own in rivals if own >= enough), key=_complexity)
    if chosen.is_orbit:
        chosen = _measured(fitter, chosen) or _stand_in(fitter, evidence, chosen)
    return Choice(_with_errors(fitter, chosen), top, score, bool(possible))


def _complexity(model: Scored) -> tuple[bool, int, float]:
    """By parameters, but with orbits before the long polynomials that mimic them."""
    size = model.solution.values.size
    return size >= 4 and not model.is_orbit, size, -model.score


def _is_possible(fitter: Fitter, model: Scored) -> bool:
    """Whether an orbit within -amax and -pbmin can give the model's derivatives, where the source shows."""
    solution, space, band = model.solution, fitter.space, fitter.band
    if model.is_orbit and solution.values[3] > space.max_phase * PERIOD_SLACK:
        return False
    limits = Limits(space.max_drift, space.max_phase)
    return (
        solution.values.size == 1
        or is_within(solution, band.tau[band.weights > 0.0], limits)
        or is_within(solution, time_pulses(band, solution, model.numharm).tau, limits)
    )


def _nearest_possible(fitter: Fitter, model: Scored) -> list[Scored]:
    """The model of the same kind that keeps to the limits, if there is one near."""
    timing = time_pulses(fitter.band, model.solution, model.numharm)
    solution = nearest_within(timing, Limits(fitter.space.max_drift, fitter.space.max_phase), HOPELESS)
    return [] if solution is None else [fitter.measure(solution)]


def _measured(fitter: Fitter, model: Scored) -> Scored | None:
    """An orbit with its errors, if it is in the range asked for and the valley around it pins it down."""
    orbit, space = model.solution, fitter.space
    assert isinstance(orbit, Keplerian)
    if not space.min_phase / PERIOD_SLACK < orbit.values[3] < space.max_phase * PERIOD_SLACK:
        return None
    valley, elements = (
        survey(time_pulses(fitter.band, orbit, model.numharm), orbit),
        orbit.ephemeris(1.0).orbit,
    )
    if not (valley and elements):
        return None
    errors = valley.errors(orbit)
    is_tight = errors["pb"] < PERIOD_ERROR * elements.pb and errors["x"] < SIZE_ERROR * elements.x
    return replace(model, fit=replace(model.fit, errors=errors)) if is_tight else None


def _stand_in(fitter: Fitter, evidence: Evidence, orbit: Scored) -> Scored:
    """What follows an orbit that is not reported: the shortest polynomial that does, or else a track.

    The orbit has paid for its parameters, so the polynomial's terms need not earn their places again.
    """
    near = []
    for model in fitter.polynomials(orbit, len(POLYNOMIAL_SHARES)):
        if model.power > orbit.power - MARGIN * evidence.excess:
            return model
        if model.power > (1.0 - JITTER) * orbit.power - MARGIN:
            near.append(model)
    if near:
        return max(near, key=lambda model: model.power)
    tau = fitter.band.tau
    start = guess.spline(fitter.band.centre, tau.size // 4)
    spline, _ = guess.match_phase(start, tau, orbit.solution.phase(tau), np.full(tau.size, 1 / tau.size))
    return replace(orbit, fit=replace(orbit.fit, solution=spline))


def _with_errors(fitter: Fitter, model: Scored) -> Scored:
    if model.is_track or model.is_orbit:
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
