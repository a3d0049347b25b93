"""hmmconfirm as a user runs it, starting with the commands of its page."""

import contextlib
import importlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import presto_hmm as hmm
from presto_hmm.cli.confirm import build_parser, run_program
from tests.helpers.campaigns import with_header
from tests.helpers.timing import pint_residuals, tempo2_residuals

pytestmark = pytest.mark.slow

TOP = Path(__file__).parents[2]
PAGE = (TOP / "docs/confirming.rst").read_text(encoding="utf-8")


def commands(program):
    pulsar = re.search(r'PULSAR="(.*)"', PAGE)[1]
    lines = re.findall(rf"^    ((?:{program}) [^[].*)$", PAGE, re.MULTILINE)
    return [shlex.split(line.replace("$PULSAR", pulsar)) for line in lines]


def run_here(program, *words):
    """One of our programs, with a shell's globs. Gives what it printed."""
    words = [
        name for word in words for name in (sorted(map(str, Path().glob(word))) if "?" in word else [word])
    ]
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert importlib.import_module(f"presto_hmm.cli.{program[3:]}").run_program(words) == 0
    return printed.getvalue()


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """The folder in which the page's commands have run, and what the last printed."""
    folder = tmp_path_factory.mktemp("page")
    with contextlib.chdir(folder):
        printed = [run_here(*words) for words in commands("hmminject|hmmsearch|hmmconfirm")]
    return folder, printed[-1]


@pytest.fixture
def copy(page, tmp_path, monkeypatch):
    """The page's series and its search, in the working directory."""
    for path in page[0].glob("day*"):
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def variant(name, **changes):
    hmm.write_series(name, with_header(hmm.read_series("day2.dat"), **changes))
    return f"{name}.dat"


def test_the_page_confirms_its_pulsar_and_prints_what_it_shows(page):
    folder, printed = page
    table = Table.read(folder / "found_confirmed.ecsv")
    assert list(table["file"]) == [f"day{day}.dat" for day in range(1, 6)]
    assert list(table["status"]) == ["discovery"] + ["detected"] * 4
    assert list(table["sigma"].mask) == [True] + [False] * 4
    assert list(table["mjd"]) == pytest.approx([60000.1, 60000.43, 60001.25, 60007.8, 60019.62], abs=1e-9)
    assert (table.meta["format_version"], table.meta["confirmed"], table.meta["solved"]) == (1, True, True)
    best = table.meta["solutions"][0]
    for name, truth in (("freq", 23.17), ("pb", 12400.0), ("x", 1.7)):
        assert abs(best[name] - truth) < 3.5 * best[f"{name}_err"] < 0.02 * truth
    orbits = (best["tasc"] - 60000.0) * 86400.0 / 12400.0
    assert abs(orbits - round(orbits)) < 0.005

    shown = re.search(r"code-block:: text\n\n((?:    .*\n)+)", PAGE)[1]
    assert all(
        re.sub(r"[\d.]+", "", line.strip()) in re.sub(r"[\d.]+", "", printed) for line in shown.splitlines()
    )
    assert shlex.join(commands("hmmfold")[0]) in printed
    assert (folder / "found_cand1.png").read_bytes().startswith(b"\x89PNG")


def test_the_page_lists_the_flags_and_the_columns(page):
    flags = set(re.findall(r"^  (-\w+)", build_parser().format_help(), re.MULTILINE)) - {"-h", "-version"}
    assert set(re.findall(r"^``(-\w+)``  ", PAGE, re.MULTILINE)) == flags
    assert all(f"``{name}``" in PAGE for name in Table.read(page[0] / "found_confirmed.ecsv").colnames)


def test_the_frozen_table_opens_and_a_new_one_has_all_that_it_has(page):
    old, new = (
        Table.read(TOP / "tests/frozen/v1_confirmed.ecsv"),
        Table.read(page[0] / "found_confirmed.ecsv"),
    )
    assert list(old["status"]) == ["discovery"] + ["detected"] * 4
    assert old.meta["solutions"][0]["pb"] == pytest.approx(12400.0, abs=1.0)
    assert all(
        (new[name].unit, new[name].dtype.kind) == (old[name].unit, old[name].dtype.kind)
        for name in old.colnames
    )
    assert old.meta.keys() <= new.meta.keys()
    assert old.meta["solutions"][0].keys() <= new.meta["solutions"][0].keys()


def test_the_pages_fold_shows_the_pulsar(page, presto):
    with contextlib.chdir(page[0]):
        run_here(*commands("hmmfold")[0])
    [fold] = page[0].glob("found_cand1_folds/row2*.bestprof")
    assert float(re.search(r"~([\d.]+) sigma", fold.read_text())[1]) > 10.0


def check_residuals(turns, folder):
    """They agree with the errors within each observation, and the JUMPs bring the observations together."""
    rows = [line.split() for line in (folder / "found_cand1.tim").read_text().splitlines()[1:]]
    errors, groups = (
        np.array([float(row[3]) * 1e-6 * 23.17 for row in rows]),
        np.array([row[-1] for row in rows]),
    )
    assert turns.size == errors.size > 25
    means = {
        group: np.average(turns[groups == group], weights=errors[groups == group] ** -2) for group in groups
    }
    chi2 = np.sum(((turns - [means[group] for group in groups]) / errors) ** 2)
    assert 0.45 < chi2 / (turns.size - len(means)) < 1.6
    assert np.ptp(list(means.values())) < 0.005


def test_tempo2_runs_the_pages_command_and_its_residuals_agree_with_the_errors(page, tempo2):
    folder = page[0]
    check_residuals(tempo2_residuals(tempo2, folder / "found_cand1.par", folder / "found_cand1.tim"), folder)
    words = [tempo2, *commands("tempo2")[0][1:]]
    run = subprocess.run(
        words, cwd=folder, capture_output=True, text=True, stdin=subprocess.DEVNULL, check=True
    )
    assert float(re.search(r"^PB \(d\) +\S+ +(\S+)", run.stdout, re.MULTILINE)[1]) * 86400 == pytest.approx(
        12400, abs=1
    )


def test_pint_runs_the_pages_script_and_its_residuals_agree_with_the_errors(page, pint_python):
    folder = page[0]
    check_residuals(
        pint_residuals(pint_python, [(folder / "found_cand1.par", folder / "found_cand1.tim")])[0], folder
    )
    script = re.sub(r"(?m)^    ", "", re.search(r"code-block:: python\n\n((?:    .*\n|\n)+)", PAGE)[1])
    offline = (
        "import astropy.utils.data, astropy.utils.iers\nastropy.utils.data.conf.allow_internet = False\n"
    )
    offline += "astropy.utils.iers.conf.auto_download = False\n"
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    run = subprocess.run(
        [pint_python, "-c", offline + script], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert float(run.stdout.split()[-1]) == pytest.approx(12400.0, abs=1.0)


def test_each_series_that_cannot_be_used_gets_a_line_and_a_row_and_the_rest_go_on(copy, capsys):
    Path("cut.inf").write_text(Path("day2.inf").read_text())
    Path("cut.dat").write_bytes(b"1234")
    causes = {
        variant("topo", barycentred=False): "error: topo.dat: skipped: it is topocentric",
        variant("far", dec="-20:00:00.0"): "20 degrees from the candidate's: another part of the sky",
        variant("coarse", dt=0.1): "its Nyquist frequency, 5 Hz, is below",
        variant(
            "dm", dm=300.0, mjd_day=60030
        ): "warning: dm.dat: its DM, 300, is far from the candidate's, 0",
        "cut.dat": "error: cut.dat: ",
        "absent.dat": "error: absent.dat: no such file",
    }
    assert run_program(["-noplot", "day1_HMM.ecsv", *causes, "day3.dat"]) == 1
    printed = capsys.readouterr()
    lines = [line for line in printed.err.splitlines() if "compiling" not in line]
    assert len(lines) == len(causes) and all(cause in printed.err for cause in causes.values())
    assert "Confirmed: seen in 1 of 1 other observation," in printed.out
    table = Table.read("day1_confirmed.ecsv")
    expected = dict.fromkeys(causes, "skipped") | {
        "dm.dat": "aside",
        "day1.dat": "discovery",
        "day3.dat": "detected",
    }
    assert dict(zip(table["file"], table["status"], strict=True)) == expected


def test_the_searchs_range_of_periods_is_kept_and_the_flags_replace_it(copy):
    def periods(*flags):
        run_here("hmmconfirm", "-noplot", *flags, "day1_HMM.ecsv", "day2.dat")
        return [solution["pb"] for solution in Table.read("day1_confirmed.ecsv").meta["solutions"]]

    run_here(
        "hmmsearch",
        "-noplot",
        *["-flo", "23", "-fhi", "24", "-pbmin", "12000", "-pbmax", "12900", "day1.dat"],
    )
    assert all(12000.0 <= period <= 12900.0 for period in periods() or [0.0])
    assert all(8000.0 <= period <= 9000.0 for period in periods("-pbmin", "8000", "-pbmax", "9000") or [0.0])


def test_the_searchs_orbit_is_kept_and_the_flag_gives_or_replaces_it(copy, capsys):
    def solutions(*flags):
        run_here("hmmconfirm", "-noplot", *flags, "day1_HMM.ecsv", "day3.dat")
        return Table.read("day1_confirmed.ecsv").meta["solutions"]

    for name, node in (("right", 60000.0003), ("wrong", 60000.06)):
        Path(f"{name}.par").write_text(f"PB {12400.01 / 86400} 4e-7\nTASC {node} 7e-4\n")
    [given] = solutions("-orbit", "right.par")
    run_here("hmmsearch", "-noplot", "-flo", "23", "-fhi", "24", "-orbit", "right.par", "day1.dat")
    for best in (given, *solutions()):
        assert abs(best["pb"] - 12400.0) < 3.0 * best["pb_err"] < 0.11
        assert abs(best["x"] - 1.7) < 3.5 * best["x_err"] < 0.17
    assert "does not follow" not in capsys.readouterr().err
    assert len(solutions("-pbmin", "3000")) > 1
    assert not any(solution["measured"] for solution in solutions("-orbit", "wrong.par"))
    assert "does not follow the orbit of -orbit" in capsys.readouterr().err


def test_a_known_pulsar_is_named_and_is_not_the_candidate_and_a_copy_is_set_aside_in_silence(copy, capsys):
    run_here(
        "hmminject",
        *[
            "-o",
            "other",
            "-mjd",
            "60002.3",
            "-seed",
            "7",
            "-snr",
            "20",
            "-f",
            "23.158",
            "-width",
            "0.12",
            "-dt",
            "0.004",
        ],
    )
    hmm.write_series("again", with_header(hmm.read_series("other.dat"), dm=0.5))
    Path("known.par").write_text("PSRJ J0000+0000\nF0 23.158000\n")
    printed = run_here("hmmconfirm", "-known", "known.par", "day1_HMM.ecsv", "again.dat", "other.dat")
    assert "Not confirmed: seen in 0 of 1" in printed and "again.dat" not in printed.partition(" row ")[2]
    warnings = capsys.readouterr().err
    assert "warning: other.dat: J0000+0000 is nearby" in warnings and "again.dat" not in warnings
    assert list(Table.read("day1_confirmed.ecsv")["status"]) == ["discovery", "aside", "not detected"]


def test_several_solutions_are_said_to_be_several_everywhere(copy):
    printed = run_here("hmmconfirm", "day1_HMM.ecsv", "day3.dat")
    assert re.search(r"\d+ solutions fit, so the orbit is not yet known", printed)
    assert re.search(r"starts at MJD 600\d\d\.\d+ would best tell them apart", printed)
    par = Path("day1_cand1.par").read_text()
    assert "ONE OF SEVERAL SOLUTIONS" in par
    value, error = map(float, re.search(r"^PB +(\S+) +\d +(\S+)", par, re.MULTILINE).groups())
    assert abs(value - 12400.0 / 86400.0) < 3.0 * error
    assert error * 86400.0 > 5.0 * Table.read("day1_confirmed.ecsv").meta["solutions"][0]["pb_err"]


def test_noise_gives_limits_and_removes_what_an_earlier_run_wrote(copy):
    for name in ("day1_cand1.par", "day1_cand1.tim"):
        Path(name).write_text("stale")
    run_here("hmminject", "-o", "it's empty", "-mjd", "60003", "-dt", "0.004", "-seed", "9")
    table = Path("day1_HMM.ecsv")  # It is enough without its series
    table.write_text(table.read_text().replace("source: day1.dat", "source: lost.dat"))
    printed = run_here("hmmconfirm", "day1_HMM.ecsv", "it's empty.dat")
    assert re.search(
        r"Not confirmed: seen in 0 of 1 other observation, where S/N \d\.\d would have shown", printed
    )
    table = Table.read("day1_confirmed.ecsv")
    assert list(table["status"]) == ["discovery", "not detected"]
    assert 5.0 < table["snr_limit"][1] < 9.0 and table.meta["solutions"] == []
    assert sorted(path.name for path in copy.glob("day1_cand1*")) == ["day1_cand1.png"]


def test_a_sifted_table_and_our_own_par_are_sources_too(copy, page):
    run_here("hmmsift", "-noplot", "day1_HMM.ecsv")
    assert "Confirmed" in run_here("hmmconfirm", "-noplot", "-cand", "1", "beam_sifted.ecsv", "day2.dat")
    shutil.copy(page[0] / "found_cand1.par", "known.par")
    assert "One orbit fits" in run_here("hmmconfirm", "known.par", "day4.dat", "day5.dat")
    assert {"beam_confirmed.ecsv", "known_confirmed.ecsv", "known_cand1.tim"} <= set(os.listdir())


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("-cand 99 day1_HMM.ecsv day2.dat", "day1_HMM.ecsv: has no candidate 99"),
        ("-known absent.txt day1_HMM.ecsv day2.dat", "absent.txt: no such file"),
        ("-pbmax 100 day1_HMM.ecsv day2.dat", "day1_HMM.ecsv: with these flags, pbmax (100 s) must not be"),
        ("-orbit absent.par day1_HMM.ecsv day2.dat", "absent.par: no such file"),
        ("-orbit a.par day1_HMM_cand1.par day2.dat", "-orbit is for a search's candidate"),
        ("day1.dat day2.dat", "day1.dat: holds binary data"),
        ("absent.ecsv day2.dat", "absent.ecsv: no such file"),
        ("day1_HMM.ecsv absent.dat", "absent.dat: no such file"),
        ("-o nowhere/x day1_HMM.ecsv day2.dat", "nowhere: cannot write in this directory"),
        ("-o day1_HMM day1_HMM_cand1.par day2.dat", "an output would replace this input"),
        (f"{TOP}/tests/frozen/v1_confirmed.ecsv day2.dat", "it is hmmconfirm's own table"),
    ],
)
def test_what_stops_a_run_is_one_line_and_writes_nothing(copy, capsys, words, cause):
    before = set(os.listdir())
    assert run_program(words.split()) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert line.startswith("hmmconfirm: error: ") and cause in line
    assert set(os.listdir()) == before


def test_a_topocentric_candidate_is_refused(copy, capsys):
    run_here("hmmsearch", "-noplot", "-flo", "23", "-fhi", "24", variant("topo", barycentred=False))
    assert run_program(["topo_HMM.ecsv", "day3.dat"]) == 1
    assert "topo_HMM.ecsv: the candidate's series is topocentric" in capsys.readouterr().err


def test_it_runs_as_a_module_and_its_help_needs_no_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "presto_hmm", "confirm", "-h"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert run.stdout.startswith("usage: hmmconfirm") and "numpy" not in run.stderr
