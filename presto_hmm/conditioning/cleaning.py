"""Conditioning in the time domain: from raw samples to zero-mean noise of known variance."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Bool, Float32, Float64, Int64
from ..errors import InputError
from ..runtime.jit import vector_kernel
from ..spectrum import Samples, block_edges
from .bursts import find_outliers, find_pulses, mask, photon_size
from .cells import measure_cells, regular_edges
from .gain import even_out, noise_variances
from .gaps import find_gaps
from .jumps import remove_jumps
from .trend import find_steps, fit_trend

FEWEST_SAMPLES = 64

#: The trend's Gaussian window in units of the slowest period. It takes exp(-2 pi^2 0.6^2) = 0.08% of
#: a signal of that period.
SMOOTHING_PERIODS = 0.6

#: The least such window in samples, so that coarse samples and sparse counts give a steady trend.
LEAST_SMOOTHING = 128

#: Gain is measured in so many parts of each of the trend's cells, 0.2 s, if they hold so many samples
GAIN_CELLS, SHORTEST_GAIN_CELL = 8, 96

#: In units of the slowest period. A pulsar somewhat slower than that still shows in its harmonics.
LONGEST_PULSE_PERIOD = 3.0

#: Beside a bright pulsar, outliers from this many sigma up are left out of the statistics of the noise.
FAINT_PULSE_SIGMA = 4.0

#: So many spared events make a bright pulsar. Fewer may be chance, and hardly move those statistics.
FEWEST_PULSES = 5

#: In sigma. No signal is this strong, and the powers of samples that are not cannot overflow float32.
LARGEST_SAMPLE = 1e8


@dataclass(frozen=True)
class Cleaned:
    """What cleaning left in the samples."""

    usable: Bool  #: (nsamp,)
    edges: Int64  #: (cells + 1,) Cells of samples
    variances: Float64  #: (cells,) Noise variance of a usable sample in each
    smoothing: int  #: Standard deviation of the trend's window, in samples
    masked: dict[str, int]  #: Samples masked, by reason
    photon: float  #: What one photon now adds to a sample, or zero if the series is not of few counts
    steps: Int64  #: The first sample after each step in the level
    scale: float  #: The factor by which most of the samples were multiplied


def clean(
    samples: Float32,
    onoff: tuple[tuple[int, int], ...],
    slowest_period: float,
    earlier: Samples | None = None,
) -> Cleaned:
    """Clean the samples in place, sparing signals with periods up to `slowest_period` samples.

    If they have been cleaned before, `earlier` tells what their values no longer show: photons and steps.
    """
    smoothing = int(max(SMOOTHING_PERIODS * slowest_period, LEAST_SMOOTHING))
    usable, masked = find_gaps(samples, onoff)
    nusable = _count_usable(usable, masked)
    photon = earlier.photon if earlier else photon_size(samples, usable)
    jumps, quiet, has_edges = _blank_interference(samples, usable, photon, slowest_period)
    masked["bursts"] = nusable - int(np.count_nonzero(usable))
    _count_usable(usable, masked)

    # A square wave beats with the cells in which slower steps are sought. Those wait until it is subtracted.
    steps = jumps if has_edges else np.append(jumps, find_steps(samples, quiet, smoothing))
    steps = np.union1d(steps, earlier.steps if earlier else steps)
    length = max(min(smoothing // 4, samples.size // 64), 32)
    coarse = regular_edges(samples.size, length)
    # Bright pulses would pass for changes of gain in cells that are shorter than their period
    parts = min(max(length // SHORTEST_GAIN_CELL, 1), GAIN_CELLS) if quiet is usable and not photon else 1
    edges = np.union1d(block_edges(samples.size, parts * (coarse.size - 1)), steps)
    cells = measure_cells(samples, usable, edges)
    noise = cells if quiet is usable else measure_cells(samples, quiet, edges)
    if not noise.variances.any():
        raise InputError("the series holds no noise: its usable samples do not vary")

    if photon:
        # The variance of counts follows the source's own flux, so bright spells keep their weight.
        variances = cells.variances
        factors = np.full(variances.size, np.quantile(variances[variances > 0], 0.99) ** -0.5)
    else:
        variances = noise_variances(noise)
        usual = np.median(variances[noise.variances > 0])
        factors = even_out(variances / usual) / np.sqrt(usual)
        dead = np.flatnonzero((factors == 0) & (cells.counts > 0))
        mask(usable, edges[dead], edges[dead + 1])
        masked["dead"] = int(cells.counts[dead].sum())
        _count_usable(usable, masked)
        cells.counts[dead] = 0

    _flatten(samples, usable, edges, *fit_trend(cells, np.union1d(coarse, steps), steps, smoothing), factors)
    scale = float(np.median(factors[factors > 0]))
    return Cleaned(usable, edges, variances * factors**2, smoothing, masked, photon * scale, steps, scale)


def _blank_interference(
    samples: Float32, usable: Bool, photon: float, slowest_period: float
) -> tuple[Int64, Bool, bool]:
    """Level out the jumps and mask the bursts, but for those that keep time.

    Returns the places of the jumps, a mask without what was spared, which is `usable` if nothing was, and
    whether that has sharp edges.
    """
    longest_period = LONGEST_PULSE_PERIOD * slowest_period
    none = np.empty(0, np.int64)
    jumps, edges = (none, none) if photon else remove_jumps(samples, usable, slowest_period, longest_period)
    outliers = find_outliers(samples, usable, photon, slowest_period)
    pulses = find_pulses(samples, usable, outliers, edges, longest_period)
    mask(usable, outliers.starts[~pulses], outliers.stops[~pulses])
    if np.count_nonzero(pulses) + edges.size < FEWEST_PULSES:
        return jumps, usable, False
    # Pulses stay in the data, but neither they nor their fainter fellows may pass for steps or gain.
    quiet = usable.copy()
    fainter = find_outliers(samples, usable, photon, slowest_period, FAINT_PULSE_SIGMA)
    mask(quiet, np.append(fainter.starts, edges - 1), np.append(fainter.stops, edges + 1))
    return jumps, quiet, edges.size >= FEWEST_PULSES


def _count_usable(usable: Bool, masked: dict[str, int]) -> int:
    """How many samples are left, which must be enough."""
    count = int(np.count_nonzero(usable))
    if count >= FEWEST_SAMPLES:
        return count
    if usable.size >= FEWEST_SAMPLES and masked["constant"] == usable.size:
        raise InputError("the series is constant")
    reasons = ", ".join(f"{reason}: {number}" for reason, number in masked.items() if number)
    raise InputError(
        f"the series is too short to search: {count} usable samples of {usable.size}"
        + (f" ({reasons})" if reasons else "")
        + f", and at least {FEWEST_SAMPLES} are needed"
    )


@vector_kernel
def _flatten(
    samples: Float32, usable: Bool, edges: Int64, starts: Float64, ends: Float64, factors: Float64
) -> None:
    """In each cell subtract a line and scale, in double precision. Masked samples become zero."""
    for cell in range(factors.size):
        values, valid = samples[edges[cell] : edges[cell + 1]], usable[edges[cell] : edges[cell + 1]]
        level, slope, factor = starts[cell], (ends[cell] - starts[cell]) / values.size, factors[cell]
        for i in range(values.size):
            value = (values[i] - level - slope * np.int32(i)) * factor * valid[i]
            values[i] = min(max(value, -LARGEST_SAMPLE), LARGEST_SAMPLE)
