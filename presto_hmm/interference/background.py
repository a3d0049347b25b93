"""Candidates that are only noise, at a place or a time where it is stronger than the search took it to be."""

import math

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from ..arrays import Complex128, Float64
from ..coherent.demodulation import Demodulator
from ..followup.significance import log_tail
from ..spectrum import Spectrum
from .traces import Trace

#: Bins on either side of a line that give its noise level: near for a bump, far for a change in time
NEAR, FAR = 12, 128

#: Parts of the observation in which the level is measured
PARTS = 16

#: The noise is raised if it is this many sigma above its due, and the candidate must then keep this sigma
RAISED, KEPT = 3.5, 2.33

#: A track wider than both is no pulsar's: orbits reach 0.4%, and a slow pulsar's few bins can be more
WIDEST_BINS, WIDEST_FRACTION = 500.0, 0.02

#: The coherent power is at least this much of what the HMM saw. Full scintillation leaves a half on average.
LEAST_COHERENCE = 0.25

#: A Viterbi path through noise gains less than this in each segment, in units of the noise's rms
PATH_GAIN = 1.8


def is_broad(trace: Trace, spectrum: Spectrum, max_drift: float) -> bool:
    """Whether a candidate is a band of noise, and not a line."""
    return (
        _is_smeared(trace, spectrum.duration, max_drift)
        or _stands_on_noise(trace, spectrum)
        or _follows_noise(trace, spectrum.duration)
    )


def _is_smeared(trace: Trace, duration: float, max_drift: float) -> bool:
    """Whether no phase model gathers the power that the HMM saw, or only one that runs across the band."""
    span = (trace.candidate.freq_hi - trace.candidate.freq_lo) * duration
    fraction = max(WIDEST_FRACTION, max_drift if _is_coherent(trace) else 0.0)
    if span > max(WIDEST_BINS, fraction * trace.centre):
        return True
    # The power that the HMM needs for this sigma. Its price grows as the root of the number of segments.
    seen = 0.5 * trace.candidate.sigma**2 + 8.0 * math.sqrt(trace.candidate.nseg)
    # A bright source's S/N is measured again, since whitening took its own low harmonics for noise
    gathered = max(np.sum(trace.powers[: trace.candidate.numharm] - 1.0), 0.5 * trace.candidate.snr**2)
    return bool(trace.candidate.sigma > 0.0 and gathered < LEAST_COHERENCE * seen)


def _is_coherent(trace: Trace) -> bool:
    """Whether a candidate's sigma rests on the coherent power of an orbit or a polynomial."""
    candidate = trace.candidate
    return bool(candidate.ephemeris.model != "track" and trace.excess.sum() > 0.25 * candidate.sigma**2)


def _follows_noise(trace: Trace, duration: float) -> bool:
    """Whether the Viterbi path owes its score to segments in which the cells beside it are high too."""
    candidate, view = trace.candidate, trace.candidate.view
    if view is None or view.track.size < PARTS or _is_coherent(trace):
        return False
    filled = ~np.isnan(view.powers[:, 0])
    powers, cell = view.powers[filled], view.frequencies[1] - view.frequencies[0]
    path = np.rint((view.track[filled] - view.frequencies[0]) / cell).astype(np.int64)
    on_path = powers[np.arange(path.size), path]
    harmonics = max(candidate.loglike / (on_path.sum() + 1e-30), 1.0)  # The view holds their mean
    # From 1.5 to 5 bins of a segment on either side. A steady line leaks 1% there, and a flaring one more.
    offsets = np.rint(np.arange(1.5, 5.1, 0.5) * view.track.size / (duration * cell)).astype(np.int64)
    cells = np.clip(path[:, None] + np.append(-offsets, offsets), 0, powers.shape[1] - 1)
    beside = np.take_along_axis(powers, cells, axis=1).mean(axis=1) - 0.05 * on_path

    levels = np.ones(path.size)
    for segments in (1, 4, 16):
        starts = np.arange(0, path.size, segments)
        counts = np.diff(starts, append=path.size)
        means = _if_raised(np.add.reduceat(beside, starts) / counts, offsets.size * counts)
        levels = np.maximum(levels, np.repeat(means, counts))
    kept = harmonics * float(np.sum(on_path / levels))
    noise = path.size * (harmonics + PATH_GAIN * math.sqrt(harmonics)) + 25.0
    return levels.max() > 1.0 and kept < noise and _falls(candidate.sigma, candidate.loglike - kept)


def _falls(sigma: float, loss: float) -> bool:
    """Whether a candidate is no longer significant once ln of its chance has risen by `loss`."""
    return bool(log_ndtr(-sigma) + loss > log_ndtr(-KEPT))


def _stands_on_noise(trace: Trace, spectrum: Spectrum) -> bool:
    """Whether the noise beside a candidate's lines is high enough to explain their coherent power."""
    lines = trace.lines
    powers = trace.powers[: trace.candidate.numharm]
    offsets = np.abs(scipy.fft.fftfreq(2 * FAR, 0.5 / FAR))
    signal = Demodulator.in_seconds(spectrum, trace.candidate.ephemeris.phase)
    sides = np.array([_beside(signal, int(line)) for line in lines])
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
        levels.append(float(_if_raised(level, near.shape[1] * independence)))
    levels.append(_level_in_time(trace, sides * (offsets > 1), shares))

    level = max(levels)
    loss = log_tail(powers.sum() / level, powers.size) - log_tail(powers.sum(), powers.size)
    return level > 1.0 and _falls(trace.candidate.sigma, loss)


def _level_in_time(trace: Trace, sides: Complex128, shares: Float64) -> float:
    """The noise level beside the lines, at the times from which the candidate has its power."""
    measured = (shares @ np.abs(scipy.fft.ifft(sides)) ** 2).reshape(PARTS, -1).sum(axis=1)
    weights = trace.weights.reshape(PARTS, -1).sum(axis=1)
    presence = trace.presence.reshape(PARTS, -1).sum(axis=1)
    levels = measured / np.maximum(weights, 0.5 / PARTS)
    count = sides.shape[1] / PARTS / (np.sum(presence**2) * np.sum(shares**2))
    # A source that also shows in the quiet parts can do without the noisy ones
    amplitudes, trust = trace.amplitudes.reshape(PARTS, -1).sum(axis=1), 1.0 / np.maximum(levels, 1.0)
    reweighted = max(trust @ amplitudes, 1e-9) ** 2 / (trust @ weights)
    return float(_if_raised(min(presence @ levels, amplitudes.sum() ** 2 / reweighted), count))


def _if_raised(level: ArrayLike, count: ArrayLike) -> Float64:
    """A mean of `count` powers, or 1 if noise could give it. Its cube root is close to Gaussian."""
    return np.where((np.cbrt(level) - 1.0) * 3.0 * np.sqrt(count) > RAISED, level, 1.0)


def _beside(signal: Demodulator, line: int) -> Complex128:
    """The FAR bins on either side of a line, in the frame that moves with it and in the FFT's order."""
    moving = scipy.fft.fft(signal.series(line, FAR + 1)[2])
    return np.concatenate([moving[:FAR], moving[-FAR:]])
