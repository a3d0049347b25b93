"""How often a faint binary is clean beside each kind of bright source and of interference.

python -m benchmarks.trust.bright_scenes [-only NAME] [-trials 20] [-seed 1000] [-time]

With -time, each kind's CPU time is given over that of the same size of noise, for ten minutes at 128 us.
"""

import argparse
import time

import numpy as np

from presto_hmm.search import search
from scenes.bright import KINDS, Scene, judge, make_scene


def tally(name: str, seeds: range) -> None:
    found = listed = sources = spoilt = 0
    remarks = []
    for seed in seeds:
        scene = make_scene(name, seed)
        faint, bright, false = judge(scene, search(scene.series()).candidates)
        found, listed, spoilt = found + faint, listed + bright, spoilt + bool(false)
        sources += len(scene.bright)
        faults = ["no binary"] * (not faint) + ["a bright source is not clean"] * (bright < len(scene.bright))
        faults += [f"{c.freq:.4f} Hz at {c.sigma:.1f} sigma" for c in false[:3]]
        remarks += [f"    seed {seed}: {', '.join(faults)}"] * bool(faults)
    print(
        f"{name:24}{len(seeds):7}{found:14}{spoilt:19}{listed:12} of {sources}",
        *remarks,
        sep="\n",
        flush=True,
    )


def cpu_time(scene: Scene) -> float:
    start = time.process_time()
    search(scene.series(), overwrite=True)
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("-only", default="", help="run the kinds whose names hold this")
    parser.add_argument("-trials", type=int, default=20)
    parser.add_argument("-seed", type=int, default=1000)
    parser.add_argument("-time", action="store_true")
    args = parser.parse_args()
    names, seeds = [name for name in KINDS if args.only in name], range(args.seed, args.seed + args.trials)
    if not args.time:
        print(f"{'kind':24} scenes  binary clean  with a false row  bright clean")
        for name in names:
            tally(name, seeds)
        return
    size = {"nsamp": 4_687_500, "dt": 128e-6}
    cpu_time(make_scene("several", 0))  # Loads the kernels
    for name in names:
        plain = sum(cpu_time(Scene(np.random.default_rng(seed), **size)) for seed in seeds)  # type: ignore[arg-type]
        spent = sum(cpu_time(make_scene(name, seed, **size)) for seed in seeds)
        print(f"{name:24}{spent / plain:5.2f} times {plain / len(seeds):.2f} s", flush=True)


if __name__ == "__main__":
    main()
