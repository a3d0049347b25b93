"""Time hmmpipe against its own commands in a shell, and on two cores against one. It needs PRESTO.

    python -m benchmarks.speed.pipe [-nsamp 786432] [-nchan 128] [-hidm 272] [-only hand|cores]
    python -m benchmarks.speed.pipe -costs      the CPU time for each sample, as in presto_hmm/raw/budget.py

The data have a binary in them, and the default plan 300 trials. The shell runs what `hmmpipe -print` prints.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import presto_hmm as hmm
from benchmarks.processes import HMMSEARCH, report_targets, run, write_simulated
from scenes.raw_data import spectra, write_sigproc

HMMPIPE = (sys.executable, "-m", "presto_hmm", "pipe")
LAUNCHERS = Path(__file__).parents[2] / "bin"
DT = 256e-6


def write_raw(folder: Path, nsamp: int, nchan: int) -> Path:
    band = np.linspace(1500.0, 1200.0, nchan)
    binary = hmm.Ephemeris((161.7,), orbit=hmm.Orbit(pb=700.0, x=0.01, tasc=100.0))
    return write_sigproc(
        folder / "obs.fil", spectra(binary, nsamp, DT, 20.0, dm=25.0, channels=band), DT, band
    )


def costs(folder: Path) -> None:
    nsamp, nchan = 1 << 17, 1024
    raw, cells = write_raw(folder, nsamp, nchan), nsamp * nchan

    def seconds(command: str) -> float:
        return run(*command.split(), raw, cwd=folder).cpu_seconds

    print(f"RFIFIND   {seconds('rfifind -time 2 -o obs') / cells:.1e}")
    one, many = (seconds(f"prepsubband -nsub 256 -numdms {count} -o obs") for count in (1, 33))
    print(f"READING   {one / cells:.1e}\nSUMMING   {(many - one) / (32 * 256 * nsamp):.1e}")
    print(
        f"FOLDING   {seconds('prepfold -noxwin -nosearch -f 161.7 -nsub 128 -npart 50 -o obs') / cells:.1e}"
    )
    short, long = (
        run(*HMMSEARCH, "-noplot", write_simulated(folder / "noise", count, 64e-6, [], 0)).cpu_seconds
        for count in (1 << 14, 1 << 24)
    )
    print(f"SEARCHING {(long - short) / ((1 << 24) * 64e-6 * 1050.0):.1e}")


def compare(folder: Path, arguments: argparse.Namespace) -> dict[str, bool]:
    command = [
        *HMMPIPE,
        "-hidm",
        str(arguments.hidm),
        str(write_raw(folder, arguments.nsamp, arguments.nchan)),
    ]
    run(*command, "-hidm", 0, "-o", folder / "warm")
    printed = subprocess.check_output([*command, "-print", "-o", folder / "hand"], text=True)
    print(*(line for line in printed.splitlines() if line.startswith(("# Trials", "# Time"))), sep="\n")
    commands = {
        "hand": ["sh", "-ec", printed],
        "one": [*command, "-o", folder / "one"],
        "cores": [*command, "-ncpus", 2, "-o", folder / "two"],
    }
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"], str(LAUNCHERS)])
    times = {}
    for name in commands if arguments.only is None else ("one", arguments.only):
        times[name] = cost = run(*commands[name], env={"PATH": path})
        print(f"{name:6} {cost.seconds:7.1f} s {cost.cpu_seconds:7.1f} s of CPU", flush=True)
    targets = {}
    if "hand" in times:
        ratio = times["one"].seconds / times["hand"].seconds
        targets[f"{ratio:.2f} times as long as by hand, against at most 1.1"] = ratio <= 1.1
    if "cores" in times:
        ratio = times["one"].seconds / times["cores"].seconds
        targets[f"two cores are {ratio:.2f} times as fast as one, against at least 1.7"] = ratio >= 1.7
    return targets


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("-nsamp", type=int, default=3 << 18)
    parser.add_argument("-hidm", type=float, default=272.0)
    parser.add_argument("-nchan", type=int, default=128)
    parser.add_argument("-only", choices=("hand", "cores"))
    parser.add_argument("-costs", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(costs(Path(folder)) if arguments.costs else report_targets(compare(Path(folder), arguments)))


if __name__ == "__main__":
    main()
