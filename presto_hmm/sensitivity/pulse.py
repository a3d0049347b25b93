"""The pulse as the telescope records it, and the flux that gives it an S/N."""

import math

import numpy as np

from ..arrays import Float64
from ..pulse_shape import gaussian_harmonics
from ..series import Header
from ..sifting.smearing import BOXCAR_WIDTH, MAX_CHANNELS
from ..simulate.pulsars import radiometer_noise
from ..sky import DISPERSION

#: The S/N that surveys put into the radiometer equation
RADIOMETER_SNR = 8.0


def channel_smears(header: Header) -> Float64 | None:
    """The dispersion delay across each channel, s. None if the header does not tell.

    A header with one channel describes the dedisperser's output, and not the channels that went in.
    """
    low, bandwidth, count = header.low_channel_mhz, header.bandwidth_mhz, header.nchan
    if header.dm is None or not (low and bandwidth and count) or min(low, bandwidth, count - 1) <= 0:
        return None
    centres = np.linspace(low, low + bandwidth * (1.0 - 1.0 / count), min(count, MAX_CHANNELS))
    return 2.0 * DISPERSION * abs(header.dm) * (bandwidth / count) / centres**3


def smeared_width(width: float, spin: float, dt: float, smears: Float64) -> float:
    """The width, in turns, of a Gaussian with the variance of the recorded pulse. One turn is a sinusoid."""
    return min(math.hypot(width, BOXCAR_WIDTH * spin * math.sqrt(dt**2 + np.mean(smears**2))), 1.0)


def flux_per_snr(width: float, spin: float, dt: float, smears: Float64, nsamp: float, noise: float) -> float:
    """The mean flux density at S/N 1, in the unit of `noise`, the rms of each of `nsamp` samples.

    A sample and a channel each average the pulse over a time, which multiplies its harmonics by a sinc.
    """
    count = max(math.ceil(min(0.5 / (dt * spin) - 1.0, 2.0 / width)), 1)
    lines = spin * np.arange(1, count + 1)
    kept = np.sinc(lines * dt) * np.sinc(np.outer(lines, smears)).mean(axis=1)
    return noise / math.sqrt(2.0 * nsamp * np.sum((kept * gaussian_harmonics(width, count)) ** 2))


def radiometer_flux(width: float, seconds: float, sefd: float, bandwidth: float, npol: int) -> float | None:
    """The usual limit in mJy, for a rectangular pulse of this recorded width. None if it fills the turn."""
    if width >= 1.0:
        return None
    return (
        RADIOMETER_SNR * radiometer_noise(sefd, bandwidth, seconds, npol) * math.sqrt(width / (1.0 - width))
    )
