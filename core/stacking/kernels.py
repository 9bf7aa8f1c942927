"""The mean of a stack: each block of each frame by the motion that fits it better, and by as much as it then matches.

Frames lie so close in time that a tile only shifts. They are read in their own type, and each tile is finished before
the next, so nothing but the frames goes through memory.
"""

from typing import Any, NamedTuple, TypeAlias

from ..arrays import BlockMap, Floats, Pixels
from ..motion.tile_warp import SHARP, TAPS, TILE_PX, corner_of
from ..vectors.jit import helper, inline, integer, kernel, record_of, single
from ..vectors.memory import full_lanes, item, load_block, load_lanes, load_pixels, prefetch_pixels, store, store_pixels
from ..vectors.simd import Lanes, maximum, minimum, rows_of, sliding, total, where_above
from ..vectors.width import LANES

BORDER_PX = 8  # of the planes, in which there are no tiles
SPARE_COLUMNS = 16  # after that, for the last vector's overhang
TOLERANCE = 1.4  # a mismatch that is still noise
OWN_BONUS = 0.97  # of the scene's mismatch, that a block's own motion must stay under
LEAST_OWN_PX = 0.2
NO_MATCH = 1e18
PHASES = TAPS.shape[1] - 1
# Of a frame's `terms`: its gain and offset to the shown one's brightness, its weight, the variance of their
# difference, and which field of own motion it follows, by what share.
GAIN, OFFSET, WEIGHT, NOISE, FIELD, SHARE = range(6)

Work: TypeAlias = Any
_TILES = 3, TILE_PX, TILE_PX
WORK = record_of(
    lines=(TILE_PX + 8, TILE_PX), shown=_TILES, sums=_TILES, scene=_TILES, own=_TILES, weights=(16,), brightness=(16,)
)


class Stack(NamedTuple):
    """`frames` is [frame, plane, y, x], and the first is the shown one. Its planes have a mean of `level`."""

    frames: Pixels
    models: Floats  # from the shown frame to each
    terms: Floats
    own_px: Floats  # [field, row, column, (x, y)]: how far a block strays from the model
    level: float
    clipping: tuple[float, float, float]  # how far zeros really lie below that; the white level; and how far above


class Result(NamedTuple):
    """The `mean` lies from `lowest` to `highest`, after `rounding` has been added."""

    mean: Pixels
    weights: BlockMap
    mismatches: BlockMap  # of the last frame: mean squares, over the block's brightness
    rounding: float
    lowest: float
    highest: float


@inline
def _unclipped(stack: Stack, at: Any) -> Lanes:
    """Or the mean of noise that was cut off would be too bright in the dark, and too dark near white."""
    pixels, (depth, white, height) = load_pixels(stack.frames, at), stack.clipping
    return pixels - where_above(0.5, pixels, depth) + where_above(pixels, white - 0.5, height)


@helper
def _resample(stack: Stack, frame: int, x: float, y: float, side_px: int, work: Work, out: Floats) -> bool:
    """Write the square at (x, y) to the corner of `out`, unless it lies outside."""
    frames = stack.frames
    if not (3 <= x < frames.shape[3] - SPARE_COLUMNS - side_px - 4 and 3 <= y < frames.shape[2] - side_px - 4):
        return False
    left, top = int(x), int(y)
    across, down = TAPS[SHARP, int((x - left) * PHASES + 0.5)], TAPS[SHARP, int((y - top) * PHASES + 0.5)]
    gain, offset = item(stack.terms, (frame, GAIN)), item(stack.terms, (frame, OFFSET))
    for plane in range(frames.shape[1]):
        for part in range(0, side_px, LANES):
            for line in range(side_px + 7):
                at = ((frame * frames.shape[1] + plane) * frames.shape[2] + top + line - 3) * frames.shape[3]
                at += left + part - 3
                prefetch_pixels(frames, at + 96)
                pixels = rows_of(sliding(_unclipped(stack, at), _unclipped(stack, at + LANES)))
                first = across[0] * pixels[0] + across[1] * pixels[1] + across[2] * pixels[2] + across[3] * pixels[3]
                second = across[4] * pixels[4] + across[5] * pixels[5] + across[6] * pixels[6] + across[7] * pixels[7]
                store(work.lines, (line, part), gain * (first + second))
            for line in range(side_px):
                summed = full_lanes(offset)
                for tap in range(8):
                    summed += down[tap] * load_lanes(work.lines, (line + tap, part))
                store(out, (plane, line, part), summed)
    return True


@inline
def _mismatch(work: Work, planes: int, y: int, x: int, other: Floats, other_y: int, other_x: int) -> float:
    power = single(0)
    for plane in range(planes):
        difference = load_block(work.shown, (plane, y, x)) - load_block(other, (plane, other_y, other_x))
        power += total(difference * difference)
    return power / single(64 * planes)


@inline
def _begin_tile(stack: Stack, top: int, left: int, work: Work) -> None:
    planes = stack.frames.shape[1]
    for plane in range(planes):
        for line in range(TILE_PX):
            for part in range(0, TILE_PX, LANES):
                pixels = _unclipped(stack, (0, plane, top + line, left + part))
                store(work.shown, (plane, line, part), pixels)
                store(work.sums, (plane, line, part), pixels)
    for block in range(4):
        level = single(0)
        for plane in range(planes):
            level += total(load_block(work.shown, (plane, 8 * (block >> 1), 8 * (block & 1))))
        # Bright parts are noisier. Dark ones need not be cleaner.
        work.weights[block], work.brightness[block] = 1, max(level / (64 * planes * stack.level), 1.0)


@inline
def _add_frame(stack: Stack, frame: int, top: int, left: int, work: Work, mismatches: BlockMap) -> None:
    planes, terms, model, zero = stack.frames.shape[1], stack.terms[frame], stack.models[frame], integer(0)
    from_x, from_y = corner_of(model, left, top, integer(TILE_PX))
    is_inside = _resample(stack, frame, from_x, from_y, integer(TILE_PX), work, work.scene)
    for block in range(4):
        y, x = 8 * (block >> 1), 8 * (block & 1)
        row, column = (top + y) >> 3, (left + x) >> 3
        mismatch = _mismatch(work, planes, y, x, work.scene, y, x) if is_inside else single(NO_MATCH)
        own_x = terms[SHARE] * item(stack.own_px, (int(terms[FIELD]), row, column, 0))
        own_y = terms[SHARE] * item(stack.own_px, (int(terms[FIELD]), row, column, 1))
        if abs(own_x) + abs(own_y) > LEAST_OWN_PX or not is_inside:
            from_x, from_y = corner_of(model, left + x, top + y, integer(8))
            if _resample(stack, frame, from_x + own_x, from_y + own_y, integer(8), work, work.own):
                its = _mismatch(work, planes, y, x, work.own, zero, zero)
                if its < single(OWN_BONUS) * mismatch:
                    mismatch = its
                    for plane in range(planes):
                        store(work.scene, (plane, y, x), load_block(work.own, (plane, 0, 0)))
        mismatches[row, column] = mismatch / work.brightness[block]
        if mismatch < single(NO_MATCH):
            excess = max(mismatch / (work.brightness[block] * terms[NOISE]) - single(TOLERANCE), single(0))
            weight = terms[WEIGHT] / (single(1) + excess * excess)
            work.weights[block] += weight
            for plane in range(planes):
                at = plane, y, x
                store(work.sums, at, load_block(work.sums, at) + weight * load_block(work.scene, at))


@inline
def _end_tile(top: int, left: int, work: Work, result: Result) -> None:
    weights, planes = result.weights, len(result.mean)
    for block in range(4):
        y, x = 8 * (block >> 1), 8 * (block & 1)
        weights[(top + y) >> 3, (left + x) >> 3] = work.weights[block]
        for plane in range(planes):
            store(work.sums, (plane, y, x), (single(1) / work.weights[block]) * load_block(work.sums, (plane, y, x)))
    for plane in range(planes):
        for line in range(TILE_PX):
            for part in range(0, TILE_PX, LANES):
                mean = load_lanes(work.sums, (plane, line, part)) + result.rounding
                mean = minimum(maximum(mean, result.lowest), result.highest)
                store_pixels(result.mean, (plane, top + line, left + part), (mean,), LANES)


@kernel
def stack_tiles(stack: Stack, frames: int, first_row: int, row_step: int, result: Result, works: Work) -> None:
    """Stack the first so many `frames`, in every so many rows of tiles."""
    height, width = stack.frames.shape[2:]
    for top in range(BORDER_PX + TILE_PX * first_row, height - BORDER_PX, TILE_PX * row_step):
        for left in range(BORDER_PX, width - BORDER_PX - SPARE_COLUMNS, TILE_PX):
            _begin_tile(stack, top, left, works[0])
            for frame in range(1, frames):
                _add_frame(stack, frame, top, left, works[0], result.mismatches)
            _end_tile(top, left, works[0], result)
