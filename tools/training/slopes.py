"""The slopes of a loss by the weights of a 3x3 convolution, in the terms of Winograd's method."""

import numpy as np

from shutterwise.core.arrays import Floats, Indices
from shutterwise.core.methods.learned import winograd
from shutterwise.core.methods.learned.convolution import CELLS_AT_ONCE, CHANNELS_AT_ONCE, six_sums
from shutterwise.core.methods.learned.winograd import TERMS, TILE_CELLS, TILES_AT_ONCE, Workspace, store_each
from shutterwise.core.vectors.jit import aligned_zeros, inline, kernel
from shutterwise.core.vectors.memory import load_lanes, load_sixteen
from shutterwise.core.vectors.simd import Lanes
from shutterwise.core.vectors.width import LANES


def slopes_by_term(source: Floats, slopes: Floats, scratch: Workspace) -> Floats:
    """As [term, input, output], from the `slopes` by the outputs. Pictures must be of whole tiles."""
    inputs = source.shape[3]
    sums = aligned_zeros(TERMS, -(-inputs // CELLS_AT_ONCE) * CELLS_AT_ONCE, slopes.shape[3])
    _add_up(source, slopes, np.arange(TILES_AT_ONCE) * TERMS * inputs, winograd.count_tiles(slopes), sums, scratch)
    return sums[:, :inputs]


@inline
def _ungathered(values: Floats, at: int, step: int) -> tuple[Lanes, ...]:
    """The transpose of gathering, along one axis."""
    a, b = load_lanes(values, at), load_lanes(values, at + step)
    c, d = load_lanes(values, at + 2 * step), load_lanes(values, at + 3 * step)
    near_even, near_odd, far_even, far_odd = a + c, b + d, a + 4.0 * c, 2.0 * b + 8.0 * d
    return a, near_even + near_odd, near_even - near_odd, far_even + far_odd, far_even - far_odd, d


@inline
def _ungather(slopes: Floats, tile: int, at: int, scratch: Workspace) -> None:
    picture, top, left = winograd.place_of(slopes, tile)
    _, height, width, channels = slopes.shape
    for channel in range(0, channels, LANES):
        for row in range(TILE_CELLS):
            place = ((picture * height + top + row) * width + left) * channels + channel
            store_each(scratch.between, 6 * row * LANES, LANES, _ungathered(slopes, place, channels))
        for column in range(6):
            six = _ungathered(scratch.between, column * LANES, 6 * LANES)
            store_each(scratch.products, at + column * channels + channel, 6 * channels, six)


@kernel
def _add_up(source: Floats, slopes: Floats, offsets: Indices, count: int, sums: Floats, scratch: Workspace) -> None:
    """`sums` has room for whole sixes of inputs."""
    inputs, outputs = source.shape[3], slopes.shape[3]
    for start in range(0, count, TILES_AT_ONCE):
        tiles = min(TILES_AT_ONCE, count - start)
        for tile in range(tiles):
            winograd.spread(source, start + tile, scratch.terms, tile * TERMS * inputs, scratch.between)
            _ungather(slopes, start + tile, tile * TERMS * outputs, scratch)
        for term in range(TERMS):
            for output in range(0, outputs, CHANNELS_AT_ONCE):
                for first in range(0, inputs, CELLS_AT_ONCE):
                    at = (term * sums.shape[1] + first) * outputs + output
                    six = (
                        load_sixteen(sums, at), load_sixteen(sums, at + outputs), load_sixteen(sums, at + 2 * outputs),
                        load_sixteen(sums, at + 3 * outputs), load_sixteen(sums, at + 4 * outputs),
                        load_sixteen(sums, at + 5 * outputs),
                    )  # fmt: skip
                    source_at, slope_at = term * inputs + first, term * outputs + output
                    six = six_sums(
                        six, scratch.terms, source_at, 1, offsets[:tiles], scratch.products, slope_at, TERMS * outputs
                    )
                    store_each(sums, at, outputs, six)
