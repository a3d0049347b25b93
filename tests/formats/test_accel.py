"""Candidates in accelsearch's layouts, against accelsearch's own files, prepfold and presto.sifting."""

import json
import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from presto_hmm.candidates import Candidate, Fold, SearchResult
from presto_hmm.formats.dat import write_series
from presto_hmm.formats.exports.accel import RECORD, write_accel
from presto_hmm.formats.reading import read_series
from presto_hmm.options import SearchOptions
from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.simulate import Pulsar, simulate
from presto_hmm.simulate.pulsars import simulated_header

T = 200.0
HEADER = replace(simulated_header(200_000, 1e-3), dm=50.0)
DRIFTING = Ephemeris((47.123, -8e-4, 6e-6), epoch=70.0)
TIGHT = Ephemeris((123.456,), orbit=Orbit(150.0, 0.02, 10.0))


def candidate(ephemeris, **changes):
    mean = float(np.diff(ephemeris.phase([0.0, T]))[0]) / T
    freq = ephemeris.spin[0] if ephemeris.orbit else mean
    facts = {"sigma": 12.3, "snr": 20.0, "numharm": 4, "nseg": 8, "loglike": 99.0} | changes
    return Candidate(ephemeris=ephemeris, freq=freq, freq_lo=freq, freq_hi=freq, **facts)


def fold(powers, present=slice(None)):
    amplitudes = np.zeros((32, len(powers)), complex)
    amplitudes[present] = np.sqrt(powers) * np.exp(0.5j * np.arange(1, len(powers) + 1))
    amplitudes /= len(amplitudes[present])
    return Fold(amplitudes=amplitudes, weights=np.full(32, 1 / 32), times=(np.arange(32) + 0.5) * T / 32)


def write(folder, candidates, header=HEADER):
    result = SearchResult(header=header, options=SearchOptions(), candidates=tuple(candidates))
    text, binary = write_accel(folder / "obs_DM50.00", result)
    return text, np.fromfile(binary, RECORD)


def number(word):
    """The value of `-7.2(1)x10^-9`."""
    return float(re.sub(r"\(.*?(\)|$)", "", word).replace("x10^", "e"))


def tables(path):
    """The words of the candidates' rows, and of the harmonics' rows from the harmonic's number on."""
    summary, details = (
        part.split("\n\n\n")[0].splitlines() for part in re.split("-{99,}", path.read_text())[1:]
    )
    harmonics = [line.split()[bool(re.match(r" \d", line)) :] for line in details if line]
    return [line.split() for line in summary if line], harmonics


def check_text_against_records(text, records, duration):
    rows, harmonics = tables(text)
    fundamentals = [row for row in harmonics if row[0] == "1"]
    assert len(records) > 0
    for row, first, values in zip(rows, fundamentals, records.tolist(), strict=True):
        record = dict(zip(RECORD.names, values, strict=True))
        assert number(row[5]) == pytest.approx(
            1e3 * duration / record["r"], rel=2 * record["rerr"] / record["r"]
        )
        assert number(row[6]) * duration == pytest.approx(record["r"], abs=record["rerr"])
        assert number(row[7]) == pytest.approx(record["r"], abs=0.01)
        assert number(row[8]) * duration**2 == pytest.approx(record["z"], abs=record["zerr"])
        assert number(row[9]) == pytest.approx(record["z"], abs=0.06)
        assert (record["rerr"], record["zerr"]) == pytest.approx((0.5 / int(row[4]), 2 / int(row[4])))
        for word, name in ((first[2], "pow"), (first[8], "phs"), (first[9], "cen"), (first[10], "pur")):
            assert number(word) == pytest.approx(record[name], abs=0.5 * record[f"{name}err"])


@pytest.mark.parametrize(
    ("name", "duration"), [("CenX3_IXPE_src_ACCEL_200", 144000.0), ("GBT_J1807-0847_ACCEL_0", 21.47483648)]
)
def test_our_record_layout_reads_the_files_of_accelsearch(shared_data, tmp_path, name, duration):
    text = shared_data / "accelsearch" / name
    check_text_against_records(text, np.fromfile(f"{text}.cand", RECORD), duration)

    def titles(path):
        return [
            line.split() for line in path.read_text().splitlines() if "FFT 'r'" in line or "Notes" in line
        ]

    assert titles(write(tmp_path, [])[0]) == titles(text)


def test_our_text_and_records_agree_as_those_of_accelsearch_do(tmp_path):
    found = [candidate(DRIFTING, fold=fold([120, 60, 20, 4])), candidate(TIGHT, sigma=-1.5, numharm=3)]
    text, records = write(tmp_path, found)
    assert RECORD.itemsize == 88
    check_text_against_records(text, records, T)
    assert records["sig"] == pytest.approx([12.3, -1.5])


@pytest.mark.parametrize("onoff", [(), ((0, 159_999),)])
def test_r_z_and_w_are_means_over_the_whole_length_padding_included(tmp_path, onoff):
    (record,) = write(tmp_path, [candidate(DRIFTING)], replace(HEADER, onoff=onoff))[1]
    z0 = record["z"] - record["w"] / 2
    r0 = record["r"] - z0 / 2 - record["w"] / 6
    at_start = (47.123 + 8e-4 * 70 + 3e-6 * 70**2, -8e-4 - 6e-6 * 70, 6e-6)
    assert (r0 / T, z0 / T**2, record["w"] / T**3) == pytest.approx(at_start, rel=1e-9)


def test_an_orbit_that_no_cubic_follows_gets_its_spin_frequency_and_a_note(tmp_path):
    text, (record,) = write(tmp_path, [candidate(TIGHT, flags=("mains",))])
    assert (record["r"], record["z"], record["w"]) == (123.456 * T, 0.0, 0.0)
    assert "circular, mains, fold with hmmfold" in text.read_text()


def test_harmonics_come_from_the_fold(tmp_path):
    text, (record,) = write(tmp_path, [candidate(TIGHT, fold=fold([120, 60, 20, 4, 2], slice(16, None)))])
    (row,), harmonics = tables(text)
    assert [number(harmonic[2]) for harmonic in harmonics] == [120, 60, 20, 4]
    assert float(row[2]) == 204 and float(row[3]) == pytest.approx(
        np.sqrt([120, 60, 20, 4]).sum() ** 2, abs=0.01
    )
    assert (record["cen"], record["pur"], record["phs"]) == pytest.approx((0.75, 0.5, 0.5), abs=0.002)


@pytest.mark.parametrize("folded", [None, fold([3, 1, 1, 1])])
def test_without_a_coherent_fold_the_powers_add_up_to_the_snr(tmp_path, folded):
    text, _ = write(tmp_path, [candidate(TIGHT, fold=folded)])
    assert sum(number(row[2]) - 1 for row in tables(text)[1]) == pytest.approx(20.0**2 / 2, abs=0.02)
    assert "shared out from S/N" in text.read_text()


def test_no_candidates_leave_empty_tables_in_place_of_the_old_ones(tmp_path):
    write(tmp_path, [candidate(TIGHT)])
    text, records = write(tmp_path, [])
    assert records.size == 0 and tables(text) == ([], [])
    assert sorted(path.name for path in tmp_path.iterdir()) == [text.name, f"{text.name}.cand"]


def prepfold_chi_square(folder, *flags):
    command = ["prepfold", "-noxwin", "-nosearch", "-o", "out", *flags, "obs_DM50.00.dat"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    (profile,) = folder.glob("*.bestprof")
    text = profile.read_text()
    profile.unlink()
    bins, reduced = (float(re.search(rf"{label} *= *(\S+)", text)[1]) for label in ("Bins", "chi-sqr"))
    return (bins - 1) * (reduced - 1)


@pytest.mark.parametrize("ephemeris", [DRIFTING, Ephemeris((47.123,), orbit=Orbit(1500.0, 0.3, -200.0))])
def test_prepfold_folds_a_drift_or_a_short_arc_of_an_orbit(presto, tmp_path, ephemeris):
    write_series(tmp_path / "obs_DM50.00", simulate(200_000, 1e-3, [Pulsar(ephemeris, 40.0)]))
    write(tmp_path, [candidate(TIGHT), candidate(ephemeris)])
    flags = ["-accelfile", "obs_DM50.00_ACCEL_HMM.cand", "-accelcand"]
    assert prepfold_chi_square(tmp_path, *flags, "2") > 0.75 * 40.0**2
    assert prepfold_chi_square(tmp_path, *flags, "1") < 0.05 * 40.0**2


def test_prepfold_folds_a_real_pulsar(presto, shared_data, tmp_path):
    series = read_series(shared_data / "series" / "GBT_J1807-0847.dat")
    write_series(tmp_path / "obs_DM50.00", series)
    write(tmp_path, [candidate(Ephemeris((1 / 0.16373,)))], series.header)
    flags = ["-topo", "-accelfile", "obs_DM50.00_ACCEL_HMM.cand", "-accelcand", "1"]
    assert prepfold_chi_square(tmp_path, *flags) > 100**2


def test_presto_sifting_reads_the_frequency_and_dm_and_keeps_the_candidates(presto_python, tmp_path):
    found = [candidate(DRIFTING, fold=fold([120, 60, 20, 4])), candidate(TIGHT, numharm=16, snr=13.0)]
    found.append(candidate(Ephemeris((3.3,)), numharm=1, snr=2000.0))
    (tmp_path / "none").mkdir()
    files = [write(tmp_path, found)[0], write(tmp_path / "none", [])[0]]
    code = (
        "import json, sys; from presto import sifting; found = sifting.read_candidates(sys.argv[1:]);"
        "print(json.dumps([[c.f, c.DM, c.numharm, float(c.sigma)] for c in found]))"
    )
    done = subprocess.run([presto_python, "-c", code, *files], check=True, capture_output=True, text=True)
    frequencies, dms, harmonics, sigmas = zip(*json.loads(done.stdout.splitlines()[-1]), strict=True)
    assert frequencies == pytest.approx([c.freq for c in found], abs=0.01 / T)
    assert dms == (50.0,) * 3 and harmonics == (4, 16, 1)
    assert sigmas == pytest.approx([19.3, 10.4, 2000.0], rel=0.02)  # One trial of a chi-square
