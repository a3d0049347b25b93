"""Reading and writing PRESTO's .inf header."""

import random
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from presto_hmm.errors import InputError
from presto_hmm.formats.series.inf import MAX_BYTES, format_inf, read_inf
from presto_hmm.series import Header

TEXT = """\
 Data file name without suffix          =  some/other/name
 Telescope used                         =  Nançay
 Instrument used                        =  NUPPI
 Object being observed                  =  J0024-7204 (P=3.48 ms)
 J2000 Right Ascension (hh:mm:ss.ssss)  =  12:26:60.0000
 J2000 Declination     (dd:mm:ss.ssss)  =  -00:12:14
 Data observed by                       =
 Epoch of observation (MJD)             =  58123.123456789012345
 Barycentered?           (1=yes, 0=no)  =  1
 Number of bins in the time series      =  5000
 Width of each time series bin (sec)    =  6.4e-05
 Any breaks in the data? (1=yes, 0=no)  =  1
 On/Off bin pair #  1                   =  0          , 1999
 On/Off bin pair #  2                   =  2500       , 4499
 On/Off bin pair #  3                   =  4999       , 4999
 Type of observation (EM band)          =  Radio
 Beam diameter (arcsec)                 =  240
 Dispersion measure (cm-3 pc)           =  24.36
 Central freq of low channel (Mhz)      =  1230.5
 Total bandwidth (Mhz)                  =  512
 Number of channels                     =  128
 Channel bandwidth (Mhz)                =  4
 Data analyzed by                       =  unset
 Any additional notes:
    DM = 99, from an earlier pass
    Dispersion measure = unsure
"""
HEADER = Header(
    nsamp=5000,
    dt=6.4e-5,
    mjd_day=58123,
    mjd_fraction=0.123456789012345,
    barycentred=True,
    dm=24.36,
    onoff=((0, 1999), (2500, 4499)),
    source="J0024-7204 (P=3.48 ms)",
    telescope="Nançay",
    instrument="NUPPI",
    ra="12:26:60.0000",
    dec="-00:12:14",
    band="Radio",
    low_channel_mhz=1230.5,
    bandwidth_mhz=512.0,
    nchan=128,
)
MINIMAL = "Number of bins in the time series = 1000\nWidth of each time series bin (sec) = 0.5\n"


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "obs.inf"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_inf(path)

    return read


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\n\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
)
def test_any_encoding_and_line_ending_gives_the_same_header(read, encoding, newline):
    assert read(TEXT.replace("\n", newline).encode(encoding)) == HEADER


def test_labels_may_change_their_case_spacing_and_order(read):
    rng = random.Random(1)
    for _ in range(100):
        lines = []
        for line in TEXT.splitlines()[:-2]:
            case = rng.choice([str.upper, str.lower, str.title])
            label = rng.choice([" ", "  ", "\t", "\xa0"]).join(case(line[:40]).split())
            lines.append(
                label + rng.choice(["", " "]) + line[40:].replace("=  ", rng.choice(["=", "=\t"]), 1)
            )
        rng.shuffle(lines)
        assert read("\n".join(lines)) == HEADER


def test_only_the_length_and_the_sample_time_are_needed(read):
    assert read(MINIMAL) == Header(nsamp=1000, dt=0.5)


def test_notes_and_comments_do_not_stand_in_for_a_missing_dm(read):
    assert read(MINIMAL + "# Dispersion measure = 3\nAny additional notes:\n  DM = 5\n").dm is None


def test_notes_that_look_like_header_lines_are_no_reason_to_refuse(read):
    notes = "Any additional notes:\n  Dispersion measure = see the log\n  On/off source = 5 min each\n"
    assert read(MINIMAL + notes) == Header(nsamp=1000, dt=0.5)


@pytest.mark.parametrize("count", [2**31, 2**40])
def test_very_long_series_are_allowed(read, count):
    assert read(MINIMAL.replace("1000", str(count))).nsamp == count


@pytest.mark.parametrize(
    ("pairs", "expected"),
    [
        (["0, 999"], ()),
        (["0, 899", "999, 999"], ((0, 899),)),
        (["0, 998", "999, 999"], ((0, 998),)),
        (["0, 0", "100, 999"], ((100, 999),)),
        (["0.0 , 10.0", "500.0, 1001.0"], ((0, 10), (500, 999))),
        (["600 700", "0 100", "50 200", "201 300", "2000 3000"], ((0, 300), (600, 700))),
    ],
)
def test_on_off_pairs_become_sorted_ranges_of_real_samples(read, pairs, expected):
    lines = "".join(f"On/Off bin pair # {i} = {pair}\n" for i, pair in enumerate(pairs, 1))
    assert read(MINIMAL + lines).onoff == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (MINIMAL.splitlines()[1], "no number of samples"),
        (MINIMAL.splitlines()[0], "no sample time"),
        (MINIMAL.replace("0.5", ""), "no sample time"),
        (MINIMAL.replace("0.5", "0"), "sample time is 0 s"),
        (MINIMAL.replace("0.5", "-0.5"), "sample time is -0.5 s"),
        (MINIMAL.replace("0.5", "inf"), "line 2: the sample time is 'inf', not a number"),
        (MINIMAL.replace("0.5", "0,5"), "decimal point"),
        (MINIMAL.replace("(sec)", "(ms)"), "must be in seconds"),
        (MINIMAL.replace("1000", "-1000"), "number of samples is -1000"),
        (MINIMAL.replace("1000", "10.5"), "not a whole number"),
        (MINIMAL.replace("1000", "1e13"), r"from 1 to 2\^40"),
        (MINIMAL + MINIMAL.replace("1000", "2000"), "line 3: .* second, different value"),
        (MINIMAL + "Dispersion measure = 12,5", "the DM is '12,5'"),
        (MINIMAL + "Epoch of observation (MJD) = 2459000.5", "not an MJD"),
        (MINIMAL + "Barycentered? = perhaps", "barycentring flag"),
        (MINIMAL + "On/Off bin pair # 1 = 5", "two numbers"),
        (MINIMAL + "On/Off bin pair # 1 = 50, 5", "ends before it starts"),
        (MINIMAL + "On/Off bin pair # 1 = 5000, 6000", "leave none"),
        (np.random.default_rng(0).bytes(2000), "binary data"),
        (MINIMAL + " " * MAX_BYTES, "over 1 MiB"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "bytes",
)
def test_a_bad_header_is_refused_with_its_name_and_the_cause(read, content, cause):
    with pytest.raises(InputError, match=rf"obs\.inf.*{cause}"):
        read(content)


def test_a_damaged_header_is_refused_in_one_line_or_is_sound(read):
    rng = random.Random(2)
    scraps = [b"", b"=", b"(", b")", b"-", b"e999", b"e-999", b"\n", b",", b"\xff", b"9" * 400, b"nan", b"."]
    refused = 0
    for _ in range(600):
        raw = bytearray(TEXT.encode())
        for _ in range(rng.randint(1, 8)):
            at = rng.randrange(len(raw))
            raw[at : at + rng.choice([0, 1, 1, 30])] = rng.choice([*scraps, rng.randbytes(1)])
        try:
            header = read(bytes(raw))
        except InputError as error:
            assert "obs.inf" in str(error) and "\n" not in str(error)
            refused += 1
            continue
        assert header.nsamp > 0 and header.dt > 0
        edges = [edge for pair in header.onoff for edge in pair]
        assert edges == sorted(set(edges)) and all(0 <= edge < header.nsamp for edge in edges)
        again = read(format_inf(header, "obs"))
        assert (again.nsamp, again.dt, again.onoff) == (header.nsamp, header.dt, header.onoff)
    assert 50 < refused < 550


def test_a_written_header_reads_back_to_the_last_digit(read):
    header = replace(HEADER, telescope="GBT", dt=1 / 3e4)
    assert read(format_inf(header, "obs")) == header


def test_an_epoch_that_rounds_up_to_midnight_carries_into_the_day(read):
    header = read(format_inf(replace(HEADER, mjd_fraction=1 - 2e-16), "obs"))
    assert (header.mjd_day, header.mjd_fraction) == (58124, 0.0)


def test_a_name_cannot_add_lines_to_a_written_header(read):
    assert read(format_inf(HEADER, "a\nNumber of bins in the time series = 7")).nsamp == 5000


REAL_HEADERS = {
    "1937_DM71.02_zerodm": (471040, 8.192e-5, 55267, False, 71.02, ()),
    "Lband_DM62.00": (134400, 2.88e-4, 53010, True, 62.0, ((0, 131406),)),
    "M28A_bary": (6_700_000_000, 5e-4, 52586, True, None, ()),
    "fake_presto_radio_breaks": (16, 6.4e-5, 59000, True, 42.42, ((0, 14),)),
    "padded_long_name": (4704000, 1.28e-4, 50000, False, 113.617655077, ((0, 4682399),)),
    "parkes_1998_empty_values": (30720000, 1.25e-4, 50850, False, 0.0, ()),
    "peasoup": (131072, 1.6384e-4, 59313, False, 112.3802, ()),
    "pulsarx_mean": (131072, 1.6384e-4, 59313, False, 112.3802, ()),
    "sigpyproc": (131072, 1.6384e-4, 59313, False, 112.3802, ()),
    "testz": (16384, 2.0**-20, None, False, None, ()),
}


@pytest.mark.parametrize("name", REAL_HEADERS)
def test_the_headers_of_other_programs_read_correctly(shared_data, name):
    h = read_inf(shared_data / "inf" / f"{name}.inf")
    assert (h.nsamp, h.dt, h.mjd_day, h.barycentred, h.dm, h.onoff) == REAL_HEADERS[name]


@pytest.mark.parametrize(
    "header",
    [
        HEADER,
        Header(nsamp=5000, dt=6.4e-5),
        Header(nsamp=5000, dt=6.4e-5, dm=3.0),
        replace(HEADER, band="X-ray", dm=None, source="x" * 300, telescope="y" * 300),
        replace(HEADER, band="Optical", dm=None),
    ],
)
def test_prepfold_reads_what_we_write(presto, tmp_path, header):
    (tmp_path / "obs.inf").write_text(format_inf(header, "obs"))
    np.random.default_rng(0).standard_normal(5000, dtype=np.float32).tofile(tmp_path / "obs.dat")
    command = [
        "prepfold",
        "-noxwin",
        "-nosearch",
        "-topo",
        "-f",
        "500",
        "-npart",
        "4",
        "-o",
        "out",
        "obs.dat",
    ]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    (profile,) = tmp_path.glob("*.bestprof")
    assert "T_sample         =  6.4e-05" in profile.read_text()
