"""How often a stack of noise has a source above each sigma.

    python -m benchmarks.stack.false_alarms [-stacks 200] [-first 0] [-samples 1e5] [-keep FILE]

Each stack has 2 to 12 dates over two months, of unequal lengths about one from 1 to 40 minutes. Its sample
time gives that length so many samples, and the band up to the Nyquist frequency is searched. The last line
gives the OFFSET of stacking/findings.py that would make the rates at 0 and 1 sigma right. With -keep, a run
carries on from where the last one stopped.
"""

import argparse
import math
from pathlib import Path

import numpy as np
from scipy.special import log_ndtr, ndtr

from presto_hmm import SearchOptions
from presto_hmm.stacking.findings import OFFSET
from presto_hmm.stacking.pipeline import stack_series
from scenes.campaigns import observe
from scenes.stacks import draw_days

LISTED, LEVELS = 0.0, (0.0, 1.0, 2.33)


def best_sigma(seed: int, samples: float) -> float:
    rng = np.random.default_rng((seed, 77))
    duration, days = 60.0 * 40.0 ** rng.random(), draw_days(round(2.0 * 6.0 ** rng.random()), rng)
    dt = max(duration / samples, 200e-6)
    series = (observe([], day, duration * rng.uniform(0.6, 1.4), dt, rng) for day in days)
    sources = stack_series(series, SearchOptions(sigma=LISTED), overwrite=True).sources
    return sources[0].source.candidate.sigma if sources else -math.inf


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("-stacks", type=int, default=200)
    parser.add_argument("-first", type=int, default=0, help="seed")
    parser.add_argument("-samples", type=float, default=1e5)
    parser.add_argument("-keep", type=Path)
    args = parser.parse_args()
    sigmas = list(map(float, args.keep.read_text().split())) if args.keep and args.keep.exists() else []
    for seed in range(args.first + len(sigmas), args.first + args.stacks):
        sigmas.append(best_sigma(seed, args.samples))
        if args.keep:
            args.keep.write_text(" ".join(map(str, sigmas)))
    shares = [float(np.mean(np.array(sigmas) > level)) for level in LEVELS]
    for level, share in zip(LEVELS, shares, strict=True):
        print(f"Above {level:4}: {round(share * len(sigmas))} of {len(sigmas)}; expected {ndtr(-level):.1%}")
    if all(0.0 < share < 1.0 for share in shares[:2]):
        offsets = [
            OFFSET + math.log(log_ndtr(level) / math.log1p(-share))
            for level, share in zip(LEVELS[:2], shares, strict=False)
        ]
        print(f"OFFSET is {OFFSET}, and those rates ask for {offsets[0]:.1f} and {offsets[1]:.1f}")


if __name__ == "__main__":
    main()
