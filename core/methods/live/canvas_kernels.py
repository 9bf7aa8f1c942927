"""Adding a frame to a canvas, and laying the canvas out anew."""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Affine, BlockMap, Floats, Indices, Planes, Scratch
from ...motion.warp import UNUSABLE, between_pixels, can_warp, facts_at, new_lines, warp_block
from ...planes.kernels import MARGIN
from ...vectors.bands import BANDS
from ...vectors.groups import GROUP_PX, analyse, begin_synthesis, into_lanes, load_group, new_spectra, synthesised
from ...vectors.jit import aligned_zeros, inline, integer, kernel, single
from ...vectors.memory import (
    full_lanes,
    full_row,
    full_wide_block,
    load_block,
    load_lanes,
    load_row,
    prefetch_block,
    store,
    store_spaced,
)
from ...vectors.simd import maximum, total
from ...vectors.width import LANES
from .fetch import calm_of
from .kalman import (
    BETWEEN_COLUMNS,
    BETWEEN_ROWS,
    CALM,
    LEVEL_DOUBT,
    OVERLAP,
    Group,
    by_frequency,
    new_group,
    start_variance,
    update,
    write_variance,
)

RECENT_FRAMES = 8
_EMPTY = single(UNUSABLE / 1e6)
_LARGEST_SURPRISE = single(8)  # so that calm returns some ten frames after anything has passed
_COARSE = 2  # a band
_AHEAD_PX = 48


class Sheet(NamedTuple):
    """One layer of a canvas."""

    planes: Planes
    facts: BlockMap  # as `CanvasView` has them. A frame's share is at its number modulo `RECENT_FRAMES`
    whole: BlockMap  # whether a block has ever been wholly inside a frame's picture
    unrest: BlockMap  # the running mean of how much more than by noise new frames have differed, in variances


class Arrival(NamedTuple):
    """One layer of a frame, on its way into a canvas."""

    planes: Planes
    variance: BlockMap
    spectrum: Floats
    size: tuple[int, int]  # of its picture
    from_canvas: Affine
    gain: float  # to the canvas's brightness
    level_doubt: float
    number: int


class Room(NamedTuple):
    """For one group of blocks."""

    lines: Scratch
    turning: Scratch
    blocks: Planes  # the frame's, side by side; later the results
    facts: Floats  # [plane + 1, block, 8]: the frame's variance; then as `Group.noise` has them
    variance: Floats  # [plane, block, band]: the canvas's; later the results'
    arrived: BlockMap  # [block]
    is_first: BlockMap  # [block]: whether the canvas has nothing there
    group: Group


def new_room(planes: int) -> Room:
    shapes = (planes, 8, GROUP_PX), (planes + 1, LANES, BANDS), (planes, LANES, BANDS)
    blocks, facts, variance = (aligned_zeros(*shape) for shape in shapes)
    facts += 1
    arrived, is_first = np.zeros((2, LANES), bool)
    return Room(new_lines(planes), new_spectra(), blocks, facts, variance, arrived, is_first, new_group(planes))


@inline
def _corner(model: Affine, row: int, column: int) -> tuple[float, float]:
    x, y = 8 * column + 3.5, 8 * row + 3.5
    return (
        single(model[0, 0] * x + model[0, 1] * y + model[0, 2] - 3.5),
        single(model[1, 0] * x + model[1, 1] * y + model[1, 2] - 3.5),
    )


@inline
def _fetch_block(frame: Arrival, sheet: Sheet, row: int, column: int, block: int, tuning: Any, room: Room) -> bool:
    """Warp the frame to one block of the canvas, if it shows it."""
    planes, model, gain, (height, width) = len(sheet.planes), frame.from_canvas, single(frame.gain), frame.size
    x, y = _corner(model, row, column)
    whole = MARGIN - 1 <= x <= MARGIN + width - 7 and MARGIN - 1 <= y <= MARGIN + height - 7
    # A block that hangs over the edge is partly a mirror image, which must not replace the real thing.
    if not can_warp(frame.planes, x, y) or (sheet.whole[row, column] and not whole):
        return False
    for plane in range(planes if column & 1 else 0):
        prefetch_block(frame.planes, (plane, int(y) + 4, int(x) + _AHEAD_PX))
    x, y = warp_block(
        frame.planes, x, y, single(model[0, 1]), single(model[1, 0]), room.lines, room.blocks, 0, 8 * block
    )
    is_new, sheet.whole[row, column] = whole != sheet.whole[row, column], whole
    for plane in range(planes):
        store(room.facts, (plane, block), gain * gain * facts_at(frame.variance, plane, x, y))
        store(
            room.variance, (plane, block), full_row(UNUSABLE) if is_new else load_row(sheet.facts, (plane, row, column))
        )
        if gain != 1:
            store(room.blocks, (plane, 0, 8 * block), gain * load_block(room.blocks, (plane, 0, 8 * block)))
    notes = room.facts[planes, block]
    notes[BETWEEN_COLUMNS], notes[BETWEEN_ROWS] = between_pixels(x), between_pixels(y)
    notes[OVERLAP], notes[LEVEL_DOUBT], notes[CALM] = 0, frame.level_doubt, calm_of(sheet.unrest[row, column], tuning)
    room.is_first[block] = room.variance[0, block, 0] > _EMPTY
    return True


@inline
def _add_aliasing(group: Group, plane: int, tuning: Any) -> None:
    """Detail near the pixel pitch differs from frame to frame as noise does, even in a clean frame."""
    facts = len(group.estimate)
    across, down = load_lanes(group.noise, (facts, BETWEEN_COLUMNS)), load_lanes(group.noise, (facts, BETWEEN_ROWS))
    for coefficient in range(64):
        at = plane, coefficient
        estimate, variance = load_lanes(group.estimate, at), load_lanes(group.variance, at)
        harm = by_frequency(tuning.aliasing, coefficient, across, down)
        store(group.variance, at, variance + harm * maximum(estimate * estimate - variance, 0.0))


@inline
def _merge_group(frame: Arrival, sheet: Sheet, row: int, left: int, tunings: Floats, room: Room) -> None:
    """The frame is the estimate and the canvas its neighbour, so that what no longer matches makes way."""
    group, planes = room.group, len(sheet.planes)
    store(group.noise, (planes, 0), into_lanes(load_group(room.facts, (planes, 0))))
    for plane in range(planes):
        analyse(room.blocks, plane, integer(0), integer(0), room.turning, group.estimate, plane)
        analyse(sheet.planes, plane, 8 * row, 8 * left, room.turning, group.seen, plane)
        start_variance(group, plane, into_lanes(load_group(room.facts, (plane, 0))), frame.spectrum)
        _add_aliasing(group, plane, tunings[min(plane, 1)])
        store(group.noise, (plane, 0), into_lanes(load_group(room.variance, (plane, 0))))
        store(group.inherited, (plane,), full_lanes(0.0))
    store(group.noise, (planes, BETWEEN_COLUMNS), full_lanes(0.0))
    store(group.noise, (planes, BETWEEN_ROWS), full_lanes(0.0))
    update(group, frame.spectrum, tunings)
    write_variance(group, frame.spectrum, integer(0), room.variance)
    surprise = full_lanes(0.0)
    for plane in range(planes):
        surprise += tunings[min(plane, 1)].unrest_weight * (load_lanes(group.surprise, (plane,)) - 1.0)
        begin_synthesis(group.estimate, plane, room.turning)
        for part in range(8):
            store(room.blocks, (plane, 0, part * LANES), synthesised(room.turning, part))
    store_spaced(room.facts, (planes, 0, 0), into_lanes(full_wide_block(surprise)), LANES)


@inline
def _keep_block(frame: Arrival, sheet: Sheet, row: int, column: int, block: int, tuning: Any, room: Room) -> None:
    planes, surprise = len(sheet.planes), min(room.facts[len(sheet.planes), block, 0], _LARGEST_SURPRISE)
    # A Kalman filter keeps as much of its start as it does of its variance.
    share = min(room.variance[0, block, _COARSE] / room.facts[0, block, _COARSE], single(1))
    if room.is_first[block]:
        sheet.unrest[row, column] = tuning.first_unrest
    else:
        sheet.unrest[row, column] += tuning.unrest_speed * (surprise - sheet.unrest[row, column])
    for plane in range(planes):
        store(sheet.planes, (plane, 8 * row, 8 * column), load_block(room.blocks, (plane, 0, 8 * block)))
        store(sheet.facts, (plane, row, column), load_row(room.variance, (plane, block)))
    store(sheet.facts, (planes, row, column), (single(1) - share) * load_row(sheet.facts, (planes, row, column)))
    sheet.facts[planes, row, column, frame.number % RECENT_FRAMES] = share


@kernel
def add_to_sheet(
    frame: Arrival, sheet: Sheet, tunings: Floats, columns: tuple[int, int], first: int, last: int, room: Room
) -> None:
    """The rows of blocks `first` to `last`, on one lattice."""
    for row in range(first, last):
        for left in range(columns[0], columns[1], LANES):
            blocks, any_arrived = min(LANES, columns[1] - left), False
            for block in range(blocks):
                room.arrived[block] = _fetch_block(frame, sheet, row, left + block, block, tunings[0], room)
                any_arrived |= room.arrived[block]
            if any_arrived:
                _merge_group(frame, sheet, row, left, tunings, room)
            for block in range(LANES):
                if block < blocks and room.arrived[block]:
                    _keep_block(frame, sheet, row, left + block, block, tunings[0], room)
                store(room.facts, (len(sheet.planes), block), full_row(0.0))


@kernel
def resample_sheet(old: Sheet, to_old: Affine, new: Sheet, first: int, last: int, room: Room) -> None:
    """Fill the rows of blocks `first` to `last` of `new`."""
    planes, shear_x, shear_y = len(new.planes), single(to_old[0, 1]), single(to_old[1, 0])
    for row in range(first, last):
        for column in range(new.whole.shape[1]):
            x, y = _corner(to_old, row, column)
            if not can_warp(old.planes, x, y):
                new.facts[:planes, row, column], new.whole[row, column], new.unrest[row, column] = UNUSABLE, False, 0
                continue
            x, y = warp_block(old.planes, x, y, shear_x, shear_y, room.lines, new.planes, 8 * row, 8 * column)
            nearest = int(y + 4) >> 3, int(x + 4) >> 3
            new.whole[row, column], new.unrest[row, column] = old.whole[nearest], old.unrest[nearest]
            for plane in range(planes + 1):
                store(new.facts, (plane, row, column), facts_at(old.facts, plane, x, y))


@kernel
def sample_levels(planes: Planes, to_canvas: Affine, sheet: Sheet, places: Indices, levels: Floats) -> int:
    """The brightness of the frame's blocks at `places[sample]` (row, column) and of the canvas there, where it has any.

    Into `levels[sample, (frame, canvas)]`. Returns how many there are.
    """
    count = 0
    for sample in range(len(places)):
        row, column = places[sample, 0], places[sample, 1]
        x, y = _corner(to_canvas, row, column)
        if can_warp(sheet.planes, x, y) and total(facts_at(sheet.facts, 0, x, y)) < _EMPTY:
            levels[count, 0] = total(load_block(planes, (0, 8 * row, 8 * column))) / 64
            levels[count, 1] = total(load_block(sheet.planes, (0, int(y + 0.5), int(x + 0.5)))) / 64
            count += 1
    return count


@kernel
def shift_sheet(sheet: Sheet, down: int, across: int) -> None:
    """Move everything by whole blocks, in place. What is left behind stays as it was."""
    rows, columns = sheet.whole.shape
    for row_count in range(rows - abs(down)):
        row = rows - 1 - row_count if down > 0 else row_count
        for column_count in range(columns - abs(across)):
            column = columns - 1 - column_count if across > 0 else column_count
            old_row, old_column = row - down, column - across
            sheet.whole[row, column] = sheet.whole[old_row, old_column]
            sheet.unrest[row, column] = sheet.unrest[old_row, old_column]
            for plane in range(len(sheet.facts)):
                store(sheet.facts, (plane, row, column), load_row(sheet.facts, (plane, old_row, old_column)))
            for plane in range(len(sheet.planes) if sheet.facts[0, row, column, 1] < _EMPTY else 0):
                block = load_block(sheet.planes, (plane, 8 * old_row, 8 * old_column))
                store(sheet.planes, (plane, 8 * row, 8 * column), block)
