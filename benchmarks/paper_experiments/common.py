"""The paper's source, and a cheap stand-in for its 10 Hz subband.

The paper's Monte Carlos look at 220-230 Hz alone. That subband is simulated 219.2 Hz lower (a whole number
of bins at N_T = 32), with x raised to keep the phase modulation f x, and with the fundamental's share of the
S/N. The powers have the same distribution, from 2.5e5 samples and not 8e7.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from presto_hmm.arrays import Float32
from presto_hmm.hmm.viterbi import advance_scores
from presto_hmm.options import SearchOptions
from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.paper.grid import plan_grid
from presto_hmm.paper.spectrogram import Spectrogram, make_spectrogram
from presto_hmm.series import TimeSeries
from presto_hmm.simulate import Pulsar, simulate
from presto_hmm.simulate.pulsars import profile_harmonics

# The paper's Table 1
FREQUENCY, PB, X, ECC, WIDTH = 225.02, 0.037 * 86400, 0.01, 6e-4, 0.15
DURATION, DT, NSAMP, SEGMENTS, FAP = 1e4, 125e-6, 80_000_000, 32, 0.1
SUBBAND = (220.0, 230.0)
SNR_PER_MJY = 40.0  # What gives the paper's L at 1 mJy. The flux experiment sets it beside the radiometer's.
SHIFT, NARROW_DT = 219.2, 0.04


@dataclass(frozen=True)
class Settings:
    quick: bool
    seed: int

    def trials(self, full: int) -> int:
        return max(full // 10, 2) if self.quick else full

    def generator(self, experiment: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, *experiment.encode()])


@dataclass(frozen=True)
class Outcome:
    rows: Sequence[tuple[str, str, str]]  #: What was measured, the paper's value, and ours
    figure: Figure | None = None


def source(generator: np.random.Generator, snr: float, pb: float = PB) -> Pulsar:
    """The paper's pulsar, at a random orbital phase."""
    orbit = Orbit(pb, X, generator.uniform(0.0, pb), ECC)
    return Pulsar(Ephemeris((FREQUENCY,), orbit=orbit), snr, WIDTH)


def fundamental(pulsar: Pulsar, shift: float = 0.0, fdot: float = 0.0) -> Pulsar:
    """A pulsar's first harmonic alone, `shift` Hz lower. A pulse a whole turn wide is a sinusoid."""
    powers = profile_harmonics(pulsar, NSAMP, DT) ** 2
    orbit = pulsar.ephemeris.orbit
    assert orbit is not None
    orbit = Orbit(orbit.pb, orbit.x * FREQUENCY / (FREQUENCY - shift), orbit.tasc, orbit.ecc)
    snr = pulsar.snr * math.sqrt(powers[0] / powers.sum())
    return Pulsar(Ephemeris((FREQUENCY - shift, fdot), orbit=orbit), snr, width=1.0)


def narrow_series(generator: np.random.Generator, *pulsars: Pulsar) -> TimeSeries:
    """The shifted subband, with noise."""
    return simulate(round(DURATION / NARROW_DT), NARROW_DT, pulsars, int(generator.integers(2**63)))


def subband_options(segments: int = SEGMENTS, shift: float = SHIFT) -> SearchOptions:
    return SearchOptions(paper=True, nseg=segments, flo=SUBBAND[0] - shift, fhi=SUBBAND[1] - shift)


def end_scores(series: TimeSeries, options: SearchOptions) -> tuple[Spectrogram, Float32]:
    """The first steps of `search_paper`: the spectrogram, and L of the best path that ends in each cell."""
    spectrogram = make_spectrogram(series, plan_grid(series.header, options))
    scores = np.zeros(spectrogram.grid.cells, dtype=np.float32)
    advance_scores(scores, spectrogram.powers)
    return spectrogram, scores


def best_score(series: TimeSeries, segments: int = SEGMENTS, shift: float = SHIFT) -> float:
    return float(end_scores(series, subband_options(segments, shift))[1].max())


def new_figure(height: float = 3.4) -> Figure:
    return Figure(figsize=(9.5, height), layout="constrained")


def mean_and_error(values: Sequence[float] | np.ndarray, digits: int = 1) -> str:
    error = np.std(values, ddof=1) / math.sqrt(len(values))
    return f"{np.mean(values):.{digits}f} +- {error:.{digits}f}"
