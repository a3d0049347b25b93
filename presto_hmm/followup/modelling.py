"""From a promising window to the phase model that gathers the most power."""

import numpy as np

from ..coherent import guess
from ..coherent.beam import template_phase
from ..coherent.families import Keplerian, Polynomial
from ..coherent.refine import STEADY
from ..gate.ladder import faint_signal
from ..prior import Space
from ..spectrum import Spectrum
from .fitter import Fitter, Scored, by_score, mean_frequencies
from .free_track import best_spline
from .leads import Lead, follow_up
from .tracking import Track

#: A model with more parameters must score this much higher
MARGIN = 3.0

#: Higher harmonics and a simpler model seldom add more to a score than takes this one to promising
NEARLY_PROMISING = -9.0

#: Beam widths. Of eccentric sources just past the gate, the first finds two thirds, but many only in
#: part. The second completes those. The last is enough where the track alone is significant.
ECCENTRIC_WIDTH, DEEP_WIDTH, BRIGHT_WIDTH = 24, 64, 8

#: With fewer segments an orbit has too few peaks for a fit to stop at the wrong one
FEWEST_TO_DEEPEN = 16

#: A source with this many times the power of the faintest that a gate passes needs no wide beam
BRIGHT_POWER = 6.0

#: A model explains a track if it has this much of the track's power, less this much for each segment, which
#: is what the track picks up from noise
EXPLAINED, TRACK_NOISE = 0.95, 0.5

#: A model is worth fitting if it runs within so many bins of one segment of the track, rms
NEAR_TRACK = 1.2

#: Above this many segments the bank costs more than the fits that start from the track
MOST_FOR_BANK = 256

#: Fractions of a free track's power. An orbit with the first may be the true one in part, and is searched
#: around. A coherent model with the second is preferred to the track if it scores higher.
PARTLY_RIGHT, MOSTLY_RIGHT = 0.3, 0.6


def complete(spectrum: Spectrum, space: Space, best: Scored, nseg: int) -> Scored:
    """The best coherent model near one, in every harmonic, if that could make it promising."""
    if best.score < NEARLY_PROMISING:
        return best
    fitter = Fitter.around(spectrum, space, mean_frequencies(best.solution, nseg), faint_signal(1, 4, 16))
    best = max(best, fitter.polish(best.solution), key=by_score)
    best = max([best, *fitter.polynomials(best, min(best.solution.values.size, 5))], key=by_score)
    if isinstance(best.solution, Polynomial) and best.solution.values.size > 3:
        best = max([best, *fitter.orbits(best)], key=by_score)
    return best


def score_lead(spectrum: Spectrum, space: Space, lead: Lead) -> Scored:
    """The best of a lead's last template and the polynomials near it."""
    fitter, template, nseg = (
        _fitter_for(spectrum, space, lead),
        lead.levels[-1].template,
        lead.window.gate.nseg,
    )
    if lead.is_eccentric:
        tau, weights = fitter.band.tau, fitter.band.weights
        orbit = guess.match_phase(
            fitter.orbit_of(template).freed(), tau, template_phase(template, tau), weights
        )[0]
        return fitter.anneal(orbit, 8, BRIGHT_WIDTH)
    best = fitter.polish(Polynomial(template[: 1 + nseg]) if nseg < 4 else fitter.orbit_of(template))
    if best.score > NEARLY_PROMISING - MARGIN:
        best = max([best, *fitter.polynomials(best, best.solution.values.size - 1)], key=by_score)
    return complete(spectrum, space, best, nseg)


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
    if not isinstance(best.solution, Keplerian) or nseg < FEWEST_TO_DEEPEN:
        return best
    signal = faint_signal(nseg, 2, 4) * max(1.0, best.power / faint_signal(nseg, 2).sum())
    fitter = Fitter.around(spectrum, space, mean_frequencies(best.solution, nseg), signal)
    width = DEEP_WIDTH if best.power < BRIGHT_POWER * faint_signal(nseg, 2).sum() else BRIGHT_WIDTH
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
        wanted = EXPLAINED * track.excess.sum() - TRACK_NOISE * gate.nseg
        return any(
            model.fit.powers[: gate.numharm].sum() > wanted
            and (model.fit.held > STEADY or model.solution.values.size == 1)
            for model in found
            if isinstance(model.solution, Keplerian) or model.solution.values.size < 4
        )

    def attempt(start: Polynomial | Keplerian) -> None:
        if not explained():
            start, misfit = guess.match_track(start, frequencies, confidence)
            if misfit < NEAR_TRACK * gate.nseg:
                found.append(fitter.anneal(start, gate.nseg, BRIGHT_WIDTH))

    for terms in range(1, min(gate.nseg, 4) + 1):
        attempt(guess.polynomial(frequencies.mean(), terms))
    if gate.nseg >= 4 and not explained():
        for orbit in guess.orbits_along(frequencies, confidence, (space.min_phase, space.max_phase), 2):
            attempt(orbit)
    if 4 <= gate.nseg <= MOST_FOR_BANK and not known and not explained():
        lead = follow_up(spectrum, space, [track.window])[0]
        found += [score_lead(spectrum, space, lead), free_eccentricity(spectrum, space, lead)]
    if explained():
        return max(found, key=by_score)

    spline = best_spline(spectrum, space, track, fitter.signal)
    if gate.nseg >= 4:
        found += fitter.orbits(spline)
    orbits = sorted((model for model in found if isinstance(model.solution, Keplerian)), key=by_score)
    for model in orbits[:-3:-1]:
        if model.power > PARTLY_RIGHT * spline.power and not explained():
            found.append(deepen(spectrum, space, model, gate.nseg))
    if all(
        model.score < track.score - MARGIN and model.power < MOSTLY_RIGHT * spline.power for model in found
    ):
        return spline  # Nothing coherent accounts for what the HMM saw
    return max([*found, spline], key=by_score)
