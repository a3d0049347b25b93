"""The forward algorithm and the trace back against sums over every path."""

import itertools

import numpy as np
import pytest
from scipy.special import logsumexp

from presto_hmm.hmm.forward import (
    CEILING,
    CHUNK,
    MAX_STEP,
    STEPS,
    band_ratios,
    emit,
    make_emission,
    trace_back,
    window_log_ratio,
)

UNIT = 8.0

#: The band's exponential is good to 3% in each segment
FAST_EXP = 0.04


def noise(nseg, cells, seed=0):
    return np.rint(np.minimum(np.random.default_rng(seed).exponential(UNIT, (nseg, cells)), 255)).astype("u1")


def even(nseg):
    return np.full(nseg, 1 / nseg)


def plain_log_ratios(powers, signal, weights):
    """The density of an exponential of mean 1 + s over that of mean 1, for each harmonic's nearest cell."""
    states, total = np.arange(powers.shape[1]), np.zeros(powers.shape)
    for order, strength in enumerate(signal, 1):
        place = states * order / len(signal)
        power = powers[:, np.floor(place + 0.5).astype(int)] / UNIT
        if 2 * order == len(signal):
            power = (power + powers[:, np.floor(place).astype(int)] / UNIT) / 2
        mean = 1 + strength * weights[:, None]
        total += power - power / mean - np.log(mean)
    return total


def every_path(log_ratios, ends):
    """The states and the ln of chance x ratio of each path that stays inside and ends at one of `ends`."""
    nseg, cells = log_ratios.shape
    moves = np.array(list(itertools.product(range(-MAX_STEP, MAX_STEP + 1), repeat=nseg - 1)), int)
    offsets = np.column_stack([np.zeros(len(moves), int), moves.cumsum(axis=1)])[:, ::-1]
    paths = np.concatenate([end + offsets for end in ends])
    chances = np.tile(np.log(STEPS.astype(float))[moves + MAX_STEP].sum(axis=1), len(ends))
    inside = np.all((paths >= 0) & (paths < cells), axis=1)
    return paths[inside], chances[inside] + log_ratios[np.arange(nseg), paths[inside]].sum(axis=1)


def ratios_of(powers, emission, first, chunks):
    padded = np.full(chunks + 2, -7.0, np.float32)
    band_ratios(powers, emission, first, padded[1:-1])
    assert padded[0] == padded[-1] == -7.0
    return padded[1:-1]


def test_the_steps_are_a_symmetric_distribution():
    assert STEPS.sum() == pytest.approx(1.0)
    np.testing.assert_array_equal(STEPS, STEPS[::-1])
    assert STEPS.size == 2 * MAX_STEP + 1


@pytest.mark.parametrize("numharm", [1, 2, 4, 8, 16])
def test_the_emission_is_the_likelihood_ratio_of_the_harmonics(numharm):
    powers, signal, weights = noise(3, 208), np.linspace(9.0, 2.0, numharm), np.array([0.7, 0.0, 0.3])
    out = np.empty((3, 160), np.float32)
    for segment, row in enumerate(out):
        emit(powers, make_emission(signal, weights, UNIT), segment, 48, 160, row)
    np.testing.assert_allclose(out, plain_log_ratios(powers, signal, weights)[:, 48:], atol=1e-4)
    assert not out[1].any()


@pytest.mark.parametrize(("nseg", "numharm"), [(1, 1), (2, 2), (3, 16), (4, 4)])
def test_the_ratio_of_a_chunk_is_the_sum_over_its_paths(nseg, numharm):
    powers, signal = noise(nseg, 128, nseg), np.full(numharm, 6.0 / numharm)
    log_ratios = plain_log_ratios(powers, signal, even(nseg))
    sums = [logsumexp(every_path(log_ratios, range(end, end + CHUNK))[1]) for end in range(32, 96, CHUNK)]
    ratios = ratios_of(powers, make_emission(signal, even(nseg), UNIT), 32, len(sums))
    np.testing.assert_allclose(np.log(ratios), sums, atol=FAST_EXP * nseg)


@pytest.mark.parametrize(("nseg", "cells"), [(2, 16), (5, 4112), (16, 7003), (50, 7003)])
def test_the_band_matches_one_plain_recursion_up_to_both_its_ends(nseg, cells):
    powers, signal = noise(nseg, cells), np.array([nseg, nseg / 3])
    usable = cells // 16 * 16
    alpha = np.ones(usable)
    for row in plain_log_ratios(powers, signal, even(nseg))[:, :usable]:
        alpha = np.exp(row) * np.convolve(np.pad(alpha, MAX_STEP, constant_values=1.0), STEPS, "valid")
    ratios = ratios_of(powers, make_emission(signal, even(nseg), UNIT), 0, usable // CHUNK)
    error = np.log(ratios / alpha.reshape(-1, CHUNK).sum(axis=1))
    assert np.abs(error).max() < 2 * FAST_EXP * np.sqrt(nseg)


@pytest.mark.parametrize("slope", [-MAX_STEP, MAX_STEP])
def test_the_steepest_track_scores_the_same_wherever_the_blocks_end(slope):
    nseg, emission = 9, make_emission(np.array([9.0]), even(9), UNIT)
    powers = noise(nseg, 8192)
    for end in (4096, 4096 + 255):
        powers[np.arange(nseg), end - slope * np.arange(nseg)[::-1]] = 80
    whole = ratios_of(powers, emission, 0, 8192 // CHUNK)
    assert whole[4096 // CHUNK] > 1e4
    for first in range(16, 4400, 16):
        part = ratios_of(powers, emission, first, (4400 - first) // CHUNK)
        np.testing.assert_allclose(part, whole[first // CHUNK :][: part.size], rtol=1e-5)


@pytest.mark.parametrize(("nseg", "numharm"), [(1, 1), (2, 2), (8, 1), (8, 4)])
def test_the_ratio_has_a_mean_of_one_in_noise(nseg, numharm):
    signal = np.full(numharm, 0.25 * nseg / numharm)  # Faint enough for the mean to converge
    ratios = ratios_of(noise(nseg, 200_000), make_emission(signal, even(nseg), UNIT), 0, 200_000 // CHUNK)
    assert abs(np.log(ratios.mean() / CHUNK)) < 0.5 * FAST_EXP * (nseg + 1)


def test_saturated_and_empty_bands_stay_finite_and_positive():
    powers = np.zeros((64, 1024), np.uint8)
    powers[:, 512:] = 255
    ratios = ratios_of(powers, make_emission(np.full(16, 1e3), even(64), UNIT), 0, 1024 // CHUNK)
    assert np.all(np.isfinite(ratios) & (ratios > 0))
    assert np.log(ratios[[4, -4]] / CHUNK) == pytest.approx([-CEILING, CEILING], abs=0.1)


@pytest.mark.parametrize("nseg", [1, 2, 4])
@pytest.mark.parametrize("end", [0, 8, 40, 88])
def test_the_trace_back_is_the_best_of_all_paths_even_at_the_edges(nseg, end):
    powers, signal = noise(nseg, 96, end + nseg), np.array([8.0, 3.0])
    paths, scores = every_path(plain_log_ratios(powers, signal, even(nseg)), range(end, end + CHUNK))
    track = np.empty(nseg, np.int64)
    score = trace_back(powers, make_emission(signal, even(nseg), UNIT), end, track)
    assert score == pytest.approx(scores.max(), abs=1e-4)
    assert scores[np.all(paths == track, axis=1)] == pytest.approx([score], abs=1e-4)


def test_the_trace_back_follows_a_long_bright_orbit():
    nseg, track = 128, np.empty(128, np.int64)
    powers, truth = noise(nseg, 2048), np.rint(1000 + 60 * np.sin(np.arange(nseg) / 20)).astype(int)
    powers[np.arange(nseg), truth] = 200
    trace_back(powers, make_emission(np.array([300.0]), even(nseg), UNIT), truth[-1] // CHUNK * CHUNK, track)
    np.testing.assert_array_equal(track, truth)


@pytest.mark.parametrize(("nseg", "cells"), [(1, 1), (1, 9), (3, 2), (4, 13)])
@pytest.mark.parametrize("scale", [1.0, 50.0])
def test_a_windows_ratio_is_the_sum_over_its_paths(nseg, cells, scale):
    log_ratios = (scale * np.random.default_rng(cells).exponential(1.0, (nseg, cells))).astype(np.float32)
    expected = logsumexp(every_path(log_ratios.astype(float), range(cells))[1])
    assert window_log_ratio(log_ratios) == pytest.approx(expected, rel=1e-5)


def test_no_signal_is_too_bright_for_a_window():
    log_ratios = np.zeros((200, 30), np.float32)
    log_ratios[:, 11] = 1e6
    assert window_log_ratio(log_ratios) == pytest.approx(2e8 + 199 * np.log(float(STEPS[MAX_STEP])), abs=0.01)
