"""The S/N at which the default search and accelsearch find half the pulsars, at 1% false alarms a file.

    python benchmarks/peer_sensitivity.py binaries|jerk|isolated [-trials 48] [-seed 1] [-ncpus 2]

binaries  Each known binary, against accelsearch -zmax 200 on the whole and on its best number of chunks.
jerk      Those of which the data cover a tenth to a fifth of an orbit, against a jerk search too.
isolated  Steady pulsars in 268 s at 64 us, or slow ones in 524 s at 1 ms, against -zmax 0 -numharm 16.

To keep accelsearch within minutes, a binary's observation and orbit are shortened together until the spin
is at bin 30,000. That keeps the shape of the signal in bins; -amax and -pbmin are scaled to match. Each file
has a dozen pulsars of one S/N, which is raised or lowered for the next by how many were found.

accelsearch is given its own threshold for 1%, measured in noise. Any of its candidates that lies on a
pulsar's first or second harmonic counts. Ours must be clean, and at the fundamental.
"""

import argparse
import math
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import accelsearch
import numpy as np
from accelsearch import Accelsearch
from populations import CASES, Case, half_point, match, run_all
from scipy.stats import norm

from presto_hmm import Ephemeris, Pulsar, SearchOptions, TimeSeries, search_series, simulate_series

PER_FILE, SPIN_BIN, SPREAD = 12, 30_000, 0.3

#: Noise files in which each search's threshold is measured
NOISE_FILES = {"isolated": 600, "binaries": 200, "jerk": 200}

PLAIN, ACCELERATION, JERK = "-zmax 0 -numharm 16", "-zmax 200", "-zmax 100 -wmax 300 -numharm 4"


@dataclass(frozen=True)
class Contest:
    """A kind of source, and the files in which it is searched for."""

    name: str
    draw: Callable[[Sequence[float], np.random.Generator], list[Pulsar]]
    nsamp: int
    dt: float
    options: SearchOptions
    start: float  #: S/N
    per_file: int = PER_FILE


@dataclass(frozen=True)
class Steady:
    freq: float
    width: float

    def __call__(self, snrs: Sequence[float], rng: np.random.Generator) -> list[Pulsar]:
        freqs = self.freq * (
            1.0 + SPREAD * ((np.arange(len(snrs)) + rng.uniform(0.2, 0.8)) / len(snrs) * 2 - 1)
        )
        freqs *= 1.0 + 0.01 * rng.uniform(-1.0, 1.0, len(snrs))
        return [
            Pulsar(Ephemeris((freq,)), snr, self.width, rng.random())
            for freq, snr in zip(freqs, snrs, strict=True)
        ]


def shortened(case: Case) -> Contest:
    scale, defaults = case.freq * case.duration / SPIN_BIN, SearchOptions()
    short = replace(case, pb=case.pb / scale, duration=case.duration / scale, spread=SPREAD)
    nsamp = 1 << (20 if case.width < 0.1 else 19)
    options = SearchOptions(amax=defaults.amax * scale**2, pbmin=defaults.pbmin / scale)
    return Contest(case.name, short.draw, nsamp, short.duration / nsamp, options, 0.9 * case.target)


def isolated(freq: float, width: float) -> Contest:
    """Slow pulsars are sampled coarsely, and are few in a file, where they would be each other's noise."""
    nsamp, dt = (1 << 22, 64e-6) if freq > 20.0 else (1 << 19, 1e-3)
    count = PER_FILE if freq > 2.0 else 2
    return Contest(f"{freq:g} Hz, width {width}", Steady(freq, width), nsamp, dt, SearchOptions(), 8.0, count)


def excess_alarms(flags: str, files: int, seed: int) -> float:
    """How many times as often as its sigma says accelsearch gives a candidate in noise."""
    noise = simulate_series(files << 14, 1e-3, seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        _, sigmas = Accelsearch(f"{flags} -sigma 1", files).candidates(noise, Path(folder))
    return max(np.sum(sigmas > 1.7), 1) / (files * norm.sf(1.7))


def found_by_peer(peer: Accelsearch, excess: float, series: TimeSeries, pulsars: list[Pulsar]) -> list[bool]:
    with tempfile.TemporaryDirectory() as folder:
        freqs, sigmas = replace(peer, flags=f"{peer.flags} -noharmremove").candidates(series, Path(folder))
    freqs = freqs[sigmas > norm.isf(0.01 / excess / peer.chunks)]
    slack, found = 2.0 * peer.chunks / series.header.duration, []
    for pulsar in pulsars:
        track = pulsar.ephemeris.frequency(np.linspace(0.0, series.header.duration, 1025))
        spins = np.append(freqs, freqs / 2.0)
        found.append(bool(np.any((spins > track.min() - slack) & (spins < track.max() + slack))))
    return found


def staircase(job: tuple[Contest, list[Accelsearch], float, int, int]) -> str:
    """The S/N needed by the best of some peers, or by the default search if there are none."""
    contest, peers, excess, trials, seed = job
    snr, snrs, found, sides = contest.start * (1.5 if len(peers) > 1 else 1.0), [], {}, set()
    while len(snrs) < trials or len(sides) < 2:
        rng = np.random.default_rng((seed, len(snrs), *contest.name.encode()))
        pulsars = contest.draw([snr] * contest.per_file, rng)
        series = simulate_series(contest.nsamp, contest.dt, pulsars, int(rng.integers(1 << 62)))
        hits = {peer.chunks: found_by_peer(peer, excess, series, pulsars) for peer in peers}
        if not peers:
            candidates = search_series(series, contest.options).candidates
            hits = {1: [match(pulsar, series.header.duration, candidates) is not None for pulsar in pulsars]}
        snrs += [snr] * contest.per_file
        found = {chunks: found.get(chunks, []) + new for chunks, new in hits.items()}
        fraction = max(np.mean(new) for new in hits.values())
        sides.add(fraction >= 0.5)
        steep = len(sides) < 2 and fraction in (0.0, 1.0)
        snr *= math.exp((1.2 if steep else 0.45) * (0.5 - fraction) * math.sqrt(contest.per_file / PER_FILE))
    best = min(found, key=lambda chunks: half_point(snrs, found[chunks]))
    return f"{half_point(snrs, found[best]):.1f}" + (f" ({best})" if len(peers) > 1 else "")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=["binaries", "jerk", "isolated"])
    parser.add_argument("-trials", type=int, default=48)
    parser.add_argument("-seed", type=int, default=1)
    parser.add_argument("-ncpus", type=int, default=1)
    args = parser.parse_args()
    if not accelsearch.is_installed():
        sys.exit("this needs PRESTO's accelsearch and realfft on PATH")

    columns = {"default": [], "-zmax 200": [Accelsearch(ACCELERATION)]}
    if args.part == "isolated":
        contests = [isolated(f, width) for f in (0.5, 5.0, 50.0, 300.0) for width in (0.03, 0.07, 0.15)]
        columns = {"default": [], "-zmax 0": [Accelsearch(PLAIN)]}
    elif args.part == "jerk":
        contests = [shortened(replace(CASES[6], name=f"47 Tuc R, {t} s", duration=t)) for t in (600, 1200)]
        columns["jerk"] = [Accelsearch(JERK)]
    else:
        contests = [shortened(case) for case in CASES]
        columns["chunks"] = [Accelsearch(ACCELERATION, chunks) for chunks in (2, 4, 8, 16)]

    # The jerk search takes too long to set up to be run on so many files, and borrows this figure
    excess = excess_alarms(
        PLAIN if args.part == "isolated" else ACCELERATION, NOISE_FILES[args.part], args.seed
    )
    print(f"accelsearch reaches 1% false alarms at {norm.isf(0.01 / excess):.2f} sigma")
    jobs = [(each, peers, excess, args.trials, args.seed) for each in contests for peers in columns.values()]
    results = iter(run_all(staircase, jobs, args.ncpus))
    print(f"{'':22}" + "".join(f"{name:>12}" for name in columns))
    for contest in contests:
        print(f"{contest.name:22}" + "".join(f"{next(results):>12}" for _ in columns), flush=True)


if __name__ == "__main__":
    main()
