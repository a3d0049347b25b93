"""Turn a fold's harmonics into pictures, as finely as its S/N bears."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Complex128, Float64
from ..candidates import Fold

_BINS = 256
_SUBINT_SNR = 4.0  # What a row needs for the eye to follow a pulse from row to row
_FEWEST_SUBINTS = 8


@dataclass(frozen=True, kw_only=True)
class FoldPicture:
    """One turn of a fold with its peak at phase 0.5, in units of the noise's standard deviation."""

    profile: Float64  #: (bins,)
    profile_harmonics: int
    subints: Float64  #: (rows, bins) NaN in a row without data
    subint_harmonics: int
    growth: Float64  #: (subints + 1,) Share of the signal gathered by the edge of each sub-integration


def picture_fold(fold: Fold) -> FoldPicture:
    """Choose how many harmonics and rows to show, and synthesise them."""
    amplitudes = np.nan_to_num(fold.amplitudes)
    total = amplitudes.sum(axis=0)
    powers = np.abs(total) ** 2
    orders = np.arange(1, total.size + 1)
    # The H test of de Jager et al. (1989): keep harmonics while they add more than twice the noise
    harmonics = int(np.argmax(np.cumsum(powers - 2.0))) + 1
    # The profile shows more, since noise cut to a few harmonics is as smooth as a pulse
    shown = min(max(2 * harmonics, 10), max(int(orders[powers > 0.0].max(initial=1)), harmonics))

    peak = np.argmax(_synthesise(total[:harmonics])) / _BINS
    centred = amplitudes * np.exp(2j * np.pi * orders * (peak - 0.5))

    snr_squared = 2.0 * float(np.sum(powers[:harmonics] - 1.0))
    rows = _row_count(len(amplitudes), snr_squared / _SUBINT_SNR**2)
    grouped = centred[:, :harmonics].reshape(rows, -1, harmonics).sum(axis=1)
    weights = fold.weights.reshape(rows, -1).sum(axis=1)
    noise = np.sqrt(np.where(weights > 0.02 / rows, weights, np.nan))

    along_profile = (amplitudes[:, :harmonics] @ total[:harmonics].conj()).real
    growth = np.concatenate([[0.0], np.cumsum(along_profile)]) / max(powers[:harmonics].sum(), 1e-30)
    return FoldPicture(
        profile=_synthesise(centred.sum(axis=0)[:shown]),
        profile_harmonics=shown,
        subints=_synthesise(grouped) / noise[:, None],
        subint_harmonics=harmonics,
        growth=growth,
    )


def _synthesise(amplitudes: Complex128) -> Float64:
    """Profiles from harmonics along the last axis, with unit variance for harmonics of unit power."""
    count = amplitudes.shape[-1]
    waves = np.exp(2j * np.pi * np.outer(np.arange(1, count + 1), np.arange(_BINS) / _BINS))
    return (amplitudes @ waves).real / np.sqrt(0.5 * count)


def _row_count(subints: int, wanted: float) -> int:
    """The divisor of the number of sub-integrations that is nearest to what is wanted."""
    divisors = np.array([n for n in range(min(_FEWEST_SUBINTS, subints), subints + 1) if subints % n == 0])
    return int(divisors[np.argmin(np.abs(np.log(divisors / max(wanted, 1.0))))])
