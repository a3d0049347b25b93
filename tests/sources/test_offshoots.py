"""Whether a line is made by a brighter source's pulses."""

from dataclasses import replace

import numpy as np
import pytest

from presto_hmm.orbit.model import Ephemeris
from presto_hmm.sources.offshoots import has_siblings, is_offshoot
from tests.helpers.kept_samples import NSAMP, TIMES, at_snr, kept, noise, pulse
from tests.helpers.known_candidates import candidate_at

NONE = np.empty((0, 2))


@pytest.mark.parametrize("width", [0.05, 0.3])
def test_a_line_that_shows_only_during_a_brighter_pulse_is_its_offshoot(width):
    envelope, line = pulse(5.173 * TIMES, width), np.cos(2 * np.pi * 143.91 * TIMES)
    verdicts = []
    for extra in (envelope * line / (envelope * line**2).mean() / 2, line):
        samples = noise(3) + at_snr(envelope, 60) + extra * 9 / np.linalg.norm(line)
        parent, child = (
            candidate_at(5.173, samples, snr=60.0),
            candidate_at(143.91, samples, snr=9.0, numharm=1),
        )
        spectrum = kept(samples)
        verdicts.append((is_offshoot(spectrum, child, parent), has_siblings(spectrum, child, parent, NONE)))
    assert verdicts == [(True, True), (False, False)]


def test_a_sibling_that_has_been_removed_leaves_room_for_an_offshoot():
    samples = noise(3) + at_snr(pulse(5.173 * TIMES, 0.1), 60) + at_snr(pulse(143.91 * TIMES, 0.5), 20)
    spectrum, parent, child = kept(samples), candidate_at(5.173, samples), candidate_at(143.91, samples)
    sibling = np.full((1, 2), (143.91 + 5.173) * spectrum.duration)
    assert [has_siblings(spectrum, child, parent, removed) for removed in (NONE, sibling)] == [False, True]


def test_red_noise_does_not_make_slow_pulsars_offshoots():
    rng = np.random.default_rng(4)
    red = np.fft.irfft(np.fft.rfft(noise(4)) * np.sqrt(1 + (600 / np.arange(1, NSAMP // 2 + 2)) ** 2))
    hertz = rng.uniform(2.0, 12.0, 8)
    samples = (
        red + at_snr(pulse(1.173 * TIMES, 0.04), 60) + sum(at_snr(pulse(f * TIMES, 0.1), 14) for f in hertz)
    )
    spectrum, parent = kept(samples), candidate_at(1.173, samples, snr=60.0)
    assert not any(
        is_offshoot(spectrum, replace(parent, freq=f, ephemeris=Ephemeris((f,)), snr=12.0), parent)
        for f in hertz
    )
