"""The S/N at which half of some known binaries are found, by the default search or by the paper's method.

    python -m benchmarks.sensitivity.known_binaries [-cases 1 5] [-trials 200] [-method paper]
        [-seed 1] [-ncpus 2]

Each file is at full size, with forty copies of the binary in it, spread in S/N. A pulsar is found if a clean
candidate above 2.33 sigma lies on it. The paper's method runs at each likely N_T, and its best counts.
"""

import argparse
from dataclasses import dataclass

import numpy as np

from benchmarks.processes import run_all
from presto_hmm import SearchOptions, search_series, segments_for_orbit, simulate_series
from scenes.cases import CASES, DT, Case
from scenes.judging import half_point, match

PER_FILE = 40

#: The S/N that a curve spans, in units of the case's target
SPANS = {"default": (0.72, 1.12), "paper": (0.9, 2.1)}


@dataclass(frozen=True)
class Job:
    case: Case
    method: str
    snrs: tuple[float, ...]
    seed: tuple[int, ...]


def run(job: Job) -> dict[str, list[bool]]:
    """Which of one file's pulsars each variant of the method finds."""
    case, rng = job.case, np.random.default_rng(job.seed)
    pulsars = case.draw(job.snrs, rng)
    series = simulate_series(round(case.duration / DT), DT, pulsars, int(rng.integers(1 << 62)))
    variants = {"default": SearchOptions()}
    if job.method == "paper":
        nseg = segments_for_orbit(case.freq, pulsars[0].ephemeris.orbit, case.duration)
        choices = {max(nseg // 2, 1), nseg, 2 * nseg}
        # Subbands narrow enough that the pulsars do not share one. Sigma is over the whole search anyway.
        settings = {
            "paper": True,
            "flo": min(50.0, 0.9 * case.freq),
            "subband": 0.003 * case.freq,
            "fap": 1e-3,
        }
        variants = {f"paper, {count} segments": SearchOptions(nseg=count, **settings) for count in choices}
    found = {}
    for name, options in variants.items():
        candidates = search_series(series, options).candidates
        found[name] = [match(pulsar, case.duration, candidates) is not None for pulsar in pulsars]
    return found


def measure(number: int, method: str, args: argparse.Namespace) -> dict:
    """The trials of one case, for the variant of the method that does best."""
    case, files = CASES[number - 1], -(-args.trials // PER_FILE)
    snrs = case.target * np.geomspace(*SPANS[method], files * PER_FILE)
    jobs = [Job(case, method, tuple(snrs[file::files]), (args.seed, number, file)) for file in range(files)]
    results = list(run_all(run, jobs, args.ncpus))
    found = {name: [hit for result in results for hit in result[name]] for name in results[0]}
    best = max(found, key=lambda name: sum(found[name]))
    return {"variant": best, "snr": [snr for job in jobs for snr in job.snrs], "found": found[best]}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("-cases", type=int, nargs="+", default=range(1, len(CASES) + 1))
    parser.add_argument("-trials", type=int, default=200)
    parser.add_argument("-method", choices=list(SPANS), default="default")
    parser.add_argument("-seed", type=int, default=1)
    parser.add_argument("-ncpus", type=int, default=1)
    args = parser.parse_args()
    for number in args.cases:
        trials = measure(number, args.method, args)
        name, half = CASES[number - 1].name, half_point(trials["snr"], trials["found"])
        print(
            f"{name:18} {trials['variant']:18} half of {len(trials['snr'])} at S/N {half:.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
