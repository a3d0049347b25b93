"""The quick follow-up that every window gets: a bank of orbits, then a beam search to full coherence."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Float64
from ..coherent import beam
from ..coherent.bank import MIN_PHASE, REACH, Templates, best_orbits
from ..coherent.narrowband import Narrowband
from ..gate.allocation import follow_up_effort
from ..gate.ladder import faint_signal
from ..gate.windows import Window
from ..prior import Space
from ..runtime.threads import map_threads
from ..spectrum import Spectrum
from .tracking import band_around

#: Windows share a beam in batches of about this many segments in all, whose tables fit in 40 MB
BATCH_SEGMENTS = 2048

#: The bank is not tried with fewer segments, nor with more: its cost grows as their number to the 2.5
FEWEST_SEGMENTS, MOST_SEGMENTS = 4, 1024

#: The shortest orbit in the bank, in segments: for the best fraction of a gate's windows, and for the rest. A
#: shorter one than the first is lost within a segment. Those between the two are most of the bank, but only
#: the smallest of them are not found better on the next rung.
SHORTEST_ORBITS, BEST_FRACTION = (3.3, 8.0), 0.4

#: The beam for orbits, and for straight tracks. Clouds twice as large gain less than more windows do, and
#: half the width loses a tenth of the faintest sources.
BREADTH = beam.Breadth(cloud=32, offspring=2, width=32, most=128)
STRAIGHT = BREADTH._replace(cloud=64)


@dataclass(frozen=True)
class Ascent:
    """What the quick follow-up made of a window."""

    window: Window
    levels: list[beam.Level]  #: As far as it stayed in the beam
    is_eccentric: bool = False  #: Whether that was the beam of eccentric templates

    def log_ratio(self, nseg: float) -> float:
        """The best ln LR with at most so many coherent parts, if the window got that far."""
        return next((level.log_ratio for level in self.levels if level.nseg <= nseg), -math.inf)


def follow_up(spectrum: Spectrum, space: Space, windows: list[Window], ncpus: int = 1) -> list[Ascent]:
    """Search some windows of one gate for the circular orbit or polynomial with the most coherent power."""
    if not windows or windows[0].gate.nseg > MOST_SEGMENTS:
        return [Ascent(window, []) for window in windows]
    count = math.ceil(len(windows) * max(windows[0].gate.nseg, 16) / BATCH_SEGMENTS)
    batches = [windows[first::count] for first in range(count)]  # Each with the same mix of good and poor
    followed = map_threads(lambda batch: _follow_batch(spectrum, space, batch), batches, ncpus)
    return [ascent for ascents in followed for ascent in ascents]


def _follow_batch(spectrum: Spectrum, space: Space, windows: list[Window]) -> list[Ascent]:
    gate = windows[0].gate
    # A gate of many harmonics passes wider pulses too, whose tracks are less exact. Cells twice as wide
    # found 40% more of those, in less time.
    cell = gate.cell * (2.0 if gate.numharm > 2 else 1.0)
    harmonics = min(max(gate.numharm, 4), space.numharm)
    signal = faint_signal(gate.nseg, math.ceil(0.75 * gate.numharm), max(harmonics, gate.numharm))[:harmonics]
    bands, seeds = [], []
    for rank, window in enumerate(windows):
        # No window is a lesser one if short orbits were asked for
        is_lesser = rank > BEST_FRACTION * len(windows) and not space.min_phase
        usable = space.harmonics_at(window.track.max(), harmonics)
        bands.append(band_around(spectrum, window.track, REACH * cell, gate.nseg, usable))
        seeds.append(
            _seeds(bands[-1], space, window.track, cell, signal[:usable], SHORTEST_ORBITS[is_lesser])
        )
    dimensions, breadth = (4, BREADTH) if gate.nseg >= FEWEST_SEGMENTS else (2, STRAIGHT)
    group, effort = bands[0].tau.size // gate.nseg, follow_up_effort(space)
    levels = beam.narrow_down(bands, seeds, dimensions, group, signal, breadth.scaled(effort))
    return [Ascent(*pair) for pair in zip(windows, levels, strict=True)]


def _seeds(
    band: Narrowband, space: Space, track: Float64, cell: float, signal: Float64, shortest: float
) -> Templates:
    """The bank's best orbits of at least `shortest` segments, or else the straight line through the track."""
    nseg = track.size
    if nseg >= FEWEST_SEGMENTS:
        low, cells = track.min() - REACH * cell, int(np.ptp(track) / cell + 2 * REACH)
        gains = beam.group_gains(band.weights, band.tau.size // nseg, signal).astype(np.float64)
        phases = space.min_phase, min(space.max_phase, math.tau * nseg / shortest)
        templates = best_orbits(
            band.spectrogram(nseg, low, cell, cells, gains),
            (track - low) / cell,
            phases,
            BREADTH.scaled(follow_up_effort(space)).most,
        )
        if templates.scores.size:
            templates.values[:, :3] *= cell
            templates.values[:, 0] += low - band.centre
            return templates
    drift = (track[-1] - track[0]) * nseg / max(nseg - 1, 1)
    return Templates(np.array([[track.mean() - band.centre, drift, 0.0, MIN_PHASE**2]]), np.array([1e9]))
