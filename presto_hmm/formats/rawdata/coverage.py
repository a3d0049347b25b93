"""How much of the data an rfifind `.mask` covers."""

import struct
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ..text import open_input

_FLOATS = struct.calcsize("=6d")  # Only integers follow them


def masked_share(path: Path) -> float:
    """The share of the cells, of one channel and one interval each, that PRESTO will replace."""
    with open_input(path) as file:
        content = file.read()[_FLOATS:]
    rest = np.frombuffer(content, np.int32, len(content) // 4)

    def take(count: int) -> NDArray[np.int32]:
        nonlocal rest
        if not 0 <= count <= rest.size:
            raise ValueError
        taken, rest = rest[:count], rest[count:]
        return taken

    try:
        nchan, intervals, _ = take(3).tolist()
        whole_channels = take(take(1)[0])
        whole_intervals = set(take(take(1)[0]).tolist())
        masked = 0
        for interval, count in enumerate(take(intervals).tolist()):
            channels = take(count if count < nchan else 0)  # An interval that is all masked lists none
            is_whole = count >= nchan or interval in whole_intervals
            masked += nchan if is_whole else np.union1d(channels, whole_channels).size
        return float(masked / (nchan * intervals))
    except (ValueError, ZeroDivisionError):
        raise InputError(f"{path}: is cut short, or is not a mask of rfifind") from None
