"""Candidates that are only noise, at a place or a time where it is stronger than the search took it to be."""

import math

import numpy as np
import scipy.fft
from scipy.special import log_ndtr

from ..arrays import Complex128, Float64
from ..significance import log_tail
from ..spectrum import Spectrum
from .traces import Trace

#: Bins on either side of a line that give its noise level: near for a bump, far for a change in time
NEAR, FAR = 12, 128

#: Parts of the observation in which the level is measured
PARTS = 16

#: The noise is raised if it is this many sigma above its due, and the candidate must then keep this sigma
RAISED, KEPT = 3.5, 2.33


def is_broad(trace: Trace, spectrum: Spectrum) -> bool:
    """Whether the noise beside a candidate's lines is high enough to explain them."""
    lines = trace.lines
    powers = trace.powers[: trace.candidate.numharm]
    offsets = np.abs(scipy.fft.fftfreq(2 * FAR, 0.5 / FAR))
    sides = np.array([_beside(trace, int(line), spectrum) for line in lines])
    shares = trace.excess[lines - 1] / trace.excess[lines - 1].sum()
    # Gaps make neighbouring bins alike, so that there are fewer to average
    independence = 1.0 / (trace.weights.size * np.sum(trace.weights**2) * np.sum(shares**2))

    levels = [1.0]
    for reach in (NEAR, 4 * NEAR):
        near = np.abs(sides[:, (offsets > 1) & (offsets <= reach)]) ** 2
        known = near > 0.0
        # Clipped, so that another source nearby is not taken for noise
        ceiling = 6.0 * np.maximum(np.median(near, axis=1, keepdims=True) / math.log(2.0), 1.0)
        level = shares @ (np.minimum(near, ceiling).sum(axis=1) / np.maximum(known.sum(axis=1), 1))
        levels.append(_if_raised(level, near.shape[1] * independence))
    levels.append(_level_in_time(trace, sides * (offsets > 1), shares))

    level = max(levels)
    loss = log_tail(powers.sum() / level, powers.size) - log_tail(powers.sum(), powers.size)
    return level > 1.0 and bool(log_ndtr(-trace.candidate.sigma) + loss > log_ndtr(-KEPT))


def _level_in_time(trace: Trace, sides: Complex128, shares: Float64) -> float:
    """The noise level beside the lines, at the times from which the candidate has its power."""
    measured = (shares @ np.abs(scipy.fft.ifft(sides)) ** 2).reshape(PARTS, -1).sum(axis=1)
    weights = trace.weights.reshape(PARTS, -1).sum(axis=1)
    presence = trace.presence.reshape(PARTS, -1).sum(axis=1)
    levels = measured / np.maximum(weights, 0.5 / PARTS)
    count = sides.shape[1] / PARTS / (np.sum(presence**2) * np.sum(shares**2))
    return _if_raised(float(presence @ levels), count)


def _if_raised(level: float, count: float) -> float:
    """A mean of `count` powers, or 1 if noise could give it. Its cube root is close to Gaussian."""
    return level if (math.cbrt(level) - 1.0) * 3.0 * math.sqrt(count) > RAISED else 1.0


def _beside(trace: Trace, line: int, spectrum: Spectrum) -> Complex128:
    """The FAR bins on either side of a line, in the frame that moves with it and in the FFT's order."""
    track = line * trace.track[trace.weights > 0.0]
    size = scipy.fft.next_fast_len(int(np.ptp(track)) + 2 * FAR + 2)
    first = round((track.min() + track.max() - size) / 2.0)
    band = np.zeros(size, np.complex128)
    low, high = max(first, 0), max(min(first + size, spectrum.amplitudes.size), first, 0)
    band[low - first : high - first] = spectrum.amplitudes[low:high]
    time = np.arange(size) / size
    turns = line * np.interp(time, np.linspace(0.0, 1.0, trace.phase.size), trace.phase) - first * time
    moving = scipy.fft.fft(scipy.fft.ifft(band) * np.exp(-2j * np.pi * turns))
    return np.concatenate([moving[:FAR], moving[-FAR:]])
