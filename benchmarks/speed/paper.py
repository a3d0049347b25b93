"""Time `hmmsearch -paper -noplot` on the paper's file, against a process that reads it and does one rfft.

    python -m benchmarks.speed.paper [-repeats 5] [-seed 1]

The file has 8e7 samples (320 MB) and is made in the temporary directory. Runs alternate, so that both see
the same machine, and each ratio is of medians. The exit status is 1 if a target is missed.
"""

import argparse
import sys
import tempfile
from pathlib import Path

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
from presto_hmm import Ephemeris, Orbit, Pulsar, read_result

NSAMP, DT, FREQUENCY = 80_000_000, 125e-6, 225.02
PRIME_NSAMP = 79_999_987
MEMORY_LIMIT_MB = 3 * 4 * NSAMP / 1e6 + 300


def measure(folder: Path, repeats: int, seed: int) -> dict[str, Cost]:
    pulsar = Pulsar(Ephemeris((FREQUENCY,), orbit=Orbit(3197.0, 0.01, 0.0)), snr=40.0)
    source = write_simulated(folder / "source", NSAMP, DT, [pulsar], seed)
    prime = write_simulated(folder / "prime", PRIME_NSAMP, DT, [pulsar], seed)
    paper, caches = (*HMMSEARCH, "-paper", "-noplot", "-nseg"), caches_in(folder)
    commands = {
        "baseline": (*ONE_RFFT, source),
        "-nseg 1": (*paper, 1, source),
        "-nseg 32, prime N": (*paper, 32, prime),
        "-nseg 32": (*paper, 32, source),
    }
    first = run(*commands["-nseg 32"], env=caches)
    run(*commands["-nseg 1"], env=caches)
    rounds = [{name: run(*line, env=caches) for name, line in commands.items()} for _ in range(repeats)]
    medians = {name: median([runs[name] for runs in rounds]) for name in commands}
    return medians | {"-nseg 32, empty caches": first}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-repeats", type=int, default=5)
    parser.add_argument("-seed", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        costs = measure(Path(folder), arguments.repeats, arguments.seed)
        result = read_result(Path(folder, "source_HMM.ecsv"))

    print(f"{'':24}{'wall s':>8}{'CPU s':>8}{'peak MB':>9}{'wall / baseline':>17}")
    for name, cost in costs.items():
        ratio = cost.seconds / costs["baseline"].seconds
        print(f"{name:24}{cost.seconds:8.2f}{cost.cpu_seconds:8.2f}{cost.megabytes:9.0f}{ratio:17.2f}")
    best, threshold = result.candidates[0], result.notes["threshold"]
    print(f"threshold {threshold:.2f}, loglike {best.loglike:.1f}, frequency {best.freq:.4f} Hz")
    return report_targets(
        {
            "no slower than the baseline": costs["-nseg 32"].seconds <= costs["baseline"].seconds,
            "within 3 x file + 300 MB": all(
                cost.megabytes <= MEMORY_LIMIT_MB for name, cost in costs.items() if name != "baseline"
            ),
            "first run under a minute": costs["-nseg 32, empty caches"].seconds < 60.0,
            "threshold 96.2 +- 0.3": abs(threshold - 96.2) <= 0.3,
            "frequency within two bins": abs(best.freq - FREQUENCY) <= 2 * 32 / (NSAMP * DT),
        }
    )


if __name__ == "__main__":
    sys.exit(main())
