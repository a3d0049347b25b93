"""Reasons to doubt a source that only several dates can give, and those that its dates' own searches gave."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..interference.mains import GRIDS_HZ, MOST_ALIASED, TOLERANCE, TYPICAL_OFFSET
from ..options import MAX_HARMONICS
from ..sifting.matching import RATIOS
from ..sky import position, velocity_range
from .results import Finding
from .stack import Stack

#: The chance with which a pulsar may be flagged by each test
UNLUCKY = 0.003

#: The S/N up to which a date may hide a source that nothing else places
HIDDEN_SNR = 6.0

#: A date is bad if it has so many more lone sources than this factor times those of a usual date
BAD_EXCESS, BAD_FACTOR = 3, 3

#: The harmonics of a grid that are suspect when no date has shown its hum
USUAL_HUMS = 6

#: Bins by which two measurements of one line may differ, at the least
SAME_LINE = 0.5

_MULTIPLES = np.array([(ratio.numerator, ratio.denominator) for ratio in RATIOS], np.float64).T
_SIMPLE = np.array([2.0, 0.5, 3.0, 1.0 / 3.0])
_ALIASED = np.array([(h, q) for h in range(1, MAX_HARMONICS + 1) for q in (1, 2, 3)], np.float64).T


def relation(stack: Stack, source: Finding, parent: Finding) -> str:
    """What a source is of another on most dates: a "harmonic", an "alias" of one, or else ""."""
    votes: list[tuple[np.ndarray, np.ndarray]] = []
    for member, own, other in zip(stack.members, source.dates, parent.dates, strict=True):
        if own.is_seen and other.ephemeris:
            duration, rate = member.date.header.duration, 1.0 / member.date.header.dt
            spin, parent_spin = own.freq, other.freq
            (p, q), (h, k) = _MULTIPLES, _ALIASED
            folded = np.abs(h * parent_spin - rate * np.rint(h * parent_spin / rate))
            direct = np.abs(q * spin - p * parent_spin) * duration < SAME_LINE * np.maximum(
                1.0, (p + q) / 4.0
            )
            votes.append(
                (direct, np.abs(k * spin - folded) * duration < SAME_LINE * np.maximum(1.0, h / 8.0))
            )
    for name, agreed in zip(("harmonic", "alias"), zip(*votes, strict=True), strict=False):
        if np.mean(agreed, axis=0).max() > 0.5:
            return name
    # On dates that do not place the other, only its box can be compared
    spins = np.array([each.freq for each in source.dates if each.is_seen])[:, None] / _SIMPLE
    is_inside = np.all((spins > parent.ends[0]) & (spins < parent.ends[1]), axis=0).any()
    return "harmonic" if spins.size and is_inside and not votes else ""


def flags_of(stack: Stack, findings: Sequence[Finding]) -> list[tuple[str, ...]]:
    """Those of each source."""
    lone = [_only_date(finding) for finding in findings]
    counts = np.bincount([place for place in lone if place is not None], minlength=len(stack.members))
    usual = np.sort(counts)[(counts.size - 1) // 2]
    hums = [found.freq for member in stack.members for found in member.date.found if "mains" in found.flags]
    grids = {grid for grid in GRIDS_HZ if any(_is_multiple(hum, grid, 4, TOLERANCE) for hum in hums)}
    flags = []
    for finding, place in zip(findings, lone, strict=True):
        is_bad = place is not None and counts[place] > BAD_EXCESS + BAD_FACTOR * usual
        doubts = {
            "mains": _is_mains(finding, grids),
            "terrestrial": _follows_the_earth(stack, finding),
            "one_date": place is not None and (is_bad or _outshines(stack, finding, place)),
        }
        flags.append((*_inherited(finding), *filter(doubts.get, doubts)))
    return flags


def _inherited(finding: Finding) -> list[str]:
    """The flags that it has on most of the dates that show it, unless one ephemeris holds on them all."""
    seen = [each for each in finding.dates if each.is_seen]
    votes = Counter(flag for each in seen if each.alone for flag in each.alone.flags)
    return [flag for flag, count in votes.items() if 2 * count > len(seen) and not finding.is_solved]


def _only_date(finding: Finding) -> int | None:
    """The date without which the others would say next to nothing. They have had a choice of boxes."""
    ratios = np.array([each.log_ratio for each in finding.dates])
    alone = [place for place, each in enumerate(finding.dates) if each.alone and each.alone.sigma > 3.0]
    best = alone[0] if alone else int(ratios.argmax())
    return best if len(alone) < 2 and np.delete(ratios, best).sum() < 5.0 else None


def _outshines(stack: Stack, finding: Finding, place: int) -> bool:
    """Whether even a scintillating pulsar would seldom be so much brighter on one date than on all others.

    n exponential brightnesses are all under r times another with a chance of prod k r / (1 + k r).
    """
    exposures = np.array([member.exposure for member in stack.members])
    expected = finding.dates[place].snr * np.sqrt(np.delete(exposures, place) / exposures[place])
    sums = np.cumsum(np.sort(HIDDEN_SNR / expected[expected > HIDDEN_SNR]))
    return bool(np.prod(sums / (1.0 + sums)) < UNLUCKY)


def _is_mains(finding: Finding, shown: set[float]) -> bool:
    """Hum that is too faint for one date lies near a multiple of the grid, or at a fraction of one."""
    spin = 0.5 * sum(finding.ends)
    if finding.is_solved and finding.candidate.ephemeris.orbit:
        return False
    for grid in GRIDS_HZ:
        most = MOST_ALIASED if grid in shown else USUAL_HUMS
        plain = 1 if finding.is_solved else 2  # As far off as the search of a date allows
        # A grid wanders, so a steady spin is not its doing unless it is the very number
        tolerance = 2e-5 if finding.is_solved else TYPICAL_OFFSET
        if _is_multiple(spin, grid, most, tolerance) or _is_multiple(spin, grid, plain, TOLERANCE):
            return True
        if any(_is_multiple(spin * part, grid, 3, tolerance) for part in (2, 3, 4)):
            return True
    return False


def _is_multiple(spin: float, grid: float, most: int, tolerance: float) -> bool:
    number = min(max(round(spin / grid), 1), most)
    return abs(spin / (number * grid) - 1.0) < tolerance


def _follows_the_earth(stack: Stack, finding: Finding) -> bool:
    """Whether its frequency is far steadier at the telescope than at the barycentre."""
    points = []
    for member, appearance in zip(stack.members, finding.dates, strict=True):
        header = member.date.header
        if appearance.is_seen and (place := position(header.ra, header.dec)):
            speed = np.mean(velocity_range(*place, header.mjd(), header.mjd(header.duration)))
            points.append((appearance.freq, speed))
    if len(points) < 3:
        return False
    spins, speeds = np.array(points).T
    return bool(np.std(spins / (1.0 + speeds)) < UNLUCKY ** (1.0 / (len(points) - 1)) * np.std(spins))
