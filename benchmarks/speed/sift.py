"""Time hmmsift, as a whole process with its report and its plot, on a beam of made-up tables.

    python -m benchmarks.speed.sift [-tables 2000] [-candidates 100000] [-noise 1] [-baseline PYTHON]

A fifth of the rows come from pulsars, with harmonics and fragments, and from interference. The rest are
noise, which is the costly kind: none of it merges, so each row is matched, flagged and written again. Each
row has a fold of the largest size. The baseline gets the same rows without.
"""

import argparse
import dataclasses
import pickle
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.processes import Cost, report_targets, run
from presto_hmm.candidates import BinnedFold, Candidate, SearchResult
from presto_hmm.formats.ecsv import read_rows, write_result
from presto_hmm.options import SearchOptions
from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.series import Header

HEADER = Header(
    nsamp=28_800_000,
    dt=125e-6,
    mjd_day=60000,
    barycentred=True,
    ra="17:48:05",
    dec="-24:46:48",
    low_channel_mhz=1231.5,
    bandwidth_mhz=288.0,
    nchan=1024,
)
DURATION = HEADER.duration
DM_STEP = 0.25
HALF_WIDTH = 15  # Trials on each side of its DM in which a pulsar shows
FOLDS = 50  # Different ones
TIMES = np.linspace(0.0, DURATION, 200)

#: The baseline sifts tables that it has written itself
WRITE_TABLES = """
import pickle, presto_hmm
for root, result in pickle.load(open("results.pickle", "rb")).items():
    presto_hmm.write_result(f"{root}_HMM.ecsv", result)
"""


def candidate(ephemeris: Ephemeris, sigma: float) -> Candidate:
    track = ephemeris.frequency(TIMES)
    return Candidate(
        sigma=sigma,
        snr=sigma + 8.0,
        ephemeris=ephemeris,
        freq=ephemeris.spin[0],
        freq_lo=float(track.min()),
        freq_hi=float(track.max()),
        numharm=2,
        nseg=32,
        loglike=100.0,
        errors={"freq": 1e-5},
    )


def random_orbit(rng: np.random.Generator) -> Orbit:
    pb = float(np.exp(rng.uniform(np.log(1000.0), np.log(8000.0))))
    return Orbit(pb, pb * float(np.exp(rng.uniform(np.log(1e-6), np.log(1e-4)))), rng.uniform(0.0, pb))


def noisy_fold(rng: np.random.Generator) -> BinnedFold:
    return BinnedFold.of(rng.normal(size=(32, 64)) + 0.3 * np.cos(np.arange(64) * np.pi / 32.0), np.ones(32))


def noise(rng: np.random.Generator, sigma: float) -> Candidate:
    """Half are spread evenly in frequency, and half in its logarithm, which crowds the slow end."""
    freq = rng.uniform(1.0, 1000.0) if rng.random() < 0.5 else 10.0 ** rng.uniform(-1.0, 3.0)
    kind = rng.random()
    if kind < 0.3:
        ephemeris = Ephemeris((freq,))
    elif kind < 0.6:
        ephemeris = Ephemeris((freq, freq * rng.normal(0.0, 1e-7)), DURATION / 2.0)
    elif kind < 0.9:
        ephemeris = Ephemeris((freq,), 0.0, random_orbit(rng))
    else:
        knots, phases = np.linspace(0.0, DURATION, 33), rng.normal(0.0, 0.6, 33).cumsum().cumsum()
        ephemeris = Ephemeris((freq + 1.0,), 0.0, None, tuple(knots), tuple(phases))
    return candidate(ephemeris, rng.exponential(sigma))


def write_beam(folder: Path, tables: int, count: int, noise_sigma: float, seed: int) -> list[float]:
    """Write the tables, and return the frequencies of the pulsars."""
    rng = np.random.default_rng(seed)
    trials: list[list[Candidate]] = [[] for _ in range(tables)]
    pulsars = rng.uniform(20.0, 500.0, count // 500).tolist()
    for freq in pulsars:
        orbit, peak = random_orbit(rng), int(rng.integers(2 * HALF_WIDTH, tables - HALF_WIDTH))
        for offset in range(-HALF_WIDTH, HALF_WIDTH + 1):
            sigma = 25.0 - 1.4 * abs(offset)
            ephemeris = Ephemeris((freq + rng.normal(0.0, 0.1 / DURATION),), 0.0, orbit)
            if abs(offset) > 12:  # In the wings only a turning point is found
                track = ephemeris.frequency(TIMES)
                ephemeris = Ephemeris((rng.choice([track.min(), track.max()]),))
            trials[peak + offset].append(candidate(ephemeris, sigma))
            if sigma > 10.0:
                trials[peak + offset].append(candidate(Ephemeris((2.0 * freq,), 0.0, orbit), sigma / 2.0))
    for freq in rng.uniform(1.0, 1000.0, count // 10 // tables):
        for trial, found in enumerate(trials):
            found.append(candidate(Ephemeris((freq,)), 30.0 - 25.0 * trial / tables))
    for trial in rng.integers(tables, size=count - sum(map(len, trials))):
        trials[trial].append(noise(rng, noise_sigma))

    bare = {}
    folds = [noisy_fold(rng) for _ in range(FOLDS)]
    for trial, found in enumerate(trials):
        header = dataclasses.replace(HEADER, dm=trial * DM_STEP, mjd_fraction=0.5 - trial * 1e-8)
        found.sort(key=lambda each: -each.sigma)
        folded = [dataclasses.replace(each, binned=folds[rng.integers(FOLDS)]) for each in found]
        root = f"beam_DM{header.dm:.2f}"
        result = SearchResult(header=header, options=SearchOptions(), candidates=tuple(found))
        bare[root] = result
        write_result(
            folder / f"folded/{root}_HMM.ecsv", dataclasses.replace(result, candidates=tuple(folded))
        )
    (folder / "bare/results.pickle").write_bytes(pickle.dumps(bare))
    return pulsars


def sift(python: str, folder: Path) -> Cost:
    """Isolated from PYTHONPATH, another interpreter runs its own presto_hmm."""
    (folder / "list").write_text("".join(f"{path.name}\n" for path in folder.glob("*_HMM.ecsv")))
    isolated = ["-E"] * (python != sys.executable)
    return run(python, *isolated, "-m", "presto_hmm", "sift", "-o", "beam", "@list", cwd=folder)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("-tables", type=int, default=2000)
    parser.add_argument("-candidates", type=int, default=100_000)
    parser.add_argument("-noise", type=float, default=1.0, help="the mean sigma of the noise")
    parser.add_argument("-baseline", metavar="PYTHON", help="an interpreter that has another presto_hmm")
    parser.add_argument("-seed", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "bare").mkdir()
        (folder / "folded").mkdir()
        pulsars = write_beam(folder, arguments.tables, arguments.candidates, arguments.noise, arguments.seed)
        cost = sift(sys.executable, folder / "folded")
        baseline = None
        if arguments.baseline:
            run(arguments.baseline, "-E", "-c", WRITE_TABLES, cwd=folder / "bare")
            baseline = sift(arguments.baseline, folder / "bare")
        sources = [row.candidate for row in read_rows(folder / "folded/beam_sifted.ecsv")]
        page = (folder / "folded/beam_report.html").stat().st_size
    clean = np.array([source.freq for source in sources if not source.flags])
    once = sum(np.count_nonzero(abs(clean - freq) < 1.0 / DURATION) == 1 for freq in pulsars)
    print(
        f"{arguments.tables} tables, {arguments.candidates} candidates: {cost.cpu_seconds:.1f} s of CPU, "
        f"{cost.megabytes:.0f} MB; {len(sources)} sources, {clean.size} clean; "
        f"a report of {page / 1e6:.1f} MB; "
        f"{once} of {len(pulsars)} pulsars are clean and listed once"
    )
    if baseline is None:
        return 0
    ratio = cost.cpu_seconds / baseline.cpu_seconds
    print(
        f"The baseline, without folds: {baseline.cpu_seconds:.1f} s of CPU. We take {ratio:.2f} times that."
    )
    return report_targets({"at most 1.5 times the baseline": ratio <= 1.5})


if __name__ == "__main__":
    sys.exit(main())
