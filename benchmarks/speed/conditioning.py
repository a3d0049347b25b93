"""Time and memory of conditioning, beside one plain `scipy.fft.rfft` of the same series.

python -m benchmarks.speed.conditioning [-nsamp 80000000]
"""

import argparse
import resource
import time

import numpy as np
import scipy.fft

from presto_hmm.conditioning import condition
from presto_hmm.series import Header, TimeSeries

REPEATS = 3


def noise(nsamp: int) -> TimeSeries:
    """White noise at the paper's sample time."""
    return TimeSeries(
        Header(nsamp=nsamp, dt=125e-6), np.random.default_rng(0).standard_normal(nsamp, np.float32)
    )


def peak_bytes() -> int:
    """The most memory that this process has held (Linux)."""
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-nsamp", type=int, default=80_000_000)
    nsamp = parser.parse_args().nsamp
    condition(noise(10_000))  # Loads the kernels
    idle = peak_bytes()
    rows = []
    # The peak only ever rises, so the leaner of the two goes first.
    for name, run in (
        ("condition", lambda series: condition(series, overwrite=True)),
        ("scipy.fft.rfft", lambda series: scipy.fft.rfft(series.samples)),
    ):
        seconds = []
        for _ in range(REPEATS):
            series = noise(nsamp)
            start = time.process_time()
            run(series)
            seconds.append(time.process_time() - start)
            del series
        rows.append((name, min(seconds), (peak_bytes() - idle) / (4 * nsamp)))
    for name, best, memory in rows:
        print(f"{name:15}{best:6.2f} s, {best / rows[-1][1]:.2f} of the rfft; peak {memory:.2f} x the series")


if __name__ == "__main__":
    main()
