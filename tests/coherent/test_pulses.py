"""The matched filters of the pulse shapes, and the small linear algebra, against brute force."""

import numpy as np
import pytest

from presto_hmm.coherent import pulses
from presto_hmm.coherent.algebra import solve, whiten


@pytest.mark.parametrize("harmonics", [1, 3, 8, 32])
def test_each_match_is_the_best_of_a_fine_grid_of_phases(harmonics):
    sums = np.random.default_rng(harmonics).standard_normal(2 * harmonics).view(complex) * 2.0
    turning = np.exp(-1j * np.outer(np.arange(1, harmonics + 1), np.linspace(0.0, 2.0 * np.pi, 4001)))
    for shape, length, power in zip(pulses.SHAPES, pulses.LENGTHS, pulses.match(sums).powers, strict=True):
        shape = shape[:harmonics] * (np.arange(harmonics) < length)
        assert power == pytest.approx(
            ((shape.conj() * sums) @ turning).real.max() ** 2 / np.vdot(shape, shape).real, rel=0.02
        )


def test_the_shares_of_the_shapes_add_up_to_one():
    assert pulses.SHARES.sum() == pytest.approx(1.0)


@pytest.mark.parametrize("seed", range(20))
def test_some_shape_holds_nearly_all_the_power_of_any_gaussian_pulse(seed):
    rng, phases = np.random.default_rng(seed), np.arange(1024) / 1024
    width, peak = np.exp(rng.uniform(np.log(0.02), np.log(0.4))), rng.random()
    sums = np.fft.rfft(np.exp(-4.0 * np.log(2.0) * (((phases - peak + 0.5) % 1.0 - 0.5) / width) ** 2))[1:33]
    sums *= 8.0 / np.linalg.norm(sums)
    assert 0.96 < pulses.match(sums).powers.max() / 64.0 < 1.005
    assert np.vdot(pulses.likeliest(sums), sums).real > 0.97 * 8.0


@pytest.mark.parametrize("rows", [1, 4, 12, 20])
def test_solve_is_weighted_least_squares(rows):
    rng = np.random.default_rng(rows)
    shapes, target, weights = rng.standard_normal((rows, 50)), rng.standard_normal(50), rng.random(50)
    shapes *= 10.0 ** rng.uniform(-4, 4, (rows, 1))
    expected = np.linalg.lstsq((shapes * np.sqrt(weights)).T, target * np.sqrt(weights), rcond=None)[0]
    np.testing.assert_allclose(solve(shapes, target, weights), expected, rtol=1e-5)


def test_whitened_shapes_are_orthonormal_within_their_groups():
    rng = np.random.default_rng(0)
    slopes, weights = rng.standard_normal((5, 48)), rng.dirichlet(np.ones(48))
    mixing, shapes = whiten(slopes, weights, 16, np.zeros(5))
    np.testing.assert_allclose((shapes * weights) @ shapes.T, np.eye(5), atol=1e-9)
    np.testing.assert_allclose((shapes * weights).reshape(5, 3, 16).sum(axis=2), 0.0, atol=1e-12)
    np.testing.assert_allclose(np.ptp((mixing @ slopes - shapes).reshape(5, 3, 16), axis=2), 0.0, atol=1e-9)


def test_a_shape_that_the_weighted_steps_do_not_measure_stays_within_a_float32():
    slopes, weights = np.array([np.linspace(-0.5, 0.5, 16)]), np.tile([0.25, 0.0, 0.0, 0.0], 4)
    assert np.abs(whiten(slopes, weights, 4, np.zeros(1))[1]).max() < 1e20
