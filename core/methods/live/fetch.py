"""Bringing a row of tiles of each neighbour into line with the frame, with what is known of each block.

A neighbour's *strip* holds the row in its lines 4 to 19. Above it are the lower halves of the blocks before, for the
second lattice. So a warped frame never leaves the cache. Tiles start at odd blocks, since block 0 is only ever read.
"""

from typing import NamedTuple

import numpy as np

from ...analysis.window import Slots
from ...arrays import Affine, BlockMap, Floats, Indices, MotionField, Planes, Scratch
from ...motion.photometric_kernels import has_curve, match_block_brightness
from ...motion.tile_warp import ACROSS, DOWN, MISSING, TILE_PX, TILE_WARP, X, Y, warp_tile
from ...motion.warp import UNUSABLE, between_pixels, can_warp, new_lines, place_of, stats_at, warp_block
from ...vectors.bands import BANDS, COARSE
from ...vectors.jit import aligned_zeros, helper, inline, integer, new_records, single
from ...vectors.memory import (
    full_row,
    full_sixteen,
    item,
    load_block,
    load_row,
    load_sixteen,
    prefetch,
    prefetch_block,
    store,
)
from ...vectors.simd import row_of, total
from .background import BACKGROUND, Background, find_background, ramp, shown_in_block
from .cells import Gauge
from .kalman import MOST_PLANES, SHOWN, calm_of
from .sheet import RESAMPLED, SHARES

STRIP_TOP = 4  # the line at which the row starts
BACKGROUND_FRAMES = 2.5, 5.0  # a `ramp` of trust in a background, by how many frames it is worth
_ROWS_IN_STRIP = 2  # of tiles, of which it has a part


class Neighbours(NamedTuple):
    """The near frames that are merged into a frame, in order. The first `past_count` are from before it."""

    slots: Indices
    past_count: int
    offsets: MotionField  # [neighbour]
    curves: Floats  # [neighbour]: for `match_block_brightness`
    gains: Floats  # [neighbour]: for one that needs no curve
    gain_variances: Floats  # [neighbour]: see `GAIN_VARIANCE`
    tunings: Floats  # [neighbour, brightness or colour]; the canvas's come last
    least_activity: Floats  # [neighbour]: it is left out of blocks that have less
    activity: BlockMap  # [row, column]: how much the canvas has lately changed at each block of the frame
    behind: BlockMap  # `Activity.behind`


class CanvasView(NamedTuple):
    """A sheet, as one frame sees it."""

    planes: Planes
    stats: BlockMap
    unshared: Floats  # 1 for those of the recent frames that reach the frame in no other way, else 0
    to_canvas: Affine
    gain: float  # from the canvas's brightness
    gain_variance: float


class Strips(NamedTuple):
    pixels: Scratch  # [neighbour, plane, line, x]
    stats: Scratch  # [neighbour, plane, row, column, band]: the row before and the tiles' two; `NOTES` after the planes
    in_use: Indices  # [neighbour, tile]: for how many more rows it holds a usable block
    shown: Scratch  # [line, x]: how surely the frame shows what the canvas does
    has_shown: Indices  # [tile]: for how many more rows any of that is above zero
    lines: Scratch
    warps: Scratch
    backgrounds: Scratch


def new_strips(neighbours: int, planes: int, columns: int) -> Strips:
    """Strips for so many near frames and the canvas."""
    pixels = aligned_zeros(neighbours + 1, planes, STRIP_TOP + TILE_PX, 8 * columns)
    stats = aligned_zeros(neighbours + 1, planes + 1, 3, columns, BANDS)
    stats[:, :planes] = UNUSABLE
    in_use = np.zeros((neighbours + 1, columns // 2 + 1), np.intp)
    shown = aligned_zeros(*pixels.shape[2:]), np.zeros_like(in_use[0])
    scratch = new_lines(MOST_PLANES), new_records(TILE_WARP), new_records(BACKGROUND)
    return Strips(pixels, stats, in_use, *shown, *scratch)


@inline
def _advance(strips: Strips, index: int, left: int) -> None:
    """Move a strip down by a row of tiles, at the tile whose first column is `left`."""
    pixels, stats = strips.pixels, strips.stats
    for plane in range(stats.shape[1]):
        store(stats, (index, plane, 0, left, 0), load_sixteen(stats, (index, plane, 2, left, 0)))
    for plane in range(pixels.shape[1]):
        for line in range(STRIP_TOP):
            store(
                pixels, (index, plane, line, 8 * left), load_sixteen(pixels, (index, plane, TILE_PX + line, 8 * left))
            )


@inline
def _leave_out(stats: BlockMap, row: int, column: int) -> None:
    for plane in range(len(stats)):
        store(stats, (plane, row, column), full_row(UNUSABLE if plane < len(stats) - 1 else 0.0))


@helper
def fetch_canvas(canvas: CanvasView, neighbours: Neighbours, top: int, strips: Strips) -> None:
    """Warp the canvas to the row of tiles that starts at the row of blocks `top`. Rows must come in order."""
    index, planes, work, gain = len(neighbours.slots), len(canvas.planes), strips.warps[0], single(canvas.gain)
    pixels, stats, tuning, none = strips.pixels[index], strips.stats[index], neighbours.tunings[index, 0], single(0)
    for left in range(1, neighbours.activity.shape[1] - 1, 2):
        _advance(strips, index, left)
        strips.in_use[index, (left + 1) >> 1] = _ROWS_IN_STRIP
        warp_tile(
            canvas.planes, canvas.to_canvas, 8 * left, 8 * top, gain, work, strips.lines, pixels, STRIP_TOP, 8 * left
        )
        for block in range(4):
            down, column = block >> 1, left + (block & 1)
            x, y = item(work.corners, (block, X)), item(work.corners, (block, Y))
            if x == MISSING:
                _leave_out(stats, 1 + down, column)
                continue
            nearest = int(y + 4) >> 3, int(x + 4) >> 3
            for plane in range(planes + 2 if block & 1 else 0):
                prefetch(canvas.stats, (plane, nearest[0] + 1, nearest[1] + 6))
            for plane in range(planes):
                store(stats, (plane, 1 + down, column), gain * gain * stats_at(canvas.stats, plane, x, y))
            overlap = single(1) - total(
                load_row(canvas.stats, (planes + SHARES, *nearest)) * load_row(canvas.unshared, 0)
            )
            between = item(work.corners, (block, ACROSS)), item(work.corners, (block, DOWN))
            calm = calm_of(item(neighbours.activity, (top + down, column)), tuning)
            notes = row_of((*between, overlap, single(canvas.gain_variance), calm, none, none, none))
            notes += tuning.earlier_resampling * load_row(canvas.stats, (planes + RESAMPLED, *nearest))
            store(stats, (planes, 1 + down, column), notes)


@inline
def _holds_background(
    variance: BlockMap, stats: BlockMap, behind: BlockMap, top: int, left: int, work: Background
) -> bool:
    """Whether the canvas is clean in some of a tile, and hidden now and then. If so, set `work.variance`."""
    is_behind, least = False, single(np.inf)
    for block in range(4):
        is_behind |= item(behind, (top + (block >> 1), left + (block & 1)))
        least = min(least, item(stats, (0, 1 + (block >> 1), left + (block & 1), COARSE)))
    frames = item(variance, (0, top, left, 0)) / least
    if not (is_behind and frames > BACKGROUND_FRAMES[0]):
        return False
    for plane in range(len(variance)):
        work.variance[plane] = item(variance, (plane, top, left, 0)) * (1 + 1 / frames)
    return True


@helper
def fetch_background(
    own: Planes, variance: BlockMap, neighbours: Neighbours, top: int, merged: BlockMap, gauge: Gauge, strips: Strips
) -> None:
    """Set `Strips.shown` and the canvas's `SHOWN`, in the tiles that are `merged[tile]`, after `fetch_canvas`."""
    index, work = len(neighbours.slots), strips.backgrounds[0]
    pixels, stats = strips.pixels[index], strips.stats[index]
    for left in range(1, neighbours.activity.shape[1] - 1, 2):
        tile, x = (left + 1) >> 1, 8 * left
        for line in range(STRIP_TOP + TILE_PX if strips.has_shown[tile] else 0):
            below = load_sixteen(strips.shown, (line + TILE_PX, x)) if line < STRIP_TOP else full_sixteen(0.0)
            store(strips.shown, (line, x), below)
        strips.has_shown[tile] = max(strips.has_shown[tile] - 1, 0)
        if item(merged, tile) and _holds_background(variance, stats, neighbours.behind, top, left, work):
            find_background(own, 8 * top, x, pixels, integer(STRIP_TOP), x, gauge, work)
            strips.has_shown[tile] = _ROWS_IN_STRIP
            for block in range(4):
                down, column = block >> 1, left + (block & 1)
                shown, area = shown_in_block(work, block)
                frames = item(variance, (0, top + down, column, 0)) / item(stats, (0, 1 + down, column, COARSE))
                trust = ramp(frames, BACKGROUND_FRAMES)
                stats[len(own), 1 + down, column, SHOWN] = trust * area
                store(strips.shown, (STRIP_TOP + 8 * down, 8 * column), trust * shown)


@inline
def _fetch_block(
    slots: Slots, neighbours: Neighbours, index: int, row: int, down: int, column: int, strips: Strips
) -> bool:
    """Whether a near frame has the block. If so, it is now in the strip."""
    source, variance = slots.planes[neighbours.slots[index]], slots.variance[neighbours.slots[index]]
    x, y, shear_x, shear_y = place_of(neighbours.offsets[index], row, column)
    if not can_warp(source, x, y):
        return False
    for plane in range(len(source) if column & 1 else 0):
        prefetch_block(source, (plane, int(y) + 12, int(x) + 8))
        prefetch(variance, (plane, (int(y) >> 3) + 2, int(x) >> 3))
    pixels, stats, at = strips.pixels[index], strips.stats[index], (STRIP_TOP + 8 * down, 8 * column)
    curve, gain, none = neighbours.curves[index], neighbours.gains[index], single(0)
    x, y = warp_block(source, x, y, shear_x, shear_y, strips.lines, pixels, *at)
    power = match_block_brightness(curve, slots.basis, strips.lines, pixels, *at) if has_curve(curve) else gain * gain
    for plane in range(len(source)):
        store(stats, (plane, 1 + down, column), single(power) * stats_at(variance, plane, x, y))
        if gain != 1:
            store(pixels, (plane, *at), gain * load_block(pixels, (plane, *at)))
    calm = calm_of(item(neighbours.activity, (row, column)), neighbours.tunings[index, 0])
    known = between_pixels(x), between_pixels(y), none, neighbours.gain_variances[index], calm
    store(stats, (len(source), 1 + down, column), row_of((*known, none, none, none)))
    return True


@helper
def fetch_near(slots: Slots, neighbours: Neighbours, index: int, top: int, merged: BlockMap, strips: Strips) -> None:
    """The same for a near frame, in the tiles that are `merged[tile]` and active enough.

    A block that is left out keeps its leftovers, marked `UNUSABLE`.
    """
    (rows, columns), least = neighbours.activity.shape, neighbours.least_activity[index]
    for left in range(1, columns, 2):
        tile = (left + 1) >> 1
        if not (item(merged, tile) or strips.in_use[index, tile]):
            continue
        _advance(strips, index, left)
        strips.in_use[index, tile] = max(strips.in_use[index, tile] - 1, 0)
        for block in range(4):
            down, row, column = block >> 1, top + (block >> 1), left + (block & 1)
            is_wanted = item(merged, tile) and row < rows - 1 and column < columns - 1
            is_wanted = is_wanted and item(neighbours.activity, (row, column)) >= least
            if is_wanted and _fetch_block(slots, neighbours, index, row, down, column, strips):
                strips.in_use[index, tile] = _ROWS_IN_STRIP
            else:
                _leave_out(strips.stats[index], 1 + down, column)
