"""The families of phase models against closed forms, finite differences and SciPy."""

import numpy as np
import pytest
from scipy.interpolate import BSpline, CubicSpline
from scipy.optimize import brentq

from presto_hmm.coherent.algebra import solve
from presto_hmm.coherent.families import MAX_ECCENTRICITY, Keplerian, Polynomial, Spline
from presto_hmm.orbit.model import Ephemeris, Orbit, eccentric_anomaly, natural_spline

TAU = np.linspace(-0.5, 0.5, 201)
DURATION = 3000.0


def random_orbit(seed, ecc):
    rng = np.random.default_rng(seed)
    anomaly = rng.uniform(-np.pi, np.pi)
    shape = [] if ecc is None else [ecc * np.cos(anomaly), ecc * np.sin(anomaly)]
    return Keplerian(np.array([1e6, *rng.uniform(-30.0, 30.0, 2), rng.uniform(1.0, 20.0), *shape]))


def random_spline(intervals):
    return Spline(np.append(5000.0, np.random.default_rng(intervals).standard_normal(intervals + 3)))


ORBITS = [random_orbit(seed, ecc) for seed, ecc in enumerate([None, 0.0, 1e-5, 0.1, 0.5, MAX_ECCENTRICITY])]
MODELS = [Polynomial(np.array([5000.0])), Polynomial(np.array([5000.0, 40.0, -300.0, 900.0])), *ORBITS]


@pytest.mark.parametrize("ecc", [0.0, 0.3, 0.9, 0.999])
def test_keplers_equation_is_solved_over_many_orbits(ecc):
    mean = np.linspace(-40.0, 40.0, 4001)
    anomaly = eccentric_anomaly(mean, ecc)
    np.testing.assert_allclose(anomaly - ecc * np.sin(anomaly), mean, atol=1e-10)


@pytest.mark.parametrize(("ecc", "omega"), [(0.0, 0.0), (0.088, 87.0), (0.7, 250.0)])
def test_the_delay_is_the_distance_along_the_line_of_sight_at_emission(ecc, omega):
    orbit = Orbit(pb=8835.0, x=1.415, tasc=1234.0, ecc=ecc, omega=omega)
    for emitted in np.linspace(-3000.0, 9000.0, 9):
        mean = 2 * np.pi * (emitted - orbit.tasc) / orbit.pb - np.radians(omega)
        anomaly = brentq(lambda e, mean=mean: e - ecc * np.sin(e) - mean, mean - 1, mean + 1)
        true = 2 * np.arctan(np.sqrt((1 + ecc) / (1 - ecc)) * np.tan(anomaly / 2))
        delay = orbit.x * (1 - ecc**2) / (1 + ecc * np.cos(true)) * np.sin(true + np.radians(omega))
        assert orbit.delay(emitted + delay) == pytest.approx(delay, abs=1e-9)


def test_the_double_pulsar_has_its_published_mass_function():
    orbit = Orbit(pb=0.10225156248 * 86400, x=1.415032, tasc=0.0)
    assert orbit.mass_function == pytest.approx(0.29096571, rel=1e-5)
    mass = orbit.min_companion_mass
    assert mass**3 / (1.4 + mass) ** 2 == pytest.approx(orbit.mass_function)


def test_the_apparent_frequency_is_lowest_at_the_ascending_node():
    ephemeris = Ephemeris((100.0,), orbit=Orbit(pb=1000.0, x=0.1, tasc=200.0))
    speed = 2 * np.pi * 0.1 / 1000.0
    expected = [100.0 / (1 + speed), 100.0 / (1 - speed)]
    np.testing.assert_allclose(ephemeris.frequency([200.0, 700.0]), expected, atol=1e-6)


@pytest.mark.parametrize("count", [2, 3, 4, 40])
def test_the_natural_spline_matches_scipy_and_goes_on_straight(count):
    knots, values = np.linspace(10.0, 90.0, count), np.random.default_rng(count).standard_normal(count)
    spline, times = CubicSpline(knots, values, bc_type="natural"), np.linspace(-20.0, 130.0, 301)
    inside = np.clip(times, 10.0, 90.0)
    expected = spline(inside) + spline(inside, 1) * (times - inside)
    np.testing.assert_allclose(natural_spline(knots, values, times), expected, atol=1e-10)


@pytest.mark.parametrize("intervals", [1, 2, 17])
def test_a_free_track_is_a_sum_of_b_splines(intervals):
    spline = random_spline(intervals)
    expected = BSpline(np.arange(-3, intervals + 4) / intervals - 0.5, spline.values[1:], 3)(TAU)
    np.testing.assert_allclose(spline.phase(TAU), 5000.0 * TAU + expected, atol=1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_a_model_and_its_ephemeris_give_the_same_phase(model):
    assert np.ptp(model.phase(TAU) - model.ephemeris(DURATION).phase((TAU + 0.5) * DURATION)) < 1e-6


def test_a_free_track_and_its_ephemeris_differ_only_near_the_ends():
    spline = random_spline(16)
    difference = spline.phase(TAU) - spline.ephemeris(DURATION).phase((TAU + 0.5) * DURATION)
    assert np.abs(difference).max() < 0.1
    assert np.abs(difference[40:-40]).max() < 1e-3


@pytest.mark.parametrize("model", [*MODELS, random_spline(5)])
def test_the_slopes_are_the_derivatives_of_the_phase(model):
    for step, slope in zip(1e-5 * np.eye(model.values.size), model.slopes(TAU), strict=True):
        ahead, behind = (type(model)(model.values + sign * step).phase(TAU) for sign in (1, -1))
        np.testing.assert_allclose(slope, (ahead - behind) / 2e-5, atol=0.005 * np.abs(slope).max())


@pytest.mark.parametrize("model", [*MODELS, random_spline(5)])
def test_a_scaled_model_is_a_harmonic(model):
    np.testing.assert_allclose(model.scaled(3.0).phase(TAU), 3.0 * model.phase(TAU), atol=1e-6)


def test_freeing_the_eccentricity_changes_no_phase():
    np.testing.assert_allclose(ORBITS[0].freed().phase(TAU), ORBITS[0].phase(TAU), atol=1e-6)


def test_no_step_takes_an_orbit_past_what_can_be_solved():
    moved = ORBITS[4].moved(np.array([0, 0, 0, -100.0, 5.0, 5.0]), TAU, np.ones_like(TAU))
    assert moved.ecc <= MAX_ECCENTRICITY + 1e-12
    assert moved.values[3] > 0
    assert np.isfinite(moved.phase(TAU)).all()


def test_least_squares_match_numpy_and_survive_dependent_shapes():
    rng = np.random.default_rng(0)
    shapes, target, weights = rng.standard_normal((3, 50)), rng.standard_normal(50), rng.random(50)
    expected = np.linalg.lstsq((shapes * np.sqrt(weights)).T, target * np.sqrt(weights), rcond=None)[0]
    scales = np.array([1e-8, 1.0, 1e8])
    np.testing.assert_allclose(solve(shapes * scales[:, None], target, weights) * scales, expected)
    twice = np.vstack([shapes, shapes[:1], np.zeros(50)])
    np.testing.assert_allclose(solve(twice, target, weights) @ twice, expected @ shapes, atol=1e-6)
