"""PRESTO's `.inf` header. Lines are found by label, since other programs add, drop and respell them."""

import math
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass

from ...arrays import merged_ranges
from ...errors import InputError
from ...series import Header
from ..coordinates import NOWHERE, is_spelled_in_full, spelled_position
from ..text import exact_mjd, exact_number, parse_number, quote, read_lines

MAX_BYTES = 1 << 20  # A real header has under 2 kB
MAX_SAMPLES = 1 << 40
SHORTEST_SAMPLE, LONGEST_SAMPLE = 1e-9, 1e6  # s
LAST_MJD = 1_000_000  # Keeps out a Julian date
ARTIFICIAL = "None (Artificial Data Set)"  # With this telescope, PRESTO expects no position, epoch or band

#: How each label starts, in lower case and without anything but letters
LABELS = {
    "nsamp": "numberof(time)?(bins|samples)",
    "dt": "widthofeach|sampl(e|ing)(time|interval)",
    "mjd": "epoch",
    "barycentred": "barycent(e?red|ric)$",
    "dm": "dispersionmeasure|dm$",
    "onoff": "onoff",
    "source": "object",
    "telescope": "telescope",
    "instrument": "instrument",
    "ra": "j?rightascension",
    "dec": "j?declination",
    "band": "typeofobservation",
    "low_channel_mhz": "cent(ral|re|er)freq(uency)?oflow",
    "bandwidth_mhz": "totalbandwidth",
    "nchan": "numberofchannels",
    "notes": "(any)?(additional)?notes",
}
LABEL = re.compile("|".join(f"(?P<{key}>{start})" for key, start in LABELS.items()))
#: The label ends at the first `=` outside brackets: both `(1=yes, 0=no)` and a value may hold more.
LINE = re.compile(r"((?:[^=(]++|\([^)]*+\))*+)(=?)(.*)", re.DOTALL)
#: Notes are free text, but a header line may have been moved below them. These mark PRESTO's own labels.
NOT_A_NOTE = re.compile(r"\(|used|being|bin|channels", re.IGNORECASE)
ESSENTIAL = ("nsamp", "dt", "mjd", "dm", "barycentred")  # Of two different values, neither can be trusted
UNSET = {"", "unset", "unknown", "none", "n/a", "nan"}


@dataclass(frozen=True)
class _Entry:
    """One line of a header."""

    place: str  #: The file and the line, for messages
    label: str
    value: str

    @property
    def bare(self) -> str:
        """The value without a comment or quotes."""
        return self.value.partition("#")[0].strip().strip("\"'")

    def refuse(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}")

    def number(self, what: str) -> float:
        value = parse_number(self.bare)
        if value is None:
            advice = "; write it with a decimal point and no commas" if "," in self.bare else ""
            raise self.refuse(f"{what} is {quote(self.value)}, not a number{advice}")
        return value


def read_inf(path: str | os.PathLike[str]) -> Header:
    """Read a header. Only the number of samples and the sample time must be in it."""
    lines = read_lines(path, MAX_BYTES, "a .inf header")
    if not any(line.strip() for line in lines):
        raise InputError(f"{path}: is empty")
    entries, pairs = _entries(path, lines)
    for key, line in (
        ("nsamp", "number of samples ('Number of bins in the time series = N')"),
        ("dt", "sample time ('Width of each time series bin (sec) = DT')"),
    ):
        if key not in entries:
            raise InputError(f"{path}: gives no {line}")

    def text(key: str) -> str:
        return entries[key].value if key in entries else ""

    def positive(key: str) -> float | None:
        """These only describe the band, so a bad one is no reason to refuse a file."""
        return abs(parse_number(entries[key].bare) or 0.0) or None if key in entries else None

    nsamp, dt = _nsamp(entries["nsamp"]), _sample_time(entries["dt"])
    check_sampling(path, nsamp, dt)
    day, fraction = _epoch(entries["mjd"]) if "mjd" in entries else (None, 0.0)
    return Header(
        nsamp=nsamp,
        dt=dt,
        mjd_day=day,
        mjd_fraction=fraction,
        barycentred="barycentred" in entries and _yes(entries["barycentred"]),
        dm=entries["dm"].number("the DM") if "dm" in entries else None,
        onoff=_real_ranges(pairs, nsamp),
        source=text("source"),
        telescope=text("telescope"),
        instrument=text("instrument"),
        ra=text("ra"),
        dec=text("dec"),
        band=text("band"),
        low_channel_mhz=positive("low_channel_mhz"),
        bandwidth_mhz=positive("bandwidth_mhz"),
        nchan=int(positive("nchan") or 0) or None,
    )


def check_sampling(path: str | os.PathLike[str], nsamp: int, dt: float) -> None:
    """Refuse a length or a sample time that no series has."""
    if not 0 < nsamp <= MAX_SAMPLES:
        raise InputError(f"{path}: the number of samples is {nsamp:.15g}, but must be from 1 to 2^40")
    if not SHORTEST_SAMPLE <= dt <= LONGEST_SAMPLE:
        limits = f"{SHORTEST_SAMPLE:g} to {LONGEST_SAMPLE:g} s"
        raise InputError(f"{path}: the sample time is {dt:g} s, but must be from {limits}")


def _entries(path: str | os.PathLike[str], lines: Iterable[str]) -> tuple[dict[str, _Entry], list[_Entry]]:
    """The lines that we know and that have a value, by key, and the on/off lines."""
    entries: dict[str, _Entry] = {}
    pairs = []
    in_notes = False
    for number, line in enumerate(lines, 1):
        parts = LINE.match(line.strip())
        assert parts is not None
        label, equals, value = parts.groups()
        known = LABEL.match(re.sub(r"\([^)]*\)|[^a-z]", "", label.lower()))
        if known is None or label.startswith("#"):
            continue
        key, entry = str(known.lastgroup), _Entry(f"{path}, line {number}", label, value.strip())
        if in_notes and not (equals and NOT_A_NOTE.search(label)):
            continue
        if key == "notes":
            in_notes = True
        elif not equals and key in ("onoff", "barycentred", "dm", "mjd"):
            raise entry.refuse("has no '=' between the label and the value")
        elif entry.value.lower() in UNSET:
            continue
        elif key == "onoff":
            pairs.append(entry)
        elif entries.setdefault(key, entry).value != entry.value and key in ESSENTIAL and not in_notes:
            raise entry.refuse(f"gives {quote(label.strip())} a second, different value")
    return entries, pairs


def _nsamp(entry: _Entry) -> int:
    value = entry.number("the number of samples")
    if not value.is_integer():
        raise entry.refuse(f"the number of samples is {quote(entry.value)}, not a whole number")
    return int(value)


def _sample_time(entry: _Entry) -> float:
    unit = re.search(r"\(([^)]*)\)", entry.label)
    if unit and unit[1].strip().lower() not in ("s", "sec", "secs", "second", "seconds"):
        raise entry.refuse(f"the sample time must be in seconds, not in {quote(unit[1])}")
    return entry.number("the sample time")


def _epoch(entry: _Entry) -> tuple[int | None, float]:
    value = entry.number("the epoch")
    if value < 0.0:  # PRESTO's mark for none
        return None, 0.0
    if value >= LAST_MJD:
        raise entry.refuse(f"the epoch is {quote(entry.value)}, which is not an MJD")
    exact = exact_number(entry.bare)
    return int(exact), float(exact - int(exact))


def _yes(entry: _Entry) -> bool:
    word = entry.bare.lower()
    if word in ("yes", "y", "true", "no", "n", "false"):
        return word[0] in "yt"
    return entry.number("the barycentring flag") != 0.0


def _real_ranges(pairs: list[_Entry], nsamp: int) -> tuple[tuple[int, int], ...]:
    """On/off pairs as sorted, separate ranges within the series; none if they cover it all."""
    ranges = []
    for entry in pairs:
        ends = [parse_number(word) for word in re.split(r"[\s,;]+", entry.bare)]
        if len(ends) != 2 or ends[0] is None or ends[1] is None:
            raise entry.refuse(f"an on/off pair is two numbers, not {quote(entry.value)}")
        if ends[1] < ends[0]:
            raise entry.refuse(f"the on/off pair {quote(entry.value)} ends before it starts")
        on, off = max(math.ceil(ends[0]), 0), min(math.floor(ends[1]), nsamp - 1)
        if on < off:  # A pair such as `N-1, N-1` only marks where padding ends
            ranges.append((on, off))
    if pairs and not ranges:
        raise pairs[0].refuse(f"the on/off pairs leave none of the {nsamp} samples")
    merged = merged_ranges(ranges, gap=1)
    return () if merged == ((0, nsamp - 1),) else merged


def format_inf(header: Header, name: str, notes: str = "") -> str:
    """A header with the lines, and in the order, that PRESTO's positional reader needs."""
    artificial = header.mjd_day is None and header.dm is None and not header.barycentred
    telescope = header.telescope if header.telescope not in ("", ARTIFICIAL) else "Unknown"
    rows: list[tuple[str, object]] = [
        ("Data file name without suffix", name),
        ("Telescope used", ARTIFICIAL if artificial else _cut(telescope, 39)),
    ]
    if not artificial:
        ra, dec = header.ra, header.dec
        if not (is_spelled_in_full(ra) and is_spelled_in_full(dec)):
            ra, dec = spelled_position(header) or NOWHERE
        rows += [
            ("Instrument used", header.instrument or "unset"),
            ("Object being observed", header.source or "unset"),
            ("J2000 Right Ascension (hh:mm:ss.ssss)", ra),
            ("J2000 Declination     (dd:mm:ss.ssss)", dec),
            ("Data observed by", "unset"),
            ("Epoch of observation (MJD)", exact_mjd(header)),
            ("Barycentered?           (1 yes, 0 no)", int(header.barycentred)),
        ]
    pairs = list(header.onoff)
    if pairs and pairs[-1][1] < header.nsamp - 1:  # PRESTO reads pairs until one reaches the end
        pairs.append((header.nsamp - 1, header.nsamp - 1))
    rows += [
        ("Number of bins in the time series", header.nsamp),
        ("Width of each time series bin (sec)", float(header.dt)),
        ("Any breaks in the data? (1 yes, 0 no)", int(bool(pairs))),
        *((f"On/Off bin pair #{i:3d}", f"{on:<11d}, {off}") for i, (on, off) in enumerate(pairs, 1)),
        *([] if artificial else _band_rows(header)),
        ("Data analyzed by", "unset"),
    ]
    lines = [f" {label:<39}=  {_cut(str(value), 99)}" for label, value in rows]
    lines += [" Any additional notes:", *(f"    {_cut(line, 90)}" for line in notes.splitlines())]
    return "\n".join(lines) + "\n\n"


def _band_rows(header: Header) -> list[tuple[str, object]]:
    """PRESTO wants each of its band's lines. What a Header does not hold is written as 0."""
    band = header.band.capitalize()
    if header.dm is None and band in ("X-ray", "Gamma"):
        labels = ["Field-of-view diameter (arcsec)", "Central energy (kev)", "Energy bandpass (kev)"]
    elif header.dm is None and band not in ("", "Radio"):
        band = _cut(header.band, 39)
        labels = ["Photometric filter used", "Field-of-view diameter (arcsec)"]
        labels += ["Central wavelength (nm)", "Bandpass (nm)"]
    else:
        bandwidth, nchan = header.bandwidth_mhz or 0, header.nchan or 1
        return [
            ("Type of observation (EM band)", "Radio"),
            ("Beam diameter (arcsec)", 0),
            ("Dispersion measure (cm-3 pc)", header.dm or 0),
            ("Central freq of low channel (MHz)", header.low_channel_mhz or 0),
            ("Total bandwidth (MHz)", bandwidth),
            ("Number of channels", nchan),
            ("Channel bandwidth (MHz)", bandwidth / nchan),
        ]
    return [("Type of observation (EM band)", band), *((label, 0) for label in labels)]


def _cut(text: str, size: int) -> str:
    """One line of ASCII that fits PRESTO's buffer, and that its Python tools read in any locale."""
    return re.sub(r"[^ -~]", "?", text)[:size]
