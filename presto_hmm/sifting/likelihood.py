"""How well an expected curve of S/N against DM explains what the trials show.

The band and the pulse's width predict the curve but for its height. The hits have noise that neighbouring
trials share, so they are compared with it through a covariance. The empty trials count by the chance that
a search would have missed what is predicted there. Every array has the source as its first axis.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Float32, Float64
from .smearing import Smearing, rms_harmonic, unsmeared
from .trials import Curve

# A signal seldom fills the band evenly. Each row is one way in which it may: the share of the band that it
# spans, the share of its S/N that is left at any DM because a few channels dominate, and how common that is
# for a pulsar and for interference. A span above 1 allows for a pulse that is narrower than it seemed.
SPECTRA = np.array(
    [
        (1.5, 0.0, 0.06, 0.05),
        (1.0, 0.0, 0.35, 0.30),
        (0.67, 0.0, 0.14, 0.10),
        (0.44, 0.0, 0.06, 0.05),
        (0.29, 0.0, 0.03, 0.035),
        (0.18, 0.0, 0.015, 0.025),
        (0.1, 0.0, 0.007, 0.02),
        (0.05, 0.0, 0.003, 0.02),
        (1.0, 0.12, 0.13, 0.08),
        (1.0, 0.22, 0.08, 0.06),
        (1.0, 0.35, 0.04, 0.04),
        (1.0, 0.55, 0.01, 0.03),
        (0.55, 0.18, 0.055, 0.04),
        (0.45, 0.4, 0.02, 0.03),
        (0.0, 0.0, 0.0, 0.06),  # One channel, which no DM smears
        (0.0, 1.0, 0.0, 0.06),  # Scattered channels, seen only far from DM 0
    ]
)
EVEN, UNEVEN, ONE_CHANNEL, SCATTERED = slice(8), slice(8, 14), slice(14, 15), slice(15, 16)
SPANS, FLOORS = SPECTRA[:, :2].T.astype(np.float32)
PULSAR_PRIOR = np.log(SPECTRA[: UNEVEN.stop, 2]).astype(np.float32)
INTERFERENCE_PRIOR = np.log(SPECTRA[:, 3]).astype(np.float32)

# Errors of a hit's S/N beside its noise, as shares of it unless they say otherwise
JITTER = 0.25
JITTER_SHARE = 0.015
PART_SHARE = 0.25  # A harmonic or a fragment holds only a part of the source
WIDTH_SHARE = 0.35
SHAPE_SHARE = 0.15
SHAPE_SCALE = 0.15  # The second is alike, on either side, where the falls differ by less than this
WING_SHARE, WING_FLOOR = 0.2, 0.03  # Far from the peak; the second is a share of the peak's S/N
BEATING = 0.5  # There the channels of an uneven band beat at random. This is Rayleigh's, for one harmonic.
TAILS = 4.0  # Degrees of freedom of Student's t: where no curve fits, none gets much credit

MISHAP = 0.03  # The chance that a search misses a source however bright
MISS_SOFTNESS, WING_SOFTNESS = 0.1, 0.18  # In ln S/N, of the step from missing a source to listing it
LEAST_WEIGHT, MOST_WEIGHT = 0.3, 8.0  # Independent trials that one run of empty ones may count for
SURE = 1.25  # A trial should have listed a source at so many times the S/N that is needed


class Scores(NamedTuple):
    """Of each (source, DM, spectrum)."""

    log_likelihood: Float32  #: Times the prior of the spectrum and of the brightness
    chi2: Float32
    snr: Float32  #: At the peak
    width: Float32  #: Of the pulse before it was smeared


def joined(parts: Sequence[Scores], axis: int) -> Scores:
    """Scores side by side."""
    return Scores(*(np.concatenate(arrays, axis) for arrays in zip(*parts, strict=True)))


def lifted(kept: Float32, floor: Float32 | float) -> Float32:
    """The share of the S/N that is kept, if `floor` is kept at any DM."""
    return np.sqrt(kept**2 * (1.0 - floor**2) + floor**2)


class _Errors(NamedTuple):
    whitening: Float32  #: The matrix that makes them independent and of unit size
    log_volume: Float32  #: Of what it divides by


def _errors(covariance: Float64) -> _Errors:
    root = np.linalg.cholesky(covariance)
    log_volume = np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
    return _Errors(np.linalg.inv(root).astype(np.float32), log_volume.astype(np.float32))


class Likelihood:
    """That of curves which have equal numbers of hits."""

    def __init__(self, curves: Sequence[Curve], smearing: Smearing) -> None:
        self._smearing = smearing
        facts = np.array([(c.freq, c.width, c.best_dm, c.step, c.needed, c.count) for c in curves]).T
        self.freq, self.width, self.best_dm, self.step, self.needed, self.count = facts
        self.dms, self.snrs, partial = np.stack([curve.hits for curve in curves], axis=1)
        self.empty_dms, self._empty_counts, extents = np.stack([curve.empty for curve in curves], axis=1)
        self.sharpness = smearing.sharpness(self.width, self.freq)
        independent = (extents * self.sharpness[:, None] / 2.0).clip(LEAST_WEIGHT, MOST_WEIGHT)
        self._empty_weights = np.minimum(independent, self._empty_counts).astype(np.float32)

        # The noise that two trials share falls off as the signal does
        place = (self.dms - self.best_dm[:, None]) * self.sharpness[:, None]
        shared, with_best = np.exp(-0.5 * (place[:, :, None] - place[:, None]) ** 2), np.exp(-0.5 * place**2)
        peak, identity = self.snrs.max(axis=1, keepdims=True), np.eye(place.shape[1])
        lost = 1.0 - self.snrs / peak
        own = JITTER**2 + (JITTER_SHARE**2 + partial * PART_SHARE**2) * self.snrs**2
        own += (lost**2 * (WING_SHARE * self.snrs + WING_FLOOR * peak)) ** 2
        alike = np.exp(-0.5 * ((lost[:, :, None] - lost[:, None]) / SHAPE_SCALE) ** 2)
        even = shared + _outer(self.snrs * lost) * (SHAPE_SHARE**2 * alike + WIDTH_SHARE**2)
        even += own[:, :, None] * identity
        level = np.average(self.snrs, axis=1, weights=1.001 - with_best)
        beating = ((BEATING * level) ** 2 / (2.0 * rms_harmonic(self.width) - 1.0))[:, None, None]
        self._even = _errors(even)
        self._uneven = _errors(even + beating * (shared - _outer(with_best) + 1e-6 * identity))
        self._scattered = _errors(even + beating * (shared + 0.05 * identity))

    def pulsar(self, dm: Float64) -> Scores:
        """Score a pulsar at each (source, DM)."""
        kinds = (EVEN, self._even), (UNEVEN, self._uneven)
        return joined([self._score(dm, each, errors, PULSAR_PRIOR) for each, errors in kinds], axis=2)

    def interference(self) -> Scores:
        """Score a signal at DM 0."""
        kinds = (
            (EVEN, self._even),
            (UNEVEN, self._uneven),
            (ONE_CHANNEL, self._even),
            (SCATTERED, self._scattered),
        )
        dm = np.zeros((self.freq.size, 1))
        return joined([self._score(dm, each, errors, INTERFERENCE_PRIOR) for each, errors in kinds], axis=2)

    def missed(self, dm: Float64, snr: Float64, width: Float64, span: Float64) -> Float64:
        """By run, the empty trials that should have listed each source if this is its curve."""
        smear = (self.empty_dms - dm[:, None]) * (self.freq * self._smearing.sweep * span)[:, None]
        kept = self._smearing.kept(width[:, None], smear)
        # Only the main lobe is sure: the sidelobes depend on which channels hold the signal
        return self._empty_counts * ((kept > 0.5) & (kept > (SURE * self.needed / snr)[:, None]))

    def _score(self, dm: Float64, spectra: slice, errors: _Errors, prior: Float32) -> Scores:
        trials = np.hstack([self.best_dm[:, None], self.dms, self.empty_dms])
        smear = (trials[:, :, None] - dm[:, None, :]) * (self.freq * self._smearing.sweep)[:, None, None]
        # Spectrum before DM: numpy is slow along a short last axis
        smears = smear.astype(np.float32)[:, :, None] * SPANS[spectra, None]  # (source, trial, spectrum, DM)
        width = unsmeared(self.width.astype(np.float32)[:, None, None], smears[:, 0])
        kept = self._smearing.kept(width[:, None], smears)
        kept = (lifted(kept, FLOORS[spectra, None]) if FLOORS[spectra].any() else kept).reshape(
            *trials.shape, -1
        )
        at_best, count = kept[:, 0], self.dms.shape[1]

        data = errors.whitening @ self.snrs.astype(np.float32)[..., None]
        model = errors.whitening @ (kept[:, 1 : 1 + count] / at_best[:, None])
        norm = (model**2).sum(axis=1)
        height = np.maximum((model * data).sum(axis=1) / norm, 1e-3)
        chi2 = ((data - height[:, None] * model) ** 2).sum(axis=1)
        total = -0.5 * (TAILS + count - 1) * np.log1p(chi2 / TAILS) - 0.5 * np.log(norm) - errors.log_volume

        snr, empty = height / at_best, kept[:, 1 + count :]
        excess = np.log(empty * (snr / self.needed.astype(np.float32)[:, None])[:, None])
        excess /= MISS_SOFTNESS + WING_SOFTNESS * (1.0 if spectra == SCATTERED else 1.0 - empty**2)
        missed = MISHAP + (1.0 - MISHAP) / (1.0 + np.exp(excess.clip(-30.0, 30.0)))
        total += (self._empty_weights[:, None, :] @ np.log(missed))[:, 0]
        total += np.log(at_best)  # Signals ten times as bright are ten times as rare
        total = total.reshape(width.shape) + prior[spectra, None]
        return Scores(*(each.reshape(width.shape).swapaxes(1, 2) for each in (total, chi2, snr, width)))


def _outer(rows: Float64) -> Float64:
    return rows[:, :, None] * rows[:, None, :]
