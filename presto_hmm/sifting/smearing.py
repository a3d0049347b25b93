"""How much of a pulse's S/N is left when it is dedispersed at a wrong DM.

An error in DM delays each channel by its own amount. Harmonic h of the sum is then the mean over the
channels of exp(2 pi i h f delay), and S/N squared is the sum of the harmonics' powers. For one band this
depends only on the pulse's width and on the `smear`: the spread of the delays, in turns.
"""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Complex128, Float32, Float64
from ..candidates import Candidate
from ..options import MAX_HARMONICS
from ..pulse_shape import gaussian_harmonics
from ..series import Header
from ..sky import DISPERSION

#: Full widths at half maximum of the Gaussian pulses that are tabulated, turns. The last is a sinusoid.
WIDTHS = np.geomspace(0.015, 0.7, 32)
MAX_SMEAR = 64.0  # Turns. Past this the curve is taken as level.
SMEARS = 8192  # Entries, even in the root of the smear: narrow pulses need fine steps, and only near 0
MAX_CHANNELS = 1024  # More are as good as a continuous band
DELAY_BINS, PADDING = 4096, 64  # Of the transform that sums the channels: up to 2048 turns, 64 to a turn
LEAK = 1e-4  # Power that is left at any DM, since no real band is even enough to cancel exactly
BOXCAR_WIDTH = math.sqrt(8.0 * math.log(2.0) / 12.0)  # Of the Gaussian with the variance of a unit boxcar
MOST_SHARPENING = 2.5  # A pulse that is smeared by more has lost the harmonics that would tell its width

_HARMONICS = np.arange(1, MAX_HARMONICS + 1)
_POWERS = np.array([gaussian_harmonics(width, MAX_HARMONICS) for width in WIDTHS]) ** 2
_POWERS /= _POWERS.sum(axis=1, keepdims=True)
_RMS_HARMONICS = np.sqrt(_POWERS @ _HARMONICS**2)


class Smearing:
    """The loss of S/N in one band."""

    def __init__(self, channels_mhz: Float64) -> None:
        delays = DISPERSION / channels_mhz**2
        self.sweep = float(np.ptp(delays))  #: Seconds across the band for each unit of DM
        shares = (delays - delays.min()) / self.sweep
        self._spread = float(shares.std())
        counts = np.bincount(np.rint(shares * DELAY_BINS).astype(int)) / shares.size
        power = np.abs(np.fft.rfft(counts, DELAY_BINS * PADDING)) ** 2 * (1.0 - LEAK) + LEAK
        smears = MAX_SMEAR * np.linspace(0.0, 1.0, SMEARS) ** 2
        by_harmonic = np.interp(PADDING * np.outer(_HARMONICS, smears), np.arange(power.size), power)
        by_harmonic[:, -1] = power[int(PADDING * MAX_SMEAR) :].mean()
        self._kept = np.sqrt(_POWERS @ by_harmonic).astype(np.float32).ravel()

    def kept(self, width: ArrayLike, smear: ArrayLike) -> Float32:
        """The share of its S/N that a pulse of this width keeps. Both are in turns, and they broadcast."""
        row = np.log(np.divide(width, WIDTHS[0])) / math.log(WIDTHS[1] / WIDTHS[0])
        start = np.rint(row).clip(0, WIDTHS.size - 1).astype(np.int32) * SMEARS
        place = np.sqrt(np.minimum(np.abs(smear), MAX_SMEAR)) * ((SMEARS - 1) / math.sqrt(MAX_SMEAR)) + 0.5
        return self._kept.take(start + place.astype(np.int32))

    def sharpness(self, width: Float64, freq: Float64) -> Float64:
        """k, such that near its peak the S/N goes as 1 - (k dDM)^2 / 2. The DM is good to 1 / (k S/N)."""
        return 2.0 * math.pi * rms_harmonic(width) * freq * self.sweep * self._spread


def smearing_of(header: Header) -> Smearing | None:
    """That of a header's band. None if it gives no band, or an impossible one."""
    low, bandwidth, count = header.low_channel_mhz, header.bandwidth_mhz, header.nchan
    if not (isinstance(low, int | float) and isinstance(bandwidth, int | float)):
        return None
    count = count if isinstance(count, int) and count > 0 else MAX_CHANNELS
    if count == 1:  # The dedisperser has described its output, one channel as wide as the band
        low, count = low - bandwidth / 2.0, MAX_CHANNELS
    if not (1.0 < low < 1e6 and 1e-6 * low < bandwidth < 1e6):
        return None
    return _smearing(low, low + bandwidth * (1.0 - 1.0 / count), min(count, MAX_CHANNELS))


@functools.lru_cache(maxsize=4)
def _smearing(low: float, high: float, count: int) -> Smearing:
    return Smearing(np.linspace(low, high, count))


def rms_harmonic(width: Float64) -> Float64:
    """The rms of the harmonic number, by power, in pulses of these widths."""
    return np.interp(width, WIDTHS, _RMS_HARMONICS)


def unsmeared(width: Float32, smear: Float32) -> Float32:
    """The width of the pulse that looks `width` wide after this smear."""
    return np.sqrt(np.maximum(width**2 - (BOXCAR_WIDTH * smear) ** 2, (width / MOST_SHARPENING) ** 2))


def pulse_width(candidate: Candidate) -> float:
    """The width, in turns, of the Gaussian pulse that would lose S/N as fast as this one.

    That is the one with the same rms harmonic number, over the harmonics that were summed.
    """
    # Without a fold: a search sums harmonics until a Gaussian's power has fallen to that of the noise
    harmonic = candidate.numharm / math.sqrt(2.0 * math.log(max(candidate.snr**2 / 20.0, 4.0)))
    if candidate.binned is not None:
        profile = candidate.binned.profile
        waves, moments = _analyser(profile.size, min(max(candidate.numharm, 1), MAX_HARMONICS))
        total, spread = moments @ np.maximum(np.abs(waves @ profile) ** 2 - 1.0, 0.0)
        if total > 0.0:
            harmonic = math.sqrt(spread / total)
    return float(np.interp(-harmonic, -_RMS_HARMONICS, WIDTHS))


@functools.lru_cache(maxsize=256)
def _analyser(bins: int, harmonics: int) -> tuple[Complex128, Float64]:
    """The rows that give a profile's harmonics, with noise of unit power, and the weights of 1 and h^2.

    The weights undo the loss of power in bins of finite width.
    """
    orders = _HARMONICS[: min(harmonics, bins // 2)]
    waves = np.fft.fft(np.eye(bins), norm="ortho")[orders]
    return waves, np.array([orders**0, orders**2]) / np.sinc(orders / bins) ** 2
