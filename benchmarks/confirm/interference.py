"""How often hmmconfirm confirms a candidate that was only noise, in real series with their interference.

The candidates are the best that hmmsearch finds in white noise, and its best orbits, moved to random
frequencies below each series' Nyquist frequency.
The real series are given a later date and the candidate's position and DM.
"""

import argparse
import math
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import presto_hmm as hmm
from benchmarks.processes import report_targets
from scenes.campaigns import dated

#: A discovery lasts this long, s, or as long as the real series if that is longer
DURATION = 1200.0

#: Its samples. They are few, since each candidate is then moved to another frequency.
SAMPLES = 1 << 19


def noise_candidates(real: hmm.Header, count: int, rng: np.random.Generator) -> list[hmm.Target]:
    """From 30 turns in the real series up to its Nyquist frequency, or 700 Hz."""
    duration = max(DURATION, real.duration)
    top = min(0.45 / real.dt, 700.0)
    targets: list[hmm.Target] = []
    while len(targets) < count:
        series = hmm.simulate_series(SAMPLES, duration / SAMPLES, seed=int(rng.integers(1 << 62)))
        nyquist = 0.5 / series.header.dt
        options = hmm.SearchOptions(flo=0.1 * nyquist, fhi=0.45 * nyquist, sigma=-6.0, pbmin=0.3 * duration)
        listed = hmm.search_series(series, options).candidates
        for found in [*listed[:6], *[one for one in listed[6:] if one.ephemeris.orbit][:4]]:
            # Half are even in frequency, as noise candidates are, and half crowd the red and the mains
            low = 30.0 / real.duration
            wanted = rng.uniform(low, top) if rng.random() < 0.5 else low * (top / low) ** rng.random()
            if not found.ephemeris.track_times:
                targets.append(hmm.Target(moved(found, wanted), series.header))
    return targets[:count]


def moved(found: hmm.Candidate, frequency: float) -> hmm.Candidate:
    """The same wiggle of phase, on another frequency. Noise is alike at every frequency."""
    ephemeris, step = found.ephemeris, frequency - found.freq
    scale = min(found.freq / frequency, 10.0)
    orbit = ephemeris.orbit and replace(ephemeris.orbit, x=ephemeris.orbit.x * scale)
    ephemeris = replace(ephemeris, spin=(ephemeris.spin[0] + step, *ephemeris.spin[1:]), orbit=orbit)
    half = min(0.5 * (found.freq_hi - found.freq_lo), 2e-3 * frequency)
    errors = {name: error * (scale if name == "x" else 1.0) for name, error in found.errors.items()}
    ends = {"freq_lo": frequency - half, "freq_hi": frequency + half}
    return replace(found, ephemeris=ephemeris, freq=frequency, errors=errors, aliases=(), **ends)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("series", nargs="+", type=Path, help="real series")
    parser.add_argument("-count", type=int, default=50, help="candidates for each")
    parser.add_argument("-seed", type=int, default=0)
    flags = parser.parse_args()
    sigmas = []
    for index, path in enumerate(flags.series):
        rng, real = np.random.default_rng([flags.seed, index]), hmm.read_series(path)
        own, targets, start = [], noise_candidates(real.header, flags.count, rng), time.process_time()
        for target in targets:
            like = {name: getattr(target.header, name) for name in ("ra", "dec", "dm", "barycentred")}
            day = rng.uniform(1.0, 60.0) + math.ceil(target.header.duration / 86400.0)
            series = dated(replace(real, header=replace(real.header, **like)), day)
            epoch = hmm.confirm_candidate(target, [series]).epochs[-1]
            own.append(epoch.sigma)
            if epoch.detected:
                found = target.candidate
                print(f"  {found.ephemeris.model} at {found.freq:.4f} Hz: {epoch.sigma:.1f} sigma")
        kinds = sum(target.candidate.ephemeris.orbit is not None for target in targets)
        print(
            f"{path.stem}: {sum(sigma > 2.33 for sigma in own)} of {len(own)} ({kinds} with an orbit), "
            f"{time.process_time() - start:.0f} s",
            flush=True,
        )
        sigmas += own
    false = sum(sigma > 2.33 for sigma in sigmas)
    print(f"Confirmed: {false} of {len(sigmas)}; above 1.645 sigma: {np.mean(np.array(sigmas) > 1.645):.3f}")
    return report_targets({"2% in real interference": false <= 0.02 * len(sigmas)})


if __name__ == "__main__":
    sys.exit(main())
