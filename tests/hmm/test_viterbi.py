import itertools

import numpy as np
import pytest

from presto_hmm.hmm.viterbi import advance_scores, viterbi_path


def all_paths(segments, cells, max_step):
    paths = np.array(list(itertools.product(range(cells), repeat=segments)))
    return paths[np.all(np.abs(np.diff(paths)) <= max_step, axis=1)]


def scores_of(powers, paths):
    return powers.astype(float)[np.arange(len(powers)), paths].sum(axis=-1)


@pytest.mark.parametrize("max_step", [0, 1, 2, 9])
@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (5, 1), (2, 2), (5, 6)])
def test_the_path_is_the_best_of_all_paths(shape, max_step):
    paths = all_paths(*shape, max_step)
    for seed in range(5):
        powers = np.random.default_rng(seed).standard_normal(shape, dtype=np.float32)
        scores = scores_of(powers, paths)
        score, path = viterbi_path(powers, max_step)
        assert score == pytest.approx(scores.max())
        assert path.tolist() == paths[scores.argmax()].tolist()


def test_the_path_can_be_made_to_end_in_a_given_cell():
    powers = np.random.default_rng(1).standard_exponential((5, 6), dtype=np.float32)
    paths = all_paths(5, 6, 1)
    for end in range(6):
        score, path = viterbi_path(powers, end=end)
        assert path[-1] == end
        assert score == pytest.approx(scores_of(powers, paths[paths[:, -1] == end]).max())
        assert score == pytest.approx(scores_of(powers, path))


def test_a_path_holds_its_cell_through_segments_without_data():
    powers = np.zeros((7, 9), dtype=np.float32)
    powers[:, 4] = 5.0
    powers[[0, 1, 3]] = np.nan
    before = powers.copy()
    score, path = viterbi_path(powers)
    assert (score, path.tolist()) == (20.0, [4] * 7)
    np.testing.assert_array_equal(powers, before)


@pytest.mark.parametrize(("shape", "end"), [((0, 3), None), ((3, 0), None), ((3, 3), 3), ((3, 3), -1)])
def test_an_impossible_path_is_refused(shape, end):
    with pytest.raises(ValueError, match="no path"):
        viterbi_path(np.zeros(shape, dtype=np.float32), end=end)


@pytest.mark.parametrize("shape", [(1, 1), (4, 1), (1, 5), (5, 6)])
def test_each_cell_gets_the_score_of_the_best_path_that_ends_in_it(shape):
    powers = np.random.default_rng(2).standard_normal(shape, dtype=np.float32)
    paths = all_paths(*shape, 1)
    expected = [scores_of(powers, paths[paths[:, -1] == end]).max() for end in range(shape[1])]
    scores = np.zeros(shape[1], dtype=np.float32)
    advance_scores(scores, powers[:2])
    advance_scores(scores, powers[2:])
    np.testing.assert_allclose(scores, expected, atol=1e-5)


def test_scores_and_paths_agree_on_a_band_wider_than_any_vector():
    powers = np.random.default_rng(3).standard_exponential((40, 203), dtype=np.float32)
    scores = np.zeros(203, dtype=np.float32)
    advance_scores(scores, powers)
    np.testing.assert_allclose(scores, [viterbi_path(powers, end=end)[0] for end in range(203)], rtol=1e-6)
