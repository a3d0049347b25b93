"""Narrow bands, folds and removals against sums over the whole time series."""

import numpy as np
import pytest

from presto_hmm.coherent.demodulation import SUBINTS, Demodulator
from presto_hmm.coherent.families import Keplerian, Polynomial
from presto_hmm.coherent.narrowband import demodulate, extract, unit_circle
from presto_hmm.sources.removal import Residual
from presto_hmm.spectrum import take_band
from tests.helpers.spectra import along_phase, circle, make_spectrum, rms, tone

ORBIT = Keplerian(np.array([1500.3, 3.0, -2.0, 9.0]))


@pytest.mark.parametrize("first", [-50, -12, -3, 0, 5, 15, 20, 60])
@pytest.mark.parametrize("size", [0, 12, 40])
def test_a_band_is_zero_past_either_end_of_the_spectrum(first, size):
    spectrum, out = make_spectrum(20), np.full(size, np.nan, np.complex64)
    take_band(spectrum, first, out)
    np.testing.assert_array_equal(out, np.pad(spectrum.amplitudes, 100)[100 + first :][:size])


def test_the_unit_circle_is_good_to_four_places():
    turns = np.linspace(-0.5, 0.5, 201, dtype=np.float32)
    found = np.array([unit_circle(turn) for turn in turns]) @ [1, 1j]
    assert np.abs(found - np.exp(2j * np.pi * turns.astype(float))).max() < 1e-4


def test_demodulation_takes_the_nearest_cell_and_nothing_outside_the_band():
    rng = np.random.default_rng(0)
    table = rng.standard_normal((5, 300, 48)).astype(np.float32).view(np.complex64)
    phase, frequency = rng.uniform(-1e6, 1e6, 300), rng.uniform(-30.0, 30.0, 300)
    frequency[:2] = -1e30, 1e30
    real, imag = np.full((2, 5, 300), np.nan, np.float32)
    demodulate(table, 0.5, phase, frequency, real, imag)
    orders = np.arange(1, 6)[:, None]
    cells = np.clip(np.rint(12 + 0.5 * orders * frequency), -1, 24).astype(int)
    values = np.pad(table, ((0, 0), (0, 0), (1, 1)))[orders - 1, np.arange(300), cells + 1]
    np.testing.assert_allclose(real + 1j * imag, values * np.exp(-2j * np.pi * orders * phase), atol=2e-3)


@pytest.mark.parametrize("steps", [64, 75])
@pytest.mark.parametrize("gap", [None, (0.2, 0.45)])
def test_following_an_orbit_gives_its_coherent_power(steps, gap):
    phase, powers = circle(1500.3, 4.0, 9.0), [400.0, 200.0, 100.0]
    spectrum = make_spectrum(6000, (phase, powers), gap=gap)
    band = extract(spectrum, 1400.0, 1600.0, steps, 3)
    direct = [along_phase(spectrum, lambda tau, h=h: h * phase(tau), 1)[0] for h in (1, 2, 3)]
    np.testing.assert_allclose(np.abs(band.follow(phase(band.tau)).sum(axis=1)), np.abs(direct), rtol=0.04)
    np.testing.assert_allclose(np.abs(direct), np.sqrt(powers), atol=2.5)


def test_a_step_of_noise_has_its_weight_as_its_mean_power():
    band = extract(make_spectrum(40_000, gap=(0.25, 0.5)), 5000.0, 15_000.0, 8, 2)
    np.testing.assert_allclose(band.weights, [1 / 6, 1 / 6, 0, 0, 1 / 6, 1 / 6, 1 / 6, 1 / 6])
    np.testing.assert_allclose(np.mean(np.abs(band.table) ** 2, axis=(0, 2)), band.weights, atol=0.012)


@pytest.mark.parametrize(("nseg", "steps"), [(1, 16), (7, 21), (16, 32)])
def test_a_narrow_spectrogram_matches_direct_sums(nseg, steps):
    spectrum = make_spectrum(2500, (tone(1003.0, 20.0), [100.0, 50.0]))
    gains = np.random.default_rng(nseg).uniform(0.5, 2.0, (nseg, 2))
    frequencies = 1000.0 + (np.arange(13) - 6) * nseg / 4
    found = extract(spectrum, 900.0, 1100.0, steps, 2).spectrogram(nseg, frequencies[0], nseg / 4, 13, gains)
    direct = sum(
        gains[:, [h - 1]] * np.abs([along_phase(spectrum, tone(h * f), nseg) for f in frequencies]).T ** 2
        for h in (1, 2)
    )
    assert rms(found - direct) < 0.12 * rms(direct)


def test_a_fold_matches_direct_sums():
    spectrum = make_spectrum(6000, (lambda tau: ORBIT.phase(tau) + 0.2, [1e4, 4e3, 2e3]), noise=0.0)
    direct = np.array(
        [along_phase(spectrum, lambda tau, h=h: h * ORBIT.phase(tau), SUBINTS) for h in (1, 2, 3)]
    ).T
    signal = Demodulator(spectrum, ORBIT.phase)
    amplitudes = signal.fold(3).amplitudes
    assert rms(amplitudes - direct) < 0.06 * rms(direct)
    assert signal.powers(3) == pytest.approx([1e4, 4e3, 2e3], rel=0.02)


def test_a_fold_holds_only_the_harmonics_that_the_spectrum_does():
    fold = Demodulator(make_spectrum(6000), ORBIT.phase).fold(32)
    assert fold.amplitudes.shape == (SUBINTS, 3)
    assert np.mean(np.abs(fold.amplitudes) ** 2 / fold.weights[:, None]) == pytest.approx(1.0, abs=0.25)


def test_a_removed_source_leaves_noise_and_spares_a_faint_tone_in_its_doppler_band():
    neighbour = Polynomial(np.array([1520.0]))
    spectrum = make_spectrum(8000, (ORBIT.phase, [3000.0, 1000.0, 300.0, 100.0]), (neighbour.phase, [25.0]))
    before, residual = spectrum.amplitudes.copy(), Residual(spectrum)
    residual.remove(ORBIT, 2)
    assert len(residual.lines) >= 4
    assert Demodulator(spectrum, ORBIT.phase).powers(4).max() < 7.0
    assert 12.0 < Demodulator(spectrum, neighbour.phase).powers(1)[0] < 45.0
    assert np.mean(np.abs(spectrum.amplitudes[2930:3070]) ** 2) == pytest.approx(1.0, abs=0.3)
    np.testing.assert_array_equal(spectrum.amplitudes[2000:2500], before[2000:2500])


@pytest.mark.parametrize("frequency", [5.3, 996.6])
def test_a_source_at_either_end_of_the_spectrum_is_removed(frequency):
    source = Polynomial(np.array([frequency]))
    spectrum = make_spectrum(1000, (source.phase, [200.0]))
    Residual(spectrum).remove(source, 1)
    assert np.max(np.abs(spectrum.amplitudes) ** 2) < 15.0
