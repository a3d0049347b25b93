"""A result replaces the earlier one whole, and -resume knows when it is up to date."""

import os
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from presto_hmm.batch import outputs
from presto_hmm.cli.search import run_program
from presto_hmm.errors import InputError
from presto_hmm.formats.ecsv import read_result
from presto_hmm.formats.series.inf import read_inf
from tests.helpers.search_runs import QUICK, make_series, names_in

OURS = {"obs.dat", "obs.inf", "obs_HMM.ecsv", "obs_ACCEL_HMM", "obs_ACCEL_HMM.cand"}


@pytest.fixture
def searched(tmp_path, monkeypatch, capsys):
    """The arguments of a search that has just ended."""
    monkeypatch.chdir(tmp_path)
    Path("zap").write_text("200 1\n")
    arguments = [make_series("obs"), "-zaplist", "zap", *QUICK]
    assert run_program(arguments) == 0
    capsys.readouterr()
    return arguments


@pytest.mark.parametrize("root", ["obs", "o*", "o[b]s", "ob?", "o.s"])
def test_a_rerun_removes_our_stale_files_and_nobody_elses(tmp_path, root):
    stale = ["_HMM.png", "_HMM_cand1.par", "_HMM_cand1.png", "_HMM_cand12.polycos", "_HMM_cand2_raw.par"]
    stale.append("_HMM_cand3_timing.par")
    kept = [
        "_HMM_cand1_PSR_HMM1.pfd",
        "_HMM_cand1.png.bak",
        "_HMM_notes.txt",
        "_ACCEL_200",
        "_ACCEL_200.cand",
    ]
    others = {root + ending for ending in kept}
    for neighbour in {"obs", "oxs", f"{root}2", f"{root}_HMM", f"x{root}"} - {root}:
        others |= {neighbour + ending for ending in (*stale, "_HMM.ecsv", "_ACCEL_HMM")}
    for name in (*others, *(root + ending for ending in stale)):
        (tmp_path / name).touch()

    assert run_program([make_series(tmp_path / root, ()), *QUICK]) == 0
    assert names_in(tmp_path) == others | {root + name.removeprefix("obs") for name in OURS}


def test_an_outdir_gets_the_header_that_prepfold_needs_but_the_users_own_is_kept(searched):
    assert run_program([*searched, "-outdir", "out"]) == 0
    assert read_inf(Path("out/obs.inf")) == read_inf(Path("obs.inf"))
    make_series("obs", nsamp=70_000)
    assert run_program([*searched, "-outdir", "out"]) == 0
    assert read_inf(Path("out/obs.inf")).nsamp == 70_000
    Path("out/obs.inf").write_text("mine")
    assert run_program([*searched, "-outdir", "out"]) == 0
    assert Path("out/obs.inf").read_text() == "mine"


def test_the_best_few_are_the_clean_ones_under_their_numbers_in_the_table(searched):
    result = read_result("obs_HMM.ecsv")
    clean, flagged = result.candidates[0], replace(result.candidates[0], flags=("mains",))
    many = replace(result, candidates=(flagged, flagged, clean, flagged, clean, flagged, clean, clean))
    outputs.write_outputs(Path("obs"), many, source=Path("obs.dat"), plot=False, fingerprint="")
    expected = {f"obs_HMM_cand{n}{kind}.par" for n in (1, 3, 5, 7, 8) for kind in ("", "_timing")}
    assert {path.name for path in Path().glob("*.par")} == expected


def test_a_failure_while_the_outputs_are_made_leaves_the_earlier_result(searched, monkeypatch):
    def full(root, *arguments):
        raise InputError(f"{root}_HMM_cand1.par: cannot be written: No space left on device")

    before = {path: path.read_bytes() for path in Path().iterdir()}
    monkeypatch.setattr(outputs, "write_fold_files", full)
    assert run_program([*searched, "-fhi", "300"]) == 1
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


KILLED_AT_A_RENAME = """
import os, sys
from presto_hmm.cli.search import run_program

def die(event, arguments):
    if event == "os.rename" and os.fspath(arguments[1]).endswith(sys.argv[1]):
        os.kill(os.getpid(), 9)

sys.addaudithook(die)
run_program(sys.argv[2:])
"""


@pytest.mark.slow
@pytest.mark.parametrize(("moment", "table_stays"), [("/obs_HMM_cand1.par", True), ("obs_HMM.ecsv", False)])
def test_a_run_killed_as_it_writes_leaves_a_whole_result_or_no_table(searched, moment, table_stays):
    before = names_in(Path())
    rerun = [*searched, "-fhi", "300"]
    killed = subprocess.run([sys.executable, "-c", KILLED_AT_A_RENAME, moment, *rerun])
    assert killed.returncode == -signal.SIGKILL
    assert Path("obs_HMM.ecsv").exists() == table_stays
    assert all(name.startswith(".partial-") for name in names_in(Path()) - before)
    assert names_in(Path()) - before

    assert run_program([*rerun, "-resume"]) == 0
    assert read_result("obs_HMM.ecsv").options.fhi == 300.0
    assert names_in(Path()) == before


def test_the_temporary_files_of_a_running_search_are_left_alone(searched):
    with outputs._staging(Path("obs")) as staging:
        assert run_program(searched) == 0
        assert staging.is_dir()


def test_resume_skips_a_finished_file_and_reports_its_result(searched, capsys):
    before = os.stat("obs_HMM.ecsv")
    Path("zap").rename("moved")
    assert run_program(["obs.inf", "-zaplist", "moved", *QUICK, "-resume", "-ncpus", "2"]) == 0
    assert os.stat("obs_HMM.ecsv").st_ino == before.st_ino
    out = capsys.readouterr().out
    assert "up to date" in out
    assert out.endswith("hmmfold obs_HMM.ecsv -cand 1\n")


def other_data_with_the_same_time(arguments):
    times = {name: os.stat(name).st_mtime_ns for name in ("obs.dat", "obs.inf")}
    make_series("obs", seed=1)
    for name, time in times.items():
        os.utime(name, ns=(time, time))


@pytest.mark.parametrize(
    "change",
    [
        lambda arguments: arguments.extend(["-fhi", "300"]),
        lambda arguments: arguments.extend(["-baryv", "1e-4"]),
        lambda arguments: arguments.extend(["-baryv", "0"]),
        lambda arguments: arguments.remove("-noplot"),
        lambda arguments: Path("zap").write_text("201 1\n"),
        lambda arguments: os.utime("obs.dat", (1e9, 1e9)),
        other_data_with_the_same_time,
        lambda arguments: Path("obs.inf").write_text(Path("obs.inf").read_text().replace("Parkes", "GBT")),
        lambda arguments: os.remove("obs_HMM_cand1.par"),
        lambda arguments: os.truncate("obs_HMM.ecsv", 200),
        lambda arguments: os.truncate("obs_HMM.ecsv", os.path.getsize("obs_HMM.ecsv") - 40),
    ],
)
def test_resume_searches_again_when_anything_differs(searched, capsys, change):
    change(searched)
    assert run_program([*searched, "-resume"]) == 0
    assert capsys.readouterr().out.startswith("obs.dat: searched")


@pytest.mark.slow
def test_resume_keeps_a_result_only_for_the_same_depth(tmp_path, capsys):
    arguments = [make_series(tmp_path / "obs"), "-noplot", "-resume", "-flo", "120", "-fhi", "130"]
    for flags, skipped in [
        ([], False),
        (["-depth", "1"], True),
        (["-depth", "0.2"], False),
        (["-depth", ".2"], True),
    ]:
        assert run_program([*arguments, *flags]) == 0
        assert ("up to date" in capsys.readouterr().out) == skipped
    assert read_result(tmp_path / "obs_HMM.ecsv").options.depth == 0.2
