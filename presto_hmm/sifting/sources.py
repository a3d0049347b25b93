"""The sources of a beam: merged, flagged and scored."""

import dataclasses
import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ..arrays import Float64
from ..candidates import Candidate, SearchResult
from .catalogue import KnownPulsar, identify
from .hits import Hits
from .merging import Group, find_sidelobes, merge

RUN_GAP = 2  # This many trials in a row without a hit end the run of trials around the best
VOTERS = 5  # A source takes any flag that most of this many of its best hits have
PEAK_MARGIN = 1.0  # Sigma. Noise moves a score by this much, so a smaller rise does not show dispersion.


@dataclasses.dataclass(frozen=True, kw_only=True)
class Source:
    """One signal, in all the trials and harmonics in which it shows."""

    candidate: Candidate  #: From the best trial, with the flags of the whole source
    search: int  #: Which of the searches gave it
    place: int  #: Its index among that search's candidates
    beam_sigma: float  #: Its significance over all the searches
    curve: tuple[tuple[float | None, float], ...]  #: DM and best sigma of each trial with a hit, by DM
    known: str  #: The known pulsar that it matches, and the harmonic. Empty for none.


def sift(
    results: Sequence[SearchResult],
    known: Sequence[KnownPulsar] = (),
    *,
    min_hits: int = 2,
    min_dm: float = 2.0,
) -> list[Source]:
    """Merge the searches of one beam's DM trials into sources, best first.

    A source is flagged `dm0` if it peaks below `min_dm`, and `few_trials` if it shows in fewer than
    `min_hits` trials around its best. It is `weak` if noise gives as good a one in most beams.
    """
    hits = Hits(results)
    groups = merge(hits)
    sidelobes = find_sidelobes(hits, groups)
    names = identify(hits, groups, known)
    sigmas = np.array([hits.candidates[group.core[0]].sigma for group in groups])
    beam_sigmas = sigma_over_searches(sigmas, len(results)).tolist()
    needed = min(min_hits, (len(hits.dms) + 1) // 2)  # With one or two trials, one hit is all there may be

    sources = []
    for group, name, beam_sigma in zip(groups, names, beam_sigmas, strict=True):
        best = group.core[0]
        peaks = _peaks(hits, group)
        doubts = {
            "dm0": _peaks_at_low_dm(hits, group, min_dm),
            "few_trials": _count_neighbours(peaks, int(hits.trial[best]), needed) < needed,
            "sidelobe": best in sidelobes,
            "weak": beam_sigma < 0.0,
            "known": bool(name),
        }
        flags = (*_inherited_flags(hits, group), *(flag for flag, applies in doubts.items() if applies))
        source = Source(
            candidate=dataclasses.replace(hits.candidates[best], flags=tuple(dict.fromkeys(flags))),
            search=hits.places[best][0],
            place=hits.places[best][1],
            beam_sigma=beam_sigma,
            curve=tuple((hits.dms[trial], peaks[trial]) for trial in sorted(peaks)),
            known=name,
        )
        sources.append(source)
    return [sources[i] for i in np.argsort(-sigmas, kind="stable")]


def sigma_over_searches(sigma: Float64, count: int) -> Float64:
    """The significance of the best of `count` independent searches: p becomes 1 - (1 - p)^count.

    Neighbouring DM trials share noise, so this understates it a little.
    """
    with np.errstate(all="ignore"):
        exact = ndtri_exp(count * log_ndtr(sigma))
        tail = -ndtri_exp(math.log(max(count, 1)) + log_ndtr(-sigma))  # Where 1 - p rounds to 1
    return np.where(sigma > 10.0, tail, exact)


def _peaks(hits: Hits, group: Group) -> dict[int, float]:
    """The best sigma by trial. The hits are in order of merit, so the first in a trial is its best."""
    peaks: dict[int, float] = {}
    for hit in sorted(group.core + group.others):
        peaks.setdefault(int(hits.trial[hit]), hits.candidates[hit].sigma)
    return peaks


def _count_neighbours(peaks: dict[int, float], best: int, enough: int) -> int:
    """Count the run of trials around the best, itself included. The run may skip single trials."""
    count = 1
    for step in (-1, 1):
        trial, misses = best, 0
        while misses < RUN_GAP and count < enough:
            trial += step
            misses = 0 if trial in peaks else misses + 1
            count += trial in peaks
    return count


def _peaks_at_low_dm(hits: Hits, group: Group, min_dm: float) -> bool:
    if len(hits.dms) < 2:  # One trial has no peak. It may be a series of photons, with a DM of 0.
        return False
    floor = hits.candidates[group.core[0]].sigma - PEAK_MARGIN
    return any(
        (dm := hits.dms[hits.trial[hit]]) is not None and abs(dm) < min_dm
        for hit in group.core + group.others
        if hits.candidates[hit].sigma >= floor
    )


def _inherited_flags(hits: Hits, group: Group) -> list[str]:
    """The flags of the best hit, and those of most of the next best: one search can miss the mains."""
    flags = list(hits.candidates[group.core[0]].flags)
    if len(group.core) + len(group.others) > 1:
        voters = [hit for hit in sorted(group.core + group.others) if not hits.is_echo[hit]][:VOTERS]
        votes = Counter(flag for hit in voters for flag in hits.candidates[hit].flags)
        flags += [flag for flag, count in votes.items() if 2 * count > len(voters)]
    return flags
