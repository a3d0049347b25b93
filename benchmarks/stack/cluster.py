"""What a stack lists in a globular cluster whose known pulsars are given.

    python -m benchmarks.stack.cluster CSV [-only 47Tuc] [-seeds 1]

CSV and the fluxes are as in benchmarks/trust/clusters.py. There are ten 20-minute dates over two months, with
wandering mains. Ten new pulsars are added at S/N 6.5: five of the population's binaries, and five isolated
ones. Every pulsar's S/N on each date is drawn from an exponential. Each sample is a mean over its 200 us, so
harmonics alias as real ones do.
"""

import argparse
import csv
import math
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.processes import report_targets
from benchmarks.trust.clusters import DURATION as HOUR
from benchmarks.trust.clusters import INTRUDER, draw
from presto_hmm import TimeSeries, add_pulsar
from presto_hmm.confirm.looking.observations import seen_from
from presto_hmm.constants import SECONDS_PER_DAY
from presto_hmm.sifting.catalogue import KnownPulsar
from presto_hmm.stacking.pipeline import stack_series
from scenes.catalogue import Planted, Population
from scenes.defects import wandering_mains
from scenes.stacks import Campaign, draw_days, is_on, judge

DURATION, DT, DATES, NEW_SNR, MAINS_SNR = 1200.0, 200e-6, 10, 6.5, 50.0


def observe(scene: Campaign) -> Iterator[TimeSeries]:
    for number, day in enumerate(scene.days):
        series = replace(scene, planted=[]).series(number)
        signal = np.zeros(2 * series.samples.size, np.float32)
        for one in scene.on_date(number):
            moved = replace(one, ephemeris=seen_from(one.ephemeris, day * SECONDS_PER_DAY))
            for pulsar in moved.pulsars(signal.size, DT / 2.0):
                add_pulsar(signal, DT / 2.0, pulsar)
        series.samples[:] += (signal[::2] + signal[1::2]) / np.float32(math.sqrt(2.0))
        yield wandering_mains(series, np.random.default_rng((scene.seed, 3, number)), snr=MAINS_SNR)


def draw_scene(members: list[dict[str, str]], seed: int) -> tuple[Campaign, list[KnownPulsar]]:
    """The new pulsars come last."""
    rng = np.random.default_rng(seed)
    planted = [
        Planted(each.ephemeris, each.snr * math.sqrt(DURATION / HOUR), ((1.0, each.width, each.phase),))
        for each in draw(members, rng)
    ]
    known = [
        KnownPulsar(
            name=member["name"],
            freq=one.ephemeris.spin[0],
            speed=orbit.top_speed if (orbit := one.ephemeris.orbit) else 0.0,
        )
        for member, one in zip(members, planted, strict=True)
    ]
    for is_isolated in (False, True):
        planted += Population(DURATION, (NEW_SNR, NEW_SNR), isolated=is_isolated).draw([NEW_SNR] * 5, rng)
    return Campaign(planted, draw_days(DATES, rng), DURATION, DT, seed, scintillates=True), known


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("csv", type=Path)
    parser.add_argument("-only", default="47Tuc")
    parser.add_argument("-seeds", type=int, nargs="+", default=[1])
    args = parser.parse_args()
    members = [
        row for row in csv.DictReader(args.csv.read_text().splitlines()) if row["cluster"] == args.only
    ]
    is_met = True
    for seed in args.seeds:
        scene, known = draw_scene(members, seed)
        found = [
            each.source.candidate
            for each in stack_series(observe(scene), known=known, overwrite=True).sources
        ]
        rows, strays = judge(scene.planted[len(known) :], found, DURATION)
        new = sum(map(bool, rows))
        false = [
            round(c.freq, 4) for c in strays + [c for own in rows for c in own[1:]] if c.sigma > INTRUDER
        ]
        named = [
            sum("known" in c.flags and is_on(one, c.freq, DURATION) for c in found)
            for one in scene.planted[: len(known)]
        ]
        print(
            f"Seed {seed}: {new} of 10 new pulsars are clean; false rows above {INTRUDER}: {false}; "
            f"{sum(map(bool, named))} of {len(known)} known ones are listed, in {sum(named)} rows; "
            f"{len(found)} rows in all",
            flush=True,
        )
        is_met &= new >= 8 and len(false) <= 1
    return report_targets({"at least eight new pulsars, and at most one false row": is_met})


if __name__ == "__main__":
    sys.exit(main())
