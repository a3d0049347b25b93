"""Merging, flagging and scoring the candidates of a beam.

These beams have no band, so their curves need follow no physics. test_dispersion.py has those that do.
"""

import dataclasses
import functools
from collections import Counter

import numpy as np
import pytest
from scipy.stats import norm

from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.sifting.catalogue import KnownPulsar
from presto_hmm.sifting.hits import Hits
from presto_hmm.sifting.matching import RangeIndex
from presto_hmm.sifting.merging import merge
from presto_hmm.sifting.observation import difference
from presto_hmm.sifting.sources import sift, sigma_over_searches
from tests.helpers import made_up_tables
from tests.helpers.made_up_tables import HEADER, found, peak, searched

beam = functools.partial(made_up_tables.beam, bandwidth_mhz=None)

ORBIT = Orbit(3197.0, 0.1, 500.0)
BINARY = Ephemeris((225.02,), 0.0, ORBIT)  # It swings by 0.0442 Hz


def wander(freq, swing, cycles=2.3):
    knots = np.linspace(0.0, 3600.0, 33)
    rate = 2 * np.pi * cycles / 3600.0
    return Ephemeris((freq,), 0.0, None, tuple(knots), tuple(swing / rate * np.sin(rate * knots)))


def summary(results, *arguments, **settings):
    """Frequency, best DM and flags of each source."""
    return [
        (round(s.candidate.freq, 4), results[s.search].header.dm, *s.candidate.flags)
        for s in sift(results, *arguments, **settings)
    ]


def test_one_binary_is_one_source_whatever_model_and_harmonic_each_trial_gave():
    wings = {
        25: found(225.02 + 0.0440, 3.0),
        30: found(wander(225.03, 0.02), 4.0),
        35: found(Ephemeris((225.0, 1e-5), 1800.0), 5.0),
        65: found(Ephemeris((450.04,), 0.0, ORBIT), 5.0),
        70: found(225.02 - 0.0440, 3.0),
    }
    third = peak(Ephemeris((675.06,), 0.0, ORBIT), 50, 8.0, flags=("harmonic",))
    [source] = sift(beam(peak(BINARY, 50, fall=7), third, wings))
    assert source.candidate == found(BINARY, 20.0)
    assert [dm for dm, _ in source.curve] == list(range(25, 75, 5))
    assert [sigma for _, sigma in source.curve] == [3, 4, 5, 6, 13, 20, 13, 6, 5, 3]


def test_a_source_is_listed_at_its_fundamental_though_a_harmonic_is_stronger():
    results = beam(peak(6.1, 50, 15.0), peak(12.2, 50, 30.0, flags=("harmonic",)))
    assert summary(results) == [(6.1, 50.0)]


def test_pulsars_of_one_cluster_stay_apart_though_their_tracks_cross():
    other = Ephemeris((225.021,), 0.0, dataclasses.replace(ORBIT, tasc=2000.0))
    results = beam(peak(BINARY, 50, 30.0), peak(other, 50, 15.0), peak(225.04, 50, 9.0))
    assert summary(results) == [(225.02, 50.0), (225.021, 50.0), (225.04, 50.0)]


@pytest.mark.parametrize("sigma", [3.0, 13.0, 40.0])
@pytest.mark.parametrize("dm", [20, 45, 50, 70])
def test_a_wide_track_neither_joins_nor_swallows_two_pulsars(sigma, dm):
    results = beam(peak(100.0, 50, 14.0), peak(100.3, 50, 12.0), {dm: found(wander(100.15, 0.4), sigma)})
    assert [row for row in summary(results) if len(row) == 2] == [(100.0, 50.0), (100.3, 50.0)]


@pytest.mark.parametrize("ratio", [7 / 3, 5 / 6, 13, 1 / 11])
def test_a_chance_ratio_of_high_order_does_not_swallow_a_slow_pulsar(ratio):
    results = beam(peak(1.1, 40, 60.0), peak(1.1 * ratio, 60, 12.0))
    assert summary(results) == [(1.1, 40.0), (round(1.1 * ratio, 4), 60.0)]


def test_the_same_ratio_between_fast_orbits_is_no_chance():
    echo = Ephemeris((225.02 * 7 / 3,), 0.0, ORBIT)
    assert summary(beam(peak(BINARY, 50), peak(echo, 50, 9.0))) == [(225.02, 50.0)]


def test_a_second_peak_in_dm_is_listed_and_doubted_only_at_the_same_frequency():
    tone = peak(3.0, 0, 25.0) | {95: found(3.0, 2.5)}
    assert summary(beam(tone, peak(3.0, 60, 12.0))) == [(3.0, 0.0, "dm0"), (3.0, 60.0, "sidelobe")]
    assert summary(beam(tone, peak(6.0, 60, 12.0))) == [(3.0, 0.0, "dm0"), (6.0, 60.0)]


@pytest.mark.parametrize("turns_per_trial", [0.1, 0.3, 0.6, 0.9])
def test_the_sidelobes_of_a_dedispersed_tone_give_no_clean_source(turns_per_trial):
    channels = np.linspace(0.0, 1.0, 16)
    sigmas = {
        5 * i: 60 * abs(np.exp(2j * np.pi * i * turns_per_trial * channels).mean()) - 8 for i in range(40)
    }
    tone = {dm: found(171.3, sigma) for dm, sigma in sigmas.items() if sigma > 2.0}
    results = beam(tone, peak(BINARY, 50), trials=40)
    assert [row for row in summary(results) if len(row) == 2] == [(225.02, 50.0)]


def test_noise_that_neighbouring_trials_share_is_weak_in_a_large_beam():
    shared = {50: found(527.0, 2.2), 55: found(527.0, 2.1)}
    assert summary(beam(shared)) == [(527.0, 50.0)]
    assert summary(beam(shared, trials=500)) == [(527.0, 50.0, "weak")]


def test_the_subbands_and_harmonics_of_paper_tables_are_merged():
    signals = (
        peak(wander(229.99, 0.04), 50),
        peak(wander(230.02, 0.02), 50, 9.0),
        peak(wander(459.98, 0.06), 50, 12.0),
    )
    assert summary(beam(*signals, paper=True)) == [(229.99, 50.0)]


def test_a_peak_at_dm_0_and_a_lone_hit_are_flagged():
    flat = {dm: found(77.0, 9.4 if dm == 15 else 9.0) for dm in range(0, 100, 5)}
    results = beam(peak(33.3, 0, 30.0), peak(BINARY, 5), flat, {40: found(511.0, 6.0), 90: found(511.0, 3.0)})
    assert summary(results) == [
        (33.3, 0.0, "dm0"),
        (225.02, 5.0),
        (77.0, 15.0, "dm0"),
        (511.0, 40.0, "few_trials"),
    ]
    assert [row[2:] for row in summary(results, min_dm=0.0, min_hits=1)] == [()] * 4
    assert summary(beam(peak(BINARY, 50)), min_hits=8) == [(225.02, 50.0, "few_trials")]


@pytest.mark.parametrize("dms", [[0.0], [None], [50.0, 60.0], [50.0, 50.0, 50.0]])
def test_one_or_two_trials_cannot_cast_doubt(dms):
    results = [searched(found(BINARY), dm=dms[0]), *(searched(dm=dm) for dm in dms[1:])]
    assert summary(results) == [(225.02, dms[0])]


def test_a_flag_carries_over_from_most_trials_but_not_from_one_weak_one():
    mains = peak(50.0, 30, flags=("mains",)) | {30: found(50.0, 20.0)}
    pulsar = peak(BINARY, 50, 19.0) | {60: found(BINARY, 7.0, flags=("mains",))}
    assert summary(beam(mains, pulsar)) == [(50.0, 30.0, "mains"), (225.02, 50.0)]


def test_beam_sigma_matches_the_best_of_many_draws_and_the_far_tail():
    best = np.random.default_rng(3).normal(size=(20_000, 50)).max(axis=1)
    scores = sigma_over_searches(best, 50)
    assert (scores.mean(), scores.std()) == pytest.approx((0.0, 1.0), abs=0.03)
    far = np.array([9.9, 10.1, 35.0])
    assert sigma_over_searches(far, 1000) == pytest.approx(norm.isf(1000 * norm.sf(far)))
    assert 499.9 < sigma_over_searches(np.array([500.0]), 1000)[0] < 500.0
    assert sift(beam(peak(BINARY, 50, 4.0)))[0].beam_sigma == pytest.approx(norm.isf(1 - norm.cdf(4.0) ** 20))


def test_the_range_index_finds_what_brute_force_finds():
    rng = np.random.default_rng(4)
    low, other_low = rng.uniform(0, 100, (2, 300)).round()
    high, other_high = (low, other_low) + rng.exponential(1.0, (2, 300)).round() ** 3
    pairs = zip(*RangeIndex(low, high).overlaps(other_low, other_high), strict=True)
    expected = np.argwhere((other_low[:, None] <= high) & (other_high[:, None] >= low))
    assert sorted(pairs) == list(map(tuple, expected))


@pytest.mark.parametrize("seed", range(4))
def test_in_a_crowded_beam_each_pulsar_is_listed_once_in_any_order_of_tables(seed):
    rng = np.random.default_rng(seed)
    pulsars = {float(f): 5 * int(rng.integers(4, 38)) for f in np.exp(rng.uniform(0, 6.5, 15))}
    signals = [
        peak(
            Ephemeris((f,), 0.0, Orbit(rng.uniform(2e3, 9e3), rng.uniform(0, 0.1), 0.0)),
            dm,
            rng.uniform(12, 30),
        )
        for f, dm in pulsars.items()
    ]
    noise = [
        {5 * int(rng.integers(40)): found(np.exp(rng.uniform(0, 7)), rng.uniform(2, 4))} for _ in range(300)
    ]
    results = beam(*signals, *noise, trials=40)
    strong = [s for s in sift(results) if s.candidate.sigma > 4]
    assert {s.candidate.freq: results[s.search].header.dm for s in strong} == pulsars
    assert [s.candidate.flags for s in strong] == [()] * len(pulsars)
    assert summary(results[::-1]) == summary(results)
    hits = Hits(results)
    assert Counter(hit for group in merge(hits) for hit in group.core + group.others) == Counter(
        range(len(hits))
    )


@pytest.mark.parametrize(
    ("freq", "fields", "header", "name"),
    [
        (86.48, {}, {}, "A"),
        (86.48 * 3, {}, {}, "A x3"),
        (86.48 / 2, {}, {}, "A x1/2"),
        (86.48 * 1.00009, {}, {}, ""),
        (86.48 * 1.00009, {}, {"barycentred": False}, "A"),
        (86.48 * 1.0009, {"speed": 1e-3}, {}, "A"),
        (86.48 * 1.0002, {"speed": None}, {}, "A"),
        (86.48 * 1.002, {"speed": None}, {}, ""),
        (86.48 - 0.3197, {"fdot": -3.7e-10, "epoch": 50000.0}, {}, "A"),
        (86.48, {"dm": 242.0}, {}, ""),
        (86.48, {"dm": None}, {}, "A"),
        (0.25 * 5 / 6, {"freq": 0.25}, {}, ""),
    ],
)
def test_known_pulsars_match_with_harmonics_doppler_shifts_and_spin_down(freq, fields, header, name):
    pulsar = KnownPulsar(**{"name": "A", "freq": 86.48, "dm": 52.0, "speed": 0.0} | fields)
    [source] = sift(beam(peak(freq, 50), **header), [pulsar])
    assert (source.known, source.candidate.flags) == (name, ("known",) if name else ())


def test_a_whole_catalogue_is_cut_to_the_sky_near_the_beam():
    far = [KnownPulsar(name="far", freq=86.48 + i, ra="05:34", dec="+22:00") for i in range(200)]
    near = KnownPulsar(name="near", freq=225.02, ra="17:48:02.25", dec="-24:46:37")
    results = beam(peak(86.48, 50), peak(BINARY, 50, 15.0))
    assert [source.known for source in sift(results, [*far, near])] == ["", "near"]
    assert [source.known for source in sift(results, [far[0], near])] == ["far", "near"]


def test_a_beam_at_0_0_has_no_position_so_a_catalogue_is_kept_whole_but_for_chance_harmonics():
    far = [KnownPulsar(name=f"P{i}", freq=0.7 + 0.211 * i, ra="05:34", dec="+22:00") for i in range(1000)]
    results = beam(peak(0.7, 50), peak(2 * 211.489, 50, 15.0), ra="00:00:00.0000", dec="+00:00:00.0000")
    assert [source.known for source in sift(results, far)] == ["P0", "P999 x2"]
    slow = beam(peak(0.35, 50), ra="00:00:00", dec="00:00:00", nsamp=300_000)
    assert [sift(slow, known)[0].known for known in (far[:5], far)] == ["P0 x1/2", ""]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (
            {"dm": 3000.0, "mjd_fraction": HEADER.mjd_fraction - 3.4 / 86400, "nsamp": 450_000, "dt": 8.1e-3},
            None,
        ),
        ({"ra": "17:48:04.85", "dec": "-24:46:44.6", "source": "Terzan 5"}, None),
        ({"mjd_day": 60001}, "MJD"),
        ({"mjd_fraction": HEADER.mjd_fraction + 1800 / 86400}, "MJD"),
        ({"dec": "-24:46:49.6"}, "position"),
        ({"dec": "24:46:44.6"}, "position"),
        ({"telescope": "Parkes"}, "telescope"),
        ({"barycentred": False}, "barycentred"),
        ({"nsamp": 1_800_000}, "long"),
        ({"low_channel_mhz": 300.0}, "channel"),
        ({"ra": "", "source": "M28"}, "object"),
    ],
)
def test_dm_trials_are_one_observation_and_other_beams_are_not(changes, cause):
    given = difference(HEADER, dataclasses.replace(HEADER, **changes))
    assert given is None if cause is None else cause in given


#: Terzan 5 C and Q. In an hour, Q lies 47 Fourier bins below C's third harmonic.
C, Q = 118.538253, 355.6018


@pytest.mark.parametrize("bright", [C, Ephemeris((C, 1e-9), 1800.0), wander(C, 2e-4)])
@pytest.mark.parametrize(
    "faint",
    [Ephemeris((Q,)), Ephemeris((Q, 2e-8), 1800.0), Ephemeris((Q,), 0.0, ORBIT)],
    ids=lambda e: e.model,
)
@pytest.mark.parametrize("flags", [(), ("harmonic",)])
def test_a_source_that_does_not_keep_step_with_a_brighter_one_is_not_its_harmonic(bright, faint, flags):
    """Not even if every search but one took it for that, or if its orbit takes it across the harmonic."""
    errors = {"pb": 20.0, "x": 0.002} if faint.orbit else {}
    hits = peak(faint, 50, 27.0, errors=errors, flags=flags) | {50: found(faint, 27.0, errors=errors)}
    assert summary(beam(peak(bright, 50, 600.0, fall=90.0), hits)) == [(round(C, 4), 50.0), (Q, 50.0)]


def test_a_bright_line_with_a_measured_orbit_that_keeps_step_is_a_harmonic():
    third = peak(Ephemeris((675.06,), 0.0, ORBIT), 50, 27.0, errors={"pb": 20.0, "x": 0.002})
    assert summary(beam(peak(BINARY, 50, 60.0), third)) == [(225.02, 50.0)]
