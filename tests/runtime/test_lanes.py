"""Each vector operation against NumPy, at indices that are not aligned."""

import numba
import numpy as np
import pytest

from presto_hmm.runtime import lanes
from presto_hmm.runtime.jit import kernel
from presto_hmm.runtime.lanes import (
    LANES,
    ZERO_EXTEND,
    added,
    as_floats,
    clamp,
    gather_pairs,
    largest,
    load,
    load_bytes,
    maximum,
    pick,
    rint,
    signed_bytes,
    splat,
    spread_pairs,
    store,
    store_bytes,
    truncated,
)


@kernel
def float_operations(values, at, out, whole):
    a, b = load(values, at), load(values, at + 1)
    store(out, 0, a * b - splat(3.0) + a)
    store(out, LANES, rint(a))
    store(out, 2 * LANES, clamp(a, splat(-2.0), splat(5.0)))
    store(out, 3 * LANES, as_floats(truncated(a * a * splat(2.0**23))))
    store(whole, 3, truncated(a))


@kernel
def largest_sum(values, first, second):
    return largest(load(values, first) + load(values, second))


@kernel
def byte_operations(values, at, out):
    a, b = load(values, at), load(values, at + 1)
    store(out, 0, a + b)
    store(out, 64, maximum(a, b))
    store_bytes(out, 128, truncated(load_bytes(values, at) * splat(3.0) - splat(200.0)))


@pytest.mark.parametrize("at", [0, 5])
def test_bytes_stop_at_their_ends_and_do_not_wrap(at):
    values, out = np.random.default_rng(at).integers(0, 256, 80).astype(np.uint8), np.full(150, 7, np.uint8)
    byte_operations(values, at, out)
    a, b = values[at : at + 64].astype(int), values[at + 1 : at + 65]
    expected = np.concatenate([a + b, np.maximum(a, b), 3 * a[:LANES] - 200, [7] * 6])
    np.testing.assert_array_equal(out, np.clip(expected, 0, 255))


@pytest.mark.parametrize("at", [0, 1, 7, 23])
def test_float_operations_match_numpy_and_write_sixteen_lanes_only(at):
    values = (np.random.default_rng(at).integers(-40, 40, 40) / 4).astype(np.float32)  # Exact, with halves
    out, whole = np.empty((4, LANES), np.float32), np.full(24, 99, np.int32)
    float_operations(values, at, out, whole)
    a, b = values[at : at + LANES], values[at + 1 : at + 1 + LANES]
    bits = (a * a * 2**23).astype(np.int32)
    np.testing.assert_array_equal(out, [a * b - 3 + a, np.rint(a), np.clip(a, -2, 5), bits.view(np.float32)])
    np.testing.assert_array_equal(whole, [*[99] * 3, *np.trunc(a), *[99] * 5])


def test_the_largest_lane_is_signed_and_may_be_any_lane():
    for lane in range(LANES):
        values = np.random.default_rng(lane).integers(-16000, -100, (2, 19)).astype(np.int16)
        values[:, 3 + lane] = lane - 8
        assert largest_sum(values, 3, 19 + 3) == 2 * (lane - 8)


@pytest.mark.parametrize("portable", [False, True])
def test_pick_gathers_unsigned_bytes(monkeypatch, portable):
    if portable:
        monkeypatch.setattr(lanes, "_has_avx2", lambda context: False)
    # An intrinsic is generated anew for each function, and this one has no cache
    picked = numba.njit(
        lambda values, at, patterns, start, out: store(out, 0, pick(values, at, patterns, start))
    )
    rng = np.random.default_rng(0)
    values, patterns = rng.permutation(256).astype(np.uint8), rng.integers(0, LANES, (9, LANES), np.int32)
    out = np.empty(LANES, np.float32)
    for row, at in enumerate(range(0, 241, 30)):
        picked(values, at, patterns + ZERO_EXTEND, row * LANES, out)
        np.testing.assert_array_equal(out, values[at:][patterns[row]])


@kernel
def _gathered(pairs, offsets, out):
    for index, part in enumerate(signed_bytes(gather_pairs(pairs, 3, load(offsets, 0)))):
        store(out, index * LANES, part)
    return added(load(out, 0))


def test_gathered_pairs_come_apart_into_their_four_signed_bytes():
    rng = np.random.default_rng(0)
    data, offsets = rng.integers(-128, 128, 200).astype(np.int8), rng.integers(0, 90, LANES).astype(np.int32)
    out = np.empty((4, LANES), np.float32)
    total = _gathered(data.view(np.int16), offsets, out)
    np.testing.assert_array_equal(out, data[2 * (3 + offsets) + np.arange(4)[:, None]])
    assert total == out[0].sum()


@pytest.mark.parametrize("step", [0.25, 1.0, 1.5])
def test_spread_pairs_are_those_at_multiples_of_the_step(step):
    spread = spread_pairs(step)
    pairs, out = np.arange(100, 140, dtype=np.int16), np.empty(LANES, np.int32)
    numba.njit(lambda pairs, out: store(out, 0, spread(pairs, 3)))(pairs, out)
    places = 3 + (step * np.arange(LANES)).astype(int)
    np.testing.assert_array_equal(out.view(np.int16), pairs[places[:, None] + [0, 1]].ravel())
