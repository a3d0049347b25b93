"""The follow-up of the drifting gate: a bank of orbits on its own emissions, then a beam search for the best.

The bank tells a source from noise far better than the HMM can, so few windows are left for the beam, and
each gets a wide one.
"""

import bisect
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from ..arrays import Float64
from ..coherent import beam
from ..coherent.bank import Ball, Templates, best_orbits
from ..coherent.narrowband import extract
from ..gate.amplitudes import Amplitudes
from ..gate.chirps import PARTS, TOP
from ..gate.drift_plan import FASTEST_TURN
from ..gate.drifting import (
    GATE_WIDTH,
    MARGIN,
    Chirped,
    DriftGate,
    DriftWindow,
    expected_pulse,
    faint_power,
    run_drift_gate,
)
from ..gate.ladder import Gate
from ..gate.windows import Window
from ..prior import Space
from ..runtime.threads import map_threads
from ..spectrum import Spectrum
from .leads import Lead
from .orbit_beam import Ascent
from .shortlist import shortlist

Band = TypeVar("Band", bound=Chirped)
Found = TypeVar("Found")

#: The templates near a track, for circular orbits and for eccentric ones. A faint track often strays from its
#: source near one end, so the orbits that fit its first part well, or its last, are tried too.
CIRCLES = (
    Ball(1.0, 6.0, 1.5, 9.0),
    Ball(1.0, 3.0, 1.5, 1.0, run=(0.0, 0.62)),
    Ball(1.0, 3.0, 1.5, 1.0, run=(0.38, 1.0)),
)
ELLIPSES = (
    Ball(1.3, 4.5, 1.5, 6.0, is_eccentric=True),
    Ball(1.3, 4.5, 1.5, 1.3, is_eccentric=True, run=(0.0, 0.69)),
    Ball(1.3, 4.5, 1.5, 1.3, is_eccentric=True, run=(0.31, 1.0)),
)

#: Their lattice is coarse. So in a share of the windows the bank is centred again on the best ellipse, first
#: widely and then finely.
AGAIN_SHARE = 0.3
AGAIN = Ball(1.3, 4.5, 1.5, 1.0, is_eccentric=True), Ball(0.7, 2.0, 1.5, 0.6, is_eccentric=True)

#: Templates that a window hands to the beam, and the windows that go on to it: so many, and a share divided
#: by the segments. The more of those, the better the bank tells a source from noise.
SEEDS, FEWEST_ASCENTS, BEAM_SHARE = 32, 16, 0.6

#: Twice the offspring, cloud or width finds 1 to 3% more of the faintest sources
BREADTH = beam.Breadth(cloud=128, offspring=8, spread=0.085, width=64, most=128)

#: A window whose score is this far above the last that goes on may well be a faint source. It gets a beam of
#: its own, which gains 3% in S/N. Above the second figure the usual beam is enough.
HOPEFUL, WIDE_BREADTH = (2.5, 25.0), BREADTH._replace(cloud=256, width=256, most=256)

#: Noise falls off by a factor of e for each unit of ln LR, so a score this far above the last that goes on is
#: most likely a source's
NOISE_RANGE = 4.0

#: Two tracks are one if they are never further apart than this, in bins of a segment's part
SAME_TRACK = 0.375

#: Windows share a beam in batches of about this many segments in all
BATCH_SEGMENTS = 512


@dataclass(frozen=True)
class Seeded:
    """A window's best orbits. Few go on to the beam, so only the score is worked out for all."""

    score: float  #: ln LR plus ln prior, up to a constant of the rung
    gate: DriftGate
    first: int  #: The window's lowest cell
    found: Templates  #: In cells from there

    @classmethod
    def of(cls, window: DriftWindow, found: Templates) -> Self:
        """With the prior, which is even in the logarithms of an orbit's size and period."""
        offsets = window.track - window.track.sum() / window.track.size
        size = 1.5 * math.log(offsets @ offsets / offsets.size + 4.0)  # The lattice is even in the size
        scores = found.scores - size - np.log(np.sqrt(found.values[:, 3]) + 2.0)
        score = float(np.logaddexp.reduce(scores)) + window.gate.log_prior
        return cls(score, window.gate, window.first, Templates(found.values, scores))

    @functools.cached_property
    def templates(self) -> Templates:
        """In bins, with f counted from zero, and the likeliest first."""
        values, order = self.found.values.copy(), np.argsort(-self.found.scores)
        values[:, 0] += self.first
        values *= np.where(np.arange(values.shape[1]) == 3, 1.0, self.gate.cell)
        return Templates(values[order], self.found.scores[order])

    @functools.cached_property
    def track(self) -> Float64:
        """The frequency of the likeliest in each part of each segment, bins."""
        return _track(self.templates.values[0], PARTS * self.gate.nseg)


def follow_drift_gates(
    spectrum: Spectrum, space: Space, gates: list[DriftGate], ncpus: int, report: Callable[[float], None]
) -> list[Lead]:
    """Run the gates, finest rung first, and fit the best orbits that they show."""
    leads = []
    for own, seeded in map_rungs(spectrum, space, gates, functools.partial(_seed, space), 0, ncpus, report):
        ascents = []
        for size, share in (4, sum(g.share for g in own)), (6, sum(g.share for g in own if g.is_eccentric)):
            alike = [each for each in seeded if each.found.values.shape[1] == size]
            best = list(_best(alike, FEWEST_ASCENTS + int(BEAM_SHARE * share / own[0].nseg)))
            is_hopeful = [HOPEFUL[0] < each.score - best[-1].score < HOPEFUL[1] for each in best]
            for kind, breadth in (False, BREADTH), (True, WIDE_BREADTH):
                chosen = [each for each, hope in zip(best, is_hopeful, strict=True) if hope == kind]
                ascents += _ascend(spectrum, space, chosen, breadth, ncpus)
        leads += shortlist(spectrum, space, ascents)
    return leads


def map_rungs(
    spectrum: Spectrum,
    space: Space,
    bands: list[Band],
    run: Callable[[Amplitudes, Band], list[Found]],
    harmonics: int,
    ncpus: int,
    report: Callable[[float], None],
) -> Iterator[tuple[list[Band], list[Found]]]:
    """For each rung in turn, finest first: its bands, and what a function finds in them.

    The function gets the amplitudes of the segments' parts, as far as the pulse or `harmonics` need.
    """
    if not bands:
        return
    reach = max(max(pulse_for(space, b).size, harmonics) * (b.high + 4096 * b.cell) for b in bands)
    rung = Amplitudes.of(spectrum, PARTS * bands[0].nseg, min(reach, space.top), ncpus)
    done, work = 0.0, sum(band.high - band.low for band in bands)
    for nseg, group in itertools.groupby(bands, lambda band: band.nseg):
        while len(rung.table) > PARTS * nseg:
            rung = rung.halved(ncpus)
        own = list(group)[::-1]  # The widest first, so that the threads end together
        found: list[Found] = []
        for first in range(0, len(own), size := 1 if ncpus == 1 else 8 * ncpus):
            batch = own[first : first + size]
            found += itertools.chain(*map_threads(functools.partial(run, rung), batch, ncpus))
            report(done := done + sum(band.high - band.low for band in batch) / work)
        yield own, found


def pulse_for(space: Space, band: Chirped) -> Float64:
    """The harmonics that are folded in a band."""
    most = space.harmonics_at(1.01 * band.high, space.numharm)
    return expected_pulse(band.low / space.duration, most, GATE_WIDTH)


def _seed(space: Space, rung: Amplitudes, gate: DriftGate) -> list[Seeded]:
    """The best orbits in each window of a gate."""
    phases, seeded = (space.min_phase, min(space.max_phase, FASTEST_TURN * gate.nseg)), []
    ellipses: list[float] = []
    for window in run_drift_gate(rung, gate, pulse_for(space, gate)):
        if (circles := best_orbits(window.emissions, window.track, phases, SEEDS, CIRCLES)).scores.size:
            seeded.append(Seeded.of(window, circles))
        if not gate.is_eccentric:
            continue
        if (found := best_orbits(window.emissions, window.track, phases, SEEDS, ELLIPSES)).scores.size:
            bisect.insort(ellipses, found.scores[0])
            if found.scores[0] >= ellipses[int((1.0 - AGAIN_SHARE) * len(ellipses))]:
                found = _centred_again(window, found, phases)
            seeded.append(Seeded.of(window, found))
    return seeded


def _centred_again(window: DriftWindow, found: Templates, phases: tuple[float, float]) -> Templates:
    for ball in AGAIN:
        more = best_orbits(window.emissions, _track(found.values[0], window.gate.nseg), phases, SEEDS, [ball])
        values, scores = (np.concatenate(pair) for pair in zip(found, more, strict=True))
        best = np.argsort(-scores, kind="stable")[:SEEDS]
        found = Templates(values[best], scores[best])
    return found


def _track(template: Float64, steps: int) -> Float64:
    """A template's mean frequency in each of some equal steps."""
    return np.diff(beam.template_phase(template, np.linspace(-0.5, 0.5, steps + 1))) * steps


def _best(seeded: list[Seeded], share: int) -> Iterator[Seeded]:
    """A share of the windows that noise gives, and all that stand above those. Each track comes once."""
    ranked = sorted(seeded, key=lambda each: -each.score)
    tracks = np.empty((len(ranked), ranked[0].track.size if ranked else 0))
    scores: list[float] = []
    for rank, each in enumerate(ranked):
        if sum(score < each.score + NOISE_RANGE for score in scores[-share:]) == share:
            return
        tracks[rank] = each.track
        if not np.any(np.abs(tracks[:rank] - each.track).max(axis=1) < SAME_TRACK * each.track.size):
            scores.append(each.score)
            yield each


def _ascend(
    spectrum: Spectrum, space: Space, seeded: list[Seeded], breadth: beam.Breadth, ncpus: int
) -> list[Ascent]:
    """Raise the orbits of some windows of one rung to full coherence."""
    if not seeded:
        return []
    steps, size = seeded[0].track.size, seeded[0].templates.values.shape[1]
    gate, pulse = Gate(steps, TOP, space.low, space.high), expected_pulse(0.0, space.numharm, GATE_WIDTH)
    signal = faint_power(steps // PARTS) * pulse**2 / (pulse @ pulse)
    breadth = breadth.scaled(max(space.depth, 1.0) ** 0.35)

    def run(batch: list[Seeded]) -> list[Ascent]:
        bands, seeds = [], []
        for each in batch:
            (values, scores), track, margin = each.templates, each.track, MARGIN / 2 * gate.cell
            harmonics = space.harmonics_at(track.max(), signal.size)
            bands.append(extract(spectrum, track.min() - margin, track.max() + margin, steps, harmonics))
            seeds.append(Templates(values - bands[-1].centre * np.eye(size)[0], scores))
        levels = beam.narrow_down(bands, seeds, size, PARTS // 2, signal, breadth)
        windows = (Window(gate, -math.inf, -math.inf, each.track) for each in batch)
        return [Ascent(*pair, is_eccentric=size > 4) for pair in zip(windows, levels, strict=True)]

    count = math.ceil(len(seeded) * steps / PARTS / BATCH_SEGMENTS)
    batches = [seeded[first::count] for first in range(count)]  # Each with the same mix of good and poor
    return list(itertools.chain(*map_threads(run, batches, ncpus)))
