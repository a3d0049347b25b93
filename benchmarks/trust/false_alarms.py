"""How often noise gives a candidate above each sigma, over files of mixed sizes and with mixed flags.

    python -m benchmarks.trust.false_alarms [-files 300] [-seed 1] [-ncpus 2] [-largest 4e6]
        [-depth 1] [-orbit] [-shortest 30] [-longest 10800] [-calibrate]

Flagged candidates count too. With -orbit each search is given a redback's orbit. With -calibrate it fits the
two constants of followup/significance.py instead; use another seed for that than for the check.
"""

import argparse
import json
import math
from dataclasses import replace

import numpy as np
from scipy.stats import norm

from benchmarks import RESULTS
from benchmarks.processes import run_all
from presto_hmm import SearchOptions, search_series, simulate_series
from presto_hmm.followup import significance
from scenes.optical import as_measured
from scenes.tight import draw_redbacks

LOWEST_SIGMA = -1.0


def draw_options(duration: float, dt: float, rng: np.random.Generator) -> SearchOptions:
    """Default flags for two files in three, and one or two changes for the rest."""
    changes = [
        {"numharm": int(rng.choice([1, 2, 4, 8, 32]))},
        {"amax": float(rng.choice([0.0, 10.0, 5000.0]))},
        {"pbmin": duration / 3, "pbmax": duration},
        {"flo": 0.03 / dt / 8, "fhi": 0.06 / dt / 8},
        {"nseg": int(rng.choice([1, 8, 24]))},
    ]
    picked = rng.permutation(len(changes))[: rng.choice([0, 0, 0, 0, 1, 2])]
    return SearchOptions(
        sigma=LOWEST_SIGMA, **{key: value for i in picked for key, value in changes[i].items()}
    )


def run(job: tuple[int, argparse.Namespace]) -> dict:
    number, args = job
    rng = np.random.default_rng((args.seed, number))
    nsamp = round(math.exp(rng.uniform(math.log(args.smallest), math.log(args.largest))))
    duration = math.exp(rng.uniform(math.log(args.shortest), math.log(args.longest)))
    dt = max(duration / nsamp, 64e-6)
    options = draw_options(nsamp * dt, dt, rng)
    series = simulate_series(nsamp, dt, seed=int(rng.integers(1 << 62)))
    if args.orbit:
        options = SearchOptions(
            sigma=LOWEST_SIGMA, orbit=as_measured(draw_redbacks([], rng)[1], series.header)
        )
    found = search_series(series, replace(options, depth=args.depth), overwrite=True).candidates
    return {
        "nsamp": nsamp,
        "duration": nsamp * dt,
        "default": options == SearchOptions(sigma=LOWEST_SIGMA),
        "sigmas": [candidate.sigma for candidate in found],
        "models": [candidate.ephemeris.model + " stretch" * bool(candidate.visible) for candidate in found],
    }


def report(name: str, files: list[dict]) -> None:
    best = np.array([max(file["sigmas"], default=-np.inf) for file in files])
    cells = "".join(
        f"{np.sum(best > sigma):6d} {100 * np.mean(best > sigma):5.1f}%" for sigma in (0, 1, 2.33, 3)
    )
    print(f"{name:24}{len(files):6d}{cells}")


def calibrate(files: list[dict], depth: float) -> None:
    """Fit ln(candidates per file) = -SLOPE (score - OFFSET), from about one a file up to the knee."""
    grid, floor = np.linspace(-5.0, 30.0, 701), significance.OFFSET
    sigmas = [sigma for file in files for sigma in file["sigmas"]]
    scores = np.interp(sigmas, [significance.sigma_of(score, depth) for score in grid], grid)
    excess = scores[scores > floor] - floor
    slope = np.sum(excess < significance.KNEE) / np.minimum(excess, significance.KNEE).sum()
    offset = floor + math.log(np.sum(scores > floor) / len(files)) / slope
    print(f"OFFSET, SLOPE = {offset:.2f}, {slope:.2f}, from {np.sum(scores > floor)} candidates")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("-files", type=int, default=300)
    parser.add_argument("-seed", type=int, default=1)
    parser.add_argument("-ncpus", type=int, default=1)
    parser.add_argument("-smallest", type=float, default=3e4, help="samples")
    parser.add_argument("-largest", type=float, default=4e6, help="samples")
    parser.add_argument("-shortest", type=float, default=30.0, help="s")
    parser.add_argument("-longest", type=float, default=10_800.0, help="s")
    parser.add_argument("-orbit", action="store_true")
    parser.add_argument("-depth", type=float, default=1.0)
    parser.add_argument("-calibrate", action="store_true")
    args = parser.parse_args()
    jobs = [(number, args) for number in range(args.files)]
    files = list(run_all(run, jobs, args.ncpus))
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / f"false_alarms_{args.seed}_{args.depth:g}.json").write_text(json.dumps(files))

    print(f"{'':24}{'files':>6}" + "".join(f"{f'> {sigma}':>13}" for sigma in (0, 1, 2.33, 3)))
    print(f"{'Expected':30}" + "".join(f"{100 * norm.sf(sigma):12.1f}%" for sigma in (0, 1, 2.33, 3)))
    middle = math.sqrt(args.smallest * args.largest)
    for name, test in {
        "All": lambda file: True,
        "Default flags": lambda file: file["default"],
        "Other flags": lambda file: not file["default"],
        f"Under {middle:.1e} samples": lambda file: file["nsamp"] < middle,
        "More samples": lambda file: file["nsamp"] >= middle,
        "Under 600 s": lambda file: file["duration"] < 600,
        "Longer": lambda file: file["duration"] >= 600,
    }.items():
        if chosen := [file for file in files if test(file)]:
            report(name, chosen)
    if args.calibrate:
        calibrate(files, args.depth)


if __name__ == "__main__":
    main()
