"""The vectors, the DCT, and the kernels that convert, halve and warp pixels, each against its NumPy twin."""

import cv2
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from shutterwise.core.motion import warp
from shutterwise.core.motion.pyramid import halve
from shutterwise.core.planes import kernels as planes
from shutterwise.core.vectors import dct, simd
from tests.core import twins
from tests.core.twins import random


@numba.njit
def every_operation(a, out):
    x, y, row = simd.load_block(a, (1, 2)), simd.load_block(a, (3, 5)), simd.load_row(a, (0, 1))
    simd.store(out, (0,), (x + y) * row - 2 / y)
    simd.store(out, (1,), simd.maximum(x, y) - simd.minimum(x, 50) + simd.where_above(x, y, row))
    simd.store(out, (2,), simd.transpose(x))
    simd.store(out, (3,), simd.sum_around(x))
    simd.store(out, (4,), dct.dct(x))
    simd.store(out, (5,), dct.inverse_dct(x))
    return simd.total(x), simd.total(row)


def test_vectors_behave_as_numpy_arrays():
    a, out = random(12, 14) + 1, np.zeros((6, 8, 8), np.float32)
    x, y, row = twins.block(a, 1, 2), twins.block(a, 3, 5), a[0, 1:9]
    assert_allclose(every_operation(a, out), (x.sum(), row.sum()), rtol=1e-6)
    selected = np.maximum(x, y) - np.minimum(x, 50) + np.where(x > y, row, 0)
    expected = (x + y) * row - 2 / y, selected, x.T, twins.sum_around(x), twins.dct(x), twins.inverse_dct(x)
    assert_allclose(out, expected, rtol=1e-5, atol=1e-3)


@pytest.mark.parametrize(("height", "width"), [(5, 3), (19, 27)])
def test_channels_to_planes_and_back(height, width):
    channels, mix = random(3, height, width, scale=256).astype(np.uint8), random(3, 3, seed=1, scale=1)
    channels[0, 0, :2] = 0, 255
    shape = 3, planes.padded(height), planes.padded(width)
    out, line = np.zeros(shape, np.float32), np.zeros(width, np.float32)
    planes.channels_to_planes(channels, mix, np.float32([0, 255, 4, 7]), out, line, 0, height)
    planes.mirror_margins(out, height, width)
    mixed = np.einsum("pc,cyx->pyx", mix, channels - 4.0 * (channels == 0) + 7.0 * (channels == 255))
    margins = (0, 0), (12, shape[1] - height - 12), (12, shape[2] - width - 12)
    assert_allclose(out, np.pad(mixed, margins, "symmetric"), atol=1e-3)

    back = np.zeros_like(channels)
    planes.planes_to_channels(out, np.linalg.inv(mix), np.float32([0, 255, 0.5]), back, line, 0, height)
    assert_array_equal(back, channels)

    means = np.zeros((3, shape[1] // 8, shape[2] // 8), np.float32)
    planes.block_means(out, means)
    assert_allclose(means, out.reshape(3, -1, 8, shape[2] // 8, 8).mean(axis=(2, 4)), rtol=1e-5)


@pytest.mark.parametrize("shape", [(12, 16), (11, 13)])
def test_halve(shape):
    picture, half = random(*shape), np.zeros([(side + 1) // 2 for side in shape], np.float32)
    halve(picture, half, np.zeros(shape[1] + 5, np.float32))
    taps = np.array([1, 4, 6, 4, 1]) / 16
    assert_allclose(
        half, cv2.sepFilter2D(picture, -1, taps, taps, borderType=cv2.BORDER_REPLICATE)[::2, ::2], rtol=1e-5
    )


@numba.njit
def warp_one(source, offsets, tone, basis, out):
    lines = np.zeros((len(source), warp.SCRATCH_ROWS, 8), np.float32)
    corner = warp.warp_block(source, offsets, 2, 2, lines, out, 0, 0)
    return corner, warp.retone_block(tone, basis, lines, out, 0, 0) if tone[0, 1] else 1.0


def lanczos(line, position):
    position = np.floor(position * 32 + 0.5) / 32
    distance = np.arange(len(line)) - position
    weights = np.sinc(distance) * np.sinc(distance / 3.5) * (np.abs(distance) < 3)
    return weights @ line / weights.sum()


def warp_twin(plane, x, y, shear_x, shear_y):
    across = np.array(
        [
            [lanczos(line, x + i + shear_x * (row - y - 3.5)) for i in range(8)]
            for row, line in enumerate(plane[10:32], 10)
        ]
    )
    return np.array([[lanczos(across[:, i], y + j - 10 + shear_y * (i - 3.5)) for i in range(8)] for j in range(8)])


@pytest.mark.parametrize(("move", "shear"), [((2, -1), (0, 0)), ((1.3, 0.55), (0, 0)), ((-0.4, 1.8), (0.11, -0.07))])
def test_warp(move, shear):
    source, out = random(2, 48, 48), np.zeros((2, 8, 8), np.float32)
    rows, columns = np.indices((6, 6)) - 2
    offsets = np.dstack([move[0] + 8 * shear[0] * rows, move[1] + 8 * shear[1] * columns]).astype(np.float32)
    corner, _ = warp_one(source, offsets, np.zeros(warp.TONE_SHAPE, np.float32), np.eye(2, dtype=np.float32), out)
    assert_allclose(corner, np.add(16, move), atol=1e-5)
    assert_allclose(out, [warp_twin(plane, *corner, *shear) for plane in source], atol=1e-3)


@pytest.mark.parametrize("move", [-12, 19, np.nan, np.inf])
def test_a_block_from_outside_the_picture_is_refused(move):
    offsets, tone = np.full((6, 6, 2), move, np.float32), np.zeros(warp.TONE_SHAPE, np.float32)
    corner, _ = warp_one(random(2, 48, 48), offsets, tone, np.eye(2, dtype=np.float32), np.zeros((2, 8, 8), np.float32))
    assert corner == (-1, -1)


def test_retone():
    basis = np.float32([[1, 1], [1, -1]]) / np.float32(2**0.5)
    channels, out = random(2, 48, 48), np.zeros((2, 8, 8), np.float32)
    source, still = np.einsum("pc,cyx->pyx", basis, channels), np.zeros((6, 6, 2), np.float32)
    tone = np.tile(np.float32([3, 2, 20, -0.5, 70, 0.25, 90, -1, 150, np.inf]), (4, 1))
    _, gain = warp_one(source, still, tone, basis, out)
    values = twins.block(channels, 16, 16)
    curve = (
        3
        + 2 * values
        + sum(change * np.maximum(values - knot, 0) for knot, change in ((20, -0.5), (70, 0.25), (90, -1)))
    )
    assert_allclose(out, np.einsum("pc,cyx->pyx", basis, np.minimum(curve, 150)), atol=1e-3)
    assert gain == pytest.approx(1.5**2)
    tone[:, -1] = 80
    assert warp_one(source, still, tone, basis, out)[1] == warp.UNUSABLE
