"""The evidence of a model, against the Gaussian likelihood written out, and what it tells apart."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from presto_hmm.coherent.families import Keplerian, Polynomial
from presto_hmm.followup.fitter import Fitter
from presto_hmm.measure.choice import choose_model
from presto_hmm.measure.evidence import Evidence
from presto_hmm.prior import OrbitPrior, Space
from tests.helpers.rates import assert_usually
from tests.helpers.spectra import circle, make_spectrum, tone

SPACE = Space(low=10.0, high=2000.0, top=4000, numharm=2, orbits=OrbitPrior(1e5, 100.0), duration=1000.0)
STEADY, POWERS = Polynomial(np.array([900.0])), np.array([2e4, 5e3])


def fitted(phase, seed):
    spectrum = make_spectrum(4000, (phase, POWERS), seed=seed)
    fitter = Fitter.around(spectrum, SPACE, np.full(16, 900.0), POWERS)
    return spectrum, fitter, fitter.polish(STEADY)


def chosen(phase, seed):
    spectrum, _, start = fitted(phase, seed)
    return choose_model(spectrum, SPACE, start, 16)


def walk(rms, seed):
    knots, steps = np.linspace(-0.5, 0.5, 200), np.random.default_rng(seed).standard_normal(200).cumsum()
    return lambda tau: 900.0 * tau + np.interp(tau, knots, rms * steps / steps.std())


def test_the_jitter_term_is_the_likelihood_of_the_phases_averaged_over_walks():
    spectrum, fitter, model = fitted(walk(0.005, 0), 0)
    evidence = Evidence.of(spectrum, fitter.band, [model])
    left = evidence.timing.whitened(evidence.timing.residuals) / np.sqrt(evidence.excess)
    white, modes = np.eye(left.size), evidence.modes
    ratios = [
        multivariate_normal(cov=white + (modes.T * variances) @ modes).logpdf(left)
        - multivariate_normal(cov=white).logpdf(left)
        for variances in evidence.variances
    ]
    expected = np.logaddexp(0.0, logsumexp(ratios) - np.log(len(ratios)))
    assert expected > 5.0
    assert evidence(model) - model.score == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("rms", [0.0, 0.004, 0.02])
def test_a_bright_pulsar_whose_phase_walks_a_little_gets_no_orbit_and_no_track(rms):
    def check(seed):
        choice = chosen(walk(rms, seed), seed)
        assert choice.is_possible
        assert not (choice.model.is_orbit or choice.model.is_track)

    assert_usually(check, 10)


def test_an_orbit_that_takes_a_thousandth_of_the_power_is_kept():
    def check(seed):
        model = chosen(circle(900.0, 0.007, 30.0), seed).model
        assert model.is_orbit
        assert model.solution.values[3] == pytest.approx(
            30.0, abs=3 * model.fit.errors["pb"] * 30.0**2 / 6.28
        )

    assert_usually(check, 10)


def test_a_large_eccentricity_of_a_small_orbit_is_kept():
    truth = Keplerian(np.array([900.0, 0.03, 0.02, 27.0, 0.3, -0.35]))

    def check(seed):
        model = chosen(truth.phase, seed).model
        assert model.is_orbit
        assert abs(model.solution.ecc - truth.ecc) < 3.0 * model.fit.errors.get("ecc", 0.0) < truth.ecc

    assert_usually(check, 10)


def test_a_drift_that_takes_a_thousandth_of_the_power_is_kept():
    def check(seed):
        assert chosen(tone(900.0, 0.15), seed).model.solution.values[1:] == pytest.approx([0.15], abs=0.05)

    assert_usually(check, 10)
