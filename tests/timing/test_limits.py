"""The limits on a model's derivatives, against finite differences and SciPy."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from presto_hmm.coherent import guess
from presto_hmm.coherent.families import Keplerian, Polynomial
from presto_hmm.timing.limits import Limits, is_within, least_step, nearest_within
from presto_hmm.timing.phases import Timing

TAU = np.linspace(-0.5, 0.5, 257)
EVEN = np.full(TAU.size, 1 / TAU.size)
FREQUENCY = 3e4
ORBIT = Keplerian(np.array([FREQUENCY, 0.6, -0.3, 7.0, 0.1, 0.05]))
MODELS = [
    Polynomial(np.array([FREQUENCY, -20.0])),
    Polynomial(np.array([FREQUENCY, 5.0, 30.0, -90.0, 400.0])),
    ORBIT,
    guess.match_phase(guess.spline(FREQUENCY, 32), TAU, ORBIT.phase(TAU), EVEN)[0],
]


def peak_drift(model):
    ends = np.concatenate([[-0.5 - 1e-4, -0.5, -0.5 + 1e-4], TAU[1:-1], [0.5 - 1e-4, 0.5, 0.5 + 1e-4]])
    rates = np.diff(model.phase(ends)) / np.diff(ends)
    return np.abs(2 * np.diff(rates) / (ends[2:] - ends[:-2])).max() / FREQUENCY


def exactly(model):
    return Timing(model, TAU, 0.0 * TAU, np.ones(TAU.size))


@pytest.mark.parametrize("model", MODELS)
def test_the_limit_is_on_the_peak_drift(model):
    assert is_within(model, TAU, Limits(1.02 * peak_drift(model), 50.0))
    assert not is_within(model, TAU, Limits(0.97 * peak_drift(model), 50.0))


def test_only_the_times_given_count():
    model = Polynomial(np.array([FREQUENCY, 10.0, 20.0]))  # The drift runs from 0 to 20 bins
    assert is_within(model, TAU[TAU < 0.0], Limits(11.0 / FREQUENCY, 50.0))
    assert not is_within(model, TAU[TAU < 0.1], Limits(11.0 / FREQUENCY, 50.0))


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_higher_derivative_is_limited_by_the_shortest_orbit(order):
    limits, most = Limits(1e-3, 0.5), 1e-3 * FREQUENCY * 0.5**order
    within, beyond = (Polynomial(np.array([FREQUENCY, *[0.0] * order, k * most])) for k in (0.98, 1.02))
    assert is_within(within, TAU, limits)
    assert not is_within(beyond, TAU, limits)


@pytest.mark.parametrize("model", MODELS)
def test_the_nearest_possible_model_lies_on_the_limit_and_beats_a_shrunken_one(model):
    limits = Limits(0.93 * peak_drift(model), 50.0)
    nearest, bend = nearest_within(exactly(model), limits, 0.2), model.phase(TAU) - FREQUENCY * TAU
    assert 0.97 * limits.drift < peak_drift(nearest) < 1.01 * limits.drift
    assert np.std(nearest.phase(TAU) - model.phase(TAU)) < 0.078 * np.std(bend)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("fraction", [0.0, 0.1])
def test_none_is_near_a_model_far_beyond_the_limit(model, fraction):
    assert nearest_within(exactly(model), Limits(fraction * peak_drift(model), 50.0), 0.05) is None


@pytest.mark.parametrize("seed", range(8))
def test_the_least_step_is_that_of_scipy(seed):
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((40, 5)) * np.geomspace(0.1, 10.0, 5)
    start = rows @ rng.standard_normal(5) + rng.uniform(-0.5, 0.5, 40)
    bounds = LinearConstraint(rows, -1.0 - start, 1.0 - start)
    expected = np.sqrt(minimize(lambda z: z @ z, np.zeros(5), constraints=bounds, method="SLSQP").fun)
    step = least_step(start, rows, 100.0)
    assert np.abs(start + rows @ step).max() < 1.0 + 1e-6
    assert np.linalg.norm(step) == pytest.approx(expected, rel=0.02)
    assert least_step(start, rows, 0.9 * expected) is None
