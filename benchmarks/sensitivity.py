"""The fraction of binaries found against S/N, for the default search and for the paper's method.

    python benchmarks/sensitivity.py [-cases 1 5] [-trials 48] [-curve] [-seed 1] [-ncpus 2]

Each file is at full size, with a dozen pulsars in it, and is searched with default flags. A pulsar is found
if a clean candidate above 2.33 sigma lies on it. Without -curve, all are at the case's target S/N. With it,
they are spread in S/N, the paper's method runs too at each likely N_T, and a figure is drawn.
"""

import argparse
import json
from dataclasses import dataclass

import numpy as np
from populations import CASES, DT, RESULTS, Case, half_point, match, run_all

from presto_hmm import SearchOptions, search_series, segments_for_orbit, simulate_series

PER_FILE = 12

#: The S/N that a curve spans, in units of the case's target
SPANS = {"default": (0.62, 1.15), "paper": (0.9, 2.1)}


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
    snrs = case.target * (
        np.geomspace(*SPANS[method], files * PER_FILE) if args.curve else np.ones(files * PER_FILE)
    )
    jobs = [
        Job(case, method, tuple(snrs[file::files]), (args.seed, number, file, args.curve))
        for file in range(files)
    ]
    results = list(run_all(run, jobs, args.ncpus))
    found = {name: [hit for result in results for hit in result[name]] for name in results[0]}
    best = max(found, key=lambda name: sum(found[name]))
    return {"variant": best, "snr": [snr for job in jobs for snr in job.snrs], "found": found[best]}


def plot(curves: dict[str, dict[str, dict]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 5.2), layout="constrained")
    panels = figure.subplots(2, 4, sharey=True).ravel()
    for axes, (name, methods) in zip(panels, curves.items(), strict=False):
        for method, trials in methods.items():
            order = np.argsort(trials["snr"])
            snrs, found = (
                np.array(trials[key])[order].reshape(6, -1).mean(axis=1) for key in ("snr", "found")
            )
            axes.plot(
                snrs, found, "o-", label={"default": "Default search", "paper": "-paper, best N_T"}[method]
            )
        axes.axhline(0.5, color="0.7", linewidth=0.8)
        axes.set(title=name, xlabel="S/N")
    for axes in panels[len(curves) :]:
        axes.set_axis_off()
    for axes in panels[::4]:
        axes.set_ylabel("Fraction found")
    panels[-1].legend(*panels[0].get_legend_handles_labels(), loc="center")
    figure.savefig(RESULTS / "sensitivity.png", dpi=80)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("-cases", type=int, nargs="+", default=range(1, len(CASES) + 1))
    parser.add_argument("-trials", type=int, default=48)
    parser.add_argument("-curve", action="store_true")
    parser.add_argument("-seed", type=int, default=1)
    parser.add_argument("-ncpus", type=int, default=1)
    args = parser.parse_args()
    curves: dict[str, dict[str, dict]] = {}
    for number in args.cases:
        case = CASES[number - 1]
        for method in SPANS if args.curve else ["default"]:
            trials = curves.setdefault(case.name, {})[method] = measure(number, method, args)
            if args.curve:
                outcome = f"half found at S/N {half_point(trials['snr'], trials['found']):.1f}"
            else:
                outcome = f"{sum(trials['found'])} found at S/N {case.target}"
            print(f"{case.name:18} {trials['variant']:20} {len(trials['snr'])} trials: {outcome}", flush=True)
    if args.curve:
        RESULTS.mkdir(exist_ok=True)
        (RESULTS / "sensitivity.json").write_text(json.dumps(curves))
        plot(curves)


if __name__ == "__main__":
    main()
