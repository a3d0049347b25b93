"""What a stack finds."""

import math
from dataclasses import dataclass

from ..arrays import Complex128
from ..candidates import Candidate
from ..options import SearchOptions
from ..orbit.model import Ephemeris
from ..series import Header
from ..sifting.sources import Source

#: A source is seen on a date whose ln LR is above this. Noise gives it on under 1 date in 50.
SEEN = 2.0


@dataclass(frozen=True, kw_only=True)
class Appearance:
    """A source on one date."""

    log_ratio: float = 0.0  #: ln of the likelihood ratio that the date adds
    snr: float = math.nan  #: NaN where the source's place on that date is not known
    ephemeris: Ephemeris | None = None  #: In the series' own time
    freq: float = math.nan  #: Its mean apparent frequency, Hz
    #: Harmonics of its fold, with a mean power of 1 in noise. The pulse's peak is at phase 0.
    profile: Complex128 | None = None
    alone: Candidate | None = None  #: As the search of that date by itself found it, if it did

    @property
    def is_seen(self) -> bool:
        return self.ephemeris is not None and (self.alone is not None or self.log_ratio > SEEN)


@dataclass(frozen=True, kw_only=True)
class Finding:
    """A source in the stack of one DM."""

    candidate: Candidate  #: In the time of its best date, with the sigma and the S/N of the whole stack
    best: int  #: That date
    dates: tuple[Appearance, ...]
    ends: tuple[float, float]  #: The spins between which it moves, Hz
    evidence: float  #: ln of the odds against noise, over the whole search
    is_solved: bool  #: Whether the candidate's ephemeris holds on every date


@dataclass(frozen=True, kw_only=True)
class StackedSource:
    """One signal, on all the dates and in all the DM trials."""

    #: As from `sift`. Its candidate is in the time of the best series, with the sigma of the whole stack.
    source: Source
    series: int  #: The index of that series among those that were given
    is_solved: bool  #: Whether the candidate's spin, and its orbit if it has one, hold on every date
    dates: tuple[Appearance, ...]  #: For each of `StackResult.dates`, at the best DM


@dataclass(frozen=True, kw_only=True)
class StackResult:
    """The record of one stack."""

    options: SearchOptions
    dates: tuple[Header, ...]  #: That of one series of each observation, in the order of time
    dms: tuple[float | None, ...]  #: Of the trials
    sources: tuple[StackedSource, ...]  #: Best first
    skipped: dict[int, str]  #: Why each series that was not used was not, by its index
