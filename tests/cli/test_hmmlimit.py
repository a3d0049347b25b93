"""hmmlimit, from the command line to its table."""

import hashlib
import re
import shlex
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from astropy.units import Unit
from matplotlib.image import imread

import presto_hmm as hmm
from presto_hmm.cli import inject, search
from presto_hmm.cli.limit import build_parser, run_program
from presto_hmm.cli.search_flags import build_parser as search_parser
from presto_hmm.formats.tables.limits import COLUMNS
from presto_hmm.sensitivity.limits import find_limits
from presto_hmm.sensitivity.options import LimitOptions

TOP = Path(__file__).parents[2]
FROZEN = TOP / "tests/frozen/v1_HMM_limit.ecsv"
QUICK = "-spin 140 -pb 0 -width 0.5 -precision 0.3"


@pytest.fixture(autouse=True)
def noise(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    series = hmm.simulate_series(1 << 16, 1e-3, seed=0)
    hmm.write_series("obs", series)
    return series


def run(line):
    return run_program(shlex.split(line))


@pytest.mark.slow
def test_the_limits_of_white_noise_a_zapped_band_and_a_noisy_one(noise, capsys):
    spectrum = np.fft.rfft(noise.samples)
    spectrum[round(330 * 65.536) :] *= 2.0
    hmm.write_series("obs", replace(noise, samples=np.fft.irfft(spectrum).astype(np.float32)))
    before = Path("obs.dat").read_bytes()
    Path("birds").write_text("B 260 40\n")
    flags = "-spin 140,260,440 -pb 0 -width 0.8 -precision 0.09 -amax 0 -zaplist birds -tsys 21 -gain 0.7"
    assert run(f"obs.dat {flags}") == 0
    assert Path("obs.dat").read_bytes() == before

    table = Table.read("obs_HMM_limit.ecsv")
    white, zapped, noisy = table
    assert list(table["status"]) == ["ok", "none found", "ok"]
    assert all(zapped[name] is np.ma.masked for name in ("snr50", "snr90", "flux50", "flux90_err"))
    # A sinusoid's power is half its squared S/N, and must beat 1% over some 10^5 trials: ln 10^7 = 16
    for row in (white, noisy):
        assert row["snr50"] == pytest.approx(32**0.5, abs=0.3 + 3.0 * row["snr50_err"])
        assert 1.1 < row["snr90"] / row["snr50"] < 1.5
    # Twice the noise, and a sample that is 0.44 of a turn where it was 0.14
    ratio = (noisy["flux50"] / noisy["snr50"]) / (white["flux50"] / white["snr50"])
    assert ratio == pytest.approx(2.0 * np.sinc(0.14) / np.sinc(0.44), rel=0.05)
    assert str(table["flux90"].unit) == "mJy" and table.meta["limit_options"]["sefd"] == pytest.approx(30.0)

    sentence = capsys.readouterr().out.splitlines()[-1]
    assert sentence == table.meta["sentence"]
    assert f"{noisy['flux90']:.2g} mJy" in sentence and "30 Jy" in sentence and "1 of the 3" in sentence
    assert imread("obs_HMM_limit.png").shape[1] == 2500


@pytest.mark.slow
def test_a_table_brings_its_options_and_a_seed_repeats_in_python(noise):
    assert search.run_program(["obs.dat", "-noplot", "-outdir", "out", "-amax", "0", "-sigma", "8"]) == 0
    Path("out/obs_HMM_limit.png").write_text("of an earlier run")
    assert run(f"out/obs_HMM.ecsv {QUICK} -seed 5 -noplot") == 0
    table = Table.read("out/obs_HMM_limit.ecsv")
    assert (table.meta["sigma"], table.meta["options"]["amax"], table.meta["source"]) == (8, 0, "../obs.dat")
    assert "flux90" not in table.colnames and not Path("out/obs_HMM_limit.png").exists()
    assert table["snr50"][0] > 8.0

    samples = noise.samples.copy()
    options = LimitOptions(spins=[140], periods=[0], width=0.5, precision=0.3, seed=5)
    [cell] = find_limits(noise, hmm.SearchOptions(amax=0.0, sigma=8.0), options, ncpus=2).cells
    assert (cell.snr50, cell.injected) == (table["snr50"][0], table["injected"][0])
    assert np.array_equal(noise.samples, samples)


@pytest.mark.slow
def test_a_pulsar_of_the_series_itself_stays_in_it_and_passes_for_no_injection(capsys):
    assert inject.run_program(shlex.split("obs.dat -o with -f 140 -snr 15 -width 0.5")) == 0
    assert run(f"with.dat {QUICK} -spread 0 -amax 0 -noplot") == 0
    table = Table.read("with_HMM_limit.ecsv")
    assert (table["status"][0], table.meta["own_candidates"]) == ("none found", 1)
    assert capsys.readouterr().out.splitlines()[-1].startswith("No limit can be stated")


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("missing.dat", 1, "missing.dat: no such file"),
        ("obs.dat -spin 700", 1, "obs.dat: a spin of 700 Hz is outside the search"),
        ("obs.dat -flo 600", 1, "obs.dat: nothing to search"),
        ("obs.dat -pb 0.1", 1, "periods are in seconds"),
        ("obs.dat -outdir obs.dat", 1, "cannot make this directory"),
        ("bare.dat -sefd 10", 1, "bare.dat: its header has no bandwidth"),
        ("flat.dat", 1, "error: flat.dat: the series is constant"),
        ("gone_HMM.ecsv", 1, "cannot be found"),
        ("changed_HMM.ecsv", 1, "no longer the series that was searched"),
        (str(FROZEN), 1, "not the table of one search"),
        ("changed_HMM.ecsv -amax 0", 2, "leave out -amax"),
        ("obs.dat -tsys 21", 2, "-tsys and -gain need each other"),
        ("obs.dat -tsys 21 -gain 1 -sefd 3", 2, "not both"),
        ("obs.dat -bw 100", 2, "need -sefd"),
        ("obs.dat -spin 10,x", 2, "-spin"),
        ("obs.dat -precision 5", 2, "precision must be from 0.01 to 0.5"),
        ("obs.dat -zmax 200", 2, "-amax"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(noise, capsys, line, status, cause):
    hmm.write_series("bare", replace(noise, header=hmm.Header(nsamp=noise.header.nsamp, dt=1e-3)))
    hmm.write_series("flat", replace(noise, samples=np.ones_like(noise.samples)))
    result = hmm.SearchResult(header=noise.header, options=hmm.SearchOptions(), candidates=())
    hmm.write_result("gone_HMM.ecsv", result, source="gone.dat")
    hmm.write_result("changed_HMM.ecsv", result, source="bare.dat")
    assert run(line) == status
    [message] = capsys.readouterr().err.splitlines()
    assert cause in message
    assert not list(Path().glob("*limit*"))


def flags_of(parser):
    return set(re.findall(r"^  (-\w+)", parser.format_help(), re.MULTILINE))


def test_the_manual_has_every_flag_of_its_own_and_every_column():
    manual = (TOP / "docs/limits.rst").read_text(encoding="utf-8")
    names = flags_of(build_parser()) - flags_of(search_parser())
    names |= {column.name for column in COLUMNS if not column.name.endswith("_err")}
    assert not [name for name in names if f"``{name}``" not in manual]


def test_help_does_not_load_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "presto_hmm", "limit", "-h"]
    done = subprocess.run(command, cwd=TOP, capture_output=True, text=True, check=True)
    assert "-sefd" in done.stdout and "numpy" not in done.stderr


def test_a_stored_table_opens_whole_and_its_columns_are_still_written():
    assert hashlib.sha256(FROZEN.read_bytes()).hexdigest()[:16] == "cbffb7963bbae4d2"
    table = Table.read(FROZEN)
    assert (table.meta["format_version"], table.meta["kind"], len(table)) == (1, "limit", 6)
    assert table["snr90"].mask.tolist() == [status != "ok" for status in table["status"]]
    units = {column.name: Unit(column.unit) for column in COLUMNS}
    assert all(units[column.name] == (column.unit or Unit("")) for column in table.itercols())
