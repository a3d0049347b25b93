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

#: Fractions of a parent's frequency have denominators up to this
MOST_DIVISOR = 8

#: The share of the band in which the best parent claims unrelated sources. The nth has 1 / n of it.
COINCIDENCE = 0.005

#: The share for the skirts of lines that are far stronger than the candidate
SKIRT_SHARE = 0.05


@dataclass(frozen=True)
class Comb:
    """The lines that one source could leave behind."""

    parent: Trace
    multiples: Float64  #: Of its spin frequency
    centres: Float64  #: Where each appears
    spreads: Float64  #: How far each moves from there
    powers: Float64  #: Of each line, where that is known
    spacings: Float64  #: The mean distance between lines that are at least as likely


def find_relatives(traces: Sequence[Trace], sampling: Sampling, mains: Sequence[bool]) -> list[bool]:
    """Which of a file's candidates, best first, come from a better one. Mains has a flag of its own."""
    combs: list[Comb] = []
    related = []
    for trace, hum in zip(traces, mains, strict=True):
        related.append(
            not hum and any(_comes_from(trace, comb, rank, sampling) for rank, comb in enumerate(combs, 1))
        )
        if not related[-1] and len(combs) < MOST_PARENTS and trace.candidate.sigma > BELIEVED:
            combs.append(_comb_of(trace, sampling))
    return related


def _comb_of(parent: Trace, sampling: Sampling) -> Comb:
    seen = np.flatnonzero(parent.powers > LINE_POWER + 2.0)
    last = int(seen[-1]) + 1 if seen.size else 1
    # The fold stops at some harmonic, and a narrow pulse does not
    whole = np.arange(1, (max(8 * last, 32) if last < 24 else 1024) + 1)
    zones = np.floor(2.0 * whole * parent.centre / sampling.rate) + 1.0
    fractions = [
        (top / bottom, bottom)
        for bottom in range(2, MOST_DIVISOR + 1)
        for top in range(1, 16)
        if math.gcd(top, bottom) == 1 and top / bottom * parent.centre < 0.5 * sampling.rate
    ]
    parts, bottoms = np.array(fractions).reshape(-1, 2).T
    multiples: Float64 = np.append(whole.astype(np.float64), parts)
    powers = np.zeros(multiples.size)
    known = min(parent.powers.size, whole.size)
    powers[:known] = parent.powers[:known]
    powers[known : whole.size] = parent.powers[-1] * (known / whole[known:]) ** 2
    present = parent.track[parent.weights > 0.0]
    return Comb(
        parent,
        multiples,
        centres=sampling.alias(multiples * parent.centre),
        spreads=multiples * np.abs(present - parent.centre).max() + sampling.slack(multiples * parent.centre),
        powers=powers,
        # Each Nyquist zone adds a comb, and there are 0.3 q^2 fractions with denominators up to q
        spacings=min(parent.centre, 0.5 * sampling.rate) / np.append(zones, 1.0 + 0.3 * bottoms**2),
    )


def _comes_from(trace: Trace, comb: Comb, rank: int, sampling: Sampling) -> bool:
    """Whether most of a candidate's power lies on a comb."""
    parent, lines = comb.parent, trace.lines
    precision = lines[:, None] * trace.blur + comb.multiples * parent.blur
    on_line = np.minimum(precision, 0.5 * COINCIDENCE / rank * comb.spacings)
    # A line's power falls as the square of the distance, in units of the fastest change that it was given
    contrast = comb.powers / (trace.excess[lines - 1, None] + 1.0)
    skirt = (parent.candidate.nseg + 4.0) * np.sqrt(contrast) * (contrast > 2.0)
    tolerances = np.maximum(on_line, np.minimum(skirt, 0.5 * SKIRT_SHARE / rank * comb.spacings))

    reach = tolerances + comb.spreads
    on_comb: list[int] = []
    for row, tooth in np.argwhere(np.abs(lines[:, None] * trace.centre - comb.centres) < reach):
        line = int(lines[row])
        if line not in on_comb and follows(
            trace, line, comb.multiples[tooth] * parent.track, tolerances[row, tooth], sampling
        ):
            on_comb.append(line)
    return holds_most(trace, on_comb)
