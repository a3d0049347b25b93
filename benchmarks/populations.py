"""The simulated pulsars that the benchmarks share, and what counts as finding one."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from presto_hmm import Candidate, Ephemeris, Orbit, Pulsar

RESULTS = Path(__file__).parent / "results"
DT = 125e-6
ONE_PERCENT = 2.33  # In sigma


@dataclass(frozen=True)
class Case:
    """A known binary, an observation of it, and the S/N at which half are to be found."""

    name: str
    freq: float
    pb: float
    x: float
    duration: float
    target: float
    ecc: float = 0.0
    width: float = 0.15
    spread: float = 0.15  #: Of the copies' frequencies, each way

    def draw(self, snrs: Sequence[float], rng: np.random.Generator) -> list[Pulsar]:
        """Copies at random orbital phases, spread in frequency with f x kept."""
        slots = (rng.permutation(len(snrs)) + rng.uniform(0.3, 0.7, len(snrs))) / len(snrs)
        pulsars = []
        for snr, freq in zip(snrs, self.freq * (1.0 + self.spread * (2.0 * slots - 1.0)), strict=True):
            omega = rng.uniform(0.0, 360.0) if self.ecc else 0.0
            orbit = Orbit(self.pb, self.x * self.freq / freq, rng.uniform(0.0, self.pb), self.ecc, omega)
            pulsars.append(Pulsar(Ephemeris((freq,), orbit=orbit), snr, self.width, rng.random()))
        return pulsars


CASES = (
    Case("M71E", 225.02, 3197.0, 0.01, 10_000.0, 12.5),
    Case("M71E, width 0.05", 225.02, 3197.0, 0.01, 10_000.0, 19.5, width=0.05),
    Case("Terzan 5 A", 86.48, 6536.0, 0.1196, 7200.0, 13.0),
    Case("47 Tuc R", 287.3, 5722.0, 0.0334, 7200.0, 13.5),
    Case("Double pulsar", 44.05, 8835.0, 1.415, 7200.0, 17.0, ecc=0.088),
    Case("Ultracompact", 225.02, 1037.0, 0.01, 10_000.0, 18.0),
    Case("47 Tuc R, 600 s", 287.3, 5722.0, 0.0334, 600.0, 10.0),
)


def match(
    pulsar: Pulsar, duration: float, candidates: Iterable[Candidate], sigma: float = ONE_PERCENT
) -> Candidate | None:
    """The best clean candidate above a sigma whose frequencies overlap the pulsar's."""
    track = pulsar.ephemeris.frequency(np.linspace(0.0, duration, 1025))
    for candidate in candidates:
        slack = (candidate.nseg + 1) / duration
        overlaps = candidate.freq_lo - slack < track.max() and candidate.freq_hi + slack > track.min()
        if overlaps and candidate.sigma > sigma and not candidate.flags:
            return candidate
    return None


def half_point(snrs: Sequence[float], found: Sequence[bool]) -> float:
    """The S/N at which half are found, from the likeliest logistic curve in log S/N."""
    logs, hits = np.log(snrs), np.array(found)
    middles = np.linspace(logs.min() - 0.1, logs.max() + 0.1, 400)[:, None, None]
    scaled = (logs - middles) / np.geomspace(0.02, 0.3, 12)[:, None]
    cost = np.logaddexp(0.0, np.where(hits, -scaled, scaled)).sum(axis=2).min(axis=1)
    return float(np.exp(middles.ravel()[cost.argmin()]))


def run_all(function: Callable[[Any], Any], jobs: Sequence[Any], ncpus: int) -> Iterable[Any]:
    """The function of each job, in order, from processes of one thread each."""
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(ncpus, get_context("spawn")) as pool:
        yield from pool.map(function, jobs)
