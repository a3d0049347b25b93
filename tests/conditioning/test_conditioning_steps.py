"""The steps of conditioning, each against something independent."""

import math

import numpy as np
import pytest

from presto_hmm.conditioning.cells import measure_cells
from presto_hmm.conditioning.cleaning import clean
from presto_hmm.conditioning.gaps import find_gaps
from presto_hmm.conditioning.recurrence import recurring
from presto_hmm.conditioning.transform import long_rfft, matrix_shape
from presto_hmm.conditioning.trend import find_steps
from presto_hmm.conditioning.whitening import whiten_spectrum
from presto_hmm.conditioning.zapping import zapped_bins

SLOWEST = 10_000.0  # samples
EVEN_WEIGHTS = np.full(16, 1 / 16)


def noise(seed, nsamp=300_000):
    return np.random.default_rng(seed).standard_normal(nsamp, np.float32)


def cleaned(samples, slowest=SLOWEST):
    samples = samples.astype(np.float32)
    return samples, clean(samples, (), slowest)


def pulse_train(nsamp, period, duty, snr, rng):
    """Gaussian pulses of this typical S/N each, which vary in strength and drift as in an orbit."""
    turns = np.arange(nsamp) / period + 0.3 * np.sin(np.arange(nsamp) / 2e5)
    train = np.exp(-0.5 * ((turns % 1 - 0.5) * 2.355 / duty) ** 2)
    train *= snr / np.sqrt(np.mean(train**2) * period)
    return train * rng.lognormal(0, 0.5, int(turns[-1]) + 1)[turns.astype(int)]


def level_error(level, seed, lines=0.0):
    """The level that whitening takes at each bin, over the true one."""
    amplitudes = (noise(seed, 2 * level.size).view(np.complex64) * np.sqrt(level / 2) + lines).astype("c8")
    whitened = amplitudes.copy()
    whiten_spectrum(whitened, 5, EVEN_WEIGHTS)
    return np.abs(amplitudes / whitened)[5:] ** 2 / level[5:]


@pytest.mark.parametrize("nsamp", [64, 67, 90, 1000, 4099, 16384, 50_625, 100_003, 354_294])
def test_the_blocked_transform_is_numpys(nsamp):
    samples = noise(nsamp, nsamp)
    expected = np.fft.rfft(samples.astype(float), math.prod(matrix_shape(nsamp)))[:-1]
    assert np.abs(long_rfft(samples) - expected).max() < 3e-6 * np.sqrt(nsamp)


def test_padding_is_under_one_percent_but_for_tiny_series():
    for nsamp in np.geomspace(64, 2**31, 2000).astype(int).tolist():
        limit = 1.01 if nsamp > 100_000 else 1.06 if nsamp > 1000 else 1.13
        assert 1 <= math.prod(matrix_shape(nsamp)) / nsamp <= limit


def test_cells_agree_with_plain_numpy():
    samples, usable = noise(1, 1000) + 1e6, noise(2, 1000) > -1
    cells = measure_cells(samples, usable, np.array([0, 1, 400, 1000]))
    values = np.where(usable, samples.astype(float), np.nan)[400:]
    assert cells.counts[2] == usable[400:].sum()
    assert cells.centres[2] == pytest.approx(400 + np.flatnonzero(usable[400:]).mean())
    assert cells.means[2] == pytest.approx(np.nanmean(values), abs=1e-6)
    assert cells.variances[2] == pytest.approx(np.nanmean(np.diff(values) ** 2) / 2)


def test_fills_are_found_to_the_sample_wherever_they_lie():
    rng = np.random.default_rng(3)
    for _ in range(200):
        samples, length = noise(rng.integers(1000), 500), rng.integers(24, 200)
        start = rng.choice([0, 500 - length, rng.integers(500 - length)])
        samples[start : start + length] = rng.choice([0, 0.25])
        assert np.flatnonzero(~find_gaps(samples, ())[0]).tolist() == list(range(start, start + length))


@pytest.mark.parametrize("rate", [0.001, 0.03, 0.5, 3, 50])
def test_photons_are_not_bursts_and_the_waits_between_them_are_not_gaps(rate):
    flux = np.repeat([1, 0.05, 1, 3, 0.3], 60_000)
    _, result = cleaned(np.random.default_rng(4).poisson(rate * flux))
    assert result.usable.mean() > 0.999


def test_zero_filled_gaps_and_flares_are_found_in_photon_counts():
    counts = np.random.default_rng(5).poisson(0.1, 300_000)
    counts[100_000:110_000] = 0
    counts[200_000:200_003] = 50
    _, result = cleaned(counts)
    assert result.masked["constant"] == pytest.approx(10_000, abs=100)
    assert not result.usable[200_000:200_003].any()


@pytest.mark.parametrize("rms", [0.3, 0.6, 2.0])
def test_coarse_quantisation_masks_nothing(rms):
    assert cleaned(np.rint(rms * noise(6) + np.linspace(0, 1, 300_000)))[1].usable.all()


@pytest.mark.parametrize("width", [1, 3, 20, 150, 1500])
@pytest.mark.parametrize("snr", [-30, 30, 1e5])
def test_a_burst_is_blanked_with_little_else(width, snr):
    samples = noise(7)
    samples[123_457 : 123_457 + width] += snr / np.sqrt(width)
    samples, result = cleaned(samples)
    assert abs(samples[123_457 : 123_457 + width].sum()) < 7 * np.sqrt(width)
    assert 0 < result.masked["bursts"] <= 3 * width


@pytest.mark.parametrize(("period", "duty"), [(50, 0.04), (50, 0.15), (700, 0.003), (700, 0.1), (3100, 0.02)])
@pytest.mark.parametrize("snr", [5, 10, 1000])
def test_a_bright_pulsar_keeps_its_pulses(period, duty, snr):
    train = pulse_train(300_000, period, duty, snr, np.random.default_rng(8))
    raw = noise(9) + train
    assert np.corrcoef(cleaned(raw)[0], train)[0, 1] > 0.96 * np.corrcoef(raw, train)[0, 1]


def test_bursts_are_blanked_among_the_pulses_of_a_bright_pulsar():
    rng = np.random.default_rng(10)
    samples = noise(11) + pulse_train(300_000, 700, 0.01, 20, rng)
    bursts = rng.integers(samples.size, size=20)
    samples[bursts] += 5000
    _, result = cleaned(samples)
    assert not result.usable[bursts].any()
    assert result.masked["bursts"] < 300


def test_strong_bursts_do_not_vouch_for_each_other():
    rng = np.random.default_rng(17)
    for seed in range(10):
        samples = noise(seed)
        starts, widths = rng.integers(299_000, size=30), (300 ** rng.random(30)).astype(int)
        for start, width in zip(starts, widths, strict=True):
            samples[start : start + width] += 10 ** rng.uniform(2.2, 3.5) / np.sqrt(width)
        assert not cleaned(samples)[1].usable[starts + widths // 2].any()


def test_events_recur_only_if_they_keep_time():
    rng = np.random.default_rng(12)
    beats = np.flatnonzero(rng.random(2000) < 0.5)
    pulses = 100 * (beats + rng.normal(0, 0.003, beats.size) + np.sin(beats / 300))
    assert recurring(pulses, np.ones(pulses.size), np.ones(pulses.size), 1e4).mean() > 0.99
    scattered = np.cumsum(rng.exponential(100, 3000))
    clustered = np.cumsum(rng.exponential(100, 3000) * rng.choice([0.01, 10], 3000, p=[0.8, 0.2]))
    for times in scattered, clustered:
        assert recurring(times, np.ones(times.size), np.ones(times.size), 1e4).mean() < 0.01


def test_steps_are_placed_to_the_sample_and_leave_no_trace():
    samples = noise(13)
    samples[100_001:] += 50
    samples[222_222:] -= 10
    assert find_steps(samples, np.ones(samples.size, bool), 6000).tolist() == [100_001, 222_222]
    samples, result = cleaned(samples)
    assert result.usable.all()
    assert np.abs(samples.reshape(-1, 1000).mean(axis=1)).max() < 4.5 / np.sqrt(1000)


@pytest.mark.parametrize("slowest", [400.0, SLOWEST])
def test_a_drift_goes_and_the_slowest_signal_stays(slowest):
    index = np.arange(300_000)
    signal = 0.05 * np.sin(2 * np.pi * index / slowest)
    drift = 1e-4 * index + 3 * np.sin(index / 1e5)
    with_signal, without = (
        cleaned(noise(14) + drift + signal, slowest)[0],
        cleaned(noise(14) + drift, slowest)[0],
    )
    assert (with_signal - without) @ signal / (signal @ signal) == pytest.approx(1, abs=0.02)
    assert np.abs(without.reshape(-1, 3000).mean(axis=1)).max() < 0.08


def test_gain_is_evened_out_and_interference_is_weighted_down():
    gains = np.repeat([1, 1, 0.5, 1, 1.7, 1, 10, 1], 37_500)
    samples, _ = cleaned(noise(15) * gains)
    variances = samples.reshape(8, -1)[:, 2000:-2000].var(axis=1)
    assert variances == pytest.approx([1, 1, 1, 1, 1, 1, 0.04, 1], rel=0.05)


def test_the_gain_of_steady_noise_is_one_number():
    assert all(np.ptp(cleaned(noise(seed))[1].variances) < 1e-9 for seed in range(10))


def test_the_level_of_white_noise_is_right_to_a_third_of_a_percent():
    errors = np.array([level_error(np.ones(400_000), seed)[[20_000, 100_000, -1]] for seed in range(12)]) - 1
    assert np.sqrt(np.mean(errors**2)) < 0.003
    assert abs(errors.mean()) < 0.0015


@pytest.mark.parametrize("index", [1, 2, 4])
def test_the_level_follows_red_noise_and_errs_high_where_bins_are_few(index):
    level = 1 + (np.arange(1, 100_001) / 2000) ** -index
    errors = np.array([level_error(level, seed) for seed in range(20)])
    assert np.abs(errors[:, 3000:] - 1).max() < 0.15
    # The chance of a power above 15 in the lowest bins, against what the search assumes
    assert np.mean(np.exp(-15 * (errors[:, :300] - 1))) < 3


def test_neither_a_comb_of_lines_nor_a_doppler_band_raises_the_level():
    lines = np.zeros(400_000)
    lines[50::50] = 30
    lines[100_000:100_400] = 3
    lines[300_000:301_200] = 1
    assert level_error(np.ones(lines.size), 16, lines)[20_000:] == pytest.approx(1, abs=0.01)


def test_zapped_ranges_cover_their_lines_and_merge():
    zap = [(5.0, 6.0), (1.01, 1.01), (5.5, 7.0), (-3.0, -1.0), (9.5, 20.0), (30.0, 40.0)]
    assert zapped_bins(zap, 10.0, 100) == [(10, 12), (50, 71), (95, 100)]


def test_the_unlisted_gaps_of_cen_x3_are_found(shared_data):
    root = shared_data / "series" / "CenX3_IXPE_src"
    samples = np.fromfile(root.with_suffix(".dat"), np.float32)
    expected = np.zeros(samples.size, bool)
    for first, last in np.loadtxt(root.with_suffix(".onoff.txt"), int):
        expected[first : last + 1] = True
    assert np.mean(clean(samples, (), 80.0).usable != expected) < 0.003


def test_thousands_of_impulses_are_blanked_and_a_pulsars_pulses_among_them_are_not():
    rng = np.random.default_rng(18)
    train, impulses = pulse_train(300_000, 913.7, 0.02, 60, rng), rng.choice(300_000, 4000, replace=False)
    samples = noise(18) + train
    samples[impulses] += rng.uniform(15, 400, impulses.size)
    usable = cleaned(samples)[1].usable
    beside_a_pulse = 0.08  # The share of the turn in which an event counts as on the beat
    assert usable[impulses[train[impulses] < 0.01]].mean() < beside_a_pulse
    assert usable[train > 5].mean() > 0.9


@pytest.mark.parametrize("height", [3.0, 1000.0])
def test_hundreds_of_jumps_leave_white_noise(height):
    rng = np.random.default_rng(19)
    jumps = np.zeros(300_000)
    jumps[np.arange(1000, 299_000, 1500) + rng.integers(500, size=199)] = height * rng.uniform(1, 3, 199)
    samples, result = cleaned(noise(19) + np.cumsum(jumps * rng.choice([1, -1], jumps.size)))
    assert result.usable.mean() > 0.75
    assert samples[result.usable].std() == pytest.approx(1.0, abs=0.1)
    assert np.quantile(np.abs(samples.reshape(-1, 300).mean(axis=1)), 0.95) < 4 / np.sqrt(300)


@pytest.mark.parametrize("height", [2.0, 12.0, 500.0])
def test_the_edges_of_a_square_wave_are_not_jumps(height):
    wave = height * (np.arange(300_000) / 1371.3 % 1 < 0.4)
    samples, result = cleaned(noise(20) + wave)
    assert result.usable.mean() > 0.99
    assert np.corrcoef(samples, noise(20) + wave)[0, 1] > 0.99


def test_noise_that_changes_within_a_second_is_evened_out():
    gains = np.repeat(np.random.default_rng(21).choice([0.5, 1.0, 1.8], 429), 700)[:300_000]
    samples, _ = cleaned(noise(21) * gains)
    assert np.std(samples[:299_600].reshape(-1, 700).std(axis=1)) < 0.25 * gains.std()
