"""Time hmmsearch on many files with one process and with two, and see whether its memory grows with them.

    python benchmarks/batch_scaling.py [--files 50] [--nsamp 2097152] [--ncpus 2] [-- FLAGS OF HMMSEARCH]

Each file is noise with one binary in it. Times are of the whole command, with warm caches. Memory is the peak
resident size of the run's largest process.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import presto_hmm as hmm

DT = 250e-6


def write_file(root: Path, nsamp: int, seed: int) -> Path:
    orbit = hmm.Orbit(pb=3000.0, x=0.01, tasc=97.0 * seed)
    pulsar = hmm.Pulsar(hmm.Ephemeris((210.0 + 0.7 * seed,), orbit=orbit), snr=20.0)
    return hmm.write_series(root, hmm.simulate_series(nsamp, DT, [pulsar], seed))[0]


def measure(files: list[Path], outdir: Path, ncpus: int, flags: list[str]) -> tuple[float, float, float]:
    """The seconds, the CPU seconds and the megabytes of one run."""
    command = [sys.executable, "-m", "presto_hmm", "search", "-ncpus", str(ncpus), "-outdir", outdir]
    start = time.perf_counter()
    with subprocess.Popen([*command, *flags, *files], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("hmmsearch failed")
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes


def candidates_in(folder: Path) -> dict[str, tuple[object, ...]]:
    return {table.name: hmm.read_result(table).candidates for table in folder.glob("*_HMM.ecsv")}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--files", type=int, default=50)
    parser.add_argument("--nsamp", type=int, default=1 << 21)
    parser.add_argument("--ncpus", type=int, default=2)
    parser.add_argument("flags", nargs="*")
    arguments = parser.parse_args()
    count, ncpus = arguments.files, arguments.ncpus
    few = max(count // 5, 2)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # In another process, since a child's peak memory starts from its parent's
        with ProcessPoolExecutor(1) as pool:
            roots = [folder / f"obs{seed:04}" for seed in range(count)]
            files = list(pool.map(write_file, roots, [arguments.nsamp] * count, range(count)))
        measure(files[:1], folder / "warm", 1, arguments.flags)

        print(f"{arguments.nsamp} samples a file; flags: {' '.join(arguments.flags) or 'none'}")
        print("files  ncpus   seconds  CPU seconds  peak MB")
        runs = {}
        for label, size, cores in (("few", few, 1), ("serial", count, 1), ("parallel", count, ncpus)):
            runs[label] = measure(files[:size], folder / label, cores, arguments.flags)
            print("{:5}  {:5}  {:8.1f}  {:11.1f}  {:7.0f}".format(size, cores, *runs[label]), flush=True)
        same = candidates_in(folder / "serial") == candidates_in(folder / "parallel")

    print(f"Speed-up with {ncpus} processes: {runs['serial'][0] / runs['parallel'][0]:.2f}")
    print(f"Memory for {count} files over that for {few}: {runs['serial'][2] / runs['few'][2]:.2f}")
    print(f"The candidates are {'the same' if same else 'DIFFERENT'}.")
    sys.exit(0 if same else 1)


if __name__ == "__main__":
    main()
