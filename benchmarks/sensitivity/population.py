"""The S/N at which half the pulsars of the real population are found: the main measure of sensitivity.

    python -m benchmarks.sensitivity.population [hour ten narrow quarter double ...] [-files 5]
        [-depth 1] [-seed 1]

Each file is at full size, holds forty unrelated pulsars, and is searched with default flags. `double` is the
double pulsar for two hours. The names in SHAPES give every pulsar of a ten-minute file that kind of pulse.
It needs only the public interface, so it also measures an earlier release, on the same files: start it as
`PYTHONPATH=RELEASE:. python -P -m ...`.
"""

import argparse
from dataclasses import replace

import numpy as np

from presto_hmm import SearchOptions, TimeSeries, search_series
from scenes.cases import CASES
from scenes.catalogue import POPULATIONS, Planted, observe
from scenes.judging import half_point, match

PER_FILE = 40

#: Height, width and phase of each component. A tail is a row of them.
SHAPES = {
    "sinusoid": ((1.0, 0.8, 0.0),),
    "interpulse": ((1.0, 0.08, 0.0), (0.6, 0.08, 0.45)),
    "close": ((1.0, 0.07, 0.0), (0.8, 0.07, 0.15)),
    "tail": tuple((float(np.exp(-0.4 * step)), 0.06, 0.045 * step) for step in range(8)),
}


def draw(name: str, seed: tuple[int, ...], depth: float) -> tuple[TimeSeries, list[Planted]]:
    if name in POPULATIONS:
        return POPULATIONS[name].observe(seed)
    rng = np.random.default_rng(seed)
    spread = (np.arange(PER_FILE) + rng.random()) / PER_FILE
    if name in SHAPES:
        population = POPULATIONS["ten"]
        planted = [replace(each, components=SHAPES[name]) for each in population.draw(6.0 * 1.8**spread, rng)]
        return observe(planted, population.duration, rng), planted
    double = replace(CASES[4], spread=0.2)
    pulsars = double.draw((12.0 if depth < 3.0 else 10.5) * 1.45**spread, rng)
    planted = [Planted(each.ephemeris, each.snr, ((1.0, each.width, each.phase),)) for each in pulsars]
    return observe(planted, double.duration, rng), planted


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", default=["hour", "ten", "narrow", "quarter", "double"])
    parser.add_argument("-files", type=int, default=5)
    parser.add_argument("-depth", type=float, default=1.0)
    parser.add_argument("-seed", type=int, default=1)
    args = parser.parse_args()
    options = SearchOptions() if args.depth == 1.0 else SearchOptions(depth=args.depth)
    for name in args.names:
        snrs, hits = [], []
        for file in range(args.files):
            series, planted = draw(name, (args.seed, *name.encode(), file), args.depth)
            duration = series.header.duration
            candidates = search_series(series, options, overwrite=True).candidates
            snrs += [source.snr for source in planted]
            hits += [match(source, duration, candidates) is not None for source in planted]
        print(
            f"{name:11}{sum(hits):4} of {len(hits)} found, half at S/N {half_point(snrs, hits):.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
