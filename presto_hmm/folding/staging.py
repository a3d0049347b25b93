"""Give prepfold a time series that it can read, which is not every one that can be searched."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..arrays import Float64
from ..formats.coordinates import is_spelled_in_full
from ..formats.dat import write_series
from ..formats.reading import SeriesFiles
from ..series import Header, TimeSeries
from .files import is_dated

_STAND_IN_MJD = 50000
_MOST_ONOFF_PAIRS = 39
_PHASE_NODES = 1 << 16
_CHUNK = 1 << 20
_LINES_BY_BAND = {"Radio": 6, "X-ray": 3, "Gamma": 3}  # Any other band has four


def with_date(header: Header) -> Header:
    """The header, with a made-up day if it has none."""
    return header if is_dated(header) else replace(header, mjd_day=_STAND_IN_MJD)


def obstacle(files: SeriesFiles, series: TimeSeries) -> str | None:
    """Why prepfold cannot fold these files as they are, if so."""
    if files.data.suffix not in (".dat", ".sdat"):
        return f"prepfold does not read {files.data.suffix} files"
    if not is_dated(series.header):
        return "it has no epoch"
    if files.inf.suffix != ".inf" or not in_presto_layout(files.inf.read_bytes(), series.header):
        return "PRESTO cannot read its .inf"
    if not np.isfinite(series.samples).all():
        return "it holds NaN or infinite samples"
    return None


def write_copy(root: Path, series: TimeSeries) -> tuple[Path, Path]:
    """Write a `.dat` and `.inf` for prepfold. Samples that are not finite are overwritten with the mean."""
    finite = np.isfinite(series.samples)
    series.samples[~finite] = series.samples.mean(dtype=np.float64, where=finite)
    # prepfold ignores on/off pairs, but stops if there are many
    return write_series(root, TimeSeries(replace(with_date(series.header), onoff=()), series.samples))


def resample_to_steady(series: TimeSeries, phase: Callable[[Float64], Float64]) -> tuple[TimeSeries, float]:
    """Drop and repeat samples, as barycentring does, until the phase has one frequency. Return that too."""
    nsamp = series.header.nsamp
    nodes = np.linspace(0.0, nsamp, min(nsamp, _PHASE_NODES))
    turns = phase(nodes * series.header.dt)
    turns -= turns[0]
    steady_nodes = turns * (nsamp / turns[-1])
    samples = np.empty_like(series.samples)
    for first in range(0, nsamp, _CHUNK):
        sources = np.interp(np.arange(first, min(first + _CHUNK, nsamp)), steady_nodes, nodes)
        samples[first : first + _CHUNK] = series.samples.take(np.rint(sources).astype(np.intp), mode="clip")
    return TimeSeries(series.header, samples), float(turns[-1]) / series.header.duration


def in_presto_layout(inf: bytes, header: Header) -> bool:
    """Whether PRESTO, which goes by the order of lines and not by their labels, would read what we read."""
    values = []
    for line in inf.decode("latin-1").split("\n"):
        if "=" not in line or len(line) > 240:
            break
        values.append((line[41:] if line[40:41] == "=" else line.rpartition("=")[2]).strip())
    try:
        epoch, barycentred, nsamp, dt, breaks = (float(value) for value in values[7:12])
        pairs = 0
        while breaks and (pairs == 0 or float(values[11 + pairs].rpartition(",")[2]) < nsamp - 1):
            pairs += 1
        band = values[12 + pairs]
        end = 13 + pairs + _LINES_BY_BAND.get(band, 4)
        for value in values[end - _LINES_BY_BAND.get(band, 3) : end]:
            float(value)
    except (ValueError, IndexError):
        return False
    return (
        len(values) > end
        and pairs <= _MOST_ONOFF_PAIRS
        and len(values[1]) < 40
        and all(len(value) < 100 for value in values[1 : end + 1])
        and all(map(is_spelled_in_full, values[4:6]))
        and "." in values[7]
        and abs(epoch - header.mjd()) < 1e-9
        and (bool(barycentred), nsamp, dt) == (header.barycentred, header.nsamp, header.dt)
    )
