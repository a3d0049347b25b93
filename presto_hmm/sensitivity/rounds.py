"""The pulsars of one round: many in one copy of the series, none in another's way."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Float64
from ..options import SearchOptions
from ..orbit.model import Ephemeris
from ..simulate.pulsars import Pulsar
from .cells import Cell

#: Fourier bins left free between the lines of two pulsars, so that neither raises the other's noise level
GAP_BINS = 32

#: A pulse's harmonics count up to this number over its width, where their power is down to a sixth
HARMONIC_REACH, MOST_HARMONICS = 0.5, 16

#: Spins that are tried before a cell's band counts as full
TRIES = 16


@dataclass
class Round:
    """Pulsars that can share a copy of the series."""

    gap: float  #: Hz between the lines of any two
    kinds: list[int] = field(default_factory=list)  #: The number of each one's cell
    pulsars: list[Pulsar] = field(default_factory=list)
    _lines: Float64 = field(default_factory=lambda: np.empty((0, 2)))  #: The ranges that they sweep, Hz

    def add(self, kind: int, cell: Cell, snr: float, width: float, rng: np.random.Generator) -> bool:
        """Add a pulsar of a cell at a random spin and phase, if there is room."""
        orders = np.arange(1, min(math.ceil(HARMONIC_REACH / width), MOST_HARMONICS) + 1)
        speed = cell.orbit.top_speed if cell.orbit else 0.0
        for spin in rng.uniform(*cell.band, TRIES).tolist():
            lines = spin * np.outer(orders, [1.0 - speed, 1.0 + speed])
            above = lines[:, :1] > self._lines[:, 1] + self.gap
            if np.all(above | (lines[:, 1:] < self._lines[:, 0] - self.gap)):
                self._lines = np.vstack([self._lines, lines])
                self.kinds.append(kind)
                self.pulsars.append(Pulsar(_ephemeris(cell, spin, rng), snr, width, rng.random()))
                return True
        return False


def gap_for(search: SearchOptions, duration: float) -> float:
    """The room between pulsars, Hz. The paper's method lists only one in each subband."""
    return max(GAP_BINS / duration, search.subband * search.paper)


def _ephemeris(cell: Cell, spin: float, rng: np.random.Generator) -> Ephemeris:
    if (orbit := cell.orbit) is None:
        return Ephemeris((spin,))
    shift = rng.uniform(0.0, orbit.pb) if cell.node_error is None else rng.normal(0.0, cell.node_error)
    return Ephemeris((spin,), orbit=replace(orbit, tasc=orbit.tasc + shift))
