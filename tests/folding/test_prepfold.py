"""Folds by PRESTO's own prepfold, which is the judge of what we hand it."""

import os
import re
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from presto_hmm.cli import fold, search
from presto_hmm.folding import write_fold_files
from presto_hmm.folding.staging import in_presto_layout
from presto_hmm.formats.dat import write_series
from presto_hmm.formats.ecsv import write_result
from presto_hmm.formats.ephemerides.timing_par import format_timing_par
from presto_hmm.formats.reading import read_header
from presto_hmm.formats.series.inf import read_inf
from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.series import Header, TimeSeries
from presto_hmm.simulate import Pulsar, simulate
from tests.helpers.filterbank import DM, write_filterbank
from tests.helpers.known_candidates import known_candidate, known_result, wandering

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

REAL_BINARIES = {
    "M71E": (Ephemeris((225.02,), 0.0, Orbit(3197.0, 0.01, 500.0)), 10_000.0),
    "Terzan 5 A": (Ephemeris((86.48,), 0.0, Orbit(6536.0, 0.1196, 900.0)), 7200.0),
    "double pulsar": (Ephemeris((44.05,), 0.0, Orbit(8835.0, 1.415, 2000.0, 0.088, 87.0)), 7200.0),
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


@pytest.mark.parametrize(("turns", "knots", "route"), [(0.3, 12, "-polycos"), (0.3, 200, "_series")])
def test_a_track_folds_with_polycos_or_if_too_quick_for_them_demodulated(capfd, turns, knots, route):
    hmmfold(searched("obs", wandering(11.3, DURATION, turns, knots)))
    assert route in capfd.readouterr().out.splitlines()[0]
    assert folded_snr() > 0.9 * SNR


def test_the_binary_is_lost_without_its_orbit():
    series = observe(BINARY)
    hmmfold(tabulate("obs_HMM.ecsv", MODELS["constant"], series.header, write_series("obs", series)[0]))
    assert folded_snr() < 0.4 * SNR


def prepfold_snr(*flags):
    run("prepfold", "-noxwin", "-nosearch", *flags)
    return folded_snr()


def true_orbit_snr(ephemeris, header, data):
    """What prepfold makes of the physical elements."""
    orbit = ephemeris.orbit
    flags = [
        "-pb",
        orbit.pb,
        "-x",
        orbit.x,
        "-e",
        orbit.ecc,
        "-w",
        orbit.omega,
        "-To",
        header.mjd(orbit.periastron),
    ]
    return prepfold_snr("-f", ephemeris.spin[0], "-bin", *flags, data)


def write_par(ephemeris, series):
    write_series("obs", series)
    return write_fold_files(Path("obs"), 1, known_candidate(ephemeris, series.header), series.header)[0]


def real_binary(name):
    """At S/N 40, sampled just fast enough for two harmonics."""
    ephemeris, duration = REAL_BINARIES[name]
    nsamp = round(5.0 * ephemeris.spin[0] * duration / 65536) * 65536
    return ephemeris, simulate(nsamp, duration / nsamp, [Pulsar(ephemeris, 40.0)], seed=2)


@pytest.mark.parametrize("name", REAL_BINARIES)
def test_the_par_file_folds_as_well_as_the_true_orbit(name):
    ephemeris, series = real_binary(name)
    par = write_par(ephemeris, series)
    assert (
        prepfold_snr("-par", par, "obs.dat")
        > 0.98 * true_orbit_snr(ephemeris, series.header, "obs.dat")
        > 28.0
    )


def test_the_par_file_beats_the_true_orbit_where_arrival_time_matters():
    ephemeris = Ephemeris((11.3,), 0.0, Orbit(500.0, 1.5, 100.0))
    series = observe(ephemeris)
    par = write_par(ephemeris, series)
    assert (
        prepfold_snr("-par", par, "obs.dat") > 0.9 * SNR > true_orbit_snr(ephemeris, series.header, "obs.dat")
    )


def test_the_par_file_folds_more_terms_than_prepfold_has():
    par = write_par(MODELS["six terms"], observe(MODELS["six terms"]))
    assert prepfold_snr("-par", par, "obs.dat") > 0.9 * SNR


def test_prepfold_reads_each_real_header_that_we_give_it_uncopied(shared_data):
    observe(BINARY).samples.tofile("obs.dat")
    given = [
        path for path in shared_data.glob("*/*.inf") if in_presto_layout(path.read_bytes(), read_inf(path))
    ]
    assert len(given) > 10
    for path in given:
        Path("obs.inf").write_bytes(path.read_bytes())
        run("prepfold", "-noxwin", "-nosearch", "-n", 8, "-p", 20 * read_inf(path).dt, "obs.dat")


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


@pytest.mark.parametrize("model", ["constant", "eccentric"])
def test_a_par_folds_raw_data_and_series_in_either_frame(model):
    raw = dedisperse(MODELS[model])
    run("prepdata", "-nobary", "-dm", DM, "-o", "topo", raw)
    Path("psr.par").write_text(format_timing_par("J1748-2446X", MODELS[model], read_inf("obs.inf")))
    for data in (raw, "obs.dat", "topo.dat"):
        hmmfold("psr.par", data)
        assert folded_snr() > 0.85 * SNR


def printed_command(capfd, *words):
    capfd.readouterr()
    assert fold.run_program(list(map(str, words))) == 0
    return capfd.readouterr().out.splitlines()[-1]


@pytest.mark.parametrize("named", [True, False])
def test_the_printed_prepfold_multi_command_folds_our_export(capfd, named):
    raw = dedisperse(MODELS["drift"])
    table = tabulate("obs_HMM.ecsv", MODELS["drift"], read_inf("obs.inf"))
    command = printed_command(capfd, table, *[raw] * named, "-export", "prepfold_multi", "--", "-nosearch")
    assert ("RAW_FILES" in command) != named
    subprocess.run(command.replace("RAW_FILES", str(raw)), shell=True, check=True, capture_output=True)
    assert folded_snr() > 0.85 * SNR


def samples_folded():
    (path,) = Path().glob("*.bestprof")
    return int(re.search(r"Data Folded\s*=\s*(\d+)", path.read_text())[1])


@pytest.mark.parametrize("export", [[], ["-export", "prepfold_multi"]], ids=["prepfold", "prepfold_multi"])
def test_raw_data_keep_their_end(capfd, export):
    raw = write_filterbank(Path("obs.fil"), MODELS["constant"], 118 * 2400, 1e-3, SNR)
    run("prepdata", "-dm", DM, "-o", "obs", raw)
    table = tabulate("obs_HMM.ecsv", MODELS["constant"], read_inf("obs.inf"))
    command = printed_command(capfd, table, raw, *(export or ["-print"]), "--", "-nosearch")
    subprocess.run(command, shell=True, check=True, capture_output=True)
    assert samples_folded() >= 117 * 2400  # prepfold needs the last block to dedisperse the one before
    assert folded_snr() > 0.85 * SNR


def test_a_part_of_raw_data_keeps_its_end():
    raw = write_filterbank(Path("obs.fil"), MODELS["constant"], 122 * 2400, 1e-3, SNR)
    run("prepdata", "-dm", DM, "-o", "obs", raw)
    hmmfold(tabulate("obs_HMM.ecsv", MODELS["constant"], read_inf("obs.inf")), raw, extra=["-end", "0.9"])
    assert 107 * 2400 <= samples_folded() <= 110 * 2400


@pytest.mark.parametrize(("ra", "dec"), [("5:07", "-3:41"), ("76.75", "unknown")])
def test_a_position_that_presto_cannot_read_folds(ra, dec):
    table = searched("obs", BINARY)
    text = re.sub(r"(hh:mm:ss.*=).*", rf"\1  {ra}", Path("obs.inf").read_text())
    Path("obs.inf").write_text(re.sub(r"(dd:mm:ss.*=).*", rf"\1  {dec}", text))
    hmmfold(table)
    assert folded_snr() > 0.9 * SNR


DEEP = Path(*["a_rather_long_folder_name"] * 9)


@pytest.mark.parametrize("where", ["there", "above", "elsewhere"])
@pytest.mark.parametrize("model", ["circular", "track"])
def test_a_series_at_the_end_of_a_long_path_folds(monkeypatch, model, where):
    DEEP.mkdir(parents=True)
    table = Path(searched(DEEP / "obs", MODELS[model])).absolute()
    if where == "there":
        monkeypatch.chdir(DEEP)
    hmmfold(os.path.relpath(table), *["-outdir", "out"] * (where == "elsewhere"))
    folder = Path("out") if where == "elsewhere" else table.parent
    assert folded_snr(folder) > 0.9 * SNR
    assert not [path for path in folder.iterdir() if path.is_dir()]


def test_raw_data_and_their_mask_at_the_end_of_a_long_path_fold(capfd):
    raw = dedisperse(BINARY)
    run("rfifind", "-time", 20, "-o", "first", raw)
    DEEP.mkdir(parents=True)
    raw, mask, _ = (
        Path(name).rename(DEEP / name) for name in (raw, "first_rfifind.mask", "first_rfifind.stats")
    )
    (DEEP / "obs_other.mask").write_bytes(bytes(100))
    table = tabulate("obs_HMM.ecsv", BINARY, read_inf("obs.inf"))
    hmmfold(table, raw, "-print")
    assert f"add -- -mask {mask}\n" in capfd.readouterr().err
    hmmfold(table, raw, extra=["-mask", str(mask)])
    assert "Read mask information" in capfd.readouterr().out
    assert folded_snr() > 0.8 * SNR


def hmmsearch(*words):
    assert search.run_program([*map(str, words), "-noplot"]) == 0


@pytest.mark.parametrize("name", REAL_BINARIES)
def test_the_searchs_par_file_folds_nearly_as_well_as_the_true_orbit(name):
    ephemeris, series = real_binary(name)
    write_series("obs", series)
    hmmsearch("obs.dat", "-flo", 0.95 * ephemeris.spin[0], "-fhi", 1.05 * ephemeris.spin[0])
    ideal = true_orbit_snr(ephemeris, series.header, "obs.dat")
    assert prepfold_snr("-par", "obs_HMM_cand1.par", "obs.dat") > 0.9 * ideal > 25.0


@pytest.mark.parametrize("flags", [[], ["-nobary"]], ids=["barycentred", "topocentric"])
@pytest.mark.parametrize(
    "ephemeris", [BINARY, wandering(11.3, 624.0, turns=0.2, knots=16)], ids=["binary", "wandering"]
)
def test_the_whole_chain_from_a_filterbank_folds(ephemeris, flags):
    raw = dedisperse(ephemeris, *flags)
    hmmsearch("obs.dat", "-flo", 5, "-fhi", 20, "-amax", 10_000)
    hmmfold("obs_HMM.ecsv")
    assert folded_snr() > 0.85 * SNR
    hmmfold("obs_HMM.ecsv", raw)
    assert folded_snr() > 0.85 * SNR
