"""A phase model for a source that follows no orbit."""

import numpy as np

from ..arrays import Complex128, Float64
from ..coherent import guess
from ..hmm.phase import likeliest_phase
from ..prior import Space
from ..spectrum import Spectrum
from .fitter import Fitter, Scored, by_score
from .tracking import MOST_SEGMENTS, Track

#: The phase's rms second difference is tried at this many times that of the frequency track, which misses
#: what happens within a segment
ROUGHNESS = (1.0, 2.0)


def best_spline(spectrum: Spectrum, space: Space, track: Track, signal: Float64) -> Scored:
    """The spline in phase that follows a track, with as many knots as pay."""
    frequencies, nseg = track.window.track, track.window.gate.nseg
    # The phase must turn little in a step, so there are four of them to a segment on any rung
    fitter = Fitter.around(spectrum, space, np.repeat(frequencies, 2 if 64 <= nseg <= 512 else 1), signal)
    tau, weights = fitter.band.tau, fitter.band.weights
    guide = guess.smooth_track(frequencies, track.confidence, min(max(nseg, 3), MOST_SEGMENTS)).phase(tau)
    bend = float(np.sqrt(weights[1:-1] @ np.diff(guide, 2) ** 2))
    phases = [_connect(fitter, guide, nseg, factor * bend) for factor in ROUGHNESS]

    splines: list[Scored] = []
    even = np.full(tau.size, 1.0 / tau.size)
    for intervals in sorted({min(max(count, 2), MOST_SEGMENTS) for count in (nseg // 2, nseg, 2 * nseg)}):
        start = guess.spline(frequencies.mean(), intervals)
        splines += [fitter.polish(guess.match_phase(start, tau, phase, even)[0]) for phase in phases]
        if 2 * intervals > 256:
            break
    return max(splines, key=by_score)


def _connect(fitter: Fitter, guide: Float64, nseg: int, roughness: float) -> Float64:
    """The phase near a guide that keeps the pulses in line. A second pass sees them better from the first."""
    for _ in range(2):
        amplitudes = fitter.band.follow(guide)
        guide = likeliest_phase(amplitudes, _profile(amplitudes, nseg, fitter.signal), guide, roughness)
    return guide


def _profile(amplitudes: Complex128, nseg: int, signal: Float64) -> Complex128:
    """The pulse's harmonics. Their phases against the first's hold even where the pulse itself drifts."""
    sums = amplitudes.reshape(len(amplitudes), nseg, -1).sum(axis=2)
    orders = np.arange(1, len(amplitudes) + 1)[:, None]
    against = (sums * np.abs(sums[0]) * np.exp(-1j * orders * np.angle(sums[0]))).sum(axis=1)
    return np.sqrt(signal[0]) * against / (np.abs(against).max() + 1e-30)
