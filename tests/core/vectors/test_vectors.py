"""The vectors and the DCT against NumPy."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from shutterwise.core.vectors import bands, dct, groups, memory, simd
from shutterwise.core.vectors.jit import aligned_zeros
from shutterwise.core.vectors.ranks import quantile
from shutterwise.core.vectors.width import LANES
from tests.core import twins
from tests.core.twins import random


@numba.njit
def every_operation(a, out):
    x, y, row = memory.load_block(a, (1, 2)), memory.load_block(a, (3, 5)), memory.load_row(a, (0, 1))
    memory.store(out, (0,), (x + y) * row - 2 / y)
    memory.store(out, (1,), simd.maximum(x, y) - simd.minimum(x, 50) + simd.where_above(x, y, row))
    memory.store(out, (2,), simd.transpose(x))
    memory.store(out, (3,), dct.dct(x))
    memory.store(out, (4,), dct.inverse_dct(x))
    for first, pair in ((0, simd.interleave(row, 2 * row)), (2, simd.evens_and_odds(row, 2 * row))):
        memory.store(out, (5, first), pair[0])
        memory.store(out, (5, first + 1), pair[1])
    numbers = a[0, 0], a[1, 0], a[2, 0], a[3, 0], a[4, 0], a[5, 0], a[6, 0], a[7, 0]
    memory.store(out, (5, 4), simd.swap_halves(simd.row_of(numbers)))
    memory.store(out, (6,), simd.sliding(row, 2 * row))
    memory.store(out, (7,), simd.absolute(x - y))
    memory.store(out, (8,), simd.square_root(x))
    return simd.total(x), simd.total(row), memory.item(a, (4, 3))


def test_vectors_behave_as_numpy_arrays():
    a, out = random(12, 14) + 1, np.zeros((9, 8, 8), np.float32)
    x, y, row = twins.block(a, 1, 2), twins.block(a, 3, 5), a[0, 1:9]
    assert_allclose(every_operation(a, out), (x.sum(), row.sum(), a[4, 3]), rtol=1e-6)
    selected = np.maximum(x, y) - np.minimum(x, 50) + np.where(x > y, row, 0)
    expected = (x + y) * row - 2 / y, selected, x.T, twins.dct(x), twins.inverse_dct(x)
    assert_allclose(out[:5], expected, rtol=1e-5, atol=1e-3)
    both = np.r_[row, 2 * row]
    assert_array_equal(out[5, :4].ravel(), np.r_[np.c_[row, 2 * row].ravel(), both[::2], both[1::2]])
    assert_array_equal(out[5, 4], np.roll(a[:8, 0], 4))
    assert_array_equal(out[6], [both[first : first + 8] for first in range(8)])
    assert_array_equal(out[7], np.abs(x - y).astype(np.float32))
    assert_allclose(out[8], np.sqrt(x), rtol=1e-6)


@numba.njit
def three_channels(planes, count, out):
    channels = memory.load_lanes(planes, (0,)), memory.load_lanes(planes, (1,)), memory.load_lanes(planes, (2,))
    memory.store_pixels(out, (1,), channels, count)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_pixels_are_stored_in_turn_and_no_further_than_asked(dtype):
    planes = random(3, LANES, scale=250)
    for count in (1, LANES - 1, LANES, LANES + 5):
        three_channels(planes, count, out := np.zeros(4 * LANES, dtype))
        stored = planes.T[:count].ravel().astype(dtype)
        assert_array_equal(out, np.pad(stored, (1, len(out) - len(stored) - 1)))


@numba.njit
def there_and_back(planes, numbers, turning, parts, spectra, in_lanes, back):
    groups.analyse(planes, 0, 1, 3, parts, turning, spectra, 0)
    memory.store(in_lanes, (0,), groups.into_lanes(groups.load_group(numbers, (0,), 0, 0, parts, turning)))
    groups.begin_synthesis(spectra, 0, turning)
    for part in range(8):
        memory.store(back, (0, part * LANES), groups.synthesised(turning, part))


def test_a_group_holds_each_block_in_the_lane_that_its_facts_are_in():
    planes, numbers = random(1, 10, 8 * LANES + 5), np.arange(8 * LANES, dtype=np.float32).reshape(LANES, 8)
    spectra, in_lanes, back = aligned_zeros(1, *groups.SPECTRA), aligned_zeros(8, LANES), aligned_zeros(8, 8 * LANES)
    there_and_back(
        planes, numbers[None, None], aligned_zeros(*groups.SPECTRA), groups.side_by_side(), spectra, in_lanes, back
    )
    blocks = in_lanes[0].astype(int) // 8
    assert sorted(blocks) == list(range(LANES))
    assert_array_equal(in_lanes.T, numbers[blocks])
    assert_allclose(
        spectra[0].T, [twins.dct(twins.block(planes[0], 1, 3 + 8 * at)).ravel() for at in blocks], atol=1e-3
    )
    assert_allclose(back, planes[0, 1:9, 3:-2], atol=1e-3)


def test_bands_are_the_same_across_and_down_and_room_starts_on_a_cache_line():
    names = np.array(bands.ByBand._fields)[bands.BAND_OF].reshape(8, 8)
    assert (names[0, 0], names[7, 0], names[0, 4]) == ("mean", "fine_across", "middle_down")
    assert_array_equal(np.char.replace(names.T, "across", "down"), np.char.replace(names, "across", "down"))
    assert {aligned_zeros(size, 3).ctypes.data % 64 for size in range(1, 9)} == {0}


@numba.njit
def quantile_of(values, share):
    return quantile(values, share)


@given(st.lists(st.integers(-9, 9), min_size=1, max_size=60), st.floats(0, 0.999))
def test_a_quantile(values, share):
    assert quantile_of(np.array(values, float), share) == sorted(values)[int(share * len(values))]
