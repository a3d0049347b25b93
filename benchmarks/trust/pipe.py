"""Judge hmmpipe. All but the first need PRESTO.

python -m benchmarks.trust.pipe plan [-width 0.1]   the S/N that five real set-ups keep, and their trials
python -m benchmarks.trust.pipe found [-seeds 10]   a tight binary and interference, in both formats
python -m benchmarks.trust.pipe dm [-seeds 100]     the error of the DM that a fold gives
python -m benchmarks.trust.pipe resume              300 trials within 30 series of disk, killed five times
"""

import argparse
import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import presto_hmm as hmm
from benchmarks.processes import report_targets, run
from presto_hmm.batch.jobs import Settings
from presto_hmm.formats.rawdata.headers import read_observation
from presto_hmm.formats.rawdata.pfd import read_pfd
from presto_hmm.formats.tables.sifted import read_sifted
from presto_hmm.raw import budget
from presto_hmm.raw.bands import measure_fold
from presto_hmm.raw.plan import TICKS, make_plan
from presto_hmm.raw.recipe import Recipe
from presto_hmm.raw.workspace import Workspace
from scenes.raw_data import spectra, write_psrfits, write_sigproc
from scenes.setups import SETUPS, judge_plan, observation_of

HMMPIPE = (sys.executable, "-m", "presto_hmm", "pipe")
BAND = np.linspace(1500.0, 1200.0, 128)


def plan(folder: Path, arguments: argparse.Namespace) -> dict[str, bool]:
    print("set-up             trials  judged to DM  least S/N kept  trials over those needed")
    figures = []
    for name, setup in SETUPS.items():
        made = make_plan(observation_of(*setup))
        recipe = Recipe(
            plan=made, workspace=Workspace(folder), settings=Settings(options=hmm.SearchOptions())
        )
        calls = budget.make_batches(recipe, 1 << 50, 1)
        least, excess, top = judge_plan(made, calls, arguments.width, 400, arguments.first)
        print(f"{name:18} {made.count:6} {top:13.0f} {least:15.3f} {excess:25.2f}", flush=True)
        figures.append((least, excess))
    least, excess = zip(*figures, strict=True)
    return {"90% of the S/N is kept": min(least) >= 0.9, "at most 1.3 times the trials": max(excess) <= 1.3}


def found(folder: Path, arguments: argparse.Namespace) -> dict[str, bool]:
    print("seed  format   spin    Pb  found Pb     DM  dm_fold      dm_fit_err  clean above 4 sigma")
    alone, misses = [], []
    for seed in range(arguments.first, arguments.first + (arguments.seeds or 10)):
        rng = np.random.default_rng([seed, 1])
        spin, pb, dm = rng.uniform(40.0, 110.0), rng.uniform(600.0, 1200.0), rng.uniform(42.0, 58.0)
        orbit = hmm.Orbit(pb=pb, x=0.015 * (pb / 600.0) ** (2 / 3), tasc=rng.uniform(0.0, pb))
        data = spectra(hmm.Ephemeris((spin,), orbit=orbit), 292 * 2048, 1e-3, 25.0, seed, dm=dm, dirty=True)
        write, suffix = (write_psrfits, "fits") if seed % 2 else (write_sigproc, "fil")
        raw = write(folder / f"obs.{suffix}", data, 1e-3)
        run(*HMMPIPE, "-lodm", 40, "-hidm", 60, "-noplot", "-o", folder / f"s{seed}", raw)
        entries = read_sifted(folder / f"s{seed}_sifted.ecsv").entries
        clean = [
            each for each in entries if not each.source.candidate.flags and each.source.candidate.sigma > 4
        ]
        alone.append(len(clean) == 1 and abs(clean[0].source.candidate.freq / spin - 1.0) < 3e-4)
        line = ""
        if clean:
            fold, fit, got = (
                clean[0].fold,
                clean[0].source.dispersion,
                clean[0].source.candidate.ephemeris.orbit,
            )
            misses.append((fold.dm - dm) / fold.error)
            line = f"{got.pb if got else np.nan:9.0f} {dm:6.2f}  {fold.dm:.2f} +- {fold.error:.2f}"
            line += f"{fit.error:10.2f}"
        print(f"{seed:4}  {suffix:6} {spin:6.1f} {pb:5.0f} {line}  {len(clean)}", flush=True)
    print(f"The one clean source in {sum(alone)} of {len(alone)}.")
    return {"the binary is the one clean source": all(alone)} | judge_errors(misses)


def dm(folder: Path, arguments: argparse.Namespace) -> dict[str, bool]:
    """Short data, folded by prepfold at a DM that is off by up to half a step."""
    misses = []
    for seed in range(arguments.first, arguments.first + (arguments.seeds or 100)):
        rng = np.random.default_rng([seed, 1])
        spin, true, snr = rng.uniform(30.0, 400.0), rng.uniform(20.0, 60.0), 10.0 ** rng.uniform(1.1, 2.0)
        trial, ephemeris = true + rng.uniform(-0.3, 0.3), hmm.Ephemeris((spin,))
        data = spectra(ephemeris, 21 * 2400, 256e-6, snr, seed, dm=true, channels=BAND[::2])
        write_sigproc(folder / "obs.fil", data, 256e-6, BAND[::2])
        flags = f"-noxwin -nosearch -noclip -f {spin} -dm {trial} -nsub 32 -npart 20 -o s{seed} obs.fil"
        subprocess.run(["prepfold", *flags.split()], cwd=folder, capture_output=True, check=True)
        source = argparse.Namespace(ephemeris=ephemeris, numharm=4)
        fold = measure_fold(read_pfd(next(folder.glob(f"s{seed}_*.pfd"))), source, trial)
        misses.append((fold.dm - true) / fold.error)
    return judge_errors(misses)


def judge_errors(misses: list[float]) -> dict[str, bool]:
    sizes = np.abs(misses)
    rms = np.sqrt(np.mean(sizes**2))
    print(f"Of {sizes.size} DMs, {sum(sizes < 1)} are within one error, and {sum(sizes < 2)} within two.")
    print(f"Misses, in errors: mean {np.mean(misses):+.2f}, rms {rms:.2f}, most {sizes.max():.2f}.")
    return {"the DMs scatter no more than their errors allow": rms < 1.0 + 2.0 / np.sqrt(2.0 * sizes.size)}


def resume(folder: Path, arguments: argparse.Namespace) -> dict[str, bool]:
    data = spectra(
        hmm.Ephemeris((161.7, 1e-3)), 1 << 17, 256e-6, 25.0, arguments.first, channels=BAND, dirty=True
    )
    raw = write_sigproc(folder / "obs.fil", data, 256e-6, BAND)
    whole = make_plan(read_observation([raw]))
    hidm = [ticks / TICKS for each in whole.runs for ticks in each.ticks][299]
    series = budget.series_bytes(whole, whole.runs[0])
    command = [*HMMPIPE, "-hidm", str(hidm), "-disk", str(30 * series / 1e9), "-ncpus", "2", "../obs.fil"]

    started = time.monotonic()
    peak, _ = watch(command, folder / "run", np.inf)
    (folder / "run").rename(folder / "unbroken")  # A table records where it was written
    moments = np.sort(np.random.default_rng(arguments.first).uniform(0.0, time.monotonic() - started, 5))
    orphans = 0
    for seconds in (*np.diff(moments, prepend=0.0), np.inf):
        used, left = watch(command, folder / "run", seconds)
        peak, orphans = max(peak, used), orphans + left
        tables = len(list(folder.glob("run/*/trials/*_HMM.ecsv")))
        print(f"{'Ended' if seconds == np.inf else f'Killed after {seconds:.1f} s'} with {tables} tables")
    one, other = ((folder / name / "obs_sifted.ecsv").read_text() for name in ("unbroken", "run"))
    beam = read_sifted(folder / "run/obs_sifted.ecsv")
    print(f"Trials: {beam.searches}. Sources: {len(beam.entries)}. Most disk: {peak / series:.1f} series.")
    return {
        "all its files together stay within 30 series": peak <= 30 * series and beam.searches >= 300,
        "the table is the same, to the letter": one == other,
        "no process is left": not orphans,
    }


def watch(command: list[str], folder: Path, seconds: float) -> tuple[int, int]:
    """Run to the end, or kill the main process alone. Give the most bytes used, and the processes left."""
    folder.mkdir(exist_ok=True)
    peak, children, deadline = 0, [], time.monotonic() + seconds
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and time.monotonic() < deadline:
            used = 0
            for path in (os.path.join(top, name) for top, _, names in os.walk(folder) for name in names):
                with contextlib.suppress(FileNotFoundError):
                    used += 512 * os.lstat(path).st_blocks
            peak = max(peak, used)
            time.sleep(0.05)
        if process.poll() is None:
            children = psutil.Process(process.pid).children(recursive=True)
            process.kill()
    if process.returncode not in (0, -signal.SIGKILL):
        raise SystemExit("hmmpipe failed")
    _, left = psutil.wait_procs(children, timeout=2.0)
    return peak, sum(each.status() != psutil.STATUS_ZOMBIE for each in left)


def main() -> None:
    parts = {part.__name__: part for part in (plan, found, dm, resume)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("-first", type=int, default=100, help="the first seed")
    parser.add_argument("-seeds", type=int)
    parser.add_argument("-width", type=float, default=0.1, help="of the pulse that judges the plan, in turns")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(report_targets(parts[arguments.part](Path(folder), arguments)))


if __name__ == "__main__":
    main()
