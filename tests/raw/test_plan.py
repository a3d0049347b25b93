"""The plan of DM trials and its batches, judged by following prepsubband's arithmetic channel by channel."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from presto_hmm import InputError, SearchOptions
from presto_hmm.batch.jobs import Settings
from presto_hmm.raw import budget
from presto_hmm.raw.plan import TICKS, make_plan
from presto_hmm.raw.recipe import Recipe
from presto_hmm.raw.workspace import Workspace
from scenes.setups import DISPERSION, SETUPS, judge_plan, observation_of

L_BAND = SETUPS["Parkes, 1382 MHz"]


def recipe_of(plan):
    return Recipe(plan=plan, workspace=Workspace(Path("/beam")), settings=Settings(options=SearchOptions()))


def full_batches(plan):
    return budget.make_batches(recipe_of(plan), 1 << 50, 1)


def dms_of(runs):
    return sorted(ticks / TICKS for run in runs for ticks in run.ticks)


@pytest.mark.slow
@pytest.mark.parametrize("name", SETUPS)
def test_a_real_setup_keeps_nine_tenths_of_a_fast_pulsar_with_few_trials_to_spare(name):
    plan = make_plan(observation_of(*SETUPS[name]))
    least, excess, _ = judge_plan(plan, full_batches(plan), width=0.1, samples=20, seed=0)
    assert least >= 0.9
    assert 0.95 < excess <= 1.3


def test_coherent_data_get_fine_trials_at_their_own_dm():
    setup = (2000.0, 800.0, 128, 40.96, 4096)
    plain, coherent = (make_plan(observation_of(*setup, coherent_dm=dm), 0.0, 250.0) for dm in (0.0, 238.0))
    assert plain.runs[-1].step > 2 * coherent.runs[-1].step
    assert judge_plan(coherent, full_batches(coherent), width=0.1, samples=20, seed=0)[0] >= 0.9


@pytest.mark.parametrize(("lodm", "hidm"), [(230.0, 245.0), (71.0, 71.0), (2.6, 3.0), (0.5, 2.0), (0.0, 0.0)])
def test_a_narrow_range_is_covered_and_has_a_few_trials_down_to_zero(lodm, hidm):
    plan = make_plan(observation_of(*L_BAND), lodm, hidm)
    dms, half = dms_of(plan.runs), plan.runs[-1].step / TICKS / 2.0
    assert dms[0] == 0.0
    assert min(lodm, 2) <= sum(dm < lodm for dm in dms) <= 4
    assert min(abs(dm - lodm) for dm in dms) <= half
    assert abs(dms[-1] - hidm) <= half


@pytest.mark.parametrize("seed", range(12))
def test_any_plan_obeys_prepsubband_and_its_batches_fit_the_disk(seed):
    rng = np.random.default_rng(seed)
    centre, nchan = rng.choice([140.0, 400.0, 1400.0, 5000.0]), int(rng.choice([13, 96, 960, 4096, 8192]))
    block, microseconds = int(rng.choice([1000, 2048, 2400])), rng.choice([20.0, 64.0, 250.0, 1000.0])
    observation = observation_of(centre, centre * rng.uniform(0.1, 0.6), nchan, microseconds, block)
    hidm = rng.uniform(5.0, 30.0) * (centre / 400.0) ** 2
    plan = make_plan(observation, rng.choice([0.0, hidm / 2.0]), hidm, lowest_frequency=100.0)
    recipe, header = recipe_of(plan), observation.header
    processes, series = int(rng.integers(1, 9)), int(rng.integers(8, 100))
    disk = budget.lasting_bytes(recipe) + series * 4 * max(map(plan.samples, plan.runs))
    batches = budget.make_batches(recipe, disk, processes)

    assert dms_of(batches) == dms_of(plan.runs)
    assert all(low < high for low, high in pairwise(dms_of(plan.runs)))
    sizes = []
    for batch in batches:
        words = recipe.prepsubband(batch)
        flags = dict(pairwise(words))
        nsub, downsamp, count = (int(flags[flag]) for flag in ("-nsub", "-downsamp", "-numdms"))
        dms = float(flags["-lodm"]) + float(flags["-dmstep"]) * np.arange(count)
        assert [f"beam_DM{dm:.{flags['-dmprec']}f}" for dm in dms] == list(map(recipe.root, batch.ticks))
        assert (nchan % nsub, block % downsamp) == (0, 0)
        assert nsub <= 4096
        assert downsamp * header.dt <= 1.0 / 400.0
        top = header.low_channel_mhz + header.bandwidth_mhz * (1.0 / nsub - 1.0 / nchan)
        assert DISPERSION * dms.mean() * (header.low_channel_mhz**-2 - top**-2) < block * header.dt
        assert 1.0 <= int(flags["-numout"]) * downsamp / header.nsamp < 1.05
        sizes.append(4 * count * int(flags["-numout"]))
    assert sum(sorted(sizes)[-processes:]) + budget.lasting_bytes(recipe) <= disk


def test_a_few_trials_are_shared_among_all_the_cores():
    plan = make_plan(observation_of(*L_BAND), 0.0, 6.0)
    assert max(batch.count for batch in budget.make_batches(recipe_of(plan), 1 << 50, 8)) == -(
        -plan.count // 8
    )


def test_the_default_budget_shrinks_to_the_free_disk():
    recipe = recipe_of(make_plan(observation_of(*L_BAND), 0.0, 100.0))
    assert budget.series_that_fit(recipe, budget.default_budget(recipe, 4, 1 << 50)) == 128
    assert 2e9 < budget.default_budget(recipe, 4, int(5e9)) <= 4e9


@pytest.mark.parametrize(
    ("seconds", "lodm", "hidm", "words"),
    [
        (10.0, 0.0, 3000.0, "-hidm below 190"),
        (0.5, 0.0, 1.0, "too short"),
        (3600.0, 1500.0, None, "give -hidm"),
    ],
)
def test_an_impossible_range_is_refused(seconds, lodm, hidm, words):
    with pytest.raises(InputError, match=words):
        make_plan(observation_of(*L_BAND, seconds=seconds), lodm, hidm)
