"""Reading series in each format, and refusing damaged ones."""

import os
import random
import shutil
import struct
import subprocess
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from presto_hmm.errors import InputError
from presto_hmm.formats.dat import write_series
from presto_hmm.formats.reading import locate, read_header, read_series
from presto_hmm.formats.series.inf import format_inf
from presto_hmm.series import TimeSeries
from presto_hmm.simulate.pulsars import simulated_header

N = 20_000
NOISE = np.random.default_rng(0).standard_normal(N).astype(np.float32)
COUNTS = np.random.default_rng(1).poisson(0.02, N).astype(np.float32)
KINDS_OF_DATA = {
    "noise": NOISE,
    "large mean": 4.4e5 + 3e3 * NOISE,
    "whole numbers": np.round(700 + 30 * NOISE),
    "bytes": np.round(4 * NOISE),
    "photons": COUNTS,
    "photons with filled gaps": np.where(np.arange(N) < N // 3, COUNTS, COUNTS.mean()),
    "mostly padding": np.where(np.arange(N) < N // 10, NOISE, np.float32(0.0123)),
}


def write(folder, samples, name="obs", suffix=".dat", **facts):
    header = replace(simulated_header(len(samples), 1e-3), **facts)
    (folder / f"{name}.inf").write_text(format_inf(header, name))
    samples.tofile(folder / f"{name}{suffix}")
    return folder / f"{name}{suffix}"


def packed_transform(samples):
    spectrum = np.fft.rfft(samples.astype(np.float64))
    spectrum[0] += 1j * spectrum[-1].real
    return spectrum[:-1].astype(np.complex64)


def tim_bytes(samples, order="<", **changes):
    def string(text):
        return struct.pack(f"{order}i", len(text)) + text.encode()

    values = {"source_name": "B1937+21", "telescope_id": 6, "src_raj": 193938.56, "src_dej": -1214.5}
    values |= {"data_type": 2, "nchans": 1, "nbits": 8 * samples.itemsize, "refdm": 71.0, "barycentric": 1}
    values |= {"tstart": 55000.25, "tsamp": 1e-3} | changes
    raw = string("HEADER_START")
    for key, value in values.items():
        if value is not None:
            code = "b" if key == "signed" else "i" if isinstance(value, int) else "d"
            raw += string(key) + (
                string(value) if isinstance(value, str) else struct.pack(order + code, value)
            )
    return raw + string("HEADER_END") + samples.astype(samples.dtype.newbyteorder(order)).tobytes()


@pytest.mark.parametrize("name", ["obs_DM50.00", "my 'obs' \"1\".v2", "-é [x]*"])
@pytest.mark.parametrize("suffix", [".dat", ".inf", ""])
def test_a_written_series_reads_back_by_any_of_its_names(tmp_path, name, suffix):
    series = TimeSeries(replace(simulated_header(N, 1e-3), onoff=((5, 900),)), NOISE)
    write_series(tmp_path / name, series)
    read = read_series(tmp_path / f"{name}{suffix}")
    assert read.header == series.header
    assert np.array_equal(read.samples, NOISE) and read.samples.flags.writeable
    assert locate(tmp_path / f"{name}{suffix}").root == tmp_path / name
    assert len(os.listdir(tmp_path)) == 2


@pytest.mark.parametrize("suffix", [".dat", ".sdat"])
def test_reading_makes_no_second_copy(tmp_path, suffix):
    samples = np.tile(np.round(100 * NOISE), 200)
    path = write(tmp_path, samples.astype(np.int16 if suffix == ".sdat" else np.float32), suffix=suffix)
    tracemalloc.start()
    series = read_series(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(series.samples, samples) and series.samples.dtype == np.float32
    assert peak < 1.25 * samples.nbytes


def test_a_transform_gives_back_its_series(tmp_path):
    samples = 1000 + NOISE + 5 * (-1) ** np.arange(N)
    write(tmp_path, packed_transform(samples), suffix=".fft", nsamp=N)
    assert np.allclose(read_series(tmp_path / "obs.inf").samples, samples, atol=2e-4, rtol=0)


def test_the_output_of_realfft_gives_back_its_series(presto, tmp_path):
    path = write(tmp_path, 10 + NOISE)
    subprocess.run(["realfft", path.name], cwd=tmp_path, check=True, capture_output=True)
    assert np.allclose(read_series(tmp_path / "obs.fft").samples, 10 + NOISE, atol=1e-4, rtol=0)


def test_a_header_names_the_dat_before_the_transform(tmp_path):
    write(tmp_path, packed_transform(NOISE), suffix=".fft", nsamp=N)
    assert locate(write(tmp_path, NOISE).with_suffix(".inf")).data.name == "obs.dat"


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("dtype", "offset"), [("f4", 0), ("u2", 40_000), ("u1", 128), ("i1", 0)])
def test_a_sigproc_series_reads_in_each_sample_size_and_byte_order(tmp_path, order, dtype, offset):
    samples = np.round(offset + 20 * NOISE).astype(dtype)
    (tmp_path / "obs.tim").write_bytes(tim_bytes(samples, order, signed=1 if dtype == "i1" else None))
    series = read_series(tmp_path / "obs.tim")
    h = series.header
    assert np.array_equal(series.samples, samples)
    assert (h.nsamp, h.dt, h.mjd(), h.dm, h.barycentred) == (N, 1e-3, 55000.25, 71.0, True)
    assert (h.source, h.telescope, h.ra, h.dec) == ("B1937+21", "GBT", "19:39:38.5600", "-00:12:14.5000")


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (tim_bytes(NOISE, nchans=64, data_type=1), "filterbank of 64 channels"),
        (tim_bytes(NOISE, nbits=2), "2-bit"),
        (tim_bytes(NOISE, tsamp=None), "no sample time"),
        (tim_bytes(NOISE, tsamp=0.0), "sample time is 0"),
        (tim_bytes(NOISE, nsamples=N + 1), f"header says {N + 1}"),
        (tim_bytes(NOISE, novelty=1), "unknown keyword, 'novelty'"),
        (tim_bytes(NOISE)[:-1], "cut short"),
        (tim_bytes(NOISE)[:100], "header is cut short"),
        (b"FORMAT 1\nfile 1400 55000.1 1.0 gbt\n", "not a SIGPROC"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_sigproc_series_is_refused(tmp_path, raw, cause):
    (tmp_path / "obs.tim").write_bytes(raw)
    with pytest.raises(InputError, match=rf"obs\.tim: .*{cause}"):
        read_series(tmp_path / "obs.tim")


def test_a_damaged_sigproc_header_is_refused_in_one_line_or_is_sound(tmp_path):
    rng, path, refused = random.Random(3), tmp_path / "obs.tim", 0
    for _ in range(500):
        raw = bytearray(tim_bytes(NOISE[:100]))
        at = rng.randrange(len(raw) - 400)
        raw[at : at + rng.choice([0, 1, 2, 2])] = rng.choice([b"\xff\x7f", b"\0\0", rng.randbytes(2)])
        path.write_bytes(raw)
        try:
            series = read_series(path)
        except InputError as error:
            assert "obs.tim" in str(error) and "\n" not in str(error)
            refused += 1
        else:
            assert np.array_equal(series.samples, NOISE[:100])
            assert "Number of bins in the time series      =  100\n" in format_inf(series.header, "obs")
    assert 50 < refused < 475


@pytest.mark.parametrize("kind", KINDS_OF_DATA)
def test_the_byte_order_is_told_in_every_kind_of_data(tmp_path, kind):
    samples = KINDS_OF_DATA[kind].astype(np.float32)
    assert np.array_equal(read_series(write(tmp_path, samples)).samples, samples)
    with pytest.raises(InputError, match=r"obs\.dat: is byte-swapped"):
        read_series(write(tmp_path, samples.byteswap()))


@pytest.mark.parametrize("rms", [2, 100, 2000])
def test_swapped_shorts_are_refused(tmp_path, rms):
    with pytest.raises(InputError, match=r"obs\.sdat: is byte-swapped"):
        read_series(write(tmp_path, np.round(rms * NOISE).astype(np.int16).byteswap(), suffix=".sdat"))


def test_no_scale_or_offset_is_taken_for_swapped_bytes(tmp_path):
    rng = np.random.default_rng(4)
    for _ in range(150):
        base = list(KINDS_OF_DATA.values())[rng.integers(len(KINDS_OF_DATA))][:4000]
        offset = rng.choice([0.0, -base.mean(), 10 ** rng.uniform(-2, 6)])
        samples = ((base + offset) * 10 ** rng.uniform(-32, 30)).astype(np.float32)
        assert np.array_equal(read_series(write(tmp_path, samples)).samples, samples)


def test_nan_and_infinite_samples_are_passed_on(tmp_path):
    samples = np.tile(NOISE, 5)
    samples[:90_000], samples[90_001::7] = np.nan, -np.inf
    assert np.array_equal(read_series(write(tmp_path, samples)).samples, samples, equal_nan=True)


@pytest.mark.parametrize(
    ("samples", "facts", "cause"),
    [
        (NOISE, {"nsamp": N + 1}, f"cut short: its size is {4 * N} bytes"),
        (NOISE, {"nsamp": N - 1}, "too long"),
        (NOISE[:0], {"nsamp": N}, "is empty"),
        (NOISE[:16], {}, "too short to search"),
        (NOISE, {"onoff": ((0, 9),)}, "too short to search: 10 samples"),
        (0 * NOISE + 3, {}, "constant: every sample is 3"),
        (0 * np.abs(NOISE), {}, "constant: every sample is 0"),
        (np.sign(np.arange(N, dtype=np.float32) // 1000), {"onoff": ((0, 999),)}, "constant"),
        (np.nan * NOISE, {}, "every sample is NaN or infinite"),
        (np.frombuffer(np.random.default_rng(5).bytes(4 * N), np.float32), {}, "does not hold 32-bit floats"),
    ],
)
def test_a_series_that_cannot_be_searched_is_refused(tmp_path, samples, facts, cause):
    with pytest.raises(InputError, match=rf"obs\.dat: .*{cause}"):
        read_series(write(tmp_path, samples, **facts))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("absent.dat", "no such file"),
        ("lone.dat", r"header lone\.inf is missing"),
        ("header.inf", "no data file"),
        ("raw.fil", "not a known kind"),
        ("folder", "is a directory"),
        ("obs.dat", "not a regular file"),
    ],
)
def test_a_missing_or_foreign_file_is_refused(tmp_path, name, cause):
    for other in ("lone.dat", "header.inf", "raw.fil"):
        (tmp_path / other).write_text("x")
    (tmp_path / "folder").mkdir()
    write(tmp_path, NOISE).unlink()
    os.mkfifo(tmp_path / "obs.dat")
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_series(tmp_path / name)


def test_a_series_larger_than_memory_has_a_header_but_is_refused_unread(tmp_path):
    count = max(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2, 2**31)
    path = write(tmp_path, NOISE, nsamp=count)
    os.truncate(path, 4 * count)  # Sparse
    try:
        assert read_header(path).nsamp == count
        with pytest.raises(InputError, match=r"obs\.dat: .* GB of memory"):
            read_series(path)
    finally:
        path.unlink()


def test_real_series_read_as_they_are_and_are_refused_when_swapped(shared_data, tmp_path):
    paths = sorted((shared_data / "series").glob("*.dat"))
    assert paths
    for path in paths:
        samples = np.fromfile(path, np.float32)
        assert np.array_equal(read_series(path).samples, samples)
        shutil.copyfile(path.with_suffix(".inf"), tmp_path / "obs.inf")
        samples.byteswap().tofile(tmp_path / "obs.dat")
        with pytest.raises(InputError, match="byte-swapped"):
            read_series(tmp_path / "obs.dat")


def test_a_real_sigproc_header_agrees_with_the_inf_of_the_same_observation(shared_data):
    tim, inf = (read_header(shared_data / "series" / f"GBT_J1807-0847{end}") for end in (".tim", ".inf"))
    for name in ("dt", "dm", "source", "telescope", "ra", "dec", "barycentred", "mjd_day"):
        assert getattr(tim, name) == getattr(inf, name)
    assert tim.mjd_fraction == pytest.approx(inf.mjd_fraction, abs=1e-10)
