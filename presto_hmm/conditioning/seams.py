"""Leave no step where the data meet a gap. In red noise a step would ring far up the spectrum.

The samples here have no trend, are zero where masked, and have white noise of at most unit variance.
Nothing is changed unless it is significant, so white noise and faint signals pass untouched.
"""

import numpy as np

from ..arrays import Bool, Float32, Int64
from ..jit import kernel, vector_kernel

#: Offsets below this many sigma are left alone.
SEAM_SIGMA = 4.0


def mend_seams(samples: Float32, usable: Bool, steps: Int64, smoothing: int) -> None:
    """Bridge short gaps, and ease the data to zero at long ones, at steps and at both ends."""
    long_gaps = _bridge_short_gaps(samples, usable, max(16, smoothing // 64))
    bounds = np.sort(np.concatenate([[0, samples.size], long_gaps, np.repeat(steps, 2)]).astype(np.int64))
    _ease_ends(samples, bounds[::2].copy(), bounds[1::2].copy(), smoothing)


@kernel
def _bridge_short_gaps(samples: Float32, usable: Bool, longest: int) -> list[int]:
    """Draw a line across each short gap. Returns the starts and stops of the others."""
    long_gaps = [0][:0]
    stop = 0
    while stop < samples.size:
        start = stop
        while start < samples.size and usable[start]:
            start += 1
        stop = start
        while stop < samples.size and not usable[stop]:
            stop += 1
        length = stop - start
        if length > longest or (length > 0 and (start == 0 or stop == samples.size)):
            long_gaps.append(start)
            long_gaps.append(stop)
            continue
        reach = max(length, 16)
        before, after, count_before, count_after = 0.0, 0.0, 0.0, 0.0
        for i in range(max(start - reach, 0), start):
            before += samples[i] * usable[i]
            count_before += usable[i]
        for i in range(stop, min(stop + reach, samples.size)):
            after += samples[i] * usable[i]
            count_after += usable[i]
        if before**2 > SEAM_SIGMA**2 * count_before or after**2 > SEAM_SIGMA**2 * count_after:
            for i in range(start, stop):
                share = (i - start + (reach + 1) / 2) / (length + reach)
                samples[i] = (1 - share) * before / count_before + share * after / count_after
    return long_gaps


@vector_kernel
def _ease_ends(samples: Float32, starts: Int64, stops: Int64, longest: int) -> None:
    """Project smooth half-bumps, from wide to narrow, out of both ends of each stretch."""
    for end in range(2 * starts.size):
        start, stop = starts[end // 2], stops[end // 2]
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
