"""A source's S/N against DM beside the expected curves, ready to be drawn."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Float64
from ..series import Header
from .smearing import smearing_of
from .sources import Source

MARGIN_TRIALS = 6  # The fewest empty trials that are shown on each side
EVEN_POINTS, PEAK_POINTS = 100, 41  # Of an expected curve: across the plot, and more about each peak


@dataclass(frozen=True)
class DmView:
    """The part of the trials that tells most about a source."""

    low: float  #: DM at the left
    high: float
    top: float  #: S/N at the top
    dms: Float64  #: Of the trials with a hit
    snrs: Float64
    empty: Float64  #: DMs of those without
    grid: Float64  #: DMs of the expected curves. Empty if there was no fit.
    pulsar: Float64
    interference: Float64


def dm_view(source: Source, header: Header, trials: Sequence[float], *, is_whole: bool = True) -> DmView:
    """`header` is the best trial's. A curve that is not whole does not tell which trials in it were empty."""
    points = [(dm or 0.0, snr) for (dm, _), snr in zip(source.curve, source.snrs, strict=False)]
    dms, snrs = np.array(points or [(header.dm or 0.0, source.candidate.snr)]).T
    first, last = bisect.bisect_left(trials, dms.min()), bisect.bisect_left(trials, dms.max())
    margin = max(MARGIN_TRIALS, (last - first) // 2)
    tried = np.union1d(trials[max(first - margin, 0) : last + margin + 1], dms)
    empty = np.setdiff1d(tried, dms) if is_whole else tried[(tried < dms.min()) | (tried > dms.max())]
    low, high = float(tried[0]), float(tried[-1])
    if source.dispersion and source.verdict != "dispersed" and low < 2.0 * (high - low):
        low = min(low, 0.0)
    side = 0.03 * (high - low) or 1.0
    low, high = low - side, high + side

    highest = float(snrs[np.isfinite(snrs)].max(initial=1.0))
    grid = pulsar = interference = np.empty(0)
    freq, fit, smearing = source.candidate.freq, source.dispersion, smearing_of(header)
    if fit and smearing:
        offsets = (
            0.2 * np.sinh(np.linspace(-3.5, 3.5, PEAK_POINTS)) * fit.pulsar.width / (freq * smearing.sweep)
        )
        grid = np.unique(np.hstack([np.linspace(low, high, EVEN_POINTS), fit.pulsar.dm + offsets, offsets]))
        grid = grid[(low <= grid) & (grid <= high)]
        pulsar, interference = (peak.at(grid, freq, smearing) for peak in (fit.pulsar, fit.interference))
        likelier = interference if source.verdict == "undispersed" else pulsar
        highest = float(np.clip(likelier.max(), highest, 2.0 * highest))
    return DmView(low, high, 1.1 * highest, dms, snrs, empty, grid, pulsar, interference)
