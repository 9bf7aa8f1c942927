"""Bringing a row of a neighbour's blocks into line with the frame, with what is known of each block.

A *strip* holds the current row of blocks in its lines 4 to 11 and the lower half of the row before in its lines 0
to 3, so a warped frame never leaves the cache. A *cell* is a column of blocks, counted from the strip's left edge.
"""

from typing import Any, NamedTuple

from ...arrays import BlockMap, Floats, Indices, MotionField, Planes, Scratch
from ...motion.retone import is_toned, retone_block
from ...motion.warp import UNUSABLE, between_pixels, can_warp, facts_at, place_of, warp_block
from ...stream.slots import Slots
from ...vectors.jit import helper, inline, single
from ...vectors.memory import full_row, item, load_block, load_row, prefetch_block, store
from ...vectors.simd import total
from .kalman import BETWEEN_COLUMNS, BETWEEN_ROWS, CALM, LEVEL_DOUBT, OVERLAP

CANVAS = -1  # in place of a slot
_AHEAD_PX = 48


class Neighbours(NamedTuple):
    """What is merged into a frame, in order. The first `past_count` are from before it."""

    slots: Indices
    past_count: int
    offsets: MotionField  # [neighbour]
    tones: Floats  # [neighbour]: for `retone_block`
    gains: Floats  # [neighbour]: for one that needs no curve
    level_doubts: Floats  # [neighbour]: see `LEVEL_DOUBT`
    tunings: Floats  # [neighbour, brightness or colour]
    least_unrest: Floats  # [neighbour]: it is left out of blocks that have less
    unrest: BlockMap  # [row, column]: how much the canvas has lately changed at each block of the frame


class CanvasView(NamedTuple):
    planes: Planes
    facts: BlockMap  # [plane, row, column, band] of variance; then one more plane: the shares of the last eight frames
    unshared: Floats  # 1 for those of the eight that reach the frame in no other way, else 0
    between_pixels: float  # what resampling on the way in did, as `between_pixels` says


@inline
def _move_up(strip: Planes, plane: int, cell: int) -> None:
    for line in range(4):
        store(strip, (plane, line, 8 * cell), load_row(strip, (plane, 8 + line, 8 * cell)))


@inline
def advance(strip: Planes, cells: int) -> None:
    for plane in range(len(strip)):
        for cell in range(cells):
            _move_up(strip, plane, cell)


@inline
def _leave_out(strip: Planes, facts: Floats, cell: int) -> None:
    """What the strip holds there is left over. It is finite, and a variance of `UNUSABLE` gives it no weight at all."""
    store(facts, (len(strip), cell), full_row(0.0))
    for plane in range(len(strip)):
        store(facts, (plane, cell), full_row(UNUSABLE))


@inline
def calm_of(unrest: float, tuning: Any) -> float:
    ratio: float = max(unrest, single(0)) / tuning.half_calm
    return single(1) / (single(1) + ratio * ratio)


@inline
def is_wanted(neighbours: Neighbours, index: int, row: int, first_column: int, last_column: int) -> bool:
    """In any of these blocks."""
    least = neighbours.least_unrest[index]
    for column in range(first_column, min(last_column, neighbours.unrest.shape[1])):
        if item(neighbours.unrest, (row, column)) >= least:
            return True
    return False


@helper
def fetch_row(
    slots: Slots, canvas: CanvasView, neighbours: Neighbours, index: int, row: int, left: int, cells: int,
    lines: Scratch, strip: Planes, facts: Floats,
) -> None:  # fmt: skip
    """Into `strip` and `facts[plane + 1, cell, 8]`, as `Group.noise` has them. `left` is the column of cell 0."""
    slot, planes = neighbours.slots[index], len(strip)
    source = canvas.planes if slot == CANVAS else slots.planes[slot]
    source_facts = canvas.facts if slot == CANVAS else slots.variance[slot]
    earlier_loss = single(canvas.between_pixels if slot == CANVAS else 0)
    offsets, tone, gain = neighbours.offsets[index], neighbours.tones[index], neighbours.gains[index]
    toned, level_doubt, notes = is_toned(tone), neighbours.level_doubts[index], facts[planes]
    least_unrest, tuning = neighbours.least_unrest[index], neighbours.tunings[index, 0]
    for cell in range(cells):
        at, unrest = (4, 8 * cell), item(neighbours.unrest, (row, left + cell))
        if unrest < least_unrest:
            _leave_out(strip, facts, cell)
            continue
        x, y, shear_x, shear_y = place_of(offsets, row, left + cell)
        if not can_warp(source, x, y):
            _leave_out(strip, facts, cell)
            continue
        for plane in range(planes):
            _move_up(strip, plane, cell)
            if cell & 1:
                prefetch_block(source, (plane, int(y) + 4, int(x) + _AHEAD_PX))
        x, y = warp_block(source, x, y, shear_x, shear_y, lines, strip, *at)
        power = single(retone_block(tone, slots.basis, lines, strip, *at) if toned else gain * gain)
        for plane in range(planes):
            store(facts, (plane, cell), power * facts_at(source_facts, plane, x, y))
            if gain != 1:
                store(strip, (plane, *at), gain * load_block(strip, (plane, *at)))
        overlap = single(0)
        if slot == CANVAS:
            overlap = single(1) - total(facts_at(source_facts, planes, x, y) * load_row(canvas.unshared, (0,)))
        notes[cell, BETWEEN_COLUMNS] = between_pixels(x) + earlier_loss
        notes[cell, BETWEEN_ROWS] = between_pixels(y) + earlier_loss
        notes[cell, OVERLAP], notes[cell, LEVEL_DOUBT], notes[cell, CALM] = (
            overlap,
            level_doubt,
            calm_of(unrest, tuning),
        )
