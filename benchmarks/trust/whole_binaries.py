"""How many tight binaries are found, and how many of those are whole.

    python -m benchmarks.trust.whole_binaries [-files 8] [-durations 3600 10000] [-seed 1] [-ncpus 1]

Each file is sampled at 200 us, and holds 25 binaries with S/N from 13 to 40. One is found if any row above
2.33 sigma lies on it. It is whole if it has one clean row, at the fundamental, with no stretch, and with an
ephemeris that keeps 85% of its S/N. This needs only the public interface, so it measures any release.
"""

import argparse
from collections import Counter

import numpy as np

from benchmarks.processes import run_all
from presto_hmm import Pulsar, search_series, simulate_series
from scenes.tight import draw_binaries, fault, rows_by_pulsar

DT, PER_FILE, SNRS = 200e-6, 25, (13.0, 40.0)


def draw(seed: int, duration: float, number: int) -> tuple[list[Pulsar], int]:
    """The pulsars of one file, and the seed of its noise."""
    rng = np.random.default_rng((seed, round(duration), number))
    snrs = SNRS[0] * (SNRS[1] / SNRS[0]) ** ((np.arange(PER_FILE) + rng.random()) / PER_FILE)
    return draw_binaries(snrs, duration, rng), int(rng.integers(1 << 62))


def run(job: tuple[int, float, int]) -> list[str]:
    """What became of each pulsar, and of each false clean row."""
    duration, (pulsars, noise) = job[1], draw(*job)
    result = search_series(simulate_series(round(duration / DT), DT, pulsars, noise), overwrite=True)
    rows, strays = rows_by_pulsar(pulsars, [c for c in result.candidates if c.sigma > 2.33], duration)
    verdicts = ["false row" for stray in strays if not stray.flags and stray.sigma > 3.5]
    for pulsar, own in zip(pulsars, rows, strict=True):
        verdicts.append((fault(pulsar, own, duration, DT) or "whole") if own else "missed")
    return verdicts


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("-files", type=int, default=8, help="of each duration")
    parser.add_argument("-durations", type=float, nargs="+", default=[3600.0, 10_000.0])
    parser.add_argument("-seed", type=int, default=1)
    parser.add_argument("-ncpus", type=int, default=1)
    args = parser.parse_args()
    for duration in args.durations:
        jobs = [(args.seed, duration, number) for number in range(args.files)]
        counts = Counter(verdict for verdicts in run_all(run, jobs, args.ncpus) for verdict in verdicts)
        total = args.files * PER_FILE
        found, whole = total - counts.pop("missed", 0), counts.pop("whole", 0)
        faults = "".join(f"; {name}: {count}" for name, count in counts.items())
        print(f"{duration:.0f} s: {found} of {total} found, {whole} of them whole{faults}", flush=True)


if __name__ == "__main__":
    main()
