"""How often hmmconfirm solves an orbit from ten short observations.

Each pulsar gets ten 20-minute observations at S/N 12, five within three days and the rest within a month.
hmmsearch is run on one after another until it finds it, and hmmconfirm is given that candidate and all ten.
"""

import argparse
import sys
import time
from dataclasses import replace

import numpy as np

import presto_hmm as hmm
from benchmarks.processes import report_targets
from scenes.campaigns import discover, observe, sample_time
from scenes.catalogue import Binary, Planted, binaries, draw_profile

DURATION, SNR = 1200.0, 12.0


def draw_binaries(count: int, eccentric: int, rng: np.random.Generator) -> list[Binary]:
    """From the whole catalogue, and then some more with their eccentricities raised to 0.1-0.7."""
    known = binaries()
    chosen = [known[index] for index in rng.permutation(len(known))]
    heavy = [binary for binary in chosen[count:] if binary.x > 0.3]
    return chosen[:count] + [replace(binary, ecc=rng.uniform(0.1, 0.7)) for binary in heavy[:eccentric]]


def draw_days(rng: np.random.Generator) -> np.ndarray:
    while True:
        days = np.sort(np.append(rng.uniform(0.0, 3.0, 5), rng.uniform(3.0, 30.0, 5)))
        if np.diff(days).min() * 86400.0 > DURATION:
            return days


def trial(binary: Binary, stranger: bool, harmonics: int, rng: np.random.Generator) -> tuple[bool, bool, str]:
    """Whether the best solution is accurate, whether the truth is listed, and a line about it."""
    orbit = hmm.Orbit(binary.pb, binary.x, rng.uniform(0.0, binary.pb), binary.ecc, rng.uniform(0.0, 360.0))
    ephemeris = hmm.Ephemeris((binary.freq, -1e-17 * binary.freq), orbit=orbit)
    planted = Planted(ephemeris, SNR, draw_profile(binary.freq, 0.3, rng))
    sources, dt = [planted] * 10, sample_time(planted, harmonics)
    first, odd = rng.permutation(10)[:2]
    if stranger:
        spin = binary.freq * (1.0 + rng.uniform(-1e-3, 1e-3))
        sources[odd] = replace(planted, ephemeris=hmm.Ephemeris((spin,)))
    series = [
        observe([one], day, DURATION, dt, rng) for one, day in zip(sources, draw_days(rng), strict=True)
    ]
    order = [first, *(index for index in range(10) if index not in (first, odd))]
    target = next(filter(None, (discover(series[index], binary.freq) for index in order)), None)
    if target is None:
        return False, False, "not discovered"
    start = time.process_time()
    result = hmm.confirm_candidate(target, series, overwrite=True)
    line = f"{time.process_time() - start:4.1f} s, {sum(e.in_solution for e in result.epochs):2} joined"
    orbits = [solution for solution in result.solutions if solution.ephemeris.orbit]
    if not orbits:
        return False, False, f"{line}, {'isolated' if result.solutions else 'no solution'}"

    def pulls(solution) -> list[float]:
        fitted = solution.ephemeris.orbit
        return [(fitted.pb - orbit.pb) / solution.errors["pb"], (fitted.x - orbit.x) / solution.errors["x"]]

    best = orbits[0]
    off = best.ephemeris.orbit.pb / orbit.pb - 1.0, best.ephemeris.orbit.x / orbit.x - 1.0
    line += f", {len(orbits)} listed, p {best.probability:.2f}, chi2 {best.chi2:.0f}/{best.dof}"
    line += f", e {best.ephemeris.orbit.ecc:.3f}, Pb {off[0]:+.0e} x {off[1]:+.0e}"
    line += ", in errors {:+.1f} {:+.1f}".format(*pulls(best))
    accurate = best is result.solutions[0] and abs(off[0]) < 1e-4 and abs(off[1]) < 0.01
    return accurate, any(max(map(abs, pulls(solution))) < 3.0 for solution in orbits), line


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-count", type=int, default=50, help="orbits from the catalogue")
    parser.add_argument("-eccentric", type=int, default=10, help="more, made eccentric")
    parser.add_argument("-stranger", action="store_true", help="another source takes one observation's place")
    parser.add_argument("-harmonics", type=int, default=4, help="kept by the sampling; fewer are harder")
    parser.add_argument("-only", type=int, nargs="+", metavar="N", help="run these orbits alone, from 0")
    parser.add_argument("-seed", type=int, default=0)
    flags = parser.parse_args()
    results = []
    chosen = draw_binaries(flags.count, flags.eccentric, np.random.default_rng(flags.seed))
    for index in flags.only or range(len(chosen)):
        binary = chosen[index]
        accurate, listed, line = trial(
            binary, flags.stranger, flags.harmonics, np.random.default_rng([flags.seed, index])
        )
        results.append((accurate, listed))
        marks = ("" if accurate else " INACCURATE") + ("" if listed else " UNLISTED")
        print(
            f"{index:2} {binary.name:13} {binary.freq:5.1f} Hz e {binary.ecc:.2f}: {line}{marks}", flush=True
        )
    accurate, listed = np.sum(results, axis=0)
    print(
        f"Of {len(results)}: {accurate} with Pb within 1e-4 and x within 1%, {listed} with the truth listed"
    )
    return report_targets(
        {"80% accurate": accurate >= 0.8 * len(results), "96% listed": listed >= 0.96 * len(results)}
    )


if __name__ == "__main__":
    sys.exit(main())
