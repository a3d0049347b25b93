"""What counts as finding a pulsar."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np

from ..candidates import Candidate
from ..orbit.model import Ephemeris

ONE_PERCENT = 2.33  # In sigma

#: Fourier bins by which a strict match may miss
STRICT_BINS = 3


class Spinning(Protocol):
    """Any source with an ephemeris."""

    @property
    def ephemeris(self) -> Ephemeris: ...


def match(
    pulsar: Spinning,
    duration: float,
    candidates: Iterable[Candidate],
    sigma: float = ONE_PERCENT,
    *,
    strict: bool = False,
    flagged: bool = False,
) -> Candidate | None:
    """The best clean candidate above a sigma whose frequencies overlap the pulsar's.

    It may miss by a bin of its own segments, as a track does. Among the lines of a bright source that is too
    much, and `strict` allows less. With `flagged`, a flagged candidate serves where there is no clean one.
    """
    track = pulsar.ephemeris.frequency(np.linspace(0.0, duration, 1025))
    lowest, highest = track.min(), track.max()

    def overlaps(candidate: Candidate) -> bool:
        slack = (STRICT_BINS if strict else candidate.nseg + 1) / duration
        return candidate.freq_lo - slack < highest and candidate.freq_hi + slack > lowest

    near = [c for c in candidates if c.sigma > sigma and overlaps(c) and (flagged or not c.flags)]
    return min(near, key=lambda candidate: bool(candidate.flags), default=None)
