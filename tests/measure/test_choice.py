"""Which model a search reports, and whether it is possible, on short and coarsely sampled series."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from presto_hmm import read_series
from presto_hmm.constants import SPEED_OF_LIGHT
from presto_hmm.options import SearchOptions
from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.search import search
from presto_hmm.simulate import Pulsar, simulate

pytestmark = pytest.mark.slow

NSAMP, DT, SPIN = 100_000, 0.03, 4.217
DURATION = NSAMP * DT
TIMES = np.linspace(0.0, DURATION, 201)
BAND = SearchOptions(flo=4.0, fhi=4.5)


def found(truth, snr, seed=0, envelope=None, **options):
    series = simulate(NSAMP, DT, [Pulsar(truth, snr, envelope=envelope)], seed)
    [candidate] = [c for c in search(series, replace(BAND, **options)).candidates if c.sigma > 4.0]
    return candidate


def slip(candidate, truth, times=TIMES):
    return np.std(candidate.ephemeris.phase(times) - truth.phase(times))


def peak_acceleration(ephemeris):
    return np.abs(np.gradient(ephemeris.frequency(TIMES), TIMES)).max() * SPEED_OF_LIGHT / SPIN


def accelerating(*derivatives):
    return Ephemeris((SPIN, *(SPIN * each / SPEED_OF_LIGHT for each in derivatives)), DURATION / 2)


def orbiting(orbits, acceleration, ecc=0.0, tasc=400.0):
    pb = DURATION / orbits
    x = acceleration / SPEED_OF_LIGHT * (pb * (1.0 - ecc) / math.tau) ** 2
    return Ephemeris((SPIN,), DURATION / 2, Orbit(pb, x, tasc, ecc, 70.0 if ecc else 0.0))


def wandering(turns):
    phases = turns * np.array([0, 0.8, 1, -0.2, -0.9, -0.3, 0.2, -0.7, -1, 0.4])
    return Ephemeris((SPIN,), DURATION / 2, None, tuple(np.linspace(0.0, DURATION, 10)), tuple(phases))


@pytest.mark.parametrize(
    "truth",
    [accelerating(1000.0), orbiting(1.3, 1100.0), wandering(1.6)],
    ids=lambda truth: truth.model,
)
def test_a_source_beyond_amax_is_found_whole_and_flagged(truth):
    candidate = found(truth, 60.0)
    assert (candidate.ephemeris.model, candidate.flags) == (truth.model, ("unphysical",))
    assert slip(candidate, truth) < 0.03
    assert found(truth, 60.0, amax=1.1 * peak_acceleration(truth)).flags == ()


def test_a_jerk_that_needs_an_orbit_under_pbmin_is_flagged():
    truth = accelerating(0.0, 0.3)  # Reaches 450 m/s^2
    assert found(truth, 60.0).flags == ()
    assert found(truth, 60.0, pbmin=1e6).flags == ("unphysical",)


@pytest.mark.parametrize("truth", [accelerating(704.0), orbiting(2.2, 715.0)], ids=lambda truth: truth.model)
def test_a_faint_source_just_past_amax_gets_a_possible_model_and_stays_clean(truth):
    candidate = found(truth, 18.0)
    assert (candidate.ephemeris.model, candidate.flags) == (truth.model, ())
    assert peak_acceleration(candidate.ephemeris) < 706.0  # The limit is held at the middle of each step
    assert slip(candidate, truth) < 0.03


@pytest.mark.parametrize("amax", [0.0, 3.0])
def test_a_bright_pulsar_whose_phase_jitters_is_clean(amax):
    candidate = found(wandering(0.03), 300.0, amax=amax)
    assert candidate.flags == ()
    assert peak_acceleration(candidate.ephemeris) <= amax + 0.01
    assert abs(candidate.freq - SPIN) < 0.1 / DURATION


@pytest.mark.parametrize("tasc", [0.0, 3000.0, 7000.0])
def test_a_short_arc_is_a_polynomial_that_folds_and_has_true_errors(tasc):
    truth = orbiting(0.17, 60.0, ecc=0.15, tasc=tasc)
    candidate = found(truth, 250.0)
    assert (candidate.ephemeris.model, candidate.flags) == ("polynomial", ())
    assert slip(candidate, truth) < 0.006
    before, middle, after = truth.frequency(DURATION / 2 + np.array([-20.0, 0.0, 20.0]))
    assert abs(candidate.ephemeris.spin[0] - middle) < 3.0 * candidate.errors["freq"]
    assert abs(candidate.ephemeris.spin[1] - (after - before) / 40.0) < 3.0 * candidate.errors["fdot"]


def eclipse(start, times):
    return 1.0 * ((times < start) | (times > start + 0.25 * DURATION))


@pytest.mark.parametrize(
    ("truth", "snr", "envelope"),
    [
        (orbiting(0.65, 400.0, ecc=0.05), 40.0, None),
        (orbiting(0.6, 500.0, ecc=0.25), 200.0, None),
        (orbiting(1.02, 50.0, ecc=0.1), 150.0, None),
        (orbiting(1.6, 300.0), 22.0, None),
        (orbiting(0.95, 600.0), 90.0, partial(eclipse, 900.0)),
    ],
)
def test_an_orbit_that_the_data_measure_is_reported_with_true_errors(truth, snr, envelope):
    candidate = found(truth, snr, envelope=envelope)
    orbit, true, errors = candidate.ephemeris.orbit, truth.orbit, candidate.errors
    assert candidate.flags == ()
    assert abs(candidate.freq - SPIN) < 3.0 * errors["freq"]
    assert abs(orbit.pb - true.pb) < 3.0 * errors["pb"] < true.pb
    assert abs(orbit.x - true.x) < 3.0 * errors["x"]
    assert abs(math.remainder(orbit.tasc - true.tasc, true.pb)) < 3.0 * errors["tasc"]


def test_an_orbit_that_is_seen_whole_but_not_measured_is_followed_by_a_polynomial():
    truth = orbiting(1.1, 150.0)
    candidate = found(truth, 22.0)
    assert (candidate.ephemeris.model, candidate.flags) == ("polynomial", ())
    assert slip(candidate, truth) < 0.03


def test_cen_x3_has_an_orbit_whose_errors_reach_the_known_one(shared_data):
    path = shared_data / "series" / "CenX3_IXPE_src.dat"
    candidate = search(read_series(path), SearchOptions(flo=0.15, fhi=0.3, amax=100.0)).candidates[0]
    orbit, errors = candidate.ephemeris.orbit, candidate.errors
    assert candidate.flags == ()
    assert abs(orbit.pb - 2.087 * 86_400.0) < 3.0 * errors["pb"]
    assert abs(orbit.x - 39.65) < 3.0 * errors["x"]
