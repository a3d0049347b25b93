"""The S/N at which half of some redbacks are found when their optical orbit is given, and how true x is.

    python -m benchmarks.sensitivity.known_orbit [-files 8] [-duration 10000] [-depth 1] [-seed 1] [-blind]

Each file is sampled at 200 us, and holds 25 redbacks that share a period and, within its error, a node. With
-blind the search is not told the orbit.
"""

import argparse
import time

import numpy as np

from presto_hmm import SearchOptions, search_series, simulate_series
from scenes.judging import half_point, match
from scenes.optical import as_measured
from scenes.tight import draw_redbacks

DT, PER_FILE, SNRS = 200e-6, 25, (8.0, 16.0)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("-files", type=int, default=8)
    parser.add_argument("-duration", type=float, default=10_000.0)
    parser.add_argument("-depth", type=float, default=1.0)
    parser.add_argument("-seed", type=int, default=1)
    parser.add_argument("-blind", action="store_true")
    args = parser.parse_args()
    snrs, hits, misses, start = [], [], [], time.process_time()
    for file in range(args.files):
        rng = np.random.default_rng((args.seed, file))
        spread = (np.arange(PER_FILE) + rng.random()) / PER_FILE
        pulsars, given = draw_redbacks(SNRS[0] * (SNRS[1] / SNRS[0]) ** spread, rng)
        series = simulate_series(round(args.duration / DT), DT, pulsars, int(rng.integers(1 << 62)))
        orbit = as_measured(given, series.header)
        options = SearchOptions(depth=args.depth, orbit=None if args.blind else orbit)
        candidates = search_series(series, options, overwrite=True).candidates
        for pulsar in pulsars:
            found = match(pulsar, args.duration, candidates)
            snrs.append(pulsar.snr)
            hits.append(found is not None)
            if found and found.ephemeris.orbit:
                misses.append((found.ephemeris.orbit.x - pulsar.ephemeris.orbit.x) / found.errors["x"])
        print(f"Pb {given.pb:.0f} s: {sum(hits[-PER_FILE:])} of {PER_FILE} found", flush=True)
    print(f"{sum(hits)} of {len(hits)} found, half at S/N {half_point(snrs, hits):.2f}")
    print(f"{np.count_nonzero(np.abs(misses) < 3.0)} of {len(misses)} orbits hold x within three errors")
    print(f"{(time.process_time() - start) / args.files:.0f} s for each file")


if __name__ == "__main__":
    main()
