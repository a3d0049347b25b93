"""Sums over runs of samples against NumPy, with and without a mask."""

import numpy as np
import pytest

from presto_hmm.conditioning.cells import block_means, measure_cells


@pytest.fixture
def masked():
    rng = np.random.default_rng(0)
    values, valid = rng.normal(100.0, 3.0, 20_003).astype(np.float32), np.ones(20_003, bool)
    valid[5000:9000] = rng.random(4000) < 0.5
    return values, valid


@pytest.mark.parametrize("width", [4, 16, 4096])
def test_block_means_are_those_of_the_valid_values(masked, width):
    values, valid = (part[: part.size // width * width].reshape(-1, width) for part in masked)
    means, filled = block_means(*masked, width, 99.0)
    counts = valid.sum(axis=1)
    np.testing.assert_array_equal(filled, 2 * counts >= width)
    expected = np.sum((values - 99.0) * valid, axis=1, dtype=float) / np.maximum(counts, 1)
    np.testing.assert_allclose(means, expected, atol=1e-5)


def test_cells_measure_their_usable_samples(masked):
    values, valid = masked
    cells = measure_cells(values, valid, edges := np.array([0, 1, 4000, 6000, 20_003]))
    for cell in range(1, 4):
        index = edges[cell] + np.flatnonzero(valid[edges[cell] : edges[cell + 1]])
        steps = np.diff(values[index].astype(float))[np.diff(index) == 1]
        assert (cells.counts[cell], cells.pairs[cell]) == (index.size, steps.size)
        assert cells.centres[cell] == pytest.approx(index.mean())
        assert cells.means[cell] == pytest.approx(values[index].mean(dtype=float))
        assert cells.variances[cell] == pytest.approx(np.mean(steps**2) / 2)
