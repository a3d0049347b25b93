"""Zaplists, shifted into each series' frame by the velocity that its header implies."""

import re
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import presto_hmm as hmm
from presto_hmm.batch.zaps import ranges_for, share_zapped
from presto_hmm.cli.search import run_program
from presto_hmm.formats.zaplist import Zaplist
from presto_hmm.sky import velocity_range
from tests.helpers.search_runs import QUICK, errors_in, make_series

#: At the June solstice the Earth heads for the vernal equinox, RA 0, at 29.3 km/s
SOLSTICE = hmm.Header(nsamp=10**7, dt=64e-6, mjd_day=59021, barycentred=True, ra="00:00:01", dec="00:00:00")
APPROACH = -29.3 / 299_792.458


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def covers(ranges, frequency):
    return any(low <= frequency <= high for low, high in ranges)


def test_the_velocity_is_the_earths_with_room_for_its_rotation():
    low, high = velocity_range(0.0, 0.0, 59021.0, 59021.0)
    assert 0.5 * (low + high) == pytest.approx(APPROACH, rel=2e-3)
    assert high - low == pytest.approx(2 * 0.465 / 299_792.458, rel=1e-3)
    assert np.abs(velocity_range(270.0, 66.56, 59021.0, 59386.0)).max() < 8e-7  # The pole of the ecliptic


def test_each_range_is_zapped_as_typed_and_in_the_frame_of_the_series():
    zaplist = Zaplist(topocentric=((599.999, 600.001),), barycentric=((299.999, 300.001),))
    barycentred, topocentric = (ranges_for(zaplist, replace(SOLSTICE, barycentred=b)) for b in (True, False))
    assert all(covers(barycentred, f) for f in (300.0, 600.0, 600.0 * (1.0 + APPROACH)))
    assert all(covers(topocentric, f) for f in (300.0, 600.0, 300.0 / (1.0 + APPROACH)))
    assert len(barycentred) == len(topocentric) == 3
    assert share_zapped(barycentred, 0.0, 1.0e3) < 1e-5


@pytest.mark.parametrize("seed", range(5))
def test_the_strong_lines_of_a_tone_resampled_by_whole_samples_are_all_zapped(seed):
    header = replace(SOLSTICE, nsamp=1 << 19, dt=1e-3)
    tone = np.random.default_rng(seed).uniform(130.0, 480.0)
    taken = np.rint(np.arange(header.nsamp) * (1.0 + APPROACH))
    spectrum = np.abs(np.fft.rfft(np.hanning(header.nsamp) * np.sin(2.0 * np.pi * tone * header.dt * taken)))
    strong = np.flatnonzero(spectrum > 0.13 * spectrum.max()) / header.duration
    ranges = ranges_for(Zaplist(((tone - 0.004, tone + 0.004),)), header)
    assert np.ptp(strong) > 0.05
    assert all(covers(ranges, frequency) for frequency in strong)


@pytest.mark.parametrize(
    ("telescope", "ra", "day"), [("GBT", "05:34:31.0", 57300), ("MeerKAT", "17:48:04.0", 60400)]
)
def test_a_birdie_that_prepdata_has_barycentred_is_zapped_unasked(presto, telescope, ra, day):
    noise = hmm.simulate_series(400_000, 1e-3, seed=4)
    facts = {"barycentred": False, "telescope": telescope, "ra": ra, "dec": "-12:00:00.0", "mjd_day": day}
    tone = 0.05 * np.sin(2.0 * np.pi * 0.35771 * np.arange(400_000)).astype(np.float32)
    hmm.write_series("topo", hmm.TimeSeries(replace(noise.header, **facts), noise.samples + tone))
    log = subprocess.run(["prepdata", "-o", "bary", "topo.dat"], capture_output=True, text=True, check=True)
    header = hmm.read_series("bary.dat").header
    low, high = velocity_range(
        15.0 * (int(ra[:2]) + int(ra[3:5]) / 60), -12.0, header.mjd(), header.mjd(400.0)
    )
    assert low < float(re.search(r"Average topocentric velocity \(c\) = (\S+)", log.stdout)[1]) < high

    Path("birds").write_text("357.71 0.015\n")
    flags = ["bary.dat", "-zaplist", "birds", "-noplot", "-flo", "350", "-fhi", "365", "-sigma", "4"]
    assert run_program([*flags, "-baryv", "0"]) == 0
    assert hmm.read_result("bary_HMM.ecsv").candidates
    assert run_program([*flags, "-resume"]) == 0
    assert not hmm.read_result("bary_HMM.ecsv").candidates


def test_a_given_velocity_is_used_alone():
    Path("zap").write_text("200 0.002\n")
    assert run_program([make_series("obs"), *QUICK, "-zaplist", "zap", "-baryv", "1e-4"]) == 0
    assert hmm.read_result("obs_HMM.ecsv").options.zap == (pytest.approx((200.019, 200.021)),)


def test_a_header_without_a_position_gets_the_ranges_as_typed_and_a_warning(capsys):
    Path("zap").write_text("200 2\n")
    make_series("obs")
    Path("obs.inf").write_text(re.sub(r" J2000.*\n", "", Path("obs.inf").read_text()))
    assert run_program(["obs.dat", *QUICK, "-zaplist", "zap"]) == 0
    assert hmm.read_result("obs_HMM.ecsv").options.zap == ((199.0, 201.0),)
    (line,) = errors_in(capsys.readouterr().err)
    assert re.match("hmmsearch: warning: obs.dat: .*give -baryv", line)


@pytest.mark.parametrize(("text", "share"), [("200 180\n250 180\n", "51%"), ("200 30\n900 700\n", None)])
def test_a_zaplist_that_covers_much_of_the_band_gets_one_warning_for_the_run(capsys, text, share):
    Path("zap").write_text(text)
    files = [make_series("a"), make_series("b")]
    for name in files:
        assert run_program([name, *QUICK, "-zaplist", "zap"]) == 0
    capsys.readouterr()
    assert run_program([*files, *QUICK, "-zaplist", "zap", "-resume"]) == 0
    lines = errors_in(capsys.readouterr().err)
    assert [f"covers {share} of the band from 50 to 500 Hz" in line for line in lines] == [True] * bool(share)
