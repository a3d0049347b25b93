"""Pulse shapes, as complex harmonics from the fundamental up.

A profile is Re sum_h a[h - 1] exp(2 pi i h phase), with unit mean power per harmonic in noise. A template
is a profile of unit norm. Its S/N in a profile is sqrt(2) Re sum conj(template) a.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Complex128, Float64
from ..pulse_shape import gaussian_harmonics

HARMONICS = 16

#: Full widths at half maximum, turns. A Gaussian pulse between two of them loses under 2% of its S/N.
WIDTHS = (0.03, 0.06, 0.12, 0.3)

#: The share of a search's false alarms that goes to the measured shape. A pulse may differ in another band.
OWN_SHARE = 0.85

#: A harmonic of a profile above this power is believed, whatever those around it hold
CLEAR_POWER = 7.0

_ORDERS = np.arange(1, HARMONICS + 1)
_PHASES = 1024


def gaussian(width: float) -> Complex128:
    """The template of a Gaussian pulse with its peak at phase zero."""
    return unit(gaussian_harmonics(width, HARMONICS).astype(np.complex128))


def unit(shape: Complex128) -> Complex128:
    """Each row scaled to unit norm."""
    return shape / np.maximum(np.linalg.norm(shape, axis=-1, keepdims=True), 1e-300)


def turned(shape: Complex128, phase: float) -> Complex128:
    """The shape with what lay at `phase` moved to phase zero."""
    return shape * np.exp(2j * math.pi * phase * _ORDERS[: shape.shape[-1]])


def curve(shape: Complex128, bins: int) -> Float64:
    """sqrt(2) times the profile, at evenly spaced phases from zero. Noise gives each harmonic variance 1."""
    return np.fft.irfft(np.append(0.0, shape), bins) * (bins / math.sqrt(2.0))


def best_match(profile: Complex128, template: Complex128, reach: float = 0.5) -> tuple[float, float]:
    """The phase in a profile, within `reach` of zero, at which a template fits best, and the S/N there."""
    matches = curve(profile * template.conj(), _PHASES)
    phases = np.fft.fftfreq(_PHASES)
    peak = int(np.argmax(np.where(np.abs(phases) <= reach, matches, -np.inf)))
    before, top, after = matches[[peak - 1, peak, (peak + 1) % _PHASES]]
    bend = 2.0 * top - before - after
    nudge = min(max(0.5 * (after - before) / bend, -0.5), 0.5) if bend > 0.0 else 0.0
    return float(phases[peak] + nudge / _PHASES), float(top)


def sharpness(template: Complex128) -> float:
    """The mean square of the harmonic number. A phase is measured to 1 / (2 pi S/N sqrt(this)) turns."""
    return float(_ORDERS[: template.size] ** 2 @ np.abs(template) ** 2)


def template_from(profiles: Sequence[Complex128]) -> Complex128:
    """The likeliest shape behind some profiles, with its peak at phase zero.

    They are lined up and summed. Each harmonic is then shrunk as in a Wiener filter, for which the signal's
    power is that of the Gaussian pulse that fits the powers best.
    """
    ranked = sorted(profiles, key=lambda profile: -float(np.linalg.norm(profile)))
    shape = _denoised(ranked[0])
    for _ in range(2 if len(ranked) > 1 else 0):
        matches = [best_match(profile, shape) for profile in ranked]
        weights = np.array([max(snr, 1e-9) for _, snr in matches])
        aligned = np.array(
            [turned(profile, phase) for profile, (phase, _) in zip(ranked, matches, strict=True)]
        )
        present = np.sqrt(weights**2 @ (aligned != 0.0))  # A coarse series lacks the high harmonics
        shape = _denoised(weights @ aligned / np.maximum(present, 1e-300))
    return turned(shape, best_match(shape, np.ones(HARMONICS, np.complex128))[0])


def _denoised(profile: Complex128) -> Complex128:
    powers, present = np.abs(profile) ** 2, profile != 0.0
    envelopes = np.array([np.abs(gaussian(width)) ** 2 for width in np.geomspace(0.02, 0.6, 16)]) * present
    sizes = max(float(np.sum(powers - present)), 1.0) * np.geomspace(0.3, 3.0, 5)
    signals = (sizes[:, None, None] * envelopes).reshape(-1, HARMONICS)
    signal = signals[np.argmin(np.sum(powers / (1.0 + signals) + np.log1p(signals), axis=1))]
    signal = np.where(powers > CLEAR_POWER, np.maximum(signal, powers - 1.0), signal)
    return unit(profile * signal / (1.0 + signal))


def template_bank(own: Complex128 | None, harmonics: int) -> tuple[Complex128, Float64]:
    """The templates to search with, of at most so many harmonics, and their shares of the false alarms."""
    shapes = [gaussian(width) for width in WIDTHS]
    if own is None:
        return unit(np.array(shapes)[:, :harmonics]), np.full(len(shapes), 1.0 / len(shapes))
    needed = 1 + int(np.searchsorted(np.cumsum(np.abs(own) ** 2), 0.995))
    others = shapes[1::2]
    shares = [OWN_SHARE] + [(1.0 - OWN_SHARE) / len(others)] * len(others)
    return unit(np.array([own, *others])[:, : min(harmonics, max(needed, 4))]), np.array(shares)
