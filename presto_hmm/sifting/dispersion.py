"""Whether a source's S/N against DM is that of a pulsar, or of a signal that was never dispersed.

The odds are the ratio of two likelihoods, each averaged over its prior. So a signal is called undispersed
only if few of the DMs at which pulsars were sought would fit it too. Sources are fitted many at a time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Float32, Float64
from ..rounding import plus_minus
from .likelihood import SPECTRA, Likelihood, Scores, joined, lifted
from .smearing import Smearing
from .trials import Curve

Verdict = Literal["dispersed", "undispersed", "cannot tell"]

#: Odds, as powers of ten, for a pulsar against a signal at DM 0. The first trades pulsars that are flagged
#: against interference that is not, and benchmarks/trust/beam_verdicts.py measures both.
UNDISPERSED, DISPERSED, STRONGLY_DISPERSED = -0.6, 1.3, 3.0
#: Of a curve that is a pulsar's beyond doubt. Fainter interference can be listed in a few trials by chance.
WORST_MISFIT, LEAST_SPAN, LEAST_SNR = 4.0, 0.25, 12.0

NEAREST_DM = 2.0  # No known pulsar has less
COMMON_DM = 40.0  # Pulsars are about evenly spread in DM up to here, and in its logarithm beyond
OVERHANG = 0.15  # The trials were chosen to cover the pulsars, which lie outside by this share of their range
NEAR_TRIAL = 2.5  # Over the sharpness: how far in DM a pulsar may lie from the only trial that shows it

QUANTILES = (0.159, 0.5, 0.841)  # The likelihood has long, low tails, which would rule a mean and an rms
COARSE_DMS, FINE_DMS, ZOOMS = 31, 10, 2
BATCH = 64  # Sources. Their arrays then fit in a core's cache.


@dataclass(frozen=True)
class Peak:
    """An expected curve of S/N against DM."""

    dm: float
    snr: float  #: At that DM
    width: float  #: Of the pulse, turns
    span: float  #: The share of the band that the signal spans
    floor: float  #: The share of the S/N that is left at any DM

    def at(self, dms: ArrayLike, freq: float, smearing: Smearing) -> Float64:
        """The S/N in trials at these DMs."""
        smear = (np.asarray(dms) - self.dm) * (freq * smearing.sweep * self.span)
        return self.snr * lifted(smearing.kept(self.width, smear), self.floor).astype(np.float64)


@dataclass(frozen=True, kw_only=True)
class Dispersion:
    """What the DM trials say of a source."""

    dm: float  #: Fitted, pc/cm^3. NaN for interference whose S/N is the same at any DM.
    error: float  #: One sigma
    odds: float  #: log10 of the odds of a pulsar against a signal at DM 0
    missed: int  #: Trials that should have listed it, and did not
    misfit: float  #: Chi-squared of the pulsar's curve, per hit
    pulsar: Peak  #: The best curve of a pulsar
    interference: Peak  #: The best of a signal at DM 0

    @property
    def verdict(self) -> Verdict:
        if self.odds <= UNDISPERSED:
            return "undispersed"
        return "dispersed" if self.odds >= DISPERSED else "cannot tell"

    @property
    def is_strong(self) -> bool:
        """Whether it is dispersed beyond doubt: it follows a pulsar's curve, over much of the band."""
        follows = self.misfit < WORST_MISFIT and self.pulsar.span > LEAST_SPAN
        return follows and self.odds >= STRONGLY_DISPERSED and self.pulsar.snr >= LEAST_SNR

    def describe_dm(self, sign: str = "\N{PLUS-MINUS SIGN}") -> str:
        """The DM and its error, to the error's second digit."""
        return "none" if math.isnan(self.dm) else plus_minus(self.dm, self.error, 5, sign)


def fit_dispersion(curves: Sequence[Curve], dms: Float64, smearing: Smearing) -> list[Dispersion]:
    """Fit the curves of a beam that has two trials or more, at these DMs."""
    prior = _DmPrior(dms)
    alike: dict[int, list[int]] = {}
    for index, curve in enumerate(curves):
        alike.setdefault(curve.hits.shape[1], []).append(index)
    fits: dict[int, Dispersion] = {}
    for indices in alike.values():
        for start in range(0, len(indices), BATCH):
            batch = indices[start : start + BATCH]
            fits.update(
                zip(batch, _fit(Likelihood([curves[i] for i in batch], smearing), prior), strict=True)
            )
    return [fits[index] for index in range(len(curves))]


class _DmPrior:
    """The density of pulsars in DM, for somebody who chose these trials."""

    def __init__(self, dms: Float64) -> None:
        self.low, self._high = float(dms[0]), float(dms[-1])
        self.extent = float(dms[-1] - dms[0])
        grid = (dms[0] + dms[-1]) / 2.0 + self.extent * np.sinh(np.linspace(-4.0, 4.0, 801))
        self._total = 1.0
        self._total = float(self.density(grid) @ np.gradient(grid))

    def density(self, dm: Float64) -> Float64:
        outside = np.maximum(np.maximum(self.low - dm, dm - self._high), 0.0) / (OVERHANG * self.extent)
        distant = np.clip(dm / NEAREST_DM, 0.1, 1.0) ** 4
        return distant / ((np.abs(dm) + COMMON_DM) * (1.0 + outside**2) * self._total)


def _scan(likelihood: Likelihood, prior: _DmPrior) -> tuple[Float64, Scores]:
    """Scores at ascending DMs: from fine steps at the best trial to coarse ones far off, then at the peak."""
    best_dm, lobe = likelihood.best_dm, 1.0 / likelihood.sharpness
    unit = np.minimum(0.4 * lobe, prior.extent / 8.0)
    # Noise scatters the DM of a signal at 0 to both sides
    lowest = min(prior.low, 0.0) - np.minimum(3.0 * lobe / likelihood.snrs.max(axis=1), prior.extent)
    far = 2.0 * prior.extent + np.minimum(4.0 * lobe, np.abs(best_dm))
    down, up = np.arcsinh(np.array([np.maximum(lowest - best_dm, -far), far]) / unit)
    dm = best_dm[:, None] + unit[:, None] * np.sinh(np.linspace(down, up, COARSE_DMS, axis=1))
    scores, rows = likelihood.pulsar(dm), np.arange(dm.shape[0])[:, None]
    for _ in range(ZOOMS if likelihood.dms.shape[1] > 1 else 0):  # One hit makes no sharp peak
        peak = scores.log_likelihood.max(axis=2).argmax(axis=1)
        low, high = dm[rows, (peak[:, None] + [-1, 1]).clip(0, dm.shape[1] - 1)].T
        fine = np.linspace(low, high, FINE_DMS + 2, axis=1)[:, 1:-1]
        dm, scores = np.hstack([dm, fine]), joined([scores, likelihood.pulsar(fine)], axis=1)
        order = dm.argsort(axis=1)
        dm, scores = dm[rows, order], Scores(*(each[rows, order] for each in scores))
    return dm, scores


def _best_peaks(dm: Float64, scores: Scores) -> tuple[Float64, Float32]:
    """The fields of each source's best `Peak`, as rows, and its chi-squared."""
    rows = np.arange(dm.shape[0])
    place, spectrum = np.divmod(
        scores.log_likelihood.reshape(rows.size, -1).argmax(axis=1), scores.snr.shape[2]
    )
    _, chi2, snr, width = (each[rows, place, spectrum] for each in scores)
    return np.array([dm[rows, place], snr, width, *SPECTRA[spectrum, :2].T]), chi2


def _fit(likelihood: Likelihood, prior: _DmPrior) -> list[Dispersion]:
    dm, scores = _scan(likelihood, prior)
    top = scores.log_likelihood.max(axis=(1, 2))
    mass = np.exp(scores.log_likelihood - top[:, None, None]).sum(axis=2) * np.gradient(dm, axis=1)
    below = (mass.cumsum(axis=1) - mass / 2.0) / mass.sum(axis=1, keepdims=True)
    low, fitted, high = np.array([np.interp(QUANTILES, *row) for row in zip(below, dm, strict=True)]).T

    # Between coarse trials a pulsar shows in none, so the prior of each step lies near its trial
    step = np.minimum(likelihood.step, np.abs(likelihood.best_dm))
    coarseness = np.maximum(step * likelihood.sharpness / math.sqrt(2.0 * math.pi), 1.0)
    is_near = np.abs(dm - likelihood.best_dm[:, None]) * likelihood.sharpness[:, None] < NEAR_TRIAL
    density = prior.density(dm) * np.where(is_near, coarseness[:, None], 1.0)
    at_zero = likelihood.interference()
    against = np.logaddexp.reduce(at_zero.log_likelihood[:, 0], axis=1)
    odds = (top + np.log((mass * density).sum(axis=1)) - against) / math.log(10.0)

    pulsars, chi2 = _best_peaks(dm, scores)
    others, _ = _best_peaks(np.zeros_like(dm), at_zero)
    # To fit less badly than a pulsar is not enough. A signal at DM 0 must show on the way down to it.
    on_the_way = likelihood.missed(*others[:4]) * (likelihood.empty_dms < likelihood.best_dm[:, None])
    is_absent = on_the_way.sum(axis=1) >= np.maximum(likelihood.count / 2.0, 2.0)
    odds = np.where(is_absent, np.maximum(odds, 0.0), odds)
    missed = likelihood.missed(*pulsars[:4]).sum(axis=1)
    fitted[(odds <= UNDISPERSED) & (others[3] == 0.0)] = np.nan  # A level curve has no peak
    error = np.where(np.isnan(fitted), np.nan, (high - low) / 2.0)
    columns = (fitted, error, odds, missed, chi2 / likelihood.dms.shape[1], pulsars.T, others.T)
    return [
        Dispersion(dm=d, error=e, odds=o, missed=int(m), misfit=x, pulsar=Peak(*p), interference=Peak(*z))
        for d, e, o, m, x, p, z in zip(*(column.tolist() for column in columns), strict=True)
    ]
