"""The HMM of frequency and drift against its whole matrix of transitions."""

import numpy as np
import pytest

from presto_hmm.hmm.drifting import PAD, SLIP, forward, trace_back, turns

CELLS = 192


def run(matches, chances, gain=0.05, offset=1.0):
    ratios = np.empty((*matches.shape[:2], CELLS + 2 * PAD), np.float32)
    forward(matches, gain, np.full(len(matches), offset), chances, ratios)
    return ratios


@pytest.mark.parametrize(("steepest", "angle"), [(2, 1.0), (7, 0.3), (9, 1.0)])
def test_the_ratios_are_sums_over_every_track(steepest, angle):
    matches = np.random.default_rng(steepest).integers(0, 40, (4, 2 * steepest + 1, CELLS)).astype(np.uint8)
    chances, ratios = turns(steepest, angle, 0.45 * steepest), np.exp(0.05 * matches - 1.0).reshape(4, -1)
    drift, cell = (each.ravel() for each in np.mgrid[-steepest : steepest + 1, :CELLS])
    slips = np.abs(np.subtract.outer(cell - drift, cell + drift))
    moves = np.select([slips == 0, slips == 1], [1.0 - 2.0 * SLIP, SLIP])
    moves *= chances[np.ix_(drift + steepest, drift + steepest)]
    total = chances.sum(axis=1)[drift + steepest] * ratios[0]
    for own in ratios[1:]:
        total = own * (moves @ total)
    inside = np.abs(cell + drift - CELLS // 2) < 6  # No track from there reaches an edge
    found = run(matches, chances)[-1, drift[inside] + steepest, PAD + (cell + drift)[inside]]
    np.testing.assert_allclose(found, total[inside], rtol=0.1)


@pytest.mark.parametrize("angle", [0.1, 0.3, 1.0, 2.0])
def test_a_drift_turns_as_in_an_orbit_and_its_chances_add_up_to_one(angle):
    chances, drifts = turns(9, angle, 3.0), np.arange(-9, 10)
    np.testing.assert_allclose(chances.sum(axis=0), 1.0, rtol=1e-6)
    assert drifts @ chances[:, 12] == pytest.approx(3.0 * np.cos(angle), abs=0.15)


@pytest.mark.parametrize("seed", range(5))
def test_the_way_back_follows_a_bright_track(seed):
    rng, chances = np.random.default_rng(seed), turns(7, 1.0, 3.0)
    drifts = np.rint(6.0 * np.cos(0.8 * np.arange(12) + seed)).astype(int)
    ends = 96 + np.cumsum(2 * drifts + rng.integers(-1, 2, 12))
    matches = rng.integers(0, 30, (12, 15, CELLS)).astype(np.uint8)
    matches[np.arange(12), drifts + 7, ends - drifts] = 140
    ratios, track = run(matches, chances), np.empty(12, np.int64)
    trace_back(ratios, chances, int(ratios[-1].sum(axis=0).argmax()) - PAD, track)
    np.testing.assert_array_equal(track, ends - drifts)
