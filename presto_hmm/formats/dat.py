"""PRESTO's `.dat` (float32) and `.sdat` (int16): bare samples in native order, described by a `.inf`."""

import os
from pathlib import Path

import numpy as np

from ..arrays import Float32
from ..errors import InputError
from ..series import TimeSeries
from .atomic import atomic_write
from .series.inf import format_inf
from .series.samples import read_samples


def read_dat(path: Path, nsamp: int, dtype: str = "=f4") -> Float32:
    """The samples of a `.dat`, or with `dtype="=i2"` of a `.sdat`."""
    samples = np.empty(nsamp, np.float32)
    read_samples(path, dtype, samples)
    return samples


def write_series(root: str | os.PathLike[str], series: TimeSeries, notes: str = "") -> tuple[Path, Path]:
    """Write ROOT.dat and ROOT.inf, and return their paths. `notes` go at the end of the header."""
    data, inf = Path(f"{root}.dat"), Path(f"{root}.inf")
    if series.samples.shape != (series.header.nsamp,):
        raise InputError(
            f"{data}: has {series.samples.size} samples, but its header says {series.header.nsamp}"
        )
    with atomic_write(inf) as new_inf:
        new_inf.write_text(format_inf(series.header, Path(root).name, notes), encoding="ascii")
        with atomic_write(data) as new_data:
            new_data.write_bytes(np.ascontiguousarray(series.samples, dtype=np.float32).data)
            inf.unlink(missing_ok=True)  # A run killed between the renames must not pair old with new
    return data, inf
