"""The temporal merge of one band: fetch each neighbour, update the estimates with it, and write them out.

Two lattices of blocks are merged and blended; lattice 1 is shifted up and left by half a block. A band is walked by
rows of tiles, and the blocks of a row that need the same work are gathered into groups.
"""

from typing import NamedTuple

import numpy as np

from ...analysis.window import Slots
from ...arrays import BlockMap, Floats, Indices, Planes, Scratch
from ...motion.tile_warp import begin_warping
from ...planes.kernels import mirror_lines
from ...vectors.groups import (
    GROUP_PX,
    PART_BLOCKS,
    analyse,
    begin_synthesis,
    by_lane,
    into_lanes,
    load_group,
    part_at,
    side_by_side,
    store_group,
    synthesised,
)
from ...vectors.jit import aligned_zeros, helper, inline, integer, kernel, new_records, single
from ...vectors.memory import (
    full_lanes,
    item,
    load_block,
    load_lanes,
    load_sixteen,
    load_wide_block,
    store,
)
from ...vectors.simd import WideBlock, minimum, total
from ...vectors.width import LANES
from .band import AT_BOTTOM, AT_TOP, FIRST_BLOCK, INFLATED, WITH_PAST, Band, Place, emit, find_pilot
from .by_products import note_filtering, repeat_edges, write_history, write_weights
from .cells import set_noise
from .context import POWERS
from .fetch import STRIP_TOP, CanvasView, Neighbours, Strips, fetch_background, fetch_canvas, fetch_near, new_strips
from .kalman import (
    GROUP,
    NOTES,
    RIGID,
    SHOWN,
    Group,
    inflate_for_blur,
    is_blurred,
    set_spectrum,
    start_variance,
    update,
    variance_by_block,
)
from .triage import NOW, Shortcut, Triage, choose_work, is_merged, new_triage

NO_HISTORY = -1
NO_PLANES = np.zeros((0, 0, 0), np.float32)


class MergeParams(NamedTuple):
    """What to write beside the pilot, and how carefully."""

    size: tuple[int, int]  # of the picture
    history: int  # the slot for the merge with the past alone, which stands for all those frames later on
    resampling: int  # the kind of filter for the canvas
    shortcut: Shortcut
    cleanest: float  # these two are for `choose_work`
    least_variance: float
    twice: tuple[float, float]  # the least activity for lattice 1: of the first plane, and of the others
    keeps_merged: bool  # whether `Band.merged` is wanted
    surroundings: bool  # whether the filter will need the rows around
    blur: Floats  # `MotionBlurs.inflation` of the frame
    rigid: BlockMap  # how far they hold for each block
    weights: BlockMap  # for each block of the picture, the share that came from other frames
    shown: Planes = NO_PLANES  # if it is wanted: for each pixel, `Strips.shown`


class Workspace(NamedTuple):
    strips: Strips
    triage: Triage
    parts: Indices  # that are listed for some work, from the first block of the row of tiles
    groups: Scratch
    powers: Scratch
    blocks: Planes  # a group's pixels, whose parts are `in_one_piece`
    in_one_piece: Indices


def new_scratch(neighbours: int, band: Band) -> Workspace:
    planes, columns = len(band.pilot), band.pilot.shape[2] // 8
    strips, parts = new_strips(neighbours, planes, columns), np.zeros((2 * columns, 2), np.intp)
    records, blocks = (new_records(GROUP), new_records(POWERS)), aligned_zeros(1, 8, GROUP_PX)
    return Workspace(strips, new_triage(planes, columns), parts, *records, blocks, side_by_side())


@helper
def _on_lattice(stats: Floats, plane: int, row: int, parts: Indices, lattice: int, group: Group) -> WideBlock:
    """A group's statistics in lanes. A block of lattice 1 has the mean of the four that it lies on."""
    values = load_group(stats, (plane,), row, 0, parts, group.turning)
    if lattice:
        values += load_group(stats, (plane,), row, -1, parts, group.turning)
        values += load_group(stats, (plane,), row - 1, 0, parts, group.turning)
        values = 0.25 * (values + load_group(stats, (plane,), row - 1, -1, parts, group.turning))
    return into_lanes(values)


@helper
def _analyse(planes: Planes, plane: int, y: int, parts: Indices, lattice: int, group: Group, into: Floats) -> None:
    analyse(planes, plane, y - 4 * lattice, -4 * lattice, parts, group.turning, into, plane)


@inline
def _most_activity(activity: BlockMap, row: int, parts: Indices) -> float:
    most = single(-np.inf)
    for part in range(len(parts)):
        down, across = part_at(parts, part)
        for block in range(PART_BLOCKS):
            most = max(most, item(activity, (row + down, across + block)))
    return most


@inline
def _keep_variance(group: Group, stage: int, plane: int, at: Place, parts: Indices, band: Band) -> None:
    store_group(band.variance, (stage, plane), at.band_row, parts, variance_by_block(group, plane), group.turning)


@helper
def _write_pilot(
    plane: int, tunings: Floats, at: Place, parts: Indices, lattice: int, band: Band, scratch: Workspace
) -> None:
    group = scratch.groups[0]
    find_pilot(group, plane, tunings[min(plane, 1)], scratch.powers[0])
    emit(group, group.seen, plane, at.band_row, parts, lattice, band, band.pilot)


@helper
def _show_background(near: int, planes: int, parts: Indices, lattice: int, scratch: Workspace) -> None:
    """Put the canvas in place of the estimate, in the pixels where the frame shows it. It was merged last."""
    group, strips, area = scratch.groups[0], scratch.strips, load_lanes(scratch.groups[0].noise, (NOTES, SHOWN))
    for plane in range(planes):
        begin_synthesis(group.estimate, plane, group.turning)
        for part in range(8):
            (down, across), pixels = part_at(parts, part), synthesised(group.turning, part)
            at = STRIP_TOP + 8 * down - 4 * lattice, 8 * across - 4 * lattice
            canvas = load_wide_block(strips.pixels, (near, plane, *at))
            store(scratch.blocks, (0, 0, part * LANES), load_wide_block(strips.shown, at) * (canvas - pixels))
        analyse(scratch.blocks, 0, 0, 0, scratch.in_one_piece, group.turning, group.seen, plane)
        for coefficient in range(64):  # as a change, so that the other blocks stay as they are to the bit
            at = plane, coefficient
            store(group.estimate, at, load_lanes(group.estimate, at) + load_lanes(group.seen, at))
        variance, of_canvas = load_wide_block(group.variance, (plane, 0)), load_wide_block(group.noise, (plane, 0))
        store(group.variance, (plane, 0), variance + area * minimum(of_canvas - variance, variance))


@inline
def _merge_group(
    own: Planes, variance: BlockMap, neighbours: Neighbours, params: MergeParams, tunings: Floats, at: Place,
    parts: Indices, lattice: int, band: Band, scratch: Workspace,
) -> None:  # fmt: skip
    group, near, strips = scratch.groups[0], len(neighbours.slots), scratch.strips
    activity = _most_activity(neighbours.activity, at.row, parts)
    planes = 1 if lattice and activity < params.twice[1] else len(own)
    for plane in range(planes):
        _analyse(own, plane, 8 * at.row, parts, lattice, group, group.estimate)
        start_variance(group, plane, _on_lattice(variance, plane, at.row, parts, lattice, group))
    if is_blurred(params.blur):
        store(group.noise, (NOTES, RIGID), by_lane(params.rigid, at.row, parts, group.turning))
        for plane in range(planes):
            inflate_for_blur(group, plane, params.blur)
        _keep_variance(group, INFLATED, 0, at, parts, band)
    for index in range(near + 1):
        if index < near and activity < neighbours.least_activity[index]:
            for plane in range(planes):
                store(group.inherited, (plane,), full_lanes(0.0))
            continue
        stats = strips.stats[index]
        store(group.noise, (NOTES, 0), _on_lattice(stats, len(own), integer(1), parts, lattice, group))
        for plane in range(planes):
            store(group.noise, (plane, 0), _on_lattice(stats, plane, integer(1), parts, lattice, group))
            _analyse(strips.pixels[index], plane, integer(STRIP_TOP), parts, lattice, group, group.seen)
        update(group, planes, neighbours.tunings[index, 0], neighbours.tunings[index, 1])
        for plane in range(planes if index == neighbours.past_count - 1 and params.history != NO_HISTORY else 0):
            if lattice == 0:
                _keep_variance(group, WITH_PAST, plane, at, parts, band)
            emit(group, group.estimate, plane, at.band_row, parts, lattice, band, band.with_past)
    if total(load_lanes(group.noise, (NOTES, SHOWN))) > 0:
        _show_background(near, planes, parts, lattice, scratch)
    for plane in range(planes):
        for stage in range(lattice, 2):  # lattice 0 stands in until lattice 1 comes
            _keep_variance(group, stage, plane, at, parts, band)
        if params.keeps_merged:
            emit(group, group.estimate, plane, at.band_row, parts, lattice, band, band.merged)
        _write_pilot(plane, tunings, at, parts, lattice, band, scratch)


@inline
def _list_tile(parts: Indices, count: int, down: int, tile: int) -> int:
    for part in range(2 // PART_BLOCKS):
        parts[count + part, 0], parts[count + part, 1] = down, 2 * tile - 1 + part
    return count + 2 // PART_BLOCKS


@inline
def _list_merged(neighbours: Neighbours, at: Place, lattice: int, least_at_all: float, scratch: Workspace) -> int:
    """List the parts to merge. Those that need no near frame come last, so that most groups need all or none."""
    count, activity = 0, neighbours.activity
    least = neighbours.least_activity[0] if len(neighbours.slots) else single(np.inf)
    for wants_near in (True, False):
        for down in range(at.first, at.last):
            for tile in range(1, (activity.shape[1] + 1) // 2):
                if is_merged(scratch.triage, tile, down, lattice):
                    most = max(item(activity, (at.row + down, 2 * tile - 1)), item(activity, (at.row + down, 2 * tile)))
                    if most >= least_at_all and (most >= least) == wants_near:
                        count = _list_tile(scratch.parts, count, down, tile)
    return count


@inline
def _filter_canvas(
    plane: int, near: int, tiles: int, least_flatness: float, tunings: Floats, at: Place, lattice: int, band: Band,
    scratch: Workspace,
) -> None:  # fmt: skip
    """Filter the canvas where it stands alone and is flat."""
    group, triage, count = scratch.groups[0], scratch.triage, 0
    for down in range(at.first, at.last):
        for tile in range(1, tiles + 1):
            if item(triage.flatness, (plane, tile)) >= least_flatness and not is_merged(triage, tile, down, lattice):
                count = _list_tile(scratch.parts, count, down, tile)
    for first in range(0, count, 8):
        parts = scratch.parts[first : min(first + 8, count)]
        _analyse(scratch.strips.pixels[near], plane, integer(STRIP_TOP), parts, lattice, group, group.estimate)
        start_variance(group, plane, _on_lattice(scratch.strips.stats[near], plane, integer(1), parts, lattice, group))
        _write_pilot(plane, tunings, at, parts, lattice, band, scratch)


@inline
def _copy_blocks(source: Planes, plane: int, y: int, left: int, out: Planes, out_y: int) -> None:
    for x in range(8 * left, 8 * left + 16, LANES):
        store(out, (plane, out_y, x), load_wide_block(source, (plane, y, x)))


@inline
def _take_canvas(
    variance: BlockMap, near: int, tiles: int, params: MergeParams, at: Place, band: Band, scratch: Workspace
) -> None:
    """Write the canvas where it stands alone."""
    pixels, stats, triage = scratch.strips.pixels[near], scratch.strips.stats[near], scratch.triage
    for plane in range(len(pixels)):
        for down in range(at.first, at.last):
            row = at.band_row + down
            for tile in range(1, tiles + 1):
                if item(triage.merged, (NOW, tile)):
                    continue
                left, is_result = 2 * tile - 1, item(triage.flatness, (plane, tile)) < params.shortcut.flatness[0]
                if is_result:
                    _copy_blocks(pixels, plane, STRIP_TOP + 8 * down, left, band.pilot, 8 * row)
                if params.keeps_merged:
                    _copy_blocks(pixels, plane, STRIP_TOP + 8 * down, left, band.merged, 8 * row)
                for stage in range(2):
                    store(band.variance, (stage, plane, row, left, 0), load_sixteen(stats, (plane, 1 + down, left, 0)))
                if plane == 0 and is_blurred(params.blur):
                    store(
                        band.variance, (INFLATED, 0, row, left, 0), load_sixteen(variance, (0, at.row + down, left, 0))
                    )


@inline
def _merge_row(
    slots: Slots, centre: int, canvas: CanvasView, neighbours: Neighbours, params: MergeParams, tunings: Floats,
    at: Place, first_shifted: int, band: Band, scratch: Workspace,
) -> None:  # fmt: skip
    own, variance, strips, triage = slots.planes[centre], slots.variance[centre], scratch.strips, scratch.triage
    near, tiles = len(neighbours.slots), (neighbours.activity.shape[1] - 1) // 2
    fetch_canvas(canvas, neighbours, at.row, strips)
    choose_work(
        own, variance, neighbours.activity, at.row, strips.pixels[near], strips.stats[near], params.shortcut,
        params.cleanest, params.least_variance, triage,
    )  # fmt: skip
    fetch_background(own, variance, neighbours, at.row, triage.merged[NOW], triage.gauges[0], strips)
    for index in range(near):
        fetch_near(slots, neighbours, index, at.row, triage.merged[NOW], strips)
    _take_canvas(variance, near, tiles, params, at, band, scratch)
    for lattice in range(2):
        at = Place(at.row, at.band_row, first_shifted if lattice else at.first, at.last)
        count = _list_merged(neighbours, at, lattice, params.twice[0] if lattice else -np.inf, scratch)
        for first in range(0, count, 8):
            parts = scratch.parts[first : min(first + 8, count)]
            _merge_group(own, variance, neighbours, params, tunings, at, parts, lattice, band, scratch)
        for plane in range(len(own)):
            _filter_canvas(plane, near, tiles, params.shortcut.flatness[lattice], tunings, at, lattice, band, scratch)


@kernel
def merge_band(
    slots: Slots, centre: int, canvas: CanvasView, neighbours: Neighbours, params: MergeParams, tunings: Floats,
    rows: tuple[int, int], band: Band, scratch: Workspace,
) -> None:  # fmt: skip
    """Merge the frame in slot `centre` over these `rows` of lattice 1. Rows that two bands share come out the same."""
    height, history, top = len(neighbours.activity), params.history, rows[0] - FIRST_BLOCK
    around = 1 if params.surroundings else 0
    first_row, last_row = max(rows[0] - around, FIRST_BLOCK), min(rows[1] + around, height - 1)
    for row in range(len(band.kinds)):
        band.kinds[row] = AT_TOP if top + row == FIRST_BLOCK else AT_BOTTOM if top + row == height - 2 else 0
    set_spectrum(scratch.groups[0], slots.spectrum)
    set_noise(scratch.triage.gauges[0], slots.spectrum)
    begin_warping(scratch.strips.warps[0], canvas.to_canvas, params.resampling)
    for row in range(((first_row - 2) & ~1) + 1, last_row, 2):
        # Lattice 0 begins a row earlier, since lattice 1 lies on that.
        at = Place(row, row - top, max(first_row - 1 - row, 0), min(last_row - row, 2))
        _merge_row(slots, centre, canvas, neighbours, params, tunings, at, max(first_row - row, 0), band, scratch)
        if params.surroundings:
            note_filtering(neighbours.activity, scratch.triage, at, band)
        for down in range(max(rows[0] - row, 0), min(rows[1] - row, 2)):
            write_weights(slots.variance[centre], row + down, at.band_row + down, band, params.blur, params.weights)
            for x in range(0, params.shown.shape[2], 8):
                store(
                    params.shown, (0, 8 * (row + down), x), load_block(scratch.strips.shown, (STRIP_TOP + 8 * down, x))
                )
            if history != NO_HISTORY:
                write_history(
                    neighbours, scratch.triage, at, down, band, slots.planes[history], slots.variance[history]
                )
    if history != NO_HISTORY:
        repeat_edges(slots.variance[history], rows)
        mirror_lines(slots.planes[history], integer(0), params.size, False, 8 * top, 8 * (rows[1] - FIRST_BLOCK))
    for planes in (band.merged, band.pilot):
        if params.surroundings:
            lines = 8 * (first_row - FIRST_BLOCK), 8 * (last_row - FIRST_BLOCK)
            mirror_lines(planes, 8 * top, params.size, False, *lines)
