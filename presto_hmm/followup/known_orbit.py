"""The search of a known orbit: its tracks are slid along the band, and the best are raised to coherence."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Float64
from ..coherent.drift_beam import make_level
from ..coherent.families import InFamily
from ..gate.amplitudes import Amplitudes
from ..gate.chirps import PARTS, TOP
from ..gate.family import FamilyGate, slide_family
from ..gate.ladder import Gate, faint_signal
from ..orbit.family import Family
from ..prior import Space
from ..spectrum import Spectrum
from .drift_windows import map_rungs, pulse_for
from .drifts import SIGNAL, Drift, beam_harmonics, fit_best, raise_models, stages_from
from .fitter import Fitter, Scored, mean_frequencies
from .leads import Lead

#: Each stage of the beam takes at least so many models. With 800, other sources push out faint ones.
FEWEST_MODELS = 3000


def follow_family(
    spectrum: Spectrum, space: Space, gates: list[FamilyGate], ncpus: int, report: Callable[[float], None]
) -> list[Lead]:
    """The best tracks of the orbit that was given, each fitted."""
    if (family := space.orbits.family) is None:
        return []
    run = functools.partial(_raise_gate, space, family)
    rungs = map_rungs(spectrum, space, gates, run, SIGNAL.size, ncpus, report)

    def fit(drift: Drift, track: Float64) -> Scored:
        fitter = Fitter.around(spectrum, space, track, faint_signal(1, 4, 16))
        return as_orbit(fit_in_family(fitter, family, drift.phase(fitter.band.tau)))

    return fit_best(space, [drift for _, found in rungs for drift in found], fit)


def fit_in_family(fitter: Fitter, family: Family, phase: Float64) -> Scored:
    """The best of the family's orbits near a phase at each of the band's steps, with the family's score."""
    return fitter.polish(InFamily.near(family, fitter.band.tau, phase, fitter.band.weights))


def as_orbit(model: Scored) -> Scored:
    """A fit in the family as a plain orbit, with its score."""
    assert isinstance(model.solution, InFamily)
    return replace(model, fit=replace(model.fit, solution=model.solution.orbit))


def refit(spectrum: Spectrum, space: Space, family: Family, model: Scored, nseg: int) -> Scored:
    """The best of the family's orbits near any model."""
    spectrum = spectrum.during(None if spectrum.stretch else model.stretch)
    signal = np.maximum(faint_signal(1, 4, 16), np.pad(model.fit.powers[:16] - 3.0, (0, 16))[:16])
    fitter = Fitter.around(spectrum, space, mean_frequencies(model.solution, max(nseg, 8)), signal)
    return fit_in_family(fitter, family, model.solution.phase(fitter.band.tau))


def _raise_gate(space: Space, family: Family, rung: Amplitudes, gate: FamilyGate) -> list[Drift]:
    parts, turns = Gate(PARTS * gate.nseg, TOP, gate.low, gate.high), 0.6 * gate.turns[1]
    # The last term follows from the first two, so it hardly moves
    widths = np.array([np.inf, *turns * np.array([1.0, family.node_error, family.period_error]), 1e-9])
    level = functools.cache(
        lambda stage: make_level(rung.weights, rung.unit, stage, SIGNAL, widths, family.shapes)
    )
    stages, harmonics = stages_from(2 * gate.nseg), beam_harmonics(space, parts)
    blocks = [block for block in slide_family(rung, family, gate, pulse_for(space, gate)) if block[1].size]
    if not blocks:
        return []
    tracks, scores, counts = zip(*blocks, strict=True)
    values, priors = map(np.concatenate, zip(*tracks, strict=True))
    models = values, np.concatenate(scores), priors
    raised = raise_models(rung, models, sum(counts), map(level, stages), harmonics, FEWEST_MODELS)
    offset = gate.log_prior - math.log(gate.nseg)  # A track's prior is shared among its coherent models
    return [Drift(score + offset, parts, own, family.shapes) for score, own in raised]
