"""How the work of a search is shared out, and how it answers to the depth and the flags."""

import numpy as np
import pytest

from presto_hmm import InputError, SearchOptions
from presto_hmm.gate.allocation import cost, follow_up_effort
from presto_hmm.gate.ladder import plan_gates
from presto_hmm.gate.plan import plan_search
from presto_hmm.prior import search_space
from presto_hmm.spectrum import Spectrum


class Bins:
    """Amplitudes of which only the number is known."""

    def __init__(self, size):
        self.size = size


def plan(duration, **flags):
    options = SearchOptions(**flags)
    space = search_space(Spectrum(Bins(int(4000 * duration)), duration, None), options)
    return space, plan_search(space, options.nseg)


def work(duration, **flags):
    space, planned = plan(duration, **flags)
    return follow_up_effort(space) * sum(gate.share * cost(gate) for gate in planned.gates)


def test_the_longer_the_data_the_more_of_the_orbits_are_tight():
    shares = [plan(duration)[0].tight_share for duration in (200.0, 600.0, 3600.0)]
    assert shares == pytest.approx(
        [0.0, np.log(1508 / 600) / np.log(144), np.log(9048 / 600) / np.log(144)], abs=1e-3
    )
    assert plan(3600.0, pbmin=1e4)[0].tight_share == 0.0
    assert plan(3600.0, pbmax=5000.0)[0].tight_share == 1.0


def test_the_follow_up_grows_with_the_depth():
    usual = work(1e4)
    assert work(1e4, depth=0.1) < 0.3 * usual
    assert 5.0 * usual < work(1e4, depth=10.0) < 11.0 * usual


def drifting(duration, **flags):
    """The Hz that the drifting gate covers on all its rungs, and the windows that it passes on."""
    gates = plan(duration, **flags)[1].drift_gates
    return sum(gate.high - gate.low for gate in gates) / duration, sum(gate.share for gate in gates)


@pytest.mark.parametrize("duration", [3600.0, 1e4, 43_200.0])
def test_the_drifting_gate_does_more_at_each_depth_and_nothing_in_a_quick_look(duration):
    hertz, windows = np.transpose([drifting(duration, depth=depth) for depth in (0.1, 0.5, 1.0, 30.0)])
    assert hertz[0] == 0.0
    assert np.all(np.diff(hertz) > 0.0) and np.all(np.diff(windows) > 0.0)


@pytest.mark.parametrize(("duration", "flags"), [(600.0, {}), (1e4, {"amax": 0.0}), (1e4, {"nseg": 16})])
def test_the_drifting_gate_does_not_run_where_few_orbits_need_it(duration, flags):
    assert drifting(duration, **flags) == (0.0, 0.0)


def test_numpy_scalars_give_the_same_plan_as_floats():
    assert drifting(np.float64(1e4), flo=np.float64(1.0), fhi=np.float64(1.2)) == drifting(
        1e4, flo=1.0, fhi=1.2
    )


@pytest.mark.parametrize("depth", [0.09, 101.0, -1.0])
def test_a_depth_out_of_range_is_refused(depth):
    with pytest.raises(InputError, match="depth"):
        SearchOptions(depth=depth)


@pytest.mark.parametrize("duration", [60.0, 600.0, 3600.0, 1e4])
def test_from_the_usual_depth_up_every_gate_runs_and_a_quick_look_runs_fewer(duration):
    space, usual = plan(duration)
    assert set(usual.gates) >= set(plan_gates(space, duration))
    quick = plan(duration, depth=0.1)[1].gates
    assert set(quick) < set(usual.gates)
    assert any(gate.nseg == 1 for gate in quick)


def test_a_narrow_band_gets_much_of_the_work_of_the_whole():
    assert work(600.0, flo=200.0, fhi=250.0) > 0.3 * work(600.0)
    assert drifting(1e4, flo=200.0, fhi=250.0)[1] > 0.3 * drifting(1e4)[1]
    seeds = [
        sum(slab.seeds for slab in plan(3600.0, **band)[1].slabs) for band in ({}, {"flo": 300, "fhi": 310})
    ]
    assert seeds[1] > 0.1 * seeds[0]


def test_the_work_follows_the_rungs_that_binaries_need():
    def busiest(duration):
        return max(plan(duration)[1].gates, key=lambda gate: gate.share * cost(gate)).nseg

    assert busiest(600.0) < busiest(3600.0) < busiest(3e4)


@pytest.mark.parametrize("flags", [{"amax": 0.0}, {"pbmax": 2000.0}, {"nseg": 16}])
def test_smooth_drifts_are_not_searched_where_the_flags_rule_them_out(flags):
    assert plan(3600.0)[1].slabs
    assert not plan(3600.0, **flags)[1].slabs


def test_progress_runs_from_one_stage_into_the_next_and_ends_at_one():
    planned, seen = plan(3600.0)[1], []
    for stage in planned.times:
        for done in (0.0, 1.0):
            planned.reporter(lambda _, fraction: seen.append(fraction), stage)(done)
    assert seen[1:-1:2] == pytest.approx(seen[2::2])
    assert (seen[0], seen[-1]) == pytest.approx((0.0, 1.0))
