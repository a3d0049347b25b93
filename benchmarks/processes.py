"""Other processes: what a whole command costs, and a pool for Monte Carlos."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from presto_hmm import Pulsar, simulate_series, write_series

HMMSEARCH = (sys.executable, "-m", "presto_hmm", "search")

#: The baseline that needs no PRESTO. It takes the name of a .dat file.
ONE_RFFT = (
    sys.executable,
    "-c",
    "import sys, numpy, scipy.fft; scipy.fft.rfft(numpy.fromfile(sys.argv[1], numpy.float32))",
)


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    megabytes: float  #: The peak resident size of the largest process

    def __add__(self, later: "Cost") -> "Cost":
        return Cost(
            self.seconds + later.seconds,
            self.cpu_seconds + later.cpu_seconds,
            max(self.megabytes, later.megabytes),
        )


def run(*command: object, env: Mapping[str, str] | None = None, cwd: Path | None = None) -> Cost:
    """Run a command to its end, without its output. A failure ends the benchmark."""
    words = [str(word) for word in command]
    start = time.perf_counter()
    with subprocess.Popen(
        words, env=os.environ | dict(env or {}), cwd=cwd, stdout=subprocess.DEVNULL
    ) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(words)}")
    megabytes = usage.ru_maxrss / 1e6 * (1 if sys.platform == "darwin" else 1024)
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes)


def median(costs: Sequence[Cost]) -> Cost:
    return Cost(*map(statistics.median, zip(*(vars(cost).values() for cost in costs), strict=True)))


def run_all(function: Callable[[Any], Any], jobs: Sequence[Any], ncpus: int) -> Iterable[Any]:
    """The function of each job, in order, from processes of one thread each."""
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(ncpus, get_context("spawn")) as pool:
        yield from pool.map(function, jobs)


def caches_in(folder: Path) -> dict[str, str]:
    """An environment in which every cache lies in this folder, so that a first run finds none."""
    return {name: str(folder / "cache") for name in ("PRESTO_HMM_CACHE", "NUMBA_CACHE_DIR", "MPLCONFIGDIR")}


def write_simulated(root: Path, nsamp: int, dt: float, pulsars: Sequence[Pulsar], seed: int) -> Path:
    """Make a .dat file in another process, since a child's peak memory starts from its parent's."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(_write, root, nsamp, dt, pulsars, seed).result()


def _write(root: Path, nsamp: int, dt: float, pulsars: Sequence[Pulsar], seed: int) -> Path:
    return write_series(root, simulate_series(nsamp, dt, pulsars, seed))[0]


def report_targets(targets: Mapping[str, bool]) -> int:
    """Print which were met, and give the exit status."""
    for name, met in targets.items():
        print(f"{'met' if met else 'MISSED':8}{name}")
    return 0 if all(targets.values()) else 1
