"""From the sources of simultaneous beams to those of the observation."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import pdtrc

from ..candidates import SearchResult, with_flags
from ..options import SearchOptions
from ..series import Header
from ..sky import EARTH_SPEED
from .catalogue import DmRange, KnownPulsar, known_names
from .hits import Hits
from .matching import FACTORS, FRAGMENT_SNR, MAX_CHANCE, ORDERS, SIMPLE_ORDER, RangeIndex
from .sources import Source, sigma_over_searches
from .tiling import Tiling

SIMPLE_FACTORS = FACTORS[ORDERS <= SIMPLE_ORDER]  # The first is 1
CROWD_SPAN = 0.05  # The density of unrelated sources is measured within this fraction of a frequency
DM_ERRORS = 4.0  # Fitted DMs that differ by more of their errors belong to different sources
VOTED_FLAGS = ("dm0", "mains")  # What most beams say of these counts, since each may be unable to tell


@dataclass(frozen=True)
class Beam:
    """One beam, sifted."""

    header: Header  #: Of any of its trials
    sources: Sequence[Source]
    searches: int


@dataclass(frozen=True, kw_only=True)
class SkySource:
    """One signal, in all the beams in which it shows."""

    source: Source  #: From the best beam, with the flags and the significance of the whole observation
    beam: int  #: Which beam that is
    place: int  #: Its index among that beam's sources
    snrs: dict[int, float]  #: By beam, the best first


def compare_beams(
    beams: Sequence[Beam], tiling: Tiling, known: Sequence[KnownPulsar] = ()
) -> list[SkySource]:
    """List each signal once, best first. One that no single place on the sky explains is `multibeam`."""
    field = _Field(beams, tiling)
    hits, groups = field.hits, field.groups()
    bests = [next(iter(group)) for group in groups]
    names = known_names(hits, bests, lambda place: _dm_range(field.sources[bests[place]]), known)
    sigmas = np.array([hits.candidates[best].sigma for best in bests])
    beam_sigmas = sigma_over_searches(sigmas, sum(beam.searches for beam in beams)).tolist()

    listed = []
    for group, best, name, beam_sigma in zip(groups, bests, names, beam_sigmas, strict=True):
        source = field.sources[best]
        doubts = {
            flag: source.verdict != "dispersed"
            and 2 * sum(flag in hits.candidates[hit].flags for hit in group) > len(group)
            for flag in VOTED_FLAGS
        }
        doubts |= {"multibeam": field.is_widespread(group), "weak": beam_sigma < 0.0, "known": bool(name)}
        candidate = with_flags(source.candidate, *filter(doubts.get, doubts))
        source = dataclasses.replace(
            source, candidate=candidate, beam_sigma=beam_sigma, known=name or source.known
        )
        beam, place = hits.places[best]
        snrs = {hits.places[hit][0]: hits.candidates[hit].snr for hit in group}
        listed.append(SkySource(source=source, beam=beam, place=place, snrs=snrs))
    return [listed[i] for i in np.argsort(-sigmas, kind="stable")]


class _Field:
    """The sources of all the beams, as hits. A group holds their ratios to its first, the best."""

    def __init__(self, beams: Sequence[Beam], tiling: Tiling) -> None:
        self._tiling = tiling
        found = [tuple(source.candidate for source in beam.sources) for beam in beams]
        self.hits = hits = Hits(
            [
                SearchResult(header=beam.header, options=SearchOptions(), candidates=candidates)
                for beam, candidates in zip(beams, found, strict=True)
            ]
        )
        self.sources = [beams[beam].sources[place] for beam, place in hits.places]
        self._freqs = np.sort(hits.freq)
        # Barycentring shifts a signal from the ground by an amount that depends on where the beam points
        across = 0.0 if tiling.offsets is None else 2.0 * float(np.abs(tiling.offsets).max())
        self._doppler = EARTH_SPEED * min(math.radians(across), 2.0) * beams[0].header.barycentred
        self._slack = hits.slack + self._doppler * hits.high / 2.0
        self._fragments: set[int] = set()

    def groups(self) -> list[dict[int, float]]:
        """Put each hit in one group, with at most one from a beam. Each is compared only with the best."""
        hits = self.hits
        low, high = hits.low - self._slack, hits.high + self._slack
        index, is_free = RangeIndex(low, high), np.ones(len(hits), dtype=bool)
        groups = []
        for best in range(len(hits)):
            if not is_free[best]:
                continue
            is_free[best] = False
            group, beams = {best: 1.0}, {hits.places[best][0]}
            ratios, near = index.overlaps(low[best] * SIMPLE_FACTORS, high[best] * SIMPLE_FACTORS)
            for ratio, hit in sorted(
                zip(ratios[is_free[near]].tolist(), near[is_free[near]].tolist(), strict=True)
            ):
                factor = float(SIMPLE_FACTORS[ratio])
                if is_free[hit] and hits.places[hit][0] not in beams and self._belongs(best, hit, factor):
                    is_free[hit] = False
                    group[hit] = factor
                    beams.add(hits.places[hit][0])
            groups.append(group)
        return groups

    def is_widespread(self, group: dict[int, float]) -> bool:
        """Whether more beams are too bright for one source than chance matches would explain."""
        hits, best = self.hits, next(iter(group))
        whole = {hit: factor for hit, factor in group.items() if hit not in self._fragments}
        count = self._tiling.too_bright({hits.places[hit][0]: hits.candidates[hit].snr for hit in whole})
        if not count:
            return False
        expected = 0.0
        for factor in set(whole.values()):
            freq = factor * hits.candidates[best].freq
            first, end = self._freqs.searchsorted([freq * (1.0 - CROWD_SPAN), freq * (1.0 + CROWD_SPAN)])
            unrelated = max(end - first - list(whole.values()).count(factor), 0)
            expected += unrelated * 4.0 * self._slack[best] / (2.0 * CROWD_SPAN * freq)
        return bool(pdtrc(count - 1, expected) <= MAX_CHANCE)

    def _belongs(self, best: int, hit: int, factor: float) -> bool:
        hits = self.hits
        gap = factor * hits.track(best) - hits.track(hit)
        is_same_dm = _may_share_dm(self.sources[best], self.sources[hit])
        if gap @ gap <= gap.size * (2.0 * min(factor * self._slack[best], self._slack[hit])) ** 2:
            return factor == 1.0 or is_same_dm  # Interference can peak at another DM in each beam
        slack = (
            factor * self._slack[best] + self._slack[hit] + 0.02 * factor * (hits.high[best] - hits.low[best])
        )
        if gap.min() > slack or gap.max() < -slack:
            return False
        if all("mains" in hits.candidates[each].flags for each in (best, hit)):
            return True
        # A faint view of a binary may be a part of its track. That is no proof that it is the same signal.
        snrs = {hits.places[each][0]: hits.candidates[each].snr for each in (best, hit)}
        if is_same_dm and hits.candidates[hit].snr < FRAGMENT_SNR and not self._tiling.too_bright(snrs):
            self._fragments.add(hit)
            return True
        return False


def _may_share_dm(one: Source, other: Source) -> bool:
    if one.dispersion and other.dispersion:
        error = math.hypot(one.dispersion.error, other.dispersion.error)
        if abs(one.dispersion.dm - other.dispersion.dm) <= DM_ERRORS * error:
            return True
    return _dm_range(one).allows(_dm_range(other).best)


def _dm_range(source: Source) -> DmRange:
    seen = [(sigma, dm) for dm, sigma in source.curve if dm is not None]
    if not seen:
        return DmRange(None, None, None)
    margin = DM_ERRORS * float(np.nan_to_num(source.dispersion.error)) if source.dispersion else 0.0
    return DmRange(max(seen)[1], seen[0][1] - margin, seen[-1][1] + margin)
