"""One layer of a canvas: what it holds, moving it, and reading it as a frame sees it."""

from typing import NamedTuple

import numpy as np

from ...arrays import Affine, BlockMap, Floats, Indices, Planes, Scratch
from ...motion.tile_warp import corner_of
from ...motion.warp import UNUSABLE, between_pixels, can_warp, stats_at, warp_block
from ...planes.layer import Layer
from ...vectors.bands import BANDS
from ...vectors.jit import aligned_zeros, inline, kernel, single
from ...vectors.memory import full_block, full_row, load_block, load_row, store
from ...vectors.ranks import quantile
from ...vectors.simd import total
from .kalman import BETWEEN_COLUMNS, BETWEEN_ROWS

RECENT_FRAMES = BANDS  # their shares fill a row of statistics
EMPTY = single(UNUSABLE / 1e6)
# The last two planes of statistics, counted on from the planes of variance.
SHARES = 0  # of the recent frames in each block, by their numbers modulo `RECENT_FRAMES`
RESAMPLED = 1  # what `BETWEEN_COLUMNS` and `BETWEEN_ROWS` were on the way in, as a mean over all shares
_MOST_RESAMPLED = single(2)
_NIBBLE, _HELD_STEPS = np.uint64(15), single(2)  # `Sheet.held` has four bits a frame, and so many steps a variance
_EACH_NIBBLE = np.uint64(0x1111111111111111)


class Sheet(NamedTuple):
    planes: Planes
    stats: BlockMap  # [plane, row, column, band] of variance; then the two planes `SHARES` and `RESAMPLED`
    whole: BlockMap  # whether a block has ever been wholly inside a frame's picture
    activity: BlockMap  # the running mean of how much more than by noise new frames have differed, in variances
    trend: Floats  # [row, column, plane, cell] of tiles: the running mean of that difference; then the last one held
    patience: BlockMap  # see `holding`
    held: BlockMap  # see `held_surprise`


def new_sheet(layer: Layer, spare_px: int) -> Sheet:
    rows, columns = (side + side % 2 + spare_px // 4 for side in layer.grid)
    stats = aligned_zeros(layer.planes + 2, rows, columns, BANDS)
    stats[: layer.planes] = UNUSABLE
    planes = aligned_zeros(layer.planes, 8 * rows, 8 * columns)
    trend = aligned_zeros(rows // 2, columns // 2, layer.planes + 1, 16)
    whole, held = np.zeros((rows, columns), bool), np.zeros((rows, columns), np.uint64)
    activity, patience = aligned_zeros(2, rows, columns)
    return Sheet(planes, stats, whole, activity, trend, patience, held)


@inline
def held_surprise(held: BlockMap, row: int, column: int, number: int) -> float:
    """What one of the last 16 frames would have given a block as activity, if it was left out there; or else 0."""
    return single(int(held[row, column] >> np.uint64(4 * (number & 15)) & _NIBBLE)) / _HELD_STEPS


@inline
def times_covered(held: BlockMap, row: int, column: int) -> int:
    """In how many of the 16 frames `held_surprise` is at its highest; modulo 16."""
    pairs = held[row, column] & held[row, column] >> np.uint64(2)
    return int((pairs & pairs >> np.uint64(1) & _EACH_NIBBLE) * _EACH_NIBBLE >> np.uint64(60))


@inline
def note_held(held: BlockMap, row: int, column: int, number: int, surprise: float) -> None:
    shift, steps = np.uint64(4 * (number & 15)), np.uint64(min(_HELD_STEPS * surprise, single(15)))
    held[row, column] = held[row, column] & ~(_NIBBLE << shift) | steps << shift


@inline
def _copy_state(old: Sheet, there: tuple[int, int], new: Sheet, here: tuple[int, int]) -> None:
    new.whole[here], new.activity[here] = old.whole[there], old.activity[there]
    new.patience[here], new.held[here] = old.patience[there], old.held[there]


@kernel
def resample_sheet(old: Sheet, to_old: Affine, new: Sheet, first: int, last: int, lines: Scratch) -> None:
    """Resample into the rows of blocks `first` to `last` of `new`, which is empty."""
    planes, shear_x, shear_y = len(new.planes), single(to_old[0, 1]), single(to_old[1, 0])
    for row in range(first, last):
        for column in range(new.whole.shape[1]):
            x, y = corner_of(to_old, 8 * column, 8 * row, 8)
            if not can_warp(old.planes, x, y) or total(stats_at(old.stats, 0, x, y)) > EMPTY:
                continue
            x, y = warp_block(old.planes, x, y, shear_x, shear_y, lines, new.planes, 8 * row, 8 * column)
            _copy_state(old, (int(y + 4) >> 3, int(x + 4) >> 3), new, (row, column))
            for plane in range(len(new.stats)):
                store(new.stats, (plane, row, column), stats_at(old.stats, plane, x, y))
            resampled = new.stats[planes + RESAMPLED, row, column]
            resampled[BETWEEN_COLUMNS] = min(resampled[BETWEEN_COLUMNS] + between_pixels(x), _MOST_RESAMPLED)
            resampled[BETWEEN_ROWS] = min(resampled[BETWEEN_ROWS] + between_pixels(y), _MOST_RESAMPLED)


@kernel
def compare_levels(
    planes: Planes, to_canvas: Affine, sheet: Sheet, places: Indices, highest: float, ratios: Scratch
) -> tuple[int, float, float, float]:
    """The canvas's brightness over the frame's, at those `places[sample]` (row, column) where both are above zero.

    The frame's must be below `highest`. Returns the count, and the ratios' quartiles.
    """
    count = 0
    for sample in range(len(places)):
        row, column = places[sample, 0], places[sample, 1]
        x, y = corner_of(to_canvas, 8 * column, 8 * row, 8)
        if can_warp(sheet.planes, x, y) and total(stats_at(sheet.stats, 0, x, y)) < EMPTY:
            own = total(load_block(planes, (0, 8 * row, 8 * column))) / 64
            there = total(load_block(sheet.planes, (0, int(y + 0.5), int(x + 0.5)))) / 64
            if 0 < own < highest and there > 0:
                ratios[count], count = there / own, count + 1
    if count == 0:
        return 0, 1.0, 1.0, 1.0
    return count, quantile(ratios[:count], 0.25), quantile(ratios[:count], 0.5), quantile(ratios[:count], 0.75)


@kernel
def shift_sheet(sheet: Sheet, down: int, right: int) -> None:
    """Shift in place, by whole blocks. What is left behind is erased, so that not even a rounding error carries over.

    Memory that was never used is not touched.
    """
    planes, (rows, columns) = len(sheet.planes), sheet.whole.shape
    sheet.trend[:] = 0
    for row_count in range(rows):
        row = rows - 1 - row_count if down > 0 else row_count
        for column_count in range(columns):
            column = columns - 1 - column_count if right > 0 else column_count
            old = row - down, column - right
            if 0 <= old[0] < rows and 0 <= old[1] < columns and sheet.stats[0, old[0], old[1], 0] <= EMPTY:
                _copy_state(sheet, old, sheet, (row, column))
                for plane in range(len(sheet.stats)):
                    store(sheet.stats, (plane, row, column), load_row(sheet.stats, (plane, *old)))
                for plane in range(planes):
                    pixels = load_block(sheet.planes, (plane, 8 * old[0], 8 * old[1]))
                    store(sheet.planes, (plane, 8 * row, 8 * column), pixels)
            elif sheet.stats[0, row, column, 0] <= EMPTY:
                sheet.whole[row, column], sheet.activity[row, column] = False, 0
                sheet.patience[row, column], sheet.held[row, column] = 0, 0
                for plane in range(len(sheet.stats)):
                    store(sheet.stats, (plane, row, column), full_row(UNUSABLE if plane < planes else 0.0))
                for plane in range(planes):
                    store(sheet.planes, (plane, 8 * row, 8 * column), full_block(0.0))


def erase_sheet(sheet: Sheet) -> None:
    shift_sheet(sheet, len(sheet.whole), 0)
