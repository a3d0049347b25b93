"""Whether a candidate's line is a multiple of another track, as sampling shows it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..arrays import Float64
from ..sky import EARTH_SPEED
from .traces import Trace


@dataclass(frozen=True)
class Sampling:
    """How the series was sampled."""

    duration: float  #: s
    rate: float  #: Bins
    barycentred: bool

    def alias(self, frequencies: Float64) -> Float64:
        """Where frequencies appear, between zero and Nyquist."""
        return np.abs(frequencies - self.rate * np.rint(frequencies / self.rate))

    def slack(self, frequencies: Float64) -> Float64:
        """How far an alias may be from there: the sampling clock is Doppler-shifted by barycentring."""
        return self.barycentred * EARTH_SPEED * self.rate * np.rint(frequencies / self.rate)


def follows(trace: Trace, line: int, expected: Float64, tolerance: float, slack: float = 0.0) -> bool:
    """Whether a line has its power only while it is near a (subints, points) track.

    An unrelated source that crosses the track, however often, is as strong away from it as on it.
    The whole track may be shifted by up to `slack`.
    """
    offsets = line * trace.track - expected
    offsets -= np.clip(trace.presence @ offsets.mean(axis=1), -slack, slack)
    near = (offsets.min(axis=1) <= tolerance) & (offsets.max(axis=1) >= -tolerance)
    covered, close = trace.weights[near].sum(), trace.presence @ (np.abs(offsets) <= tolerance).mean(axis=1)
    if covered > 0.75 and close < 0.4:
        # The track crosses it too often for the fold to tell. A coherent model would not gather such power.
        return trace.candidate.ephemeris.model == "track"
    share = trace.amplitudes[near].sum() / (trace.amplitudes.sum() + 1e-30)
    # A fitted model finds some power in noise too, so 60% of the mean amplitude is allowed elsewhere
    return bool(share >= np.clip(0.4 + 0.6 * covered, 0.5, 0.92))


def holds_most(trace: Trace, lines: Iterable[int], share: float = 0.5) -> bool:
    """Whether these harmonics have over a share of the power in a candidate's lines."""
    return bool(sum(trace.excess[line - 1] for line in lines) > share * trace.excess[trace.lines - 1].sum())
