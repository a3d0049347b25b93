"""The gate for a known orbit: its few tracks are slid over the matches of the drifting gate, with no HMM."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..arrays import Float64, Int16, Int64
from ..orbit.family import Family
from ..prior import Space
from .amplitudes import Amplitudes
from .drift_plan import DEEP, DEEP_TRIALS, DEPTH_POWER, STEEPEST, TRIALS, spin_bands
from .drifting import Chirped, match_blocks
from .slide import BLOCK, SCALE, SPARE, slide_block

RUNGS = (1, 2, 4, 8, 16, 32, 64)

#: A segment spans at most so many radians of the orbit
MOST_ANGLE = 1.3

#: The finest rungs run until they hold this share of the prior. The last takes all smaller orbits too.
FINE_SHARE = 0.75

#: The least share of all pulsars in each Hz for which a rung runs, at a depth of 1
LEAST_DENSITY = 2e-5

#: The rms difference of neighbouring tracks, in cells, and the errors of the node that they cover each way
SPACING, NODE_ERRORS = 0.8, 2.7

#: With more tracks than this on a rung, or with a period whose error moves them by a cell, the orbit is too
#: loose to slide. The HMMs then search for it.
MOST_TRACKS = 6000

#: Tracks that go on to be raised to coherence, for 4 x 10^7 bins at a depth of 1. With under 32 segments
#: a source stands out more, and fewer are needed.
SEEDS = 1.5e6


@dataclass(frozen=True)
class FamilyGate(Chirped):
    """One pass over a band of spin frequencies, for orbits of a range of sizes."""

    turns: tuple[float, float]  #: Least and most delay, in turns of the pulsar
    seeds: float  #: Tracks that go on
    log_prior: float  #: Of its pulsars in each bin


class Tracks(NamedTuple):
    """Some tracks of a family."""

    values: Float64  #: (tracks, 5) What multiplies each of its shapes
    log_priors: Float64  #: (tracks,)


def plan_family_gates(space: Space) -> list[FamilyGate]:
    """Finest rung first. There are none if no orbit is given, or if it is too loose."""
    if (family := space.orbits.family) is None:
        return []
    rungs = [nseg for nseg in RUNGS if nseg * MOST_ANGLE * family.orbit.pb >= math.tau]
    sharpest = np.abs(_in_segments(family, RUNGS[-1])[1][1]).max() * RUNGS[-1] ** 2
    limits = {nseg: (STEEPEST + 0.5) * nseg**2 / sharpest for nseg in rungs}  # Turns, at the steepest drift
    gates = []
    for low, high in spin_bands(space, RUNGS[2]):
        share, spin = float(space.spin_shares([low, high])[0]), math.sqrt(low * high)
        for nseg in reversed(rungs):
            least = limits[nseg] / 4.0
            is_last = nseg == rungs[0] or family.share_below(least / spin) < 1.0 - FINE_SHARE
            least, most = 0.0 if is_last else least, min(limits[nseg], family.largest * high)
            own = share * (family.share_below(most / spin) - family.share_below(least / spin))
            worth = own * space.duration / (high - low) / LEAST_DENSITY
            if worth * space.depth**DEPTH_POWER > 1.0:
                seeds = SEEDS * space.depth**DEPTH_POWER * own * (space.top / 4e7) ** 0.7
                seeds *= math.sqrt(min(nseg / 32, 1.0))
                trials = DEEP_TRIALS if space.depth >= DEEP else TRIALS
                prior = math.log(own / (high - low))
                gates.append(FamilyGate(nseg, low, high, STEEPEST, trials, (least, most), seeds, prior))
            if is_last:
                break
    if not gates or any(_is_loose(family, gate) for gate in gates):
        return []
    return sorted(gates, key=lambda gate: -gate.nseg)


def _in_segments(family: Family, nseg: int) -> tuple[Float64, Float64]:
    """The frequency and the drift of each shape by (shape, segment), in the units of `chirps`."""
    within = (np.arange(8) - 3.5) / 8.0
    tau = (np.add.outer(np.arange(nseg) + 0.5, within) / nseg - 0.5).ravel()
    fit = np.linalg.pinv(np.array([np.ones(8), within, 0.5 * within**2]).T)
    _, bins, drifts = np.moveaxis(family.shapes(tau).reshape(-1, nseg, 8) @ fit.T, -1, 0)
    return 2.0 * bins, drifts


def _steps(family: Family, nseg: int) -> Float64:
    """How much of the second to fourth shapes moves a track by SPACING, where the earlier ones cannot."""
    cells = _in_segments(family, max(nseg, 4))[0][:4] * max(nseg, 4) / nseg
    rms = np.abs(np.diag(np.linalg.qr(cells.T, mode="r"))) / math.sqrt(cells.shape[1])
    return SPACING / (rms[1:] + 1e-12)


def _is_loose(family: Family, gate: FamilyGate) -> bool:
    (least, most), (size, node, period) = gate.turns, _steps(family, gate.nseg)
    nodes = 1.0 + NODE_ERRORS * family.node_error * (least + most) / node
    is_linear = math.tau * family.node_error / family.orbit.pb < 0.15
    return not is_linear or (most - least) / size * nodes > MOST_TRACKS or most * family.period_error > period


def make_tracks(family: Family, gate: FamilyGate) -> Tracks:
    """A lattice in the size of the orbit and in its node, for the middle of a gate's band."""
    (size, node, _), spin = _steps(family, gate.nseg), math.sqrt(gate.low * gate.high)
    cells = _in_segments(family, max(gate.nseg, 4))[0]
    # A shift of the node is mostly made up for by the size and the frequency, which the lattice takes out
    overlap = np.linalg.lstsq(cells[:2].T, cells[2], rcond=None)[0][1]
    edges = np.linspace(*gate.turns, math.ceil((gate.turns[1] - gate.turns[0]) / size) + 1)
    reach = np.sqrt([gate.low / gate.high, gate.high / gate.low])
    rows = []
    for low, high in itertools.pairwise(edges):
        turns = 0.5 * (low + high)
        share = family.share_below(high / spin * reach[1]) - family.share_below(low / spin * reach[0])
        share *= (high - low) / (high * reach[1] - low * reach[0])
        error = turns * family.node_error
        step = min(node, 0.2 * turns / (abs(overlap) + 1e-9) + 1e-9)
        shifts = step * np.arange(
            -int(NODE_ERRORS * error / step + 0.5), int(NODE_ERRORS * error / step + 1.5)
        )
        chances = share * (ndtr((shifts + 0.5 * step) / error) - ndtr((shifts - 0.5 * step) / error))
        rows += [
            (0.0, turns, shift, 0.0, turns**2 / spin, p) for shift, p in zip(shifts, chances, strict=True)
        ]
    table = np.array(rows)
    table = table[table[:, -1] >= 1e-4 * table[:, -1].max()]
    return Tracks(table[:, :-1], np.log(table[:, -1] / table[:, -1].sum() + 1e-300))


def slide_family(
    rung: Amplitudes, family: Family, gate: FamilyGate, pulse: Float64
) -> Iterator[tuple[Tracks, Float64, float]]:
    """For each block of a gate's band: its best tracks, their scores, and how many of them should go on."""
    tracks = make_tracks(family, gate)
    cells, drifts = (np.rint(tracks.values @ each) for each in _in_segments(family, gate.nseg))
    rows = np.arange(gate.nseg) * (2 * gate.steepest + 1) + np.clip(
        drifts + gate.steepest, 0, 2 * gate.steepest
    )
    biases, reach = np.rint(SCALE * tracks.log_priors).astype(np.int64), int(np.abs(cells).max())
    for first, ends, matches, gain in match_blocks(rung, gate, pulse, reach + BLOCK // 8):
        size, level = matches.shape[2], matches[:, :, ::37].mean()
        table = np.rint(SCALE * gain * (np.arange(256) - level)).clip(None, 30000 // gate.nseg)
        table = table.astype(np.int16)[matches].ravel()
        start, stop = max(ends.start, reach), min(ends.stop, size - reach - BLOCK // 8)
        count = gate.seeds * (stop - start) * gate.cell / (gate.high - gate.low)
        if count <= 0.0:
            continue
        offsets = (rows * size + cells + start).astype(np.uint64)
        floor = _floor(table.reshape(gate.nseg, -1)[:, ::37], biases, 2.0 * count / (stop - start))
        found, kept = np.empty((SPARE * math.ceil(count) + 64 * (size // BLOCK + 1), 3), np.int64), 0
        for at in range(0, stop - start, BLOCK):
            width = min(BLOCK, stop - start - at)
            end = kept + 64 + int(SPARE * count * width / (stop - start))
            kept = slide_block(table[at:], offsets, biases, floor, start + at, width, found, kept, end)
        cell, track, score = found[:kept].T
        values = tracks.values[track]
        values[:, 0] = (first + cell) * gate.cell
        yield Tracks(values, tracks.log_priors[track]), score / SCALE, count


def _floor(sample: Int16, biases: Int64, rate: float) -> int:
    """The score that noise passes `rate` times a cell, over all the tracks, if their sums are Gaussian."""
    mean, spread = sample.mean(axis=1).sum(), math.sqrt(sample.var(axis=1).sum()) + 1e-9
    levels = mean + biases.max() + spread * np.linspace(-2.0, 6.0, 65)
    some = biases[:: biases.size // 64 + 1]
    rates = ndtr((mean + some - levels[:, None]) / spread).mean(axis=1) * biases.size
    return int(levels[min(np.searchsorted(-rates, -rate), levels.size - 1)])
