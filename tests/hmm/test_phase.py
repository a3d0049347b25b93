"""The HMM in phase, against brute force and on a phase that walks."""

import itertools

import numpy as np
import pytest

from presto_hmm.hmm.phase import MOST_RATE, best_path, likeliest_phase


@pytest.mark.parametrize("seed", range(5))
def test_the_best_path_scores_as_the_best_of_all_paths(seed):
    rng = np.random.default_rng(seed)
    votes, costs = rng.normal(size=(5, 32)).astype(np.float32), rng.random((5, 3), np.float32)

    def score(phases, first_change):
        changes = np.append(first_change, np.diff(phases, 2))
        return votes[np.arange(5), phases % 32].sum() - costs[np.arange(1, 5), changes + 1].sum()

    def best_score(phases):  # The rate before the first step is free
        rate = phases[1] - phases[0]
        return max(score(phases, change) for change in (-1, 0, 1) if abs(rate - change) <= MOST_RATE)

    starts = itertools.product(range(-MOST_RATE, MOST_RATE + 1), *[(-1, 0, 1)] * 3)
    shapes = [np.cumsum([0, *rates]) for rates in map(np.cumsum, starts) if np.abs(rates).max() <= MOST_RATE]
    shifts = [
        votes[np.arange(5), (np.arange(32)[:, None] + shape) % 32].sum(axis=1).argmax() for shape in shapes
    ]
    path = np.empty(5, np.int64)
    best_path(votes, costs, path)
    expected = max(best_score(shape + shift) for shape, shift in zip(shapes, shifts, strict=True))
    assert best_score(path) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_a_walking_phase_is_recovered_from_a_guide_that_slips_by_turns(seed):
    rng, steps = np.random.default_rng(seed), 200
    true = np.cumsum(np.cumsum(rng.normal(0.0, 0.05, steps)))
    guide = true + 2.0 * np.sin(np.arange(steps) / 15.0)
    profile = np.array([20.0, 12.0j])
    noise = rng.standard_normal((2, 2 * steps)).view(complex) * np.sqrt(0.5 / steps)
    amplitudes = profile[:, None] / steps * np.exp(2j * np.pi * np.outer([1, 2], true - guide)) + noise
    error = likeliest_phase(amplitudes, profile, guide, 0.05) - true
    assert np.mean(np.cos(2 * np.pi * error)) > 0.9
