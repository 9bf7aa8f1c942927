"""A block of the canvas that has long matched the frames holds on to its picture while something passes in front.

So the scene is as clean just before and just after as anywhere. Matches earn a block *patience*, and holding spends it.
"""

from typing import Any

from ...vectors.bands import COARSE
from ...vectors.jit import inline, single
from ...vectors.memory import item
from .sheet import Sheet, held_surprise, note_held

CLOSE_MATCH, BOLD = single(1.7), single(12)  # chi-squares. One match is enough to hold against what is bold
EARNED, TO_BEGIN, MOST_PATIENCE = single(2), single(6), single(36)
# What holding costs. A difference that stays the same is a change that has come to stay, such as a lamp.
IF_PASSING, IF_STAYING = single(1), single(6)
MOST_IF_STAYING = single(7)  # a surprise, so that `times_covered` counts only what passes
SAME_SHARE, SAME_BY_CHANCE = single(0.02), single(20)  # of the difference's power, and times that of a cell's noise
CLEANER = single(0.6)  # the most variance that is worth holding, as a share of the frame's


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
    to_begin = EARNED if chi_square > BOLD else TO_BEGIN
    is_worth_it = patience >= to_begin and item(sheet.stats, (0, row, column, COARSE)) < CLEANER * noise
    is_held = is_hidden and (patience > 0 if was_held else is_worth_it)
    surprise = chi_square - single(1) if is_held else single(0)
    if is_held and _stays(sheet, row, column, block, noise, gauge) and was_held:
        patience, surprise = patience - IF_STAYING, min(surprise, MOST_IF_STAYING)
    elif is_held:
        patience -= IF_PASSING
    elif chi_square < CLOSE_MATCH:
        patience = min(max(patience, single(0)) + EARNED, MOST_PATIENCE)
    elif is_hidden:
        patience = single(0)
        if was_held:  # what it has given way to is new to it
            sheet.activity[row, column] = max(sheet.activity[row, column], single(1))
    sheet.patience[row, column] = patience
    note_held(sheet.held, row, column, numbers[1], surprise)
    return bool(is_held)
