"""What subtracting a bright source leaves, judged by the plain transform of the samples."""

import numpy as np
import pytest

from presto_hmm.samples.subtraction import subtract_source
from tests.helpers.kept_samples import DT, NSAMP, TIMES, at_snr, kept, noise, pulse

LATE = np.arange(NSAMP) * 7.3e-5


def jittered(turns):
    heights = np.random.default_rng(5).lognormal(0.0, 0.8, int(turns[-1]) + 1)
    return heights[turns.astype(int)] * pulse(turns, 0.03)


#: Frequency, shape as a function of the turns, and the most that may be blanked
SOURCES = {
    "aliased": (13.713, lambda turns: pulse(turns, 0.012), 0.05),
    "square": (2.2931, lambda turns: 1.0 * (turns % 1.0 < 0.37), 0.02),
    "whole samples": (25.0, lambda turns: pulse(turns, 0.2), 0.0),
    "scintillating": (91.37, lambda turns: (1.1 + np.sin(TIMES / 1.7)) * pulse(turns, 0.2), 0.0),
    "wandering": (50.03, lambda turns: np.sin(2 * np.pi * turns + 0.6 * np.sin(TIMES / 4)), 0.0),
    "barycentred": (211.9, lambda turns: pulse(turns + 211.9 * DT * (np.rint(LATE) - LATE), 0.25), 0.0),
    "jittered": (3.417, jittered, 0.15),
    "subpulses": (1.937, lambda turns: pulse(turns, 0.04) * np.cos(130.3 * turns) ** 2, 0.15),
}


def powers(samples):
    values = samples.unpack()
    return (np.abs(np.fft.rfft(values)) ** 2 / (values @ values))[100:]


@pytest.mark.parametrize("name", SOURCES)
def test_a_bright_source_leaves_no_line_and_spares_a_faint_tone(name):
    hertz, shape, most_blanked = SOURCES[name]
    tone = np.sqrt(4 * 150 / NSAMP) * np.cos(2 * np.pi * 77.0 * TIMES)
    samples = kept(noise() + tone + at_snr(shape(hertz * TIMES), 500), barycentred=True).samples
    assert subtract_source(samples, lambda times: hertz * times).blanked <= most_blanked
    left, own = powers(samples), 77 * 150 - 100
    assert left[own] > 100
    assert np.delete(left, own).max() < np.log(left.size) + 8


def test_a_tone_close_beside_a_bright_sinusoid_is_not_taken_for_its_sideband():
    tone = np.sqrt(4 * 150 / NSAMP) * np.cos(2 * np.pi * 60.2 * TIMES)
    samples = kept(noise(1) + tone + at_snr(np.cos(2 * np.pi * 60.0 * TIMES), 500)).samples
    subtract_source(samples, lambda times: 60.0 * times)
    assert powers(samples)[9030 - 100] > 110


def test_a_source_without_noise_leaves_noise_and_not_its_models_errors():
    samples = kept(pulse(7.317 * TIMES, 0.2)).samples
    subtract_source(samples, lambda times: 7.317 * times)
    assert powers(samples).max() < 25
