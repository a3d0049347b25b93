"""Whether hmmlimit's limits are true, and what they cost.

    python -m benchmarks.limits agree [-seed 1]                 # Beside the benchmarks of sensitivity
    python -m benchmarks.limits errors [-trials 20]             # The scatter over seeds, against the errors
    python -m benchmarks.limits fresh [SERIES] [-trials 210]    # Single pulsars at snr90, from hmminject
    python -m benchmarks.limits paper                           # The paper's source, at full size
    python -m benchmarks.limits cost [SERIES] [-T 600] [-dt 128e-6]

Without a SERIES, the data are white noise.
"""

import argparse
import contextlib
import io
import math
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import processes
from benchmarks.paper_experiments import common as paper
from presto_hmm import Ephemeris, Orbit, Pulsar, SearchOptions, read_result, read_series, simulate_series
from presto_hmm.cli import inject, search
from presto_hmm.sensitivity.limits import find_limits
from presto_hmm.sensitivity.matching import match
from presto_hmm.sensitivity.options import LimitOptions
from presto_hmm.sensitivity.results import Limit
from scenes.cases import CASES, DT

#: A short series in which orbits still matter
SHORT = {"nsamp": 1 << 19, "dt": 600.0 / (1 << 19)}


def options_for(freq: float, pb: float, x: float, width: float, **more: float) -> LimitOptions:
    mass = Orbit(pb, x, 0.0).min_companion_mass
    return LimitOptions(spins=(freq,), periods=(pb,), masses=(mass,), width=width, **more)


def describe(name: str, cell: Limit) -> None:
    print(
        f"{name:20} snr50 {cell.snr50:.2f} +- {cell.snr50_err:.2f}, "
        f"snr90 {cell.snr90:.2f} +- {cell.snr90_err:.2f}, from {cell.injected} pulsars",
        flush=True,
    )


def agree(args: argparse.Namespace) -> None:
    """Rows of docs/performance.rst. The isolated pulsars have the population's median spin and width."""
    isolated = LimitOptions(spins=(300.0,), periods=(0.0,), width=0.09, precision=0.03, seed=args.seed)
    series = simulate_series(round(600.0 / DT), DT, seed=args.seed)
    describe("Isolated, 600 s", find_limits(series, options=isolated).cells[0])
    for case in (CASES[number - 1] for number in args.cases):
        series = simulate_series(round(case.duration / DT), DT, seed=args.seed)
        options = options_for(case.freq, case.pb, case.x, case.width, precision=0.04, seed=args.seed)
        describe(case.name, find_limits(series, options=options).cells[0])


def errors(args: argparse.Namespace) -> None:
    """Each seed has its own noise, and each cell about as many trials as by default."""
    options = LimitOptions(spins=(190.0,), periods=(0.0, 1700.0), masses=(0.3,), precision=0.08)
    runs = [
        find_limits(simulate_series(**SHORT, seed=seed), options=replace(options, seed=seed)).cells
        for seed in range(1000 * args.seed, 1000 * args.seed + (args.trials or 20))
    ]
    injected = np.mean([cell.injected for run in runs for cell in run])
    print(f"{len(runs)} seeds of 2 cells, with {injected:.0f} pulsars in each")
    for name in ("snr50", "snr90"):
        values, stated = (
            np.array([[getattr(cell, key) for cell in run] for run in runs], float)
            for key in (name, f"{name}_err")
        )
        pulls = (values - np.nanmean(values, axis=0)) / stated * math.sqrt(len(runs) / (len(runs) - 1))
        pulls = pulls[np.isfinite(pulls)]
        means, within = np.nanmean(values, axis=0).round(2), np.mean(np.abs(pulls) < 1.0)
        print(f"{name}: means {means}, errors {np.nanmean(stated / values):.1%}")
        print(f"    scatter over error {pulls.std():.2f}, and {within:.0%} of {pulls.size} within one error")


def fresh(args: argparse.Namespace) -> None:
    """The default limits, and then each cell in turn with one pulsar in the file, through the programs."""
    with tempfile.TemporaryDirectory() as folder:
        data = args.series or processes.write_simulated(
            Path(folder, "noise"), **SHORT, pulsars=[], seed=args.seed
        )
        limits = find_limits(read_series(data), options=LimitOptions(seed=args.seed))
        cells = [cell for cell in limits.cells if cell.snr90]
        print(f"{len(cells)} of {len(limits.cells)} cells have snr90. {limits.sentence}", flush=True)
        rng, found = np.random.default_rng([args.seed, 1]), []
        for trial in range(args.trials or 210):
            found.append(is_found(cells[trial % len(cells)], data, Path(folder, "one"), rng))
            if len(found) % len(cells) == 0:
                print(f"{sum(found)} of {len(found)} found: {np.mean(found):.1%}", flush=True)


def is_found(cell: Limit, data: Path, root: Path, rng: np.random.Generator) -> bool:
    spin, phase, orbit = rng.uniform(cell.spin_lo, cell.spin_hi), rng.random(), None
    words = [data, "-o", root, "-f", spin, "-snr", cell.snr90, "-width", cell.width, "-phase", rng.random()]
    if cell.pb:
        orbit = Orbit(cell.pb, cell.x, -phase * cell.pb)
        words += ["-pb", cell.pb, "-x", cell.x, "-orbphase", phase]
    with contextlib.redirect_stdout(io.StringIO()):
        if inject.run_program(list(map(str, words))) or search.run_program(["-noplot", f"{root}.dat"]):
            raise SystemExit("a program failed")
    result = read_result(f"{root}_HMM.ecsv")
    pulsar = Pulsar(Ephemeris((spin,), orbit=orbit), cell.snr90)
    return match(pulsar, result.header.duration, result.candidates) is not None


def papers_source(args: argparse.Namespace) -> None:
    options = options_for(paper.FREQUENCY, paper.PB, paper.X, paper.WIDTH, sefd=21.0 / 0.64, seed=args.seed)
    series = simulate_series(paper.NSAMP, paper.DT, seed=args.seed)
    [cell] = find_limits(series, SearchOptions(paper=True), options).cells
    describe("The paper's source", cell)
    print(f"By Table 1: flux50 {cell.flux50:.3f} mJy, flux90 {cell.flux90:.3f} mJy")
    half, most = np.array([cell.snr50, cell.snr90]) / paper.SNR_PER_MJY
    print(f"On the paper's scale: {half:.3f} and {most:.3f} mJy")


def cost(args: argparse.Namespace) -> int:
    """Whole processes, with default flags."""
    with tempfile.TemporaryDirectory() as folder:
        nsamp = round(args.T / args.dt)
        data = args.series or processes.write_simulated(Path(folder, "noise"), nsamp, args.dt, [], args.seed)
        one = processes.median(
            [processes.run(*processes.HMMSEARCH, "-outdir", folder, data) for _ in range(3)]
        )
        whole = processes.run(sys.executable, "-m", "presto_hmm", "limit", "-outdir", folder, data)
        size = data.stat().st_size / 1e6
    ratio = whole.cpu_seconds / one.cpu_seconds
    print(f"A series of {size:.1f} MB. hmmsearch: {one.cpu_seconds:.1f} s of CPU, {one.megabytes:.0f} MB")
    print(f"hmmlimit: {whole.cpu_seconds:.1f} s, or {ratio:.1f} searches, {whole.megabytes:.0f} MB")
    return processes.report_targets(
        {"at most 40 searches": ratio <= 40.0, "a search and a copy": whole.megabytes <= one.megabytes + size}
    )


def main() -> int | None:
    parts = {"agree": agree, "errors": errors, "fresh": fresh, "paper": papers_source, "cost": cost}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=list(parts))
    parser.add_argument("series", nargs="?", type=Path)
    parser.add_argument("-seed", type=int, default=1)
    parser.add_argument("-trials", type=int)
    parser.add_argument("-cases", type=int, nargs="+", default=[7], help="as in known_binaries")
    parser.add_argument("-T", type=float, default=600.0)
    parser.add_argument("-dt", type=float, default=128e-6)
    args = parser.parse_args()
    return parts[args.part](args)


if __name__ == "__main__":
    sys.exit(main())
