"""What is left of a stronger candidate: its multiples and fractions, its skirts, and what its pulses make."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Float64
from ..candidates import Candidate
from ..sky import EARTH_SPEED
from ..sources.offshoots import has_siblings, is_offshoot
from ..spectrum import Spectrum
from .combs import Sampling, follows, holds_most
from .traces import BELIEVED, Trace

#: The best few sources are compared with all the rest, which keeps the cost linear
MOST_PARENTS = 32

#: The multiples of a parent's frequency that are tried: whole ones as far as its fold goes, and fractions
MOST_MULTIPLE, MOST_DIVISOR = 32, 4

#: A pulse is sharp if the upper half of its fold has this median power. So many multiples are then tried.
SHARP_POWER, SHARP_MULTIPLES = 3.0, 256

#: Where the Nyquist frequency cuts the fold short, so many more are tried at their aliases
ALIASED_MULTIPLES = 12

#: The share of the band in which the best parent claims unrelated sources. The nth has 1 / n of it.
COINCIDENCE = 0.005

#: The share for the skirts of lines that are far stronger than the candidate
SKIRT_SHARE = 0.01

#: The share for the lines that barycentring by whole samples makes, and the least power of a harmonic that
#: has any which show. Only a candidate that moves as the parent does is taken for one.
GHOST_SHARE, GHOSTLY_POWER = 0.03, 300.0

#: So many harmonics past the Nyquist frequency may have such lines, and noise lifts one by up to this
#: amplitude
UNMEASURED, LIFTED = 2, 2.0

#: So many parents are looked for in the samples, if they have this S/N, at which an offshoot can first show
MOST_FOLDED, OFFSHOOT_SNR = 6, 22.0

#: In a series of up to so many samples a fold takes milliseconds, and parents are tried down to this S/N
SHORT_SERIES, SHORT_SERIES_SNR = 1 << 20, 12.0

#: A fainter parent is too, if its last harmonic in the spectrum has this power, since the next are aliased
ALIASED_POWER = 25.0

#: A candidate below this sigma is more likely noise than anything, and is not worth the folds
LEAST_FOLDED = 0.0

#: A line is lone if it has this share of a candidate's power, which takes a pulse over 0.2 turns wide
LONE_SHARE = 2 / 3

#: So many related lone lines make a forest, for a candidate of whose S/N they have this fraction
FOREST_LINES, AS_STRONG = 6, 0.6


@dataclass(frozen=True)
class Comb:
    """The lines that one source could leave behind."""

    parent: Trace
    multiples: Float64  #: Of its spin frequency
    centres: Float64  #: Where each appears
    spreads: Float64  #: How far each moves from there
    powers: Float64  #: Of each line, where that is known
    spacings: Float64  #: The mean distance between lines that are at least as likely


def find_relatives(
    traces: Sequence[Trace],
    spectrum: Spectrum,
    sampling: Sampling,
    broad: Sequence[bool],
    mains: Sequence[bool],
) -> list[bool]:
    """Which of a file's candidates, best first, come from a better one that is not `broad`."""
    combs: list[Comb] = []
    folded: list[Candidate] = []
    related = []
    removed = np.array(
        [
            order * sampling.duration * np.array([trace.candidate.freq_lo, trace.candidate.freq_hi])
            for trace in traces
            for order in range(1, trace.candidate.numharm + 1)
        ]
    )
    least_snr = SHORT_SERIES_SNR if sampling.rate <= SHORT_SERIES else OFFSHOOT_SNR
    for trace, vague, hum in zip(traces, broad, mains, strict=True):
        candidate = trace.candidate
        is_related = any(
            _comes_from(trace, comb, rank, spectrum, sampling) for rank, comb in enumerate(combs, 1)
        )
        if not (is_related or vague or hum or candidate.flags) and candidate.sigma > LEAST_FOLDED:
            is_related = any(
                has_siblings(spectrum, candidate, other, removed) and is_offshoot(spectrum, candidate, other)
                for other in folded
            )
        related.append(is_related)
        if is_related or vague or candidate.sigma < BELIEVED:
            continue
        if len(combs) < MOST_PARENTS:
            combs.append(_comb_of(trace, sampling))
        is_aliased = trace.powers.size < MOST_MULTIPLE and trace.powers[-1] > ALIASED_POWER
        if len(folded) < MOST_FOLDED and (candidate.snr > least_snr or is_aliased):
            folded.append(candidate)
    return _with_forest(traces, related, mains)


def _with_forest(traces: Sequence[Trace], related: list[bool], mains: Sequence[bool]) -> list[bool]:
    """Count a steady lone line as related too, if many as strong are known to be.

    The tests above miss about one in ten, so it is then far more likely one of those than a pulsar.
    """
    lone = [
        trace.candidate.ephemeris.model == "constant"
        and trace.excess.max() > LONE_SHARE * trace.excess.sum()
        and not hum
        for trace, hum in zip(traces, mains, strict=True)
    ]
    snrs = np.array([trace.candidate.snr for trace in traces])
    known = np.sort(snrs[np.logical_and(lone, related)])
    reach = known[-FOREST_LINES] / AS_STRONG if known.size >= FOREST_LINES else 0.0
    return [
        bool(own or (is_lone and snr < reach)) for own, is_lone, snr in zip(related, lone, snrs, strict=True)
    ]


def _comb_of(parent: Trace, sampling: Sampling) -> Comb:
    count = min(parent.powers.size + ALIASED_MULTIPLES, MOST_MULTIPLE)
    if parent.powers.size == MOST_MULTIPLE and np.median(parent.powers[MOST_MULTIPLE // 2 :]) > SHARP_POWER:
        count = max(min(int(0.5 * sampling.rate / parent.centre), SHARP_MULTIPLES), count)
    whole = np.arange(1.0, count + 1.0)
    zones = np.floor(2.0 * whole * parent.centre / sampling.rate) + 1.0
    fractions = [
        (top / bottom, bottom)
        for bottom in range(2, MOST_DIVISOR + 1)
        for top in range(1, 16)
        if math.gcd(top, bottom) == 1 and top / bottom * parent.centre < 0.5 * sampling.rate
    ]
    parts, bottoms = np.array(fractions).reshape(-1, 2).T
    multiples: Float64 = np.append(whole, parts)
    present = parent.track[parent.weights > 0.0]
    return Comb(
        parent,
        multiples,
        centres=sampling.alias(multiples * parent.centre),
        spreads=multiples * np.abs(present - parent.centre).max(),
        powers=np.pad(parent.powers, (0, multiples.size - parent.powers.size)),
        # Each Nyquist zone adds a comb, and there are 0.3 q^2 fractions with denominators up to q
        spacings=min(parent.centre, 0.5 * sampling.rate) / np.append(zones, 1.0 + 0.3 * bottoms**2),
    )


def _comes_from(trace: Trace, comb: Comb, rank: int, spectrum: Spectrum, sampling: Sampling) -> bool:
    """Whether most of a candidate's power lies on a comb."""
    parent, lines = comb.parent, trace.lines
    precision = lines[:, None] * trace.blur + comb.multiples * parent.blur
    on_line = np.minimum(precision, 0.5 * COINCIDENCE / rank * comb.spacings)
    # Only a line that changes has skirts. They fall as the square of the distance, in units of its fastest
    # change, and have a twin on the other side.
    unsteady = np.pad(parent.unsteady, (0, comb.multiples.size - parent.unsteady.size))
    contrast = unsteady / (trace.excess[lines - 1, None] + 1.0)
    skirt = (parent.candidate.nseg + 4.0) * np.sqrt(contrast) * (contrast > 1.5)
    # A free track that sets out from a bright line's residue strays far into the noise
    stray = 0.5 * np.ptp(trace.track) * lines[:, None] * (trace.candidate.ephemeris.model == "track")
    tolerances = np.maximum(on_line, np.minimum(skirt, 0.5 * SKIRT_SHARE / rank * comb.spacings + stray))

    shifts = _ghost_reach(trace, comb, rank, sampling)
    reach = tolerances + comb.spreads + shifts
    on_comb, ghosts = set(), set()
    for row, tooth in np.argwhere(np.abs(lines[:, None] * trace.centre - comb.centres) < reach):
        line, expected = int(lines[row]), sampling.alias(comb.multiples[tooth] * parent.track)
        if line in on_comb or follows(trace, line, expected, tolerances[row, tooth]):
            on_comb.add(line)
        elif shifts[row, tooth] and follows(trace, line, expected, on_line[row, tooth], shifts[row, tooth]):
            ghosts.add(line)
    # Where such a line is expected, it is cleared only if it is seen to be steady through the parent's pulse
    return holds_most(trace, on_comb) or (
        holds_most(trace, on_comb | ghosts)
        and is_offshoot(spectrum, trace.candidate, parent.candidate, chance=1.0)
    )


def _ghost_reach(trace: Trace, comb: Comb, rank: int, sampling: Sampling) -> Float64:
    """How far from each tooth barycentring can have made each of a candidate's lines, by (line, tooth).

    Whole samples leave a sawtooth in the delay. Its nth line lies n |v/c| / dt from a harmonic at frequency
    f, with f dt / n of its amplitude. Subtraction takes the first, and those far out can just be listed.
    """
    known = comb.parent.powers
    powers = comb.powers * (comb.multiples == np.rint(comb.multiples))
    # The harmonics just past the Nyquist frequency are not measured, but are seldom stronger than the last
    powers[known.size : known.size + UNMEASURED] = known[-1] * (known.size < MOST_MULTIPLE)
    amplitudes = np.maximum(np.sqrt(trace.excess[trace.lines - 1, None]) - LIFTED, LIFTED)
    reach = EARTH_SPEED * comb.multiples * comb.parent.centre * np.sqrt(powers) / amplitudes
    return (
        np.minimum(reach, 0.5 * GHOST_SHARE / rank * comb.spacings)
        * (powers > GHOSTLY_POWER)
        * sampling.barycentred
    )
