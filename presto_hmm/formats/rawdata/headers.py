"""What the files of one observation say of it, in SIGPROC filterbank or PSRFITS. No sample is read.

This needs no PRESTO, and sees what PRESTO misreads. `folding/raw.py` tells what PRESTO itself makes of them.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from ...constants import SECONDS_PER_DAY
from ...errors import InputError
from ...series import Header, seconds_between
from ...sky import degrees_apart
from ..series import tim
from ..series.inf import check_sampling
from ..series.samples import file_size
from ..text import open_input, parse_number

FILTERBANK_BLOCK = 2400  # Spectra that PRESTO reads at a time
SAME_POINTING = 1.0 / 60.0  # Degrees. Some backends write where the dish points as each file begins.


@dataclass(frozen=True, kw_only=True)
class Observation:
    """Raw files, in order of time."""

    files: tuple[Path, ...]
    header: Header  #: As long as all the files and their gaps, with the band
    psrfits: bool  #: Else SIGPROC filterbank
    block: int  #: Spectra that PRESTO reads at a time
    bits: int  #: In a sample
    ascending: bool  #: Whether the first channel is the lowest
    coherent_dm: float = 0.0  #: The DM that was removed within each channel
    cut_short: tuple[Path, ...] = ()  #: Files that end in the middle of a spectrum


def read_observation(paths: Sequence[Path]) -> Observation:
    """Read the headers, in any order, and refuse files that are not the parts of one observation."""
    parts = sorted(map(_read_file, dict.fromkeys(paths)), key=lambda part: part.header.mjd())
    for earlier, later in pairwise(parts):
        if cause := _difference(earlier, later):
            raise InputError(
                f"{earlier.files[0]} and {later.files[0]} are not parts of one observation: {cause}; "
                "give each observation, and each beam, a run of its own"
            )
    first, last = parts[0].header, parts[-1].header
    return replace(
        parts[0],
        files=tuple(part.files[0] for part in parts),
        header=replace(first, nsamp=round(seconds_between(first, last) / first.dt) + last.nsamp),
        cut_short=tuple(file for part in parts for file in part.cut_short),
    )


def _difference(earlier: Observation, later: Observation) -> str | None:
    def layout(part: Observation) -> tuple[object, ...]:
        band = (part.header.nchan, part.header.low_channel_mhz, part.header.bandwidth_mhz, part.ascending)
        return (*band, part.header.dt, part.bits, part.block, part.psrfits)

    one, other = earlier.header, later.header
    gap = seconds_between(one, other) - one.duration
    if layout(earlier) != layout(later):
        return "their formats, channels or samples differ"
    if degrees_apart(one, other) > SAME_POINTING:
        return f"they point at {one.ra} {one.dec} and {other.ra} {other.dec}"
    if gap < -earlier.block * one.dt:
        return f"they overlap by {-gap:.6g} s"
    if gap > 10.0 * (one.duration + other.duration):
        return f"they are {gap:.6g} s apart"
    return None


def _read_file(path: Path) -> Observation:
    size = file_size(path)
    with open_input(path) as file:
        start = file.read(16)
    if start[4:] == tim.START:
        part = _read_filterbank(path, size)
    elif start.startswith(b"SIMPLE  ="):
        part = _read_psrfits(path, size)
    else:
        raise InputError(f"{path}: is neither SIGPROC filterbank nor PSRFITS; hmmsearch takes time series")
    header = part.header
    check_sampling(path, header.nsamp, header.dt)
    if not (1.0 < (header.low_channel_mhz or 0.0) < 1e6 and 1e-3 < (header.bandwidth_mhz or 0.0) < 1e6):
        raise InputError(f"{path}: its header gives no possible frequencies for the channels")
    if header.mjd_day is None:
        raise InputError(f"{path}: its header gives no time for the start")
    return part


def _read_filterbank(path: Path, size: int) -> Observation:
    values, offset, order = tim.read_keywords(path)
    nchan, bits = values.get("nchans", 1), values.get("nbits", 0)
    if nchan < 2 or values.get("data_type") == 2:
        raise InputError(f"{path}: is a time series, not raw data; hmmsearch takes it as a .tim")
    if missing := [keyword for keyword in ("tsamp", "fch1", "foff") if keyword not in values]:
        raise InputError(f"{path}: its header has no {missing[0]}")
    if values.get("nifs", 1) > 1:
        raise InputError(f"{path}: holds {values['nifs']} polarisations, which PRESTO misreads; sum them")
    if bits not in (1, 2, 4, 8, 16, 32) or nchan * bits % 8 or order != "<":
        kind = f"{nchan} channels of {bits} bits" if order == "<" else "a big-endian filterbank"
        raise InputError(f"{path}: PRESTO cannot read {kind}")
    nsamp, extra = divmod(size - offset, nchan * bits // 8)
    band = _band(values["fch1"], values["fch1"] + (nchan - 1) * values["foff"], nchan)
    return Observation(
        files=(path,),
        header=replace(tim.header_of(values, nsamp), dm=None, **band),
        psrfits=False,
        block=FILTERBANK_BLOCK,
        bits=bits,
        ascending=values["foff"] > 0.0,
        cut_short=(path,) * bool(extra),
    )


def _read_psrfits(path: Path, size: int) -> Observation:
    from astropy.io import fits  # Only now: it is slow to import

    try:
        with warnings.catch_warnings(action="ignore"), open_input(path) as file, fits.open(file) as units:
            primary, table = units[0].header, units["SUBINT"]
            if primary.get("OBS_MODE") not in ("SEARCH", "SRCH"):
                raise InputError(f"{path}: its OBS_MODE is not SEARCH, so it holds no raw samples")
            if table.fileinfo()["datLoc"] + table.header["NAXIS1"] * table.header["NAXIS2"] > size:
                raise InputError(f"{path}: is cut short of its {table.header['NAXIS2']} rows; copy it again")
            return _describe_psrfits(path, primary, table.header, table.data[0])
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, ArithmeticError, fits.VerifyError) as error:
        raise InputError(f"{path}: is damaged, or is not PSRFITS: {error}") from None


def _describe_psrfits(path: Path, primary: Any, table: Any, first_row: Any) -> Observation:
    def number(keyword: str) -> float:
        """Templates leave a * where a value is unknown."""
        return parse_number(str(primary.get(keyword, ""))) or 0.0

    dt, block, nchan = float(table["TBIN"]), int(table["NSBLK"]), int(table["NCHAN"])
    # The files of an observation may all have one start. The first row tells how many rows came before.
    if middle := float(first_row["OFFS_SUB"]):
        rows_before = int(middle / (block * dt) - 0.5 + 1e-7)
    else:
        rows_before = max(round(first_row["INDEXVAL"]) - 1, 0) if "INDEXVAL" in table.values() else 0
    seconds = number("STT_SMJD") + number("STT_OFFS") + number("BE_DELAY") + rows_before * block * dt
    days, seconds = divmod(seconds, SECONDS_PER_DAY)
    first, last = float(first_row["DAT_FREQ"][0]), float(first_row["DAT_FREQ"][nchan - 1])
    header = Header(
        nsamp=block * int(table["NAXIS2"]),
        dt=dt,
        mjd_day=int(primary["STT_IMJD"]) + int(days),
        mjd_fraction=seconds / SECONDS_PER_DAY,
        source=str(primary.get("SRC_NAME", "")).strip(),
        telescope=str(primary.get("TELESCOP", "")).strip().replace("ARECIBO 305m", "Arecibo"),
        ra=str(primary.get("RA", "")).strip(),
        dec=str(primary.get("DEC", "")).strip(),
        **_band(first, last, nchan),
    )
    return Observation(
        files=(path,),
        header=header,
        psrfits=True,
        block=block,
        bits=int(table["NBITS"]),
        ascending=last > first,
        coherent_dm=number("CHAN_DM"),
    )


def _band(first_mhz: float, last_mhz: float, nchan: int) -> dict[str, Any]:
    bandwidth = abs(last_mhz - first_mhz) * nchan / (nchan - 1)
    return {"low_channel_mhz": min(first_mhz, last_mhz), "bandwidth_mhz": bandwidth, "nchan": nchan}
