"""The start of an rfifind `.mask`, which tells whose it is."""

import struct
from pathlib import Path

from ...series import Header

_START = struct.Struct("=6di")  # Two thresholds, the MJD, an interval, two frequencies, and the channels
_SAME_EPOCH = 1e-9  # Days, as prepfold demands


def mask_suits(path: Path, raw: Header) -> bool:
    """Whether prepfold would take this mask for these raw data."""
    try:
        with path.open("rb") as file:
            _, _, mjd, _, _, _, nchan = _START.unpack(file.read(_START.size))
    except (OSError, struct.error):
        return False
    return bool(nchan == raw.nchan and abs(mjd - raw.mjd()) <= _SAME_EPOCH)
