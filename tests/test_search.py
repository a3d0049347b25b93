"""The whole default search, on short and coarsely sampled series."""

from dataclasses import replace

import numpy as np
import pytest

from presto_hmm.options import SearchOptions
from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.search import search
from presto_hmm.simulate import Pulsar, simulate

pytestmark = pytest.mark.slow

NSAMP, DT = 200_000, 0.02
DURATION = NSAMP * DT
TIMES = np.linspace(0.0, DURATION, 401)
KNOTS = np.linspace(0.0, DURATION, 13)

BAND = SearchOptions(fhi=7.0)

STEADY = Ephemeris((5.3137,), DURATION / 2)
DRIFTING = Ephemeris((5.3137, 3e-6), DURATION / 2)
CIRCULAR = Ephemeris((5.3137,), DURATION / 2, Orbit(pb=2500.0, x=0.3, tasc=1700.0))
ECCENTRIC = Ephemeris((5.3137,), DURATION / 2, Orbit(pb=2700.0, x=0.25, tasc=1700.0, ecc=0.3, omega=130.0))
WANDERING = Ephemeris(
    (5.3137,),
    DURATION / 2,
    None,
    tuple(KNOTS),
    (0, 0.9, 0.7, -0.6, -1, 0.1, 0.3, -0.8, -0.6, 0.8, 1.6, 1, 1.2),
)


def run(*pulsars, seed=0, **options):
    return search(simulate(NSAMP, DT, pulsars, seed), replace(BAND, **options))


def sure(result):
    return [candidate for candidate in result.candidates if candidate.sigma > 4.0]


def slip(candidate, truth):
    """The rms error of a candidate's phase, turns."""
    return np.std(candidate.ephemeris.phase(TIMES) - truth.phase(TIMES))


def elements(ephemeris):
    spin = dict(zip(("freq", "fdot"), ephemeris.spin, strict=False))
    return spin | (vars(ephemeris.orbit) if ephemeris.orbit else {})


def rows(result):
    return [replace(candidate, view=None, fold=None) for candidate in result.candidates]


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("truth", [STEADY, DRIFTING, CIRCULAR, ECCENTRIC], ids=lambda truth: truth.model)
def test_a_pulsar_is_one_clean_candidate_with_its_true_model_and_parameters(truth, seed):
    [candidate] = sure(run(Pulsar(truth, 30.0), seed=seed))
    assert (candidate.ephemeris.model, candidate.flags) == (truth.model, ())
    assert candidate.snr == pytest.approx(30.0, abs=3.5)
    assert slip(candidate, truth) < 0.02
    found, true = elements(candidate.ephemeris), elements(truth)
    assert set(candidate.errors) == {name for name, value in true.items() if value}
    for name, error in candidate.errors.items():
        assert abs(found[name] - true[name]) < 4.0 * error, name
    apparent = truth.frequency(TIMES)
    assert [candidate.freq_lo, candidate.freq_hi] == pytest.approx([apparent.min(), apparent.max()], abs=3e-4)


def test_a_pulsar_that_follows_no_orbit_is_a_track_that_keeps_its_phase():
    [candidate] = sure(run(Pulsar(WANDERING, 50.0), amax=1400.0))
    assert (candidate.ephemeris.model, candidate.flags) == ("track", ())
    assert slip(candidate, WANDERING) < 0.04
    assert candidate.snr == pytest.approx(50.0, rel=0.1)


def test_most_binaries_too_faint_for_their_track_alone_are_found():
    found = [run(Pulsar(CIRCULAR, 12.0), seed=seed, flo=4.0, fhi=7.0).candidates for seed in range(6)]
    assert sum(bool(listed) and slip(listed[0], CIRCULAR) < 0.1 for listed in found) >= 4


@pytest.mark.parametrize("truth", [STEADY, CIRCULAR], ids=lambda truth: truth.model)
def test_a_pulsar_whose_second_harmonic_is_stronger_is_listed_at_its_fundamental(truth):
    [candidate] = sure(run(Pulsar(truth, 30.0), Pulsar(truth, 18.0, phase=0.5)))
    assert slip(candidate, truth) < 0.02
    powers = np.abs(candidate.fold.amplitudes.sum(axis=0)) ** 2
    assert powers[1] > 3 * powers[0]


def test_a_slow_pulsar_with_a_narrow_pulse_is_found_by_its_many_harmonics():
    slow = Ephemeris((0.4321,))
    [candidate] = sure(run(Pulsar(slow, 16.0, width=0.02)))
    assert slip(candidate, slow) < 0.01
    assert candidate.numharm >= 12


@pytest.mark.parametrize("hertz", [3.71, 5.36])
def test_a_bright_binary_does_not_hide_a_faint_one(hertz):
    faint = Ephemeris((hertz,), orbit=Orbit(pb=3300.0, x=0.4, tasc=300.0))
    first, second = sure(run(Pulsar(CIRCULAR, 300.0), Pulsar(faint, 20.0)))
    assert slip(first, CIRCULAR) < 0.01
    assert slip(second, faint) < 0.03


def test_a_binary_is_followed_across_a_gap():
    series = simulate(NSAMP, DT, [Pulsar(CIRCULAR, 40.0)])
    series.samples[70_000:110_000] = 0.0
    [candidate] = sure(search(series, BAND))
    assert candidate.ephemeris.model == "circular"
    assert slip(candidate, CIRCULAR) < 0.02
    assert candidate.snr == pytest.approx(40.0 * np.sqrt(0.8), abs=3.5)


def test_noise_seldom_gives_a_candidate():
    best = [search(simulate(10_000, 0.2, seed=seed), SearchOptions(sigma=-3.0)) for seed in range(20)]
    sigmas = np.array([result.candidates[0].sigma if result.candidates else -3.0 for result in best])
    assert sigmas.max() < 4.0
    assert np.sum(sigmas > 2.0) <= 2
    assert -1.5 < np.median(sigmas) < 1.0


def test_a_search_is_repeatable_on_any_number_of_cores_and_leaves_its_input_alone():
    series = simulate(NSAMP, DT, [Pulsar(ECCENTRIC, 25.0), Pulsar(Ephemeris((3.87,)), 12.0)])
    original, options = series.samples.copy(), replace(BAND, sigma=-5.0)
    first, again, threaded = (search(series, options, ncpus=ncpus) for ncpus in (1, 1, 2))
    np.testing.assert_array_equal(series.samples, original)
    assert len(first.candidates) >= 2
    assert rows(first) == rows(again) == rows(threaded) == rows(search(series, options, overwrite=True))
    np.testing.assert_array_equal(first.overview.scores, threaded.overview.scores)


def test_the_scale_and_offset_of_the_samples_do_not_matter():
    series = simulate(NSAMP, DT, [Pulsar(CIRCULAR, 25.0)])
    [plain], [scaled] = (
        sure(search(replace(series, samples=x), BAND)) for x in (series.samples, 1e9 * (series.samples + 50))
    )
    assert scaled.sigma == pytest.approx(plain.sigma, rel=0.01)
    assert slip(scaled, plain.ephemeris) < 0.003


def test_lowering_sigma_only_adds_rows():
    few, more, most = (rows(run(Pulsar(CIRCULAR, 20.0), sigma=s)) for s in (2.0, -3.0, -100.0))
    assert len(most) > len(few) >= 1
    assert few == most[: len(few)]
    assert all(row in most and row.sigma >= -3.0 for row in more)
    assert most == sorted(most, key=lambda row: -row.sigma)


def test_progress_never_runs_backwards():
    done = []
    search(
        simulate(NSAMP, DT, [Pulsar(CIRCULAR, 300.0)]), BAND, progress=lambda stage, part: done.append(part)
    )
    assert done == sorted(done)
    assert 0.0 <= done[0] < done[-1] <= 1.0


def test_only_spin_frequencies_from_flo_to_fhi_are_listed():
    pulsars = [Pulsar(Ephemeris((hertz,)), 30.0, width=0.4) for hertz in (1.1, 5.3, 13.7)]
    result = run(*pulsars, flo=5.0, fhi=6.0, sigma=-100.0)
    assert [candidate.freq for candidate in sure(result)] == pytest.approx([5.3], abs=1e-4)
    assert all(c.freq_hi > 4.999 and c.freq_lo < 6.001 for c in result.candidates)
    assert result.notes["band"] == pytest.approx([5.0, 6.0])


def test_harmonics_above_fhi_are_still_summed():
    [candidate] = sure(run(Pulsar(Ephemeris((1.37,)), 30.0, width=0.05), fhi=1.5))
    assert candidate.numharm >= 6
    assert candidate.snr > 26.0


def test_a_pulsar_below_flo_is_at_most_a_flagged_harmonic():
    found = sure(run(Pulsar(Ephemeris((1.37,)), 60.0, width=0.05), flo=2.0))
    assert found
    assert all("harmonic" in candidate.flags and candidate.freq > 2.0 for candidate in found)


@pytest.mark.parametrize("numharm", [1, 3, 32])
def test_numharm_limits_the_sum_and_a_pulsar_is_still_one_candidate(numharm):
    slow = Ephemeris((0.4321,))
    [candidate] = sure(run(Pulsar(slow, 60.0, width=0.015), numharm=numharm))
    assert candidate.numharm == numharm
    assert slip(candidate, slow) < 0.05


@pytest.mark.parametrize("nseg", [1, 7, 16])
def test_nseg_fixes_the_rung(nseg):
    truth = STEADY if nseg == 1 else CIRCULAR
    result = run(Pulsar(truth, 30.0), nseg=nseg, sigma=-100.0)
    assert {candidate.nseg for candidate in result.candidates} == {nseg}
    assert slip(result.candidates[0], truth) < 0.02
    assert result.candidates[0].view.powers.shape[0] == nseg


def test_amax_decides_whether_a_faint_fast_drift_is_found():
    pulsar = Pulsar(Ephemeris((9.1, 6e-5), DURATION / 2), 16.0)  # 2000 m/s^2
    assert not sure(run(pulsar, amax=0.0, flo=8.0, fhi=10.0))
    [candidate] = sure(run(pulsar, amax=3000.0, flo=8.0, fhi=10.0))
    assert slip(candidate, pulsar.ephemeris) < 0.03


def test_a_drift_across_much_of_the_band_is_clean_if_amax_allows_it():
    pulsar = Pulsar(Ephemeris((5.3137, 4e-5), DURATION / 2), 40.0)  # By 3%, at 2260 m/s^2
    [candidate] = sure(run(pulsar, amax=3000.0, flo=5.0, fhi=5.6))
    assert (candidate.ephemeris.model, candidate.flags) == ("polynomial", ())


def test_a_narrow_range_of_orbits_around_the_true_one_raises_sigma():
    [blind], [told] = (sure(run(Pulsar(CIRCULAR, 16.0), **o)) for o in ({}, {"pbmin": 2450, "pbmax": 2550}))
    assert told.ephemeris.model == "circular"
    assert told.sigma > blind.sigma


@pytest.mark.parametrize("options", [{"pbmin": 6000.0}, {"pbmax": 1200.0}])
def test_a_bright_binary_outside_the_range_of_orbits_is_kept_without_an_orbit(options):
    [candidate] = sure(run(Pulsar(CIRCULAR, 40.0), **options))
    assert candidate.ephemeris.orbit is None
    assert slip(candidate, CIRCULAR) < 0.05


def test_a_zapped_line_is_not_listed():
    line = Pulsar(Ephemeris((3.77,)), 100.0, width=1.0)
    [candidate] = sure(run(line, Pulsar(CIRCULAR, 25.0), zap=((3.6, 3.9),)))
    assert slip(candidate, CIRCULAR) < 0.03


def test_the_view_and_the_overview_show_the_source():
    result = run(Pulsar(CIRCULAR, 40.0))
    candidate, overview = result.candidates[0], result.overview
    error = candidate.view.track - CIRCULAR.frequency(candidate.view.times)
    assert np.std(error) < 0.5 * candidate.nseg / DURATION
    assert np.nanmax(overview.scores) == candidate.sigma
    assert overview.frequencies[np.nanargmax(overview.scores)] == pytest.approx(candidate.freq, rel=0.02)
