"""Which hits are the same source.

First, hits with the same track are grouped, at any DM. Then each group takes in the weaker groups nearby
in DM that are its harmonics, or fragments of its track. A hit is only ever compared with the best hit of
a group, so a wide track that touches two sources cannot join them.
"""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Int64
from ..candidates import measured_orbit
from .hits import Hits
from .matching import FACTORS, FRAGMENT_SNR, MAX_CHANCE, ORDERS, SIMPLE_ORDER, RangeIndex

MIN_REACH = 3  # Trials beyond its own in which a source looks for its harmonics and fragments
BLOCK = 16  # Trials to an index. It changes only the speed.
SURE_CHANCE = 1e-3  # A harmonic this unlikely to be chance is merged even if a search left it clean
CLEAR_LEAD = 3.0  # A difference in sigma that noise does not explain


@dataclass
class Group:
    """The hits of one source."""

    core: list[int]  #: Those with the same track as the best, which comes first
    others: list[int] = field(default_factory=list)  #: Harmonics and fragments


def merge(hits: Hits) -> list[Group]:
    """Put each hit in one group. The groups come in the order of their best hits."""
    groups = _same_tracks(hits)
    neighbours = _Neighbours(hits, groups)
    sources = []
    for best, group in groups.items():
        if neighbours.take(best):
            if len(group.core) > 1 or neighbours.nearest(best):  # Most noise has nothing to gather
                _gather(hits, group, groups, neighbours)
            sources.append(group)
    return sources


def find_sidelobes(hits: Hits, groups: list[Group]) -> dict[int, int]:
    """The groups that repeat the track of a stronger one at another DM, and that one, by their best hits.

    Dedispersed at a wrong DM, a periodic signal cancels only in part: its amplitude goes as a sinc function.
    """
    best = np.array([group.core[0] for group in groups], dtype=np.int64)
    strong = best[[_is_clear(hits, hit) for hit in best.tolist()]]
    slack = 2.0 * hits.slack[best]
    middle = (hits.low + hits.high) / 2.0
    places, parents = RangeIndex(middle[strong], middle[strong]).overlaps(
        middle[best] - slack, middle[best] + slack
    )
    return {
        hit: parent  # The strongest comes last, and stays
        for hit, parent in sorted(zip(best[places].tolist(), strong[parents].tolist(), strict=True))[::-1]
        if parent < hit
        and abs(hits.trial[hit] - hits.trial[parent]) > MIN_REACH
        and np.sqrt(np.mean((hits.track(hit) - hits.track(parent)) ** 2)) <= 2.0 * hits.slack[hit]
    }


def _is_clear(hits: Hits, hit: int) -> bool:
    """Whether a hit stands well above the lowest sigma that its search would list."""
    return hits.candidates[hit].sigma >= hits.result(hit).options.sigma + CLEAR_LEAD


def _same_tracks(hits: Hits) -> dict[int, Group]:
    """Groups by their best hit."""
    order = np.argsort(hits.low, kind="stable")
    firsts = hits.low[order].searchsorted(hits.low - 2.0 * hits.slack).tolist()
    ends = hits.low[order].searchsorted(hits.low + 2.0 * hits.slack, side="right").tolist()
    is_free = np.ones(len(hits), dtype=bool)
    groups = {}
    for best in range(len(hits)):
        if not is_free[best]:
            continue
        is_free[best] = False
        groups[best] = Group([best])
        if ends[best] - firsts[best] < 2:
            continue
        near = order[firsts[best] : ends[best]]
        near = near[is_free[near]]
        if near.size:
            apart = np.maximum(abs(hits.low[near] - hits.low[best]), abs(hits.high[near] - hits.high[best]))
            near = near[apart <= 2.0 * np.minimum(hits.slack[near], hits.slack[best])]
            for hit in sorted(near.tolist()):
                if _coincide(hits, best, hit, 1.0):
                    is_free[hit] = False
                    groups[best].core.append(hit)
            groups.update((group.core[0], group) for group in _split_peaks(hits, groups[best].core))
    return dict(sorted(groups.items()))


def _split_peaks(hits: Hits, core: list[int]) -> list[Group]:
    """Part the hits of one track if they rise to separate peaks in DM, as a pulsar and a tone may.

    The weaker is more likely a sidelobe, and will be flagged, but it must not vanish from the list.
    Scattered weak hits are no peak, and stay with the best.
    """
    if len(core) < 3:
        return [Group(core)]
    by_trial = np.array(core)[np.argsort(hits.trial[core], kind="stable")]
    gaps = np.flatnonzero(np.diff(hits.trial[by_trial]) > MIN_REACH) + 1
    main, *runs = sorted(sorted(run.tolist()) for run in np.split(by_trial, gaps))
    groups = []
    for run in runs:
        if len(set(hits.trial[run].tolist())) > 1 and _is_clear(hits, run[0]):
            groups.append(Group(run))
        else:
            main += run
    return [Group(sorted(main)), *groups]


class _Neighbours:
    """The best hits of the groups that no source has taken yet, indexed by DM trial and frequency."""

    def __init__(self, hits: Hits, groups: dict[int, Group]) -> None:
        self._hits = hits
        self._low, self._high = hits.low - hits.slack, hits.high + hits.slack
        self._is_free = np.ones(len(hits), dtype=bool)
        leaders = np.array(list(groups), dtype=np.int64)
        leaders = leaders[np.argsort(hits.trial[leaders], kind="stable")]
        counts = np.bincount(hits.trial[leaders[~hits.is_echo[leaders]]], minlength=len(hits.dms) + 1)
        #: By trial, the groups within reach: each is a chance of a false match
        self.crowding = np.convolve(counts, np.ones(2 * MIN_REACH + 1, dtype=int))[MIN_REACH:].clip(1)
        edges = hits.trial[leaders].searchsorted(np.arange(BLOCK, len(hits.dms), BLOCK))
        self._blocks = [
            (block, RangeIndex(self._low[block], self._high[block])) for block in np.split(leaders, edges)
        ]
        self._has_echo = np.zeros(len(hits), dtype=bool)
        self._has_echo[[best for best, group in groups.items() if hits.echoes.intersection(group.core)]] = (
            True
        )
        self._nearest: dict[int, list[tuple[int, int]]] = {}
        starts = hits.trial[leaders].searchsorted(np.arange(-MIN_REACH, len(hits.dms) + MIN_REACH + 1))
        for trial in range(len(hits.dms)):
            first, own, after, end = starts[
                trial + np.array([0, MIN_REACH, MIN_REACH + 1, 2 * MIN_REACH + 1])
            ]
            if after > own:
                self._pair(leaders[own:after], leaders[first:end])

    def _pair(self, bests: Int64, others: Int64) -> None:
        """What `overlapping` would give within MIN_REACH, for a whole trial at once."""
        hits = self._hits
        low, high = (np.outer(ends[bests], FACTORS).ravel() for ends in (self._low, self._high))
        given, places = RangeIndex(self._low[others], self._high[others]).overlaps(low, high)
        best, ratio, hit = bests[given // FACTORS.size], given % FACTORS.size, others[places]
        # `_belongs` would refuse a ratio that is likely to be chance even if the tracks coincide
        window = 2.0 * (FACTORS[ratio] * hits.slack[best] + hits.slack[hit])
        chance = self.crowding[hits.trial[hit]] * ORDERS[ratio] * window / hits.freq[hit]
        wanted = (hit > best) & (
            (ORDERS[ratio] <= SIMPLE_ORDER) | (chance <= MAX_CHANCE) | self._has_echo[hit]
        )
        for key, *pair in zip(
            best[wanted].tolist(), hit[wanted].tolist(), ratio[wanted].tolist(), strict=True
        ):
            self._nearest.setdefault(key, []).append((pair[0], pair[1]))

    def nearest(self, best: int) -> list[tuple[int, int]]:
        """Free hits within MIN_REACH of `best` that could be its harmonics, each with the ratio."""
        return [pair for pair in self._nearest.get(best, ()) if self._is_free[pair[0]]]

    def take(self, hit: int) -> bool:
        """Mark a group as taken, and say whether it was free."""
        was_free = bool(self._is_free[hit])
        self._is_free[hit] = False
        return was_free

    def overlapping(self, best: int, first: int, last: int) -> list[tuple[int, int]]:
        """Free hits in trials first to last whose range meets a harmonic of `best`, each with the ratio."""
        pairs: list[tuple[int, int]] = []
        low, high = self._low[best] * FACTORS, self._high[best] * FACTORS
        if last < max(first, 0):
            return pairs
        for block, index in self._blocks[max(first, 0) // BLOCK : last // BLOCK + 1]:
            ratios, places = index.overlaps(low, high)
            found = block[places]
            trials = self._hits.trial[found]
            wanted = self._is_free[found] & (trials >= first) & (trials <= last)
            pairs += zip(found[wanted].tolist(), ratios[wanted].tolist(), strict=True)
        return pairs


def _gather(hits: Hits, source: Group, groups: dict[int, Group], neighbours: _Neighbours) -> None:
    """Add a source's harmonics and fragments to it, working outward in DM for as long as it shows."""
    best = source.core[0]
    seen = set(hits.trial[source.core].tolist())
    run = [int(hits.trial[best])]  # The trials with a hit among those looked at
    first, last = run[0], run[0] - 1  # Those looked at
    while True:
        reach = max(MIN_REACH, len(run) // 4)
        start, end = min(run) - reach, max(run) + reach
        if first <= start and end <= last:
            return
        for stretch in [None] if first > last else [(start, first - 1), (last + 1, end)]:
            pairs = neighbours.overlapping(best, *stretch) if stretch else neighbours.nearest(best)
            for hit, ratio in sorted(pairs):
                rivals = neighbours.crowding[hits.trial[hit]]
                if _belongs(hits, source, seen, groups[hit], ratio, rivals) and neighbours.take(hit):
                    source.others += groups[hit].core
                    seen.update(hits.trial[groups[hit].core].tolist())
        first, last = start, end
        run = [trial for trial in seen if first <= trial <= last]


def _belongs(hits: Hits, source: Group, seen: set[int], group: Group, ratio: int, rivals: int) -> bool:
    """Whether a weaker group, whose range overlaps a source's at RATIOS[ratio], is part of that source."""
    best, hit = source.core[0], group.core[0]
    factor, order = FACTORS[ratio], ORDERS[ratio]
    weaker = hits.candidates[hit]
    slack = factor * hits.slack[best] + hits.slack[hit]
    widths = factor * (hits.high[best] - hits.low[best]), hits.high[hit] - hits.low[hit]

    # Tracks that coincide had to hit a narrow window. Tracks that only meet had the whole of both ranges.
    ends = factor * hits.low[best] - hits.low[hit], factor * hits.high[best] - hits.high[hit]
    coincide = max(map(abs, ends)) <= 2.0 * slack and _coincide(hits, best, hit, factor)
    chance = rivals * order * (2.0 * slack + (0.0 if coincide else sum(widths))) / weaker.freq
    if coincide and (order <= SIMPLE_ORDER or chance <= SURE_CHANCE):
        return True
    if order > 1 and not coincide:  # A harmonic keeps step, as far as the weaker is measured
        if measured_orbit(weaker):
            return False
        if weaker.snr >= FRAGMENT_SNR and not weaker.ephemeris.track_times:
            slack = min(slack, 2.0 * hits.slack[hit])
    is_echo = 2 * len(hits.echoes.intersection(group.core)) > len(group.core)  # As most searches have it
    if not is_echo:
        if (order > 1 and chance > MAX_CHANCE) or _told_apart(hits, group, seen):
            return False
        lead = hits.candidates[best].sigma - weaker.sigma
        if lead < CLEAR_LEAD and len(set(hits.trial[group.core].tolist())) > len(seen):
            return False
    gap = factor * hits.track(best) - hits.track(hit)
    slack += 0.02 * max(widths)  # The samples of a track can miss its turning points
    return bool(gap.min() <= slack and gap.max() >= -slack)


def _coincide(hits: Hits, best: int, hit: int, factor: float) -> bool:
    """Whether two tracks agree, in the mean square, as closely as the finer of them is known."""
    slack = min(factor * hits.slack[best], hits.slack[hit])
    if max(factor * hits.high[best] - hits.low[hit], hits.high[hit] - factor * hits.low[best]) <= 2.0 * slack:
        return True  # Whatever they do within their ranges
    gap = factor * hits.track(best) - hits.track(hit)
    return bool(gap @ gap <= gap.size * (2.0 * slack) ** 2)


def _told_apart(hits: Hits, group: Group, seen: set[int]) -> bool:
    """Whether a search listed the group as clean beside the source.

    That search had the data, and lists a pulsar once. The paper's method lists every subband that it lights.
    """
    return any(
        hits.trial[hit] in seen and not hits.candidates[hit].flags and not hits.result(hit).options.paper
        for hit in group.core
    )
