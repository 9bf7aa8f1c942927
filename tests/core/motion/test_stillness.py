"""A still scene behind bars is told from a moving one under a sensor's fixed pattern."""

import cv2
import numpy as np
import pytest

from shutterwise.core.motion.pyramid import Pyramid
from shutterwise.core.motion.stillness import stands_still_behind

SHAPE, SIGMA, STEP_PX = (192, 256), 10, 4
RANDOM = np.random.default_rng(0)
TEXTURE = 40 * cv2.GaussianBlur(RANDOM.standard_normal(SHAPE), (0, 0), 2)


@pytest.mark.parametrize(
    ("still", "moving", "is_behind"),
    [
        (TEXTURE, 0 * TEXTURE, True),
        (0 * TEXTURE, TEXTURE, False),
        (0 * TEXTURE, 0 * TEXTURE, False),
        (RANDOM.normal(0, SIGMA, SHAPE), 0 * TEXTURE, False),
        (RANDOM.normal(0, SIGMA / 2, SHAPE[1]), 0 * TEXTURE, False),
    ],
    ids=["a fence", "a pan", "a blank wall", "a pattern of pixels", "a pattern of columns"],
)
def test_what_stands_still(still, moving, is_behind):
    random, bars, views = np.random.default_rng(1), moving - 90.0 * (np.arange(SHAPE[1]) % 32 < 6), []
    for shift in (0, STEP_PX):
        picture = np.float32(128 + still + np.roll(bars, shift, axis=1) + random.normal(0, SIGMA, SHAPE))
        views.append([picture, Pyramid.of_plane(picture, *SHAPE).levels[0]])

    def pictures(level):
        return views[0][level], views[1][level], 2 * SIGMA**2 * 0.0747**level

    assert stands_still_behind(pictures, np.array([[1, 0, STEP_PX], [0, 1, 0], [0, 0, 1.0]]), False) == is_behind
