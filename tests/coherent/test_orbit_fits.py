"""First guesses, coherent fits and their errors, on signals whose parameters are known."""

import numpy as np
import pytest

from presto_hmm.coherent import guess
from presto_hmm.coherent.beam import template_phase
from presto_hmm.coherent.families import Keplerian, Polynomial
from presto_hmm.coherent.narrowband import extract
from presto_hmm.coherent.presence import held_run
from presto_hmm.coherent.refine import anneal, extend, polish
from presto_hmm.timing.uncertainty import parameter_errors
from tests.helpers.spectra import make_spectrum, rms

DURATION = 1000.0
SIGNAL = np.array([120.0, 40.0])
TAU = np.linspace(-0.5, 0.5, 129)
EVEN = np.full(TAU.size, 1 / TAU.size)

DRIFTING = Polynomial(np.array([4000.3, 25.0]))
CIRCULAR = Keplerian(np.array([4000.3, 3.0, -2.0, 11.0]))
ECCENTRIC = Keplerian(np.array([4000.3, 3.0, -2.0, 11.0, 0.2, -0.25]))


def band_with(model, seed=0, gap=None):
    return extract(make_spectrum(8750, (model.phase, SIGNAL), seed=seed, gap=gap), 3880.0, 4120.0, 64, 2)


def track_of(model, nseg):
    return np.diff(model.phase(np.linspace(-0.5, 0.5, nseg + 1))) * nseg


def slip(model, truth):
    """The rms difference of two phases, turns."""
    return np.std(model.phase(TAU) - truth.phase(TAU))


def elements(model):
    ephemeris = model.ephemeris(DURATION)
    return dict(zip(("freq", "fdot"), ephemeris.spin, strict=False)) | (
        vars(ephemeris.orbit) if ephemeris.orbit else {}
    )


def test_a_template_becomes_the_orbit_of_the_same_phase():
    template = np.array([1e6, 200.0, -900.0, 49.0])
    phase = template_phase(template, TAU)
    assert np.std(guess.from_template(template, TAU, phase).phase(TAU) - phase) < 1e-3


def test_matching_a_phase_is_a_polynomial_fit():
    phase = CIRCULAR.phase(TAU)
    model, misfit = guess.match_phase(guess.polynomial(4000.0, 3), TAU, phase, EVEN)
    fitted = np.polyfit(TAU, phase, 3)
    np.testing.assert_allclose(model.values, fitted[2::-1] * [1, 2, 6], rtol=1e-6)
    assert misfit == pytest.approx(rms(phase - np.polyval(fitted, TAU)))


@pytest.mark.parametrize("truth", [CIRCULAR, ECCENTRIC])
def test_an_orbit_is_recovered_from_its_frequency_track_despite_points_without_weight(truth):
    track, weights = track_of(truth, 64), np.full(64, 1 / 56)
    track[20:28], weights[20:28] = 3000.0, 0.0
    starts = guess.orbits_along(track, weights, (0.0, 40.0), 2)
    fits = [guess.match_track(s, track, weights) for s in starts if s.values.size == truth.values.size]
    orbit, misfit = min(fits, key=lambda fit: fit[1])
    assert misfit < 0.05
    np.testing.assert_allclose(orbit.values, truth.values, atol=0.01)


def test_a_smooth_track_follows_a_frequency_track():
    assert slip(guess.smooth_track(track_of(CIRCULAR, 64), np.full(64, 1 / 64), 32), CIRCULAR) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("gap", [None, (0.3, 0.5)])
@pytest.mark.parametrize("truth", [DRIFTING, CIRCULAR, ECCENTRIC])
def test_fitted_parameters_scatter_as_their_errors_say(truth, gap):
    pulls = []
    for seed in range(40):
        fit = polish(band_with(truth, seed, gap), truth, SIGNAL)
        found, true = elements(fit.solution), elements(truth)
        pulls.append(
            [(found[k] - true[k]) / error for k, error in parameter_errors(fit, 2, DURATION).items()]
        )
    scatter = np.sqrt(np.mean(np.square(pulls), axis=0))
    assert scatter.size == truth.values.size
    assert np.all((scatter > 0.65) & (scatter < 1.4)), scatter


def test_the_error_of_a_steady_frequency_is_the_cramer_rao_bound():
    truth = Polynomial(np.array([4000.3]))
    fit = polish(band_with(truth), truth, SIGNAL)
    bound = np.sqrt(3 / (2 * (fit.powers[0] + 4 * fit.powers[1]))) / (np.pi * DURATION)
    assert parameter_errors(fit, 2, DURATION) == {"freq": pytest.approx(bound, rel=0.2)}


@pytest.mark.parametrize("truth", [DRIFTING, CIRCULAR, ECCENTRIC])
def test_annealing_reaches_the_peak_from_a_model_that_holds_for_a_short_while(truth):
    start = type(truth)(truth.values + np.array([1.5, 0.2, -0.2, 0.1, 0.02, 0.02])[: truth.values.size])
    fit = anneal(band_with(truth), start, 4, SIGNAL, 8)
    assert slip(start, truth) > 0.3
    assert slip(fit.solution, truth) < 0.03
    np.testing.assert_allclose(np.sqrt(fit.powers), np.sqrt(SIGNAL), atol=2.0)


def test_a_model_that_holds_in_part_of_the_data_is_extended_to_all():
    band, part = band_with(ECCENTRIC), (TAU < 0.05) / np.sum(TAU < 0.05)
    target = ECCENTRIC.phase(TAU) + 14.0 * np.maximum(TAU + 0.05, 0.0) ** 2
    start, _ = guess.match_phase(ECCENTRIC, TAU, target, part)
    assert slip(start, ECCENTRIC) > 0.1
    run = held_run(band.follow(start.phase(band.tau)), band.weights)
    assert slip(extend(band, start, run, SIGNAL, 16).solution, ECCENTRIC) < 0.03
