"""The whole search beside bright sources, and on series that are hard though ordinary."""

import numpy as np
import pytest

from presto_hmm.formats.reading import read_series
from presto_hmm.options import SearchOptions
from presto_hmm.search import search
from scenes import bright
from tests.helpers.kept_samples import as_series, at_snr, pulse


def clean_rows(samples, dt, sigma=3.5, onoff=(), **options):
    result = search(as_series(samples, dt, onoff=onoff), SearchOptions(**options))
    assert all(candidate.binned for candidate in result.candidates)
    return [c for c in result.candidates if not c.flags and c.sigma > sigma]


def noise(size, seed=0):
    return np.random.default_rng(seed).standard_normal(size)


@pytest.mark.parametrize("kind", [kind for kind in bright.KINDS if kind != "several"])
def test_a_faint_binary_and_the_bright_sources_are_the_only_clean_rows(kind):
    scene = bright.make_scene(kind, 81, nsamp=150_000)
    assert bright.judge(scene, search(scene.series()).candidates) == (True, len(scene.bright), [])


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        pytest.param("subpulses", 7002, id="sidebands that outshine the whitened pulsar"),
        pytest.param("several", 8010, id="a high harmonic fitted to another source"),
        pytest.param("several", 7019, id="other sources that pass for lower harmonics"),
        pytest.param("giant_pulses", 9006, id="giant pulses that favour every third turn"),
        pytest.param("several", 7006, id="few and uneven pulses"),
        pytest.param("several", 20034, id="gains that mirror another source's line"),
        pytest.param("several", 20052, id="a mirror image of S/N 28"),
        pytest.param("several", 20101, id="a blanked pulse whose gains are not fitted the second time"),
        pytest.param("several", 20051, id="a sideband on a harmonic of a third of the spin"),
        pytest.param("several", 20057, id="sharp pulses whose low harmonics were whitened away"),
        pytest.param("several", 9203, id="a fast binary whose ninth has another source's lines"),
        pytest.param("nulling", 21013, id="skirts that pass for a comb 43 times as fine"),
    ],
)
def test_bright_sources_are_not_mistaken_for_their_sidebands_or_for_each_other(kind, seed):
    scene = bright.make_scene(kind, seed)
    assert bright.judge(scene, search(scene.series()).candidates) == (True, len(scene.bright), [])


@pytest.mark.parametrize("seed", [4, 8, 21, 35])
def test_a_bright_pulsar_keeps_its_count_of_turns_through_long_nulls(seed):
    turns = 4.985 * np.arange(150_000) * 1e-3
    on = np.repeat(np.random.default_rng(seed).permutation(16) < 5, 47)[turns.astype(int)]
    [pulsar] = clean_rows(noise(turns.size, seed) + at_snr(on * pulse(turns, 0.11), 97), 1e-3)
    assert (pulsar.freq, pulsar.ephemeris.model) == (pytest.approx(4.985, abs=0.001), "constant")


def test_few_pulses_that_happen_to_alternate_do_not_halve_the_spin():
    turns = 0.382 * np.arange(150_000) * 1e-3
    heights = np.random.default_rng(0).lognormal(0.0, 0.5, 58) * (1.0 + 0.3 * (np.arange(58) % 2))
    [pulsar] = clean_rows(
        noise(turns.size) + at_snr(heights[turns.astype(int)] * pulse(turns, 0.04), 150), 1e-3
    )
    assert pulsar.freq == pytest.approx(0.382, abs=0.001)


def test_a_file_without_a_bright_source_is_not_searched_twice(monkeypatch):
    monkeypatch.setattr("presto_hmm.sources.findings.subtract_source", None)
    times = np.arange(100_000) * 1e-3
    hertz = [31.7, 47.3, 83.9, 113.1, 161.3]
    samples = noise(times.size) + sum(at_snr(pulse(f * times, 0.2), 16) for f in hertz)
    assert sorted(c.freq for c in clean_rows(samples, 1e-3)) == pytest.approx(hertz, abs=0.005)


def test_barycentring_by_few_whole_samples_does_not_make_a_bright_pulsar_unphysical():
    late = np.arange(200_000) * 2.2e-5
    samples = noise(late.size) + at_snr(
        pulse(0.3071 * (np.arange(late.size) + np.rint(late) - late), 0.25), 120
    )
    [pulsar] = [c for c in search(as_series(samples, barycentred=True)).candidates if not c.flags]
    assert pulsar.freq == pytest.approx(307.1, abs=0.002)
    assert pulsar.ephemeris.model != "track"


@pytest.mark.parametrize("seed", [5000, 5008, 5018])
def test_the_faint_far_lines_of_barycentring_are_not_clean(seed):
    scene = bright.make_scene("barycentred_ghosts", seed)
    assert bright.judge(scene, search(scene.series()).candidates) == (True, 1, [])


def test_a_pulsar_of_eleven_turns_is_one_row_with_its_true_snr():
    times = np.arange(40_000) * 0.02
    [pulsar] = clean_rows(noise(times.size) + at_snr(pulse(times / 71.3, 0.04), 80), 0.02, flo=0.005)
    assert 1 / pulsar.freq == pytest.approx(71.3, rel=0.005)
    assert pulsar.snr == pytest.approx(80, rel=0.2)


@pytest.mark.parametrize(("hertz", "snr"), [(683.7, 25), (641.3, 200), (397.9, 25)])
def test_a_spin_or_harmonics_above_nyquist_give_one_row_that_names_the_spin(hertz, snr):
    times = np.arange(100_000) * 1e-3
    smeared = sum(pulse(hertz * (times + offset), 0.1) for offset in np.arange(-0.475, 0.5, 0.05) * 1e-3)
    [pulsar] = clean_rows(noise(times.size) + at_snr(smeared, snr), 1e-3)
    assert min(abs(spin - hertz) for spin in (pulsar.freq, *pulsar.aliases)) < 0.005


@pytest.mark.parametrize(
    ("starts", "ambiguous"),
    [((0, 25, 50, 75, 100, 125), True), ((0, 13, 47, 86, 104, 129), False)],
)
def test_snapshots_give_one_row_that_names_the_aliases_which_fit_as_well(starts, ambiguous):
    times, onoff = np.arange(86_400) * 1.0, tuple((start * 660, start * 660 + 499) for start in starts)
    seen = sum((np.arange(times.size) - first) % times.size <= last - first for first, last in onoff)
    shape = pulse(0.13717 * times, 0.3)
    samples = (noise(times.size) + at_snr((shape - shape.mean()) * seen, 25)) * seen
    [pulsar] = clean_rows(samples, 1.0, onoff=onoff)
    assert bool(pulsar.aliases) == ambiguous
    assert min(abs(spin - 0.13717) for spin in (pulsar.freq, *pulsar.aliases)) < 3e-6


def test_a_bright_x_ray_pulsar_on_its_own_red_noise_is_one_row():
    rng, times = np.random.default_rng(3), np.arange(100_000) * 0.05
    flicker = np.fft.irfft(np.fft.rfft(noise(times.size)) / np.hypot(1, np.arange(50_001) / 40))
    rate = 5 * np.exp(0.4 * flicker / flicker.std()) * (0.5 + pulse(0.2713 * times, 0.3))
    [pulsar] = clean_rows(rng.poisson(rate), 0.05, flo=0.02)
    assert pulsar.freq == pytest.approx(0.2713, abs=1e-5)


@pytest.mark.parametrize(("name", "most_others"), [("masked", 1), ("unmasked", 3)])
def test_b1919_is_first_and_its_subpulses_give_no_clean_rows(shared_data, name, most_others):
    first, *others = search(read_series(shared_data / "series" / f"B1919_LOFAR_{name}.dat")).candidates
    assert (first.freq, first.flags) == (pytest.approx(0.74777, abs=1e-4), ())
    assert sum(not other.flags for other in others) <= most_others


def test_the_steps_of_a_palfa_beam_are_no_pulsar(shared_data):
    candidates = search(read_series(shared_data / "series" / "PALFA_beam.sdat")).candidates
    assert all(candidate.flags or candidate.sigma < 3.5 for candidate in candidates)
