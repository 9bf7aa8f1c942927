"""The temporal merge of one band: fetch each neighbour, update the estimates with it, and write them out.

Two lattices of blocks are merged and blended; lattice 1 is shifted up and left by half a block. A band is walked row
by row and a row group by group. Waiting for memory would take longer than the arithmetic, so each step asks for what
it will need in the next group.
"""

from typing import Any, NamedTuple

import numpy as np

from ...analysis.window import Slots
from ...arrays import BlockMap, Floats, Planes, Scratch
from ...planes.kernels import mirror_lines
from ...vectors.groups import analyse, into_lanes, load_group, prefetch_group, prefetch_pixels, store_group
from ...vectors.jit import helper, inline, integer, kernel, new_records, single
from ...vectors.memory import full_lanes, item, load_block, load_row, store
from ...vectors.simd import WideBlock, total
from ...vectors.width import LANES
from . import fetch
from .band import (
    ALONE,
    BLENDED,
    BLENDED_AT_EDGE,
    FIRST_BLOCK,
    INFLATED,
    WITH_PAST,
    Band,
    emit,
    find_pilot,
    groups_across,
)
from .context import POWERS
from .fetch import (
    ABOVE,
    FIRST_CELL,
    HERE,
    CanvasView,
    Neighbours,
    Strip,
    by_lane,
    fetch_group,
    is_wanted,
    prefetch_neighbour,
)
from .kalman import (
    GROUP,
    NOTES,
    RIGID,
    Group,
    inflate_for_blur,
    is_blurred,
    set_spectrum,
    start_variance,
    update,
    variance_by_block,
)
from .tuning import WEIGHT_MAP_SHARES

NO_HISTORY = -1
_WIDEST_GROUP = 16


class MergeParams(NamedTuple):
    """What to write beside the pilot, and how carefully."""

    size: tuple[int, int]  # of the picture
    history: int  # the slot for the merge with the past alone, which stands for all those frames later on
    activity_nearby: BlockMap  # the most within two blocks
    brightness: float  # the least of that at which `Band.merged` is wanted
    colour: float
    second_lattice: float  # and at which lattice 1 is merged as well
    colour_lattice: float  # the same for the planes after the first
    surroundings: bool  # whether the filter will need the rows around
    blur: Floats  # `MotionBlurs.inflation` of the frame
    rigid: BlockMap  # how far they hold for each block
    weights: BlockMap  # for each block of the picture, the share that came from other frames


class Workspace(NamedTuple):
    fetching: fetch.Workspace
    groups: Scratch
    powers: Scratch


class _Place(NamedTuple):
    row: int
    left: int
    band_row: int
    next_row: int
    next_left: int


def new_scratch(neighbours: int, planes: int, columns: int) -> Workspace:
    fetching = fetch.new_scratch(neighbours, planes, groups_across(columns) + 1)
    return Workspace(fetching, new_records(GROUP), new_records(POWERS))


@inline
def _on_lattice(stats: Floats, here: Any, above: Any, cell: int, lattice: int) -> WideBlock:
    """A group's statistics in lanes. A block of lattice 1 has the mean of the four that it lies on."""
    values = load_group(stats, (*here, cell))
    if lattice:
        values += load_group(stats, (*here, cell - 1))
        values = 0.25 * (values + load_group(stats, (*above, cell)) + load_group(stats, (*above, cell - 1)))
    return into_lanes(values)


@helper
def _start(group: Group, planes: Planes, variance: BlockMap, at: _Place, lattice: int) -> None:
    """Begin a group's estimates with the frame itself."""
    y, x = 8 * at.row - 4 * lattice, 8 * at.left - 4 * lattice
    for plane in range(len(planes)):
        if lattice == 0:
            prefetch_pixels(planes, plane, 8 * at.next_row, 8 * at.next_left + 8)
            prefetch_group(variance, (plane, at.next_row, at.next_left + 1))
        analyse(planes, plane, y, x, group.turning, group.estimate, plane)
        start_variance(group, plane, _on_lattice(variance, (plane, at.row), (plane, at.row - 1), at.left, lattice))


@helper
def _take_neighbour(group: Group, planes: int, strip: Strip, lattice: int) -> None:
    for count in range(planes + 1):
        plane = count if count < planes else NOTES
        store(group.noise, (plane, 0), _on_lattice(strip.stats, (HERE, plane), (ABOVE, plane), FIRST_CELL, lattice))
    for plane in range(planes):
        analyse(strip.pixels, plane, 4 - 4 * lattice, 8 * FIRST_CELL - 4 * lattice, group.turning, group.seen, plane)


@inline
def _merge_group(
    slots: Slots, centre: int, canvas: CanvasView, neighbours: Neighbours, params: MergeParams, tunings: Floats,
    at: _Place, lattice: int, planes: int, band: Band, scratch: Workspace,
) -> None:  # fmt: skip
    """The first `planes` of it."""
    group, history = scratch.groups[0], params.history
    y, x = 8 * at.band_row - 4 * lattice, 8 * at.left - 4 * lattice
    blend = (BLENDED_AT_EDGE if at.left == FIRST_BLOCK else BLENDED) if lattice else ALONE
    _start(group, slots.planes[centre, :planes], slots.variance[centre], at, lattice)
    if is_blurred(params.blur):
        store(group.noise, (NOTES, RIGID), by_lane(params.rigid, at.row, at.left, group.turning))
        for plane in range(planes):
            inflate_for_blur(group, plane, params.blur)
        store_group(band.variance, (INFLATED, 0, at.band_row, at.left), variance_by_block(group, 0))
    for index in range(len(neighbours.slots)):
        if lattice == 0:
            prefetch_neighbour(slots, canvas, neighbours, index, at.next_row, at.next_left)
        if not is_wanted(neighbours.activity, neighbours.least_activity[index], at.row, at.left):
            for plane in range(planes):
                store(group.inherited, (plane,), full_lanes(0.0))
            continue
        _take_neighbour(group, planes, scratch.fetching.strips[index], lattice)
        update(group, planes, neighbours.tunings[index, 0], neighbours.tunings[index, 1])
        for plane in range(planes if index == neighbours.past_count - 1 and history != NO_HISTORY else 0):
            if lattice == 0:
                store_group(band.variance, (WITH_PAST, plane, at.band_row, at.left), variance_by_block(group, plane))
            emit(group, group.estimate, plane, y, x, blend, band.with_past)
    for plane in range(planes):
        for written in range(lattice, 2):  # lattice 0 stands in until lattice 1 comes
            store_group(band.variance, (written, plane, at.band_row, at.left), variance_by_block(group, plane))
        ahead = plane, 8 * (at.band_row + at.next_row - at.row), 8 * at.next_left
        if is_wanted(params.activity_nearby, params.colour if plane else params.brightness, at.row, at.left):
            if lattice == 0:
                prefetch_pixels(band.merged, *ahead)
            emit(group, group.estimate, plane, y, x, blend, band.merged)
        if lattice == 0:
            prefetch_pixels(band.pilot, *ahead)
        find_pilot(group, plane, tunings[min(plane, 1)], scratch.powers[0])
        if lattice == 0 and history != NO_HISTORY:
            prefetch_pixels(slots.planes[history], plane, 8 * at.row - 4, 8 * at.left + 8)
            prefetch_group(slots.variance[history], (plane, at.row, at.left + 1))
        emit(group, group.seen, plane, y, x, blend, band.pilot)


@inline
def _planes_on_both_lattices(params: MergeParams, planes: int, row: int, left: int, first: int) -> int:
    """How many planes get both. It holds over `_WIDEST_GROUP` blocks, so that the vectors' width changes nothing."""
    start, most = left - (left - first) % _WIDEST_GROUP, single(-np.inf)
    for column in range(start, min(start + _WIDEST_GROUP, params.activity_nearby.shape[1])):
        most = max(most, item(params.activity_nearby, (row, column)))
    if most < params.second_lattice:
        return 0
    return planes if most >= params.colour_lattice or start == FIRST_BLOCK else 1


@inline
def _all_four(values: BlockMap, least: float, row: int, column: int) -> bool:
    """Whether all four blocks that this one of lattice 1 lies on have the `least` value or more."""
    above = min(item(values, (row - 1, column - 1)), item(values, (row - 1, column)))
    return bool(min(above, item(values, (row, column - 1)), item(values, (row, column))) >= least)


@inline
def _write_history(
    neighbours: Neighbours, params: MergeParams, at: _Place, band: Band, history: Planes, variance: BlockMap
) -> None:
    """Write the history. Where the past was left out, the whole merge stands in: the canvas has brought the past."""
    activity, for_past = neighbours.activity, neighbours.least_activity[0] if neighbours.past_count else single(np.inf)
    for column in range(max(at.left, FIRST_BLOCK), min(at.left + LANES, activity.shape[1] - 1)):
        x, has_past = 8 * column - 4, _all_four(activity, for_past, at.row, column)
        stage = WITH_PAST if item(activity, (at.row, column)) >= for_past else 0
        for plane in range(len(history)):
            there = plane, 8 * at.band_row - 4, x
            if has_past:
                pixels = load_block(band.with_past, there)
            elif _all_four(params.activity_nearby, params.colour if plane else params.brightness, at.row, column):
                pixels = load_block(band.merged, there)
            else:
                pixels = load_block(band.pilot, there)
            store(history, (plane, 8 * at.row - 4, x), pixels)
            store(variance, (plane, at.row, column), load_row(band.variance, (stage, plane, at.band_row, column)))


@inline
def _write_weights(own: BlockMap, at: _Place, band: Band, params: MergeParams) -> None:
    """A Kalman filter keeps as much of its start as it does of its variance."""
    for column in range(max(at.left, FIRST_BLOCK), min(at.left + LANES, own.shape[2] - 1)):
        above = item(own, (0, at.row - 1, column - 1, 0)) + item(own, (0, at.row - 1, column, 0))
        start = above + item(own, (0, at.row, column - 1, 0)) + item(own, (0, at.row, column, 0))
        left = load_row(band.variance, (1, 0, at.band_row, column)) * load_row(WEIGHT_MAP_SHARES, 0)
        if is_blurred(params.blur):
            kept = total(left / load_row(band.variance, (INFLATED, 0, at.band_row, column)))
        else:
            kept = single(4) * total(left) / start
        params.weights[at.row - FIRST_BLOCK, column - FIRST_BLOCK] = single(1) - kept


@inline
def _repeat_edges(variance: BlockMap, rows: tuple[int, int]) -> None:
    """Copy the edge's variance into the blocks around the picture that lie beside these rows."""
    planes, height, width, _ = variance.shape
    for plane in range(planes):
        for row in range(0 if rows[0] == FIRST_BLOCK else rows[0], height if rows[1] == height - 1 else rows[1]):
            inside = min(max(row, FIRST_BLOCK), height - 2)
            for column in range(width):
                if row != inside or not FIRST_BLOCK <= column < width - 1:
                    nearest = plane, inside, min(max(column, FIRST_BLOCK), width - 2)
                    store(variance, (plane, row, column), load_row(variance, nearest))


@kernel
def merge_band(
    slots: Slots, centre: int, canvas: CanvasView, neighbours: Neighbours, params: MergeParams, tunings: Floats,
    rows: tuple[int, int], band: Band, scratch: Workspace,
) -> None:  # fmt: skip
    """Merge the frame in slot `centre` over these `rows` of lattice 1. Rows that two bands share come out the same."""
    (height, columns), history, top = neighbours.activity.shape, params.history, rows[0] - FIRST_BLOCK
    around = 1 if params.surroundings else 0
    first_row, last_row = max(rows[0] - around, FIRST_BLOCK), min(rows[1] + around, height - 1)
    # The usual widths are whole groups of lattice 1. Lattice 0 would need one more, for the first four pixels.
    first = FIRST_BLOCK if params.second_lattice == -np.inf else FIRST_BLOCK - 1
    set_spectrum(scratch.groups[0], slots.spectrum)
    for row in range(first_row - 1, last_row):
        for group, left in enumerate(range(first - LANES, columns - 1, LANES)):
            for index in range(len(neighbours.slots)):
                fetch_group(slots, canvas, neighbours, index, row, group, left, scratch.fetching)
            if left < first:
                continue
            following = (row, left + LANES) if left + LANES < columns - 1 else (row + 1, first)
            at = _Place(row, left, row - top, *following)
            on_both = _planes_on_both_lattices(params, len(band.pilot), row, left, first) if row >= first_row else 0
            for lattice in range(2 if on_both else 1):
                count = on_both if lattice else len(band.pilot)
                _merge_group(slots, centre, canvas, neighbours, params, tunings, at, lattice, count, band, scratch)
            if rows[0] <= row < rows[1]:
                _write_weights(slots.variance[centre], at, band, params)
                if history != NO_HISTORY:
                    _write_history(neighbours, params, at, band, slots.planes[history], slots.variance[history])
    if history != NO_HISTORY:
        _repeat_edges(slots.variance[history], rows)
        mirror_lines(slots.planes[history], integer(0), params.size, False, 8 * top, 8 * (rows[1] - FIRST_BLOCK))
    for planes in (band.merged, band.pilot):
        if params.surroundings:
            lines = 8 * (first_row - FIRST_BLOCK), 8 * (last_row - FIRST_BLOCK)
            mirror_lines(planes, 8 * top, params.size, False, *lines)
