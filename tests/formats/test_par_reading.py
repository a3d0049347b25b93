"""A .par as the source of a confirmation."""

import numpy as np
import pytest

import presto_hmm as hmm
from presto_hmm.folding.refit import fit_for_prepfold
from presto_hmm.formats.ephemerides.par import format_par
from presto_hmm.formats.ephemerides.par_reading import read_pulsar
from presto_hmm.formats.ephemerides.timing_par import format_timing_par
from presto_hmm.formats.known import read_known_list
from presto_hmm.formats.targets import read_stored_target
from presto_hmm.simulate.pulsars import simulated_header
from presto_hmm.sky import position
from tests.helpers.campaigns import WIDE, campaign, holds

ELL1 = f"""\
PSRJ  J0000+0000
F0    19.37      1  2D-6
PEPOCH 59990
C A comment in TEMPO's style
BINARY ELL1
FB0   {1.0 / 11_300.0!r} 1 1e-9
A1    1.9    1  0.004
TASC  {60000.0 + 2100.0 / 86400.0!r}  1  1e-4
EPS1  0.0
JUMP -fe L 0.001 1
"""


def read(tmp_path, text):
    (tmp_path / "a.par").write_text(text)
    return hmm.read_target(tmp_path / "a.par")


def test_our_timing_ephemeris_comes_back_with_its_phase_and_its_errors(tmp_path):
    ephemeris = hmm.Ephemeris((311.2, -3e-15), 500.0, hmm.Orbit(9000.0, 1.1, 700.0, 0.2, 250.0))
    header, errors = simulated_header(1000, 1.0), {"freq": 2e-6, "pb": 0.03, "x": 4e-4, "ecc": 1e-3}
    target = read(tmp_path, format_timing_par("X", ephemeris, header, errors=errors, fitted=["pb"]))
    times, start = (
        np.linspace(0.0, 1e6, 50),
        (target.header.mjd_fraction + target.header.mjd_day - 60000) * 86400,
    )
    assert np.ptp(target.candidate.ephemeris.phase(times - start) - ephemeris.phase(times)) < 1e-3
    assert target.candidate.errors == pytest.approx(errors, rel=0.01)
    assert (target.observed, target.header.dm) == (False, 0.0)


def test_periods_errors_without_flags_and_tcb_are_understood(tmp_path):
    plain = read(tmp_path, "P0 0.5 1e-9\nP1 2.0\nPEPOCH 60000\n").candidate
    assert plain.ephemeris.spin == pytest.approx((2.0, -8e-15), rel=1e-12, abs=0.0)
    assert plain.errors["freq"] == pytest.approx(4e-9)
    tcb = read(tmp_path, "F0 100\nPEPOCH 60000\nEPHVER 5\n")
    assert tcb.candidate.freq == pytest.approx(100.00000155052, abs=1e-10)
    assert (60000.0 - tcb.header.mjd()) * 86400.0 == pytest.approx(22.58, abs=0.01)


def test_an_orbit_that_stands_in_for_a_polynomial_is_no_orbit(tmp_path):
    quartic, header = hmm.Ephemeris((50.0, 1e-5, 2e-8, -3e-10), 500.0), simulated_header(1000, 1.0)
    model = fit_for_prepfold(quartic, header)
    assert model.stand_in
    found = read(tmp_path, format_par("X", model, header)).candidate
    assert found.ephemeris.orbit is None
    assert found.freq == pytest.approx(50.0, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("with_errors", [True, False])
def test_a_par_confirms_series_too_faint_for_a_blind_search(tmp_path, with_errors):
    lines = [" ".join(line.split()[: None if with_errors else 2]) for line in ELL1.splitlines()]
    result = hmm.confirm_candidate(
        read(tmp_path, "\n".join(lines)), campaign(WIDE, [1.0, 3.3, 20.5], 7.0, seed=1)
    )
    assert [epoch.detected for epoch in result.epochs] == [True] * 3
    assert any(holds(solution, WIDE.orbit) for solution in result.solutions)


def test_the_series_that_holds_the_epoch_of_a_par_is_its_discovery(tmp_path):
    target = read(tmp_path, ELL1.replace("59990", "60001.0035"))
    result = hmm.confirm_candidate(target, campaign(WIDE, [1.0], 12.0, seed=1))
    assert (result.epochs[0].role, result.confirmed) == ("discovery", False)


def remarks(tmp_path, text):
    (tmp_path / "a.par").write_text(text)
    return read_stored_target(tmp_path / "a.par", None).remarks


@pytest.mark.parametrize(
    ("lines", "named"),
    [
        ("GLEP_1 59000\nGLF0_1 2e-6\nGLEP_2 59500", "GLEP_n, GLF0_n may"),
        ("WAVE_OM 0.002\nWAVE1 0 0.3\nWAVE2 0.1 0.2", "WAVE_OM, WAVEn may"),
        ("ORBWAVEC0 0.01", "ORBWAVECn may"),
        ("PB_2 327.3", "PB_n may"),
        ("F1=-1e-15", "F1=-1E-15 may"),
        ("M2 60\nSINI 0.99", "the Shapiro delay of M2 may"),
    ],
)
def test_a_term_that_is_not_applied_is_named_and_the_errors_are_not_trusted(tmp_path, lines, named):
    [remark] = remarks(tmp_path, ELL1 + lines)
    assert f"a.par: {named} move the phase" in remark
    assert not read(tmp_path, ELL1 + lines).candidate.errors


def test_terms_that_leave_the_phase_alone_get_no_warning(tmp_path):
    lines = "PMRA 3\nPX 1.2\nDMX_0001 1e-3\nFD1 1e-5\nT2EFAC -f L 1.1\n"
    lines += "M2 0.3\nSINI KIN\nKIN 70\nGLF0_1 0\nOur pulsar"
    assert remarks(tmp_path, ELL1 + lines) == []


def test_the_curvature_of_one_observation_is_not_carried_to_other_dates(tmp_path):
    text = "F0 200.1 1 1e-5\nF1 2e-9 1 1e-8\nF2 3e-10\nPEPOCH 60000\n"
    assert "F1, F2: taken for an orbit's doing" in remarks(tmp_path, text)[0]
    assert read(tmp_path, text).candidate.ephemeris.spin == (200.1,)
    assert read_pulsar(tmp_path / "a.par").ephemeris.spin == (200.1, 2e-9, 3e-10)


@pytest.mark.parametrize(
    ("period", "p1", "meant"),
    [(1.3, 4.1, 4.1e-15), (0.004, 3e-6, 3e-21), (31.0, -5e-7, -5e-7), (0.5, 2e-14, 2e-14)],
)
def test_every_reader_takes_a_period_derivative_in_the_same_unit(tmp_path, period, p1, meant):
    spin = read(tmp_path, f"P0 {period}\nP1 {p1}\nPEPOCH 58000\n").candidate.ephemeris.spin
    (tmp_path / "table.csv").write_text(f"NAME,P0,P1\nA,{period},{p1}\n")
    found = [spin[1], *(hmm.read_known(tmp_path / name)[0].fdot for name in ("a.par", "table.csv"))]
    assert found == pytest.approx([-meant / period**2] * 3, rel=1e-12, abs=0.0)


def test_tempos_scaled_rates_mean_the_same_as_plain_ones(tmp_path):
    scaled, plain = (
        read(tmp_path, f"{ELL1}PBDOT -2.4{unit}\nXDOT 0.03{unit}\n").candidate.ephemeris
        for unit in ("", "e-12")
    )
    assert (scaled.changes.x, plain.changes.x) == pytest.approx((3e-14, 3e-14), abs=1e-20)
    assert scaled.changes.frequencies == pytest.approx((0.0, 2.4e-12 / 11_300.0**2), abs=1e-28)
    assert plain.changes.frequencies == pytest.approx(scaled.changes.frequencies, abs=1e-28)


def test_the_masses_of_the_first_binary_pulsar_give_its_measured_rates(tmp_path):
    orbit = "F0 16.94\nPEPOCH 52144\nT0 52144.9\nPB 0.322997448918\nA1 2.341776\nECC 0.617134\nOM 292.5445\n"
    changes = read(tmp_path, orbit + "BINARY DDGR\nMTOT 2.828378\nM2 1.3886").candidate.ephemeris.changes
    assert changes.omega * 365.25 * 86400 == pytest.approx(4.2266, rel=1e-4)
    assert changes.gamma == pytest.approx(4.2992e-3, rel=1e-3)
    assert -changes.frequencies[1] * (0.322997448918 * 86400) ** 2 * 1e12 == pytest.approx(-2.4025, rel=1e-3)


def test_an_ecliptic_position_is_read_by_every_reader(tmp_path):
    header = read(tmp_path, ELL1 + "LAMBDA 301.9732445 1 1e-8\nBETA 42.2967523\n").header
    [known] = hmm.read_known(tmp_path / "a.par")
    for found in (header, known):  # B1937+21
        assert position(found.ra, found.dec) == pytest.approx(
            position("19:39:38.561", "21:34:59.13"), abs=1e-5
        )


@pytest.mark.parametrize(
    "place",
    ["RAJ 25:61:00\nDECJ 10:00", "RAJ 12:00:00", "ELONG 10\nELAT 95", "RAJ 19 53 37.9\nDECJ 18 44 54"],
)
def test_a_position_that_cannot_be_read_gets_a_warning(tmp_path, place):
    assert "a.par: its position cannot be read" in remarks(tmp_path, ELL1 + place)[0]
    assert "a.par: the position of 'J0000+0000' cannot be read" in read_known_list(tmp_path / "a.par")[1][0]


def test_a_circle_is_dated_by_its_node_on_which_tempo2_and_pint_agree(tmp_path):
    read(tmp_path, "F0 30\nPEPOCH 60000\nPB 0.4\nA1 1\nT0 60000.3\nECC 0\nOM 90\n")
    par = read_pulsar(tmp_path / "a.par").par
    assert (par.value("T0"), par.value("OM")) == pytest.approx((60000.2, 0.0), abs=1e-10)


def test_tempo2s_version_word_and_a_very_eccentric_orbit_are_read(tmp_path):
    text = "F0 7\nPEPOCH 55000\nEPHVER TEMPO2\nPB 17000\nA1 7138\nT0 58070\nECC 0.964\nOM 40\n"
    candidate = read(tmp_path, text).candidate
    assert (candidate.freq / 7.0 - 1.0, candidate.ephemeris.orbit.ecc) == pytest.approx(
        (1.55052e-8, 0.964), rel=1e-5
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "it has no F0 or P0"),
        ("F0 30\n", "it has no PEPOCH"),
        ("F0 fast\nPEPOCH 60000\n", "line 1: F0 needs a number, not 'fast'"),
        ("F0 1 234 567\nPEPOCH 60000\n", "line 1: F0 takes one value"),
        ("F0 30\nPEPOCH 60000\nUNITS UTC\n", "line 3: UNITS must be TDB or TCB"),
        ("F0 30\nPB 0.1\nA1 1\nT0 60000\nBINARY DDGR\n", "it has no MTOT"),
        ("F0 -3\nPEPOCH 60000\n", "F0 cannot be -3"),
        ("F0 30\nPEPOCH 2460000.5\n", "PEPOCH is not an MJD"),
        ("F0 30\nPEPOCH 60000\nF0 31\n", "line 3: a second F0"),
        ("F0 30\nPEPOCH 60000\nPB 0.1\nT0 60000\n", "it has no A1"),
        ("F0 30\nPEPOCH 60000\nPB 0.1\nA1 1\n", "it has no TASC or T0"),
        ("F0 30\nPEPOCH 60000\nPB 0\nA1 1\nT0 60000\n", "PB must be above 0"),
        ("F0 30\nPEPOCH 60000\nPB 0.1\nA1 100\nT0 60000\n", "its orbit is impossible"),
    ],
)
def test_a_faulty_par_is_refused_with_its_name_and_the_cause(tmp_path, text, cause):
    with pytest.raises(hmm.InputError, match=rf"a\.par: {cause}"):
        read(tmp_path, text)
