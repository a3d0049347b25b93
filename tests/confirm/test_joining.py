"""From several short observations to one orbit, or to an honest list of them."""

import gc
import re
import weakref
from dataclasses import replace

import pytest

import presto_hmm as hmm
from tests.helpers.campaigns import LONG, TIGHT, WIDE, campaign, discover, holds, observe

pytestmark = pytest.mark.slow

DAYS = [0.0, 0.31, 1.17, 2.43, 8.9, 21.6]


def confirm(series, ephemeris, **settings):
    return hmm.confirm_candidate(discover(series[0], ephemeris), series, **settings)


def test_arcs_that_were_polynomials_give_one_orbit_and_a_second_look_finds_a_faint_one():
    result = confirm(campaign(WIDE, DAYS, [14, 14, 14, 14, 4.3, 14], seed=0), WIDE)
    assert result.target.candidate.ephemeris.model == "polynomial"
    assert result.confirmed and result.solved and result.next_mjd is None
    best = result.solutions[0]
    assert best.model == "circular" and holds(best, WIDE.orbit)
    assert best.errors["pb"] < 1e-4 * WIDE.orbit.pb and best.errors["x"] < 0.01 * WIDE.orbit.x
    assert [epoch.looks for epoch in result.epochs] == [0, 1, 1, 1, 2, 1]
    assert all(epoch.in_solution and epoch.arrivals for epoch in result.epochs)
    for epoch, day in zip(result.epochs, DAYS, strict=True):
        first, last = WIDE.frequency([86400.0 * day + 200.0, 86400.0 * day + 400.0])
        assert abs(epoch.freq - (first + last) / 2.0) < 4.0 * epoch.freq_err + 3e-5
        assert abs(epoch.accel - 299_792_458.0 * (last - first) / 200.0 / 19.37) < 4.0 * epoch.accel_err


def test_an_eccentric_orbit_is_solved():
    truth = replace(WIDE, orbit=replace(WIDE.orbit, ecc=0.45, omega=130.0))
    result = confirm(campaign(truth, [*DAYS, 4.4, 13.2], 16.0, seed=10), truth)
    best = result.solutions[0]
    assert result.solved and holds(best, truth.orbit)
    assert abs(best.ephemeris.orbit.ecc - 0.45) < 3.5 * best.errors["ecc"] < 0.05
    assert abs(best.ephemeris.orbit.omega - 130.0) < 3.5 * best.errors["omega"]


@pytest.mark.parametrize("fdot", [-2e-15, -6e-11])
def test_an_isolated_pulsar_comes_out_as_isolated(fdot):
    truth = hmm.Ephemeris((19.37, fdot))
    [only] = confirm(campaign(truth, [0.0, 1.2, 9.5, 400.0], [14, 7, 14, 14], seed=20), truth).solutions
    assert only.model == "isolated"
    assert abs(only.ephemeris.spin[1] - fdot) < 3.5 * only.errors["fdot"] < 6e-11


def test_orbits_are_counted_across_years():
    result = confirm(campaign(WIDE, [0.0, 200.3, 411.2, 600.7, 790.1, 1100.9], 16.0, seed=30), WIDE)
    assert result.solved and holds(result.solutions[0], WIDE.orbit)


def test_two_arcs_give_a_list_with_the_truth_in_it_and_errors_that_cover_it():
    result = confirm(campaign(WIDE, [0.0, 5.3], 14.0, seed=10), WIDE, after_mjd=60100.0)
    assert result.confirmed and not result.solved and len(result.solutions) > 20
    assert sum(solution.probability for solution in result.solutions) == pytest.approx(1.0, abs=0.01)
    assert any(holds(solution, WIDE.orbit) for solution in result.solutions)
    assert abs(result.solutions[0].ephemeris.orbit.pb - WIDE.orbit.pb) < 3.0 * result.covering_errors()["pb"]
    assert 60100.0 < result.next_mjd < 60160.0


def test_an_observation_at_the_advised_date_tells_the_aliases_apart():
    series = campaign(TIGHT, [0.0, 1.3], [20.0, 12.0], seed=100, duration=LONG)
    before = confirm(series, TIGHT)
    assert not before.solved
    series.append(observe(TIGHT, before.next_mjd - 60000.0, 12.0, seed=102, duration=LONG))
    after = confirm(series, TIGHT)
    assert after.solved and holds(after.solutions[0], TIGHT.orbit)


def test_a_false_detection_is_left_out_and_named():
    series = campaign(WIDE, DAYS, 14.0, seed=80)
    series[3] = observe(hmm.Ephemeris((19.36,)), DAYS[3], 30.0, seed=5)
    result = confirm(series, WIDE)
    assert result.solved and holds(result.solutions[0], WIDE.orbit)
    assert [epoch.detected for epoch in result.epochs] == [True, True, True, False, True, True]
    assert float(re.search(r"at (\S+) Hz fits no", result.epochs[3].notes[0])[1]) == pytest.approx(
        19.36, abs=1e-3
    )


def test_a_neighbour_in_every_other_series_confirms_nothing():
    neighbour = hmm.Ephemeris((19.39,))
    result = confirm([observe(WIDE, 0.0, 16.0, seed=40), *campaign(neighbour, DAYS[1:], 14.0, seed=41)], WIDE)
    assert result.is_another_source and not result.confirmed


def test_pulsars_that_are_eclipsed_or_very_bright_are_solved_too():
    series = campaign(WIDE, DAYS, [16, 600, 16, 2000, 16, 40], seed=90, envelope=lambda t: 1.0 * (t > 250.0))
    result = confirm(series, WIDE)
    assert result.solved and holds(result.solutions[0], WIDE.orbit)


def test_each_series_is_let_go_before_the_next_is_made():
    target, earlier = discover(observe(TIGHT, 0.0, 20.0, seed=1, duration=LONG), TIGHT), []

    def made(day):
        gc.collect()
        assert not any(reference() is not None for reference in earlier)
        series = observe(TIGHT, day, 8.0, seed=round(day), duration=LONG)
        earlier.append(weakref.ref(series.samples))
        return series

    assert hmm.confirm_candidate(target, map(made, [2.0, 3.0, 5.0]), overwrite=True).confirmed


@pytest.mark.parametrize("given", [slice(0, 3), slice(1, 3)], ids=["with its series", "without"])
def test_a_track_of_the_papers_method_is_confirmed_though_it_holds_no_phase(given):
    series = campaign(TIGHT, DAYS[:3], 30.0, seed=7, duration=LONG)
    options = hmm.SearchOptions(paper=True, flo=20.0, fhi=22.0, nseg=32)
    target = hmm.Target(hmm.search_series(series[0], options).candidates[0], series[0].header, options)
    result = hmm.confirm_candidate(target, series[given])
    assert result.confirmed and len(result.epochs) == 3
    assert holds(result.solutions[0], TIGHT.orbit)


def test_the_orbit_of_cen_x3_comes_from_six_pieces_of_its_photons(shared_data):
    whole = hmm.read_series(shared_data / "series/CenX3_IXPE_src.dat")
    header, size = whole.header, whole.header.nsamp // 6
    starts = [header.mjd_fraction + piece * size * header.dt / 86400.0 for piece in range(6)]
    pieces = [
        hmm.TimeSeries(replace(header, nsamp=size, mjd_fraction=start, barycentred=True), samples)
        for start, samples in zip(starts, whole.samples.reshape(6, -1), strict=True)
    ]
    result = confirm(pieces, hmm.Ephemeris((0.2085,)))
    assert result.confirmed and holds(result.solutions[0], hmm.Orbit(2.087 * 86400.0, 39.65, 0.0))
