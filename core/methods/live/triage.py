"""How much work each tile of a frame gets.

Where the scene is rigid and the canvas far cleaner than any one frame, the canvas is the result. It is then only
filtered, and only where it is so flat that its noise shows. All other tiles are *merged*.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import BlockMap, Floats, Planes, Scratch
from ...vectors.bands import COARSE, FINE
from ...vectors.jit import helper, inline, new_records, single
from ...vectors.memory import item, prefetch_block
from ...vectors.simd import minimum, total
from .cells import GAUGE, block_mismatch, compare, detail_of
from .fetch import STRIP_TOP
from .kalman import BETWEEN_COLUMNS, BETWEEN_ROWS

BEFORE, NOW = 0, 1  # rows of tiles


class Shortcut(NamedTuple):
    """When the canvas alone will do. Variances are shares of the cleanest single frame's."""

    activity: float
    variance: float
    most_variance: float  # the same in working units: more noise than this shows enough to be worth the best filter
    detail: float  # the power of fine detail, times how far it has been resampled
    chi_square: float  # of any block against the frame
    flatness: tuple[float, float]  # from which it is filtered on one lattice, and on two


class Triage(NamedTuple):
    """Tiles count from 1, so that each has one to its left."""

    merged: BlockMap  # [`BEFORE` or `NOW`, tile]
    flatness: Floats  # [plane, tile]: the share of its cells' fine detail that is noise
    gauges: Scratch


def new_triage(planes: int, columns: int) -> Triage:
    return Triage(
        np.zeros((2, columns // 2 + 1), bool), np.zeros((planes, columns // 2 + 1), np.float32), new_records(GAUGE)
    )


@inline
def _most(values: BlockMap, at: int, step: int, stride: int) -> float:
    """The most of a tile's four numbers, which lie `step` apart in a row, and whose rows lie `stride` apart."""
    upper, lower = (
        max(item(values, at), item(values, at + step)),
        max(item(values, at + stride), item(values, at + stride + step)),
    )
    return single(max(upper, lower))


@inline
def _stands_alone(
    own: Planes, variance: BlockMap, top: int, left: int, pixels: Planes, stats: BlockMap, shortcut: Shortcut,
    cleanest: float, least_variance: float, triage: Triage,
) -> bool:  # fmt: skip
    """Whether the canvas in `pixels` will do for a calm tile. If so, its flatness is noted."""
    gauge, planes = triage.gauges[0], len(own)
    best = cleanest * item(variance, (0, top, left, 0))
    most = min(shortcut.variance * best, shortcut.most_variance)
    if not _most(stats, 8 * (stats.shape[2] + left) + COARSE, 8, 8 * stats.shape[2]) < most:
        return False
    for plane in range(planes):
        compare(gauge, plane, own, 8 * top, 8 * left, pixels, STRIP_TOP, 8 * left)
        for block in range(4):
            down, column = block >> 1, left + (block & 1)
            both = item(variance, (plane, top + down, column, 0)) + item(stats, (plane, 1 + down, column, COARSE))
            if block_mismatch(gauge, plane, block) > single(shortcut.chi_square) * item(gauge.of_block, plane) * both:
                return False
        detail, left_in = detail_of(pixels, plane, STRIP_TOP, 8 * left), item(stats, (plane, 1, left, FINE))
        noise = left_in * item(gauge.of_detail, plane)
        resampled = item(stats, (planes, 1, left, BETWEEN_COLUMNS)) + item(stats, (planes, 1, left, BETWEEN_ROWS))
        if (total(detail) / single(16) - noise) * resampled > shortcut.detail * best:
            return False
        flatness = total(minimum(noise / detail, 1.0)) / single(16)
        triage.flatness[plane, (left + 1) >> 1] = flatness if left_in > least_variance else 0
    return True


@helper
def choose_work(
    own: Planes, variance: BlockMap, activity: BlockMap, top: int, pixels: Planes, stats: BlockMap, shortcut: Shortcut,
    cleanest: float, least_variance: float, triage: Triage,
) -> None:  # fmt: skip
    """Judge the next row of tiles, whose canvas is in the strip of `pixels` and `stats`.

    `cleanest` is the best single frame's variance over the frame's `own`. Less than `least_variance` is not filtered.
    """
    columns = activity.shape[1]
    for left in range(1, columns - 1, 2):
        tile = (left + 1) >> 1
        is_calm = _most(activity, top * columns + left, 1, columns) < shortcut.activity and _stands_alone(
            own, variance, top, left, pixels, stats, shortcut, cleanest, least_variance, triage
        )
        triage.merged[BEFORE, tile], triage.merged[NOW, tile] = triage.merged[NOW, tile], not is_calm
        for plane in range(0 if is_calm else len(own)):
            prefetch_block(own, (plane, 8 * top, 8 * left + 8))
            prefetch_block(own, (plane, 8 * top + 8, 8 * left + 8))


@inline
def is_merged(triage: Triage, tile: int, down: int, lattice: int) -> bool:
    """Whether a tile's upper or lower blocks are. On lattice 1 they are if any that they lie on is."""
    merged = item(triage.merged, (NOW, tile))
    if lattice:
        merged |= item(triage.merged, (NOW, tile - 1))
        if down == 0:
            merged |= item(triage.merged, (BEFORE, tile)) | item(triage.merged, (BEFORE, tile - 1))
    return bool(merged)
