"""The matches of chirps against folds of the samples, and the drifting gate on sources and on noise."""

import numpy as np
import pytest

from presto_hmm.gate.amplitudes import Amplitudes
from presto_hmm.gate.chirps import PARTS, SIGMA, ZERO, make_chirps, make_folding, match_chirps
from presto_hmm.gate.drifting import DriftGate, expected_pulse, run_drift_gate
from tests.helpers.rates import assert_usually
from tests.helpers.spectra import along_phase, circle, make_spectrum

PULSE = expected_pulse(0.0)
SHAPE = PULSE**2 / (PULSE @ PULSE)


def matches_of(spectrum, nseg, pulse, first, cells):
    rung = Amplitudes.of(spectrum, PARTS * nseg, spectrum.amplitudes.size)
    out = np.empty((nseg, 15, cells), np.uint8)
    table = rung.table.reshape(len(rung.table), -1).view(np.int16)
    match_chirps(table, make_folding(pulse), make_chirps(7, 4, 16), first, out)
    return (out.astype(float) - PARTS * ZERO) / (SIGMA * np.sqrt(PARTS))


def best_fold(spectrum, nseg, pulse, cell, drift):
    """The highest S/N of the pulse in each segment, along chirps in a cell, from the samples themselves."""
    best = np.full(nseg, -np.inf)
    for within in (-0.375, -0.125, 0.125, 0.375):

        def phase(tau, order, bins=(cell + within) / 2):
            time = (tau + 0.5) * nseg % 1.0 - 0.5
            return order * (bins * time + 0.5 * drift * time**2)

        orders = np.arange(1, pulse.size + 1)
        sums = np.array([along_phase(spectrum, lambda tau, k=k: phase(tau, k), nseg) for k in orders])
        folds = (pulse * np.exp(-2j * np.pi * np.outer(np.arange(64) / 64, orders)) @ sums).real
        best = np.maximum(best, folds.max(axis=0) * np.sqrt(2.0 * nseg) / np.linalg.norm(pulse))
    return best


@pytest.mark.parametrize("harmonics", [1, 3, 6])
def test_a_match_is_the_highest_point_of_the_folds_along_its_chirps(harmonics):
    spectrum, pulse = make_spectrum(2400, seed=harmonics), PULSE[:harmonics]
    matches, states = matches_of(spectrum, 4, pulse, 64, 64), [(0, 0), (5, 3), (18, -2), (39, 5), (63, -4)]
    found = np.ravel([matches[:, drift + 7, cell] for cell, drift in states])
    direct = np.ravel([best_fold(spectrum, 4, pulse, 64 + cell, drift) for cell, drift in states])
    assert np.corrcoef(found, direct)[0, 1] > 0.8
    assert found.mean() == pytest.approx(direct.mean(), abs=0.15)


@pytest.mark.parametrize("drift", range(-7, 8, 2))
def test_a_chirp_of_any_drift_keeps_four_fifths_of_its_snr_in_its_own_state(drift):
    cell, snr = 1100.3 + 0.05 * drift, 9.0
    source = lambda tau: 0.37 + cell / 2 * tau + 0.5 * drift * tau**2, snr**2 / 2 * SHAPE
    [matches] = matches_of(make_spectrum(4000, source, noise=0.0), 1, PULSE, 576, 576)  # Across two tiles
    assert matches[drift + 7, round(cell) - 576] >= matches.max() - 0.3
    assert 0.8 * snr < matches.max() < 1.02 * snr


def windows_of(spectrum, share):
    gate = DriftGate(8, 2000.0, 38_000.0, 7, (3, 12), (0.3, 1.0), share, 0.0, False)
    return list(run_drift_gate(Amplitudes.of(spectrum, 32, 160_000), gate, PULSE[:4]))


@pytest.mark.parametrize("gap", [None, (0.4, 0.6)])
def test_a_tight_binary_at_snr_12_is_among_the_few_windows_and_its_track_is_right(gap):
    def check(seed):
        phase = circle(5000.0 + 3000.0 * seed, 6.0, 7.0, start=seed)
        windows = windows_of(make_spectrum(160_000, (phase, 72.0 * SHAPE), gap=gap, seed=seed), 12)
        truth = np.diff(phase(np.linspace(-0.5, 0.5, 9))) * 8 / 4.0
        assert min(np.median(np.abs(window.first + window.track - truth)) for window in windows) < 1.0

    assert_usually(check, 10)


@pytest.mark.parametrize("share", [30, 300])
def test_noise_gives_about_as_many_windows_as_are_asked_for(share):
    assert 0.6 * share < len(windows_of(make_spectrum(160_000), share)) < 1.4 * share
