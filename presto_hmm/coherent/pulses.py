"""Pulse shapes, and how well each matches the harmonics of a fit.

A pulse's harmonics line up at its peak. A sum of their powers throws that away, and pays for a free phase in
each. A shape has one free phase, so noise imitates it far less often. Its power is half the square of the
matched filter's S/N.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Complex128, Float32, Float64, Int64
from ..options import MAX_HARMONICS
from ..pulse_shape import gaussian_harmonics
from ..runtime.jit import vector_kernel

#: Widths at half maximum of single pulses, in turns, with their shares. A pulse between two of them loses 1%
#: of its power. The widest is a sinusoid.
SINGLE = {0.6: 0.05, 0.3: 0.04, 0.21: 0.07, 0.15: 0.12, 0.107: 0.14, 0.076: 0.12, 0.054: 0.07}
SINGLE |= {0.038: 0.04, 0.027: 0.02, 0.018: 0.015}

#: Pulses with a second component, or with a scattering tail, have the other shares
PAIR_SHARE, TAIL_SHARE = 0.28, 0.035

#: Harmonics with less than this of a shape's power, from there up, are left out of it
NEGLIGIBLE = 0.003

#: Trial phases of the peak for each harmonic of a shape, at least. A parabola through the best three is then
#: good to 0.1%.
PHASES_PER_HARMONIC = 8


class Matches(NamedTuple):
    """The best match of each shape. All are (shapes,)."""

    powers: Float64
    phases: Float64  #: Of the peak, radians
    mean_squares: Float64  #: Of the harmonic number, weighted by the shape's power


def _shapes() -> Iterator[tuple[float, Float64 | Complex128]]:
    """Each share and its harmonics."""
    orders = np.arange(1, MAX_HARMONICS + 1)

    gaussian = functools.partial(gaussian_harmonics, count=MAX_HARMONICS)
    for width, share in SINGLE.items():
        yield share, gaussian(width)
    # A second component of half the height, close by or an interpulse. Its place matters to about a width.
    pairs = [(0.13, offset) for offset in (0.18, -0.18, 0.42, 0.5, 0.58)]
    pairs += [(0.085, offset) for offset in (0.12, -0.12, 0.18, -0.18, 0.42, 0.475, 0.525, 0.58)]
    pairs += [(0.055, offset) for offset in (0.1, -0.1, 0.17, -0.17, 0.42, 0.46, 0.5, 0.54, 0.58)]
    for width, offset in pairs:
        yield PAIR_SHARE / len(pairs), gaussian(width) * (1.0 + 0.5 * np.exp(-2j * np.pi * orders * offset))
    tails = (0.03, 0.05), (0.05, 0.1), (0.08, 0.2)  # The width, and the time of decay
    for width, decay in tails:
        yield TAIL_SHARE / len(tails), gaussian(width) / (1.0 + 2j * np.pi * orders * decay)


SHARES, SHAPES = map(np.array, zip(*_shapes(), strict=True))
_LEFT = np.cumsum(np.abs(SHAPES[:, ::-1]) ** 2, axis=1)[:, ::-1]
LENGTHS = np.count_nonzero(NEGLIGIBLE * _LEFT[:, :1] < _LEFT, axis=1).astype(np.int64)

#: Trial phases come in grids of these sizes, which lie end to end in _WAVES
_GRIDS = (64, PHASES_PER_HARMONIC * MAX_HARMONICS)
_ANGLES = np.outer(np.arange(1, MAX_HARMONICS + 1), np.concatenate([np.arange(n) / n for n in _GRIDS]))
_WAVES = np.array([np.cos(math.tau * _ANGLES), np.sin(math.tau * _ANGLES)], np.float32)


def match(sums: Complex128) -> Matches:
    """Match every shape to the amplitudes of the first few harmonics, which have unit mean power in noise."""
    out = np.empty((3, len(SHAPES)))
    _match(sums[:MAX_HARMONICS], SHAPES, LENGTHS, _WAVES, out)
    return Matches(*out)


def log_ratios(sums: Complex128) -> Float64:
    """ln LR of each shape, times its share, and averaged over its phase and its strength.

    By Laplace's method: a power P pins the phase to 1 / sqrt(2 P) radians of the carrying harmonic, and the
    amplitude to as large a fraction. That is even in its logarithm, over a factor of 16.
    """
    matches = match(sums)
    occam = 0.5 / math.log(16.0) / (matches.powers + 1.0) / np.sqrt(matches.mean_squares)
    return matches.powers + np.log(SHARES * occam)


def likeliest(sums: Complex128) -> Complex128:
    """The harmonics of the likeliest shape, at its best phase and of unit power."""
    matches = match(sums)
    best = int(np.argmax(matches.powers + np.log(SHARES) - 0.5 * np.log(matches.mean_squares)))
    count, profile = min(LENGTHS[best], sums.size), np.zeros(sums.size, np.complex128)
    profile[:count] = SHAPES[best, :count] * np.exp(1j * matches.phases[best] * np.arange(1, count + 1))
    return profile / np.linalg.norm(profile)


@vector_kernel
def _match(sums: Complex128, shapes: Complex128, lengths: Int64, waves: Float32, out: Float64) -> None:
    trials = np.empty(_GRIDS[1], np.float32)
    for shape in range(lengths.size):
        count = min(lengths[shape], sums.size)
        first, size = (0, _GRIDS[0]) if count * PHASES_PER_HARMONIC <= _GRIDS[0] else _GRIDS
        for k in range(size):
            trials[k] = 0.0
        norm = moment = 0.0
        for harmonic in range(count):
            expected = shapes[shape, harmonic]
            power, product = expected.real**2 + expected.imag**2, expected.conjugate() * sums[harmonic]
            norm, moment = norm + power, moment + (harmonic + 1) ** 2 * power
            x, y = np.float32(product.real), np.float32(product.imag)
            cos, sin = waves[0, harmonic, first:], waves[1, harmonic, first:]
            for k in range(size):
                trials[k] += x * cos[k] + y * sin[k]
        best = 0
        for k in range(size):
            if trials[k] > trials[best]:
                best = k
        before, peak, after = (
            1.0 * trials[(best - 1) % size],
            1.0 * trials[best],
            1.0 * trials[(best + 1) % size],
        )
        shift = 0.5 * (after - before) / (2.0 * peak - before - after + 1e-30)
        out[0, shape] = (peak + 0.25 * (after - before) * shift) ** 2 / norm
        out[1, shape], out[2, shape] = math.tau * (best + shift) / size, moment / norm
