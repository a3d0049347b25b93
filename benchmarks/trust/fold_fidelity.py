"""How much S/N `prepfold -par` keeps with our ephemeris, against what it gets from the true orbit.

Each trial simulates a binary at a random orbital phase, searches it with default flags, and folds the best
clean candidate. With -known the search is skipped, which leaves only the refit. It needs PRESTO on PATH.

    python -m benchmarks.trust.fold_fidelity [-trials N] [-snr 40] [-known]
"""

import argparse
import re
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from presto_hmm.candidates import Candidate
from presto_hmm.folding import write_fold_files
from presto_hmm.formats.dat import write_series
from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.search import search
from presto_hmm.series import TimeSeries
from presto_hmm.simulate import Pulsar, simulate

#: Spin frequency in Hz, orbit, and length of the observation in s
SOURCES = {
    "M71E": (225.02, Orbit(3197.0, 0.01, 0.0), 10_000.0),
    "Terzan 5 A": (86.48, Orbit(6536.0, 0.1196, 0.0), 7200.0),
    "Double pulsar": (44.05, Orbit(8835.0, 1.415, 0.0, 0.088, 87.0), 7200.0),
}
SAMPLES_PER_TURN = 7  # Three harmonics, which hold 98% of the power of a pulse 0.15 turns wide
WHOLE_PARTS = 64 * 1024  # prepfold drops what does not fill its 64 sub-integrations


def prepfold_snr(data: Path, *flags: object) -> float:
    """The S/N of a fold without a search, from prepfold's profile and its estimate of the noise."""
    command = ["prepfold", "-noxwin", "-nosearch", *map(str, flags), data.name]
    subprocess.run(command, cwd=data.parent, check=True, capture_output=True)
    (summary,) = data.parent.glob("*.bestprof")
    lines = summary.read_text().splitlines()
    summary.unlink()
    profile = np.loadtxt(lines, usecols=1)
    (noise,) = re.findall(r"Profile StdDev\s*=\s*(\S+)", "\n".join(lines))
    excess = np.sum(((profile - profile.mean()) / float(noise)) ** 2) - (profile.size - 1)
    return float(np.sqrt(max(excess, 0.0)))


def candidate_of(series: TimeSeries, truth: Ephemeris, known: bool) -> Candidate | None:
    """The best clean candidate, or one that holds the true ephemeris."""
    if not known:
        return next((found for found in search(series).candidates if not found.flags), None)
    freq = truth.spin[0]
    return Candidate(
        sigma=0.0,
        snr=0.0,
        ephemeris=truth,
        freq=freq,
        freq_lo=freq,
        freq_hi=freq,
        numharm=1,
        nseg=1,
        loglike=0.0,
    )


def trial(name: str, snr: float, seed: int, known: bool, folder: Path) -> tuple[float, float]:
    """prepfold's S/N from the true orbit, and from our `.par`."""
    frequency, orbit, duration = SOURCES[name]
    orbit = replace(orbit, tasc=np.random.default_rng(seed).uniform(0.0, orbit.pb))
    truth = Ephemeris((frequency,), 0.0, orbit)
    nsamp = round(SAMPLES_PER_TURN * frequency * duration / WHOLE_PARTS) * WHOLE_PARTS
    series = simulate(nsamp, duration / nsamp, [Pulsar(truth, snr)], seed=seed)
    data, _ = write_series(folder / "obs", series)

    elements = ("-pb", orbit.pb, "-x", orbit.x, "-e", orbit.ecc, "-w", orbit.omega)
    ideal = prepfold_snr(data, "-f", frequency, "-bin", *elements, "-To", series.header.mjd(orbit.periastron))
    candidate = candidate_of(series, truth, known)
    if candidate is None:
        return ideal, 0.0
    return ideal, prepfold_snr(data, "-par", write_fold_files(folder / "obs", 1, candidate, series.header)[0])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("-trials", type=int, default=5)
    parser.add_argument("-snr", type=float, default=40.0)
    parser.add_argument("-seed", type=int, default=1000)
    parser.add_argument("-known", action="store_true", help="start from the true ephemeris")
    args = parser.parse_args()

    print(f"{'source':<14} trials  true orbit  our .par  mean ratio  lowest ratio")
    with tempfile.TemporaryDirectory() as folder:
        for name in SOURCES:
            seeds = range(args.seed, args.seed + args.trials)
            ideal, ours = np.transpose(
                [trial(name, args.snr, seed, args.known, Path(folder)) for seed in seeds]
            )
            ratios = ours / ideal
            print(
                f"{name:<14} {args.trials:6d} {ideal.mean():11.1f} {ours.mean():9.1f} "
                f"{ratios.mean():11.3f} {ratios.min():13.3f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
