"""The network's inputs and its correction. A *cell* is 2x2 pixels."""

from ...arrays import BlockMap, Floats, Grey, Indices
from ...vectors.jit import kernel, single, unsigned
from ...vectors.memory import item

BLOCK_CELLS = 4
SOFT_LIMIT = 5.0  # that an input approaches, however far an edge stands above the noise
PAIR_GAIN, USUAL_SIZE = 0.5, 0.5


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


@kernel
def compare_pairs(features: Floats, pairs: Indices, first: int, last: int) -> None:
    """Into the last channels, for each cell: the product of two features of four channels, or the size of one."""
    for y in range(first, last):
        for number in range(len(pairs)):
            out, is_one = features[y, features.shape[1] - len(pairs) + number], pairs[number, 0] == pairs[number, 1]
            for pixel in range(4):
                one, other = features[y, pairs[number, 0] + pixel], features[y, pairs[number, 1] + pixel]
                for x in range(len(out)):
                    term = abs(one[x]) - single(USUAL_SIZE) if is_one else one[x] * other[x]
                    out[x] = (out[x] if pixel else single(0)) + single(PAIR_GAIN) * term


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
                features[y, channel, x], features[y, channel + 1, x] = a, b
                features[y, channel + 2, x], features[y, channel + 3, x] = c, d
            else:
                features[y, channel, x] = single(0.25) * (a + b + c + d)
        # By itself, this loop can divide whole vectors.
        for pixel in range(4 if is_fine else 1):
            line = features[y, channel + pixel]
            for x in range(width):
                line[x] /= single(1) + abs(line[x]) * single(1 / SOFT_LIMIT)


@kernel
def add_gated(outputs: Floats, features: Floats, direct: int, gates: Indices, sigmas: Grey) -> tuple[float, ...]:
    """To the four outputs from `direct` on, add four features for each of the `gates`, as (output, first feature).

    Returns the means of those four, weighed by `sigmas`.
    """
    sum_a = sum_b = sum_c = sum_d = 0.0
    weight = 1e-30
    for y in range(sigmas.shape[0]):
        for x in range(sigmas.shape[1]):
            a, b = item(outputs, (y, x, direct)), item(outputs, (y, x, direct + 1))
            c, d = item(outputs, (y, x, direct + 2)), item(outputs, (y, x, direct + 3))
            for number in range(len(gates)):
                gate, channel = item(outputs, (y, x, item(gates, (number, 0)))), item(gates, (number, 1))
                a, b = a + gate * item(features, (y, channel, x)), b + gate * item(features, (y, channel + 1, x))
                c, d = c + gate * item(features, (y, channel + 2, x)), d + gate * item(features, (y, channel + 3, x))
            at, sigma = unsigned(direct), sigmas[y, x]
            outputs[y, x, at], outputs[y, x, at + unsigned(1)] = a, b
            outputs[y, x, at + unsigned(2)], outputs[y, x, at + unsigned(3)] = c, d
            sum_a, sum_b, sum_c, sum_d = sum_a + sigma * a, sum_b + sigma * b, sum_c + sigma * c, sum_d + sigma * d
            weight += sigma
    return single(sum_a / weight), single(sum_b / weight), single(sum_c / weight), single(sum_d / weight)


@kernel
def correct(outputs: Floats, direct: int, common: tuple[float, ...], sigmas: Grey, plane: Grey) -> None:
    """Add to `plane`, in units of `sigmas`, four outputs from `direct` on, less what they have in `common`.

    A plane with one value for each cell gets the mean of the four.
    """
    is_fine = plane.shape[1] > sigmas.shape[1]
    for y in range(sigmas.shape[0]):
        for x in range(sigmas.shape[1]):
            a, b = item(outputs, (y, x, direct)) - common[0], item(outputs, (y, x, direct + 1)) - common[1]
            c, d = item(outputs, (y, x, direct + 2)) - common[2], item(outputs, (y, x, direct + 3)) - common[3]
            sigma = sigmas[y, x]
            if is_fine:
                plane[2 * y, 2 * x] += sigma * a
                plane[2 * y, 2 * x + 1] += sigma * b
                plane[2 * y + 1, 2 * x] += sigma * c
                plane[2 * y + 1, 2 * x + 1] += sigma * d
            else:
                plane[y, x] += sigma * single(0.25) * (a + b + c + d)
