"""Viterbi scores of simulated noise, and how often noise reaches a score anywhere in a search."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri_exp

from ..arrays import Float32, Float64
from ..progress import Progress, silent
from ..runtime.cache import cached
from .viterbi import advance_scores

CELL_BUDGET = 10**9  # Powers in one Monte Carlo: the paper's 10^4 x 32 x 3120, which take a few seconds
STRIP_CELLS = 31_200  # Ten of the paper's subbands; a strip's scores stay in the processor's cache
MIN_STRIPS, MAX_STRIPS = 32, 20_000
BLOCK_MAXIMA = 4096
FITTED_MAXIMA = 300


@dataclass(frozen=True)
class NoiseStrips:
    """Independent spectrograms of unit exponential powers."""

    live: tuple[bool, ...]  #: Whether each segment has data. Every power of one without is 1.
    width: int  #: Cells in each
    count: int
    level_cells: int = 0  #: Divide by the mean of blocks of this many cells, as data are. 0 is not at all.

    @classmethod
    def within_budget(
        cls, live: tuple[bool, ...], width: int, total_cells: float, level_cells: int = 0
    ) -> "NoiseStrips":
        """Strips up to `width` wide with `total_cells` path ends in all, or as many as the budget allows."""
        affordable = CELL_BUDGET // len(live)
        width = max(1, min(width, STRIP_CELLS, affordable // MIN_STRIPS))
        if 0 < level_cells < width:
            width -= width % level_cells
        count = round(min(total_cells, affordable) / width)
        return cls(live, width, min(max(count, MIN_STRIPS), MAX_STRIPS), level_cells)

    @property
    def name(self) -> str:
        """Tells these strips from any others, in the cache."""
        gaps = "" if all(self.live) else "-" + hashlib.sha256(bytes(self.live)).hexdigest()[:16]
        return f"{len(self.live)}x{self.width}x{self.count}-{self.level_cells}{gaps}"

    def end_scores(self, seed: int, progress: Progress = silent) -> Iterator[Float32]:
        """For each strip, the score of the best path that ends in each cell."""
        generator = np.random.default_rng(seed)
        empty = ~np.array(self.live)
        rows = max(1, (1 << 17) // self.width)
        for strip in range(self.count):
            scores = np.zeros(self.width, dtype=np.float32)
            for start in range(0, empty.size, rows):
                gaps = empty[start : start + rows]
                powers = self._draw(generator, gaps.size)
                powers[gaps] = 1.0
                advance_scores(scores, powers)
            progress("calibrating on noise", (strip + 1) / self.count)
            yield scores

    def _draw(self, generator: np.random.Generator, rows: int) -> Float32:
        powers = generator.standard_exponential((rows, self.width), dtype=np.float32)
        if self.level_cells:
            blocks = powers.reshape(rows, -1, min(self.level_cells, self.width))
            total = blocks.sum(axis=2, keepdims=True)
            if self.level_cells > self.width:  # The rest of the block lies outside the strip
                total += generator.standard_gamma(self.level_cells - self.width, total.shape)
            blocks *= self.level_cells / total
        return powers


@dataclass(frozen=True)
class NoiseMaxima:
    """The best scores in blocks of noise that are wide enough to be independent.

    Neighbouring paths share their history, so high scores come in clumps. The paper counts every path as a
    trial; this counts the clumps, which gives the true rate.
    """

    live: tuple[bool, ...]
    block_cells: int
    maxima: Float64  #: Best first

    def sigma(self, scores: Float64, cells: int) -> Float64:
        """The Gaussian equivalent of the chance that noise reaches each score somewhere in `cells` cells."""
        log_rate = np.minimum(self._log_measured_rate(scores), self._log_rate_bound(scores)) + math.log(cells)
        # No clump at all has the chance exp(-rate). A tiny rate is itself the chance of one, and stays a log.
        rare = log_rate < -20.0
        quantile = ndtri_exp(np.where(rare, log_rate, -np.exp(log_rate)))
        return np.where(rare, -quantile, quantile)

    def _log_measured_rate(self, scores: Float64) -> Float64:
        """ln of the clumps per cell above each score: counted, and past the counts an exponential tail.

        The true tail steepens slowly, so the exponential errs on the side of caution.
        """
        above = np.arange(1, self.maxima.size + 1) / (self.maxima.size + 1)
        log_rate = np.log(-np.log1p(-above) / self.block_cells)
        fitted = min(FITTED_MAXIMA, self.maxima.size // 4)
        cut = self.maxima[fitted]
        tail = log_rate[fitted] - (scores - cut) / np.mean(self.maxima[:fitted] - cut)
        return np.where(scores > cut, tail, np.interp(scores, self.maxima[::-1], log_rate[::-1]))

    def _log_rate_bound(self, scores: Float64) -> Float64:
        """ln of the paths per cell above each score, which no rate exceeds and bright signals approach.

        3^(N_T - 1) paths end in a cell, and the sum of n powers along one has a gamma distribution, whose
        tail beyond x is at most its density over 1 - (n - 1) / x.
        """
        n = sum(self.live)
        summed = scores - (len(self.live) - n)
        x = np.maximum(summed, n)
        log_tail = (n - 1) * np.log(x) - x - math.lgamma(n) - np.log1p(-(n - 1) / x)
        return np.where(summed > n, (len(self.live) - 1) * math.log(3.0) + log_tail, np.inf)


def noise_maxima(
    live: tuple[bool, ...], cells: int, level_cells: int, *, seed: int = 1, progress: Progress = silent
) -> NoiseMaxima:
    """Simulate some hundreds of searches of `cells` cells, or recall them from the cache."""
    strips = NoiseStrips.within_budget(live, cells, max(300 * cells, 5e5), level_cells)
    # Paths wander over about N_T^(2/3) cells, so few clumps straddle the edge of a block 32 times as wide
    independent = int(strips.width / (32 * len(live) ** (2 / 3)))
    blocks = max(1, min(BLOCK_MAXIMA // strips.count, independent))
    block_cells = strips.width // blocks

    def simulate() -> list[float]:
        maxima = [
            scores[: blocks * block_cells].reshape(blocks, -1).max(axis=1)
            for scores in strips.end_scores(seed, progress)
        ]
        return sorted(np.concatenate(maxima).tolist(), reverse=True)

    return NoiseMaxima(live, block_cells, np.array(cached(f"maxima1-{strips.name}-{seed}", simulate)))
