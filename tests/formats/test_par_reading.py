"""A .par as the source of a confirmation."""

import numpy as np
import pytest

import presto_hmm as hmm
from presto_hmm.folding.refit import fit_for_prepfold
from presto_hmm.formats.ephemerides.par import format_par
from presto_hmm.formats.ephemerides.par_reading import read_par
from presto_hmm.formats.ephemerides.timing_par import format_timing_par
from presto_hmm.simulate.pulsars import simulated_header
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


def test_a_precession_is_remarked_on(tmp_path):
    (tmp_path / "a.par").write_text(ELL1 + "OMDOT 16.9\n")
    assert "OMDOT is not used" in read_par(tmp_path / "a.par")[1][0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "it has no F0 or P0"),
        ("F0 30\n", "it has no PEPOCH"),
        ("F0 fast\nPEPOCH 60000\n", "line 1: F0 needs a number, not 'fast'"),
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
