"""Between a frame's channels and the padded float planes that the other kernels work on.

Planes are `[plane, y, x]`. The picture starts at `MARGIN`, is mirrored beyond its edges, and the whole is cut into
8x8 blocks. The outermost ring of blocks is only ever read, by interpolation.
"""

import numpy as np

from ..arrays import BlockMap, Floats, Pixels, Planes
from ..vectors.jit import inline, kernel, single
from ..vectors.memory import load_block, prefetch_block
from ..vectors.simd import total

MARGIN = 12
NO_CLIPPING = (single(0),) * 4


def padded(side: int) -> int:
    """The length of a plane that holds `side` pixels."""
    return (side + 2 * MARGIN + 7) // 8 * 8


def as_rows(pixels: Pixels) -> Pixels:
    """[y, x * channels + channel]. Read-only, so that numba compiles one version whatever the caller's frame allows."""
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
def _unclipped(sample: float, clipping: tuple[float, ...]) -> float:
    black, white, below, above = clipping
    value = single(sample)
    return value + (above if value == white else single(0)) - (below if value == black else single(0))


@kernel
def frame_to_planes(
    rows: Pixels, mix: Floats, clipping: tuple[float, ...], planes: Planes, first: int, last: int
) -> None:
    """Rows `first` to `last` of `planes = mix @ channels`, from `as_rows` of a frame.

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
                out[x] = factor * _unclipped(samples[x], clipping)
        elif count == 3:
            outs = planes[0, MARGIN + y, MARGIN:], planes[1, MARGIN + y, MARGIN:], planes[2, MARGIN + y, MARGIN:]
            weights = _nine(mix)
            for x in range(width):
                red, green = _unclipped(samples[three * x], clipping), _unclipped(samples[three * x + one], clipping)
                outs[0][x], outs[1][x], outs[2][x] = _mixed(
                    weights, red, green, _unclipped(samples[three * x + two], clipping)
                )
        else:
            for column in range(rows.shape[1] // count):
                for plane in range(count):
                    value = single(0)
                    for channel in range(count):
                        value += mix[plane, channel] * _unclipped(samples[count * column + channel], clipping)
                    planes[plane, MARGIN + y, MARGIN + column] = value


@inline
def _limited(value: float, limits: tuple[float, ...]) -> float:
    lowest, highest, rounding = limits
    value += rounding
    value = value if value > lowest else lowest
    return value if value < highest else highest


@kernel
def planes_to_frame(
    planes: Planes, unmix: Floats, limits: tuple[float, ...], rows: Pixels, first: int, last: int
) -> None:
    """The reverse of `frame_to_planes`, within `output_limits`."""
    count, one, two, three = len(planes), np.uintp(1), np.uintp(2), np.uintp(3)
    width = np.uintp(rows.shape[1] // count)
    for y in range(first, last):
        out = rows[y]
        if count == 1:
            source, factor = planes[0, MARGIN + y, MARGIN:], unmix[0, 0]
            for x in range(width):
                out[x] = _limited(factor * source[x], limits)
        elif count == 3:
            lines = planes[0, MARGIN + y, MARGIN:], planes[1, MARGIN + y, MARGIN:], planes[2, MARGIN + y, MARGIN:]
            weights = _nine(unmix)
            for x in range(width):
                red, green, blue = _mixed(weights, lines[0][x], lines[1][x], lines[2][x])
                out[three * x], out[three * x + one] = _limited(red, limits), _limited(green, limits)
                out[three * x + two] = _limited(blue, limits)
        else:
            for column in range(rows.shape[1] // count):
                for channel in range(count):
                    value = single(0)
                    for plane in range(count):
                        value += unmix[channel, plane] * planes[plane, MARGIN + y, MARGIN + column]
                    out[count * column + channel] = _limited(value, limits)


@inline
def mirrored(position: int, side: int, about_centres: bool) -> int:
    """The place in a picture that a place in its planes shows. A mosaic keeps its pattern if `about_centres`."""
    inside, beyond = position - MARGIN, 0 if about_centres and side > 1 else 1
    while inside < 0 or inside >= side:
        inside = -beyond - inside if inside < 0 else 2 * side - 2 + beyond - inside
    return inside


@kernel
def mirror_margins(planes: Planes, height: int, width: int, about_centres: bool) -> None:
    """Fill all that lies outside the picture with its mirror image."""
    for index in range(len(planes)):
        plane = planes[index]
        for first in range(MARGIN, MARGIN + height, 8):  # a few rows at a time, which stay in the cache
            rows = plane[first : min(first + 8, MARGIN + height)]
            for ahead in (0, MARGIN + 4, 2 * MARGIN - 1, width, MARGIN + width, plane.shape[1] - 1):
                prefetch_block(plane, (first + 16, ahead))
            for side in range(plane.shape[1] - width):
                x = side if side < MARGIN else side + width
                to_x, from_x = np.uintp(x), np.uintp(MARGIN + mirrored(x, width, about_centres))
                for y in range(len(rows)):
                    rows[y, to_x] = rows[y, from_x]
        for y in range(plane.shape[0]):
            if not MARGIN <= y < MARGIN + height:
                out, source = plane[y], plane[MARGIN + mirrored(y, height, about_centres)]
                for x in range(plane.shape[1]):
                    out[x] = source[x]


@kernel
def block_means(planes: Planes, means: BlockMap) -> None:
    for plane in range(means.shape[0]):
        for row in range(means.shape[1]):
            for column in range(means.shape[2]):
                means[plane, row, column] = total(load_block(planes, (plane, 8 * row, 8 * column))) / 64
