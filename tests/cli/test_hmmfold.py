"""hmmfold as a program, on a machine without PRESTO."""

import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from presto_hmm.cli import fold, sift
from presto_hmm.folding import write_fold_files
from presto_hmm.formats.dat import write_series
from presto_hmm.formats.ecsv import write_result
from presto_hmm.formats.ephemerides.par_reading import read_pulsar
from presto_hmm.orbit.arrival import ArrivalModel
from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.series import TimeSeries, seconds_between
from presto_hmm.simulate import simulate
from tests.helpers.known_candidates import known_candidate, known_result, wandering

BINARY = Ephemeris((11.3,), 0.0, Orbit(700.0, 0.3, 123.0))
TABLE = "obs_HMM.ecsv"


def search(root, sigma=20.0, **changes):
    """The files of a search that found the mains, a binary and a track."""
    noise = simulate(1 << 14, 0.03)
    header = replace(noise.header, **{"dm": 50.0} | changes)
    data, _ = write_series(root, TimeSeries(header, noise.samples))
    candidates = [
        known_candidate(Ephemeris((7.0,)), header, sigma=90.0, flags=("mains",)),
        known_candidate(BINARY, header, sigma=sigma, snr=sigma + 5.0),
        known_candidate(wandering(3.1, header.duration), header, sigma=5.0, snr=11.0),
    ]
    write_result(f"{root}_HMM.ecsv", known_result(header, candidates), source=data)
    write_fold_files(Path(root), 2, candidates[1], header)
    return header


@pytest.fixture(autouse=True)
def header(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    return search("obs")


@pytest.fixture
def commands(capsys):
    def printed(*words):
        assert fold.run_program(["-print", *words]) == 0
        return [shlex.split(line) for line in capsys.readouterr().out.splitlines()]

    return printed


def value(command, flag):
    return command[command.index(flag) + 1]


def test_the_best_clean_candidate_is_folded_with_the_searchs_own_par_file(commands):
    before = set(Path().iterdir())
    (command,) = commands(TABLE)
    assert value(command, "-par") == "obs_HMM_cand2.par"
    assert Path(command[-1]).samefile("obs.dat")
    assert set(Path().iterdir()) == before


def test_an_edited_par_file_is_left_alone(commands):
    Path("obs_HMM_cand2.par").write_text("F0 1\n")
    (command,) = commands(TABLE)
    assert "BINARY" in Path(value(command, "-par")).read_text()
    assert Path("obs_HMM_cand2.par").read_text() == "F0 1\n"


@pytest.mark.parametrize(
    ("choice", "numbers"), [("1", "1"), ("3,1-2,3", "312"), ("all", "123"), ("clean", "23")]
)
def test_candidates_are_chosen_by_number_or_by_word(commands, choice, numbers):
    assert "".join(value(command, "-o")[-1] for command in commands(TABLE, "-cand", choice)) == numbers


def test_a_topocentric_search_is_folded_without_a_par_file_and_without_barycentring(commands):
    search("obs", barycentred=False)
    Path("obs.fil").touch()
    (series,), (raw,) = commands(TABLE), commands(TABLE, "obs.fil")
    assert "-par" not in series
    assert float(value(series, "-pb")) == pytest.approx(700.0, rel=1e-3)
    assert "-topo" in raw
    assert value(raw, "-dm") == "50.0"


def test_the_users_flags_replace_ours_and_come_before_the_data(commands):
    (command,) = commands(TABLE, "--", "-npart", "4", "-nosearch")
    assert command[-4:-1] == ["-npart", "4", "-nosearch"]
    assert command.count("-npart") == 1


def test_prepfold_gets_no_output_name_that_its_own_shell_would_interpret(commands):
    Path("obs.mask").touch()
    (command,) = commands(TABLE, "-outdir", "new folder; ls", "--", "-mask", "obs.mask")
    assert command[:2] == ["(cd", str(Path("new folder; ls").absolute())]
    assert value(command, "-o") == "obs_HMM_cand2"
    assert value(command, "-mask") == str(Path("obs.mask").absolute())


def test_a_table_whose_name_starts_with_a_dash_can_follow_two(commands):
    search("-x")
    (command,) = commands("--", "-x_HMM.ecsv")
    assert (value(command, "-par"), value(command, "-o")) == ("./-x_HMM_cand2.par", "_x_HMM_cand2")


def test_a_sifted_candidate_is_folded_in_its_best_trial(commands):
    for dm, sigma in ((49, 12.0), (50, 30.0), (51, 14.0)):
        search(f"beam_DM{dm}", sigma, dm=float(dm))
    assert sift.run_program(["-o", "beam", "-noplot", *map(str, Path().glob("beam*.ecsv"))]) == 0
    command = commands("beam_sifted.ecsv", "-cand", "2")[-1]
    assert Path(command[-1]).name == "beam_DM50.dat"
    assert "BINARY" in Path(value(command, "-par")).read_text()


def test_without_prepfold_the_commands_are_printed_and_that_is_said(capsys):
    assert fold.run_program([TABLE]) == 1
    out, err = capsys.readouterr()
    assert out.startswith("prepfold ")
    assert "prepfold is not on PATH" in err


def test_a_table_without_candidates_is_no_failure(header, capsys):
    write_result(TABLE, known_result(header, []))
    assert fold.run_program([TABLE]) == 0
    assert "no candidates" in capsys.readouterr().err


def test_an_export_holds_every_candidate_and_says_what_it_loses(capsys):
    assert fold.run_program([TABLE, "-export", "prepfold_multi", "-export", "pulsarx"]) == 0
    assert len(Path("obs_HMM_prepfold_multi.txt").read_text().splitlines()) == 4
    assert Path("obs_HMM_pulsarx_orbits.cands").exists()
    assert "prepfold_multi cannot carry the orbit of candidate 2" in capsys.readouterr().err


def exported(capsys, *words):
    assert fold.run_program(words) == 0
    out, err = capsys.readouterr()
    return [shlex.split(line) for line in out.splitlines() if line.startswith("  ")], err


def test_each_pulsarx_command_names_its_own_series_and_only_files_that_exist(capsys):
    noise = simulate(1 << 14, 0.03)
    for dm, model in ((10.0, BINARY), (90.0, Ephemeris((7.7,)))):
        header = replace(noise.header, dm=dm)
        data, _ = write_series(f"it's DM{dm}", TimeSeries(header, noise.samples))
        write_result(
            f"beam{dm}_HMM.ecsv", known_result(header, [known_candidate(model, header)]), source=data
        )
    assert sift.run_program(["-o", "beam", "-noplot", "beam10.0_HMM.ecsv", "beam90.0_HMM.ecsv"]) == 0
    capsys.readouterr()
    commands, _ = exported(capsys, "beam_sifted.ecsv", "-export", "pulsarx")
    assert len({value(command, "-o") for command in commands}) == 2
    for command in commands:
        assert (command[0], "--noarch" in command) == ("psrfold_tim", True)
        assert all(Path(value(command, flag)).exists() for flag in ("--template", "-f"))
        dm = Path(value(command, "--candfile")).read_text().splitlines()[2].split()[1]
        assert Path(value(command, "-f")).name == f"it's DM{dm}.dat"
    assert Path("beam_sifted_pulsarx.cands").exists()
    exported(capsys, "beam_sifted.ecsv", "-export", "pulsarx", "-cand", "1")
    assert len(list(Path().glob("*.cands"))) == 1


def test_pulsarx_gets_raw_files_with_their_format_and_a_template_if_there_is_one(capsys, monkeypatch):
    template = Path("px/include/template/meerkat_fold.template").resolve()
    for path in (template, Path("px/bin/psrfold_fil"), Path("a.sf"), Path("b.sf")):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(0o755)
    monkeypatch.setenv("PATH", str(Path("px/bin").resolve()))
    words = [TABLE, "a.sf", "b.sf", "-cand", "2", "-export", "pulsarx"]
    (command,), err = exported(capsys, *words)
    assert command[-7:] == ["--template", str(template), "--psrfits", "--cont", "-f", "a.sf", "b.sf"]
    assert "does not barycentre" in err
    (command,), _ = exported(capsys, *words, "--", "--template", "mine")
    assert (command.count("--template"), value(command, "--template")) == (1, "mine")


def test_a_mask_beside_the_raw_data_is_pointed_out_once_unless_one_is_given(capsys):
    for name in ("b 1.fil", "b 1_rfifind.mask", "b 2_rfifind.mask"):
        Path(name).touch()
    assert fold.run_program([TABLE, "b 1.fil", "-cand", "1,2", "-print"]) == 0
    assert capsys.readouterr().err.count("-- -mask 'b 1_rfifind.mask'\n") == 1
    assert fold.run_program([TABLE, "b 1.fil", "-print", "--", "-mask", "b 2_rfifind.mask"]) == 0
    assert "mask" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["none.ecsv"], "none.ecsv"),
        (["obs.inf"], "obs.inf"),
        ([TABLE, "-cand", "4"], "has no candidate 4"),
        ([TABLE, "-cand", "0"], "needs numbers from 1"),
        ([TABLE, "-cand", "3-2"], "needs numbers from 1"),
        ([TABLE, "none.fil"], "none.fil: no such file"),
        ([TABLE, "obs.dat", "obs.fil"], "one time series"),
        ([TABLE, "topo.dat"], "topo.dat: it is topocentric"),
        ([TABLE, "obs.fil", "-cand", "3"], "needs PRESTO's readfile"),
        ([TABLE, "-print", "-export", "pulsarx"], "-export folds nothing"),
        ([TABLE, "obs.dat", "-export", "prepfold_multi"], "folds only raw data"),
        ([TABLE, "none.dat", "-export", "pulsarx"], "none.dat: PulsarX folds a .dat"),
        ([TABLE, "-export", "pulsarx", "-export", "prepfold_multi", "--", "-nosearch"], "one -export"),
        ([TABLE, "-outdir", "obs.dat"], "obs.dat"),
        (["lost_HMM.ecsv"], "lost.dat: no such file"),
    ],
)
def test_bad_input_gets_one_line(capsys, words, cause):
    search("topo", barycentred=False)
    search("lost")
    Path("lost.dat").unlink()
    Path("obs.fil").touch()
    assert fold.run_program(words) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


PRECESSING = """\
PSRJ J1906+0746
F0 6.94 1 1e-9
F1 -9.7e-13
PEPOCH 56000
BINARY DD
PB 0.166
A1 1.42
T0 56000.03
ECC 0.085
OM 76.3
OMDOT 7.58
"""


def test_a_par_is_carried_to_the_date_of_the_series_and_folded_under_its_own_name(commands, header):
    Path("psr.par").write_text(PRECESSING)
    (command,) = commands("psr.par", "obs.dat")
    assert (value(command, "-o"), Path("psr.par").read_text()) == ("psr_obs_cand1", PRECESSING)
    given, folded = read_pulsar("psr.par"), read_pulsar(value(command, "-par"))
    model = ArrivalModel(folded.ephemeris.spin, folded.ephemeris.epoch, folded.ephemeris.orbit)
    times = np.linspace(0.0, header.duration, 100)
    truth = given.ephemeris.phase(times + seconds_between(given.header, header))
    assert np.std(model.phase(times + seconds_between(folded.header, header)) - truth) < 0.005
    assert folded.header.source == "J1906+0746"


def test_the_searchs_own_par_for_prepfold_comes_through_with_its_orbit(commands):
    (command,) = commands("obs_HMM_cand2.par", "obs.dat")
    given, folded = (read_pulsar(path).ephemeris for path in ("obs_HMM_cand2.par", value(command, "-par")))
    assert vars(folded.orbit) == pytest.approx(vars(given.orbit), abs=1e-4)


@pytest.mark.parametrize(
    ("lines", "data", "status", "message"),
    [
        ("", [], 1, "psr.par: a .par names no data"),
        ("", ["topo.dat"], 1, "topo.dat: it is topocentric, so folding a .par in it needs PRESTO's bary"),
        ("", ["undated.dat"], 1, "undated.dat: only one of it and the .par has a date"),
        ("GLEP_1 57000\nGLF0_1 1e-5\n", ["obs.dat"], 0, "warning: psr.par: GLEP_n, GLF0_n may move"),
        (
            "RAJ 19:06:48\nDECJ 07:46:26\n",
            ["far.dat"],
            0,
            "warning: psr.par: the series was barycentred 20 deg",
        ),
    ],
)
def test_what_keeps_a_par_from_folding_gets_one_line(capsys, lines, data, status, message):
    Path("psr.par").write_text(PRECESSING + lines)
    search("topo", barycentred=False)
    search("undated", mjd_day=None)
    search("far", ra="19:06:48.0", dec="27:46:26.0")
    assert fold.run_program(["-print", "psr.par", *data]) == status
    [line] = capsys.readouterr().err.splitlines()
    assert message in line
