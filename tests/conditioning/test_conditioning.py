"""`condition` as a whole: what the search may assume of its Spectrum."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from presto_hmm.conditioning import condition
from presto_hmm.errors import InputError
from presto_hmm.formats.reading import read_series
from presto_hmm.series import Header, TimeSeries
from presto_hmm.spectrum import WEIGHT_BLOCKS
from scenes import defects

NSAMP, DT = 300_000, 1e-3


def as_series(samples, dt=DT):
    return TimeSeries(Header(nsamp=len(samples), dt=dt), np.asarray(samples, np.float32))


def noise(seed, nsamp=NSAMP):
    return np.random.default_rng(seed).standard_normal(nsamp)


def tone(frequency, power, nsamp=NSAMP, dt=DT):
    return np.sqrt(4 * power / nsamp) * np.cos(2 * np.pi * frequency * dt * np.arange(nsamp) + 1)


def powers(spectrum):
    return np.abs(spectrum.amplitudes).astype(float) ** 2


def power_in_time(amplitudes, parts):
    """The share of the power that falls in each of equal parts of the duration."""
    power = np.abs(np.fft.ifft(amplitudes[: amplitudes.size // parts * parts])) ** 2
    return power.reshape(parts, -1).sum(axis=1) / power.sum()


def test_white_noise_comes_out_as_its_plain_transform():
    samples = noise(1, 1_000_000)
    spectrum = condition(as_series(7 * samples + 3))
    plain = np.fft.rfft(samples)[:-1] / np.sqrt(samples.size)
    assert spectrum.masked == {}
    assert spectrum.duration == pytest.approx(1000.0)
    assert np.abs(spectrum.amplitudes[5000:] - plain[5000:]).max() < 0.02
    assert spectrum.weights == pytest.approx(1 / WEIGHT_BLOCKS)


def test_conditioning_costs_under_two_percent_of_a_signal_in_white_noise():
    frequencies = np.array([0.5, 3.0, 20.0, 400.0])
    bins = np.rint(frequencies * NSAMP * DT).astype(int)
    tones = sum(tone(frequency, 100) for frequency in frequencies)
    kept = []
    for seed in range(10):
        samples = noise(seed) + tones
        plain = np.fft.rfft(samples) / np.sqrt(NSAMP)
        kept.append(np.abs(condition(as_series(samples)).amplitudes[bins] / plain[bins]))
    assert np.median(kept, axis=0) == pytest.approx(1, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", defects.DEFECTS)
def test_powers_are_exponential_and_spread_as_the_weights_say_with_each_defect(name):
    spectrum = condition(defects.DEFECTS[name](as_series(noise(2)), np.random.default_rng(3)))
    power = powers(spectrum)
    assert power.mean() == pytest.approx(1, abs=0.01)
    assert np.mean(power > 6) == pytest.approx(np.exp(-6), rel=0.2)
    assert power.max() < np.log(power.size) + 6
    assert power[:600].max() < np.log(600) + 6
    expected = spectrum.weights.reshape(32, -1).sum(axis=1)
    assert power_in_time(spectrum.amplitudes, 32) == pytest.approx(expected, rel=0.1, abs=0.001)
    assert power_in_time(spectrum.amplitudes[:3200], 32) == pytest.approx(expected, rel=0.5, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(defects.DEFECTS) - {"photon_counts"}))
def test_a_signal_survives_each_defect(name):
    series = defects.DEFECTS[name](as_series(noise(4) + tone(40, 2000)), np.random.default_rng(5))
    spectrum = condition(series)
    lost = sum(spectrum.masked.values())
    assert lost < (0.25 if "gaps" in name or name == "padding" else 0.12)
    assert powers(spectrum)[12_000] == pytest.approx(2000 * (1 - lost), rel=0.2)


def test_masked_gives_the_fraction_lost_to_each_cause():
    samples = noise(6)
    samples[30_000:33_000] = np.nan
    samples[100_000:130_000] = 0
    samples[150_000:180_000] *= 1e-3
    samples[200_000:200_300] += 20
    series = as_series(samples)
    series = replace(series, header=replace(series.header, onoff=((0, 239_999), (NSAMP - 1, NSAMP - 1))))
    masked = condition(series).masked
    assert masked.pop("bursts") == pytest.approx(0.001, rel=0.3)
    assert masked.pop("dead") == pytest.approx(0.1, abs=0.01)
    assert masked == pytest.approx({"listed gaps": 0.2, "not finite": 0.01, "constant": 0.1}, abs=1e-5)


def test_weights_are_right_with_fewer_samples_than_blocks():
    samples = noise(7, 1021)
    samples[300:500] = np.nan
    spectrum = condition(as_series(samples))
    assert spectrum.duration == pytest.approx(1024 * DT)
    expected = np.repeat(np.append(np.isfinite(samples), [0, 0, 0]), 16)
    assert spectrum.weights == pytest.approx(expected / expected.sum())


def test_zapped_lines_become_noise_that_keeps_out_of_the_gaps():
    samples = noise(8) + tone(60.0017, 1e4)
    samples[:150_000] = 0
    spectrum = condition(as_series(samples), zap=[(100.0, 400.0), (50.0, 70.0), (55.0, 56.0), (9e9, 1e10)])
    assert powers(spectrum)[15_000:21_000].max() < 16
    assert powers(spectrum)[30_000:120_000].mean() == pytest.approx(1, abs=0.03)
    assert powers(spectrum)[120_010:].mean() == pytest.approx(1, abs=0.04)
    assert power_in_time(spectrum.amplitudes[30_000:120_000], 2)[0] < 0.002


def test_zapping_the_whole_band_leaves_noise():
    assert powers(condition(as_series(noise(9)), zap=[(0.0, np.inf)])).mean() == pytest.approx(1, abs=0.02)


def test_the_input_is_untouched_and_neither_ncpus_nor_overwrite_changes_the_result():
    series = defects.red_noise_and_gaps(as_series(noise(10, 100_003)), np.random.default_rng(0))
    before = series.samples.copy()
    first = condition(series)
    assert np.array_equal(series.samples, before)
    second = condition(series, ncpus=2, overwrite=True)
    assert np.array_equal(first.amplitudes, second.amplitudes)
    assert second.amplitudes.base is None
    before.flags.writeable = False
    assert np.array_equal(condition(as_series(before), overwrite=True).amplitudes, first.amplitudes)


def test_the_band_is_cut_at_the_top_frequency():
    series = as_series(noise(11))
    spectrum = condition(series, top_frequency=20.0)
    assert spectrum.top_frequency == pytest.approx(20.0, abs=0.01)
    assert spectrum.amplitudes[100:] == pytest.approx(condition(series).amplitudes[100:6001], rel=0.05)


def test_overwriting_needs_little_memory_beyond_the_result():
    condition(as_series(noise(12)))
    series = as_series(noise(12, 8_000_009), 1e-4)
    tracemalloc.start()
    condition(series, overwrite=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.05 * series.samples.nbytes + 8e6


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_unit_of_the_samples_does_not_matter(scale):
    series = defects.bursts(as_series(noise(13, 50_000)), np.random.default_rng(0), number=5)
    scaled = condition(as_series(series.samples * scale))
    assert scaled.amplitudes == pytest.approx(condition(series).amplitudes, abs=0.01)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (np.full(5000, 3.0), "constant"),
        (noise(0, 63), "too short.*63 usable"),
        (np.zeros(0), "too short"),
        (np.full(5000, np.nan), "0 usable samples of 5000 .not finite"),
        (np.append(noise(0, 50), np.zeros(5000)), "50 usable"),
        (np.where(np.arange(5000) % 2, np.nan, 1.0), "do not vary"),
    ],
)
def test_a_series_with_too_little_in_it_is_refused(samples, message):
    with pytest.raises(InputError, match=message):
        condition(as_series(samples))


@pytest.mark.slow
def test_any_mixture_of_trouble_gives_a_sound_spectrum_or_a_refusal():
    rng = np.random.default_rng(14)
    sound = 0
    for _ in range(150):
        nsamp = int(10 ** rng.uniform(1.8, 4.2))
        samples = (
            rng.poisson(10 ** rng.uniform(-2, 2), nsamp) if rng.random() < 0.3 else rng.normal(size=nsamp)
        )
        samples = samples.astype(float)
        for _ in range(rng.integers(5)):
            start = rng.integers(nsamp)
            part = samples[start : start + int(nsamp ** rng.random()) : rng.choice([1, 1, 2, 7])]
            if rng.random() < 0.5:
                part[:] = rng.choice([0, np.nan, np.inf, 3e38, -3e38, 5])
            else:
                part[:] = np.clip(part * 10 ** rng.uniform(-4, 4) + rng.choice([0, 1e4]), -3e38, 3e38)
        series = as_series(samples, 10 ** rng.uniform(-5, 1))
        try:
            spectrum = condition(series, lowest_frequency=rng.choice([0, 0.01, 0.1, 50]))
        except InputError:
            continue
        sound += 1
        assert np.isfinite(spectrum.amplitudes).all()
        assert 0.01 < np.median(powers(spectrum)) < 2
        assert spectrum.weights.min() >= 0
        assert spectrum.weights.sum() == pytest.approx(1)
    assert sound > 120


@pytest.mark.parametrize(
    ("name", "frequency", "harmonics", "least_power", "most_masked"),
    [
        ("GBT_J1807-0847", 1 / 0.16373, 8, 2000, 0.1),
        ("lovell_psr0", 1 / 0.22653, 8, 15000, 0.02),
        ("lovell_psr2", 1 / 0.47660, 8, 500, 0.1),
        ("lovell_psr3", 1 / 0.73965, 8, 300, 0.02),
        ("CenX3_IXPE_src", 0.20849, 1, 80, 0.54),
        ("ngc300nicer_bary_nicer_xti_ev", 1 / 19.88, 1, 20, 0.87),
    ],
)
def test_real_pulsars_stand_on_a_flat_floor(
    shared_data, name, frequency, harmonics, least_power, most_masked
):
    series = read_series(shared_data / "series" / f"{name}.dat")
    spectrum = condition(series, lowest_frequency=min(0.1, frequency / 5))
    power = powers(spectrum)
    centres = frequency * spectrum.duration * np.arange(1, harmonics + 1)
    assert sum(power[int(0.997 * k) : int(1.003 * k) + 2].max() for k in centres) > least_power
    assert sum(spectrum.masked.values()) < most_masked
    for start in 2 ** np.arange(7, int(np.log2(power.size))):
        assert 0.5 < np.median(power[start : 2 * start]) / np.log(2) < 1.3
