"""A detection as measured phases, which any model of the spin and the orbit can be fitted to.

The data are folded along a curve that is near the truth. To first order, each sub-integration then measures
how far the pulse is from that curve, with a Gaussian error, even where it is too faint to be seen alone.
That holds for an arc of a few percent as for many orbits. Each observation has a phase zero of its own.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...arrays import Bool, Complex128, Float64
from ...candidates import BinnedFold, Fold
from ...coherent.demodulation import SUBINTS, Demodulator
from ...orbit.model import Ephemeris
from ...spectrum import Spectrum
from ..pulse import HARMONICS, best_match, sharpness, turned
from .elements import COUNT, E_COS, FDOT, elements_of, slopes_at

#: Sub-integrations are merged while they stay under this length, s, which samples the tightest orbits
LONGEST_NODE, FEWEST_NODES = 100.0, 16

#: A pulse's harmonics may fall off faster or slower than the template's, by about this fraction
SHAPE_SCATTER = 0.2


#: The factors by which a pulsar that comes and goes may outshine its mean, and -ln of the chance of a change
BRIGHTENINGS, SWITCH_COST = np.array([1.0, 1.4, 2.0, 3.0, 5.0]), 3.0

#: The S/N that stands for none
UNSEEN = 1e-4


@dataclass(frozen=True)
class Frame:
    """How a series was barycentred."""

    telescope: str = ""
    is_geocentric: bool = False  #: Whether the Earth's rotation is likely to be left in it
    degrees_off: float = 0.0  #: From the position of the candidate's own


@dataclass(frozen=True, kw_only=True)
class Sighting:
    """Pulse phases through one observation."""

    middle: float  #: s after the target's first sample
    offsets: Float64  #: (nodes,) s from `middle`
    phases: Float64  #: (nodes,) Turns
    weights: Float64  #: (nodes,) Their inverse variances
    own_chi2: float  #: Of the best curve through these phases alone
    terms: int  #: Parameters of that curve
    measured: int  #: About how many of them stand out from the noise
    snr: float
    #: The rise in chi-squared at which it is likelier to be noise or another source than the pulsar
    limit: float
    frame: Frame = Frame()
    departure: Float64 = field(default_factory=lambda: np.zeros(COUNT))  #: Of a given ephemeris, at its date

    @cached_property
    def frequency_variance(self) -> float:
        """Of its mean frequency, if the rest of its curve is known, in Hz squared."""
        centre = np.average(self.offsets, weights=self.weights)
        return 1.0 / (float(self.weights @ (self.offsets - centre) ** 2) + 1e-100)

    @cached_property
    def drift_error(self) -> float:
        """Of its frequency's derivative, Hz/s."""
        return math.sqrt(abs(self.motion()[1][1, 1]))

    def motion(self) -> tuple[Float64, Float64]:
        """The mean frequency and its derivative, and their covariance."""
        scale = max(float(np.ptp(self.offsets)), 1e-9)
        tau, rough = self.offsets / scale, (self.phases[-1] - self.phases[0]) / scale
        shapes = np.array([np.ones_like(tau), tau, tau**2 / 2.0])
        covariance = np.linalg.pinv((shapes * self.weights) @ shapes.T)
        fit = covariance @ (shapes * self.weights) @ (self.phases - rough * self.offsets)
        units = np.array([1.0 / scale, 1.0 / scale**2])
        return fit[1:] * units + [rough, 0.0], covariance[1:, 1:] * np.outer(units, units)


def fold_along(spectrum: Spectrum, ephemeris: Ephemeris) -> Fold:
    """The spectrum folded at the ephemeris' own phase. Harmonics above the spectrum are zero."""
    fold = Demodulator.in_seconds(spectrum, ephemeris.phase).fold(HARMONICS)
    amplitudes = np.pad(fold.amplitudes, ((0, 0), (0, HARMONICS - fold.amplitudes.shape[1])))
    return replace(fold, amplitudes=amplitudes * (fold.weights > 0.0)[:, None])


def stored_fold(binned: BinnedFold, duration: float) -> Fold:
    """The fold of a table, as harmonics."""
    sigmas, weights = binned.sigmas, binned.weights
    subints, bins = sigmas.shape
    count = min((bins - 1) // 2, HARMONICS)
    amplitudes = np.zeros((subints, HARMONICS), np.complex128)
    amplitudes[:, :count] = np.fft.rfft(sigmas)[:, 1 : count + 1] * np.sqrt(weights / bins)[:, None]
    times = (np.arange(subints) + 0.5) * duration / subints
    return Fold(amplitudes=turned(amplitudes, -0.5 / bins), weights=weights, times=times)


def ideal_fold(
    template: Complex128, snr: float, duration: float, visible: tuple[float, float] | None
) -> Fold:
    """The fold of a pulsar that follows its ephemeris exactly, for a candidate that has none."""
    times = (np.arange(SUBINTS) + 0.5) * duration / SUBINTS
    first, last = visible or (0.0, duration)
    weights = (np.abs(times - np.clip(times, first, last)) <= duration / SUBINTS).astype(np.float64)
    weights = weights / weights.sum() if weights.any() else np.full(SUBINTS, 1.0 / SUBINTS)
    return Fold(
        amplitudes=np.outer(weights * snr / math.sqrt(2.0), template).astype(np.complex128),
        weights=weights,
        times=times,
    )


def merged(fold: Fold, factor: int) -> Fold:
    """The fold with so many sub-integrations in one. Empty ones are left out."""
    starts = np.arange(0, fold.weights.size, factor)
    weights = np.add.reduceat(fold.weights, starts)
    kept = weights > 0.0
    return Fold(
        amplitudes=np.add.reduceat(fold.amplitudes, starts)[kept],
        weights=weights[kept],
        times=np.add.reduceat(fold.weights * fold.times, starts)[kept] / weights[kept],
    )


def fitting(template: Complex128, fold: Fold) -> Complex128:
    """The template, cut to the harmonics that a fold has."""
    cut = template * np.any(fold.amplitudes != 0.0, axis=0)
    return cut / max(float(np.linalg.norm(cut)), 1e-300)


def lags(fold: Fold, template: Complex128, fitted: int) -> tuple[Float64, Float64, float]:
    """How far the phase is ahead of the fold's in each sub-integration, its weights, and the S/N."""
    template = fitting(template, fold)
    phase, snr = best_match(fold.amplitudes.sum(axis=0), template)
    products = turned(fold.amplitudes, phase) * template.conj() * np.sqrt(2.0 / fold.weights)[:, None]
    orders, steepness = np.arange(1, HARMONICS + 1), max(sharpness(template), 1.0)
    seen, root = products.real.sum(axis=1), np.sqrt(fold.weights)
    strengths = _strengths(seen, root, fitted)
    # The slope of the match against phase is the template's if the pulse is faint, and measured if bright
    variance = float(orders**4 @ np.abs(template) ** 2) / (max(snr, 1.0) * steepness) ** 2
    measured = float(root @ products.real @ orders**2) / (max(snr, 1.0) * steepness)
    strengths *= max(1.0 + (measured - 1.0) * SHAPE_SCATTER**2 / (SHAPE_SCATTER**2 + variance), 0.1)
    slopes = 2.0 * math.pi * strengths * steepness
    return products.imag @ orders / slopes, slopes**2 / steepness, snr


def _strengths(seen: Float64, root: Float64, fitted: int) -> Float64:
    """The true S/N of each sub-integration, from what it shows and the root of its share of the data.

    Where the pulsar is eclipsed, the fold's curve can be turns from the truth, so that must have no weight.
    """

    def is_steady(on: Bool) -> bool:
        level, count = seen[on] @ root[on] / (root[on] @ root[on]), np.count_nonzero(on)
        return bool(np.sum((seen[on] - level * root[on]) ** 2) < count + 4.0 * math.sqrt(2.0 * count))

    mean = max(float(seen @ root), 1.0)
    paths = [_best_path(level * root * (seen - 0.5 * level * root)) for level in mean * BRIGHTENINGS]
    on = max(paths, key=lambda path: path[0])[1]
    on = on if np.count_nonzero(on) > 1 else np.ones_like(on)
    if not is_steady(on):  # Bright enough for each to speak for itself
        return np.where(on, np.sqrt(np.maximum(seen**2 - 1.0, 0.1)), UNSEEN)
    share = float(root[on] @ root[on])
    squared = float(seen[on] @ root[on]) ** 2 / share - fitted - 1.0  # The fit has gathered some noise
    return np.where(on, math.sqrt(max(squared, 1.0) / share) * root, UNSEEN)


def _best_path(log_ratios: Float64) -> tuple[float, Bool]:
    """Viterbi's choice of the sub-integrations in which a pulsar is on, and its score."""
    off, on, switched = -SWITCH_COST, 0.0, []
    for ratio in log_ratios.tolist():
        switched.append((on - SWITCH_COST > off, off - SWITCH_COST > on))
        off, on = max(off, on - SWITCH_COST), max(on, off - SWITCH_COST) + ratio
    states = [on >= off - SWITCH_COST]
    for switches in switched[:0:-1]:
        states.append(states[-1] != switches[states[-1]])
    return max(on, off - SWITCH_COST), np.array(states[::-1])


def sighting_of(
    fold: Fold, ephemeris: Ephemeris, template: Complex128, *, start: float, measured: int, limit: float
) -> Sighting:
    """What a fold along an ephemeris measures, for an observation that begins at `start`."""
    length = float(np.ptp(fold.times)) / max(fold.times.size - 1, 1)
    factor = min(int(np.count_nonzero(fold.weights)) // FEWEST_NODES, int(LONGEST_NODE / max(length, 1e-9)))
    fold = merged(fold, max(factor, 1))
    ahead, weights, snr = lags(fold, template, measured)
    shown = weights > weights.max() * UNSEEN
    fold = Fold(amplitudes=fold.amplitudes[shown], weights=fold.weights[shown], times=fold.times[shown])
    ahead, weights, middle = ahead[shown], weights[shown], float(np.average(fold.times, weights=fold.weights))
    shapes = _own_shapes(ephemeris, middle, fold.times - middle) * np.sqrt(weights)[:, None]
    axes = np.linalg.qr(shapes)[0]
    scaled = ahead * np.sqrt(weights)
    own_chi2, spare = float(np.sum((scaled - axes @ (axes.T @ scaled)) ** 2)), scaled.size - axes.shape[1]
    if spare > 0 and own_chi2 > spare + 4.0 * math.sqrt(2.0 * spare):  # A bright pulsar's own jitter
        weights, own_chi2 = weights * spare / own_chi2, spare
    return Sighting(
        middle=start + middle,
        offsets=fold.times - middle,
        phases=ephemeris.phase(fold.times) - ephemeris.phase(middle) + ahead,
        weights=weights,
        own_chi2=own_chi2,
        terms=axes.shape[1] - 1,
        measured=min(measured, axes.shape[1] - 1),
        snr=snr,
        limit=limit,
    )


def _own_shapes(ephemeris: Ephemeris, middle: float, offsets: Float64) -> Float64:
    """(times, shapes) The ways in which a curve of this kind can be changed."""
    orbit = ephemeris.orbit
    if orbit is None or not orbit.x:
        degree = max(len(ephemeris.spin) + 1, 3) + min(len(ephemeris.track_times) // 4, 4)
        return np.cos(
            np.outer(np.arccos(offsets / max(np.abs(offsets).max(), 1e-9)), np.arange(degree + 1.0))
        )
    slopes = slopes_at(elements_of(ephemeris), middle, offsets)
    slopes[:, FDOT] = 1.0
    return slopes if orbit.ecc else slopes[:, :E_COS]
