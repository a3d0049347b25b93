"""A gate for sources that show in one stretch of the observation: straight tracks over parts of a rung.

To the HMM, the segments without the source count against it. Here they are left out.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Float64
from ..hmm.forward import Bytes
from .ladder import Gate, faint_signal
from .slide import Tracks, lattice, slide

#: Stretches of these lengths are tried, each overlapping the last by half. A source that shows for 0.15 to
#: 0.7 of the time has most of its power in one of them.
LENGTHS = (0.25, 0.5)

#: A rung of n segments serves drifts up to REACH n^2 / harmonics bins
REACH = 2.4

#: A stretch with less than this fraction of its even share of the data is passed over
LEAST_FILL = 0.3

#: A source must be this much stronger than the faintest that a gate passes, to pay for its stretch
STRONGER = 1.3

#: Tracks that are kept from each stretch. One source gives a dozen.
TRACKS = 400


class Glimpse(NamedTuple):
    """A place where something may show for a while."""

    score: float  #: ln LR, less ln of the trials
    gate: Gate
    stretch: tuple[float, float]  #: Fractions of the duration
    frequency: float  #: In the middle of the stretch, bins
    drift: float  #: Over the whole observation, bins


def find_glimpses(powers: Bytes, weights: Float64, gate: Gate, count: int) -> list[Glimpse]:
    """The best glimpses in a rung's spectrogram, best first, and one for each frequency."""
    found: dict[int, Glimpse] = {}
    for glimpse in sorted(_glimpses(powers, weights, gate, count), key=lambda glimpse: -glimpse.score):
        place = int(glimpse.frequency / (4 * gate.nseg))
        if len(found) < count and not found.keys() & {place - 1, place, place + 1}:
            found[place] = glimpse
    return list(found.values())


def _glimpses(powers: Bytes, weights: Float64, gate: Gate, count: int) -> Iterator[Glimpse]:
    nseg = gate.nseg
    for length in LENGTHS:
        rows, values = round(length * nseg), lattice(gate.cell, length * REACH * nseg**2 / gate.numharm, 0.0)
        tracks = Tracks(values, np.full(len(values), -math.log(len(values) * nseg / gate.cell / length)))
        signal = faint_signal(rows, gate.numharm) * STRONGER
        for first in range(0, nseg - rows + 1, rows // 2):
            part, stretch = slice(first, first + rows), (first / nseg, (first + rows) / nseg)
            if (share := weights[part].sum()) < LEAST_FILL * length:
                continue
            found, scores, _ = slide(
                powers[part], weights[part] / share, gate, signal, tracks, max(TRACKS, count)
            )
            order = np.argsort(-scores)
            best = order[np.sort(np.unique(found[order, 0] // (4 * nseg), return_index=True)[1])[:count]]
            for score, (frequency, drift, _) in zip(scores[best].tolist(), found[best].tolist(), strict=True):
                yield Glimpse(score, gate, stretch, frequency, drift / length)
