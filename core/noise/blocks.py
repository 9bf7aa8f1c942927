"""The frame whose noise is wanted, and which of its blocks to sample."""

from typing import NamedTuple

import numpy as np

from ..arrays import GOLDEN, BlockMap, Floats, Indices, MotionField, Planes
from ..motion.photometric import curve_table
from ..motion.warp import new_lines
from ..vectors.jit import kernel
from .levels import groups_of, rank_in_group
from .sampling import Samples, new_samples, sample_noise

_BLOCKS, _CANDIDATES = 500, 2500
_NO_GAINS = np.zeros(0, np.float32)


class CurrentFrame(NamedTuple):
    planes: Planes
    means: BlockMap  # [channel, row, column]
    white: float
    row_gains: Floats | None = None  # by which each row of its blocks has been divided
    unevenness: BlockMap | None = None  # by which the samples' variance is to be divided


class ReferenceFrame(NamedTuple):
    """Another frame, and the way to it."""

    planes: Planes
    offsets: MotionField
    curve: Floats


class Blocks(NamedTuple):
    rows: Indices
    columns: Indices
    levels: Floats


@kernel
def _pick_blocks(means: BlockMap, row_gains: Floats, highest: float, count: int, turn: int, into: Blocks) -> int:
    height, width, found = max(means.shape[1] - 4, 0), max(means.shape[2] - 4, 0), 0
    for number in range(min(count, height * width)):
        place = number if height * width <= count else int((turn * count + number) * GOLDEN % 1 * height * width)
        row, column, summed, most = 2 + place // width, 2 + place % width, 0.0, -np.inf
        for channel in range(len(means)):
            mean = means[channel, row, column] * (row_gains[row] if len(row_gains) else 1.0)
            summed, most = summed + mean, max(most, mean)
        if most < highest:
            into.rows[found], into.columns[found], into.levels[found] = row, column, summed / len(means)
            found += 1
    return found


def spread_blocks(current: CurrentFrame, count: int, turn: int) -> Blocks:
    """Up to `count` blocks that are not saturated: spread evenly, and others at each `turn`."""
    rows, columns, levels = room = Blocks(np.empty(count, np.intp), np.empty(count, np.intp), np.empty(count))
    gains = _NO_GAINS if current.row_gains is None else current.row_gains
    found = _pick_blocks(current.means, gains, 0.95 * current.white, count, turn, room)
    return Blocks(rows[:found], columns[:found], levels[:found])


def blocks_of_each_level(current: CurrentFrame, turn: int) -> Blocks:
    """Enough blocks of each level, however rare. A group's share goes with the root of its size."""
    blocks = spread_blocks(current, _CANDIDATES, turn)
    if len(blocks.levels) <= _BLOCKS:
        return blocks
    mixed = np.argsort((np.arange(len(blocks.levels)) + turn * _BLOCKS) * GOLDEN % 1)
    blocks = Blocks(*(field[mixed] for field in blocks))
    groups = groups_of(blocks.levels)
    chosen = np.argpartition(rank_in_group(groups) / np.sqrt(np.bincount(groups))[groups], _BLOCKS)[:_BLOCKS]
    return Blocks(*(field[chosen] for field in blocks))


def sample_blocks(current: CurrentFrame, blocks: Blocks, reference: ReferenceFrame | None, basis: Floats) -> Samples:
    planes, (rows, columns, _) = current.planes, blocks
    samples = new_samples(len(rows), len(planes))
    other, offsets, curve = reference or (planes, np.zeros((1, 1, 2), np.float32), curve_table([None])[0])
    lines, warped = new_lines(len(planes)), np.zeros((len(planes), 8, 8), np.float32)
    saturated = np.full(len(rows), 0.999 * current.white * len(planes) ** 0.5)
    factors = np.ones((len(planes), len(rows)), np.float32)
    if current.row_gains is not None:
        factors *= current.row_gains[rows]
        saturated *= 0.9 / current.row_gains[rows]  # the gain varies within a block
    if current.unevenness is not None:
        factors /= np.sqrt(current.unevenness[:, rows, columns])
    way = other, bool(reference), offsets, curve, basis
    sample_noise(planes, *way, saturated, rows, columns, factors, lines, warped, samples)
    return samples
