"""Adding a frame to a canvas, and laying the canvas out anew."""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Affine, BlockMap, Floats, Indices, Planes, Scratch
from ...motion.warp import UNUSABLE, between_pixels, can_warp, new_lines, stats_at, warp_block
from ...planes.kernels import MARGIN
from ...vectors.bands import BANDS
from ...vectors.groups import (
    GROUP_PX,
    analyse,
    begin_synthesis,
    into_lanes,
    load_group,
    prefetch_group,
    prefetch_pixels,
    store_group,
    synthesised,
)
from ...vectors.jit import helper, inline, kernel, new_records, record_of, single
from ...vectors.memory import (
    full_block,
    full_lanes,
    full_row,
    full_wide_block,
    item,
    load_block,
    load_lanes,
    load_row,
    prefetch,
    prefetch_block,
    store,
    store_spaced,
)
from ...vectors.simd import total
from ...vectors.width import LANES
from .fetch import RESAMPLED, SHARES, calm_of, rigid_of
from .kalman import (
    BETWEEN_COLUMNS,
    BETWEEN_ROWS,
    CALM,
    GAIN_VARIANCE,
    GROUP,
    MOST_PLANES,
    NOTES,
    OVERLAP,
    RIGID,
    Group,
    inflate_for_blur,
    is_blurred,
    set_spectrum,
    start_variance,
    update,
    variance_by_block,
)

RECENT_FRAMES = 8
EMPTY = single(UNUSABLE / 1e6)
_LARGEST_CHI_SQUARE = single(8)  # so that calm returns some ten frames after anything has passed
_MOST_RESAMPLED = single(2)
_COARSE = 2  # a band


class Sheet(NamedTuple):
    """One layer of a canvas."""

    planes: Planes
    stats: BlockMap  # as `CanvasView` has them
    whole: BlockMap  # whether a block has ever been wholly inside a frame's picture
    activity: BlockMap  # the running mean of how much more than by noise new frames have differed, in variances


class Arrival(NamedTuple):
    """One layer of a frame, on its way into a canvas."""

    planes: Planes
    variance: BlockMap
    spectrum: Floats
    size: tuple[int, int]  # of its picture
    from_canvas: Affine
    gain: float  # to the canvas's brightness
    gain_variance: float
    number: int
    blur: Floats  # `MotionBlurs.inflation`


# One group of blocks.
_WORK = record_of(
    blocks=(MOST_PLANES, 8, GROUP_PX),  # the frame's, side by side; later the results
    stats=(MOST_PLANES + 1, LANES, BANDS),  # the frame's variance, and its `NOTES`
    variance=(MOST_PLANES, LANES, BANDS),  # the canvas's; later the results'
    chi_square=(LANES, 8),  # the same number eight times
)


class Workspace(NamedTuple):
    lines: Scratch
    work: Scratch
    groups: Scratch
    arrived: BlockMap  # [block]
    is_first: BlockMap  # [block]: whether the canvas has nothing there


def new_scratch() -> Workspace:
    work = new_records(_WORK)
    work["stats"][:, :NOTES] = work["variance"] = 1
    return Workspace(new_lines(MOST_PLANES), work, new_records(GROUP), np.zeros(LANES, bool), np.zeros(LANES, bool))


@inline
def _corner(model: Affine, row: int, column: int) -> tuple[float, float]:
    x, y = 8 * column + 3.5, 8 * row + 3.5
    return (
        single(model[0, 0] * x + model[0, 1] * y + model[0, 2] - 3.5),
        single(model[1, 0] * x + model[1, 1] * y + model[1, 2] - 3.5),
    )


@inline
def _fetch_block(
    frame: Arrival, sheet: Sheet, row: int, column: int, block: int, tuning: Any, scratch: Workspace
) -> bool:
    """Warp the frame to one block of the canvas, if it shows it."""
    planes, model, gain, (height, width) = len(sheet.planes), frame.from_canvas, single(frame.gain), frame.size
    work, (x, y) = scratch.work[0], _corner(model, row, column)
    whole = MARGIN - 1 <= x <= MARGIN + width - 7 and MARGIN - 1 <= y <= MARGIN + height - 7
    # A block that hangs over the edge is partly a mirror image, which must not replace the real thing.
    if not can_warp(frame.planes, x, y) or (sheet.whole[row, column] and not whole):
        return False
    x, y = warp_block(
        frame.planes, x, y, single(model[0, 1]), single(model[1, 0]), scratch.lines, work.blocks, 0, 8 * block
    )
    is_new, sheet.whole[row, column] = whole != sheet.whole[row, column], whole
    for plane in range(planes):
        store(work.stats, (plane, block), gain * gain * stats_at(frame.variance, plane, x, y))
        store(
            work.variance, (plane, block), full_row(UNUSABLE) if is_new else load_row(sheet.stats, (plane, row, column))
        )
        if gain != 1:
            store(work.blocks, (plane, 0, 8 * block), gain * load_block(work.blocks, (plane, 0, 8 * block)))
    notes = work.stats[NOTES, block]
    notes[BETWEEN_COLUMNS], notes[BETWEEN_ROWS] = between_pixels(x), between_pixels(y)
    notes[OVERLAP] = 0
    notes[GAIN_VARIANCE] = frame.gain_variance
    notes[CALM] = calm_of(sheet.activity[row, column], tuning)
    notes[RIGID] = rigid_of(sheet.activity[row, column])
    scratch.is_first[block] = work.variance[0, block, 0] > EMPTY
    return True


@inline
def _prefetch_frame(frame: Arrival, row: int, left: int) -> None:
    for column in range(left, left + LANES, 2):
        x, y = _corner(frame.from_canvas, row, column)
        for plane in range(len(frame.planes)):
            prefetch_block(frame.planes, (plane, int(y) + 4, int(x) + 16))
            prefetch(frame.variance, (plane, (int(y) >> 3) + 1, (int(x) >> 3) + 2))


@inline
def _prefetch_sheet(sheet: Sheet, row: int, left: int) -> None:
    for plane in range(len(sheet.stats)):
        prefetch_group(sheet.stats, (plane, row, left + 1))
    for plane in range(len(sheet.planes)):
        prefetch_pixels(sheet.planes, plane, 8 * row, 8 * left + 8)


@helper
def _merge_group(group: Group, work: Any, canvas: Planes, y: int, x: int, blur: Floats, tunings: Floats) -> None:
    """The frame is the estimate and the canvas its neighbour, so that what no longer matches makes way."""
    planes = len(canvas)
    store(group.noise, (NOTES, 0), into_lanes(load_group(work.stats, (NOTES, 0))))
    for axis in (BETWEEN_COLUMNS, BETWEEN_ROWS):  # it is not the canvas that has been resampled
        store(group.noise, (NOTES, axis), full_lanes(0.0))
    for plane in range(planes):
        analyse(work.blocks, plane, 0, 0, group.turning, group.estimate, plane)
        analyse(canvas, plane, y, x, group.turning, group.seen, plane)
        start_variance(group, plane, into_lanes(load_group(work.stats, (plane, 0))))
        if is_blurred(blur):
            inflate_for_blur(group, plane, blur)
            store_group(work.stats, (plane, 0), variance_by_block(group, plane))
        store(group.noise, (plane, 0), into_lanes(load_group(work.variance, (plane, 0))))
    update(group, planes, tunings[0], tunings[1])
    chi_square = full_lanes(0.0)
    for plane in range(planes):
        store_group(work.variance, (plane, 0), variance_by_block(group, plane))
        chi_square += tunings[min(plane, 1)].activity_weight * (load_lanes(group.chi_square, (plane,)) - 1.0)
        begin_synthesis(group.estimate, plane, group.turning)
        for part in range(8):
            store(work.blocks, (plane, 0, part * LANES), synthesised(group.turning, part))
    store_spaced(work.chi_square, (0, 0), into_lanes(full_wide_block(chi_square)), LANES)


@inline
def _keep_block(
    frame: Arrival, sheet: Sheet, row: int, column: int, block: int, tuning: Any, scratch: Workspace
) -> None:
    work = scratch.work[0]
    planes, chi_square = len(sheet.planes), min(work.chi_square[block, 0], _LARGEST_CHI_SQUARE)
    # A Kalman filter keeps as much of its start as it does of its variance.
    share = min(work.variance[0, block, _COARSE] / work.stats[0, block, _COARSE], single(1))
    if scratch.is_first[block]:
        sheet.activity[row, column] = tuning.first_activity
    else:
        sheet.activity[row, column] += tuning.activity_speed * (chi_square - sheet.activity[row, column])
    for plane in range(planes):
        store(sheet.planes, (plane, 8 * row, 8 * column), load_block(work.blocks, (plane, 0, 8 * block)))
        store(sheet.stats, (plane, row, column), load_row(work.variance, (plane, block)))
    shares, resampled = (planes + SHARES, row, column), (planes + RESAMPLED, row, column)
    kept = single(0) if scratch.is_first[block] else single(1) - share
    store(sheet.stats, shares, kept * load_row(sheet.stats, shares))
    sheet.stats[planes + SHARES, row, column, frame.number % RECENT_FRAMES] = single(1) - kept
    store(
        sheet.stats,
        resampled,
        kept * load_row(sheet.stats, resampled) + (single(1) - kept) * load_row(work.stats, (NOTES, block)),
    )


@kernel
def add_to_sheet(
    frame: Arrival, sheet: Sheet, tunings: Floats, columns: tuple[int, int], first: int, last: int, scratch: Workspace
) -> None:
    """The rows of blocks `first` to `last`, on one lattice."""
    set_spectrum(scratch.groups[0], frame.spectrum)
    for row in range(first, last):
        for left in range(columns[0], columns[1], LANES):
            blocks, any_arrived = min(LANES, columns[1] - left), False
            for block in range(blocks):
                scratch.arrived[block] = _fetch_block(frame, sheet, row, left + block, block, tunings[0], scratch)
                any_arrived |= scratch.arrived[block]
            following = (row, left + LANES) if left + LANES < columns[1] else (row + 1, columns[0])
            _prefetch_frame(frame, *following)
            if any_arrived:
                _merge_group(scratch.groups[0], scratch.work[0], sheet.planes, 8 * row, 8 * left, frame.blur, tunings)
            _prefetch_sheet(sheet, *following)
            for block in range(blocks):
                if scratch.arrived[block]:
                    _keep_block(frame, sheet, row, left + block, block, tunings[0], scratch)


@kernel
def resample_sheet(
    old: Sheet, to_old: Affine, new: Sheet, columns: tuple[int, int], first: int, last: int, scratch: Workspace
) -> None:
    """Resample into the rows of blocks `first` to `last` of `new`, which is empty."""
    planes, shear_x, shear_y = len(new.planes), single(to_old[0, 1]), single(to_old[1, 0])
    for row in range(first, last):
        for column in range(columns[0], columns[1]):
            x, y = _corner(to_old, row, column)
            if not can_warp(old.planes, x, y) or total(stats_at(old.stats, 0, x, y)) > EMPTY:
                continue
            x, y = warp_block(old.planes, x, y, shear_x, shear_y, scratch.lines, new.planes, 8 * row, 8 * column)
            nearest = int(y + 4) >> 3, int(x + 4) >> 3
            new.whole[row, column], new.activity[row, column] = old.whole[nearest], old.activity[nearest]
            for plane in range(len(new.stats)):
                store(new.stats, (plane, row, column), stats_at(old.stats, plane, x, y))
            resampled = new.stats[planes + RESAMPLED, row, column]
            resampled[BETWEEN_COLUMNS] = min(resampled[BETWEEN_COLUMNS] + between_pixels(x), _MOST_RESAMPLED)
            resampled[BETWEEN_ROWS] = min(resampled[BETWEEN_ROWS] + between_pixels(y), _MOST_RESAMPLED)


@kernel
def sample_levels(planes: Planes, to_canvas: Affine, sheet: Sheet, places: Indices, levels: Floats) -> int:
    """The brightness of the frame's blocks at `places[sample]` (row, column) and of the canvas there, where it has any.

    Into `levels[sample, (frame, canvas)]`. Returns how many there are.
    """
    count = 0
    for sample in range(len(places)):
        row, column = places[sample, 0], places[sample, 1]
        x, y = _corner(to_canvas, row, column)
        if can_warp(sheet.planes, x, y) and total(stats_at(sheet.stats, 0, x, y)) < EMPTY:
            levels[count, 0] = total(load_block(planes, (0, 8 * row, 8 * column))) / 64
            levels[count, 1] = total(load_block(sheet.planes, (0, int(y + 0.5), int(x + 0.5)))) / 64
            count += 1
    return count


@inline
def _repeat_border(values: BlockMap) -> None:
    for row in range(1, len(values) - 1):
        values[row, 0], values[row, -1] = values[row, 1], values[row, -2]
    for column in range(values.shape[1]):
        values[0, column], values[-1, column] = values[1, column], values[-2, column]


@kernel
def activity_in_frame(on_canvas: BlockMap, to_canvas: Affine, activity: BlockMap, scratch: Scratch) -> None:
    """Give each block the nearest's activity, or 1 off the canvas; then its mean over 3x3, and the most over 3x3.

    `scratch` is for two maps with a border of one block.
    """
    (rows, columns), nearest, means = activity.shape, scratch[0], scratch[1]
    for row in range(rows):
        first_x, first_y = _corner(to_canvas, row, 0)
        for column in range(columns):
            x, y = first_x / 8 + 0.5 + to_canvas[0, 0] * column, first_y / 8 + 0.5 + to_canvas[1, 0] * column
            inside = 0 <= x < on_canvas.shape[1] and 0 <= y < on_canvas.shape[0]
            nearest[row + 1, column + 1] = item(on_canvas, (int(y), int(x))) if inside else single(1)
    _repeat_border(nearest)
    for row in range(rows):
        for column in range(columns):
            summed = single(0)
            for down in range(3):
                for across in range(3):
                    summed += item(nearest, (row + down, column + across))
            means[row + 1, column + 1] = summed / single(9)
    _repeat_border(means)
    for row in range(rows):
        for column in range(columns):
            most = item(means, (row, column))
            for down in range(3):
                for across in range(3):
                    mean = item(means, (row + down, column + across))
                    most = mean if mean > most else most
            activity[row, column] = most


@kernel
def shift_sheet(sheet: Sheet, down: int, right: int) -> None:
    """Shift in place, by whole blocks. What is left behind is erased, so that not even a rounding error carries over.

    Memory that was never used is not touched.
    """
    planes, (rows, columns) = len(sheet.planes), sheet.whole.shape
    for row_count in range(rows):
        row = rows - 1 - row_count if down > 0 else row_count
        for column_count in range(columns):
            column = columns - 1 - column_count if right > 0 else column_count
            old = row - down, column - right
            if 0 <= old[0] < rows and 0 <= old[1] < columns and sheet.stats[0, old[0], old[1], 0] <= EMPTY:
                sheet.whole[row, column], sheet.activity[row, column] = sheet.whole[old], sheet.activity[old]
                for plane in range(len(sheet.stats)):
                    store(sheet.stats, (plane, row, column), load_row(sheet.stats, (plane, *old)))
                for plane in range(planes):
                    pixels = load_block(sheet.planes, (plane, 8 * old[0], 8 * old[1]))
                    store(sheet.planes, (plane, 8 * row, 8 * column), pixels)
            elif sheet.stats[0, row, column, 0] <= EMPTY:
                sheet.whole[row, column], sheet.activity[row, column] = False, 0
                for plane in range(len(sheet.stats)):
                    store(sheet.stats, (plane, row, column), full_row(UNUSABLE if plane < planes else 0.0))
                for plane in range(planes):
                    store(sheet.planes, (plane, 8 * row, 8 * column), full_block(0.0))


def erase_sheet(sheet: Sheet) -> None:
    shift_sheet(sheet, len(sheet.whole), 0)
