"""From the stacks of all the DMs to sources, with the verdict of `hmmsift`.

A faint source is found in few stacks, and by different routes in each. So it is folded in the trials around
its best, and `sift` is given that curve, as the hits of a steady pulsar in a single observation.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Complex128
from ..candidates import Candidate, SearchResult
from ..confirm.orbits.sightings import fold_along
from ..confirm.pulse import best_match, unit
from ..options import SearchOptions
from ..orbit.model import Ephemeris
from ..sifting.catalogue import KnownPulsar
from ..sifting.sources import sift, sigma_over_searches
from .dates import Date
from .measuring import common_shape
from .planning import Plan, Trial
from .results import Appearance, Finding, StackedSource, StackResult

#: The S/N down to which a trial has a hit, as in the search of one series
LISTED_SNR = 7.0

#: Trials on each side of a source's best in which it is folded. Further off, the stacks' own findings serve.
MOST_FOLDED = 12

#: What noise adds to the square of a date's S/N, when the pulse's phase is free
NOISE_GAIN = 3.0

#: Bins within which two stacks' boxes are of one source
SAME_BINS = 2.0


def sift_trials(
    plan: Plan,
    findings: Sequence[Sequence[Finding]],
    date_of: Callable[[int], Date],
    options: SearchOptions,
    known: Sequence[KnownPulsar],
) -> StackResult:
    """`findings` are those of each of the plan's trials, and `date_of` gives the date of a series' index."""
    usual = sorted(plan.dates, key=lambda header: header.duration)[len(plan.dates) // 2]
    groups = _grouped(findings, SAME_BINS / usual.duration)
    hits: list[list[tuple[int, Candidate]]] = [[] for _ in plan.trials]
    for number, group in enumerate(groups):
        best = next(iter(group.values()))
        spin = best.candidate.freq if best.is_solved else 0.5 * sum(best.ends)
        steady = replace(best.candidate, ephemeris=Ephemeris((spin,)), freq=spin, freq_lo=spin, freq_hi=spin)
        for trial, snr in _curve(plan.trials, group, date_of).items():
            hits[trial].append(
                (number, replace(steady, snr=snr, sigma=math.sqrt(snr**2 - LISTED_SNR**2 + 4.0)))
            )
    searches = [
        SearchResult(header=replace(usual, dm=trial.dm), options=options, candidates=tuple(c for _, c in own))
        for trial, own in zip(plan.trials, hits, strict=True)
    ]
    sources = []
    for source in sift(searches, known):
        trial, best = next(iter(groups[hits[source.search][source.place][0]].items()))
        series = plan.trials[trial].series
        overall = float(sigma_over_searches(np.array(best.candidate.sigma), len(plan.trials)))
        flags = tuple(flag for flag in source.candidate.flags if flag != "weak") + ("weak",) * (overall < 0.0)
        shown = dict(zip(series, best.dates, strict=True))
        stacked = StackedSource(
            source=replace(
                source, candidate=replace(best.candidate, flags=flags), search=trial, beam_sigma=overall
            ),
            series=list(series.values())[best.best],
            is_solved=best.is_solved,
            dates=tuple(shown.get(place, Appearance()) for place in range(len(plan.dates))),
        )
        sources.append(stacked)
    return StackResult(
        options=options,
        dates=tuple(plan.dates),
        dms=tuple(trial.dm for trial in plan.trials),
        sources=tuple(sorted(sources, key=lambda each: -each.source.candidate.sigma)),
        skipped=plan.skipped,
    )


def _grouped(findings: Sequence[Sequence[Finding]], slack: float) -> list[dict[int, Finding]]:
    """For each source, what each trial found of it, best first."""
    groups: list[dict[int, Finding]] = []
    ends = np.empty((sum(map(len, findings)), 2))
    ranked = sorted(
        ((t, each) for t, own in enumerate(findings) for each in own), key=lambda p: -p[1].evidence
    )
    for trial, finding in ranked:
        low, high = ends[: len(groups)].T
        near = np.flatnonzero((low < finding.ends[1] + slack) & (high > finding.ends[0] - slack))
        free = [number for number in near.tolist() if trial not in groups[number]]
        if free:
            groups[min(free, key=lambda number: np.abs(ends[number] - finding.ends).sum())][trial] = finding
        else:
            ends[len(groups)] = finding.ends
            groups.append({trial: finding})
    return groups


def _curve(
    trials: Sequence[Trial], group: dict[int, Finding], date_of: Callable[[int], Date]
) -> dict[int, float]:
    """The S/N, less what noise adds, in each trial that shows a source."""

    def total(snrs: Sequence[float]) -> float:
        return math.sqrt(max(np.nansum(np.square(snrs) - NOISE_GAIN), 0.0))

    curve = {trial: max(total([d.snr for d in each.dates]), LISTED_SNR) for trial, each in group.items()}
    centre, best = next(iter(group.items()))
    shown = {p: each for p, each in zip(trials[centre].series, best.dates, strict=True) if each.ephemeris}
    shape = common_shape([each.profile for each in shown.values() if each.profile is not None])
    for side in (range(centre - 1, -1, -1), range(centre + 1, len(trials))):
        misses = 0
        for trial in side[:MOST_FOLDED]:
            series = trials[trial].series
            snr = total(
                [_snr_in(date_of(series[p]), each, shape) for p, each in shown.items() if p in series]
            )
            if snr >= LISTED_SNR:
                curve[trial] = snr
            elif (misses := misses + 1) == 2:
                break
    return curve


def _snr_in(date: Date, appearance: Appearance, shape: Complex128) -> float:
    """Its S/N in another DM trial of its date, whose own search may have taken it out."""
    ephemeris = appearance.ephemeris
    assert ephemeris is not None
    spin, slack = float(ephemeris.frequency(0.5 * date.duration)), SAME_BINS / date.duration
    if own := [found.snr for found in date.found if found.freq_lo - slack < spin < found.freq_hi + slack]:
        return max(own)
    if spin * date.duration >= date.bins:
        return math.nan
    profile = fold_along(date.spectrum(), ephemeris).amplitudes.sum(axis=0)
    return best_match(profile, unit(shape * (profile != 0.0)))[1]
