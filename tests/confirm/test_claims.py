"""What is claimed of an orbit, from measured phases alone: only what they support, with true errors."""

import math
from dataclasses import replace

import numpy as np
import pytest

import presto_hmm as hmm
from presto_hmm.confirm.looking.expectation import expect
from presto_hmm.confirm.looking.visits import Seen, Visit
from presto_hmm.confirm.orbits import solving
from presto_hmm.confirm.orbits.departures import departure_at, doubt_at
from presto_hmm.confirm.orbits.elements import LONGITUDE, shift
from presto_hmm.confirm.orbits.sightings import Frame, Sighting
from presto_hmm.confirm.orbits.solving import join
from presto_hmm.confirm.pulse import gaussian
from presto_hmm.confirm.summary import summarise
from presto_hmm.formats.ephemerides.par_reading import as_candidate
from tests.helpers.campaigns import holds
from tests.helpers.rates import assert_usually

DAY = 86400.0
SPIDER = hmm.Ephemeris((271.3,), orbit=hmm.Orbit(pb=16_700.0, x=0.61, tasc=3100.0))


def solve(phases, days, seed, duration=1200.0, frame=Frame(), **options):  # noqa: B008
    """The verdict on a curve of phase for each date, each measured to 0.02 turns at 16 times."""
    rng, offsets = np.random.default_rng(seed), np.linspace(-0.47, 0.47, 16) * duration
    header = hmm.Header(nsamp=1000, dt=duration / 1000, mjd_day=60000, barycentred=True)
    visits, template = [], gaussian(0.1)
    for place, (phase, day) in enumerate(zip(phases, days, strict=True)):
        middle, noise = day * DAY + duration / 2.0, rng.normal(0.0, 0.02, 16)
        curve = phase(middle + offsets) - phase(middle)
        sighting = Sighting(
            middle=middle,
            offsets=offsets,
            phases=curve + noise,
            weights=np.full(16, 0.02**-2.0),
            own_chi2=float(np.polyfit(offsets, noise, 3, full=True)[1][0]) / 0.02**2,
            terms=3,
            measured=2,
            snr=14.0,
            limit=35.0,
            frame=frame,
        )
        seen = Seen(hmm.Ephemeris(tuple(sighting.motion()[0]), duration / 2.0), sighting, 10.0 * template)
        role = "counts" if place else "discovery"
        visits.append(
            Visit(place=place, header=header, role=role, start=day * DAY, seen=seen, in_solution=True)
        )
    found = as_candidate(visits[0].seen.ephemeris, 0.0, duration)
    target = hmm.Target(found, header, hmm.SearchOptions(**options))
    joined = join([visit.seen.sighting for visit in visits], expect(target))
    return summarise(target, visits, joined, template, None), joined


def test_adjacent_scans_of_a_short_arc_solve_nothing_and_ask_for_more_soon():
    def check(seed):
        result, _ = solve([SPIDER.phase] * 3, [0.0, 0.0035, 0.007], seed, duration=300.0)
        assert result.solutions and not result.solved
        assert 60000.01 < result.next_mjd < 60000.5

    assert_usually(check)


def test_a_wandering_node_is_no_eccentricity_and_the_errors_allow_for_it():
    days = [0.0, 0.2, 1.13, 2.4, 6.7, 15.1, 31.9, 60.3]

    def check(seed):
        shifts = np.random.default_rng([seed, 1]).uniform(-70.0, 70.0, 8)
        orbits = [replace(SPIDER.orbit, tasc=3100.0 + shift) for shift in shifts]
        result, joined = solve([replace(SPIDER, orbit=orbit).phase for orbit in orbits], days, seed)
        assert result.solved and result.solutions[0].model == "circular"
        assert holds(result.solutions[0], SPIDER.orbit) and joined.models[0].shows_wander

    assert_usually(check)


def test_a_real_eccentricity_beats_a_wandering_node():
    truth = replace(SPIDER, orbit=replace(SPIDER.orbit, ecc=0.02, omega=50.0))

    def check(seed):
        result, joined = solve([truth.phase] * 8, [0.0, 0.2, 1.13, 2.4, 6.7, 15.1, 31.9, 60.3], seed)
        best = result.solutions[0]
        assert result.solved and best.model == "eccentric" and not joined.models[0].is_flawed
        assert abs(best.ephemeris.orbit.ecc - 0.02) < 3.5 * best.errors["ecc"] < 0.002

    assert_usually(check)


@pytest.mark.parametrize("is_smooth", [False, True])
def test_the_timing_noise_of_a_young_pulsar_is_no_orbit(is_smooth):
    days = np.array([0.0, 1.0, 2.1, 5.0, 8.2, 11.0, 17.3, 21.0])

    def check(seed):
        rng = np.random.default_rng([seed, 1])
        noise = np.sin(days / 6.0 + seed) if is_smooth else rng.standard_normal(8)
        phases = [hmm.Ephemeris((19.8 + 8e-6 * off, -2.1e-10)).phase for off in noise]
        result, _ = solve(phases, days, seed, duration=20_000.0)
        [best] = result.solutions
        assert (result.solved or is_smooth) and best.model == "isolated" and 1e-6 < best.scatter < 2e-5
        assert best.ephemeris.spin[1] == pytest.approx(-2.1e-10, rel=0.05)

    assert_usually(check)


@pytest.mark.parametrize(
    ("period", "delay", "days", "frame"),
    [
        (86164.1, 0.016, [0.0, 0.9, 2.2, 5.05, 8.8, 9.15], Frame("unknown", True)),
        (86164.1, 0.016, [0.0, 0.9, 2.2, 5.05, 8.8, 9.15], Frame("parkes")),
        (365.25 * DAY, 1.5, [0.0, 70.0, 160.0, 230.0, 300.0, 410.0, 520.0, 800.0], Frame()),
    ],
    ids=["rotation", "rotation at a known telescope", "position"],
)
def test_a_wrong_barycentre_is_no_orbit(period, delay, days, frame):
    seeming = hmm.Ephemeris((412.7,), orbit=hmm.Orbit(period, delay, 5000.0))

    def check(seed):
        result, _ = solve([seeming.phase] * len(days), days, seed, duration=2400.0, frame=frame)
        assert result.solutions[0].model == "isolated"

    assert_usually(check)


def test_a_planet_as_slow_as_the_earths_rotation_is_still_found():
    truth = hmm.Ephemeris((173.7,), orbit=hmm.Orbit(7837.0, 0.0018, 900.0))

    def check(seed):
        result, _ = solve([truth.phase] * 7, [0.0, 0.11, 0.93, 2.2, 5.05, 8.8, 9.15], seed, duration=3600.0)
        assert result.solved and holds(result.solutions[0], truth.orbit)

    assert_usually(check)


@pytest.mark.parametrize(
    ("days", "is_solved"), [([0, 9.0], False), ([0, 0.1, 0.2], False), ([0, 1.2, 9.0], True)]
)
def test_a_pulsar_is_called_isolated_only_after_three_sightings_on_several_nights(days, is_solved):
    def check(seed):
        result, _ = solve([hmm.Ephemeris((271.3,)).phase] * len(days), days, seed)
        assert result.solutions[0].model == "isolated"
        assert result.solved == is_solved == (result.next_mjd is None)

    assert_usually(check)


def test_frequencies_that_scatter_more_than_any_spin_does_are_not_called_isolated():
    def check(seed):
        phases = [hmm.Ephemeris((271.3 + off,)).phase for off in (3e-4, -3e-4, 4e-4, -2e-4)]
        result, _ = solve(phases, [0.0, 0.05, 31.0, 31.1], seed)
        assert result.solutions and not result.solved

    assert_usually(check)


def test_accelerations_too_small_to_see_do_not_check_a_slow_orbit():
    slow = hmm.Ephemeris((271.3,), orbit=hmm.Orbit(pb=19.0 * DAY, x=2.0, tasc=0.0))
    days = [0.0, 2.1, 6.4, 9.9, 13.2, 17.6, 22.3, 30.1]
    for count, is_measured in ((5, False), (8, True)):
        result, _ = solve([slow.phase] * count, days[:count], 0, pbmin=10.0 * DAY)
        assert result.solutions[0].measured == is_measured


def test_an_orbit_that_was_found_is_not_lost_when_the_scan_misses_it(monkeypatch):
    days, seen = [0.0, 0.2, 1.13, 2.4, 6.7], []
    monkeypatch.setattr(f"{__name__}.join", lambda *given: seen.append(given) or solving.join(*given))
    models = solve([SPIDER.phase] * 5, days, 0)[1].models
    for scan in ("try_circular", "try_eccentric"):
        monkeypatch.setattr(solving._Solver, scan, solving._Solver._scan)
    assert not solving.join(*seen[0]).models
    assert solving.join(*seen[0], models).models[0].values == pytest.approx(models[0].values, rel=1e-3)


def test_a_known_period_and_node_solve_what_three_short_arcs_alone_do_not():
    days = [0.0, 12.4, 41.7]
    known = hmm.KnownOrbit(pb=16_700.02, pb_error=0.05, tasc=60000.0 + 3130.0 / DAY, tasc_error=60.0)

    def check(seed):
        assert not solve([SPIDER.phase] * 3, days, seed, duration=400.0)[0].solved
        result, _ = solve([SPIDER.phase] * 3, days, seed, duration=400.0, orbit=known)
        assert result.solved and holds(result.solutions[0], SPIDER.orbit)
        assert result.solutions[0].errors["pb"] < 0.051

    assert_usually(check)


@pytest.mark.parametrize("omega", [40.0, 130.0, 223.0, 310.0])
def test_a_known_eccentric_orbit_of_unknown_size_keeps_its_node_and_its_shape(omega):
    truth = replace(SPIDER, orbit=replace(SPIDER.orbit, ecc=0.1, omega=omega))
    known = hmm.KnownOrbit(
        pb=16_700.0, pb_error=0.05, tasc=60000.0 + 3100.0 / DAY, tasc_error=60.0, ecc=0.1, omega=omega
    )
    result, _ = solve([truth.phase] * 3, [0.0, 12.4, 41.7], 0, duration=400.0, orbit=known)
    assert result.solved and holds(result.solutions[0], truth.orbit, 5.0)


def test_the_rates_of_a_known_orbit_are_applied_between_the_dates():
    known = hmm.KnownOrbit(
        pb=16_700.0, pb_error=0.01, tasc=59000.0, tasc_error=9.0, rates=(0.0, 3e-18), rate_errors=(0.0, 1e-19)
    )
    header = hmm.Header(nsamp=1000, dt=1.0, mjd_day=60000, barycentred=True)
    target = hmm.Target(as_candidate(SPIDER, 0.0, 1e3), header, hmm.SearchOptions(orbit=known))
    later = 2000.0 * DAY
    gained = (shift(later) @ departure_at(target, later))[LONGITUDE]
    assert gained == pytest.approx(math.pi * 3e-18 * later**2, rel=1e-3)
    assert doubt_at(target, [later])[LONGITUDE] == pytest.approx(math.pi * 1e-19 * 8e6 * DAY**2)


def test_an_isolated_pulsar_does_not_get_the_orbit_that_was_given():
    known = hmm.KnownOrbit(pb=16_700.0, pb_error=0.05, tasc=60000.0, tasc_error=60.0)

    def check(seed):
        result, _ = solve([hmm.Ephemeris((271.3,)).phase] * 4, [0.0, 1.2, 9.0, 9.9], seed, orbit=known)
        assert result.solved and result.solutions[0].model == "isolated"

    assert_usually(check)


@pytest.mark.parametrize(("pbmin", "pbmax"), [(16_690.0, 16_720.0), (16_700.0, 16_700.0), (9000.0, 17_000.0)])
def test_only_periods_in_the_range_that_was_given_are_listed(pbmin, pbmax):
    def check(seed):
        result, _ = solve([SPIDER.phase] * 2, [0.0, 12.4], seed, duration=400.0, pbmin=pbmin, pbmax=pbmax)
        periods = [solution.ephemeris.orbit.pb for solution in result.solutions]
        assert pbmin * (1.0 - 1e-8) <= min(periods) <= max(periods) <= pbmax * (1.0 + 1e-8)
        assert any(math.isclose(period, 16_700.0, abs_tol=20.0) for period in periods)

    assert_usually(check)
