"""hmmconfirm from a .par: what it applies, and the ephemeris and the arrival times that it gives back."""

import contextlib
import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import presto_hmm as hmm
from presto_hmm.cli.confirm import run_program
from presto_hmm.confirm.results import Arrival, Epoch
from presto_hmm.formats.ecsv import read_rows
from presto_hmm.formats.ephemerides.par_file import Line, ParFile
from presto_hmm.formats.ephemerides.par_fit import Timings
from presto_hmm.formats.ephemerides.par_model import ephemeris_of
from presto_hmm.formats.ephemerides.par_reading import read_pulsar
from presto_hmm.series import seconds_between
from scenes.campaigns import dated
from tests.helpers.timing import pint_residuals, tempo2_residuals

pytestmark = pytest.mark.slow

DAYS, DURATION, DT = (1.0, 3.3, 20.5), 300.0, 4e-3

#: Ten years before the observations
STAR = "PSRJ J0000+00\nRAJ 00:00:01\nDECJ 00:00:10\nPMRA 3.1 1 0.2\nDM 0\nPEPOCH 56300\n"
SPIN = "F0 31.4159265358979 1 3e-12\nF1 -2e-15 1 1e-20\n"
ROUND = "BINARY ELL1\nPB 0.0712345 1 2e-11\nA1 1.3 1 2e-6\nTASC 56300.01 1 2e-7\n"
OVAL = "PB 0.09 1 2e-11\nA1 1.3 1 2e-6\nT0 56300.01 1 2e-7\nECC 0.3 1 1e-6\nOM 40 1 1e-4\n"
ROUGH = "F0 31.41594 1 2e-5\nBINARY ELL1\nPB 0.071235 1 1e-6\nA1 1.31 1 0.02\nTASC 60000.01 1 1e-4\n"
SHARP = "F0 31.41593\nBINARY ELL1\nPB 0.0712345\nA1 1.3\nTASC 60000.01005\n"
CHANGING = {
    "spin": "F0 31.4159 1 1e-9\nF1 -4e-10 1 1e-16\nF2 3e-20 1 1e-25\n",
    "period": SPIN + ROUND + "FB1 3e-18 1 1e-23\nXDOT 90\n",
    "nearly round": SPIN
    + "BINARY DD\nPB 0.09 1 2e-11\nA1 1.3 1 2e-6\nT0 56300.01 1 5e-4\nECC 2e-5 1 7e-7\nOM 40 1 2\n",
    "almost open": SPIN
    + "BINARY DD\nPB 900 1 1e-6\nA1 1500 1 1e-4\nT0 60003 1 1e-5\nECC 0.97 1 1e-7\nOM 9\n",
}


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def observe(text, day, snr, dt=DT):
    Path("true.par").write_text(text)
    truth, header = read_pulsar("true.par"), dated(hmm.simulate_series(64, dt), day).header
    local = truth.ephemeris.during(seconds_between(truth.header, header), DURATION)
    return dated(hmm.simulate_series(round(DURATION / dt), dt, [hmm.Pulsar(local, snr)], int(day)), day)


def confirm(given, true=None, snrs=(20.0, 20.0, 20.0)):
    """The table that hmmconfirm writes, and the lines of its .par."""
    Path("p.par").write_text(given)
    for row, (day, snr) in enumerate(zip(DAYS, snrs, strict=True)):
        hmm.write_series(f"d{row}", observe(true or given, day, snr))
    with contextlib.redirect_stdout(io.StringIO()):
        assert run_program(["-noplot", "p.par", "d0.dat", "d1.dat", "d2.dat"]) == 0
    return Table.read("p_confirmed.ecsv"), ParFile.read("p_cand1.par")


def free_in(par):
    return {line.key for line in par.lines if line.words[1:2] == ("1",)}


@pytest.mark.parametrize("name", CHANGING)
def test_a_precise_ephemeris_is_followed_for_ten_years_and_comes_out_as_it_went_in(name):
    given = STAR + CHANGING[name]
    table, par = confirm(given + "TZRMJD 56300.5\nJUMP -fe L 0.001 1\n")
    assert list(table["in_solution"]) == [1, 1, 1]
    assert min(table["snr"]) > 15.0
    for line in ParFile.parse(given.splitlines()).lines:
        assert (par.word(line.key), par.by_key[line.key].error) == (line.words[0], line.error)
    assert not free_in(par)
    assert ["TZRMJD" in par, "-fe" in par.text()] == [False, False]


def test_the_error_of_a_rate_widens_the_search_and_the_fit():
    orbit = STAR + SPIN + ROUND
    table, _ = confirm(orbit + "FB1 0 1 1e-18\n", orbit + "FB1 1.2e-18\n")
    assert list(table["in_solution"]) == [1, 1, 1]


def test_a_glitch_is_named_and_searched_for_and_then_no_limit_is_given(capsys):
    given = STAR + SPIN + "GLEP_1 58000 1\nGLF0_1 2e-3 1 1e-9\n"
    table, par = confirm(given, STAR + "F0 31.4179265\n", snrs=(20.0, 20.0, 0.0))
    assert "p.par: GLEP_n, GLF0_n may move the phase" in capsys.readouterr().err
    assert list(table["status"]) == ["detected", "detected", "not detected"]
    assert table["snr_limit"].mask.all()
    assert (par.word("F0"), par.by_key["GLF0_1"].words) == ("31.4159265358979", ("2e-3", "0", "1e-9"))


def test_a_rough_ephemeris_is_improved_in_its_own_terms_and_keeps_what_it_had_in_comments():
    _, par = confirm(STAR.replace("56300", "60000") + ROUGH, STAR.replace("56300", "60000") + SHARP)
    assert par.error("PB") < 3e-7
    assert abs(par.value("PB") - 0.0712345) < 4.0 * par.error("PB")
    assert (par.word("PSR"), par.word("BINARY"), par.word("PMRA")) == ("J0000+00", "ELL1", "3.1")
    assert "It came with PB 0.071235 1 1e-6" in par.comments
    assert "PB" in free_in(par)
    assert "PMRA" not in free_in(par)
    assert Path("p_cand1.tim").read_text().endswith("@ -dm 0.0 -cfreq 1374 -bw 288 -row 3\n")


def test_a_node_that_has_moved_is_followed_and_the_rest_is_kept():
    given = STAR + SPIN + ROUND
    _, par = confirm(given, given.replace("56300.01", "56300.0105"))
    assert abs(par.value("TASC") - 56300.0105) < 4.0 * par.error("TASC") < 1e-4
    assert [par.word(key) for key in ("F0", "PB", "A1")] == ["31.4159265358979", "0.0712345", "1.3"]


def test_a_series_without_a_detection_gets_a_table_that_folds_where_the_pulsar_must_be():
    table, _ = confirm(STAR + SPIN + OVAL + "BINARY DDGR\nMTOT 2.7\nM2 1.3\n", snrs=(20.0, 0.0, 20.0))
    [row], truth = read_rows(Path("p_cand1_folds/row2.ecsv")), read_pulsar("p.par")
    times = np.linspace(0.0, DURATION, 20)
    true = truth.ephemeris.phase(times + seconds_between(truth.header, row.header))
    assert (list(table["status"]), row.data.name) == (["detected", "not detected", "detected"], "d1.dat")
    assert np.ptp(row.candidate.ephemeris.phase(times) - true) < 0.01


def test_the_series_of_a_stack_are_joined_and_timed_but_only_a_new_one_confirms():
    series = [observe(STAR + SPIN + ROUND, day, 15.0) for day in DAYS]
    target = replace(hmm.read_target("true.par"), stacked=tuple(one.header for one in series[:2]))
    own, more = (hmm.confirm_candidate(target, given) for given in (series[:2], series))
    assert own.solved and not own.confirmed and all(epoch.arrivals for epoch in own.epochs)
    assert [epoch.role for epoch in more.epochs] == ["discovery", "discovery", "counts"]
    assert more.confirmed and more.sigma == pytest.approx(more.epochs[2].sigma)


def test_no_fit_is_offered_whose_step_would_leave_the_jumps_turns_from_the_pulses():
    def free(size):
        """The same velocities, and so the same arrival times, from a slower and larger orbit."""
        orbit = f"BINARY ELL1\nPB {0.1 * size}\nA1 {0.5 * size}\nTASC 60000\n"
        par = ParFile.parse((STAR + "F0 100\n" + orbit).splitlines())
        (ephemeris, origin), epochs = ephemeris_of(par), []
        for day in size * np.array([0.01, 0.13, 0.25, 0.37, 0.48, 0.56]):
            header = dated(hmm.simulate_series(64, DT), day).header
            start, times = seconds_between(origin, header), np.linspace(0.0, 300.0, 8)
            for _ in range(3):
                times -= ((ephemeris.phase(start + times) + 0.5) % 1.0 - 0.5) / 100.0
            arrivals = tuple(Arrival(time, 2e-4) for time in times)
            epochs.append(Epoch(place=0, header=header, role="counts", arrivals=arrivals))
        late = par.with_lines({"TASC": Line.of("TASC", 60000.0 + 2e-4 * size)})
        return Timings(epochs).measured(late, {"F0": 1e-3, "TASC": 1e-3 * size, "A1": 0.02 * size})

    assert free(1.0) == ["F0", "TASC", "A1"]
    assert free(1000.0) == ["F0", "A1"]


def test_arrival_times_do_not_move_when_a_series_is_downsampled():
    fine = observe(STAR + SPIN, 1.0, 300.0, dt=1e-3)
    header = replace(fine.header, nsamp=fine.header.nsamp // 6, dt=6e-3)
    coarse = hmm.TimeSeries(header, fine.samples.reshape(-1, 6).mean(axis=1))
    target, phases = hmm.read_target("true.par"), []
    for series in (fine, coarse):
        [epoch] = hmm.confirm_candidate(target, [series]).epochs
        times = np.array([each.time for each in epoch.arrivals]) + seconds_between(target.header, header)
        phases.append(np.exp(2j * np.pi * target.candidate.ephemeris.phase(times)).mean())
    assert abs(np.angle(phases[0] / phases[1])) / (2.0 * np.pi) < 0.005  # Without the half sample, 0.08


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    """The .par and .tim from a precise ephemeris in TCB and in tempo2's own model, and from a rough one."""
    near, pairs = STAR.replace("56300", "60000"), []
    precise = STAR + SPIN + ROUND.replace("ELL1", "T2") + "EPS1 7e-6 1 3e-7\nEPS2 -4e-6 1 3e-7\nEPHVER 5\n"
    for given, true in ((precise, None), (near + ROUGH, near + SHARP)):
        folder = tmp_path_factory.mktemp("timing")
        with contextlib.chdir(folder):
            confirm(given, true)
        pairs.append((folder / "p_cand1.par", folder / "p_cand1.tim"))
    return pairs


def test_tempo2_converges_on_what_comes_out(tempo2, outputs):
    assert max(np.std(tempo2_residuals(tempo2, *pair, fit=True)) for pair in outputs) < 0.025


def test_pint_converges_on_what_comes_out(pint_python, outputs):
    assert max(map(np.std, pint_residuals(pint_python, outputs, fit=True))) < 0.025
