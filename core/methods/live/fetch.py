"""Bringing a row of a neighbour's blocks into line with the frame, with what is known of each block.

A *strip* holds the current row of blocks in its lines 4 to 11 and the lower half of the row before in its lines 0
to 3, so a warped frame never leaves the cache. A *cell* is a column of blocks, counted from the strip's left edge.
"""

from typing import Any, NamedTuple, TypeAlias

from ...arrays import BlockMap, Floats, Indices, MotionField, Planes, Scratch
from ...motion.retone import is_toned, retone_block
from ...motion.warp import UNUSABLE, between_pixels, can_warp, facts_at, place_of, warp_block
from ...stream.slots import Slots
from ...vectors.bands import BANDS
from ...vectors.jit import helper, inline, record_of, single
from ...vectors.memory import full_row, item, load_block, load_row, prefetch_block, store
from ...vectors.simd import total
from .kalman import BETWEEN_COLUMNS, BETWEEN_ROWS, CALM, LEVEL_DOUBT, MOST_PLANES, NOTES, OVERLAP

CANVAS = -1  # in place of a slot
# A canvas's last two planes of facts, counted on from its planes of variance.
SHARES = 0  # of the last eight frames in each block, by their numbers modulo eight
RESAMPLED = 1  # what `BETWEEN_COLUMNS` and `BETWEEN_ROWS` were on the way in, as a mean over those shares
MOST_CELLS = 96  # of a tile
_CELLS = MOST_CELLS + 18  # a last group may overhang
_AHEAD_PX = 48

Strip: TypeAlias = Any
STRIP = record_of(
    pixels=(MOST_PLANES, 12, 8 * _CELLS),
    facts=(2, MOST_PLANES + 1, _CELLS, BANDS),  # for even rows and for odd ones, as a `Group` has them in `noise`
)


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
    facts: BlockMap  # [plane, row, column, band] of variance; then the two planes `SHARES` and `RESAMPLED`
    unshared: Floats  # 1 for those of the eight that reach the frame in no other way, else 0


@inline
def move_up(pixels: Planes, plane: int, cell: int) -> None:
    """Make way for a cell's next block."""
    for line in range(4):
        store(pixels, (plane, line, 8 * cell), load_row(pixels, (plane, 8 + line, 8 * cell)))


@inline
def calm_of(unrest: float, tuning: Any) -> float:
    ratio: float = (unrest if unrest > 0 else single(0)) / tuning.half_calm
    return single(1) / (single(1) + ratio * ratio)


@inline
def is_wanted(unrest: BlockMap, least_unrest: float, row: int, first_column: int, last_column: int) -> bool:
    """In any of these blocks."""
    for column in range(first_column, min(last_column, unrest.shape[1])):
        if item(unrest, (row, column)) >= least_unrest:
            return True
    return False


@helper
def fetch_row(
    slots: Slots, canvas: CanvasView, neighbours: Neighbours, index: int, row: int, left: int, cells: int,
    lines: Scratch, strip: Strip,
) -> None:  # fmt: skip
    """`left` is the column of cell 0. A block that is not to be had keeps its leftovers, and is marked `UNUSABLE`."""
    slot, planes, parity = neighbours.slots[index], slots.planes.shape[1], row & 1
    source = canvas.planes if slot == CANVAS else slots.planes[slot]
    source_facts = canvas.facts if slot == CANVAS else slots.variance[slot]
    offsets, tone, gain = neighbours.offsets[index], neighbours.tones[index], neighbours.gains[index]
    toned, level_doubt, notes = is_toned(tone), neighbours.level_doubts[index], strip.facts[parity, NOTES]
    least_unrest, tuning = neighbours.least_unrest[index], neighbours.tunings[index, 0]
    for plane in range(planes + 1):
        for cell in range(cells):
            store(
                strip.facts,
                (parity, plane if plane < planes else NOTES, cell),
                full_row(UNUSABLE if plane < planes else 0.0),
            )
    for cell in range(cells):
        at, unrest = (4, 8 * cell), item(neighbours.unrest, (row, left + cell))
        if unrest < least_unrest:
            continue
        x, y, shear_x, shear_y = place_of(offsets, row, left + cell)
        if not can_warp(source, x, y):
            continue
        for plane in range(planes):
            move_up(strip.pixels, plane, cell)
            if cell & 1:
                prefetch_block(source, (plane, int(y) + 4, int(x) + _AHEAD_PX))
        x, y = warp_block(source, x, y, shear_x, shear_y, lines, strip.pixels, *at)
        power = single(retone_block(tone, slots.basis, lines, strip.pixels, *at) if toned else gain * gain)
        for plane in range(planes):
            store(strip.facts, (parity, plane, cell), power * facts_at(source_facts, plane, x, y))
            if gain != 1:
                store(strip.pixels, (plane, *at), gain * load_block(strip.pixels, (plane, *at)))
        if slot == CANVAS:
            nearest = int(y + 4) >> 3, int(x + 4) >> 3
            store(notes, (cell,), tuning.earlier_resampling * load_row(source_facts, (planes + RESAMPLED, *nearest)))
            unshared = load_row(source_facts, (planes + SHARES, *nearest)) * load_row(canvas.unshared, (0,))
            notes[cell, OVERLAP] = single(1) - total(unshared)
        notes[cell, BETWEEN_COLUMNS] += between_pixels(x)
        notes[cell, BETWEEN_ROWS] += between_pixels(y)
        notes[cell, LEVEL_DOUBT], notes[cell, CALM] = level_doubt, calm_of(unrest, tuning)
