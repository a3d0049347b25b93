"""The choice of brightness and the fit, against a made-up search whose curves are known."""

import math

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from presto_hmm.options import SearchOptions
from presto_hmm.progress import silent
from presto_hmm.sensitivity.cells import plan_cells
from presto_hmm.sensitivity.curve import half_point
from presto_hmm.sensitivity.options import LimitOptions
from presto_hmm.sensitivity.trials import BRIGHT, BRIGHTEST, run_trials
from presto_hmm.series import Header

HEADER = Header(nsamp=4_687_500, dt=128e-6)
CELLS = plan_cells(HEADER, SearchOptions(), LimitOptions())


def measured(middles, seed, *, ceiling=1.0, precision=None, progress=silent):
    """The curves and the rounds of a search that sees an S/N with Gaussian noise, which is no logistic."""
    rng, rounds = np.random.default_rng([seed, 1]), []
    ceilings = np.broadcast_to(ceiling, len(middles))

    def attempt(batch):
        rounds.append(batch)
        ratios = np.array([pulsar.snr for pulsar in batch.pulsars]) / np.take(middles, batch.kinds)
        return (rng.random(ratios.size) < ceilings[batch.kinds] * ndtr((ratios - 1.0) / 0.14)).tolist()

    cells, settings = CELLS[: len(middles)], {"gap": 0.05, "nsamp": HEADER.nsamp, "seed": seed}
    widths = [0.1] * len(cells)
    return run_trials(cells, widths, attempt, precision=precision, progress=progress, **settings), rounds


@pytest.mark.slow
def test_the_limits_are_unbiased_their_errors_hold_and_few_trials_are_wasted():
    pulls, useful = {0.5: [], 0.9: []}, []
    for seed in range(5):
        middles = 6.0 * 3.0 ** np.random.default_rng(seed).random(len(CELLS))
        curves, _ = measured(middles, seed)
        for kind, middle in enumerate(middles):
            useful += [0.02 < ndtr((snr / middle - 1.0) / 0.14) < 0.995 for snr in curves.snrs[kind]]
            for share, own in pulls.items():
                point = curves.snr_at(kind, share)
                if point.error < math.inf:
                    own.append(math.log(point.value / middle / (1.0 + 0.14 * ndtri(share))) / point.error)
    for own in pulls.values():
        assert len(own) >= 100
        assert abs(np.mean(own)) < 0.45
        assert 0.65 < np.std(own) < 1.25
    assert np.mean(useful) > 0.7


def test_a_precision_is_reached_and_progress_is_told():
    told = []
    curves, _ = measured([11.0], 0, precision=0.03, progress=lambda stage, done: told.append(done))
    point = curves.snr_at(0, 0.9)
    assert 0.02 < point.error <= 0.03
    assert point.value == pytest.approx(11.0 * 1.179, rel=0.1)
    assert told[0] == 0.0 and 0.3 < max(told) < 1.0


def test_a_hopeless_cell_is_given_up_and_its_bright_pulsars_keep_to_themselves():
    curves, rounds = measured([1e6, 8.0], 0, precision=0.05)
    assert max(curves.snrs[0]) == BRIGHTEST and len(curves.snrs[0]) < 25
    assert curves.snr_at(0, 0.5).value > BRIGHTEST
    for batch in rounds:
        assert 1 not in batch.kinds or max(pulsar.snr for pulsar in batch.pulsars) < 2 * BRIGHT


def test_where_a_third_are_lost_at_any_brightness_there_is_no_limit_for_nine_in_ten():
    curves, _ = measured([8.0], 0, ceiling=0.67)
    assert curves.snr_at(0, 0.9).high == math.inf
    assert curves.snr_at(0, 0.5).value == pytest.approx(8.0 * (1.0 + 0.14 * ndtri(0.5 / 0.67)), rel=0.15)


@pytest.mark.slow
def test_the_cells_of_a_spin_together_show_that_its_band_is_spoilt():
    spoilt = np.array([cell.spin == 30.0 for cell in CELLS])
    stated = []
    for seed in range(3):
        curves, _ = measured([8.0] * len(CELLS), seed, ceiling=np.where(spoilt, 0.7, 1.0))
        stated.append([curves.snr_at(kind, 0.9).high < math.inf for kind in range(len(CELLS))])
    assert np.array(stated)[:, spoilt].mean() < 0.2
    assert np.array(stated)[:, ~spoilt].mean() > 0.9


def test_the_half_point_of_fixed_trials_is_that_of_their_curve():
    snrs = np.geomspace(6.0, 20.0, 400)
    found = np.random.default_rng(0).random(snrs.size) < ndtr(snrs - 11.0)
    assert half_point(snrs, found) == pytest.approx(11.0, rel=0.04)
