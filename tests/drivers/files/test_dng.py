"""A DNG's levels and colours."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from shutterwise.drivers import open_footage

SHAPE = 12, 1100
SRGB_TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
SRGB_TO_D50 = np.array([[0.4361, 0.3851, 0.1431], [0.2225, 0.7169, 0.0606], [0.0139, 0.0971, 0.7141]])
MATRIX, NEUTRAL = np.array([[1.6, -0.5, -0.1], [-0.3, 1.5, -0.2], [0, -0.6, 1.6]]), np.array([0.5, 1, 0.625])
FROM_XYZ = NEUTRAL[:, None] * np.linalg.inv(SRGB_TO_XYZ @ MATRIX)
ANALOG = np.array([1.25, 1, 0.8])


def rationals(code, values, kind="2i"):
    values = np.ravel(values)
    return (
        code,
        kind,
        len(values),
        np.c_[np.rint(values * 10_000), np.full(len(values), 10_000)].astype(int).ravel().tolist(),
    )


def opened(folder, tags, values=1000):
    pattern = [(50706, "B", 4, (1, 4, 0, 0)), (33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]
    mosaic = (np.zeros(SHAPE) + values).astype(np.uint16)
    tifffile.imwrite(
        folder / "a.dng", mosaic, photometric="cfa", metadata=None, extratags=[*pattern, (50717, "I", 1, 4095), *tags]
    )
    return open_footage(folder / "a.dng")


@pytest.mark.parametrize("uneven", [0, 1])
def test_black_is_the_sum_of_its_three_tags(tmp_path, uneven):
    pattern, across = 100 + uneven * np.array([[6, -2], [-2, -2]]), 50 + uneven * np.resize([9, 0, 0, -9], SHAPE[1])
    down = 106 + uneven * np.arange(-11, 12, 2)
    light = np.random.default_rng(0).integers(0, 3000, SHAPE)
    stored = light + np.tile(pattern, (6, 550)) + across + down[:, None]
    stored[0, 0], light[0, 0] = 4095, 4095 - 256
    tags = [(50713, "H", 2, (2, 2)), rationals(50714, pattern, "2I"), rationals(50715, across), rationals(50716, down)]
    (frame,) = footage = opened(tmp_path, tags, stored)
    assert (frame.colour.black_level, frame.colour.white_level) == (256, 4095)
    assert_array_equal(frame.pixels, light + 256)
    assert sum("black level differs" in warning for warning in footage.warnings) == uneven


AS_SHOT = rationals(50728, NEUTRAL, "2I")
WRONG = np.eye(3) + 0.3


@pytest.mark.parametrize(
    "tags",
    [
        [rationals(50721, FROM_XYZ), AS_SHOT],
        [rationals(50721, FROM_XYZ), rationals(50729, (0.3127, 0.329), "2I")],
        [rationals(50721, FROM_XYZ / ANALOG[:, None]), rationals(50727, ANALOG, "2I"), AS_SHOT],
        [rationals(50721, FROM_XYZ / ANALOG[:, None]), rationals(50723, np.diag(ANALOG)), AS_SHOT],
        [rationals(50721, WRONG), (50778, "H", 1, 17), rationals(50722, FROM_XYZ), (50779, "H", 1, 21), AS_SHOT],
        [rationals(50721, WRONG), rationals(50964, SRGB_TO_D50 @ MATRIX), AS_SHOT],
    ],
    ids=["neutral", "white point", "analog balance", "calibration", "two illuminants", "forward"],
)
def test_every_way_to_state_the_colours_gives_the_same(tmp_path, tags):
    colour = opened(tmp_path, tags).first_frame().colour
    assert_allclose(colour.balance, (2, 1.6), rtol=0.005)
    assert_allclose(colour.matrix, MATRIX.ravel(), atol=0.01)


def test_under_tungsten_the_first_matrix_holds_and_white_is_white(tmp_path):
    neutral = FROM_XYZ @ (1.0985, 1, 0.3558)
    shot = rationals(50728, neutral / neutral[1], "2I")
    both = [rationals(50721, FROM_XYZ), (50778, "H", 1, 17), rationals(50722, WRONG), (50779, "H", 1, 21), shot]
    alone, mixed = (opened(tmp_path, tags).first_frame().colour.matrix for tags in ([both[0], shot], both))
    assert_allclose(mixed, alone, atol=0.02)
    assert_allclose(np.reshape(mixed, (3, 3)).sum(axis=1), 1, atol=1e-6)


@pytest.mark.parametrize("matrix", [np.zeros(9), np.ones(9), np.ones(12), -FROM_XYZ * (1, -1, 1)])
def test_a_matrix_that_is_none_takes_nothing_else_with_it(tmp_path, matrix):
    colour = opened(tmp_path, [rationals(50721, matrix), AS_SHOT, (50714, "H", 1, 64)]).first_frame().colour
    assert (colour.black_level, colour.balance, colour.matrix) == (64, (2, 1.6), None)
