"""Beams of DM trials, from their series to the candidates worth folding."""

import itertools
import math
import os
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

import presto_hmm as hmm
from presto_hmm.cli.sift import run_program as hmmsift
from presto_hmm.formats.ecsv import read_rows
from tests.helpers.made_up_tables import tiled
from tests.helpers.rates import assert_usually
from tests.helpers.search_runs import errors_in, hmmsearch, make_series

pytestmark = pytest.mark.slow

BINARY = hmm.Ephemeris((87.3,), orbit=hmm.Orbit(pb=700.0, x=0.02, tasc=100.0))
TONE = hmm.Ephemeris((71.9,))


def test_twenty_trials_with_a_binary_a_tone_and_a_cut_file_leave_the_binary_alone_clean(tmp_path):
    for dm in range(0, 100, 5):
        binary = hmm.Pulsar(BINARY, snr=40.0 / math.hypot(1.0, (dm - 50.0) / 4.0) ** 2)
        tone = hmm.Pulsar(TONE, snr=60.0 * math.exp(-dm / 12.0), width=0.5)
        series = hmm.simulate_series(250_000, 4e-3, [binary, tone], seed=dm)
        header = replace(series.header, dm=float(dm))
        hmm.write_series(tmp_path / f"obs_DM{dm:.2f}", replace(series, header=header))
    os.truncate(make_series(tmp_path / "obs_DM100.00", dm=100.0), 1000)

    run = hmmsearch(*tmp_path.glob("*.dat"), "-flo", 65, "-fhi", 95, "-ncpus", 2, "-noplot")
    assert run.returncode == 1
    (line,) = errors_in(run.stderr)
    assert "obs_DM100.00.dat" in line
    tables = list(map(str, tmp_path.glob("*_HMM.ecsv")))
    assert len(tables) == 20

    assert hmmsift(["-o", str(tmp_path / "beam"), "-noplot", *tables]) == 0
    rows = read_rows(tmp_path / "beam_sifted.ecsv")
    (clean,) = (row for row in rows if not row.candidate.flags)
    assert (clean.header.dm, clean.data.name) == (50.0, "obs_DM50.00.dat")
    assert clean.candidate.freq == pytest.approx(87.3, abs=0.01)
    assert clean.candidate.ephemeris.orbit.pb == pytest.approx(700.0, rel=0.05)
    (tone,) = (row for row in rows if row.candidate.freq == pytest.approx(71.9, abs=0.01))
    assert "dm0" in tone.candidate.flags


def test_thirteen_beams_flag_shared_interference_and_list_each_pulsar_once(tmp_path):
    """The trials lie too close together to tell the interference by its DM."""
    nsamp, dt, channels = 1 << 14, 2e-3, 1240.0 + 36.0 * np.arange(8)
    delays = 4148.808 * (channels**-2 - channels[-1] ** -2)
    band = {"low_channel_mhz": 1240.0, "bandwidth_mhz": 288.0, "nchan": 8}
    rng = np.random.default_rng(11)
    for beam, place in enumerate(tiled()):
        signals = [(7.31, 0.0, rng.uniform(14.0, 25.0))]
        signals += [
            (9.83, 31.0, {0: 35.0, 3: 80.0, 4: 25.0}.get(beam, 0.0)),
            (12.17, 32.0, 11.0 * (beam == 8)),
        ]
        bank = rng.standard_normal((8, nsamp), dtype=np.float32)
        for (freq, dm, snr), (row, delay) in itertools.product(signals, zip(bank, delays, strict=True)):
            hmm.add_pulsar(row, dt, hmm.Pulsar(hmm.Ephemeris((freq,)), snr / 8**0.5, phase=freq * dm * delay))
        tables = []
        for dm in (30.0, 32.0, 34.0):
            header = hmm.Header(nsamp=nsamp, dt=dt, mjd_day=60000, barycentred=True, dm=dm, **band, **place)
            samples = sum(
                np.roll(row, -round(dm * delay / dt)) for row, delay in zip(bank, delays, strict=True)
            )
            tables.append(str(tmp_path / f"b{beam:02}_DM{dm}_HMM.ecsv"))
            result = hmm.search_series(hmm.TimeSeries(header, samples), hmm.SearchOptions(flo=6.0, fhi=14.0))
            hmm.write_result(tables[-1], result)
        assert hmmsift(["-noplot", "-o", str(tmp_path / f"b{beam:02}"), *tables]) == 0

    assert (
        hmmsift(["-beams", "-noplot", "-o", str(tmp_path / "all"), *map(str, tmp_path.glob("*_sifted.ecsv"))])
        == 0
    )
    table = Table.read(tmp_path / "all_sifted.ecsv")
    clean = [(round(row["freq"], 2), row["beam"][:3], row["beams"]) for row in table if not row["flags"]]
    assert clean == [(9.83, "b03", 3), (12.17, "b08", 1)]
    [shared] = table[abs(table["freq"] - 7.31) < 0.05]
    assert shared["flags"] == "multibeam"
    assert shared["beams"] >= 12


def test_a_binary_past_amax_is_flagged_by_its_searches_and_clean_once_they_are_sifted():
    nsamp, dt, channels = 150_000, 4e-3, 1240.0 + 36.0 * np.arange(8)
    delays = 4148.808 * (channels**-2 - channels[-1] ** -2)
    band = {"low_channel_mhz": 1240.0, "bandwidth_mhz": 288.0, "nchan": 8}
    binary = hmm.Ephemeris((23.7,), orbit=hmm.Orbit(pb=620.0, x=0.0325, tasc=100.0))  # 1000 m/s^2

    def check(seed):
        bank = np.random.default_rng(seed).standard_normal((8, nsamp), dtype=np.float32)
        for row, delay in zip(bank, delays, strict=True):
            hmm.add_pulsar(row, dt, hmm.Pulsar(binary, 50.0 / 8**0.5, phase=23.7 * 120.0 * delay))
        results = []
        for dm in np.arange(88.0, 153.0, 16.0):
            header = hmm.Header(nsamp=nsamp, dt=dt, barycentred=True, dm=float(dm), **band)
            samples = sum(np.roll(row, -round(dm * lag / dt)) for row, lag in zip(bank, delays, strict=True))
            results.append(
                hmm.search_series(hmm.TimeSeries(header, samples), hmm.SearchOptions(flo=20, fhi=30))
            )
        clean = [source for source in hmm.sift(results) if not source.candidate.flags]
        assert [source.cleared for source in clean if source.candidate.sigma > 4.0] == [("unphysical",)]
        assert clean[0].candidate.ephemeris.orbit.pb == pytest.approx(620.0, rel=0.05)

    assert_usually(check)
