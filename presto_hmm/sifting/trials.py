"""A beam's DM trials, and the few of them that stand for all in the fit of one source."""

import bisect
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Float64, Int64
from ..candidates import Candidate, SearchResult
from .hits import Hits
from .smearing import pulse_width

MOST_HITS = 17  # In one fit. More would add little, since neighbouring trials share their noise.
EMPTY_RUNS = 5  # On each side of the best trial, the empty ones are taken in so many runs of growing length

#: The S/N that a steady source needs to be listed, before the search's -sigma is counted, lies between these
LEAST_NEEDED, MOST_NEEDED = 5.5, 9.5
ORBIT_HANDICAP = 1.5  # An orbit or a track can be missed at so much more than would make it significant


@dataclass(frozen=True)
class Curve:
    """What the trials show of one source."""

    freq: float  #: Hz
    width: float  #: Of the pulse in the best trial, turns
    best_dm: float
    step: float  #: Between the trials there
    needed: float  #: The S/N at which half the trials would list it
    count: int  #: Trials with a hit
    #: (3, up to MOST_HITS) DM, S/N, and 1 for a harmonic or a fragment, whose S/N is only a part of the whole
    hits: Float64
    #: (3, 2 EMPTY_RUNS) DM, number of trials and extent in DM of each run of empty trials. Some hold none.
    empty: Float64


class Trials:
    """The trials whose DM is known."""

    def __init__(self, hits: Hits) -> None:
        self._hits = hits
        self._first = int(bool(hits.dms) and hits.dms[0] is None)
        self.dms = np.array(hits.dms[self._first :], dtype=np.float64)
        self._steps = np.gradient(self.dms) if self.dms.size > 1 else np.ones(self.dms.size)
        #: The frequencies that each trial could have listed. A plan samples its high DMs coarsely.
        self._low, self._high = np.full(self.dms.size, np.inf), np.zeros(self.dms.size)
        for result in hits.results:
            if result.header.dm is not None:
                trial = self.dms.searchsorted(result.header.dm)
                low, high = _band(result)
                self._low[trial], self._high[trial] = min(self._low[trial], low), max(self._high[trial], high)
        self._edges = sorted({*self._low.tolist(), *self._high.tolist()})
        self._empty: dict[tuple[int, ...], Float64] = {}  # The lone hits of a trial share theirs

    def curve(self, best: int, strongest: Mapping[int, int], core: set[int]) -> Curve | None:
        """That of the source with this best hit and this strongest hit by trial, if it has one."""
        hits, found = self._hits, self._hits.candidates[best]
        centre = int(hits.trial[best]) - self._first
        if centre < 0 or not 0.0 < found.snr < 1e12:
            return None
        seen = sorted(
            (trial - self._first, hit)
            for trial, hit in strongest.items()
            if trial >= self._first and 0.0 < hits.candidates[hit].snr < 1e12
        )
        trials = [trial for trial, _ in seen]
        chosen = [seen[rank] for rank in _spread(len(seen), trials.index(centre))]
        points = [(self.dms[trial], hits.candidates[hit].snr, hit not in core) for trial, hit in chosen]

        key = (bisect.bisect(self._edges, found.freq), centre, *trials)
        if key not in self._empty:
            is_empty = (self._low <= found.freq) & (found.freq <= self._high)
            is_empty[trials] = False
            below, above = np.flatnonzero(is_empty[:centre])[::-1], centre + np.flatnonzero(is_empty[centre:])
            self._empty[key] = np.hstack([self._runs(below), self._runs(above)])
        faintest = min((hit for _, hit in seen), key=lambda hit: hits.candidates[hit].snr)
        return Curve(
            freq=found.freq,
            width=pulse_width(found),
            best_dm=float(self.dms[centre]),
            step=float(self._steps[centre]),
            needed=_needed(found, hits.candidates[faintest], hits.result(best)),
            count=len(seen),
            hits=np.array(points).T,
            empty=self._empty[key],
        )

    def _runs(self, trials: Int64) -> Float64:
        if not trials.size:
            return np.zeros((3, EMPTY_RUNS))
        middles, counts = _run_layout(trials.size)
        chosen = trials[middles]
        return np.array([self.dms[chosen], counts, counts * self._steps[chosen]])


def _band(result: SearchResult) -> tuple[float, float]:
    return result.options.lowest_frequency, min(result.options.fhi, 0.5 / result.header.dt)


def _needed(best: Candidate, faintest: Candidate, result: SearchResult) -> float:
    """S/N squared exceeds sigma squared by the cost of the search's trials, which the faintest hit shows."""
    sigma = faintest.sigma if faintest.sigma > 0.0 else 0.0
    cost = math.sqrt(max(faintest.snr**2 - min(sigma, faintest.snr) ** 2, LEAST_NEEDED**2))
    listed = max(result.options.sigma, 0.0)
    if result.options.paper:  # Its S/N counts the noise that the path gathers, and has no upper bound
        return math.hypot(cost, listed)
    needed = math.hypot(min(cost, MOST_NEEDED), listed)
    return needed * (1.0 if best.ephemeris.model in ("constant", "polynomial") else ORBIT_HANDICAP)


def _spread(count: int, best: int) -> list[int]:
    """Up to MOST_HITS ranks: the best, the two ends, and others that lie closer together near the best."""
    if count <= MOST_HITS:
        return list(range(count))
    side = MOST_HITS // 2
    below = min(best, max(side, 2 * side - (count - 1 - best)))
    ranks = [best]
    for sign, length, wanted in ((-1, best, below), (1, count - 1 - best, 2 * side - below)):
        ranks += [
            best + sign * round(i + (length - wanted) * (i / wanted) ** 2) for i in range(1, wanted + 1)
        ]
    return sorted(ranks)


@functools.lru_cache(maxsize=4096)
def _run_layout(count: int) -> tuple[Int64, Int64]:
    """The middle and the length of each run into which so many trials are cut. The first are single."""
    ends = np.maximum(np.rint(np.geomspace(1, count, EMPTY_RUNS)), np.arange(1, EMPTY_RUNS + 1))
    edges = np.append(0, np.minimum(ends, count)).astype(np.int64)
    middles = np.sqrt((edges[:-1] + 1) * edges[1:]).astype(np.int64) - 1
    return middles.clip(0, count - 1), np.diff(edges)
