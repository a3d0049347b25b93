"""The disk and the time that a plan needs, and the batches in which it fits."""

import math
from dataclasses import replace
from itertools import pairwise

from ..errors import InputError
from .plan import Plan, Run
from .recipe import MASK_SECONDS, Recipe

#: Trials in one call of prepsubband. With more, the sub-bands must be so many that little is saved.
LARGEST_BATCH = 32
#: Each core's last batch is cut in so many parts, if reading the raw data is under this share of its time
LAST_PARTS, REREADING = 2, 0.15
TRIAL_BYTES = 32_000  # A trial's table and ephemerides, with a few candidates, in blocks of 4 kB
MASK_CELL_BYTES = 20  # rfifind's files, for each channel and interval

#: CPU seconds on the machine of the manual, by `benchmarks.speed.pipe -costs`. The first three are for each
#: sample of a channel, the next for each sample of a sub-band in a trial, and the last for each Fourier bin.
RFIFIND, READING, FOLDING, SUMMING, SEARCHING = 4e-8, 6e-9, 1e-8, 1.8e-9, 2e-6


def series_bytes(plan: Plan, run: Run) -> int:
    """Of one trial."""
    return 4 * plan.samples(run)


def lasting_bytes(recipe: Recipe) -> int:
    """About what the tables and the mask take."""
    header = recipe.plan.observation.header
    cells = (header.nchan or 1) * header.duration / MASK_SECONDS * recipe.needs_rfifind
    return int(TRIAL_BYTES * recipe.plan.count + MASK_CELL_BYTES * cells)


def peak_bytes(recipe: Recipe, batches: list[Run], processes: int) -> int:
    """The most that is on the disk while these batches are searched."""
    sizes = sorted((batch.count * series_bytes(recipe.plan, batch) for batch in batches), reverse=True)
    return sum(sizes[:processes]) + lasting_bytes(recipe)


def default_budget(recipe: Recipe, processes: int, free: int) -> int:
    """Full batches, halved until they leave a fifth of the free disk. So it seldom differs between runs."""
    largest = max(series_bytes(recipe.plan, run) for run in recipe.plan.runs)
    lasting, count = lasting_bytes(recipe), LARGEST_BATCH * processes
    while count > 1 and lasting + count * largest > 0.8 * free:
        count //= 2
    return lasting + count * largest


def series_that_fit(recipe: Recipe, budget: int) -> int:
    """How many of the longest series a budget holds. It must hold one."""
    lasting, largest = lasting_bytes(recipe), max(series_bytes(recipe.plan, run) for run in recipe.plan.runs)
    if budget < lasting + largest:
        raise InputError(
            f"-disk {budget / 1e9:g} cannot hold one series and the tables; "
            f"give at least {1.01 * (lasting + largest) / 1e9:.3g}"
        )
    return (budget - lasting) // largest


def make_batches(recipe: Recipe, budget: int, processes: int) -> list[Run]:
    """Cut the plan so that this many batches fit the budget at once. The dearest come first."""
    plan, room = recipe.plan, (budget - lasting_bytes(recipe)) // processes
    work = sum(run.count * series_bytes(plan, run) for run in plan.runs) / processes
    batches = []
    for run in plan.runs:
        size = series_bytes(plan, run)
        most = max(min(room // size, LARGEST_BATCH, math.ceil(work / size)), 1)
        count = math.ceil(run.count / most)
        if count > processes:  # So that no core is left with the last batch alone
            count = min(processes * math.ceil(count / processes), run.count)
        batches += _cut(run, count)
    batches.sort(key=lambda batch: -batch_seconds(recipe, batch))
    # A trial with a source in it takes longer, so cores do not end together. Small last batches help.
    last = batches[-processes:] if 1 < processes < len(batches) else []
    for batch in last:
        if READING * _cells(recipe) < REREADING * batch_seconds(recipe, batch):
            batches.remove(batch)
            batches += _cut(batch, min(LAST_PARTS, batch.count))
    return batches


def _cut(run: Run, parts: int) -> list[Run]:
    edges = pairwise(run.count * part // parts for part in range(parts + 1))
    return [replace(run, first=run.ticks[start], count=stop - start) for start, stop in edges]


def mask_seconds(recipe: Recipe) -> float:
    return RFIFIND * _cells(recipe) * recipe.needs_rfifind


def fold_seconds(recipe: Recipe) -> float:
    return FOLDING * _cells(recipe)


def batch_seconds(recipe: Recipe, batch: Run) -> float:
    """To dedisperse and to search."""
    plan, options, header = recipe.plan, recipe.settings.options, recipe.plan.observation.header
    bins = header.duration * min(options.fhi, 0.5 / (header.dt * batch.downsamp))
    summing = SUMMING * plan.subbands(batch) * plan.samples(batch)
    return READING * _cells(recipe) + batch.count * (summing + SEARCHING * bins * math.sqrt(options.depth))


def _cells(recipe: Recipe) -> int:
    header = recipe.plan.observation.header
    return header.nsamp * (header.nchan or 1)
