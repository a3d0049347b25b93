"""What folds of the samples say of candidates with known ephemerides."""

import numpy as np
import pytest

from presto_hmm.measure.aliases import with_mirror_image
from presto_hmm.measure.inspection import inspect
from presto_hmm.orbit.model import Ephemeris
from tests.helpers.kept_samples import NSAMP, TIMES, as_series, at_snr, kept, noise, pulse
from tests.helpers.known_candidates import binned_of, candidate_at, known_candidate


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


@pytest.mark.parametrize(("turns", "expected"), [([3, 41, 42, 90], True), (range(0, 100, 2), False)])
def test_a_few_impulses_in_line_are_no_pulsar(turns, expected):
    train = pulse(0.7 * TIMES, 0.03) * np.isin((0.7 * TIMES).astype(int), turns)
    folded = np.linalg.norm(train) ** 2 / np.linalg.norm(pulse(0.7 * TIMES, 0.03))
    samples = noise(2) + train * 10 / folded
    spectrum = kept(noise(2))
    spectrum.samples.store(samples.astype(np.float32))  # As if conditioning had spared them
    assert inspect(spectrum, candidate_at(0.7, samples, numharm=16, snr=10.0)).is_impulsive == expected


@pytest.mark.parametrize(
    ("hertz", "highest", "expected"), [(400.0, 1050.0, (600.0,)), (400.0, 550.0, ()), (90.0, 1050.0, ())]
)
def test_a_spin_above_nyquist_is_an_alias_if_it_is_searched_and_need_not_be_far_brighter(
    hertz, highest, expected
):
    candidate = known_candidate(Ephemeris((hertz,)), as_series(noise()).header)
    assert with_mirror_image(candidate, 1e-3, highest).aliases == pytest.approx(expected)
