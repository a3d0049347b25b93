"""A dedispersed time series and what is known about it."""

from dataclasses import dataclass

from .arrays import Float32
from .constants import SECONDS_PER_DAY


@dataclass(frozen=True, kw_only=True)
class Header:
    """The facts of a PRESTO `.inf`. Only `nsamp` and `dt` are always known."""

    nsamp: int
    dt: float  #: Sample time, s
    mjd_day: int | None = None  #: Whole part of the first sample's MJD
    mjd_fraction: float = 0.0  #: The rest of it. One float would round the epoch to a microsecond.
    barycentred: bool = False
    dm: float | None = None  #: pc/cm^3
    onoff: tuple[tuple[int, int], ...] = ()  #: Inclusive ranges of real samples. Empty means all.
    source: str = ""
    telescope: str = ""
    instrument: str = ""
    ra: str = ""  #: hh:mm:ss.ssss, as written
    dec: str = ""  #: dd:mm:ss.ssss, as written
    band: str = ""  #: "Radio", "X-ray" and so on
    low_channel_mhz: float | None = None
    bandwidth_mhz: float | None = None
    nchan: int | None = None

    @property
    def duration(self) -> float:
        """N dt in seconds, padding included."""
        return self.nsamp * self.dt

    def mjd(self, seconds: float = 0.0) -> float:
        """The MJD at a time after the first sample. An unknown epoch counts as MJD 0."""
        return (self.mjd_day or 0) + (self.mjd_fraction + seconds / SECONDS_PER_DAY)


@dataclass(frozen=True)
class TimeSeries:
    """Samples and their header. Sample i is taken at i dt."""

    header: Header
    samples: Float32  #: (nsamp,)


def seconds_between(earlier: Header, later: Header) -> float:
    """The time from one first sample to another, whatever their frames."""
    days = (later.mjd_day or 0) - (earlier.mjd_day or 0)
    return (days + (later.mjd_fraction - earlier.mjd_fraction)) * SECONDS_PER_DAY


def real_span(header: Header) -> tuple[int, int]:
    """The first real sample, and one past the last. PRESTO marks padding with a last range of one sample."""
    ranges = [(first, last + 1) for first, last in header.onoff if last > first] or [(0, header.nsamp)]
    return min(ranges)[0], min(max(ranges)[1], header.nsamp)
