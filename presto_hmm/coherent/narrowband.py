"""Narrow bands of the spectrum, turned back into time.

Time here is tau, from -1/2 to 1/2 over the observation. Frequency is in bins, so phase is in turns.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from ..arrays import Complex64, Complex128, Float32, Float64
from ..runtime.jit import vector_kernel
from ..spectrum import LEVEL_CLIP, Spectrum, excess_level, inverse, segment_weights, take_band

#: Cells per bin of a step. The nearest cell then loses 1.7% of the power on average.
OVERSAMPLE = 4

#: Bins of one segment over which `evened` takes that level
LEVEL_BINS = 128


@dataclass(frozen=True)
class Narrowband:
    """Complex spectra of short steps of time, around each harmonic of a range of spin frequencies.

    A step is short enough that a signal keeps its frequency through it. So following any phase model
    takes one look-up per step and harmonic, whatever the width of the band.
    """

    table: Complex64  #: (harmonics, steps, cells) Mean power in noise: the step's weight
    centre: int  #: Bins. Phases and frequencies are counted from a tone here; it is the middle cell.
    cells_per_bin: float
    tau: Float64  #: (steps,)
    weights: Float64  #: (steps,) Share of the data

    @property
    def harmonics(self) -> int:
        return self.table.shape[0]

    def follow(self, phase: Float64) -> Complex128:
        """Amplitudes by (harmonic, step) along a phase model, given at each step."""
        real, imag = self.follow_each(phase[None, :])[0]
        return real + 1j * imag.astype(np.float64)

    def follow_each(self, phases: Float64) -> Float32:
        """The same for several, by (model, real or imaginary, harmonic, step)."""
        phases = phases - self.centre * self.tau
        rises = np.empty((len(phases), self.tau.size + 1))
        rises[:, 1:-1] = phases[:, 1:] - phases[:, :-1]
        rises[:, 0], rises[:, -1] = 2 * rises[:, 1] - rises[:, 2], 2 * rises[:, -2] - rises[:, -3]
        # A step holds the mean of the phase over it, which a drift pulls away from that at its middle
        means = phases + (rises[:, 1:] - rises[:, :-1]) / 24
        frequencies = (rises[:, 1:] + rises[:, :-1]) * (self.tau.size / 2)
        amplitudes = np.empty((len(phases), 2, self.harmonics, self.tau.size), np.float32)
        for mean, frequency, (real, imag) in zip(means, frequencies, amplitudes, strict=True):
            demodulate(self.table, self.cells_per_bin, mean, frequency, real, imag)
        return amplitudes

    def spectrogram(self, nseg: int, first: float, cell: float, cells: int, gains: Float64) -> Float32:
        """Sum over harmonics of gain x |amplitude|^2, by (segment, cell). `gains` is (segments, harmonics).

        The cells are `cell` bins apart in spin frequency, from `first` bins.
        """
        out = np.zeros((nseg, cells), np.float32)
        _sum_powers(
            self.table, self.cells_per_bin, first - self.centre, cell, np.ascontiguousarray(gains), out
        )
        return out


def extract(spectrum: Spectrum, low: float, high: float, steps: int, harmonics: int) -> Narrowband:
    """The band of spin frequencies from `low` to `high` bins, in that many steps of time."""
    centre = round((low + high) / 2)
    samples = 4 * scipy.fft.next_fast_len(int(harmonics * (high - low) / (4 * steps)) + 2, real=True)
    size, cells = samples * steps, samples * OVERSAMPLE
    bands = np.empty((harmonics, size), np.complex64)
    for index, band in enumerate(bands):
        take_band(spectrum, (index + 1) * centre - size // 2, band)
    series = scipy.fft.ifft(bands, overwrite_x=True).reshape(harmonics, steps, samples)
    # Each step's middle sample goes first, so that phases are counted from there
    table, half = np.zeros((harmonics, steps, cells), np.complex64), samples // 2
    table[:, :, :half], table[:, :, -half:] = series[:, :, half:], series[:, :, :half]
    table = scipy.fft.fft(table, overwrite_x=True)
    tau = (np.arange(steps) + 0.5) / steps - 0.5
    weights = segment_weights(spectrum, steps)
    table[:, weights == 0.0] = 0.0
    return Narrowband(table, centre, OVERSAMPLE / steps, tau, weights)


def evened(band: Narrowband, spectrum: Spectrum, nseg: int) -> Narrowband:
    """The band, scaled down in each of nseg segments where the noise around it is clearly too high."""
    around = np.empty((band.harmonics, nseg * LEVEL_BINS), np.complex64)
    for index, row in enumerate(around):
        take_band(spectrum, max((index + 1) * band.centre - row.size // 2, 0), row)
    segments = scipy.fft.ifft(around, overwrite_x=True).reshape(band.harmonics, nseg, LEVEL_BINS)
    powers = np.abs(scipy.fft.fft(segments, overwrite_x=True)) ** 2
    scales = np.tile(inverse(band.weights.reshape(nseg, -1).sum(axis=1)), (band.harmonics, 1))
    start = scales.copy()
    for _ in range(4):
        means = np.minimum(powers * scales[:, :, None].astype(np.float32), LEVEL_CLIP).mean(axis=2)
        raised = np.nonzero(means > 1.0 + 2.0 / math.sqrt(LEVEL_BINS))
        if not raised[0].size:
            break
        scales[raised] /= [excess_level(float(mean), float(LEVEL_BINS)) for mean in means[raised]]
    if np.array_equal(scales, start):
        return band
    factors = np.repeat(np.sqrt(scales * inverse(start)), band.tau.size // nseg, axis=1)
    return replace(band, table=band.table * factors[:, :, None].astype(np.float32))


@vector_kernel
def demodulate(
    table: Complex64, cells_per_bin: float, phase: Float64, frequency: Float64, real: Float32, imag: Float32
) -> None:
    """Look up each harmonic along a track, and take its phase off. Outside the band there is nothing."""
    harmonics, steps, cells = table.shape
    cos, sin = np.empty(steps, np.float32), np.empty(steps, np.float32)
    turn_cos, turn_sin = np.ones(steps, np.float32), np.zeros(steps, np.float32)
    index = np.empty(steps, np.int32)
    for step in range(steps):
        cos[step], sin[step] = unit_circle(np.float32(phase[step] - np.rint(phase[step])))
    for harmonic in range(harmonics):  # Three loops, so that only the look-up is not vectorised
        spacing, x, y = (harmonic + 1) * cells_per_bin, real[harmonic], imag[harmonic]
        for step in range(steps):
            index[step] = min(max(0.5 * cells + 1.5 + frequency[step] * spacing, 0.0), cells + 1.0)
        for step in range(steps):
            cell = np.uint32(index[step] - 1)
            value = table[harmonic, step, cell] if cell < cells else np.complex64(0.0)
            x[step], y[step] = value.real, value.imag
        for step in range(steps):
            c = turn_cos[step] * cos[step] - turn_sin[step] * sin[step]
            s = turn_sin[step] * cos[step] + turn_cos[step] * sin[step]
            x[step], y[step] = x[step] * c + y[step] * s, y[step] * c - x[step] * s
            turn_cos[step], turn_sin[step] = c, s


@vector_kernel
def unit_circle(turns: np.float32) -> tuple[np.float32, np.float32]:
    """Cosine and sine of up to half a turn, to 1e-5, by Taylor series at a quarter of the angle."""
    x = turns * np.float32(np.pi / 2)
    square = x * x
    sin = x * (
        np.float32(1)
        + square * (np.float32(-1 / 6) + square * (np.float32(1 / 120) - square * np.float32(1 / 5040)))
    )
    cos = np.float32(1) + square * (
        np.float32(-1 / 2) + square * (np.float32(1 / 24) - square * np.float32(1 / 728))
    )
    cos, sin = cos * cos - sin * sin, np.float32(2) * sin * cos
    return cos * cos - sin * sin, np.float32(2) * sin * cos


@vector_kernel
def _sum_powers(
    table: Complex64, cells_per_bin: float, first: float, cell: float, gains: Float64, out: Float32
) -> None:
    steps, cells = table.shape[1:]
    nseg, count = out.shape
    per_segment = steps // nseg
    index = np.empty(count, np.uint32)
    cos, sin = np.empty(count, np.float32), np.empty(count, np.float32)
    real, imag = np.empty(count, np.float32), np.empty(count, np.float32)
    for harmonic in range(gains.shape[1]):
        for k in range(count):
            offset = (harmonic + 1) * (first + k * cell)
            index[k] = min(max(int(0.5 * cells + 0.5 + offset * cells_per_bin), 0), cells - 1)
            cos[k], sin[k] = unit_circle(np.float32(offset / steps - np.rint(offset / steps)))
        for segment in range(nseg):
            for k in range(count):
                real[k] = imag[k] = 0.0
            for step in range(segment * per_segment, (segment + 1) * per_segment):
                row = table[harmonic, step]
                for k in range(count):  # Horner's rule in the phase of one step
                    value = row[index[k]]
                    real[k], imag[k] = (
                        real[k] * cos[k] - imag[k] * sin[k] + value.real,
                        imag[k] * cos[k] + real[k] * sin[k] + value.imag,
                    )
            gain, sums = np.float32(gains[segment, harmonic]), out[segment]
            for k in range(count):
                sums[k] += gain * (real[k] * real[k] + imag[k] * imag[k])
