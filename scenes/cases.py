"""A few well-known binaries, each with an observation of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from presto_hmm import Ephemeris, Orbit, Pulsar

DT = 125e-6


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
