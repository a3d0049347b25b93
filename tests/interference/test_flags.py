"""Each flag, on candidates whose folds are drawn directly from the statistics that `Fold` promises."""

from dataclasses import replace

import numpy as np
import pytest

from presto_hmm.candidates import Candidate, Fold, TrackView
from presto_hmm.hmm.viterbi import viterbi_path
from presto_hmm.interference import flag_candidates
from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.series import Header
from presto_hmm.spectrum import WEIGHT_BLOCKS, Spectrum

DURATION, RATE = 1000.0, 1500.0
TIMES = (np.arange(64) + 0.5) / 64 * DURATION
EVEN = np.full(64, 1 / 64)


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


WHITE = noise(np.random.default_rng(0), int(DURATION * RATE / 2)).astype(np.complex64)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def source(rng, ephemeris, powers=(100.0,), envelope=1.0, weights=EVEN):
    """A candidate with these powers in its harmonics, whose amplitude follows the envelope."""
    if not isinstance(ephemeris, Ephemeris):
        ephemeris = Ephemeris((ephemeris,))
    shape = envelope * weights / np.sum(envelope * weights)
    amplitudes = noise(rng, 64, 32) * np.sqrt(weights)[:, None]
    amplitudes[:, : len(powers)] += np.outer(shape, np.sqrt(powers))
    track = ephemeris.frequency(TIMES)
    return Candidate(
        sigma=np.sqrt(2 * max(sum(powers) - 20, 3)),
        snr=np.sqrt(2 * sum(powers)),
        ephemeris=ephemeris,
        freq=track.mean(),
        freq_lo=track.min(),
        freq_hi=track.max(),
        numharm=len(powers),
        nseg=1 if ephemeris.model == "constant" else 32,
        loglike=0.0,
        fold=Fold(amplitudes=amplitudes, weights=weights, times=TIMES),
    )


def flags(*candidates, amplitudes=WHITE, barycentred=False, rate=RATE):
    weights = np.repeat(candidates[0].fold.weights, WEIGHT_BLOCKS // 64) * 64 / WEIGHT_BLOCKS
    spectrum = Spectrum(amplitudes[: int(DURATION * rate / 2)], DURATION, weights)
    header = Header(nsamp=int(DURATION * rate), dt=1 / rate, barycentred=barycentred)
    return [",".join(candidate.flags) for candidate in flag_candidates(candidates, spectrum, header)]


def wandering(hertz, multiple=1.0, offset=0.0, seed=5):
    """A multiple of a frequency that strays by 0.02 Hz, plus an offset."""
    phases = np.cumsum(np.random.default_rng(seed).normal(0, 0.02 * DURATION / 12, 13))
    return Ephemeris(
        (multiple * hertz + offset,),
        track_times=tuple(np.linspace(0, DURATION, 13)),
        track_phases=tuple(multiple * (phases - np.linspace(phases[0], phases[-1], 13))),
    )


def binary(hertz, tasc=0.0):
    return Ephemeris((hertz,), orbit=Orbit(900.0, 0.01, tasc))


def test_no_candidates_give_no_flags():
    spectrum = Spectrum(WHITE, DURATION, np.full(WEIGHT_BLOCKS, 1 / WEIGHT_BLOCKS))
    assert flag_candidates([], spectrum, Header(nsamp=1000, dt=1.0)) == []


def test_flags_are_added_once_to_those_already_there(rng):
    first, second = source(rng, 50.0, (900.0,)), source(rng, 60.0)
    assert flags(replace(first, flags=("harmonic",)), replace(second, flags=("mains",))) == [
        "harmonic,mains",
        "mains",
    ]


@pytest.mark.parametrize("hertz", [49.8, 50.0, 50.22, 59.94, 60.1])
def test_a_fundamental_within_the_grids_tolerance_is_mains(rng, hertz):
    assert flags(source(rng, hertz)) == ["mains"]


@pytest.mark.parametrize("hertz", [25.01, 30.0, 49.5, 50.5, 59.5, 100.3, 120.1, 299.9, 300.5, 600.4])
def test_a_pulsar_near_a_multiple_or_a_fraction_of_the_mains_is_clean(rng, hertz):
    assert flags(source(rng, hertz, (100.0, 50.0))) == [""]
    assert flags(source(rng, binary(hertz), (100.0, 50.0))) == [""]


def test_a_family_that_is_described_by_a_fraction_is_mains(rng):
    assert flags(source(rng, 25.0, (0.0, 100.0, 0.0, 60.0))) == ["mains"]
    assert flags(source(rng, 29.9, (60.0, 120.0, 110.0, 100.0, 80.0, 70.0))) == [""]


def test_lines_that_wander_with_the_mains_are_mains_and_pulsars_among_them_are_not(rng):
    hum = [source(rng, wandering(50.0, multiple), (2000.0 / multiple,)) for multiple in (1, 6, 13)]
    pulsars = [source(rng, ephemeris) for ephemeris in (binary(300.5), binary(300.05), 299.9, 100.3, 600.4)]
    assert flags(*hum, *pulsars) == 3 * ["mains"] + 5 * [""]


def test_a_fragment_of_a_high_harmonic_is_mains(rng):
    track = wandering(50.0, 14).frequency(TIMES)
    fragment = source(rng, track.max() - 0.01, envelope=track > track.max() - 0.05)
    assert "mains" in flags(source(rng, wandering(50.0), (5000.0,)), fragment)[1]


@pytest.mark.parametrize("shift", [0.0, 1e-4, -1e-4])
def test_aliases_of_the_mains_are_mains_in_any_frame(rng, shift):
    hertz = 60.02 * (1 + shift)
    alias = source(rng, RATE * (1 + shift) - 15 * hertz)
    assert flags(source(rng, hertz, (900.0,)), alias, barycentred=shift != 0) == ["mains", "mains"]
    assert flags(alias, barycentred=shift != 0) == [""]


def test_mains_above_nyquist_is_known_by_its_alias_but_claims_no_slow_pulsar(rng):
    assert flags(source(rng, 40.02), source(rng, 0.33), rate=100.0) == ["mains", ""]
    assert flags(source(rng, 0.2), rate=50.0) == [""]


def test_two_steady_lines_that_only_the_grid_divides_are_mains(rng):
    assert flags(source(rng, 3 * 50.22), source(rng, 5 * 50.22)) == ["mains", "mains"]
    assert flags(source(rng, 3 * 50.22), source(rng, 5 * 50.2)) == ["", ""]


def test_erratic_wander_is_mains_only_near_a_harmonic(rng):
    for multiple, offset, expected in [(2, 0.12, "mains"), (5, 0.0, "mains"), (5, 1.5, ""), (4.3, 0.0, "")]:
        assert flags(source(rng, wandering(50.0, multiple, offset), (400.0,))) == [expected]


def test_an_orbit_that_was_fitted_as_a_free_track_is_not_erratic(rng):
    knots = np.linspace(0, DURATION, 65)
    phases = binary(300.1).phase(knots) - 300.1 * knots
    track = Ephemeris((300.1,), track_times=tuple(knots), track_phases=tuple(phases))
    assert flags(source(rng, track, (400.0,))) == [""]


@pytest.mark.parametrize("subints", [1, 4, 7])
def test_a_signal_in_one_short_spell_is_transient(rng, subints):
    spell = (np.arange(64) >= 20) & (np.arange(64) < 20 + subints)
    assert flags(source(rng, 77.0, envelope=spell)) == ["transient"]


@pytest.mark.parametrize("subints", [10, 16])
def test_a_faint_pulsar_in_one_scintle_or_between_eclipses_is_not_transient(rng, subints):
    spells = [np.roll(np.arange(64) < subints, start) for start in rng.integers(64 - subints, size=100)]
    for power in (40.0, 800.0):
        assert sum(flags(source(rng, 77.0, (power,), envelope=spell)) != [""] for spell in spells) <= 2


def test_a_few_scattered_bursts_are_transient(rng):
    assert flags(source(rng, 77.0, (200.0,), envelope=np.arange(64) % 16 == 3)) == ["transient"]


def test_a_signal_that_fills_the_little_data_there_are_is_not_transient(rng):
    assert flags(source(rng, 77.0, weights=(np.arange(64) < 8) / 8)) == [""]


@pytest.mark.slow
def test_faint_steady_and_eclipsed_pulsars_are_almost_never_flagged(rng):
    eclipses = [(TIMES / pb + rng.random()) % 1 > 0.4 for pb in rng.uniform(200, 1000, 300)]
    steady = [source(rng, rng.uniform(63, 97), (15.0, 8.0)) for _ in range(300)]
    eclipsed = [source(rng, binary(rng.uniform(63, 97)), (30.0, 15.0), envelope) for envelope in eclipses]
    assert sum(flags(candidate) != [""] for candidate in steady + eclipsed) <= 3


@pytest.mark.parametrize("multiple", [2, 7, 1 / 2, 2 / 3])
def test_a_multiple_of_a_better_track_is_a_harmonic_and_another_orbit_there_is_not(rng, multiple):
    parent = source(rng, binary(83.0), (900.0, 400.0))
    assert flags(parent, source(rng, binary(83.0 * multiple), (300.0,))) == ["", "harmonic"]
    assert flags(parent, source(rng, binary(83.0 * multiple + 0.5, tasc=400.0), (300.0,))) == ["", ""]


def test_an_alias_of_a_harmonic_is_a_harmonic(rng):
    mirrored = binary(-3 * 333.0)
    knots = np.linspace(0, DURATION, 65)
    alias = Ephemeris((RATE,), track_times=tuple(knots), track_phases=tuple(mirrored.phase(knots)))
    assert flags(source(rng, binary(333.0), (900.0, 400.0)), source(rng, alias)) == ["", "harmonic"]


def test_a_sideband_is_a_harmonic_only_of_a_far_stronger_line_that_changes(rng):
    sideband, eclipse = source(rng, 2 * 83.0 + 20 / DURATION, (50.0,)), np.arange(64) > 12
    assert flags(source(rng, 83.0, (9e4, 4e4), eclipse), sideband) == ["", "harmonic"]
    assert flags(source(rng, 83.0, (9e4, 4e4)), sideband) == ["", ""]
    assert flags(source(rng, 83.0, (90.0, 40.0), eclipse), sideband) == ["", ""]


@pytest.mark.slow
@pytest.mark.parametrize("hertz", [0.7, 6.1, 173.7])
def test_unrelated_pulsars_are_rarely_taken_for_harmonics(rng, hertz):
    parent = source(rng, hertz, tuple(1e4 * np.exp(-((np.arange(16) / 8) ** 2))))
    others = [source(rng, frequency, (30.0, 15.0)) for frequency in rng.uniform(63, 97, 200)]
    assert sum(flags(parent, other)[1] != "" for other in others) <= 6


def test_a_line_that_a_bump_in_the_noise_explains_is_broad(rng):
    bump = WHITE.copy()
    bump[76_940:77_060] *= 2
    assert flags(source(rng, 77.0, (40.0,)), amplitudes=bump) == ["broad"]
    assert flags(source(rng, 77.0, (400.0,)), amplitudes=bump) == [""]


def test_a_line_that_comes_with_gusts_of_noise_is_broad(rng):
    gusts = np.where(np.arange(64) // 8 % 4 == 1, 3.7, 0.1)  # The mean is 1, so whitening sees nothing
    band = np.fft.ifft(WHITE[76_488:77_512]) * np.sqrt(np.repeat(gusts, 16))
    gusty = WHITE.copy()
    gusty[76_488:77_512] = np.fft.fft(band)
    assert flags(source(rng, 77.0, (40.0,), envelope=gusts), amplitudes=gusty) == ["broad"]
    assert flags(source(rng, 77.0, (40.0,)), amplitudes=gusty) == [""]


def test_a_candidate_whose_model_gathers_little_of_its_power_is_broad(rng):
    assert flags(replace(source(rng, binary(77.0), (40.0,)), sigma=25.0)) == ["broad"]


def test_a_track_across_the_band_is_broad_and_casts_no_doubt_on_others(rng):
    wild = source(rng, wandering(0.0, 100.0, 150.0), (500.0,))
    assert flags(wild, source(rng, wandering(0.0, 200.0, 300.0), (400.0,)), source(rng, 200.3)) == [
        "broad",
        "broad",
        "",
    ]


@pytest.mark.parametrize(("gust", "line", "expected"), [(8.0, 0.0, "broad"), (1.0, 5.0, "")])
def test_a_path_that_owes_its_score_to_noisy_segments_is_broad(rng, gust, line, expected):
    powers = rng.exponential(size=(64, 40)) * np.where(np.arange(64) % 32 < 8, gust, 1.0)[:, None]
    powers[:, 20] += line
    loglike, path = viterbi_path(powers.astype(np.float32))
    frequencies = 77.0 + (np.arange(40) - 20) * 64 / DURATION
    view = TrackView(powers=powers, times=TIMES, frequencies=frequencies, track=frequencies[path])
    candidate = replace(source(rng, wandering(77.0), (150.0,)), sigma=10.0, view=view, loglike=loglike)
    assert flags(candidate) == [expected]


def test_a_pulsar_that_restless_mains_crosses_all_the_time_is_clean(rng):
    knots = np.linspace(0, DURATION, 257)
    hum = Ephemeris((50.0,), track_times=tuple(knots), track_phases=tuple(rng.normal(0, 0.1, knots.size)))
    assert flags(source(rng, hum, (1e5,)), source(rng, 299.98)) == ["mains", ""]


def test_the_pulsars_of_a_barycentred_cluster_are_rarely_taken_for_each_others_aliases(rng):
    cluster = [[source(rng, f, (60.0,)) for f in rng.uniform(63, 97, 24)] for _ in range(8)]
    assert sum(flag != "" for row in cluster for flag in flags(*row, barycentred=True, rate=250.0)) <= 6


@pytest.mark.parametrize(("line", "expected"), [(0.0, "transient"), (8.0, "")])
def test_a_flash_that_the_model_missed_is_transient_unless_the_line_goes_on(rng, line, expected):
    powers = rng.exponential(size=(64, 40))
    powers[:, 20] += line
    powers[30:32, 20] += 70.0
    loglike, path = viterbi_path(powers.astype(np.float32))
    frequencies = 77.0 + (np.arange(40) - 20) * 64 / DURATION
    view = TrackView(powers=powers, times=TIMES, frequencies=frequencies, track=frequencies[path])
    assert flags(replace(source(rng, wandering(77.0)), view=view, loglike=loglike)) == [expected]


@pytest.mark.parametrize(("leftovers", "expected"), [(3, ""), (8, "harmonic")])
def test_a_lone_line_among_many_leftovers_is_one_of_them_and_a_pulsar_is_not(rng, leftovers, expected):
    parent = source(rng, 7.3, (9000.0,) * 4)
    forest = [source(rng, 7.3 * order, (150.0,)) for order in range(9, 9 + leftovers)]
    stronger, line = source(rng, 411.1, (900.0,)), source(rng, 333.1)
    pulsars = source(rng, binary(251.9)), source(rng, 171.7, (50.0, 40.0, 30.0))
    assert flags(parent, stronger, *forest, line, *pulsars) == [
        "",
        "",
        *["harmonic"] * leftovers,
        expected,
        "",
        "",
    ]
