"""Round after round of injections, each as bright as the earlier ones suggest."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..progress import Progress
from .cells import Cell
from .curve import Curves
from .rounds import Round

#: The most pulsars in a round, and the most of their summed squared S/N
MOST_PULSARS, MOST_POWER = 42, 42 * 30.0**2

#: Pulsars above this S/N get rounds of their own: the search subtracts them, or else their lines crowd it
BRIGHT = 30.0

#: A cell is given up after so many pulsars of this S/N, if none of its pulsars was ever found
BRIGHTEST, LAST_CHANCES = 200.0, 3

#: A limit is stated only if it is within this factor of an S/N that was tried
EXTRAPOLATION = 1.2

#: A cell's first round has this many pulsars, and each later one at most doubles its trials
FIRST_TRIALS = 3

#: Trials are spread from this many scales below a curve's middle to this many above: 27% to 97% are found
STEPS = (-1.0, 3.5)

#: Without a precision, a cell is finished at this one, and all are after so many rounds or searches' worth of
#: time. The rest of 40 searches is the margin for the model of the cost.
GOOD_ENOUGH, MOST_ROUNDS, SEARCHES = 0.02, 32, 32.0

#: A larger grid than the default gets more time in proportion
DEFAULT_CELLS = 21

#: The cost, in the time that a search takes over one sample: starting the program, measuring a pulsar that
#: is found, and adding one to a sample. A clock would do better, but a seed could not repeat it.
START_COST, PULSAR_COST, ADDING_COST = 8e6, 8e5, 0.025


def run_trials(
    cells: Sequence[Cell],
    widths: Sequence[float],
    attempt: Callable[[Round], Sequence[bool]],
    *,
    gap: float,
    nsamp: int,
    precision: float | None,
    seed: int,
    progress: Progress,
) -> Curves:
    """Measure each cell's curve. `attempt` tells which pulsars of a round are found."""
    curves, rng = Curves([cell.spin for cell in cells]), np.random.default_rng(seed)
    rounds, spent, grids = 0, 0.0, max(len(cells) / DEFAULT_CELLS, 1.0)
    while True:
        wanted = [_trials_wanted(curves, kind, precision or GOOD_ENOUGH) for kind in range(len(cells))]
        tried = sum(map(len, curves.snrs))
        done = tried / (tried + sum(wanted))
        if precision is None:
            done = max(
                done, spent / (grids * SEARCHES * (nsamp + START_COST)), rounds / (grids * MOST_ROUNDS)
            )
        if done >= 1.0 and all(curves.snrs):
            return curves
        progress(f"round {rounds + 1}", done)
        batch = _fill(Round(gap), cells, widths, curves, wanted, rng)
        for kind, pulsar, found in zip(batch.kinds, batch.pulsars, attempt(batch), strict=True):
            curves.add(kind, pulsar.snr, found)
        passes = 2 if batch.pulsars[0].snr > BRIGHT else 1
        spent += passes * (nsamp + len(batch.pulsars) * (PULSAR_COST + ADDING_COST * nsamp))
        rounds += 1


def _trials_wanted(curves: Curves, kind: int, precision: float) -> int:
    """About how many more trials would bring a cell to a precision."""
    snrs, found = curves.snrs[kind], curves.found[kind]
    if not any(found) and snrs.count(BRIGHTEST) >= LAST_CHANCES:
        return 0
    most = max(precision**-2, MOST_PULSARS)  # Enough for a curve three times as shallow as is usual
    if all(found) or not any(found):
        return max(round(most) - len(snrs), 0)
    points = [point for share in (0.5, 0.9) if (point := curves.snr_at(kind, share)).low < BRIGHTEST]
    reach = EXTRAPOLATION * max(snrs)
    error = max((point.error if point.value <= reach else math.inf for point in points), default=0.0)
    return max(math.ceil(min(len(snrs) * (error / precision) ** 2, most)) - len(snrs), 0)


def _fill(
    batch: Round,
    cells: Sequence[Cell],
    widths: Sequence[float],
    curves: Curves,
    wanted: Sequence[int],
    rng: np.random.Generator,
) -> Round:
    """Add pulsars in turn to the cells that have had the fewest. The first decides if the round is bright."""
    queue = []
    for kind, more in enumerate(wanted):
        tried = len(curves.snrs[kind])
        count = min(more, max(tried, FIRST_TRIALS), MOST_PULSARS)
        steps = np.interp((rng.permutation(count) + rng.random(count)) / count, (0.0, 1.0), STEPS)
        snrs = np.minimum(curves.snrs_along(kind, steps), BRIGHTEST)
        is_bright = bool(count and np.median(snrs) > BRIGHT)
        queue += [
            (tried + turn + rng.random(), kind, snr, is_bright) for turn, snr in enumerate(snrs.tolist())
        ]
    queue.sort()
    power = 0.0
    for _, kind, snr, is_bright in queue:
        if is_bright == queue[0][-1] and batch.add(kind, cells[kind], snr, widths[kind], rng):
            power += snr**2
        if len(batch.pulsars) == MOST_PULSARS or power > MOST_POWER:
            break
    return batch
