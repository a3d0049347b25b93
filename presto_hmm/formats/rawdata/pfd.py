"""prepfold's `.pfd`: a profile for each part of the observation and each sub-band."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Float64
from ...errors import InputError
from ..text import open_input

_POSITION_BYTES = 32
_NUMBERS = 28  # Nine of the data, four for each of three spins, and seven of the orbit
_STATISTICS = 7  # For each profile. The first is its number of samples.


@dataclass(frozen=True, kw_only=True)
class Cube:
    """A fold of raw data. Channels are aligned within each sub-band, but the sub-bands are not."""

    profiles: Float64  #: (parts, subbands, bins), the lowest sub-band first
    channels_mhz: Float64  #: (subbands, channels in each)
    times: Float64  #: (parts,) The middle of each, s
    dt: float
    barycentred: bool  #: Whether the channels are as the barycentre sees them


def read_pfd(path: Path) -> Cube:
    """Read a file that prepfold wrote on a machine like this one."""
    with open_input(path) as file:
        content = file.read()
    position = 0

    def take(layout: str) -> tuple[Any, ...]:
        nonlocal position
        values = struct.unpack_from(f"={layout}", content, position)
        position += struct.calcsize(f"={layout}")
        return values

    try:
        dms, periods, pdots, subbands, parts, bins, nchan, *_ = take("12i")
        for _name in ("file", "candidate", "telescope", "device"):
            take(f"{take('I')[0]}x")
        dt, _, _, _, _, velocity, low_mhz, width_mhz, *_ = take(f"{_POSITION_BYTES}x{_NUMBERS}d")
        take(f"{8 * (dms + periods + pdots)}x")
        profiles, statistics = np.split(np.frombuffer(content, offset=position), [parts * subbands * bins])
        lengths = dt * statistics.reshape(parts, subbands, _STATISTICS)[:, 0, 0]
        return Cube(
            profiles=profiles.reshape(parts, subbands, bins),
            channels_mhz=(1.0 + velocity) * (low_mhz + width_mhz * np.arange(nchan)).reshape(subbands, -1),
            times=lengths.cumsum() - lengths / 2.0,
            dt=dt,
            barycentred=velocity != 0.0,
        )
    except (struct.error, ValueError):
        raise InputError(f"{path}: is cut short, or is not a fold of prepfold") from None
