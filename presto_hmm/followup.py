"""The quick follow-up that every window gets: a bank of orbits, then a beam search to full coherence."""

import math
from dataclasses import dataclass

import numpy as np

from .arrays import Float64
from .gate import Window
from .ladder import Space, faint_signal
from .narrowband import Narrowband
from .orbit import beam
from .orbit.bank import MIN_PHASE, Templates, best_orbits
from .spectrum import Spectrum
from .threads import map_threads
from .tracking import band_around

#: Radius of the bank's disc at 32 segments, in rms cells
RADIUS = 8.0
EXTRA = 1.5

#: Windows share a beam in batches of about this many segments in all, whose tables fit in 40 MB
BATCH_SEGMENTS = 2048

#: The bank is not tried with fewer segments, nor with more: its cost grows as their number to the 2.5
FEWEST_SEGMENTS, MOST_SEGMENTS = 4, 1024


@dataclass(frozen=True)
class Lead:
    """What the quick follow-up made of a window."""

    window: Window
    levels: list[beam.Level]  #: As far as it stayed in the beam

    def log_ratio(self, nseg: float) -> float:
        """The best ln LR with at most so many coherent parts, if the window got that far."""
        return next((level.log_ratio for level in self.levels if level.nseg <= nseg), -math.inf)


def follow_up(spectrum: Spectrum, space: Space, windows: list[Window], ncpus: int = 1) -> list[Lead]:
    """Search some windows of one gate for the circular orbit or polynomial with the most coherent power."""
    if not windows or windows[0].gate.nseg > MOST_SEGMENTS:
        return [Lead(window, []) for window in windows]
    count = math.ceil(len(windows) * max(windows[0].gate.nseg, 16) / BATCH_SEGMENTS)
    batches = [windows[first::count] for first in range(count)]  # Each with the same mix of good and poor
    followed = map_threads(lambda batch: _follow_batch(spectrum, space, batch), batches, ncpus)
    return [lead for leads in followed for lead in leads]


def _follow_batch(spectrum: Spectrum, space: Space, windows: list[Window]) -> list[Lead]:
    gate = windows[0].gate
    radius = RADIUS * (gate.nseg / 32) ** 0.25
    margin = (1.5 * radius + 12) * gate.cell
    signal = faint_signal(gate.nseg, gate.numharm, min(int(EXTRA * gate.numharm), 16, space.numharm))
    bands, seeds = [], []
    for window in windows:
        harmonics = space.harmonics_at(window.track.max(), signal.size)
        band = band_around(spectrum, window.track, margin, gate.nseg, harmonics)
        bands.append(band)
        seeds.append(_seeds(band, space, window, signal[:harmonics], radius, margin))
    dimensions = 4 if gate.nseg >= FEWEST_SEGMENTS else 2
    levels = beam.narrow_down(bands, seeds, dimensions, bands[0].tau.size // gate.nseg, signal)
    return [Lead(*pair) for pair in zip(windows, levels, strict=True)]


def _seeds(
    band: Narrowband, space: Space, window: Window, signal: Float64, radius: float, margin: float
) -> Templates:
    """The bank's best templates, or else the straight line through the track."""
    gate, track = window.gate, window.track
    if gate.nseg >= FEWEST_SEGMENTS:
        low, cells = track.min() - margin, int((np.ptp(track) + 2 * margin) / gate.cell)
        gains = beam.group_gains(
            band.weights, band.tau.size // gate.nseg, signal[: math.ceil(1.5 * gate.numharm)]
        )
        emissions = band.spectrogram(gate.nseg, low, gate.cell, cells, gains.astype(np.float64))
        phases = space.min_phase, min(space.max_phase, 0.6 * math.pi * gate.nseg)
        templates = best_orbits(emissions, (track - low) / gate.cell, phases, radius, beam.MOST)
        if templates.scores.size:
            templates.values[:, :3] *= gate.cell
            templates.values[:, 0] += low - band.centre
            return templates
    drift = (track[-1] - track[0]) * track.size / max(track.size - 1, 1)
    return Templates(np.array([[track.mean() - band.centre, drift, 0.0, MIN_PHASE**2]]), np.array([1e9]))
