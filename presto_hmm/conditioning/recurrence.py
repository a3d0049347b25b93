"""Tell a pulsar's pulses from bursts of interference: pulses keep time."""

import math

import numpy as np

from ..arrays import Bool, Float32, Float64
from ..runtime.jit import kernel
from .cells import measure_cells

#: A trial period is the time to one of this many events on either side, divided by 1 to MOST_TURNS.
PARTNERS = 4
MOST_TURNS = 12

#: Events on either side that are held against a trial period.
WITNESSES = 48

#: The likelihood ratio that settles it. Chance passes one of the trials for under 1 event in 1000.
PROOF = math.log(1000 * 2 * PARTNERS * MOST_TURNS)

#: Near a pulse, this share of events is taken to be within SHARP turns of its beat, as many within LOOSE, and
#: the rest anywhere
ON_BEAT, SHARP, LOOSE = 0.35, 0.005, 0.04
MISS = math.log(1.0 - 2.0 * ON_BEAT)

#: No event is timed better than this many steps of its grid. All lie on that grid, so a hit on a short
#: period says little.
TIMING = 0.75

#: If no more than this share of the events pass, it is by chance
CHANCE_SHARE = 0.005

#: Events this many times weaker do not vouch for one, so a huge burst cannot hide among pulses.
FAINTEST_WITNESS = 30.0

#: A period holds for this many times the span that it was measured over. Beyond that a hit means
#: only that both events lie on the grid of samples.
FARTHEST = 30.0

#: A fold sums this many turns on either side, at periods in this range of half-widths of the event.
FOLDED_TURNS = 16
SHORTEST_FOLD, LONGEST_FOLD = 4.0, 1024.0

#: Noise passes this at one of the 8000 trial periods for under 1 event in 100.
FOLD_SIGMA = 5.0

#: A pulse is at most this many times the median of its copies, so a chance fold excuses only a faint burst.
BRIGHTEST_PULSE = 12.0


@kernel
def recurring(times: Float64, strengths: Float64, grids: Float64, longest_period: float) -> Bool:
    """Which events, at ascending times, fall on a common beat with the events around them.

    The test is local and follows the period outwards from each event, so an orbit does not upset it.
    `grids` is the number of samples to which each time is rounded.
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
            rounding = TIMING * grids[event] / period
            sharp, loose = max(SHARP, rounding), max(LOOSE, rounding)
            if loose > 0.25:
                continue
            loose_hit = math.log(1.0 - 2.0 * ON_BEAT + ON_BEAT / (2.0 * loose))
            sharp_hit = math.log(math.exp(loose_hit) + ON_BEAT / (2.0 * sharp))
            evidence, baseline, last_before, last_after = 0.0, 1.0 * spanned, 0.0, 0.0
            partner_turn = baseline if partner > event else -baseline
            for rank in range(2 * WITNESSES):
                other = event + (rank // 2 + 1) * (1 - 2 * (rank % 2))
                if other < 0 or other >= times.size:
                    continue
                lag = times[other] - times[event]
                turn = np.rint(lag / period)
                # Each turn counts once, or a cluster of bursts would pass for many hits.
                offset = abs(lag / period - turn)
                is_counted = turn in (0.0, partner_turn, last_before, last_after)
                # Only on a long period can the others in that turn be parts of the same pulse
                if is_counted and (offset <= loose or sharp == SHARP):
                    continue
                faint = FAINTEST_WITNESS * strengths[other] < strengths[event]
                if offset > loose or faint or abs(turn) > FARTHEST * baseline:
                    evidence += MISS
                else:
                    evidence += sharp_hit if offset < sharp else loose_hit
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
    return verdicts & (verdicts.sum() > CHANCE_SHARE * times.size)


def folds(samples: Float32, usable: Bool, start: int, stop: int, longest_period: float) -> bool:
    """Whether fainter copies of the event in this range of samples recur about it, at some period.

    It finds the few brightest pulses of a pulsar whose others are not outliers.
    """
    # Perhaps only the tip of the pulse stood out, so wider bins are tried too.
    widths = max((stop - start) // 2, 1), 3 * (stop - start)
    return any(_folds_at(samples, usable, (start + stop) // 2, width, longest_period) for width in widths)


def _folds_at(samples: Float32, usable: Bool, middle: int, width: int, longest_period: float) -> bool:
    """As `folds`, for an event that fills the bins of this width either side of sample `middle`."""
    longest = min(longest_period / width, LONGEST_FOLD)
    reach = int(FOLDED_TURNS * longest) + 4
    centre = min(reach, middle // width)
    edges = middle + width * np.arange(-centre, min(reach, (samples.size - middle) // width) + 1)
    if longest <= SHORTEST_FOLD or not 3 <= centre <= edges.size - 4:
        return False
    cells = measure_cells(samples, usable, edges)
    # Two bins less their flanks, which takes out red noise. Element i is centred on edge i + 3.
    heights = np.convolve(cells.means, [-1, 0, 1, 1, 0, -1], "valid")
    known = np.convolve(2 * cells.counts < width, [1, 0, 1, 1, 0, 1], "valid") == 0
    event = centre - 3
    scatter = np.quantile(np.abs(heights[known]), 0.683) if known[event] else 0.0
    if scatter == 0:
        return False
    heights *= known * np.sign(heights[event]) / scatter

    periods = np.arange(SHORTEST_FOLD, longest, 2 / FOLDED_TURNS)
    turns = np.delete(np.arange(-FOLDED_TURNS, FOLDED_TURNS + 1), FOLDED_TURNS)
    teeth = np.rint(np.outer(periods, turns)).astype(np.int64) + event + 1
    # Clipping keeps a few other bursts from vouching for this one. The padding stands for no data.
    clipped = np.pad(np.clip(heights, -3, 3), 1).take(teeth, mode="clip")
    sums = clipped.sum(axis=1)
    counts = np.maximum(np.pad(known, 1).take(teeth, mode="clip").sum(axis=1), 1)
    best = np.argmax(sums / np.sqrt(counts))
    # In a noisy spell the copies scatter more than the data around it do
    spread = np.sum(clipped[best] ** 2) - sums[best] ** 2 / counts[best]
    if sums[best] < FOLD_SIGMA * np.sqrt(max(counts[best], spread)):
        return False
    copies = np.pad(np.where(known, heights, np.nan), 1, constant_values=np.nan).take(
        teeth[best], mode="clip"
    )
    return bool(heights[event] < BRIGHTEST_PULSE * np.nanmedian(copies))
