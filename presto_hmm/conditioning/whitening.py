"""Divide a Fourier transform by its noise level."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Bool, Complex64, Float32, Float64, Int64
from ..runtime.jit import vector_kernel
from .spline import BlockPowers, fit_level

#: Width of a block as a fraction of its frequency. The widest Doppler band, 0.4%, touches three.
BLOCK_WIDTH = 0.0025

#: Blocks either side in the running median that tells narrow features from the noise level.
MEDIAN_REACH = 8

#: With gaps, that comparison is made on scales up to this many times wider.
WIDEST_SPREAD = 4

#: Powers above this many times the rough level count as lines. It loses 4% of the information in noise.
LINE_POWER = 7.0

#: An error of variance v in the log level makes a power P more common by exp(P^2 v / 2). Raising the
#: level by P v / 2 undoes that. This is the P for which it is done, about where detections begin.
GUARDED_POWER = 20.0

#: The fit's own variance leaves out the bends that it could not see, so it is multiplied by this.
UNSEEN_BENDS = 2.0


def whiten_spectrum(amplitudes: Complex64, first_bin: int, weights: Float64) -> Float64:
    """Scale the bins from `first_bin` up, in place, so that noise has a mean power of 1.

    Bins that are exactly zero are left out of the estimate. `weights` is the share of the noise in
    equal blocks of time, which says how far neighbouring bins are correlated.
    Returns rows of bins, and of the noise's mean power there before.
    """
    correlation = weights.size * float(np.sum(weights**2))
    edges = _block_edges(first_bin, amplitudes.size)
    measured = _measure_blocks(amplitudes, edges, correlation)
    if measured is None:
        return np.array([[first_bin], [1.0]])
    log_level, variance = fit_level(*measured, edges.astype(np.float64))
    log_level += np.minimum(GUARDED_POWER / 2 * UNSEEN_BENDS * variance, 3 * np.sqrt(variance))
    _scale_blocks(amplitudes.view(np.float32), edges, np.exp(-log_level / 2))
    return np.array([edges, np.exp(log_level)])


def _block_edges(first_bin: int, nbins: int) -> Int64:
    """Blocks of `BLOCK_WIDTH`, or of 16 bins if that is more, but never wide enough to hide a slope."""
    edges = [first_bin]
    while edges[-1] < nbins:
        start = edges[-1]
        edges.append(start + max(1, min(start // 24, 16), int(BLOCK_WIDTH * start)))
    edges[-1] = nbins
    return np.array(edges)


def _measure_blocks(
    amplitudes: Complex64, edges: Int64, correlation: float
) -> tuple[BlockPowers, Float64] | None:
    """The mean powers of the blocks that hold only noise, and a rough level in each. None if all is zero."""
    medians = _sampled_medians(amplitudes, edges)
    filled = medians > 0
    if not filled.any():
        return None
    centres = (edges[:-1] + edges[1:] - 1) / 2
    rough = np.interp(centres, centres[filled], _running_median(medians[filled])) / np.log(2)
    ceilings = LINE_POWER * rough
    sums, counts = _sum_below(amplitudes.view(np.float32), edges, ceilings)
    used = np.flatnonzero(counts)
    means = sums[used] / counts[used]
    # Gaps spread a line over more blocks, and leave each with fewer independent powers to show it.
    spread = min(round(correlation), WIDEST_SPREAD)
    quiet = _is_like_its_neighbours(sums[used] / correlation, counts[used] / correlation, spread)
    used, means = used[quiet], means[quiet]
    return BlockPowers(centres[used], means, ceilings[used], counts[used] / correlation), rough[used]


def _sampled_medians(amplitudes: Complex64, edges: Int64, picks: int = 33) -> Float64:
    """The median of a few non-zero powers spread over each block, or zero if there are none."""
    bins = edges[:-1, None] + (np.diff(edges)[:, None] * (np.arange(picks) + 0.5) / picks).astype(np.int64)
    powers = np.sort(np.abs(amplitudes[bins]).astype(np.float64) ** 2, axis=1)
    middle = (np.count_nonzero(powers == 0, axis=1) + picks) // 2
    return powers[np.arange(middle.size), np.minimum(middle, picks - 1)]


def _running_median(values: Float64, reach: int = MEDIAN_REACH) -> Float64:
    """Centred everywhere, so that it follows a slope to both ends."""
    smooth = values.copy()
    if values.size > 2 * reach:
        smooth[reach:-reach] = np.median(sliding_window_view(values, 2 * reach + 1), axis=1)
    for depth in range(min(reach, (values.size + 1) // 2)):
        width = max(2 * depth + 1, 5)
        smooth[depth], smooth[-1 - depth] = np.median(values[:width]), np.median(values[-width:])
    return smooth


def _is_like_its_neighbours(sums: Float64, counts: Float64, spread: int) -> Bool:
    """False for a block in a Doppler band, the skirt of a bright line or a notch."""
    pool = 2 * spread - 1
    sums, counts = (np.convolve(np.pad(part, spread - 1), np.ones(pool), "valid") for part in (sums, counts))
    means = sums / counts
    # The cube root of a mean of n exponential powers is close to Gaussian, with this error.
    error = 1 / (3 * np.sqrt(np.maximum(counts, 1)))
    # The 1% spares the top of a broad bump, which a running median shaves.
    odd = np.abs(np.cbrt(means / _running_median(means, spread * MEDIAN_REACH)) - 1) > 4 * error + 0.01
    odd = np.convolve(odd, [1, 1, 1])[1:-1] > 0  # Such features fade into the next blocks
    return ~odd if odd.mean() < 0.75 else np.ones_like(odd)


@vector_kernel
def _sum_below(parts: Float32, edges: Int64, ceilings: Float64) -> tuple[Float64, Float64]:
    """The sum and number of the powers between zero and the ceiling in each block of (real, imag) pairs."""
    sums, counts = np.empty(ceilings.size), np.empty(ceilings.size)
    for block in range(ceilings.size):
        pairs = parts[2 * edges[block] : 2 * edges[block + 1]]
        ceiling = ceilings[block]
        total, count = 0.0, 0.0
        for k in range(pairs.size // 2):
            power = pairs[2 * k] * pairs[2 * k] + pairs[2 * k + 1] * pairs[2 * k + 1]
            wanted = (power > 0) & (power < ceiling)
            total += power if wanted else 0.0
            count += 1.0 if wanted else 0.0
        sums[block], counts[block] = total, count
    return sums, counts


@vector_kernel
def _scale_blocks(parts: Float32, edges: Int64, scales: Float64) -> None:
    """Multiply (real, imag) pairs by a scale that is linear between its values at the edges."""
    for block in range(edges.size - 1):
        pairs = parts[2 * edges[block] : 2 * edges[block + 1]]
        first = scales[block]
        slope = (scales[block + 1] - first) / (pairs.size // 2)
        for k in range(pairs.size // 2):
            scale = first + slope * np.int32(k)  # AVX2 cannot convert a vector of int64
            pairs[2 * k] *= scale
            pairs[2 * k + 1] *= scale
