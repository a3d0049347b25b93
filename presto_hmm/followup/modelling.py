"""From a promising window to the phase model that gathers the most power."""

import numpy as np

from ..coherent import guess
from ..coherent.beam import template_phase
from ..coherent.families import Keplerian, Polynomial
from ..gate.ladder import faint_signal
from ..prior import Space
from ..spectrum import Spectrum
from .fitter import Fitter, Scored, by_score, mean_frequencies
from .orbit_beam import Ascent

#: A model with more parameters must score this much higher
MARGIN = 3.0

#: Higher harmonics, other ends or a simpler model seldom add more to a score than takes this one to promising
NEARLY_PROMISING = -9.0

#: Beam widths. Of eccentric sources just past the gate, the first finds two thirds, but many only in
#: part. The second completes those. The last is enough where the track alone is significant.
ECCENTRIC_WIDTH, DEEP_WIDTH, BRIGHT_WIDTH = 24, 64, 8

#: With fewer segments an orbit has too few peaks for a fit to stop at the wrong one
FEWEST_TO_DEEPEN = 16

#: A source with this many times the power of the faintest that a gate passes needs no wide beam
AMPLE_POWER = 6.0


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


def score_ascent(spectrum: Spectrum, space: Space, ascent: Ascent) -> Scored:
    """The best of an ascent's last template and the polynomials near it."""
    fitter, template, nseg = (
        _fitter_for(spectrum, space, ascent),
        ascent.levels[-1].template,
        ascent.window.gate.nseg,
    )
    if ascent.is_eccentric:
        tau, weights = fitter.band.tau, fitter.band.weights
        orbit = guess.match_phase(
            fitter.orbit_of(template).freed(), tau, template_phase(template, tau), weights
        )[0]
        return fitter.anneal(orbit, 8, BRIGHT_WIDTH)
    best = fitter.polish(Polynomial(template[: 1 + nseg]) if nseg < 4 else fitter.orbit_of(template))
    if best.score > NEARLY_PROMISING - MARGIN:
        best = max([best, *fitter.polynomials(best, best.solution.values.size - 1)], key=by_score)
    return complete(spectrum, space, best, nseg)


def free_eccentricity(spectrum: Spectrum, space: Space, ascent: Ascent) -> Scored:
    """The best eccentric orbit near an ascent's first template, from before a circle would have failed."""
    fitter = _fitter_for(spectrum, space, ascent)
    return fitter.anneal(
        fitter.orbit_of(ascent.levels[0].template).freed(), ascent.window.gate.nseg, ECCENTRIC_WIDTH
    )


def _fitter_for(spectrum: Spectrum, space: Space, ascent: Ascent) -> Fitter:
    gate = ascent.window.gate
    track = (
        np.diff(template_phase(ascent.levels[-1].template, np.linspace(-0.5, 0.5, gate.nseg + 1))) * gate.nseg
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
    width = DEEP_WIDTH if best.power < AMPLE_POWER * faint_signal(nseg, 2).sum() else BRIGHT_WIDTH
    orbit = start = fitter.polish(best.solution.freed())
    for _ in range(3):
        before = orbit.score
        if run := fitter.held_run(orbit.solution):
            orbit = max(orbit, fitter.extend(orbit.solution, run, width // 2), key=by_score)
        orbit = max(orbit, fitter.anneal(orbit.solution, nseg, width), key=by_score)
        if orbit.score < before + MARGIN:
            break
    if orbit.score < start.score + MARGIN:
        return best
    return max([best, orbit, *fitter.orbits(orbit)], key=by_score)
