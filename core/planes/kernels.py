"""Between a frame's channels and the padded float planes that the other kernels work on.

Planes are `[plane, y, x]`. The picture starts at `MARGIN`, is mirrored beyond its edges, and the whole is cut into
8x8 blocks. The outermost ring of blocks is only ever read, by interpolation.
"""

import numpy as np

from ..arrays import BlockMap, Floats, Pixels, Planes
from ..vectors.jit import helper, inline, integer, kernel, single
from ..vectors.memory import full_lanes, item, load_block, load_lanes, prefetch_block, store_pixels
from ..vectors.simd import Lanes, maximum, minimum, total, where_unequal
from ..vectors.width import LANES

MARGIN = 12
NO_CLIPPING = (single(0),) * 4


def padded(side: int) -> int:
    """The length of a plane that holds `side` pixels."""
    return (side + 2 * MARGIN + 7) // 8 * 8


def as_rows(pixels: Pixels) -> Pixels:
    """A view as [y, x * channels + channel]. It is read-only, so that numba compiles one version for any caller."""
    rows = np.ascontiguousarray(pixels).reshape(len(pixels), -1)
    rows.flags.writeable = False
    return rows


def output_limits(dtype: np.dtype[np.generic], white_level: float) -> tuple[float, ...]:
    """The lowest value, the highest, and what to add before the fraction is cut off."""
    return tuple(map(single, (-np.inf, np.inf, 0) if dtype.kind == "f" else (0, white_level, 0.5)))


@inline
def _nine(matrix: Floats) -> tuple[float, ...]:
    top, middle = (matrix[0, 0], matrix[0, 1], matrix[0, 2]), (matrix[1, 0], matrix[1, 1], matrix[1, 2])
    return (*top, *middle, matrix[2, 0], matrix[2, 1], matrix[2, 2])


@inline
def _mixed(nine: tuple[float, ...], first: float, second: float, third: float) -> tuple[float, float, float]:
    return (
        nine[0] * first + nine[1] * second + nine[2] * third,
        nine[3] * first + nine[4] * second + nine[5] * third,
        nine[6] * first + nine[7] * second + nine[8] * third,
    )


@inline
def unclipped(sample: float, clipping: tuple[float, ...]) -> float:
    black, white, below, above = clipping
    value = single(sample)
    return value + (above if value == white else single(0)) - (below if value == black else single(0))


@inline
def unclipped_lanes(samples: Lanes, clipping: tuple[float, ...]) -> Lanes:
    black, white, below, above = clipping
    return samples + (where_unequal(samples, black, below) - where_unequal(samples, white, above) + (above - below))


@kernel
def frame_to_planes(
    rows: Pixels, mix: Floats, clipping: tuple[float, ...], planes: Planes, first: int, last: int
) -> None:
    """Make rows `first` to `last` of `planes = mix @ channels`, with their margins, from `as_rows` of a frame.

    `clipping` is (black, white, below, above): a sample at black or white counts as that much beyond it.
    """
    count, one, two, three = len(planes), np.uintp(1), np.uintp(2), np.uintp(3)
    width = np.uintp(rows.shape[1] // count)
    for y in range(first, last):
        samples = rows[y]
        # The compiler makes vectors of a loop only if it knows how many channels there are.
        if count == 1:
            out, factor = planes[0, MARGIN + y, MARGIN:], mix[0, 0]
            for x in range(width):
                out[x] = factor * unclipped(samples[x], clipping)
        elif count == 3:
            outs = planes[0, MARGIN + y, MARGIN:], planes[1, MARGIN + y, MARGIN:], planes[2, MARGIN + y, MARGIN:]
            weights = _nine(mix)
            for x in range(width):
                red, green = unclipped(samples[three * x], clipping), unclipped(samples[three * x + one], clipping)
                outs[0][x], outs[1][x], outs[2][x] = _mixed(
                    weights, red, green, unclipped(samples[three * x + two], clipping)
                )
        else:
            for column in range(rows.shape[1] // count):
                for plane in range(count):
                    value = single(0)
                    for channel in range(count):
                        value += mix[plane, channel] * unclipped(samples[count * column + channel], clipping)
                    planes[plane, MARGIN + y, MARGIN + column] = value
    mirror_lines(planes, integer(0), (len(rows), rows.shape[1] // count), False, first, last)


@inline
def limited(values: Lanes, limits: tuple[float, ...]) -> Lanes:
    lowest, highest, rounding = limits
    return minimum(maximum(values + rounding, lowest), highest)


@inline
def _channel(planes: Planes, unmix: Floats, channel: int, y: int, x: int, limits: tuple[float, ...]) -> Lanes:
    values = full_lanes(0.0)
    for plane in range(len(planes)):
        values += item(unmix, (channel, plane)) * load_lanes(planes, (plane, y, x))
    return limited(values, limits)


@inline
def _write_rgb(
    planes: Planes, line: int, weights: tuple[float, ...], limits: tuple[float, ...], rows: Pixels, y: int
) -> None:
    width = rows.shape[1] // 3
    for x in range(0, width, LANES):
        one, two = load_lanes(planes, (0, line, MARGIN + x)), load_lanes(planes, (1, line, MARGIN + x))
        red, green, blue = _mixed(weights, one, two, load_lanes(planes, (2, line, MARGIN + x)))
        store_pixels(rows, (y, 3 * x), (limited(red, limits), limited(green, limits), limited(blue, limits)), width - x)


@kernel
def planes_to_frame(
    planes: Planes, top: int, unmix: Floats, limits: tuple[float, ...], rows: Pixels, first: int, last: int
) -> None:
    """The reverse of `frame_to_planes`, within `output_limits`, from planes that start at line `top`."""
    count = len(planes)
    width = rows.shape[1] // count
    # With the number of channels known, the weights stay in registers.
    factor = unmix[0, 0]
    for y in range(first, last):
        line = MARGIN + y - top
        for x in range(0, width if count == 1 else 0, LANES):
            store_pixels(
                rows, (y, x), (limited(factor * load_lanes(planes, (0, line, MARGIN + x)), limits),), width - x
            )
        if count == 3:
            _write_rgb(planes, line, _nine(unmix), limits, rows, y)
        for x in range(0, width if count == 4 else 0, LANES):
            upper = (
                _channel(planes, unmix, 0, line, MARGIN + x, limits),
                _channel(planes, unmix, 1, line, MARGIN + x, limits),
            )
            lower = (
                _channel(planes, unmix, 2, line, MARGIN + x, limits),
                _channel(planes, unmix, 3, line, MARGIN + x, limits),
            )
            store_pixels(rows, (y, 4 * x), upper + lower, width - x)


@inline
def mirrored(position: int, side: int, about_centres: bool) -> int:
    """The place in a picture that a place in its planes shows. A mosaic keeps its pattern if `about_centres`."""
    inside, beyond = position - MARGIN, 0 if about_centres and side > 1 else 1
    while inside < 0 or inside >= side:
        inside = -beyond - inside if inside < 0 else 2 * side - 2 + beyond - inside
    return inside


@helper
def mirror_lines(planes: Planes, top: int, size: tuple[int, int], about_centres: bool, first: int, last: int) -> None:
    """Fill the margins beside rows `first` to `last`, and beyond if they end the picture. Planes start at `top`."""
    (height, width), last = size, min(last, size[0])
    full_height, full_width = (height + 2 * MARGIN + 7) // 8 * 8, (width + 2 * MARGIN + 7) // 8 * 8
    for index in range(len(planes)):
        plane = planes[index]
        for start in range(MARGIN + first - top, MARGIN + last - top, 8):  # a few rows, which stay in the cache
            rows = plane[start : min(start + 8, MARGIN + last - top)]
            for ahead in (0, MARGIN + 4, 2 * MARGIN - 1, width, MARGIN + width, full_width - 1):
                prefetch_block(plane, (start + 16, ahead))
            for side in range(full_width - width):
                x = side if side < MARGIN else side + width
                to_x, from_x = np.uintp(x), np.uintp(MARGIN + mirrored(x, width, about_centres))
                for y in range(len(rows)):
                    rows[y, to_x] = rows[y, from_x]
        for y in range(0 if first == 0 else MARGIN, full_height if last == height else MARGIN + height):
            if not MARGIN <= y < MARGIN + height:
                out, source = plane[y - top], plane[MARGIN + mirrored(y, height, about_centres) - top]
                for x in range(full_width):
                    out[x] = source[x]


@kernel
def mirror_margins(planes: Planes, size: tuple[int, int]) -> None:
    """Fill all that lies outside a picture of `size` with its mirror image."""
    mirror_lines(planes, integer(0), size, False, integer(0), size[0])


@kernel
def block_means(planes: Planes, means: BlockMap) -> None:
    for plane in range(means.shape[0]):
        for row in range(means.shape[1]):
            for column in range(means.shape[2]):
                if column & 1:
                    prefetch_block(planes, (plane, 8 * row, 8 * column + 64))
                means[plane, row, column] = total(load_block(planes, (plane, 8 * row, 8 * column))) / 64
