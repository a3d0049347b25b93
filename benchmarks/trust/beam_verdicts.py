"""How often hmmsift's verdict is right, in beams that are dedispersed from simulated filterbanks.

    python -m benchmarks.trust.beam_verdicts [-beams 200] [-seed 2026] [-keep FOLDER]

Each filterbank holds a pulsar and a signal at DM 0. Its band is centred between 150 MHz and 3 GHz, and the
spins are from 0.5 to 700 Hz. Pulses have one or two components. Pulsars have steep spectra, and some
scintillate. Interference may fill only a part of the band, or scattered channels. Some channels are masked.
The DM plan is random too: from 0 or from higher up, far too coarse or far too fine. The pulsars lie within
it, from DM 3 up, half of them evenly in DM and half in its logarithm. One that falls between coarse trials
is moved to within its own width of the nearest.

The trials can tell a signal at DM 0 if the lowest has over half of its true S/N, and another has under half
of that. If the lowest is not at 0, three must have it above S/N 10. All this is worked out from the channels,
and not by hmmsift's model.
"""

import argparse
import pickle
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import presto_hmm as hmm
from benchmarks.processes import report_targets
from presto_hmm.arrays import Float64

DISPERSION = 4148.808  # s MHz^2 cm^3/pc
NSAMP = 1 << 14
BRIGHT = 12.0  # The true S/N, in its best trial, from which a signal counts


@dataclass(frozen=True)
class Signal:
    freq: float
    dm: float
    peak: float  #: S/N at that DM
    snrs: Float64  #: In each trial, without noise


@dataclass(frozen=True)
class Beam:
    pulsar: Signal
    interference: Signal
    results: list[hmm.SearchResult]

    @property
    def can_tell(self) -> bool:
        snrs = self.interference.snrs
        is_anchored = self.results[0].header.dm == 0.0 or np.count_nonzero(snrs > 10.0) >= 3
        return bool(is_anchored and snrs[0] > 0.5 * self.interference.peak and snrs.min() < 0.5 * snrs[0])


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_profile(rng: np.random.Generator, width: float) -> Float64:
    def component(centre: float) -> Float64:
        turns = (np.arange(1024) / 1024 - centre + 0.5) % 1.0 - 0.5
        return 0.5 ** ((2.0 * turns / width) ** 2)

    profile = component(0.0)
    if rng.random() < 0.4:
        profile += rng.uniform(0.2, 0.8) * component(
            rng.choice([rng.uniform(0.08, 0.2), rng.uniform(0.4, 0.6)])
        )
    return profile - profile.mean()


def pulsar_spectrum(rng: np.random.Generator, channels: Float64) -> Float64:
    gains = (channels / channels[0]) ** rng.uniform(-2.5, 0.0)
    if rng.random() < 0.3:
        scintles = rng.choice([4, 8, 16])
        gains *= rng.exponential(size=scintles).repeat(channels.size // scintles)
    return gains


def interference_spectrum(rng: np.random.Generator, count: int) -> Float64:
    kind = rng.random()
    if kind < 0.6:
        return np.linspace(1.0, log_uniform(rng, 0.5, 2.0), count)
    if kind < 0.8:
        filled = rng.integers(count // 8, count // 2 + 1)
        return np.roll(np.arange(count) < filled, rng.integers(count - filled + 1)).astype(float)
    return rng.exponential(size=count) ** 2


def random_plan(rng: np.random.Generator, lobe: float) -> Float64:
    """Half the plans are made for the band and the spin, and half are not."""
    top = lobe * log_uniform(rng, 3.0, 100.0) if rng.random() < 0.5 else log_uniform(rng, 10.0, 1000.0)
    top = float(np.clip(top, 10.0, 1000.0))
    bottom = 0.0 if rng.random() < 0.6 else top * log_uniform(rng, 0.03, 0.6)
    steps = np.ones(int(log_uniform(rng, 6, 40)))
    steps[rng.integers(steps.size // 2, 2 * steps.size) :] = 2.0
    return np.round(bottom + (top - bottom) * np.append(0.0, steps.cumsum()) / steps.sum(), 2)


def simulate_beam(seed: tuple[int, int]) -> Beam:
    rng = np.random.default_rng(seed)
    centre, count = log_uniform(rng, 150.0, 3000.0), int(rng.choice([16, 32, 64]))
    bandwidth = centre * rng.uniform(0.1, 0.6)
    channels = centre + bandwidth * ((np.arange(count) + 0.5) / count - 0.5)
    live = rng.random(count) > rng.choice([0.0, 0.1, 0.25])
    delays = DISPERSION * (channels**-2 - channels[-1] ** -2)
    spins = rng.permutation(log_uniform(rng, 0.5, 500.0) * np.array([1.0, rng.uniform(1.07, 1.4)]))
    dt = max(64e-6, 1.0 / (rng.uniform(20.0, 60.0) * spins.max()))

    widths = np.clip(0.08 * np.exp(0.55 * rng.normal()), 0.025, 0.3), log_uniform(rng, 0.03, 0.4)
    lobe = widths[0] / (spins[0] * delays[0])  # The error in DM that smears the pulse by its own width
    dms = random_plan(rng, lobe)
    reach = max(dms[0], 3.0), dms[-1]
    dm = log_uniform(rng, *reach) if rng.random() < 0.5 else rng.uniform(*reach)
    nearest = dms[dms >= 3.0][np.abs(dms[dms >= 3.0] - dm).argmin()]
    if abs(dm - nearest) > lobe:  # No trial would see its peak
        dm = rng.uniform(max(nearest - lobe, 3.0), nearest + lobe)

    def dedisperse(bank: Float64, trial: float) -> Float64:
        shifts = np.rint(trial * delays[live] / dt).astype(int)
        return sum(np.roll(row, -shift) for row, shift in zip(bank, shifts, strict=True)) / np.sqrt(
            live.sum()
        )

    spins = np.rint(spins * NSAMP * dt) / (
        NSAMP * dt
    )  # Whole turns, since the channels are shifted in a ring
    spectra = pulsar_spectrum(rng, channels), interference_spectrum(rng, count) + 1e-3
    total = rng.standard_normal((live.sum(), NSAMP))
    signals = []
    for freq, true_dm, width, gains, most in zip(spins, (dm, 0.0), widths, spectra, (100, 200), strict=True):
        turns = freq * (np.arange(NSAMP) * dt - true_dm * delays[live, None]) + rng.random()
        bank = gains[live, None] * random_profile(rng, width)[(turns % 1.0 * 1024).astype(int) % 1024]
        peak = log_uniform(rng, BRIGHT, most)
        bank *= peak / np.linalg.norm(dedisperse(bank, true_dm))
        snrs = np.array([np.linalg.norm(dedisperse(bank, each)) for each in dms])
        signals.append(Signal(freq, true_dm, peak, snrs))
        total += bank

    band = {"low_channel_mhz": float(channels[0]), "bandwidth_mhz": bandwidth, "nchan": count}
    options = hmm.SearchOptions(flo=0.7 * spins.min(), fhi=1.4 * spins.max())
    results = []
    for trial in dms:
        header = hmm.Header(nsamp=NSAMP, dt=dt, barycentred=True, dm=float(trial), **band)
        found = hmm.search_series(hmm.TimeSeries(header, dedisperse(total, trial).astype("f4")), options)
        candidates = tuple(replace(each, view=None, fold=None) for each in found.candidates)
        results.append(replace(found, candidates=candidates, overview=None))
    return Beam(*signals, results)


def load_beam(seed: tuple[int, int], folder: Path | None) -> Beam:
    if folder is None:
        return simulate_beam(seed)
    path = folder / "{}_{}.pickle".format(*seed)
    if not path.exists():
        path.write_bytes(pickle.dumps(simulate_beam(seed)))
    return pickle.loads(path.read_bytes())


def rows_of(signal: Signal, sources: list[hmm.Source], duration: float) -> list[hmm.Source]:
    """The sources at a signal's frequency, best first, if it is bright enough to count."""
    is_bright = signal.snrs.max() >= BRIGHT
    return [each for each in sources if is_bright and abs(each.candidate.freq - signal.freq) < 1.5 / duration]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("-beams", type=int, default=200)
    parser.add_argument("-seed", type=int, default=2026)
    parser.add_argument("-keep", type=Path, metavar="FOLDER", help="keep the searches here, for later runs")
    arguments = parser.parse_args()

    rules = {"the expected curve": {}, "-minhits 2 -mindm 2": {"min_hits": 2, "min_dm": 2.0}}
    outcomes: dict[str, tuple[list[bool], ...]] = {rule: ([], [], []) for rule in rules}
    pulls, unlisted = [], 0
    for number in range(arguments.beams):
        beam = load_beam((arguments.seed, number), arguments.keep)
        for rule, limits in rules.items():
            pulsars, telling, others = outcomes[rule]
            sources, duration = hmm.sift(beam.results, **limits), beam.results[0].header.duration
            if rows := rows_of(beam.interference, sources, duration):
                (telling if beam.can_tell else others).append(all(row.candidate.flags for row in rows))
            if rows := rows_of(beam.pulsar, sources, duration):
                pulsars.append(all(row.candidate.flags for row in rows))
                if not limits and (fit := rows[0].dispersion):
                    pulls.append((fit.dm - beam.pulsar.dm) / fit.error)
            unlisted += not limits and not rows and beam.pulsar.snrs.max() >= BRIGHT

    print(f"{'Flagged, by':22}{'pulsars':>18}{'DM 0, can tell':>18}{'DM 0, the rest':>18}")
    for rule, kinds in outcomes.items():
        print(f"{rule:22}" + "".join(f"{sum(each)} of {len(each)}".rjust(18) for each in kinds))
    print(f"Pulsars that were not listed at their frequency: {unlisted}")
    within = [np.mean(np.abs(pulls) < errors) for errors in (1, 2, 3)]
    print(
        "The fitted DM is within 1, 2 and 3 errors of the truth for {:.0%}, {:.0%} and {:.0%}".format(*within)
    )
    pulsars, telling, _ = outcomes["the expected curve"]
    return report_targets(
        {
            "at most 2% of the pulsars are flagged": np.mean(pulsars) <= 0.02,
            "at least 95% of the signals at DM 0 are, where the trials can tell": np.mean(telling) >= 0.95,
        }
    )


if __name__ == "__main__":
    sys.exit(main())
