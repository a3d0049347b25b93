"""hmmpipe's own work: printing, checking, stopping and resuming. PRESTO is not needed."""

import os
import shlex
import signal
import subprocess
import sys

import numpy as np
import pytest

from presto_hmm.cli.pipe import run_program
from presto_hmm.formats.ecsv import read_rows
from scenes.raw_data import CHANNELS, write_sigproc
from tests.batch.test_cluster import dask  # noqa: F401
from tests.helpers import stand_in_presto
from tests.helpers.search_runs import QUICK, errors_in, finish, wait_until

RAW, NAME = 'it\'s "raw" $data.fil', "a b's"
NSAMP = 1 << 15
#: Eight trials, in batches of two
FLAGS = (*QUICK, "-fhi", "200", "-hidm", "7", "-nomask", "-folds", "0", "-disk", "0.0006", "-o", NAME, RAW)
slow = pytest.mark.slow


def prepare(folder):
    write_sigproc(folder / RAW, np.zeros((NSAMP, 16), np.uint8), 1e-3)
    return stand_in_presto.install(folder / "bin")


def start(folder, *flags, **settings):
    command = [sys.executable, "-m", "presto_hmm", "pipe", *FLAGS, *flags]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=folder, start_new_session=True, **pipes, **settings)


def rows_in(folder):
    return [line for line in (folder / f"{NAME}_sifted.ecsv").read_text().splitlines() if line[0] != "#"]


def series_in(folder):
    return sorted(path.name for path in folder.rglob("*.dat"))


def calls_in(folder):
    """The first DM of each call of prepsubband in the latest run."""
    lines = (folder / f"{NAME}_pipe.log").read_text().split("\n\n")[-1].splitlines()
    return [float(line.split()[2]) for line in lines if line.startswith("prepsubband")]


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return state.strip()[:1] not in ("", "Z")


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", prepare(tmp_path))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    run = finish(start(folder, env=os.environ | {"PATH": prepare(folder)}))
    assert (run.returncode, errors_in(run.stderr)) == (0, [])
    return folder


def test_help_needs_no_numpy():
    code = (
        "import sys; from presto_hmm.cli import pipe; pipe.run_program(['-h']); exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_without_presto_it_prints_the_plan_but_begins_no_work(here, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(here))
    assert run_program(["-print", "-hidm", "7", "-amax", "0", RAW]) == 0
    printed = capsys.readouterr().out
    assert all(f"# {word}" in printed for word in ("Trials: 8.", "Disk: up to", "Time: roughly"))
    commands = [words for line in printed.splitlines() if (words := shlex.split(line, comments=True))]
    programs = [words[0] for words in commands if words[0] not in ("mkdir", "cd", "rm")]
    assert programs == ["ln", "rfifind", "prepsubband", "hmmsearch", "hmmsift", "hmmfold"]
    assert str(here.resolve() / RAW) in commands[2]
    assert "hmmsearch -amax 0.0 " in printed

    assert run_program([RAW]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "presto-pulsar" in line
    assert {path.name for path in here.iterdir()} == {RAW, "bin"}


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        (["-lodm", "9"], 2, "must not be below -lodm"),
        (["-dmstep", "1"], 2, "are planned"),
        (["-zmax", "200"], 2, "-amax"),
        (["-o", "results/"], 2, "start of a file name"),
        (["-mask", "a.mask"], 2, "not both"),
        (["-disk", "1e-4"], 1, "give at least 0.00039"),
        (["-known", "absent.txt"], 1, "absent.txt"),
        (["-zaplist", "absent.birds"], 1, "absent.birds"),
        (["-flo", "600", "-fhi", "700"], 1, "reach only 500 Hz"),
        (["bin/bary"], 1, "neither SIGPROC filterbank nor PSRFITS"),
        (["up.fil"], 1, "not parts of one observation"),
    ],
)
def test_bad_input_gets_one_line_before_any_program_runs(here, capsys, flags, status, words):
    write_sigproc(here / "up.fil", np.zeros((99, 16), np.uint8), 1e-3, CHANNELS[::-1])
    assert run_program([*FLAGS, *flags]) == status
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
    assert not any("prepsubband" in log.read_text() for log in here.glob("*.log"))


def test_a_failure_of_rfifind_is_quoted_and_logged(here, capsys):
    assert run_program(["-hidm", "7", "-o", NAME, RAW]) == 1
    assert "rfifind failed with status 3 (Error: a stand-in)" in capsys.readouterr().err
    assert "#   Error: a stand-in" in (here / f"{NAME}_pipe.log").read_text()


@slow
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("short", "wrote 65536 bytes of"),
        ("padding", "read only 0.1 s of the 32.768"),
        ("abort", "try -nobary"),
    ],
)
def test_series_that_are_not_whole_are_not_searched(here, capsys, fault, words):
    (here / "bin/FAULT").write_text(f"0 {fault}")
    assert run_program(FLAGS) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "DM 0.00 to 1.00: prepsubband" in line
    assert words in line
    assert not [*here.rglob("*.ecsv"), *here.rglob("*.dat")]


@slow
def test_a_run_lists_the_pulsar_and_keeps_only_its_series(unbroken):
    best = read_rows(unbroken / f"{NAME}_sifted.ecsv")[0]
    assert best.candidate.freq == pytest.approx(stand_in_presto.PULSAR, abs=0.2)
    assert best.header.dm == pytest.approx(stand_in_presto.PULSAR_DM, abs=1.0)
    assert best.data.is_file()
    assert series_in(unbroken) == [best.data.name]
    assert calls_in(unbroken) == [0.0, 2.0, 4.0, 6.0, best.header.dm]


@slow
def test_after_ctrl_c_a_kill_and_a_full_disk_it_goes_on_to_the_same_table(here, unbroken, capsys):
    raw = (here / RAW).read_bytes(), (here / RAW).stat().st_mtime_ns
    pid_file = here / "bin/pid"
    for dm, send, ending in ((2, os.killpg, signal.SIGINT), (4, os.kill, signal.SIGKILL)):
        (here / "bin/FAULT").write_text(f"{dm} hang")
        # A shell starts a background job, such as these tests, with Ctrl-C ignored
        process = start(here, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
        try:
            pid = int(wait_until(lambda: pid_file.exists() and pid_file.read_text()))
            assert run_program(FLAGS) == 1
            assert "another run is using it" in capsys.readouterr().err
        finally:
            send(process.pid, ending)
        run = finish(process)  # Its pipes close only when the workers are gone too
        assert run.returncode == -ending
        assert "Traceback" not in run.stderr
        wait_until(lambda pid=pid: not is_running(pid), seconds=10.0)
        assert calls_in(here) == [dm - 2.0, dm]
        assert ending == signal.SIGKILL or not series_in(here)
        pid_file.unlink()

    (here / "bin/FAULT").write_text("6 full")
    assert run_program(FLAGS) == 1
    assert "the disk is full" in capsys.readouterr().err
    (here / "bin/FAULT").unlink()
    next(here.rglob("*_DM3.00_HMM.ecsv")).unlink()  # As if it had stopped within a batch
    assert run_program(FLAGS) == 0
    assert "5 of the 8 trials are searched already" in capsys.readouterr().err
    assert rows_in(here) == rows_in(unbroken)
    assert not list(here.rglob(".partial*"))
    assert ((here / RAW).read_bytes(), (here / RAW).stat().st_mtime_ns) == raw

    assert run_program([*FLAGS, "-disk", "1"]) == 0
    assert calls_in(here) == []
    (here / "bin/FAULT").write_text("0 short")  # So that it ends as soon as it starts anew
    assert run_program([*FLAGS, "-nobary"]) == 1
    assert not list(here.rglob("*_HMM.ecsv"))


@slow
def test_batches_go_to_a_dask_worker(here, dask, unbroken):  # noqa: F811
    dask.environment["PATH"] = os.environ["PATH"]
    dask.add_worker()
    mine = stand_in_presto.install(here / "mine")
    (here / "mine/FAULT").write_text("0 abort")  # A batch that ran here would fail
    run = finish(start(here, "-scheduler", dask.address, env=dask.environment | {"PATH": mine}))
    assert run.returncode == 0, run.stderr
    assert rows_in(here) == rows_in(unbroken)
