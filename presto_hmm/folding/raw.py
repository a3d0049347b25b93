"""What PRESTO's own programs say of raw data: when they start, and how their times are barycentred."""

import difflib
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from pathlib import Path

import numpy as np

from ..arrays import Float64
from ..constants import SECONDS_PER_DAY
from ..errors import InputError
from ..formats.series.mask import mask_suits
from ..series import Header, seconds_between
from ..sky import DISPERSION

#: The observatory codes that `bary` takes. PRESTO puts any other telescope at the geocentre, and so do we.
_SITES = {
    "arecibo": "AO",
    "ata": "AT",
    "chime": "CH",
    "effelsberg": "EF",
    "fast": "FA",
    "gb 140ft": "G1",
    "gb43m": "G1",
    "gbt": "GB",
    "geocenter": "0 ",
    "gmrt": "GM",
    "jodrell": "JB",
    "k7": "K7",
    "lofar": "LF",
    "lwa": "LW",
    "meerkat": "MK",
    "mwa": "MW",
    "nancay": "NC",
    "nrao20": "G1",
    "parkes": "PK",
    "srt": "SR",
    "vla": "VL",
    "wsrt": "WT",
}
_GEOCENTRE = "0 "
MOST_SUBBANDS = 4096  # That PRESTO's programs take


@dataclass(frozen=True, kw_only=True)
class RawData:
    """The files of one observation."""

    files: tuple[Path, ...]
    header: Header | None  #: Topocentric, and as long as all the files. None where PRESTO is absent.
    psrfits: bool = False  #: Else SIGPROC filterbank
    low_channel_mhz: float = 0.0
    top_channel_mhz: float = 0.0
    block: int = 1  #: Spectra that prepfold reads at a time: a row of PSRFITS


def knows_telescope(name: str) -> bool:
    """Whether PRESTO can barycentre data from a telescope of this name."""
    return name.lower() in _SITES


def describe_raw(files: Sequence[Path], format_flags: Sequence[str] = ()) -> RawData:
    """Ask `readfile` about the first file and the last."""
    psrfits = "-psrfits" in format_flags if format_flags else files[0].suffix in (".fits", ".sf")
    try:
        first, (low, top), block = _read_header(files[0], format_flags)
        last = _read_header(files[-1], format_flags)[0] if len(files) > 1 else first
    except FileNotFoundError:
        return RawData(files=tuple(files), header=None, psrfits=psrfits)
    nsamp = round(seconds_between(first, last) / first.dt) + last.nsamp
    if nsamp < first.nsamp:
        raise InputError(f"{files[-1]}: it ends before {files[0]} does; give raw files in order of time")
    header = replace(first, nsamp=nsamp)
    return RawData(
        files=tuple(files),
        header=header,
        psrfits=psrfits,
        low_channel_mhz=low,
        top_channel_mhz=top,
        block=block,
    )


def subband_counts(channels_mhz: Float64, dm: float, block_seconds: float) -> list[int]:
    """The values of -nsub that PRESTO takes for these ascending channels, in order.

    Each divides the channels, and keeps the sweep within the lowest sub-band shorter than a block.
    """
    nchan, delays = channels_mhz.size, DISPERSION * dm / channels_mhz**2
    divisors = [count for count in range(1, min(nchan, MOST_SUBBANDS) + 1) if nchan % count == 0]
    return [count for count in divisors if delays[0] - delays[nchan // count - 1] < 0.99 * block_seconds]


def find_mask(raw: RawData, elsewhere: Path) -> Path | None:
    """An rfifind mask of these data, beside them or in another folder.

    The beams of one pointing have masks that prepfold cannot tell apart, so the most alike in name is taken.
    """
    first = raw.files[0]
    usual = f"{first.stem}_rfifind.mask"
    folders = dict.fromkeys((first.parent, elsewhere, *sorted(elsewhere.glob("*_pipe/mask"))))  # Or hmmpipe's
    masks = [mask for folder in folders for mask in sorted(folder.glob("*.mask"))]
    ours = [
        mask
        for mask in masks
        if mask.name == usual or (raw.header and mask.is_file() and mask_suits(mask, raw.header))
    ]
    return max(ours, key=lambda mask: difflib.SequenceMatcher(a=mask.name, b=usual).ratio(), default=None)


def barycentric_clock(raw: Header, top_channel_mhz: float, series: Header) -> Callable[[Float64], Float64]:
    """From seconds into raw data to seconds into a barycentred series that was made from them.

    `prepdata` times a series by the top channel, and takes that channel's dispersion delay off the epoch.
    """
    # bary prints to 1e-10 days, or 9 microseconds. A smooth fit to many times averages that away.
    margin = 0.1 * raw.duration + 120.0
    seconds = 0.5 * raw.duration + (0.5 * raw.duration + margin) * np.cos(np.linspace(np.pi, 0.0, 300))
    asked = [Decimal(f"{raw.mjd(time):.10f}") for time in seconds]
    site = _SITES.get(raw.telescope.lower(), _GEOCENTRE)
    command = ["bary", site, raw.ra, raw.dec, repr(top_channel_mhz), repr(series.dm or 0.0)]
    try:
        lines = _output(command, "".join(f"{mjd}\n" for mjd in asked)).splitlines()
        answers = [Decimal(words[1]) for words in map(str.split, lines) if words and words[0][0].isdigit()]
    except (OSError, IndexError, InvalidOperation):
        answers = []
    if len(answers) != len(asked):
        raise InputError("PRESTO's bary cannot barycentre the raw data; fold the time series instead")
    topocentric, barycentric = _seconds_after(raw, asked), _seconds_after(series, answers)
    degree = min(5 + int(raw.duration / 7200.0), 40)  # Enough for the Earth's rotation, to a microsecond
    correction = np.polynomial.Chebyshev.fit(topocentric, barycentric - topocentric, degree)
    return lambda times: times + correction(times)


def _seconds_after(header: Header, mjds: Sequence[Decimal]) -> Float64:
    days = np.array([float(mjd - (header.mjd_day or 0)) for mjd in mjds])
    return (days - header.mjd_fraction) * SECONDS_PER_DAY


def _read_header(file: Path, format_flags: Sequence[str]) -> tuple[Header, list[float], int]:
    """The header of one raw file, its lowest and highest channel in MHz, and the spectra in a block."""
    with tempfile.TemporaryDirectory() as folder:  # Through a link, since readfile refuses a long path
        link = Path(folder, f"raw{file.suffix[:8]}")
        link.symlink_to(file.absolute())
        lines = _output(["readfile", *format_flags, link.name], cwd=folder).splitlines()
    facts = {label.strip(): value.strip() for label, _, value in (line.partition(" = ") for line in lines)}
    try:
        day, fraction = divmod(Decimal(facts.get("MJD start time (STT_*)") or facts["MJD start time"]), 1)
        header = Header(
            nsamp=int(facts["Spectra per file"]),
            dt=1e-6 * float(facts["Sample time (us)"]),
            mjd_day=int(day),
            mjd_fraction=float(fraction),
            telescope=facts.get("Telescope", ""),
            ra=facts["RA J2000"],
            dec=facts["Dec J2000"],
            nchan=int(facts["Number of channels"]),
        )
        if header.duration > 0.0:
            channels = [float(facts[f"{end} channel (MHz)"]) for end in ("Low", "High")]
            return header, channels, max(int(facts["Spectra per subint"]), 1)
    except (KeyError, ValueError, InvalidOperation):
        pass
    raise InputError(f"{file}: PRESTO's readfile finds no SIGPROC filterbank or PSRFITS data in it")


def _output(command: Sequence[str], text: str = "", cwd: str | None = None) -> str:
    return subprocess.run(
        command, input=text, cwd=cwd, capture_output=True, errors="replace", check=False
    ).stdout
