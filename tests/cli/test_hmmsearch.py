"""hmmsearch on one file: its flags, its report and its refusals."""

import fcntl
import os
import pty
import re
import resource
import shlex
import struct
import subprocess
import sys
import termios
import weakref
from dataclasses import replace
from pathlib import Path

import pytest

from presto_hmm import search as search_module
from presto_hmm.batch import jobs
from presto_hmm.cli import terminal
from presto_hmm.cli.search import run_program
from presto_hmm.cli.search_flags import build_parser, expand_lists
from presto_hmm.errors import InputError
from presto_hmm.formats.ecsv import read_result
from presto_hmm.options import SearchOptions
from tests.helpers.search_runs import (
    QUICK,
    errors_in,
    finish,
    hmmsearch,
    make_beam,
    make_series,
    names_in,
    start,
)


@pytest.fixture
def series(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return make_series("obs")


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.setattr(jobs, "read_series", lambda path: pytest.fail("the samples were read"))


def refusal(capsys, *arguments, status=1):
    assert run_program(arguments) == status
    out, err = capsys.readouterr()
    (line,) = errors_in(err)
    assert not out
    return line


def test_a_search_writes_and_lists_every_output_and_ends_with_the_command_that_folds(tmp_path):
    data = make_series(tmp_path / "it's a [test].v2")
    before = Path(data).read_bytes()
    run = hmmsearch(data, *QUICK[:-1])
    assert (run.returncode, errors_in(run.stderr)) == (0, [])

    endings = ["_HMM.ecsv", "_ACCEL_HMM", "_ACCEL_HMM.cand", "_HMM.png", "_HMM_cand1.par", "_HMM_cand1.png"]
    outputs = {f"it's a [test].v2{ending}" for ending in endings}
    written = {name for name in names_in(tmp_path) if "_HMM" in name}
    assert outputs <= written
    assert len(names_in(tmp_path)) == len(written) + 2
    assert all(f"  {tmp_path / name}\n" in run.stdout for name in written)
    assert Path(data).read_bytes() == before

    table = tmp_path / "it's a [test].v2_HMM.ecsv"
    best = read_result(table).candidates[0]
    assert best.freq == pytest.approx(123.4, abs=0.25)
    assert f"{best.freq:.6f}" in run.stdout
    assert shlex.split(run.stdout.splitlines()[-1]) == ["hmmfold", str(table), "-cand", "1"]


def test_noise_gives_a_table_without_rows_and_nothing_to_fold(tmp_path, capsys):
    assert run_program([make_series(tmp_path / "noise", ()), *QUICK]) == 0
    assert read_result(tmp_path / "noise_HMM.ecsv").candidates == ()
    out = capsys.readouterr().out
    assert "No candidates" in out
    assert "hmmfold" not in out


def test_the_report_gives_what_was_masked_and_folds_the_best_clean_candidate(tmp_path, monkeypatch, capsys):
    real = search_module.search

    def doubt_the_first(*arguments, **settings):
        result = real(*arguments, **settings)
        first, *rest = result.candidates
        notes = result.notes | {"masked": {"bursts": 0.0125, "gaps": 0.0}}
        return replace(result, candidates=(replace(first, flags=("mains",)), *rest), notes=notes)

    monkeypatch.setattr(search_module, "search", doubt_the_first)
    assert run_program([make_series(tmp_path / "obs", (123.4, 317.0)), *QUICK]) == 0
    out = capsys.readouterr().out
    assert "Masked: 1.25% bursts\n" in out
    assert " mains\n" in out
    assert out.endswith("-cand 2\n")


def test_every_flag_reaches_the_search_and_the_samples_are_its_alone(series, monkeypatch, capsys):
    seen = {}

    def spy(series, options, **settings):
        samples = weakref.ref(series.samples)
        del series
        seen.update(settings, options=options, freed=samples() is None)
        raise InputError("it is too short")

    monkeypatch.setattr(search_module, "search", spy)
    Path("zap").write_text("100 2\n")
    flags = "-flo 2 -fhi 300 -numharm 4 -amax 10 -pbmin 900 -pbmax 1e4 -nseg 8 -sigma -1.5 -ncpus 2"
    line = refusal(capsys, series, *flags.split(), "-zaplist", "zap", "-baryv", "-1e-4")

    assert line == "hmmsearch: error: obs.dat: it is too short"
    wanted = SearchOptions(flo=2, fhi=300, numharm=4, amax=10, pbmin=900, pbmax=1e4, nseg=8, sigma=-1.5)
    assert replace(seen["options"], zap=()) == wanted
    assert sum(seen["options"].zap[0]) / 2 == pytest.approx(99.99, abs=1e-6)
    assert (seen["ncpus"], seen["overwrite"], seen["freed"]) == (2, True, True)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-flo nan", "-flo"),
        ("-flo 200 -fhi 100", "above flo"),
        ("-pbmax 10", "pbmin"),
        ("-paper -fap 2", "fap"),
        ("-ncpus 0", "-ncpus"),
        ("-baryv 30", "speed of light"),
        ("-zmax 200", "unknown flag"),
        ("-outdir ''", "empty"),
        ("-scheduler ''", "empty"),
    ],
)
def test_an_impossible_flag_gets_one_line(series, capsys, flags, cause):
    assert cause in refusal(capsys, series, *shlex.split(flags), status=2)


@pytest.mark.parametrize(
    ("damage", "named"),
    [
        (lambda: os.remove("obs.dat"), "obs.dat: no such file"),
        (lambda: os.remove("obs.inf"), "obs.inf"),
        (lambda: os.truncate("obs.dat", 0), "obs.dat"),
        (lambda: os.truncate("obs.dat", 1000), "obs.dat"),
        (lambda: Path("obs.inf").write_text(" Telescope used = GBT\n"), "obs.inf"),
    ],
)
def test_a_bad_file_gets_one_line_and_no_output(series, capsys, damage, named):
    damage()
    assert named in refusal(capsys, series, *QUICK)
    assert names_in(Path()) <= {"obs.dat", "obs.inf"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-outdir", "obs.inf"], "obs.inf: cannot make this directory"),
        (["-outdir", "obs.inf/below"], "obs.inf/below: cannot make this directory"),
        (["-zaplist", "absent"], "absent"),
        (["@absent"], "absent: No such file"),
        (["@obs.dat"], "obs.dat: it is not a text file"),
    ],
)
def test_what_cannot_work_is_refused_before_the_search(series, no_search, capsys, arguments, cause):
    assert cause in refusal(capsys, series, *arguments)


def test_a_name_too_long_for_the_outputs_is_refused_before_the_search(tmp_path, no_search, capsys):
    assert "too long" in refusal(capsys, make_series(tmp_path / ("n" * 245)))


def test_a_search_that_cannot_fit_in_memory_is_refused_at_once(series, no_search, monkeypatch, capsys):
    os.truncate(series, 10**9)  # Sparse
    monkeypatch.setattr(jobs, "memory_limit", lambda: 2 * 10**9)
    line = refusal(capsys, series)
    assert "obs.dat: the search needs about 3.30 GB of memory, and the limit here is 2.00 GB" in line


@pytest.mark.slow
@pytest.mark.parametrize("room", [0, 600, 3000])
def test_a_disk_that_fills_gets_one_line_and_leaves_no_part_of_a_result(series, room):
    run = hmmsearch(
        series, *QUICK, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    )
    (line,) = errors_in(run.stderr)
    assert run.returncode == 1
    assert "File too large" in line
    assert ".partial" not in line
    assert names_in(Path()) == {"obs.dat", "obs.inf"}


def test_a_series_named_several_ways_is_one_input(series, capsys):
    assert run_program([series, "obs.inf", os.path.abspath(series), *QUICK]) == 0
    assert capsys.readouterr().out.startswith("obs.dat: searched")


def test_two_inputs_that_would_write_the_same_outputs_are_refused(series, no_search, capsys):
    os.mkdir("other")
    line = refusal(capsys, series, make_series("other/obs"), "-outdir", "out")
    assert "obs.dat and other/obs.dat would both write out/obs_HMM.ecsv" in line


def test_a_directory_that_would_break_prepfold_and_a_flag_that_does_nothing_get_warnings(series, capsys):
    assert run_program([series, *QUICK, "-outdir", "old_ACCEL_runs/new", "-amax", "5"]) == 0
    idle, accel = errors_in(capsys.readouterr().err)
    assert idle == "hmmsearch: warning: -amax has no effect with -paper"
    assert "warning" in accel
    assert "old_ACCEL_runs: this name holds _ACCEL" in accel
    assert Path("old_ACCEL_runs/new/obs_HMM.ecsv").exists()


def test_a_fault_of_ours_is_one_line_that_says_where(series, monkeypatch, capsys):
    monkeypatch.setattr(search_module, "search", lambda *arguments, **settings: 1 / 0)
    line = refusal(capsys, series)
    assert "obs.dat: a fault in presto_hmm" in line
    assert "test_hmmsearch.py line" in line


def test_ctrl_c_inside_a_kernel_is_an_interruption_and_not_a_fault(series, monkeypatch, capsys):
    def as_numba_does(*arguments, **settings):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    monkeypatch.setattr(search_module, "search", as_numba_does)
    assert refusal(capsys, series, status=130) == "hmmsearch: interrupted"


@pytest.mark.parametrize("tty", [True, False])
def test_the_stages_of_one_file_show_only_on_a_terminal(series, monkeypatch, capsys, tty):
    monkeypatch.setattr(terminal, "BAR_DELAY", 0.0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: tty)
    assert run_program([series, *QUICK]) == 0
    assert ("%|" in capsys.readouterr().err) == tty


@pytest.mark.slow
def test_several_files_share_one_bar_on_a_terminal(tmp_path):
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))
    run = finish(start(*make_beam(tmp_path, 3), *QUICK, stderr=theirs))
    shown = os.read(ours, 1 << 16).decode()
    os.close(ours)
    os.close(theirs)
    assert run.returncode == 0
    assert "0/3" in shown
    assert "1/3" in shown


@pytest.mark.parametrize("program", [["-h"], ["search", "-h"]])
def test_help_needs_no_numerical_library(program):
    command = [sys.executable, "-X", "importtime", "-m", "presto_hmm", *program]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert run.stdout.startswith("usage:")
    assert "argparse" in run.stderr
    assert "numpy" not in run.stderr


def test_an_unknown_program_gets_one_line():
    run = subprocess.run([sys.executable, "-m", "presto_hmm", "serch"], capture_output=True, text=True)
    assert run.returncode == 2
    choices = "search, pipe, fold, sift, stack, confirm, inject, limit"
    assert run.stderr == f"presto_hmm: error: there is no program 'serch': choose from {choices}\n"


def test_a_search_without_plots_imports_no_slow_library(series):
    run = hmmsearch(series, *QUICK, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "numba" in imported
    assert not imported & {"matplotlib", "astropy", "scipy.stats", "scipy.optimize", "distributed", "tqdm"}


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ("-rhi 5000", ["Fourier bins", "-fhi the highest spin frequency in Hz"]),
        ("-rlo=30", ["Fourier bins", "-flo the lowest spin frequency in Hz"]),
        (
            "--zmax 0 -inmem -wmax 100",
            ["-zmax 0 is -amax 0", "-inmem: leave it out", "-wmax: leave it out"],
        ),
        ("-lobin 4", ["whole .fft"]),
    ],
)
def test_accelsearchs_flags_get_advice_and_no_guess(series, no_search, capsys, flags, advice):
    line = refusal(capsys, series, *flags.split(), status=2)
    assert all(words in line for words in advice)
    assert "did you mean" not in line


def test_every_flag_of_accelsearch_is_ours_or_has_advice(presto, series, no_search, capsys):
    usage = subprocess.run(["accelsearch"], capture_output=True, text=True)
    flags = set(re.findall(r"\[(-[a-z]+)", usage.stdout + usage.stderr))
    assert len(flags) > 15
    for flag in flags - set(re.findall(r"-\w+", build_parser().format_help())):
        assert f"unknown flag {flag}: " in refusal(capsys, series, flag, status=2)


def test_a_list_from_a_spreadsheet_loses_its_quotes_unless_they_are_in_the_name(series):
    Path("'odd',").touch()
    Path("list").write_text('"a b.dat"\r\n""\r\nc.dat,,\r\n"say ""d"".dat";\r\n\'odd\',\r\n')
    assert list(expand_lists(["@list"])) == ["a b.dat", "c.dat", 'say "d".dat', "'odd',"]
