"""Which source a harmonic comes from. A table does not say, so the frequencies must."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import islice

from ..candidates import Candidate
from ..formats.tables.sifted import Entry
from ..interference.relatives import MOST_DIVISOR, MOST_PARENTS, SHARP_MULTIPLES
from ..series import Header
from ..sifting.matching import MAX_CHANCE


def name_parent(entry: Entry, entries: Sequence[Entry]) -> str:
    """A sentence that names the source that a harmonic most likely comes from. The entries are best first."""
    parents = list(islice((other for other in entries if _may_be_parent(other, entry)), MOST_PARENTS))
    if not parents:
        return "No other source of this table can be that one. It may spin outside the searched band."
    # The nth best source has n times the chances to claim an unrelated line
    chance, words, parent = min(
        (
            (rank * chance, words, parent)
            for rank, parent in enumerate(parents, start=1)
            for chance, words in _relations(entry.source.candidate, parent.source.candidate, entry.header)
        ),
        key=lambda match: match[0],
    )
    if chance > MAX_CHANCE:
        return f"It is at no simple multiple of one. The best that shows at its DM is {_name(parents[0])}."
    return f"It is {words} {_name(parent)}."


def _name(entry: Entry) -> str:
    return f"source {entry.number} ({entry.source.candidate.freq:.4f} Hz)"


def _may_be_parent(other: Entry, entry: Entry) -> bool:
    """Whether it is a better source of the same beam, and shows on both sides of the harmonic's trial."""
    if other.number >= entry.number or "harmonic" in other.source.candidate.flags:
        return False
    dms = [dm for dm, _ in other.source.curve if dm is not None]
    is_there = not dms or entry.header.dm is None or dms[0] <= entry.header.dm <= dms[-1]
    return is_there and (other.beam == entry.beam or entry.beam in other.beam_snrs)


def _relations(found: Candidate, parent: Candidate, header: Header) -> Iterator[tuple[float, str]]:
    """Each way in which it may come from the parent, with the chance that an unrelated line lies so near."""

    def chance(expected: float, multiple: float, combs: float) -> float:
        lowest, highest = (multiple * (edge - parent.freq) for edge in (parent.freq_lo, parent.freq_hi))
        blur = max(highest - lowest, 1.0 / header.duration)
        return 2.0 * combs * max(abs(found.freq - expected), blur / 2.0) / min(parent.freq, 0.5 / header.dt)

    for bottom in range(1, MOST_DIVISOR + 1):
        ratio = Fraction(max(round(bottom * found.freq / parent.freq), 1), bottom)
        words = "beside" if ratio == 1 else f"at {ratio} times the frequency of"
        yield chance(ratio * parent.freq, float(ratio), ratio.denominator**2), words

    rate = 1.0 / header.dt
    for zone in range(1, min(math.ceil(SHARP_MULTIPLES * parent.freq / rate), MOST_DIVISOR) + 1):
        for image in (zone * rate - found.freq, zone * rate + found.freq):
            order = max(round(image / parent.freq), 1)
            alias = abs(order * parent.freq - zone * rate)
            yield chance(alias, order, 2 * zone + 1), f"at the alias of harmonic {order} of"
