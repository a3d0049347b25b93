"""Whether a peak behaves like a pulsar: the harmonics in which it does not are turned down.

A line of interference in the Doppler band matches a trial orbit only while their frequencies cross, and
only in one harmonic. A pulsar may fade and return, but it does so in all its harmonics and keeps its phase.
"""

import math

import numpy as np

from ...arrays import Complex128, Float64
from ..pulse import best_match, turned

PARTS = 16

#: Standard deviations by which a harmonic may pass what is expected of it
ALLOWANCE = 3.0


def harmonic_gains(amplitudes: Complex128, weights: Float64, templates: Complex128) -> Float64:
    """A factor of at most 1 for each harmonic, from the (harmonics, steps) amplitudes along a trial."""
    starts = np.arange(PARTS) * weights.size // PARTS
    shares = np.add.reduceat(weights, starts)
    parts = np.add.reduceat(amplitudes, starts, axis=1)[:, shares > 0.0]
    parts /= np.sqrt(shares[shares > 0.0])
    profile = amplitudes.sum(axis=1)
    gains = _steadiness(parts, profile)
    return gains * overtone_gains(profile * gains, templates)


def _steadiness(parts: Complex128, profile: Complex128) -> Float64:
    """What brings to the noise whatever a pulse of one shape, and of any height in each part, leaves."""
    heights = np.maximum((profile.conj() @ parts).real, 0.0) / max(np.vdot(profile, profile).real, 1e-30)
    left, count = np.sum(np.abs(parts - np.outer(profile, heights)) ** 2, axis=1), parts.shape[1]
    return 1.0 / np.sqrt(np.maximum((left - ALLOWANCE * math.sqrt(count)) / count, 1.0))


def overtone_gains(profile: Complex128, templates: Complex128) -> Float64:
    """What fades out an overtone that is far stronger than the other harmonics allow it to be."""
    gains, top = np.ones(profile.size), int(np.argmax(np.abs(profile)))
    if top == 0:  # A sinusoid is a pulse
        return gains
    # Interference brings its own harmonics. Even ones alone are spared, since an interpulse gives those.
    orders = np.arange(1, profile.size + 1)
    family = orders == 2 if top == 1 else orders % (top + 1) == 0
    rest, most = np.where(family, 0.0, profile), 0.0
    for template in templates:
        others = max(float(np.linalg.norm(template[~family])), 1e-3)
        match = math.sqrt(2.0) * np.vdot(template, turned(rest, best_match(profile, template)[0])).real
        most = max(most, abs(template[top]) * (max(match / others, 0.0) + 1.0) / others)
    gains[family] = min((most + ALLOWANCE) / (math.sqrt(2.0) * abs(profile[top])), 1.0) ** 3
    return gains
