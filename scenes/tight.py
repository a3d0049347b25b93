"""Tight binaries, the paper's subject, and what it means to find one whole."""

import math
from collections.abc import Sequence

import numpy as np

from presto_hmm import Candidate, Ephemeris, Orbit, Pulsar
from presto_hmm.simulate.pulsars import edge_on_x

#: How well a light curve gives the node, in s, and the period, as a fraction
NODE_ERROR, PERIOD_ERROR = 60.0, 3e-6

#: A row is on a pulsar if it lies on one of these multiples of its spin
MULTIPLES = (1.0, 2.0, 3.0, 4.0, 1 / 2, 1 / 3, 1 / 4, 3 / 2, 2 / 3)

#: A whole pulsar's fold keeps this much of the S/N that the true phase gives
KEPT_SNR = 0.85


def draw_width(freq: float, rng: np.random.Generator) -> float:
    """Log-normal about 0.08 turns, from 0.025 to 0.3, and smeared by 150 us."""
    width = 0.0
    while not 0.025 <= width <= 0.3:
        width = 0.08 * math.exp(0.55 * rng.standard_normal())
    return math.hypot(width, 150e-6 * freq)


def draw_binaries(
    snrs: Sequence[float], duration: float, rng: np.random.Generator, spins: tuple[float, float] = (100, 450)
) -> list[Pulsar]:
    """Edge-on circular orbits of 0.3 to 2 times the duration, with companions of 0.005 to 0.1 suns."""
    pulsars = []
    for snr in snrs:
        pb = math.exp(rng.uniform(math.log(max(0.3 * duration, 900.0)), math.log(2.0 * duration)))
        mass, freq = 0.005 * 20.0 ** rng.random(), rng.uniform(*spins)
        orbit = Orbit(pb, edge_on_x(pb, mass), rng.uniform(0.0, pb))
        pulsars.append(Pulsar(Ephemeris((freq,), orbit=orbit), snr, draw_width(freq, rng), rng.random()))
    return pulsars


def draw_redbacks(snrs: Sequence[float], rng: np.random.Generator) -> tuple[list[Pulsar], Orbit]:
    """Pulsars in one orbit of 3 to 10 hours, with companions of 0.15 to 0.7 suns at any inclination.

    Also gives that orbit without its size, as a light curve would. Each one's node is off by NODE_ERROR rms.
    """
    pb = 3600.0 * 3.0 * (10.0 / 3.0) ** rng.random()
    given, pulsars = Orbit(pb, 0.0, rng.uniform(0.0, pb)), []
    for snr in snrs:
        mass, freq = 0.15 * (0.7 / 0.15) ** rng.random(), rng.uniform(150.0, 600.0)
        x = edge_on_x(pb, mass) * math.sqrt(1.0 - rng.random() ** 2)
        orbit = Orbit(pb, x, given.tasc + NODE_ERROR * rng.standard_normal())
        pulsars.append(Pulsar(Ephemeris((freq,), orbit=orbit), snr, draw_width(freq, rng), rng.random()))
    return pulsars, given


def kept_snr(pulsar: Pulsar, candidate: Candidate, duration: float, dt: float) -> float:
    """The share of the true phase's S/N that a fold of the signal with a candidate's ephemeris keeps."""
    times = np.linspace(0.0, duration, 2048)
    slip = candidate.ephemeris.phase(times) - pulsar.ephemeris.phase(times)
    orders = np.arange(1, max(min(int(0.5 / dt / pulsar.ephemeris.spin[0]), 32), 1) + 1)
    powers = np.exp(-((math.pi * pulsar.width * orders) ** 2) / (2.0 * math.log(2.0)))
    coherence = np.abs(np.exp(2j * np.pi * np.outer(orders, slip)).mean(axis=1)) ** 2
    return math.sqrt(powers @ coherence / powers.sum())


def rows_by_pulsar(
    pulsars: Sequence[Pulsar], candidates: Sequence[Candidate], duration: float
) -> tuple[list[list[Candidate]], list[Candidate]]:
    """The rows on each pulsar, and those on none. A row goes to the pulsar whose track it runs nearest."""
    times = np.linspace(0.0, duration, 257)
    tracks = np.array([pulsar.ephemeris.frequency(times) for pulsar in pulsars]) * duration
    rows: list[list[Candidate]] = [[] for _ in pulsars]
    strays = []
    for candidate in candidates:
        start, stop = getattr(candidate, "visible", None) or (0.0, duration)
        seen = (times >= start) & (times <= stop)
        own, near = candidate.ephemeris.frequency(times[seen]) * duration, tracks[:, seen]
        misses = np.array([np.median(np.abs(own / multiple - near), axis=1) for multiple in MULTIPLES])
        misses /= np.ptp(tracks, axis=1) + 4.0
        misses[1:] = 0.1 + 2.0 * misses[1:]  # The spin itself comes first
        (rows[misses.min(axis=0).argmin()] if misses.min() < 1.0 else strays).append(candidate)
    return rows, strays


def fault(pulsar: Pulsar, rows: Sequence[Candidate], duration: float, dt: float) -> str:
    """Why a pulsar with these rows, of which there is at least one, is not whole. Empty if it is."""
    clean = [row for row in rows if not row.flags]
    if len(clean) != 1:
        return "twice" if clean else "flagged"
    if abs(clean[0].freq / pulsar.ephemeris.spin[0] - 1.0) > 0.01:
        return "wrong spin"
    if getattr(clean[0], "visible", None):  # Not every release has it
        return "false stretch"
    return "poor fold" if kept_snr(pulsar, clean[0], duration, dt) < KEPT_SNR else ""
