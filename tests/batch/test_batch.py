"""hmmsearch on many files, with real processes."""

import os
import shlex
import signal
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from presto_hmm.batch.jobs import Job, Summary
from presto_hmm.cli import search_run
from presto_hmm.cli.search import run_program
from presto_hmm.cli.search_flags import expand_lists
from presto_hmm.cli.search_report import Tally, describe_search
from presto_hmm.formats.ecsv import write_result
from presto_hmm.orbit.model import Ephemeris, Orbit
from tests.helpers.made_up_tables import dispersed, found, plan
from tests.helpers.search_runs import (
    QUICK,
    candidates_in,
    errors_in,
    finish,
    hmmsearch,
    make_beam,
    names_in,
    start,
    wait_until,
)

pytestmark = pytest.mark.slow

psutil = pytest.importorskip("psutil")

COUNT = 24


@pytest.fixture(scope="module")
def beam(tmp_path_factory):
    return make_beam(tmp_path_factory.mktemp("beam"), COUNT, nsamp=1 << 18)


@pytest.fixture(scope="module")
def unbroken(beam, tmp_path_factory):
    """The folder of results of a plain loop over the files."""
    folder = tmp_path_factory.mktemp("unbroken")
    for data in beam:
        assert run_program([data, *QUICK, "-outdir", str(folder)]) == 0
    best = [each[0].freq for _, each in sorted(candidates_in(folder).items())]
    assert best == pytest.approx([103.0 + 10.0 * i for i in range(COUNT)], abs=0.1)
    return folder


def under_way(process, folder):
    """The processes that a run has started, once it has finished a file."""
    wait_until(lambda: process.poll() is not None or any(folder.glob("*_HMM.ecsv")))
    return psutil.Process(process.pid).children()


def workers_among(processes):
    return [process for process in processes if "spawn_main" in " ".join(process.cmdline())]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("ncpus", [1, 2])
def test_bad_files_are_reported_and_the_rest_give_what_a_loop_gives(beam, unbroken, tmp_path, ncpus):
    (tmp_path / "cut.dat").write_bytes(bytes(100))
    (tmp_path / "cut.inf").write_bytes(Path(beam[0]).with_suffix(".inf").read_bytes())
    (tmp_path / "list").write_text("\n".join(["cut.dat", *beam]))
    run = hmmsearch("absent.dat", "@list", *QUICK, "-ncpus", ncpus, "-outdir", "my results", cwd=tmp_path)

    assert run.returncode == 1
    absent, cut = errors_in(run.stderr)
    assert absent.startswith("hmmsearch: error: absent.dat")
    assert cut.startswith("hmmsearch: error: cut.dat")
    assert candidates_in(tmp_path / "my results") == candidates_in(unbroken)
    assert f"{COUNT} searched, 0 up to date, 2 failed" in run.stdout
    assert all(f"{data}: " in run.stdout for data in beam)
    assert "hmmsift -o beam 'my results'/*_HMM.ecsv" in run.stdout
    best = max(candidates_in(unbroken).items(), key=lambda item: item[1][0].sigma)[0]
    assert shlex.split(run.stdout.splitlines()[-1]) == ["hmmfold", f"my results/{best}", "-cand", "1"]


def test_the_summary_lists_each_source_once_and_leaves_out_what_the_trials_doubt(tmp_path):
    tally, dms = Tally(), range(0, 40, 2)
    for day, snr in ((60000, 20), (60001, 25)):
        signals = dispersed(11.9, 80, 0, dms), dispersed(47.3, snr, 24, dms)
        for result in plan(dms, *signals, mjd_day=day):
            root = tmp_path / f"{day}_DM{result.header.dm:g}"
            write_result(f"{root}_HMM.ecsv", result)
            count = len(result.candidates)
            files = SimpleNamespace(data=Path(f"{root}.dat"))
            tally.add(Summary(job=Job(files, root), count=count, clean_count=count))
    lines = tally.describe().splitlines()
    [row] = [line for line in lines if line.endswith(".dat")]
    assert "47.300000" in row and row.endswith("60001_DM24.dat")
    assert "Comparing the DM trials casts doubt on 2 more sources." in lines
    assert shlex.split(lines[-1]) == ["hmmfold", f"{tmp_path}/60001_DM24_HMM.ecsv", "-cand", "2"]


def test_the_summary_lists_a_neighbour_of_a_harmonic_and_a_dispersed_binary_past_amax(tmp_path):
    """The first two are Terzan 5 C and Q, which lies 47 bins from C's third harmonic."""
    tally, dms = Tally(), np.arange(230.0, 245.0, 0.5)
    binary = Ephemeris((171.3,), 0.0, Orbit(1500.0, 0.17, 100.0))
    past = dispersed(binary, 25, 237, dms, flags=("unphysical",), errors={"pb": 4.0, "x": 0.001})
    for result in plan(dms, dispersed(118.538253, 600, 237, dms), dispersed(355.6018, 33, 237, dms), past):
        root = tmp_path / f"DM{result.header.dm:g}"
        write_result(f"{root}_HMM.ecsv", result)
        tally.add(Summary(job=Job(SimpleNamespace(data=Path(f"{root}.dat")), root), count=3, clean_count=2))
    rows = [line.split() for line in tally.describe().splitlines() if line.endswith(".dat")]
    assert [row[3] for row in rows] == ["118.538253", "355.601800", "171.300000"]


def test_the_report_on_a_file_gives_an_orbit_to_the_second_digit_of_its_errors():
    errors = {"pb": 3.14, "x": 6.7e-5, "ecc": 0.0123}
    best = (
        (1, found(Ephemeris((231.47,), 0.0, Orbit(780.0527, 0.0149978, 0.0)), errors=errors)),
        (2, found(Ephemeris((44.05,), 0.0, Orbit(8835.2, 1.41503, 0.0, 0.08777, 70.0)), errors=errors)),
        (3, found(Ephemeris((9.1,), 0.0, Orbit(3197.0, 0.01, 0.0)))),
        (4, found(19.8)),
    )
    job = Job(SimpleNamespace(data=Path("a.dat")), Path("a"))
    lines = describe_search(Summary(job=job, count=4, clean_count=4, best=best), 1.0).splitlines()
    assert lines[3].split()[-6:] == ["Pb", "(s)", "x", "(lt-s)", "e", "flags"]
    assert [line.split()[-3:] for line in lines[4:8]] == [
        ["780.1(31)", "0.014998(67)", "-"],
        ["8835.2(31)", "1.415030(67)", "0.088(12)"],
        ["3197", "0.01", "-"],
        ["-", "-", "-"],
    ]


def test_the_report_on_a_file_says_what_else_fits_and_when_a_source_shows():
    best = (1, found(19.8, aliases=(19.75, 19.85))), (2, found(7.0, visible=(120.0, 900.4)))
    job = Job(SimpleNamespace(data=Path("a.dat")), Path("a"))
    lines = describe_search(Summary(job=job, count=2, clean_count=2, best=best), 1.0).splitlines()
    assert "  cand 1: these frequencies fit about equally well: 19.750000, 19.850000 Hz" in lines
    assert "  cand 2: it shows only from 120 to 900 s" in lines


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_list_may_hold_spaces_comments_and_blank_lines(tmp_path, encoding):
    (tmp_path / "list").write_bytes("a b.dat\r\n\r\n# poor\r\n  -é.inf \r\n".encode(encoding))
    assert list(expand_lists(["x.dat", f"@{tmp_path}/list"])) == ["x.dat", "a b.dat", "-é.inf"]


@pytest.mark.parametrize("ncpus", [1, 2])
def test_a_killed_worker_loses_only_its_own_file(beam, unbroken, tmp_path, ncpus):
    process = start(*beam, *QUICK, "-ncpus", ncpus, "-outdir", tmp_path)
    workers = workers_among(under_way(process, tmp_path))
    threads = [worker.num_threads() for worker in workers]
    workers[0].kill()
    run = finish(process)

    assert len(threads) == ncpus
    assert max(threads) <= 2  # The search, and one that sleeps until the parent dies: no BLAS pool
    (line,) = errors_in(run.stderr)
    assert run.returncode == 1
    assert "was killed" in line
    lost = set(candidates_in(unbroken)) - set(candidates_in(tmp_path))
    assert lost <= {Path(line.split(": ")[2]).stem + "_HMM.ecsv"}
    assert f"{COUNT - 1} searched" in run.stdout


@pytest.mark.parametrize("stop", ["ctrl-c", "kill"])
def test_a_stopped_run_leaves_no_orphan_and_resumes_to_the_same_results(beam, unbroken, tmp_path, stop):
    arguments = [*beam, *QUICK, "-ncpus", 2, "-outdir", tmp_path, "-resume"]
    process = start(*arguments, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    children = under_way(process, tmp_path)
    if stop == "ctrl-c":
        os.killpg(process.pid, signal.SIGINT)
    else:
        process.kill()
    run = finish(process)
    wait_until(lambda: all(map(has_ended, children)), seconds=20)

    expected = {"ctrl-c": (-signal.SIGINT, ["hmmsearch: interrupted"]), "kill": (-signal.SIGKILL, [])}
    assert (run.returncode, errors_in(run.stderr)) == expected[stop]
    done = candidates_in(tmp_path)
    assert 0 < len(done) < COUNT
    assert all(found == candidates_in(unbroken)[name] for name, found in done.items())

    resumed = hmmsearch(*arguments)
    assert resumed.returncode == 0
    assert f"{COUNT - len(done)} searched, {len(done)} up to date, 0 failed" in resumed.stdout
    assert candidates_in(tmp_path) == candidates_in(unbroken)
    assert names_in(tmp_path) == names_in(unbroken)


def test_fewer_processes_run_when_memory_would_not_hold_them_all(beam, tmp_path, monkeypatch, capsys):
    from presto_hmm.batch import pool

    asked = []

    def spy(jobs, settings, processes, on_compile):
        asked.append((processes, settings.threads))
        yield from ()

    monkeypatch.setattr(pool, "run_in_processes", spy)
    run_program([*beam[:2], "-ncpus", "5", "-outdir", str(tmp_path)])
    monkeypatch.setattr(search_run, "memory_limit", lambda: 700_000_000)
    run_program([*beam, "-ncpus", "8", "-outdir", str(tmp_path)])
    assert asked == [(2, 2), (2, 4)]
    assert capsys.readouterr().err.endswith("the limit here is 0.70 GB; running 2 at a time\n")


def test_simultaneous_first_runs_work_without_a_writable_install_or_home(beam, unbroken, tmp_path):
    (tmp_path / "file").touch()  # Nothing can be made below a file, not even by root
    (tmp_path / "tmp").mkdir()
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "MPL"))}
    environment |= dict.fromkeys(("HOME", "NUMBA_CACHE_DIR", "PRESTO_HMM_CACHE"), f"{tmp_path}/file/below")
    environment["TMPDIR"] = str(tmp_path / "tmp")
    flags = [*QUICK[:-1], "-outdir", tmp_path / "out"]

    rivals = [start(*beam[:2], *flags, "-ncpus", 2, env=environment), start(beam[2], *flags, env=environment)]
    runs = list(map(finish, rivals))
    assert [run.returncode for run in runs] == [0, 0]
    assert max(run.stderr.count("hmmsearch: note: compiling") for run in runs) == 1
    # matplotlib speaks up if listing the fonts takes over 5 s
    assert all("building the font cache" in line for run in runs for line in errors_in(run.stderr))
    later = hmmsearch(beam[3], *flags, env=environment)
    assert (later.returncode, later.stderr) == (0, "")
    found = candidates_in(tmp_path / "out")
    assert len(found) == 4
    assert all(candidates == candidates_in(unbroken)[name] for name, candidates in found.items())
    assert (tmp_path / "out/obs03_HMM.png").exists()
