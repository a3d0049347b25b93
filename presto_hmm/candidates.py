"""What a search finds."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .arrays import Complex128, Float32, Float64
from .options import SearchOptions
from .orbit.model import Ephemeris, Orbit
from .series import Header

#: An orbit is measured if its period and its size are known to these fractions
PERIOD_ERROR, SIZE_ERROR = 0.15, 0.25


@dataclass(frozen=True, kw_only=True)
class TrackView:
    """The spectrogram around a candidate, and the Viterbi path through it."""

    powers: Float32  #: (segments, cells) Power, with mean 1 in noise; NaN in a segment without data
    times: Float64  #: (segments,) Middle of each segment, s
    frequencies: Float64  #: (cells,) Spin frequency of each cell, Hz, evenly spaced
    track: Float64  #: (segments,) Frequency of the path, Hz


@dataclass(frozen=True, kw_only=True)
class Fold:
    """The data folded with a candidate's ephemeris, as Fourier harmonics of equal sub-integrations.

    Sub-integration i has the profile Re sum_h amplitudes[i, h - 1] exp(2 pi i h phase). In noise, its
    amplitudes have a mean power of weights[i], so their sum over time has a mean power of 1.
    """

    amplitudes: Complex128  #: (subints, harmonics)
    weights: Float64  #: (subints,) Share of the data in each. The sum is 1.
    times: Float64  #: (subints,) Middle of each, s


@dataclass(frozen=True, kw_only=True)
class BinnedFold:
    """The samples folded with a candidate's ephemeris, small enough to be kept in its table.

    The sub-integrations divide the series evenly. Bin j starts at phase j / bins of the ephemeris.
    """

    cells: bytes  #: (subints, bins) int8: how far each cell's mean is above zero, in steps
    step: float  #: In units of a cell's own noise
    shares: bytes  #: (subints,) uint8: the data in each sub-integration, with 255 for the fullest

    @classmethod
    def of(cls, sigmas: Float64, weights: Float64) -> Self:
        """Pack the S/N of each (subint, bin), and the share of the data in each sub-integration."""
        step = float(f"{max(np.abs(sigmas).max(), 1.0) / 126.0:.3g}")
        shares = np.ceil(255.0 * (weights / weights.max())).astype(np.uint8)
        return cls(cells=np.rint(sigmas / step).astype(np.int8).tobytes(), step=step, shares=shares.tobytes())

    @property
    def sigmas(self) -> Float64:
        """(subints, bins) The S/N of each cell. It is zero where there are no data."""
        return np.frombuffer(self.cells, np.int8).reshape(len(self.shares), -1) * np.float64(self.step)

    @property
    def weights(self) -> Float64:
        """(subints,) Share of the data in each. The sum is 1."""
        shares = np.frombuffer(self.shares, np.uint8).astype(np.float64)
        return shares / shares.sum()

    @property
    def profile(self) -> Float64:
        """(bins,) The S/N of each bin over the whole series."""
        return np.sqrt(self.weights) @ self.sigmas


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """One possible pulsar."""

    sigma: float  #: Gaussian equivalent of the chance of so good a candidate anywhere in the file's search
    snr: float  #: Matched-filter S/N: sqrt(2 x summed power in excess of the noise)
    ephemeris: Ephemeris
    freq: float  #: Spin frequency, Hz; without an orbit, the mean over the observation
    freq_lo: float  #: Lowest apparent frequency, Hz
    freq_hi: float  #: Highest apparent frequency, Hz
    numharm: int  #: Harmonics summed
    nseg: int  #: Segments of the rung that found it
    loglike: float  #: Viterbi score: the sum of powers along the best path
    #: One-sigma errors by column name (freq, fdot, pb, x, tasc, ecc, omega). That of tasc is in seconds.
    errors: dict[str, float] = field(default_factory=dict)
    flags: tuple[str, ...] = ()  #: Reasons for doubt. Empty for a clean candidate.
    view: TrackView | None = None  #: For plots. Not stored in the table.
    fold: Fold | None = None  #: For plots and flags. Not stored in the table.
    binned: BinnedFold | None = field(default=None, repr=False)  #: None if the table holds none
    aliases: tuple[float, ...] = ()  #: Other spin frequencies, Hz, that fit the samples about as well
    #: Start and end, in s after the first sample, of the one stretch in which it shows. None is throughout.
    visible: tuple[float, float] | None = None


def measured_orbit(candidate: Candidate) -> Orbit | None:
    """Its orbit, if it has one that is measured."""
    orbit, error = candidate.ephemeris.orbit, candidate.errors.get
    if orbit and error("pb", np.inf) < PERIOD_ERROR * orbit.pb and error("x", np.inf) < SIZE_ERROR * orbit.x:
        return orbit
    return None


def with_flags(candidate: Candidate, *flags: str) -> Candidate:
    """The candidate, with those of the flags that it lacks added to its own."""
    return replace(candidate, flags=tuple(dict.fromkeys((*candidate.flags, *flags))))


@dataclass(frozen=True, kw_only=True)
class Overview:
    """The best score in each part of the band."""

    frequencies: Float64  #: (parts,) Hz
    scores: Float64  #: (parts,) Sigma, or with `paper` the Viterbi score
    threshold: float  #: The score above which candidates are listed


@dataclass(frozen=True, kw_only=True)
class SearchResult:
    """The record of one search."""

    header: Header
    options: SearchOptions
    candidates: tuple[Candidate, ...]  #: Best first
    overview: Overview | None = None  #: For plots. Not stored in the table.
    #: Plain values for the table's metadata: `masked` (fraction by reason), `band` (Hz, as searched),
    #: and with `paper` the `threshold`, its errors and the tail slope.
    notes: dict[str, Any] = field(default_factory=dict)
