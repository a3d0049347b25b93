"""One list from simultaneous beams."""

import dataclasses

import numpy as np
import pytest

from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.sifting.beams import Beam, compare_beams
from presto_hmm.sifting.catalogue import KnownPulsar
from presto_hmm.sifting.sources import sift
from presto_hmm.sifting.tiling import Tiling
from tests.helpers.made_up_tables import HEADER, dispersed, found, plan, searched, tiled

BINARY = Ephemeris((225.02,), 0.0, Orbit(3197.0, 0.1, 500.0))


def compare(*signals, places=None, width=None, known=()):
    """Frequency, best beam, number of beams and flags. Each signal is a dictionary of candidates by beam."""
    beams = []
    for index, place in enumerate(places or tiled()):
        result = searched(*(signal[index] for signal in signals if index in signal), **place)
        beams.append(Beam(result.header, sift([result]), 1))
    listed = compare_beams(beams, Tiling([beam.header for beam in beams], width), known)
    return [
        (round(s.source.candidate.freq, 3), s.beam, len(s.snrs), *s.source.candidate.flags) for s in listed
    ]


def seen(model, snrs):
    return {beam: found(model, snr - 3.0, snr=snr) for beam, snr in snrs.items()}


@pytest.mark.parametrize("field", [{}, {"spacing": 0.003}, {"ra": 0.1, "dec": 61.0}], ids=str)
@pytest.mark.parametrize(
    ("snrs", "is_flagged"),
    [
        pytest.param({4: 9.0}, False, id="faint, in one"),
        pytest.param({1: 11.0, 2: 10.0}, False, id="faint, between two"),
        pytest.param({1: 62.0, 0: 60.0, 2: 58.0}, False, id="bright, between three"),
        pytest.param({0: 90.0, 1: 30.0, 4: 25.0}, False, id="bright, in a row"),
        pytest.param(
            {3: 900.0} | dict.fromkeys([0, 1, 2, *range(4, 13)], 20.0), False, id="in all sidelobes"
        ),
        pytest.param({5: 16.0} | dict.fromkeys([*range(5), *range(6, 13)], 11.0), True, id="in all"),
        pytest.param({0: 40.0} | dict.fromkeys(range(1, 7), 38.0), True, id="even over seven"),
        pytest.param({7: 30.0, 10: 12.0}, True, id="in two, far apart"),
    ],
)
def test_one_source_can_light_only_so_many_beams(snrs, is_flagged, field):
    row = (77.7, next(iter(snrs)), len(snrs), *["multibeam"] * is_flagged)
    assert compare(seen(77.7, snrs), places=tiled(**field)) == [row]


def test_a_known_width_or_the_smallest_dish_limits_what_neighbours_share():
    signal = seen(77.7, {0: 40.0, 1: 35.0})
    assert (
        compare(signal, width=0.23)
        == compare(signal, places=tiled(spacing=4.0))
        == [(77.7, 0, 2, "multibeam")]
    )
    assert compare(seen(77.7, dict.fromkeys(range(13), 30.0)), width=9.0) == [(77.7, 0, 13)]


@pytest.mark.parametrize("place", [{}, {"ra": "00:00:00", "dec": "00:00:00"}, {"ra": ""}])
def test_without_positions_only_the_number_of_beams_counts(place):
    signals = seen(77.7, {2: 50.0, 7: 45.0, 12: 40.0}), seen(31.1, dict.fromkeys(range(13), 20.0))
    assert compare(*signals, places=[place] * 13) == [(77.7, 2, 3), (31.1, 0, 13, "multibeam")]


def test_a_binarys_fragments_and_harmonics_in_its_neighbours_are_not_listed_again():
    harmonic = Ephemeris((450.04,), 0.0, BINARY.orbit)
    views = seen(BINARY, {1: 60.0}) | seen(225.064, {2: 11.0}) | seen(harmonic, {0: 13.0})
    assert compare(views) == [(225.02, 1, 3)]


def test_pulsars_whose_tracks_cross_in_different_beams_stay_apart():
    assert compare(seen(BINARY, {1: 60.0}), seen(225.03, {2: 40.0}), seen(225.0, {10: 18.0})) == [
        (225.02, 1, 1),
        (225.03, 2, 1),
        (225.0, 10, 1),
    ]


def test_barycentring_towards_each_beam_does_not_hide_shared_interference():
    shifted = {beam: found(900.0 * (1.0 + 1.3e-7 * beam), 20.0) for beam in range(13)}
    assert compare(shifted) == [(900.0, 0, 13, "multibeam")]


def test_a_chance_match_among_crowded_slow_noise_does_not_flag_a_pulsar():
    rng = np.random.default_rng(2)
    crowd = [seen(freq, {int(rng.integers(13)): 7.5}) for freq in rng.uniform(0.96, 1.04, 40)]
    pair = seen(1.0, {7: 13.0, 10: 7.5})
    assert compare(pair)[0] == (1.0, 7, 2, "multibeam")
    assert compare(pair, *crowd)[0][3:] == ()


def test_a_pulsar_at_twice_the_frequency_of_interference_is_kept_by_its_dm():
    dms, beams = range(0, 80, 2), []
    for index, place in enumerate(tiled()):
        signal = dispersed(62.2, 15, 44, dms) if index == 3 else dispersed(31.1, 30, 0, dms, seed=index)
        beams.append(Beam(dataclasses.replace(HEADER, **place), sift(plan(dms, signal, **place)), len(dms)))
    listed = compare_beams(beams, Tiling([beam.header for beam in beams]))
    assert [(each.source.candidate.freq, each.source.candidate.flags) for each in listed] == [
        (31.1, ("dm0", "multibeam")),
        (62.2, ()),
    ]


def test_significance_counts_all_the_beams_and_known_pulsars_are_named():
    signals = seen(77.7, {4: 30.0}), {2: found(512.0, 1.2)}
    known = [KnownPulsar(name="A", freq=77.7, dm=51.0)]
    assert compare(*signals, known=known) == [(77.7, 4, 1, "known"), (512.0, 2, 1, "weak")]
