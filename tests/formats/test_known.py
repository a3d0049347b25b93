"""Lists of known pulsars."""

import numpy as np
import pytest

from presto_hmm.errors import InputError
from presto_hmm.formats.known import read_known
from presto_hmm.sky import position

# Two made-up pulsars, at 250 Hz and DM 71.5, and at 2 Hz and DM 12
LAYOUTS = {
    "plain": "# Pulsars here, by frequency\nJ1111+2233A 250.000 71.5\n\nB0102-03\t2.0 12 # slow\n",
    "commented names": "# name  DM  period (ms)\nJ1111+2233A 71.5 4.000\nB0102-03 12 500.0\n",
    "spreadsheet": '"Name","Freq (Hz)","DM","Notes"\n"J1111+2233A",250,71.5,"a, b"\nB0102-03,2,12,\n,,,\n',
    "tabs": "Name\tPB\tF0\tDM\tNotes\nJ1111+2233A\t\t250\t71,5\tseen twice; faint\nB0102-03\t\t2\t12\t\n",
    "decimal commas": "sep=;\nOur pulsars\nPSR;P0;DM\nJ1111+2233A;4,0E-3;71,5\nB0102-03;0,5;12\n",
    "psrcat table": """\
------------------------------------------------------
#     PSRJ               P0          DM        S1400
                        (s)  (cm^-3 pc)        (mJy)
------------------------------------------------------
1     J1111+2233A  0.004000       71.50            *
2     J0000+0000          *           *          1.2
3     B0102-03     0.500000       12.00         10.0
------------------------------------------------------
""",
    "psrcat semicolons": "#;NAME;;F0;;;DM;;;\n;;;(Hz);;;(cm^-3pc);;;\n"
    "1;J1111+2233A;ab+01;250.0;1e-9;ab+01;71.5;0.1;ab+01;\n2;B0102-03;cd02;2.0;0;cd02;12;0;*;\n",
    "psrcat database": "#CATALOGUE 1.0\nPSRJ J1111+2233A ab+01\nP0 0.004 2 ab+01\nDM 71.5 3\n@-----\n"
    "PSRJ J0000+0000\nDM 5\n@-----\nPSRB B0102-03\nPSRJ J0104-0300\nDM 12\nF0 2.0\n@-----\n",
    "joined par files": "PSR J1111+2233A\nF0 2.5D+02 1 1e-9\nC F0 7\nDM 71.5\nPSRJ B0102-03\nF0 2\nDM 12\n",
}


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "known.txt").write_bytes(text.encode(encoding))
    return read_known(tmp_path / "known.txt")


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("utf-8-sig", "\r")])
def test_every_layout_gives_the_same_pulsars(tmp_path, layout, encoding, newline):
    pulsars = read(tmp_path, LAYOUTS[layout].replace("\n", newline), encoding)
    assert [(p.name, p.freq, p.dm) for p in pulsars] == [("J1111+2233A", 250, 71.5), ("B0102-03", 2, 12)]
    assert (pulsars[0].ra, pulsars[0].dec) == ("11:11", "+22:33")


def test_a_par_file_gives_the_spin_down_and_the_orbital_speed(tmp_path):
    text = "F0 44.05\nF1 -3.4D-15\nPEPOCH 53156\nRAJ 07:37:51\nDECJ -30:39:40\n"
    [isolated] = read(tmp_path, text)
    assert (isolated.name, isolated.fdot, isolated.epoch, isolated.speed) == ("known", -3.4e-15, 53156, 0)
    assert isolated.precision == pytest.approx(0.005 / 44.05)
    for orbit in ("PB 0.10225\n", "FB0 1.13194e-4\n"):
        [binary] = read(tmp_path, f"{text}BINARY DD\nA1 1.415\nE 0.0878\n{orbit}")
        assert binary.speed * 299_792.458 == pytest.approx(302.9 * 1.0878, rel=1e-3)  # K (1 + e), km/s
    assert read(tmp_path, f"{text}BINARY BT\n")[0].speed is None


def test_a_name_or_a_dm_may_be_left_out(tmp_path):
    pulsars = read(tmp_path, '29.6\nB 641.9\n"47 Tuc R" 287.3 24.4\nF 180.5 3\n')
    assert [(p.name, p.freq, p.dm) for p in pulsars] == [
        ("29.6 Hz", 29.6, None),
        ("B", 641.9, None),
        ("47 Tuc R", 287.3, 24.4),
        ("F", 180.5, 3.0),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no pulsar"),
        ("A 250\nB fast\n", "line 2: F0 must be a number"),
        ("A -250\n", "line 1: '-250' cannot be"),
        ("A 250,5\n", "line 1: expected NAME FREQUENCY"),
        ("250.5 71\n", "line 1: expected NAME FREQUENCY"),
        ("name spin dm\nA 1 2\n", "no column is named F0"),
        ("# name period(us) dm\nA 4000 2\n", "no column is named F0"),
        ("# PSRJ P0 DM\n1 A 0.5 3 ab+01 12 1 ab+01\n", "line 2: 8 values under 3"),
        ("PSR A\nF0 2\nF0 3\n", "line 3: a second F0"),
        ("F0 2\nPB 0.1\nA1 1\nECC 1.5\n", "orbit is impossible"),
    ],
)
def test_a_doubtful_list_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=f"known.txt: .*{message}"):
        read(tmp_path, text)


def test_random_damage_gives_pulsars_or_an_input_error(tmp_path):
    rng = np.random.default_rng(5)
    outcomes = set()
    for text in list(LAYOUTS.values()) * 80:
        place = rng.integers(len(text))
        junk = "".join(rng.choice([*'\n"#;,(@*- e0.', "e999", "e-999"], rng.integers(3)))
        try:
            pulsars = read(tmp_path, text[:place] + junk + text[place + rng.integers(5) :])
            outcomes.add(all(0 < pulsar.freq < np.inf for pulsar in pulsars))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize(
    ("heading", "ra", "dec"),
    [
        ("RAJ,DECJ", "08:15:36.0", "-00:30:00"),
        ("RA,DEC", "123.9", "-0.5"),
        ("RAJD,DECJD", "1.239e2", "-5e-1"),
        ("RA (deg),Dec (deg)", "123.9\u00b0", "\u22120.5\u00b0"),
        ("RA (h),Dec", "8.26", "-0.5"),
        ("RA,DEC", "08h15m36s", "-00d30m"),
        ("RA,DEC", "08 15 36.0", "'-00 30 00"),
        ("RA,DEC", "81536.0", "-3000.0"),
    ],
)
def test_a_position_may_be_written_in_any_usual_way(tmp_path, heading, ra, dec):
    [pulsar] = read(tmp_path, f"NAME,F0,{heading}\nA,9.5,{ra},{dec}\n")
    assert position(pulsar.ra, pulsar.dec) == pytest.approx((123.9, -0.5))


@pytest.mark.parametrize(
    ("row", "place"),
    [
        ("J0033+6100,8.26,61.0", (8.26, 61.0)),
        ("J0815+6100,8.26,61.0", (123.9, 61.0)),
        ("J0815+6100,0.0,0.0", (123.75, 61.0)),
        ("J0815+6100,unknown,61", (123.75, 61.0)),
        ("X,08:15,+61", (123.75, 61.0)),
        ("X,123.9,95:00", None),
    ],
)
def test_the_name_settles_a_position_that_is_ambiguous_or_of_no_use(tmp_path, row, place):
    [pulsar] = read(tmp_path, f"NAME,RA,DEC,F0\n{row},9.5\n")
    assert position(pulsar.ra, pulsar.dec) == (place and pytest.approx(place))


@pytest.mark.parametrize(
    "total", ["Total,252,83.5", "TOTAL:,,2", ",Grand total,", "Average,126,41.75", "Sum"]
)
@pytest.mark.parametrize("heading", ["", "NAME,F0,DM\n"])
def test_a_spreadsheets_total_is_no_pulsar(tmp_path, heading, total):
    pulsars = read(tmp_path, f"{heading}A,250,71.5\nSummer,2,12\n{total}\n")
    assert [pulsar.name for pulsar in pulsars] == ["A", "Summer"]
