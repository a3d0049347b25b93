"""The whole search beside bright sources, and on series that are hard though ordinary."""

from functools import partial

import numpy as np
import pytest

from presto_hmm.conditioning import pipeline
from presto_hmm.formats.reading import read_series
from presto_hmm.options import SearchOptions
from presto_hmm.search import search
from scenes import bright
from tests.helpers.kept_samples import as_series, at_snr, pulse
from tests.helpers.rates import allowed_failures, assert_usually, failures_of

pytestmark = pytest.mark.slow


def clean_rows(samples, dt, sigma=3.5, onoff=(), barycentred=False, **options):
    result = search(as_series(samples, dt, onoff=onoff, barycentred=barycentred), SearchOptions(**options))
    if not all(candidate.binned for candidate in result.candidates):
        pytest.fail("a candidate has no fold")  # No luck excuses that
    return [c for c in result.candidates if not c.flags and c.sigma > sigma]


def only_clean_row(samples, dt, **settings):
    rows = clean_rows(samples, dt, **settings)
    assert len(rows) == 1, [row.freq for row in rows]
    return rows[0]


def noise(size, seed):
    return np.random.default_rng(seed).standard_normal(size)


def check_scene(kind, seed, nsamp=150_000):
    scene = bright.make_scene(kind, seed, nsamp=nsamp)
    faint, listed, false = bright.judge(scene, search(scene.series()).candidates)
    assert (faint, listed, [row.freq for row in false]) == (True, len(scene.bright), [])


def test_a_faint_binary_and_the_bright_source_are_the_only_clean_rows():
    """One kind that is broken shows in its own count, and a slight harm to all of them in the total."""
    kinds, trials = [kind for kind in bright.KINDS if kind != "several"], 6
    failures = {kind: failures_of(partial(check_scene, kind), trials) for kind in kinds}
    counts = [len(seeds) for seeds in failures.values()]
    assert max(counts) <= allowed_failures(trials), failures
    assert sum(counts) <= allowed_failures(trials * len(kinds)), failures


def test_several_bright_sources_are_not_mistaken_for_their_sidebands_or_for_each_other():
    """At full length. In half of it, one such scene in five goes wrong."""
    assert_usually(partial(check_scene, "several", nsamp=300_000), 10)


def test_a_bright_pulsar_keeps_its_count_of_turns_through_long_nulls():
    def check(seed):
        turns = 4.985 * np.arange(150_000) * 1e-3
        on = np.repeat(np.random.default_rng(seed).permutation(16) < 5, 47)[turns.astype(int)]
        pulsar = only_clean_row(noise(turns.size, seed) + at_snr(on * pulse(turns, 0.11), 97), 1e-3)
        assert (pulsar.freq, pulsar.ephemeris.model) == (pytest.approx(4.985, abs=0.001), "constant")

    assert_usually(check, 10)


def test_few_pulses_that_happen_to_alternate_do_not_halve_the_spin():
    def check(seed):
        turns = 0.382 * np.arange(150_000) * 1e-3
        heights = np.random.default_rng(seed).lognormal(0.0, 0.5, 58) * (1.0 + 0.3 * (np.arange(58) % 2))
        signal = at_snr(heights[turns.astype(int)] * pulse(turns, 0.04), 150)
        assert only_clean_row(noise(turns.size, seed) + signal, 1e-3).freq == pytest.approx(0.382, abs=0.001)

    assert_usually(check)


def test_one_giant_pulse_does_not_double_the_period():
    def check(seed):
        turns = 3.171 * np.arange(150_000) * 1e-3
        heights = np.where(turns.astype(int) == 200 + seed, 70.0, 1.0)
        samples = noise(turns.size, seed) + heights * at_snr(pulse(turns, 0.03), 60)
        assert only_clean_row(samples, 1e-3).freq == pytest.approx(3.171, abs=0.001)

    assert_usually(check)


def test_a_file_without_a_bright_source_is_transformed_once(monkeypatch):
    transform, calls = pipeline.long_rfft, []
    monkeypatch.setattr(pipeline, "long_rfft", lambda *given: calls.append(1) or transform(*given))
    times, hertz = np.arange(100_000) * 1e-3, [31.7, 47.3, 83.9, 113.1, 161.3]

    def check(seed):
        calls.clear()
        samples = noise(times.size, seed) + sum(at_snr(pulse(f * times, 0.2), 16) for f in hertz)
        assert sorted(c.freq for c in clean_rows(samples, 1e-3)) == pytest.approx(hertz, abs=0.005)
        assert len(calls) == 1

    assert_usually(check)


def test_barycentring_by_few_whole_samples_does_not_make_a_bright_pulsar_unphysical():
    late = np.arange(200_000) * 2.2e-5
    signal = at_snr(pulse(0.3071 * (np.arange(late.size) + np.rint(late) - late), 0.25), 120)

    def check(seed):
        pulsar = only_clean_row(noise(late.size, seed) + signal, 1e-3, sigma=2.0, barycentred=True)
        assert pulsar.freq == pytest.approx(307.1, abs=0.002)
        assert pulsar.ephemeris.model != "track"

    assert_usually(check)


def test_a_pulsar_of_eleven_turns_is_one_row_with_its_true_snr():
    signal = at_snr(pulse(np.arange(40_000) * 0.02 / 71.3, 0.04), 80)

    def check(seed):
        pulsar = only_clean_row(noise(signal.size, seed) + signal, 0.02, flo=0.005)
        assert 1 / pulsar.freq == pytest.approx(71.3, rel=0.005)
        assert pulsar.snr == pytest.approx(80, rel=0.2)

    assert_usually(check)


@pytest.mark.parametrize(("hertz", "snr"), [(683.7, 25), (641.3, 200), (397.9, 25)])
def test_a_spin_or_harmonics_above_nyquist_give_one_row_that_names_the_spin(hertz, snr):
    times = np.arange(100_000) * 1e-3
    smeared = sum(pulse(hertz * (times + offset), 0.1) for offset in np.arange(-0.475, 0.5, 0.05) * 1e-3)

    def check(seed):
        pulsar = only_clean_row(noise(times.size, seed) + at_snr(smeared, snr), 1e-3)
        assert min(abs(spin - hertz) for spin in (pulsar.freq, *pulsar.aliases)) < 0.005

    assert_usually(check)


@pytest.mark.parametrize(
    ("starts", "ambiguous"),
    [((0, 25, 50, 75, 100, 125), True), ((0, 13, 47, 86, 104, 129), False)],
)
def test_snapshots_give_one_row_that_names_the_aliases_which_fit_as_well(starts, ambiguous):
    times, onoff = np.arange(86_400) * 1.0, tuple((start * 660, start * 660 + 499) for start in starts)
    seen = sum((np.arange(times.size) - first) % times.size <= last - first for first, last in onoff)
    shape = pulse(0.13717 * times, 0.3)

    def check(seed):
        samples = (noise(times.size, seed) + at_snr((shape - shape.mean()) * seen, 25)) * seen
        pulsar = only_clean_row(samples, 1.0, onoff=onoff)
        assert bool(pulsar.aliases) == ambiguous
        assert min(abs(spin - 0.13717) for spin in (pulsar.freq, *pulsar.aliases)) < 3e-6

    assert_usually(check, 4 if ambiguous else 10)


def test_a_bright_x_ray_pulsar_on_its_own_red_noise_is_one_row():
    def check(seed):
        rng, times = np.random.default_rng(seed), np.arange(100_000) * 0.05
        flicker = np.fft.irfft(np.fft.rfft(rng.normal(size=times.size)) / np.hypot(1, np.arange(50_001) / 40))
        rate = 5 * np.exp(0.4 * flicker / flicker.std()) * (0.5 + pulse(0.2713 * times, 0.3))
        assert only_clean_row(rng.poisson(rate), 0.05, flo=0.02).freq == pytest.approx(0.2713, abs=1e-5)

    assert_usually(check)


@pytest.mark.parametrize(("name", "most_others"), [("masked", 1), ("unmasked", 3)])
def test_b1919_is_first_and_its_subpulses_give_no_clean_rows(shared_data, name, most_others):
    first, *others = search(read_series(shared_data / "series" / f"B1919_LOFAR_{name}.dat")).candidates
    assert (first.freq, first.flags) == (pytest.approx(0.74777, abs=1e-4), ())
    assert sum(not other.flags for other in others) <= most_others


def test_the_steps_of_a_palfa_beam_are_no_pulsar(shared_data):
    candidates = search(read_series(shared_data / "series" / "PALFA_beam.sdat")).candidates
    assert all(candidate.flags or candidate.sigma < 3.5 for candidate in candidates)
