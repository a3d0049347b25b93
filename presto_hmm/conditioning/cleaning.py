"""Conditioning in the time domain: from raw samples to zero-mean noise of known variance."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Bool, Float32, Float64, Int64
from ..errors import InputError
from ..runtime.jit import vector_kernel
from .bursts import find_outliers, find_pulses, mask, photon_size
from .cells import measure_cells, regular_edges
from .gain import even_out, noise_variances
from .gaps import find_gaps
from .seams import mend_seams
from .trend import find_steps, fit_trend

FEWEST_SAMPLES = 64

#: The trend's Gaussian window in units of the slowest period. It takes exp(-2 pi^2 0.6^2) = 0.08% of
#: a signal of that period.
SMOOTHING_PERIODS = 0.6

#: The least such window in samples, so that coarse samples and sparse counts give a steady trend.
LEAST_SMOOTHING = 128

#: Beside a bright pulsar, outliers from this many sigma up are left out of the statistics of the noise.
FAINT_PULSE_SIGMA = 4.0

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


def clean(samples: Float32, onoff: tuple[tuple[int, int], ...], slowest_period: float) -> Cleaned:
    """Clean the samples in place, sparing signals with periods up to `slowest_period` samples."""
    smoothing = int(max(SMOOTHING_PERIODS * slowest_period, LEAST_SMOOTHING))
    usable, masked = find_gaps(samples, onoff)
    nusable = _count_usable(usable, masked)

    photon = photon_size(samples, usable)
    outliers = find_outliers(samples, usable, photon, slowest_period)
    pulses = find_pulses(samples, usable, outliers, slowest_period)
    mask(usable, outliers.starts[~pulses], outliers.stops[~pulses])
    masked["bursts"] = nusable - int(np.count_nonzero(usable))
    nusable = _count_usable(usable, masked)

    quiet = usable
    if pulses.any():
        # Pulses stay in the data, but neither they nor their fainter fellows may pass for steps or gain.
        quiet = usable.copy()
        fainter = find_outliers(samples, usable, photon, slowest_period, FAINT_PULSE_SIGMA)
        mask(quiet, fainter.starts, fainter.stops)
    steps = find_steps(samples, quiet, smoothing)
    edges = np.union1d(regular_edges(samples.size, max(min(smoothing // 4, samples.size // 64), 32)), steps)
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

    _flatten(samples, usable, edges, *fit_trend(cells, steps, smoothing), factors)
    mend_seams(samples, usable, steps, smoothing)
    return Cleaned(usable, edges, variances * factors**2, smoothing, masked)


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
            value = (values[i] - level - slope * i) * factor * valid[i]
            values[i] = min(max(value, -LARGEST_SAMPLE), LARGEST_SAMPLE)
