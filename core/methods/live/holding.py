"""A block of the canvas that has long matched the frames holds on to its picture while something passes in front.

So the scene is as clean just before and just after as anywhere. Matches earn a block *patience*, and holding spends it.
"""

from typing import Any

from ...arrays import Affine, BlockMap
from ...motion.tile_warp import corner_of
from ...vectors.jit import inline, kernel, single
from ...vectors.memory import item
from .sheet import Sheet, held_surprise, note_held

CLOSE_MATCH = single(1.7)  # a chi-square
EARNED, TO_BEGIN, MOST_PATIENCE = single(2), single(6), single(36)
# What holding costs. A difference that stays the same is a change that has come to stay, such as a lamp.
IF_PASSING, IF_STAYING = single(1), single(6)
SAME_SHARE, SAME_BY_CHANCE = single(0.02), single(20)  # of the difference's power, and times that of a cell's noise
CLEANER = single(0.6)  # the most variance that is worth holding, as a share of the frame's
HIDDEN_FRAMES, HIDDEN_SURPRISE = 8, single(4.5)  # a block has lately been hidden if those frames had so much
COARSE = 2  # the band that stands for all


@inline
def _stays(sheet: Sheet, row: int, column: int, block: int, noise: float, gauge: Any) -> bool:
    """Whether a block's cells differ from the canvas as they did last time. It notes how they do now."""
    before, change, power = sheet.trend[row >> 1, column >> 1, len(sheet.planes)], single(0), single(0)
    for step in (0, 1, 4, 5):
        cell = 8 * (block >> 1) + 2 * (block & 1) + step
        difference = item(gauge.means, cell)
        change, power = change + (difference - before[cell]) ** 2, power + difference * difference
        before[cell] = difference
    return bool(change < SAME_SHARE * power + SAME_BY_CHANCE * item(gauge.of_mean, 0) * noise)


@inline
def holds(
    sheet: Sheet, row: int, column: int, block: int, numbers: tuple[int, int], chi_square: float, limit: float,
    noise: float, gauge: Any,
) -> bool:  # fmt: skip
    """Whether a block leaves out a frame, whose variance is `noise`. `numbers` are the last frame's and this one's."""
    patience, was_held = item(sheet.patience, (row, column)), held_surprise(sheet.held, row, column, numbers[0]) > 0
    is_hidden = chi_square >= (CLOSE_MATCH if was_held else limit)
    is_worth_it = patience >= TO_BEGIN and item(sheet.stats, (0, row, column, COARSE)) < CLEANER * noise
    is_held = is_hidden and (patience > 0 if was_held else is_worth_it)
    if is_held:
        patience -= IF_STAYING if _stays(sheet, row, column, block, noise, gauge) and was_held else IF_PASSING
    elif chi_square < CLOSE_MATCH:
        patience = min(max(patience, single(0)) + EARNED, MOST_PATIENCE)
    else:
        patience = single(0) if is_hidden else patience - EARNED
        if was_held:  # what it has given way to is new to it
            sheet.activity[row, column] = max(sheet.activity[row, column], single(1))
    sheet.patience[row, column] = patience
    note_held(sheet.held, row, column, numbers[1], chi_square - single(1) if is_held else single(0))
    return bool(is_held)


@inline
def _is_back(sheet: Sheet, row: int, column: int, number: int) -> bool:
    if not item(sheet.held, (row, column)) or held_surprise(sheet.held, row, column, number) > 0:
        return False
    hidden = single(0)
    for before in range(number - HIDDEN_FRAMES, number):
        hidden += held_surprise(sheet.held, row, column, before)
    return bool(hidden >= HIDDEN_SURPRISE and item(sheet.patience, (row, column)) > 0)


@kernel
def find_steady(sheet: Sheet, number: int, to_canvas: Affine, steady: BlockMap) -> None:
    """Mark each block of the frame with this `number` whose nearest on the canvas was hidden lately, and is back."""
    for row in range(steady.shape[0]):
        first_x, first_y = corner_of(to_canvas, 0, 8 * row, 8)
        for column in range(steady.shape[1]):
            x, y = first_x / 8 + 0.5 + to_canvas[0, 0] * column, first_y / 8 + 0.5 + to_canvas[1, 0] * column
            is_inside = 0 <= x < sheet.held.shape[1] and 0 <= y < sheet.held.shape[0]
            steady[row, column] = is_inside and _is_back(sheet, int(y), int(x), number)
