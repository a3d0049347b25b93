"""Find bursts and drop-outs, of any width from one sample up."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Bool, Float32, Float64, Int64
from ..runtime.jit import kernel, vector_kernel
from .cells import block_means, is_whole, regular_edges
from .recurrence import folds, recurring

#: An outlier is this far from the blocks before and after it, in their own scatter at its width.
#: A fainter one adds less energy than 50 samples of noise, and may well be a pulse.
BURST_SIGMA = 7.0

#: Photons added to every threshold, for the Poisson tail: BURST_SIGMA^2 / 6, from its skewness.
SPARE_PHOTONS = 8.0

#: Values in a block, and the ratio of successive widths.
BLOCK = 256
WIDENING = 4

#: Beside a change of level of this many times the local scatter, curvature is not taken for a burst
STEP_SIGMA = 6.0

#: The wider events are tested for a beat again if they are at most this share of those last tested
FEWER_EVENTS = 0.7

#: The strongest this many events get the dearer test for being a pulse, at a few milliseconds each,
#: unless so many in a row fail it.
MOST_FOLDS, MOST_FAILURES = 100, 20


@dataclass(frozen=True)
class Outliers:
    """Disjoint ranges of samples that stand out, in order of time."""

    starts: Int64
    stops: Int64
    times: Float64  #: Centroids, in samples
    strengths: Float64  #: Sums of the samples' excess
    grids: Float64  #: The finest width at which each stood out, to which its time is rounded


def photon_size(samples: Float32, usable: Bool) -> float:
    """What one photon adds to a sample if the series is made of few counts, or else zero."""
    stride = samples.size // 100_000 | 1
    values = samples[::stride][usable[::stride]].astype(np.float64)
    if not values.size:
        return 0.0
    values -= values.min()
    empty = np.mean(values == 0)
    if empty == 1:  # So sparse that the stride met no photon
        return float(np.max(samples, where=usable, initial=-np.inf) - samples[::stride][usable[::stride]][0])
    # In coarsely quantised noise the lowest value is rare. In counts it is common.
    if empty < 0.05 or empty * values.size < 16:
        return 0.0
    return float(np.quantile(values[values > 0], 0.1))


def find_outliers(
    samples: Float32, usable: Bool, photon: float, slowest_period: float, threshold: float = BURST_SIGMA
) -> Outliers:
    """Search at widths up to a quarter of the slowest period, which is in samples."""
    values, valid, width = samples, usable.copy(), 1
    found = [np.empty((0, 4))]
    while values.size >= 64 and width <= max(slowest_period / 4, 1):
        edges = regular_edges(
            values.size, max(min(BLOCK, values.size // 8, int(2 * slowest_period / width)), 16)
        )
        allowance = SPARE_PHOTONS * photon / width
        runs, level, scatter = _take_outliers(values, valid, edges, threshold, allowance)
        # Red noise swells the scatter and hides bursts, but not from a second difference. That also fires
        # on the bends of slow pulses, so it is kept to narrow widths.
        if 1 < width <= slowest_period / 32 and scatter > 2 * (local := _local_scatter(values, valid)):
            curvature, known = _curvature(values, valid, STEP_SIGMA * local)
            unflagged = known.copy()
            runs = np.concatenate(
                [runs, _take_outliers(curvature, unflagged, edges, threshold, allowance)[0]]
            )
            valid &= unflagged == known
        # A level that lasts is no burst: it lies between two steps.
        runs = runs[(runs[:, 1] - runs[:, 0]) * width <= max(slowest_period, 2 * BLOCK)]
        wing = max(1, width // WIDENING)
        found.append(np.column_stack([runs * width + [-wing, wing, 0], np.full(len(runs), width)]))
        # What is found is left out of wider means, or a strong spike would be blanked at every width.
        values, valid = block_means(values, valid, WIDENING, level)
        width *= WIDENING
    return _merge(np.concatenate(found), samples.size)


def find_pulses(
    samples: Float32, usable: Bool, outliers: Outliers, edges: Int64, longest_period: float
) -> Bool:
    """Which outliers are part of a periodic signal. Those beside its sharp `edges` are known to be."""
    widths, reach = outliers.stops - outliers.starts, 2.0 * outliers.grids
    before, after = np.searchsorted(np.sort(edges), [outliers.starts - reach, outliers.stops + reach])
    pulses = (after > before) & (outliers.grids > 1)
    # Impulses that outnumber a pulsar's pulses hide their beat, until the narrower events are left out
    last = math.inf
    for width in 2 ** np.arange(int(widths.max(initial=0)).bit_length()):
        chosen = np.flatnonzero(widths >= width)
        if chosen.size < FEWER_EVENTS * last and not pulses[chosen].all():
            last = chosen.size
            times, strengths = outliers.times[chosen], outliers.strengths[chosen]
            pulses[chosen] |= recurring(times, strengths, outliers.grids[chosen], longest_period)
    strongest = np.argsort(-outliers.strengths, kind="stable")
    doubtful = strongest[~pulses[strongest]]
    if not doubtful.size:
        return pulses
    # Other bursts must not pass for an event's fainter copies
    others = usable.copy()
    mask(others, outliers.starts[doubtful], outliers.stops[doubtful])
    failures = 0
    for event in doubtful[:MOST_FOLDS]:
        start, stop = outliers.starts[event], outliers.stops[event]
        others[start:stop] = usable[start:stop]
        pulses[event] = folds(samples, others, start, stop, longest_period)
        others[start:stop] &= pulses[event]
        failures = 0 if pulses[event] else failures + 1
        if failures == MOST_FAILURES:
            break
    return pulses


def _take_outliers(
    values: Float32, valid: Bool, edges: Int64, threshold: float, allowance: float
) -> tuple[Float64, float, float]:
    """Invalidate the outliers. Returns their (start, stop, fluence) rows, the usual level and its scatter."""
    counts, means, sigmas, lowest, highest = _block_statistics(values, valid, edges, allowance)
    filled = counts >= 12
    if not filled.any():
        return np.empty((0, 3)), 0.0, 0.0
    some = np.flatnonzero(filled)[:: filled.size // 4096 + 1]
    level, scatter = float(np.median(means[some])), float(np.median(sigmas[some]))
    if edges[1] < BLOCK // 4:  # So few values may well seem quieter than they are
        sigmas = np.maximum(sigmas, scatter)
    floors, ceilings = _limits(means, threshold * sigmas + allowance, filled)
    suspects = np.flatnonzero((lowest < floors) | (highest > ceilings))
    runs = np.array(_take_runs(values, valid, edges, suspects, floors, ceilings)).reshape(-1, 3)
    return runs, level, scatter


def _curvature(values: Float32, valid: Bool, least_step: float) -> tuple[Float32, Bool]:
    """Each value less the mean of those two places either side, and where that is known and no step."""
    curvature, known = np.zeros_like(values), np.zeros_like(valid)
    curvature[2:-2] = values[2:-2] - values[:-4] / 2 - values[4:] / 2
    known[2:-2] = valid[2:-2] & valid[:-4] & valid[4:]
    # A step has as much curvature as half its height. A burst leaves the two sides level.
    rises = np.abs(values[4:] / 2 - values[:-4] / 2)
    known[2:-2] &= (rises < least_step / 2) | (np.abs(curvature[2:-2]) > 2 * rises)
    return curvature, known


def _local_scatter(values: Float32, valid: Bool) -> float:
    """The scatter that white noise would need to give the curvature seen."""
    index = np.arange(2, values.size - 2, values.size // 4096 + 1)
    index = index[valid[index - 2] & valid[index] & valid[index + 2]]
    if not index.size:
        return np.inf
    curvature = np.abs(values[index].astype(np.float64) - values[index - 2] / 2 - values[index + 2] / 2)
    # In sparse counts most differences are zero, and say nothing of the scatter.
    return float(np.quantile(curvature, 0.683) / np.sqrt(1.5)) or np.inf


@kernel
def mask(usable: Bool, starts: Int64, stops: Int64) -> None:
    """Clear ranges of a mask."""
    for index in range(starts.size):
        for i in range(starts[index], stops[index]):
            usable[i] = False


def _limits(means: Float64, margins: Float64, filled: Bool) -> tuple[Float64, Float64]:
    """The range allowed in each block: whatever suits the block before it or the one after.

    So a step, a drift or a change of gain makes no outliers. At an end, a block is its own neighbour.
    """
    known, blocks = np.flatnonzero(filled), np.arange(filled.size)
    before = known[np.maximum(np.searchsorted(known, blocks) - 1, 0)]
    after = known[np.minimum(np.searchsorted(known, blocks, side="right"), known.size - 1)]
    low, high = means - margins, means + margins
    return np.minimum(low[before], low[after]), np.maximum(high[before], high[after])


def _merge(runs: Float64, nsamp: int) -> Outliers:
    """Join (start, stop, fluence, width) rows that overlap."""
    starts, stops, fluences, widths = runs[np.argsort(runs[:, 0], kind="stable")].T
    reached = np.maximum.accumulate(stops)
    first = np.flatnonzero(starts > np.append(-np.inf, reached[:-1]))
    strengths = np.add.reduceat(fluences, first)
    return Outliers(
        starts=np.maximum(starts[first], 0).astype(np.int64),
        stops=np.minimum(np.maximum.reduceat(stops, first), nsamp).astype(np.int64),
        times=np.add.reduceat(fluences * (starts + stops) / 2, first) / strengths,
        strengths=strengths,
        grids=np.minimum.reduceat(widths, first),
    )


@vector_kernel
def _moments(values: Float32, valid: Bool) -> tuple[float, float, float, float, float]:
    """The count and mean, and the sums of the first, second and fourth powers of the distances from it."""
    count = total = distance = squares = fourths = 0.0
    if is_whole(valid):
        for i in range(values.size):
            total += values[i]
        mean = total / values.size
        for i in range(values.size):
            deviation = values[i] - mean
            distance += abs(deviation)
            squares += deviation**2
            fourths += (deviation**2) ** 2
        return 1.0 * values.size, mean, distance, squares, fourths
    for i in range(values.size):
        count += 1.0 * valid[i]
        total += 1.0 * valid[i] * values[i]
    mean = total / max(count, 1.0)
    for i in range(values.size):
        deviation = valid[i] * (values[i] - mean)
        distance += abs(deviation)
        squares += deviation**2
        fourths += (deviation**2) ** 2
    return count, mean, distance, squares, fourths


@vector_kernel
def _block_statistics(values: Float32, valid: Bool, edges: Int64, allowance: float) -> Float64:
    """Rows of each block's count, clipped mean, clipped standard deviation, and bounds on its values."""
    statistics = np.zeros((5, edges.size - 1))
    for block in range(edges.size - 1):
        part, wanted = values[edges[block] : edges[block + 1]], valid[edges[block] : edges[block + 1]]
        count, mean, distance, squares, fourths = _moments(part, wanted)
        # No deviation exceeds this. Unlike a maximum it vectorises, and in noise it is only 5 sigma.
        bound = np.sqrt(np.sqrt(fourths))
        statistics[0, block], statistics[3, block], statistics[4, block] = count, mean - bound, mean + bound
        # Gaussian noise has a kurtosis of 3, and needs no clipping.
        for _ in range(8 if fourths * count > 4 * squares**2 else 0):
            limit, centre, previous = 4.5 * distance / count + allowance, mean, count
            count, total, distance, squares = 0.0, 0.0, 0.0, 0.0
            for i in range(part.size):
                deviation = part[i] - centre
                weight = 1.0 * (wanted[i] & (abs(deviation) <= limit))
                count += weight
                total += weight * deviation
                distance += weight * abs(deviation)
                squares += weight * deviation**2
            mean = centre + total / count
            if count == previous and total**2 < 0.01 * count * squares:
                break
        # Coarse quantisation can clip a block down to one value. Such a block sets no limit.
        statistics[1, block] = mean
        statistics[2, block] = np.sqrt(squares / count) if squares > 0 else bound
    return statistics


@kernel
def _take_runs(
    values: Float32, valid: Bool, edges: Int64, blocks: Int64, floors: Float64, ceilings: Float64
) -> list[float]:
    """Invalidate the values beyond their block's limits. Returns start, stop and fluence of each run."""
    runs = [0.0][:0]
    for block in blocks:
        for i in range(edges[block], edges[block + 1]):
            if valid[i] and (values[i] < floors[block] or values[i] > ceilings[block]):
                valid[i] = False
                if len(runs) == 0 or runs[-2] != i:
                    runs.append(1.0 * i)
                    runs.append(0.0)
                    runs.append(0.0)
                runs[-2] = i + 1.0
                runs[-1] += abs(values[i] - (floors[block] + ceilings[block]) / 2)
    return runs
