"""The physical ephemeris, judged by tempo2 and PINT on exact arrival times."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

import presto_hmm as hmm
from presto_hmm.cli.search import run_program
from presto_hmm.folding.files import write_timing_par
from presto_hmm.formats.coordinates import spelled_position
from presto_hmm.formats.ephemerides.timing_par import format_timing_par
from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.series import Header
from tests.helpers.known_candidates import known_candidate, wandering
from tests.helpers.timing import arrival_times, pint_residuals, tempo2_residuals, write_tim

HEADER = Header(
    nsamp=7_200_000,
    dt=1e-3,
    mjd_day=58123,
    mjd_fraction=0.97654321012345,
    barycentred=True,
    dm=48.9,
    ra="12:26:60.0000",
    dec="-00:12",
)
KNOWN = {
    "circular": Ephemeris((611.2,), 3600.0, Orbit(4100.0, 0.9, -700.0)),
    "eccentric": Ephemeris((58.9, -1e-9), 100.0, Orbit(6700.0, 1.15, 2000.0, 0.45, -93.0)),
    "quartic": Ephemeris((300.0, 1e-5, -2e-9, -1e-12), 3600.0),
    "constant": Ephemeris((0.71,), 3600.0),
}
ERRORS = {"freq": 2e-6, "pb": 0.864, "x": 1e-4, "tasc": 0.3, "ecc": 1e-3, "omega": 0.4 * 360.0 / 6700.0}


def entries(text):
    return {words[0]: words[1:] for words in map(str.split, text.splitlines()) if words[0] != "#"}


def exact_tim(path, ephemeris, header):
    times = arrival_times(ephemeris.spin, ephemeris.epoch, ephemeris.orbit, header.duration)
    return write_tim(path, header, times)


@pytest.fixture(scope="module")
def known(tmp_path_factory):
    """A .par and a .tim for each true ephemeris. The last has no position and no DM."""
    folder, pairs = tmp_path_factory.mktemp("known"), []
    for name, ephemeris in KNOWN.items():
        header = replace(HEADER, ra="", dec="", dm=None) if name == "constant" else HEADER
        par = write_timing_par(folder / name, 1, known_candidate(ephemeris, header, errors=ERRORS), header)
        pairs.append((par, exact_tim(folder / f"{name}.tim", ephemeris, header)))
    return pairs


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    """The .par that hmmsearch writes for tight orbits at S/N 50, each with its true arrival times."""
    folder, pairs = tmp_path_factory.mktemp("searched"), []
    header = replace(HEADER, nsamp=900_000, dt=2e-3)
    orbits = {"circular": Orbit(1900.0, 0.12, 300.0), "eccentric": Orbit(1700.0, 0.1, 900.0, 0.15, 70.0)}
    for seed, (name, orbit) in enumerate(orbits.items()):
        truth = Ephemeris((43.7,), 0.0, orbit)
        samples = np.random.default_rng(seed).standard_normal(header.nsamp, dtype=np.float32)
        hmm.add_pulsar(samples, header.dt, hmm.Pulsar(truth, 50.0, 0.12))
        data, _ = hmm.write_series(folder / name, hmm.TimeSeries(header, samples))
        assert run_program([str(data), "-noplot", "-flo", "30", "-fhi", "60"]) == 0
        pairs.append(
            (folder / f"{name}_HMM_cand1_timing.par", exact_tim(folder / f"{name}.tim", truth, header))
        )
    return pairs


@pytest.fixture
def nudged(tmp_path):
    """A .par that is a little wrong and has fit flags, and the true times."""
    truth = KNOWN["circular"]
    wrong = replace(truth, spin=(611.20001,), orbit=replace(truth.orbit, x=0.9001, tasc=-700.05))
    par = tmp_path / "nudged.par"
    par.write_text(format_timing_par("J1227", wrong, HEADER, fitted=("freq", "pb", "x", "tasc")))
    return par, exact_tim(tmp_path / "true.tim", truth, HEADER)


def test_tempo2_follows_true_ephemerides_and_those_of_a_search(tempo2, known, searched):
    assert max(np.std(tempo2_residuals(tempo2, *pair)) for pair in known) < 2e-4
    assert max(np.std(tempo2_residuals(tempo2, *pair)) for pair in searched) < 0.008


def test_pint_follows_true_ephemerides_and_those_of_a_search(pint_python, known, searched, nudged):
    *scatters, wrong = map(np.std, pint_residuals(pint_python, [*known, *searched, nudged]))
    assert max(scatters[: len(known)]) < 2e-4
    assert max(scatters[len(known) :]) < 0.008 < wrong


def test_tempo2_fits_the_flagged_parameters(tempo2, nudged):
    assert np.std(tempo2_residuals(tempo2, *nudged)) > 0.02
    assert np.std(tempo2_residuals(tempo2, *nudged, fit=True)) < 2e-4


def test_pint_fits_the_flagged_parameters(pint_python, nudged):
    assert np.std(pint_residuals(pint_python, [nudged], fit=True)[0]) < 2e-4


def test_errors_and_flags_follow_their_values_in_the_files_units():
    par = entries(format_timing_par("a b", KNOWN["eccentric"], HEADER, errors=ERRORS, fitted=("x", "fdot")))
    assert (par["PSRJ"], par["BINARY"], par["UNITS"], par["OM"][0]) == (["a_b"], ["DD"], ["TDB"], "267.0")
    assert (par["F0"], par["F1"], par["A1"]) == (
        ["58.9", "0", "2e-06"],
        ["-1e-09", "1"],
        ["1.15", "1", "0.0001"],
    )
    assert float(par["PB"][2]) == pytest.approx(1e-5)
    assert float(par["T0"][2]) == pytest.approx(0.5 / 86400, rel=0.01)
    periastron = (Decimal(par["T0"][0]) - HEADER.mjd_day - Decimal(HEADER.mjd_fraction)) * 86400
    assert float(periastron) == pytest.approx(2000.0 - 6700.0 * 93.0 / 360.0, abs=1e-9)


@pytest.mark.parametrize("change", [{"barycentred": False}, {"mjd_day": None}])
def test_a_series_without_barycentric_dates_gets_no_file(tmp_path, change):
    header = replace(HEADER, **change)
    assert write_timing_par(tmp_path / "obs", 1, known_candidate(KNOWN["circular"], header), header) is None
    assert not list(tmp_path.iterdir())
    with pytest.raises(ValueError, match="barycentred series with an epoch"):
        format_timing_par("J1227", KNOWN["circular"], header)


@pytest.mark.parametrize(("ra", "warned"), [("", True), ("0:00:00", True), ("0:00:01", False)])
def test_a_missing_position_is_said_to_be_a_placeholder(ra, warned):
    text = format_timing_par("J1227", KNOWN["circular"], replace(HEADER, ra=ra, dec="00:00:00"))
    assert ("PLACEHOLDER" in text) == warned


def test_a_free_track_gets_its_closest_cubic_and_a_warning(tmp_path):
    track = wandering(225.0, HEADER.duration)
    text = write_timing_par(tmp_path / "obs", 2, known_candidate(track, HEADER), HEADER).read_text()
    assert "FREE TRACK" in text
    assert float(entries(text)["F0"][0]) == pytest.approx(float(track.frequency(3600.0)), abs=0.02)


@pytest.mark.parametrize(
    ("written", "spelled"),
    [
        (("12:26:60.0000", "-00:12:14"), ("12:27:00.0000", "-00:12:14.0000")),
        (("5:3", "+13:29"), ("05:03:00.0000", "13:29:00.0000")),
        (("23:59:59.99999", "-89:59.5"), ("00:00:00.0000", "-89:59:30.0000")),
        (("12:00:00", "95:00:00"), None),
        (("unset", "10:00:00"), None),
    ],
)
def test_a_position_is_spelled_in_full(written, spelled):
    assert spelled_position(replace(HEADER, ra=written[0], dec=written[1])) == spelled
