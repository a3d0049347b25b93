"""Whole stacks, through the Python call."""

import math
from dataclasses import replace

import numpy as np
import pytest

from presto_hmm import Ephemeris, InputError, KnownOrbit, Pulsar, SearchOptions, add_pulsar
from presto_hmm.sifting.catalogue import KnownPulsar
from presto_hmm.simulate.pulsars import EPOCH_MJD, simulated_header
from presto_hmm.sky import velocity_range
from presto_hmm.stacking.pipeline import stack_series
from scenes.campaigns import dm_trials, observe
from tests.helpers.rates import assert_usually
from tests.stacking.helpers import DT, DURATION, OPTIONS, ORBIT, campaign, pulsar, sources_of

pytestmark = pytest.mark.slow


def by_spin(sources):
    return sorted(sources, key=lambda each: each.source.candidate.freq)


def with_tones(series, tones):
    """`tones(header)` gives the frequency and the S/N of each."""
    for one in series:
        for freq, snr in tones(one.header):
            add_pulsar(one.samples, DT, Pulsar(Ephemeris((freq,)), snr, 0.5))
        yield one


def test_an_isolated_pulsar_and_a_binary_too_faint_for_any_date_are_solved_once_each():
    def check(seed):
        isolated, binary = by_spin(sources_of(campaign([pulsar(33.3, 4.4), pulsar(41.7, 5.8, ORBIT)], seed)))
        assert isolated.is_solved and binary.is_solved
        assert not isolated.source.candidate.flags and not binary.source.candidate.flags
        found = isolated.source.candidate
        assert found.ephemeris.orbit is None
        assert abs(found.freq - 33.3) < 4.0 * found.errors["freq"] < 0.3 / DURATION
        found = binary.source.candidate
        assert abs(found.ephemeris.orbit.pb - ORBIT.pb) < 4.0 * found.errors["pb"] < 0.1
        assert abs(found.ephemeris.orbit.x - ORBIT.x) < 4.0 * found.errors["x"]
        assert np.mean([each.snr for each in binary.dates]) == pytest.approx(5.8, abs=1.2)

    def unpacked(seed):
        try:
            check(seed)
        except ValueError as error:  # Another number of sources
            raise AssertionError from error

    assert_usually(unpacked)


def test_dates_of_any_length_and_sample_time_over_years_give_the_spin_down_and_the_true_spin():
    planted = pulsar(37.7, 8.0, fdot=-1e-11, components=((1.0, 0.08, 0.1), (0.5, 0.08, 0.6)))
    rng, series = np.random.default_rng(0), []
    for day, duration, dt in zip(
        range(0, 1800, 300), [300, 500, 200, 400, 150, 450], [1e-3, 2e-3, 4e-3] * 2, strict=True
    ):
        series.append(
            observe([replace(planted, snr=8.0 * math.sqrt(duration / 400))], day, duration, dt, rng)
        )
    [found] = sources_of(series, replace(OPTIONS, fhi=90.0))
    assert found.is_solved
    assert found.source.candidate.ephemeris.spin == pytest.approx((37.7, -1e-11), rel=0.3)
    assert found.source.candidate.freq == pytest.approx(37.7, abs=3e-3)


def test_a_bright_known_pulsar_is_one_row_with_all_its_dates_and_hides_nothing():
    planted = [pulsar(15.1, 40.0, ORBIT, components=((1.0, 0.04, 0.0),)), pulsar(41.3, 5.0)]
    known = [KnownPulsar(name="A", freq=15.1, speed=ORBIT.top_speed)]
    bright, faint = by_spin(
        sources_of(campaign(planted, 0, scintillates=True), replace(OPTIONS, flo=5.0), known)
    )
    assert (bright.source.known, bright.source.candidate.flags) == ("A", ("known",))
    gains = campaign(planted, 0, scintillates=True).gains()[:, 0]
    assert [each.snr for each in bright.dates] == pytest.approx(40.0 * gains, rel=0.25, abs=3.0)
    assert (faint.source.candidate.flags, faint.source.candidate.freq) == ((), pytest.approx(41.3, abs=1e-3))


def test_a_pulsar_of_one_date_is_listed_but_a_bad_date_makes_no_clean_source():
    scene = campaign([], 0)

    def tones(header):
        date = int(np.searchsorted(scene.days, header.mjd() - EPOCH_MJD + 1e-3)) - 1
        return {
            2: [(35.55, 11.0)],
            4: [(44.1, 80.0)],
            6: [(31.0 + 2.37 * k**1.1, 11.0) for k in range(6)],
        }.get(date, [])

    found = [each.source.candidate for each in sources_of(with_tones(scene, tones))]
    assert [each.freq for each in found if not each.flags] == [pytest.approx(35.55, abs=1e-3)]
    assert [each.flags for each in found if each.flags] == [("one_date",)] * 7


def test_interference_too_faint_for_any_date_is_flagged():
    rng = np.random.default_rng(0)

    def tones(header):
        speed = np.mean(velocity_range(0.0, 0.0, header.mjd(), header.mjd(DURATION)))
        return [(143.21 * (1.0 + speed), 6.3), (150.0 * (1.0 + 1e-4 * rng.standard_normal()), 6.0)]

    series = with_tones(campaign([], 0, dates=7, span=300.0), tones)
    birdie, hum = by_spin(sources_of(series, replace(OPTIONS, flo=142.0, fhi=151.0, amax=1.0, pbmin=1e5)))
    assert (birdie.source.candidate.flags, hum.source.candidate.flags) == (("terrestrial",), ("mains",))


def test_a_given_orbit_finds_a_pulsar_in_three_dates():
    given = KnownOrbit(pb=ORBIT.pb, pb_error=1e-4, tasc=EPOCH_MJD + ORBIT.tasc / 86400.0, tasc_error=5.0)

    def check(seed):
        found = sources_of(campaign([pulsar(41.7, 6.3, ORBIT)], seed, dates=3), replace(OPTIONS, orbit=given))
        assert [each.source.candidate.freq for each in found] == [pytest.approx(41.7, rel=5e-4)]
        assert all(each.snr > 3.0 for each in found[0].dates)

    assert_usually(check)


def test_dm_trials_are_sifted_into_one_dispersed_source():
    header, dms = (
        replace(simulated_header(1, DT), dm=30.0, low_channel_mhz=400.0, bandwidth_mhz=80.0),
        range(28, 33),
    )
    days = campaign([], 0, dates=5).days
    series = [
        one
        for n, day in enumerate(days)
        for one in dm_trials(pulsar(41.3, 6.5), day, 100.0, DT, dms, header, n)
    ]
    result = stack_series(series, OPTIONS)
    [found] = [each.source for each in result.sources if each.source.beam_sigma > 3.0]
    assert result.dms == tuple(dms)
    assert (found.verdict, found.candidate.flags) == ("dispersed", ())
    assert found.dispersion.dm == pytest.approx(30.0, abs=1.0)


def test_noise_seldom_reaches_2_33_sigma():
    def check(seed):
        assert not sources_of(replace(campaign([], seed, dates=4), duration=60.0), sigma=2.33)

    assert_usually(check, 6)


def test_unusable_series_are_skipped_and_none_usable_is_an_error():
    good, other = campaign([], 0, dates=2)
    topocentric = replace(other, header=replace(other.header, barycentred=False))
    flat = replace(other, samples=np.zeros_like(other.samples))
    result = stack_series([topocentric, good, flat], OPTIONS)
    assert (list(result.skipped), result.dates) == ([0, 2], (good.header,))
    with pytest.raises(InputError, match="no series can be stacked: it is topocentric"):
        stack_series([topocentric], OPTIONS)
    with pytest.raises(InputError, match="paper"):
        stack_series([good], SearchOptions(paper=True))


def test_two_pulsars_that_are_bright_on_different_dates_are_not_taken_for_one_binary():
    scene, rng = campaign([], 0), np.random.default_rng(0)
    pair = [pulsar(41.3, 11.0, replace(ORBIT, x=0.04)), pulsar(41.4, 11.0, replace(ORBIT, x=0.04, pb=5100.0))]
    series = [observe([pair[number % 2]], day, DURATION, DT, rng) for number, day in enumerate(scene.days)]
    found = by_spin(sources_of(series, replace(OPTIONS, flo=40.0, fhi=43.0, amax=30.0, pbmax=6000.0)))
    assert [[each.alone is not None for each in one.dates] for one in found] == [
        [True, False] * 4,
        [False, True] * 4,
    ]
