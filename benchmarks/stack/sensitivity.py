"""The S/N, on each date, at which a stack finds half the pulsars.

    python -m benchmarks.stack.sensitivity CASE... [-seeds 1 2] [-count 100] [-keep DIR]

Each seed is one stack at full size, sampled at 200 us, with its dates spread over two months and so many
unrelated pulsars in it. Beside it stands hmmsearch on each date, for which a pulsar counts if any date shows
it above 2.33 sigma, with no allowance for the number of dates. For isolated pulsars there is also a sum of
whitened powers, as in PRESTO's stacksearch.py. With -keep, a run carries on from where the last one stopped.
"""

import argparse
import json
import pickle
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.fft
from scipy.stats import gamma

from presto_hmm import SearchOptions
from presto_hmm.progress import silent
from presto_hmm.stacking.dates import prepare
from presto_hmm.stacking.sources import find_sources
from presto_hmm.stacking.stack import Stack
from scenes.catalogue import Population
from scenes.judging import half_point
from scenes.stacks import Campaign, draw_campaign, judge

#: The pulsars, the number of dates, and whether they scintillate
CASES = {
    "population": (Population(1200.0, (4.2, 6.6)), 10, False),
    "isolated": (Population(1200.0, (2.6, 4.8), isolated=True), 10, False),
    "three": (Population(1200.0, (5.0, 8.2)), 3, False),
    "thirty": (Population(1200.0, (3.6, 6.0)), 30, False),
    "hour": (Population(3600.0, (5.0, 9.0)), 10, False),
    "scintillating": (Population(1200.0, (2.0, 5.5)), 10, True),
}

SUMS, BINS_NEAR = (1, 2, 4, 8, 16), 2


def power_sums(scene: Campaign, samples: np.ndarray) -> np.ndarray:
    """By (pulsar, sum, trial), the powers of one date summed over harmonics, at half bins of the top one."""
    powers = np.abs(scipy.fft.rfft(samples, 2 * samples.size)) ** 2 / samples.size
    sums = np.zeros((len(scene.planted), len(SUMS), 2 * BINS_NEAR + 1))
    for own, one in zip(sums, scene.planted, strict=True):
        for row, count in zip(own, SUMS, strict=True):
            tops = round(2.0 * count * one.ephemeris.spin[0] * scene.duration) + np.arange(
                -BINS_NEAR, BINS_NEAR + 1
            )
            if tops[-1] < powers.size:
                row += powers[np.rint(np.outer(np.arange(1, count + 1) / count, tops)).astype(int)].sum(
                    axis=0
                )
    return sums


def passes_power_sum(scene: Campaign, sums: np.ndarray) -> list[bool]:
    """At 1% false alarms. Only whole bins are counted as trials, which favours it."""
    trials = sum(min(count * SearchOptions.fhi, 0.5 / scene.dt) for count in SUMS) * scene.duration
    thresholds = gamma.isf(0.01 / trials, np.array(SUMS) * len(scene.days))
    return (sums.max(axis=2) > thresholds).any(axis=1).tolist()


def measure(name: str, seed: int, count: int, folder: Path) -> dict:
    population, dates, scintillates = CASES[name]
    scene, options = draw_campaign(population, count, dates, seed, scintillates=scintillates), SearchOptions()
    kept = []
    for number in range(dates):
        if not (path := folder / f"{number}.pickle").exists():
            series = scene.series(number)
            sums = power_sums(scene, series.samples) if population.isolated else 0.0
            date = prepare(series, options, folder / f"{number}.charts", 1, silent, True)
            path.write_bytes(pickle.dumps((date, sums)))
        kept.append(pickle.loads(path.read_bytes()))
    start = time.process_time()
    findings = find_sources(Stack([date for date, _ in kept], options))
    rows, strays = judge(scene.planted, [each.candidate for each in findings], scene.duration)
    alone = judge(scene.planted, [found for date, _ in kept for found in date.found], scene.duration)[0]
    solved = {id(each.candidate) for each in findings if each.is_solved}
    orbits = [
        (row.ephemeris.orbit, row.errors, one.ephemeris.orbit)
        for one, own in zip(scene.planted, rows, strict=True)
        for row in own
        if id(row) in solved
    ]
    result = {
        "snr": [one.snr for one in scene.planted],
        "hmmstack": list(map(bool, rows)),
        "hmmsearch on each": list(map(bool, alone)),
        "twice": sum(len(own) > 1 for own in rows),
        "strays": len(strays),
        "solved": len(orbits),
        "wrong": sum(
            bool(got) != bool(true) or bool(got and abs(got.pb - true.pb) > 5.0 * errors["pb"])
            for got, errors, true in orbits
        ),
        "seconds": time.process_time() - start,
    }
    if population.isolated:
        result["sum of powers"] = passes_power_sum(scene, sum(sums for _, sums in kept))
    return result


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="+", choices=CASES)
    parser.add_argument("-seeds", type=int, nargs="+", default=[1, 2])
    parser.add_argument("-count", type=int, default=100)
    parser.add_argument("-keep", type=Path)
    args = parser.parse_args()
    for name in args.names:
        results = []
        for seed in args.seeds:
            with tempfile.TemporaryDirectory() as temporary:
                folder = (args.keep or Path(temporary)) / f"{name}_{seed}_{args.count}"
                folder.mkdir(parents=True, exist_ok=True)
                if not (path := folder / "result.json").exists():
                    path.write_text(json.dumps(measure(name, seed, args.count, folder)))
                results.append(json.loads(path.read_text()))
        total = {key: sum((each[key] for each in results[1:]), results[0][key]) for key in results[0]}
        print(f"{name}: {len(total['snr'])} pulsars, seeds {args.seeds}")
        for key in filter(total.get, ("hmmstack", "hmmsearch on each", "sum of powers")):
            half = half_point(total["snr"], total[key])
            print(
                f"  {key:18} {sum(total[key]):4} found, half at S/N {half:.2f}"
                + " or more" * (half > max(total["snr"]))
            )
        only = np.count_nonzero(np.array(total["hmmsearch on each"]) & ~np.array(total["hmmstack"]))
        print(f"  Only hmmsearch: {only}. Listed twice: {total['twice']}. On none: {total['strays']}.")
        print(
            f"  Solved: {total['solved']}, wrongly: {total['wrong']}. Stacking: {total['seconds']:.0f} s.",
            flush=True,
        )


if __name__ == "__main__":
    main()
