"""Other sources neither stand in for the candidate nor hide it, and its own samples never count."""

from dataclasses import replace

import numpy as np
import pytest

import presto_hmm as hmm
from presto_hmm.confirm.looking.motion import Motion, density_after
from presto_hmm.confirm.looking.vetting import is_geocentric, same_observation
from presto_hmm.sifting.catalogue import KnownPulsar
from scenes import campaigns
from scenes.catalogue import Planted
from scenes.random_campaigns import draw_campaign, rates, run_campaign
from tests.helpers.campaigns import with_header
from tests.helpers.rates import allowed_failures

PULSE = ((1.0, 0.15, 0.0),)
STEADY = hmm.Ephemeris((27.31,))
BINARY = hmm.Ephemeris((27.272,), orbit=hmm.Orbit(70_000.0, 2.9, 9000.0))


def observe(day, *sources, seed=0):
    planted = [Planted(ephemeris, snr, PULSE) for ephemeris, snr in sources]
    return campaigns.observe(planted, day, 400.0, 5e-3, np.random.default_rng([seed, round(10 * day)]))


@pytest.fixture(scope="module")
def crowded():
    """The discovery's series, and its table with the brighter binary in it."""
    series = observe(0.0, (STEADY, 14.0), (BINARY, 28.0))
    target = campaigns.discover(series, 27.31)
    assert target.candidate.freq == pytest.approx(27.31, abs=1e-3) and target.others
    return series, target


@pytest.mark.slow
def test_the_tables_brighter_pulsar_does_not_stand_in_and_the_discovery_stays_the_candidate(crowded):
    first, target = crowded
    result = hmm.confirm_candidate(
        target, [first, observe(1.3, (BINARY, 28.0)), observe(2.5, (BINARY, 12.0))]
    )
    assert not result.confirmed and result.is_another_source and not result.solutions
    assert result.epochs[0].freq == pytest.approx(27.31, abs=1e-3)
    assert all("the table's source at 27.2" in epoch.notes[0] for epoch in result.epochs[1:])


@pytest.mark.slow
@pytest.mark.parametrize("neighbour", [(BINARY, 25.0), (BINARY, 400.0), (hmm.Ephemeris((13.66,)), 300.0)])
def test_a_neighbour_or_its_harmonic_does_not_hide_the_candidate(crowded, neighbour):
    epoch = hmm.confirm_candidate(crowded[1], [observe(1.3, (STEADY, 12.0), neighbour)]).epochs[1]
    assert epoch.freq == pytest.approx(27.31, abs=1e-3) and epoch.candidate.snr > 9.0


@pytest.mark.slow
@pytest.mark.parametrize("interpulse", [0.5, 0.85])
def test_a_strong_second_harmonic_is_no_neighbours_if_the_candidate_has_an_interpulse(interpulse):
    def made(day, snr):
        pulsar = Planted(BINARY, snr, ((1.0, 0.05, 0.0), (interpulse, 0.05, 0.49)))
        return campaigns.observe([pulsar], day, 400.0, 5e-3, np.random.default_rng(round(day)))

    target = campaigns.discover(made(0.0, 80.0), 27.272)
    epoch = hmm.confirm_candidate(target, [made(1.3, 13.0)]).epochs[1]
    assert epoch.freq == pytest.approx(BINARY.frequency(1.3 * 86400.0 + 200.0), abs=1e-3)


@pytest.mark.slow
def test_no_limit_is_given_under_a_harmonic_that_was_taken_out(crowded):
    epoch = hmm.confirm_candidate(crowded[1], [observe(1.3, (hmm.Ephemeris((27.311 / 3.0,)), 60.0))]).epochs[
        1
    ]
    assert not epoch.detected and epoch.snr_limit is None and "3 times the source at 9.10" in epoch.notes[-1]


@pytest.mark.slow
def test_no_limit_is_given_for_a_candidate_that_the_search_takes_for_the_mains():
    target = campaigns.discover(observe(0.0, (hmm.Ephemeris((50.03,)), 15.0)), 50.03)
    epoch = hmm.confirm_candidate(target, [observe(1.3)]).epochs[1]
    assert target.candidate.flags == ("mains",)
    assert epoch.snr_limit is None and "flagged mains" in epoch.notes[-1]


@pytest.mark.slow
def test_no_limit_is_given_where_the_orbit_puts_the_candidate_under_a_pulsar_that_was_taken_out():
    own, days = hmm.Ephemeris((27.31,), orbit=hmm.Orbit(9000.0, 1.5, 2000.0)), (0.0, 0.33, 1.16, 2.4, 5.1)
    series = [observe(day, (own, 25.0)) for day in days]
    other = hmm.Ephemeris((float(own.frequency(7.35 * 86400.0 + 200.0)),))
    known = (KnownPulsar(name="J1", freq=other.spin[0], speed=0.0),)
    target = replace(campaigns.discover(series[0], 27.31), known=known)
    result = hmm.confirm_candidate(target, [*series, observe(7.35, (other, 20.0)), observe(8.0)])
    hidden, empty = result.epochs[-2:]
    assert result.solved and empty.snr_limit < 5.0
    assert hidden.snr_limit is None and "may have gone with" in hidden.notes[-1]


@pytest.mark.slow
def test_a_known_pulsar_that_the_discovery_missed_does_not_stand_in():
    own = hmm.Ephemeris((27.31,), orbit=hmm.Orbit(9000.0, 1.5, 2000.0))
    target = campaigns.discover(observe(0.0, (own, 15.0)), 27.31)
    later = [observe(2.2, (BINARY, 20.0))]
    assert hmm.confirm_candidate(target, later).confirmed
    known = (KnownPulsar(name="J1", freq=27.272, speed=BINARY.orbit.top_speed),)
    result = hmm.confirm_candidate(replace(target, known=known), later)
    assert not result.confirmed and "J1" in result.epochs[1].notes[0]


@pytest.mark.slow
def test_a_list_that_holds_the_candidate_itself_does_not_hide_it(crowded):
    target = replace(crowded[1], known=(KnownPulsar(name="J2", freq=27.31),))
    result = hmm.confirm_candidate(target, [observe(1.3, (STEADY, 12.0))])
    assert result.confirmed and result.remarks == ("the candidate may itself be the known pulsar J2",)


def test_a_far_shift_is_likely_only_with_a_large_acceleration():
    def seen(frequency, acceleration, time):
        ephemeris = hmm.Ephemeris((frequency, frequency * acceleration / 3e8), 600.0)
        return Motion.of(ephemeris, (0.0, 1200.0), 15.0, time)

    def density(shift, acceleration):
        return density_after(
            seen(200.0, acceleration, 0.0), seen(200.0 * np.exp(shift), acceleration, 1e6), 0.0
        )

    assert density(1e-3, 0.0) < 0.5 < 50.0 < density(1e-3, 200.0)
    shifts = np.sinh(np.linspace(-9.0, 9.0, 181)) * 1e-6
    # It is over the chance of that acceleration, which any source has nearly as often as this one has
    assert 1.0 < np.gradient(shifts) @ [density(shift, 0.0) for shift in shifts] < 2.0


@pytest.mark.parametrize(
    ("telescope", "seconds", "is_same"),
    [
        ("PARKES", 0.0, True),
        ("PKS", 0.0, True),
        ("", 380.0, True),
        ("GBT", 0.0, False),
        ("Parkes", 400.0, False),
    ],
)
def test_series_that_overlap_share_their_noise_unless_their_sites_differ(telescope, seconds, is_same):
    header = hmm.Header(nsamp=400, dt=1.0, mjd_day=60000, telescope="Parkes")
    other = replace(header, telescope=telescope, mjd_fraction=seconds / 86400.0)
    assert same_observation(header, other) == same_observation(other, header) == is_same


def test_padding_is_no_overlap():
    padded = hmm.Header(nsamp=500, dt=1.0, mjd_day=60000, onoff=((0, 399), (499, 499)))
    assert not same_observation(padded, replace(padded, mjd_fraction=410.0 / 86400.0))


@pytest.mark.parametrize(
    ("telescope", "band", "expected"),
    [("MeerKAT", "Radio", False), ("MK", "Radio", True), ("", "Radio", True), ("NICER", "X-ray", False)],
)
def test_which_telescopes_presto_puts_at_the_earths_centre(telescope, band, expected):
    assert is_geocentric(hmm.Header(nsamp=9, dt=1.0, telescope=telescope, band=band)) == expected


@pytest.mark.slow
def test_a_copy_of_the_discovery_under_another_name_confirms_nothing_and_the_name_is_remarked_on(crowded):
    result = hmm.confirm_candidate(crowded[1], [with_header(crowded[0], telescope="Murriyang")])
    assert not result.confirmed and [epoch.role for epoch in result.epochs] == ["discovery"]
    assert "PRESTO does not know the telescope 'Murriyang'" in result.remarks[0]


@pytest.mark.slow
def test_what_is_claimed_of_random_campaigns_is_true():
    campaigns = (draw_campaign(np.random.default_rng(seed), most_series=3) for seed in range(4))
    tallies = list(rates([outcome for outcome in map(run_campaign, campaigns) if outcome]).values())
    (true, solved), (orbits, _), (false, _), (seen, limits), (confirmed, present), _ = tallies
    assert present + limits >= 3
    assert solved - true + orbits + false + limits - seen + present - confirmed <= allowed_failures(4)
