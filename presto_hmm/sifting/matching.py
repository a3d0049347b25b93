"""What the matching of frequencies rests on: harmonic ratios, and an index of ranges."""

from fractions import Fraction

import numpy as np

from ..arrays import Float64, Int64

MAX_ORDER = 32

#: The ratios p/q at which a signal may show, simplest first. The order of a ratio is p q.
RATIOS = tuple(
    sorted(
        {Fraction(p, q) for p in range(1, MAX_ORDER + 1) for q in range(1, MAX_ORDER // p + 1)},
        key=lambda ratio: (ratio.numerator * ratio.denominator, ratio),
    )
)
FACTORS = np.array([float(ratio) for ratio in RATIOS])
ORDERS = np.array([ratio.numerator * ratio.denominator for ratio in RATIOS])

#: Ratios up to this order are so common in real signals that a close match is always believed.
SIMPLE_ORDER = 4

#: Ratios up to order n lie about n/3 to a unit of ln f, so an unrelated line falls within a fractional
#: window w of one with a chance under n w. A match whose n w is above this is not believed.
MAX_CHANCE = 0.02

FRAGMENT_SNR = 20.0  # A search that saw more than this has found the source's whole track


class RangeIndex:
    """Frequency ranges, sorted so that those which overlap another range are found by bisection."""

    def __init__(self, low: Float64, high: Float64) -> None:
        self._order = np.argsort(low, kind="stable")
        self._low = low[self._order]
        self._high = high[self._order]
        self._reach = np.maximum.accumulate(self._high)

    def overlaps(self, low: Float64, high: Float64) -> tuple[Int64, Int64]:
        """Every overlapping pair, as its place among the given ranges, ascending, and among the indexed."""
        first = self._reach.searchsorted(low)
        counts = np.maximum(self._low.searchsorted(high, side="right") - first, 0)
        given = np.arange(low.size).repeat(counts)
        places = np.arange(given.size) + (first + counts - counts.cumsum())[given]
        real = self._high[places] >= low[given]
        return given[real], self._order[places[real]]
