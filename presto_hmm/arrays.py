"""Short names for the array types in signatures, and the joining of ranges."""

from collections.abc import Iterable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Float32 = NDArray[np.float32]
Float64 = NDArray[np.float64]
Complex64 = NDArray[np.complex64]
Complex128 = NDArray[np.complex128]
Int16 = NDArray[np.int16]
Int64 = NDArray[np.int64]
Bool = NDArray[np.bool_]


Edge = TypeVar("Edge", int, float)


def merged_ranges(ranges: Iterable[tuple[Edge, Edge]], gap: int = 0) -> tuple[tuple[Edge, Edge], ...]:
    """Sorted, with those joined that overlap or are no more than `gap` apart."""
    merged: list[tuple[Edge, Edge]] = []
    for low, high in sorted(ranges):
        if merged and low <= merged[-1][1] + gap:
            merged[-1] = (merged[-1][0], max(high, merged[-1][1]))
        else:
            merged.append((low, high))
    return tuple(merged)
