"""The frames of the window that a frame's noise is measured against."""

import cv2
import numpy as np

from ..arrays import Affine
from ..motion.photometric import PhotometricCurve, curve_table
from ..motion.tracking import curve_between, local_motion, rigid_offsets, snapped
from ..noise.blocks import Blocks, ReferenceFrame
from ..noise.estimator import ReferenceFrames
from .records import Analysed
from .window import FrameWindow

_AROUND = np.ones((3, 3), np.uint8)
_FARTHEST_FRAMES = 4


def references_of(analysed: Analysed, adjacent: Analysed, window: FrameWindow) -> ReferenceFrames:
    frames = window.frames | {analysed.number: analysed}
    planes = window.slots[0].planes
    grid = analysed.view.means.shape[1:]

    def rigid(other: Analysed, model: Affine, curve: PhotometricCurve | None) -> ReferenceFrame:
        return ReferenceFrame(planes[other.slot], rigid_offsets(snapped(model, grid), grid), curve_table([curve])[0])

    def near(blocks: Blocks | None) -> ReferenceFrame:
        model, curve = analysed.step_to(adjacent)
        if blocks is None:
            return rigid(adjacent, model, curve)
        moving = np.zeros(grid, np.uint8)
        moving[blocks.rows, blocks.columns] = 1
        motion = local_motion(analysed.view, adjacent.view, model, curve, cv2.dilate(moving, _AROUND).view(bool))
        return ReferenceFrame(planes[adjacent.slot], motion.offsets, curve_table([curve])[0])

    def far() -> ReferenceFrame | None:
        numbers = (number for number in frames if 0 < abs(number - analysed.number) <= _FARTHEST_FRAMES)
        other = frames[max(numbers, key=lambda number: (abs(number - analysed.number), number))]
        if other is adjacent:
            return None
        side = 1 if other.number > analysed.number else -1
        model = analysed.step_to(frames[analysed.number + side]).model
        for number in range(analysed.number + side, other.number, side):
            model = frames[number].step_to(frames[number + side]).model @ model
        return rigid(other, model, curve_between(analysed.view, other.view, model))

    return ReferenceFrames(near, far)
