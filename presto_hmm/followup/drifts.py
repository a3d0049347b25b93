"""The follow-up of smooth drifts, for the many binaries of which the data cover less than half an orbit.

Parabolic tracks are slid along the band, a beam search raises the best of them to full coherence, and the few
that are left are fitted and scored.
"""

import functools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..arrays import Float64, Int64
from ..coherent.drift_beam import Level, Shapes, Stage, breed, make_level, quartic
from ..coherent.families import Polynomial
from ..gate.amplitudes import Amplitudes
from ..gate.ladder import Gate
from ..gate.slabs import REACH, Slab
from ..gate.slide import slide
from ..gate.windows import Window
from ..hmm.forward import Bytes
from ..prior import QUARTIC_PHASE, Space
from ..runtime.threads import map_threads
from ..spectrum import Spectrum
from .fitter import Fitter, Scored
from .leads import Lead
from .modelling import complete
from .significance import PROMISING

#: The power expected in each harmonic: a Gaussian pulse 0.09 turns wide, at S/N 7.7. Other widths and a
#: stronger signal found up to 4% fewer of the population.
SIGNAL = 9.1 * np.exp(-0.055 * np.arange(1, 9) ** 2)

#: The beam leaves out harmonics above this, in Hz, where 150 us of smearing leaves 5% of their power. The
#: fits that follow it use them all.
HIGHEST_LINE = 4400.0

#: By the coherent parts that a stage leaves: vectors in its cloud, offspring of a model, and harmonics. Few
#: models reach the last stages, and each has more to choose from there.
WORK = {64: (1, 2, 4), 32: (1, 2, 4), 16: (1, 2, 4), 8: (1, 3, 5), 4: (2, 3, 6), 2: (3, 3, 7), 1: (2, 1, 8)}

#: rms phase error, in turns per parameter, of the harmonic that carries a signal: as a stage leaves it, and
#: at the last, which only settles. A fifth either way loses 2% of the faintest sources.
SPREAD, SETTLED = 0.075, 0.04

#: Each stage takes this many times the models of the one before. Twice as many find no more.
TAPER, FEWEST_MODELS = 0.32, 16

#: Models that may go on from within a few bins of one segment, besides those that noise would put there
CROWD, CROWD_BINS = 20, 4.0

#: The best models are fitted until so many have come to nothing, and at most so many from one slab
FAILURES, MOST_FITS = 6, 100


class Drift(NamedTuple):
    """A model that came through the beam."""

    score: float  #: ln LR plus ln prior, up to a constant
    gate: Gate
    values: Float64
    shapes: Shapes = quartic

    def phase(self, tau: Float64) -> Float64:
        return self.values @ self.shapes(tau)


def follow_drifts(
    spectrum: Spectrum, space: Space, slabs: list[Slab], ncpus: int, report: Callable[[float], None]
) -> list[Lead]:
    """The best smooth drifts in the spectrum, each fitted, with a window along its track."""

    def fit(drift: Drift, track: Float64) -> Scored:
        model = Fitter.around(spectrum, space, track, SIGNAL).polish(Polynomial(drift.values))
        return complete(spectrum, space, model, drift.gate.nseg)

    return fit_best(space, raise_drifts(spectrum, space, slabs, ncpus, report), fit)


def fit_best(space: Space, drifts: list[Drift], fit: Callable[[Drift, Float64], Scored]) -> list[Lead]:
    """Fit models along their tracks, best first and one for each place, until some have come to nothing."""
    fitted: list[Lead] = []
    failures = FAILURES * math.sqrt(space.depth)
    for drift in sorted(drifts, key=lambda drift: -drift.score):
        nseg = drift.gate.nseg
        track = np.diff(drift.phase(np.linspace(-0.5, 0.5, nseg + 1))) * nseg
        if any(abs(window.track.mean() - track.mean()) < nseg + np.ptp(track) / 2 for window, _ in fitted):
            continue
        model = fit(drift, track)
        fitted.append(Lead(Window(drift.gate, -math.inf, -math.inf, track), model))
        if (failures := failures - (model.score < PROMISING)) <= 0:
            break
    return fitted


def raise_drifts(
    spectrum: Spectrum, space: Space, slabs: list[Slab], ncpus: int, report: Callable[[float], None]
) -> list[Drift]:
    """Every slab's best tracks, raised to full coherence."""
    if not slabs:
        return []
    swing = 2.0 * REACH * slabs[0].gate.nseg ** 2
    reach = max(beam_harmonics(space, slab.gate) * (slab.gate.high + swing) for slab in slabs)
    top = min(reach, space.top) + 128 * slabs[0].gate.nseg
    rung, drifts, done = Amplitudes.of(spectrum, slabs[0].gate.nseg, top, ncpus), [], 0.0
    for nseg in sorted({slab.gate.nseg for slab in slabs}, reverse=True):
        while len(rung.table) > nseg:
            rung = rung.halved(ncpus)
        own = [slab for slab in slabs if slab.gate.nseg == nseg]
        powers = rung.powers(
            max(slab.gate.numharm * (slab.gate.high + 64 * nseg + REACH * nseg**2) for slab in own)
        )
        run = functools.partial(_raise_slab, space, rung, powers, _levels(space, rung))
        for first in range(0, len(own), batch := 1 if ncpus == 1 else 4 * ncpus):
            drifts += [
                drift for found in map_threads(run, own[first : first + batch], ncpus) for drift in found
            ]
            done += sum(slab.seeds for slab in own[first : first + batch])
            report(done / sum(slab.seeds for slab in slabs))
        del run, powers
    return drifts


def beam_harmonics(space: Space, gate: Gate) -> int:
    """How many the beam sums in a slab."""
    useful = min(int(HIGHEST_LINE * space.duration / gate.high), SIGNAL.size)
    return max(space.harmonics_at(gate.high + 64 * gate.nseg, useful), gate.numharm)


def stages_from(nseg: int) -> list[Stage]:
    """Those of a beam whose models were found with so many coherent parts."""
    doubling = [Stage(2 * parts, parts, SPREAD, *WORK[parts]) for parts in WORK if parts < nseg]
    return [*doubling, Stage(1, 1, SETTLED, 1, 1, SIGNAL.size)]


def _levels(space: Space, rung: Amplitudes) -> Callable[[Stage], Level]:
    """Each stage's level on one rung, made when it is first needed."""
    # Each derivative of an orbit is about its phase times the last
    phase = min(1.3 * space.typical_phase + 0.1, 0.8 * QUARTIC_PHASE)
    widths = np.append(np.inf, REACH * len(rung.table) ** 2 * phase ** np.arange(3))
    weights, unit = rung.weights, rung.unit
    return functools.cache(lambda stage: make_level(weights, unit, stage, SIGNAL, widths))


def _raise_slab(
    space: Space, rung: Amplitudes, powers: Bytes, level: Callable[[Stage], Level], slab: Slab
) -> list[Drift]:
    gate = slab.gate
    values, scores, priors = slide(
        powers, rung.weights, gate, SIGNAL[: gate.numharm], slab.tracks, math.ceil(slab.seeds)
    )
    models = np.column_stack([values, np.zeros(len(values))]), scores, priors
    levels = map(level, stages_from(gate.nseg))
    raised = raise_models(rung, models, slab.seeds, levels, beam_harmonics(space, gate))
    # The prior of one track is shared among about nseg^2 coherent models
    return [Drift(score - 2.0 * math.log(gate.nseg), gate, own) for score, own in raised]


def raise_models(
    rung: Amplitudes,
    models: tuple[Float64, Float64, Float64],
    count: float,
    levels: Iterable[Level],
    harmonics: int,
    fewest: int = FEWEST_MODELS,
) -> list[tuple[float, Float64]]:
    """The scores and values of the best that come through the beam, of the `count` best that go in.

    `models` is their values, their scores and their priors. No stage takes under `fewest`, if it has them.
    """
    (values, scores, priors), width = models, CROWD_BINS * len(rung.table)
    for level in levels:
        kept = _best(values[:, 0], scores, max(int(count), fewest), width, CROWD)
        values, scores = breed(rung.table, values[kept], level, harmonics)
        priors, count = np.repeat(priors[kept], level.offspring), count * TAPER
        scores += priors
    kept = _best(values[:, 0], scores, scores.size, width, 1)
    return [(float(scores[index]), values[index]) for index in kept[np.argsort(-scores[kept])[:MOST_FITS]]]


def _best(frequencies: Float64, scores: Float64, count: int, width: float, crowd: int) -> Int64:
    """The places of the `count` best, in their order, less those that crowd a range of `width` bins."""
    floor = np.partition(scores, -count)[-count] if count < scores.size else -np.inf
    if not (places := np.flatnonzero(scores >= floor)).size:
        return places
    ranges = ((frequencies[places] - frequencies[places].min()) / width).astype(np.int64)
    if crowd > 1:
        crowd += int(6.0 * places.size / (ranges.max() + 1))
    crowded = np.flatnonzero(np.bincount(ranges)[ranges] > crowd)
    crowded = crowded[np.lexsort((-scores[places[crowded]], ranges[crowded]))]
    ranks = np.arange(crowded.size) - np.searchsorted(ranges[crowded], ranges[crowded])
    return np.delete(places, crowded[ranks >= crowd])
