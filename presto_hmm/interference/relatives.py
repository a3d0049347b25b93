"""What is left of a stronger candidate: its multiples and fractions, their aliases, and their sidebands."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Float64
from .combs import Sampling, follows, holds_most
from .traces import BELIEVED, LINE_POWER, Trace

#: The best few sources are compared with all the rest, which keeps the cost linear
MOST_PARENTS = 32

#: The highest harmonic of a parent that is tried
MOST_HARMONICS = 1024

#: Fractions of a parent's frequency have denominators up to this
MOST_DIVISOR = 8

#: The share of the band in which the best parent claims unrelated sources. The nth has 1 / n of it.
COINCIDENCE = 0.005

#: The share for the skirts of lines that are far stronger than the candidate
SKIRT_SHARE = 0.01

#: The share for the unknown shift of aliases in barycentred data, which the lowest harmonics use up
SLACK_SHARE = 0.01


@dataclass(frozen=True)
class Comb:
    """The lines that one source could leave behind."""

    parent: Trace
    multiples: Float64  #: Of its spin frequency
    centres: Float64  #: Where each appears
    spreads: Float64  #: How far each moves from there
    slacks: Float64  #: How far barycentring may have shifted each
    powers: Float64  #: Of each line, where that is known
    spacings: Float64  #: The mean distance between lines that are at least as likely


def find_relatives(traces: Sequence[Trace], sampling: Sampling, broad: Sequence[bool]) -> list[bool]:
    """Which of a file's candidates, best first, come from a better one that is not `broad`."""
    combs: list[Comb] = []
    related = []
    for trace, vague in zip(traces, broad, strict=True):
        related.append(any(_comes_from(trace, comb, rank, sampling) for rank, comb in enumerate(combs, 1)))
        if not (related[-1] or vague) and len(combs) < MOST_PARENTS and trace.candidate.sigma > BELIEVED:
            combs.append(_comb_of(trace, len(combs) + 1, sampling))
    return related


def _comb_of(parent: Trace, rank: int, sampling: Sampling) -> Comb:
    powers = _harmonic_powers(parent)
    whole = np.arange(1.0, powers.size + 1.0)
    zones = np.floor(2.0 * whole * parent.centre / sampling.rate) + 1.0
    fractions = [
        (top / bottom, bottom)
        for bottom in range(2, MOST_DIVISOR + 1)
        for top in range(1, 16)
        if math.gcd(top, bottom) == 1 and top / bottom * parent.centre < 0.5 * sampling.rate
    ]
    parts, bottoms = np.array(fractions).reshape(-1, 2).T
    multiples: Float64 = np.append(whole, parts)
    slacks = sampling.slack(multiples * parent.centre)
    slacks[np.cumsum(2.0 * slacks) > SLACK_SHARE / rank**2 * 0.5 * sampling.rate] = 0.0
    present = parent.track[parent.weights > 0.0]
    return Comb(
        parent,
        multiples,
        centres=sampling.alias(multiples * parent.centre),
        spreads=multiples * np.abs(present - parent.centre).max() + slacks,
        slacks=slacks,
        powers=np.append(powers, np.zeros(parts.size)),
        # Each Nyquist zone adds a comb, and there are 0.3 q^2 fractions with denominators up to q
        spacings=min(parent.centre, 0.5 * sampling.rate) / np.append(zones, 1.0 + 0.3 * bottoms**2),
    )


def _harmonic_powers(parent: Trace) -> Float64:
    """The power of every harmonic that may show. The fold stops at Nyquist or at 32, and a pulse does not."""
    known = parent.powers
    count = max(known.size // 4, 1)
    end = known[-count:].mean()
    before = known[-2 * count : -count].mean() if known.size > 1 else end
    # Half the last rate of decline, since the harmonics of a sharp edge fall ever more slowly
    decline = max(0.5 * math.log((before + 1.0) / (end + 1.0)) / count, 0.2 / (known.size + 2.0))
    beyond = end * np.exp(-decline * np.arange(1, MOST_HARMONICS - known.size))
    return np.append(known, beyond[: max(np.count_nonzero(beyond > LINE_POWER), 16 - known.size)])


def _comes_from(trace: Trace, comb: Comb, rank: int, sampling: Sampling) -> bool:
    """Whether most of a candidate's power lies on a comb."""
    parent, lines = comb.parent, trace.lines
    precision = lines[:, None] * trace.blur + comb.multiples * parent.blur
    on_line = np.minimum(precision, 0.5 * COINCIDENCE / rank * comb.spacings)
    # A line's power falls as the square of the distance, in units of the fastest change that it was given
    contrast = comb.powers / (trace.excess[lines - 1, None] + 1.0)
    skirt = (parent.candidate.nseg + 4.0) * np.sqrt(contrast) * (contrast > 2.0)
    # A free track that sets out from a bright line's residue strays far into the noise
    stray = 0.5 * np.ptp(trace.track) * lines[:, None] * (trace.candidate.ephemeris.model == "track")
    tolerances = np.maximum(on_line, np.minimum(skirt, 0.5 * SKIRT_SHARE / rank * comb.spacings + stray))

    reach = tolerances + comb.spreads
    on_comb: list[int] = []
    for row, tooth in np.argwhere(np.abs(lines[:, None] * trace.centre - comb.centres) < reach):
        line = int(lines[row])
        expected = sampling.alias(comb.multiples[tooth] * parent.track)
        if line not in on_comb and follows(trace, line, expected, tolerances[row, tooth], comb.slacks[tooth]):
            on_comb.append(line)
    return holds_most(trace, on_comb)
