"""What the tests need to know of a candidate: where its lines are, and when they had power.

Frequencies in this package are in bins of the whole observation, unless a name says Hz.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Float64, Int64
from ..candidates import Candidate
from ..orbit.model import Ephemeris

#: Points of a track in each sub-integration
POINTS = 8

#: A harmonic with less power than this is not known to be a line
LINE_POWER = 5.0

#: A candidate below this sigma casts no doubt on another
BELIEVED = 2.0


@dataclass(frozen=True)
class Trace:
    """A candidate's track and its strength along it."""

    candidate: Candidate
    track: Float64  #: (subints, POINTS) Spin frequency
    powers: Float64  #: (harmonics,) Coherent power of each, summed or not
    weights: Float64  #: (subints,) Share of the data
    #: (subints,) Amplitude of the mean profile in each. Noise has the variance weights / 2.
    amplitudes: Float64
    presence: Float64  #: (subints,) Share of the signal's energy. The sum is 1.
    fitted_noise: float  #: The most power that a model of this kind is likely to find in noise
    blur: float  #: How far the spin frequency may be from the track

    @cached_property
    def excess(self) -> Float64:
        """(numharm,) The power of each summed harmonic above the noise."""
        return np.maximum(self.powers[: self.candidate.numharm] - 1.0, 1e-6)

    @cached_property
    def unsteady(self) -> Float64:
        """(harmonics,) The power that each has above the noise, besides its coherent power."""
        assert self.candidate.fold is not None
        seen = self.weights > 0.0
        total = (1.0 / self.weights[seen]) @ np.abs(self.candidate.fold.amplitudes[seen]) ** 2
        return np.maximum(total - self.powers - (np.count_nonzero(seen) - 1), 0.0)

    @cached_property
    def lines(self) -> Int64:
        """The numbers of the summed harmonics that hold the power, strongest first."""
        order = np.argsort(-self.excess)
        least = min(max(LINE_POWER - 1.0, 0.02 * self.excess.max()), self.excess.max())
        return order[self.excess[order] >= least] + 1

    @cached_property
    def centre(self) -> float:
        """The mean spin frequency while the signal was there."""
        return float(self.presence @ self.track.mean(axis=1))


def trace_of(candidate: Candidate, duration: float) -> Trace:
    """The trace of a candidate that has a fold."""
    fold, ephemeris = candidate.fold, candidate.ephemeris
    if fold is None:
        raise ValueError("a candidate needs its fold to be flagged")
    steps = fold.weights.size * POINTS
    phase = ephemeris.phase(np.linspace(0.0, duration, steps + 1))
    profile = fold.amplitudes.sum(axis=0)
    powers = np.abs(profile) ** 2
    summed = slice(candidate.numharm)
    power = float(powers[summed].sum()) + 1e-30
    amplitudes = (fold.amplitudes[:, summed] @ profile[summed].conj()).real / math.sqrt(power)
    energy = np.maximum(amplitudes, 0.0) ** 2 / (fold.weights + 1e-3 / fold.weights.size) + 1e-30

    # A model with N independent stretches has a phase error of sqrt(N / 2 P) radians in each, and misses
    # some of what happens within one. Higher harmonics sharpen the first.
    stretches = 1 if ephemeris.model == "constant" else candidate.nseg
    order = float(np.arange(1, powers[summed].size + 1) @ powers[summed]) / power
    blur = (0.5 + stretches * min(0.5, 0.05 + 0.5 * math.sqrt(stretches / power))) / max(order, 1.0)
    return Trace(
        candidate=candidate,
        track=np.diff(phase).reshape(-1, POINTS) * steps,
        powers=powers,
        weights=np.maximum(fold.weights, 0.0),
        amplitudes=amplitudes,
        presence=energy / energy.sum(),
        fitted_noise=_fitted_noise(ephemeris),
        blur=blur,
    )


def _fitted_noise(ephemeris: Ephemeris) -> float:
    """Measured where brief tones left a model free: up to 20 for an orbit, and about 1 a knot for a track."""
    if ephemeris.track_times:
        return 8.0 + 1.1 * len(ephemeris.track_times)
    return 20.0 if ephemeris.orbit else 5.0 * len(ephemeris.spin)
