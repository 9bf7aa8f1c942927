"""Convolutions that follow each other a few rows at a time, so that what lies between them stays in the cache."""

from ...arrays import Floats, Indices
from ...vectors.jit import integer, kernel
from .convolution import Convolution, Walk, convolve
from .kernels import compare_pairs
from .winograd import TILE_CELLS, Room, convolve_tiles


@kernel
def run_stem(
    direct: Convolution, inner: Convolution, second: Convolution, pairs: Indices, features: Floats, flat: Floats,
    out: Floats, first: int, last: int, room: Room,
) -> None:  # fmt: skip
    """Rows `first` to `last` of `direct + second(inner)` of the features. `flat` is those too, and `out` is flat."""
    _, inputs, width = features.shape
    zero, one = integer(0), integer(1)
    of_direct, of_inner = Walk(zero, zero, direct.biases.size), Walk(zero, zero, inner.biases.size)
    row = width * of_direct.cell
    for y in range(first, last):
        compare_pairs(features, pairs, y, y + 1)
        reading, beside = Walk(y * inputs * width, zero, one), room.strip[row:]
        convolve(direct, flat, reading, room.strip, room.strip, of_direct, width, zero, one)
        convolve(inner, flat, reading, beside, beside, of_inner, width, zero, one)
        convolve(second, beside, of_inner, room.strip, out[y * row :], of_direct, width, zero, one)


@kernel
def run_block(
    inner: Convolution, second: Convolution, source: Floats, flat: Floats, out: Floats, first: int, last: int,
    room: Room,
) -> None:  # fmt: skip
    """Rows of tiles `first` to `last` of `source + second(inner(source))`, of 3x3 and then 1x1. The rest as above."""
    _, height, width, channels = source.shape
    across, walk = -(-width // TILE_CELLS), Walk(integer(0), width * channels, channels)
    for row in range(first, last):
        at, rows = TILE_CELLS * row * walk.row, min(TILE_CELLS, height - TILE_CELLS * row)
        convolve_tiles(inner, source, room.strip, room.strip, at, row * across, (row + 1) * across, room)
        convolve(second, room.strip, walk, flat[at:], out[at:], walk, width, integer(0), rows)
