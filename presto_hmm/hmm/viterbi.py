"""The Viterbi algorithm, for a frequency that moves a few cells at most between segments.

Every allowed step is equally likely and so is every start, so the transition and prior terms are the same
for all paths and are left out. A path's score is the plain sum of the powers along it.
"""

import numpy as np

from ..arrays import Float32, Int64
from ..runtime.jit import kernel, vector_kernel


def viterbi_path(powers: Float32, max_step: int = 1, *, end: int | None = None) -> tuple[float, Int64]:
    """The best path through (segments, cells) powers: its score, and its cell in each segment.

    With `end`, the best of the paths that end in that cell. A NaN power adds nothing. Of equally good
    steps the smallest is taken, so a path holds its frequency through segments without data.
    """
    segments, cells = powers.shape
    if segments == 0 or cells == 0 or max_step < 0 or not (end is None or 0 <= end < cells):
        raise ValueError(f"no path through {segments} x {cells} powers with max_step={max_step}, end={end}")
    scores = np.array(powers, dtype=np.float64, order="C")
    path = np.empty(segments, dtype=np.int64)
    _trace(scores, int(max_step), -1 if end is None else int(end), path)
    return float(scores[-1, path[-1]]), path


@kernel
def _trace(scores: np.ndarray, max_step: int, end: int, path: Int64) -> None:
    """Turn powers into the score of the best path into each cell, in place, then walk back from `end`."""
    segments, cells = scores.shape
    for segment in range(segments):
        for cell in range(cells):
            best = 0.0
            if segment > 0:
                best = scores[segment - 1, cell]
                for source in range(max(cell - max_step, 0), min(cell + max_step + 1, cells)):
                    best = max(best, scores[segment - 1, source])
            power = scores[segment, cell]
            scores[segment, cell] = best + power if power == power else best

    if end < 0:
        end = 0
        for cell in range(cells):
            if scores[segments - 1, cell] > scores[segments - 1, end]:
                end = cell
    path[segments - 1] = end
    for segment in range(segments - 2, -1, -1):
        after = chosen = path[segment + 1]
        for step in range(1, min(max_step, cells) + 1):
            if after - step >= 0 and scores[segment, after - step] > scores[segment, chosen]:
                chosen = after - step
            if after + step < cells and scores[segment, after + step] > scores[segment, chosen]:
                chosen = after + step
        path[segment] = chosen


def advance_scores(scores: Float32, powers: Float32) -> None:
    """Carry each cell's best score through segments of finite powers, in place, by steps of -1, 0 or 1.

    Started from zeros, this gives the score of the best path that ends in each cell, and keeps no trellis.
    """
    if powers.shape[1:] != scores.shape or scores.size == 0:
        raise ValueError(f"scores of shape {scores.shape} cannot take powers of shape {powers.shape}")
    padded = np.full(scores.size + 2, np.finfo(np.float32).min, dtype=np.float32)
    _advance(scores, np.ascontiguousarray(powers, dtype=np.float32), padded)


@vector_kernel
def _advance(scores: Float32, powers: Float32, padded: Float32) -> None:
    for segment in range(powers.shape[0]):
        for cell in range(scores.size):
            padded[cell + 1] = scores[cell]
        for cell in range(scores.size):
            best = max(padded[cell], padded[cell + 1], padded[cell + 2])
            scores[cell] = best + powers[segment, cell]
