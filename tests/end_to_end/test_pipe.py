"""hmmpipe with real PRESTO, from raw data with a tight binary and interference to the table and the folds."""

import re
import subprocess

import numpy as np
import pytest
from astropy.table import Table

import presto_hmm as hmm
from presto_hmm.cli.pipe import run_program
from presto_hmm.formats.tables.sifted import read_sifted
from scenes.raw_data import CHANNELS, DM, RADAR, spectra, write_psrfits, write_sigproc

pytestmark = pytest.mark.slow

BINARY = hmm.Ephemeris((61.7,), orbit=hmm.Orbit(pb=650.0, x=0.02, tasc=100.0))
DT, ROW = 2e-3, 2048
FLAGS = ["-lodm", "42", "-hidm", "58", "-flo", "20", "-fhi", "100"]


@pytest.fixture(scope="module")
def data():
    return spectra(BINARY, 146 * ROW, DT, snr=30.0, dirty=True)


def as_filterbank(folder, data):
    return [write_sigproc(folder / "it's a.fil", data, DT)]


def as_psrfits(folder, data):
    """Two files whose channels ascend, with names that CFITSIO would take for filters."""
    parts = ((70, data[70 * ROW :, ::-1]), (0, data[: 70 * ROW, ::-1]))
    return [
        write_psrfits(folder / f'"b" [{first}].sf', part, DT, CHANNELS[::-1], ROW, first)
        for first, part in parts
    ]


@pytest.mark.parametrize(("write", "flags"), [(as_filterbank, []), (as_psrfits, ["-ncpus", "2"])])
def test_the_binary_is_the_one_clean_source_and_its_fold_gives_its_dm(presto, tmp_path, data, write, flags):
    folder = tmp_path / ("long; " * 35)
    folder.mkdir()
    arguments = [*FLAGS, *flags, "-o", str(folder / "my beam"), *map(str, write(folder, data))]
    assert run_program(arguments) == 0

    table = Table.read(folder / "my beam_sifted.ecsv")
    (pulsar,) = (row for row in table if not row["flags"] and row["sigma"] > 4.0)
    assert (pulsar["freq"], pulsar["pb"]) == (pytest.approx(61.7, abs=1e-3), pytest.approx(650.0, rel=0.1))
    assert abs(pulsar["dm_fold"] - DM) < 3.0 * pulsar["dm_fold_err"] < 3.0 * pulsar["dm_fit_err"]
    assert pulsar["fold_snr"] == pytest.approx(pulsar["snr"], rel=0.15)
    assert ["dm0" in row["flags"] for row in table if abs(row["freq"] - RADAR) < 0.1] == [True]
    assert 0.02 < table.meta["masked"] < 0.2
    assert (folder / pulsar["file"]).is_file()
    profile = (folder / f"{pulsar['fold_file']}.bestprof").read_text()
    assert float(re.search(r"~([\d.]+) sigma", profile)[1]) > 15.0
    assert "Raw data: DM" in (folder / "my beam_report.html").read_text()

    before = read_sifted(folder / "my beam_sifted.ecsv").entries
    assert run_program(arguments) == 0
    assert read_sifted(folder / "my beam_sifted.ecsv").entries[1].fold == before[1].fold
    assert "status" not in (folder / "my beam_pipe.log").read_text().split("\n\n")[-1]


def test_a_pulsar_so_bright_that_it_is_masked_stops_the_run_until_the_user_chooses(presto, tmp_path, capsys):
    data = spectra(hmm.Ephemeris((61.7,)), 30_000, DT, snr=400.0)
    arguments = [
        *FLAGS,
        "-noplot",
        "-outdir",
        str(tmp_path),
        str(write_sigproc(tmp_path / "a.fil", data, DT)),
    ]
    assert run_program(arguments) == 1
    assert re.search(r"a_rfifind\.mask: it covers \d+% of the data.*-nomask", capsys.readouterr().err)
    assert run_program([*arguments, "-nomask", "-noclip", "-nobary"]) == 0
    best = Table.read(tmp_path / "a_sifted.ecsv")[0]
    assert abs(best["dm_fold"] - DM) < 3.0 * best["dm_fold_err"] < 0.2


def test_a_sweep_of_many_blocks_is_downsampled_searched_and_folded_under_a_given_mask(presto, tmp_path):
    """At 350 MHz the usual 32 sub-bands each span more than a row, which PRESTO refuses."""
    channels, dt = np.linspace(400.0, 300.0, 256), 5e-4
    data = spectra(hmm.Ephemeris((11.3,)), 100_000, dt, snr=40.0, dm=150.0, channels=channels)
    raw = str(write_psrfits(tmp_path / "a.fits", data, dt, channels, block=200))
    subprocess.run(
        ["rfifind", "-time", "10", "-o", "my", "a.fits"], cwd=tmp_path, capture_output=True, check=True
    )
    flags = [
        "-lodm",
        "149.5",
        "-hidm",
        "150.5",
        "-flo",
        "5",
        "-fhi",
        "15",
        "-noplot",
        "-outdir",
        str(tmp_path),
    ]
    assert run_program([*flags, "-mask", str(tmp_path / "my_rfifind.mask"), raw]) == 0
    best = Table.read(tmp_path / "a_sifted.ecsv")[0]
    assert abs(best["dm_fold"] - 150.0) < 3.0 * best["dm_fold_err"] < 0.2
    log = (tmp_path / "a_pipe.log").read_text()
    assert "-downsamp 1 " not in log
    assert "rfifind -time" not in log
