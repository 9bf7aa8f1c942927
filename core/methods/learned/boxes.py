"""Where the network works: rows of (top, bottom, left, right), in cells."""

from itertools import pairwise

import numpy as np

from ...arrays import Floats, Grey, Indices, Mask
from ...workers import Workers

TOP, BOTTOM, LEFT, RIGHT = range(4)
_TASK_CELLS = 8000  # few enough that a core which is held up does not hold up the others


class Patches:
    """Cuts a sheet into patches that are `side` cells high and twice as wide. The last of a row takes what is left."""

    def __init__(self, size: tuple[int, int], side: int) -> None:
        height, width = size
        self._rows = np.r_[0:height:side, height]
        self._columns = np.r_[0 : max(width - 2 * side, 0) + 1 : 2 * side, width]
        self._cell_counts = np.outer(np.diff(self._rows), np.diff(self._columns))
        self.shape = self._cell_counts.shape

    def means(self, cells: Grey) -> Floats:
        """Each patch's mean of a value for each cell. Those at its edges stand for any padding."""
        whole = np.pad(cells, [(0, self._rows[-1] - len(cells)), (0, self._columns[-1] - cells.shape[1])], "edge")
        by_row = [whole[top:bottom].sum(axis=0) for top, bottom in pairwise(self._rows.tolist())]
        return np.asarray(np.add.reduceat(by_row, self._columns[:-1], 1) / self._cell_counts)

    def boxes(self, patches: Mask) -> Indices:
        """A box for each run of patches along a row."""
        rows, columns = np.nonzero(np.diff(patches, prepend=False, append=False))
        rows, columns = rows[::2], self._columns[columns]
        return np.stack([self._rows[rows], self._rows[rows + 1], columns[::2], columns[1::2]], 1).astype(np.intp)


def shares(boxes: Indices, workers: Workers) -> list[slice]:
    """Shares of the boxes, of about as many cells each."""
    ends = np.cumsum(np.r_[0, (boxes[:, BOTTOM] - boxes[:, TOP]) * (boxes[:, RIGHT] - boxes[:, LEFT])])
    cuts = (np.searchsorted(ends, cells) for cells in workers.share(0, int(ends[-1]), _TASK_CELLS))
    return [slice(first, last) for first, last in cuts if last > first]
