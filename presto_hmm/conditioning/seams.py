"""Leave no step where the data meet a gap. In red noise a step would ring far up the spectrum.

The samples here have no trend, are zero where masked, and have white noise of at most unit variance.
Nothing is changed unless it is significant, so white noise and faint signals pass untouched.
"""

import numpy as np

from ..arrays import Bool, Float32, Int64
from ..runtime.jit import kernel, vector_kernel

#: Offsets below this many sigma are left alone.
SEAM_SIGMA = 4.0


def mend_seams(samples: Float32, usable: Bool, steps: Int64, smoothing: int) -> None:
    """Bridge short gaps, and ease the data to zero at long ones, at steps and at both ends."""
    changes = np.flatnonzero(usable[1:] != usable[:-1]) + 1
    bounds = np.concatenate([[0], changes, [samples.size]])[int(not usable[0]) :]
    bounds = bounds[: bounds.size // 2 * 2]  # The start and stop of each stretch of data
    gaps = bounds[1:-1].reshape(-1, 2)
    bridged = _bridge(samples, usable, gaps, max(16, smoothing // 64))
    bounds = np.sort(np.concatenate([bounds[[0, -1]], gaps[~bridged].ravel(), np.repeat(steps, 2)]))
    _ease_ends(samples, bounds.reshape(-1, 2), smoothing)


@kernel
def _bridge(samples: Float32, usable: Bool, gaps: Int64, longest: int) -> Bool:
    """Draw a line across each short (start, stop) gap whose two sides agree. Returns which those are."""
    bridged = np.zeros(gaps.shape[0], np.bool_)
    for gap in range(gaps.shape[0]):
        start, stop = gaps[gap, 0], gaps[gap, 1]
        if stop - start > longest:
            continue
        reach = max(stop - start, 16)
        before, after, count_before, count_after = 0.0, 0.0, 0.0, 0.0
        for i in range(reach):
            if start - 1 - i >= 0 and usable[start - 1 - i]:
                before, count_before = before + samples[start - 1 - i], count_before + 1
            if stop + i < samples.size and usable[stop + i]:
                after, count_after = after + samples[stop + i], count_after + 1
        before, after = before / count_before, after / count_after
        jump, variance = after - before, 1 / count_before + 1 / count_after
        bridged[gap] = jump * jump < 4 * SEAM_SIGMA**2 * variance
        if bridged[gap] and (before + after) * (before + after) > SEAM_SIGMA**2 * variance:
            for i in range(start, stop):
                samples[i] = before + jump * (i - start + (reach + 1) / 2) / (stop - start + reach)
    return bridged


@vector_kernel
def _ease_ends(samples: Float32, stretches: Int64, longest: int) -> None:
    """Project smooth half-bumps, from wide to narrow, out of both ends of each stretch."""
    for end in range(stretches.size):
        start, stop = stretches[end // 2, 0], stretches[end // 2, 1]
        origin, direction = (stop - 1, -1) if end % 2 else (start, 1)
        width = min(longest, stop - start)
        while width >= 8:
            projection, norm = 0.0, 0.0
            for i in range(width):
                shape = (1 - i / width) ** 2 * (1 + 2 * i / width)
                projection += shape * samples[origin + direction * i]
                norm += shape * shape
            if projection**2 > SEAM_SIGMA**2 * norm:
                for i in range(width):
                    shape = (1 - i / width) ** 2 * (1 + 2 * i / width)
                    samples[origin + direction * i] -= shape * projection / norm
            width //= 2
