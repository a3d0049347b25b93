"""The table of amplitudes, the slide, the beam of polynomials and the glimpses, against direct sums."""

import numpy as np
import pytest

from presto_hmm.coherent import beam
from presto_hmm.coherent.drift_beam import SHAPED, Stage, breed, make_level
from presto_hmm.coherent.families import Polynomial
from presto_hmm.gate.amplitudes import Amplitudes
from presto_hmm.gate.glimpses import find_glimpses
from presto_hmm.gate.ladder import Gate
from presto_hmm.gate.slide import Tracks, lattice, slide
from presto_hmm.gate.spectrogram import POWER_SCALE
from presto_hmm.orbit.model import Orbit
from tests.helpers.spectra import along_phase, make_spectrum, rms, tone

SIGNAL = np.array([12.0, 9.0, 6.0, 3.0])
SOURCE = Polynomial(np.array([5200.3, 47.0, -60.0, 40.0]))


@pytest.mark.parametrize("gap", [None, (0.25, 0.5)])
def test_a_table_and_its_halves_hold_each_segments_transform_with_its_phase(gap):
    spectrum = make_spectrum(40_000, gap=gap)
    rung = Amplitudes.of(spectrum, 16, 40_000)
    for nseg in (16, 8, 4):
        middles, found, expected = (np.arange(nseg) + 0.5) / nseg - 0.5, [], []
        for frequency in 16_352 + nseg / 2 * np.array([0, 1, 5, 35, 1201]):  # Across the edge of a block
            found.append(rung.table[:, int(2 * frequency / nseg)] @ [1.0, 1j] * rung.unit)
            expected.append(
                along_phase(spectrum, tone(frequency), nseg) * np.exp(2j * np.pi * frequency * middles)
            )
        assert rms(np.array(found) - expected) < 0.15 * rms(np.array(expected))
        assert rung.powers(30_000)[rung.weights > 0, 100:].mean() == pytest.approx(POWER_SCALE, rel=0.04)
        rung = rung.halved()


def slid(spectrum, count):
    rung, gate = Amplitudes.of(spectrum, 16, 60_000), Gate(16, 4, 2048.0, 14_000.0)
    values = lattice(gate.cell, 100.0, 120.0)
    powers = rung.powers(60_000)
    return powers, *slide(powers, rung.weights, gate, SIGNAL, Tracks(values, np.zeros(len(values))), count)


def test_the_best_track_is_the_source_and_scores_the_sum_of_its_cells():
    powers, values, scores, _ = slid(make_spectrum(60_000, (SOURCE.phase, 5.0 * SIGNAL)), 200)
    tau = (np.arange(16) + 0.5) / 16 - 0.5
    track = values[scores.argmax()] @ [np.ones(16), tau, tau**2 / 2]
    assert rms(track - np.diff(SOURCE.phase(np.linspace(-0.5, 0.5, 17))) * 16) < 3.0
    cells = np.rint(np.outer(np.arange(1, 5), track) / 8.0).astype(int)
    expected = SIGNAL[:, None] / 16
    direct = np.sum(
        powers[np.arange(16), cells] / POWER_SCALE * expected / (1 + expected) - np.log1p(expected)
    )
    assert scores.max() == pytest.approx(direct, rel=0.12)


@pytest.mark.parametrize("count", [300, 3000])
def test_noise_gives_a_few_more_tracks_than_are_asked_for(count):
    assert 0.7 * count < len(slid(make_spectrum(60_000), count)[1]) < 3.0 * count


@pytest.mark.parametrize("parts", [8, 2, 1])
def test_a_models_score_is_the_likelihood_ratio_of_a_pulse_or_of_free_harmonics(parts):
    spectrum = make_spectrum(24_000, (SOURCE.phase, 2.0 * SIGNAL))
    rung, widths = Amplitudes.of(spectrum, 32, 24_000), np.array([np.inf, 100.0, 100.0, 100.0])
    level = make_level(rung.weights, rung.unit, Stage(2 * parts, parts, 0.07, 2, 3, 4), SIGNAL, widths)
    for child, score in zip(*breed(rung.table, SOURCE.values[None], level, 4), strict=True):
        sums = np.array(
            [along_phase(spectrum, Polynomial(order * child).phase, parts) for order in (1, 2, 3, 4)]
        )
        expected = SIGNAL[:, None] / parts
        free = np.sum(np.abs(sums) ** 2 * parts * expected / (1 + expected) - np.log1p(expected))
        turning = np.exp(-2j * np.pi * np.outer(np.arange(200) / 200, np.arange(1, 5)))
        shaped = (
            np.log(np.exp(2.0 * ((turning * np.sqrt(SIGNAL)) @ sums).real).mean(axis=0)).sum() - SIGNAL.sum()
        )
        assert score == pytest.approx(
            np.logaddexp(free + np.log(1 - SHAPED), shaped + np.log(SHAPED)), abs=2.5
        )


def test_models_that_run_off_the_table_read_nothing_outside_it():
    rung = Amplitudes.of(make_spectrum(4000), 8, 4000)
    level = make_level(rung.weights, rung.unit, Stage(8, 4, 0.07, 1, 1, 4), SIGNAL, np.full(4, 100.0))
    wild = np.array([[-1e5, 0, 0, 0], [10.0, 1e6, 0, 0], [1e8, 0, 1e7, 0]])
    assert np.all(breed(rung.table, wild, level, 4)[1] < 40.0)


def test_a_glimpse_has_the_stretch_and_the_frequency_of_a_source_that_shows_in_it():
    spectrum = make_spectrum(60_000)
    spectrum.amplitudes[:] += (
        0.5 * make_spectrum(60_000, (tone(7000.0, 40.0), 16 * SIGNAL), noise=0.0, gap=(0, 0.75)).amplitudes
    )
    rung = Amplitudes.of(spectrum, 16, 60_000)
    best = find_glimpses(rung.powers(60_000), rung.weights, Gate(16, 4, 2048.0, 14_000.0), 5)[0]
    assert best.stretch == (0.75, 1.0)
    assert best.frequency == pytest.approx(7000.0 + 40.0 * 0.375, abs=3.0)


def test_an_eccentric_template_is_a_keplerian_delay_to_second_order():
    tau, w, ecc, turns = np.linspace(-0.5, 0.5, 200), 9.0, 0.08, 20.0
    orbit = Orbit(pb=2 * np.pi / w, x=turns, tasc=0.13, ecc=ecc, omega=70.0)
    truth = -orbit.roemer_delay(tau)
    harmonics = np.array([wave(k * w * tau) for k in range(5) for wave in (np.cos, np.sin)])
    _, _, cos1, sin1, cos2, sin2, *_ = np.linalg.lstsq(harmonics.T, truth, rcond=None)[0]
    template = np.array([sin1 * w, -cos1 * w**2, -sin1 * w**3, w**2, cos2, -sin2])
    assert np.std(beam.template_phase(template, tau) - truth) < 0.5 * ecc**3 * turns
