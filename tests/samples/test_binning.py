"""The packed samples and their folds, against plain NumPy."""

import numpy as np
import pytest

from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.samples.binning import fold_against, fold_samples
from tests.helpers.kept_samples import NSAMP, TIMES, kept, noise

BINARY = Ephemeris((173.31,), 20.0, Orbit(90.0, 0.01, 7.0, 0.2, 50.0))


@pytest.fixture(scope="module")
def samples():
    raw = noise() + np.cos(2 * np.pi * BINARY.phase(TIMES))
    raw[40_000:52_000] = np.nan
    return kept(raw).samples


def bin_of(turns, bins):
    return (turns % 1.0 * bins).astype(int)


def test_packing_keeps_each_value_to_its_blocks_precision_and_only_zeros_lose_their_weight():
    samples = kept(noise()).samples
    values = (noise(1) * np.geomspace(1e-6, 1e6, NSAMP)).astype(np.float32)
    values[::7], values[1::7] = 0.0, 1e-20
    samples.store(values)
    assert np.all(np.abs(samples.unpack() - values) < 2e-4 * np.geomspace(1e-6, 1e6, NSAMP))
    np.testing.assert_array_equal(np.isnan(samples.unpack(blank=np.nan)), values == 0.0)


@pytest.mark.parametrize("phase", [lambda t: 0.7123 * t, lambda t: 0.3 - 1411.17 * t, BINARY.phase])
def test_a_fold_is_the_sum_of_the_samples_in_each_bin(samples, phase):
    values, bins = samples.unpack(), bin_of(phase(TIMES), 32)
    fold = fold_samples(samples, phase, 32).merged(4, 32)
    cells = np.arange(NSAMP) * 4 // NSAMP * 32 + bins
    noise_of_a_cell = np.sqrt(NSAMP / 128)
    assert fold.sums.ravel() == pytest.approx(np.bincount(cells, values), abs=0.8 * noise_of_a_cell)
    assert fold.variances.ravel() == pytest.approx(np.bincount(cells, values != 0), rel=0.05)


def test_a_folds_harmonics_are_those_of_the_samples(samples):
    direct = samples.unpack() @ np.exp(-2j * np.pi * BINARY.phase(TIMES))
    slow = fold_samples(samples, lambda times: BINARY.phase(times) / 3, 3 * 64)
    assert slow.harmonics()[2] == pytest.approx(direct, rel=0.01)
    assert slow.count == np.count_nonzero(samples.values)


def test_a_fold_in_two_phases_sums_the_samples_their_number_and_their_squares(samples):
    values = samples.unpack().astype(float)
    cells = bin_of(3.1701 * TIMES + 1e-7, 8) * 6 + bin_of(41.9103 * TIMES + 1e-7, 6)
    totals = fold_against(samples, lambda t: 3.1701 * t + 1e-7, lambda t: 41.9103 * t + 1e-7, (8, 6))
    for total, part in zip(totals, (values, values != 0, values**2), strict=True):
        assert total.ravel() == pytest.approx(np.bincount(cells, part), abs=0.01)
