"""Whole searches for the faint sources that need the drift search, a stretch, or a greater depth."""

from dataclasses import replace

import numpy as np
import pytest

from presto_hmm import Ephemeris, Orbit, Pulsar, SearchOptions, search_series, simulate_series

pytestmark = pytest.mark.slow

NSAMP, DT = 1_200_000, 3e-3
DURATION = NSAMP * DT
BAND = SearchOptions(flo=15.0, fhi=21.0)


def binary(freq, tasc):
    return Ephemeris((freq,), orbit=Orbit(20_000.0, 2.0, tasc))


def best_on(result, pulsar):
    track = pulsar.ephemeris.frequency(np.linspace(0.0, DURATION, 50))
    near = (c for c in result.candidates if c.freq_lo < track.max() + 0.01 and c.freq_hi > track.min() - 0.01)
    return next((candidate for candidate in near if not candidate.flags and candidate.sigma > 2.33), None)


@pytest.fixture(scope="module")
def drifting():
    pulsars = [Pulsar(binary(15.3 + 0.57 * k, 2100.0 * k), 9.5, 0.09) for k in range(10)]
    return pulsars, simulate_series(NSAMP, DT, pulsars, 5)


def test_most_binaries_are_found_at_a_signal_to_noise_that_the_hmm_alone_misses(drifting):
    pulsars, series = drifting
    found, by_hmm = (
        sum(best_on(result, pulsar) is not None for pulsar in pulsars)
        for result in (search_series(series, replace(BAND, nseg=nseg)) for nseg in (None, 32))
    )
    assert found >= 7
    assert by_hmm <= found - 3


def test_a_result_does_not_depend_on_the_number_of_cores(drifting):
    one, two = (search_series(drifting[1], replace(BAND, depth=0.3), ncpus=ncpus) for ncpus in (1, 2))
    assert one.candidates
    assert [(c.sigma, c.ephemeris) for c in one.candidates] == [
        (c.sigma, c.ephemeris) for c in two.candidates
    ]


@pytest.mark.parametrize(("start", "stop", "snr"), [(0.3, 0.55, 12.0), (0.0, 0.5, 12.0), (0.6, 0.85, 40.0)])
def test_a_source_that_shows_for_a_stretch_is_one_clean_row_fitted_over_it(start, stop, snr):
    def envelope(times):
        return 1.0 * ((times > start * DURATION) & (times < stop * DURATION))

    pulsar = Pulsar(binary(18.1, 6000.0), snr, 0.1, envelope=envelope)
    result = search_series(simulate_series(NSAMP, DT, [pulsar], 2), BAND)
    [candidate] = [c for c in result.candidates if not c.flags and c.sigma > 3.5]
    assert np.array(candidate.visible) / DURATION == pytest.approx([start, stop], abs=0.07)
    assert candidate.snr == pytest.approx(snr, abs=3.0)
    times = np.linspace(start, stop, 50) * DURATION
    assert np.std(candidate.ephemeris.phase(times) - pulsar.ephemeris.phase(times)) < 0.03


def test_a_steady_source_has_no_stretch():
    pulsar = Pulsar(binary(18.1, 6000.0), 14.0, 0.1)
    assert best_on(search_series(simulate_series(NSAMP, DT, [pulsar], 2), BAND), pulsar).visible is None
