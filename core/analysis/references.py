"""The frames of the window that a frame's noise is measured against."""

import cv2
import numpy as np

from ..arrays import Affine
from ..motion.tone import ToneCurve, tone_table
from ..motion.tracking import local_motion, rigid_offsets, snapped, tone_between
from ..noise.estimator import Partners
from ..noise.subject import Blocks, Partner
from .records import Analysed
from .window import FrameWindow

_AROUND = np.ones((3, 3), np.uint8)
_FARTHEST_FRAMES = 4


def partners_of(held: Analysed, adjacent: Analysed, window: FrameWindow) -> Partners:
    frames, planes, grid = window.frames | {held.number: held}, window.slots[0].planes, held.view.means.shape[1:]

    def rigid(other: Analysed, model: Affine, tone: ToneCurve | None) -> Partner:
        return Partner(planes[other.slot], rigid_offsets(snapped(model, grid), grid), tone_table([tone])[0])

    def near(blocks: Blocks | None) -> Partner:
        model, tone = held.step_to(adjacent)
        if blocks is None:
            return rigid(adjacent, model, tone)
        moving = np.zeros(grid, np.uint8)
        moving[blocks.rows, blocks.columns] = 1
        motion = local_motion(held.view, adjacent.view, model, tone, cv2.dilate(moving, _AROUND).view(bool))
        return Partner(planes[adjacent.slot], motion.offsets, tone_table([tone])[0])

    def far() -> Partner | None:
        numbers = (number for number in frames if 0 < abs(number - held.number) <= _FARTHEST_FRAMES)
        other = frames[max(numbers, key=lambda number: (abs(number - held.number), number))]
        if other is adjacent:
            return None
        side = 1 if other.number > held.number else -1
        model = held.step_to(frames[held.number + side]).model
        for number in range(held.number + side, other.number, side):
            model = frames[number].step_to(frames[number + side]).model @ model
        return rigid(other, model, tone_between(held.view, other.view, model))

    return Partners(near, far)
