"""Whitened spectra made without the conditioning, and their transforms taken the slow way."""

import numpy as np

from presto_hmm.spectrum import WEIGHT_BLOCKS, Spectrum

OVERSAMPLE = 16


def make_spectrum(bins, *signals, noise=1.0, gap=None, seed=0, duration=1000.0):
    """Noise of unit mean power, and signals given as (phase as a function of tau, power of each harmonic).

    `gap` is a (start, stop) without data, in fractions of the duration.
    """

    def seen(count):
        time = (np.arange(count) + 0.5) / count
        present = np.ones(count) if gap is None else 1.0 * ((time < gap[0]) | (time > gap[1]))
        return present / present.sum()

    share, tau = seen(2 * bins), np.arange(2 * bins) / (2 * bins) - 0.5
    series = noise * np.sqrt(share) * np.random.default_rng(seed).standard_normal(2 * bins)
    for phase, powers in signals:
        for order, power in enumerate(powers, 1):
            series += 2 * np.sqrt(power) * share * np.cos(2 * np.pi * order * phase(tau))
    return Spectrum(np.fft.rfft(series)[:bins].astype(np.complex64), duration, seen(WEIGHT_BLOCKS))


def analytic_series(spectrum, parts):
    """Times tau and complex samples, in equal parts. A tone's samples add up to its Fourier amplitude."""
    count = parts * -(-OVERSAMPLE * spectrum.amplitudes.size // parts)
    tau = np.arange(count) / count - 0.5
    return tau.reshape(parts, -1), np.fft.ifft(spectrum.amplitudes.astype(complex), count).reshape(parts, -1)


def along_phase(spectrum, phase, parts):
    """The amplitude in each of equal parts of the time, along a phase that is a function of tau."""
    tau, series = analytic_series(spectrum, parts)
    return (series * np.exp(-2j * np.pi * phase(tau.ravel()).reshape(parts, -1))).sum(axis=1)


def segment_powers(spectrum, nseg):
    """|amplitude|^2 by (segment, cell), at two cells for each bin of a segment."""
    _, series = analytic_series(spectrum, nseg)
    return np.abs(np.fft.fft(series, 2 * series.shape[1])) ** 2


def tone(frequency, drift=0.0):
    return lambda tau: frequency * tau + 0.5 * drift * tau**2


def circle(frequency, turns, radians, start=0.7):
    """The phase in an orbit that delays it by so many turns, of which so many radians are seen."""
    return lambda tau: frequency * tau - turns * np.sin(radians * tau + start)


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))
