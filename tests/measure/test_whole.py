"""Tight binaries come out whole. This is benchmarks/trust/whole_binaries.py, with slower spins."""

from collections import Counter

import numpy as np
import pytest

from presto_hmm import Ephemeris, Orbit, Pulsar, SearchOptions, read_series, search_series, simulate_series
from presto_hmm.candidates import PERIOD_ERROR, SIZE_ERROR
from scenes.tight import draw_binaries, fault, rows_by_pulsar
from tests.helpers.rates import assert_usually

pytestmark = pytest.mark.slow

DURATION, DT = 3600.0, 2e-3


def verdicts_of(pulsars, seed):
    series = simulate_series(round(DURATION / DT), DT, pulsars, seed)
    listed = [c for c in search_series(series, SearchOptions(depth=0.3)).candidates if c.sigma > 2.33]
    for candidate in listed:
        if orbit := candidate.ephemeris.orbit:
            assert candidate.errors["pb"] < PERIOD_ERROR * orbit.pb
            assert candidate.errors["x"] < SIZE_ERROR * orbit.x
    rows = rows_by_pulsar(pulsars, listed, DURATION)[0]
    return [fault(*pair, DURATION, DT) if pair[1] else "missed" for pair in zip(pulsars, rows, strict=True)]


def test_nearly_all_tight_binaries_are_found_and_whole():
    counts = Counter()
    for seed in range(5):
        pulsars = draw_binaries(np.geomspace(14, 30, 12), DURATION, np.random.default_rng(seed), (25, 50))
        counts.update(verdicts_of(pulsars, seed))
    assert counts["missed"] <= 6, counts
    assert counts[""] >= counts.total() - counts["missed"] - 2, counts


def test_an_orbit_that_a_parabola_follows_for_half_the_time_has_no_eclipse():
    counts = Counter()
    for seed in range(2):
        spins, nodes = np.random.default_rng(seed).random((2, 10)) + np.arange(10)
        orbits = [
            Orbit(3100.0, 3.3 / (22 + 2 * spin), 310.0 * node)
            for spin, node in zip(spins, nodes, strict=True)
        ]
        pulsars = [Pulsar(Ephemeris((3.3 / orbit.x,), orbit=orbit), 17.0, 0.08) for orbit in orbits]
        counts.update(verdicts_of(pulsars, seed))
    assert counts[""] >= 19, counts


def test_a_pulsar_beside_a_harmonic_of_a_bright_one_is_clean():
    def check(seed):
        pulsars = [Pulsar(Ephemeris((61.2711,)), 500.0, 0.06), Pulsar(Ephemeris((122.5422 + 0.06,)), 25.0)]
        listed = search_series(simulate_series(600_000, 1e-3, pulsars, seed)).candidates
        clean = [c.freq for c in listed if c.sigma > 4.0 and not c.flags]
        assert clean == pytest.approx([61.2711, 122.6022], abs=0.001)

    assert_usually(check)


def test_an_extremely_bright_wide_pulse_is_one_clean_row():
    def check(seed):
        series = simulate_series(40_000, 4e-4, [Pulsar(Ephemeris((5.817,)), 2e5, 0.35)], seed)
        clean = [c.freq for c in search_series(series).candidates if c.sigma > 3.5 and not c.flags]
        assert clean == pytest.approx([5.817], abs=0.001)

    assert_usually(check)


def test_the_strongest_mode_of_a_kepler_binary_has_its_known_eccentric_orbit(shared_data):
    series = read_series(shared_data / "series" / "KIC9651065_Kepler.dat")
    best = search_series(series, SearchOptions(flo=4.5, fhi=4.52, pbmin=300.0, depth=0.1)).candidates[0]
    assert (best.ephemeris.model, best.flags) == ("eccentric", ())
    for name, known in {"pb": 1176.9, "x": 0.00923, "ecc": 0.47}.items():
        assert abs(getattr(best.ephemeris.orbit, name) - known) < 3.0 * best.errors[name]


def test_the_aliases_that_gaps_give_an_x_ray_pulsar_are_no_other_sources(shared_data):
    series = read_series(shared_data / "series" / "SwiftJ0243_NICER.dat")
    first, *others = search_series(series, SearchOptions(flo=0.05)).candidates
    assert (first.freq, first.flags) == (pytest.approx(0.1021, abs=3e-4), ())
    assert all(other.flags or other.sigma < 3.5 for other in others)
