"""Pulsars in dirty data: with defects, mains, a very bright neighbour, or brief tones."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy.fft
from numpy.random import Generator

from presto_hmm.arrays import Float64
from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.series import TimeSeries
from presto_hmm.simulate import Pulsar, add_pulsar, simulate

from .defects import DEFECTS, red_noise, steep_red_noise, wandering_mains

#: A series, and the pulsars that should be its only clean candidates
Scene = tuple[TimeSeries, list[Pulsar]]
Scenes = dict[str, Callable[[Generator], Scene]]

#: An hour is cheap if it is sampled coarsely. Mains needs a band up to some hundreds of hertz.
HOUR, FAST = (900_000, 4e-3), (857_500, 7e-4)
FAST_DURATION = FAST[0] * FAST[1]


def isolated(hertz: float, snr: float, width: float = 0.15) -> Pulsar:
    return Pulsar(Ephemeris((hertz,)), snr, width)


def binary(rng: Generator, hertz: float, snr: float, pb: float = 3000.0, x: float = 0.03) -> Pulsar:
    return Pulsar(Ephemeris((hertz,), orbit=Orbit(pb, x, pb * rng.random())), snr)


def wanderer(rng: Generator, hertz: float, snr: float, duration: float) -> Pulsar:
    """A pulsar whose frequency takes 32 random steps of 16 bins."""
    phases = np.cumsum(np.cumsum(rng.normal(0.0, 0.5, 33)))
    times = np.linspace(0.0, duration, phases.size)
    phases -= np.linspace(0.0, phases[-1], phases.size)
    return Pulsar(Ephemeris((hertz,), track_times=tuple(times), track_phases=tuple(phases)), snr)


def eclipsed(pulsar: Pulsar) -> Pulsar:
    """Absent for 40% of each orbit."""
    orbit = pulsar.ephemeris.orbit
    assert orbit is not None
    return replace(
        pulsar, envelope=lambda times: 1.0 * (((times - orbit.tasc) / orbit.pb - 0.05) % 1.0 > 0.4)
    )


def scintillating(rng: Generator, pulsar: Pulsar, duration: float, scintles: int) -> Pulsar:
    """Fully modulated: the flux is exponentially distributed."""
    knots = np.linspace(0.0, duration, scintles + 1)
    field = rng.standard_normal(2 * knots.size).view(np.complex128)
    return replace(pulsar, envelope=lambda times: np.abs(np.interp(times, knots, field)) ** 2)


def scene(
    rng: Generator, size: tuple[int, float], pulsars: list[Pulsar], others: Sequence[Pulsar] = ()
) -> Scene:
    return simulate(*size, [*pulsars, *others], seed=int(rng.integers(1 << 31))), pulsars


def spoilt(clean: Scene, rng: Generator, defect: Callable[..., TimeSeries], **settings: float) -> Scene:
    return defect(clean[0], rng, **settings), clean[1]


def add_at_local_level(series: TimeSeries, pulsar: Pulsar) -> None:
    """Add a pulsar at its S/N in white noise as strong as the series' own around its fundamental."""
    centre = round(pulsar.ephemeris.spin[0] * series.header.duration)
    powers = np.abs(scipy.fft.rfft(series.samples)[centre - 300 : centre + 300]) ** 2
    variance = np.median(powers) / np.log(2.0) / series.header.nsamp
    add_pulsar(series.samples, series.header.dt, pulsar, float(np.sqrt(variance)))


def defect_scenes() -> Scenes:
    """A binary at S/N 25 in an hour of data."""

    def with_defect(rng: Generator, defect: Callable[..., TimeSeries]) -> Scene:
        # Keeping only the top 2% of the samples keeps 0.35 of a faint signal's S/N
        snr = 25.0 / 0.35 if defect.__name__ == "photon_counts" else 25.0
        return spoilt(scene(rng, HOUR, [binary(rng, rng.uniform(27.0, 43.0), snr, x=0.1)]), rng, defect)

    defects = DEFECTS | {"wandering_mains": wandering_mains}
    return {name: lambda rng, defect=defect: with_defect(rng, defect) for name, defect in defects.items()}


def mains_scenes() -> Scenes:
    """Pulsars close to harmonics of the mains, with and without it."""

    def binaries(rng: Generator) -> Scene:
        return scene(rng, FAST, [binary(rng, hertz, 25.0, 900.0, 0.004) for hertz in (100.3, 300.5, 479.9)])

    def steady(rng: Generator) -> Scene:
        pulsars = [isolated(hertz, 20.0) for hertz in (100.3, 299.9, 600.4)]
        return scene(rng, FAST, [*pulsars, wanderer(rng, 217.0, 40.0, FAST_DURATION)])

    scenes: Scenes = {}
    for make in (binaries, steady):
        scenes[make.__name__] = make
        for hertz, snr in ((50.0, 100.0), (60.0, 40.0), (60.0, 1000.0)):
            scenes[f"{make.__name__}, {hertz:g} Hz at S/N {snr:g}"] = (
                lambda rng, make=make, f=hertz, snr=snr: spoilt(
                    make(rng), rng, wandering_mains, hertz=f, snr=snr
                )
            )
    return scenes


def bright_scenes() -> Scenes:
    """A very bright pulsar and a faint one."""

    def beside(rng: Generator, bright: Pulsar, others: Sequence[Pulsar] = ()) -> Scene:
        return scene(rng, FAST, [bright, binary(rng, rng.uniform(70.0, 90.0), 18.0)], others)

    def interpulse(rng: Generator, snr: float) -> Scene:
        main = isolated(rng.uniform(5.0, 30.0), 0.8 * snr, 0.08)
        return beside(rng, main, [replace(main, snr=0.6 * snr, phase=0.5)])

    def drawn(rng: Generator, pulsar: Pulsar, jitter: float) -> Scene:
        """Pulse by pulse, with no filter against aliases. With jitter, no two pulses are alike."""
        series, _ = scene(rng, FAST, [])
        phase = pulsar.ephemeris.phase(np.arange(FAST[0]) * FAST[1])
        turn = np.rint(phase).astype(np.int64)
        heights, shifts = rng.normal(0.0, jitter, (2, turn.max() + 2))
        offsets = (phase - turn) / pulsar.width * 2.355 - shifts[turn]
        pulses = np.exp(heights[turn] - 0.5 * offsets**2)
        series.samples[:] += pulses * (pulsar.snr / np.linalg.norm(pulses - pulses.mean()))
        faint = binary(rng, rng.uniform(70.0, 90.0), 18.0)
        add_at_local_level(series, faint)  # Jitter is noise to other sources
        return series, [pulsar, faint]

    kinds: dict[str, Callable[[Generator, float], Scene]] = {
        "slow and narrow": lambda rng, snr: beside(rng, isolated(rng.uniform(0.4, 2.0), snr, 0.02)),
        "fast": lambda rng, snr: beside(rng, isolated(rng.uniform(130.0, 230.0), snr, 0.1)),
        "binary": lambda rng, snr: beside(rng, binary(rng, rng.uniform(130.0, 230.0), snr, 900.0, 0.01)),
        "second harmonic stronger": interpulse,
        "aliased binary": lambda rng, snr: drawn(rng, binary(rng, rng.uniform(310.0, 345.0), snr), 0.0),
        "jitter": lambda rng, snr: drawn(rng, isolated(rng.uniform(1.0, 8.0), snr, 0.03), 0.7),
        "scintillating": lambda rng, snr: beside(
            rng, scintillating(rng, isolated(rng.uniform(13.0, 45.0), snr, 0.06), FAST_DURATION, 10)
        ),
        "eclipsing": lambda rng, snr: beside(
            rng, eclipsed(binary(rng, rng.uniform(130.0, 230.0), snr, 700.0, 0.003))
        ),
    }
    return {
        f"{name}, S/N {snr:g}": lambda rng, kind=kind, snr=snr: kind(rng, snr)
        for name, kind in kinds.items()
        for snr in (300.0, 3000.0)
    }


def _spread(rng: Generator, count: int) -> Float64:
    """Frequencies for a file with many sources, none a harmonic of another."""
    return 63.0 + (np.arange(count) + 0.7 * rng.random(count)) * (33.0 / count)


def transient_scenes() -> Scenes:
    """Eight tones in a file, each on for a share of it."""

    def tones(rng: Generator, share: float, snr: float) -> Scene:
        starts = rng.uniform(0.0, 3600.0 * (1.0 - share), 8)
        spells = [
            lambda t, start=start: 1.0 * ((t > start) & (t < start + 3600.0 * share)) for start in starts
        ]
        brief = [
            replace(isolated(f, snr), envelope=on) for f, on in zip(_spread(rng, 8), spells, strict=True)
        ]
        return scene(rng, HOUR, [], brief)

    return {
        f"{share:.0%} of the time, S/N {snr:g}": lambda rng, share=share, snr=snr: tones(rng, share, snr)
        for share in (0.02, 0.1, 0.2)
        for snr in (20.0, 100.0)
    }


def steady_scenes() -> Scenes:
    """Many pulsars in a file, of which none should be flagged."""
    kinds: dict[str, Callable[[Generator, float], Pulsar]] = {
        "faint isolated": lambda rng, f: isolated(f, 10.0),
        "faint binary": lambda rng, f: binary(rng, f, 14.0),
        "wandering": lambda rng, f: wanderer(rng, f, 22.0, 3600.0),
        "eclipsing": lambda rng, f: eclipsed(binary(rng, f, 20.0, rng.uniform(1200.0, 3600.0))),
        "4 scintles": lambda rng, f: scintillating(rng, binary(rng, f, 25.0), 3600.0, 4),
        "16 scintles": lambda rng, f: scintillating(rng, binary(rng, f, 25.0), 3600.0, 16),
    }
    return {
        name: lambda rng, kind=kind: scene(rng, HOUR, [kind(rng, f) for f in _spread(rng, 24)])
        for name, kind in kinds.items()
    }


def noise_scenes() -> Scenes:
    """No pulsar, and noise that whitening cannot wholly flatten."""

    def gusts(series: TimeSeries, rng: Generator, spread: float = 1.0) -> TimeSeries:
        """Red noise whose strength changes every minute."""
        red = red_noise(replace(series, samples=0 * series.samples), rng, knee=2.0).samples
        strength = np.exp(np.interp(np.linspace(0, 60, red.size), np.arange(61), rng.normal(0, spread, 61)))
        return replace(series, samples=(series.samples + strength * red).astype(np.float32))

    def bumps(series: TimeSeries, rng: Generator, height: float = 3.0) -> TimeSeries:
        """Five bumps from 10 to 300 bins wide."""
        amplitudes = scipy.fft.rfft(series.samples)
        for centre, width in zip(
            rng.uniform(0.05, 0.35, 5) * amplitudes.size, np.geomspace(10, 300, 5), strict=True
        ):
            amplitudes *= np.sqrt(
                1 + height * np.exp(-0.5 * ((np.arange(amplitudes.size) - centre) / width) ** 2)
            )
        return replace(series, samples=scipy.fft.irfft(amplitudes).astype(np.float32))

    return {
        noise.__name__: lambda rng, noise=noise: spoilt(scene(rng, HOUR, []), rng, noise)
        for noise in (red_noise, steep_red_noise, gusts, bumps)
    }


SCENES = {
    "defects": defect_scenes,
    "mains": mains_scenes,
    "bright": bright_scenes,
    "transients": transient_scenes,
    "steady": steady_scenes,
    "noise": noise_scenes,
}
