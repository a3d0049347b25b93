"""The table of a search, judged by astropy."""

import csv
import dataclasses
import io
import math
import os
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable, Table, vstack

from presto_hmm.candidates import BinnedFold
from presto_hmm.errors import InputError
from presto_hmm.formats.ecsv import read_metadata, read_result, read_rows, read_search, write_result
from presto_hmm.formats.tables.ecsv_text import _split
from presto_hmm.options import SearchOptions
from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.series import Header
from presto_hmm.version import __version__
from tests.helpers.made_up_tables import HEADER, found, searched

FROZEN = Path(__file__).parents[1] / "frozen"
ODD_TEXTS = [
    'a "b" c',
    '"x"',
    "one\n# two",
    " edge ",
    "it's $x$, 100%\\",
    "脉冲星 é",
    os.fsdecode(b"\xff\xfe"),
    "1e3",
]

RESULT = dataclasses.replace(
    searched(
        found(
            Ephemeris((44.05,), 1800.0, Orbit(8835.0, 1.415, 43.2, 0.088, 87.0)), 12.0, errors={"tasc": 2.7}
        ),
        found(Ephemeris((225.02,), 1800.0, Orbit(3197.0, 0.01, -100.0)), 9.0, errors={"pb": 1.5, "x": 1e-5}),
        found(Ephemeris((300.0, -1e-5, 1e-9), 1800.0), 7.0, errors={"freq": 1e-6, "fdot": 1e-8}),
        found(
            Ephemeris((50.0,), 0.0, None, (0.0, 1800.0, 3600.0), (0.0, 3.5, -1.0)), 5.0, flags=("mains", "x")
        ),
        found(6.1, -1.0),
        onoff=((0, 99), (200, 3_599_999)),
    ),
    options=SearchOptions(flo=1.0, zap=((59.9, 60.1),)),
    notes={"threshold": 96.25, "masked": {"gaps": 1e-5}},
)


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "obs_HMM.ecsv"
    write_result(path, RESULT, source=tmp_path / "obs.dat", extra_meta={"input": {"size": 4}})
    return path


def test_astropy_reads_the_values_units_and_masks(table):
    rows = Table.read(table)
    assert list(rows["cand"]) == [1, 2, 3, 4, 5]
    assert list(rows["model"]) == ["eccentric", "circular", "polynomial", "track", "constant"]
    assert list(rows["flags"]) == ["", "", "", "mains,x", ""]
    assert list(rows["pb"].mask) == [False, False, True, True, True]
    assert list(rows["ecc"].mask) == [False, True, True, True, True]
    assert list(rows["accel"].mask) == list(rows["fdot"].mask) == [True, True, False, True, True]
    assert rows["x"].unit.to(u.m) == 299_792_458
    units = {"freq": u.Hz, "fdot": u.Hz / u.s, "accel": u.m / u.s**2, "pb": u.s, "tasc": u.d, "omega": u.deg}
    for name, unit in units.items():
        assert rows[name].unit == rows[f"{name}_err"].unit == unit
    assert rows["dm"].unit == u.pc / u.cm**3
    assert rows["accel"][2] == pytest.approx(-9.993, abs=1e-3)
    assert rows["epoch"][0] == pytest.approx(60000.123456789 + 1 / 48, abs=1e-9)
    assert rows["tasc"][0] == pytest.approx(60000.123956789, abs=1e-9)
    assert rows["tasc_err"][0] * 86400 == pytest.approx(2.7)
    assert rows["mass_function"][0] == pytest.approx(0.291, abs=1e-3)  # As published for the double pulsar
    assert rows.meta["threshold"] == 96.25
    assert rows.meta["masked"] == {"gaps": 1e-5}
    assert (rows.meta["format_version"], rows.meta["program_version"]) == (1, __version__)
    assert rows.meta["options"]["zap"] == [[59.9, 60.1]]
    assert rows.meta["header"]["dec"] == HEADER.dec


def test_a_result_comes_back_whole_and_without_the_extra_metadata(table):
    assert read_result(table) == RESULT
    assert read_metadata(table)["input"] == {"size": 4}


def test_random_ephemerides_come_back_to_the_last_bit(tmp_path):
    rng = np.random.default_rng(1)
    candidates = []
    for _ in range(100):
        spin = (rng.uniform(1, 700), *rng.normal(0, 1e-12, rng.integers(4)))
        orbit = Orbit(
            *rng.uniform([1e3, 0, -1e4, 0, 0], [1e4, 1, 1e4, 0.9, 360]) * [1, 1, 1, rng.integers(2), 1]
        )
        knots = rng.choice([0, 2, 300])
        track = tuple(np.linspace(0.1, 3599.9, knots)), tuple(rng.normal(size=knots))
        candidates.append(
            found(Ephemeris(spin, rng.uniform(0, 3600), orbit if rng.integers(2) else None, *track))
        )
    write_result(tmp_path / "a.ecsv", searched(*candidates))
    assert read_result(tmp_path / "a.ecsv") == searched(*candidates)


def test_a_table_without_rows_or_a_dm_keeps_its_columns(table, tmp_path):
    empty = dataclasses.replace(searched(), header=Header(nsamp=10, dt=1.0))
    write_result(tmp_path / "empty.ecsv", empty)
    rows = Table.read(tmp_path / "empty.ecsv")
    assert (len(rows), rows.colnames, rows["freq"].unit) == (0, Table.read(table).colnames, u.Hz)
    assert read_result(tmp_path / "empty.ecsv") == empty
    assert read_search(tmp_path / "empty.ecsv").data is None


def test_numpy_notes_and_infinite_scores_are_stored(tmp_path):
    notes = {"band": (np.float32(0.5), np.int64(3)), "counts": np.arange(2)}
    result = dataclasses.replace(searched(found(3.0, -math.inf, loglike=math.nan)), notes=notes)
    write_result(tmp_path / "a.ecsv", result)
    back = read_result(tmp_path / "a.ecsv")
    assert back.notes == {"band": [0.5, 3], "counts": [0, 1]}
    assert back.candidates[0].sigma == -math.inf
    assert Table.read(tmp_path / "a.ecsv")["loglike"].mask[0]


@pytest.mark.parametrize("kind", [Table, QTable])
@pytest.mark.parametrize("settings", [{}, {"delimiter": ","}, {"serialize_method": "data_mask"}])
def test_a_table_that_astropy_filtered_and_sorted_still_opens(table, kind, settings):
    rows = kind.read(table)
    rows = rows[rows["sigma"] > 0]
    rows.sort("freq")
    rows["remark"] = "looks real"
    rows.write(table, overwrite=True, **settings)
    assert [(row.number, row.candidate) for row in read_rows(table)] == [
        (number, RESULT.candidates[number - 1]) for number in (1, 4, 2, 3)
    ]
    assert dataclasses.replace(read_result(table), candidates=RESULT.candidates) == RESULT


@pytest.mark.parametrize("text", ODD_TEXTS, ids=ascii)
def test_odd_text_stays_text(tmp_path, text):
    path, data = tmp_path / "a.ecsv", tmp_path / f"{text}.dat"
    result = searched(found(3.0), source=text)
    write_result(path, result, source=data, extra_meta={"name": text})
    for _ in range(2):
        assert (read_result(path), read_rows(path)[0].data) == (result, data)
        assert read_metadata(path)["name"] == text
        Table.read(path).write(path, overwrite=True)


def test_the_data_are_found_after_a_move_of_both_or_of_the_table_alone(tmp_path):
    (tmp_path / "old/out").mkdir(parents=True)
    (tmp_path / "old/obs.dat").touch()
    write_result(tmp_path / "old/out/a.ecsv", RESULT, source=tmp_path / "old/obs.dat")
    (tmp_path / "copy.ecsv").write_bytes((tmp_path / "old/out/a.ecsv").read_bytes())
    assert read_rows(tmp_path / "copy.ecsv")[0].data == tmp_path / "old/obs.dat"
    (tmp_path / "old").rename(tmp_path / "new")
    assert read_rows(tmp_path / "new/out/a.ecsv")[0].data == tmp_path / "new/obs.dat"
    (tmp_path / "link").symlink_to(tmp_path / "new/out")
    assert read_rows(tmp_path / "link/a.ecsv")[0].data == tmp_path / "new/obs.dat"


def test_tables_of_format_1_still_open():
    """Users keep their tables. Never write these files again."""
    result = read_result(FROZEN / "v1_HMM.ecsv")
    assert [each.ephemeris for each in result.candidates] == [each.ephemeris for each in RESULT.candidates]
    assert (result.header, result.options, result.notes) == (RESULT.header, RESULT.options, RESULT.notes)
    assert result.candidates[0].errors == {"tasc": pytest.approx(2.7)}
    [row] = read_rows(FROZEN / "v1_sifted.ecsv")
    assert (row.header.dm, row.candidate.ephemeris.orbit.pb, row.data.name) == (10.0, 3197.0, "obs_DM10.dat")


SEEN = searched(
    found(
        61.25,
        binned=BinnedFold.of(np.arange(-8.0, 24.0).reshape(4, 8) / 2, np.array([0.4, 0.0, 0.4, 0.2])),
        aliases=(30.625, 122.5),
        visible=(450.0, 2250.5),
    ),
    found(Ephemeris((225.02,), 1800.0, Orbit(3197.0, 0.01, -100.0)), 4.0),
)


def test_a_stored_fold_aliases_and_stretch_still_open():
    assert read_result(FROZEN / "v1_seen_HMM.ecsv") == SEEN
    sigmas = read_result(FROZEN / "v1_seen_HMM.ecsv").candidates[0].binned.sigmas
    assert sigmas == pytest.approx(np.arange(-8.0, 24.0).reshape(4, 8) / 2, abs=0.05)


def stack(path, *tables):
    vstack(tables, metadata_conflicts="silent").write(path, overwrite=True)
    return path


@pytest.mark.parametrize("change", [{"dm": 51.0}, {"ra": "17:48:05.0000"}, {}])
def test_rows_stacked_from_different_tables_are_refused_even_after_filtering(table, tmp_path, change):
    write_result(tmp_path / "b.ecsv", searched(found(3.0), **change), source=tmp_path / "b.dat")
    both = stack(tmp_path / "both.ecsv", Table.read(table)[1:2], Table.read(tmp_path / "b.ecsv"))
    for read in (read_rows, read_result):
        with pytest.raises(InputError, match=r"both.ecsv: it is several tables joined"):
            read(both)


def test_stacked_tables_of_the_first_release_are_refused(tmp_path):
    search, sifted = Table.read(FROZEN / "v1_HMM.ecsv"), Table.read(FROZEN / "v1_sifted.ecsv")
    banded = search.copy()
    banded.meta["band"] = [0.1, 500.0]
    for first, second in [(search, search), (banded[:1], banded[1:]), (sifted, sifted)]:
        with pytest.raises(InputError, match="several tables joined"):
            read_rows(stack(tmp_path / "both.ecsv", first, second))


def test_parts_of_one_table_may_be_stacked_again(tmp_path):
    write_result(tmp_path / "a.ecsv", dataclasses.replace(SEEN, notes={"band": [0.1, 500.0]}))
    rows = Table.read(tmp_path / "a.ecsv")
    assert read_result(stack(tmp_path / "b.ecsv", rows[1:], rows[:1])).candidates == SEEN.candidates[::-1]


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyUserWarning")  # Of nested metadata
@pytest.mark.parametrize("result", [RESULT, SEEN, searched()], ids=["orbits", "folds", "empty"])
def test_astropy_converts_a_table_to_fits(tmp_path, result):
    path = tmp_path / ("long_name_" * 9) / "a.ecsv"
    path.parent.mkdir()
    write_result(path, result, source=tmp_path / "é.dat")
    rows = Table.read(path)
    rows.write(tmp_path / "a.fits")
    back = Table.read(tmp_path / "a.fits", character_as_bytes=False)
    assert (back.colnames, back["x"].unit, back["x_err"].unit) == (rows.colnames, u.lsec, u.lsec)
    for name in ("freq", "x", "tasc", "spin", "fold"):
        assert [value or None for value in back[name].tolist()] == rows[name].tolist()


def test_a_table_from_hmmconfirm_is_refused_by_name(table):
    table.write_text(table.read_text().replace("kind: search", "kind: confirmed").replace("spin", "spun"))
    for read in (read_rows, read_search):
        with pytest.raises(InputError, match=r"obs_HMM.ecsv: it is a table from hmmconfirm"):
            read(table)


def test_keys_that_a_later_release_adds_are_passed_over(table):
    table.write_text(table.read_text().replace("#     fhi:", "#     new_option: 3\n#     fhi:"))
    assert read_result(table) == RESULT


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version: 1", "format_version: 2", "format version 2.*upgrade"),
        ("program: presto_hmm", "program: other", "not a table from hmmsearch"),
        ("%ECSV", "%CSV", "not an ECSV table"),
        ("name: freq, unit: Hz", "name: freq, unit: kHz", "freq is in 'kHz'"),
        ("spin", "spun", "lacks the column spin"),
        ("dt: 0.001", "dt: 0.0", "sample time"),
        ("datatype:\n", "datatype: [\n", "header is damaged"),
        (" 225.02 ", " nan ", "row 2 is damaged: freq"),
        (" 0.088 ", " 1.088 ", "row 1 is damaged"),
    ],
)
def test_a_damaged_table_gets_a_message_that_names_it(table, old, new, message):
    table.write_text(table.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"obs_HMM.ecsv: .*{message}"):
        read_result(table)


def test_a_table_cut_inside_a_line_is_refused(table):
    whole = table.read_bytes()
    for size in [*range(0, len(whole) - 400, 53), *range(len(whole) - 400, len(whole))]:
        if b"\n" not in whole[size - 1 : size + 1]:
            table.write_bytes(whole[:size])
            with pytest.raises(InputError):
                read_result(table)


def test_random_damage_gives_a_result_or_one_line(table):
    whole = table.read_bytes()
    rng = np.random.default_rng(2)
    refused = 0
    for _ in range(400):
        place = rng.integers(len(whole) // 2, len(whole))
        junk = bytes(rng.choice(list(b'\0\xff\n"#:[{*&!- e9'), rng.integers(3)).tolist())
        table.write_bytes(whole[:place] + junk + whole[place + rng.integers(4) :])
        try:
            read_result(table)
        except InputError as error:
            refused += 1
            assert "\n" not in str(error)
    assert refused > 100


@pytest.mark.parametrize("delimiter", [" ", ","])
def test_rows_are_split_as_the_csv_module_splits_them(delimiter, monkeypatch):
    monkeypatch.setattr("presto_hmm.formats.tables.ecsv_text.LONG_LINE", 0)
    rng = np.random.default_rng(5)
    for _ in range(300):
        rows = [["".join(rng.choice(list('ab" ,\n'), rng.integers(5))) for _ in range(3)] for _ in range(3)]
        text = io.StringIO()
        quoting = csv.QUOTE_MINIMAL if delimiter == "," and rng.integers(2) else csv.QUOTE_ALL
        csv.writer(text, delimiter=delimiter, quoting=quoting).writerows(rows)
        lines = [line.strip() for line in text.getvalue().splitlines() if line.strip()]
        assert list(_split(lines, delimiter)) == list(
            csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        )
