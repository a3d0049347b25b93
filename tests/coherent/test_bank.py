"""The bank of orbits and the beam search against direct sums."""

from functools import partial

import numpy as np
import pytest

from presto_hmm.coherent.bank import Ball, Templates, best_orbits
from presto_hmm.coherent.beam import (
    Breadth,
    _evaluate,
    group_gains,
    make_cloud,
    narrow_down,
    score_cloud,
    template_phase,
)
from presto_hmm.coherent.narrowband import extract
from presto_hmm.followup.drift_windows import CIRCLES, ELLIPSES
from presto_hmm.orbit.model import Orbit
from tests.helpers.rates import assert_usually
from tests.helpers.spectra import circle, make_spectrum, rms


def middles(count):
    return (np.arange(count) + 0.5) / count - 0.5


def frequency_of(template, tau):
    f, drift, bend, w = *template[:3], np.sqrt(template[3])
    return f + drift * np.sin(w * tau) / w + bend * (1 - np.cos(w * tau)) / w**2


def chirps_of(phase, nseg):
    """The frequency of the parabola that best fits each segment's phase, and its change in half a segment."""
    within = middles(64)
    drifts, slopes, _ = np.transpose([np.polyfit(within, phase(t + within / nseg), 2) for t in middles(nseg)])
    return nseg * slopes, nseg * drifts


@pytest.mark.parametrize("nseg", [4, 7, 16, 33, 100])
def test_a_templates_score_is_the_sum_along_its_track(nseg):
    rng = np.random.default_rng(nseg)
    emissions = rng.exponential(1.0, (nseg, 120)).astype(np.float32)
    found = best_orbits(emissions, 60 + rng.normal(0.0, 2.0, nseg), (0.0, min(nseg, 12.0)), 40)
    cells = np.rint([chirps_of(partial(template_phase, each), nseg)[0] for each in found.values]).astype(int)
    sums = emissions[np.arange(nseg), cells].sum(axis=1)
    assert found.scores.size == 40
    assert np.all(np.diff(found.scores) <= 0)
    assert (
        np.sum(np.abs(found.scores - sums) > 0.002 * nseg + 0.02 * np.sqrt(nseg)) <= 1 + 24 // nseg
    )  # Near a tie, rounding differs


@pytest.mark.parametrize("seed", range(8))
def test_the_bank_finds_an_orbit_from_a_track_that_is_cells_away(seed):
    rng, tau = np.random.default_rng(seed), middles(32)
    radians = rng.uniform(1.0, 20.0)
    truth = 100 + rng.uniform(3.0, 90.0 / max(radians, 3.0)) * np.sin(radians * tau + rng.uniform(0, 7))
    emissions = rng.exponential(1.0, (32, 200)) + 6 * np.exp(-0.25 * (np.arange(200) - truth[:, None]) ** 2)
    found = best_orbits(emissions.astype(np.float32), truth + rng.normal(2.0, 4.0, 32), (0.0, 25.0), 4)
    assert rms(frequency_of(found.values[0], tau) - truth) < 1.0


def bright_orbit(rng, ecc, nseg=16):
    """Emissions by drift and cell with an orbit in them, and its cells."""
    radians = rng.uniform(5.0, 12.0)
    orbit = Orbit(2 * np.pi / radians, 10 * nseg / radians**2, rng.random(), ecc, rng.uniform(0.0, 360.0))
    cells, drifts = np.array(chirps_of(lambda tau: 100.0 * tau - orbit.roemer_delay(tau), nseg))
    drift, cell = np.ogrid[-7:8, :200]
    misses = np.array([(cell - f) ** 2 + (drift - d) ** 2 for f, d in zip(cells, drifts, strict=True)])
    return (rng.exponential(1.0, misses.shape) + 8 * np.exp(-misses)).astype(np.float32), cells


def miss_of(found, cells):
    return rms(chirps_of(partial(template_phase, found.values[0]), cells.size)[0] - cells)


@pytest.mark.parametrize("ecc", [0.0, 0.1])
def test_with_drifts_it_finds_an_orbit_from_a_track_that_is_lost_at_its_end(ecc):
    def check(seed):
        emissions, cells = bright_orbit(np.random.default_rng(seed), ecc)
        track = np.rint(cells) + np.append(np.zeros(15), 12.0)
        found = best_orbits(emissions, track, (0.0, 25.0), 4, [Ball(1.0, 4.0, 1.5, 6.0, ecc > 0.0)])
        assert miss_of(found, cells) < 1.0

    assert_usually(check, 10)


@pytest.mark.parametrize(("ecc", "balls"), [(0.0, CIRCLES), (0.1, ELLIPSES)])
@pytest.mark.parametrize("direction", [1, -1])
def test_it_finds_an_orbit_from_a_track_that_has_left_it_for_a_third_of_the_way(ecc, balls, direction):
    def check(seed):
        emissions, cells = bright_orbit(np.random.default_rng(seed), ecc)
        track = np.rint(cells) + np.append(np.zeros(11), [6.0, 18.0, 32.0, 45.0, 55.0])[::direction]
        assert miss_of(best_orbits(emissions, track, (0.0, 25.0), 4, balls), cells) < 1.5

    assert_usually(check, 10)


def test_no_ellipse_has_a_third_harmonic_that_the_bank_has_not_scored():
    rng = np.random.default_rng(0)
    emissions, tau = rng.exponential(1.0, (16, 19, 300)).astype(np.float32), middles(16)
    found = best_orbits(emissions, 150.0 + 50.0 * np.sin(3.0 * tau), (0.0, 25.0), 200, ELLIPSES)
    _, drift, bend, square, real, imag = found.values.T
    radians = np.sqrt(square)
    first = np.hypot(drift, bend / radians) / square
    ecc = 2.0 * np.hypot(real, imag) / first
    assert found.scores.size == 200
    assert np.all(3.0 * radians * (3 / 8) * ecc**2 * first < 1.001)


def test_the_bank_keeps_to_its_range_of_orbits():
    emissions, track = np.random.default_rng(0).random((16, 60), np.float32), np.full(16, 30.0)
    radians = np.sqrt(best_orbits(emissions, track, (5.0, 8.0), 100).values[:, 3])
    assert 5.0 <= radians.min() < radians.max() <= 8.0
    assert best_orbits(emissions, track, (9.0, 8.0), 100).scores.size == 0


@pytest.mark.parametrize("nseg", [5, 64, 300])
def test_a_very_bright_window_does_not_overflow_the_sums(nseg):
    emissions = np.zeros((nseg, 60), np.float32)
    emissions[:, 30] = 1e9
    found = best_orbits(emissions, np.full(nseg, 30.0), (0.0, 2.0), 1)
    assert np.abs(frequency_of(found.values[0], middles(nseg)) - 30).max() <= 0.5


@pytest.mark.parametrize("cell", [-40.0, 0.0, 2.0, 40.0])
def test_templates_that_leave_the_window_read_nothing_from_beyond_it(cell):
    emissions = np.zeros((8, 3), np.float32)
    emissions[3] = 5.0
    assert best_orbits(emissions, np.full(8, cell), (0.0, 10.0), 20).scores.max() <= 5.0


@pytest.mark.parametrize("square", [0.01, 4.0, 900.0])
def test_a_templates_frequency_and_slopes_are_the_derivatives_of_its_phase(square):
    template, tau = np.array([12.0, 40.0, -300.0, square]), middles(50)
    phase, frequency, slopes = np.empty(50), np.empty(50), np.empty((4, 50))
    _evaluate(template, tau, phase, frequency, slopes)
    rate = (template_phase(template, tau + 1e-5) - template_phase(template, tau - 1e-5)) / 2e-5
    np.testing.assert_allclose(frequency, frequency_of(template, tau), atol=1e-6)
    np.testing.assert_allclose(frequency, rate, atol=1e-4)
    for step, slope in zip(1e-3 * np.eye(4), slopes, strict=True):
        change = template_phase(template + step, tau) - template_phase(template - step, tau)
        np.testing.assert_allclose(slope, change / 2e-3, atol=1e-5)


@pytest.mark.parametrize(("harmonics", "steps", "group"), [(1, 16, 1), (2, 21, 6), (4, 32, 32), (16, 40, 8)])
def test_the_scores_of_a_cloud_match_direct_sums(harmonics, steps, group):
    rng = np.random.default_rng(steps)
    real, imag = rng.standard_normal((2, harmonics, steps), np.float32)
    shapes, cloud = rng.standard_normal((3, steps), np.float32), make_cloud(3, 96)
    gains = group_gains(np.full(steps, 1 / steps), group, rng.uniform(1.0, 9.0, harmonics))
    scores = np.empty(96, np.float32)
    score_cloud(real, imag, shapes, cloud, group, gains, scores)
    turns = np.arange(1, harmonics + 1)[:, None] * (cloud.T @ shapes)[:, None, :]
    sums = np.add.reduceat((real + 1j * imag) * np.exp(-2j * np.pi * turns), range(0, steps, group), axis=2)
    expected = np.sum(gains.T * np.abs(sums) ** 2, axis=(1, 2))
    expected[48] = 0.0  # The mirror of zero
    np.testing.assert_allclose(scores, expected, rtol=0.004 * harmonics)


@pytest.mark.parametrize("dimensions", [2, 4, 6])
def test_a_cloud_starts_at_zero_and_has_distinct_mirrored_points_of_unit_rms(dimensions):
    cloud = make_cloud(dimensions, 64)
    assert not cloud[:, 0].any()
    assert rms(cloud) == pytest.approx(1.0, rel=1e-5)
    np.testing.assert_array_equal(cloud[:, 32:], -cloud[:, :32])
    assert np.unique(cloud, axis=1).shape == (dimensions, 63)


@pytest.mark.parametrize("seed", range(4))
def test_the_beam_brings_rough_templates_to_coherence_and_prefers_them_to_noise(seed):
    phase, signal = circle(1500.0, 3.0, 8.0, start=0.0), np.array([100.0, 40.0])
    spectrum = make_spectrum(6000, (phase, signal), seed=seed)
    bands = [extract(spectrum, centre - 90.0, centre + 90.0, 32, 2) for centre in (1500, 2200)]
    tau = middles(200)
    rough = np.random.default_rng(seed).normal([-24.0, 0.0, 1536.0, 64.0], [2.0, 15.0, 75.0, 1.6], (60, 4))
    rough = np.array(
        [row for row in rough if np.std(template_phase(row, tau) + 1500 * tau - phase(tau)) > 0.3]
    )
    seeds = [Templates(rough, np.zeros(len(rough)))] * 2
    source, noise = narrow_down(bands, seeds, 4, 2, signal, Breadth(32, 2, 32, 128))
    assert [level.nseg for level in source] == [8, 4, 2, 1]
    assert np.std(template_phase(source[-1].template, tau) - phase(tau)) < 0.1  # A cloud's spacing
    assert source[-1].log_ratio > 3 * noise[-1].log_ratio
