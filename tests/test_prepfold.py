"""Folds by PRESTO's own prepfold, which is the judge of what we hand it."""

import re
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from filterbank import DM, write_filterbank
from known_candidates import known_candidate, known_result, wandering

from presto_hmm.cli import fold
from presto_hmm.folding import write_fold_files
from presto_hmm.formats.dat import write_series
from presto_hmm.formats.ecsv import write_result
from presto_hmm.formats.inf import read_inf
from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.series import Header, TimeSeries
from presto_hmm.simulate import Pulsar, simulate

SNR = 60.0
NSAMP, DT = 1 << 17, 4e-3
DURATION = NSAMP * DT
BINARY = Ephemeris((11.3,), 0.0, Orbit(700.0, 0.3, 123.0))
MODELS = {
    "constant": Ephemeris((11.3,)),
    "drift": Ephemeris((11.3, 2e-4, -1e-6), 0.5 * DURATION),
    "six terms": Ephemeris((11.3, 1e-4, 1e-6, -4e-8, -5e-10, 6e-12), 0.5 * DURATION),
    "circular": BINARY,
    "eccentric": Ephemeris((11.3,), 200.0, Orbit(700.0, 0.4, -1000.0, 0.6, 280.0)),
    "track": wandering(11.3, DURATION, turns=0.5),
}


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(presto, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*command):
    subprocess.run(list(map(str, command)), check=True, capture_output=True)


def folded_snr(folder="."):
    """The S/N of the newest fold, from prepfold's profile and its estimate of the noise."""
    text = max(Path(folder).glob("*.bestprof"), key=lambda path: path.stat().st_mtime_ns).read_text()
    profile = np.loadtxt(text.splitlines(), usecols=1)
    noise = float(re.search(r"Profile StdDev\s*=\s*(\S+)", text)[1])
    return np.sqrt(max(np.sum(((profile - profile.mean()) / noise) ** 2) - profile.size + 1, 0.0))


def hmmfold(*words, extra=()):
    assert fold.run_program([*map(str, words), "--", "-nosearch", *extra]) == 0


def observe(ephemeris, **changes):
    series = simulate(NSAMP, DT, [Pulsar(ephemeris, SNR)], seed=1)
    return TimeSeries(replace(series.header, mjd_fraction=0.9987654321012, **changes), series.samples)


def tabulate(table, ephemeris, header, source=None):
    write_result(table, known_result(header, [known_candidate(ephemeris, header)]), source=source)
    return table


def searched(root, ephemeris, **changes):
    series = observe(ephemeris, **changes)
    data, _ = write_series(root, series)
    return tabulate(f"{root}_HMM.ecsv", ephemeris, series.header, data)


@pytest.mark.parametrize("barycentred", [True, False])
@pytest.mark.parametrize("model", MODELS)
def test_every_model_folds_in_either_frame(model, barycentred):
    hmmfold(searched("obs", MODELS[model], barycentred=barycentred))
    assert folded_snr() > 0.9 * SNR


def test_the_binary_is_lost_without_its_orbit():
    series = observe(BINARY)
    hmmfold(tabulate("obs_HMM.ecsv", MODELS["constant"], series.header, write_series("obs", series)[0]))
    assert folded_snr() < 0.4 * SNR


@pytest.mark.parametrize(
    ("ephemeris", "nsamp", "dt"),
    [
        # Slower than the real ones, with f x or f x^2 / Pb kept: the latter sets the arrival-time error
        pytest.param(Ephemeris((11.25,), 0.0, Orbit(3197.0, 0.2, 500.0)), 5 << 17, 0.0152, id="M71E"),
        pytest.param(Ephemeris((8.648,), 0.0, Orbit(6536.0, 1.196, 900.0)), 7 << 16, 0.0157, id="Terzan 5 A"),
        pytest.param(
            Ephemeris((4.405,), 0.0, Orbit(8835.0, 14.15, 2000.0, 0.088, 87.0)), 7 << 16, 0.0157, id="J0737"
        ),
        pytest.param(MODELS["six terms"], NSAMP, DT, id="six terms"),
    ],
)
def test_the_par_file_folds_as_well_as_no_orbit_at_all(ephemeris, nsamp, dt):
    write_series("still", simulate(nsamp, dt, [Pulsar(Ephemeris(ephemeris.spin[:1]), 40.0)], seed=2))
    run("prepfold", "-noxwin", "-nosearch", "-f", ephemeris.spin[0], "still.dat")
    ideal = folded_snr()

    series = simulate(nsamp, dt, [Pulsar(ephemeris, 40.0)], seed=2)
    write_series("obs", series)
    par = write_fold_files(Path("obs"), 1, known_candidate(ephemeris, series.header), series.header)[0]
    run("prepfold", "-noxwin", "-nosearch", "-par", par, "obs.dat")
    assert folded_snr() > 0.9 * ideal > 25.0


@pytest.mark.parametrize("model", ["circular", "track"])
def test_a_series_without_epoch_or_position_folds(model):
    series = TimeSeries(Header(nsamp=NSAMP, dt=DT), observe(MODELS[model]).samples)
    hmmfold(tabulate("obs_HMM.ecsv", MODELS[model], series.header, write_series("obs", series)[0]))
    assert folded_snr() > 0.9 * SNR
    assert not list(Path().glob("*_series"))


@pytest.mark.parametrize("suffix", [".sdat", ".fft", ".dat with NaN"])
def test_other_kinds_of_series_fold(suffix):
    series = observe(BINARY)
    data, _ = write_series("obs", series)
    data.unlink()
    data = Path("obs" + suffix.split()[0])
    if suffix == ".sdat":
        np.rint(100.0 * series.samples).astype(np.int16).tofile(data)
    elif suffix == ".fft":
        np.fft.rfft(series.samples)[:-1].astype(np.complex64).tofile(data)
    else:
        np.where(np.arange(NSAMP) % 1000, series.samples, np.nan).astype(np.float32).tofile(data)
    hmmfold(tabulate("obs_HMM.ecsv", BINARY, series.header, data))
    assert folded_snr() > 0.9 * SNR


def test_a_real_sigproc_series_folds(shared_data):
    from presto_hmm.formats.reading import read_header

    data = shared_data / "series" / "GBT_J1807-0847.tim"
    hmmfold(tabulate("obs_HMM.ecsv", Ephemeris((1.0 / 0.16372,)), read_header(data), data))
    assert folded_snr() > 100.0


def test_a_header_that_presto_cannot_read_folds():
    table = searched("obs", BINARY)
    Path("obs.inf").write_text("\n".join(sorted(Path("obs.inf").read_text().splitlines())))
    hmmfold(table)
    assert folded_snr() > 0.9 * SNR


def test_a_short_series_keeps_its_end():
    series = simulate(100_000, DT, [Pulsar(BINARY, SNR)], seed=1)
    hmmfold(tabulate("obs_HMM.ecsv", BINARY, series.header, write_series("obs", series)[0]))
    assert folded_snr() > 0.9 * SNR


@pytest.mark.parametrize("model", ["drift", "track"])
def test_a_later_part_of_the_series_folds(model):
    whole = observe(MODELS[model], barycentred=False)
    table = tabulate("obs_HMM.ecsv", MODELS[model], whole.header, write_series("obs", whole)[0])
    hmmfold(table, extra=["-start", "0.5"])
    assert folded_snr() > 0.9 * SNR / np.sqrt(2.0)

    day, fraction = divmod(whole.header.mjd_fraction + 0.5 * DURATION / 86400.0, 1.0)
    header = replace(
        whole.header, nsamp=NSAMP // 2, mjd_day=whole.header.mjd_day + int(day), mjd_fraction=fraction
    )
    hmmfold(table, write_series("half", TimeSeries(header, whole.samples[NSAMP // 2 :]))[0])
    assert folded_snr() > 0.9 * SNR / np.sqrt(2.0)


def test_awkward_names_fold_and_the_printed_command_works_in_a_shell(capfd):
    folder = Path('-it\'s a "beam" $HOME')
    folder.mkdir()
    table = searched(folder / "-obs 1.5 é", MODELS["track"])
    assert fold.run_program([f"./{table}", "-print", "--", "-nosearch"]) == 0
    assert not list(folder.glob("*.pfd"))
    subprocess.run(capfd.readouterr().out, shell=True, check=True, capture_output=True)
    assert folded_snr(folder) > 0.9 * SNR
    assert [path.name for path in Path().iterdir()] == [folder.name]


def test_a_failure_of_prepfold_is_reported(capfd):
    assert fold.run_program([searched("obs", BINARY), "--", "-nonsense"]) == 1
    assert capfd.readouterr().err.splitlines()[-1].endswith("candidate 1: prepfold failed with status 1")


def dedisperse(ephemeris, *flags):
    raw = write_filterbank(Path("obs.fil"), ephemeris, 65 * 2400, DT, SNR)
    run("prepdata", "-dm", DM, "-o", "obs", *flags, raw)
    return raw


@pytest.mark.parametrize("model", ["eccentric", "track"])
def test_raw_data_fold_with_a_barycentric_ephemeris(model):
    raw = dedisperse(MODELS[model])
    hmmfold(tabulate("obs_HMM.ecsv", MODELS[model], read_inf("obs.inf")), raw)
    assert folded_snr() > 0.85 * SNR


def test_raw_data_fold_when_the_series_started_later():
    skipped, ephemeris = 24 * 2400, MODELS["drift"]
    raw = dedisperse(ephemeris, "-offset", skipped)
    later = replace(ephemeris, epoch=ephemeris.epoch - skipped * DT)
    hmmfold(tabulate("obs_HMM.ecsv", later, read_inf("obs.inf")), raw)
    assert folded_snr() > 0.85 * SNR


def test_prepfold_multi_folds_our_export():
    raw = dedisperse(MODELS["drift"])
    table = tabulate("obs_HMM.ecsv", MODELS["drift"], read_inf("obs.inf"))
    assert fold.run_program([table, "-export", "prepfold_multi"]) == 0
    run("prepfold_multi", "-nosearch", "-nsub", 16, "-candfile", "obs_HMM_prepfold_multi.txt", raw)
    assert folded_snr() > 0.85 * SNR
