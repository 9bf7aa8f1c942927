"""What a canvas knows of the motion at each block of a frame."""

from typing import NamedTuple

import numpy as np

from ...arrays import Affine, BlockMap, Scratch
from ...motion.tile_warp import corner_of
from ...motion.warp import can_warp, stats_at
from ...vectors.jit import inline, kernel, single
from ...vectors.memory import item, load_row, store
from ...vectors.simd import Row, maximum, total
from .sheet import EMPTY, Sheet, held_surprise, times_covered

MISSING_ACTIVITY = single(0.3)
BY_CHANCE = single(3.5)  # a surprise that noise alone gives in some block of most frames
HIDDEN_FRAMES, HIDDEN_SURPRISE = 8, single(4.5)  # a block has lately been hidden if those frames had so much
TIMES_COVERED = 3  # from which what hides it is bold enough to be told from it pixel by pixel
_FIXED_BITS = 20


class Activity(NamedTuple):
    level: BlockMap  # it reaches a little beyond what moves, and is high off the canvas
    behind: BlockMap  # whether the canvas holds a background there, in front of which something bold passes
    steady: BlockMap  # whether the block was hidden lately and is back, and so moves with the whole

    def moving(self, least: float) -> BlockMap:
        """Which blocks may have a motion of their own."""
        return np.asarray((self.level >= least) & ~self.steady)


def activity_of(sheet: Sheet, number: int, to_canvas: Affine, grid: tuple[int, int]) -> Activity:
    """For the frame with this `number`, which has a `grid` of blocks."""
    activity = Activity(np.empty(grid, np.float32), np.zeros(grid, bool), np.zeros(grid, bool))
    activity_in_frame(sheet, number, to_canvas, activity, np.zeros((2, grid[0] + 2, grid[1] + 10), np.float32))
    return activity


@inline
def _repeat_border(values: BlockMap, columns: int) -> None:
    for row in range(1, len(values) - 1):
        values[row, 0], values[row, columns + 1] = values[row, 1], values[row, columns]
    for column in range(columns + 2):
        values[0, column], values[-1, column] = values[1, column], values[-2, column]


@inline
def _surprise_at(sheet: Sheet, row: int, column: int, number: int) -> float:
    surprise = held_surprise(sheet.held, row, column, number)
    return single(0) if surprise < BY_CHANCE and held_surprise(sheet.held, row, column, number - 1) == 0 else surprise


@inline
def _is_back(sheet: Sheet, row: int, column: int, number: int) -> bool:
    hidden = single(0)
    for before in range(number - HIDDEN_FRAMES, number):
        hidden += held_surprise(sheet.held, row, column, before)
    return bool(hidden >= HIDDEN_SURPRISE and held_surprise(sheet.held, row, column, number) == 0)


@inline
def _take_nearest(sheet: Sheet, number: int, to_canvas: Affine, row: int, nearest: BlockMap, found: Activity) -> None:
    (rows, columns), one = sheet.held.shape, 1 << _FIXED_BITS
    x_px, y_px = corner_of(to_canvas, 0, 8 * row, 8)
    first_x, first_y = int((x_px / 8 + 0.5) * one), int((y_px / 8 + 0.5) * one)
    step_x, step_y = int(to_canvas[0, 0] * one), int(to_canvas[1, 0] * one)
    for column in range(found.level.shape[1]):
        x, y, value = (first_x + column * step_x) >> _FIXED_BITS, (first_y + column * step_y) >> _FIXED_BITS, single(1)
        if 0 <= x < columns and 0 <= y < rows:
            value = item(sheet.activity, (y, x))
            if item(sheet.held, (y, x)):
                value += _surprise_at(sheet, y, x, number)
                if item(sheet.patience, (y, x)) > 0:
                    found.behind[row, column] = times_covered(sheet.held, y, x) >= TIMES_COVERED
                    found.steady[row, column] = _is_back(sheet, y, x, number)
        nearest[np.uintp(row + 1), np.uintp(column + 1)] = value


@inline
def _mark_missing(sheet: Sheet, to_canvas: Affine, rows: int, columns: int, means: BlockMap) -> None:
    """Where the edge of the picture lies on the edge of what the canvas has seen, only near frames can help."""
    for row in range(1, rows - 1):
        for column in range(1, columns - 1, 1 if row == 1 or row == rows - 2 else max(columns - 3, 1)):
            x, y = corner_of(to_canvas, 8 * column, 8 * row, 8)
            if not can_warp(sheet.planes, x, y) or total(stats_at(sheet.stats, 0, x, y)) > EMPTY:
                means[row + 1, column + 1] = max(means[row + 1, column + 1], MISSING_ACTIVITY)


@inline
def _three_across(values: BlockMap, row: int, column: int) -> tuple[Row, Row, Row]:
    return load_row(values, (row, column)), load_row(values, (row, column + 1)), load_row(values, (row, column + 2))


@kernel
def activity_in_frame(sheet: Sheet, number: int, to_canvas: Affine, found: Activity, scratch: Scratch) -> None:
    """Give each block the nearest's activity, or 1 off the canvas; then its mean over 3x3, and the most over 3x3.

    `scratch` is for two maps with a border of one block, and eight more columns.
    """
    (rows, columns), nearest, means = found.level.shape, scratch[0], scratch[1]
    for row in range(rows):
        _take_nearest(sheet, number, to_canvas, row, nearest, found)
    _repeat_border(nearest, columns)
    for row in range(rows):
        for column in range(0, columns, 8):
            left, middle, right = _three_across(nearest, row, column)
            for down in range(1, 3):
                more = _three_across(nearest, row + down, column)
                left, middle, right = left + more[0], middle + more[1], right + more[2]
            store(means, (row + 1, column + 1), (left + middle + right) * (1 / 9))
    _mark_missing(sheet, to_canvas, rows, columns, means)
    _repeat_border(means, columns)
    for row in range(rows):
        for column in range(0, columns, 8):
            most = load_row(means, (row, column))
            for down in range(3):
                left, middle, right = _three_across(means, row + down, column)
                most = maximum(maximum(most, left), maximum(middle, right))
            store(nearest, (0, column), most)
        for column in range(np.uintp(columns)):
            found.level[np.uintp(row), column] = item(nearest, column)
