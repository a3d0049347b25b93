"""Time `hmmsearch -paper -noplot` on the paper's file, against a process that reads it and does one rfft.

    python benchmarks/paper_speed.py [--repeats 5] [--seed 1]

The file has 8e7 samples (320 MB) and is made in the temporary directory. Runs alternate, so that both see
the same machine, and each ratio is of medians. The exit status is 1 if a target is missed.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from presto_hmm.formats.dat import write_series
from presto_hmm.formats.ecsv import read_result
from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.simulate import Pulsar, simulate

NSAMP, DT, FREQUENCY = 80_000_000, 125e-6, 225.02
PRIME_NSAMP = 79_999_987
MEMORY_LIMIT_MB = 3 * 4 * NSAMP / 1e6 + 300
BASELINE = "import sys, numpy, scipy.fft; scipy.fft.rfft(numpy.fromfile(sys.argv[1], numpy.float32))"
RESULTS = Path(__file__).parent / "results"


def write_source(root: Path, nsamp: int, seed: int) -> None:
    pulsar = Pulsar(Ephemeris((FREQUENCY,), orbit=Orbit(3197.0, 0.01, 0.0)), snr=40.0)
    write_series(root, simulate(nsamp, DT, [pulsar], seed))


def run(arguments: list[str], environment: dict[str, str]) -> dict[str, float]:
    """The wall time, CPU time and peak memory of a Python process."""
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], env=environment, stdout=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"failed: {arguments}")
    megabytes = usage.ru_maxrss / 1e6 * (1 if sys.platform == "darwin" else 1024)
    return {"wall": time.perf_counter() - start, "cpu": usage.ru_utime + usage.ru_stime, "MB": megabytes}


def search_command(root: Path, segments: int) -> list[str]:
    return ["-m", "presto_hmm", "search", "-paper", "-noplot", "-nseg", str(segments), f"{root}.dat"]


def measure(folder: Path, repeats: int, seed: int) -> dict[str, dict[str, float]]:
    source, prime = folder / "source", folder / "prime"
    with ProcessPoolExecutor(1) as pool:  # A child's peak memory starts at its parent's, so stay small
        list(pool.map(write_source, (source, prime), (NSAMP, PRIME_NSAMP), (seed, seed)))
    environment = os.environ | {
        name: str(folder / "cache") for name in ("PRESTO_HMM_CACHE", "NUMBA_CACHE_DIR")
    }
    commands = {
        "baseline": ["-c", BASELINE, f"{source}.dat"],
        "-nseg 1": search_command(source, 1),
        "-nseg 32, prime N": search_command(prime, 32),
        "-nseg 32": search_command(source, 32),
    }
    first = run(commands["-nseg 32"], environment)
    run(commands["-nseg 1"], environment)
    rounds = [{name: run(line, environment) for name, line in commands.items()} for _ in range(repeats)]
    medians = {
        name: {key: statistics.median(runs[name][key] for runs in rounds) for key in first}
        for name in commands
    }
    return medians | {"-nseg 32, empty caches": first}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        costs = measure(Path(folder), arguments.repeats, arguments.seed)
        result = read_result(Path(folder, "source_HMM.ecsv"))

    print(f"{'':24}{'wall s':>8}{'CPU s':>8}{'peak MB':>9}{'wall / baseline':>17}")
    for name, cost in costs.items():
        ratio = cost["wall"] / costs["baseline"]["wall"]
        print(f"{name:24}{cost['wall']:8.2f}{cost['cpu']:8.2f}{cost['MB']:9.0f}{ratio:17.2f}")
    best, threshold = result.candidates[0], result.notes["threshold"]
    print(f"threshold {threshold:.2f}, loglike {best.loglike:.1f}, frequency {best.freq:.4f} Hz")
    targets = {
        "no slower than the baseline": costs["-nseg 32"]["wall"] <= costs["baseline"]["wall"],
        "within 3 x file + 300 MB": all(
            c["MB"] <= MEMORY_LIMIT_MB for n, c in costs.items() if n != "baseline"
        ),
        "first run under a minute": costs["-nseg 32, empty caches"]["wall"] < 60.0,
        "threshold 96.2 +- 0.3": abs(threshold - 96.2) <= 0.3,
        "frequency within two bins": abs(best.freq - FREQUENCY) <= 2 * 32 / (NSAMP * DT),
    }
    for name, met in targets.items():
        print(f"{'met' if met else 'MISSED':8}{name}")
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / "paper_speed.json").write_text(json.dumps({"costs": costs, "targets": targets}, indent=1))
    return 0 if all(targets.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
