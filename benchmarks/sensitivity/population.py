"""The S/N at which half the pulsars of the real population are found: the main measure of sensitivity.

    python -m benchmarks.sensitivity.population [hour long night tight tight_long double ...] [-files 5]
        [-depth 1] [-seed 1] [-hours]

Each file is at full size, holds forty unrelated pulsars, and is searched with default flags. `double` is the
double pulsar for two hours. The names in LONG are long observations and tight binaries, sampled at 200 us.
Those in SHAPES give every pulsar of a ten-minute file that kind of pulse. With -hours, a file is searched an
hour at a time, and a pulsar counts if any hour shows it.
"""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from presto_hmm import Pulsar, SearchOptions, TimeSeries, search_series
from scenes.cases import CASES
from scenes.catalogue import POPULATIONS, Planted, Population, observe
from scenes.judging import half_point, match
from scenes.tight import draw_binaries

PER_FILE = 40

#: Height, width and phase of each component. A tail is a row of them.
SHAPES = {
    "sinusoid": ((1.0, 0.8, 0.0),),
    "interpulse": ((1.0, 0.08, 0.0), (0.6, 0.08, 0.45)),
    "close": ((1.0, 0.07, 0.0), (0.8, 0.07, 0.15)),
    "tail": tuple((float(np.exp(-0.4 * step)), 0.06, 0.045 * step) for step in range(8)),
}


@dataclass(frozen=True)
class Long:
    """Observations at 200 us, of the population or of tight binaries."""

    duration: float  #: s
    is_tight: bool
    snrs: tuple[float, float]  #: The range over which they are spread

    def observe(self, seed: Sequence[int], count: int = PER_FILE) -> tuple[TimeSeries, list[Planted]]:
        """One file with so many pulsars, spread evenly in the logarithm of S/N."""
        rng, (low, high) = np.random.default_rng(seed), self.snrs
        snrs = low * (high / low) ** ((np.arange(count) + rng.random()) / max(count, 1))
        if self.is_tight:
            planted = list(map(plant, draw_binaries(snrs, self.duration, rng)))
        else:
            planted = Population(self.duration, self.snrs).draw(snrs, rng)
        return observe(planted, self.duration, rng, 200e-6), planted


LONG = {
    "long": Long(10_000.0, False, (8.5, 17.0)),
    "night": Long(25_000.0, False, (11.0, 24.0)),
    "tight": Long(3600.0, True, (8.5, 16.0)),
    "tight_long": Long(10_000.0, True, (9.5, 18.0)),
}


def draw(name: str, seed: tuple[int, ...]) -> tuple[TimeSeries, list[Planted]]:
    if name in POPULATIONS:
        return POPULATIONS[name].observe(seed)
    if name in LONG:
        return LONG[name].observe(seed)
    rng = np.random.default_rng(seed)
    spread = (np.arange(PER_FILE) + rng.random()) / PER_FILE
    if name in SHAPES:
        population = POPULATIONS["ten"]
        planted = [replace(each, components=SHAPES[name]) for each in population.draw(6.0 * 1.8**spread, rng)]
        return observe(planted, population.duration, rng), planted
    double = replace(CASES[4], spread=0.2)
    planted = list(map(plant, double.draw(10.5 * 1.55**spread, rng)))
    return observe(planted, double.duration, rng), planted


def plant(pulsar: Pulsar) -> Planted:
    return Planted(pulsar.ephemeris, pulsar.snr, ((1.0, pulsar.width, pulsar.phase),))


def hours_of(series: TimeSeries) -> list[TimeSeries]:
    """The series in equal parts of about an hour."""
    parts = np.array_split(series.samples, round(series.header.duration / 3600.0))
    return [replace(series, samples=part, header=replace(series.header, nsamp=part.size)) for part in parts]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", default=["hour", *LONG, "double"])
    parser.add_argument("-files", type=int, default=5)
    parser.add_argument("-depth", type=float, default=1.0)
    parser.add_argument("-seed", type=int, default=1)
    parser.add_argument("-hours", action="store_true")
    args = parser.parse_args()
    options = SearchOptions() if args.depth == 1.0 else SearchOptions(depth=args.depth)
    for name in args.names:
        snrs, hits = [], []
        for file in range(args.files):
            series, planted = draw(name, (args.seed, *name.encode(), file))
            duration = series.header.duration
            parts = hours_of(series) if args.hours else [series]
            candidates = [
                c for part in parts for c in search_series(part, options, overwrite=True).candidates
            ]
            snrs += [source.snr for source in planted]
            hits += [match(source, duration, candidates) is not None for source in planted]
        print(
            f"{name:11}{sum(hits):4} of {len(hits)} found, half at S/N {half_point(snrs, hits):.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
