"""Bringing a group of a neighbour's blocks into line with the frame, with what is known of each block.

A *strip* holds the group in its lines 4 to 11, from the cell `FIRST_CELL` on. Above it are the lower halves of the row
before, and to its left is the last block of the group before. So a warped frame never leaves the nearest cache.
"""

from typing import Any, NamedTuple, TypeAlias

from ...analysis.window import Slots
from ...arrays import BlockMap, Floats, Indices, MotionField, Planes, Scratch
from ...motion.photometric_kernels import has_curve, match_block_brightness
from ...motion.warp import UNUSABLE, between_pixels, can_warp, new_lines, place_of, stats_at, warp_block
from ...vectors.bands import BANDS
from ...vectors.groups import GROUP_PX, into_lanes
from ...vectors.jit import aligned_zeros, inline, new_records, record_of, single
from ...vectors.memory import (
    full_lanes,
    full_row,
    item,
    load_block,
    load_lanes,
    load_row,
    load_wide_block,
    prefetch,
    prefetch_block,
    store,
)
from ...vectors.simd import Lanes, rows_of, total
from ...vectors.width import LANES
from .kalman import BETWEEN_COLUMNS, BETWEEN_ROWS, CALM, GAIN_VARIANCE, MOST_PLANES, NOTES, OVERLAP
from .tuning import RIGID_ACTIVITY

CANVAS = -1  # in place of a slot
# A canvas's last two planes of statistics, counted on from its planes of variance.
SHARES = 0  # of the last eight frames in each block, by their numbers modulo eight
RESAMPLED = 1  # what `BETWEEN_COLUMNS` and `BETWEEN_ROWS` were on the way in, as a mean over those shares
FIRST_CELL = 2  # which starts a cache line
ABOVE, HERE = 0, 1

Strip: TypeAlias = Any
_STRIP = record_of(
    pixels=(MOST_PLANES, 12, 8 * FIRST_CELL + GROUP_PX),
    stats=(2, MOST_PLANES + 1, FIRST_CELL + LANES, BANDS),  # `ABOVE` and `HERE`, as a `Group` has them in `noise`
)


class Neighbours(NamedTuple):
    """What is merged into a frame, in order. The first `past_count` are from before it."""

    slots: Indices
    past_count: int
    offsets: MotionField  # [neighbour]
    curves: Floats  # [neighbour]: for `match_block_brightness`
    gains: Floats  # [neighbour]: for one that needs no curve
    gain_variances: Floats  # [neighbour]: see `GAIN_VARIANCE`
    tunings: Floats  # [neighbour, brightness or colour]
    least_activity: Floats  # [neighbour]: it is left out of blocks that have less
    activity: BlockMap  # [row, column]: how much the canvas has lately changed at each block of the frame


class CanvasView(NamedTuple):
    planes: Planes
    stats: BlockMap  # [plane, row, column, band] of variance; then the two planes `SHARES` and `RESAMPLED`
    unshared: Floats  # 1 for those of the eight that reach the frame in no other way, else 0


class Workspace(NamedTuple):
    strips: Scratch  # [neighbour]
    lower_halves: Scratch  # [neighbour, group, plane, line, x]: for the next row
    stats: Scratch  # [neighbour, group, plane or `NOTES`, cell and band]: likewise
    lines: Scratch


def new_scratch(neighbours: int, planes: int, groups: int) -> Workspace:
    halves = aligned_zeros(neighbours, groups, planes, 4, GROUP_PX)
    stats = aligned_zeros(neighbours, groups, MOST_PLANES + 1, LANES * BANDS)
    return Workspace(new_records(_STRIP, neighbours), halves, stats, new_lines(MOST_PLANES))


@inline
def calm_of(activity: float, tuning: Any) -> float:
    ratio: float = (activity if activity > 0 else single(0)) / tuning.half_calm
    return single(1) / (single(1) + ratio * ratio)


@inline
def rigid_of(activity: float) -> float:
    """How surely a block moves with the scene, and so has its blur: from 1 to 0."""
    return min(
        max((single(RIGID_ACTIVITY[1]) - activity) / single(RIGID_ACTIVITY[1] - RIGID_ACTIVITY[0]), single(0)),
        single(1),
    )


@inline
def by_lane(values: BlockMap, row: int, left: int, scratch: Scratch) -> Lanes:
    """The values of the group that starts at column `left`. `scratch` is for eight vectors."""
    for block in range(LANES):
        store(scratch, 8 * block, full_row(item(values, (row, min(left + block, values.shape[1] - 1)))))
    return rows_of(into_lanes(load_wide_block(scratch, (0,))))[0]


@inline
def is_wanted(activity: BlockMap, least_activity: float, row: int, left: int) -> bool:
    """Whether there is enough activity in any block of the group that starts at column `left`."""
    for column in range(max(left, 0), min(left + LANES, activity.shape[1])):
        if item(activity, (row, column)) >= least_activity:
            return True
    return False


@inline
def _source_of(slots: Slots, canvas: CanvasView, slot: int) -> tuple[Planes, BlockMap]:
    return (canvas.planes, canvas.stats) if slot == CANVAS else (slots.planes[slot], slots.variance[slot])


@inline
def _advance(strip: Strip, planes: int, index: int, group: int, wanted: bool, scratch: Workspace) -> None:
    """Move the strip on by a group, in which nothing is usable yet."""
    last, first_x = FIRST_CELL + LANES - 1, 8 * FIRST_CELL
    for count in range(planes + 1):
        plane, nothing = (count, single(UNUSABLE)) if count < planes else (NOTES, single(0))
        for row in (ABOVE, HERE):
            store(strip.stats, (row, plane, FIRST_CELL - 1), load_row(strip.stats, (row, plane, last)))
        for at in range(0, LANES * BANDS, LANES):
            store(strip.stats, (ABOVE, plane, FIRST_CELL, at), load_lanes(scratch.stats, (index, group, plane, at)))
            store(strip.stats, (HERE, plane, FIRST_CELL, at), full_lanes(nothing))
    for plane in range(planes if wanted else 0):
        store(strip.pixels, (plane, 0, first_x - 8), load_block(strip.pixels, (plane, 0, 8 * last)))
        for line in range(4):
            for x in range(0, GROUP_PX, LANES):
                above = load_lanes(scratch.lower_halves, (index, group, plane, line, x))
                store(strip.pixels, (plane, line, first_x + x), above)


@inline
def _keep_for_next_row(strip: Strip, planes: int, index: int, group: int, wanted: bool, scratch: Workspace) -> None:
    for count in range(planes + 1):
        plane = count if count < planes else NOTES
        for at in range(0, LANES * BANDS, LANES):
            store(scratch.stats, (index, group, plane, at), load_lanes(strip.stats, (HERE, plane, FIRST_CELL, at)))
    for plane in range(planes if wanted else 0):
        for line in range(4):
            for x in range(0, GROUP_PX, LANES):
                below = load_lanes(strip.pixels, (plane, 8 + line, 8 * FIRST_CELL + x))
                store(scratch.lower_halves, (index, group, plane, line, x), below)


@inline
def fetch_group(
    slots: Slots,
    canvas: CanvasView,
    neighbours: Neighbours,
    index: int,
    row: int,
    group: int,
    left: int,
    scratch: Workspace,
) -> None:
    """Warp a group; they must come in order. A block that is not to be had keeps its leftovers, marked `UNUSABLE`."""
    slot, planes, strip = neighbours.slots[index], slots.planes.shape[1], scratch.strips[index]
    least_activity, tuning = neighbours.least_activity[index], neighbours.tunings[index, 0]
    wanted = is_wanted(neighbours.activity, least_activity, row, left)
    _advance(strip, planes, index, group, wanted, scratch)
    source, source_stats = _source_of(slots, canvas, slot)
    offsets, curve, gain = neighbours.offsets[index], neighbours.curves[index], neighbours.gains[index]
    matched, gain_variance, notes = has_curve(curve), neighbours.gain_variances[index], strip.stats[HERE, NOTES]
    for column in range(max(left, 1), min(left + LANES, neighbours.activity.shape[1] - 1) if wanted else 0):
        cell, activity = FIRST_CELL + column - left, item(neighbours.activity, (row, column))
        if activity < least_activity:
            continue
        x, y, shear_x, shear_y = place_of(offsets, row, column)
        if not can_warp(source, x, y):
            continue
        at = 4, 8 * cell
        x, y = warp_block(source, x, y, shear_x, shear_y, scratch.lines, strip.pixels, *at)
        power = single(
            match_block_brightness(curve, slots.basis, scratch.lines, strip.pixels, *at) if matched else gain * gain
        )
        for plane in range(planes):
            store(strip.stats, (HERE, plane, cell), power * stats_at(source_stats, plane, x, y))
            if gain != 1:
                store(strip.pixels, (plane, *at), gain * load_block(strip.pixels, (plane, *at)))
        if slot == CANVAS:
            nearest = int(y + 4) >> 3, int(x + 4) >> 3
            store(notes, (cell,), tuning.earlier_resampling * load_row(source_stats, (planes + RESAMPLED, *nearest)))
            unshared = load_row(source_stats, (planes + SHARES, *nearest)) * load_row(canvas.unshared, (0,))
            notes[cell, OVERLAP] = single(1) - total(unshared)
        notes[cell, BETWEEN_COLUMNS] += between_pixels(x)
        notes[cell, BETWEEN_ROWS] += between_pixels(y)
        notes[cell, GAIN_VARIANCE], notes[cell, CALM] = gain_variance, calm_of(activity, tuning)
    _keep_for_next_row(strip, planes, index, group, wanted, scratch)


@inline
def prefetch_neighbour(
    slots: Slots, canvas: CanvasView, neighbours: Neighbours, index: int, row: int, left: int
) -> None:
    """Ask for what `fetch_group` will need there and the row before has not read."""
    source, stats = _source_of(slots, canvas, neighbours.slots[index])
    for column in range(left, min(left + LANES, neighbours.activity.shape[1]), 2):
        if item(neighbours.activity, (row, column)) >= neighbours.least_activity[index]:
            x = 8 * column + 16 + int(item(neighbours.offsets, (index, row, column, 0)))
            y = 8 * row + 4 + int(item(neighbours.offsets, (index, row, column, 1)))
            for plane in range(len(source)):
                prefetch_block(source, (plane, y, x))
            for plane in range(len(stats)):
                prefetch(stats, (plane, (y + 4) >> 3, x >> 3))
