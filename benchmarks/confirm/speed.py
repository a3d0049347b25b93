"""The time and the memory of hmmconfirm on 20 series of an hour, beside hmmsearch on the same files.

One candidate has an orbit, and is too faint in the later series for a blind search. The other is a
polynomial, whose whole Doppler band must be searched. Both pulsars are in every series.
"""

import argparse
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

import presto_hmm as hmm
from benchmarks.processes import HMMSEARCH, report_targets, run
from scenes.campaigns import observe
from scenes.catalogue import Planted

HMMCONFIRM = (sys.executable, "-m", "presto_hmm", "confirm")
PROFILE = ((1.0, 0.1, 0.0),)

#: The S/N of each at its discovery, and later
PULSARS = {
    "orbit": (Planted(hmm.Ephemeris((225.02,), orbit=hmm.Orbit(2900.0, 0.03, 700.0)), 20.0, PROFILE), 5.5),
    "arc": (Planted(hmm.Ephemeris((311.4,), orbit=hmm.Orbit(41_000.0, 0.6, 9000.0)), 20.0, PROFILE), 12.0),
}


def write(folder: Path, count: int, dt: float, seed: int) -> list[Path]:
    """The discovery, and then so many more."""
    rng, paths = np.random.default_rng(seed), []
    for index, day in enumerate([0.0, *np.sort(rng.uniform(1.0, 60.0, count))]):
        planted = [replace(pulsar, snr=later) if index else pulsar for pulsar, later in PULSARS.values()]
        paths.append(hmm.write_series(folder / f"obs{index}", observe(planted, day, 3600.0, dt, rng))[0])
    return paths


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-count", type=int, default=20)
    parser.add_argument("-dt", type=float, default=256e-6)
    parser.add_argument("-searched", type=int, default=20, help="time hmmsearch on so many, and scale it")
    parser.add_argument("-seed", type=int, default=0)
    flags, targets = parser.parse_args(), {}
    with tempfile.TemporaryDirectory() as name:
        with ProcessPoolExecutor(1) as pool:  # A child's peak memory starts from its parent's
            first, *later = pool.submit(write, Path(name), flags.count, flags.dt, flags.seed).result()
        run(*HMMSEARCH, "-noplot", first)
        searched = later[: flags.searched]
        baseline = run(*HMMSEARCH, "-noplot", *searched)
        seconds = baseline.cpu_seconds * len(later) / len(searched)
        print(f"hmmsearch -noplot: {seconds:.1f} s of CPU, {baseline.megabytes:.0f} MB")
        table = Path(name, "obs0_HMM.ecsv")
        found = hmm.read_result(table).candidates
        for kind, (pulsar, _) in PULSARS.items():
            number = 1 + int(np.argmin([abs(c.freq - pulsar.ephemeris.spin[0]) for c in found]))
            few, whole = (run(*HMMCONFIRM, "-cand", number, table, *later[:n]) for n in (5, len(later)))
            print(
                f"hmmconfirm, {kind} ({found[number - 1].ephemeris.model}): {whole.cpu_seconds:.1f} s, "
                f"{whole.cpu_seconds / seconds:.2f} of hmmsearch; {whole.megabytes:.0f} MB, "
                f"and {few.megabytes:.0f} MB for 5 series"
            )
            targets[f"{kind}: faster than hmmsearch"] = whole.cpu_seconds < seconds
            targets[f"{kind}: memory within 5%"] = whole.megabytes < 1.05 * few.megabytes
    return report_targets(targets)


if __name__ == "__main__":
    sys.exit(main())
