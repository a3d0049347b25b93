"""hmmsift, from tables to the sifted table and its plot."""

import os
import shutil
from pathlib import Path

import pytest
from astropy.table import Table
from matplotlib.image import imread

from presto_hmm.cli.sift import run_program
from presto_hmm.formats.ecsv import read_result, read_rows, write_result
from presto_hmm.formats.tables.sifted import read_sifted
from presto_hmm.orbit.model import Ephemeris, Orbit
from tests.helpers.made_up_tables import beam, dispersed, found, peak, plan, searched, tiled

FROZEN = Path(__file__).parents[1] / "frozen"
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
    assert list(rows["dm_verdict"])[:2] == ["undispersed", "dispersed"]
    assert abs(clean["dm_fit"] - 50.0) < clean["dm_fit_err"] < 2.0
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
    assert not Path("beam_report.html").exists()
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
        (["-beamwidth", "14"], "needs -beams"),
        (["-beams", "-mindm", "3"], "when each beam is sifted"),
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


def test_the_plain_limits_work_when_they_are_given(tables):
    def flags(*limits):
        assert run_program(["-noplot", *limits, *tables]) == 0
        return list(Table.read("beam_sifted.ecsv")["flags"])

    assert flags("-mindm", "0", "-minhits", "1") == ["", "", ""]
    assert flags("-mindm", "60", "-minhits", "8") == ["dm0", "dm0,few_trials", "few_trials"]


def test_a_search_table_of_the_first_release_sifts_and_gives_a_page(tmp_path):
    assert run_program(["-o", str(tmp_path / "old"), str(FROZEN / "v1_HMM.ecsv")]) == 0
    best = read_result(FROZEN / "v1_HMM.ecsv").candidates[0]
    assert read_rows(tmp_path / "old_sifted.ecsv")[0].candidate == best
    assert repr(best.freq) in (tmp_path / "old_report.html").read_text()


def test_a_long_curve_is_stored_in_part_with_its_ends_and_its_best(tmp_path):
    curve = {dm: found(9.0, 30.0 if dm == 333 else 20.0) for dm in range(1, 602)}
    for result in plan(range(604), curve):
        write_result(tmp_path / f"{result.header.dm}.ecsv", result)
    assert run_program(["-o", str(tmp_path / "b"), "-noplot", *map(str, tmp_path.iterdir())]) == 0
    [entry] = read_sifted(tmp_path / "b_sifted.ecsv").entries
    assert (entry.hits, len(entry.source.curve)) == (601, 301)
    assert {(1.0, 20.0), (333.0, 30.0), (601.0, 20.0)} < set(entry.source.curve)


@pytest.fixture
def beams(tmp_path, monkeypatch):
    """13 sifted beams: a signal that seems dispersed in all, a pulsar in three and a faint one in one."""
    monkeypatch.chdir(tmp_path)
    dms, names = range(40, 62, 3), []
    for index, place in enumerate(tiled()):
        signals = [dispersed(33.3, 20 + index, 46, dms, seed=index)]
        signals += [dispersed(BINARY, {0: 40, 1: 90, 2: 30}[index], 52, dms)] if index < 3 else []
        signals += [dispersed(17.1, 12, 55, dms)] if index == 9 else []
        os.mkdir(folder := f"b{index:02}")
        for result in plan(dms, *signals, source=folder, **place):
            root = f"{folder}/DM{result.header.dm:g}"
            write_result(f"{root}_HMM.ecsv", result, source=f"{root}.dat")
        assert run_program(["-noplot", "-o", folder, *map(str, Path(folder).iterdir())]) == 0
        names.append(f"{folder}_sifted.ecsv")
    return names


def test_beams_give_one_table_whose_rows_fold_their_own_beam(beams, tmp_path, capsys):
    os.mkdir("out")
    assert run_program(["-beams", "-o", "out/all", *beams]) == 0
    table = Table.read("out/all_sifted.ecsv")
    assert list(table["freq", "flags", "beams", "beam", "beam_cand"].iterrows()) == [
        (225.02, "", 3, "../b01_sifted.ecsv", 1),
        (33.3, "multibeam", 13, "../b11_sifted.ecsv", 1),
        (17.1, "", 1, "../b09_sifted.ecsv", 2),
    ]
    own = Table.read("b01_sifted.ecsv")[0]
    kept = [
        "dm_fit",
        "dm_fit_err",
        "dm_verdict",
        "hits",
        "dm_lo",
        "dm_curve",
        "dm_model",
        "fold",
        "table_cand",
    ]
    assert list(table[0][kept]) == list(own[kept])
    assert (table[0]["table"], table.meta["searches"]) == ("../b01/DM52_HMM.ecsv", 13 * 8)
    row = read_rows("out/all_sifted.ecsv")[0]
    assert (row.header, row.data) == (read_result("b01/DM52_HMM.ecsv").header, tmp_path / "b01/DM52.dat")
    assert Path("out/all_report.html").exists()
    assert capsys.readouterr().out.endswith("hmmfold out/all_sifted.ecsv -cand 1\n")

    # The same again, in any order, with a repeat and with the output among the inputs
    expected = Path("out/all_sifted.ecsv").read_text()
    assert (
        run_program(["-beams", "-noplot", "-o", "out/all", "out/all_sifted.ecsv", *beams[::-1], beams[4]])
        == 0
    )
    assert Path("out/all_sifted.ecsv").read_text() == expected


def test_what_is_not_a_beam_of_the_observation_gets_one_line(beams, capsys):
    def complaint(*arguments):
        capsys.readouterr()
        assert run_program(["-noplot", *arguments]) == 1
        [line] = capsys.readouterr().err.splitlines()
        return line

    assert run_program(["-beams", "-noplot", "-o", "all", *beams]) == 0
    write_result("later.ecsv", searched(found(9.0), mjd_day=60001))
    assert run_program(["-noplot", "-o", "later", "later.ecsv"]) == 0
    Path("bad.ecsv").write_text(Path(beams[0]).read_text().replace("hits", "x"))
    assert "give -beams" in complaint(beams[0])
    assert "sift each beam first" in complaint("-beams", *beams, "later.ecsv")
    assert "several beams already" in complaint("-beams", "-o", "x", *beams, "all_sifted.ecsv")
    assert "bad.ecsv: it" in complaint("-beams", "-o", "x", *beams, "bad.ecsv")
    assert "different observations: MJD" in complaint("-beams", "-o", "x", *beams, "later_sifted.ecsv")
    assert "would replace this input" in complaint("-beams", "-o", "b03", *beams)


def test_a_sifted_table_of_the_first_release_is_a_beam(tmp_path, capsys):
    assert run_program(["-beams", "-o", str(tmp_path / "all"), str(FROZEN / "v1_sifted.ecsv")]) == 0
    old, new = Table.read(FROZEN / "v1_sifted.ecsv"), Table.read(tmp_path / "all_sifted.ecsv")
    kept = ["freq", "flags", "hits", "dm_lo", "dm_hi", "known", "table_cand"]
    assert list(new[0][kept]) == list(old[0][kept])
    assert (new[0]["dm_verdict"], capsys.readouterr().err) == ("cannot tell", "")


def test_the_frozen_tables_with_fitted_dms_and_of_several_beams_open_whole():
    one = read_sifted(FROZEN / "v1_fitted_sifted.ecsv")
    source = one.entries[0].source
    assert (one.dms, source.verdict, source.candidate.flags) == (tuple(range(40, 62, 3)), "dispersed", ())
    assert (source.dispersion.dm, source.dispersion.pulsar.dm) == pytest.approx((52.0, 52.0), abs=0.3)
    assert max(source.snrs) == pytest.approx(source.candidate.snr, abs=0.01)
    assert source.candidate.binned.profile.max() > 20.0
    rows = read_rows(FROZEN / "v1_beams_sifted.ecsv")
    assert [(row.candidate.freq, row.candidate.flags, row.header.source, row.data.name) for row in rows] == [
        (225.02, (), "b01", "DM52.dat"),
        (33.3, ("multibeam",), "b11", "DM46.dat"),
        (17.1, (), "b09", "DM55.dat"),
    ]
    assert list(Table.read(FROZEN / "v1_beams_sifted.ecsv")["beams"]) == [3, 13, 1]
