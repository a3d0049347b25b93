"""Zaplists and .birds files."""

import random
import subprocess

import numpy as np
import pytest

from presto_hmm.errors import InputError
from presto_hmm.formats.series.inf import format_inf
from presto_hmm.formats.zaplist import MAX_BYTES, read_zaplist
from presto_hmm.simulate.pulsars import simulated_header

BIRDS = "#Freq Width #harm grow? bary?\n50.0 0.2\n60.0 0.1 3\n28.5 0.5 2 1\n173.7 0.02 2 1 1\n"


@pytest.fixture
def read(tmp_path):
    def read(content, baryv=0.0):
        path = tmp_path / "list.birds"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_zaplist(path, baryv)

    return read


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("50 2", [(49 * 1.001, 51 * 1.001)]),
        ("B 50 2", [(49, 51)]),
        ("B50 2  # a pulsar", [(49, 51)]),
        ("B 0.5 2", [(0, 1.5)]),
        ("50 2 2 0 1", [(49, 51), (99, 101)]),
        ("50 2 2 1 1", [(49, 51), (98, 102)]),
        ("50 2 2", [(49 * 1.001, 51 * 1.001), (99 * 1.001, 101 * 1.001)]),
    ],
)
def test_a_line_gives_its_ranges_and_only_topocentric_ones_are_shifted(read, line, expected):
    np.testing.assert_allclose(read(line, baryv=1e-3), expected, rtol=1e-14)


@pytest.mark.parametrize(
    "content",
    [
        "50 1\r\n\r\n60 1",
        "50 1\n60 1\n".encode("utf-16"),
        "# Nançay\n\t50\t1\n60 1\n".encode("latin-1"),
        "\ufeff50 1\n60 1\n",
        "50 1 mains\n60 1, from the 2nd rack\n",
        "freq,width\n50,1\n60.0, 1.0\n",
        "Freq (Hz)  Width (Hz)\n6e1 1\n5D1 1\n50 1\n",
    ],
)
def test_a_list_reads_the_same_however_it_was_saved(read, content):
    assert read(content) == ((49.5, 50.5), (59.5, 60.5))


def test_a_catalogue_pulsar_is_passed_over_with_a_warning(read, caplog):
    assert read("P B1937+21 10\n50 1\n") == ((49.5, 50.5),)
    assert "not zapping 'B1937+21'" in caplog.text


def test_an_empty_list_zaps_nothing_and_says_so(read, caplog):
    assert read("# nothing yet\n") == ()
    assert "nothing is zapped" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("50 1\n60\n", "line 2: expected 'freq width"),
        ("50 1\nsixty one\n", "line 2: expected"),
        ("not a zaplist\n", "line 1: expected"),
        ("width freq\n1 50\n", "in the order"),
        ("50,5 0,1\n", "decimal points"),
        ("50,5;0,1\n", "decimal points"),
        ("50 -1\n", "from 0"),
        ("#VALUE! 1\n60 1\n", "spreadsheet's error"),
        ("50 1 mHz\n", "expected"),
        ("50 nan\n", "expected"),
        ("50 1 2.5\n", "whole number"),
        ("50 1 1000000000\n", "whole number up to"),
        ("50 1 2 3\n", "0 or 1"),
        ("50 1 60000\n60 1 60000\n", "over 100000 ranges"),
    ],
)
def test_a_bad_list_is_refused_with_its_name_and_the_cause(read, content, cause):
    with pytest.raises(InputError, match=rf"list\.birds.*{cause}"):
        read(content)


def test_a_huge_list_and_a_velocity_in_km_per_s_are_refused(read):
    with pytest.raises(InputError, match="over 16 MiB"):
        read(b"#" * (MAX_BYTES + 1))
    with pytest.raises(InputError, match="fraction of the speed of light"):
        read("50 1", baryv=-29.8)


def test_a_damaged_list_is_refused_in_one_line_or_is_sound(read):
    rng, refused = random.Random(0), 0
    scraps = [b"", b"B", b"P ", b"-", b"e308", b"\n", b",", b";", b" ", b"#", b"\xff", b"9" * 400, b"."]
    for _ in range(600):
        raw = bytearray(BIRDS.encode())
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(raw))
            raw[at : at + rng.randint(0, 2)] = rng.choice([*scraps, rng.randbytes(1)])
        try:
            assert all(0 <= low <= high < np.inf for low, high in read(bytes(raw)))
        except InputError as error:
            assert "list.birds" in str(error) and "\n" not in str(error)
            refused += 1
    assert 50 < refused < 550


def test_birds_mean_what_makezaplist_makes_of_them(presto, presto_python, read, tmp_path):
    ours = read(BIRDS, baryv=-1e-4)
    (tmp_path / "list.inf").write_text(format_inf(simulated_header(1000, 1e-3), "list"))
    command = [presto_python, presto / "makezaplist.py", "list.birds"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    np.testing.assert_allclose(read_zaplist(tmp_path / "list.zaplist", -1e-4), ours, rtol=1e-13)


def test_real_lists_read_correctly(shared_data):
    birds = read_zaplist(shared_data / "zaplists" / "Lband.birds")
    np.testing.assert_allclose(birds, [(28.71, 28.81), (57.47, 57.57), (59.975, 60.025), (119.95, 120.05)])
    for name in ("47tuc.zaplist", "default_zaplist.txt"):
        frequency, width = np.unique(np.loadtxt(shared_data / "zaplists" / name), axis=0).T
        expected = np.column_stack([frequency - width / 2, frequency + width / 2])
        np.testing.assert_allclose(read_zaplist(shared_data / "zaplists" / name), expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (",0.4,3\n71.0,0.1,1\n", "line 1: the cell of its frequency is empty"),
        ('71.0;0.1\n"";0.4;2\n', "line 2: the cell of its frequency is empty"),
        ('"1,013.5",2\n', "comma within a number"),
        ('71,"0,5"\n', "comma within a number"),
    ],
)
def test_a_spreadsheets_row_whose_fields_would_slip_is_refused(tmp_path, text, cause):
    (tmp_path / "zap.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_zaplist(tmp_path / "zap.csv")


def test_a_spreadsheet_may_keep_a_column_for_the_barycentric_mark(tmp_path):
    (tmp_path / "zap.csv").write_text(",70,2\nB,90,2\n,110,2\n")
    assert read_zaplist(tmp_path / "zap.csv") == ((69.0, 71.0), (89.0, 91.0), (109.0, 111.0))
