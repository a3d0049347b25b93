"""hmminject, and the sample that it made."""

import os
import shlex
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from presto_hmm.cli.inject import run_program
from presto_hmm.formats.dat import write_series
from presto_hmm.formats.reading import read_series
from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.series import TimeSeries
from presto_hmm.simulate import Pulsar, simulate
from presto_hmm.simulate.injection import measure_noise
from presto_hmm.simulate.pulsars import simulated_header

CHECKOUT = Path(__file__).parents[2]
N = 200_000


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return run_program(shlex.split(line))


def added_to(samples, flags, **facts):
    """What hmminject adds to these samples."""
    samples = samples.astype(np.float32)
    write_series("real", TimeSeries(replace(simulated_header(N, 1e-3), **facts), samples))
    assert run(f"real.dat -o copy {flags}") == 0
    assert np.array_equal(read_series("real.dat").samples, samples, equal_nan=True)
    copy = read_series("copy.dat")
    assert copy.header == read_series("real.dat").header
    return copy.samples.astype(np.float64) - samples


@pytest.mark.parametrize("node", ["-orbphase 0.75", "-tasc 60000.0025"])
def test_each_flag_reaches_the_simulator(node):
    flags = "-f 47.1 -fd -1e-6 -snr 30 -width 0.1 -phase 0.2 -pb 864 -x 0.02 -ecc 0.3 -omega 40"
    assert run(f"-o fake -T 50 -dt 1e-3 -dm 12.5 -seed 7 {flags} {node}") == 0
    ephemeris = Ephemeris((47.1, -1e-6), orbit=Orbit(864.0, 0.02, 216.0, 0.3, 40.0))
    expected = simulate(50_000, 1e-3, [Pulsar(ephemeris, 30.0, 0.1, 0.2)], seed=7)
    series = read_series("fake.dat")
    assert series.header == replace(expected.header, dm=12.5)
    assert np.allclose(series.samples, expected.samples, atol=5e-3, rtol=0)


def test_a_flux_gives_pulses_of_that_mean_over_the_radiometer_noise():
    assert run("-o noise -T 20") == 0 and run("-o fake -T 20 -f 10 -flux 3 -tsys 30 -bw 100") == 0
    signal = read_series("fake.dat").samples - read_series("noise.dat").samples
    noise_mjy = 1e3 * 30 / 0.64 / np.sqrt(2 * 100e6 * 125e-6)
    assert -signal.min() * noise_mjy == pytest.approx(3.0, rel=1e-2)


def test_the_snr_in_real_data_is_against_the_noise_at_the_pulsars_frequency():
    rng = np.random.default_rng(0)
    frequencies = np.fft.rfftfreq(N, 1e-3)
    level = 5.0 * np.sqrt(1 + (20 / np.maximum(frequencies, 0.05)) ** 2)
    noise = 1e4 + np.fft.irfft(np.fft.rfft(rng.standard_normal(N)) * level)
    noise += 3.0 * np.sin(2 * np.pi * 11.0 * 1e-3 * np.arange(N))
    powers = np.abs(np.fft.rfft(added_to(noise, "-f 10.3 -snr 40")) / level) ** 2 / N
    assert np.sqrt(2 * powers[1:].sum()) == pytest.approx(40.0, rel=0.04)


def test_gaps_stay_as_they_were_and_the_rest_hold_the_whole_snr():
    noise = 100 + 2.0 * np.random.default_rng(1).standard_normal(N)
    noise[20_000:50_000], noise[70_000:70_010] = 0.0, np.nan
    signal = added_to(noise, "-f 91.7 -snr 40", onoff=((0, 149_999),))
    assert not signal[20_000:50_000].any() and not signal[150_000:].any()
    assert np.isnan(signal).sum() == 10
    assert np.sqrt(np.nansum(signal**2)) / 2.0 == pytest.approx(40.0, rel=0.03)


def test_a_flux_in_real_data_takes_the_bandwidth_from_the_header_and_ignores_gaps():
    noise = 8.0 * np.random.default_rng(2).standard_normal(N)
    signal = added_to(noise, "-f 10 -flux 3", bandwidth_mhz=50.0, onoff=((0, 119_999),))
    noise_mjy = 1e3 * 21 / 0.64 / np.sqrt(2 * 50e6 * 1e-3)
    assert -signal.min() / 8.0 * noise_mjy == pytest.approx(3.0, rel=0.02)


@pytest.mark.parametrize("rate", [0.003, 0.05, 2.0])
def test_the_empty_bins_of_photon_counts_are_not_gaps(rate):
    counts = np.random.default_rng(3).poisson(rate, N).astype(np.float32)
    counts[50_000:80_000] = rate + 0.5
    real = measure_noise(TimeSeries(simulated_header(N, 1e-3), counts), Pulsar(Ephemeris((7.0,)), 10.0)).real
    assert np.array_equal(np.flatnonzero(~real), np.arange(50_000, 80_000))


@pytest.mark.parametrize("output", ["real", "real.dat", "./real", "link"])
def test_the_input_is_never_overwritten(capsys, output):
    write_series("real", simulate(1000, 1e-3))
    os.symlink("real.dat", "link.dat")
    before = Path("real.dat").read_bytes()
    assert run(f"real.inf -o {output} -f 50 -snr 10") == 1
    assert "never overwritten" in capsys.readouterr().err
    assert Path("real.dat").read_bytes() == before


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("-f 50", "-f needs -snr or -flux"),
        ("-snr 5", "-snr needs -f"),
        ("-f 50 -snr 5 -flux 1", "not both"),
        ("-f 50 -snr 5 -x 1", "-x needs -pb"),
        ("-f 50 -snr 5 -pb 900", "-pb needs -x"),
        ("-f 50 -snr 5 -pb 900 -x 0.1 -ecc 1", "below 1"),
        ("-f 50 -snr 5 -pb 0.037 -x 0.01", "-pb is in seconds"),
        ("-f 5000 -snr 5 -T 1", "Nyquist"),
        ("-f 1e308 -snr 5 -T 10", "Nyquist"),
        ("-f 50 -snr 5 -T 1 -width 2", "width"),
        ("-T 1e-9", "number of samples is 0"),
        ("-nsamp 1000000000000", "GB of memory"),
        ("absent.dat -f 50 -snr 5", "absent.dat: no such file"),
        ("absent.dat -f 50 -snr 5 -dt 1", "-dt is for a new series"),
        ("-o absent/fake", "absent: cannot write"),
    ],
)
def test_an_impossible_request_gets_one_line_and_writes_nothing(capsys, line, cause):
    assert run(f"-o fake {line}") != 0
    error = capsys.readouterr().err
    assert cause in error and error.count("\n") == 1
    assert os.listdir() == []


def test_the_recorded_command_makes_the_sample_through_the_launcher(tmp_path):
    path = os.pathsep.join([str(CHECKOUT / "bin"), os.path.dirname(sys.executable), os.environ["PATH"]])
    script = CHECKOUT / "sample_data" / "make_sample.sh"
    subprocess.run(["sh", script, tmp_path], env=os.environ | {"PATH": path}, check=True, capture_output=True)
    made, kept = (read_series(folder / "binary_DM50.00.dat") for folder in (tmp_path, script.parent))
    assert made.header == kept.header
    assert np.allclose(made.samples, kept.samples, atol=1e-3, rtol=0)  # Rounding can move a table entry


def test_series_of_different_dates_hold_one_pulsar():
    """The second half of a long series, made by itself, new or as a copy."""
    pulsar = (
        "-f 47.1 -fd -1e-6 -width 0.2 -phase 0.2 -pb 900 -x 0.02 -orbphase 0.3 -pepoch 59000.123456789012"
    )
    assert run(f"-o whole -mjd 60007.5 -T 432 -dt 1e-3 -snr 1e6 {pulsar}") == 0
    assert run(f"-o half -mjd 60007.5025 -T 216 -dt 1e-3 -snr 1e6 {pulsar}") == 0
    whole, half = read_series("whole.dat"), read_series("half.dat")
    assert (half.header.mjd_day, half.header.mjd_fraction) == (60007, 0.5025)
    assert np.corrcoef(whole.samples[216_000:], half.samples)[0, 1] > 0.999
    noise = np.random.default_rng(0).standard_normal(N)
    added = added_to(noise, f"-snr 1e3 {pulsar}", mjd_day=60007, mjd_fraction=0.5025)
    assert np.corrcoef(added, half.samples[:N])[0, 1] > 0.999


def test_a_dated_pulse_falls_where_it_would_in_a_downsampled_series():
    pulsar = "-f 47.1 -width 0.4 -pepoch 59990 -snr 1e6 -T 20"
    assert run(f"-o fine -dt 5e-4 {pulsar}") == run(f"-o coarse -dt 4e-3 {pulsar}") == 0
    means = read_series("fine.dat").samples.reshape(-1, 8).mean(axis=1)
    assert np.corrcoef(means, read_series("coarse.dat").samples)[0, 1] > 0.99


@pytest.mark.parametrize("flags", ["-mjd 2460000.5", "-mjd soon", "-mjd -1", "-pepoch 60000"])
def test_a_date_that_is_none_or_is_of_no_use_is_refused(flags, capsys):
    assert run(f"-o fake {flags}") == 2
    assert flags.split()[0] in capsys.readouterr().err
