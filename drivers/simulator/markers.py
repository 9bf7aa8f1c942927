"""A blotchy wall with small ArUco markers, whose corners are known."""

import cv2
import numpy as np

from shutterwise.core.arrays import Pixels

DICTIONARY, _IDS = cv2.aruco.DICT_5X5_1000, 1000
_SIDE_PX, _RIM_PX, _LEAST_PITCH_PX = 21, 6, 56
_WALL, _INK, _PAPER = 0.25, 0.1, 0.8  # reflectances
_BLOTCH_CONTRAST, _BLOTCHES_PX = 0.04, (8, 24, 72)


def corners_of(size: tuple[int, int]) -> Pixels:
    """By id, the four corners of each marker on a wall of this size: clockwise from the top left, as (x, y)."""
    pitch = max(_LEAST_PITCH_PX, int(np.sqrt(size[0] * size[1] / _IDS)) + 1)
    cells = np.mgrid[: size[0] // pitch, : size[1] // pitch].reshape(2, -1).T
    outline = _SIDE_PX * np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) - 0.5
    return np.asarray((pitch * cells + (pitch - _SIDE_PX) // 2)[:, None] + outline)


def draw_wall(size: tuple[int, int]) -> Pixels:
    """Linear light."""
    random, wall = np.random.default_rng(0), np.full(size[::-1], _WALL, np.float32)
    for blotch_px in _BLOTCHES_PX:
        coarse = random.standard_normal((size[1] // blotch_px + 1, size[0] // blotch_px + 1), np.float32)
        wall += _BLOTCH_CONTRAST * cv2.resize(coarse, size, interpolation=cv2.INTER_CUBIC)
    dictionary = cv2.aruco.getPredefinedDictionary(DICTIONARY)
    for number, (left, top) in enumerate(np.ceil(corners_of(size)[:, 0]).astype(int) - _RIM_PX):
        is_paper = np.pad(dictionary.generateImageMarker(number, _SIDE_PX) > 0, _RIM_PX, constant_values=True)
        wall[top : top + len(is_paper), left : left + len(is_paper)] = np.where(is_paper, _PAPER, _INK)
    return np.maximum(wall, _INK / 2)
