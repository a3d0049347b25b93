"""Everything that is measured of one source."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Float64
from ..candidates import Candidate, TrackView
from ..coherent.demodulation import Demodulator
from ..coherent.families import Polynomial, Solution
from ..followup.fitter import Fitter, Scored, by_score
from ..followup.known_orbit import refit
from ..followup.leads import Lead
from ..followup.modelling import MARGIN
from ..followup.significance import (
    NOTABLE_TRACK,
    PROMISING,
    SIGNIFICANT,
    harmonic_sums,
    log_tail,
    sigma_of,
    window_score,
)
from ..followup.stretches import confined
from ..followup.tracking import Track, band_around, follow_track, line_track, on_every_rung
from ..gate.windows import Window
from ..hmm.forward import MAX_STEP
from ..hmm.viterbi import viterbi_path
from ..options import MAX_HARMONICS
from ..prior import Space
from ..spectrum import Spectrum, inverse
from ..timing.uncertainty import parameter_errors
from .aliases import gap_aliases, recounted
from .choice import Choice, choose_model
from .known_orbit import measured_in_family
from .spin import likeliest_spin
from .whole import whole_models

#: The view reaches past a track by so many bins of one segment, or by this fraction of its sweep
VIEW_MARGIN, VIEW_SWEEP = 5.0, 0.25

#: The most harmonics that are summed in the view. Higher ones drift out of a cell within a segment.
VIEW_HARMONICS = 4


@dataclass(frozen=True)
class Detection:
    """A candidate, and the model by which it is taken out of the data."""

    candidate: Candidate
    solution: Solution
    score: float


def identify(spectrum: Spectrum, space: Space, leads: list[Lead], fixed_rung: bool) -> Detection | None:
    """The source of the first lead, which the others may have seen too. None if it is not promising.

    With `fixed_rung`, only the lead's own rung counts as evidence, though others may guide the fit.
    """
    (window, model), free = leads[0], -math.inf
    known, nseg = [lead.model for lead in leads if lead.model], window.gate.nseg
    if window_score(window, space) > NOTABLE_TRACK or (model and model.score > SIGNIFICANT):
        start = _track_of(spectrum, space, model, window) if model else line_track(spectrum, space, window)
        tracks = on_every_rung(spectrum, space, start)
        counted = start if fixed_rung else tracks[0]
        if counted.score > NOTABLE_TRACK:  # Otherwise its rung is the choice of noise
            free, nseg = counted.score, counted.window.gate.nseg
        known = [*whole_models(spectrum, space, tracks, known), *(each for each in known if each.stretch)]
    best = max(known, key=by_score, default=None)
    if best is None or max(free, -math.inf if best.is_track else best.score) < PROMISING:
        return None
    return measure(spectrum, space, known, nseg, free)


def _track_of(spectrum: Spectrum, space: Space, model: Scored, window: Window) -> Track:
    """The HMM's track near a model, in as many harmonics as a gate would sum for its pulse."""
    numharm = min(max(model.numharm // 2, 2), 8)
    return follow_track(spectrum, space, window.track, window.gate.nseg, numharm)


def measure(
    spectrum: Spectrum, space: Space, models: list[Scored], nseg: int, free: float = -math.inf
) -> Detection:
    """Settle a source's spin, its model and when it is on, from some fits and the score of its free track."""
    ranked = sorted(models, key=by_score, reverse=True)
    whole, parts = [m for m in ranked if not m.stretch], [m for m in ranked if m.stretch][:1]
    # A track can beat the true model by following noise, so the best coherent one stays in the race
    whole = whole[:1] + [model for model in whole[1:] if whole[0].is_track and not model.is_track][:1]
    parts += filter(None, (confined(spectrum, space, model, nseg) for model in whole))
    accounts = [starts for starts in (whole, sorted(parts, key=by_score)[-1:]) if starts]
    best = max((starts[0] for starts in accounts), key=by_score)
    spin = likeliest_spin(Demodulator(spectrum.during(best.stretch), best.solution.phase))
    choices = [_choose(spectrum.during(each[0].stretch), space, each, spin, nseg) for each in accounts]
    # A free track that scores well shows that the source is on throughout, even if no model has followed it
    choice = max(choices, key=lambda c: c.evidence - MARGIN if c.model.stretch else max(c.evidence, free))
    score = max(free, *(each.score for each in choices))
    if spin <= 1.0 and not best.is_track:  # Its lines are all still its own, though fewer may be summed
        score = max(score, best.score)
    part, model = spectrum.during(choice.model.stretch), choice.model
    order = math.ceil((space.low - 1.0) / Demodulator(part, model.solution.phase).high)
    flags = ("unphysical",) * (not choice.is_possible)
    if order <= 1 and (family := space.orbits.family):
        given = refit(part, space, family, model, nseg)
        score = max(score, given.score)
        if given.score > model.score - MARGIN and (orbit := measured_in_family(given)):
            return Detection(describe(part, space, orbit, score, nseg), orbit.solution, score)
    if order > 1:  # It spins slower than the band that was asked for, so what was found is a harmonic
        scaled = replace(model, fit=replace(model.fit, solution=model.solution.scaled(order)))
        model, flags = Fitter.along(part, space, scaled, nseg).polish(scaled.solution), ("harmonic",)
    candidate = replace(describe(part, space, model, score, nseg), flags=flags)
    return Detection(candidate, choice.model.solution, score)


def _choose(spectrum: Spectrum, space: Space, starts: list[Scored], spin: float, nseg: int) -> Choice:
    """The choice among the models at a multiple of the frequency of some fits."""
    solutions = [start.solution.scaled(spin) for start in starts]
    signal = Demodulator(spectrum, solutions[0].phase)
    powers = signal.powers(space.numharm)
    numharm = max(_best_sum(powers), min(2, powers.size))
    if solutions[0].values.size > 1:  # Across a gap or an eclipse, a drift can make up for a lost turn
        solutions.append(Polynomial(np.array([signal.mean])))
    solutions = [recounted(spectrum, solution, numharm) for solution in solutions]
    fit = replace(starts[0].fit, solution=solutions[0], powers=powers)
    return choose_model(spectrum, space, replace(starts[0], fit=fit, numharm=numharm), nseg, solutions[1:])


def describe(spectrum: Spectrum, space: Space, model: Scored, score: float, nseg: int) -> Candidate:
    """The candidate for a fitted model."""
    solution, duration = model.fit.solution, spectrum.duration
    signal = Demodulator(spectrum, solution.phase)
    fold = signal.fold(MAX_HARMONICS)
    powers = np.abs(fold.amplitudes.sum(axis=0)) ** 2
    numharm = _best_sum(powers[: space.numharm])
    # Each fitted parameter draws half a unit of power out of the noise
    excess = powers[:numharm].sum() - numharm - 0.5 * solution.values.size
    ephemeris = solution.ephemeris(duration)
    freq = ephemeris.spin[0] if ephemeris.orbit else signal.mean / duration
    view, loglike = _view(spectrum, space, signal, solution, nseg, min(numharm, VIEW_HARMONICS))
    return Candidate(
        sigma=sigma_of(score, space.thoroughness),
        snr=float(np.sqrt(2.0 * max(excess, 0.0))),
        ephemeris=ephemeris,
        freq=freq,
        freq_lo=signal.low / duration,
        freq_hi=signal.high / duration,
        numharm=numharm,
        nseg=nseg,
        loglike=loglike,
        errors=parameter_errors(model.fit, model.numharm, duration),
        visible=spectrum.stretch and (spectrum.stretch[0] * duration, spectrum.stretch[1] * duration),
        view=view,
        fold=fold,
        aliases=gap_aliases(signal, numharm, freq),
    )


def _best_sum(powers: Float64) -> int:
    return min(harmonic_sums(powers.size), key=lambda count: log_tail(powers[:count].sum(), count))


def _view(
    spectrum: Spectrum, space: Space, signal: Demodulator, solution: Solution, nseg: int, harmonics: int
) -> tuple[TrackView, float]:
    """The spectrogram around a source, and the sum of the powers along its Viterbi path."""
    span = signal.high - signal.low
    cell = nseg / (2.0 * max(harmonics, 2))
    margin = max(VIEW_MARGIN * nseg, VIEW_SWEEP * span)
    harmonics = space.harmonics_at(signal.high + margin, harmonics)
    band = band_around(spectrum, np.array([signal.low, signal.high]), margin, nseg, harmonics)
    weights = band.weights.reshape(nseg, -1).sum(axis=1)
    filled, gains = weights > 0.0, np.repeat(inverse(weights)[:, None], harmonics, axis=1)
    low, cells = signal.low - margin, int((span + 2.0 * margin) / cell) + 1
    powers = band.spectrogram(nseg, low, cell, cells, gains)
    loglike, path = viterbi_path(powers, max(harmonics, MAX_STEP) + 1)
    frequencies = (low + cell * np.arange(cells)) / spectrum.duration
    view = TrackView(
        powers=np.where(filled[:, None], powers / harmonics, np.nan).astype(np.float32),
        times=(np.arange(nseg) + 0.5) / nseg * spectrum.duration,
        frequencies=frequencies,
        track=frequencies[path],
    )
    return view, float(loglike)
