"""The figures from which presto_hmm/gate/allocation.py shares the follow-ups among the gates.

    python -m benchmarks.sensitivity.allocation [costs] [growth] [-seed 1]

costs   The CPU time of one follow-up on each gate, in noise, and the law that fits those times.
growth  How the number of sources whose windows are followed up grows with a gate's share. The sources are the
        known binaries of the sensitivity benchmark, where about half are found.
"""

import argparse
import time

import numpy as np

from presto_hmm import SearchOptions, simulate_series
from presto_hmm.conditioning import condition
from presto_hmm.followup.orbit_beam import follow_up
from presto_hmm.followup.shortlist import shortlist
from presto_hmm.gate import allocation
from presto_hmm.gate.ladder import Gate, plan_gates
from presto_hmm.gate.windows import run_gates
from presto_hmm.prior import search_space
from scenes.cases import CASES

DT, PER_FILE, RANKS = 5e-4, 24, np.array([3, 10, 30, 100, 300])


def costs(seed: int) -> None:
    spectrum = condition(simulate_series(1 << 23, 1e-3, seed=seed))
    space = search_space(spectrum, SearchOptions())
    gates = [Gate(1 << rung, numharm, 1e4, 4e6 / numharm) for rung in range(9) for numharm in (2, 4, 8)]
    rows = []
    for score in run_gates(spectrum, gates, lambda gate: min(60, 4096 // gate.nseg)):
        for windows in (score.windows[:2], score.windows):  # The first loads the kernels
            start = time.process_time()
            shortlist(spectrum, space, follow_up(spectrum, space, windows))
        gate, cost = score.gate, 1e3 * (time.process_time() - start) / len(windows)
        rows.append((gate.nseg, gate.numharm, cost))
        print(f"{gate.nseg:4} x {gate.numharm}: {cost:6.2f} ms; in use {allocation.cost(gate):6.2f}")
    nseg, numharm, cost = np.array([row for row in rows if row[0] >= 32]).T
    design = np.column_stack([np.ones(nseg.size), np.log(nseg / 32), np.log(numharm / 2)])
    scale, *slopes = np.linalg.lstsq(design, np.log(cost - allocation.LEAST_COST), rcond=None)[0]
    print(f"COST, SEGMENT_POWER, HARMONIC_POWER = {np.exp(scale):.2f}, {slopes[0]:.2f}, {slopes[1]:.2f}")


def growth(seed: int) -> None:
    rng, ranks = np.random.default_rng(seed), []
    for case in CASES[:6]:
        pulsars = case.draw([0.85 * case.target] * PER_FILE, rng)
        spectrum = condition(simulate_series(round(case.duration / DT), DT, pulsars, seed), overwrite=True)
        gates = plan_gates(search_space(spectrum, SearchOptions()), spectrum.duration)
        scores = list(
            run_gates(spectrum, [gate for gate in gates if gate.nseg >= 16], lambda gate: RANKS[-1])
        )
        for pulsar in pulsars:
            best = np.inf
            for score in scores:
                nseg = score.gate.nseg
                track = np.diff(pulsar.ephemeris.phase(np.linspace(0.0, case.duration, nseg + 1))) * nseg
                misses = np.median(np.abs([window.track - track for window in score.windows]), axis=1)
                best = min([best, *np.flatnonzero(misses < nseg)])
            ranks.append(best)
    counts = [np.sum(np.array(ranks) < rank) for rank in RANKS]
    print(f"Of {len(ranks)}, within the first {RANKS.tolist()} windows: {list(map(int, counts))}")
    print(f"GROWTH {np.polyfit(np.log(RANKS[2:]), np.log(counts[2:]), 1)[0]:.2f}")


def main() -> None:
    parts = {"costs": costs, "growth": growth}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("-seed", type=int, default=1)
    args = parser.parse_args()
    for name in args.parts:
        parts[name](args.seed)


if __name__ == "__main__":
    main()
