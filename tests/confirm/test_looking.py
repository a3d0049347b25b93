"""The search of one series for a candidate: what it finds, and what it must not."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

import presto_hmm as hmm
from presto_hmm.confirm.looking.targeted import search_models
from presto_hmm.confirm.looking.visits import Visit
from presto_hmm.confirm.orbits.models import Model
from presto_hmm.confirm.pulse import gaussian
from presto_hmm.confirm.summary import combined_log_chance
from presto_hmm.spectrum import WEIGHT_BLOCKS, Spectrum
from tests.helpers.campaigns import LONG, TIGHT, discover, observe, with_header

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def found():
    return observe(TIGHT, 0.0, 20.0, seed=1, duration=LONG)


@pytest.fixture(scope="module")
def target(found):
    return discover(found, TIGHT)


def look(target, day, snr, seed, **settings):
    return hmm.confirm_candidate(target, [observe(TIGHT, day, snr, seed, **{"duration": LONG} | settings)])


def test_the_chance_of_a_search_of_noise_is_uniform():
    rng, weights = np.random.default_rng(0), np.full(WEIGHT_BLOCKS, 1.0 / WEIGHT_BLOCKS)
    model = Model(values=np.array([2.0, 0, 0, 0, 0, 0, 0]), root=np.diag([5e-4, 0, 0, 0, 0, 0, 0]))
    chances = []
    for _ in range(300):
        noise = (rng.standard_normal(24_000, np.float32) * np.float32(0.5**0.5)).view(np.complex64)
        chances.append(
            math.exp(search_models(Spectrum(noise, 1e3, weights), 0.0, [model], gaussian(0.15)).log_chance)
        )
    for level in (0.03, 0.1, 0.3):
        assert abs(np.mean(np.array(chances) < level) - level) < 3.0 * math.sqrt(level / 300)


def test_the_chance_of_many_series_together_is_no_overstatement_and_gains_from_each():
    header, rng = hmm.Header(nsamp=64, dt=1.0), np.random.default_rng(1)

    def together(chances):
        visits = [Visit(place=0, header=header, role="counts", log_chance=math.log(p)) for p in chances]
        return math.exp(combined_log_chance(visits))

    assert 0.01 < np.mean([together(rng.random(20)) < 0.05 for _ in range(600)]) < 0.07
    assert together([0.004]) == pytest.approx(0.004)
    assert together([0.004] + [0.5] * 19) > 0.05 > 1e-4 > together([0.004] * 5 + [0.5] * 15)


def test_half_are_seen_at_the_stated_limit_which_is_far_below_a_blind_search(target):
    limit = look(target, 9.3, 0.0, seed=2).epochs[1].snr_limit
    assert 4.0 < limit < 5.3
    seen = [look(target, 2.0 + 2.83 * n, limit, seed=10 + n).epochs[1].detected for n in range(16)]
    assert 4 <= sum(seen) <= 13


@pytest.mark.parametrize(("duration", "dt"), [(300.0, 2e-3), (2400.0, 1.1e-2)])
def test_a_series_may_have_another_length_and_sample_time(target, duration, dt):
    epoch = look(target, 400.7, 9.0, seed=3, duration=duration, dt=dt).epochs[1]
    assert epoch.sigma > 4.0
    assert epoch.freq == pytest.approx(21.13, abs=5e-3)


def test_a_table_without_a_fold_will_do(target):
    bare = replace(target, candidate=replace(target.candidate, fold=None, binned=None))
    assert look(bare, 30.2, 8.0, seed=4).confirmed


def test_a_bright_pulsar_that_is_mostly_eclipsed_is_not_taken_for_interference(target):
    assert look(target, 5.1, 200.0, seed=5, envelope=lambda times: 1.0 * (times > 900.0)).confirmed


@pytest.mark.parametrize(("multiple", "snr"), [(1.0, 60.0), (1.0002, 200.0), (2.0, 15.0), (3.0, 40.0)])
def test_a_tone_in_the_doppler_band_is_not_the_candidate(target, multiple, snr):
    tone = hmm.Pulsar(hmm.Ephemeris((21.13 * multiple,)), snr, width=0.9)
    assert not look(target, 3.0, 0.0, seed=6, others=[tone]).epochs[1].detected


@pytest.mark.parametrize(("multiple", "width"), [(2, 0.9), (3, 0.2)])
def test_a_source_at_a_multiple_of_a_steady_candidates_frequency_is_not_the_candidate(multiple, width):
    steady = hmm.Ephemeris((7.37,))
    other = hmm.Pulsar(hmm.Ephemeris((7.37 * multiple,)), 25.0, width)
    later = observe(steady, 2.0, 0.0, seed=7, others=[other])
    assert not hmm.confirm_candidate(discover(observe(steady, 0.0, 14.0, seed=8), steady), [later]).confirmed


@pytest.mark.parametrize("snr", [0.0, 9.0])
def test_a_bright_pulsar_whose_harmonic_is_on_the_candidate_neither_mimics_nor_hides_it(snr):
    steady = hmm.Ephemeris((19.37,))
    stranger = hmm.Pulsar(hmm.Ephemeris((19.37 / 7.0,)), 300.0, width=0.03)
    later = observe(
        steady,
        2.0,
        snr,
        seed=9,
        others=[stranger] if not snr else [replace(stranger, ephemeris=hmm.Ephemeris((2.768,)))],
    )
    result = hmm.confirm_candidate(discover(observe(steady, 0.0, 14.0, seed=8), steady), [later])
    assert result.confirmed == (snr > 0.0)
    assert not snr or result.epochs[1].freq == pytest.approx(19.37, abs=1e-3)


def test_the_discovery_is_shown_and_never_counts_even_at_another_dm_or_cut_short(target, found):
    half = hmm.TimeSeries(replace(found.header, nsamp=128_000), found.samples[:128_000])
    result = hmm.confirm_candidate(target, [half, with_header(found, dm=0.5), found])
    assert [(epoch.role, epoch.sigma, epoch.detected) for epoch in result.epochs] == [
        ("discovery", None, True)
    ] * 3
    assert not result.confirmed
    assert ndtr(-result.sigma) > 0.5


def test_one_observation_counts_once(target):
    later = observe(TIGHT, 4.0, 9.0, seed=11, duration=LONG)
    once, twice = (hmm.confirm_candidate(target, [later] * count) for count in (1, 2))
    assert [epoch.role for epoch in twice.epochs] == ["discovery", "counts", "aside"]
    assert twice.sigma == once.sigma


def test_threads_change_nothing_and_the_samples_are_kept(target):
    later = observe(TIGHT, 44.0, 7.0, seed=12, duration=LONG)
    samples = later.samples.copy()
    one, two = (hmm.confirm_candidate(target, [later], ncpus=ncpus).sigma for ncpus in (1, 2))
    assert one == pytest.approx(two, abs=1e-3)
    assert np.array_equal(later.samples, samples)
