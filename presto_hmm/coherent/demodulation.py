"""The data along one phase model, harmonic by harmonic."""

from collections.abc import Callable
from typing import Self

import numpy as np
import scipy.fft

from ..arrays import Complex128, Float64
from ..candidates import Fold
from ..spectrum import Spectrum, segment_weights, take_band

SUBINTS = 64

#: Bins on each side of a line that are read with it
MARGIN = 48


class Demodulator:
    """Brings any multiple of a phase model, in turns against tau, to zero frequency."""

    def __init__(self, spectrum: Spectrum, model: Callable[[Float64], Float64]) -> None:
        self.spectrum, self.weights = spectrum, segment_weights(spectrum, SUBINTS)
        points = 512
        while True:  # Until straight lines between the points are good to 0.0001 turns
            self._tau = np.linspace(-0.5, 0.5, points + 1)
            phase = model(self._tau)
            if np.abs(np.diff(phase, 2)).max() < 0.0008 or points >= 1 << 15:
                break
            points *= 4
        frequency = np.diff(phase) * points
        filled = np.flatnonzero(segment_weights(spectrum, points))
        frequency = frequency[filled[0] : filled[-1] + 1]
        self.low, self.high, self.mean = (
            float(frequency.min()),
            float(frequency.max()),
            float(frequency.mean()),
        )
        self._centre = (self.low + self.high) / 2
        self._wander = phase - self._centre * self._tau
        self._sampled: dict[int, tuple[Float64, Float64]] = {}

    @classmethod
    def in_seconds(cls, spectrum: Spectrum, model: Callable[[Float64], Float64]) -> Self:
        """For a phase against the time since the first sample, such as an ephemeris gives."""
        return cls(spectrum, lambda tau: model((tau + 0.5) * spectrum.duration))

    def reaches(self, multiple: float) -> bool:
        """Whether the spectrum holds this multiple."""
        return multiple * self.high < self.spectrum.amplitudes.size - 1

    def amplitudes(self, multiple: float) -> Complex128:
        """The multiple's amplitude in each of SUBINTS sub-integrations. Their sum has unit mean power."""
        return self.series(multiple, MARGIN)[2].reshape(SUBINTS, -1).sum(axis=1)

    def powers(self, harmonics: int) -> Float64:
        """The coherent power of up to so many harmonics."""
        return np.abs(self.fold(harmonics).amplitudes.sum(axis=0)) ** 2

    def powers_around(self, multiple: float, reach: int, steps: int) -> Float64:
        """Its coherent power with the spin moved by up to `reach` bins either way, in `steps` to a bin.

        The multiple must be a whole number.
        """
        series = self.series(multiple, int(multiple * reach) + MARGIN)[2]
        powers = np.abs(scipy.fft.fft(series, steps * series.size)) ** 2
        return powers[int(multiple) * np.arange(-reach * steps, reach * steps + 1)]

    def line(self, multiple: float) -> tuple[Complex128, float]:
        """Its amplitudes, and the level of the bins around it if that is raised, or else 1."""
        series = self.series(multiple, MARGIN)[2]
        powers = np.abs(scipy.fft.fft(series)) ** 2
        level = np.partition(np.append(powers[2:26], powers[-25:-1]), 24)[24]
        return series.reshape(SUBINTS, -1).sum(axis=1), max(float(level), 1.0)

    def fold(self, harmonics: int) -> Fold:
        """Up to so many harmonics, in sub-integrations."""
        columns = [
            self.amplitudes(order) for order in range(1, harmonics + 1) if order == 1 or self.reaches(order)
        ]
        return Fold(
            amplitudes=np.array(columns).T,
            weights=self.weights,
            times=(np.arange(SUBINTS) + 0.5) / SUBINTS * self.spectrum.duration,
        )

    def series(self, multiple: float, margin: int) -> tuple[int, Complex128, Complex128]:
        """The band's first bin, the carrier that takes the phase off, and the time series that is left."""
        width = multiple * (self.high - self.low)
        size = SUBINTS * scipy.fft.next_fast_len(int((1.1 * width + 2 * margin) / SUBINTS) + 1, real=True)
        first = round(multiple * self._centre) - size // 2
        if size not in self._sampled:
            time = np.arange(size) / size
            self._sampled = {size: (time, np.interp(time - 0.5, self._tau, self._wander))}
        time, wander = self._sampled[size]
        band = np.empty(size, np.complex64)
        take_band(self.spectrum, first, band)
        turns = multiple * wander + multiple * self._centre * (time - 0.5) - first * time
        angle = ((turns - np.rint(turns)) * (-2.0 * np.pi)).astype(np.float32)
        carrier = np.empty(size, np.complex64)
        carrier.real, carrier.imag = np.cos(angle), np.sin(angle)
        return first, carrier, scipy.fft.ifft(band, overwrite_x=True) * carrier
