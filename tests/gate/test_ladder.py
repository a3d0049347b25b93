"""The plan of a search, and its gates on signals whose tracks are known."""

import threading

import numpy as np
import pytest

from presto_hmm.errors import InputError
from presto_hmm.followup.tracking import follow_track, rescore
from presto_hmm.gate.ladder import MAX_DRIFT, Gate, plan_gates
from presto_hmm.gate.windows import peaks, run_gates
from presto_hmm.options import SearchOptions
from presto_hmm.prior import MIN_TURNS, OrbitPrior, Space, search_space
from presto_hmm.runtime.threads import map_threads
from presto_hmm.spectrum import segment_weights
from tests.helpers.spectra import circle, make_spectrum, rms

PHASE = circle(20_000.0, 5.0, 9.0)


def space_for(duration, amax=700.0, numharm=16):
    orbits = OrbitPrior(amax, 2.0 * np.pi * duration / 10.0)
    return Space(0.1 * duration, 1050.0 * duration, int(4000 * duration), numharm, orbits, duration)


def true_track(nseg):
    return np.diff(PHASE(np.linspace(-0.5, 0.5, nseg + 1))) * nseg


def test_the_options_are_put_in_the_datas_own_units():
    options = SearchOptions(flo=2.0, fhi=5.0, amax=300.0, pbmin=500.0, pbmax=2000.0)
    space = search_space(make_spectrum(8000, duration=1000.0), options)
    assert (space.low, space.high) == (2000.0, 5000.0)
    assert space.max_drift == pytest.approx(1e-3, rel=1e-3)
    assert (space.min_phase, space.max_phase) == pytest.approx((np.pi, 4 * np.pi))


def test_the_band_is_cut_to_what_the_data_allow():
    space = search_space(make_spectrum(8000), SearchOptions(flo=1e-9, nseg=10))
    assert space.low == 10 * MIN_TURNS
    assert 7990 < space.high < 8000


@pytest.mark.parametrize("options", [{"flo": 9.0}, {"flo": 1e-9, "fhi": 1e-4}, {"nseg": 5000}])
def test_a_band_outside_the_data_is_refused(options):
    with pytest.raises(InputError):
        search_space(make_spectrum(8000), SearchOptions(**options))


@pytest.mark.parametrize("duration", [30.0, 600.0, 1e4, 1e5])
@pytest.mark.parametrize("numharm", [1, 3, 16])
def test_every_frequency_has_a_rung_that_holds_the_highest_acceleration(duration, numharm):
    space = space_for(duration, numharm=numharm)
    gates = plan_gates(space, duration)
    for frequency in np.geomspace(space.low, space.high, 60):
        rungs = {gate.nseg for gate in gates if gate.low <= frequency * (1 + 1e-9) and frequency <= gate.high}
        assert rungs == {1 << power for power in range(len(rungs))}
        assert space.max_drift * frequency / max(rungs) ** 2 <= MAX_DRIFT
    for gate in gates:
        assert max(space.low, MIN_TURNS * gate.nseg) <= gate.low < gate.high <= space.high
        assert gate.numharm <= numharm
        assert gate.high * gate.numharm < space.top


def test_without_acceleration_there_is_one_rung_and_a_fixed_rung_is_the_only_one():
    assert {gate.nseg for gate in plan_gates(space_for(1e4, amax=0.0), 1e4)} == {1}
    assert {gate.nseg for gate in plan_gates(space_for(1e4, amax=0.0), 1e4, nseg=7)} == {7}


@pytest.mark.parametrize("nseg", [1, 3, 8, 1000])
def test_a_segments_weight_is_its_share_of_the_time_with_data(nseg):
    edges = np.linspace(0.0, 1.0, nseg + 1)
    expected = np.diff(edges - np.clip(edges, 0.25, 0.5)) / 0.75
    np.testing.assert_allclose(
        segment_weights(make_spectrum(64, gap=(0.25, 0.5)), nseg), expected, atol=1e-12
    )


@pytest.mark.parametrize(("size", "count"), [(1, 4), (2, 4), (50, 100), (50_000, 40)])
def test_the_peaks_are_the_highest_local_maxima(size, count):
    ratios = np.random.default_rng(size).exponential(1.0, size).astype(np.float32)
    around = np.pad(ratios, 1)
    maxima = np.flatnonzero((ratios > around[:-2]) & (ratios >= around[2:]))
    np.testing.assert_array_equal(peaks(ratios, count), maxima[np.argsort(-ratios[maxima])][:count])


@pytest.mark.parametrize("gap", [None, (0.25, 0.375)])
def test_each_gates_best_window_is_the_source(gap):
    spectrum = make_spectrum(100_000, (PHASE, [110.0, 40.0, 10.0]), gap=gap)
    gates = [Gate(*shape, 5000.0, 24_000.0) for shape in ((16, 1), (32, 1), (32, 2), (32, 4))]
    scores = list(run_gates(spectrum, gates, lambda gate: 5))
    assert {score.gate for score in scores} == set(gates)
    for score in scores:
        ratios, nseg = [window.log_ratio for window in score.windows], score.gate.nseg
        assert ratios == sorted(ratios, reverse=True)
        assert len(ratios) <= 5
        assert np.median(np.abs(score.windows[0].track - true_track(nseg))) < 0.5 * nseg
        assert score.frequencies[score.log_ratios.argmax()] == pytest.approx(20_000.0, abs=300.0)


def test_a_window_of_noise_scores_alike_in_the_gate_and_in_its_own_narrow_band():
    spectrum = make_spectrum(100_000)
    [score] = run_gates(spectrum, [Gate(16, 2, 5000.0, 45_000.0)], lambda gate: 20)
    differences = [rescore(spectrum, window) - window.log_ratio for window in score.windows]
    assert abs(np.median(differences)) < 1.0


def test_a_track_is_followed_from_a_guide_that_covers_only_a_part_of_it():
    spectrum = make_spectrum(50_000, (PHASE, [600.0, 300.0]))
    space = search_space(spectrum, SearchOptions())
    track = follow_track(spectrum, space, np.array([20_040.0]), 32, 2)
    assert rms(track.window.track - true_track(32)) < 8.0
    np.testing.assert_allclose(track.excess, [600.0, 300.0], rtol=0.25)


def test_threads_run_side_by_side_keep_the_order_and_pass_errors_on():
    barrier = threading.Barrier(2, timeout=30)
    assert map_threads(lambda item: (barrier.wait(), -item)[1], range(6), 2) == [0, -1, -2, -3, -4, -5]
    with pytest.raises(ZeroDivisionError):
        map_threads(lambda item: 1 / item, [2, 1, 0, 3], 2)
