"""Tell a pulsar's pulses from bursts of interference: pulses keep time."""

import math

import numpy as np

from ..arrays import Bool, Float64
from ..jit import kernel

#: A trial period is the time to one of this many events on either side, divided by 1 to MOST_TURNS.
PARTNERS = 4
MOST_TURNS = 12

#: Events on either side that are held against a trial period.
WITNESSES = 48

#: The likelihood ratio that settles it. Chance passes one of the trials for under 1 event in 1000.
PROOF = math.log(1000 * 2 * PARTNERS * MOST_TURNS)

#: Near a pulse, 35% of events are taken to be within SHARP turns of its beat, 35% within LOOSE, and
#: the rest anywhere. These are the log likelihood ratios against events that fall at random.
SHARP, LOOSE = 0.005, 0.04
MISS = math.log(0.3)
LOOSE_HIT = math.log(0.3 + 0.35 / (2 * LOOSE))
SHARP_HIT = math.log(0.3 + 0.35 / (2 * LOOSE) + 0.35 / (2 * SHARP))

#: Events this many times weaker do not vouch for one, so a huge burst cannot hide among pulses.
FAINTEST_WITNESS = 30.0


@kernel
def recurring(times: Float64, strengths: Float64, longest_period: float) -> Bool:
    """Which events, at ascending times, fall on a common beat with the events around them.

    The test is local and follows the period outwards from each event, so an orbit does not upset it.
    """
    verdicts = np.zeros(times.size, np.bool_)
    for event in range(times.size):
        for trial in range(2 * PARTNERS * MOST_TURNS):
            spanned, slot = trial // (2 * PARTNERS) + 1, trial % (2 * PARTNERS)
            partner = event + (slot // 2 + 1) * (1 - 2 * (slot % 2))
            if partner < 0 or partner >= times.size:
                continue
            period = abs(times[partner] - times[event]) / spanned
            if period > longest_period:
                continue
            evidence, baseline, last_before, last_after = 0.0, 1.0 * spanned, 0.0, 0.0
            partner_turn = baseline if partner > event else -baseline
            for rank in range(2 * WITNESSES):
                other = event + (rank // 2 + 1) * (1 - 2 * (rank % 2))
                if other < 0 or other >= times.size:
                    continue
                lag = times[other] - times[event]
                turn = np.rint(lag / period)
                # Each turn counts once, or a cluster of bursts would pass for many hits.
                if turn in (0.0, partner_turn, last_before, last_after):
                    continue
                offset = abs(lag / period - turn)
                if offset > LOOSE or FAINTEST_WITNESS * strengths[other] < strengths[event]:
                    evidence += MISS
                else:
                    evidence += SHARP_HIT if offset < SHARP else LOOSE_HIT
                    if turn < 0:
                        last_before = turn
                    else:
                        last_after = turn
                    if abs(turn) > baseline:
                        period, baseline = lag / turn, abs(turn)
                if evidence > PROOF or evidence < 6 * MISS:
                    break
            if evidence > PROOF:
                verdicts[event] = True
                break
    return verdicts
