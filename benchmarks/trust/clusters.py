"""What is listed in an hour of a globular cluster, and how long that takes beside noise.

    python -m benchmarks.trust.clusters CSV [-hours 10] [-only Ter5] [-seed 1]

CSV has the columns cluster, name, f0_hz, s1400_mjy, pb_s, x_lts and ecc, as the ATNF catalogue gives them.
The hours go to its clusters in turn. S/N is 600 for each mJy, as with MeerKAT, and a pulsar without a flux
has 0.02 mJy. Each sample is a mean over its 128 us, so harmonics alias as real ones do. This needs only the
public interface, so it measures any release.
"""

import argparse
import csv
import time
from pathlib import Path

import numpy as np

from presto_hmm import Ephemeris, Orbit, Pulsar, TimeSeries, add_pulsar, search_series, simulate_series
from scenes.tight import draw_width, fault, rows_by_pulsar

DURATION, DT = 3600.0, 128e-6
SNR_PER_MJY, USUAL_MJY, SURE_SNR, INTRUDER = 600.0, 0.02, 12.0, 3.5


def draw(members: list[dict[str, str]], rng: np.random.Generator) -> list[Pulsar]:
    """A cluster's pulsars, at random orbital phases."""
    pulsars = []
    for member in members:
        freq, orbit = float(member["f0_hz"]), None
        if member["pb_s"]:
            pb, x, ecc = (float(member[name]) for name in ("pb_s", "x_lts", "ecc"))
            orbit = Orbit(pb, x, rng.uniform(0.0, pb), ecc, rng.uniform(0.0, 360.0))
        snr = SNR_PER_MJY * float(member["s1400_mjy"] or USUAL_MJY)
        pulsars.append(Pulsar(Ephemeris((freq,), orbit=orbit), snr, draw_width(freq, rng), rng.random()))
    return pulsars


def observe(pulsars: list[Pulsar], seed: int) -> TimeSeries:
    """White noise, and pulses drawn at twice the sampling rate and then averaged."""
    series = simulate_series(round(DURATION / DT), DT, (), seed)
    signal = np.zeros(2 * series.samples.size, np.float32)
    for pulsar in pulsars:
        add_pulsar(signal, DT / 2.0, pulsar)
    series.samples[:] += signal.reshape(-1, 2).sum(axis=1) / np.float32(np.sqrt(2.0))
    return series


def timed_search(series: TimeSeries) -> tuple[list, float]:
    start = time.process_time()
    candidates = search_series(series, overwrite=True).candidates
    return [candidate for candidate in candidates if candidate.sigma > 2.33], time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("csv", type=Path)
    parser.add_argument("-hours", type=int, default=10)
    parser.add_argument("-only", default="", help="run the clusters whose names hold this")
    parser.add_argument("-seed", type=int, default=1)
    args = parser.parse_args()
    table = list(csv.DictReader(args.csv.read_text().splitlines()))
    names = sorted({row["cluster"] for row in table if args.only in row["cluster"]}, reverse=True)
    timed_search(simulate_series(1 << 20, 1e-3, draw(table[:1], np.random.default_rng(0))))  # Loads kernels
    print(f"Noise takes {timed_search(observe([], args.seed))[1]:.1f} s", flush=True)
    for hour in range(args.hours):
        name, rng = names[hour % len(names)], np.random.default_rng((args.seed, hour))
        members = [row for row in table if row["cluster"] == name]
        pulsars = draw(members, rng)
        candidates, seconds = timed_search(observe(pulsars, int(rng.integers(1 << 62))))
        rows, strays = rows_by_pulsar(pulsars, candidates, DURATION)
        remarks = [f"false row at {c.freq:.4f} Hz" for c in strays if not c.flags and c.sigma > INTRUDER]
        for member, pulsar, own in zip(members, pulsars, rows, strict=True):
            if own or pulsar.snr > SURE_SNR:
                why = fault(pulsar, own, DURATION, DT) if own else "missed"
                remarks += [f"{member['name']} at S/N {pulsar.snr:.0f}: {why}"] * bool(why)
        found = sum(map(bool, rows))
        print(f"{name}: {found} of {len(pulsars)} found in {seconds:.1f} s", *remarks, sep="; ", flush=True)


if __name__ == "__main__":
    main()
