"""What goes wrong in real data, to add to a simulated series whose noise is white and of unit variance.

Each function takes a series and a random generator, and returns a new series. Any pulsar should be
in the series already, so that it suffers as the noise does.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.fft
from numpy.random import Generator

from presto_hmm.arrays import Bool
from presto_hmm.series import TimeSeries


def red_noise(series: TimeSeries, rng: Generator, knee: float = 5.0, index: float = 2.0) -> TimeSeries:
    """Noise whose power goes as frequency to the -`index`, and equals the white noise at `knee` Hz."""
    # Made longer than the series, so that its two ends do not meet.
    length = scipy.fft.next_fast_len(series.samples.size * 3 // 2, real=True)
    amplitudes = scipy.fft.rfft(rng.standard_normal(length))
    amplitudes[0] = 0
    amplitudes[1:] *= (np.arange(1, amplitudes.size) / (knee * length * series.header.dt)) ** (-index / 2)
    return _with(series, series.samples + scipy.fft.irfft(amplitudes, length)[: series.samples.size])


def steep_red_noise(series: TimeSeries, rng: Generator) -> TimeSeries:
    """Red noise of index 4, whose leakage from any edge would swamp the white noise."""
    return red_noise(series, rng, knee=1.0, index=4.0)


def bursts(series: TimeSeries, rng: Generator, number: int = 40, widest: float = 0.5) -> TimeSeries:
    """Bursts and drop-outs from one sample to `widest` seconds long, with S/N from 10 to 3000."""
    samples = series.samples.copy()
    for _ in range(number):
        width = int(log_uniform(rng, 1, max(widest / series.header.dt, 2)))
        start = rng.integers(samples.size - width)
        samples[start : start + width] += rng.choice([1, 1, -1]) * log_uniform(rng, 10, 3000) / width**0.5
    return _with(series, samples)


def level_steps(series: TimeSeries, rng: Generator, number: int = 5) -> TimeSeries:
    """Jumps in the level of 0.1 to 100 sigma."""
    samples = series.samples.copy()
    for start in rng.integers(samples.size, size=number):
        samples[start:] += rng.choice([1, -1]) * log_uniform(rng, 0.1, 100)
    return _with(series, samples)


def gain_steps(series: TimeSeries, rng: Generator, number: int = 4, mean: float = 100.0) -> TimeSeries:
    """Jumps in the gain, between 0.6 and 1.6, which move the mean as well as the noise."""
    gain = np.ones(series.samples.size)
    for start in np.sort(rng.integers(gain.size, size=number)):
        gain[start:] = log_uniform(rng, 0.6, 1.6)
    return _with(series, (series.samples + mean) * gain)


def gain_drift(series: TimeSeries, rng: Generator, mean: float = 100.0) -> TimeSeries:
    """A gain that swings smoothly by 30% either way."""
    gain = 1 + 0.3 * np.sin(2 * np.pi * (np.linspace(0, 1.3, series.samples.size) + rng.random()))
    return _with(series, (series.samples + mean) * gain)


def noisy_stretch(series: TimeSeries, rng: Generator, fraction: float = 0.1, rms: float = 10.0) -> TimeSeries:
    """A spell of added noise."""
    spell = _stretches(series.samples.size, rng, 1, fraction)
    return _with(series, series.samples + spell * rms * rng.standard_normal(spell.size))


def dead_stretch(series: TimeSeries, rng: Generator, fraction: float = 0.1) -> TimeSeries:
    """A spell with the receiver off: no sky, no mean and very little noise."""
    spell = _stretches(series.samples.size, rng, 1, fraction)
    return _with(series, np.where(spell, 0.01 * rng.standard_normal(spell.size), series.samples + 20))


def zero_gaps(series: TimeSeries, rng: Generator, number: int = 6, fraction: float = 0.2) -> TimeSeries:
    """Gaps that the header does not list, filled with zeros far below the mean."""
    return _with(
        series, np.where(_stretches(series.samples.size, rng, number, fraction), 0, series.samples + 50)
    )


def listed_gaps(series: TimeSeries, rng: Generator, number: int = 6, fraction: float = 0.2) -> TimeSeries:
    """Gaps that only the header's on/off pairs reveal: they hold noise, but not the sky's."""
    gaps = _stretches(series.samples.size, rng, number, fraction)
    bounds = np.flatnonzero(np.diff(~gaps, prepend=False, append=False)).reshape(-1, 2)
    header = replace(series.header, onoff=tuple((int(start), int(stop) - 1) for start, stop in bounds))
    return _with(
        replace(series, header=header), np.where(gaps, rng.standard_normal(gaps.size), series.samples)
    )


def padding(series: TimeSeries, rng: Generator, fraction: float = 0.2) -> TimeSeries:
    """The end replaced by the mean, with no word of it in the header."""
    samples = series.samples.copy()
    samples[round((1 - fraction) * samples.size) :] = samples.mean()
    return _with(series, samples)


def not_finite(series: TimeSeries, rng: Generator) -> TimeSeries:
    """One sample in a thousand NaN or infinite, and a stretch of NaN."""
    samples = series.samples + 10
    spoilt = rng.integers(samples.size, size=samples.size // 1000)
    samples[spoilt] = rng.choice([np.nan, np.inf, -np.inf], spoilt.size)
    samples[_stretches(samples.size, rng, 1, 0.02)] = np.nan
    return _with(series, samples)


def large_mean(series: TimeSeries, rng: Generator, mean: float = 3e6) -> TimeSeries:
    """A mean so high that float32 holds the noise in steps of a quarter of a sigma."""
    return _with(series, series.samples + mean)


def quantised(series: TimeSeries, rng: Generator, rms: float = 1.0) -> TimeSeries:
    """Signed bytes, in which the noise is only `rms` units."""
    return _with(series, np.clip(np.rint(rms * series.samples + rng.random()), -128, 127))


def photon_counts(series: TimeSeries, rng: Generator, rate: float = 0.02) -> TimeSeries:
    """A photon in each of the highest samples, `rate` of them. A faint signal modulates their rate."""
    return _with(series, series.samples > np.quantile(series.samples, 1 - rate))


def roll_off(series: TimeSeries, rng: Generator) -> TimeSeries:
    """A filter that passes a thousandth of the power at the Nyquist frequency, with a bump below it."""
    amplitudes = scipy.fft.rfft(series.samples)
    band = np.linspace(0, 1, amplitudes.size)
    response = (1 + 2 * np.exp(-0.5 * ((band - 0.2) / 0.02) ** 2)) / (1 + (band / 0.42) ** 8)
    return _with(series, scipy.fft.irfft(amplitudes * np.sqrt(response), series.samples.size))


def wandering_mains(
    series: TimeSeries, rng: Generator, hertz: float = 50.0, snr: float = 100.0
) -> TimeSeries:
    """Mains hum with four harmonics, whose frequency strays by about 0.03 Hz over minutes."""
    times = np.arange(series.samples.size) * series.header.dt
    knots = np.arange(0, times[-1] + 60, 60.0)
    turns = np.cumsum(hertz + np.interp(times, knots, rng.normal(0, 0.03, knots.size))) * series.header.dt
    hum = np.zeros(times.size)
    for harmonic in range(1, 5):
        hum += np.sin(2 * np.pi * (harmonic * turns + rng.random())) / harmonic
    return _with(series, series.samples + snr / np.linalg.norm(hum) * hum)


def red_noise_and_gaps(series: TimeSeries, rng: Generator) -> TimeSeries:
    """Steep red noise cut by gaps and bursts, so that every edge is a step."""
    return zero_gaps(bursts(steep_red_noise(series, rng), rng), rng)


#: The defects that conditioning should leave no trace of. Mains hum is a signal, and is not among them.
DEFECTS: dict[str, Callable[[TimeSeries, Generator], TimeSeries]] = {
    defect.__name__: defect
    for defect in (
        red_noise, steep_red_noise, bursts, level_steps, gain_steps, gain_drift, noisy_stretch, dead_stretch,
        zero_gaps, listed_gaps, padding, not_finite, large_mean, quantised, photon_counts, roll_off,
        red_noise_and_gaps,
    )
}  # fmt: skip


def _with(series: TimeSeries, samples: np.ndarray) -> TimeSeries:
    return replace(series, samples=samples.astype(np.float32))


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """A number that is even in its logarithm."""
    return float(low * (high / low) ** rng.random())


def _stretches(nsamp: int, rng: Generator, number: int, fraction: float) -> Bool:
    """True in `number` separate stretches, which cover `fraction` of the samples between them."""
    inside = np.zeros(nsamp, bool)
    share = nsamp // number
    length = round(fraction * share)
    for start in np.arange(number) * share + rng.integers(share - length, size=number):
        inside[start : start + length] = True
    return inside
