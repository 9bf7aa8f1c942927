"""Local motion: how far each cell strays from the affine model of the whole picture.

A cell is 4x4 pixels of a pyramid level and is matched by the 8x8 patch around it, so the cells of the half-size
level are the blocks of the planes. `residual` is `[row, column, (x, y)]` in the level's pixels.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..arrays import Affine, BlockMap, Grey, MotionField
from ..vectors.jit import inline, kernel, single
from ..vectors.memory import item, load_block, load_row, prefetch_block
from ..vectors.simd import Block, Row, absolute, minimum, row_of, swap_halves, total
from .matching import gradients, is_inside, model_shift, sample

_NO_MATCH = 1e30
_AHEAD_PX = 32
_X_LANES = np.repeat(np.array([1, 0], np.float32), 4)
_SMOOTHED_NOISE = 0.51  # noise lost to bilinear sampling, per f (1 - f), on a level made by a 1-4-6-4-1 filter


class _Tuning(NamedTuple):
    """The search's constants. Costs are mean squared differences in units of the noise."""

    good_enough: float = 1.4  # the model's cost up to which a cell among still ones looks no further
    activity: float = 0.6  # pixels of residual, over a cell and the four around it, below which it is still
    model_bonus: float = 0.06
    smoothness: float = 0.05  # cost per pixel of disagreement with each cell around, up to one pixel
    texture_tolerance: float = 0.02  # share of the squared gradient that counts as noise, for imperfect sampling
    damping: float = 30.0
    overshoot: float = 1.3  # noise inflates gradients, which shortens Lucas-Kanade steps
    level_share: float = 0.7  # of a difference in mean level that is put down to light or clipping, and not to motion
    dead_zone: float = 0.1  # pixels of residual that count as none


TUNING = _Tuning()
ANYWHERE = np.ones((0, 0), bool)  # in place of a map of the blocks that may be moving


@inline
def _mismatch(patch: Block, target: Grey, x: float, y: float) -> tuple[float, float]:
    """The mean squared difference; and the share of the noise that sampling smoothed away, which counts too."""
    if not is_inside(target, x, y, 0.0):
        return _NO_MATCH, 0.0
    difference = sample(target, x, y) - patch
    fraction_x, fraction_y = x - int(x), y - int(y)
    smoothed = _SMOOTHED_NOISE * (fraction_x * (1 - fraction_x) + fraction_y * (1 - fraction_y))
    return float((total(difference * difference) - TUNING.level_share / 64 * total(difference) ** 2) / 64), smoothed


@inline
def _roughness(around: Row, x: float, y: float) -> float:
    """How far a vector lies from those `around`, which holds x of the four cells beside, and then y."""
    apart = around - x * load_row(_X_LANES, 0) - y * (1.0 - load_row(_X_LANES, 0))
    distances = absolute(apart)
    return float(total(minimum(distances + swap_halves(distances), 1.0))) / 2


@inline
def _cost(
    patch: Block, target: Grey, at_x: float, at_y: float, per_noise: float, around: Row, x: float, y: float
) -> float:
    """The cost of the residual (x, y) for a patch that the model puts at (`at_x`, `at_y`)."""
    power, smoothed = _mismatch(patch, target, at_x + x, at_y + y)
    return power * per_noise + smoothed + TUNING.smoothness * _roughness(around, x, y)


@inline
def _around(residual: MotionField, row: int, column: int) -> Row:
    above, below = (max(row - 1, 0), column), (min(row + 1, residual.shape[0] - 1), column)
    left, right = (row, max(column - 1, 0)), (row, min(column + 1, residual.shape[1] - 1))
    xs = item(residual, (*above, 0)), item(residual, (*below, 0)), item(residual, (*left, 0))
    ys = item(residual, (*above, 1)), item(residual, (*below, 1)), item(residual, (*left, 1))
    return row_of((*xs, item(residual, (*right, 0)), *ys, item(residual, (*right, 1))))


@inline
def _best_residual(
    source: Grey, target: Grey, model: Affine, scale: float, noise: float,
    residual: MotionField, row: int, column: int, direction: int, thorough: bool,
) -> tuple[float, float]:  # fmt: skip
    """The best of the model, the cell's own vector, its neighbours', and a Lucas-Kanade step from the winner."""
    around = _around(residual, row, column)
    activity = _roughness(around, 0.0, 0.0)
    still = activity + abs(item(residual, (row, column, 0))) + abs(item(residual, (row, column, 1))) < TUNING.activity
    if still and not thorough:
        return 0.0, 0.0
    top, left = min(max(4 * row - 2, 1), source.shape[0] - 9), min(max(4 * column - 2, 1), source.shape[1] - 9)
    shift_x, shift_y = model_shift(model, scale, 4 * column + 1.75, 4 * row + 1.75)
    at_x, at_y = left + shift_x, top + shift_y
    # The mirrored margins of a moving picture do not move with it.
    if not is_inside(target, at_x, at_y, 12 / scale if abs(shift_x) + abs(shift_y) > 2 else 0.0):
        return 0.0, 0.0
    if column % 4 == 0:  # once for each cache line
        prefetch_block(source, (top, left + direction * _AHEAD_PX))
        prefetch_block(target, (int(at_y) + 1, int(at_x) + direction * _AHEAD_PX))
    patch = load_block(source, (top, left))
    power, smoothed = _mismatch(patch, target, at_x, at_y)
    if still and power < (TUNING.good_enough - smoothed) * noise:
        return 0.0, 0.0
    gx, gy = gradients(source, left, top)
    xx, xy, yy = total(gx * gx), total(gx * gy), total(gy * gy)
    noise += TUNING.texture_tolerance * (xx + yy) / 64
    best_x, best_y, known = 0.0, 0.0, (patch, target, at_x, at_y, 1 / noise, around)
    best = power / noise + smoothed - TUNING.model_bonus + TUNING.smoothness * activity
    for down, across in ((0, 0), (-1, 0), (0, -1), (1, 1)):
        r = min(max(row + direction * down, 0), residual.shape[0] - 1)
        c = min(max(column + direction * across, 0), residual.shape[1] - 1)
        x, y = float(item(residual, (r, c, 0))), float(item(residual, (r, c, 1)))
        if min(abs(x - best_x) + abs(y - best_y), abs(x) + abs(y)) > 0.1:
            cost = _cost(*known, x, y)
            if cost < best:
                best, best_x, best_y = cost, x, y
    difference = patch - sample(target, at_x + best_x, at_y + best_y)
    difference -= TUNING.level_share * total(difference) / 64
    along_x, along_y = total(gx * difference), total(gy * difference)
    stiff_x, stiff_y = xx + TUNING.damping * noise, yy + TUNING.damping * noise
    step = TUNING.overshoot / (stiff_x * stiff_y - xy * xy)
    x, y = best_x + (stiff_y * along_x - xy * along_y) * step, best_y + (stiff_x * along_y - xy * along_x) * step
    return (x, y) if _cost(*known, x, y) < best else (best_x, best_y)


@inline
def _may_move(moving: BlockMap, side: int, row: int, column: int) -> bool:
    """Whether any of the `moving` blocks is in this cell, which is `side` blocks wide."""
    for r in range(side * row, min(side * (row + 1), moving.shape[0])):
        for c in range(side * column, min(side * (column + 1), moving.shape[1])):
            if item(moving, (r, c)):
                return True
    return len(moving) == 0


@inline
def _row_may_move(moving: BlockMap, side: int, row: int) -> bool:
    found = len(moving) == 0
    for at in range(side * row * moving.shape[1], min(side * (row + 1), len(moving)) * moving.shape[1]):
        found |= item(moving, at)
    return found


@kernel
def refine_residual(
    source: Grey, target: Grey, model: Affine, scale: float, noise: float,
    residual: MotionField, moving: BlockMap, direction: int, thorough: bool,
) -> None:  # fmt: skip
    """One sweep over `residual`, in place: from the top left if `direction` is 1, from the bottom right if -1.

    The pictures are `scale` times smaller than the model's, and `noise` is the variance of their difference.
    """
    rows, columns = residual.shape[:2]
    for row_count in range(rows):
        row = row_count if direction > 0 else rows - 1 - row_count
        if not _row_may_move(moving, int(scale) // 2, row):
            residual[row] = 0
            continue
        for column_count in range(columns):
            column, x, y = column_count if direction > 0 else columns - 1 - column_count, 0.0, 0.0
            if _may_move(moving, int(scale) // 2, row, column):
                x, y = _best_residual(source, target, model, scale, noise, residual, row, column, direction, thorough)
            residual[row, column, 0], residual[row, column, 1] = x, y


@inline
def _enlarge(coarse: MotionField, moving: BlockMap, side: int, fine: MotionField) -> None:
    """Enlarge to twice the size, bilinear, in the rows that may move."""
    last_row, last_column = coarse.shape[0] - 1, coarse.shape[1] - 1
    for row in range(fine.shape[0]):
        if not _row_may_move(moving, side, row):
            fine[row] = 0
            continue
        near, far = min(row >> 1, last_row), min(max((row >> 1) + 2 * (row & 1) - 1, 0), last_row)
        for column in range(fine.shape[1]):
            own, other = min(column >> 1, last_column), min(max((column >> 1) + 2 * (column & 1) - 1, 0), last_column)
            for axis in range(2):
                beside = item(coarse, (near, other, axis)) + item(coarse, (far, own, axis))
                summed = single(9) * item(coarse, (near, own, axis)) + single(3) * beside
                fine[row, column, axis] = single(2 / 16) * (summed + item(coarse, (far, other, axis)))


@kernel
def refine_level(
    source: Grey, target: Grey, model: Affine, scale: float, noise: float, coarser: MotionField, moving: BlockMap,
    residual: MotionField,
) -> None:  # fmt: skip
    """Find a level's `residual`, from that of the level above."""
    _enlarge(coarser, moving, int(scale) // 2, residual)
    for sweep in range(2 if scale > 2 else 1):
        refine_residual(source, target, model, scale, noise, residual, moving, 1 - 2 * sweep, sweep == 0)


@kernel
def place_blocks(model: Affine, residual: MotionField, offsets: MotionField) -> None:
    """Each block's whole motion in full-size pixels, from the model and the half-size level's residual, if any."""
    step_x, step_y = single(8 * (model[0, 0] - 1)), single(8 * model[1, 0])
    for row in range(offsets.shape[0]):
        first_x, first_y = model_shift(model, 1.0, 3.5, 8 * row + 3.5)
        for column in range(offsets.shape[1]):
            offsets[row, column, 0] = single(first_x) + single(column) * step_x
            offsets[row, column, 1] = single(first_y) + single(column) * step_y
        for column in range(residual.shape[1]):
            x, y = item(residual, (row, column, 0)), item(residual, (row, column, 1))
            share = single(2) if abs(x) + abs(y) > single(TUNING.dead_zone) else single(0)
            offsets[row, column, 0] += share * x
            offsets[row, column, 1] += share * y


@kernel
def chain_residual(offsets: MotionField, residual: MotionField, onward: MotionField, chained: MotionField) -> None:
    """Set `chained` to `residual` plus the `onward` residual of the block that `offsets` leads to."""
    rows, columns = residual.shape[:2]
    for row in range(rows):
        for column in range(columns):
            r = min(max(int(row + offsets[row, column, 1] / 8 + 0.5), 0), rows - 1)
            c = min(max(int(column + offsets[row, column, 0] / 8 + 0.5), 0), columns - 1)
            for axis in range(2):
                chained[row, column, axis] = residual[row, column, axis] + onward[r, c, axis]


def find_residual(
    pictures: Callable[[int], tuple[Grey, Grey, float]],
    model: Affine,
    levels: Iterable[int],
    moving: BlockMap = ANYWHERE,
) -> MotionField:
    """The residual as [row, column, (x, y)] for the 4x4 cells of the last of `levels`, which run downwards one by one.

    `pictures(level)` gives the source, the target and the variance of their difference on a pyramid level.
    """
    residual: MotionField = np.zeros((1, 1, 2), np.float32)
    for level in levels:
        source, target, noise = pictures(level)
        coarser, residual = residual, np.empty(((len(source) + 3) // 4, (source.shape[1] + 3) // 4, 2), np.float32)
        refine_level(source, target, model, 2.0**level, noise, coarser, moving, residual)
    return residual
