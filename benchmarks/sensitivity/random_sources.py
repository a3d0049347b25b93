"""Sources drawn at random, to look for a kind that the paper's method finds and the default search misses.

    python -m benchmarks.sensitivity.random_sources [-kind orbits|wander] [-files 12] [-seed 1] [-ncpus 2]

orbits  Any orbit within -amax and -pbmin, with e up to 0.6, in 5 minutes to 3 hours of data. Each source's
        S/N is near the limit of the paper's method, which is then given every N_T and scored on the best.
wander  The same for frequencies that walk at random, and how much of the S/N their fold keeps.

The series are sampled at 1 ms and the spins are under 160 Hz, which keeps the files small.
"""

import argparse
import math

import numpy as np

from benchmarks.processes import run_all
from presto_hmm import Ephemeris, Orbit, Pulsar, SearchOptions, search_series, simulate_series
from presto_hmm.constants import SPEED_OF_LIGHT
from scenes.judging import match

DT = 1e-3
PER_FILE = 8
DURATIONS = (300.0, 1200.0, 3600.0, 10_800.0)  # Few, since the paper's method calibrates itself for each
DEFAULTS = SearchOptions()


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def draw_orbit(rng: np.random.Generator, longest: float) -> Orbit:
    pb, ecc = log_uniform(rng, DEFAULTS.pbmin, longest), rng.choice([0.0, rng.uniform(0.0, 0.6)])
    peak = log_uniform(rng, 1.0, DEFAULTS.amax)
    x = peak / SPEED_OF_LIGHT * (pb * (1.0 - ecc) / (2.0 * math.pi)) ** 2
    x = min(x, 2e-3 * pb / (2.0 * math.pi))  # No faster than 600 km/s
    return Orbit(pb, x, rng.uniform(0.0, pb), ecc, rng.uniform(0.0, 360.0) if ecc else 0.0)


def draw_walk(rng: np.random.Generator, freq: float, duration: float) -> Ephemeris:
    """Steps of 0.6 bins of a segment, on a rung that -amax allows."""
    most = duration * math.sqrt(DEFAULTS.amax * freq / SPEED_OF_LIGHT)
    nseg = max(4, round(log_uniform(rng, min(8.0, most), min(most, 128.0))))
    knots = 4 * nseg
    drift = np.cumsum(rng.normal(0.0, 0.3 * nseg, knots))
    phases = np.append(0.0, np.cumsum(drift - drift.mean()) / knots)
    times = np.linspace(0.0, duration, knots + 1)
    return Ephemeris((freq,), 0.0, None, tuple(times), tuple(phases))


def draw(kind: str, duration: float, rng: np.random.Generator) -> list[Pulsar]:
    pulsars = []
    # Within one octave, so that no pulsar lies on another's harmonic
    for freq in (
        80.0
        * 2.0 ** ((np.arange(PER_FILE) + rng.uniform(0.3, 0.7, PER_FILE)) / PER_FILE)
        * rng.choice([0.25, 1, 1])
    ):
        if kind == "wander":
            ephemeris = draw_walk(rng, freq, duration)
        else:
            ephemeris = Ephemeris((freq,), orbit=draw_orbit(rng, 86_400.0))
        width = rng.choice([0.1, 0.15, 0.3, 0.5])
        times = np.linspace(0.0, duration, 257)
        nseg = max(duration * math.sqrt(np.std(np.diff(ephemeris.frequency(times)) / times[1]) + 1e-12), 1.0)
        nseg = max(nseg, math.sqrt(np.ptp(ephemeris.frequency(times)) * duration))
        # The paper's method needs about this much power in the fundamental
        shares = np.exp(-((2.0 * math.pi * width / 2.355 * np.arange(1, int(0.5 / DT / freq) + 1)) ** 2))
        limit = math.sqrt(2.0 * (14.0 + 8.0 * math.sqrt(nseg)) * shares.sum() / shares[0])
        snr = limit * rng.uniform(0.9, 1.35)
        pulsars.append(Pulsar(ephemeris, snr, width, rng.random()))
    return pulsars


def run(job: tuple[str, int, int]) -> list[dict]:
    kind, seed, number = job
    rng = np.random.default_rng((seed, number))
    duration = DURATIONS[number % 4]
    pulsars = draw(kind, duration, rng)
    series = simulate_series(round(duration / DT), DT, pulsars, int(rng.integers(1 << 62)))
    ours = search_series(series, SearchOptions(sigma=-1.0)).candidates
    rungs = [1 << power for power in range(10) if duration / (1 << power) > 25.0]
    papers = {
        nseg: search_series(
            series, SearchOptions(paper=True, nseg=nseg, flo=15.0, subband=5.0, fap=0.01)
        ).candidates
        for nseg in rungs
    }
    return [
        {
            "pulsar": pulsar,
            "duration": duration,
            "ours": match(pulsar, duration, ours),
            "paper": {
                nseg: hit.sigma for nseg, found in papers.items() if (hit := match(pulsar, duration, found))
            },
            "nearest": match(pulsar, duration, ours, -10.0),
        }
        for pulsar in pulsars
    ]


def describe(trial: dict) -> str:
    pulsar, orbit = trial["pulsar"], trial["pulsar"].ephemeris.orbit
    text = f"T {trial['duration']:.0f} s, {pulsar.ephemeris.spin[0]:.2f} Hz"
    text += f", width {pulsar.width}, S/N {pulsar.snr:.1f}"
    return text + (f", Pb {orbit.pb:.0f} s, x {orbit.x:.4f}, e {orbit.ecc:.2f}" if orbit else "")


def compare(trials: list[dict]) -> None:
    print(f"{'':22}{'sources':>8}{'default':>8}{'paper':>8}{'paper only':>11}")
    for name, test in {
        "All": lambda trial, orbit: True,
        "Under 30 minutes": lambda trial, orbit: trial["duration"] < 1800,
        "Longer": lambda trial, orbit: trial["duration"] >= 1800,
        "Width 0.3 or more": lambda trial, orbit: trial["pulsar"].width >= 0.3,
        "e over 0.3": lambda trial, orbit: orbit and orbit.ecc > 0.3,
        "Over three orbits": lambda trial, orbit: orbit and trial["duration"] > 3 * orbit.pb,
        "Under a tenth of one": lambda trial, orbit: orbit and trial["duration"] < 0.1 * orbit.pb,
    }.items():
        if chosen := [trial for trial in trials if test(trial, trial["pulsar"].ephemeris.orbit)]:
            ours, paper = (np.array([bool(trial[key]) for trial in chosen]) for key in ("ours", "paper"))
            print(f"{name:22}{len(chosen):8d}{ours.sum():8d}{paper.sum():8d}{(paper & ~ours).sum():11d}")
    kept = [trial["ours"].snr / trial["pulsar"].snr for trial in trials if trial["ours"]]
    print(
        "S/N of the fold over the true S/N, 10th, 50th and 90th percentiles:",
        np.percentile(kept, [10, 50, 90]).round(2),
    )
    for trial in trials:
        if trial["paper"] and not trial["ours"]:
            nseg = max(trial["paper"], key=trial["paper"].get)
            ours = f"{trial['nearest'].sigma:.1f}" if trial["nearest"] else "nothing"
            sigmas = f"{trial['paper'][nseg]:.1f} sigma at N_T {nseg}, against {ours}"
            print(f"  Paper only: {describe(trial)}: {sigmas}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("-kind", choices=["orbits", "wander"], default="orbits")
    parser.add_argument("-files", type=int, default=12)
    parser.add_argument("-seed", type=int, default=1)
    parser.add_argument("-ncpus", type=int, default=1)
    args = parser.parse_args()
    jobs = [(args.kind, args.seed, number) for number in range(args.files)]
    trials = [trial for trials in run_all(run, jobs, args.ncpus) for trial in trials]
    compare(trials)


if __name__ == "__main__":
    main()
