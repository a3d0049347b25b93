"""The quick follow-up that every window gets: a bank of orbits, then a beam search to full coherence."""

import math
from dataclasses import dataclass

import numpy as np

from .arrays import Float64
from .gate import Window
from .ladder import Space, faint_signal
from .orbit.bank import MIN_PHASE, best_orbits
from .orbit.beam import Level, group_gains, narrow_down
from .spectrum import Spectrum
from .tracking import band_around

BEAM = 64
RADIUS = 7.0
EXTRA = 2.0


@dataclass(frozen=True)
class Lead:
    """What the quick follow-up made of a window."""

    window: Window
    levels: list[Level]  #: The last is fully coherent. Their frequencies are counted from zero.


def follow_up(spectrum: Spectrum, space: Space, window: Window) -> Lead:
    """Search one window for the circular orbit or polynomial with the most coherent power."""
    gate, track = window.gate, window.track
    radius = RADIUS * (gate.nseg / 32) ** 0.25
    margin = (1.5 * radius + 12) * gate.cell
    harmonics = space.harmonics_at(track.max(), min(int(EXTRA * gate.numharm), max(gate.numharm, 16)))
    band = band_around(spectrum, track, margin, gate.nseg, harmonics)
    signal = faint_signal(gate.nseg, gate.numharm, harmonics)
    group = band.tau.size // gate.nseg

    templates = np.empty((0, 4))
    if gate.nseg >= 4:
        low = track.min() - margin
        gains = group_gains(band.weights, group, signal[: math.ceil(1.5 * gate.numharm)]).astype(np.float64)
        emissions = band.spectrogram(
            gate.nseg, low, gate.cell, int((np.ptp(track) + 2 * margin) / gate.cell), gains
        )
        phases = space.min_phase, min(space.max_phase, 0.6 * math.pi * gate.nseg)
        templates = best_orbits(emissions, (track - low) / gate.cell, phases, radius, BEAM)[0]
        templates[:, :3] *= gate.cell
        templates[:, 0] += low - band.centre
    if len(templates):
        levels = narrow_down(band, templates, 4, group, signal, BEAM)
    else:
        levels = narrow_down(band, _straight_line(track - band.centre), 2, group, signal, 4)
    for level in levels:
        level.template[0] += band.centre
    return Lead(window, levels)


def _straight_line(track: Float64) -> Float64:
    drift = (track[-1] - track[0]) * track.size / max(track.size - 1, 1)
    return np.array([[track.mean(), drift, 0.0, MIN_PHASE**2]])
