"""Measuring a tile without a transform, by sums over its 16 *cells* of 4x4 pixels. They fill one vector, row by row."""

from typing import Any, TypeAlias

import numpy as np

from ...arrays import Floats, Planes
from ...vectors.bands import BAND_OF, BANDS
from ...vectors.dct import MATRIX
from ...vectors.jit import helper, inline, record_of
from ...vectors.memory import full_sixteen, item, load_sixteen, prefetch_soon, store
from ...vectors.simd import evens_and_odds
from .kalman import MOST_PLANES

Cells: TypeAlias = Any

# A mismatch shows best in coarse frequencies, which is where the cells' means lie.
FINE_WEIGHT, COARSE_WEIGHT = 0.004, 0.1
_AHEAD_PX = 48
_IN_MEANS = (MATRIX.reshape(8, 2, 4).sum(axis=2) ** 2).sum(axis=1) / 4
_IN_CELLS = np.outer(_IN_MEANS, _IN_MEANS).ravel()  # the share of each coefficient's power that the cells' means hold
_BEND = (2 - 2 * np.cos(np.pi * np.arange(8) / 8)) ** 2
_IN_DETAIL = np.add.outer(_BEND, _BEND).ravel() / 64

Gauge: TypeAlias = Any
# What noise of variance 1 gives in each plane, and the measures of the last tile.
GAUGE = record_of(
    by_band=(MOST_PLANES, 2 * BANDS),  # each band's part in `of_block`
    of_block=(16,),  # as `block_mismatch`
    of_pixel=(16,),  # as the square of a pixel
    of_mean=(16,),  # as the square of a cell's mean
    of_detail=(16,),  # as `detail_of`
    mismatch=(MOST_PLANES, 16),  # each cell's weighted squared difference
    means=(MOST_PLANES, 16),  # and its mean difference
)


@helper
def set_noise(gauge: Gauge, spectrum: Floats) -> None:
    for plane in range(len(spectrum)):
        gauge.by_band[plane, :] = gauge.of_block[plane] = gauge.of_mean[plane] = gauge.of_detail[plane] = 0
        gauge.of_pixel[plane] = 0
        for coefficient in range(64):
            power = spectrum[plane, coefficient]
            weighted = power * (FINE_WEIGHT + COARSE_WEIGHT * _IN_CELLS[coefficient])
            gauge.by_band[plane, BAND_OF[coefficient]] += weighted
            gauge.of_block[plane] += weighted
            gauge.of_pixel[plane] += power / 64
            gauge.of_mean[plane] += power * _IN_CELLS[coefficient] / 64
            gauge.of_detail[plane] += power * _IN_DETAIL[coefficient]


@inline
def _by_cell(first: Cells, second: Cells, third: Cells, fourth: Cells) -> Cells:
    """Sums over four columns, of four rows of 16."""
    upper, lower = evens_and_odds(first, second), evens_and_odds(third, fourth)
    evens, odds = evens_and_odds(upper[0] + upper[1], lower[0] + lower[1])
    return evens + odds


@inline
def _differences(own: Planes, y: int, x: int, other: Planes, other_y: int, other_x: int, plane: int) -> Any:
    """The sum of four lines' differences, and of their squares."""
    sums, squares = full_sixteen(0.0), full_sixteen(0.0)
    for line in range(4):
        prefetch_soon(own, (plane, y + line, x + _AHEAD_PX))
        difference = load_sixteen(own, (plane, y + line, x)) - load_sixteen(other, (plane, other_y + line, other_x))
        sums += difference
        squares += difference * difference
    return sums, squares


@inline
def compare(gauge: Gauge, plane: int, own: Planes, y: int, x: int, other: Planes, other_y: int, other_x: int) -> None:
    """Set a plane's `mismatch` and `means`, for a tile of `own`, which lies in memory, less one that is at hand."""
    first = _differences(own, y, x, other, other_y, other_x, plane)
    second = _differences(own, y + 4, x, other, other_y + 4, other_x, plane)
    third = _differences(own, y + 8, x, other, other_y + 8, other_x, plane)
    fourth = _differences(own, y + 12, x, other, other_y + 12, other_x, plane)
    means = _by_cell(first[0], second[0], third[0], fourth[0]) * (1 / 16)
    squares = _by_cell(first[1], second[1], third[1], fourth[1])
    store(gauge.means, (plane, 0), means)
    store(gauge.mismatch, (plane, 0), FINE_WEIGHT * squares + (16 * COARSE_WEIGHT) * means * means)


@inline
def block_mismatch(gauge: Gauge, plane: int, block: int) -> float:
    cell = 16 * plane + 8 * (block >> 1) + 2 * (block & 1)
    upper = item(gauge.mismatch, cell) + item(gauge.mismatch, cell + 1)
    summed: float = upper + item(gauge.mismatch, cell + 4) + item(gauge.mismatch, cell + 5)
    return summed


@inline
def _bends(planes: Planes, plane: int, y: int, x: int) -> Cells:
    """The squared second differences, across and down, in the middle two of four lines."""
    squares = full_sixteen(0.0)
    for line in range(y + 1, y + 3):
        twice = 2.0 * load_sixteen(planes, (plane, line, x))
        across = load_sixteen(planes, (plane, line, x - 1)) + load_sixteen(planes, (plane, line, x + 1)) - twice
        down = load_sixteen(planes, (plane, line - 1, x)) + load_sixteen(planes, (plane, line + 1, x)) - twice
        squares += across * across + down * down
    return squares


@inline
def detail_of(planes: Planes, plane: int, y: int, x: int) -> Cells:
    """The power of each cell's fine detail."""
    upper = _bends(planes, plane, y, x), _bends(planes, plane, y + 4, x)
    return _by_cell(*upper, _bends(planes, plane, y + 8, x), _bends(planes, plane, y + 12, x)) * (1 / 8)
