"""The share of pulsars that is found, against their S/N.

The curve is logistic in ln S/N. It has a middle, a scale, and a ceiling, which is below 1 where some pulsars
are lost however bright they are, as under interference. A few tens of trials fix the middle but hardly the
shape, so the curves of one series learn their likely shape from one another.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Float64, Int64

MIDDLES = np.linspace(math.log(2.0), math.log(2000.0), 700)
SCALES = np.geomspace(0.03, 0.5, 11)
CEILINGS = np.array([1.0, 0.97, 0.93, 0.85, 0.7, 0.4, 0.1])

#: Before any trial, the middle is a Cauchy variable about this S/N, of this width in the logarithm
FIRST_GUESS, GUESS_WIDTH = 9.0, 0.4

#: Noise moves a measured S/N by 1, which at S/N 7 is a logistic scale of 0.55 / 7. The typical scale of a
#: series is log-normal about that, and those of its curves are log-normal about the typical one.
USUAL_SCALE, SERIES_SCATTER, CURVE_SCATTER = 0.08, 0.35, 0.3

#: The chance of each ceiling. Interference spoils a band of spins whatever the orbit, so with the second
#: chance a curve has the ceiling of its band, and otherwise one of its own.
CEILING_CHANCES, SHARED_CEILING = np.array([0.86, 0.05, 0.025, 0.025, 0.02, 0.01, 0.01]), 0.75

ONE_SIGMA = (0.1587, 0.5, 0.8413)


class Estimate(NamedTuple):
    """The S/N at which some share is found. Each is infinite where the curve may never get so high."""

    low: float  #: One sigma below
    value: float
    high: float  #: One sigma above

    @property
    def error(self) -> float:
        """As a fraction of the value."""
        return 0.5 * math.log(self.high / self.low) if self.high < math.inf else math.inf


def log_likelihood(
    snrs: Sequence[float], found: Sequence[bool], middles: Float64, scales: Float64, ceilings: Float64
) -> Float64:
    """(middles, scales, ceilings) The log of the chance of these outcomes, for each curve."""
    total = np.zeros((middles.size, scales.size, ceilings.size))
    for snr, hit in zip(snrs, found, strict=True):
        against = np.exp(np.clip((middles[:, None] - math.log(snr)) / scales, -300.0, 300.0))[..., None]
        total += np.log((ceilings if hit else 1.0 - ceilings + against) / (1.0 + against))
    return total


def half_point(snrs: Sequence[float], found: Sequence[bool]) -> float:
    """The S/N at which half are found, on the likeliest curve that reaches 1. It suits a hundred trials."""
    middles = np.linspace(math.log(min(snrs)) - 0.1, math.log(max(snrs)) + 0.1, 400)
    fits = log_likelihood(snrs, found, middles, np.geomspace(0.02, 0.3, 12), np.ones(1))
    return math.exp(middles[fits.max(axis=(1, 2)).argmax()])


class Curves:
    """The trials of several kinds of pulsar in one series, and what they say of each kind's curve.

    Kinds are numbered as the spins that are given, and those of one spin are one band.
    """

    def __init__(self, spins: Sequence[float]) -> None:
        count, self._bands = len(spins), np.unique(spins, return_inverse=True)[1]
        self.snrs: list[list[float]] = [[] for _ in range(count)]
        self.found: list[list[bool]] = [[] for _ in range(count)]
        guess = -np.log1p(((MIDDLES - math.log(FIRST_GUESS)) / GUESS_WIDTH) ** 2).astype(np.float32)
        self._logs = np.tile(guess[:, None, None], (count, 1, SCALES.size, CEILINGS.size))
        self._shapes: Float64 | None = None

    def add(self, kind: int, snr: float, found: bool) -> None:
        """Count one trial."""
        self.snrs[kind].append(snr)
        self.found[kind].append(found)
        self._logs[kind] += log_likelihood([snr], [found], MIDDLES, SCALES, CEILINGS)
        self._logs[kind] -= self._logs[kind].max()
        self._shapes = None

    def snr_at(self, kind: int, share: float) -> Estimate:
        """The S/N at which this share of a kind is found: the median of the posterior, and its bounds."""
        posterior, reaches = self._posterior(kind), share < CEILINGS
        places = MIDDLES[:, None, None] + SCALES[:, None] * np.log(share / (CEILINGS[reaches] - share))
        return _quantiles(places, posterior[..., reaches])

    def snrs_along(self, kind: int, steps: Float64) -> Float64:
        """The S/N at so many scales above the middle of a kind's likely curve."""
        posterior = self._posterior(kind).sum(axis=2)
        middle = _quantiles(MIDDLES, posterior.sum(axis=1)).value
        return middle * np.exp(steps * (posterior.sum(axis=0) @ SCALES))

    def _posterior(self, kind: int) -> Float64:
        if self._shapes is None:
            evidence = np.array([np.exp(each).sum(axis=0) for each in self._logs], float)
            self._shapes = _shape_priors(evidence, self._bands)
        posterior = np.exp(self._logs[kind]) * self._shapes[kind]
        return posterior / posterior.sum()


def _quantiles(logs: Float64, chances: Float64) -> Estimate:
    """What the chances lack of 1 is that of an infinite S/N."""
    counts, edges = np.histogram(logs, 2 * MIDDLES.size, weights=chances)
    return Estimate(*np.exp(np.interp(ONE_SIGMA, np.cumsum(counts), edges[1:], right=math.inf)).tolist())


def _shape_priors(evidence: Float64, bands: Int64) -> Float64:
    """(kinds, scales, ceilings) The chance of each shape, given the other kinds' evidence for each.

    The sums run over the series' typical scale t, and the ceiling b of a kind's band.
    """
    scales = np.array([_log_normal(typical, CURVE_SCATTER) for typical in SCALES])
    ceilings = SHARED_CEILING * np.eye(CEILINGS.size) + (1.0 - SHARED_CEILING) * CEILING_CHANCES
    own = np.log(np.einsum("ksc,ts,bc->ktb", evidence, scales, ceilings))
    by_band = np.array([own[bands == band].sum(axis=0) for band in range(bands.max() + 1)])
    by_band += np.log(CEILING_CHANCES)
    by_scale = np.logaddexp.reduce(by_band, axis=2, keepdims=True)
    others = (by_band + by_scale.sum(axis=0) - by_scale)[bands] - own
    chances = np.exp(others - others.max(axis=(1, 2), keepdims=True))
    return np.einsum(
        "ktb,t,ts,bc->ksc", chances, _log_normal(USUAL_SCALE, SERIES_SCATTER), scales, ceilings, optimize=True
    )


def _log_normal(median: float, sigma: float) -> Float64:
    """The chance of each of SCALES."""
    density = np.exp(-0.5 * (np.log(SCALES / median) / sigma) ** 2)
    return density / density.sum()
