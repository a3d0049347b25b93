"""Which of the paths above the threshold are only another view of a better one."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Bool, Float64, Int64
from .spectrogram import Spectrogram

MAX_PARENTS = 32  # The best paths, against which all are compared. That keeps the cost linear.
MAX_HARMONIC = 32
MAX_STRONGEST = 8  # Most pulsars are strongest in one of their first few harmonics
COINCIDENCE = 0.05  # The chance allowed that unrelated paths pass for a pulsar's other harmonics
LOCKED_SHARE = 1 / 3  # A harmonic drifts faster than its fundamental, so its path may lose it for a while


@dataclass(frozen=True)
class _Tracks:
    """Paths through the segments that have data."""

    bins: Float64  #: (paths, segments) Fourier bins
    shares: Float64  #: (paths, segments) Of each path's power
    significant: Bool  #: (paths,) Whether each is better than the best in most searches of noise

    def __getitem__(self, chosen: Int64) -> "_Tracks":
        return _Tracks(self.bins[chosen], self.shares[chosen], self.significant[chosen])

    def follow(self, expected: Float64, multiple: Float64 | float, spacing: float) -> Bool:
        """Whether each draws its power from these bins, where harmonics are far enough apart to tell."""
        tolerance = _tolerance(multiple)
        near = np.abs(self.bins - expected) <= tolerance[..., None]
        return (np.sum(self.shares * near, axis=1) >= LOCKED_SHARE) & (8.0 * tolerance < spacing)


def flag_paths(
    spectrogram: Spectrogram, paths: Int64, sigmas: Float64, threshold: float
) -> list[tuple[str, ...]]:
    """The flags of (paths, segments) cells, which come best first."""
    if len(paths) == 0:
        return []
    grid, live = spectrogram.grid, spectrogram.live
    powers = spectrogram.powers[np.arange(grid.segments), paths][:, live].astype(np.float64)
    levels = spectrogram.levels_along(paths)[:, live]
    duplicate = _duplicates(paths[:, live], powers, levels, threshold - np.count_nonzero(~live))
    shares = powers / np.maximum(powers.sum(axis=1, keepdims=True), np.finfo(np.float64).tiny)
    tracks = _Tracks((paths[:, live] + grid.first_bin).astype(np.float64), shares, sigmas > 0.0)
    harmonic = _harmonics(tracks, ~duplicate, grid.length)
    return [
        ("duplicate",) if d else ("harmonic",) if h else () for d, h in zip(duplicate, harmonic, strict=True)
    ]


def _duplicates(paths: Int64, powers: Float64, levels: Float64, threshold: float) -> Bool:
    """Paths that would not pass without the power that they share with a better path, or that leaks from it.

    A tone with power P in its own cell leaks at most P / (4 d^2) into one d cells away. Allowing P / d^2
    covers its drift within a segment and its cross term with the noise.
    """
    scores = powers.sum(axis=1)
    rank = np.arange(len(paths))
    _, first, group = np.unique(paths[:, 0], return_index=True, return_inverse=True)
    same_start = first[group]  # Paths that meet have the same history

    duplicate = np.zeros(len(paths), dtype=np.bool_)
    for parent in (same_start, *rank[:MAX_PARENTS]):
        leak = powers[parent] * levels[parent] / np.maximum(np.abs(paths - paths[parent]), 1) ** 2
        shared = np.minimum(leak / levels, powers).sum(axis=1)
        duplicate |= (parent < rank) & (scores - shared < threshold) & (shared > 0.1 * scores)
    return duplicate


def _harmonics(tracks: _Tracks, distinct: Bool, length: int) -> Bool:
    """Of each family of paths in whole-number ratios, all but the fundamental, or failing that the best."""
    harmonic = np.zeros_like(distinct)
    unclaimed = distinct.copy()
    for _ in range(MAX_PARENTS):
        if not (unclaimed & tracks.significant).any():
            break
        left = np.flatnonzero(unclaimed)
        numbers = _harmonic_numbers(tracks[left], length)
        family, fundamental = left[numbers > 0], left[numbers == 1]
        harmonic[family] = True
        harmonic[fundamental[0] if fundamental.size else left[0]] = False
        unclaimed[family] = unclaimed[left[0]] = False
    return harmonic


def _harmonic_numbers(tracks: _Tracks, length: int) -> Int64:
    """Which harmonic of the first path's pulsar each path follows, or 0 for none.

    The first may itself be any harmonic. Each guess predicts a comb, and the comb that is the hardest to
    fill by chance wins. Guess h must beat COINCIDENCE / (h (h - 1)), and these add up to COINCIDENCE.
    """
    parent = tracks.bins[0]
    ratio = np.median(tracks.bins / parent, axis=1)
    chosen, least_chance = 1, math.log(COINCIDENCE)
    numbers = whole = _comb(tracks, ratio, 1)
    for guess in range(2, MAX_HARMONIC + 1):
        teeth = _comb(tracks, ratio, guess)
        new = teeth % guess > 0  # Multiples of the first path are on every comb, and favour none
        if not new.any():
            continue
        by_chance = np.minimum(2.0 * _tolerance(ratio) * guess / parent[0], 1.0) * (whole == 0)
        chance = math.log(guess * (guess - 1)) + min(
            _log_poisson_tail(int(new.sum()), by_chance.sum()),
            _log_poisson_tail(int(new[tracks.significant].sum()), by_chance[tracks.significant].sum()),
        )
        if guess <= MAX_STRONGEST and np.any(teeth == 1):  # A path at the fundamental is proof enough
            chance = min(chance, math.log(COINCIDENCE / 2))
        if chance < least_chance:
            chosen, numbers, least_chance = guess, np.where(whole > 0, whole * guess, teeth), chance
    for number in range(2, MAX_STRONGEST + 1):  # Harmonics above the Nyquist frequency come back as aliases
        alias = np.abs((parent * number / chosen + length / 2) % length - length / 2)
        numbers[(numbers == 0) & tracks.follow(alias, number / chosen, parent[0] / chosen)] = number
    return numbers


def _comb(tracks: _Tracks, ratio: Float64, guess: int) -> Int64:
    """The harmonic that each path follows if the first is number `guess`, or 0 for none."""
    teeth = np.rint(ratio * guess).astype(np.int64)
    multiple, parent = teeth / guess, tracks.bins[0]
    follows = tracks.follow(multiple[:, None] * parent, multiple, parent[0] / guess)
    return np.where(follows & (multiple <= MAX_HARMONIC), teeth, 0)


def _log_poisson_tail(found: int, expected: float) -> float:
    """About the log of the chance of so many coincidences. Where that is small, its first term is most."""
    if not 0.0 < expected < found:
        return 0.0
    return found * math.log(expected) - expected - math.lgamma(found + 1)


def _tolerance(multiple: Float64 | float) -> Float64:
    """Bins between a path and a multiple of another: each is rounded to a bin, and noise adds a little."""
    return np.asarray(0.5 * multiple + 1.0)
