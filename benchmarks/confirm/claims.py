"""How often what hmmconfirm claims is true, over the campaigns of scenes/random_campaigns.py."""

import argparse
import itertools
import sys
import time

import numpy as np

from benchmarks.processes import report_targets
from scenes.random_campaigns import draw_campaign, optical_orbit, rates, run_campaign


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-count", type=int, default=300, help="campaigns whose pulsar is discovered")
    parser.add_argument("-only", type=int, nargs="+", metavar="N", help="run these campaigns alone, from 0")
    parser.add_argument("-orbit", action="store_true", help="give hmmconfirm an optical orbit")
    parser.add_argument("-seed", type=int, default=0)
    flags, outcomes = parser.parse_args(), []
    for index in flags.only or itertools.count():
        start = time.process_time()
        campaign = draw_campaign(np.random.default_rng([flags.seed, index]))
        if outcome := run_campaign(campaign, optical_orbit(campaign) if flags.orbit else None):
            outcomes.append(outcome)
            print(f"{index:3} {time.process_time() - start:4.1f} s {outcome.line}", flush=True)
        if len(outcomes) == flags.count:
            break
    tallies = rates(outcomes)
    for name, (count, total) in tallies.items():
        print(f"{count:3} of {total:3}  {name}")
    true, orbits, false, seen, *_ = (count / max(total, 1) for count, total in tallies.values())
    return report_targets(
        {
            "97% of the solved hold the truth": true >= 0.97,
            "2% of the isolated get an orbit": orbits <= 0.02,
            "2% of the absent are confirmed": false <= 0.02,
            "85% are seen above their limits": seen >= 0.85,
        }
    )


if __name__ == "__main__":
    sys.exit(main())
