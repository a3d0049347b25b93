"""The dates of one stack: what each can show, and what has been accounted for on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import log_ndtr

from ..arrays import Float64
from ..candidates import Candidate
from ..gate.drifting import expected_pulse
from ..options import SearchOptions
from ..prior import SPINS
from ..series import Header, seconds_between
from ..sifting.hits import ECHO_FLAGS
from .dates import Date
from .views import View


@dataclass
class Member:
    """A date in a stack."""

    date: Date
    start: float  #: Of its first sample, s after the stack's time zero
    exposure: float  #: Proportional to the square of the S/N that it gives a pulsar
    #: Its own sources that no source of the stack holds yet, as places in `date.found`
    pending: list[int]
    #: (ranges, 2) Spins, Hz, at which the charts show a source that is listed, or one of its harmonics
    masks: Float64 = field(default_factory=lambda: np.empty((0, 2)))

    @property
    def middle(self) -> float:
        return self.start + 0.5 * self.date.duration

    def within(self, low: float, high: float) -> list[int]:
        """The pending sources whose frequencies are centred in a range, best first."""
        return [index for index in self.pending if low <= centre_of(self.date.found[index]) <= high]

    def masked(self, view: View, low: float, high: float) -> Float64:
        """The masks that reach into a range. A view that allows for more drift sees a source from further."""
        wide = self.masks + np.array([-1.0, 1.0]) * (1.5 * view.nseg + 0.25 * view.reach) / self.date.duration
        return wide[(wide[:, 1] > low) & (wide[:, 0] < high)]


class Stack:
    """Time zero is the mean of the dates, so that a spin and its derivative are independent there."""

    def __init__(self, dates: Sequence[Date], options: SearchOptions) -> None:
        self.options, self.origin = options, dates[0].header
        has_bands = all(_bandwidth(date.header) for date in dates)
        exposures = [
            date.duration / date.spectrum().sparseness * (_bandwidth(date.header) if has_bands else 1.0)
            for date in dates
        ]
        starts = np.array([seconds_between(self.origin, date.header) for date in dates])
        #: s after the first sample of `origin`
        self.zero = float(np.average(starts + [0.5 * date.duration for date in dates], weights=exposures))
        self.members = [
            Member(date, start - self.zero, exposure, [i for i, c in enumerate(date.found) if is_own(c)])
            for date, start, exposure in zip(dates, starts.tolist(), exposures, strict=True)
        ]
        self.span = max(m.start + m.date.duration for m in self.members) - min(m.start for m in self.members)
        ranked = sorted(self.members, key=lambda member: member.date.duration)
        totals = np.cumsum([member.exposure for member in ranked])
        #: The date of middling length, by which the boxes are laid out
        self.usual = ranked[int(np.searchsorted(totals, 0.5 * totals[-1]))].date
        self.top = min(options.fhi, max(date.bins / date.duration for date in dates))
        self._band_share = float(np.diff(np.interp([options.lowest_frequency, self.top], *SPINS))[0])

    def snrs(self, spin: float, view: View) -> Float64:
        """The S/N on each date of a pulsar that the stack only just shows. Coarse samples lose harmonics."""
        powers = np.append(0.0, np.cumsum(expected_pulse(spin) ** 2))
        held = [min(int(m.date.bins / m.date.duration / spin), powers.size - 1) for m in self.members]
        weights = powers[held] * [member.exposure for member in self.members] + 1e-300
        weights /= weights.max()
        weights *= weights.sum() / (weights @ weights)
        snrs = view.faint_snr(weights.sum()) * np.sqrt(weights)
        return np.minimum(snrs, view.faint_snr(1.0))

    def density(self, spin: float | Float64) -> Float64:
        """The share of the band's pulsars in each Hz."""
        edges, shares = np.array(SPINS)
        slopes = np.diff(shares) / np.diff(edges) / self._band_share
        return slopes[np.searchsorted(edges[1:-1], spin)]


def is_own(found: Candidate) -> bool:
    """Whether a date's source may be a pulsar in its own right."""
    return "mains" not in found.flags and ECHO_FLAGS.isdisjoint(found.flags)


def centre_of(found: Candidate) -> float:
    return 0.5 * (found.freq_lo + found.freq_hi)


def score_of(found: Candidate) -> float:
    """-ln of the number of candidates as good that noise would give in its series."""
    if found.sigma > 7.0:
        return -float(log_ndtr(-found.sigma))
    return -math.log(-float(log_ndtr(found.sigma)))


def _bandwidth(header: Header) -> float:
    """MHz, or 0 if it is unknown."""
    width = abs(header.bandwidth_mhz or 0.0)
    return width if math.isfinite(width) else 0.0
