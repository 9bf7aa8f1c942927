"""Places where something has begun that did not come from anywhere else, such as a cell that lights up.

The blocks at its rim see too little of it to tell it from noise, and would take many frames to follow.
"""

import numpy as np

from ...arrays import Affine, Floats
from ...motion.matching import inverse
from ...planes.kernels import MARGIN
from ...vectors.jit import inline, kernel, single
from ...vectors.memory import item
from .sheet import Sheet, held_surprise

# An onset is so much surprise over some frames, with next to none within so many blocks.
ONSET_FRAMES, ONSET_SURPRISE, QUIET_BLOCKS, QUIET_SURPRISE = 5, single(6.5), 3, single(4)
MOST_A_FRAME = single(3)  # that counts, since noise alone gives much in one frame now and then
_MOST, _KEPT_FRAMES, _SAME_PX = 200, 16, 16


@inline
def _is_alone(sheet: Sheet, row: int, column: int, before: int, after: int) -> bool:
    """Whether the square around a block was quiet in the frame `before`, and its rim still is in the one `after`."""
    surprise, (rows, columns) = single(0), sheet.held.shape
    for y in range(max(row - QUIET_BLOCKS, 0), min(row + QUIET_BLOCKS + 1, rows)):
        for x in range(max(column - QUIET_BLOCKS, 0), min(column + QUIET_BLOCKS + 1, columns)):
            surprise += held_surprise(sheet.held, y, x, before) + item(sheet.activity, (y, x))
            if max(abs(y - row), abs(x - column)) == QUIET_BLOCKS:
                surprise += held_surprise(sheet.held, y, x, after)
    return bool(surprise < QUIET_SURPRISE)


@kernel
def find_onsets(
    sheet: Sheet, first: int, last: int, rows: tuple[int, int], columns: tuple[int, int], places: Floats
) -> int:
    """List the middles (x, y) of blocks where something began in the frames `first` to `last`, and came from nowhere.

    Returns how many fitted into `places`.
    """
    count = 0
    for row in range(rows[0], rows[1]):
        for column in range(columns[0], columns[1]):
            surprise, counts = single(0), item(sheet.held, (row, column)) and item(sheet.whole, (row, column))
            for number in range(first, last + 1 if counts else 0):
                surprise += min(held_surprise(sheet.held, row, column, number), MOST_A_FRAME)
            if surprise >= ONSET_SURPRISE and count < len(places) and _is_alone(sheet, row, column, first - 2, last):
                places[count, 0], places[count, 1], count = 8 * column + 3.5, 8 * row + 3.5, count + 1
    return count


class Onsets:
    """The recent onsets on one canvas, for frames of this `size` (height, width)."""

    def __init__(self, size: tuple[int, int]) -> None:
        self._size, self._found = size, np.empty((_MOST, 2))
        self._until: dict[tuple[float, float], int] = {}  # by place on the canvas: the last frame

    def in_frame(
        self, sheet: Sheet, number: int, newest: int, to_canvas: Affine, seen: list[tuple[int, int]]
    ) -> Floats:
        """The places (x, y) in a frame, which has `seen` those rows and columns of blocks. Ask for frames in order."""
        last = min(number + ONSET_FRAMES - 1, newest)
        count = find_onsets(sheet, last - ONSET_FRAMES + 1, last, seen[0], seen[1], self._found)
        self._until = {place: until for place, until in self._until.items() if until >= number}
        for x, y in self._found[:count].tolist():
            if len(self._until) < _MOST and all(max(abs(x - u), abs(y - v)) >= _SAME_PX for u, v in self._until):
                self._until[x, y] = number + _KEPT_FRAMES
        if not self._until:
            return self._found[:0]
        to_frame = inverse(to_canvas)
        places: Floats = np.array(list(self._until)) @ to_frame[:2, :2].T + to_frame[:2, 2] - MARGIN
        return places[((places >= 0) & (places < self._size[::-1])).all(axis=1)]

    def move(self, change: Affine) -> None:
        self._until = {tuple(change[:2] @ (*place, 1)): until for place, until in self._until.items()}
