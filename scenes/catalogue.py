"""The known compact binaries, and a population drawn from them with pulses as narrow as real ones."""

import csv
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from presto_hmm import Ephemeris, Orbit, Pulsar, TimeSeries, simulate_series
from presto_hmm.simulate.pulsars import profile_harmonics

DT = 128e-6

#: Widths at half maximum, in turns: a log-normal's median and sigma, and where it is cut
MEDIAN_WIDTH, WIDTH_SIGMA, WIDTHS = 0.08, 0.55, (0.025, 0.3)

#: Added in quadrature to each width, s
SMEARING = 150e-6


@dataclass(frozen=True)
class Binary:
    name: str
    freq: float  #: Hz
    pb: float  #: s
    x: float  #: lt-s
    ecc: float


def binaries() -> list[Binary]:
    """The ATNF catalogue's pulsars with orbits under a day."""
    lines = Path(__file__).with_name("binaries.csv").read_text().splitlines()
    _, *rows = csv.reader(line for line in lines if not line.startswith("#"))
    return [Binary(name, *map(float, numbers)) for name, *numbers in rows]


@dataclass(frozen=True)
class Planted:
    """A pulsar whose profile is a sum of Gaussians."""

    ephemeris: Ephemeris
    snr: float
    components: tuple[tuple[float, float, float], ...]  #: Height, width and phase of each
    stretch: tuple[float, float] | None = None  #: The only times at which it shows, s

    def pulsars(self, nsamp: int, dt: float) -> list[Pulsar]:
        """One for each component, with the S/N that gives their sum this one's."""
        parts = [Pulsar(self.ephemeris, 1.0, width, phase) for _, width, phase in self.components]
        spectra = np.zeros((len(parts), 4096), complex)
        for row, part, (height, width, phase) in zip(spectra, parts, self.components, strict=True):
            own = height * width * profile_harmonics(part, nsamp, dt)
            row[: own.size] = own * np.exp(-2j * np.pi * phase * np.arange(1, own.size + 1))
        snrs = self.snr * np.linalg.norm(spectra, axis=1) / np.linalg.norm(spectra.sum(axis=0))
        envelope = self._is_on if self.stretch else None
        return [replace(part, snr=snr, envelope=envelope) for part, snr in zip(parts, snrs, strict=True)]

    def _is_on(self, times: np.ndarray) -> np.ndarray:
        return 1.0 * ((times >= self.stretch[0]) & (times < self.stretch[1]))


def draw_profile(freq: float, widest: float, rng: np.random.Generator) -> tuple[tuple[float, ...], ...]:
    """40% have a second component: half of them close to the first, and half an interpulse."""
    width = 0.0
    while not WIDTHS[0] <= width <= widest:
        width = MEDIAN_WIDTH * math.exp(WIDTH_SIGMA * rng.standard_normal())
    width, phase = math.hypot(width, SMEARING * freq), rng.random()
    if rng.random() >= 0.4:
        return ((1.0, width, phase),)
    offset = rng.uniform(0.08, 0.2) * rng.choice([-1, 1]) if rng.random() < 0.5 else rng.uniform(0.4, 0.6)
    return (1.0, width, phase), (rng.uniform(0.2, 0.8), width, phase + offset)


@dataclass(frozen=True)
class Population:
    """Observations of the catalogue's binaries above 10 Hz, at random orbital phases."""

    duration: float  #: s
    snrs: tuple[float, float]  #: The range over which they are spread
    widest: float = WIDTHS[1]
    seen: float = 1.0  #: The fraction of the observation in which each shows
    isolated: bool = False  #: Whether the orbits are left out

    def draw(self, snrs: Sequence[float], rng: np.random.Generator) -> list[Planted]:
        fast = [binary for binary in binaries() if binary.freq > 10.0]
        planted = []
        for snr, index in zip(snrs, rng.permutation(len(fast)), strict=False):
            binary = fast[index]
            freq = binary.freq * rng.uniform(0.99, 1.01)
            orbit = Orbit(
                binary.pb, binary.x, rng.uniform(0.0, binary.pb), binary.ecc, rng.uniform(0.0, 360.0)
            )
            ephemeris = Ephemeris((freq,), orbit=None if self.isolated else orbit)
            start = rng.uniform(0.0, 1.0 - self.seen) * self.duration
            stretch = (start, start + self.seen * self.duration) if self.seen < 1.0 else None
            planted.append(Planted(ephemeris, snr, draw_profile(freq, self.widest, rng), stretch))
        return planted

    def observe(self, seed: Sequence[int], count: int = 40) -> tuple[TimeSeries, list[Planted]]:
        """One file with so many pulsars, spread evenly in the logarithm of S/N."""
        rng, (low, high) = np.random.default_rng(seed), self.snrs
        planted = self.draw(low * (high / low) ** ((np.arange(count) + rng.random()) / max(count, 1)), rng)
        return observe(planted, self.duration, rng), planted


def observe(
    planted: Sequence[Planted], duration: float, rng: np.random.Generator, dt: float = DT
) -> TimeSeries:
    """White noise with these pulsars in it."""
    nsamp = round(duration / dt)
    pulsars = [pulsar for source in planted for pulsar in source.pulsars(nsamp, dt)]
    return simulate_series(nsamp, dt, pulsars, int(rng.integers(1 << 62)))


POPULATIONS = {
    "hour": Population(3600.0, (6.5, 17.5)),
    "ten": Population(600.0, (5.8, 11.5)),
    "narrow": Population(3600.0, (7.0, 14.0), widest=0.08),
    "quarter": Population(3600.0, (7.0, 14.0), seen=0.25),
    "isolated": Population(600.0, (5.5, 11.0), isolated=True),
}
