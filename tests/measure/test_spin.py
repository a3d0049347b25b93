"""The spin that the evidence gives to lines that are drawn directly, from the transforms of profiles."""

import numpy as np
import pytest

from presto_hmm.coherent.demodulation import Demodulator
from presto_hmm.measure.spin import likeliest_spin
from presto_hmm.spectrum import WEIGHT_BLOCKS, Spectrum
from tests.helpers.rates import assert_usually

TURNS, DURATION = 400, 100.0


def harmonics_of(width, snr, interpulse=0.0, count=120):
    orders = np.arange(1, count + 1)
    shape = np.exp(-((np.pi * width * orders) ** 2) / (4 * np.log(2))) * (1 + interpulse * (-1.0) ** orders)
    return shape * snr / np.sqrt(2) / np.linalg.norm(shape)


def spin_from(multiple, harmonics, seed, strangers=()):
    """The likeliest spin over the true one, for a lead at a multiple of that."""
    rng = np.random.default_rng(seed)
    amplitudes = rng.standard_normal((TURNS * (harmonics.size + 1), 2)) @ [1, 1j] / np.sqrt(2)
    orders = np.arange(1, harmonics.size + 1)
    amplitudes[TURNS * orders] += harmonics * np.exp(2j * np.pi * orders * rng.random())
    for place, power in strangers:
        amplitudes[round(place * TURNS)] += np.sqrt(power)
    spectrum = Spectrum(amplitudes.astype(np.complex64), DURATION, np.full(WEIGHT_BLOCKS, 1 / WEIGHT_BLOCKS))
    return multiple * likeliest_spin(Demodulator(spectrum, lambda tau: multiple * TURNS * tau))


def assert_spin_is_true(multiple, harmonics, trials=10, **others):
    def check(seed):
        assert spin_from(multiple, harmonics, seed, **others) == pytest.approx(1.0)

    assert_usually(check, trials)


@pytest.mark.parametrize("multiple", [1 / 4, 1 / 2, 1, 3 / 2, 2, 3])
@pytest.mark.parametrize(("width", "snr"), [(0.08, 12.0), (0.02, 16.0), (0.1, 3000.0)])
def test_a_lead_at_any_low_ratio_gives_the_spin(multiple, width, snr):
    assert_spin_is_true(multiple, harmonics_of(width, snr))


@pytest.mark.parametrize("multiple", [1 / 3, 1 / 2, 1])
@pytest.mark.parametrize("snr", [9.0, 1e5])
def test_a_lone_line_is_its_own_fundamental(multiple, snr):
    assert_spin_is_true(multiple, harmonics_of(1.0, snr))


@pytest.mark.parametrize("multiple", [7, 14, 25, 43])
def test_a_high_harmonic_of_a_sharp_pulse_leads_to_the_spin(multiple):
    assert_spin_is_true(multiple, harmonics_of(0.005, 300.0), trials=4)


@pytest.mark.parametrize(("interpulse", "snr"), [(0.5, 16.0), (0.7, 40.0), (0.85, 500.0)])
def test_an_interpulse_that_differs_enough_does_not_double_the_spin(interpulse, snr):
    assert_spin_is_true(2, harmonics_of(0.06, snr, interpulse))


@pytest.mark.parametrize("multiple", [1, 3, 5])
def test_a_square_wave_lacks_its_even_harmonics_and_keeps_its_fundamental(multiple):
    orders = np.arange(1, 121)
    assert_spin_is_true(multiple, 700.0 * (orders % 2) / orders, trials=4)


@pytest.mark.parametrize("place", [1 / 5, 3 / 2, 7 / 3])
def test_another_sources_line_at_a_fraction_does_not_divide_the_spin(place):
    assert_spin_is_true(1, harmonics_of(0.06, 40.0), strangers=[(place, 150.0)])


def test_a_slow_pulsar_does_not_claim_a_line_far_beyond_its_last_harmonic():
    def check(seed):
        assert spin_from(37, harmonics_of(0.08, 40.0), seed, [(37, 900.0)]) == pytest.approx(37)

    assert_usually(check)
