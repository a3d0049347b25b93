"""The drifting gate: an HMM whose states are a frequency and a drift, and whose emissions are folds.

Its segments are four times as long as those in which the frequency must stand still, so a track pays for its
freedom a quarter as often.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Float32, Float64, Int64
from ..hmm import drifting
from ..hmm.forward import CHUNK, Bytes
from ..pulse_shape import gaussian_harmonics
from ..runtime.lanes import BYTE_LANES
from .amplitudes import Amplitudes
from .chirps import HALO, HARMONICS, PARTS, SIGMA, TOP, ZERO, make_chirps, make_folding, match_chirps
from .windows import peaks

#: The pulse that is expected: its width in turns, and the smearing in s that is added in quadrature
WIDTH, SMEARING = 0.08, 150e-6

#: The gate's chirps are coarse, which blurs a narrow pulse. So this width finds as many of the population's
#: pulses, and those of 0.15 turns at 3% less S/N.
GATE_WIDTH = 0.1

#: It is folded from the harmonics of at least this amplitude
LEAST_AMPLITUDE = 0.25

#: The power of the faintest pulse that passes is the first figure, plus the second for each root segment
FAINT_POWER = (22.0, 8.5)

#: The rms drift of a track, over the steepest
SPREAD = 0.45

#: A block has about so many cells for each segment, within these bounds. Tracks come in from beyond its ends,
#: from up to the last figure times the steepest drift for each segment.
BLOCK_CELLS, BLOCK_BOUNDS, REACH = 256, (4096, 12288), 1.3

#: Cells on either side of a track that are kept with it
MARGIN = 24

#: Peaks that a block may have beyond its share, for the sources in it
MOST_SURE = 96

#: A match counts towards the mean as at most so far above the others, in the noise of one part
BRIGHTEST = 5.0


@dataclass(frozen=True)
class Chirped:
    """A band of spin frequencies, and the chirps that are matched in it."""

    nseg: int
    low: float  #: Bins
    high: float  #: Bins
    steepest: int  #: Drift, in cells for each half of a segment
    trials: tuple[int, int]  #: In each state: frequencies, and phases of the pulse

    @property
    def cell(self) -> float:
        """The spacing of the states in spin frequency, bins."""
        return PARTS * self.nseg / (2.0 * TOP)


@dataclass(frozen=True)
class DriftGate(Chirped):
    """One pass of the HMMs."""

    angles: tuple[float, ...]  #: Radians of orbit in a segment. There is an HMM for each.
    share: float  #: Windows that it passes on
    log_prior: float  #: Of its pulsars in each Hz, up to a constant
    is_eccentric: bool  #: Whether its windows are searched for eccentric orbits too


class Block(NamedTuple):
    """The matches in a part of a band."""

    first: int  #: Its lowest cell
    own: slice  #: The cells from there that belong to no other block
    matches: Bytes  #: (segments, drifts, cells) The next block overwrites them
    gain: float  #: ln LR for each step of a match


class DriftWindow(NamedTuple):
    """A place where the gate saw something."""

    gate: DriftGate
    first: int  #: Its lowest cell
    emissions: Float32  #: (segments, drifts, cells) ln LR, up to a constant that leaves none negative
    track: Float64  #: (segments,) Cells from the first


def expected_pulse(spin: float, most: int = HARMONICS, width: float = WIDTH) -> Float64:
    """The amplitudes of the harmonics that are folded, at a spin in Hz."""
    pulse = gaussian_harmonics(math.hypot(width, SMEARING * spin), min(most, HARMONICS))
    return pulse[: max(np.count_nonzero(pulse > LEAST_AMPLITUDE), 1)]


def faint_power(nseg: int) -> float:
    return FAINT_POWER[0] + FAINT_POWER[1] * math.sqrt(nseg)


def match_blocks(rung: Amplitudes, band: Chirped, pulse: Float64, reach: float) -> Iterator[Block]:
    """A band's blocks, each with `reach` more cells on either side. The rung has PARTS times its segments."""
    table = rung.table.reshape(len(rung.table), -1).view(np.int16)
    end = (TOP * (table.shape[1] - 2) // pulse.size - HALO) // BYTE_LANES * BYTE_LANES
    low, high = max(band.low / band.cell, BYTE_LANES), min(band.high / band.cell, end)
    count = math.ceil((high - low) / np.clip(BLOCK_CELLS * band.nseg, *BLOCK_BOUNDS))
    if count <= 0:
        return
    edges = (np.linspace(low, high, count + 1) // CHUNK * CHUNK).astype(int).tolist()
    size = math.ceil((edges[1] - edges[0] + CHUNK + 2 * reach) / BYTE_LANES + 1) * BYTE_LANES
    matches = np.empty((band.nseg, 2 * band.steepest + 1, min(size, end - BYTE_LANES)), np.uint8)
    folding, chirps = make_folding(pulse), make_chirps(band.steepest, *band.trials)
    gain = math.sqrt(2.0 * faint_power(band.nseg) * rung.weights.max()) / SIGMA
    for start, stop in itertools.pairwise(edges):
        first = min(max(int(start - reach) // BYTE_LANES * BYTE_LANES, BYTE_LANES), end - matches.shape[2])
        if stop > start:
            match_chirps(table, folding, chirps, first, matches)
            yield Block(first, slice(start - first, stop - first), matches, gain)


def run_drift_gate(rung: Amplitudes, gate: DriftGate, pulse: Float64) -> Iterator[DriftWindow]:
    """The gate's windows, block by block."""
    ratios = np.empty(0, np.float32)
    for first, own, matches, gain in match_blocks(rung, gate, pulse, REACH * gate.steepest * gate.nseg):
        if not ratios.size:
            ratios = np.empty((*matches.shape[:2], matches.shape[2] + 2 * drifting.PAD), np.float32)
        share = gate.share * (own.stop - own.start) * gate.cell / (gate.high - gate.low)
        for track in _tracks(gate, matches, gain, ratios, own, math.ceil(share)):
            lowest = max(int(track.min()) - MARGIN, 0)
            near = matches[:, :, lowest : int(track.max()) + MARGIN]
            emissions = np.float32(gain) * np.maximum(near - np.float32(PARTS * ZERO), np.float32(0.0))
            yield DriftWindow(gate, first + lowest, emissions, track - lowest)


def _tracks(
    gate: DriftGate, matches: Bytes, gain: float, ratios: Float32, ends: slice, share: int
) -> Iterator[Float64]:
    """The best tracks of each HMM that end in some cells of a block. `ratios` is room to work in."""
    offsets, taken, share = _offsets(matches, gain), set(), math.ceil(share / len(gate.angles))
    for angle in gate.angles:
        chances = drifting.turns(gate.steepest, angle, SPREAD * gate.steepest)
        drifting.forward(matches, gain, offsets, chances, ratios)
        # The ratio's mean is 1, so noise gives far fewer than its share above this
        sure, left = math.log(matches.shape[1] * (ends.stop - ends.start) / share), share
        for score, cells in _traced(ratios, chances, ends, 4 * share + MOST_SURE):
            if score < sure and (left := left - 1) < 0:
                break
            if (marks := tuple(cells[gate.nseg // 4 :: gate.nseg // 4])) not in taken:
                taken.add(marks)
                yield cells.astype(np.float64)


def _traced(ratios: Float32, chances: Float32, ends: slice, most: int) -> Iterator[tuple[float, Int64]]:
    """ln LR and the track of each peak, best first. Tracks that part only near the end count as one."""
    nseg, taken = len(ratios), set()
    last = ratios[-1, :, drifting.PAD :][:, ends].sum(axis=0).reshape(-1, CHUNK)
    scores = last.sum(axis=1)
    for chunk in peaks(scores, most).tolist():
        cells = np.empty(nseg, np.int64)
        drifting.trace_back(ratios, chances, ends.start + CHUNK * chunk + int(last[chunk].argmax()), cells)
        if (marks := (cells[nseg // 4], cells[nseg // 2])) not in taken:
            taken.add(marks)
            yield math.log(scores[chunk]), cells


def _offsets(matches: Bytes, gain: float) -> Float64:
    """What brings each segment's likelihood ratio to a mean of about 1, from a sample of its states."""
    sample = matches[:, :, :: matches.shape[2] // 128 + 1].reshape(len(matches), -1).astype(np.float32)
    means = sample.mean(axis=1, keepdims=True)
    ratios = np.exp(np.float32(gain) * np.minimum(sample - means, np.float32(BRIGHTEST * SIGMA)))
    return gain * means[:, 0].astype(np.float64) + np.log(ratios.mean(axis=1))
