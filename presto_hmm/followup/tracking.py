"""The HMM on one source: the rung that suits it, its Viterbi track, and the evidence that it is there."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Float32, Float64
from ..coherent.beam import group_gains
from ..coherent.narrowband import Narrowband, evened, extract
from ..gate.ladder import Gate, faint_signal
from ..gate.windows import Window
from ..hmm.forward import MAX_STEP, window_log_ratio
from ..hmm.viterbi import viterbi_path
from ..prior import MIN_TURNS, Space
from ..spectrum import Spectrum, inverse, segment_weights
from .significance import BRIGHT_TRACK, track_score

#: Cells on either side of a track that are searched with it
MARGIN = 16

#: Signal strengths that are tried, in units of the faintest that a gate passes
STRENGTHS = (1.3, 3.0, 10.0, 100.0)

#: No source is tracked with more segments or knots than this, unless the gate found it so
MOST_SEGMENTS = 512

#: Nor over more than this fraction of its frequency: twice what any known orbit sweeps
WIDEST = 0.01

#: Halving the segments must raise the score by this fraction. A flickering source gains a little from any
#: shorter ones, and a source that drifts too fast for its rung gains a third or more.
GAIN = 0.06

#: The band grows by this fraction of the track's sweep, since a source may go on beyond what the gate saw
SWEEP_MARGIN = 0.15

#: Power in each segment that a path finds in noise, and the least height at which a point of it counts
PATH_NOISE, LEAST_HEIGHT = 0.7, 0.3

#: The first harmonic with this fraction of the strongest one's power is a line of the source
LINE_FRACTION = 0.3

#: A line is followed by itself if it keeps this fraction of the score of the sum in which it was seen
KEPT_ALONE = 0.35


@dataclass(frozen=True)
class Track:
    """A free track."""

    window: Window
    score: float  #: See `significance`
    excess: Float64  #: Power above the noise in each harmonic, summed along the track
    confidence: Float64  #: (nseg,) Weight of each point of the track in a fit. The sum is 1.


def band_around(spectrum: Spectrum, track: Float64, margin: float, nseg: int, harmonics: int) -> Narrowband:
    """The narrow band of a track, with at least two steps in each of nseg segments."""
    steps = nseg * max(2, math.ceil(16 / nseg))
    return extract(spectrum, track.min() - margin, track.max() + margin, steps, harmonics)


def emissions(band: Narrowband, nseg: int, low: float, cell: float, cells: int, signal: Float64) -> Float32:
    """ln LR by (segment, cell), for a signal with these powers in its harmonics."""
    group = band.tau.size // nseg
    shares = band.weights.reshape(nseg, group).sum(axis=1)
    gains = group_gains(band.weights, group, signal).astype(np.float64)
    offsets = np.log1p(np.outer(shares, signal)).sum(axis=1, keepdims=True)
    return band.spectrogram(nseg, low, cell, cells, gains) - offsets.astype(np.float32)


def rescore(spectrum: Spectrum, window: Window) -> float:
    """The window's ln LR in the spectrum as it is now."""
    gate, margin = window.gate, MAX_STEP * window.gate.cell
    band = evened(band_around(spectrum, window.track, margin, gate.nseg, gate.numharm), spectrum, gate.nseg)
    low, cells = window.track.min() - margin, int(np.ptp(window.track) / gate.cell) + 2 * MAX_STEP + 1
    signal = faint_signal(gate.nseg, gate.numharm)
    return window_log_ratio(emissions(band, gate.nseg, low, gate.cell, cells, signal))


def follow_track(spectrum: Spectrum, space: Space, guide: Float64, nseg: int, numharm: int) -> Track:
    """The best track of nseg segments near a guide, which is a frequency track of any length."""
    numharm = space.harmonics_at(guide.max(), numharm)
    gate = Gate(nseg, numharm, space.low, space.high)
    faint = faint_signal(nseg, numharm)
    shapes = [faint] if numharm != 2 else [faint, np.array([faint.sum(), 0.0])]
    weights = segment_weights(spectrum, nseg)
    for _ in range(6):  # Until the band holds the whole track
        margin = MARGIN * gate.cell + SWEEP_MARGIN * np.ptp(guide)
        band = evened(band_around(spectrum, guide, margin, nseg, numharm), spectrum, nseg)
        low = max(guide.min() - margin, 1.0)
        cells = max(int((min(guide.max() + margin, space.top) - low) / gate.cell), 0) + 1
        log_ratio, best = -math.inf, np.empty((0, 0), np.float32)
        for shape in shapes:
            last = -math.inf
            for strength in STRENGTHS:
                trial = emissions(band, nseg, low, gate.cell, cells, strength * shape)
                ratio = window_log_ratio(trial)
                if ratio > log_ratio:
                    log_ratio, best = ratio, trial
                if ratio < last:
                    break
                last = ratio
        path_ratio, path = viterbi_path(best, MAX_STEP + 1)
        guide = _bridge(low + path * gate.cell, weights)
        if (
            guide.min() - low > MAX_STEP * gate.cell
            and guide.max() < low + (cells - 1 - MAX_STEP) * gate.cell
        ):
            break

    shares = band.weights.reshape(nseg, -1).sum(axis=1)
    along = np.empty((numharm, nseg))
    for harmonic, row in enumerate(along):
        gains = np.zeros((nseg, harmonic + 1))
        gains[:, harmonic] = inverse(shares)
        row[:] = band.spectrogram(nseg, low, gate.cell, cells, gains)[np.arange(nseg), path]
    excess = np.maximum((along - (shares > 0.0)).sum(axis=1), 0.0)
    # A point far below the typical power is likely to be noise: the source was eclipsed there
    heights = np.maximum(along.sum(axis=0) - numharm - 1.0, LEAST_HEIGHT)
    confidence = np.minimum(heights, heights.mean()) ** 2 * (weights + 1e-12)
    window = Window(gate, log_ratio, float(path_ratio), guide)
    return Track(
        window, float(track_score(log_ratio, gate.cell, space)), excess, confidence / confidence.sum()
    )


def line_track(spectrum: Spectrum, space: Space, window: Window) -> Track:
    """The track of a window's source on its gate's rung, at the line where it shows best."""
    gate = window.gate
    track = follow_track(spectrum, space, window.track, gate.nseg, gate.numharm)
    # A line passes every gate that has any harmonic on it. The spin is settled later.
    line = int(np.argmax(track.excess >= LINE_FRACTION * track.excess.max())) + 1
    if line == 1 and gate.numharm <= 2:
        return track
    alone = follow_track(spectrum, space, track.window.track * line, gate.nseg, 2)
    return alone if alone.score > min(track.score, max(KEPT_ALONE * track.score, BRIGHT_TRACK)) else track


def on_every_rung(spectrum: Spectrum, space: Space, start: Track) -> list[Track]:
    """A source's tracks as far as the ladder goes, since one sideband of an orbit looks like a line.

    The first is on the rung where it shows best.
    """
    numharm, frequency = start.window.gate.numharm, start.window.track.min()
    finest = max(math.sqrt(max(numharm, 2) * space.max_drift * frequency), 2.0 * start.window.gate.nseg)
    widest = max(WIDEST * frequency, 2.0 * np.ptp(start.window.track))
    best, trial, tracks = start, start, [start]
    while (nseg := 2 * trial.window.gate.nseg) <= min(
        max(finest, 4 * best.window.gate.nseg), 4 * finest, MOST_SEGMENTS
    ):
        if nseg * MIN_TURNS > frequency:
            break
        trial = follow_track(spectrum, space, trial.window.track, nseg, numharm)
        if np.ptp(trial.window.track) > widest + 4.0 * nseg:
            break  # It has left for other sources
        tracks.append(trial)
        if trial.score > best.score + GAIN * math.log2(nseg / best.window.gate.nseg) * abs(best.score):
            best = trial
    while best.window.gate.nseg <= start.window.gate.nseg and best.window.gate.nseg > 1:
        trial = follow_track(spectrum, space, best.window.track, best.window.gate.nseg // 2, numharm)
        if trial.score < best.score - GAIN * abs(best.score):
            break
        best = trial
    return [best, *(track for track in tracks if track is not best)]


def _bridge(track: Float64, weights: Float64) -> Float64:
    """The track, drawn straight across the segments without data."""
    filled = np.flatnonzero(weights)
    return np.interp(np.arange(track.size), filled, track[filled])
