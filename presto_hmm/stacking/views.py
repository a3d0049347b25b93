"""What the drifting gate sees in one observation: a score in a byte for each spin frequency.

A view allows for drifts up to some size. Those of one segment match a pulse to the whole observation. Those
of more follow the drift with the HMM. No view depends on the other dates, so they are made once and kept.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Float32, Float64
from ..constants import SPEED_OF_LIGHT
from ..gate.amplitudes import Amplitudes
from ..gate.chirps import HALO, PARTS, SIGMA, TOP, make_chirps, make_folding, match_chirps
from ..gate.drifting import expected_pulse
from ..hmm import drifting
from ..hmm.forward import Bytes
from ..options import SearchOptions
from ..runtime.lanes import BYTE_LANES
from ..spectrum import Spectrum, take_band

#: Spins in Hz at which the pulse that is expected, and the views, change. They are the same on every date.
EDGES = (0.0, 10.0, 25.0, 50.0, *(62.5 * 2.0 ** (step / 3.0) for step in range(1, 60)))

#: The highest v/c of an orbit. A chart reaches so far past the ends of its band.
FASTEST = 2e-3

#: By spin in Hz, the acceleration in m/s^2 up to which views are added. Each rung costs a fifth of a search,
#: and the higher it is, the less it gains over the search of each date. Double neutron stars spin slowly.
ACCELERATIONS = {100.0: 250.0, 650.0: 14.0, math.inf: 5.0}

#: Past this length, s, the search of a date spends more on each bin, and so do the views
SHORT = 1200.0

#: The trials in each state, as frequencies and phases. A fine view keeps its frequencies apart.
TRIALS, FINE_TRIALS = (3, 12), (4, 32)

#: Cells that are matched at a time, and the fewest from which the distribution of the noise is taken
BLOCK, FEWEST_CELLS = 8192, 16384

#: The HMM's ln LR is stored in so many steps to a unit, from the second figure up
STEPS, LOWEST = 5.0, -10.0


@dataclass(frozen=True)
class View:
    """One way to look at an observation."""

    nseg: int
    steepest: int  #: Drift, in cells for each half of a segment
    is_fine: bool = False  #: Whether it is for isolated pulsars, with several scores in each cell

    @property
    def cell(self) -> float:
        """Bins."""
        return PARTS * self.nseg / (2.0 * TOP)

    @property
    def reach(self) -> float:
        """The largest fdot T^2 that it holds, bins."""
        return (self.steepest + 0.5) * 2.0 * self.nseg * self.cell

    def faint_snr(self, dates: float) -> float:
        """The S/N in each of so many equal dates that just passes: it pays for its own trials on each."""
        return math.sqrt((6.0 if self.is_fine else 7.0 + 8.0 * math.sqrt(self.nseg)) + 40.0 / dates)


FINE = View(1, 0, is_fine=True)
COHERENT = tuple(View(1, steepest) for steepest in (0, 2, 5, 9, 15))


class Scores(NamedTuple):
    """A view of one band."""

    view: View
    band: int  #: Its place in EDGES
    low: float  #: The lower edge of the first score, Hz
    step: float  #: Hz
    unit: float  #: Steps of a score in one unit of S/N
    values: Bytes


class Matches(NamedTuple):
    """A view of a narrow band, before the drifts are summed over."""

    view: View
    low: float  #: The middle of the first cell, Hz
    values: Bytes  #: (segments, drifts, cells)
    unit: float  #: Steps of a sum over the segments in one unit of S/N
    weights: Float64  #: (segments,) Share of the data
    length: float  #: Of a segment, s

    @property
    def cell(self) -> float:
        """Hz."""
        return self.view.cell / (self.view.nseg * self.length)

    @property
    def drift(self) -> float:
        """One step of drift, Hz/s."""
        return 2.0 * self.cell / self.length

    @property
    def times(self) -> Float64:
        """The middle of each segment, s."""
        return (np.arange(self.view.nseg) + 0.5) * self.length


def bands(options: SearchOptions) -> Iterator[tuple[int, float, float]]:
    """The place, and the ends in Hz, of each band that is searched."""
    for band, (low, high) in enumerate(itertools.pairwise(EDGES)):
        if (low := max(low, options.lowest_frequency)) < (high := min(high, options.fhi)):
            yield band, low, high


def views_of(band: int, duration: float, options: SearchOptions) -> list[View]:
    """Those that are worth their time, in the order of their reach."""
    spin = 0.5 * (EDGES[band] + EDGES[band + 1])
    usual = next(most for fastest, most in ACCELERATIONS.items() if spin < fastest)
    usual *= max(math.sqrt(duration / SHORT), 1.0)
    views = [FINE, COHERENT[0]]
    for view in (*COHERENT[1:], *(View(1 << power, 7) for power in range(1, 10))):
        depth = options.depth if view.nseg > 1 else max(options.depth, 1.0)  # One segment is cheap
        drift = min(usual * depth, options.amax) * spin * duration**2 / SPEED_OF_LIGHT
        if views[-1].reach >= drift or spin * duration < 2 * BYTE_LANES * view.cell:
            break
        views.append(view)
    return views


def pulse_in(spectrum: Spectrum, band: int, options: SearchOptions) -> Float64:
    """The harmonics that are folded in a band. The last may pass the end of the spectrum by a little."""
    spin = min(EDGES[band + 1], options.fhi)
    return expected_pulse(0.9 * spin, min(max(int(1.03 * spectrum.top_frequency / spin), 1), options.numharm))


def score_spectrum(spectrum: Spectrum, options: SearchOptions, ncpus: int) -> Iterator[Scores]:
    """Every view of every band that the spectrum holds, finest rung first."""
    duration, work = spectrum.duration, []
    for band, low, high in bands(options):
        pulse = pulse_in(spectrum, band, options)
        for nseg, group in itertools.groupby(views_of(band, duration, options), lambda view: view.nseg):
            cell, end = View(nseg, 0).cell, spectrum.amplitudes.size
            if low * duration < end:
                cells = _cells(
                    low * duration / cell, min(high * duration, end) / cell, end / cell / pulse.size
                )
                work.append((nseg, band, list(group), pulse, cells))
    if not work:
        return
    work.sort(key=lambda each: -each[0])
    top = max(
        pulse.size * (cells.stop + 2 * (_margin(v[-1]) + HALO)) * v[0].cell for _, _, v, pulse, cells in work
    )
    rung = Amplitudes.of(spectrum, PARTS * work[0][0], top, ncpus)
    for nseg, band, views, pulse, cells in work:
        while len(rung.table) > PARTS * nseg:
            rung = rung.halved(ncpus)
        for view, (unit, values) in zip(views, _score(rung, views, pulse, cells), strict=True):
            step = view.cell / duration
            yield Scores(
                view, band, (cells.start - 0.5) * step, step * len(cells) / values.size, unit, values
            )


def match_band(spectrum: Spectrum, view: View, pulse: Float64, low: float, high: float) -> Matches:
    """The matches between two spins, in Hz.

    Only a small spectrum is transformed. Its harmonics are those of the band, moved down as if the pulsar
    spun slower by a whole number of bins.
    """
    count = BYTE_LANES * math.ceil((high - low) * spectrum.duration / view.cell / BYTE_LANES + 0.3)
    centre, half = round(0.5 * (low + high) * spectrum.duration), (count / 2 + 3 * HALO) * view.cell
    moved = min(2 * math.ceil((pulse.size + 0.5) * half), centre)
    first = max(round((moved / view.cell - count / 2) / HALO), 1) * HALO
    small = np.zeros(math.ceil(pulse.size * (first + count + 2 * HALO) * view.cell) + moved, np.complex64)
    if moved == centre:
        take_band(spectrum, 0, small)
    for order in range(1, pulse.size + 1) if moved < centre else ():
        take_band(spectrum, order * centre - moved // 2, small[order * moved - moved // 2 :][:moved])
    rung = Amplitudes.of(replace(spectrum, amplitudes=small), PARTS * view.nseg, small.size)
    values = _match(rung, pulse, make_chirps(view.steepest, *TRIALS), first, count)
    lowest = (first * view.cell + centre - moved) / spectrum.duration
    weights = rung.weights.reshape(-1, PARTS).sum(axis=1)
    return Matches(view, lowest, values, _unit(rung), weights, spectrum.duration / view.nseg)


def best_tracks(matches: Matches, allowed: Float64, count: int) -> Iterator[tuple[float, Float64, Float64]]:
    """For the best few peaks: ln of their share of the evidence, and their spins and drifts by segment.

    `allowed` weighs each cell in which a track may end.
    """
    view, values = matches.view, matches.values
    gain = view.faint_snr(10.0) / matches.unit
    if view.nseg == 1:
        ends = np.exp(gain * (values[0].max(axis=0) - 128.0)) * allowed
    else:
        ratios, chances = _forward(values, view, gain, _offsets(values, gain))
        ends = ratios[-1, :, drifting.PAD : -drifting.PAD].sum(axis=0) * allowed
    total = ends.sum()
    for _ in range(count):
        end = int(ends.argmax())
        near = slice(max(end - 2, 0), end + 3)
        if not (share := ends[near].sum()):
            return
        ends[near], cells = 0.0, np.array([end] * view.nseg)
        if view.nseg == 1:
            drifts = values[0, :, cells].argmax(axis=1) - view.steepest
        else:
            drifting.trace_back(ratios, chances, end, cells)
            drifts = np.gradient(cells) / 2.0
        yield math.log(share / total), matches.low + matches.cell * cells, matches.drift * drifts


def _cells(low: float, high: float, end: float) -> range:
    """The cells of a chart: its band and a margin, and more where those are too few to show the noise."""
    low, high = low * (1.0 - FASTEST) - HALO, high * (1.0 + FASTEST) + HALO
    high = max(high, min(low + FEWEST_CELLS, end))
    first = max(int(min(low, high - FEWEST_CELLS)) // BYTE_LANES, 1) * BYTE_LANES
    return range(first, first + BYTE_LANES * max(math.ceil((high - first) / BYTE_LANES), 1))


def _margin(view: View) -> int:
    """The cells on each side of a block from which tracks come in."""
    return 0 if view.nseg == 1 else BYTE_LANES * math.ceil((view.steepest * view.nseg + 32) / BYTE_LANES)


def _unit(rung: Amplitudes) -> float:
    return SIGMA / math.sqrt(rung.weights.max())


def _score(rung: Amplitudes, views: list[View], pulse: Float64, cells: range) -> list[tuple[float, Bytes]]:
    """The unit and the scores of each view of one rung."""
    widest, margin, unit = views[-1], _margin(views[-1]), _unit(rung)
    snr, size = widest.faint_snr(10.0), max(BLOCK, 8 * margin)
    chirps, offsets = make_chirps(widest.steepest, *TRIALS), None
    # One row of matches for each frequency within a cell, in place of one for each drift
    fine = make_chirps(0, *FINE_TRIALS).reshape(*FINE_TRIALS[::-1], PARTS).transpose(1, 0, 2)
    scores: list[list[Bytes]] = [[] for _ in views]
    for start in cells[::size]:
        count, first = min(size, cells.stop - start), max(start - margin, HALO)
        values = _match(rung, pulse, chirps, first, count + 2 * margin)
        for view, own in zip(views, scores, strict=True):
            if view.is_fine:
                own.append(_match(rung, pulse, np.ascontiguousarray(fine), start, count)[0].T.ravel())
            elif view.nseg == 1:
                own.append(values[0, widest.steepest - view.steepest :][: 2 * view.steepest + 1].max(axis=0))
            else:
                offsets = _offsets(values, snr / unit) if offsets is None else offsets
                ratios = _forward(values, view, snr / unit, offsets)[0][-1, :, drifting.PAD + start - first :]
                logs = np.log(ratios[:, :count].mean(axis=0))
                own.append(np.clip(STEPS * (logs - LOWEST), 0.0, 255.0).astype(np.uint8))
    return [(unit if widest.nseg == 1 else STEPS * snr, np.concatenate(own)) for own in scores]


def _match(rung: Amplitudes, pulse: Float64, chirps: np.ndarray, first: int, count: int) -> Bytes:
    values = np.empty((len(rung.table) // PARTS, len(chirps), count), np.uint8)
    table = rung.table.reshape(len(rung.table), -1).view(np.int16)
    assert first >= HALO and pulse.size * (first + count + HALO) // TOP + 2 < table.shape[1]
    match_chirps(table, make_folding(pulse), chirps, first, values)
    return values


def _offsets(values: Bytes, gain: float) -> Float64:
    """What brings each segment's ratio to a mean near 1. A chart is normalised again as a whole."""
    logs = gain * values[:, :, :: values.shape[2] // 256 + 1].reshape(len(values), -1)
    means = logs.mean(axis=1)
    return means + np.log(np.exp(np.minimum(logs - means[:, None], 8.0)).mean(axis=1))


def _forward(values: Bytes, view: View, gain: float, offsets: Float64) -> tuple[Float32, Float32]:
    """The HMM's ratios and its chances. An orbit that needs more segments turns further in each."""
    chances = drifting.turns(view.steepest, min(0.2 * math.sqrt(view.nseg), 0.7), 0.45 * view.steepest)
    ratios = np.empty((*values.shape[:2], values.shape[2] + 2 * drifting.PAD), np.float32)
    drifting.forward(values, gain, offsets, chances, ratios)
    return ratios, chances
