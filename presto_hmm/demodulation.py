"""The data along one phase model, harmonic by harmonic: to fold a source, and to take it out."""

import numpy as np
import scipy.fft

from .arrays import Complex128, Float64
from .candidates import Fold
from .ladder import segment_weights
from .narrowband import take_band
from .orbit.families import Solution
from .spectrum import Spectrum

SUBINTS = 64

#: A source's own band reaches as far as its mean power stays above this, in units of the noise
NOTCH_LEVEL = 1.8


class Demodulator:
    """Brings any multiple of a phase model to zero frequency."""

    def __init__(self, spectrum: Spectrum, solution: Solution) -> None:
        self.spectrum = spectrum
        points = 512
        while True:  # Until straight lines between the points are good to 0.001 turns
            self._tau = np.linspace(-0.5, 0.5, points + 1)
            phase = solution.phase(self._tau)
            if np.abs(np.diff(phase, 2)).max() < 0.008 or points >= 1 << 15:
                break
            points *= 4
        frequency = np.diff(phase) * points
        filled = np.flatnonzero(segment_weights(spectrum, points) > 0.02 / points)
        frequency = frequency[filled[0] : filled[-1] + 1]
        self.low, self.high, self.mean = (
            float(frequency.min()),
            float(frequency.max()),
            float(frequency.mean()),
        )
        self._centre = (self.low + self.high) / 2
        self._wander = phase - self._centre * self._tau
        self._sampled: dict[int, tuple[Float64, Float64]] = {}

    def reaches(self, multiple: float) -> bool:
        """Whether the spectrum holds this multiple."""
        return multiple * self.high < self.spectrum.amplitudes.size - 1

    def amplitudes(self, multiple: float) -> Complex128:
        """The multiple's amplitude in each of SUBINTS sub-integrations. Their sum has unit mean power."""
        return self._series(multiple, 48)[2].reshape(SUBINTS, -1).sum(axis=1)

    def power(self, multiple: float) -> float:
        """The multiple's coherent power."""
        return float(abs(self._series(multiple, 48)[2].sum()) ** 2)

    def fold(self, harmonics: int) -> Fold:
        """Up to so many harmonics, in sub-integrations."""
        columns = [
            self.amplitudes(order) for order in range(1, harmonics + 1) if order == 1 or self.reaches(order)
        ]
        return Fold(
            amplitudes=np.array(columns).T,
            weights=segment_weights(self.spectrum, SUBINTS),
            times=(np.arange(SUBINTS) + 0.5) / SUBINTS * self.spectrum.duration,
        )

    def remove(self, order: int, rng: np.random.Generator) -> tuple[float, int]:
        """Replace one harmonic by noise. Gives its power and the half-width of the notch, in bins.

        A steady source sits in one bin once it is demodulated, so other sources in its Doppler band are
        left alone. The notch widens for as long as scintillation, gaps or a poor model spread the power.
        """
        reach, limit = 64, max(4.0, min(self.mean / 2.0, 1 << 16))
        while True:
            first, carrier, series = self._series(order, reach)
            lines = scipy.fft.fft(series)
            powers = np.abs(lines) ** 2
            offsets = np.arange(1, int(min(reach, limit)))
            excess = np.cumsum(np.append(0.0, powers[offsets] + powers[-offsets] - 2.0 * NOTCH_LEVEL))
            half = int(excess.argmax()) if excess.max() > 6.0 else 0
            if half < reach // 2 or reach >= limit:
                break
            reach *= 4
        notch = np.arange(-half, half + 1)
        noise = rng.standard_normal(2 * series.size).view(np.complex128)
        noise = scipy.fft.fft(
            noise * np.sqrt(np.maximum(segment_weights(self.spectrum, series.size), 0.0) / 2.0)
        )
        change = np.zeros_like(lines)
        change[notch] = (noise[notch] if half else 0.0) - lines[notch]
        change = scipy.fft.fft(scipy.fft.ifft(change) / carrier)
        low, high = max(first, 0), min(first + series.size, self.spectrum.amplitudes.size)
        self.spectrum.amplitudes[low:high] += change[low - first : high - first].astype(np.complex64)
        return float(powers[notch].sum() - notch.size), half

    def _series(self, multiple: float, margin: int) -> tuple[int, Complex128, Complex128]:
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
        turns = multiple * wander + (multiple * self._centre - first) * time
        angle = ((turns - np.rint(turns)) * (-2.0 * np.pi)).astype(np.float32)
        carrier = np.empty(size, np.complex64)
        carrier.real, carrier.imag = np.cos(angle), np.sin(angle)
        return first, carrier, scipy.fft.ifft(band, overwrite_x=True) * carrier
