"""The cost of reading a series and of injecting a pulsar, beside plain NumPy in the same run.

python benchmarks/read_and_inject.py [SAMPLES]
"""

import sys
import tempfile
import timeit
from pathlib import Path

import numpy as np

from presto_hmm.formats.dat import write_series
from presto_hmm.formats.reading import read_series
from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.simulate import Pulsar, add_pulsar, simulate

DT = 125e-6
REPEATS = 5


def nanoseconds(work, nsamp):
    """Per sample, in the fastest of a few runs."""
    return 1e9 * min(timeit.repeat(work, number=1, repeat=REPEATS)) / nsamp


def compare(name, work, baseline_name, baseline, nsamp):
    ours, theirs = nanoseconds(work, nsamp), nanoseconds(baseline, nsamp)
    print(f"{name:<24}{ours:6.2f} ns per sample, {ours / theirs:.2f} x {baseline_name}")


def main():
    nsamp = int(float(sys.argv[1])) if len(sys.argv) > 1 else 80_000_000
    series = simulate(nsamp, DT)
    with tempfile.TemporaryDirectory() as folder:
        data, _ = write_series(Path(folder) / "noise", series)
        compare("read_series", lambda: read_series(data), "fromfile", lambda: np.fromfile(data, "f4"), nsamp)

    rng = np.random.default_rng(0)
    for name, ecc in (("circular", 0.0), ("eccentric", 0.6)):
        pulsar = Pulsar(Ephemeris((225.02,), orbit=Orbit(3197.0, 0.01, 0.0, ecc, 30.0)), snr=40.0)
        compare(
            f"add_pulsar, {name}",
            lambda pulsar=pulsar: add_pulsar(series.samples, DT, pulsar),
            "drawing the noise",
            lambda: rng.standard_normal(dtype=np.float32, out=series.samples),
            nsamp,
        )


if __name__ == "__main__":
    main()
