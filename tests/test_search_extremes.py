"""Whatever the series and the options, a search gives a sensible result or one InputError."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest

from presto_hmm.errors import InputError
from presto_hmm.options import SearchOptions
from presto_hmm.search import search
from presto_hmm.series import Header, TimeSeries
from presto_hmm.simulate import simulate
from tests.helpers.rates import assert_usually

SHAPES = (
    np.zeros_like,
    np.cos,
    lambda angle: np.sign(np.cos(angle)),
    lambda angle: np.exp(20.0 * (np.cos(angle) - 1.0)),
)


CASES = 60


class Case(NamedTuple):
    series: TimeSeries
    options: SearchOptions
    turns: float  #: Of its signal
    may_be_refused: bool  #: It has no noise, too few samples, or no band that the data can hold
    must_be_found: bool  #: Its signal is bright, steady and well within the band


def random_case(seed):
    rng = np.random.default_rng(seed)

    def choose(*values):
        return values[rng.integers(len(values))]

    nsamp, dt = int(2 ** rng.uniform(6, 13)), 10 ** rng.uniform(-6, 1)
    duration, top, time = nsamp * dt, nsamp / 2, np.arange(nsamp) / nsamp
    turns = choose(
        rng.uniform(1, 8), rng.uniform(0, top), rng.uniform(0, top / 8), top - rng.uniform(0, 4), top
    )
    wander = choose(0, 0, 2 * time**2, -0.2 * turns * time**2, 3 * np.sin(9 * time), 0.3 * np.sin(90 * time))
    signal = choose(*SHAPES)(2 * np.pi * (turns * time + wander + rng.random()))
    signal, rms = choose(30, 30, 300, 1e5) / np.sqrt(nsamp) * signal, choose(1, 1, 1, 0)
    samples = signal + rms * rng.normal(size=nsamp)
    tenth = nsamp // 10
    onoff = choose((), (), (), ((0, 3 * tenth),), ((0, tenth), (9 * tenth, nsamp - 1)))

    low, width = choose((1e-3, nsamp), (1e-3, nsamp), (turns, 0.01), (0.9 * turns, 0.2 * turns))
    pbmin = duration * choose(0.01, 0.2, 3.0)
    options = SearchOptions(
        flo=low / duration,
        fhi=(low + width) / duration,
        nseg=choose(*[None] * 8, 1, 2, 3, 7, 1000),
        numharm=choose(1, 3, 16, 32),
        amax=choose(0.0, 700.0, 1e5, 1e7 / duration),
        pbmin=pbmin,
        pbmax=choose(None, None, pbmin, 3 * pbmin),
        sigma=choose(2.0, -100.0),
    )
    real = sum(last + 1 - first for first, last in onoff) or nsamp
    lowest, highest = max(low, 3 * (options.nseg or 1)), min(low + width, top - 2)
    may_be_refused = not rms or real < 64 or lowest >= highest
    is_bright = signal.std() * np.sqrt(real) > 15 and not np.any(wander)
    is_inside = max(lowest, 8) < turns < min(highest, top - 8)
    series = TimeSeries(Header(nsamp=nsamp, dt=dt, onoff=onoff), samples.astype(np.float32))
    return Case(series, options, turns, may_be_refused, is_bright and is_inside and not may_be_refused)


def assert_sensible(result):
    header, options, (low, high) = result.header, result.options, result.notes["band"]
    slack = 2 / header.duration
    assert (
        options.lowest_frequency * (1 - 1e-9) <= low < high <= min(options.fhi * (1 + 1e-9), 0.5 / header.dt)
    )
    sigmas = [candidate.sigma for candidate in result.candidates]
    assert sigmas == sorted(sigmas, reverse=True)
    for candidate in result.candidates:
        assert np.isfinite(
            [candidate.sigma, candidate.snr, candidate.loglike, *candidate.errors.values()]
        ).all()
        assert np.isfinite(candidate.ephemeris.phase(np.linspace(0.0, header.duration, 9))).all()
        assert np.isfinite(candidate.fold.amplitudes).all()
        assert candidate.sigma >= options.sigma
        assert 0.0 < candidate.freq_lo <= min(candidate.freq_hi, high + slack)
        assert low - slack <= candidate.freq_hi < 0.6 / header.dt
        assert 1 <= candidate.numharm <= options.numharm
        assert candidate.nseg == (options.nseg or candidate.nseg)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(CASES))
def test_a_random_extreme_search_is_sensible_or_refused_in_one_line_and_for_a_reason(seed):
    case = random_case(seed)
    try:
        result = search(case.series, case.options)
    except InputError as error:
        assert case.may_be_refused, error
        assert len(str(error).splitlines()) == 1
    else:
        assert_sensible(result)


def test_over_a_third_of_those_searches_have_no_reason_to_be_refused():
    assert sum(not random_case(seed).may_be_refused for seed in range(CASES)) > CASES / 3


@pytest.mark.slow
def test_a_bright_steady_signal_in_the_band_is_found_whatever_the_options():
    cases = (case for case in map(random_case, itertools.count()) if case.must_be_found)

    def check(_):
        series, options, turns, *_ = next(cases)
        listed = [c.freq * series.header.duration for c in search(series, options).candidates if c.sigma > 3]
        assert listed[:1] == [pytest.approx(turns, abs=2.0)]

    assert_usually(check, 20)


@pytest.mark.slow
def test_a_line_that_cannot_be_taken_out_whole_is_not_listed_over_and_over():
    """It is a pulse without any noise that drifts by four bins, and then comes a gap."""
    time, header = np.arange(2832) / 2832, Header(nsamp=2832, dt=0.0174, onoff=((0, 849),))
    options = SearchOptions(flo=1e-3, numharm=32, amax=0.0, pbmin=0.5, sigma=-100.0)

    def check(seed):
        turns = 126.2 * time + 2 * time**2 + np.random.default_rng(seed).random()
        series = TimeSeries(header, SHAPES[-1](2 * np.pi * turns).astype(np.float32))
        listed = [c for c in search(series, options).candidates if c.sigma > 3.0]
        near = [c for c in listed if abs(c.freq * header.duration - 126.2) < 20.0]
        assert [c.freq * header.duration for c in near] == [pytest.approx(126.2, abs=2.0)]
        assert near[0] is listed[0]
        assert all(other.flags for other in listed[1:])  # Some aliases of its harmonics are left

    assert_usually(check)


@pytest.mark.slow
def test_a_band_narrower_than_a_bin_finds_the_tone_in_it():
    for turns in range(400, 416):
        series = simulate(2048, 0.01, seed=turns)
        series.samples[:] += np.cos(2 * np.pi * turns * np.arange(2048) / 2048)
        result = search(series, SearchOptions(flo=(turns - 0.1) / 20.48, fhi=(turns + 0.1) / 20.48))
        assert result.candidates[0].freq * 20.48 == pytest.approx(turns, abs=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_noise_with_data_only_at_its_two_ends_is_searched(seed):
    header = Header(nsamp=12_000, dt=0.8, onoff=((0, 599), (11_400, 11_999)))
    result = search(TimeSeries(header, simulate(12_000, 0.8, seed=seed).samples))
    assert_sensible(result)
    assert all(candidate.sigma < 4.0 for candidate in result.candidates)
