"""DM trials: the right one counts, they give a DM, and a limit allows for a wrong one."""

from dataclasses import replace

import pytest

import presto_hmm as hmm
from presto_hmm.simulate.pulsars import simulated_header
from scenes.campaigns import discover, dm_trials
from scenes.catalogue import Planted
from tests.helpers.campaigns import observe, with_header
from tests.helpers.rates import assert_usually

pytestmark = pytest.mark.slow

STEADY = hmm.Ephemeris((31.7,))

#: One unit of DM smears this pulsar by 0.03 turns in the first band, and by 0.31 in the second
HIGH = replace(simulated_header(1, 1.0), dm=40.0)
LOW = replace(HIGH, low_channel_mhz=450.0, bandwidth_mhz=175.0)


def trials(day, snr, dms, band, seed=0):
    return dm_trials(Planted(STEADY, snr, ((1.0, 0.12, 0.0),)), day, 60.0, 4e-3, dms, band, seed)


@pytest.fixture(scope="module")
def target():
    """Found one unit of DM from the truth."""
    return discover(trials(0.0, 18.0, [41.0], HIGH)[0], 31.7)


def test_the_trial_at_the_true_dm_counts_though_the_candidates_own_is_smeared_and_the_dm_is_fitted(target):
    dms = [41.0, 39.0, 40.0, 40.5, 90.0]

    def check(seed):
        result = hmm.confirm_candidate(target, trials(2.1, 15.0, dms, LOW, seed))
        [used] = [epoch for epoch in result.epochs if epoch.role == "counts"]
        assert result.confirmed and used.header.dm == 40.0
        assert sum(epoch.role == "aside" and epoch.is_spare for epoch in result.epochs) == 4
        assert abs(result.dm - 40.0) < 3.0 * result.dm_err < 1.0

    assert_usually(check, 3)


def test_without_a_band_the_nearest_trial_counts_and_another_dm_gives_no_limit(target):
    bandless = [with_header(one, low_channel_mhz=None) for one in trials(2.1, 0.0, [37.0, 41.5, 44.0], HIGH)]
    [used] = [epoch for epoch in hmm.confirm_candidate(target, bandless).epochs if epoch.role == "counts"]
    assert used.header.dm == 41.5 and used.snr_limit is None and "no limit holds" in used.notes[0]


def test_a_limit_allows_for_the_smear_and_is_withheld_if_that_is_too_much(target):
    def epoch(snr, dm, seed=0):
        return hmm.confirm_candidate(target, trials(3.2, snr, [dm], HIGH, seed)).epochs[1]

    right, smeared, lost = (epoch(0.0, dm).snr_limit for dm in (41.0, 50.0, 68.0))
    assert 1.15 * right < smeared < 2.0 * right and lost is None

    def check(seed):
        assert epoch(1.5 * smeared, 50.0, seed).detected

    assert_usually(check)


def test_a_zapped_candidate_gets_no_limit(target):
    zapped = replace(target, options=replace(target.options, zap=((31.701, 31.702),)))
    epoch = hmm.confirm_candidate(zapped, trials(3.2, 0.0, [41.0], HIGH)).epochs[1]
    assert epoch.snr_limit is None and "zaplist" in epoch.notes[0]


def test_the_frequency_of_a_source_that_is_seen_in_part_has_its_own_time():
    drifting = hmm.Ephemeris((19.37,), orbit=hmm.Orbit(40_000.0, 9.0, 7000.0))
    target = discover(observe(drifting, 0.0, 16.0, seed=0), 19.37)
    later = observe(drifting, 1.0, 25.0, seed=1, envelope=lambda times: 1.0 * (times > 400.0))
    epoch = hmm.confirm_candidate(target, [later]).epochs[1]
    seconds = (epoch.freq_mjd - 60000.0) * 86400.0
    assert seconds - 86400.0 == pytest.approx(500.0, abs=30.0)
    assert abs(epoch.freq - drifting.frequency(seconds)) < 3.5 * epoch.freq_err
