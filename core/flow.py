"""Local motion between two pictures, from coarse to fine, as the stray from an affine model of the whole."""

from collections.abc import Callable, Iterable

import cv2
import numpy as np

from .frame import Pixels
from .kernels.flow import FlowTuning, refine_stray

TUNING = FlowTuning()


def find_stray(pictures: Callable[[int], tuple[Pixels, Pixels, float]], model: Pixels, levels: Iterable[int]) -> Pixels:
    """`[row, column, (x, y)]` for the 4x4 cells of the last of `levels`, which run downwards one by one.

    `pictures(level)` gives the source, the target and the variance of their difference on a pyramid level.
    """
    stray: Pixels = np.zeros((0, 0, 2), np.float32)
    for level in levels:
        source, target, noise = pictures(level)
        rows, columns = ((side + 3) // 4 for side in source.shape)
        if stray.size:
            stray = 2 * cv2.resize(stray, None, fx=2, fy=2)[:rows, :columns]
        else:
            stray = np.zeros((rows, columns, 2), np.float32)
        refine_stray(source, target, model, 2.0**level, noise, stray, 1, True, TUNING)
        if level > 1:
            refine_stray(source, target, model, 2.0**level, noise, stray, -1, False, TUNING)
    return stray
