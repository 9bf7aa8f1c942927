"""Convolutions of 3x3 with a quarter of the multiplications: Winograd's F(4x4, 3x3), after Lavin and Gray.

A *tile* is 4x4 cells. With the cells around it, it is *spread* into 36 terms. Each term is multiplied by a matrix of
its own, and the products are *gathered* into the tile's outputs. Sheets are [picture, y, x, channel].
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Indices
from ...vectors.jit import aligned_zeros, helper, inline, kernel
from ...vectors.memory import full_lanes, full_sixteen, load_lanes, store
from ...vectors.simd import Lanes, maximum
from ...vectors.width import LANES
from .convolution import CELLS_AT_ONCE, CHANNELS_AT_ONCE, Convolution, six_sums

TILE_CELLS, TERMS = 4, 36
TILES_AT_ONCE = 4 * CELLS_AT_ONCE
_ALONG_ONE_AXIS = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
TERMS_OF_TAPS = np.kron(_ALONG_ONE_AXIS, _ALONG_ONE_AXIS).astype(np.float32)  # [term, tap]


class Workspace(NamedTuple):
    """Scratch. Terms and products are flat, as [tile, term, channel]. `between` holds a tile after the first axis.

    `strip` is for rows on their way to the next convolution.
    """

    terms: Floats
    products: Floats
    between: Floats
    strip: Floats


def new_scratch(channels: int, strip_values: int = 0) -> Workspace:
    terms, products = aligned_zeros(2, (TILES_AT_ONCE + 1) * TERMS * channels)
    return Workspace(terms, products, aligned_zeros(TERMS * LANES), aligned_zeros(strip_values))


def count_tiles(sheet: Floats) -> int:
    return int(len(sheet) * -(-sheet.shape[1] // TILE_CELLS) * -(-sheet.shape[2] // TILE_CELLS))


@inline
def _spread_six(six: tuple[Lanes, ...]) -> tuple[Lanes, ...]:
    a, b, c, d, e, f = six
    even, odd, near_even, near_odd = e - 4.0 * c, d - 4.0 * b, e - c, 2.0 * (d - b)
    first, last = 4.0 * a - 5.0 * c + e, 4.0 * b - 5.0 * d + f
    return first, even + odd, even - odd, near_even + near_odd, near_even - near_odd, last


@inline
def _gather_four(six: tuple[Lanes, ...]) -> tuple[Lanes, ...]:
    a, b, c, d, e, f = six
    near_sum, near_step, far_sum, far_step = b + c, b - c, d + e, d - e
    return a + near_sum + far_sum, near_step + 2.0 * far_step, near_sum + 4.0 * far_sum, near_step + 8.0 * far_step + f


@inline
def _load_six(values: Floats, at: int, step: int) -> tuple[Lanes, ...]:
    a, b, c = load_lanes(values, at), load_lanes(values, at + step), load_lanes(values, at + 2 * step)
    d, e, f = load_lanes(values, at + 3 * step), load_lanes(values, at + 4 * step), load_lanes(values, at + 5 * step)
    return a, b, c, d, e, f


@inline
def store_each(values: Floats, at: int, step: int, vectors: tuple[Lanes, ...]) -> None:
    for number in range(len(vectors)):
        store(values, at + number * step, vectors[number])


@inline
def place_of(sheet: Floats, tile: int) -> tuple[int, int, int]:
    """A tile's picture, first row and first column."""
    down, across = -(-sheet.shape[1] // TILE_CELLS), -(-sheet.shape[2] // TILE_CELLS)
    return tile // (down * across), TILE_CELLS * (tile // across % down), TILE_CELLS * (tile % across)


@inline
def _cell_or_zero(sheet: Floats, picture: int, y: int, x: int, channel: int) -> Lanes:
    is_inside = 0 <= y < sheet.shape[1] and 0 <= x < sheet.shape[2]
    return load_lanes(sheet, (picture, y, x, channel)) if is_inside else full_lanes(0.0)


@helper
def spread(sheet: Floats, tile: int, terms: Floats, at: int, between: Floats) -> None:
    picture, top, left = place_of(sheet, tile)
    _, height, width, channels = sheet.shape
    is_inside = 0 < top < height - TILE_CELLS and 0 < left < width - TILE_CELLS
    corner = ((picture * height + top - 1) * width + left - 1) * channels
    for channel in range(0, channels, LANES):
        if is_inside:
            for row in range(6):
                six = _load_six(sheet, corner + row * width * channels + channel, channels)
                store_each(between, 6 * row * LANES, LANES, _spread_six(six))
        else:
            for row in range(6):
                for column in range(6):
                    cell = _cell_or_zero(sheet, picture, top - 1 + row, left - 1 + column, channel)
                    store(between, (6 * row + column) * LANES, cell)
                store_each(between, 6 * row * LANES, LANES, _spread_six(_load_six(between, 6 * row * LANES, LANES)))
        for column in range(6):
            six = _spread_six(_load_six(between, column * LANES, 6 * LANES))
            store_each(terms, at + column * channels + channel, 6 * channels, six)


@helper
def _gather(
    how: Convolution,
    scratch: Workspace,
    at: int,
    source: Floats,
    tile: int,
    skipped: Floats,
    out: Floats,
    out_start: int,
) -> None:
    picture, top, left = place_of(source, tile)
    (_, height, width, _), channels = source.shape, how.biases.size
    for channel in range(0, channels, LANES):
        for column in range(6):
            six = _load_six(scratch.products, at + column * channels + channel, 6 * channels)
            store_each(scratch.between, column * LANES, 6 * LANES, _gather_four(six))
        bias = load_lanes(how.biases, channel)
        for row in range(min(TILE_CELLS, height - top)):
            four = _gather_four(_load_six(scratch.between, 6 * row * LANES, LANES))
            place = ((picture * height + top + row) * width + left) * channels + channel - out_start
            for column in range(TILE_CELLS):
                if left + column < width:
                    cell, there = maximum(four[column] + bias, how.floor), place + column * channels
                    store(out, there, cell + load_lanes(skipped, there) if how.adds else cell)


@inline
def _multiply(offsets: Indices, weights: Floats, tiles: int, outputs: int, scratch: Workspace) -> None:
    inputs, groups, zero = len(offsets), outputs // CHANNELS_AT_ONCE, full_sixteen(0.0)
    for term in range(TERMS):
        for tile in range(0, tiles, CELLS_AT_ONCE):
            for group in range(groups):
                sums = six_sums(
                    (zero, zero, zero, zero, zero, zero), scratch.terms, (tile * TERMS + term) * inputs, TERMS * inputs,
                    offsets, weights, (term * groups + group) * inputs * CHANNELS_AT_ONCE, CHANNELS_AT_ONCE,
                )  # fmt: skip
                place = (tile * TERMS + term) * outputs + group * CHANNELS_AT_ONCE
                store_each(scratch.products, place, TERMS * outputs, sums)


@kernel
def convolve_tiles(
    how: Convolution,
    source: Floats,
    skipped: Floats,
    out: Floats,
    out_start: int,
    first: int,
    last: int,
    scratch: Workspace,
) -> None:
    """Convolve tiles `first` to `last`. Beyond its edges, a picture is zero.

    `skipped` and `out` are flat, and hold their sheets from `out_start` on.
    """
    inputs, outputs = source.shape[3], how.biases.size
    for start in range(first, last, TILES_AT_ONCE):
        tiles = min(TILES_AT_ONCE, last - start)
        for tile in range(tiles):
            spread(source, start + tile, scratch.terms, tile * TERMS * inputs, scratch.between)
        _multiply(how.offsets, how.weights, tiles, outputs, scratch)
        for tile in range(tiles):
            _gather(how, scratch, tile * TERMS * outputs, source, start + tile, skipped, out, out_start)
