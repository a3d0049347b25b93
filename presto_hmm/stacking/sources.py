"""The stack of one DM: gate every box, follow the best up, and account for each source before the next."""

import heapq
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Float64
from ..candidates import with_flags
from ..confirm.orbits.elements import X
from ..progress import Progress, silent
from ..runtime.threads import map_threads
from ..sifting.catalogue import KnownPulsar, expected_spin, in_view
from .boxes import Kind, Lead, date_ratios, find_leads, first_of_two, kinds_of, rescored, wider_leads
from .doubts import flags_of
from .findings import OFFSET, SURELY_ONE, account_for, add_finding, described, left_over, sigma_of_count
from .isolated import Fit, fit_isolated, may_be_isolated
from .measuring import (
    HOLDS,
    along,
    at_true_spin,
    ephemerides_of,
    held_by,
    own_tracks,
)
from .orbits import fit_orbit
from .ratios import CAP
from .results import SEEN, Finding
from .stack import Stack, score_of

#: Boxes are followed up down to this evidence, until so many have given nothing: isolated, and the others
FLOOR, PATIENCE = -10.0, {True: 30, False: 18}

#: That is for a band of so many bins. The work shrinks with a smaller one, as that of a search does.
FULL_BAND = 1e6

#: A box's own evidence is about so much below that of its whole peak
PEAK_GAIN = 3.0

#: One ephemeris is believed to hold on every date if it beats the box by so much, and needs no single date
JOINT_GAIN = 4.0

#: The wider boxes in which an orbit is sought for a source that has none
WIDER_TRIED = 2

#: What puts the leads of known pulsars, and then those that surely are isolated, before all others. A wider
#: box could hold one of those together with another source.
KNOWN_FIRST, ISOLATED_FIRST = 2e6, 1e6


def find_sources(
    stack: Stack, known: Sequence[KnownPulsar] = (), ncpus: int = 1, progress: Progress = silent
) -> list[Finding]:
    """Every source of a stack above its sigma, best first."""
    options, order = stack.options, itertools.count()
    spins = np.reshape([expected_spin(each, stack.origin) for each in in_view(known, stack.origin)], (-1, 2))
    bins = (stack.top - options.lowest_frequency) * stack.usual.duration
    effort = options.depth * min(bins / FULL_BAND, 2.0)
    floor = FLOOR - math.log(max(effort, 0.05))
    progress("stacking", 0.0)
    kinds = list(kinds_of(stack))
    leads = itertools.chain(*map_threads(lambda kind: find_leads(stack, kind, floor), kinds, ncpus))
    # Each has its rank, its turn among equals, and the number of sources that its evidence allows for
    queue = [(-_priority(stack, lead, spins) - PEAK_GAIN, next(order), -1, lead) for lead in leads]
    heapq.heapify(queue)
    left = {is_fine: count * effort for is_fine, count in PATIENCE.items()}
    findings: list[Finding] = []
    tried, accounted = set(), 0
    while queue:
        _, _, scored_at, lead = heapq.heappop(queue)
        progress("following up", 1.0 - 0.6 * sum(left.values()) / sum(PATIENCE.values()) / effort)
        is_fine = lead.kind.view.is_fine
        if left[is_fine] <= 0.0 and lead.evidence < -OFFSET:
            continue
        if scored_at == accounted and lead.key not in tried:
            first = first_of_two(stack, lead)  # The lead has its turn once that source is masked
            first = lead if first.key in tried else first
            tried.add(first.key)
            if not (finding := _follow(stack, kinds, first)):
                left[is_fine] = max(left[is_fine] - 1.0, 0.0)
                continue
            account_for(stack, finding)
            add_finding(stack, finding, findings)
            accounted += 1
        elif scored_at == accounted:
            continue
        if (lead := rescored(stack, lead)).evidence > floor:
            heapq.heappush(queue, (-_priority(stack, lead, spins), next(order), accounted, lead))
    for finding in left_over(stack):
        add_finding(stack, finding, findings)
    flagged = (
        replace(each, candidate=with_flags(each.candidate, *flags))
        for each, flags in zip(findings, flags_of(stack, findings), strict=True)
    )
    listed = (each for each in flagged if each.candidate.sigma >= options.sigma)
    return sorted(listed, key=lambda each: -each.candidate.sigma)


def _priority(stack: Stack, lead: Lead, known: Float64) -> float:
    if lead.evidence < JOINT_GAIN:
        return lead.evidence
    reach = known[:, 0] * known[:, 1] + lead.kind.widths[0]
    is_known = np.any((np.abs(known[:, 0] - lead.centre) < reach) & (lead.width < 3.2 * reach))
    enough = max(4, 0.4 * len(stack.members))
    is_isolated = lead.kind.view.is_fine and np.sum(date_ratios(stack, lead) > 3.0) >= enough
    return float(lead.evidence + KNOWN_FIRST * is_known + ISOLATED_FIRST * is_isolated)


def _follow(stack: Stack, kinds: Sequence[Kind], lead: Lead) -> Finding | None:
    """The source in a box, if there is one."""
    ratios, held = date_ratios(stack, lead), _held_in(stack, lead)
    fits = [fit_isolated(stack, lead)] if may_be_isolated(stack, lead) else []
    fits += filter(None, [] if lead.kind.view.is_fine else [fit_orbit(stack, lead, ratios)])
    fit = max(fits, key=lambda each: each.evidence, default=None)
    evidence = float(np.logaddexp(lead.evidence, fit.evidence)) if fit else lead.evidence
    scores = [score_of(m.date.found[i]) for m, i in zip(stack.members, held, strict=True) if i is not None]
    if sigma_of_count(min(-evidence - OFFSET, -max(scores, default=-3.0))) < min(stack.options.sigma, 2.0):
        return None
    fit = fit if fit and _holds_throughout(fit, lead, held) else None
    # The best box may hold only the dates that lie at one end of the orbit
    is_partial = np.count_nonzero(ratios > SEEN) < SURELY_ONE * ratios.size
    for wider in wider_leads(stack, kinds, lead)[:WIDER_TRIED] if is_partial and not fit else ():
        whole, own = fit_orbit(stack, wider, date_ratios(stack, wider)), _held_in(stack, wider)
        if whole and _holds_throughout(whole, lead, own):
            fit, held, evidence = whole, own, max(evidence, whole.evidence)
            break
    if fit:
        held = held_by(stack, fit, held)
        fit = at_true_spin(stack, fit, held)
        dates = along(stack, ephemerides_of(stack, fit), held, fit.ratios)
    else:
        dates = along(stack, own_tracks(stack, lead, held, ratios), held, ratios)
    if not any(each.ephemeris for each in dates):
        return None
    return described(stack, dates, evidence, lead.ends, fit)


def _held_in(stack: Stack, lead: Lead) -> list[int | None]:
    """The best of each date's own sources in a box, with the spread that `boxes` gives to them."""
    reach = 0.5 * lead.width + 1.5 * max((chart.step for chart in lead.kind.charts if chart), default=0.0)
    return [next(iter(m.within(lead.centre - reach, lead.centre + reach)), None) for m in stack.members]


def _holds_throughout(fit: Fit, lead: Lead, held: Sequence[int | None]) -> bool:
    """Whether one ephemeris is far likelier than any other motion in its box."""
    own = fit.ratios[[index is not None for index in held]]
    if not fit.values[X]:
        # The narrowest boxes say the same thing more roughly, and may come out a little ahead
        least = lead.evidence - (0.1 * abs(lead.evidence) + 2.0) * lead.kind.view.is_fine
        return bool(fit.evidence > least and np.sort(fit.ratios)[:-1].sum() > JOINT_GAIN)
    beyond_cap = np.maximum(fit.ratios - CAP + 3.0, 0.0).sum()  # The box was not given that much
    is_whole = np.all(own > HOLDS) or np.count_nonzero(own > HOLDS) >= 6
    return bool(is_whole and fit.evidence - beyond_cap > lead.evidence + JOINT_GAIN)
