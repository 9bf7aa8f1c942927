"""BM3D: similar 8x8 patches are stacked, shrunk together in a 3-D transform, and put back as a weighted mean."""

from typing import NamedTuple

import numpy as np

from ....arrays import BlockMap, Floats, Indices, Planes, Scratch
from ....planes.kernels import MARGIN
from ....vectors.dct import dct, inverse_dct
from ....vectors.jit import inline, kernel
from ....vectors.memory import full_block, load_block, load_row, store
from ....vectors.simd import Block, total, transpose, where_above
from ..patches import FAR, squared_distances

# In `Stage.tables`. A matrix is eight blocks, of which the n-th has the matrix's n-th column in every lane.
FORWARD, INVERSE, TAPER = range(3)
_HALF_ROOT = 0.5**0.5


class Stage(NamedTuple):
    """The hard threshold uses the wavelet in `tables`; the Wiener filter uses the DCT."""

    wiener: bool
    tables: Floats
    radius: int  # of the search
    match_limit: float  # the largest sum of squared differences within a group
    shrink: float  # the threshold in sigmas, or the share of the variance that the Wiener filter assumes


class Pictures(NamedTuple):
    noisy: Planes
    guide: Planes  # patches are matched on its plane 0, and the Wiener filter takes it for the truth
    statistics: Floats  # of that plane
    variance: BlockMap  # [plane, row, column] of the blocks
    spectrum: Floats


class Group(NamedTuple):
    distances: Floats  # [member], rising
    corners: Indices  # [member, (y, x)]
    tile: Scratch
    stacks: Scratch  # [noisy or guide, member, 8, 8]


def new_group(size: int) -> Group:
    return Group(
        np.zeros(size, np.float32),
        np.zeros((size, 2), np.int64),
        np.zeros((8, 8), np.float32),
        np.zeros((2, size, 8, 8), np.float32),
    )


@inline
def _insert(group: Group, count: int, distance: float, y: int, x: int) -> int:
    place = min(count, len(group.distances) - 1)
    while place > 1 and group.distances[place - 1] > distance:
        group.distances[place] = group.distances[place - 1]
        group.corners[place, 0], group.corners[place, 1] = group.corners[place - 1, 0], group.corners[place - 1, 1]
        place -= 1
    group.distances[place], group.corners[place, 0], group.corners[place, 1] = distance, y, x
    return min(count + 1, len(group.distances))


@inline
def _match(pictures: Pictures, stage: Stage, y: int, x: int, last_y: int, last_x: int, group: Group) -> int:
    """Fill the group, the patch itself first. Returns the largest power of two of members that there are."""
    guide, size = pictures.guide[0], len(group.distances)
    top, left = max(y - stage.radius, MARGIN), max(x - stage.radius, MARGIN)
    bottom, right = min(y + stage.radius, last_y), min(x + stage.radius, last_x)
    down, across = (bottom - top) // 8 + 1, (right - left) // 8 + 1
    count, limit = _insert(group, 0, 0.0, y, x), min(stage.match_limit, FAR / 2)
    for number in range(down * across if size > 1 else 0):  # a match must never take the patch's own place
        # From the middle on, where good matches soon make the limit strict.
        tile_row, tile_column = divmod((number + down // 2 * across + across // 2) % (down * across), across)
        tile_y, tile_x = top + 8 * tile_row, left + 8 * tile_column
        store(group.tile, (0, 0), squared_distances(guide, y, x, guide, pictures.statistics, tile_y, tile_x))
        for row in range(min(8, bottom + 1 - tile_y)):
            if total(where_above(limit, load_row(group.tile, (row, 0)), 1.0)):
                for column in range(min(8, right + 1 - tile_x)):
                    if group.tile[row, column] < limit and (tile_y + row != y or tile_x + column != x):
                        count = _insert(group, count, group.tile[row, column], tile_y + row, tile_x + column)
                        limit = group.distances[size - 1] if count == size else limit
    while count & (count - 1):
        count &= count - 1
    return count


@inline
def _separable(block: Block, tables: Floats, table: int, tile: Scratch) -> Block:
    """The matrix applied down and across, transposed as the DCT is."""
    for turn in range(2):
        store(tile, (0, 0), block)
        block = full_block(0.0)
        for line in range(8):
            block += load_block(tables, (table, line)) * load_row(tile, (line, 0))
        block = transpose(block) if turn == 0 else block
    return block


@inline
def _haar(stack: Scratch, count: int, inverse: bool) -> None:
    """The Haar transform along the stack, in place; the mean ends up first."""
    step = count // 2 if inverse else 1
    while 0 < step < count:
        for first in range(0, count, 2 * step):
            a, b = load_block(stack, (first,)), load_block(stack, (first + step,))
            store(stack, (first,), _HALF_ROOT * (a + b))
            store(stack, (first + step,), _HALF_ROOT * (a - b))
        step = step // 2 if inverse else step * 2


@inline
def _shrink(pictures: Pictures, stage: Stage, plane: int, count: int, group: Group) -> float:
    """Shrink a stack, and leave its 2-D spectra in the first. Returns the noise that is left in them."""
    noisy, guide, level = group.stacks[0], group.stacks[1], 0.0
    for member in range(count):
        y, x = group.corners[member, 0], group.corners[member, 1]
        level += pictures.variance[plane, (y + 4) >> 3, (x + 4) >> 3] / count
        pixels = load_block(pictures.noisy, (plane, y, x))
        if stage.wiener:
            store(noisy, (member,), dct(pixels))
            store(guide, (member,), dct(load_block(pictures.guide, (plane, y, x))))
        else:
            store(noisy, (member,), _separable(pixels, stage.tables, FORWARD, group.tile))
    _haar(noisy, count, False)
    _haar(guide, count if stage.wiener else 0, False)
    variance, left, mean = level * load_block(pictures.spectrum, (plane,)), full_block(0.0), noisy[0, 0, 0]
    for member in range(count):
        values = load_block(noisy, (member,))
        if stage.wiener:
            signal = load_block(guide, (member,)) * load_block(guide, (member,))
            gain = signal / (signal + stage.shrink * variance)
        else:
            gain = where_above(values * values, stage.shrink**2 * variance, 1.0)
        store(noisy, (member,), gain * values)
        left += gain * gain * variance
    noisy[0, 0, 0] = mean  # or dark and grey groups would be pulled to zero
    _haar(noisy, count, True)
    return max(total(left), level)


@kernel
def filter_groups(
    pictures: Pictures, stage: Stage, ys: Indices, xs: Indices, last_y: int, group: Group, sums: Floats, top: int
) -> None:
    """Filter the groups of the patches with corners `ys` x `xs`, the last of which is as far right as any can be.

    `sums[plane]` gathers the weighted pixels and the weights, from pixel row `top` on.
    """
    for y in ys:
        for x in xs:
            count = _match(pictures, stage, y, x, last_y, xs[-1], group)
            for plane in range(len(sums)):
                weights = load_block(stage.tables, (TAPER, 0)) * (1 / _shrink(pictures, stage, plane, count, group))
                for member in range(count):
                    spectrum = load_block(group.stacks, (0, member))
                    pixels = (
                        inverse_dct(spectrum)
                        if stage.wiener
                        else _separable(spectrum, stage.tables, INVERSE, group.tile)
                    )
                    at_y, at_x = group.corners[member, 0] - top, group.corners[member, 1]
                    store(sums, (plane, 0, at_y, at_x), load_block(sums, (plane, 0, at_y, at_x)) + weights * pixels)
                    store(sums, (plane, 1, at_y, at_x), load_block(sums, (plane, 1, at_y, at_x)) + weights)
