"""The hierarchical block-matching flow of Portz, Zhang and Jiang. Vectors are whole pixels, one for each 2x2 cell."""

from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from ....arrays import Floats, Grey, MotionField
from ....planes.kernels import MARGIN
from ....workers import Workers, spans
from ..patches import patch_statistics
from .kernels import match_blocks

CELL_PX = 2
_SLACK = 16  # further rows and columns, which the kernel reads eight at a time but does not use


class Level(NamedTuple):
    picture: Grey
    statistics: Floats
    shape: tuple[int, int]


def build_levels(grey: Grey, count: int) -> list[Level]:
    """A pyramid, from full size down."""
    levels = []
    for _ in range(count):
        padded = cv2.copyMakeBorder(grey, MARGIN, MARGIN + _SLACK, MARGIN, MARGIN + _SLACK, cv2.BORDER_REFLECT)
        levels.append(Level(padded, patch_statistics(padded, 0, *padded.shape), (grey.shape[0], grey.shape[1])))
        grey = cv2.pyrDown(grey)
    return levels


def refine(
    source: Level, target: Level, flow: MotionField, window: int, workers: Workers, patch_px: int = 16
) -> MotionField:
    """Search `window` x `window` pixels around each vector, in place."""
    work = partial(
        match_blocks,
        source.picture,
        target.picture,
        target.statistics,
        *source.shape,
        window // 2,
        patch_px,
        CELL_PX,
        flow,
    )
    workers.run(partial(work, np.empty((8, 8), np.float32), *rows) for rows in spans(0, len(flow), 32))
    return flow


def adjacent_flow(
    source: list[Level], target: list[Level], search: int, refinement: int, workers: Workers
) -> MotionField:
    """A wide search on the coarsest level, and a narrow one on each finer level."""
    rows, columns = (-(-side // CELL_PX) for side in source[-1].shape)
    flow = refine(source[-1], target[-1], np.zeros((rows, columns, 2), np.int32), search, workers, patch_px=8)
    for finer_source, finer_target in zip(source[-2::-1], target[-2::-1], strict=True):
        rows, columns = (-(-side // CELL_PX) for side in finer_source.shape)
        flow = refine(
            finer_source,
            finer_target,
            2 * flow.repeat(2, axis=0).repeat(2, axis=1)[:rows, :columns],
            refinement,
            workers,
        )
    return flow


def concatenate(first: MotionField, second: MotionField) -> MotionField:
    """The flow that is `first`, and then `second` from wherever that leads."""
    rows, columns = np.indices(first.shape[:2])
    rows = (rows + first[..., 1] // CELL_PX).clip(0, first.shape[0] - 1)
    columns = (columns + first[..., 0] // CELL_PX).clip(0, first.shape[1] - 1)
    return np.asarray(first + second[rows, columns])
