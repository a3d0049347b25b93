"""The detection threshold of O'Leary, Dunn & Melatos: an exponential fit to the tail of noise-only scores."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Float64
from ..progress import Progress, silent
from ..runtime.cache import cached
from .noise import STRIP_CELLS, NoiseStrips

# The paper's choices: the top 10^-4 of 10^4 x 3120 scores, resampled 2000 times
TAIL_FRACTION = 1e-4
TAIL_SCORES = 3120
RESAMPLINGS = 2000


@dataclass(frozen=True, kw_only=True)
class Threshold:
    """A threshold on the Viterbi score, and the fit behind it.

    Both errors take the scores to be independent, as the paper does. They are not, so thresholds from
    different seeds scatter more widely.
    """

    value: float  #: L_th
    error: float  #: By the delta method
    cut: float  #: L_tail, the score at which the tail starts
    fraction: float  #: k, the share of all scores that are in the tail
    slope: float  #: lambda
    tail: Float64  #: The scores above the cut
    resampled: Float64  #: The threshold from each bootstrap resampling of the tail

    @property
    def bootstrap_error(self) -> float:
        """The scatter of the resampled thresholds."""
        return float(np.std(self.resampled, ddof=1))


def noise_threshold(
    live: tuple[bool, ...],
    subband_cells: float,
    fap: float,
    *,
    band_cells: int = STRIP_CELLS,
    tail_scores: int = TAIL_SCORES,
    seed: int = 0,
    progress: Progress = silent,
) -> Threshold:
    """The score that one of a subband's N_Q paths would pass with chance `fap`, were they independent.

    `live` says which of the N_T segments have data, and `tail_scores` is the N_tail to aim for. The Monte
    Carlo is cached, and many subband widths and false-alarm rates share one.
    """
    chance = max(-math.expm1(math.log1p(-fap) / subband_cells), math.ulp(0.0))  # alpha, per path
    fraction = _tail_fraction(chance)
    # The edges of a band hem in the paths within N_T cells of them, which matters only in a narrow one
    width = band_cells if band_cells < 64 * len(live) else STRIP_CELLS
    strips = NoiseStrips.within_budget(live, width, tail_scores / fraction)
    paths = strips.width * strips.count
    # Where the budget allows too few paths, the tail starts lower rather than shrink to nothing
    size = min(max(round(fraction * paths), min(tail_scores // 3, paths // 10), 2), paths - 1)
    record = cached(f"tail1-{strips.name}-{size}-{seed}", lambda: _simulate(strips, size, seed, progress))

    cut, tail, fraction = record["cut"], np.array(record["tail"]), size / paths
    slope = 1.0 / float(np.mean(tail - cut))
    lever = math.log(fraction) - math.log(chance)  # The paper's -ln(C / N_tail)
    return Threshold(
        value=cut + lever / slope,
        error=math.sqrt((1.0 + lever**2) / tail.size) / slope,
        cut=cut,
        fraction=fraction,
        slope=slope,
        tail=tail,
        resampled=cut + lever * np.array(record["resampled_excess"]),
    )


def _tail_fraction(chance: float) -> float:
    """The paper's fraction, doubled until the threshold lies inside the tail, where the fit holds."""
    fraction = TAIL_FRACTION
    while fraction < 2.0 * chance:
        fraction *= 2.0
    return fraction if fraction < 0.5 else max(0.5, (1.0 + chance) / 2.0)


def _simulate(strips: NoiseStrips, size: int, seed: int, progress: Progress) -> dict[str, object]:
    """The score below the best `size`, those scores, and their mean excess over it in each resampling."""
    best = np.empty(0)
    for scores in strips.end_scores(seed, progress):
        floor = best[0] if best.size > size else -np.inf
        if (higher := scores[scores > floor]).size:
            best = np.sort(np.concatenate([best, higher]), kind="stable")[-size - 1 :]
    cut, tail = float(best[0]), best[1:]
    generator = np.random.default_rng([seed, 1])
    if tail.size > 2 * TAIL_SCORES:  # A high false-alarm rate puts most scores in the tail
        tail = generator.choice(tail, TAIL_SCORES, replace=False)
    excess = [float(generator.choice(tail, tail.size).mean()) - cut for _ in range(RESAMPLINGS)]
    return {"cut": cut, "tail": tail.tolist(), "resampled_excess": excess}
