"""Which of the paths above the threshold are only another view of a better one."""

import numpy as np

from ..arrays import Bool, Float64, Int64
from .spectrogram import Spectrogram

MAX_PARENTS = 32  # The best paths, against which all are compared. That keeps the cost linear.
MAX_HARMONIC = 32
MAX_STRONGEST = 8  # The strongest harmonic of a pulsar is taken to be among its first few
MAX_DENOMINATOR = 16
COINCIDENCE = 0.01  # The chance allowed that an unrelated path sits at some fraction of a pulsar's frequency
LOCKED_SHARE = 1 / 3  # A harmonic drifts faster than its fundamental, so its path may lose it for a while


def flag_paths(spectrogram: Spectrogram, paths: Int64, threshold: float) -> list[tuple[str, ...]]:
    """The flags of (paths, segments) cells, which come best first."""
    if len(paths) == 0:
        return []
    duplicate = _duplicates(spectrogram, paths, threshold)
    bins = (paths[:, spectrogram.live] + spectrogram.grid.first_bin).astype(np.float64)
    harmonic = _harmonics(bins, ~duplicate, spectrogram.grid.length)
    return [
        ("duplicate",) * int(d) + ("harmonic",) * int(h) for d, h in zip(duplicate, harmonic, strict=True)
    ]


def _duplicates(spectrogram: Spectrogram, paths: Int64, threshold: float) -> Bool:
    """Paths that would not pass without the power that they share with a better path, or that leaks from it.

    A tone with power P in its own cell leaks at most P / (4 d^2) into one d cells away. Allowing P / d^2
    covers its drift within a segment and its cross term with the noise.
    """
    powers = spectrogram.powers[np.arange(paths.shape[1]), paths] * spectrogram.live
    levels = spectrogram.levels_along(paths)
    scores = powers.sum(axis=1) + np.count_nonzero(~spectrogram.live)
    rank = np.arange(len(paths))
    _, first, group = np.unique(paths[:, 0], return_index=True, return_inverse=True)
    same_start = first[group]  # Paths that meet have the same history

    duplicate = np.zeros(len(paths), dtype=np.bool_)
    for parent in (same_start, *rank[:MAX_PARENTS]):
        leak = powers[parent] * levels[parent] / np.maximum(np.abs(paths - paths[parent]), 1) ** 2
        shared = np.minimum(leak / levels, powers).sum(axis=1)
        duplicate |= (parent < rank) & (scores - shared < threshold) & (shared > 0.1 * scores)
    return duplicate


def _harmonics(bins: Float64, distinct: Bool, length: int) -> Bool:
    """Of each family of paths in whole-number ratios, all but the fundamental, or failing that the best."""
    harmonic = np.zeros(len(bins), dtype=np.bool_)
    unclaimed = distinct.copy()
    for _ in range(MAX_PARENTS):
        if not unclaimed.any():
            break
        best = head = int(np.argmax(unclaimed))
        for number in range(2, MAX_STRONGEST + 1):
            if (lower := unclaimed & _locked(bins[best], number * bins, number, bins[:, 0])).any():
                head = int(np.argmax(lower))
        family = unclaimed & (_related(bins, bins[head], length) | _related(bins, bins[best], length))
        family[[best, head]] = True
        unclaimed &= ~family
        family[head] = False
        harmonic |= family
    return harmonic


def _related(bins: Float64, parent: Float64, length: int) -> Bool:
    """Which paths follow a multiple of the parent's frequency, a simple fraction of it, or an alias."""
    related = np.zeros(len(bins), dtype=np.bool_)
    ratio = np.median(bins / parent, axis=1)
    for denominator in range(1, MAX_DENOMINATOR + 1):
        numerator = np.maximum(np.rint(ratio * denominator), 1.0)
        multiple = numerator / denominator
        if denominator == 1:
            allowed = (numerator > 1) & (numerator <= MAX_HARMONIC)
        else:  # About 0.3 k^2 fractions with denominators up to k lie between two whole numbers
            chance = 0.3 * denominator**2 * 2.0 * _tolerance(multiple) / parent[0]
            allowed = (numerator != denominator) & (chance < COINCIDENCE)
        related |= allowed & _locked(bins, multiple[:, None] * parent, multiple, parent[0] / denominator)
    for number in range(2, MAX_STRONGEST + 1):
        alias = np.abs((number * parent + length / 2) % length - length / 2)
        related |= _locked(bins, alias, number, parent[0])
    return related


def _locked(bins: Float64, expected: Float64, multiple: Float64 | int, spacing: Float64 | float) -> Bool:
    """Whether paths keep to the bins expected, where the spacing of harmonics is wide enough to tell."""
    tolerance = _tolerance(multiple)
    near = np.abs(bins - expected) <= tolerance[..., None]
    return (near.mean(axis=-1) >= LOCKED_SHARE) & (8.0 * tolerance < spacing)


def _tolerance(multiple: Float64 | int) -> Float64:
    """Bins between a path and a multiple of another: each is rounded to a bin, and noise adds a little."""
    return np.asarray(0.5 * multiple + 1.0)
