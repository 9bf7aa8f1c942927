"""The network's inputs and its correction. A *cell* is 2x2 pixels.

A cell's pixels go into channels in the order `pixel ^ turn`, which mirrors it: across if `turn` is odd, and down if it
is 2 or 3.
"""

from typing import NamedTuple

from ...arrays import BlockMap, Floats, Grey, Indices, Planes
from ...planes.kernels import MARGIN
from ...vectors.jit import inline, kernel, single
from ...vectors.memory import full_lanes, item, load_block, load_lanes, load_row, store
from ...vectors.simd import Lanes, Row, absolute, evens_and_odds, interleave, total, transpose
from ...vectors.width import LANES
from .boxes import BOTTOM, LEFT, RIGHT, TOP

BLOCK_CELLS = 4
SOFT_LIMIT = 5.0  # that an input approaches, however far an edge stands above the noise
PAIR_GAIN, USUAL_SIZE = 0.5, 0.5


class Picture(NamedTuple):
    """A picture that starts `margin_px` into its plane, and has one or two pixels to a cell's side.

    Kernels go past the ends of its rows, so the plane needs the usual margins, or else the network's padded width.
    """

    plane: Grey
    margin_px: int
    cell_px: int


@inline
def _widen(blocks: BlockMap, row: int, start: float, per_cell: float, line: Floats) -> None:
    for x in range(len(line)):
        place = start + single(x) * per_cell
        left = item(blocks, (row, int(place)))
        line[x] = left + (place - single(int(place))) * (item(blocks, (row, int(place) + 1)) - left)


@kernel
def spread_blocks(
    blocks: BlockMap, cell_px: int, margin_px: int, height: int, lines: Floats, out: Floats, channel: int
) -> None:
    """Interpolate from a plane's blocks to its picture's cells, which span `cell_px` and start at `margin_px`.

    Into `out[y, channel, x]`. The two `lines` are room, and as wide as the picture.
    """
    per_cell, start, widened = single(cell_px / 8), single((margin_px + cell_px / 2) / 8 - 0.5), -1
    for y in range(height):
        place = start + single(y) * per_cell
        row, lower = int(place), place - single(int(place))
        above, below, line = lines[row % 2], lines[(row + 1) % 2], out[y, channel]
        if y == 0:
            _widen(blocks, row, start, per_cell, above)
        if row != widened:
            _widen(blocks, row + 1, start, per_cell, below)
        widened = row
        for x in range(len(above)):
            line[x] = above[x] + lower * (below[x] - above[x])


@kernel
def mean_products(
    features: Floats, first: int, second: int, size: tuple[int, int], line: Floats, out: BlockMap
) -> None:
    """The mean products of four channels from `first` on with four from `second` on, over each block of cells."""
    for row in range(out.shape[0]):
        top, bottom = BLOCK_CELLS * row, min(BLOCK_CELLS * (row + 1), size[0])
        line[:] = 0
        for y in range(top, bottom):
            for pixel in range(4):
                one, other = features[y, first + pixel], features[y, second + pixel]
                for x in range(size[1]):
                    line[x] += one[x] * other[x]
        for column in range(out.shape[1]):
            left, summed = BLOCK_CELLS * column, single(0)
            for x in range(left, left + BLOCK_CELLS):
                summed += line[x]
            out[row, column] = summed / single(4 * (bottom - top) * min(size[1] - left, BLOCK_CELLS))


@kernel
def compare_pairs(features: Floats, pairs: Indices, y: int, left: int, right: int) -> None:
    """Fill the last channels with each cell's product of two features of four channels, or the size of one."""
    for number in range(len(pairs)):
        first, second, channel = pairs[number, 0], pairs[number, 1], features.shape[1] - len(pairs) + number
        for x in range(left, right, LANES):
            summed = full_lanes(0.0)
            for pixel in range(4):
                one, other = load_lanes(features, (y, first + pixel, x)), load_lanes(features, (y, second + pixel, x))
                summed += absolute(one) - USUAL_SIZE if first == second else one * other
            store(features, (y, channel, x), PAIR_GAIN * summed)


@inline
def _pixels_of(picture: Picture, y: int, x: int) -> tuple[Lanes, ...]:
    """The four of each cell from this one on."""
    plane, top, left = picture.plane, picture.margin_px + picture.cell_px * y, picture.margin_px + picture.cell_px * x
    first = load_lanes(plane, (top, left))
    if picture.cell_px == 1:
        return first, first, first, first
    a, b = evens_and_odds(first, load_lanes(plane, (top, left + LANES)))
    c, d = evens_and_odds(load_lanes(plane, (top + 1, left)), load_lanes(plane, (top + 1, left + LANES)))
    return a, b, c, d


@inline
def _limited(values: Lanes) -> Lanes:
    return values / (1.0 + absolute(values) * (1 / SOFT_LIMIT))


@kernel
def pack(
    picture: Picture, base: Picture, factors: Grey, gain: float, size: tuple[int, int], turn: int, channel: int,
    is_fine: bool, features: Floats,
) -> None:  # fmt: skip
    """Write `picture` less `base`, times `factors` and `gain`, into `features[y, channel, x]`, for so many cells.

    If `is_fine`, a cell's four pixels take four channels; otherwise their mean takes one. `factors` is as wide as the
    features, and zero beyond the picture.
    """
    for y in range(size[0]):
        for x in range(0, size[1], LANES):
            own, less, factor = _pixels_of(picture, y, x), _pixels_of(base, y, x), gain * load_lanes(factors, (y, x))
            four = own[0] - less[0], own[1] - less[1], own[2] - less[2], own[3] - less[3]
            if is_fine:
                for pixel in range(4):
                    store(features, (y, channel + (pixel ^ turn), x), _limited(factor * four[pixel]))
            else:
                store(features, (y, channel, x), _limited(0.25 * factor * (four[0] + four[1] + four[2] + four[3])))


@kernel
def add_gated(
    outputs: Floats, features: Floats, gates: Indices, sigmas: Grey, boxes: Indices, changes: Floats, sums: Floats,
    scratch: Floats,
) -> None:  # fmt: skip
    """Set `changes[y, channel, x]` to the direct outputs, plus what each of the `gates` lets through.

    Those are rows of a `Gate`'s fields. For each box, `sums` gets those of the changes times `sigmas`, and last that of
    `sigmas`. `outputs` is [cell, channel], and `scratch` [twice as many channels, 8].
    """
    channels, totals = outputs.shape[1], scratch[outputs.shape[1] :]
    for number in range(len(boxes)):
        totals[:] = 0
        for y in range(boxes[number, TOP], boxes[number, BOTTOM]):
            for x in range(boxes[number, LEFT], boxes[number, RIGHT], 8):
                for channel in range(0, channels, 8):
                    store(scratch, (channel, 0), transpose(load_block(outputs, (y * sigmas.shape[1] + x, channel))))
                for gate in gates:
                    share = load_row(scratch, (gate[1], 0))
                    for pixel in range(4):
                        offered, at = load_row(features, (y, gate[2] + gate[3] * pixel, x)), (gate[0] + pixel, 0)
                        store(scratch, at, load_row(scratch, at) + share * offered)
                sigma, last = load_row(sigmas, (y, x)), (changes.shape[1], 0)
                for channel in range(changes.shape[1]):
                    change = load_row(scratch, (channel, 0))
                    store(changes, (y, channel, x), change)
                    store(totals, (channel, 0), load_row(totals, (channel, 0)) + sigma * change)
                store(totals, last, load_row(totals, last) + sigma)
        for channel in range(sums.shape[1]):
            sums[number, channel] = total(load_row(totals, (channel, 0)))


@inline
def _add(plane: Grey, y: int, x: int, values: Row) -> None:
    store(plane, (y, x), load_row(plane, (y, x)) + values)


@kernel
def correct(
    changes: Floats, common: Floats, turn: int, sigmas: Grey, size: tuple[int, int], planes: Planes, boxes: Indices
) -> None:
    """Add four changes to each of the `planes`, in units of `sigmas`, less what they have in `common`.

    `sigmas` is zero beyond the picture.
    """
    for box in boxes:
        for y in range(box[TOP], min(box[BOTTOM], size[0])):
            for line in range(2 * len(planes)):
                plane, down = planes[line // 2], line % 2
                even, odd = 4 * (line // 2) + (2 * down ^ turn), 4 * (line // 2) + ((2 * down + 1) ^ turn)
                for x in range(box[LEFT], min(box[RIGHT], size[1]), 8):
                    sigma = load_row(sigmas, (y, x))
                    a = sigma * (load_row(changes, (y, even, x)) - item(common, even))
                    left, right = interleave(a, sigma * (load_row(changes, (y, odd, x)) - item(common, odd)))
                    _add(plane, MARGIN + 2 * y + down, MARGIN + 2 * x, left)
                    _add(plane, MARGIN + 2 * y + down, MARGIN + 2 * x + 8, right)
