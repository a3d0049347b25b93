"""The simulator, against a direct evaluation that shares no code with it."""

import numpy as np
import pytest

from presto_hmm.errors import InputError
from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.simulate import Pulsar, add_pulsar, simulate
from presto_hmm.simulate import pulsars as module
from presto_hmm.simulate.pulsars import radiometer_snr


def alone(nsamp, dt, pulsar, noise_rms=1.0):
    samples = np.zeros(nsamp, np.float32)
    add_pulsar(samples, dt, pulsar, noise_rms)
    return samples.astype(np.float64)


def emission_times(arrivals, orbit):
    """Walk round the orbit in eccentric anomaly, where both times are explicit, and interpolate."""
    anomaly = np.linspace(-4 * np.pi, 2 * np.pi * (arrivals[-1] / orbit.pb + 2), 1_000_000)
    omega = np.radians(orbit.omega)
    emitted = orbit.tasc + orbit.pb * (omega + anomaly - orbit.ecc * np.sin(anomaly)) / (2 * np.pi)
    true_anomaly = 2 * np.arctan(np.sqrt((1 + orbit.ecc) / (1 - orbit.ecc)) * np.tan(anomaly / 2))
    delay = orbit.x * (1 - orbit.ecc * np.cos(anomaly)) * np.sin(omega + true_anomaly)
    return arrivals - np.interp(arrivals, emitted + delay, delay)


def gaussian_pulses(phases, width, snr):
    offsets = (phases + 0.5) % 1.0 - 0.5
    signal = sum(0.5 ** ((2 * (offsets + turn) / width) ** 2) for turn in range(-2, 3))
    signal -= signal.mean()
    return signal * snr / np.linalg.norm(signal)


@pytest.mark.parametrize(
    ("nsamp", "dt", "frequency", "width", "orbit"),
    [
        (200_003, 125e-6, 225.02, 0.15, Orbit(3197.0, 0.01, 100.0)),
        (300_000, 1e-3, 11.05, 0.05, Orbit(700.0, 0.3, -20.0, 0.6, 75.0)),
        (100_000, 0.125, 0.2085, 0.5, Orbit(3000.0, 2.0, 500.0, 0.3, 200.0)),
    ],
)
def test_pulses_are_gaussians_at_the_phase_of_emission(nsamp, dt, frequency, width, orbit):
    pulsar = Pulsar(Ephemeris((frequency, -1e-7), orbit=orbit), snr=30.0, width=width, phase=0.3)
    emitted = emission_times(np.arange(nsamp) * dt, orbit)
    expected = gaussian_pulses(frequency * emitted - 0.5e-7 * emitted**2 - 0.3, width, 30.0)
    assert np.linalg.norm(alone(nsamp, dt, pulsar) - expected) < 0.005 * 30.0


def test_chunks_join_without_a_seam(monkeypatch):
    pulsar = Pulsar(Ephemeris((47.1,), orbit=Orbit(600.0, 0.01, 0.0)), snr=10.0)
    whole = alone(50_001, 1e-3, pulsar)
    monkeypatch.setattr(module, "BLOCKS_PER_CHUNK", 5)
    assert np.array_equal(alone(50_001, 1e-3, pulsar), whole)


def test_the_snr_is_that_of_a_matched_filter_at_any_frequency_and_width():
    rng = np.random.default_rng(0)
    for _ in range(30):
        pulsar = Pulsar(Ephemeris((rng.uniform(3, 495),)), rng.uniform(5, 100), 10 ** rng.uniform(-2, -0.3))
        signal = alone(100_000, 1e-3, pulsar, noise_rms=7.0)
        assert np.linalg.norm(signal - signal.mean()) / 7.0 == pytest.approx(pulsar.snr, rel=2e-3)


def test_harmonics_above_nyquist_are_left_out_and_the_rest_hold_all_the_power():
    signal = alone(100_000, 1e-3, Pulsar(Ephemeris((187.13,)), snr=100.0, width=0.03))
    powers = np.abs(np.fft.rfft(signal)) ** 2 / signal.size
    assert powers[[18713, 37426]].sum() == pytest.approx(100.0**2 / 2, rel=1e-3)
    assert np.delete(powers, [18713, 37426]).max() < 1e-6 * powers.max()


def test_an_eclipsed_pulsar_keeps_its_snr_in_the_time_that_is_left():
    signal = alone(100_000, 1e-3, Pulsar(Ephemeris((47.1,)), 20.0, envelope=lambda times: times > 40.0))
    assert not signal[:39_970].any() and signal[40_030:40_100].any()
    assert np.linalg.norm(signal) == pytest.approx(20.0, rel=2e-3)


def test_the_noise_is_white_of_unit_variance_and_fixed_by_the_seed():
    pulsar = Pulsar(Ephemeris((47.1,)), 20.0)
    noise = simulate(100_000, 1e-3, seed=3).samples
    assert noise.std() == pytest.approx(1.0, abs=0.01) and abs(np.mean(noise[1:] * noise[:-1])) < 0.01
    difference = simulate(100_000, 1e-3, [pulsar], seed=3).samples - noise
    assert np.allclose(difference, alone(100_000, 1e-3, pulsar), atol=1e-6)
    assert not np.array_equal(simulate(100_000, 1e-3, seed=4).samples, noise)


def test_the_radiometer_equation_has_its_closed_form_for_a_gaussian():
    pulsar = Pulsar(Ephemeris((225.02,)), 0.0)
    snr = radiometer_snr(pulsar, 80_000_000, 125e-6, flux_mjy=1.0, sefd_jy=21 / 0.64, bandwidth_mhz=288.0)
    mean_square = 1 / (2 * np.sqrt(np.pi) * 0.15 / 2.35482)  # Of a narrow Gaussian of unit area
    assert snr == pytest.approx(1e-3 * 0.64 / 21 * np.sqrt(2 * 288e6 * 1e4 * (mean_square - 1)), rel=1e-4)


@pytest.mark.parametrize(
    ("pulsar", "cause"),
    [
        (Pulsar(Ephemeris((501.0,)), 10.0), "Nyquist"),
        (Pulsar(Ephemeris((50.0,)), 10.0, width=0.0), "width"),
        (Pulsar(Ephemeris((50.0,)), float("nan")), "S/N"),
        (Pulsar(Ephemeris((50.0,)), 10.0, envelope=np.zeros_like), "envelope"),
    ],
)
def test_an_impossible_pulsar_is_refused(pulsar, cause):
    with pytest.raises(InputError, match=cause):
        alone(1000, 1e-3, pulsar)
