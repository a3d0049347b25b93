"""The forward algorithm with inertia against sums over every path."""

import itertools

import numpy as np
import pytest
from scipy.special import logsumexp

from presto_hmm.hmm import forward
from presto_hmm.hmm.forward import CHUNK, make_emission
from presto_hmm.hmm.inertia import STEEPEST, TURN, band_ratios, trace_back

from .test_forward import FAST_EXP, UNIT, even, noise, plain_log_ratios

SIGNAL = np.array([6.0, 4.0, 2.0, 1.0])


def every_path(log_ratios, ends):
    """Each path to one of `ends`, and ln of its chance x ratio, from every slope before the first segment."""
    nseg = len(log_ratios)
    turns = np.array(list(itertools.product((-1, 0, 1), repeat=nseg)))
    chances = np.log(np.where(turns, TURN, 1 - 2 * TURN)).sum(axis=1)
    paths, scores = [], []
    for first in range(-STEEPEST, STEEPEST + 1):
        slopes = np.full((len(turns), nseg + 1), first)
        for segment in range(nseg):
            slopes[:, segment + 1] = np.clip(slopes[:, segment] + turns[:, segment], -STEEPEST, STEEPEST)
        places = slopes[:, 1:].cumsum(axis=1)
        for end in ends:
            paths.append(places - places[:, -1:] + end)
            scores.append(chances + log_ratios[np.arange(nseg), paths[-1]].sum(axis=1))
    return np.concatenate(paths), np.concatenate(scores)


@pytest.mark.parametrize("nseg", [1, 2, 5])
def test_the_ratios_and_the_best_track_are_those_of_every_path(nseg):
    powers, emission = noise(nseg, 4400, nseg), make_emission(SIGNAL, even(nseg), UNIT)
    log_ratios, ratios = plain_log_ratios(powers, SIGNAL, even(nseg)), np.empty(520, np.float32)
    band_ratios(powers, emission, 64, ratios)
    for chunk in (0, 7, 255, 256, 519):  # Two lie at the edge of a block
        end, track = 64 + CHUNK * chunk, np.empty(nseg, np.int64)
        paths, scores = every_path(log_ratios, range(end, end + CHUNK))
        expected = logsumexp(scores) - np.log(2 * STEEPEST + 1)
        assert np.log(ratios[chunk]) == pytest.approx(expected, abs=FAST_EXP * nseg)
        assert trace_back(powers, emission, end, track) == pytest.approx(scores.max(), abs=1e-3)
        assert scores[np.all(paths == track, axis=1)].max() == pytest.approx(scores.max(), abs=1e-3)


def test_the_ratio_of_each_state_has_a_mean_of_one_in_noise():
    ratios = np.empty(12_000, np.float32)
    band_ratios(noise(16, 100_000), make_emission(SIGNAL / 2, even(16), UNIT), 128, ratios)
    assert ratios.mean() / CHUNK == pytest.approx(1.0, abs=0.1)


def test_a_steep_and_smooth_track_scores_more_than_without_inertia():
    nseg, powers = 64, noise(64, 1024)
    track = np.rint(500 + 45 * np.sin(np.linspace(0.0, 5.5, nseg))).astype(int)
    powers[np.arange(nseg), track] = 10 * UNIT
    emission, best = make_emission(np.array([12.0]), even(nseg), UNIT), []
    for run in band_ratios, forward.band_ratios:
        run(powers, emission, 0, ratios := np.empty(128, np.float32))
        best.append(np.log(ratios.max()))
    assert best[0] > best[1] + 5.0
