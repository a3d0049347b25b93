"""Time and memory of the default search on one core, beside accelsearch in the same run.

    python -m benchmarks.speed.search [long] [pointing] [beam] [start] [-repeats 3]
        [-trials 30] [-nopresto] [-against FOLDER]

long      The paper's 8e7 samples of 125 us. accelsearch needs ten minutes or more.
pointing  Ten minutes at 64 us, with accelsearch on chunks and in memory too.
beam      So many such files of noise, in one process with -noplot.
start     The first run ever, -h, and a tiny file.

Each figure is of a whole process: ours the median of several, and accelsearch's one run with its realfft.
Without PRESTO, the baseline is a process that does one rfft. -against names another checkout, which takes
turns with this one. The exit status is 1 if a target is missed.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import peers
from benchmarks.peers import Peer
from benchmarks.processes import (
    HMMSEARCH,
    ONE_RFFT,
    Cost,
    caches_in,
    median,
    report_targets,
    run,
    write_simulated,
)
from presto_hmm import read_result, read_series
from scenes.cases import CASES, DT, Case
from scenes.judging import ONE_PERCENT, match

#: accelsearch takes about this many times as long as one rfft, on the long file
RFFTS_PER_ACCELSEARCH = 160.0

POINTING = 9_375_000, 64e-6
QUICK = "hmmsearch -noplot -depth 0.1"


def show(name: str, cost: Cost, ours: Cost) -> None:
    print(
        f"{name:44}{cost.seconds:9.2f}{cost.cpu_seconds:9.2f}{cost.megabytes:9.0f}"
        f"{cost.seconds / ours.seconds:9.2f}",
        flush=True,
    )


def in_turns(commands: dict[str, tuple], files: list[Path], args: argparse.Namespace) -> dict[str, Cost]:
    """The median cost of each command. The first is also run from the other checkout, and is shown as 1."""
    first = next(iter(commands))
    runs = {name: (command, None) for name, command in commands.items()}
    if args.against:
        runs = {f"{first}, the other checkout": (commands[first], args.against)} | runs
    rounds = [
        {name: run(*command, *files, cwd=cwd) for name, (command, cwd) in runs.items()}
        for _ in range(args.repeats + 1)
    ]
    costs = {name: median([each[name] for each in rounds[1:]]) for name in runs}  # The first may compile
    for name, cost in costs.items():
        show(name, cost, costs[first])
    return costs


def show_heading(title: str) -> None:
    print(f"\n{title:44}{'wall s':>9}{'CPU s':>9}{'peak MB':>9}{'/ ours':>9}")


def race(
    folder: Path, case: Case, nsamp: int, dt: float, rivals: list[Peer], args: argparse.Namespace
) -> tuple[dict[str, Cost], float]:
    """The costs on one file with a pulsar at S/N 25, and how many times as long accelsearch takes."""
    [pulsar] = case.draw([25.0], np.random.default_rng(1))
    file = write_simulated(folder / "source", nsamp, dt, [pulsar], 1)
    show_heading(f"{nsamp:,} samples of {dt * 1e6:g} us")
    commands = {
        "hmmsearch": HMMSEARCH,
        QUICK: (*HMMSEARCH, "-noplot", "-depth", 0.1),
        "hmmsearch -noplot": (*HMMSEARCH, "-noplot"),
        "hmmsearch -depth 0.3": (*HMMSEARCH, "-depth", 0.3),
        "hmmsearch -ncpus 2": (*HMMSEARCH, "-ncpus", 2),
        "one rfft": ONE_RFFT,
    }
    costs = in_turns(commands, [file], args)
    if not match(pulsar, nsamp * dt, read_result(folder / "source_HMM.ecsv").candidates[:1], ONE_PERCENT):
        raise SystemExit("the pulsar is not the first candidate")

    ours = costs["hmmsearch"]
    for peer in rivals:
        costs[str(peer)] = peer.search_files(
            peer.write_chunks(read_series(file), folder) if peer.chunks > 1 else [file]
        )
        show(str(peer), costs[str(peer)], ours)
    if rivals:
        return costs, costs[str(peers.ACCELERATION)].seconds / ours.seconds
    return costs, RFFTS_PER_ACCELSEARCH * costs["one rfft"].seconds / ours.seconds


def fits_memory(costs: dict[str, Cost], nsamp: int) -> bool:
    return costs["hmmsearch"].megabytes <= 3 * 4 * nsamp / 1e6 + 300


def long(folder: Path, args: argparse.Namespace) -> dict[str, bool]:
    costs, lead = race(folder, CASES[0], 80_000_000, DT, [peers.ACCELERATION] if args.presto else [], args)
    return {
        f"long: 20 times as fast as accelsearch{'' if args.presto else ', by the rfft'}": lead >= 20.0,
        "long: within 3 x file + 300 MB": fits_memory(costs, 80_000_000),
        "long: a quick look in 1.7 rffts": costs[QUICK].seconds <= 1.7 * costs["one rfft"].seconds,
    }


def pointing(folder: Path, args: argparse.Namespace) -> dict[str, bool]:
    rivals = [peers.ACCELERATION, peers.CHUNKS, peers.PLAIN]
    costs, lead = race(folder, CASES[6], *POINTING, rivals if args.presto else [], args)
    targets = {"pointing: within 3 x file + 300 MB": fits_memory(costs, POINTING[0])}
    return targets | ({"pointing: 10 times as fast as accelsearch": lead >= 10.0} if args.presto else {})


def beam(folder: Path, args: argparse.Namespace) -> dict[str, bool]:
    files = [write_simulated(folder / f"trial{k}", *POINTING, [], k) for k in range(args.trials)]
    show_heading(f"{len(files)} trials of ten minutes")
    costs = in_turns({"hmmsearch": (*HMMSEARCH, "-noplot")}, files, args)
    return {"beam: within 3 x file + 300 MB": fits_memory(costs, POINTING[0])}


def start(folder: Path, args: argparse.Namespace) -> dict[str, bool]:
    file = write_simulated(folder / "tiny", 1 << 16, 5e-4, CASES[0].draw([25.0], np.random.default_rng(1)), 1)
    sample = Path(__file__).parents[2] / "sample_data" / "binary_DM50.00.dat"
    caches = caches_in(folder)
    first = run(*HMMSEARCH, "-outdir", folder, sample, env=caches)
    run(*HMMSEARCH, "-noplot", file, env=caches)
    tiny = median([run(*HMMSEARCH, "-noplot", file, env=caches) for _ in range(args.repeats)])
    usage = median([run(*HMMSEARCH, "-h", env=caches) for _ in range(args.repeats)])
    print(f"\nThe sample with empty caches {first.seconds:.1f} s,", end=" ")
    print(f"65,536 samples with -noplot {tiny.seconds:.2f} s, -h {usage.seconds:.2f} s")
    return {
        "start: the first run in under a minute": first.seconds < 60.0,
        "start: a tiny file in 2 s": tiny.seconds <= 2.0,
        "start: -h in 0.3 s": usage.seconds <= 0.3,
    }


def main() -> int:
    parts = {part.__name__: part for part in (start, pointing, beam, long)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("-repeats", type=int, default=3)
    parser.add_argument("-trials", type=int, default=30)
    parser.add_argument("-nopresto", action="store_true")
    parser.add_argument("-against", type=Path, metavar="FOLDER")
    args = parser.parse_args()
    args.presto = peers.PLAIN.is_installed and not args.nopresto
    targets = {}
    for name in args.parts:
        with tempfile.TemporaryDirectory() as folder:
            targets |= parts[name](Path(folder), args)
    return report_targets(targets)


if __name__ == "__main__":
    sys.exit(main())
