"""Finding spots that a frame has and its result has lost. Frames are as `as_rows` gives them.

At each `zoom`, a *cell* is so many pixels wide, and a spot is one of `SHAPES`, of 8x8 cells.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import BlockMap, Floats, Grey, Indices, Pixels, Scratch
from ..planes.kernels import MARGIN, unclipped, unclipped_lanes
from ..vectors.jit import inline, kernel, single
from ..vectors.memory import full_lanes, load_block, load_lanes, load_pixels, store
from ..vectors.simd import Lanes, absolute, total, where_above, where_unequal
from ..vectors.width import LANES

NOTABLE, SUSPECT = 2.5, 3.4  # in standard deviations
_WIDTHS, _OFFSETS = np.array([1.1, 1.6]), np.linspace(-1.4, 1.4, 5)  # in cells
# What the result has kept of a spot counts as evidence, up to this share of what it has lost. Where next to none of
# it is from the frame itself, what looks like the spot is the scene.
_FROM_RESULT, _FOR_OWN_SHARE = 0.5, 1.4
_RAMP = 0.7  # standard deviations beyond the limit at which all of a spot is put back
_COLOUR_BY_CHANCE = 6.0  # a sum of squared standard deviations


def shapes_at(zoom: int) -> Floats:
    """Gaussians as [number, y, x] in pixels, with a power of 1 for each pixel of a cell."""
    places = (np.arange(8 * zoom) + 0.5) / zoom - 4
    across = np.exp(-0.5 * ((places - _OFFSETS[:, None]) / _WIDTHS[:, None, None]) ** 2)
    across *= zoom**0.5 / np.linalg.norm(across, axis=2, keepdims=True)
    return np.asarray(np.einsum("way,wbx->wabyx", across, across).reshape(-1, 8 * zoom, 8 * zoom), np.float32)


SHAPES = shapes_at(1)


class Frames(NamedTuple):
    own: Pixels
    result: Pixels
    unit: int  # samples to a pixel
    clipping: tuple[float, ...]  # as `frame_to_planes` takes it
    per_sigma: BlockMap  # 1 over the sigma of a pixel's sum, as coarse noise has it
    weights: BlockMap  # the share of the result that is from other frames, for each 8x8 pixels


@inline
def _lost(own: float, result: float, clipping: tuple[float, ...]) -> float:
    return single(0) if result == clipping[1] else unclipped(own, clipping) - single(result)


@inline
def _lost_in_lanes(frames: Frames, y: int, x: int) -> Lanes:
    own, result = unclipped_lanes(load_pixels(frames.own, (y, x)), frames.clipping), load_pixels(frames.result, (y, x))
    return where_unequal(result, frames.clipping[1], own - result)


@kernel
def sum_lost(frames: Frames, sums: Grey, top: int, bottom: int, line: Scratch) -> None:
    """Sum the loss over 2x2 pixels and channels, for some rows. `line` is `2 * LANES` longer than a frame's."""
    samples, pairs = frames.own.shape[1], sums.shape[1]
    for y in range(2 * top, 2 * bottom, 2):
        for first in range(0, samples, LANES):
            x = min(first, samples - LANES)
            store(line, x, _lost_in_lanes(frames, y, x) + _lost_in_lanes(frames, y + 1, x))
        out, two, six = sums[y >> 1], np.uintp(2), np.uintp(6)
        for x in range(0, samples if frames.unit == 3 else 0, LANES):
            store(line, x, load_lanes(line, x) + load_lanes(line, x + 1) + load_lanes(line, x + 2))
        for pair in range(np.uintp(pairs if frames.unit == 3 else 0)):
            out[pair] = line[six * pair] + line[six * pair + np.uintp(3)]
        for pair in range(np.uintp(pairs if frames.unit == 1 else 0)):
            out[pair] = line[two * pair] + line[two * pair + np.uintp(1)]


@kernel
def find_suspects(
    sums: Grey, per_sigma: BlockMap, zoom: int, scratch: Scratch, suspects: Floats, tallies: Floats, coarser: Grey
) -> int:
    """List the `SUSPECT` squares of 2x2 `sums`, which are 4x4 cells, as (y, x, score) of their centres.

    Returns how many fitted into `suspects`. `tallies` counts the `NOTABLE` ones and those, each as bright and dark.
    `coarser` gets the sums for the next zoom. `scratch` is two lines, `LANES` longer than those of `sums`.
    """
    pairs, scales, squares, count = scratch[0], scratch[1], sums.shape[1] - 1, 0
    bright, dark, block_row = full_lanes(0.0), full_lanes(0.0), -1
    scratch[:], tallies[1] = 0, 0
    for row in range(1, len(sums)):
        upper, lower, y = sums[row - 1], sums[row], 2 * zoom * row
        for x in range(np.uintp(len(upper))):
            pairs[x] = upper[x] + lower[x]
        for x in range(np.uintp(coarser.shape[1] if row & 1 else 0)):
            coarser[row >> 1, x] = pairs[np.uintp(2) * x] + pairs[np.uintp(2) * x + np.uintp(1)]
        if block_row != (y + MARGIN) >> 3:
            block_row = (y + MARGIN) >> 3
            for square in range(squares):
                scales[square] = per_sigma[block_row, (2 * zoom * (square + 1) + MARGIN) >> 3] * single(0.25 / zoom)
        for first in range(0, squares, LANES):
            scores = (load_lanes(pairs, first) + load_lanes(pairs, first + 1)) * load_lanes(scales, first)
            bright += where_above(scores, NOTABLE, 1.0)
            dark += where_above(-NOTABLE, scores, 1.0)
            if total(where_above(absolute(scores), SUSPECT, 1.0)) == 0:
                continue
            for square in range(first, min(first + LANES, squares)):
                score = (pairs[square] + pairs[square + 1]) * scales[square]
                if abs(score) > SUSPECT and count < len(suspects):
                    suspects[count, 0], suspects[count, 1], suspects[count, 2] = y, 2 * zoom * (square + 1), score
                    tallies[1, int(score < 0)] += 1
                    count += 1
    tallies[0, 0], tallies[0, 1] = total(bright), total(dark)
    return count


@inline
def _gather(frames: Frames, top: int, left: int, zoom: int, cells: Scratch) -> None:
    """Sums over 8x8 cells: of what has been lost, and of the result."""
    span, cells[:2] = frames.unit * zoom, 0
    for y in range(8 * zoom):
        own, result = frames.own[top + y, frames.unit * left :], frames.result[top + y, frames.unit * left :]
        for x in range(8):
            lost, kept = single(0), single(0)
            for at in range(np.uintp(span * x), np.uintp(span * (x + 1))):
                lost, kept = lost + _lost(own[at], result[at], frames.clipping), kept + single(result[at])
            cells[0, y // zoom, x] += lost
            cells[1, y // zoom, x] += kept


@inline
def _fit_colours(
    frames: Frames, colours: Indices, top: int, left: int, shape: Floats, sigma: float, fit: Scratch
) -> None:
    """Fit the height in each colour, into `fit[0]`. They differ only as far as noise does not explain it."""
    unit, fit[:] = frames.unit, 0
    for y in range(top, top + len(shape)):
        for at in range(unit * left, unit * (left + len(shape))):
            colour, weight = colours[y & 1, at % (2 * unit)], shape[y - top, at // unit - left]
            fit[0, colour] += weight * _lost(frames.own[y, at], frames.result[y, at], frames.clipping)
            fit[1, colour] += weight * weight
    grey, apart = (fit[0, 0] + fit[0, 1] + fit[0, 2]) / (fit[1, 0] + fit[1, 1] + fit[1, 2]), 1e-9
    for colour in range(3):
        fit[0, colour] = fit[0, colour] / fit[1, colour] - grey if fit[1, colour] else 0
        apart += fit[1, colour] * (fit[0, colour] / sigma) ** 2
    for colour in range(3):
        fit[0, colour] = grey + max(1 - _COLOUR_BY_CHANCE / apart, 0) * fit[0, colour]


@kernel
def fit_spots(
    frames: Frames, colours: Indices, shapes: Floats, suspects: Floats, limits: tuple[float, float], scratch: Scratch,
    spots: Floats,
) -> int:  # fmt: skip
    """The best of `shapes_at` a zoom for each suspect, if that passes the limit and no better one has its place.

    `limits` are in standard deviations, bright and dark. `colours[y % 2]` numbers those of two pixels' samples. A row
    of `spots` is top, left, the shape's number, its height in three colours, and how far it passed the limit.
    `scratch` is 3x8x8. Returns the count.
    """
    side, zoom, count = shapes.shape[1], shapes.shape[1] // 8, 0
    lowest, rightmost = len(frames.own) - side, frames.own.shape[1] // frames.unit - side
    for index in range(len(suspects)):
        y, x, is_dark = int(suspects[index, 0]), int(suspects[index, 1]), int(suspects[index, 2] < 0)
        top, left, sign = min(max(y - side // 2, 0), lowest), min(max(x - side // 2, 0), rightmost), 1.0 - 2 * is_dark
        _gather(frames, top, left, zoom, scratch)
        lost, result, best, number = sign * load_block(scratch, (0,)), load_block(scratch, (1,)), 0.0, 0
        for other in range(len(SHAPES)):
            score = total(lost * load_block(SHAPES, (other,)))
            if score > best:
                best, number = score, other
        around = load_block(SHAPES, (number,)) - total(load_block(SHAPES, (number,))) / 64
        # A spot stands out from what is around it, as an error of the level does not.
        best, kept = min(best, total(lost * around) / total(around * around)), sign * total(result * around)
        per_sigma = frames.per_sigma[(y + MARGIN) >> 3, (x + MARGIN) >> 3]
        share = min(_FOR_OWN_SHARE * (1 - frames.weights[y >> 3, x >> 3]), _FROM_RESULT)
        beyond = (best + min(max(kept, 0), share * best)) * per_sigma / zoom - limits[is_dark]
        place = count
        for earlier in range(count if beyond > 0 else 0):
            if max(abs(spots[earlier, 0] - top), abs(spots[earlier, 1] - left)) < 5 * zoom:
                place = earlier
        if beyond > (spots[place, 6] if place < count else 0):
            _fit_colours(frames, colours, top, left, shapes[number], 1 / (per_sigma * frames.unit**0.5), scratch[2])
            spots[place, 0], spots[place, 1], spots[place, 2], spots[place, 6] = top, left, number, beyond
            for colour in range(3):
                spots[place, 3 + colour] = min(beyond / _RAMP, 1.0) * scratch[2, 0, colour]
            count += place == count
    return count


@kernel
def add_spots(spots: Floats, shapes: Floats, limits: tuple[float, ...], colours: Indices, rows: Pixels) -> None:
    """Add the spots of `fit_spots`, within `output_limits`."""
    (lowest, highest, rounding), unit, side = limits, colours.shape[1] // 2, shapes.shape[1]
    for spot in spots:
        top, left, shape = int(spot[0]), int(spot[1]), shapes[int(spot[2])]
        for y in range(top, top + side):
            for x in range(left, left + side):
                for channel in range(unit):
                    light = shape[y - top, x - left] * spot[3 + colours[y & 1, (x & 1) * unit + channel]]
                    at = y, unit * x + channel
                    rows[at] = min(max(rows[at] + light + rounding, lowest), highest)
