"""Between a frame's channels and the padded float planes that the other kernels work on.

Planes are `[plane, y, x]`. The picture starts at `MARGIN`, is mirrored beyond its edges, and the whole is cut into
8x8 blocks. The outermost ring of blocks is only ever read, by interpolation.
"""

import numpy as np

from ..arrays import Floats, Pixels, Planes
from ..vectors.jit import inline, kernel
from ..vectors.memory import load_block
from ..vectors.simd import total

MARGIN = 12


def padded(side: int) -> int:
    """The length of a plane that holds `side` pixels."""
    return (side + 2 * MARGIN + 7) // 8 * 8


def as_rows(pixels: Pixels) -> Pixels:
    """[y, x * channels + channel]. Read-only, so that numba compiles one version whatever the caller's frame allows."""
    rows = np.ascontiguousarray(pixels).reshape(len(pixels), -1)
    rows.flags.writeable = False
    return rows


def output_limits(dtype: np.dtype[np.generic], white_level: float) -> Floats:
    """The lowest value, the highest, and what to add before the fraction is cut off."""
    return np.array([-np.inf, np.inf, 0] if dtype.kind == "f" else [0, white_level, 0.5], np.float32)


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
    """Rows `first` to `last` of `channels = unmix @ planes`, within `output_limits`."""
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
        for y in range(MARGIN, MARGIN + height):
            line = plane[y]
            for x in range(MARGIN):
                line[x] = line[MARGIN + mirrored(x, width, about_centres)]
            for x in range(MARGIN + width, len(line)):
                line[x] = line[MARGIN + mirrored(x, width, about_centres)]
        for y in range(plane.shape[0]):
            if not MARGIN <= y < MARGIN + height:
                out, source = plane[y], plane[MARGIN + mirrored(y, height, about_centres)]
                for x in range(plane.shape[1]):
                    out[x] = source[x]


@kernel
def block_means(planes: Pixels, means: Pixels) -> None:
    for plane in range(means.shape[0]):
        for row in range(means.shape[1]):
            for column in range(means.shape[2]):
                means[plane, row, column] = total(load_block(planes, (plane, 8 * row, 8 * column))) / 64
