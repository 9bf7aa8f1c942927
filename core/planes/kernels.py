"""Between a frame's channels and the padded float planes that the other kernels work on.

Planes are `[plane, y, x]`. The picture starts at `MARGIN`, is mirrored beyond its edges, and the whole is cut into
8x8 blocks. The outermost ring of blocks is only ever read, by interpolation.
"""

import numpy as np

from ..frame import Pixels
from ..vectors.jit import inline, kernel
from ..vectors.simd import load_block, total

MARGIN = 12


def padded(side: int) -> int:
    """The length of a plane that holds `side` pixels."""
    return (side + 2 * MARGIN + 7) // 8 * 8


@kernel
def channels_to_planes(
    channels: Pixels, mix: Pixels, clipping: Pixels, planes: Pixels, line: Pixels, first: int, last: int
) -> None:
    """Rows `first` to `last` of `planes = mix @ channels`.

    `clipping` is (black, white, below, above): a sample at black or white counts as that much beyond it.
    """
    count, _, width = channels.shape
    black, white, below, above = clipping[0], clipping[1], clipping[2], clipping[3]
    for y in range(first, last):
        for plane in range(count):
            out = planes[plane, MARGIN + y, MARGIN:]
            for x in range(width):
                out[x] = 0
        for channel in range(count):
            source = channels[channel, y]
            for x in range(width):
                value = np.float32(source[x])
                line[x] = (
                    value + (above if value == white else np.float32(0)) - (below if value == black else np.float32(0))
                )
            for plane in range(count):
                out, weight = planes[plane, MARGIN + y, MARGIN:], mix[plane, channel]
                for x in range(width):
                    out[x] += weight * line[x]


@kernel
def planes_to_channels(
    planes: Pixels, unmix: Pixels, limits: Pixels, channels: Pixels, line: Pixels, first: int, last: int
) -> None:
    """Rows `first` to `last` of `channels = unmix @ planes`. `limits` is (lowest, highest, 0.5 to round or 0)."""
    count, _, width = channels.shape
    lowest, highest, rounding = limits[0], limits[1], limits[2]
    for y in range(first, last):
        for channel in range(count):
            for x in range(width):
                line[x] = rounding
            for plane in range(count):
                source, weight = planes[plane, MARGIN + y, MARGIN:], unmix[channel, plane]
                for x in range(width):
                    line[x] += weight * source[x]
            out = channels[channel, y]
            for x in range(width):
                value = line[x] if line[x] > lowest else lowest
                out[x] = value if value < highest else highest


@inline
def _mirrored(position: int, side: int) -> int:
    inside = position - MARGIN
    while inside < 0 or inside >= side:
        inside = -1 - inside if inside < 0 else 2 * side - 1 - inside
    return MARGIN + inside


@kernel
def mirror_margins(planes: Pixels, height: int, width: int) -> None:
    """Fill all that lies outside the picture with its mirror image."""
    for index in range(len(planes)):
        plane = planes[index]
        for x in range(plane.shape[1]):
            if not MARGIN <= x < MARGIN + width:
                source_x = _mirrored(x, width)
                for y in range(MARGIN, MARGIN + height):
                    plane[y, x] = plane[y, source_x]
        for y in range(plane.shape[0]):
            if not MARGIN <= y < MARGIN + height:
                out, source = plane[y], plane[_mirrored(y, height)]
                for x in range(plane.shape[1]):
                    out[x] = source[x]


@kernel
def block_means(planes: Pixels, means: Pixels) -> None:
    for plane in range(means.shape[0]):
        for row in range(means.shape[1]):
            for column in range(means.shape[2]):
                means[plane, row, column] = total(load_block(planes, (plane, 8 * row, 8 * column))) / 64
