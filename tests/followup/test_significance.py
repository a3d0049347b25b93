"""Scores against SciPy's distributions, and against counts of the peaks in noise."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from presto_hmm.coherent.families import Keplerian, Polynomial
from presto_hmm.followup.significance import (
    OFFSET,
    POLYNOMIAL_SHARES,
    coherent_score,
    harmonic_sums,
    log_tail,
    sigma_of,
    track_score,
)
from presto_hmm.prior import OrbitPrior, Space

ORBITS = OrbitPrior(amax=300.0, pbmin=2e3 * np.pi / 60.0)
SPACE = Space(low=100.0, high=1e6, top=10**8, numharm=1, orbits=ORBITS, duration=1e3)
TAU = (np.arange(256) + 0.5) / 256 - 0.5

STEADY = Polynomial(np.array([5e5]))
DRIFTING = Polynomial(np.array([5e5, 30.0]))
CIRCULAR = Keplerian(np.array([5e5, 2.0, 1.0, 15.0]))
ECCENTRIC = Keplerian(np.array([5e5, 2.0, 1.0, 15.0, 0.2, 0.1]))


def scored(solution, powers, space=SPACE, phases=0.0):
    sums = np.sqrt(np.array(powers, float)) * np.exp(1j * np.array(phases))
    metric = np.atleast_2d(np.cov(solution.slopes(TAU), bias=True))
    return coherent_score(
        SimpleNamespace(solution=solution, powers=np.abs(sums) ** 2, sums=sums, metric=metric), space
    )


@pytest.mark.parametrize("harmonics", [1, 2, 7, 32])
def test_the_tail_is_that_of_a_gamma_distribution(harmonics):
    for power in (-1.0, 0.0, 1e-9, 0.5, 30.0, 600.0):
        assert log_tail(power, harmonics) == pytest.approx(stats.gamma.logsf(power, harmonics), abs=1e-9)
    assert log_tail(1e12, harmonics) == pytest.approx(-1e12)


def test_the_sums_that_are_tried_rise_to_all_the_harmonics():
    for harmonics in range(1, 33):
        sums = harmonic_sums(harmonics)
        assert sums == sorted(set(sums))
        assert (sums[0], sums[-1]) == (1, harmonics)


@pytest.mark.parametrize("harmonics", [1, 2, 4])
def test_noise_passes_the_score_of_a_steady_tone_about_as_often_as_the_score_says(harmonics):
    bins, fine, expected = 1 << 15, 8 * harmonics, 60
    noise = np.random.default_rng(0).standard_normal((harmonics, 2 * bins)).view(complex) / np.sqrt(2 * bins)
    places = np.outer(np.arange(1, harmonics + 1), np.arange(fine * bins))
    # With time counted from the middle, the phases of a peak do not turn across it
    sums = np.take_along_axis(np.fft.fft(noise, fine * bins), places % (fine * bins), axis=1)
    sums *= np.exp(1j * np.pi * places / fine)
    total = np.max(np.cumsum(np.abs(sums) ** 2 - 1.5, axis=0), axis=0)
    peaks = 1 + np.flatnonzero((total[1:-1] > total[:-2]) & (total[1:-1] >= total[2:]))
    space = replace(SPACE, high=SPACE.low + bins, numharm=harmonics)
    scores = [
        scored(STEADY, np.abs(sums[:, peak]) ** 2, space, np.angle(sums[:, peak]))[0]
        for peak in peaks[np.argsort(-total[peaks])[: 10 * expected]]
    ]
    passed = np.sum(np.array(scores) > np.log(POLYNOMIAL_SHARES[0] / expected))
    assert 0.5 * expected < passed < 1.3 * expected


def test_harmonics_that_line_up_score_more_than_the_same_powers_at_other_phases():
    powers, space = 9.0 * np.exp(-0.04 * np.arange(1, 9) ** 2), replace(SPACE, numharm=8)
    orders, rng = np.arange(1, 9), np.random.default_rng(1)
    pulse = scored(STEADY, powers, space, 0.7 * orders)[0]
    assert pulse == pytest.approx(scored(STEADY, powers, space, 2.9 * orders)[0], abs=0.1)
    assert pulse > np.median([scored(STEADY, powers, space, rng.uniform(0, 7, 8))[0] for _ in range(9)]) + 4.0


def test_a_model_with_more_ways_to_fit_noise_scores_less_for_the_same_power():
    scores = [scored(model, [40.0])[0] for model in (STEADY, DRIFTING, CIRCULAR, ECCENTRIC)]
    assert np.all(np.diff(scores) < -1.0)


@pytest.mark.parametrize("model", [STEADY, DRIFTING, CIRCULAR, ECCENTRIC])
def test_a_band_ten_times_as_wide_has_ten_times_the_trials(model):
    wide = replace(SPACE, high=SPACE.low + 10 * (SPACE.high - SPACE.low))
    assert scored(model, [40.0])[0] - scored(model, [40.0], wide)[0] == pytest.approx(np.log(10))
    assert track_score(30.0, 8.0, SPACE) - track_score(30.0, 8.0, wide) == pytest.approx(np.log(10))


def test_knowing_the_orbital_period_raises_the_score():
    known = replace(SPACE, orbits=replace(ORBITS, pbmin=416.1, pbmax=421.7))
    assert scored(CIRCULAR, [40.0], known)[0] > scored(CIRCULAR, [40.0])[0] + 2.0


@pytest.mark.parametrize("model", [STEADY, DRIFTING, CIRCULAR, ECCENTRIC])
def test_scores_stay_finite_at_the_limits_of_the_options(model):
    for limits in ({"amax": 0.0}, {"pbmin": 6e9}, {"pbmin": 420.0, "pbmax": 420.0}):
        for power in (0.0, 1e12):
            assert np.isfinite(scored(model, [power], replace(SPACE, orbits=replace(ORBITS, **limits)))[0])


def test_only_the_harmonics_that_hold_power_are_summed():
    assert scored(STEADY, [30, 30, 30, 30, 1, 1, 1, 1], replace(SPACE, numharm=8))[1] == 4


@pytest.mark.parametrize("depth", [0.1, 1.0, 5.0, 100.0])
def test_sigma_rises_with_the_score_without_a_jump(depth):
    steps = np.diff([sigma_of(score, depth) for score in np.arange(-60.0, 100.0, 0.01)])
    assert steps.min() > 0.0
    assert steps.max() < 0.05
    assert sigma_of(1e12) == pytest.approx(np.sqrt(2e12), rel=1e-6)


def test_a_deep_search_is_charged_for_every_high_peak_of_noise():
    assert sigma_of(7.0, 100.0) == pytest.approx(stats.norm.isf(-np.expm1(-np.exp(-7.0))))
    assert sigma_of(7.0, 100.0) < sigma_of(7.0, 3.0) < sigma_of(7.0, 1.0) == sigma_of(7.0, 0.1)
    assert sigma_of(0.0, 100.0) == sigma_of(0.0, 1.0)


@pytest.mark.parametrize("score", [0.0, 4.6, 20.0, 200.0])
def test_sigma_is_the_gaussian_equivalent_of_the_chance_of_any_false_alarm(score, monkeypatch):
    monkeypatch.setattr("presto_hmm.followup.significance.SLOPE", 1.0 - 1e-12)
    assert sigma_of(score + OFFSET) == pytest.approx(stats.norm.isf(-np.expm1(-np.exp(-score))))
