"""The HMM as a gate: score the whole band on every rung, and keep the best windows for follow-up."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ..arrays import Float32, Float64, Int64
from ..hmm.forward import CHUNK, Bytes, band_ratios, make_emission, trace_back
from ..runtime.threads import map_threads
from ..spectrum import Spectrum, segment_weights
from .glimpses import Glimpse, find_glimpses
from .ladder import Gate
from .spectrogram import POWER_SCALE, rung_powers, whole_powers

#: Rungs that are derived from one set of FFTs. Five take 1.25 times the memory of the band they cover.
RUNGS_AT_ONCE = 5

#: Room for the glimpses of sources that will have been found by then
SPARE_GLIMPSES = 100

#: The overview has each gate's best score in at most so many parts of its band
PARTS = 2048

#: No part of a band counts for less than this, so a track that is significant by itself is always kept
LEAST_PRIOR = 0.02


@dataclass(frozen=True)
class Window:
    """A place where a gate saw something."""

    gate: Gate
    log_ratio: float  #: ln of the forward algorithm's ratio. It stops growing at about 44.
    track_ratio: float  #: ln LR of the best single track, which goes on growing
    track: Float64  #: (nseg,) Spin frequency along that track, bins
    lines_removed: int = 0  #: From the spectrum, when the ratio was last known to hold


@dataclass(frozen=True)
class GateScores:
    """What one gate saw."""

    gate: Gate
    windows: list[Window]  #: Best first
    frequencies: Float64  #: (parts,) Where each part of the band has its best score, bins
    log_ratios: Float64  #: (parts,) That score
    glimpses: list[Glimpse]  #: Best first


def run_gates(
    spectrum: Spectrum, gates: list[Gate], keep: Callable[[Gate], int], ncpus: int = 1
) -> Iterator[GateScores]:
    """Run each gate, finest rung first, and give its best `keep(gate)` windows."""
    rungs = {nseg: list(group) for nseg, group in groupby(gates, lambda gate: gate.nseg)}
    while rungs:
        finest = max(rungs)
        batch = [nseg for nseg in rungs if nseg == finest or 1 < nseg > finest >> RUNGS_AT_ONCE]
        todo = [gate for nseg in batch for gate in rungs.pop(nseg)]
        yield from _run_batch(spectrum, todo, keep, ncpus)


def _run_batch(
    spectrum: Spectrum, gates: list[Gate], keep: Callable[[Gate], int], ncpus: int
) -> list[GateScores]:
    finest, coarsest = gates[-1].nseg, gates[0].nseg
    top = max(gate.high * gate.numharm for gate in gates) + 48 * finest
    if finest == 1:
        powers = {1: whole_powers(spectrum, top)}
    else:
        stack = rung_powers(spectrum, finest, (finest // coarsest).bit_length(), top, ncpus)
        powers = {rung.shape[0]: rung for rung in stack}
    return map_threads(lambda gate: _run_gate(spectrum, gate, powers[gate.nseg], keep(gate)), gates, ncpus)


def _run_gate(spectrum: Spectrum, gate: Gate, powers: Bytes, keep: int) -> GateScores:
    weights = segment_weights(spectrum, gate.nseg)
    emission = make_emission(gate.signal, weights, POWER_SCALE)

    lowest = int(gate.low / gate.cell)
    first = lowest // 16 * 16
    ratios = np.empty(math.ceil((gate.high / gate.cell + 1 - first) / CHUNK), np.float32)
    band_ratios(powers, emission, first, ratios)
    ratios[: (lowest - first) // CHUNK] = 0.0

    windows: list[Window] = []
    taken: set[int] = set()
    for chunk in peaks(_weighted(ratios, gate, first), 2 * keep):
        cells = np.empty(gate.nseg, np.int64)
        track_ratio = trace_back(powers, emission, first + CHUNK * int(chunk), cells)
        # Tracks that part only near the end are one window
        marks = {
            int(cells[segment]) * 2 + half for half, segment in enumerate((gate.nseg // 4, gate.nseg // 2))
        }
        if not marks <= taken:
            taken |= marks
            windows.append(
                Window(gate, math.log(ratios[chunk]), track_ratio, cells.astype(np.float64) * gate.cell)
            )
            if len(windows) == keep:
                break

    ends = np.geomspace(first + CHUNK, first + CHUNK * ratios.size, PARTS).astype(np.int64)
    parts = np.maximum((ends - first) // CHUNK - 1, 0)
    parts = parts[np.diff(parts, prepend=-1) > 0]
    best = np.log(np.maximum(np.maximum.reduceat(ratios, parts), 1e-30), dtype=np.float64)
    glimpses = find_glimpses(powers, weights, gate, gate.glimpses + SPARE_GLIMPSES) if gate.glimpses else []
    return GateScores(gate, windows, (first + CHUNK * (parts + 0.5)) * gate.cell, best, glimpses)


def _weighted(ratios: Float32, gate: Gate, first: int) -> Float32:
    """The ratios times the gate's priors. Those of bright sources stay the highest, wherever they lie."""
    if not gate.priors:
        return ratios
    ends, factors = np.array(gate.priors).T
    starts = np.clip((ends[:-1] / gate.cell - first) // CHUNK, 0, ratios.size).astype(np.int64)
    factors = np.maximum(factors, LEAST_PRIOR).astype(np.float32)
    weighted = np.empty_like(ratios)
    for factor, start, stop in zip(factors, [0, *starts], [*starts, ratios.size], strict=True):
        np.multiply(ratios[start:stop], factor, out=weighted[start:stop])
    return weighted


def peaks(ratios: Float32, count: int) -> Int64:
    """The highest local maxima, highest first."""
    # Most of a long band is ruled out by the level of the best few in a sample of it
    sample = ratios[::16]
    rank = sample.size - 1 - count // 2
    floor = np.partition(sample, rank)[rank] if rank > 0 else 0.0
    index = np.flatnonzero(ratios >= max(floor, 1e-30))
    before = np.where(index > 0, ratios[index - 1], 0.0)
    index = index[
        (ratios[index] > before) & (ratios[index] >= ratios[np.minimum(index + 1, ratios.size - 1)])
    ]
    return index[np.argsort(-ratios[index], kind="stable")[:count]]
