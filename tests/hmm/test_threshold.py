import math

import numpy as np
import pytest
from scipy.special import ndtri

from presto_hmm.hmm import noise
from presto_hmm.hmm.noise import NoiseStrips, noise_maxima
from presto_hmm.hmm.threshold import noise_threshold


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PRESTO_HMM_CACHE", str(tmp_path))


def plain_scores(powers):
    """The Viterbi recursion in NumPy, on (trials, segments, cells)."""
    scores = powers[:, 0]
    for row in powers.transpose(1, 0, 2)[1:]:
        wide = np.pad(scores, ((0, 0), (1, 1)))
        scores = row + np.maximum(scores, np.maximum(wide[:, :-2], wide[:, 2:]))
    return scores


@pytest.mark.slow
def test_the_papers_threshold_and_its_errors_are_reproduced():
    threshold = noise_threshold((True,) * 32, 3120, 0.1)
    assert threshold.value == pytest.approx(96.2, abs=0.3)
    assert threshold.slope == pytest.approx(0.51, abs=0.06)
    assert threshold.error == pytest.approx(0.052, abs=0.006)
    assert threshold.bootstrap_error == pytest.approx(0.037, abs=0.005)
    assert (threshold.fraction, threshold.tail.size) == (1e-4, 3120)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cells", "fap"),
    [(3120, 0.1), (3120, 1e-6), (1e7, 0.01), (20.5, 0.5), (1, 0.3), (1, 0.999), (50, 1e-300)],
)
def test_with_one_segment_the_threshold_has_its_closed_form(cells, fap):
    threshold = noise_threshold((True,), cells, fap)
    exact = -math.log(-math.expm1(math.log1p(-fap) / cells))
    assert abs(threshold.value - exact) < 4 * threshold.error
    assert threshold.slope == pytest.approx(1.0, abs=0.08)


@pytest.mark.parametrize("live", [(True,) * 8, (True, False, False, True, True, False, True, True)])
def test_noise_paths_pass_the_threshold_as_often_as_asked(live):
    threshold = noise_threshold(live, 40, 0.2, band_cells=200)
    powers = np.random.default_rng(5).exponential(size=(2000, 8, 200))
    powers[:, ~np.array(live)] = 1.0
    share = np.mean(plain_scores(powers) > threshold.value)
    assert 1 - (1 - share) ** 40 == pytest.approx(0.2, rel=0.15)


def test_the_monte_carlo_is_seeded_and_is_paid_for_once(tmp_path):
    def run(cells=30, fap=0.1, seed=0):
        steps = []
        value = noise_threshold((True,) * 4, cells, fap, seed=seed, progress=lambda *s: steps.append(s)).value
        return value, bool(steps)

    first, simulated = run()
    assert simulated
    assert run() == (first, False)
    stricter, simulated = run(cells=31, fap=0.099)
    assert stricter > first
    assert not simulated
    for entry in tmp_path.glob("*.entry"):
        entry.unlink()
    assert run() == (first, True)
    assert run(seed=1)[0] != first


@pytest.mark.parametrize("segments", [1, 32, 1000, 10**6])
@pytest.mark.parametrize("width", [1, 100, 10**8])
def test_no_setting_costs_much_more_than_the_papers(segments, width):
    strips = NoiseStrips.within_budget((True,) * segments, width, 1e30)
    assert segments * strips.width * strips.count <= 1.05 * noise.CELL_BUDGET


@pytest.mark.parametrize(("cells", "level_cells"), [(400, 40), (6, 32)])
def test_sigma_gives_the_true_rate_of_noise(cells, level_cells):
    powers = np.random.default_rng(6).exponential(size=(3000, 8, max(cells, level_cells)))
    blocks = powers.reshape(3000, 8, -1, level_cells)
    blocks /= blocks.mean(axis=-1, keepdims=True)
    best = plain_scores(powers[..., :cells]).max(axis=1)
    sigma = noise_maxima((True,) * 8, cells, level_cells).sigma(best, cells)
    assert np.mean(sigma > 0.0) == pytest.approx(0.5, abs=0.06)
    assert np.mean(sigma > 1.2816) == pytest.approx(0.1, abs=0.03)
    assert 0.003 < np.mean(sigma > 2.3263) < 0.017


def test_with_one_segment_sigma_has_its_closed_form():
    scores = np.array([6.0, 8.0, 10.0, 14.0, 40.0])
    exact = -ndtri(-np.expm1(1000 * np.log1p(-np.exp(-scores))))
    np.testing.assert_allclose(noise_maxima((True,), 1000, 0).sigma(scores, 1000), exact, atol=0.2)


def test_sigma_is_finite_and_rises_with_the_score_however_bright():
    scores = np.geomspace(1.0, 1e12, 400)
    sigma = noise_maxima((True,) * 8, 400, 40).sigma(scores, 400)
    assert np.all(np.isfinite(sigma))
    assert np.all(np.diff(sigma) >= 0.0)
    assert sigma[-1] == pytest.approx(math.sqrt(2e12), rel=1e-3)
