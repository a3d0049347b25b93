"""`hmmstack` as a user runs it."""

import hashlib
import importlib
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from astropy.table import Table

from presto_hmm import read_target, write_series
from presto_hmm.cli import fold
from presto_hmm.cli.stack import run_program
from presto_hmm.formats.ecsv import read_metadata, read_rows
from presto_hmm.series import seconds_between
from tests.stacking.helpers import campaign, pulsar

TOP = Path(__file__).parents[2]
BAND = ("-flo", "40", "-fhi", "43", "-depth", "0.1")


@pytest.fixture
def dates(tmp_path, monkeypatch):
    """Three series of one name, in folders of their own."""
    monkeypatch.chdir(tmp_path)
    names = []
    for number, series in enumerate(replace(campaign([pulsar(41.3, 6.5)], 0, dates=3), duration=60.0)):
        Path(f"day {number}").mkdir()
        names.append(str(write_series(Path(f"day {number}/obs"), series)[0]))
    return names


def test_help_needs_no_numpy_and_flags_of_one_search_are_refused(capsys):
    code = "import sys, presto_hmm.cli.stack as s; s.run_program(['-h']); print('numpy' in sys.modules)"
    lines = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert lines.endswith("False\n")
    assert "-nseg" not in lines
    assert run_program(["-nseg", "8", "obs.dat"]) == 2
    assert "for hmmsearch alone" in capsys.readouterr().err


@pytest.mark.slow
def test_bad_files_do_not_stop_the_rest_and_resume_repeats_only_what_has_changed(dates, capsys):
    [series] = replace(campaign([], 1, dates=1), duration=60.0)
    write_series("topo", replace(series, header=replace(series.header, barycentred=False)))
    write_series("flat", replace(series, samples=0.0 * series.samples))
    assert run_program([*BAND, *dates[:2], "topo.dat", "flat.dat", "absent.dat", dates[0]]) == 1
    errors = capsys.readouterr().err.splitlines()
    assert [
        Path(re.match(r"hmmstack: error: (.*?):", line)[1]).stem for line in errors if "error" in line
    ] == [
        "absent",
        "topo",
        "flat",
    ]
    assert len(read_metadata("stack_stacked.ecsv")["skipped"]) == 3

    def run_and_list_the_work():
        assert run_program([*BAND, "-resume", "-noplot", *dates]) == 0
        return {path: path.stat().st_mtime_ns for path in Path("stack_work").glob("obs*.charts")}

    before = {path: path.stat().st_mtime_ns for path in Path("stack_work").glob("obs*.charts")}
    after = run_and_list_the_work()
    assert (len(before), len(after)) == (2, 3)
    assert before.items() <= after.items()
    assert not Path("stack_report.html").exists()
    rows = read_rows("stack_stacked.ecsv")
    assert (rows[0].candidate.freq, rows[0].candidate.flags) == (pytest.approx(41.3, abs=0.01), ())

    cut = next(iter(after))  # As after a kill, or a full disk
    cut.write_bytes(cut.read_bytes()[:1000])
    assert [path for path, time in run_and_list_the_work().items() if time != after[path]] == [cut]
    assert repr(read_rows("stack_stacked.ecsv")) == repr(rows)


def test_no_usable_series_leaves_no_output(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run_program(["absent.dat"]) == 1
    assert len(capsys.readouterr().err.splitlines()) == 1
    assert not os.listdir()


@pytest.mark.slow
def test_a_dask_cluster_does_the_work(dates):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(protocol="tcp://", host="127.0.0.1", **settings) as cluster:
        assert run_program([*BAND, "-noplot", "-scheduler", cluster.scheduler_address, *dates]) == 0
    assert read_rows("stack_stacked.ecsv")[0].candidate.freq == pytest.approx(41.3, abs=0.01)


@pytest.mark.slow
def test_the_manual_goes_from_a_clusters_series_to_a_new_orbit(tmp_path, monkeypatch, capsys):
    script = "\n".join(re.findall(r"^    [$>] (.*)$", (TOP / "docs/stacking.rst").read_text(), re.MULTILINE))
    monkeypatch.chdir(tmp_path)
    # The shell expands the commands, and they are run here, to spare their starts. Globs must wait.
    programs = "".join(f'hmm{name}() {{ echo {name} "$@"; }}\n' for name in ("inject", "stack", "confirm"))
    expanded = subprocess.run(["sh", "-efc", programs + script], capture_output=True, text=True, check=True)
    for name, *words in map(str.split, expanded.stdout.splitlines()):
        words = [
            each
            for word in words
            for each in (sorted(map(str, Path().glob(word))) if "*" in word else [word])
        ]
        assert importlib.import_module(f"presto_hmm.cli.{name}").run_program(words) == 0
    printed = capsys.readouterr().out
    known, binary, isolated = Table.read(tmp_path / "M99_stacked.ecsv")[:3]
    assert (known["known"], known["flags"], known["seen_alone"]) == ("M99A", "known", 8)
    assert (isolated["freq"], isolated["solved"], isolated["flags"]) == (
        pytest.approx(119.566, abs=1e-4),
        1,
        "",
    )
    assert (binary["pb"], binary["solved"], binary["flags"]) == (pytest.approx(11486.0, abs=0.3), 1, "")
    assert len(binary["date_snrs"].split()) == 8
    assert all(
        title in (tmp_path / "M99_report.html").read_text() for title in ("Sum of 8", "Each date", "Evidence")
    )
    assert "One orbit fits" in printed
    assert "Not confirmed" in printed
    assert read_target(tmp_path / "M99_cand2.par").candidate.ephemeris.orbit.pb == pytest.approx(
        11486.0, abs=0.3
    )
    assert fold.run_program(["M99_stacked.ecsv", "-cand", "2", "-print"]) == 0
    assert binary["file"] in capsys.readouterr().out


def test_the_frozen_table_opens_whole():
    path = TOP / "tests/frozen/v1_stacked.ecsv"
    assert hashlib.sha256(path.read_bytes()).hexdigest()[:16] == "3e1abd78270075cb"
    known, binary, isolated = read_rows(path)
    assert (known.candidate.flags, isolated.candidate.freq) == (("known",), pytest.approx(119.566, abs=1e-4))
    assert binary.candidate.ephemeris.orbit.pb == pytest.approx(11485.97, abs=0.01)
    assert binary.candidate.binned.profile.max() > 3.0
    assert len(Table.read(path)["date_snrs"][1].split()) == 8
    target = read_target(path)
    assert (target.observed, len(target.stacked)) == (False, 8)
    # As an ephemeris it counts from a node, and gives the same frequencies on the row's own date
    start = seconds_between(target.header, binary.header)
    assert target.candidate.ephemeris.frequency([start, start + 600.0]) == pytest.approx(
        binary.candidate.ephemeris.frequency([0.0, 600.0]), abs=1e-6
    )
