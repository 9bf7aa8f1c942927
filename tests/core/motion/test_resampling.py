"""The kernels that halve, warp and match_brightness pixels, each against its NumPy twin."""

import cv2
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from shutterwise.core.motion import tile_warp, warp
from shutterwise.core.motion.photometric import PhotometricCurve, _change_of_level, curve_table
from shutterwise.core.motion.photometric_kernels import match_block_brightness
from shutterwise.core.motion.pyramid import Pyramid, halve
from shutterwise.core.vectors.jit import new_records
from tests.core import twins
from tests.core.twins import random


def halve_twin(picture):
    taps = np.array([1, 4, 6, 4, 1]) / 16
    return cv2.sepFilter2D(picture, -1, taps, taps, borderType=cv2.BORDER_REPLICATE)[::2, ::2]


@pytest.mark.parametrize("shape", [(12, 16), (11, 13), (9, 75)])
def test_halve(shape):
    picture, half = random(*shape), np.zeros([(side + 1) // 2 for side in shape], np.float32)
    halve(picture, half, np.zeros(shape[1] + 5, np.float32))
    assert_allclose(half, halve_twin(picture), rtol=1e-5)


@pytest.mark.parametrize("shape", [(16, 24), (21, 19, 3), (15, 70)])
def test_the_pyramid_of_a_frame(shape):
    pixels = random(*shape).astype(np.uint8)
    grey = 2 * np.atleast_3d(pixels).sum(axis=2) / np.sqrt(pixels[0, 0].size)
    half = Pyramid.of_frame(pixels, 2.0).levels[0]
    assert_allclose(half, halve_twin(np.pad(grey, 24, "reflect"))[6:, 6:][: half.shape[0], : half.shape[1]], rtol=1e-5)


@numba.njit
def warp_one(source, offsets, lines, out):
    x, y, shear_x, shear_y = warp.place_of(offsets, 2, 2)
    if not warp.can_warp(source, x, y):
        return False
    warp.warp_block(source, x, y, shear_x, shear_y, lines, out, 0, 0)
    return True


@pytest.mark.parametrize(
    ("move", "shear"),
    [((2.03, -1), (0, 0)), ((1.3, 0.55), (0, 0)), ((0.995, 0.4), (0, 0)), ((-0.4, 1.8), (0.11, -0.07))],
)
def test_warp(move, shear):
    source, out = random(2, 48, 48), np.zeros((2, 8, 8), np.float32)
    rows, columns = np.indices((6, 6)) - 2
    offsets = np.dstack([move[0] + 8 * shear[0] * rows, move[1] + 8 * shear[1] * columns]).astype(np.float32)
    assert warp_one(source, offsets, warp.new_lines(2), out)
    assert_allclose(out, twins.warp(source, *np.add(16, move), *shear)[0], atol=1e-3)


@pytest.mark.parametrize("move", [-12, 19, np.nan, np.inf])
def test_a_block_from_outside_the_picture_is_refused(move):
    offsets = np.full((6, 6, 2), move, np.float32)
    assert not warp_one(random(2, 48, 48), offsets, warp.new_lines(2), np.zeros((2, 8, 8), np.float32))


@numba.njit
def warp_a_tile(source, model, work, lines, out, kind):
    tile_warp.begin_warping(work[0], model, kind)
    tile_warp.warp_tile(source, model, 16, 24, np.float32(2), work[0], lines, out, 0, 0)


@pytest.mark.parametrize(
    ("move", "turn", "zoom"),
    [((2.03, -1), 0, 1), ((1.3, 0.55), 0, 1), ((-0.4, 1.8), 0.05, 1), ((0.7, 0.1), 0, 1.03), ((30.2, 0.3), 0.01, 1)],
)
@pytest.mark.parametrize("kind", [tile_warp.SHARP, tile_warp.QUICK])
def test_a_tile_is_warped_whole_or_else_by_blocks(move, turn, zoom, kind):
    source, out, work = random(2, 64, 64), np.ones((2, 16, 16), np.float32), new_records(tile_warp.TILE_WARP)
    model = np.array([[zoom, turn, move[0]], [-turn, zoom, move[1]], [0, 0, 1.0]])
    warp_a_tile(source, model, work, warp.new_lines(2), out, kind)
    pixels, places = twins.warp_tile(source, model, 16, 24, kind)
    assert_allclose(out, 2 * pixels, atol=1e-2)
    for found, place in zip(work["corners"][0], places, strict=True):
        assert found[0] == tile_warp.MISSING if place is None else found == pytest.approx(place, abs=1e-4)


def test_a_tile_keeps_fine_detail():
    def waves(y, x):
        return np.float32(np.sin(2 * x) + np.cos(1.9 * y))[None]

    out, (y, x) = np.empty((1, 16, 16), np.float32), np.mgrid[24:40, 16:32]
    model, work = np.array([[1, 0, 0.5], [0, 1, 0.25], [0, 0, 1]]), new_records(tile_warp.TILE_WARP)
    warp_a_tile(waves(*np.indices((64, 64))), model, work, warp.new_lines(1), out, tile_warp.SHARP)
    assert_allclose(out / 2, waves(y + 0.25, x + 0.5), atol=0.1)


@numba.njit
def match_one(curve, basis, lines, out):
    return match_block_brightness(curve, basis, lines, out, 0, 0)


@pytest.mark.parametrize(("slope", "white", "usable"), [(2, 150, True), (0.8, 110, True), (0.8, 85, False)])
def test_match_block_brightness(slope, white, usable):
    mix = np.array([[1, 2], [1, -1.0]])
    basis = np.float32([mix, np.linalg.inv(mix)])
    curve = PhotometricCurve(
        np.array([20, 70, 90]), np.array([[3, slope, -0.5, 0.25, -0.1], [1, slope, -0.4, 0, 0]]), white
    )
    out = np.einsum("pc,cyx->pyx", basis[0], random(2, 8, 8))
    expected, power = twins.match_brightness(out, curve_table([curve])[0], basis)
    assert match_one(curve_table([curve])[0], basis, warp.new_lines(2), out) == pytest.approx(power)
    assert (power < warp.UNUSABLE) == usable
    assert_allclose(out, expected, atol=1e-3)


@pytest.mark.parametrize(("step", "counts"), [(0.3, False), (6, True)])
def test_a_change_of_level_is_the_median_of_what_is_not_saturated(step, counts):
    seen = random(3, 67).astype(float)
    wanted = seen + step + random(3, 67, seed=1, scale=2) - 1
    usable = np.maximum(wanted, seen) < 90
    median = np.sort((wanted - seen)[usable])[usable.sum() // 2]
    found = _change_of_level(wanted, seen, 90.0, 1.0, np.empty(seen.size))
    assert found == pytest.approx((median * counts, seen[usable].mean()))
