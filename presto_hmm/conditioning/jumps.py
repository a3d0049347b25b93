"""Sudden jumps in the level, however many. Data that were dedispersed without a mask can have thousands.

They are taken out first, since each swells the scatter that bursts are held against.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Bool, Float32, Float64, Int64
from ..runtime.jit import kernel, vector_kernel
from .bursts import mask
from .cells import block_means
from .recurrence import recurring

#: A jump is this many times the scatter of the differences of neighbouring samples, in a block of so many
JUMP_SIGMA, BLOCK = 6.0, 256

#: The level on each side is the median of so many samples. Anything narrower is a burst.
SIDE = 16

#: This share of a jump's height comes in one sample, and three quarters of the samples on each side are
#: within the second share of their level. The flank of a pulse is neither so sharp nor so flat.
SHARPNESS, FLATNESS = 0.5, 0.25

#: Smaller jumps are sought in means of 16, 256 ... samples, while a side is this share of the slowest period
WIDENING, WIDEST_SIDE = 16, 0.1

#: A level that is left again within this share of the slowest period is a burst
LONGEST_PLATEAU = 0.25

#: Two levels are the same if they agree to this share of a jump's height
SAME_LEVEL = 0.25

#: They are quite the same within so many times the noise of one value, which is 4 errors of their difference
SAME_SIGMA = 2.0


@dataclass(frozen=True)
class Jumps:
    """Jumps, in order of time."""

    places: Int64  #: The first sample after each
    before: Float64  #: The level before each
    after: Float64

    def __getitem__(self, chosen: Bool) -> "Jumps":
        return Jumps(self.places[chosen], self.before[chosen], self.after[chosen])

    @property
    def heights(self) -> Float64:
        return self.after - self.before


def remove_jumps(
    samples: Float32, usable: Bool, slowest_period: float, longest_period: float
) -> tuple[Int64, Int64]:
    """Level out the jumps in place, and mask the plateaus. The edges of a periodic signal are spared.

    Returns the first sample after each jump that was levelled, and after each that was spared.
    """
    levelled, spared = [], []
    values, valid, width = samples, usable, 1
    while width == 1 or (values.size > BLOCK and SIDE * width <= WIDEST_SIDE * slowest_period):
        jumps = _placed(find_jumps(values, valid), samples, usable, width)
        is_edge = find_edges(jumps, longest_period)
        spared.append(jumps.places[is_edge])
        jumps = jumps[~is_edge]
        plateaus = find_plateaus(jumps, LONGEST_PLATEAU * slowest_period)
        mask(usable, jumps.places[plateaus] - 1, jumps.places[plateaus + 1] + 1)
        # The level may not quite come back after a plateau, so its two edges count as one jump
        heights = jumps.heights
        heights[plateaus + 1] += heights[plateaus]
        beside = values[jumps.places[plateaus, None] // width - np.arange(2, SIDE)].astype(np.float64)
        undone = plateaus[np.abs(heights[plateaus + 1]) < SAME_SIGMA * beside.std(axis=1)]
        gone = np.append(plateaus, undone + 1)
        places, heights = np.delete(jumps.places, gone), np.delete(heights, gone)
        _level_out(samples, places, heights)
        levelled.append(places)
        width *= WIDENING
        values, valid = (
            block_means(samples, usable, width) if jumps.places.size else block_means(values, valid, WIDENING)
        )
    return np.concatenate(levelled), np.concatenate(spared)


def find_jumps(values: Float32, valid: Bool) -> Jumps:
    """Every sharp change from one steady level to another."""
    suspects = np.flatnonzero(_has_outlier(values))
    places, before, after = np.array(_jumps_in(values, valid, suspects)).reshape(-1, 3).T
    return Jumps(places.astype(np.int64), before, after)


def _placed(jumps: Jumps, samples: Float32, usable: Bool, width: int) -> Jumps:
    """Jumps that were found in means of so many samples, each placed to the sample."""
    if width == 1:
        return jumps
    places = np.empty_like(jumps.places)
    for index, (place, before, after) in enumerate(zip(jumps.places, jumps.before, jumps.after, strict=True)):
        near = slice((place - 1) * width, (place + 1) * width)
        # An impulse must not count for more than a sample of noise can
        lateness = np.clip(
            (samples[near] - 0.5 * (before + after)) / (after - before), -(width**0.5), width**0.5
        )
        places[index] = near.start + 1 + np.argmin(np.cumsum(lateness * usable[near]))
    return Jumps(places, jumps.before, jumps.after)


def find_edges(jumps: Jumps, longest_period: float) -> Bool:
    """Which jumps are the edges of a periodic signal: they keep time, and the level comes back."""
    edges = np.zeros(jumps.places.size, bool)
    for chosen in jumps.heights > 0.0, jumps.heights < 0.0:
        alike = jumps[chosen]
        sizes = np.abs(alike.heights)
        drift = np.minimum(np.abs(np.diff(alike.before)), np.abs(np.diff(alike.after)))
        returns = np.minimum(np.append(drift, np.inf), np.append(np.inf, drift))[: sizes.size] < 0.5 * sizes
        edges[chosen] = returns & recurring(
            alike.places.astype(np.float64), sizes, np.ones(sizes.size), longest_period
        )
    return edges


def find_plateaus(jumps: Jumps, longest: float) -> Int64:
    """The jumps that the next one undoes within so many samples. What lies between them is a burst."""
    undone = np.abs(jumps.after[1:] - jumps.before[:-1]) < SAME_LEVEL * np.abs(jumps.heights[:-1])
    firsts: list[int] = []
    for index in np.flatnonzero(undone & (np.diff(jumps.places) <= longest)).tolist():
        if not firsts or index > firsts[-1] + 1:
            firsts.append(index)
    return np.array(firsts, np.int64)


@kernel
def _level_out(samples: Float32, places: Int64, heights: Float64) -> None:
    """Subtract jumps of these heights, in place."""
    level = 0.0
    for jump in range(places.size):
        level += heights[jump]
        for i in range(places[jump], places[jump + 1] if jump + 1 < places.size else samples.size):
            samples[i] = min(max(samples[i] - level, -3e38), 3e38)


@vector_kernel
def _has_outlier(samples: Float32) -> Bool:
    """For each block, whether one difference is 6 times the mean of their sizes: 4.8 sigma in noise."""
    verdicts = np.zeros((samples.size - 2) // BLOCK + 1, np.bool_)
    for block in range(verdicts.size):
        part = samples[block * BLOCK : (block + 1) * BLOCK + 1]
        total, count = np.float32(0.0), np.int32(0)
        for i in range(part.size - 1):
            total += abs(part[i + 1] - part[i])
        limit = total * np.float32(6.0 / BLOCK)
        for i in range(part.size - 1):
            count += np.int32(abs(part[i + 1] - part[i]) > limit)
        verdicts[block] = count > 0
    return verdicts


@kernel
def _jumps_in(samples: Float32, usable: Bool, blocks: Int64) -> list[float]:
    """The place of each jump in these blocks, and the levels before and after it."""
    found = [0.0][:0]
    for block in blocks:
        first, stop = max(block * BLOCK, SIDE + 1), min((block + 1) * BLOCK, samples.size - SIDE - 2)
        limit = np.inf
        for _ in range(3):  # The mean size of the differences, without the outliers
            total, count = 0.0, 0
            for i in range(first, stop):
                size = abs(np.float64(samples[i + 1]) - samples[i])
                if size <= limit and usable[i] and usable[i + 1]:
                    total, count = total + size, count + 1
            limit = JUMP_SIGMA * 1.2533 * total / max(count, 1)
        for i in range(first, stop):
            change = np.float64(samples[i + 1]) - samples[i]
            if abs(change) <= limit or (found and i - found[-3] < 2):
                continue
            # An impulse is back at once, which is cheap to see
            if (np.float64(samples[i + SIDE // 2]) - samples[i - SIDE // 2]) / change < 0.5:
                continue
            if not usable[i - SIDE : i + SIDE + 2].all():
                continue
            before, before_spread = _level(samples[i - SIDE : i])
            after, after_spread = _level(samples[i + 2 : i + SIDE + 2])
            height = after - before
            if SHARPNESS <= change / height < 2.0 and max(before_spread, after_spread) < FLATNESS * abs(
                height
            ):
                found.extend([i + 1.0, before, after])
    return found


@kernel
def _level(values: Float32) -> tuple[float, float]:
    """The median of a few values, and the distance from it within which three quarters of them lie."""
    ordered = np.empty(values.size)
    for count in range(values.size):  # By insertion, since numba's own sort takes seconds to compile
        place = count
        while place and ordered[place - 1] > values[count]:
            ordered[place], place = ordered[place - 1], place - 1
        ordered[place] = values[count]
    middle, eighth = 0.5 * (ordered[(values.size - 1) // 2] + ordered[values.size // 2]), values.size // 8
    return middle, max(middle - ordered[eighth], ordered[-1 - eighth] - middle)
