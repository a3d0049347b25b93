"""The ephemerides and candidate files that we write, read back by the rules of their readers."""

import math
import re
import shlex
import subprocess
import sys
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import newton

from presto_hmm.folding import FOLD_FILE_PATTERN, fold_command, write_fold_files
from presto_hmm.folding.exports import export_prepfold_multi, export_pulsarx
from presto_hmm.formats.ecsv import Row
from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.series import Header
from tests.helpers.known_candidates import known_candidate, wandering

HEADER = Header(
    nsamp=72_000_000, dt=1e-4, mjd_day=59000, mjd_fraction=0.97654321012345, barycentred=True, dm=48.9
)
TIMES = np.linspace(0.0, HEADER.duration, 1001)
DOUBLE_PULSAR = Ephemeris((44.05,), 3600.0, Orbit(8835.0, 1.415, 2000.0, 0.088, 87.0))
DRIFTING = Ephemeris((300.0, 1e-5, -2e-9), 3600.0)
TRACK = wandering(225.0, HEADER.duration, knots=64)


def seconds(mjd, header=HEADER):
    return float((Decimal(mjd) - header.mjd_day - Decimal(header.mjd_fraction)) * 86400)


def arrival_delay(times, pb, x, periastron, omega, ecc):
    mean = 2.0 * np.pi * (times - periastron) / pb
    anomaly = newton(
        lambda e: e - ecc * np.sin(e) - mean, mean + ecc * np.sin(mean), lambda e: 1 - ecc * np.cos(e)
    )
    return x * (
        np.sin(omega) * (np.cos(anomaly) - ecc) + np.cos(omega) * np.sqrt(1 - ecc**2) * np.sin(anomaly)
    )


def taylor(elapsed, f0, f1, f2):
    return f0 * elapsed + f1 * elapsed**2 / 2 + f2 * elapsed**3 / 6


def read_par(path):
    return dict(line.split() for line in path.read_text().splitlines() if not line.startswith("#"))


def par_phase(path, times):
    par = read_par(path)
    elapsed = times - seconds(par["PEPOCH"])
    if "BINARY" in par:
        pb, x, omega, ecc = (float(par[key]) for key in ("PB", "A1", "OM", "E"))
        elapsed -= arrival_delay(times, pb * 86400, x, seconds(par["T0"]), np.radians(omega), ecc)
    return taylor(elapsed, *(float(par.get(key, 0)) for key in ("F0", "F1", "F2")))


def polyco_phase(path, times):
    lines = path.read_text().splitlines()
    phases = np.full(times.size, np.nan)
    for first in range(0, len(lines), 7):
        minutes = (times - seconds(lines[first].split()[3])) / 60.0
        zero, frequency, _, span = lines[first + 1].split()[:4]
        coefficients = np.array(" ".join(lines[first + 2 : first + 7]).split(), float)
        inside = np.abs(minutes) < int(span) / 2 + 1e-7
        phase = float(zero) + 60.0 * float(frequency) * minutes + np.polyval(coefficients[::-1], minutes)
        phases[inside] = phase[inside]
    return phases


def write(folder, ephemeris, header=HEADER):
    return write_fold_files(folder / "obs.1", 3, known_candidate(ephemeris, header), header)


@pytest.mark.parametrize("seed", range(30))
def test_the_par_file_of_any_orbit_holds_phase_at_arrival_time(tmp_path, seed):
    rng = np.random.default_rng(seed)
    pb, acceleration = 10 ** rng.uniform(2.8, 4.2), 10 ** rng.uniform(0.0, 2.5)
    x = acceleration * (pb / 2 / np.pi) ** 2 / 3e8
    orbit = Orbit(pb, x, rng.uniform(-pb, pb), seed % 2 * rng.uniform(0.0, 0.6), rng.uniform(-360.0, 360.0))
    ephemeris = Ephemeris((rng.uniform(10.0, 400.0),), rng.uniform(0.0, 7200.0), orbit)
    (par,) = write(tmp_path, ephemeris)
    assert np.std(par_phase(par, TIMES) - ephemeris.phase(TIMES)) < 0.005
    assert float(read_par(par)["PB"]) * 86400 == pytest.approx(pb, rel=0.02)


def test_the_refit_removes_most_of_the_double_pulsars_arrival_time_error(tmp_path):
    (par,) = write(tmp_path, DOUBLE_PULSAR)
    orbit, truth = DOUBLE_PULSAR.orbit, DOUBLE_PULSAR.phase(TIMES)
    delay = arrival_delay(TIMES, orbit.pb, orbit.x, orbit.periastron, math.radians(orbit.omega), orbit.ecc)
    assert np.std(par_phase(par, TIMES) - truth) < 0.1 * np.std(44.05 * (TIMES - delay) - truth)
    assert "arrival time" in par.read_text()


def test_a_drift_is_written_as_it_is(tmp_path):
    (path,) = write(tmp_path, DRIFTING)
    par = read_par(path)
    assert path.name == "obs.1_HMM_cand3.par"
    assert tuple(float(par[key]) for key in ("F0", "F1", "F2")) == DRIFTING.spin
    assert seconds(par["PEPOCH"]) == pytest.approx(3600.0, abs=1e-6)
    assert "BINARY" not in par


def test_an_orbit_that_only_stands_in_for_higher_terms_says_so(tmp_path):
    ephemeris = Ephemeris((300.0, 1e-5, -2e-9, -1e-12, 1e-16), 3600.0)
    (par,) = write(tmp_path, ephemeris)
    assert np.std(par_phase(par, TIMES) - ephemeris.phase(TIMES)) < 0.005
    assert "NOT A MEASUREMENT" in par.read_text()


@pytest.mark.parametrize(("duration", "knots"), [(100.0, 10), (300.0, 24), (7200.0, 128), (200_000.0, 64)])
def test_polycos_follow_a_track(tmp_path, duration, knots):
    header, track = (
        replace(HEADER, nsamp=round(duration / HEADER.dt)),
        wandering(225.0, duration, knots=knots),
    )
    par, polycos = write(tmp_path, track, header)
    times = np.linspace(0.0, duration, 2001)
    error = (polyco_phase(polycos, times) - track.phase(times) + 0.5) % 1.0 - 0.5
    assert np.std(error) < 0.005
    assert "polycos" in par.read_text()


def test_no_line_overflows_prepfolds_buffer_whatever_the_header_holds(tmp_path):
    header = replace(HEADER, barycentred=False, ra="12:00:00\nF0 1", dec="9" * 200)
    par, _ = write(tmp_path, TRACK, header)
    assert max(map(len, par.read_text().splitlines())) < 79
    assert "RAJ" not in read_par(par)
    assert "topocentric" in par.read_text()


def test_a_roots_fold_files_are_told_from_other_files(tmp_path):
    ours = write(tmp_path, TRACK)
    for name in (
        "obs.1_HMM_cand3_PSR_HMM3.pfd",
        "obsX1_HMM_cand3.par",
        "obs.1.par",
        "obs.1_HMM_cand3.par.bak",
    ):
        (tmp_path / name).touch()
    pattern = re.escape("obs.1") + FOLD_FILE_PATTERN
    assert {path for path in tmp_path.iterdir() if re.fullmatch(pattern, path.name)} == set(ours)


def test_the_fold_command_survives_a_shell():
    assert shlex.split(fold_command(Path("-it's_HMM.ecsv"), 2)) == [
        "hmmfold",
        "./-it's_HMM.ecsv",
        "-cand",
        "2",
    ]


def test_writing_fold_files_imports_nothing_heavy():
    heavy = "{'scipy', 'astropy', 'matplotlib', 'numba'}"
    code = f"import sys, presto_hmm.folding; print({heavy} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def rows(*ephemerides):
    """As in a sifted table, where each DM trial has an epoch of its own."""
    headers = [replace(HEADER, mjd_fraction=HEADER.mjd_fraction - n * 1e-4) for n in range(len(ephemerides))]
    pairs = enumerate(zip(ephemerides, headers, strict=True), start=1)
    return [
        Row(number, known_candidate(ephemeris, header), header, None) for number, (ephemeris, header) in pairs
    ]


def test_pulsarx_gets_orbits_and_drifts_in_separate_files_that_hold_phase(tmp_path):
    exported = rows(DOUBLE_PULSAR, DRIFTING, TRACK)
    export = export_pulsarx(exported, tmp_path / "beam")
    number, dm, _, f0, _, _, pb, x, t0, omega, ecc, _ = np.loadtxt(tmp_path / "beam_pulsarx_orbits.cands")
    phase = f0 * (TIMES - arrival_delay(TIMES, pb * 86400, x, seconds(t0), omega, ecc))
    assert (number, dm) == (1, 48.9)
    assert np.std(phase - DOUBLE_PULSAR.phase(TIMES)) < 0.005

    spins = tmp_path / "beam_pulsarx.cands"
    words = shlex.split(export.commands[spins])
    epoch = seconds(words[words.index("--pepoch") + 1], exported[1].header)
    table = np.loadtxt(spins)
    assert table.shape == (2, 7)
    assert np.std(taylor(TIMES - epoch, *table[0, 3:6]) - DRIFTING.phase(TIMES)) < 1e-5
    assert "cannot carry the track of candidate 3:" in export.remarks[0]
    assert "DAT_FILE" in words and "DAT_FILE" in export.notes[0]


def test_a_new_pulsarx_export_leaves_no_part_of_the_last(tmp_path):
    export_pulsarx(rows(DOUBLE_PULSAR, DRIFTING), tmp_path / "beam")
    export_pulsarx(rows(DRIFTING), tmp_path / "beam")
    assert [path.name for path in tmp_path.iterdir()] == ["beam_pulsarx.cands"]


def test_prepfold_multi_gets_the_spin_at_the_start_and_is_said_to_lose_orbits(tmp_path):
    export = export_prepfold_multi(rows(DRIFTING, DOUBLE_PULSAR, DOUBLE_PULSAR), tmp_path / "beam")
    (path,) = export.commands
    assert path.read_text().startswith("# name DM f fd fdd\n")
    spin = np.loadtxt(path, usecols=(2, 3, 4))[0]
    assert np.std(taylor(TIMES, *spin) - DRIFTING.phase(TIMES)) < 1e-5
    (remark,) = export.remarks
    assert "cannot carry the orbit of candidates 2, 3:" in remark
