"""How faint a pulsar hmmconfirm confirms, and how often it confirms noise.

Each pulsar is found by hmmsearch at S/N 20 in an hour that covers its orbit. Later hours, 1 to 60 days on,
hold it at S/N 5.5 or hold only noise. Each is searched alone, so none gains from the others.

The trials of a search depend on the size of the orbit in turns of the pulsar, f x, and not on f itself. So
the spins are slow, to allow coarse samples, and f x is that of a millisecond pulsar with a light companion.
"""

import argparse
import math
import sys
from dataclasses import replace

import numpy as np

import presto_hmm as hmm
from benchmarks.processes import report_targets
from presto_hmm.confirm.results import DETECTED_SIGMA
from presto_hmm.constants import SPEED_OF_LIGHT
from scenes.campaigns import discover, observe
from scenes.catalogue import Planted, draw_profile

DURATION, DT, DISCOVERY_SNR = 3600.0, 2e-3, 20.0


def draw_pulsar(rng: np.random.Generator) -> Planted:
    """Orbits of 20 to 60 minutes and 1.5 to 20 turns, within the accelerations that hmmsearch tries."""
    while True:
        frequency, pb = rng.uniform(20.0, 40.0), rng.uniform(1200.0, 3600.0)
        x = math.exp(rng.uniform(math.log(1.5), math.log(20.0))) / frequency
        if SPEED_OF_LIGHT * x * (2.0 * math.pi / pb) ** 2 < 600.0:
            ephemeris = hmm.Ephemeris((frequency, -1e-14), orbit=hmm.Orbit(pb, x, rng.uniform(0.0, pb)))
            return Planted(ephemeris, DISCOVERY_SNR, draw_profile(300.0, 0.3, rng))


def later(target: hmm.Target, planted: list[Planted], rng: np.random.Generator) -> tuple[float, float]:
    """The sigma of one later hour, and the S/N that it says would have shown."""
    series = observe(planted, rng.uniform(1.0, 60.0), DURATION, DT, rng)
    epoch = hmm.confirm_candidate(target, [series], overwrite=True).epochs[-1]
    return epoch.sigma, epoch.snr_limit


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-pulsars", type=int, default=20)
    parser.add_argument("-signals", type=int, default=10, help="later hours with each pulsar")
    parser.add_argument("-noise", type=int, default=25, help="and without it")
    parser.add_argument("-snr", type=float, default=5.5)
    parser.add_argument("-shapeless", action="store_true", help="forget the discovery's fold")
    parser.add_argument("-seed", type=int, default=0)
    flags = parser.parse_args()
    signals, noise = [], []
    for index in range(flags.pulsars):
        rng = np.random.default_rng([flags.seed, index])
        pulsar = draw_pulsar(rng)
        target = discover(observe([pulsar], 0.0, DURATION, DT, rng), pulsar.ephemeris.spin[0])
        if flags.shapeless:
            target = replace(target, candidate=replace(target.candidate, fold=None, binned=None))
        found = [later(target, [replace(pulsar, snr=flags.snr)], rng) for _ in range(flags.signals)]
        empty = [later(target, [], rng) for _ in range(flags.noise)]
        signals, noise = signals + [sigma for sigma, _ in found], noise + [sigma for sigma, _ in empty]
        orbit = pulsar.ephemeris.orbit
        print(
            f"{index:2} Pb {orbit.pb:4.0f} s, {orbit.x * pulsar.ephemeris.spin[0]:4.1f} turns, "
            f"{target.candidate.ephemeris.model}: {sum(s > DETECTED_SIGMA for s, _ in found)} confirmed, "
            f"stated limit {np.median([limit for _, limit in found + empty]):.2f}",
            flush=True,
        )
    confirmed, false = (int(np.sum(np.array(sigmas) > DETECTED_SIGMA)) for sigmas in (signals, noise))
    print(
        f"Confirmed at S/N {flags.snr:g}: {confirmed} of {len(signals)}. In noise: {false} of {len(noise)}."
    )
    for sigma, share in ((0.0, 0.5), (1.0, 0.159), (1.645, 0.05)) if noise else ():
        print(f"Noise above {sigma:g} sigma: {np.mean(np.array(noise) > sigma):.3f}, for {share:g}")
    return report_targets(
        {"half are confirmed": confirmed >= 0.5 * len(signals), "2% of noise": false <= 0.02 * len(noise)}
    )


if __name__ == "__main__":
    sys.exit(main())
