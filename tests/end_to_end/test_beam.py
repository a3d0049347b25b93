"""A beam of DM trials, from its series to the one candidate worth folding."""

import math
import os
from dataclasses import replace

import pytest

import presto_hmm as hmm
from presto_hmm.cli.sift import run_program as hmmsift
from presto_hmm.formats.ecsv import read_rows
from tests.helpers.search_runs import errors_in, hmmsearch, make_series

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
