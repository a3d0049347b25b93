"""The rungs of the ladder against direct transforms of each segment."""

import numpy as np
import pytest

from presto_hmm.gate.spectrogram import POWER_SCALE, rung_powers, whole_powers
from tests.helpers.spectra import make_spectrum, rms, segment_powers, tone

BINS = 40_000


@pytest.mark.parametrize(("nseg", "rungs"), [(2, 1), (3, 1), (7, 1), (100, 1), (32, 5), (256, 5), (24, 4)])
def test_every_rung_matches_direct_transforms_across_its_blocks(nseg, rungs):
    spectrum = make_spectrum(BINS, seed=nseg)
    for rung, powers in enumerate(rung_powers(spectrum, nseg, rungs, BINS)):
        segments = nseg >> rung
        cells = 2 * BINS // segments
        direct = segments * segment_powers(spectrum, segments)[:, :cells]
        error = powers[:, :cells] / POWER_SCALE - direct
        assert abs(error.mean()) < 0.01
        assert rms(error) < 0.12
        assert np.abs(error).max() < 1.5


def test_a_gap_reads_zero_and_leaves_the_other_segments_at_unit_mean():
    spectrum = make_spectrum(BINS, gap=(9 / 32, 0.5))
    for powers in rung_powers(spectrum, 16, 3, BINS):
        nseg = len(powers)
        weights, cells = spectrum.weights.reshape(nseg, -1).sum(axis=1), 2 * BINS // nseg
        filled, powers = weights > 0, powers[:, :cells] / POWER_SCALE
        direct = segment_powers(spectrum, nseg)[filled, :cells] / weights[filled, None]
        assert not powers[~filled].any()
        assert rms(powers[filled] - direct) < 0.12
        np.testing.assert_allclose(powers[filled].mean(axis=1), 1.0, atol=0.1)


@pytest.mark.parametrize("bins", [5, 33, 700])
def test_a_spectrum_shorter_than_a_block_is_followed_by_nothing(bins):
    spectrum = make_spectrum(bins)
    [powers] = rung_powers(spectrum, 2, 1, bins + 100)
    direct = 2 * segment_powers(spectrum, 2)[:, :bins]
    assert rms(powers[:, :bins] / POWER_SCALE - direct) < 0.15
    assert powers[:, bins + 20 : bins + 100].max() <= 1


def test_a_very_bright_line_saturates_and_does_not_wrap():
    spectrum = make_spectrum(4096, (tone(1600.0), [1e12]))
    for powers in [*rung_powers(spectrum, 16, 4, 4096), whole_powers(spectrum, 4096)]:
        assert np.all(powers[:, 3200 // len(powers)] == 255)


def test_threads_do_not_change_a_spectrogram():
    spectrum = make_spectrum(200_000)
    for alone, shared in zip(*(rung_powers(spectrum, 32, 3, 2e5, ncpus) for ncpus in (1, 2)), strict=True):
        np.testing.assert_array_equal(alone, shared)


def test_the_rung_of_one_segment_has_whole_bins_exactly_and_half_bins_nearly():
    spectrum = make_spectrum(5000)
    powers, direct = whole_powers(spectrum, 5000)[0] / POWER_SCALE, segment_powers(spectrum, 1)[0]
    whole, half = slice(6, 9990, 2), slice(7, 9990, 2)
    np.testing.assert_allclose(powers[whole], direct[whole], atol=0.501 / POWER_SCALE)
    assert powers[half].mean() == pytest.approx(direct[half].mean(), abs=0.02)
    assert np.corrcoef(powers[half], direct[half])[0, 1] > 0.93


@pytest.mark.parametrize("frequency", [300.5, 1026.5, 1027.5])
def test_a_tone_between_two_bins_keeps_nine_tenths_of_its_power(frequency):
    powers = whole_powers(make_spectrum(2048, (tone(frequency), [20.0]), noise=0.0), 2048)[0]
    assert powers.argmax() == 2 * frequency
    assert 18.0 < powers.max() / POWER_SCALE <= 20.0
