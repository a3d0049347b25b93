"""Ephemerides whose orbits change, judged by PINT years from their epochs."""

from decimal import Decimal

import numpy as np
import pytest

from presto_hmm.formats.ephemerides.par_reading import read_pulsar
from tests.helpers.timing import pint_residuals, write_tim

SPIN = "PSR J0000\nRAJ 03:00:00\nDECJ 10:00:00\nDM 5\nUNITS TDB\nF0 183.7\nF1 -2e-15\nPEPOCH 55010.5\n"
ROUND = "BINARY ELL1\nA1 0.7\nTASC 55000.2\nEPS1 2e-4\nEPS2 -1e-4\n"
OVAL = "A1 1.9\nT0 55000.2\nPB 0.21\nECC 0.43\nOM 211\n"
TERMS = {
    "spin": "F2 3e-22\nF3 -4e-30\n",
    "orbital frequencies": ROUND + "FB0 5.1e-5\nFB1 -3e-19\nFB2 2e-27\n",
    "scaled rates": ROUND + "PB 0.23\nPBDOT 80\nXDOT -25\nEPS1DOT 3\nEPS2DOT 2\n",
    "precession": OVAL + "BINARY DD\nOMDOT 5.1\nGAMMA 0.003\nEDOT 4\nPBDOT -2e-12\n",
    "masses": OVAL + "BINARY DDGR\nMTOT 2.7\nM2 1.3\nXOMDOT 0.01\n",
}


def pulses(ephemeris, start):
    """When whole turns arrive, through an hour."""
    times = start + np.linspace(0.0, 3600.0, 30)
    for _ in range(3):
        times -= ((ephemeris.phase(times) + 0.5) % 1.0 - 0.5) / ephemeris.frequency(times)
    return times


@pytest.fixture
def pulsars(tmp_path):
    for name, terms in TERMS.items():
        (tmp_path / f"{name}.par").write_text(SPIN + terms)
    return {name: read_pulsar(tmp_path / f"{name}.par") for name in TERMS}


def test_pint_puts_the_pulses_where_we_do_ten_years_on(pint_python, pulsars, tmp_path):
    pairs = []
    for name, pulsar in pulsars.items():
        times = [Decimal(time) for time in pulses(pulsar.ephemeris, 3.2e8)]
        pairs.append((tmp_path / f"{name}.par", write_tim(tmp_path / f"{name}.tim", pulsar.header, times)))
    spreads = dict(zip(pulsars, map(np.ptp, pint_residuals(pint_python, pairs)), strict=True))
    assert max(spreads.values()) < 0.02, spreads


@pytest.mark.parametrize("name", TERMS)
def test_the_fixed_orbit_of_one_date_holds_the_phase_and_that_of_the_epoch_does_not(pulsars, name):
    whole, times = pulsars[name].ephemeris, np.linspace(0.0, 3600.0, 50)
    truth = whole.phase(3.2e8 + times)
    assert np.ptp(whole.during(3.2e8, 3600.0).phase(times) - truth) < 0.02
    stale = type(whole)(whole.spin[:2], whole.epoch, whole.orbit)
    assert np.ptp(stale.phase(3.2e8 + times) - truth) > 0.02
