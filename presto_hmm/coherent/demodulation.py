"""The data along one phase model, harmonic by harmonic: to fold a source, and to take it out."""

import numpy as np
import scipy.fft

from ..arrays import Complex128, Float64
from ..candidates import Fold
from ..spectrum import Spectrum, segment_weights, take_band
from .families import Solution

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

    def reaches(self, multiple: float) -> bool:
        """Whether the spectrum holds this multiple."""
        return multiple * self.high < self.spectrum.amplitudes.size - 1

    def amplitudes(self, multiple: float) -> Complex128:
        """The multiple's amplitude in each of SUBINTS sub-integrations. Their sum has unit mean power."""
        return self._series(multiple, 48)[2].reshape(SUBINTS, -1).sum(axis=1)

    def power(self, multiple: float) -> float:
        """The multiple's coherent power."""
        return float(abs(self._series(multiple, 48)[2].sum()) ** 2)

    def powers_around(self, multiple: float, reach: int, steps: int) -> Float64:
        """Its coherent power with the spin moved by up to `reach` bins either way, in `steps` to a bin.

        The multiple must be a whole number.
        """
        series = self._series(multiple, int(multiple * reach) + 48)[2]
        powers = np.abs(scipy.fft.fft(series, steps * series.size)) ** 2
        return powers[int(multiple) * np.arange(-reach * steps, reach * steps + 1)]

    def contrast(self, multiple: float, allowance: float = 0.0) -> float:
        """Its coherent power, less an allowance, over the level of the bins around it if that is raised."""
        powers = np.abs(scipy.fft.fft(self._series(multiple, 48)[2])) ** 2
        around = np.append(powers[2:26], powers[-25:-1])
        return float(max(powers[0] - allowance, 0.0) / max(np.partition(around, 24)[24], 1.0))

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

    def remove(self, order: int, most: float, rng: np.random.Generator) -> tuple[float, int]:
        """Replace one harmonic by noise. Gives its power and the half-width of the notch, in bins.

        A steady source sits in one bin once it is demodulated, so faint sources in its Doppler band are
        left alone. The notch widens for as long as scintillation or a poor model spread the power.
        If that is more than `most`, another source is there, and nothing is done.
        """
        reach, limit = 64, max(4.0, min(self.mean / 2.0, 1 << 16))
        while True:
            first, carrier, series = self._series(order, reach)
            weights = segment_weights(self.spectrum, series.size)
            steady = scipy.fft.fft(series.sum() * weights)  # With the sidelobes that gaps give it
            lines = scipy.fft.fft(series) - steady
            half = _spread(np.abs(lines) ** 2, int(min(reach, limit)))
            if half < reach // 2 or reach >= limit:
                break
            reach *= 4
        power = float(abs(steady[0]) ** 2 + np.sum(np.abs(lines[np.arange(-half, half + 1)]) ** 2 - 1.0))
        if power > most:
            return 0.0, 0
        notch = np.arange(-half, half + 1)
        noise = scipy.fft.fft(
            rng.standard_normal(2 * series.size).view(np.complex128) * np.sqrt(weights / 2.0)
        )
        change = -steady
        if half:
            change[notch] += noise[notch] - lines[notch]
        change = scipy.fft.fft(scipy.fft.ifft(change) / carrier)
        low, high = max(first, 0), min(first + series.size, self.spectrum.amplitudes.size)
        self.spectrum.amplitudes[low:high] += change[low - first : high - first].astype(np.complex64)
        return power, half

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


def _spread(powers: Float64, reach: int) -> int:
    """How many bins on each side of bin 0 hold a source's power, up to a reach."""
    offsets = np.arange(1, reach)
    above, below = powers[offsets], powers[-offsets]
    # The power must be unbroken, or else on both sides, so that a neighbour is not taken with it
    unbroken = np.cumsum(np.append(0.0, above + below - 2.0 * NOTCH_LEVEL))
    unbroken[np.maximum.accumulate(np.maximum.accumulate(unbroken) - unbroken) > 10.0] = 0.0
    mirrored = np.cumsum(np.append(0.0, 4.0 * np.minimum(above, below) - 2.0 * NOTCH_LEVEL))
    return max(int(excess.argmax()) if excess.max() > 6.0 else 0 for excess in (unbroken, mirrored))
