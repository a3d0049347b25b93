"""The thorough search for the model that follows a source through all the data.

A stage may have seen a part of an orbit, or one of its sidebands. Sources are few, so each can afford every
route in turn, until one model holds throughout and gathers what the HMM saw.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..coherent import guess
from ..coherent.families import LEAST_PHASE, Keplerian, Solution
from ..coherent.refine import STEADY
from ..followup.fitter import LEAST_SIGNAL, SEGMENT_MARGIN, Fitter, Scored, by_score, mean_frequencies
from ..followup.free_track import best_spline
from ..followup.modelling import BRIGHT_WIDTH, MARGIN, deepen, free_eccentricity, score_ascent
from ..followup.orbit_beam import FEWEST_SEGMENTS, follow_up
from ..followup.significance import NOTABLE_TRACK, SIGNIFICANT
from ..followup.tracking import PATH_NOISE, Track
from ..gate.ladder import faint_signal
from ..options import MAX_DEPTH
from ..prior import Space
from ..spectrum import Spectrum

#: A model explains a track if it has this much of the power that the track has not picked up from noise
EXPLAINED = 0.95

#: Above this many segments the bank costs more than the fits that start from the track
MOST_FOR_BANK = 256

#: So many orbits are grown from where a model holds, with periods that differ by a radian over the data
MOST_GROWN = 8

#: A coherent model with this fraction of a free track's power may be the true one, if only in part
PARTLY_RIGHT = 0.5


def whole_models(spectrum: Spectrum, space: Space, tracks: list[Track], known: list[Scored]) -> list[Scored]:
    """Models over all the data, from a source's tracks, best first, and the fits that stages made."""
    track, gate = tracks[0], tracks[0].window.gate
    signal = faint_signal(gate.nseg, gate.numharm, min(2 * gate.numharm, 16))
    signal *= max(1.0, track.excess.sum() / signal.sum())
    fitter = Fitter.around(spectrum, space, track.window.track, signal)
    found = [model for model in known if not model.stretch]

    def routes() -> Iterator[Scored]:
        yield from _along_track(fitter, track)
        yield from _from_bank(spectrum, space, tracks)
        for model in sorted([*found, *(model for model in known if model.stretch)], key=by_score)[:-3:-1]:
            yield from _grown(spectrum, space, model, gate.nseg)
        spline = best_spline(spectrum, space, track, fitter.signal)
        yield from fitter.orbits(spline) if gate.nseg >= FEWEST_SEGMENTS else ()
        for model in sorted((model for model in found if model.is_orbit), key=by_score)[:-3:-1]:
            if model.power > PARTLY_RIGHT**2 * spline.power:
                yield deepen(spectrum, space, model, gate.nseg)
        if all(m.score < track.score - MARGIN and m.power < PARTLY_RIGHT * spline.power for m in found):
            found.clear()  # Nothing coherent accounts for what the HMM saw
        yield spline

    proposed = routes()
    while not any(_explains(model, track) for model in found) and (model := next(proposed, None)):
        found.append(model)
    return found


def _explains(model: Scored, track: Track) -> bool:
    """Whether a model needs no rival. A wrong one can hold most of the power, but not all the way."""
    gate, size = track.window.gate, model.solution.values.size
    # What a track has gathered is mostly noise, unless it stands out by itself
    wanted = (EXPLAINED * track.excess.sum() - PATH_NOISE * gate.nseg) * (track.score > NOTABLE_TRACK)
    is_steady = (model.fit.held > STEADY or size == 1) and (model.is_orbit or size < 4)
    is_sure = model.score > max(track.score, SIGNIFICANT)
    return bool(is_steady and is_sure and model.fit.powers[: gate.numharm].sum() > wanted)


def _along_track(fitter: Fitter, track: Track) -> Iterator[Scored]:
    """The polynomials and orbits that run well within the band of a track, each fitted."""
    frequencies, nseg = track.window.track, track.window.gate.nseg

    def starts() -> Iterator[Solution]:
        yield from (guess.polynomial(frequencies.mean(), terms) for terms in range(1, min(nseg, 4) + 1))
        if nseg >= FEWEST_SEGMENTS:
            phases = fitter.space.min_phase, fitter.space.max_phase
            yield from guess.orbits_along(frequencies, track.confidence, phases, 2)

    for start in starts():
        start, misfit = guess.match_track(start, frequencies, track.confidence)
        if misfit < SEGMENT_MARGIN / 2.0 * nseg:
            yield fitter.anneal(start, nseg, BRIGHT_WIDTH)


def _from_bank(spectrum: Spectrum, space: Space, tracks: list[Track]) -> Iterator[Scored]:
    """The follow-up of each rung's track, with the beam of the deepest search."""
    for track in tracks:
        if FEWEST_SEGMENTS <= track.window.gate.nseg <= MOST_FOR_BANK:
            [ascent] = follow_up(spectrum, replace(space, depth=MAX_DEPTH), [track.window])
            yield score_ascent(spectrum, space, ascent)
            if track is tracks[0]:
                yield free_eccentricity(spectrum, space, ascent)


def _grown(spectrum: Spectrum, space: Space, model: Scored, nseg: int) -> Iterator[Scored]:
    """Circular orbits that agree with a model where it holds, each fitted outwards from there."""
    fitter = Fitter.along(spectrum, space, model, nseg)
    if not (run := fitter.held_run(model.solution)):
        return
    tau, weights = fitter.band.tau[run], fitter.band.weights[run] / fitter.band.weights[run].sum()
    phase, starts = model.solution.phase(tau), []
    for rate in np.arange(max(space.min_phase, 3.0 * LEAST_PHASE), min(space.max_phase, tau.size) + 0.5):
        orbit = Keplerian(np.array([float(fitter.band.centre), 0.0, 0.0, rate])).matched(tau, phase, weights)
        left = orbit.phase(tau) - phase
        if math.hypot(*orbit.values[1:3]) * rate**2 < 2.0 * space.max_drift * orbit.values[0]:
            starts.append((weights @ (left - weights @ left) ** 2, orbit))
    signal = np.maximum(model.fit.powers[: model.numharm] / fitter.band.weights[run].sum(), LEAST_SIGNAL)
    ends = np.array([run.start, run.stop]) / fitter.band.tau.size
    for _, orbit in sorted(starts, key=lambda start: start[0])[:MOST_GROWN]:
        drift = math.hypot(*orbit.values[1:3]) * orbit.values[3] ** 2
        segments = int(np.clip(math.sqrt(signal.size * drift) / 2.0, 16, MOST_FOR_BANK))
        wide = Fitter.around(spectrum, space, mean_frequencies(orbit, segments), signal, spare=0.5)
        yield wide.extend(orbit, slice(*np.rint(ends * wide.band.tau.size).astype(int)), BRIGHT_WIDTH)
