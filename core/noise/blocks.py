"""The frame whose noise is wanted, and which of its blocks to sample."""

from typing import NamedTuple

import numpy as np

from ..arrays import GOLDEN, BlockMap, Floats, Indices, MotionField, Planes
from ..motion.photometric import curve_table
from ..motion.warp import new_lines
from .levels import groups_of, rank_in_group
from .sampling import Samples, new_samples, sample_noise

_BLOCKS, _CANDIDATES = 500, 2500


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


def spread_blocks(current: CurrentFrame, count: int, turn: int) -> Blocks:
    """Up to `count` blocks that are not saturated: spread evenly, and others at each `turn`."""
    height, width = (max(side - 4, 0) for side in current.means.shape[1:])
    if height * width <= count:
        places = np.argsort((np.arange(height * width) + turn * _BLOCKS) * GOLDEN % 1)
    else:
        places = (np.arange(turn * count, (turn + 1) * count) * GOLDEN % 1 * height * width).astype(np.intp)
    rows, columns = 2 + places // max(width, 1), 2 + places % max(width, 1)
    means = current.means[:, rows, columns] * (1 if current.row_gains is None else current.row_gains[rows])
    chosen = np.flatnonzero(means.max(axis=0) < 0.95 * current.white)
    return Blocks(rows[chosen], columns[chosen], means.mean(axis=0, dtype=float)[chosen])


def blocks_of_each_level(current: CurrentFrame, turn: int) -> Blocks:
    """Enough blocks of each level, however rare. A group's share goes with the root of its size."""
    blocks = spread_blocks(current, _CANDIDATES, turn)
    if len(blocks.levels) <= _BLOCKS:
        return blocks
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
