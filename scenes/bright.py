"""A faint binary beside each kind of bright source and of interference.

Sources are drawn pulse by pulse and averaged over each sample, so their harmonics alias as real ones do.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from presto_hmm.arrays import Float64
from presto_hmm.candidates import Candidate
from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.series import Header, TimeSeries
from presto_hmm.simulate import Pulsar, add_pulsar

from .defects import log_uniform
from .judging import match

FAINT_SNR, INTRUDER = 16.0, 3.5

#: Points at which a source is drawn within each sample
POINTS = 3


@dataclass
class Scene:
    """White noise of unit variance with a faint binary in it, to which trouble is added."""

    rng: Generator
    nsamp: int = 300_000
    dt: float = 1e-3
    bright: list[Ephemeris] = field(default_factory=list)  #: Each may have one clean row

    def __post_init__(self) -> None:
        pb = self.rng.uniform(900.0, 4000.0)
        orbit = Orbit(pb, self.rng.uniform(1e-5, 4e-5) * pb, pb * self.rng.random())
        self.faint = Pulsar(Ephemeris((self.rng.uniform(65.0, 220.0),), orbit=orbit), FAINT_SNR, 0.12)
        self.samples = self.rng.standard_normal(self.nsamp, np.float32)
        add_pulsar(self.samples, self.dt, self.faint)

    def log_uniform(self, low: float, high: float) -> float:
        return log_uniform(self.rng, low, high)

    def add(self, ephemeris: Ephemeris, shape: Callable[[Float64], Float64], snr: float) -> None:
        """Add a source, whose shape is a function of the turns since the start."""
        nodes = np.linspace(-1.0, self.nsamp + 1.0, 1 << 14)
        turns = ephemeris.phase(nodes * self.dt)
        turns += self.rng.random() - turns[0]
        signal = np.zeros(self.nsamp)
        for offset in (np.arange(POINTS) + 0.5) / POINTS - 0.5:
            signal += shape(np.interp(np.arange(self.nsamp) + offset, nodes, turns))
        self.samples += signal * (snr / np.linalg.norm(signal - signal.mean()))
        self.bright.append(ephemeris)

    def add_pulses(
        self, ephemeris: Ephemeris, width: float, snr: float, heights: Float64 | None = None
    ) -> None:
        """Gaussian pulses of this full width in turns, with these heights one after another."""
        each = np.ones(1) if heights is None else heights
        self.add(ephemeris, lambda turns: each[turns.astype(int) % each.size] * _pulse(turns, width), snr)

    def turns(self, ephemeris: Ephemeris) -> int:
        return int(1.01 * ephemeris.spin[0] * self.nsamp * self.dt) + 2

    def series(self) -> TimeSeries:
        return TimeSeries(Header(nsamp=self.samples.size, dt=self.dt, barycentred=True), self.samples)


def _pulse(turns: Float64, width: float) -> Float64:
    return np.exp(-0.5 * ((turns % 1.0 - 0.5) * 2.355 / width) ** 2)


def sharp_pulses(scene: Scene) -> None:
    """About one sample wide, as a radar's are."""
    hertz = scene.log_uniform(0.4, 40.0)
    scene.add_pulses(
        Ephemeris((hertz,)), scene.rng.uniform(0.6, 2.0) * hertz * scene.dt, scene.log_uniform(150, 3000)
    )


def square_wave(scene: Scene) -> None:
    duty = scene.rng.choice([0.5, scene.rng.uniform(0.1, 0.9)])
    ephemeris = Ephemeris((scene.log_uniform(0.3, 30.0),))
    scene.add(ephemeris, lambda turns: 1.0 * (turns % 1.0 < duty), scene.log_uniform(150, 8000))


def subpulses(scene: Scene) -> None:
    """Two or three of them drift steadily through the pulse."""
    width, repeat = scene.rng.uniform(0.02, 0.06), scene.rng.uniform(2.2, 12.0)

    def shape(turns: Float64) -> Float64:
        return _pulse(turns, width) * _pulse(turns % 1.0 / (0.6 * width) + np.floor(turns) / repeat, 0.35)

    scene.add(Ephemeris((scene.log_uniform(0.5, 6.0),)), shape, scene.log_uniform(60, 2000))


def giant_pulses(scene: Scene) -> None:
    """Heights that follow a power law, up to 1000 times the faintest."""
    ephemeris = Ephemeris((scene.log_uniform(1.0, 35.0),))
    heights = np.minimum(1.0 + scene.rng.pareto(1.5, scene.turns(ephemeris)), 1e3)
    scene.add_pulses(ephemeris, scene.rng.uniform(0.01, 0.05), scene.log_uniform(150, 2000), heights)


def nulling(scene: Scene) -> None:
    """Off for 30-70% of the time, in spells of 3 to 30 turns, and uneven when on."""
    ephemeris, off = Ephemeris((scene.log_uniform(0.7, 12.0),)), scene.rng.uniform(0.3, 0.7)
    count = scene.turns(ephemeris)
    on = np.repeat(scene.rng.random(count) > off, scene.rng.integers(3, 30, count))[:count]
    heights = np.append(np.ones(3), on[3:]) * scene.rng.lognormal(0.0, 0.4, count)
    scene.add_pulses(ephemeris, scene.rng.uniform(0.02, 0.07), scene.log_uniform(80, 2000), heights)


def bright_binary(scene: Scene) -> None:
    pb = scene.rng.uniform(700.0, 5000.0)
    orbit = Orbit(
        pb, scene.rng.uniform(1e-5, 4e-5) * pb, pb * scene.rng.random(), scene.rng.choice([0.0, 0.2]), 40.0
    )
    ephemeris = Ephemeris((scene.log_uniform(20.0, 420.0),), orbit=orbit)
    scene.add_pulses(ephemeris, scene.rng.uniform(0.04, 0.15), scene.log_uniform(80, 1500))


def several(scene: Scene) -> None:
    """Three of the kinds above."""
    for kind in scene.rng.choice(6, 3, replace=False):
        (sharp_pulses, square_wave, subpulses, giant_pulses, nulling, bright_binary)[kind](scene)


def impulses(scene: Scene) -> None:
    """Thousands, of one to three samples and either sign."""
    count = int(scene.rng.uniform(0.003, 0.01) * scene.nsamp)
    starts, widths = scene.rng.integers(scene.nsamp - 3, size=count), scene.rng.integers(1, 4, count)
    heights = scene.rng.choice([1, 1, 1, -1], count) * 8.0 * 30.0 ** scene.rng.random(count)
    for lag in range(3):
        scene.samples[starts + lag] += heights * (widths > lag)


def pulsar_among_impulses(scene: Scene) -> None:
    """Its pulses stand out as the impulses do, and are far fewer."""
    impulses(scene)
    ephemeris = Ephemeris((scene.log_uniform(0.5, 3.0),))
    heights = scene.rng.lognormal(0.0, 0.3, scene.turns(ephemeris))
    scene.add_pulses(ephemeris, scene.rng.uniform(0.015, 0.04), scene.log_uniform(200, 2000), heights)


def steps(scene: Scene) -> None:
    """From 20 to 1000 of them, of 0.3 to 300 sigma."""
    count = int(scene.log_uniform(20, 1000))
    jumps = np.zeros(scene.nsamp)
    jumps[scene.rng.integers(scene.nsamp, size=count)] = (
        scene.rng.choice([1, -1], count) * 0.3 * scene.log_uniform(10, 1000) ** scene.rng.random(count)
    )
    scene.samples += np.cumsum(jumps)


def changing_noise(scene: Scene) -> None:
    """Every 0.5 to 5 s the gain changes by tens of percent, and a tenth of the time noise is added."""
    spells = (np.arange(scene.nsamp) * scene.dt / scene.log_uniform(0.5, 5.0)).astype(int)
    added = (scene.rng.random(spells[-1] + 1) < 0.1) * 30.0 ** scene.rng.random(spells[-1] + 1)
    scene.samples += added[spells] * scene.rng.standard_normal(scene.nsamp)
    scene.samples *= scene.rng.lognormal(0.0, 0.4, spells[-1] + 1)[spells]


def barycentred_ghosts(scene: Scene) -> None:
    """A bright pulsar, in a series to which whole samples are added or from which they are dropped."""
    speed = scene.rng.choice([1, -1]) * scene.rng.uniform(2e-5, 1e-4)
    hertz, width = scene.log_uniform(30.0, 400.0), scene.rng.uniform(0.05, 0.2)
    late = np.arange(scene.nsamp) * speed + scene.rng.random()
    turns = hertz * scene.dt * (np.arange(scene.nsamp) + np.rint(late) - late)
    signal = sum(_pulse(turns + offset * hertz * scene.dt, width) for offset in (-1 / 3, 0.0, 1 / 3))
    scene.samples += signal * (scene.log_uniform(40, 1500) / np.linalg.norm(signal - np.mean(signal)))
    scene.bright.append(Ephemeris((hertz,)))


KINDS = {
    kind.__name__: kind
    for kind in (
        sharp_pulses, square_wave, subpulses, giant_pulses, nulling, bright_binary, several,
        impulses, pulsar_among_impulses, steps, changing_noise, barycentred_ghosts,
    )
}  # fmt: skip


def make_scene(name: str, seed: int, **size: float) -> Scene:
    scene = Scene(np.random.default_rng([seed, *name.encode()]), **size)  # type: ignore[arg-type]
    KINDS[name](scene)
    return scene


def judge(scene: Scene, candidates: tuple[Candidate, ...]) -> tuple[bool, int, list[Candidate]]:
    """Whether the binary is clean, how many bright sources are, and the false clean rows."""
    clean, duration = [c for c in candidates if not c.flags], scene.nsamp * scene.dt
    faint = match(scene.faint, duration, clean, strict=True)
    bright = [match(Pulsar(ephemeris, 1.0), duration, clean, strict=True) for ephemeris in scene.bright]
    false = [c for c in clean if c.sigma > INTRUDER and not any(c is own for own in (faint, *bright))]
    return faint is not None, sum(own is not None for own in bright), false
