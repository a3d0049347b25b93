"""hmmsift, from tables to the sifted table and its plot."""

import os
import shutil
from pathlib import Path

import pytest
from astropy.table import Table
from matplotlib.image import imread

from presto_hmm.cli.sift import run_program
from presto_hmm.formats.ecsv import read_result, read_rows, write_result
from presto_hmm.orbit.model import Ephemeris, Orbit
from tests.helpers.made_up_tables import beam, found, peak, searched

BINARY = Ephemeris((225.02,), 1800.0, Orbit(3197.0, 0.01, 500.0))


@pytest.fixture
def tables(tmp_path, monkeypatch):
    """20 trials, with a binary at DM 50, a tone at DM 0 and one noise candidate."""
    monkeypatch.chdir(tmp_path)
    names = []
    for result in beam(peak(BINARY, 50), peak(123.4, 0, 30.0, 3.0), {85: found(701.0, 2.5)}):
        root = f"obs_DM{result.header.dm:.2f}"
        Path(f"{root}.dat").touch()
        write_result(f"{root}_HMM.ecsv", result, source=f"{root}.dat")
        names.append(f"{root}_HMM.ecsv")
    return names


def test_the_one_clean_source_is_the_binary_at_its_dm(tables, capsys):
    assert run_program(["-o", "beam", *tables]) == 0
    rows = Table.read("beam_sifted.ecsv")
    assert set(rows.colnames) > set(Table.read(tables[0]).colnames)
    assert list(rows["flags"]) == ["dm0", "", "few_trials"]
    [clean] = rows[rows["flags"] == ""]
    assert list(clean["cand", "freq", "dm", "hits", "dm_lo", "dm_hi"]) == [2, 225.02, 50, 7, 35, 65]
    assert list(clean["file", "table", "table_cand"]) == ["obs_DM50.00.dat", "obs_DM50.00_HMM.ecsv", 1]
    assert 19.5 < clean["beam_sigma"] < clean["sigma"]
    assert imread("beam_sifted.png").std() > 0.05
    out, err = capsys.readouterr()
    assert (out.splitlines()[-1].split(": ")[1], err) == ("hmmfold beam_sifted.ecsv -cand 2", "")


def test_a_filtered_and_moved_sifted_table_still_gives_each_rows_header_and_data(tables, tmp_path):
    os.mkdir("out")
    assert run_program(["-noplot", "-o", "out/beam", *tables]) == 0
    Table.read("out/beam_sifted.ecsv")[1:].write("out/best.ecsv")
    expected = read_result("obs_DM50.00_HMM.ecsv")
    os.mkdir("moved")
    for name in ("out", "obs_DM50.00.dat"):
        shutil.move(name, "moved")
    row = read_rows("moved/out/best.ecsv")[0]
    assert (row.number, row.candidate, row.header) == (2, expected.candidates[0], expected.header)
    assert row.data == tmp_path / "moved/obs_DM50.00.dat"


def test_lists_repeats_copies_and_the_last_output_change_nothing(tables, capsys):
    run_program(tables)
    expected = Path("beam_sifted.ecsv").read_text()
    shutil.copy("obs_DM85.00_HMM.ecsv", "copy.ecsv")
    Path("list").write_text("\n".join(tables[::-1]))
    assert run_program(["@list", "copy.ecsv", f"./{tables[3]}", "beam_sifted.ecsv", "-noplot"]) == 0
    assert Path("beam_sifted.ecsv").read_text() == expected
    assert not Path("beam_sifted.png").exists()
    assert "copy.ecsv: it repeats an earlier table" in capsys.readouterr().err


def test_each_bad_table_gets_one_line_and_the_rest_are_sifted(tables, capsys):
    run_program(["-noplot", "-o", "other", *tables])
    Path("cut.ecsv").write_bytes(Path(tables[0]).read_bytes()[:-30])
    Path("binary.ecsv").write_bytes(bytes(range(256)))
    bad = ["cut.ecsv", "binary.ecsv", "missing.ecsv", "obs_DM5.00.dat", "other_sifted.ecsv", "."]
    assert run_program(["-noplot", *bad, *tables]) == 1
    assert [line.split(": ")[2] for line in capsys.readouterr().err.splitlines()] == bad
    assert len(read_rows("beam_sifted.ecsv")) == 3


def test_another_observation_is_refused_unless_forced(tables, capsys):
    write_result("other.ecsv", searched(found(9.0), mjd_day=60001, dm=52.0))
    assert run_program(["-noplot", *tables, "other.ecsv"]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert "other.ecsv" in line and "different observations: MJD" in line
    assert not Path("beam_sifted.ecsv").exists()
    assert run_program(["-noplot", "-force", *tables, "other.ecsv"]) == 0
    assert "warning" in capsys.readouterr().err


def test_known_pulsars_are_named_whatever_the_names_hold(tables):
    os.mkdir("pars")
    Path("pars/a.par").write_text("PSR $\\frac{脉冲星$\nF0 112.51\nDM 50.3\n", encoding="utf-8")
    Path("list.txt").write_text("B 701.0\n")
    assert run_program(["-o", "$x^$ 'a'\n", "-known", "pars", "-known", "list.txt", *tables]) == 0
    rows = Table.read("$x^$ 'a'\n_sifted.ecsv")
    assert list(rows["known"]) == ["", "$\\frac{脉冲星$ x2", "B"]
    assert list(rows["flags"]) == ["dm0", "known", "few_trials,known"]


@pytest.mark.parametrize("candidates", [(), (found(9.0, 3.0),)])
def test_one_table_without_a_dm_gives_a_table_and_a_plot(tmp_path, candidates):
    write_result(tmp_path / "a.ecsv", searched(*candidates, dm=None))
    assert run_program(["-o", str(tmp_path / "b"), str(tmp_path / "a.ecsv")]) == 0
    assert [row.candidate for row in read_rows(tmp_path / "b_sifted.ecsv")] == list(candidates)
    assert imread(tmp_path / "b_sifted.png").std() > 0.0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["-o", "nowhere/beam"], "nowhere"),
        (["-o", ""], "-o needs"),
        (["-known", "absent.txt"], "absent.txt"),
        (["-minhits", "0"], "-minhits"),
        (["@absent"], "absent"),
        (["-o", "mine", "mine_sifted.ecsv"], "would replace this input"),
    ],
)
def test_a_bad_flag_gets_one_line_and_nothing_is_written(tables, capsys, flags, cause):
    shutil.copy(tables[0], "mine_sifted.ecsv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert run_program([*flags, *tables]) != 0
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
