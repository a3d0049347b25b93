"""`-orbit`: a .par with an orbit and no spin."""

from dataclasses import replace

import numpy as np
import pytest

import presto_hmm as hmm
from presto_hmm.cli.search import run_program
from presto_hmm.formats.ephemerides.orbit_reading import read_with_remarks
from presto_hmm.orbit.family import Family
from presto_hmm.prior import orbit_at
from presto_hmm.simulate.pulsars import simulated_header
from scenes.judging import match
from tests.helpers.rates import assert_usually

NSAMP, DT, PB = 1 << 19, 4e-3, 4320.0
PAR = "PB 0.05 1 1e-7\nTASC 59999.005 1 1e-4\n"  # The node is 432 s into a simulated series, to 9 s


def redback(seed, snr, ecc=0.0):
    rng = np.random.default_rng(seed)
    orbit = hmm.Orbit(PB, rng.uniform(0.3, 0.9), 432.0 + rng.normal(0.0, 9.0), ecc, 40.0)
    return hmm.Pulsar(hmm.Ephemeris((rng.uniform(15.0, 28.0),), orbit=orbit), snr, 0.1)


@pytest.fixture
def par(tmp_path):
    def write(text=PAR):
        (tmp_path / "a.par").write_text(text)
        return tmp_path / "a.par"

    return write


@pytest.mark.parametrize("period", ["PB 0.25 1 1e-6", f"FB0 {1 / 21600!r} {0.0864 / 21600**2!r}"])
@pytest.mark.parametrize("node", ["TASC 59000.125 0.001", "T0 59000.1875 1 0.001\nOM 90"])
def test_an_orbit_is_carried_to_a_series_with_its_errors(par, period, node):
    orbit, error = orbit_at(hmm.read_orbit(par(f"{period}\n{node}\n")), simulated_header(7200, 1.0))
    assert (orbit.pb, orbit.x, orbit.tasc) == pytest.approx((21600.0, 0.0, 10800.0))
    assert error == pytest.approx(np.hypot(86.4, 0.0864 * 4000))


def test_a_changing_period_moves_the_node_and_adds_to_its_error(par):
    text = "PB 0.25 1e-15\nTASC 59000 1e-9\nA1 1.5\nPBDOT 1e-9 0 2e-10\nORBWAVES0 0.01\n"
    known, remarks = read_with_remarks(par(text))
    orbit, error = orbit_at(known, simulated_header(10, 1.0))
    late = 0.5 * 1e-9 * 21600.0 * 4000**2
    assert (orbit.x, known.x_error, orbit.tasc, error) == pytest.approx((1.5, 0.15, late, late / 5), rel=1e-4)
    assert "ORBWAVESn may move" in remarks[0]


@pytest.mark.parametrize("ecc", [0.0, 0.3])
def test_the_shapes_add_up_to_the_phase_of_a_neighbouring_orbit(ecc):
    given, tau, spin, turns = hmm.Orbit(1.7, 0.0, 0.2, ecc, 70.0), np.linspace(-0.5, 0.5, 99), 4e6, 600.0
    true = replace(given, x=turns / spin, tasc=0.2004, pb=1.7001)
    phase = -spin * true.delay(tau)
    terms = [phase[-1] - phase[0], turns, 4e-4 * turns, 1e-4 * turns, turns**2 / spin]
    assert np.std(terms @ Family(given, 1.0, 1.0, 0.0, 1.0).shapes(tau) - phase) < 0.003


@pytest.mark.slow
@pytest.mark.parametrize(("extra", "ecc"), [("", 0.0), ("ECC 0.2\nOM 40\n", 0.2)])
def test_a_faint_redback_is_found_with_its_x_within_the_errors(par, extra, ecc):
    options = hmm.SearchOptions(orbit=hmm.read_orbit(par(PAR + extra)), fhi=30.0)

    def check(seed):
        pulsar = redback(seed, 10.5, ecc)
        result = hmm.search_series(hmm.simulate_series(NSAMP, DT, [pulsar], seed), options)
        found = match(pulsar, NSAMP * DT, result.candidates)
        assert found and found.ephemeris.orbit
        assert found.ephemeris.orbit.x == pytest.approx(pulsar.ephemeris.orbit.x, abs=3.0 * found.errors["x"])
        assert found.ephemeris.orbit.pb == pytest.approx(PB, abs=0.03)

    assert_usually(check)


@pytest.mark.parametrize("text", [PAR, PAR + "A1 0.6 0.3\n", "PB 0.05 1e-4\nTASC 59000 0.01\n"])
def test_the_program_finds_it_however_loose_the_orbit_and_its_table_records_that(par, tmp_path, text):
    pulsar = redback(0, 20.0)
    data = hmm.write_series(tmp_path / "obs", hmm.simulate_series(NSAMP, DT, [pulsar], 0))[0]
    assert run_program(["-noplot", "-fhi", "30", "-orbit", str(par(text)), str(data)]) == 0
    result = hmm.read_result(tmp_path / "obs_HMM.ecsv")
    assert match(pulsar, NSAMP * DT, result.candidates) is result.candidates[0]
    assert result.options.orbit == hmm.read_orbit(par(text))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("F0 30\nPEPOCH 60000", "it has no PB or FB0"),
        ("PB 0.2 1e-6", "it has no TASC or T0"),
        ("PB 0.2\nTASC 59000 0.001", "its PB has no error"),
        ("PB 0.2 1e-6\nTASC 59000", "its TASC has no error"),
    ],
)
def test_a_par_that_lacks_something_gets_one_line(par, capsys, text, cause):
    assert run_program(["-orbit", str(par(text)), "obs.dat"]) != 0
    [line] = capsys.readouterr().err.splitlines()
    assert f"a.par: {cause}" in line


def test_a_series_without_an_epoch_is_refused(par):
    series = hmm.TimeSeries(hmm.Header(nsamp=4096, dt=1e-3), np.zeros(4096, np.float32))
    with pytest.raises(hmm.InputError, match="no epoch"):
        hmm.search_series(series, hmm.SearchOptions(orbit=hmm.read_orbit(par())))


@pytest.mark.parametrize("omega", range(0, 360, 45))
def test_an_eccentric_orbit_of_unknown_size_keeps_its_node(omega):
    known = hmm.KnownOrbit(
        pb=17_820.0, pb_error=0.01, tasc=60000.0, tasc_error=1.0, ecc=0.09, omega=omega + 1.0
    )
    orbit, _ = orbit_at(known, simulated_header(100, 1.0))
    assert (orbit.tasc, orbit.omega) == pytest.approx((0.0, omega + 1.0), abs=1e-6)
