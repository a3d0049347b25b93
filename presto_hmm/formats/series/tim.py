"""SIGPROC's `.tim`: a binary header of keywords and values, then the samples of one channel."""

import math
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Float32
from ...errors import InputError
from ...series import Header
from ..text import decode, open_input, quote
from .inf import LAST_MJD, check_sampling
from .samples import file_size, read_samples

MAX_HEADER_BYTES = 1 << 20
START = b"HEADER_START"

#: A value carries no length, so its keyword must be known. These are `struct` codes; "s" is a counted string.
KEYWORDS = {
    keyword: code
    for code, keywords in {
        "s": "source_name rawdatafile",
        "i": "telescope_id machine_id data_type barycentric pulsarcentric nbits nsamples nchans nifs "
        "nbeams ibeam nbins",
        "d": "az_start za_start src_raj src_dej tstart tsamp fch1 foff fchannel refdm refrf period "
        "gal_l gal_b header_tobs raw_fch1 raw_foff",
        "q": "npuls",
        "b": "signed",
        "": "FREQUENCY_START FREQUENCY_END",
    }.items()
    for keyword in keywords.split()
}
#: By `telescope_id`, spelt as PRESTO spells them
TELESCOPES = {
    1: "Arecibo",
    2: "Ooty",
    3: "Nancay",
    4: "Parkes",
    5: "Jodrell",
    6: "GBT",
    7: "GMRT",
    8: "Effelsberg",
    9: "ATA",
    10: "SRT",
    11: "LOFAR",
    12: "VLA",
    20: "CHIME",
    21: "FAST",
    30: "MWA",
    64: "MeerKAT",
    65: "KAT-7",
}


@dataclass(frozen=True)
class TimLayout:
    """What a `.tim` holds, and where."""

    header: Header
    offset: int  #: Bytes before the first sample
    dtype: str


def read_tim(path: Path) -> Float32:
    """The samples of a `.tim`."""
    layout = read_tim_layout(path)
    samples = np.empty(layout.header.nsamp, np.float32)
    read_samples(path, layout.dtype, samples, layout.offset)
    return samples


def read_tim_layout(path: Path) -> TimLayout:
    """Read the header, and check it against the size of the file."""
    size = file_size(path)
    values, offset, order = read_keywords(path)
    # Some dedispersers keep the filterbank's channel count in a file that they mark as a time series.
    if values.get("nchans", 1) > 1 and values.get("data_type") != 2:
        raise InputError(f"{path}: is a filterbank of {values['nchans']} channels; dedisperse it first")
    if values.get("nifs", 1) > 1:
        raise InputError(f"{path}: holds {values['nifs']} polarisations; sum them first")
    for keyword, meaning in (("tsamp", "sample time"), ("nbits", "sample size")):
        if keyword not in values:
            raise InputError(f"{path}: its header gives no {meaning} ({keyword})")
    if values["nbits"] not in (8, 16, 32):
        raise InputError(f"{path}: has {values['nbits']}-bit samples; only 8, 16 and 32 bits can be read")

    itemsize = values["nbits"] // 8
    nsamp, extra = divmod(size - offset, itemsize)
    if extra:
        raise InputError(f"{path}: is cut short in the middle of a sample")
    if values.get("nsamples", 0) not in (0, nsamp):
        raise InputError(f"{path}: holds {nsamp} samples, but its header says {values['nsamples']}")
    check_sampling(path, nsamp, values["tsamp"])
    kind = "f" if itemsize == 4 else "i" if values.get("signed", 0) > 0 else "u"
    return TimLayout(header_of(values, nsamp), offset, f"{order}{kind}{itemsize}")


def read_keywords(path: Path) -> tuple[dict[str, Any], int, str]:
    """The header's values, its length in bytes and its byte order."""
    with open_input(path) as file:
        raw = file.read(MAX_HEADER_BYTES)
    order = next((mark for mark in "<>" if raw.startswith(struct.pack(f"{mark}i", len(START)) + START)), None)
    if order is None:
        raise InputError(f"{path}: is not a SIGPROC time series: it does not begin with HEADER_START")
    position = 4 + len(START)

    def take(code: str) -> Any:
        nonlocal position
        layout = f"{order}{take('I')}s" if code == "s" else order + code
        (value,) = struct.unpack_from(layout, raw, position)
        position += struct.calcsize(layout)
        return value

    values = {}
    try:
        while (keyword := take("s").decode("latin-1")) != "HEADER_END":
            if keyword not in KEYWORDS:
                raise InputError(f"{path}: its SIGPROC header has an unknown keyword, {quote(keyword)}")
            if KEYWORDS[keyword]:
                values[keyword] = take(KEYWORDS[keyword])
    except struct.error:
        raise InputError(f"{path}: its SIGPROC header is cut short, damaged or over 1 MiB") from None
    return values, position, order


def header_of(values: dict[str, Any], nsamp: int) -> Header:
    epoch, dm = values.get("tstart", math.nan), values.get("refdm", math.nan)
    dated = 0.0 <= epoch < LAST_MJD
    return Header(
        nsamp=nsamp,
        dt=values["tsamp"],
        mjd_day=int(epoch) if dated else None,
        mjd_fraction=epoch % 1.0 if dated else 0.0,
        barycentred=values.get("barycentric", 0) > 0,
        dm=dm if math.isfinite(dm) else None,
        source=decode(values.get("source_name", b"").partition(b"\0")[0]).strip(),
        telescope=TELESCOPES.get(values.get("telescope_id", 0), ""),
        ra=_sexagesimal(values.get("src_raj", math.nan)),
        dec=_sexagesimal(values.get("src_dej", math.nan)),
        band="Radio",
    )


def _sexagesimal(packed: float) -> str:
    """`-08:47:43.7463` from -84743.7463."""
    if not abs(packed) < 1e6:
        return ""
    digits = f"{abs(packed):011.4f}"
    return f"{'-' if packed < 0 else ''}{digits[:2]}:{digits[2:4]}:{digits[4:]}"
