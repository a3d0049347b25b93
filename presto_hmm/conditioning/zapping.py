"""Replace unwanted Fourier bins with noise, so that they count neither for nor against a signal."""

import math
from collections.abc import Iterable

import numpy as np
import scipy.fft

from ..arrays import Complex64, Float64, merged_ranges


def zapped_bins(zap: Iterable[tuple[float, float]], duration: float, nbins: int) -> list[tuple[int, int]]:
    """Sorted, disjoint (start, stop) ranges of the bins that cover (low, high) ranges in Hz."""
    covering = (  # Rounding outwards takes both bins of a line that falls between them.
        (math.floor(max(low * duration, 0)), math.ceil(min(high * duration, nbins - 1)) + 1)
        for low, high in zap
        if high >= 0 and low * duration < nbins
    )
    return list(merged_ranges((start, stop) for start, stop in covering if start < stop))


def fill_with_noise(amplitudes: Complex64, ranges: Iterable[tuple[int, int]], weights: Float64) -> None:
    """Overwrite ranges of bins with seeded noise of unit power, spread over time as `weights` says."""
    # The seed is an odd one, so that this is never the very noise that a simulation added.
    generator = np.random.default_rng(0x5A41_5050)
    envelope = np.sqrt(np.repeat(weights, 2) / 4).astype(np.float32)
    stock = np.empty(0, np.complex64)
    for start, stop in ranges:
        while start < stop:
            if not stock.size:
                noise = generator.standard_normal(2 * envelope.size, np.float32).view(np.complex64)
                stock = scipy.fft.fft(noise * envelope)
            taken = min(stock.size, stop - start)
            amplitudes[start : start + taken] = stock[:taken]
            stock, start = stock[taken:], start + taken
