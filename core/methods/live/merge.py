"""The temporal merge of one tile: fetch each neighbour, update the estimates with it, and write them out.

Two lattices of blocks are merged and blended; lattice 1 is shifted up and left by half a block. A tile is walked
row by row and a row group by group, with the pixels on their way in and out in strips (see `fetch.py`).
"""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import BlockMap, Floats, Planes, Scratch
from ...motion.warp import new_lines
from ...stream.slots import Slots
from ...vectors.bands import BAND_OF, BANDS
from ...vectors.groups import analyse, begin_synthesis, into_lanes, load_group, new_spectra, synthesised
from ...vectors.jit import aligned_zeros, helper, inline, kernel
from ...vectors.memory import full_lanes, item, load_block, load_lanes, load_row, load_wide_block, store
from ...vectors.simd import WideBlock
from ...vectors.width import LANES
from .context import new_powers, power_with_context, set_power
from .fetch import CanvasView, Neighbours, advance, fetch_row, is_wanted
from .kalman import Group, new_group, start_variance, update, write_variance

NO_HISTORY = -1
_HISTORY, _MERGED, _PILOT = range(3)
_BELL = np.outer(*[np.sin(np.pi * (np.arange(8) + 0.5) / 8)] * 2) ** 0.2
# Lattice 1's share of each pixel of its blocks.
BLEND = np.tile(_BELL / (_BELL + np.roll(_BELL, (4, 4), (0, 1))), LANES // 8).astype(np.float32)


class Merged(NamedTuple):
    planes: Planes
    pilot: Planes  # the planes without the coefficients that noise could explain
    variance: BlockMap  # [lattice, plane, row, column, band]: what is left


class Room(NamedTuple):
    strips: Planes  # [neighbour]
    facts: Floats  # [neighbour, row parity]
    outgoing: Planes  # strips of the history, the merged planes and the pilot
    outgoing_variance: Floats  # [history or merged, plane, cell, band]
    lines: Scratch
    turning: Scratch
    powers: Scratch
    group: Group


def new_room(neighbours: int, planes: int, columns: int) -> Room:
    """For tiles that are up to `columns` blocks wide. Cell 0 is the column left of the tile."""
    cells = columns + 1 + LANES  # the last group may overhang
    cells += -cells % 2
    facts = aligned_zeros(neighbours, 2, planes + 1, cells, BANDS)
    facts += 1
    strips, outgoing = (aligned_zeros(count, planes, 12, 8 * cells) for count in (neighbours, 3))
    variance = aligned_zeros(2, planes, cells, BANDS)
    return Room(strips, facts, outgoing, variance, new_lines(planes), new_spectra(), new_powers(), new_group(planes))


@inline
def _on_lattice(facts: Floats, here: Any, above: Any, cell: int, lattice: int) -> WideBlock:
    """A group's facts in lanes. A block of lattice 1 has the mean of the four that it lies on."""
    values = load_group(facts, (*here, cell))
    if lattice:
        values += load_group(facts, (*here, cell - 1))
        values = 0.25 * (values + load_group(facts, (*above, cell)) + load_group(facts, (*above, cell - 1)))
    return into_lanes(values)


@inline
def _start(slots: Slots, centre: int, row: int, column: int, lattice: int, room: Room) -> None:
    """Begin a group's estimates with the frame itself."""
    group, planes = room.group, slots.planes[centre]
    for plane in range(len(planes)):
        analyse(planes, plane, 8 * row - 4 * lattice, 8 * column - 4 * lattice, room.turning, group.estimate, plane)
        noise = _on_lattice(slots.variance, (centre, plane, row), (centre, plane, row - 1), column, lattice)
        start_variance(group, plane, noise, slots.spectrum)
        store(group.inherited, (plane,), full_lanes(0.0))


@inline
def _merge_neighbour(
    index: int, row: int, cell: int, lattice: int, spectrum: Floats, tunings: Floats, room: Room
) -> None:
    group, planes = room.group, len(room.group.estimate)
    for plane in range(planes + 1):
        here, above = (index, row & 1, plane), (index, ~row & 1, plane)
        store(group.noise, (plane, 0), _on_lattice(room.facts, here, above, cell, lattice))
    for plane in range(planes):
        analyse(room.strips[index], plane, 4 - 4 * lattice, 8 * cell - 4 * lattice, room.turning, group.seen, plane)
    update(group, spectrum, tunings)


@helper
def _emit(spectra: Floats, cell: int, lattice: int, turning: Scratch, strip: Planes) -> None:
    """Lattice 0 waits in the strip for lattice 1 to be blended with it."""
    for plane in range(len(strip)):
        begin_synthesis(spectra, plane, turning)
        for part in range(8):
            at, pixels = (plane, 4 - 4 * lattice, 8 * cell - 4 * lattice + part * LANES), synthesised(turning, part)
            if lattice:
                waiting = load_wide_block(strip, at)
                pixels = waiting + load_wide_block(BLEND, (0,)) * (pixels - waiting)
            store(strip, at, pixels)


@inline
def _threshold(group: Group, powers: Scratch, tunings: Floats) -> None:
    """The pilot's spectra, into `group.seen`."""
    for plane in range(len(group.estimate)):
        tuning = tunings[min(plane, 1)]
        context = tuning.pilot_context
        set_power(powers, group.estimate, plane)
        store(group.seen, (plane, 0), load_lanes(group.estimate, (plane, 0)))
        for coefficient in range(1, 64):
            at = plane, coefficient
            limit = tuning.pilot_threshold[item(BAND_OF, (coefficient,))] * load_lanes(group.variance, at)
            power, estimate = power_with_context(powers, coefficient, context), load_lanes(group.estimate, at)
            ratio = power / limit
            store(group.seen, at, estimate - estimate / (1.0 + ratio * ratio))


@inline
def _write_block(strip: Planes, row: int, left: int, cell: int, out: Planes) -> None:
    """One of lattice 1, with which lattice 0 has been blended."""
    for plane in range(len(out)):
        store(out, (plane, 8 * row - 4, 8 * (left + cell) - 4), load_block(strip, (plane, 0, 8 * cell - 4)))


@inline
def _write_block_variance(line: Floats, row: int, left: int, cell: int, out: BlockMap) -> None:
    for plane in range(len(out)):
        store(out, (plane, row, left + cell), load_row(line, (plane, cell)))


@inline
def _write_history(
    slots: Slots, history: int, neighbours: Neighbours, row: int, left: int, cells: int, lattice: int, room: Room
) -> None:
    """Where the past was left out, the whole merge stands in: the canvas has brought the past there."""
    planes, variance, unrest = slots.planes[history], slots.variance[history], neighbours.unrest
    least = neighbours.least_unrest[0] if neighbours.past_count else np.inf
    for cell in range(lattice, cells):
        lowest = item(unrest, (row, left + cell))
        if lattice == 0:
            line = room.outgoing_variance[_HISTORY if lowest >= least else _MERGED]
            _write_block_variance(line, row, left, cell, variance)
        else:
            above = min(item(unrest, (row - 1, left + cell - 1)), item(unrest, (row - 1, left + cell)))
            lowest = min(lowest, item(unrest, (row, left + cell - 1)), above)
            _write_block(room.outgoing[_HISTORY if lowest >= least else _MERGED], row, left, cell, planes)


@kernel
def merge_tile(
    slots: Slots, centre: int, history: int, canvas: CanvasView, neighbours: Neighbours, tunings: Floats,
    merged: Merged, rows: tuple[int, int], columns: tuple[int, int], room: Room,
) -> None:  # fmt: skip
    """Merge the frame in slot `centre` over a tile of lattice 1, whose block (2, 2) starts the picture.

    The merge with the past alone goes to slot `history`, to stand for all those frames later on. Lattice 0 reaches
    one block into the tiles above and to the left, and comes out the same there as in those.
    """
    left, cells, group, spectrum = columns[0] - 1, columns[1] - columns[0] + 1, room.group, slots.spectrum
    outgoing, variance = room.outgoing, room.outgoing_variance
    for row in range(rows[0] - 1, rows[1]):
        for index in range(len(neighbours.slots)):
            strip, facts = room.strips[index], room.facts[index, row & 1]
            fetch_row(slots, canvas, neighbours, index, row, left, cells, room.lines, strip, facts)
        for output in range(3):
            advance(outgoing[output], cells)
        for lattice in range(2 if row >= rows[0] else 1):
            for cell in range(lattice, cells, LANES):
                _start(slots, centre, row, left + cell, lattice, room)
                for index in range(len(neighbours.slots)):
                    if not is_wanted(neighbours, index, row, left + cell, left + cell + LANES):
                        for plane in range(len(group.estimate)):
                            store(group.inherited, (plane,), full_lanes(0.0))
                        continue
                    _merge_neighbour(index, row, cell, lattice, spectrum, neighbours.tunings[index], room)
                    if index == neighbours.past_count - 1 and history != NO_HISTORY:
                        _emit(group.estimate, cell, lattice, room.turning, outgoing[_HISTORY])
                        write_variance(group, spectrum, cell, variance[_HISTORY])
                _emit(group.estimate, cell, lattice, room.turning, outgoing[_MERGED])
                write_variance(group, spectrum, cell, variance[_MERGED])
                _threshold(group, room.powers, tunings)
                _emit(group.seen, cell, lattice, room.turning, outgoing[_PILOT])
            for cell in range(lattice, cells):
                _write_block_variance(variance[_MERGED], row, left, cell, merged.variance[lattice])
                if lattice:
                    _write_block(outgoing[_MERGED], row, left, cell, merged.planes)
                    _write_block(outgoing[_PILOT], row, left, cell, merged.pilot)
            if history != NO_HISTORY:
                _write_history(slots, history, neighbours, row, left, cells, lattice, room)
