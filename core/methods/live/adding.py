"""Adding a frame to a sheet, tile by tile.

A calm block that matches the frame is a running mean, with one gain and no transform. Any other waits until there is a
group of them, which is merged band by band, so that what no longer matches makes way.
"""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Affine, BlockMap, Floats, Indices, Planes, Scratch
from ...motion.tile_warp import ACROSS, DOWN, MISSING, TILE_PX, TILE_WARP, X, Y, begin_warping, warp_tile
from ...motion.warp import UNUSABLE, new_lines, stats_at
from ...planes.kernels import MARGIN
from ...vectors.bands import BANDS, COARSE, MIDDLE
from ...vectors.groups import GROUP_PX, analyse, begin_synthesis, into_lanes, side_by_side, synthesised
from ...vectors.jit import helper, inline, integer, kernel, new_records, record_of, single
from ...vectors.memory import (
    full_lanes,
    full_row,
    full_sixteen,
    full_wide_block,
    item,
    load_block,
    load_lanes,
    load_row,
    load_sixteen,
    load_spaced,
    prefetch,
    store,
    store_spaced,
)
from ...vectors.simd import Row, maximum, row_of, total
from ...vectors.width import LANES
from .background import BACKGROUND, find_background, shown_in_block
from .cells import GAUGE, block_mismatch, compare, set_noise
from .holding import BOLD, holds
from .kalman import (
    CALM,
    GAIN_VARIANCE,
    GROUP,
    MOST_PLANES,
    NOTES,
    RIGID,
    calm_of,
    inflate_for_blur,
    is_blurred,
    rigid_of,
    set_spectrum,
    start_variance,
    update,
    variance_by_block,
)
from .sheet import EMPTY, RECENT_FRAMES, RESAMPLED, SHARES, Sheet, held_surprise

LARGEST_CHI_SQUARE = single(8)  # so that calm returns some ten frames after anything has passed
TREND_SPEED = single(1 / 16)  # the newest frame's share
TREND_BY_CHANCE = single(3)  # times the power that noise gives a tile's trend: once in 20,000 tries
TREND_INFLATION = single(8)  # a lag is coarse, and so shows more than noise of the same power does
MIRRORED = single(0.4)  # how far a chi-square counts at the edge, where a mirror image repeats the noise
# A block's fate. Shifted by its number, those of a tile's blocks fit into one word.
_LEFT_OUT, _CALM, _PARTLY_HIDDEN, _BEGUN, _MERGED, _ALL_FOUR = 0, 0x1, 0x10, 0x100, 0x1000, 0xF
_ONLY = np.eye(RECENT_FRAMES, dtype=np.float32)


class Arrival(NamedTuple):
    """One layer of a frame, on its way into a canvas."""

    planes: Planes
    variance: BlockMap
    spectrum: Floats
    size: tuple[int, int]  # of its picture
    from_canvas: Affine
    resampling: int  # the kind of filter
    gain: float  # to the canvas's brightness
    gain_variance: float
    number: int
    last_number: int  # of the frame that was added before it
    blur: Floats  # `MotionBlurs.inflation`
    least_share: float  # that it gets in a running mean
    calm: tuple[float, float]  # the activity and the chi-square up to which a block is one
    hidden: Indices  # [row of tiles]: to count the blocks that hold now, and did not for the frame before


_WORK = record_of(
    tile=(MOST_PLANES, TILE_PX, TILE_PX),  # the frame's
    lag=(16,),  # [plane]: the variance that the tile's trend calls for
    noise=(4, MOST_PLANES + 1, BANDS),  # [block]: the frame's variance
    # The blocks that wait, side by side.
    blocks=(MOST_PLANES, 8, GROUP_PX),  # the frame's; later the results
    canvas=(MOST_PLANES, 8, GROUP_PX),
    stats=(MOST_PLANES + 1, LANES, BANDS),  # the frame's variance, and the `NOTES`
    variance=(MOST_PLANES, LANES, BANDS),  # the canvas's; later the results'
    resampled=(LANES, 8),  # as `RESAMPLED`
    surprise=(LANES, 8),  # the chi-square less 1, eight times over
)


class Workspace(NamedTuple):
    lines: Scratch
    work: Scratch
    warps: Scratch
    gauges: Scratch
    groups: Scratch
    backgrounds: Scratch
    parts: Indices
    waiting: Indices  # [block]: (row, column)


def new_scratch() -> Workspace:
    work = new_records(_WORK)
    work["stats"][:, :NOTES] = work["variance"] = 1
    records = (new_records(kind) for kind in (TILE_WARP, GAUGE, GROUP, BACKGROUND))
    return Workspace(new_lines(MOST_PLANES), work, *records, side_by_side(), np.zeros((LANES, 2), np.intp))  # type: ignore[call-arg]


@inline
def _note_share(sheet: Sheet, row: int, column: int, number: int, share: float, resampled: Row) -> None:
    kept, planes = single(1) - share, len(sheet.planes)
    newest, shares = load_row(_ONLY, (number % RECENT_FRAMES,)), load_row(sheet.stats, (planes + SHARES, row, column))
    store(sheet.stats, (planes + SHARES, row, column), kept * (shares - shares * newest) + share * newest)
    before = load_row(sheet.stats, (planes + RESAMPLED, row, column))
    store(sheet.stats, (planes + RESAMPLED, row, column), kept * before + share * resampled)


@inline
def _resampled(corners: Floats, block: int) -> Row:
    none = single(0)
    return row_of((item(corners, (block, ACROSS)), item(corners, (block, DOWN)), none, none, none, none, none, none))


@inline
def _arrives(frame: Arrival, sheet: Sheet, row: int, column: int, block: int, scratch: Workspace) -> bool:
    """Whether the frame shows a block. If so, note its noise."""
    work, corners, (height, width) = scratch.work[0], scratch.warps[0].corners, frame.size
    x, y = item(corners, (block, X)), item(corners, (block, Y))
    whole = MARGIN - 1 <= x <= MARGIN + width - 7 and MARGIN - 1 <= y <= MARGIN + height - 7
    # A block that hangs over the edge is partly a mirror image, which must not replace the real thing.
    if x == MISSING or (item(sheet.whole, (row, column)) and not whole):
        return False
    if whole != item(sheet.whole, (row, column)):
        sheet.whole[row, column], sheet.stats[0, row, column, 0] = whole, UNUSABLE
    for plane in range(len(sheet.planes)):
        store(work.noise, (block, plane), single(frame.gain * frame.gain) * stats_at(frame.variance, plane, x, y))
    return True


@inline
def _surprise(sheet: Sheet, row: int, column: int, block: int, tunings: Floats, work: Any, gauge: Any) -> Any:
    """The weighted sum of the planes' chi-squares less 1, as activity takes it; and the largest of them."""
    surprise, largest = single(0), single(0)
    for plane in range(len(sheet.planes)):
        both = item(work.noise, (block, plane, COARSE)) + item(sheet.stats, (plane, row, column, COARSE))
        chi_square = block_mismatch(gauge, plane, block) / (item(gauge.of_block, plane) * both)
        surprise += tunings[min(plane, 1)].activity_weight * (chi_square - single(1))
        largest = chi_square if chi_square > largest else largest
    sure = single(1) if item(sheet.whole, (row, column)) else MIRRORED
    return sure * surprise, single(1) + sure * (largest - single(1))


@inline
def _follow_trend(sheet: Sheet, row: int, column: int, is_calm: bool, work: Any, gauge: Any) -> None:
    """Differences that keep their sign are a slow change. They raise the tile's variance, so that it catches up."""
    for plane in range(len(sheet.planes)):
        at, work.lag[plane] = (row >> 1, column >> 1, plane, 0), 0
        trend = full_sixteen(0.0)
        if is_calm:
            trend = load_sixteen(sheet.trend, at)
            trend += TREND_SPEED * (load_sixteen(gauge.means, (plane, 0)) - trend)
            noise = TREND_SPEED / single(2) * item(work.noise, (0, plane, COARSE))
            by_chance = item(gauge.of_mean, plane) * (noise + item(sheet.stats, (plane, row, column, COARSE)))
            work.lag[plane] = TREND_INFLATION * (total(trend * trend) / single(16) - TREND_BY_CHANCE * by_chance)
        store(sheet.trend, at, trend)


@inline
def _begin_block(frame: Arrival, sheet: Sheet, row: int, column: int, block: int, scratch: Workspace) -> None:
    work = scratch.work[0]
    for plane in range(len(sheet.planes)):
        pixels = load_block(work.tile, (plane, 8 * (block >> 1), 8 * (block & 1)))
        store(sheet.planes, (plane, 8 * row, 8 * column), pixels)
        store(sheet.stats, (plane, row, column), load_row(work.noise, (block, plane)))
    _note_share(sheet, row, column, frame.number, single(1), _resampled(scratch.warps[0].corners, block))


@inline
def _average_block(
    frame: Arrival, sheet: Sheet, row: int, column: int, block: int, shown: Any, area: float, scratch: Workspace
) -> None:
    """A Kalman update with one gain for all bands, of the pixels that are `shown`, which are a share `area` of all.

    A frame that is more blurred than most counts for less.
    """
    work, blur = scratch.work[0], single(1) + item(frame.blur, (0, MIDDLE))
    for plane in range(len(sheet.planes)):
        variance = maximum(load_row(sheet.stats, (plane, row, column)), item(work.lag, plane))
        own = total(variance * load_row(scratch.gauges[0].by_band, (plane, 0)))
        noise = blur * item(work.noise, (block, plane, COARSE)) * item(scratch.gauges[0].of_block, plane)
        share = max(own / (own + noise), single(frame.least_share))
        kept, at = single(1) - share, (plane, 8 * row, 8 * column)
        pixels, seen = load_block(sheet.planes, at), load_block(work.tile, (plane, 8 * (block >> 1), 8 * (block & 1)))
        store(sheet.planes, at, pixels + share * shown * (seen - pixels))
        left = kept * kept * variance + share * share * load_row(work.noise, (block, plane))
        store(sheet.stats, (plane, row, column), variance + area * (left - variance))
        if plane == 0:
            _note_share(sheet, row, column, frame.number, area * share, _resampled(scratch.warps[0].corners, block))


@helper
def _average_background(frame: Arrival, sheet: Sheet, top: int, left: int, held: int, scratch: Workspace) -> None:
    """Take what still shows of the scene in the blocks that hold against something bold. `held` has a bit for each."""
    work, background, first = scratch.work[0], scratch.backgrounds[0], 0
    while not held >> first & 1:
        first += 1
    for plane in range(len(sheet.planes)):
        of_canvas = item(sheet.stats, (plane, top + (first >> 1), left + (first & 1), COARSE))
        background.variance[plane] = item(work.noise, (first, plane, COARSE)) + of_canvas
    find_background(sheet.planes, 8 * top, 8 * left, work.tile, integer(0), integer(0), scratch.gauges[0], background)
    for block in range(4):
        if held >> block & 1:
            shown, area = shown_in_block(background, block)
            _average_block(frame, sheet, top + (block >> 1), left + (block & 1), block, shown, area, scratch)


@helper
def _put_aside(
    frame: Arrival, sheet: Sheet, row: int, column: int, block: int, tuning: Any, place: int, scratch: Workspace
) -> None:
    work, activity = scratch.work[0], sheet.activity[row, column]
    scratch.waiting[place, 0], scratch.waiting[place, 1] = row, column
    for plane in range(len(sheet.planes)):
        store(work.blocks, (plane, 0, 8 * place), load_block(work.tile, (plane, 8 * (block >> 1), 8 * (block & 1))))
        store(work.canvas, (plane, 0, 8 * place), load_block(sheet.planes, (plane, 8 * row, 8 * column)))
        store(work.stats, (plane, place), load_row(work.noise, (block, plane)))
        store(work.variance, (plane, place), load_row(sheet.stats, (plane, row, column)))
    store(work.resampled, (place,), _resampled(scratch.warps[0].corners, block))
    store(work.stats, (NOTES, place), full_row(0.0))  # it is not the canvas that has been resampled
    notes = work.stats[NOTES, place]
    notes[GAIN_VARIANCE], notes[CALM], notes[RIGID] = frame.gain_variance, calm_of(activity, tuning), rigid_of(activity)


@helper
def _merge_waiting(frame: Arrival, sheet: Sheet, tunings: Floats, count: int, scratch: Workspace) -> None:
    """The frame is the estimate and the canvas its neighbour."""
    group, work, planes = scratch.groups[0], scratch.work[0], len(sheet.planes)
    store(group.noise, (NOTES, 0), into_lanes(load_spaced(work.stats, (NOTES, 0, 0), LANES)))
    for plane in range(planes):
        analyse(work.blocks, plane, 0, 0, scratch.parts, group.turning, group.estimate, plane)
        analyse(work.canvas, plane, 0, 0, scratch.parts, group.turning, group.seen, plane)
        start_variance(group, plane, into_lanes(load_spaced(work.stats, (plane, 0, 0), LANES)))
        if is_blurred(frame.blur):
            inflate_for_blur(group, plane, frame.blur)
            store_spaced(work.stats, (plane, 0, 0), variance_by_block(group, plane), LANES)
        store(group.noise, (plane, 0), into_lanes(load_spaced(work.variance, (plane, 0, 0), LANES)))
    update(group, planes, tunings[0], tunings[1])
    surprise = full_lanes(0.0)
    for plane in range(planes):
        store_spaced(work.variance, (plane, 0, 0), variance_by_block(group, plane), LANES)
        surprise += tunings[min(plane, 1)].activity_weight * (load_lanes(group.chi_square, (plane,)) - 1.0)
        begin_synthesis(group.estimate, plane, group.turning)
        for part in range(8):
            store(work.blocks, (plane, 0, part * LANES), synthesised(group.turning, part))
    store_spaced(work.surprise, (0, 0), into_lanes(full_wide_block(surprise)), LANES)
    for place in range(count):
        row, column = scratch.waiting[place, 0], scratch.waiting[place, 1]
        _note_surprise(sheet, row, column, work.surprise[place, 0], tunings[0])
        for plane in range(planes):
            store(sheet.planes, (plane, 8 * row, 8 * column), load_block(work.blocks, (plane, 0, 8 * place)))
            store(sheet.stats, (plane, row, column), load_row(work.variance, (plane, place)))
        # A Kalman filter keeps as much of its start as it does of its variance.
        share = min(work.variance[0, place, COARSE] / work.stats[0, place, COARSE], single(1))
        _note_share(sheet, row, column, frame.number, share, load_row(work.resampled, (place,)))


@inline
def _note_surprise(sheet: Sheet, row: int, column: int, surprise: float, tuning: Any) -> None:
    activity = item(sheet.activity, (row, column))
    sheet.activity[row, column] = activity + tuning.activity_speed * (min(surprise, LARGEST_CHI_SQUARE) - activity)


@inline
def _prefetch(frame: Arrival, sheet: Sheet, top: int, left: int, corners: Floats) -> None:
    """Ask for the statistics of a tile that is soon to come."""
    row, column = int(item(corners, (0, Y))) >> 3, int(item(corners, (0, X))) >> 3
    for plane in range(len(sheet.stats)):
        prefetch(sheet.stats, (plane, top, left + 8))
        prefetch(sheet.stats, (plane, top + 1, left + 8))
    for plane in range(len(sheet.planes)):
        prefetch(sheet.trend, (top >> 1, (left >> 1) + 4, plane, 0))
        prefetch(frame.variance, (plane, row + 1, column + 8))
        prefetch(frame.variance, (plane, row + 2, column + 8))


@inline
def _fate_of(
    frame: Arrival, sheet: Sheet, tunings: Floats, row: int, column: int, block: int, scratch: Workspace
) -> int:
    work, gauge = scratch.work[0], scratch.gauges[0]
    if item(sheet.stats, (0, row, column, 0)) > EMPTY:
        sheet.activity[row, column], sheet.patience[row, column] = tunings[0].first_activity, 0
        return _BEGUN
    surprise, largest = _surprise(sheet, row, column, block, tunings, work, gauge)
    numbers, noise = (frame.last_number, frame.number), item(work.noise, (block, 0, COARSE))
    if holds(sheet, row, column, block, numbers, largest, frame.calm[1], noise, gauge):
        frame.hidden[row >> 1] += held_surprise(sheet.held, row, column, frame.last_number) == 0
        return _PARTLY_HIDDEN if largest > BOLD else _LEFT_OUT  # some of a faint change would pass for the scene
    if item(sheet.activity, (row, column)) < frame.calm[0] and largest < frame.calm[1]:
        _note_surprise(sheet, row, column, surprise, tunings[0])
        return _CALM
    return _MERGED


@inline
def _add_tile(
    frame: Arrival, sheet: Sheet, tunings: Floats, top: int, left: int, waiting: int, scratch: Workspace
) -> int:
    """The tile whose first block is at (`top`, `left`). Returns how many blocks wait now."""
    work, gauge, arrived, fates = scratch.work[0], scratch.gauges[0], 0, 0
    warp_tile(
        frame.planes, frame.from_canvas, 8 * left, 8 * top, single(frame.gain), scratch.warps[0], scratch.lines,
        work.tile, 0, 0,
    )  # fmt: skip
    for block in range(4):
        arrived |= _arrives(frame, sheet, top + (block >> 1), left + (block & 1), block, scratch) << block
    if not arrived:
        return waiting
    for plane in range(len(sheet.planes)):
        compare(gauge, plane, sheet.planes, 8 * top, 8 * left, work.tile, 0, 0)
    _prefetch(frame, sheet, top, left, scratch.warps[0].corners)
    for block in range(4):
        if arrived >> block & 1:
            fates |= _fate_of(frame, sheet, tunings, top + (block >> 1), left + (block & 1), block, scratch) << block
    _follow_trend(sheet, top, left, fates == _ALL_FOUR * _CALM, work, gauge)
    if fates & _ALL_FOUR * _PARTLY_HIDDEN:
        _average_background(frame, sheet, top, left, fates // _PARTLY_HIDDEN & _ALL_FOUR, scratch)
    for block in range(4):
        row, column = top + (block >> 1), left + (block & 1)
        if fates & _CALM << block:
            _average_block(frame, sheet, row, column, block, single(1), single(1), scratch)
        elif fates & _BEGUN << block:
            _begin_block(frame, sheet, row, column, block, scratch)
        elif fates & _MERGED << block:
            _put_aside(frame, sheet, row, column, block, tunings[0], waiting, scratch)
            waiting += 1
            if waiting == LANES:
                _merge_waiting(frame, sheet, tunings, waiting, scratch)
                waiting = 0
    return waiting


@kernel
def add_to_sheet(
    frame: Arrival, sheet: Sheet, tunings: Floats, columns: tuple[int, int], first: int, last: int, scratch: Workspace
) -> None:
    """The rows of tiles `first` to `last`, within these `columns` of tiles."""
    set_spectrum(scratch.groups[0], frame.spectrum)
    set_noise(scratch.gauges[0], frame.spectrum)
    begin_warping(scratch.warps[0], frame.from_canvas, frame.resampling)
    waiting = integer(0)
    for row in range(first, last):
        for column in range(columns[0], columns[1]):
            waiting = _add_tile(frame, sheet, tunings, 2 * row, 2 * column, waiting, scratch)
    if waiting:
        _merge_waiting(frame, sheet, tunings, waiting, scratch)
