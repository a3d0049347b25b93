"""Turn a binned fold into pictures, as finely as its S/N bears."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Float64
from ..candidates import BinnedFold

_CELL_SNR = 3.0  # What the pulse needs in one cell for the eye to follow it from row to row
_PROFILE_SNR = 6.0  # And in one bin of the profile, for its shape to show
_FEWEST_SUBINTS, _FEWEST_BINS, _FEWEST_PROFILE_BINS = 8, 16, 32


@dataclass(frozen=True, kw_only=True)
class FoldPicture:
    """One turn of a fold with its peak at phase 0.5, in units of the noise's standard deviation."""

    profile: Float64  #: (bins,)
    subints: Float64  #: (rows, bins) NaN in a row without data. It may have fewer bins than the profile.
    growth: Float64  #: (subints + 1,) Share of the signal gathered by the edge of each sub-integration
    steady: Float64  #: (subints + 1,) The same for a steady source


def picture_fold(fold: BinnedFold) -> FoldPicture:
    """Centre the pulse, and join rows and bins until it shows."""
    sigmas, weights, profile = fold.sigmas, fold.weights, fold.profile
    bins = profile.size
    harmonics = np.fft.rfft(profile)
    # The H test of de Jager et al. (1989): keep harmonics while they add more than twice the noise
    count = int(np.argmax(np.cumsum(np.append(0.0, np.abs(harmonics[1:]) ** 2 / bins - 2.0))))
    smooth = np.fft.irfft(harmonics[: max(count, 1) + 1], bins)
    along_profile = np.sqrt(weights) * (sigmas @ (smooth - smooth.mean()))
    height, shift = float(np.ptp(smooth)), bins // 2 - int(smooth.argmax())

    # Bins are joined only as far as the pulse's harmonics allow, and rows after that
    widest = bins / (3.0 * max(count, 1))
    joined = _factor(bins, _FEWEST_PROFILE_BINS, min((_PROFILE_SNR / max(height, 1e-3)) ** 2, widest))
    wanted = (_CELL_SNR / max(height, 1e-3)) ** 2 * np.count_nonzero(weights)
    across = _factor(bins, _FEWEST_BINS, min(wanted, widest))
    down = _factor(weights.size, _FEWEST_SUBINTS, wanted / across)
    shares = weights.reshape(-1, down).sum(axis=1)
    rows = (np.sqrt(weights)[:, None] * sigmas).reshape(-1, down, bins).sum(axis=1)
    rows /= np.sqrt(np.where(shares > 0.02 / shares.size, shares, np.nan))[:, None]
    return FoldPicture(
        profile=_join_bins(profile, joined, shift),
        subints=_join_bins(rows, across, shift),
        growth=np.append(0.0, np.cumsum(along_profile)) / max(along_profile.sum(), 1e-30),
        steady=np.append(0.0, np.cumsum(weights)),
    )


def _join_bins(values: Float64, count: int, shift: int) -> Float64:
    """Sums of so many bins, at unit noise, with the middle bin after the shift in the middle of one."""
    rolled = np.roll(values, shift + count // 2, axis=-1)
    return rolled.reshape(*values.shape[:-1], -1, count).sum(axis=-1) / np.sqrt(count)


def _factor(size: int, fewest: int, wanted: float) -> int:
    """The divisor of a size that is nearest to what is wanted, of those that leave so many parts."""
    divisors = np.array([n for n in range(1, max(size // fewest, 1) + 1) if size % n == 0])
    return int(divisors[np.argmin(np.abs(np.log(divisors / max(wanted, 1.0))))])
