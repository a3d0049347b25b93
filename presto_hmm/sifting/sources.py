"""The sources of a beam: merged, flagged and scored."""

import dataclasses
import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ..arrays import Float64
from ..candidates import Candidate, SearchResult, measured_orbit
from ..constants import MAX_SPEED
from .catalogue import TRIAL_MARGIN, DmRange, KnownPulsar, known_names
from .dispersion import WORST_MISFIT, Dispersion, Verdict, fit_dispersion
from .hits import Hits
from .merging import Group, find_sidelobes, merge
from .smearing import Smearing, smearing_of
from .trials import Trials

RUN_GAP = 2  # This many trials in a row without a hit end the run of trials around the best
VOTERS = 5  # A source takes any flag that most of this many of its best hits have
PEAK_MARGIN = 1.0  # Sigma. Noise moves a score by this much, so a smaller rise does not show dispersion.
LONE_SIGMA = 2.0  # Over the beam. With less, a source needs a second trial: noise reaches it in 1 beam of 44.
FEWEST_WEAK_HITS = 3  # A weak source in fewer trials is noise, of which a beam can hold too much to fit

#: What stands in for the fit where the headers give no band
BANDLESS_MIN_HITS, BANDLESS_MIN_DM = 2, 2.0

#: A search's doubts that a source is on the sky at all, which strong dispersion settles
CLEARED_BY_DISPERSION = frozenset({"mains", "transient"})

#: What stars can do, whatever -amax and -pbmin were. A white dwarf of 0.4 solar masses fills its Roche lobe
#: at this period, in s, and the heaviest black holes in the Galaxy's binaries have about this mass function.
SHORTEST_ORBIT, MOST_MASS_FUNCTION = 120.0, 30.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class Source:
    """One signal, in all the trials and harmonics in which it shows."""

    candidate: Candidate  #: From the best trial, with the flags of the whole source
    search: int  #: Which of the searches gave it
    place: int  #: Its index among that search's candidates
    beam_sigma: float  #: Its significance over all the searches
    curve: tuple[tuple[float | None, float], ...]  #: DM and best sigma of each trial with a hit, by DM
    known: str  #: The known pulsar that it matches, and the harmonic. Empty for none.
    snrs: tuple[float, ...] = ()  #: The highest S/N in each trial of `curve`
    #: The fit to those. None without a band or a second trial, and for weak sources with hardly a hit.
    dispersion: Dispersion | None = None
    cleared: tuple[str, ...] = ()  #: Flags of the search that its dispersion has overruled

    @property
    def verdict(self) -> Verdict:
        """Whether the trials show it to be dispersed."""
        return "cannot tell" if self.dispersion is None else self.dispersion.verdict


def sift(
    results: Sequence[SearchResult],
    known: Sequence[KnownPulsar] = (),
    *,
    min_hits: int | None = None,
    min_dm: float | None = None,
) -> list[Source]:
    """Merge the searches of one beam's DM trials into sources, best first.

    A source is flagged `dm0` if its S/N against DM is that of a signal at DM 0, and `few_trials` if it is
    missing from trials that should show it. It is `weak` if noise gives as good a one in most beams.
    `min_dm` and `min_hits` put plain limits in place of the first two: the lowest DM at which a source may
    peak, and the fewest trials around its best in which it must show.
    """
    hits = Hits(results)
    groups = merge(hits)
    sidelobes = find_sidelobes(hits, groups)
    bests = [group.core[0] for group in groups]
    names = known_names(hits, bests, lambda place: _dm_range(hits, groups[place]), known)
    sigmas = np.array([hits.candidates[best].sigma for best in bests])
    beam_sigmas = sigma_over_searches(sigmas, len(results)).tolist()
    smearing = next(filter(None, (smearing_of(result.header) for result in results)), None)
    fits = _fit_groups(hits, groups, sidelobes, beam_sigmas, smearing) if smearing else {}
    if smearing is None:
        min_hits = BANDLESS_MIN_HITS if min_hits is None else min_hits
        min_dm = BANDLESS_MIN_DM if min_dm is None else min_dm

    sources = []
    for group, best, name, beam_sigma in zip(groups, bests, names, beam_sigmas, strict=True):
        peaks, fit = _peaks(hits, group), fits.get(best)
        doubts = {
            "dm0": _is_undispersed(hits, group, fit)
            if min_dm is None
            else _peaks_at_low_dm(hits, group, min_dm),
            "few_trials": _has_few_trials(
                hits, best, peaks, min_hits or (2 if beam_sigma < LONE_SIGMA else 1)
            )
            or (min_hits is None and _is_missing(fit, len(peaks))),
            "sidelobe": best in sidelobes,
            "weak": beam_sigma < 0.0,
            "known": bool(name),
        }
        inherited = dict.fromkeys(_inherited_flags(hits, group))
        overruled = set() if doubts["dm0"] or doubts["sidelobe"] else _overruled(hits.candidates[best], fit)
        cleared = tuple(flag for flag in inherited if flag in overruled)
        strongest = _strongest(hits, group.core + group.others)
        flags = (*(flag for flag in inherited if flag not in cleared), *filter(doubts.get, doubts))
        trials = sorted(peaks)
        source = Source(
            candidate=dataclasses.replace(hits.candidates[best], flags=tuple(dict.fromkeys(flags))),
            search=hits.places[best][0],
            place=hits.places[best][1],
            beam_sigma=beam_sigma,
            curve=tuple((hits.dms[trial], peaks[trial]) for trial in trials),
            known=name,
            snrs=tuple(hits.candidates[strongest[trial]].snr for trial in trials),
            dispersion=fit,
            cleared=cleared,
        )
        sources.append(source)
    return [sources[i] for i in np.argsort(-sigmas, kind="stable")]


def _fit_groups(
    hits: Hits,
    groups: Sequence[Group],
    sidelobes: Mapping[int, int],
    beam_sigmas: Sequence[float],
    smearing: Smearing,
) -> dict[int, Dispersion]:
    """The fits, by best hit. A source's sidelobes are part of its curve, though they are listed apart."""
    trials = Trials(hits)
    if trials.dms.size < 2:
        return {}
    lobes: dict[int, list[int]] = {}
    for group in groups:
        if group.core[0] in sidelobes:
            lobes.setdefault(sidelobes[group.core[0]], []).extend(group.core)
    curves = {}
    for group, beam_sigma in zip(groups, beam_sigmas, strict=True):
        if beam_sigma >= 0.0 or len(group.core) + len(group.others) >= FEWEST_WEAK_HITS:
            core = group.core + lobes.get(group.core[0], [])
            if curve := trials.curve(core[0], _strongest(hits, core + group.others), set(core)):
                curves[core[0]] = curve
    return dict(zip(curves, fit_dispersion(list(curves.values()), trials.dms, smearing), strict=True))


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


def _strongest(hits: Hits, members: Sequence[int]) -> dict[int, int]:
    """The hit with the highest S/N, by trial."""
    strongest: dict[int, int] = {}
    for hit in members:
        rival = strongest.setdefault(int(hits.trial[hit]), hit)
        if hits.candidates[hit].snr > hits.candidates[rival].snr:
            strongest[int(hits.trial[hit])] = hit
    return strongest


def _dm_range(hits: Hits, group: Group) -> DmRange:
    """Where a source shows, with a margin. At an end of the trials it may go on."""
    trials = hits.trial[group.core + group.others]
    first, last = trials.min() - TRIAL_MARGIN, trials.max() + TRIAL_MARGIN
    lowest = hits.dms[first] if first > 0 else None
    highest = hits.dms[last] if last < len(hits.dms) - 1 else None
    return DmRange(hits.dms[hits.trial[group.core[0]]], lowest, highest)


def _has_few_trials(hits: Hits, best: int, peaks: dict[int, float], wanted: int) -> bool:
    """Whether the run of trials around the best, itself included, is too short. It may skip single trials."""
    needed = min(wanted, (len(hits.dms) + 1) // 2)  # With one or two trials, one hit is all there may be
    count = 1
    for step in (-1, 1):
        trial, misses = int(hits.trial[best]), 0
        while misses < RUN_GAP and count < needed:
            trial += step
            misses = 0 if trial in peaks else misses + 1
            count += trial in peaks
    return count < needed


def _is_missing(fit: Dispersion | None, count: int) -> bool:
    """Each further hit is so much harder for an accident to give, while a search can lose a true source."""
    return fit is not None and fit.verdict != "undispersed" and fit.missed >= 2 * count**2


def _is_undispersed(hits: Hits, group: Group, fit: Dispersion | None) -> bool:
    """Where no curve fits, as with a wrong band in the header, only the place of the peak is left."""
    if fit is not None and fit.verdict == "cannot tell" and fit.misfit > WORST_MISFIT:
        return _peaks_at_low_dm(hits, group, BANDLESS_MIN_DM)
    return fit is not None and fit.verdict == "undispersed"


def _peaks_at_low_dm(hits: Hits, group: Group, min_dm: float) -> bool:
    if len(hits.dms) < 2:  # One trial has no peak. It may be a series of photons, with a DM of 0.
        return False
    floor = hits.candidates[group.core[0]].sigma - PEAK_MARGIN
    return any(
        (dm := hits.dms[hits.trial[hit]]) is not None and abs(dm) < min_dm
        for hit in group.core + group.others
        if hits.candidates[hit].sigma >= floor
    )


def _overruled(best: Candidate, fit: Dispersion | None) -> set[str]:
    """The search's doubts that the trials settle. With an orbit to vouch for it, less dispersion will do."""
    if fit is None or fit.verdict != "dispersed":
        return set()
    flags = set(CLEARED_BY_DISPERSION if fit.is_strong else ())
    if orbit := measured_orbit(best):
        is_slow = math.tau * orbit.x / orbit.pb < MAX_SPEED
        if is_slow and orbit.pb > SHORTEST_ORBIT and orbit.mass_function < MOST_MASS_FUNCTION:
            flags.add("unphysical")
    return flags


def _inherited_flags(hits: Hits, group: Group) -> list[str]:
    """The flags of the best hit, and those of most of the next best: one search can miss the mains."""
    flags = list(hits.candidates[group.core[0]].flags)
    if len(group.core) + len(group.others) > 1:
        voters = [hit for hit in sorted(group.core + group.others) if not hits.is_echo[hit]][:VOTERS]
        votes = Counter(flag for hit in voters for flag in hits.candidates[hit].flags)
        flags += [flag for flag, count in votes.items() if 2 * count > len(voters)]
    return flags
