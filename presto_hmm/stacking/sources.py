"""The stack of one DM: gate every box, follow the best up, and account for each source before the next."""

import heapq
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri_exp

from ..arrays import Float64
from ..confirm.looking.observations import seen_from
from ..confirm.orbits.elements import FREQ, X
from ..progress import Progress, silent
from ..runtime.threads import map_threads
from ..sifting.catalogue import KnownPulsar, expected_spin, in_view
from .boxes import Lead, date_ratios, find_leads, kinds_of, rescored
from .doubts import flags_of, relation
from .isolated import Fit, fit_isolated, may_be_isolated
from .measuring import (
    HOLDS,
    along,
    as_polynomial,
    at_true_spin,
    candidate_on,
    ephemerides_of,
    held_by,
    own_tracks,
    stays_in_phase,
)
from .orbits import fit_orbit
from .ratios import CAP
from .results import Appearance, Finding
from .solving import solve, steady_spin
from .stack import Stack, centre_of, is_own, score_of

#: Noise gives exp(-evidence - OFFSET) sources above an evidence. With a mean of 1, that is a bound for an
#: OFFSET of 0. benchmarks/stack/false_alarms.py measures it.
OFFSET = 2.5

#: Boxes are followed up down to this evidence, until so many have given nothing: isolated, and the others
FLOOR, PATIENCE = -10.0, {True: 30, False: 18}

#: That is for a band of so many bins. The work shrinks with a smaller one, as that of a search does.
FULL_BAND = 1e6

#: A box's own evidence is about so much below that of its whole peak
PEAK_GAIN = 3.0

#: One ephemeris is believed to hold on every date if it beats the box by so much, and needs no single date
JOINT_GAIN = 4.0

#: From this S/N, a date's own ephemeris is so good that one for all dates must keep in phase with it
BRIGHT_SNR = 15.0

#: Two sources that no date shows together are one if their spins differ by less than this v/c
ONE_ORBIT = 3e-4

#: Unless the first is solved, and seen on this share of the dates
SURELY_ONE = 0.7

#: The ratios of a source's spin at which it shows in the charts
ECHOES = np.unique([p / q for p in range(1, 5) for q in range(1, 5)] + [5.0, 6.0, 1.0 / 5.0, 1.0 / 6.0])

#: What puts the leads of known pulsars, and then those that surely are isolated, before all others. A wider
#: box could hold one of those together with another source.
KNOWN_FIRST, ISOLATED_FIRST = 2e6, 1e6


def find_sources(
    stack: Stack, known: Sequence[KnownPulsar] = (), ncpus: int = 1, progress: Progress = silent
) -> list[Finding]:
    """Every source of a stack above its sigma, best first."""
    options, order = stack.options, itertools.count()
    spins = np.array([expected_spin(each, stack.origin) for each in in_view(known, stack.origin)]).reshape(
        -1, 2
    )
    effort = options.depth * min(
        (stack.top - options.lowest_frequency) * stack.usual.duration / FULL_BAND, 2.0
    )
    floor = FLOOR - math.log(max(effort, 0.05))
    progress("stacking", 0.0)
    leads = itertools.chain(
        *map_threads(lambda kind: find_leads(stack, kind, floor), list(kinds_of(stack)), ncpus)
    )
    queue = [(-_priority(stack, lead, spins) - PEAK_GAIN, next(order), -1, lead) for lead in leads]
    heapq.heapify(queue)
    left = {is_fine: count * effort for is_fine, count in PATIENCE.items()}
    findings: list[Finding] = []
    tried, accounted = set(), 0
    while queue:
        _, _, scored_at, lead = heapq.heappop(queue)
        progress("following up", 1.0 - 0.6 * sum(left.values()) / sum(PATIENCE.values()) / effort)
        key, is_fine = (id(lead.kind), lead.centre, lead.width), lead.kind.view.is_fine
        if left[is_fine] <= 0.0 and lead.evidence < -OFFSET:
            continue
        if scored_at == accounted and key not in tried:
            tried.add(key)
            if not (finding := _follow(stack, lead)):
                left[is_fine] = max(left[is_fine] - 1.0, 0.0)
                continue
            _account_for(stack, finding)
            _list(stack, finding, findings)
            accounted += 1
        elif scored_at == accounted:
            continue
        if (lead := rescored(stack, lead)).evidence > floor:
            heapq.heappush(queue, (-_priority(stack, lead, spins), next(order), accounted, lead))
    for finding in _left_over(stack):
        _list(stack, finding, findings)
    flagged = (
        replace(
            each, candidate=replace(each.candidate, flags=tuple(dict.fromkeys(each.candidate.flags + flags)))
        )
        for each, flags in zip(findings, flags_of(stack, findings), strict=True)
    )
    return sorted(
        (each for each in flagged if each.candidate.sigma >= options.sigma), key=lambda f: -f.candidate.sigma
    )


def sigma_of_count(log_count: float) -> float:
    """The sigma of a source of whose like noise gives so many."""
    return float(-ndtri_exp(log_count) if log_count < -30.0 else ndtri_exp(-math.exp(min(log_count, 3.0))))


def _priority(stack: Stack, lead: Lead, known: Float64) -> float:
    if lead.evidence < JOINT_GAIN:
        return lead.evidence
    reach = known[:, 0] * known[:, 1] + lead.kind.widths[0]
    is_known = np.any((np.abs(known[:, 0] - lead.centre) < reach) & (lead.width < 3.2 * reach))
    is_isolated = lead.kind.view.is_fine and np.sum(date_ratios(stack, lead) > 3.0) >= max(
        4, 0.4 * len(stack.members)
    )
    return float(lead.evidence + KNOWN_FIRST * is_known + ISOLATED_FIRST * is_isolated)


def _follow(stack: Stack, lead: Lead) -> Finding | None:
    """The source in a box, if there is one."""
    ratios, members = date_ratios(stack, lead), stack.members
    held = [next(iter(member.within(*_around(stack, lead))), None) for member in members]
    fits = [fit_isolated(stack, lead)] if may_be_isolated(stack, lead) else []
    fits += filter(None, [] if lead.kind.view.is_fine else [fit_orbit(stack, lead, ratios)])
    fit = max(fits, key=lambda each: each.evidence, default=None)
    evidence = float(np.logaddexp(lead.evidence, fit.evidence)) if fit else lead.evidence
    scores = [
        score_of(m.date.found[index]) for m, index in zip(members, held, strict=True) if index is not None
    ]
    if sigma_of_count(min(-evidence - OFFSET, -max(scores, default=-3.0))) < min(stack.options.sigma, 2.0):
        return None
    if fit and _holds_throughout(fit, lead, held):
        held = held_by(stack, fit, held)
        fit = at_true_spin(stack, fit, held)
        dates = along(stack, ephemerides_of(stack, fit), held, fit.ratios)
    else:
        fit, dates = None, along(stack, own_tracks(stack, lead, held, ratios), held, ratios)
    if not any(each.ephemeris for each in dates):
        return None
    return _described(stack, dates, evidence, lead.ends, fit)


def _around(stack: Stack, lead: Lead) -> tuple[float, float]:
    """A box, with the spread that `boxes` gives to a date's own source."""
    reach = 0.5 * lead.width + 1.5 * max(chart.step for chart in lead.kind.charts if chart)
    return lead.centre - reach, lead.centre + reach


def _holds_throughout(fit: Fit, lead: Lead, held: Sequence[int | None]) -> bool:
    """Whether one ephemeris is far likelier than any other motion in its box."""
    own = fit.ratios[[index is not None for index in held]]
    if not fit.values[X]:
        return bool(fit.evidence > lead.evidence and np.sort(fit.ratios)[:-1].sum() > JOINT_GAIN)
    beyond_cap = np.maximum(fit.ratios - CAP + 3.0, 0.0).sum()  # The box was not given that much
    is_whole = np.all(own > HOLDS) or np.count_nonzero(own > HOLDS) >= 6
    return bool(is_whole and fit.evidence - beyond_cap > lead.evidence + JOINT_GAIN)


def _described(
    stack: Stack, dates: list[Appearance], evidence: float, ends: tuple[float, float], fit: Fit | None
) -> Finding:
    """The source as a row: on its best date, with one ephemeris for all dates if that can be claimed."""
    best = max(range(len(dates)), key=lambda p: (dates[p].ephemeris is not None, np.nan_to_num(dates[p].snr)))
    member, shown = stack.members[best], dates[best]
    assert shown.ephemeris is not None
    own = shown.alone.ephemeris if shown.alone else as_polynomial(shown.ephemeris, member.date.duration)
    if fit and abs(own.spin[0] / fit.values[FREQ] - 1.0) > 0.1:  # That date alone mistook its spin
        own = as_polynomial(shown.ephemeris, member.date.duration)
    candidate, joint, errors = candidate_on(member, shown, own), None, dict[str, float]()
    if fit and not fit.values[X]:
        joint, errors = steady_spin(stack, fit, shown.ephemeris, member.middle)
    elif solution := solve(stack, dates, best, candidate):
        joint, errors = solution.ephemeris, solution.errors
        if not fit:  # The other dates can now be folded too
            moved = [seen_from(joint, each.start - member.start) for each in stack.members]
            held = [
                m.date.found.index(d.alone) if d.alone else None
                for m, d in zip(stack.members, dates, strict=True)
            ]
            dates = along(stack, moved, held, np.array([each.log_ratio for each in dates]))
    if joint and (shown.snr < BRIGHT_SNR or stays_in_phase(joint, own, member)):
        candidate = replace(candidate_on(member, shown, joint), errors=errors)
    if fit:
        speed = orbit.top_speed if (orbit := shown.ephemeris.orbit) else 0.0
        ends = fit.values[FREQ] * (1.0 - speed), fit.values[FREQ] * (1.0 + speed)
    scores = np.array([score_of(each.alone) for each in dates if each.alone] or [-math.inf])
    if scores.size > 1:  # The stack gives only so much for one date, however bright
        evidence += sum(max(score_of(each.alone) - each.log_ratio, 0.0) for each in dates if each.alone)
    log_count = min(-evidence - OFFSET, math.log(2.0 * len(dates)) - scores.max())
    snr = math.sqrt(max(np.nansum([each.snr**2 for each in dates]), 0.0))
    return Finding(
        candidate=replace(candidate, sigma=sigma_of_count(log_count), snr=snr, flags=()),
        best=best,
        dates=tuple(dates),
        ends=ends,
        evidence=-log_count,
        is_solved=candidate.ephemeris is joint,
    )


def _account_for(stack: Stack, finding: Finding) -> None:
    """Mask a source and its harmonics in the charts. Where its place is unknown, its whole box goes."""
    for member, appearance in zip(stack.members, finding.dates, strict=True):
        duration = member.date.header.duration
        if appearance.alone:
            member.pending = [
                index for index in member.pending if member.date.found[index] is not appearance.alone
            ]
        if appearance.ephemeris:
            track = appearance.ephemeris.frequency(np.linspace(0.0, duration, 65))
            skirt = min(appearance.snr, 300.0) / 20.0 / duration
            masks = np.outer(ECHOES, [track.min(), track.max()]) + np.array([-skirt, skirt])
        else:
            masks = np.outer([0.5, 1.0, 2.0], finding.ends)
        member.masks = np.vstack([member.masks, masks])


def _list(stack: Stack, finding: Finding, findings: list[Finding]) -> None:
    """Add a source to the others, unless it is a harmonic or the rest of one. An alias may be chance."""
    relations = {relation(stack, finding, parent) for parent in findings}
    if "harmonic" in relations:
        return
    for place, other in enumerate(findings):
        gap = max(finding.ends[0], other.ends[0]) - min(finding.ends[1], other.ends[1])
        pairs = list(zip(other.dates, finding.dates, strict=True))
        is_apart = not any(old.is_seen and new.is_seen for old, new in pairs)
        is_whole = other.is_solved and sum(old.is_seen for old in other.dates) >= SURELY_ONE * len(pairs)
        if gap < ONE_ORBIT * finding.ends[0] and is_apart and not is_whole:
            dates = [new if new.is_seen else old if old.is_seen else Appearance() for old, new in pairs]
            ends = min(finding.ends[0], other.ends[0]), max(finding.ends[1], other.ends[1])
            findings[place] = _described(
                stack, dates, max(finding.evidence, other.evidence) - OFFSET, ends, None
            )
            return
    flags = ("harmonic",) * ("alias" in relations)
    findings.append(replace(finding, candidate=replace(finding.candidate, flags=flags)))


def _left_over(stack: Stack) -> list[Finding]:
    """The dates' own sources that no box holds. Each line of the mains is one source for all dates."""
    groups: list[dict[int, int]] = []
    spins: list[float] = []
    for place, member in enumerate(stack.members):
        for index, found in enumerate(member.date.found):
            is_hum, spin = "mains" in found.flags, centre_of(found)
            if not (is_hum or (is_own(found) and index in member.pending)) or found.sigma < 2.0:
                continue
            if not 0.99 * stack.options.lowest_frequency < spin < 1.01 * stack.options.fhi:
                continue
            near = next(
                (n for n, other in enumerate(spins) if is_hum and abs(other / spin - 1.0) < 0.005), None
            )
            if near is None:
                groups.append({place: index})
                spins.append(spin * is_hum)
            else:
                groups[near].setdefault(place, index)
    findings = []
    for group in groups:
        held = [group.get(place) for place in range(len(stack.members))]
        own = [None if i is None else m.date.found[i] for m, i in zip(stack.members, held, strict=True)]
        ratios = np.array([min(score_of(each), CAP) if each else 0.0 for each in own])
        dates = along(stack, [each.ephemeris if each else None for each in own], held, ratios)
        ends = min(each.freq_lo for each in own if each), max(each.freq_hi for each in own if each)
        findings.append(_described(stack, dates, -math.inf, ends, None))
    return sorted(findings, key=lambda finding: -finding.evidence)
