"""A broken power law through noisy mean powers, with only the breaks that the data demand."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Float64, Int64

#: Closest spacing of breaks, as a fraction of their frequency: far wider than a binary's Doppler band (0.4%).
CLOSEST_BREAKS = 0.03

#: At low bins they are an eighth apart, up to this many bins, to span the skirt that gaps give a line.
SKIRT_BINS = 512

#: A break is kept if it gains this much chi-squared. White noise seldom gives any that does.
BREAK_CHI2 = 18.0

#: There is always a break this many bins above the first.
FREE_BINS = 24


@dataclass(frozen=True)
class BlockPowers:
    """Mean powers in blocks of Fourier bins, leaving out the powers above a ceiling."""

    bins: Float64  #: (blocks,) The centre of each block, ascending
    means: Float64
    ceilings: Float64
    counts: Float64  #: Independent powers in each mean

    def unbiased(self, level: Float64) -> Float64:
        """The means, with the tail that the ceilings cut from noise of this level put back."""
        return self.means + self.ceilings / np.expm1(np.clip(self.ceilings / level, 2.0, 50.0))


def fit_level(powers: BlockPowers, guess: Float64, bins: Float64) -> tuple[Float64, Float64]:
    """The log of the noise level at `bins`, and its variance. `guess` is a rough level in each block."""
    knots = _dense_knots(powers)
    values, covariance = _fit(powers, knots, np.interp(knots, np.log(powers.bins), np.log(guess)))
    needed = _needed_knots(knots, values, covariance)
    knots = knots[needed]
    values, covariance = _fit(powers, knots, values[needed])
    left, right, share = _brackets(knots, np.log(bins))
    variance = (
        (1 - share) ** 2 * covariance[left, left]
        + 2 * share * (1 - share) * covariance[left, right]
        + share**2 * covariance[right, right]
    )
    return (1 - share) * values[left] + share * values[right], variance


def _dense_knots(powers: BlockPowers) -> Float64:
    """Every log(bin) at which a break is allowed. They crowd at low bins, where red noise is steep."""
    totals = np.cumsum(powers.counts)
    chosen = [0]
    while True:
        last = chosen[-1]
        start = float(powers.bins[last])
        spacing = max(CLOSEST_BREAKS * start, min(start / 8, SKIRT_BINS))
        support = min(max(start / 2, 6), 32)
        following = max(
            int(np.searchsorted(powers.bins, start + spacing)),
            int(np.searchsorted(totals, totals[last] + support)),
        )
        if following >= totals.size:
            break
        chosen.append(following)
    if len(chosen) > 1:
        chosen[-1] = totals.size - 1
    return np.log(powers.bins[chosen])


def _brackets(knots: Float64, positions: Float64) -> tuple[Int64, Int64, Float64]:
    """The knots either side of each position, and the share of the right one. Flat beyond the ends."""
    index = np.interp(positions, knots, np.arange(knots.size))
    left = index.astype(np.int64)
    return left, np.minimum(left + 1, knots.size - 1), index - left


def _fit(powers: BlockPowers, knots: Float64, values: Float64) -> tuple[Float64, Float64]:
    """Most likely log levels at the knots, by Fisher scoring from `values`, and their covariance."""
    left, right, share = _brackets(knots, np.log(powers.bins))
    information = np.zeros((knots.size, knots.size))
    for row, row_share in (left, 1 - share), (right, share):
        for column, column_share in (left, 1 - share), (right, share):
            np.add.at(information, (row, column), powers.counts * row_share * column_share)
    covariance: Float64 = np.linalg.inv(information).astype(np.float64)
    for _ in range(40):
        level = np.exp((1 - share) * values[left] + share * values[right])
        excess = powers.counts * (powers.unbiased(level) / level - 1)
        score = np.bincount(left, excess * (1 - share), knots.size)
        score += np.bincount(right, excess * share, knots.size)
        step = covariance @ score
        values = values + np.clip(step, -0.5, 0.5)
        if np.abs(step).max() < 1e-4:
            break
    return values, covariance


def _needed_knots(knots: Float64, values: Float64, covariance: Float64) -> Int64:
    """Drop the knots at which the slope changes least significantly, until every change is significant."""
    # Red noise is to be expected at low bins, so less evidence is asked for there.
    demanded = np.clip(2.5 * (knots - np.log(8)), 1.0, BREAK_CHI2)
    # The lowest bins keep a slope of their own: they are too few to prove red noise that could fool a search.
    demanded[[0, min(np.searchsorted(knots, np.log(np.exp(knots[0]) + FREE_BINS)), knots.size - 1)]] = 1e-30
    kept = np.arange(knots.size)
    while kept.size > 1:
        bends = _bends(knots[kept], values[:, None])[:, 0]
        response = _bends(knots[kept], covariance)
        bend_covariance = _bends(knots[kept], response.T)
        merit = bends**2 / np.diag(bend_covariance) / demanded[kept]
        # Neighbours can stand in for each other, so only the weakest of each five may go in one round.
        rank = np.argsort(np.argsort(merit))
        weakest = rank == sliding_window_view(np.pad(rank, 2, "edge"), 5).min(axis=1)
        drop = weakest & (merit < 1)
        if not drop.any():
            break
        # Condition the estimate on those bends being zero.
        response = response[np.ix_(drop, ~drop)]
        gain = np.linalg.solve(bend_covariance[np.ix_(drop, drop)], response).T
        values = values[~drop] - gain @ bends[drop]
        covariance = covariance[np.ix_(~drop, ~drop)] - gain @ response
        kept = kept[~drop]
    return kept


def _bends(knots: Float64, values: Float64) -> Float64:
    """The change of slope at each knot, for each column of values. The line is flat beyond its ends."""
    return np.diff(np.diff(values, axis=0) / np.diff(knots)[:, None], axis=0, prepend=0.0, append=0.0)
