"""Local motion: how far each cell strays from the affine model of the whole picture.

A cell is 4x4 pixels of a pyramid level and is matched by the 8x8 patch around it, so the cells of the half-size
level are the blocks of the planes. `residual` is `[row, column, (x, y)]` in the level's pixels.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import cv2
import numpy as np

from ..arrays import Affine, BlockMap, Grey, MotionField
from ..vectors.jit import inline, kernel
from ..vectors.memory import load_block
from ..vectors.simd import Block, total
from .matching import gradients, is_inside, model_shift, sample

_NO_MATCH = 1e30
_SMOOTHED_NOISE = 0.51  # noise lost to bilinear sampling, per f (1 - f), on a level made by a 1-4-6-4-1 filter


class FlowTuning(NamedTuple):
    """Costs are mean squared differences in units of the noise."""

    good_enough: float = 1.4  # the model's cost up to which a cell among still ones looks no further
    unrest: float = 0.6  # pixels of residual, over a cell and the four around it, below which it is still
    model_bonus: float = 0.06
    smoothness: float = 0.05  # cost per pixel of disagreement with each cell around, up to one pixel
    texture_tolerance: float = 0.02  # share of the squared gradient that counts as noise, for imperfect sampling
    damping: float = 30.0
    overshoot: float = 1.3  # noise inflates gradients, which shortens Lucas-Kanade steps
    level_share: float = 0.7  # of a difference in mean level that is put down to light or clipping, and not to motion
    dead_zone: float = 0.1  # pixels of residual that count as none


@inline
def _cost(patch: Block, target: Grey, x: float, y: float, noise: float, level_share: float) -> float:
    """Counts the noise that sampling smoothed away too, or half pixels would win in flat places."""
    if not is_inside(target, x, y, 0.0):
        return _NO_MATCH
    difference = sample(target, x, y) - patch
    fraction_x, fraction_y = x - int(x), y - int(y)
    smoothed = _SMOOTHED_NOISE * (fraction_x * (1 - fraction_x) + fraction_y * (1 - fraction_y))
    return float((total(difference * difference) - level_share * total(difference) ** 2 / 64) / (64 * noise) + smoothed)


@inline
def _roughness(residual: MotionField, row: int, column: int, x: float, y: float) -> float:
    last_row, last_column = residual.shape[0] - 1, residual.shape[1] - 1
    rough = 0.0
    for r in (max(row - 1, 0), min(row + 1, last_row)):
        rough += min(abs(residual[r, column, 0] - x) + abs(residual[r, column, 1] - y), 1.0)
    for c in (max(column - 1, 0), min(column + 1, last_column)):
        rough += min(abs(residual[row, c, 0] - x) + abs(residual[row, c, 1] - y), 1.0)
    return rough


@inline
def _best_residual(
    source: Grey, target: Grey, model: Affine, scale: float, noise: float,
    residual: MotionField, row: int, column: int, direction: int, thorough: bool, tuning: FlowTuning,
) -> tuple[float, float]:  # fmt: skip
    """The best of the model, the cell's own vector, its neighbours', and a Lucas-Kanade step from the winner."""
    unrest = _roughness(residual, row, column, 0.0, 0.0)
    still = unrest + abs(residual[row, column, 0]) + abs(residual[row, column, 1]) < tuning.unrest
    if still and not thorough:
        return 0.0, 0.0
    top, left = min(max(4 * row - 2, 1), source.shape[0] - 9), min(max(4 * column - 2, 1), source.shape[1] - 9)
    shift_x, shift_y = model_shift(model, scale, 4 * column + 1.75, 4 * row + 1.75)
    at_x, at_y = left + shift_x, top + shift_y
    # The mirrored margins of a moving picture do not move with it.
    if not is_inside(target, at_x, at_y, 12 / scale if abs(shift_x) + abs(shift_y) > 2 else 0.0):
        return 0.0, 0.0
    patch = load_block(source, (top, left))
    if still and _cost(patch, target, at_x, at_y, noise, tuning.level_share) < tuning.good_enough:
        return 0.0, 0.0
    gx, gy = gradients(source, left, top)
    xx, xy, yy = total(gx * gx), total(gx * gy), total(gy * gy)
    noise += tuning.texture_tolerance * (xx + yy) / 64
    best_x, best_y = 0.0, 0.0
    best = _cost(patch, target, at_x, at_y, noise, tuning.level_share) - tuning.model_bonus
    best += tuning.smoothness * unrest
    for down, across in ((0, 0), (-1, 0), (0, -1), (1, 1)):
        r = min(max(row + direction * down, 0), residual.shape[0] - 1)
        c = min(max(column + direction * across, 0), residual.shape[1] - 1)
        x, y = float(residual[r, c, 0]), float(residual[r, c, 1])
        if min(abs(x - best_x) + abs(y - best_y), abs(x) + abs(y)) > 0.1:
            cost = _cost(patch, target, at_x + x, at_y + y, noise, tuning.level_share)
            cost += tuning.smoothness * _roughness(residual, row, column, x, y)
            if cost < best:
                best, best_x, best_y = cost, x, y
    difference = patch - sample(target, at_x + best_x, at_y + best_y)
    difference -= tuning.level_share * total(difference) / 64
    along_x, along_y = total(gx * difference), total(gy * difference)
    stiff_x, stiff_y = xx + tuning.damping * noise, yy + tuning.damping * noise
    step = tuning.overshoot / (stiff_x * stiff_y - xy * xy)
    x, y = best_x + (stiff_y * along_x - xy * along_y) * step, best_y + (stiff_x * along_y - xy * along_x) * step
    cost = _cost(patch, target, at_x + x, at_y + y, noise, tuning.level_share) + tuning.smoothness * _roughness(
        residual, row, column, x, y
    )
    return (x, y) if cost < best else (best_x, best_y)


@kernel
def refine_residual(
    source: Grey, target: Grey, model: Affine, scale: float, noise: float,
    residual: MotionField, wanted: BlockMap, direction: int, thorough: bool, tuning: FlowTuning,
) -> None:  # fmt: skip
    """One sweep over `residual`, in place: from the top left if `direction` is 1, from the bottom right if -1.

    The pictures are `scale` times smaller than the model's, and `noise` is the variance of their difference.
    """
    rows, columns = residual.shape[:2]
    for row_count in range(rows):
        row = row_count if direction > 0 else rows - 1 - row_count
        for column_count in range(columns):
            column = column_count if direction > 0 else columns - 1 - column_count
            if not wanted[row, column]:
                residual[row, column, 0] = residual[row, column, 1] = 0
                continue
            x, y = _best_residual(
                source, target, model, scale, noise, residual, row, column, direction, thorough, tuning
            )
            residual[row, column, 0], residual[row, column, 1] = x, y


@kernel
def place_blocks(model: Affine, residual: MotionField, dead_zone: float, offsets: MotionField) -> None:
    """Each block's whole motion in full-size pixels, from the model and the half-size level's residual."""
    for row in range(residual.shape[0]):
        for column in range(residual.shape[1]):
            x, y = model_shift(model, 1.0, 8 * column + 3.5, 8 * row + 3.5)
            if abs(residual[row, column, 0]) + abs(residual[row, column, 1]) > dead_zone:
                x, y = x + 2 * residual[row, column, 0], y + 2 * residual[row, column, 1]
            offsets[row, column, 0], offsets[row, column, 1] = x, y


@kernel
def chain_residual(offsets: MotionField, residual: MotionField, onward: MotionField, chained: MotionField) -> None:
    """`chained` = `residual` plus the `onward` residual of the block that `offsets` leads to."""
    rows, columns = residual.shape[:2]
    for row in range(rows):
        for column in range(columns):
            r = min(max(int(row + offsets[row, column, 1] / 8 + 0.5), 0), rows - 1)
            c = min(max(int(column + offsets[row, column, 0] / 8 + 0.5), 0), columns - 1)
            for axis in range(2):
                chained[row, column, axis] = residual[row, column, axis] + onward[r, c, axis]


TUNING = FlowTuning()


def where_to_look(moving: BlockMap | None, residual: MotionField) -> BlockMap:
    """For each cell, whether any of the `moving` blocks is in it."""
    if moving is None:
        return np.ones(residual.shape[:2], bool)
    return np.asarray(
        cv2.resize(moving.view(np.uint8) * np.uint8(255), residual.shape[1::-1], interpolation=cv2.INTER_AREA) > 0
    )


def find_residual(
    pictures: Callable[[int], tuple[Grey, Grey, float]],
    model: Affine,
    levels: Iterable[int],
    moving: BlockMap | None = None,
) -> MotionField:
    """`[row, column, (x, y)]` for the 4x4 cells of the last of `levels`, which run downwards one by one.

    `pictures(level)` gives the source, the target and the variance of their difference on a pyramid level.
    """
    residual: MotionField = np.zeros((0, 0, 2), np.float32)
    for level in levels:
        source, target, noise = pictures(level)
        rows, columns = ((side + 3) // 4 for side in source.shape)
        if residual.size:
            residual = (
                2 * cv2.resize(np.pad(residual, ((0, 1), (0, 1), (0, 0)), "edge"), None, fx=2, fy=2)[:rows, :columns]
            )
        else:
            residual = np.zeros((rows, columns, 2), np.float32)
        refine_residual(
            source,
            target,
            model,
            2.0**level,
            noise,
            residual,
            wanted := where_to_look(moving, residual),
            1,
            True,
            TUNING,
        )
        if level > 1:
            refine_residual(source, target, model, 2.0**level, noise, residual, wanted, -1, False, TUNING)
    return residual
