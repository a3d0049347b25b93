"""Folds, pulse shapes, measured phases and arrival times of one series."""

import itertools
import math

import numpy as np
import pytest

import presto_hmm as hmm
from presto_hmm.conditioning import condition
from presto_hmm.confirm import pulse
from presto_hmm.confirm.looking.shelf import Shelf
from presto_hmm.confirm.orbits import sightings
from presto_hmm.confirm.timing import arrivals
from tests.helpers.campaigns import DT, WIDE, WIDTH, observe


@pytest.fixture(scope="module")
def series():
    return hmm.simulate_series(120_000, DT, [hmm.Pulsar(WIDE, 40.0, WIDTH, phase=0.3)], seed=2)


def test_a_fold_of_the_spectrum_is_the_direct_sum_over_the_samples(series):
    fold = sightings.fold_along(condition(series), WIDE)
    turns = WIDE.phase(np.arange(120_000) * DT)
    direct = [series.samples @ np.exp(-2j * math.pi * order * turns) / 120_000**0.5 for order in range(1, 6)]
    assert fold.amplitudes.sum(axis=0)[:5] == pytest.approx(direct, abs=0.8)
    assert not fold.amplitudes[:, 5:].any()  # Above the Nyquist frequency


def test_the_fold_in_a_table_gives_the_same_harmonics(series):
    found = hmm.search_series(series, hmm.SearchOptions(flo=19.0, fhi=20.0)).candidates[0]
    stored = sightings.stored_fold(found.binned, series.header.duration).amplitudes.sum(axis=0)
    fresh = sightings.fold_along(condition(series), found.ephemeris).amplitudes.sum(axis=0)
    assert stored[:4] == pytest.approx(fresh[:4], abs=1.5)


def test_arrival_times_are_those_of_the_peak_within_their_errors(series):
    fold = sightings.fold_along(condition(series), WIDE)
    shape, dt = pulse.gaussian(WIDTH), series.header.dt
    times, errors = np.array([(a.time - 0.5 * dt, a.error) for a in arrivals(fold, WIDE, shape, dt)]).T
    late = ((WIDE.phase(times) - 0.3 + 0.5) % 1.0 - 0.5) / 19.37
    assert times.size == 16
    assert 0.55 < np.sqrt(np.mean((late / errors) ** 2)) < 1.45


def test_phases_that_are_measured_along_a_wrong_curve_give_the_true_frequency():
    truth, wrong = hmm.Ephemeris((19.37,)), hmm.Ephemeris((19.37 + 1e-4,))
    fold = sightings.fold_along(condition(observe(truth, 0.0, 60.0, seed=3)), wrong)
    seen = sightings.sighting_of(fold, wrong, pulse.gaussian(WIDTH), start=0.0, measured=1, limit=40.0)
    (frequency, _), covariance = seen.motion()
    assert abs(frequency - 19.37) < 3.0 * math.sqrt(covariance[0, 0]) < 4e-5


def test_an_eclipse_gives_no_phases():
    fold = sightings.fold_along(
        condition(observe(WIDE, 0.0, 18.0, seed=4, envelope=lambda t: 1.0 * (t > 300))), WIDE
    )
    seen = sightings.sighting_of(fold, WIDE, pulse.gaussian(WIDTH), start=0.0, measured=2, limit=40.0)
    assert 300.0 < (seen.middle + seen.offsets).min() < 340.0


def test_the_path_of_on_and_off_is_the_best_of_all():
    rng = np.random.default_rng(5)
    paths = np.array(list(itertools.product([False, True], repeat=8)))
    costs = sightings.SWITCH_COST * np.abs(
        np.diff(np.pad(paths * 1, ((0, 0), (1, 1)), constant_values=1))
    ).sum(1)
    for ratios in rng.normal(0.0, 5.0, (30, 8)):
        score, path = sightings._best_path(ratios)
        assert score == pytest.approx((paths @ ratios - costs).max())
        assert path.tolist() == paths[np.argmax(paths @ ratios - costs)].tolist()


def test_the_template_of_several_noisy_profiles_is_nearer_the_truth_than_any_of_them():
    rng = np.random.default_rng(6)
    truth = pulse.unit(pulse.gaussian(0.07) * (1.0 + 0.6 * pulse.turned(np.ones(16), -0.4)))
    noise = rng.normal(0.0, 0.5**0.5, (6, 32)).view(complex)
    profiles = [pulse.turned(truth, rng.random()) * 10.0 / 2**0.5 + row for row in noise]

    def match(shape):
        return pulse.best_match(truth, pulse.unit(shape))[1] / 2**0.5

    assert match(pulse.template_from(profiles)) > 0.98 > max(map(match, profiles))
    assert np.argmax(pulse.curve(pulse.template_from(profiles), 64)) == 0


def test_the_shelf_gives_back_the_harmonics_of_a_band_and_no_more():
    spectra = [condition(hmm.simulate_series(120_000, DT, seed=seed)) for seed in (7, 8)]
    with Shelf() as shelf:
        tickets = [shelf.put(spectrum, (29.9, 30.1)) for spectrum in spectra]
        back = shelf.take(tickets[0]), shelf.take(tickets[1])
    for spectrum, kept in zip(spectra, back, strict=True):
        for order in (1, 2, 3):
            band = slice(order * 17_900, order * 18_100)
            assert np.array_equal(kept.amplitudes[band], spectrum.amplitudes[band])
        assert np.array_equal(kept.weights, spectrum.weights)
        assert not kept.amplitudes[25_000:30_000].any()
