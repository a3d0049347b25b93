"""Phases, and the errors that follow from them, against closed forms, SciPy and repeated trials."""

import math

import numpy as np
import pytest
from scipy.optimize import least_squares

from presto_hmm.coherent import guess
from presto_hmm.coherent.families import Keplerian, Polynomial
from presto_hmm.coherent.narrowband import extract
from presto_hmm.spectrum import Spectrum
from presto_hmm.timing.orbit_fit import ECCENTRICITY_SPREAD, fit_orbit
from presto_hmm.timing.phases import Timing, time_pulses
from presto_hmm.timing.taylor import polynomial_errors
from presto_hmm.timing.valley import best_orbit, survey
from tests.helpers.spectra import make_spectrum, rms

TAU = (np.arange(32) + 0.5) / 32 - 0.5
ORBIT = Keplerian(np.array([2e5, 7.0, -4.0, 5.0, 0.12, -0.2]))


def timed(model, truth, error, seed, tau=TAU):
    """The truth's phases with noise, against a model that is first fitted to them."""
    phases = truth.phase(tau) + error * np.random.default_rng(seed).standard_normal(tau.size)
    model = guess.match_phase(model, tau, phases, np.full(tau.size, 1 / tau.size), passes=20)[0]
    residuals = phases - model.phase(tau)
    return Timing(model, tau, residuals - residuals.mean(), np.full(tau.size, error**-2.0))


def elements(model):
    return vars(model.ephemeris(1.0).orbit)


def test_phases_are_unbiased_and_scatter_as_their_precisions_say():
    truth, model = Polynomial(np.array([3000.4, 30.3])), Polynomial(np.array([3000.4, 30.0]))
    pulls = []
    for seed in range(12):
        band = extract(make_spectrum(6500, (truth.phase, [900.0, 300.0]), seed=seed), 2900.0, 3100.0, 64, 2)
        timing = time_pulses(band, model, 2)
        ahead = truth.phase(timing.tau) - model.phase(timing.tau)
        pulls.append((timing.residuals - ahead + ahead.mean()) * np.sqrt(timing.precisions))
    assert rms(np.concatenate(pulls)) == pytest.approx(1.0, abs=0.1)


def test_an_eclipse_gives_no_phases():
    tone = Polynomial(np.array([3000.4]))
    noise, signal = (
        make_spectrum(6500),
        make_spectrum(6500, (tone.phase, [400.0]), noise=0.0, gap=(0.25, 0.5)),
    )
    spectrum = Spectrum(noise.amplitudes + signal.amplitudes, noise.duration, noise.weights)
    timing = time_pulses(extract(spectrum, 2900.0, 3100.0, 64, 1), tone, 1)
    assert not np.any((timing.tau > -0.23) & (timing.tau < -0.02))
    assert timing.tau.size >= 46
    assert len(timing.slips) == 1


def test_the_quick_fit_and_its_axes_are_those_of_scipy():
    timing = timed(ORBIT, ORBIT, 0.01, 1)

    def misses(values):
        left = (timing.phases - Keplerian(values).phase(TAU)) / 0.01
        return np.append(left - left.mean(), values[4:] / ECCENTRICITY_SPREAD)

    expected = least_squares(misses, ORBIT.values, jac="3-point", x_scale="jac", xtol=1e-15, ftol=1e-12)
    covariance = np.linalg.inv(expected.jac.T @ expected.jac)
    start = ORBIT.values + np.array([1.0, 1.0, 1.0, 0.3, -0.1, 0.1])
    point = fit_orbit(start, TAU, timing.phases, np.full(TAU.size, 100.0), free_period=True)
    assert point.misfit == pytest.approx(2.0 * expected.cost, abs=0.05)
    assert np.abs((point.values - expected.x) / np.sqrt(np.diag(covariance))).max() < 0.2
    np.testing.assert_allclose(point.axes.T @ point.axes, covariance, rtol=0.03)


def test_over_many_orbits_the_valley_gives_the_closed_form_errors():
    truth, tau = Keplerian(np.array([2e5, 3.0, 0.0, 60.0])), (np.arange(256) + 0.5) / 256 - 0.5
    timing = timed(truth, truth, 0.02, 0, tau)
    errors, true = survey(timing, timing.model).errors(timing.model), elements(truth)
    relative = 0.02 * math.sqrt(2 / tau.size) / 3.0
    assert errors["x"] / true["x"] == pytest.approx(relative, rel=0.2)
    assert errors["pb"] / true["pb"] == pytest.approx(relative * math.sqrt(12) / 60.0, rel=0.2)


def test_a_circle_fitted_to_an_eccentric_arc_has_errors_that_reach_the_truth():
    rng, pulls = np.random.default_rng(5), []
    for seed in range(60):
        angles = rng.uniform(0.0, math.tau, 2)
        (along, ecc_cos), (across, ecc_sin) = np.array([np.cos(angles), np.sin(angles)]) * [3.0, 0.2]
        truth = Keplerian(np.array([2e5, along, across, rng.uniform(3.5, 5.5), ecc_cos, ecc_sin]))
        timing = timed(Keplerian(truth.values[:4]), truth, 0.01, seed)
        valley = survey(timing, timing.model)
        errors, found, true = valley and valley.errors(timing.model), elements(timing.model), elements(truth)
        if valley and errors["pb"] < 0.15 * found["pb"]:
            pulls.append([(found[name] - true[name]) / errors[name] for name in ("pb", "x")])
    assert len(pulls) > 10
    assert np.abs(pulls).max() < 3.0
    assert rms(np.array(pulls)) > 0.3


def test_the_valley_of_a_short_arc_does_not_pin_the_period():
    arc = Keplerian(np.array([2e5, 30.0, 5.0, 0.9]))
    timing = timed(arc, arc, 0.003, 0)
    valley = survey(timing, timing.model)
    assert valley is None or valley.errors(timing.model)["pb"] > 0.15 * elements(timing.model)["pb"]


@pytest.mark.parametrize("turns", [-40, 2])
def test_turns_that_were_miscounted_in_a_gap_are_put_right(turns):
    tau = TAU[(TAU < -0.1) | (TAU > 0.15)]
    timing = timed(ORBIT, ORBIT, 0.003, 2, tau)
    slipped = Timing(timing.model, tau, timing.residuals + turns * (tau > 0), timing.precisions)
    start = Keplerian(ORBIT.values[:4] + np.array([0.0, 0.0, 0.0, 0.4]))
    assert np.std(best_orbit(slipped, [start]).phase(TAU) - ORBIT.phase(TAU)) < 0.01


def test_a_steady_frequency_has_about_the_error_of_a_straight_line():
    tone = Polynomial(np.array([2e5]))
    errors = [polynomial_errors(timed(tone, tone, 0.02, seed), 500.0, 6.0, (-0.5, 0.5)) for seed in range(30)]
    assert set(errors[0]) == {"freq"}
    assert 1.0 < np.median([2e5 * each["freq"] for each in errors]) / (0.02 * math.sqrt(12 / TAU.size)) < 1.5


def test_the_errors_of_a_polynomial_allow_for_the_terms_that_it_lacks():
    rng, pulls, formal = np.random.default_rng(8), [], []
    for seed in range(80):
        rate, (along, across) = rng.uniform(0.5, 2.0), rng.standard_normal(2) * 2.0
        truth = Keplerian(np.array([2e5, along, across, rate]))
        timing = timed(guess.polynomial(2e5, 2), truth, 0.02, seed)
        errors = polynomial_errors(timing, 500.0, 6.0, (-0.5, 0.5))
        before, middle, after = truth.phase(np.array([-0.01, 0.0, 0.01]))
        misses = timing.model.values - [(after - before) / 0.02, (after - 2 * middle + before) / 1e-4]
        pulls.append(misses / [2e5 * errors["freq"], 2e5 * errors["fdot"]])
        formal.append(misses[0] / (0.02 * math.sqrt(12 / TAU.size)))
    assert rms(np.array(formal)) > 4.0
    assert np.mean(np.abs(pulls) < 3.0) > 0.98
    assert 0.5 < rms(np.array(pulls)) < 1.3
