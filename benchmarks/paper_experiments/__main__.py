"""Repeat the paper's experiments, and set each result beside the paper's.

    python -m benchmarks.paper_experiments [-quick] [-seed 1] [-outdir DIR] [EXPERIMENT ...]

Run it from the top of the repository. It writes a figure for each experiment, and table.txt.
"""

import argparse
import time
from pathlib import Path

from benchmarks import RESULTS

from . import noise, signals, tracking
from .common import Settings

EXPERIMENTS = {
    "threshold": noise.threshold,
    "tracking": tracking.tracking,
    "flux": signals.flux,
    "surface": signals.surface,
    "runtime": tracking.runtime,
    "interference": signals.interference,
    "spindown": signals.spindown,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="EXPERIMENT", help=f"default: {' '.join(EXPERIMENTS)}")
    parser.add_argument("-quick", action="store_true", help="a tenth of the trials, on coarser grids")
    parser.add_argument("-seed", type=int, default=1)
    parser.add_argument("-outdir", type=Path, default=RESULTS / "paper")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(EXPERIMENTS):
        parser.error(f"no such experiment: {' '.join(sorted(unknown))}")
    arguments.outdir.mkdir(parents=True, exist_ok=True)

    blocks = []
    for name in arguments.names or EXPERIMENTS:
        start = time.process_time()
        outcome = EXPERIMENTS[name](Settings(arguments.quick, arguments.seed))
        if outcome.figure is not None:
            outcome.figure.savefig(arguments.outdir / f"paper_{name}.png", dpi=80)
        title = f"{name} ({time.process_time() - start:.0f} s of CPU)"
        rows = [(title, "paper", "here"), *((f"  {what}", *values) for what, *values in outcome.rows)]
        blocks.append("".join(f"{what:60}{paper:24}{here}\n" for what, paper, here in rows))
        print(blocks[-1], flush=True)
    (arguments.outdir / "table.txt").write_text("\n".join(blocks))
    print(f"Figures and table are in {arguments.outdir}")


if __name__ == "__main__":
    main()
