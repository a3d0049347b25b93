import dataclasses
import math

import numpy as np
import pytest

from presto_hmm.errors import InputError
from presto_hmm.formats.reading import read_series
from presto_hmm.options import SearchOptions
from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.paper import search_paper, segments_for_orbit
from presto_hmm.paper.grid import plan_grid
from presto_hmm.paper.spectrogram import make_spectrogram
from presto_hmm.paper.transform import BandPowers
from presto_hmm.series import Header, TimeSeries
from presto_hmm.simulate import Pulsar, simulate

NSAMP, DT = 800_000, 1e-3  # In 16 segments, the cells are 0.02 Hz wide and a subband has 500
ORBIT = Orbit(pb=500.0, x=0.02, tasc=70.0)


@pytest.fixture(scope="module", autouse=True)
def own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PRESTO_HMM_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


def pulsar(frequency=113.3, snr=40.0, width=0.15, orbit=ORBIT):
    return Pulsar(Ephemeris((frequency,), orbit=orbit), snr, width)


def search(series, **options):
    return search_paper(series, SearchOptions(**{"paper": True, "nseg": 16, **options}))


def clean(result, sigma=3.0):
    return [c for c in result.candidates if not c.flags and c.sigma > sigma]


def spectrogram_of(series, **options):
    return make_spectrogram(series, plan_grid(series.header, SearchOptions(paper=True, **options)))


def changed(series, samples=None, **header):
    samples = series.samples if samples is None else samples.astype(np.float32)
    return TimeSeries(dataclasses.replace(series.header, **header), samples)


@pytest.fixture(scope="module")
def binary():
    series = simulate(NSAMP, DT, [pulsar()], seed=1)
    series.samples.flags.writeable = False
    return series


@pytest.mark.parametrize("length", [66, 32768, 32805, 40000, 78125, 3**11, 2**18, 250_000])
def test_band_powers_equal_those_of_one_transform(length):
    generator = np.random.default_rng(length)
    series = generator.standard_normal(length, dtype=np.float32)
    exact = np.abs(np.fft.rfft(series.astype(float))) ** 2 / length
    bands = [(0, exact.size), (5, 6), *np.sort(generator.choice(exact.size, (4, 2), replace=False))]
    for start, stop in bands:
        np.testing.assert_allclose(
            BandPowers(length, start, stop)(series.copy()) / length, exact[start:stop], atol=1e-4
        )


def test_the_spectrogram_is_the_papers_heterodyned_periodogram(binary):
    powers = spectrogram_of(binary, nseg=16).powers
    segment = binary.samples[150_000:200_000].astype(float)
    mixed = np.fft.fft(segment * np.exp(-2j * np.pi * 115.0 * DT * np.arange(50_000)))
    downsampled = np.fft.ifft(np.append(mixed[:250], mixed[-250:]))
    expected = np.abs(np.fft.fftshift(np.fft.fft(downsampled))) ** 2 / (
        500 * np.mean(np.abs(downsampled) ** 2)
    )
    np.testing.assert_allclose(powers[3, 3000:3500], expected, atol=1e-3)


def test_a_binary_is_one_clean_candidate_with_its_track(binary):
    result = search(binary)
    (found,) = clean(result)
    assert found is result.candidates[0]
    assert found.freq_lo < found.freq < found.freq_hi
    truth = pulsar().ephemeris.frequency(found.view.times)
    assert np.max(np.abs(found.view.track - truth)) < 0.02
    assert found.ephemeris.model == "track"
    assert np.std(found.ephemeris.frequency(found.view.times) - truth) < 0.007
    cells = np.searchsorted(found.view.frequencies, found.view.track - 1e-6)
    assert found.view.powers[np.arange(16), cells].sum() == pytest.approx(found.loglike, rel=1e-5)
    assert any(
        c.flags == ("harmonic",) and c.freq == pytest.approx(226.6, abs=0.1) for c in result.candidates
    )


def test_every_subband_above_the_threshold_is_listed_whatever_sigma_is(binary):
    result = search(binary, sigma=100.0, fap=0.9)
    overview = result.overview
    assert result.notes["band"] == [50.0, 500.0]
    np.testing.assert_allclose(overview.frequencies, np.arange(55, 500, 10), atol=0.02)
    assert overview.threshold == result.notes["threshold"]
    passed = sorted(overview.scores[overview.scores > overview.threshold], reverse=True)
    assert [c.loglike for c in result.candidates] == passed
    assert len(passed) > 10
    assert all(0.0 < result.notes[name] < 1.0 for name in ("threshold_err", "threshold_err_bootstrap"))


def test_a_track_across_a_subbands_edge_is_whole_and_is_one_clean_candidate():
    result = search(simulate(NSAMP, DT, [pulsar(120.0)], seed=2))
    (found,) = clean(result)
    assert found.freq_lo < 119.99 < 120.01 < found.freq_hi
    assert result.candidates[1].flags == ("duplicate",)


@pytest.mark.parametrize("seed", range(6))
def test_a_very_bright_pulsar_is_one_clean_candidate_and_hides_no_other(seed):
    generator = np.random.default_rng(seed)
    frequency = generator.uniform(52.0, 100.0)
    bright = pulsar(frequency, 10 ** generator.uniform(2.0, 4.5), 0.04, Orbit(500.0, 0.004, 9.0 * seed))
    faint = pulsar(frequency * math.e, 30.0, 0.3, None)
    result = search(simulate(NSAMP, DT, [bright, faint], seed=seed))
    assert sorted(c.freq for c in clean(result)) == pytest.approx([frequency, frequency * math.e], abs=0.03)
    assert all(math.isfinite(c.sigma) for c in result.candidates)
    assert all(c.view is not None for c in clean(result))


def test_the_fundamental_is_the_clean_one_even_if_a_harmonic_is_stronger():
    sources = [pulsar(83.0, 25.0, 1.0), pulsar(166.0, 60.0, 1.0), pulsar(249.0, 30.0, 1.0)]
    (found,) = clean(search(simulate(NSAMP, DT, sources, seed=3)))
    assert found.freq == pytest.approx(83.0, abs=0.02)


def test_the_harmonics_of_a_pulsar_below_the_band_give_one_clean_candidate():
    assert len(clean(search(simulate(NSAMP, DT, [pulsar(31.7, 150.0, 0.04, None)], seed=4)))) == 1


def test_an_aliased_harmonic_is_flagged():
    series = simulate(NSAMP, DT, seed=5)
    phase = 2 * np.pi * 213.37 * DT * np.arange(NSAMP)
    result = search(changed(series, series.samples + 0.06 * np.cos(phase) + 0.04 * np.cos(3 * phase)))
    assert result.candidates[1].freq == pytest.approx(1000 - 3 * 213.37, abs=0.02)
    assert result.candidates[1].flags == ("harmonic",)


@pytest.mark.parametrize(("scale", "mean"), [(1.0, 1e6), (1e30, -1e33), (1e-30, 0.0)])
def test_units_and_a_huge_mean_change_nothing(binary, scale, mean):
    found = search(changed(binary, binary.samples.astype(float) * scale + mean)).candidates[0]
    assert found.loglike == pytest.approx(search(binary).candidates[0].loglike, rel=0.01)


@pytest.mark.slow
def test_nans_infinities_and_samples_that_are_off_are_left_out(binary):
    samples = binary.samples + 1e4
    samples[[5, 300_001, 300_002]] = np.nan, np.inf, -np.inf
    samples[130_000:270_000] = 1e3 * np.sin(np.arange(140_000))  # Off, so that this tone is no candidate
    padded = np.append(samples, np.zeros(200_000))
    onoff = ((0, 129_999), (270_000, NSAMP - 1), (padded.size - 1, padded.size - 1))
    result = search(changed(binary, padded, nsamp=padded.size, onoff=onoff))
    (found,) = clean(result)
    assert found.freq == pytest.approx(113.3, abs=0.03)
    assert np.flatnonzero(np.isnan(found.view.powers[:, 0])).tolist() == [3, 4]
    assert result.notes["masked"]["gaps"] == pytest.approx(0.340003)
    assert result.notes["threshold"] < search(binary).notes["threshold"] - 2.0


def test_zapped_cells_count_neither_for_nor_against(binary):
    hum = changed(binary, binary.samples + 0.5 * np.sin(2 * np.pi * 117.0 * DT * np.arange(NSAMP)))
    zap = ((116.9, 117.1), (300.0, 320.0))
    assert search(hum).candidates[0].freq == pytest.approx(117.0)
    (found,) = clean(search(hum, zap=zap))
    assert found.loglike == pytest.approx(search(binary).candidates[0].loglike, rel=0.02)
    powers = spectrogram_of(hum, nseg=16, zap=zap).powers
    assert np.all(powers[:, 3345:3356] == 1.0)
    np.testing.assert_allclose(powers.reshape(16, -1, 500).mean(axis=2), 1.0, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("nsamp", "options"),
    [
        (799_999, {}),  # Prime
        (799_999, {"nseg": 7}),
        (NSAMP, {"flo": 113.2, "fhi": 113.4}),
        (NSAMP, {"flo": 110.0, "fhi": 120.0, "subband": 1e-9}),
        (NSAMP, {"flo": 110.0, "fhi": 120.0, "subband": 1e9, "fap": 0.99}),
        (NSAMP, {"flo": 100.0, "fhi": 150.0, "nseg": 100}),
    ],
)
def test_any_length_band_and_subband_finds_the_binary(binary, nsamp, options):
    (found,) = clean(search(changed(binary, binary.samples[:nsamp], nsamp=nsamp), **options))
    assert found.freq == pytest.approx(113.3, abs=0.15)


def test_one_segment_is_a_plain_periodogram():
    series = simulate(100_000, DT, [pulsar(123.45, 20.0, 1.0, None)], seed=6)
    found = search(series, nseg=1).candidates[0]
    assert found.freq == pytest.approx(123.45)
    assert found.ephemeris.frequency([0.0, 90.0]) == pytest.approx(123.45)


def test_threads_give_the_same_result(binary):
    options = SearchOptions(paper=True, nseg=16)
    fractions = []
    threaded = search_paper(binary, options, ncpus=3, progress=lambda _, done: fractions.append(done))
    np.testing.assert_array_equal(threaded.overview.scores, search_paper(binary, options).overview.scores)
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1.0


@pytest.mark.slow
def test_the_best_sigma_of_noise_files_is_a_standard_normal():
    results = [search(simulate(20_011, DT, seed=seed), nseg=8, fap=0.999) for seed in range(300)]
    sigmas = np.array([result.candidates[0].sigma for result in results])
    assert abs(sigmas.mean()) < 0.2
    assert sigmas.std() == pytest.approx(1.0, abs=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"flo": 600.0}, "Nyquist"),
        ({"nseg": 10**9}, "too short"),
        ({"flo": 100.001, "fhi": 100.002}, "widen the band"),
        ({"zap": ((0.0, 1e300),)}, "whole band"),
    ],
)
def test_an_impossible_request_is_refused(binary, options, message):
    with pytest.raises(InputError, match=message):
        search(binary, **options)


@pytest.mark.parametrize("value", [0.0, 7.0, np.nan, np.inf])
def test_a_series_without_data_is_refused(value):
    with pytest.raises(InputError, match="nothing to search"):
        search(TimeSeries(Header(nsamp=10_000, dt=DT), np.full(10_000, value, dtype=np.float32)))


def test_the_recipe_gives_the_papers_number_of_segments():
    assert segments_for_orbit(225.02, Orbit(3197.0, 0.01, 0.0), 1e4) == 32
    assert segments_for_orbit(225.02, Orbit(3197.0, 0.0, 0.0), 1e4) == 1


@pytest.mark.parametrize("ecc", [0.0, 0.3, 0.6])
def test_the_recipe_holds_the_drift_within_a_bin_and_half_as_many_segments_do_not(ecc):
    ephemeris = Ephemeris((300.0,), orbit=Orbit(5000.0, 0.05, 0.0, ecc, 90.0))
    drift = np.max(np.abs(np.diff(ephemeris.frequency(np.arange(7200.0)))))
    segments = segments_for_orbit(300.0, ephemeris.orbit, 7200.0)
    assert drift * (7200 / segments) ** 2 <= 1.0 < drift * (7200 / (segments / 2)) ** 2


def test_a_real_pulsar_is_the_first_clean_candidate(shared_data):
    result = search(read_series(shared_data / "series" / "GBT_J1807-0847.dat"), nseg=4, flo=3.0, fhi=200.0)
    assert clean(result)[0].freq == pytest.approx(1 / 0.16373, abs=0.2)
