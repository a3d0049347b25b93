"""What folds of the samples say of candidates with known ephemerides."""

from dataclasses import replace

import numpy as np
import pytest

from presto_hmm.measure.aliases import with_mirror_image
from presto_hmm.measure.inspection import inspect
from presto_hmm.orbit.model import Ephemeris
from presto_hmm.sources.offshoots import is_offshoot
from tests.helpers.kept_samples import NSAMP, TIMES, as_series, at_snr, kept, noise, pulse
from tests.helpers.known_candidates import binned_of, fold_of, known_candidate


def candidate_at(hertz, samples, **changes):
    series, ephemeris = as_series(samples), Ephemeris((hertz,))
    return known_candidate(ephemeris, series.header, fold=fold_of(series, ephemeris), **changes)


def inspected(hertz, samples, **changes):
    return inspect(kept(samples), candidate_at(hertz, samples, **changes))


def test_the_kept_fold_is_that_of_the_samples_with_unit_noise_and_empty_gaps():
    samples = noise() + at_snr(pulse(11.713 * TIMES, 0.05), 30)
    samples[: NSAMP // 4] = 0.0
    inspection = inspected(11.713, samples)
    fold, direct = inspection.binned, binned_of(as_series(samples), Ephemeris((11.713,)))
    assert len(fold.cells) == 2048
    assert np.corrcoef(fold.sigmas.ravel(), direct.sigmas.ravel())[0, 1] > 0.98
    assert fold.profile.argmax() in (31, 32)
    assert not fold.weights[:8].any()
    assert fold.sigmas[8:, :20].std() == pytest.approx(1.0, abs=0.1)
    assert inspection.seen == pytest.approx(1.0, abs=0.1)


@pytest.mark.parametrize("factor", [1 / 3, 1 / 2, 1, 2, 3])
def test_a_fold_tells_at_which_frequency_a_faint_narrow_pulse_repeats(factor):
    samples = noise(1) + at_snr(pulse(2.3171 * TIMES, 0.02 * max(factor, 1)), 18)
    assert inspected(2.3171 / factor, samples, numharm=16).factor == pytest.approx(factor)


def test_a_giant_pulse_in_one_turn_does_not_double_the_period():
    heights = np.where((3.171 * TIMES).astype(int) == 200, 70.0, 1.0)
    spectrum, samples = kept(noise(5)), noise(5) + heights * at_snr(pulse(3.171 * TIMES, 0.03), 60)
    spectrum.samples.store((samples - samples.mean()).astype(np.float32))
    assert [inspect(spectrum, candidate_at(3.171 / k, samples, numharm=16)).factor for k in (1, 2)] == [1, 2]


@pytest.mark.parametrize(("turns", "expected"), [([3, 41, 42, 90], True), (range(0, 100, 2), False)])
def test_a_few_impulses_in_line_are_no_pulsar(turns, expected):
    train = pulse(0.7 * TIMES, 0.03) * np.isin((0.7 * TIMES).astype(int), turns)
    folded = np.linalg.norm(train) ** 2 / np.linalg.norm(pulse(0.7 * TIMES, 0.03))
    samples = noise(2) + train * 10 / folded
    spectrum = kept(noise(2))
    spectrum.samples.store(samples.astype(np.float32))  # As if conditioning had spared them
    assert inspect(spectrum, candidate_at(0.7, samples, numharm=16, snr=10.0)).is_impulsive == expected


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
        verdicts.append(is_offshoot(kept(samples), child, parent))
    assert verdicts == [True, False]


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


@pytest.mark.parametrize(
    ("hertz", "highest", "expected"), [(400.0, 1050.0, (600.0,)), (400.0, 550.0, ()), (90.0, 1050.0, ())]
)
def test_a_spin_above_nyquist_is_an_alias_if_it_is_searched_and_need_not_be_far_brighter(
    hertz, highest, expected
):
    candidate = known_candidate(Ephemeris((hertz,)), as_series(noise()).header)
    assert with_mirror_image(candidate, 1e-3, highest).aliases == pytest.approx(expected)
