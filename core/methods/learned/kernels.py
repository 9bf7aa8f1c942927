"""The network's inputs, its convolutions and its correction. A *cell* is 2x2 pixels."""

from typing import NamedTuple

from ...arrays import BlockMap, Floats, Grey, Indices
from ...vectors.jit import inline, kernel, single, unsigned
from ...vectors.memory import item, load_sixteen, store
from ...vectors.simd import Lanes, maximum

CHANNELS_AT_ONCE, CELLS_AT_ONCE = 16, 6
BLOCK_CELLS = 4
SOFT_LIMIT = 5.0  # that an input approaches, however far an edge stands above the noise


class Walk(NamedTuple):
    """Through a flat array: where the first cell is, and the steps to the next row and the next cell."""

    start: int
    row: int
    cell: int


class Convolution(NamedTuple):
    """`offsets` lead from a cell to each of its inputs. `weights` is [group of sixteen outputs, input, output]."""

    offsets: Indices
    weights: Floats
    biases: Floats
    floor: float  # zero for a rectifier, and otherwise minus infinity
    adds: bool  # whether it adds what `skipped` has in the same place


@inline
def _put(how: Convolution, sums: Lanes, skipped: Floats, out: Floats, place: int) -> None:
    sums = maximum(sums, how.floor)
    store(out, place, sums + load_sixteen(skipped, place) if how.adds else sums)


@kernel
def convolve(
    how: Convolution, source: Floats, reading: Walk, skipped: Floats, out: Floats, writing: Walk, width: int,
    first: int, last: int,
) -> None:  # fmt: skip
    """Rows `first` to `last`. The sums of six cells stay in registers, so that each weight is loaded once for six."""
    step = reading.cell
    for y in range(first, last):
        for group in range(len(how.weights)):
            for wanted in range(0, width, CELLS_AT_ONCE):
                x = min(wanted, width - CELLS_AT_ONCE)
                cell = reading.start + y * reading.row + x * step
                a = b = c = d = e = f = load_sixteen(how.biases, (group, 0))
                for number in range(len(how.offsets)):
                    weights, at = load_sixteen(how.weights, (group, number, 0)), cell + item(how.offsets, number)
                    a += weights * item(source, at)
                    b += weights * item(source, at + step)
                    c += weights * item(source, at + 2 * step)
                    d += weights * item(source, at + 3 * step)
                    e += weights * item(source, at + 4 * step)
                    f += weights * item(source, at + 5 * step)
                place = writing.start + y * writing.row + x * writing.cell + CHANNELS_AT_ONCE * group
                _put(how, a, skipped, out, place)
                _put(how, b, skipped, out, place + writing.cell)
                _put(how, c, skipped, out, place + 2 * writing.cell)
                _put(how, d, skipped, out, place + 3 * writing.cell)
                _put(how, e, skipped, out, place + 4 * writing.cell)
                _put(how, f, skipped, out, place + 5 * writing.cell)


@kernel
def spread_blocks(blocks: BlockMap, cell_px: int, margin_px: int, line: Floats, out: Grey) -> None:
    """Bilinearly from a plane's blocks to its picture's cells, which span `cell_px` and start at `margin_px`."""
    per_cell, start = single(cell_px / 8), single((margin_px + cell_px / 2) / 8 - 0.5)
    for y in range(out.shape[0]):
        row = start + single(y) * per_cell
        above, lower = int(row), row - single(int(row))
        for column in range(blocks.shape[1]):
            line[column] = blocks[above, column] + lower * (blocks[above + 1, column] - blocks[above, column])
        for x in range(out.shape[1]):
            place = start + single(x) * per_cell
            left = item(line, int(place))
            out[y, x] = left + (place - single(int(place))) * (item(line, int(place) + 1) - left)


@kernel
def mean_products(
    features: Floats, first: int, second: int, size: tuple[int, int], line: Floats, out: BlockMap
) -> None:
    """Of four channels from `first` on with four from `second` on, over each block of cells."""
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


@inline
def _softly_limited(value: float) -> float:
    return value / (single(1) + abs(value) * single(1 / SOFT_LIMIT))


@kernel
def pack(plane: Grey, base: Grey, factors: Grey, gain: float, channel: int, is_fine: bool, features: Floats) -> None:
    """`plane` less `base`, times `factors` and `gain`, into `features[y, channel, x]`.

    Each of the two has a value for every pixel, or for every cell. If `is_fine`, a cell's four pixels take four
    channels; otherwise their mean takes one.
    """
    height, width = factors.shape
    plane_step, base_step = plane.shape[1] // width, base.shape[1] // width
    for y in range(height):
        above, below = plane[plane_step * y], plane[plane_step * (y + 1) - 1]
        base_above, base_below = base[base_step * y], base[base_step * (y + 1) - 1]
        for x in range(width):
            left, right = unsigned(plane_step * x), unsigned(plane_step * (x + 1) - 1)
            base_left, base_right = unsigned(base_step * x), unsigned(base_step * (x + 1) - 1)
            factor = factors[y, x] * single(gain)
            a, b = factor * (above[left] - base_above[base_left]), factor * (above[right] - base_above[base_right])
            c, d = factor * (below[left] - base_below[base_left]), factor * (below[right] - base_below[base_right])
            if is_fine:
                features[y, channel, x], features[y, channel + 1, x] = _softly_limited(a), _softly_limited(b)
                features[y, channel + 2, x], features[y, channel + 3, x] = _softly_limited(c), _softly_limited(d)
            else:
                features[y, channel, x] = _softly_limited(single(0.25) * (a + b + c + d))


@kernel
def correct(
    outputs: Floats, features: Floats, direct: int, gates: Indices, sigmas: Grey, plane: Grey, first: int, last: int
) -> None:
    """Add to `plane`, in units of `sigmas`, four outputs from `direct` on, and four features for each of the `gates`.

    A gate is (output, first feature). A plane with one value for each cell gets the mean of the four.
    """
    is_fine = plane.shape[1] > sigmas.shape[1]
    for y in range(first, last):
        for x in range(sigmas.shape[1]):
            cell = y + 1, x + 1
            a, b = item(outputs, (*cell, direct)), item(outputs, (*cell, direct + 1))
            c, d = item(outputs, (*cell, direct + 2)), item(outputs, (*cell, direct + 3))
            for number in range(len(gates)):
                gate, channel = item(outputs, (*cell, item(gates, (number, 0)))), item(gates, (number, 1))
                a, b = a + gate * item(features, (y, channel, x)), b + gate * item(features, (y, channel + 1, x))
                c, d = c + gate * item(features, (y, channel + 2, x)), d + gate * item(features, (y, channel + 3, x))
            sigma = sigmas[y, x]
            if is_fine:
                plane[2 * y, 2 * x] += sigma * a
                plane[2 * y, 2 * x + 1] += sigma * b
                plane[2 * y + 1, 2 * x] += sigma * c
                plane[2 * y + 1, 2 * x + 1] += sigma * d
            else:
                plane[y, x] += sigma * single(0.25) * (a + b + c + d)
