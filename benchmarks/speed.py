"""Time and memory of the default search on one core, beside accelsearch in the same run.

    python benchmarks/speed.py [long] [pointing] [start] [-repeats 3] [-nopresto]

long      The paper's 8e7 samples of 125 us, and a tenth of them. accelsearch needs ten minutes or more.
pointing  Ten minutes at 64 us, with accelsearch on chunks and in memory too.
start     The first run ever, -h, and a tiny file.

Each figure is of a whole process: ours the median of several, and accelsearch's one run with its realfft.
Without PRESTO, the baseline is a process that does one rfft. The exit status is 1 if a target is missed.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import peers
from peers import Peer
from populations import CASES, DT, ONE_PERCENT, Case, match
from processes import HMMSEARCH, ONE_RFFT, Cost, caches_in, median, report_targets, run, write_simulated

from presto_hmm import read_result, read_series

#: accelsearch takes about this many times as long as one rfft, on the long file
RFFTS_PER_ACCELSEARCH = 160.0


def show(name: str, cost: Cost, ours: Cost) -> None:
    print(
        f"{name:44}{cost.seconds:9.2f}{cost.cpu_seconds:9.2f}{cost.megabytes:9.0f}"
        f"{cost.seconds / ours.seconds:9.2f}",
        flush=True,
    )


def race(
    folder: Path, case: Case, nsamp: int, dt: float, rivals: list[Peer], repeats: int
) -> tuple[Cost, float]:
    """Our cost on one file with a pulsar at S/N 25, and how many times as long accelsearch takes."""
    [pulsar] = case.draw([25.0], np.random.default_rng(1))
    file = write_simulated(folder / "source", nsamp, dt, [pulsar], 1)
    run(*HMMSEARCH, file)
    commands = {"hmmsearch": HMMSEARCH, "hmmsearch -noplot": (*HMMSEARCH, "-noplot"), "one rfft": ONE_RFFT}
    rounds = [{name: run(*command, file) for name, command in commands.items()} for _ in range(repeats)]
    costs = {name: median([each[name] for each in rounds]) for name in commands}
    if not match(pulsar, nsamp * dt, read_result(folder / "source_HMM.ecsv").candidates[:1], ONE_PERCENT):
        raise SystemExit("the pulsar is not the first candidate")

    ours = costs["hmmsearch"]
    print(
        f"\n{f'{nsamp:,} samples of {dt * 1e6:g} us':44}{'wall s':>9}{'CPU s':>9}{'peak MB':>9}{'/ ours':>9}"
    )
    for name, cost in costs.items():
        show(name, cost, ours)
    for peer in rivals:
        costs[str(peer)] = peer.search_files(
            peer.write_chunks(read_series(file), folder) if peer.chunks > 1 else [file]
        )
        show(str(peer), costs[str(peer)], ours)
    if rivals:
        return ours, costs[str(peers.ACCELERATION)].seconds / ours.seconds
    return ours, RFFTS_PER_ACCELSEARCH * costs["one rfft"].seconds / ours.seconds


def fits_memory(cost: Cost, nsamp: int) -> bool:
    return cost.megabytes <= 3 * 4 * nsamp / 1e6 + 300


def long(folder: Path, presto: bool, repeats: int) -> dict[str, bool]:
    tenth, _ = race(folder, CASES[0], 8_000_000, DT, [], repeats)
    whole, lead = race(folder, CASES[0], 80_000_000, DT, [peers.ACCELERATION] if presto else [], repeats)
    print(f"Ten times the samples: {whole.seconds / tenth.seconds:.1f} times the time,", end=" ")
    print(f"{whole.megabytes / tenth.megabytes:.1f} times the memory")
    return {
        f"long: 20 times as fast as accelsearch{'' if presto else ', by the rfft'}": lead >= 20.0,
        "long: within 3 x file + 300 MB": fits_memory(whole, 80_000_000) and fits_memory(tenth, 8_000_000),
        "long: memory grows at most tenfold": whole.megabytes <= 10.0 * tenth.megabytes,
    }


def pointing(folder: Path, presto: bool, repeats: int) -> dict[str, bool]:
    rivals = [peers.ACCELERATION, peers.CHUNKS, peers.PLAIN]
    ours, lead = race(folder, CASES[6], 9_375_000, 64e-6, rivals if presto else [], repeats)
    targets = {"pointing: within 3 x file + 300 MB": fits_memory(ours, 9_375_000)}
    return targets | ({"pointing: 10 times as fast as accelsearch": lead >= 10.0} if presto else {})


def start(folder: Path, presto: bool, repeats: int) -> dict[str, bool]:
    file = write_simulated(folder / "tiny", 1 << 16, 5e-4, CASES[0].draw([25.0], np.random.default_rng(1)), 1)
    sample = Path(__file__).parents[1] / "sample_data" / "binary_DM50.00.dat"
    caches = caches_in(folder)
    first = run(*HMMSEARCH, "-outdir", folder, sample, env=caches)
    run(*HMMSEARCH, "-noplot", file, env=caches)
    tiny = median([run(*HMMSEARCH, "-noplot", file, env=caches) for _ in range(repeats)])
    usage = median([run(*HMMSEARCH, "-h", env=caches) for _ in range(repeats)])
    print(f"\nThe sample with empty caches {first.seconds:.1f} s,", end=" ")
    print(f"65,536 samples with -noplot {tiny.seconds:.2f} s, -h {usage.seconds:.2f} s")
    return {
        "start: the first run in under a minute": first.seconds < 60.0,
        "start: a tiny file in 2 s": tiny.seconds <= 2.0,
        "start: -h in 0.3 s": usage.seconds <= 0.3,
    }


def main() -> int:
    parts = {part.__name__: part for part in (start, pointing, long)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("-repeats", type=int, default=3)
    parser.add_argument("-nopresto", action="store_true")
    args = parser.parse_args()
    targets = {}
    for name in args.parts:
        with tempfile.TemporaryDirectory() as folder:
            targets |= parts[name](Path(folder), peers.PLAIN.is_installed and not args.nopresto, args.repeats)
    return report_targets(targets)


if __name__ == "__main__":
    sys.exit(main())
