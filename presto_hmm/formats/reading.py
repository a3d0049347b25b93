"""From a file name to a time series, in any of the input formats."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Float32
from ..errors import InputError
from ..series import Header, TimeSeries
from .dat import read_dat
from .series.fft import read_fft
from .series.inf import read_inf
from .series.samples import check_size
from .series.tim import read_tim, read_tim_layout

DATA_SUFFIXES = (".dat", ".sdat", ".fft", ".tim")  # In order of preference, when a `.inf` is named
MIN_SAMPLES = 64  # Fewer leave too few Fourier bins to measure the noise
SCAN_CHUNK = 1 << 16


class SeriesFiles(NamedTuple):
    """The files of one series."""

    data: Path
    inf: Path  #: The file that holds the header. For a `.tim`, that is the data file itself.
    root: Path  #: Without the suffix. It may hold dots, so add to it with f"{root}.x", never `with_suffix`.


def locate(path: str | os.PathLike[str]) -> SeriesFiles:
    """Find a series from its data file, its `.inf` or their common root."""
    path = Path(path)
    suffix = path.suffix.lower()
    named = suffix in DATA_SUFFIXES or suffix == ".inf"
    root = path.with_name(path.stem) if named else path
    if named and not os.path.exists(path):
        raise InputError(f"{path}: no such file")

    data = path if suffix in DATA_SUFFIXES else _beside(root, DATA_SUFFIXES)
    if data is None:
        if named:
            raise InputError(f"{path}: has no data file beside it ({root.name}.dat, .sdat, .fft or .tim)")
        if not os.path.exists(path):
            raise InputError(f"{path}: no such file")
        kind = "a directory" if path.is_dir() else "not a known kind of file"
        raise InputError(f"{path}: is {kind}; give a .dat, .sdat, .fft, .tim or .inf")
    if data.suffix.lower() == ".tim":
        return SeriesFiles(data, data, root)
    inf = path if suffix == ".inf" else _beside(root, (".inf",))
    if inf is None:
        raise InputError(f"{data}: its header {root.name}.inf is missing")
    return SeriesFiles(data, inf, root)


def read_header(path: str | os.PathLike[str]) -> Header:
    """The header of a series, checked against the size of its data. No samples are read."""
    files = locate(path)
    suffix = files.data.suffix.lower()
    if suffix == ".tim":
        header = read_tim_layout(files.data).header
    else:
        header = read_inf(files.inf)
        check_size(files.data, files.inf, header.nsamp, 2 if suffix == ".sdat" else 4)
    count = sum(off + 1 - on for on, off in real_ranges(header))
    if count < MIN_SAMPLES:
        raise InputError(
            f"{files.data}: is too short to search: {count} samples, and {MIN_SAMPLES} are needed"
        )
    return header


def read_series(path: str | os.PathLike[str]) -> TimeSeries:
    """Read a `.dat`, `.sdat`, `.fft` or `.tim`, named by itself or by its `.inf`, into one new array.

    Gaps, NaN and infinite samples stay as they are. A file that cannot be searched raises InputError.
    """
    data, header = locate(path).data, read_header(path)
    check_memory(data, header.nsamp)
    try:
        samples = _read_samples(data, header.nsamp)
    except MemoryError:
        raise InputError(f"{data}: its {header.nsamp} samples do not fit in memory") from None
    _check_varies(data, header, samples)
    return TimeSeries(header, samples)


def real_ranges(header: Header) -> tuple[tuple[int, int], ...]:
    """The inclusive ranges of samples that the header calls real."""
    return header.onoff or ((0, header.nsamp - 1),)


def check_memory(path: str | os.PathLike[str], nsamp: int) -> None:
    """Refuse samples that outsize the machine. Linux may grant the array, then kill whoever fills it."""
    try:
        installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return
    if 0 < installed < 4 * nsamp:
        raise InputError(
            f"{path}: its {nsamp} samples need {4e-9 * nsamp:.1f} GB of memory, "
            f"and this machine has {1e-9 * installed:.1f} GB"
        )


def _beside(root: Path, suffixes: tuple[str, ...]) -> Path | None:
    names = (f"{root}{spelling}" for suffix in suffixes for spelling in (suffix, suffix.upper()))
    return next((Path(name) for name in names if os.path.exists(name)), None)


def _read_samples(data: Path, nsamp: int) -> Float32:
    match data.suffix.lower():
        case ".tim":
            return read_tim(data)
        case ".fft":
            return read_fft(data, nsamp)
        case ".sdat":
            return read_dat(data, nsamp, "=i2")
    return read_dat(data, nsamp)


def _check_varies(data: Path, header: Header, samples: Float32) -> None:
    """Look for two different finite values among the real samples. Good data end this in the first chunk."""
    first = None
    for on, off in real_ranges(header):
        for start in range(on, off + 1, SCAN_CHUNK):
            chunk = samples[start : min(start + SCAN_CHUNK, off + 1)]
            finite = chunk[np.isfinite(chunk)]
            if finite.size:
                first = finite[0] if first is None else first
                if np.any(finite != first):
                    return
    if first is None:
        raise InputError(f"{data}: every sample is NaN or infinite")
    raise InputError(f"{data}: the series is constant: every sample is {first:g}")
