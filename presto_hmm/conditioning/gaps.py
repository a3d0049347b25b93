"""Find the samples that hold no data."""

import numpy as np

from ..arrays import Bool, Float32
from ..runtime.jit import kernel

#: The shortest run of one value that can be a gap. A shorter one is harmless, or is blanked as a burst.
SHORTEST_FILL = 24

#: A fill is this many times longer than the upper quartile of the runs of its value on either side.
#: Between photons that is 55 mean waiting times, so a faint spell is not taken for a gap.
FILL_RATIO = 40

#: Runs looked at on each side.
NEIGHBOURS = 32


def find_gaps(samples: Float32, onoff: tuple[tuple[int, int], ...]) -> tuple[Bool, dict[str, int]]:
    """Which samples are data, and how many are not, by reason. Non-finite samples are set to zero."""
    usable = np.isfinite(samples)
    if not usable.all():
        samples[~usable] = 0
    end = 0
    listed = 0
    for first, last in [*sorted(onoff), (samples.size, samples.size)] if onoff else []:
        gap = usable[end : max(first, 0)]
        listed += gap.size
        gap[:] = False
        end = max(end, last + 1)
    finite = int(np.count_nonzero(usable))
    _mask_fills(samples, usable)
    return usable, {
        "listed gaps": listed,
        "not finite": samples.size - listed - finite,
        "constant": finite - int(np.count_nonzero(usable)),
    }


@kernel
def _mask_fills(samples: Float32, usable: Bool) -> None:
    """Mask each run of one value that is far too long to be chance."""
    stride = SHORTEST_FILL // 2  # Any long run covers two successive probes.
    probe = 0
    while probe + stride < samples.size:
        value = samples[probe]
        start, stop = probe, probe + 1
        if samples[probe + stride] == value:
            while start > 0 and samples[start - 1] == value:
                start -= 1
            while stop < samples.size and samples[stop] == value:
                stop += 1
        if stop - start >= SHORTEST_FILL:
            comparable = (stop - start - SHORTEST_FILL) // FILL_RATIO + 1
            long_runs = 0
            for side in range(2):
                index, step = (start - 2, -1) if side else (stop + 1, 1)
                runs, length, long_runs = 0, 0, 0
                while 0 <= index < samples.size and runs < NEIGHBOURS and long_runs < NEIGHBOURS // 4:
                    if samples[index] == value:
                        length += 1
                        long_runs += length == comparable
                    else:
                        runs, length = runs + 1, 0
                    index += step
                if long_runs == NEIGHBOURS // 4:
                    break
            if long_runs < NEIGHBOURS // 4:
                for index in range(start, stop):
                    usable[index] = False
        probe = max(probe + stride, stop)
