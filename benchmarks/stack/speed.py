"""The CPU time and the memory of hmmstack, beside those of hmmsearch on the same series.

    python -m benchmarks.stack.speed [-dates 10] [-T 1200] [-seed 1]

The series are sampled at 200 us, and hold three of the population's binaries at S/N 5.5 to 9. Both programs
have their default flags, and are run once on a short series first, so that nothing is compiled.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.processes import HMMSEARCH, report_targets, run, run_all
from presto_hmm import write_series
from scenes.catalogue import Population
from scenes.stacks import draw_campaign

HMMSTACK = (sys.executable, "-m", "presto_hmm", "stack")


def write(job: tuple[Path, float, int, int]) -> list[Path]:
    folder, duration, dates, seed = job
    scene = draw_campaign(Population(duration, (5.5, 9.0)), 3, dates, seed)
    return [write_series(folder / f"obs{duration:.0f}_{n}", series)[0] for n, series in enumerate(scene)]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("-dates", type=int, default=10)
    parser.add_argument("-T", type=float, default=1200.0)
    parser.add_argument("-seed", type=int, default=1)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # In another process, since a child's peak memory starts from its parent's
        short, files = run_all(write, [(folder, 100.0, 4, 0), (folder, args.T, args.dates, args.seed)], 1)
        run(*HMMSTACK, "-o", folder / "warm", *short)
        search, stack = run(*HMMSEARCH, *files), run(*HMMSTACK, "-o", folder / "all", *files)
        again = run(*HMMSTACK, "-o", folder / "all", "-resume", *files)
    for label, cost in (("hmmsearch", search), ("hmmstack", stack), ("hmmstack -resume", again)):
        ratio = cost.cpu_seconds / search.cpu_seconds
        print(f"{label:17} {cost.cpu_seconds:6.1f} s, {ratio:4.2f} times hmmsearch, {cost.megabytes:5.0f} MB")
    return report_targets(
        {"at most twice as long as hmmsearch": stack.cpu_seconds <= 2.0 * search.cpu_seconds}
    )


if __name__ == "__main__":
    sys.exit(main())
