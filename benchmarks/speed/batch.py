"""Time hmmsearch on many files with one process and with two, and see whether its memory grows with them.

    python -m benchmarks.speed.batch [-files 50] [-nsamp 2097152] [-ncpus 2] [-- FLAGS OF HMMSEARCH]

Each file is noise with one binary in it. Times are of the whole command, with warm caches. Memory is the peak
resident size of the run's largest process.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import presto_hmm as hmm
from benchmarks.processes import HMMSEARCH, Cost, run, write_simulated

DT = 250e-6


def write_file(root: Path, nsamp: int, seed: int) -> Path:
    orbit = hmm.Orbit(pb=3000.0, x=0.01, tasc=97.0 * seed)
    pulsar = hmm.Pulsar(hmm.Ephemeris((210.0 + 0.7 * seed,), orbit=orbit), snr=20.0)
    return write_simulated(root, nsamp, DT, [pulsar], seed)


def measure(files: list[Path], outdir: Path, ncpus: int, flags: list[str]) -> Cost:
    return run(*HMMSEARCH, "-ncpus", ncpus, "-outdir", outdir, *flags, *files)


def candidates_in(folder: Path) -> dict[str, tuple[object, ...]]:
    return {table.name: hmm.read_result(table).candidates for table in folder.glob("*_HMM.ecsv")}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("-files", type=int, default=50)
    parser.add_argument("-nsamp", type=int, default=1 << 21)
    parser.add_argument("-ncpus", type=int, default=2)
    parser.add_argument("flags", nargs="*")
    arguments = parser.parse_args()
    count, ncpus = arguments.files, arguments.ncpus
    few = max(count // 5, 2)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = [write_file(folder / f"obs{seed:04}", arguments.nsamp, seed) for seed in range(count)]
        measure(files[:1], folder / "warm", 1, arguments.flags)

        print(f"{arguments.nsamp} samples a file; flags: {' '.join(arguments.flags) or 'none'}")
        print("files  ncpus   seconds  CPU seconds  peak MB")
        runs = {}
        for label, size, cores in (("few", few, 1), ("serial", count, 1), ("parallel", count, ncpus)):
            runs[label] = measure(files[:size], folder / label, cores, arguments.flags)
            print(
                "{:5}  {:5}  {:8.1f}  {:11.1f}  {:7.0f}".format(size, cores, *vars(runs[label]).values()),
                flush=True,
            )
        same = candidates_in(folder / "serial") == candidates_in(folder / "parallel")

    serial = runs["serial"]
    print(f"Speed-up with {ncpus} processes: {serial.seconds / runs['parallel'].seconds:.2f}")
    print(f"Memory for {count} files over that for {few}: {serial.megabytes / runs['few'].megabytes:.2f}")
    print(f"The candidates are {'the same' if same else 'DIFFERENT'}.")
    sys.exit(0 if same else 1)


if __name__ == "__main__":
    main()
