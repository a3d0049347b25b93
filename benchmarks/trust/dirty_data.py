"""What the search finds and flags in dirty data.

python -m benchmarks.trust.dirty_data defects|mains|bright|transients|steady|noise|lovell [-trials 3]
    [-seed 1000]

`lovell` needs the real series: set PRESTO_HMM_TEST_DATA to their folder.
"""

import argparse
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.random import Generator

from presto_hmm.candidates import Candidate
from presto_hmm.formats.reading import read_series
from presto_hmm.options import SearchOptions
from presto_hmm.search import search
from presto_hmm.simulate import simulate
from scenes.dirty import SCENES, Scenes, add_at_local_level, binary
from scenes.judging import match

INTRUDER = 4.0  # Sigma


def tally(scenes: Scenes, seeds: range) -> Iterator[str]:
    """A line for each scene, and one for each thing that went wrong in it."""
    yield f"{'scene':34} files pulsars found flagged | others above {INTRUDER:g} sigma: flagged clean"
    for name, make in scenes.items():
        counts, remarks = np.zeros(5, int), []
        for seed in seeds:
            series, pulsars = make(np.random.default_rng([seed, *name.encode()]))
            candidates = search(series).candidates
            matches = [
                match(pulsar, series.header.duration, candidates, strict=True, flagged=True)
                for pulsar in pulsars
            ]
            found = [c for c in matches if c]
            others = [c for c in candidates if c.sigma > INTRUDER and not any(c is own for own in found)]
            doubted, intruders = [c for c in found if c.flags], [c for c in others if not c.flags]
            counts += len(pulsars), len(found), len(doubted), len(others) - len(intruders), len(intruders)
            remarks += [
                f"    seed {seed}: {c.freq:.4f} Hz, {c.sigma:.1f} sigma, {','.join(c.flags) or 'clean'}"
                for c in (doubted + intruders)[:4]
            ]
        yield "{:34} {:5} {:7} {:5} {:7} | {:29} {:5}".format(name, len(seeds), *counts)
        yield from remarks


def lovell(seeds: range) -> Iterator[str]:
    """The S/N at which half of the injected pulsars come out clean, in real noise and in white noise."""
    ladder = np.geomspace(4.5, 12.0, 8)
    for path in sorted(Path(os.environ["PRESTO_HMM_TEST_DATA"], "series").glob("lovell_*.dat")):
        real = read_series(path)
        nsamp, dt, duration = real.header.nsamp, real.header.dt, real.header.duration
        lines = [c for c in search(real, SearchOptions(sigma=4.0)).candidates if c.freq > 1.0]
        found = np.zeros((2, len(seeds), ladder.size))
        for row, seed in enumerate(seeds):
            rng = np.random.default_rng(seed)
            pulsars = [binary(rng, _quiet_frequency(rng, lines, 0.5 / dt), snr, 2000.0) for snr in ladder]
            dirty = replace(real, samples=real.samples.copy())
            for pulsar in pulsars:
                add_at_local_level(dirty, pulsar)
            for side, series in enumerate((dirty, simulate(nsamp, dt, pulsars, seed))):
                listed = search(series).candidates
                found[side, row] = [
                    match(pulsar, duration, listed, strict=True) is not None for pulsar in pulsars
                ]
        # The area above a curve that rises from 0 to 1 is where it rises
        needed = ladder[0] * (ladder[1] / ladder[0]) ** ((1.0 - found.mean(axis=1)).sum(axis=1) - 0.5)
        yield (
            f"{path.stem}: S/N {needed[0]:.2f}, against {needed[1]:.2f} in white noise "
            f"({needed[0] / needed[1] - 1:+.1%}; {found[0].size} pulsars)"
        )


def _quiet_frequency(rng: Generator, lines: Sequence[Candidate], nyquist: float) -> float:
    """A frequency above the red noise, and 0.1 Hz or more from every harmonic of the lines in the file."""
    while True:
        hertz = rng.uniform(8.0, 0.45 * nyquist)
        if all(abs(hertz - round(hertz / c.freq) * c.freq) > 0.1 + c.freq_hi - c.freq_lo for c in lines):
            return hertz


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=[*SCENES, "lovell"])
    parser.add_argument("-only", default="", help="run the scenes whose names hold this")
    parser.add_argument("-trials", type=int, default=3)
    parser.add_argument("-seed", type=int, default=1000)
    args = parser.parse_args()
    seeds = range(args.seed, args.seed + args.trials)
    if args.part == "lovell":
        lines = lovell(seeds)
    else:
        lines = tally({name: make for name, make in SCENES[args.part]().items() if args.only in name}, seeds)
    for line in lines:
        print(line, flush=True)


if __name__ == "__main__":
    main()
