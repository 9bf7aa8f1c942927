"""The temporal merge of one tile: fetch each neighbour, update the estimates with it, and write them out.

Two lattices of blocks are merged and blended; lattice 1 is shifted up and left by half a block. A tile is walked
row by row and a row group by group, with the pixels on their way in and out in strips (see `fetch.py`).
"""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import BlockMap, Floats, Planes, Scratch
from ...motion.warp import new_lines
from ...stream.slots import Slots
from ...vectors.bands import BANDS, MEMBERS, STARTS
from ...vectors.groups import analyse, begin_synthesis, into_lanes, load_group, synthesised
from ...vectors.jit import helper, inline, kernel, new_records
from ...vectors.memory import full_lanes, item, load_block, load_lanes, load_row, load_wide_block, store
from ...vectors.simd import WideBlock
from ...vectors.width import LANES
from .context import POWERS, power_with_context, set_power
from .fetch import STRIP, CanvasView, Neighbours, Strip, fetch_row, is_wanted, move_up
from .kalman import GROUP, MOST_PLANES, NOTES, Group, set_spectrum, start_variance, update, write_variance

NO_HISTORY = -1
_BELL = np.outer(*[np.sin(np.pi * (np.arange(8) + 0.5) / 8)] * 2) ** 0.2
# Lattice 1's share of each pixel of its blocks.
BLEND = np.tile(_BELL / (_BELL + np.roll(_BELL, (4, 4), (0, 1))), LANES // 8).astype(np.float32)


class Merged(NamedTuple):
    planes: Planes
    pilot: Planes  # the planes without the coefficients that noise could explain
    variance: BlockMap  # [lattice, plane, row, column, band]: what is left


class Wishes(NamedTuple):
    """What to write beside the pilot, and how carefully."""

    history: int  # the slot for the merge with the past alone, which stands for all those frames later on
    unrest_nearby: BlockMap  # the most within two blocks
    brightness: float  # the least of that at which `Merged.planes` is wanted
    colour: float
    second_lattice: float  # and at which lattice 1 is merged as well


class Room(NamedTuple):
    strips: Scratch  # for the history, the merged planes and the pilot on their way out; then for each neighbour
    groups: Scratch
    powers: Scratch
    lines: Scratch


def new_room(neighbours: int) -> Room:
    strips = new_records(STRIP, 3 + neighbours)
    strips["facts"] = 1
    return Room(strips, new_records(GROUP), new_records(POWERS), new_lines(MOST_PLANES))


@inline
def _on_lattice(facts: Floats, here: Any, above: Any, cell: int, lattice: int) -> WideBlock:
    """A group's facts in lanes. A block of lattice 1 has the mean of the four that it lies on."""
    values = load_group(facts, (*here, cell))
    if lattice:
        values += load_group(facts, (*here, cell - 1))
        values = 0.25 * (values + load_group(facts, (*above, cell)) + load_group(facts, (*above, cell - 1)))
    return into_lanes(values)


@helper
def _start(group: Group, planes: Planes, variance: BlockMap, row: int, column: int, lattice: int) -> None:
    """Begin a group's estimates with the frame itself."""
    for plane in range(len(planes)):
        analyse(planes, plane, 8 * row - 4 * lattice, 8 * column - 4 * lattice, group.turning, group.estimate, plane)
        start_variance(group, plane, _on_lattice(variance, (plane, row), (plane, row - 1), column, lattice))


@helper
def _take_neighbour(group: Group, planes: int, strip: Strip, row: int, cell: int, lattice: int) -> None:
    for count in range(planes + 1):
        plane = count if count < planes else NOTES
        store(group.noise, (plane, 0), _on_lattice(strip.facts, (row & 1, plane), (~row & 1, plane), cell, lattice))
    for plane in range(planes):
        analyse(strip.pixels, plane, 4 - 4 * lattice, 8 * cell - 4 * lattice, group.turning, group.seen, plane)


@inline
def _emit(group: Group, spectra: Floats, plane: int, cell: int, lattice: int, strip: Strip) -> None:
    """Lattice 0 waits in the strip for lattice 1 to be blended with it."""
    begin_synthesis(spectra, plane, group.turning)
    for part in range(8):
        at = plane, 4 - 4 * lattice, 8 * cell - 4 * lattice + part * LANES
        pixels = synthesised(group.turning, part)
        if lattice:
            waiting = load_wide_block(strip.pixels, at)
            pixels = waiting + load_wide_block(BLEND, (0,)) * (pixels - waiting)
        store(strip.pixels, at, pixels)


@helper
def _emit_estimate(group: Group, plane: int, cell: int, lattice: int, strip: Strip) -> None:
    _emit(group, group.estimate, plane, cell, lattice, strip)


@helper
def _emit_pilot(group: Group, plane: int, tuning: Any, powers: Any, cell: int, lattice: int, strip: Strip) -> None:
    context = tuning.pilot_context
    set_power(powers, group.estimate, plane)
    store(group.seen, (plane, 0), load_lanes(group.estimate, (plane, 0)))
    for band in range(1, BANDS):
        per_limit = 1.0 / (tuning.pilot_threshold[band] * load_lanes(group.variance, (plane, band)))
        for member in range(item(STARTS, (band,)), item(STARTS, (band + 1,))):
            at = plane, item(MEMBERS, (member,))
            ratio = power_with_context(powers, at[1], context) * (per_limit * item(group.per_spectrum, at))
            estimate = load_lanes(group.estimate, at)
            store(group.seen, at, estimate - estimate / (1.0 + ratio * ratio))
    _emit(group, group.seen, plane, cell, lattice, strip)


@inline
def _write_block(strip: Strip, plane: int, row: int, left: int, cell: int, out: Planes) -> None:
    """One of lattice 1, with which lattice 0 has been blended."""
    store(out, (plane, 8 * row - 4, 8 * (left + cell) - 4), load_block(strip.pixels, (plane, 0, 8 * cell - 4)))


@inline
def _write_variance(strip: Strip, row: int, left: int, cell: int, out: BlockMap) -> None:
    for plane in range(len(out)):
        store(out, (plane, row, left + cell), load_row(strip.facts, (0, plane, cell)))


@inline
def _all_four(values: BlockMap, least: float, row: int, column: int) -> bool:
    """Of the blocks that this one of lattice 1 lies on."""
    above = min(item(values, (row - 1, column - 1)), item(values, (row - 1, column)))
    return bool(min(above, item(values, (row, column - 1)), item(values, (row, column))) >= least)


@helper
def _write_pixels(
    outgoing: Scratch, neighbours: Neighbours, wishes: Wishes, row: int, left: int, cells: int, merged: Merged,
    history: Planes,
) -> None:  # fmt: skip
    """Where the past was left out, the whole merge stands in for the history: the canvas has brought the past there."""
    with_past, with_all, pilot = outgoing[0], outgoing[1], outgoing[2]
    for plane in range(len(merged.planes)):
        for cell in range(1, cells):
            _write_block(pilot, plane, row, left, cell, merged.pilot)
            best_at_hand = pilot
            if _all_four(wishes.unrest_nearby, wishes.colour if plane else wishes.brightness, row, left + cell):
                best_at_hand = with_all
                _write_block(with_all, plane, row, left, cell, merged.planes)
            if neighbours.past_count and _all_four(neighbours.unrest, neighbours.least_unrest[0], row, left + cell):
                best_at_hand = with_past
            if wishes.history != NO_HISTORY:
                _write_block(best_at_hand, plane, row, left, cell, history)


@kernel
def merge_tile(
    slots: Slots, centre: int, canvas: CanvasView, neighbours: Neighbours, wishes: Wishes, tunings: Floats,
    merged: Merged, rows: tuple[int, int], columns: tuple[int, int], room: Room,
) -> None:  # fmt: skip
    """Merge the frame in slot `centre` over a tile of lattice 1, whose block (2, 2) starts the picture.

    Lattice 0 reaches one block into the tiles above and to the left, and comes out the same there as in those.
    """
    left, cells, planes = columns[0] - 1, columns[1] - columns[0] + 1, slots.planes.shape[1]
    with_past, with_all, pilot, strips = room.strips[0], room.strips[1], room.strips[2], room.strips[3:]
    group, unrest, least_unrest, history = room.groups[0], neighbours.unrest, neighbours.least_unrest, wishes.history
    set_spectrum(group, slots.spectrum)
    for row in range(rows[0] - 1, rows[1]):
        for index in range(len(neighbours.slots)):
            fetch_row(slots, canvas, neighbours, index, row, left, cells, room.lines, strips[index])
        for outgoing in range(3):
            for plane in range(planes):
                for cell in range(cells):
                    move_up(room.strips[outgoing].pixels, plane, cell)
        for lattice in range(2 if row >= rows[0] else 1):
            for cell in range(lattice, cells, LANES):
                blocks = row, left + cell, left + cell + LANES
                if lattice and not is_wanted(wishes.unrest_nearby, wishes.second_lattice, *blocks):
                    continue
                _start(group, slots.planes[centre], slots.variance[centre], row, left + cell, lattice)
                for index in range(len(neighbours.slots)):
                    if not is_wanted(unrest, least_unrest[index], *blocks):
                        for plane in range(planes):
                            store(group.inherited, (plane,), full_lanes(0.0))
                        continue
                    _take_neighbour(group, planes, strips[index], row, cell, lattice)
                    update(group, planes, neighbours.tunings[index, 0], neighbours.tunings[index, 1])
                    if index == neighbours.past_count - 1 and history != NO_HISTORY:
                        write_variance(group, planes, cell, with_past.facts[0])
                        for plane in range(planes):
                            _emit_estimate(group, plane, cell, lattice, with_past)
                write_variance(group, planes, cell, with_all.facts[0])
                for plane in range(planes):
                    if is_wanted(wishes.unrest_nearby, wishes.colour if plane else wishes.brightness, *blocks):
                        _emit_estimate(group, plane, cell, lattice, with_all)
                    _emit_pilot(group, plane, tunings[min(plane, 1)], room.powers[0], cell, lattice, pilot)
            for cell in range(lattice, cells):
                _write_variance(with_all, row, left, cell, merged.variance[lattice])
                if lattice == 0 and history != NO_HISTORY:
                    had_past = neighbours.past_count > 0 and item(unrest, (row, left + cell)) >= least_unrest[0]
                    _write_variance(with_past if had_past else with_all, row, left, cell, slots.variance[history])
        if row >= rows[0]:
            _write_pixels(room.strips, neighbours, wishes, row, left, cells, merged, slots.planes[history])
