"""The sources of a stack: each as one row with its sigma, accounted for on every date, and listed once."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri_exp

from ..confirm.looking.observations import seen_from
from ..confirm.orbits.elements import FREQ, X
from .doubts import relation
from .isolated import Fit
from .measuring import (
    HOLDS,
    along,
    as_polynomial,
    candidate_on,
    stays_in_phase,
)
from .ratios import CAP
from .results import Appearance, Finding
from .solving import solve, steady_spin
from .stack import Stack, centre_of, is_own, score_of

#: Noise gives exp(-evidence - OFFSET) sources above an evidence. With a mean of 1, that is a bound for an
#: OFFSET of 0. benchmarks/stack/false_alarms.py measures it.
OFFSET = 2.5

#: From this S/N, a date's own ephemeris is so good that one for all dates must keep in phase with it
BRIGHT_SNR = 15.0

#: Two sources that no date clearly shows together are one if their spins differ by less than this v/c
ONE_ORBIT = 3e-4

#: Unless the first is solved, and seen on this share of the dates
SURELY_ONE = 0.7

#: The ratios of a source's spin at which it shows in the charts
ECHOES = np.unique([p / q for p in range(1, 5) for q in range(1, 5)] + [5.0, 6.0, 1.0 / 5.0, 1.0 / 6.0])


def sigma_of_count(log_count: float) -> float:
    """The sigma of a source of whose like noise gives so many."""
    return float(-ndtri_exp(log_count) if log_count < -30.0 else ndtri_exp(-math.exp(min(log_count, 3.0))))


def described(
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
    elif solution := solve(stack, dates, best, candidate, fit is not None):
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


def account_for(stack: Stack, finding: Finding) -> None:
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


def add_finding(stack: Stack, finding: Finding, findings: list[Finding]) -> None:
    """Add a source to the others, unless it is a harmonic or the rest of one. An alias may be chance."""
    relations = {relation(stack, finding, parent) for parent in findings}
    if "harmonic" in relations:
        return
    for place, other in enumerate(findings):
        gap = max(finding.ends[0], other.ends[0]) - min(finding.ends[1], other.ends[1])
        pairs = list(zip(other.dates, finding.dates, strict=True))
        is_apart = not any(min(old.log_ratio, new.log_ratio) > HOLDS for old, new in pairs)
        is_whole = other.is_solved and sum(old.is_seen for old in other.dates) >= SURELY_ONE * len(pairs)
        if gap < ONE_ORBIT * finding.ends[0] and is_apart and not is_whole:
            better = (max(pair, key=lambda each: (each.is_seen, each.log_ratio)) for pair in pairs)
            dates = [each if each.is_seen else Appearance() for each in better]
            ends = min(finding.ends[0], other.ends[0]), max(finding.ends[1], other.ends[1])
            findings[place] = described(
                stack, dates, max(finding.evidence, other.evidence) - OFFSET, ends, None
            )
            return
    flags = ("harmonic",) * ("alias" in relations)
    findings.append(replace(finding, candidate=replace(finding.candidate, flags=flags)))


def left_over(stack: Stack) -> list[Finding]:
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
        findings.append(described(stack, dates, -math.inf, ends, None))
    return sorted(findings, key=lambda finding: -finding.evidence)
