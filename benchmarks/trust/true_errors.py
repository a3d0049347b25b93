"""Whether the reported models hold the truth within their errors, and still fold well.

    python -m benchmarks.trust.true_errors [-cover 0.1 0.7] [-snr 20 400] [-sources 200] [-seed 1] [-eclipse]

The data cover a random fraction of each orbit. S/N is 20 to 400, the peak acceleration 1 to 600 m/s^2 and
the pulse 0.06 to 0.3 turns wide, all even in the logarithm. A third of the orbits are circles, and the rest
have eccentricities up to 0.3. With -eclipse, each source vanishes for a fifth to a half of the time.

A file is an hour long and holds ten sources of 10 to 20 Hz. Accelerations and -amax are 20 times the figures
above, so that in turns the orbits are those of pulsars 20 times as fast.
"""

import argparse
import math
from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.sensitivity.random_sources import log_uniform
from presto_hmm import Candidate, Ephemeris, Orbit, Pulsar, SearchOptions, search_series, simulate_series
from presto_hmm.constants import SPEED_OF_LIGHT
from scenes.judging import match

DURATION, DT, PER_FILE, SCALE = 3600.0, 4e-3, 10, 20.0
OPTIONS = SearchOptions(flo=9.5, fhi=20.5, amax=700.0 * SCALE)
TIMES = np.linspace(0.0, DURATION, 513)

#: Fastest orbit, as a fraction of the speed of light. Faster sources would sweep across each other.
FASTEST = 0.01


def eclipse(start: float, length: float, times: np.ndarray) -> np.ndarray:
    return 1.0 * ((times / DURATION - start) % 1.0 > length)


def draw(freq: float, args: argparse.Namespace, rng: np.random.Generator) -> Pulsar:
    pb, ecc = DURATION / rng.uniform(*args.cover), rng.uniform(0.0, 0.3) * (rng.random() > 1 / 3)
    per_acceleration = (pb * (1.0 - ecc) / math.tau) ** 2 / SPEED_OF_LIGHT
    most = min(600.0 * SCALE * per_acceleration, FASTEST * pb / math.tau)
    x = log_uniform(rng, SCALE * per_acceleration, most)
    orbit = Orbit(pb, x, rng.uniform(0.0, pb), ecc, rng.uniform(0.0, 360.0) if ecc else 0.0)
    snr, width, phase = log_uniform(rng, *args.snr), log_uniform(rng, 0.06, 0.3), rng.random()
    start, length = rng.random(), rng.uniform(0.2, 0.5)
    envelope = partial(eclipse, start, length) if args.eclipse else None
    return Pulsar(Ephemeris((freq,), orbit=orbit), snr, width, phase, envelope)


def trials(args: argparse.Namespace) -> Iterator[tuple[Pulsar, Candidate | None]]:
    for number in range(math.ceil(args.sources / PER_FILE)):
        rng = np.random.default_rng((args.seed, number))
        # Within one octave, so that no pulsar lies on another's harmonic
        freqs = 10.0 * 2.0 ** ((np.arange(PER_FILE) + rng.uniform(0.35, 0.65, PER_FILE)) / PER_FILE)
        pulsars = [draw(freq, args, rng) for freq in freqs]
        series = simulate_series(round(DURATION / DT), DT, pulsars, int(rng.integers(1 << 62)))
        found = search_series(series, OPTIONS).candidates
        yield from ((pulsar, match(pulsar, DURATION, found)) for pulsar in pulsars)


def pulls(truth: Ephemeris, found: Candidate) -> dict[str, float]:
    """How many of its errors each reported value is from the truth."""
    if orbit := found.ephemeris.orbit:
        true = truth.orbit
        misses = {"freq": found.freq - truth.spin[0], "pb": orbit.pb - true.pb, "x": orbit.x - true.x}
        misses["tasc"] = math.remainder(orbit.tasc - true.tasc, true.pb)
    else:
        before, middle, after = truth.frequency(found.ephemeris.epoch + np.array([-5.0, 0.0, 5.0]))
        misses = dict(
            zip(
                ("freq", "fdot"),
                np.subtract((*found.ephemeris.spin, 0.0)[:2], (middle, (after - before) / 10.0)),
                strict=True,
            )
        )
    return {name: miss / found.errors[name] for name, miss in misses.items() if name in found.errors}


def power_kept(pulsar: Pulsar, found: Candidate) -> float:
    """The fraction of the pulse's power that a fold with the reported model keeps."""
    orders = np.arange(1, int(0.5 / DT / found.freq) + 1)
    powers = np.exp(-((math.tau * pulsar.width / 2.355 * orders) ** 2))
    slip = np.outer(orders, found.ephemeris.phase(TIMES) - pulsar.ephemeris.phase(TIMES))
    shown = pulsar.envelope(TIMES) if pulsar.envelope else None
    return powers @ np.abs(np.average(np.exp(2j * np.pi * slip), axis=1, weights=shown)) ** 2 / powers.sum()


def describe(pulsar: Pulsar) -> str:
    freq, orbit = pulsar.ephemeris.spin[0], pulsar.ephemeris.orbit
    text = f"{freq:.2f} Hz, S/N {pulsar.snr:.0f}, {DURATION / orbit.pb:.2f} orbits"
    return text + f" of {freq * orbit.x:.2f} turns, e {orbit.ecc:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("-cover", type=float, nargs=2, default=(0.1, 0.7), help="least and most orbits")
    parser.add_argument("-snr", type=float, nargs=2, default=(20.0, 400.0))
    parser.add_argument("-sources", type=int, default=200)
    parser.add_argument("-seed", type=int, default=1)
    parser.add_argument("-eclipse", action="store_true")
    parser.add_argument("-list", action="store_true", help="print each source that is missed or misreported")
    args = parser.parse_args()
    models, kept, by_kind = Counter(), [], {"Orbits": [], "Polynomials": []}
    for pulsar, found in trials(args):
        model = found.ephemeris.model if found else "not clean"
        models[model] += 1
        each = pulls(pulsar.ephemeris, found) if found else {}
        kept += [power_kept(pulsar, found)] if found else []
        if each:
            by_kind["Orbits" if "pb" in each else "Polynomials"].append(each)
        if args.list and (not each or max(map(abs, each.values())) > 3.0 or kept[-1] < 0.9):
            misses = ", ".join(f"{name} {pull:.1f}" for name, pull in each.items())
            print(f"  {describe(pulsar)}: {model}", f"keeps {kept[-1]:.2f}, {misses}" if found else "")
    print(", ".join(f"{count} {model}" for model, count in models.most_common()))
    print("Power kept: least, 5th and 50th percentile", np.percentile(kept, [0, 5, 50]).round(3))
    both = sum(max(abs(each["pb"]), abs(each["x"])) < 3.0 for each in by_kind["Orbits"])
    print(f"{both} of {len(by_kind['Orbits'])} orbits hold Pb and x within three errors")
    for kind, found_pulls in by_kind.items():
        for name in ("freq", "fdot", "pb", "x", "tasc"):
            if sizes := [abs(each[name]) for each in found_pulls if name in each]:
                within, rms = sum(size < 3.0 for size in sizes), math.sqrt(np.mean(np.square(sizes)))
                print(f"{kind:12}{name:5}{within:4d} of {len(sizes):3d} within three errors, rms {rms:.2f}")


if __name__ == "__main__":
    main()
