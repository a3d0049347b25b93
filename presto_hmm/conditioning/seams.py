"""Leave no step where the data meet a gap. In red noise a step would ring far up the spectrum.

The samples here have no trend, are zero where masked, and have white noise of at most unit variance.
Nothing is changed unless it is significant, so white noise and faint signals pass untouched.
"""

import math

import numpy as np

from ..arrays import Bool, Float32, Int64
from ..runtime.jit import kernel, vector_kernel

#: Offsets below this many sigma are left alone.
SEAM_SIGMA = 4.0

#: So many gaps are enough to measure the red noise beside them to 1%
MOST_GAPS = 20_000


def mend_seams(samples: Float32, usable: Bool, steps: Int64, smoothing: int) -> None:
    """Bridge short gaps, and ease the data to zero at long ones, at steps and at both ends."""
    bounds = [0, samples.size]
    if not usable.all():
        longest = max(16, smoothing // 64)
        bounds = _bridge(samples, usable, longest, _red_share(samples, usable, longest))
    inside = steps[np.searchsorted(bounds, steps, side="right") % 2 == 1]
    _ease_ends(samples, np.sort(np.concatenate([bounds, inside, inside])).reshape(-1, 2), smoothing)


@kernel
def _next_gap(usable: Bool, start: int) -> tuple[int, int]:
    """The start and stop of the first gap from a sample on. Both are the end if there is none."""
    while start < usable.size and usable[start]:
        start += 1
    stop = start
    while stop < usable.size and not usable[stop]:
        stop += 1
    return start, stop


@kernel
def _sides(samples: Float32, usable: Bool, start: int, stop: int) -> tuple[float, float, float]:
    """The mean before a gap, the mean after it, and the variance of their sum in white noise."""
    before, after, count_before, count_after = 0.0, 0.0, 0.0, 0.0
    for i in range(max(stop - start, 16)):
        if start - 1 - i >= 0 and usable[start - 1 - i]:
            before, count_before = before + samples[start - 1 - i], count_before + 1
        if stop + i < samples.size and usable[stop + i]:
            after, count_after = after + samples[stop + i], count_after + 1
    return before / count_before, after / count_after, 1 / count_before + 1 / count_after


@kernel
def _red_share(samples: Float32, usable: Bool, longest: int) -> float:
    """How much of the level beside the short gaps goes on across them, if all of them together show any.

    The gaps that a pulsar's blanked pulses leave would copy red noise to each of its harmonics.
    """
    shared, total, count = 0.0, 0.0, 0
    start, stop = _next_gap(usable, 0)
    while stop < usable.size and count < MOST_GAPS:
        if start > 0 and stop - start <= longest:
            before, after, variance = _sides(samples, usable, start, stop)
            if (before + after) ** 2 < SEAM_SIGMA**2 * variance > (before - after) ** 2:
                shared, total, count = shared + 4.0 * before * after, total + (before + after) ** 2, count + 1
        start, stop = _next_gap(usable, stop)
    return shared / total if shared * math.sqrt(count) > SEAM_SIGMA * total else 0.0


@kernel
def _bridge(samples: Float32, usable: Bool, longest: int, red_share: float) -> list[int]:
    """Draw a line across each short gap whose sides agree. Returns the bounds of the stretches left."""
    start, stop = _next_gap(usable, 0)
    bounds = [stop if start == 0 else 0]
    if start == 0:
        start, stop = _next_gap(usable, stop)
    while stop < usable.size:
        is_bridged = stop - start <= longest
        if is_bridged:
            before, after, variance = _sides(samples, usable, start, stop)
            jump, reach = after - before, max(stop - start, 16)
            is_bridged = jump * jump < 4 * SEAM_SIGMA**2 * variance
            share = 1.0 if (before + after) ** 2 > SEAM_SIGMA**2 * variance else red_share
            for i in range(start, stop if is_bridged else start):
                samples[i] = share * (before + jump * (i - start + (reach + 1) / 2) / (stop - start + reach))
        if not is_bridged:
            bounds.extend([start, stop])
        start, stop = _next_gap(usable, stop)
    bounds.append(start)
    return bounds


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
