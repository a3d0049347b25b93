"""PRESTO's `.fft`: the N/2 complex64 terms of a real transform, with the Nyquist term packed into bin 0."""

from pathlib import Path

import numpy as np

from ...arrays import Float32
from ...errors import InputError
from .samples import read_samples


def read_fft(path: Path, nsamp: int) -> Float32:
    """The time series whose transform the file holds."""
    from scipy.fftpack import irfft

    if nsamp % 2:
        raise InputError(f"{path}: its header gives {nsamp} samples, but a .fft comes from an even number")
    # The file runs (0, Nyquist, re 1, im 1, ...) and FFTPACK wants (0, re 1, im 1, ..., Nyquist):
    # the same numbers from the second on, with one more at the end.
    buffer = np.empty(nsamp + 1, np.float32)
    read_samples(path, "=f4", buffer[:-1])
    total, packed = buffer[0], buffer[1:]
    packed[-1], packed[0] = packed[0], 0.0  # A large mean would swamp the noise in the butterflies
    samples: Float32 = irfft(packed, overwrite_x=True)
    with np.errstate(all="ignore"):
        samples += total / np.float32(nsamp)
    if not np.isfinite(samples[0]):
        raise InputError(f"{path}: holds NaN or infinite amplitudes, which spoil every sample; use the .dat")
    return samples
