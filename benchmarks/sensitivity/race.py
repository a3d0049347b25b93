"""The race: sensitivity against CPU time for each depth and for the peers on PATH.

    python -m benchmarks.sensitivity.race [hour ten isolated tight long] [-files 5] [-sources 40] [-seed 1]
        [-only hmmsearch]

All search the same full-size files. `tight` is tight binaries in an hour, and `long` is 10,000 s.

A peer's threshold is the sigma that 1% of noise files of that size would pass. Any of its candidates on one
of a pulsar's first four harmonics, or on half its frequency, counts. Ours must be clean, at the fundamental
and above 2.33 sigma. The time is that of whole processes on a noise file, with realfft for the peers. Results
are kept, so -only can renew a few.
"""

import argparse
import json
import math
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import ndtri_exp
from scipy.stats import norm

from benchmarks import RESULTS, peers
from benchmarks.peers import Peer, in_chunks
from benchmarks.processes import HMMSEARCH, run
from benchmarks.sensitivity.population import LONG, Long
from presto_hmm import SearchOptions, TimeSeries, search_series, write_series
from scenes.catalogue import POPULATIONS, Planted, Population
from scenes.judging import half_point, match

#: The peers need far more S/N in the last two, so those have a wider range of it than elsewhere
SCENES = {name: POPULATIONS[name] for name in ("hour", "ten", "isolated")}
SCENES |= {name: replace(LONG[name], snrs=(8.5, 34.0)) for name in ("tight", "long")}

TITLES = {
    "hour": "Known binaries, one hour",
    "ten": "Known binaries, ten minutes",
    "long": "Known binaries, 10,000 s",
    "tight": "Tight binaries, one hour",
}

DEPTHS = {"hour": (0.1, 0.3, 1.0, 10.0), "ten": (0.1, 1.0, 10.0), "isolated": (1.0,)}
DEPTHS |= {"tight": (0.1, 0.3, 1.0), "long": (0.1, 0.3, 1.0)}

#: Each with the number of noise files that give its threshold. accelsearch lists dozens of peaks in each.
PEERS = {
    "hour": {peers.PULSCAN: 8, peers.ACCELERATION: 1, peers.CHUNKS: 1},
    "ten": {peers.PULSCAN: 20, peers.ACCELERATION: 2, peers.JERK: 1},
    "isolated": {peers.PLAIN: 20},
    "tight": {in_chunks(peer, count): 1 for peer in (peers.PULSCAN, peers.ACCELERATION) for count in (4, 8)},
    "long": {in_chunks(peer, count): 1 for peer in (peers.PULSCAN, peers.ACCELERATION) for count in (2, 4)},
}

#: The highest peaks of the noise, from whose level the threshold is extrapolated
TAIL = 20

MULTIPLES = np.array([0.5, 1.0, 2.0, 3.0, 4.0])


def search_with(peer: Peer, series: TimeSeries) -> tuple[np.ndarray, float]:
    with tempfile.TemporaryDirectory() as folder:
        found, cost = peer.candidates(series, Path(folder))
    return found, cost.cpu_seconds


def threshold(noise: list[np.ndarray], duration: float) -> float:
    """The sigma of 1% false alarms. Past the peaks that are counted, their rate falls as sigma says."""
    peaks = []
    for found in noise:
        taken = np.empty(0)
        for freq, sigma in found[: 50 * TAIL]:
            if not np.any(np.abs(taken - freq) * duration < 50.0):  # One peak gives many rows
                peaks.append(sigma)
            taken = np.append(taken, freq)
    best = sorted(peaks, reverse=True)[:TAIL]
    return float(-ndtri_exp(norm.logsf(best[-1]) + math.log(0.01 * len(noise) / len(best))))


def is_among(source: Planted, freqs: np.ndarray, duration: float, slack: float) -> bool:
    track, spins = (
        source.ephemeris.frequency(np.linspace(0.0, duration, 1025)),
        np.outer(freqs, 1 / MULTIPLES),
    )
    return bool(np.any((spins > track.min() - slack) & (spins < track.max() + slack)))


def race_peer(
    peer: Peer, noise_files: int, population: Population | Long, seeds: list[tuple], count: int
) -> dict:
    duration = population.duration
    noise = [search_with(peer, population.observe((*seeds[0], k), 0)[0]) for k in range(1, noise_files + 1)]
    sigma, snrs, hits = threshold([found for found, _ in noise], duration), [], []
    for seed in seeds:
        series, planted = population.observe(seed, count)
        found, _ = search_with(peer, series)
        freqs, slack = found[found[:, 1] > sigma, 0], 2.0 * peer.chunks / duration
        snrs += [source.snr for source in planted]
        hits += [is_among(source, freqs, duration, slack) for source in planted]
    return {"seconds": np.median([cpu for _, cpu in noise]), "threshold": sigma, "snrs": snrs, "hits": hits}


def race_depth(depth: float, population: Population | Long, seeds: list[tuple], count: int) -> dict:
    snrs, hits = [], []
    for seed in seeds:
        series, planted = population.observe(seed, count)
        candidates = search_series(series, SearchOptions(depth=depth), overwrite=True).candidates
        snrs += [source.snr for source in planted]
        hits += [match(source, population.duration, candidates) is not None for source in planted]
    with tempfile.TemporaryDirectory() as folder:
        file = write_series(Path(folder) / "noise", population.observe((*seeds[0], 1), 0)[0])[0]
        seconds = run(*HMMSEARCH, "-noplot", "-depth", depth, file).cpu_seconds
    return {"seconds": seconds, "threshold": 2.33, "snrs": snrs, "hits": hits}


def plot(results: dict[str, dict[str, dict]]) -> None:
    from matplotlib.figure import Figure

    figure, parts = Figure(figsize=(10.5, 5.0), layout="constrained"), [p for p in TITLES if results.get(p)]
    for axes, part in zip(figure.subplots(1, len(parts), squeeze=False)[0], parts, strict=True):
        curve, markers = [], iter(["C1s", "C2D", "C3^", "C4v"])
        for name, entry in results[part].items():
            point = entry["seconds"], half_point(entry["snrs"], entry["hits"])
            if name.startswith("hmmsearch"):
                curve.append(point)
                depth = name.rpartition(" ")[2]
                axes.annotate(depth, point, (-3, -7), textcoords="offset points", ha="center", va="top")
            else:
                axes.plot(*point, next(markers), label=name)
        axes.plot(*np.reshape(sorted(curve), (-1, 2)).T, "C0o-", label="hmmsearch, at each -depth")
        axes.set(xscale="log", xlabel="CPU time (s)", ylabel="S/N at which half are found")
        axes.set_title(TITLES[part])
        axes.margins(0.12)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), frameon=False)
    figure.savefig(RESULTS / "race.png", dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=list(PEERS))
    parser.add_argument("-files", type=int, default=5)
    parser.add_argument("-sources", type=int, default=40, help="in each file")
    parser.add_argument("-seed", type=int, default=1)
    parser.add_argument("-only", default="", help="run those whose name holds this text")
    args = parser.parse_args()
    RESULTS.mkdir(exist_ok=True)
    record = RESULTS / f"race_{args.seed}_{args.files}_{args.sources}.json"
    results = json.loads(record.read_text()) if record.exists() else {}
    for part in args.parts:
        population, entries = SCENES[part], results.setdefault(part, {})
        seeds = [(args.seed, *part.encode(), file) for file in range(args.files)]
        races = {f"hmmsearch -depth {depth:g}": (race_depth, depth) for depth in DEPTHS[part]}
        races |= {
            str(peer): (race_peer, peer, count) for peer, count in PEERS[part].items() if peer.is_installed
        }
        for name, (race, *settings) in races.items():
            if args.only in name:
                entries[name] = race(*settings, population, seeds, args.sources)
                record.write_text(json.dumps(results))
            if entry := entries.get(name):
                print(
                    f"{part:9}{name:44}{entry['seconds']:7.1f} s   above {entry['threshold']:.2f} sigma, "
                    f"half of {len(entry['hits'])} at S/N {half_point(entry['snrs'], entry['hits']):.2f}",
                    flush=True,
                )
    if any(results.get(part) for part in TITLES):
        plot(results)


if __name__ == "__main__":
    main()
