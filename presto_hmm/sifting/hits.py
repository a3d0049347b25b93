"""All the candidates of a beam, side by side."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Float64
from ..candidates import Candidate, SearchResult
from ..series import real_span

#: A search's flags for an echo: another view of a better candidate in the same file
ECHO_FLAGS = frozenset({"harmonic", "duplicate"})

# Tracks are compared at these fractions of the observation. Steps of the golden ratio, sorted, cover it
# evenly, and unlike equal steps they cannot catch every orbit at the same phase.
_FRACTIONS = np.sort(np.arange(128) * (math.sqrt(5.0) - 1.0) / 2.0 % 1.0)


class Hits:
    """Candidates in order of merit: by sigma, with the echoes last. A hit is an index."""

    def __init__(self, results: Sequence[SearchResult]) -> None:
        self.results = results
        #: The DM of each trial, ascending. Searches at one DM are one trial. An unknown DM is None.
        self.dms = sorted({result.header.dm for result in results}, key=lambda dm: (dm is not None, dm))
        trial_of = {dm: trial for trial, dm in enumerate(self.dms)}
        trials = [trial_of[result.header.dm] for result in results]

        def merit(place: tuple[int, int]) -> tuple[bool, float, float, int]:
            found = results[place[0]].candidates[place[1]]
            return _is_echo(found), _descending(found.sigma), _descending(found.snr), trials[place[0]]

        places = [(i, j) for i, result in enumerate(results) for j in range(len(result.candidates))]
        #: Where each came from: the search, and the place among its candidates
        self.places = sorted(places, key=merit)
        self.candidates = [results[i].candidates[j] for i, j in self.places]
        self.trial = np.array([trials[i] for i, _ in self.places], dtype=np.int64)
        self.freq = np.array([found.freq for found in self.candidates])
        self.low = np.array([found.freq_lo for found in self.candidates])
        self.high = np.array([found.freq_hi for found in self.candidates])
        self.is_echo = np.array([_is_echo(found) for found in self.candidates], dtype=bool)
        self.echoes = frozenset(np.flatnonzero(self.is_echo).tolist())
        spans = [real_span(result.header)[1] * result.header.dt for result in results]
        self._spans = [spans[i] for i, _ in self.places]
        #: How far each track may stray from the truth, Hz
        self.slack = np.array(list(map(_slack, self.candidates, self._spans)))
        self._tracks: dict[int, Float64] = {}

    def __len__(self) -> int:
        return len(self.places)

    def result(self, hit: int) -> SearchResult:
        """The search that a hit came from."""
        return self.results[self.places[hit][0]]

    def track(self, hit: int) -> Float64:
        """Apparent frequency through the observation, Hz. Most hits meet no other, and never need it.

        Times count from each file's own first sample. The epochs of DM trials differ, but only because
        the same samples are referred to another radio frequency.
        """
        if hit not in self._tracks:
            low, high = self.low[hit], self.high[hit]
            if low == high:
                self._tracks[hit] = np.full(_FRACTIONS.size, low)
            else:
                track = self.candidates[hit].ephemeris.frequency(_FRACTIONS * self._spans[hit])
                self._tracks[hit] = track.clip(low, high)
        return self._tracks[hit]


def _is_echo(candidate: Candidate) -> bool:
    return not ECHO_FLAGS.isdisjoint(candidate.flags)


def _descending(value: float) -> float:
    return math.inf if math.isnan(value) else -value


def _slack(candidate: Candidate, span: float) -> float:
    """Just over half a Fourier bin of the shortest stretch in which the model can change its frequency."""
    ephemeris = candidate.ephemeris
    stretches = float(len(ephemeris.spin))
    if ephemeris.track_times:
        stretches = max(stretches, candidate.nseg)
    elif ephemeris.orbit is not None:
        stretches = max(3.0, span / ephemeris.orbit.pb)
    return 0.6 * stretches / span
