"""Resampling one 8x8 block of another picture: Lanczos in two passes, each of which may shear."""

import numpy as np

from ..arrays import BlockMap, Floats, MotionField, Planes, Scratch
from ..vectors.jit import aligned_zeros, inline, single
from ..vectors.memory import full_block, item, load_block, load_row, prefetch_soon, store
from ..vectors.simd import Row, block_of, rows_of, sliding, transpose

UNUSABLE = 1e18  # the variance of a block that must not be merged
_LINES = 15
_AHEAD_PX = 32
_PHASE_BITS = 5
_PHASES = 1 << _PHASE_BITS
_FIXED_BITS = 16
_FIXED_POINT = 1 << _FIXED_BITS
MAX_SHEAR = single(0.25)
NEGLIGIBLE_PX = single(0.07)
_ZERO, _HALF, _EIGHTH, _TO_CENTRE_PX = map(single, (0, 0.5, 0.125, 3.5))


def _lanczos_table() -> Floats:
    """Weights of the pixels -3 to 4, for each position from -1 to 2."""
    distance = np.arange(-3, 5) - np.arange(-_PHASES, 2 * _PHASES + 1)[:, None] / _PHASES
    weights = np.sinc(distance) * np.sinc(distance / 3.5) * (np.abs(distance) < 3)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


_TAPS = _lanczos_table()
_TAP_ROWS = np.repeat(_TAPS[_PHASES : 2 * _PHASES + 1, 1:7, None], 8, axis=2)  # [phase, tap]: each tap as a row
# The share of power that each DCT frequency loses half way between pixels.
HALF_PIXEL_LOSS = (
    1 - np.abs(np.exp(1j * np.pi / 8 * np.outer(np.arange(8), np.arange(8))) @ _TAPS[3 * _PHASES // 2]) ** 2
)


def new_lines(planes: int) -> Scratch:
    """Scratch for a block between the two passes."""
    return aligned_zeros(planes * _LINES, 8)


@inline
def _six_taps(phase: int) -> tuple[Row, ...]:
    """The weights of the pixels -2 to 3, for a position of `phase / _PHASES` from 0 to 1."""
    at = 48 * phase
    first, second, third = load_row(_TAP_ROWS, at), load_row(_TAP_ROWS, at + 8), load_row(_TAP_ROWS, at + 16)
    return (
        first,
        second,
        third,
        load_row(_TAP_ROWS, at + 24),
        load_row(_TAP_ROWS, at + 32),
        load_row(_TAP_ROWS, at + 40),
    )


@inline
def _filter_row(source: Planes, at: int, taps: tuple[Row, ...]) -> Row:
    """Resample a row. `at` counts through the whole of `source`."""
    prefetch_soon(source, at + _AHEAD_PX)
    x0, x1, x2, x3, x4, x5, _, _ = rows_of(sliding(load_row(source, at - 2), load_row(source, at + 6)))
    return (taps[0] * x0 + taps[1] * x1 + taps[2] * x2) + (taps[3] * x3 + taps[4] * x4 + taps[5] * x5)


@inline
def _resample_across(source: Planes, x: float, y: float, shear: float, lines: Scratch) -> None:
    (planes, height, width), top = source.shape, int(y) - 3
    start = int(((x + shear * (top - y - 3.5)) * _PHASES + 0.5) * _FIXED_POINT)
    # One number holds the place in `source`, the phase, and fractions of that.
    step = int(shear * (_PHASES * _FIXED_POINT)) + width * _PHASES * _FIXED_POINT
    for plane in range(planes):
        position = start + (plane * height + top) * width * _PHASES * _FIXED_POINT
        for row in range(_LINES):
            phases = (position + row * step) >> _FIXED_BITS
            filtered = _filter_row(source, phases >> _PHASE_BITS, _six_taps(phases & (_PHASES - 1)))
            store(lines, 8 * (_LINES * plane + row), filtered)


@inline
def _resample_down(lines: Scratch, planes: int, y: float, shear: float, out: Planes, out_y: int, out_x: int) -> None:
    first = int(((y - int(y) + 1 - 3.5 * shear) * _PHASES + 0.5) * _FIXED_POINT)
    step = int(shear * (_PHASES * _FIXED_POINT))

    def of_column(column: int) -> Row:
        return load_row(_TAPS, ((first + column * step) >> _FIXED_BITS,))

    left, right = (of_column(0), of_column(1), of_column(2), of_column(3)), (of_column(4), of_column(5))
    taps = rows_of(transpose(block_of(left + right + (of_column(6), of_column(7)))))
    for plane in range(planes):
        block = full_block(0.0)
        for tap in range(8):
            block += taps[tap] * load_block(lines, (_LINES * plane + tap,))
        store(out, (plane, out_y, out_x), block)


@inline
def _resample_level(source: Planes, x: float, y: float, lines: Scratch, out: Planes, out_y: int, out_x: int) -> None:
    """Both passes without shear, where the taps are the same throughout and stay in registers."""
    left, top = int(x), int(y)
    across, down_phase = _six_taps(int((x - left) * _PHASES + 0.5)), int((y - top) * _PHASES + 0.5)
    for plane in range(len(source)):
        corner = (plane * source.shape[1] + top - 2) * source.shape[2] + left
        for row in range(13):
            store(lines, (_LINES * plane + row,), _filter_row(source, corner + row * source.shape[2], across))
    down = _six_taps(down_phase)
    for plane in range(len(source)):
        block = down[0] * load_block(lines, (_LINES * plane,))
        for tap in range(1, 6):
            block += down[tap] * load_block(lines, (_LINES * plane + tap,))
        store(out, (plane, out_y, out_x), block)


@inline
def can_warp(source: Planes, x: float, y: float) -> bool:
    """Whether all that the block at (x, y) draws on is in `source`. Never true of NaN."""
    return bool(5 <= x <= source.shape[2] - 14 and 5 <= y <= source.shape[1] - 14)


@inline
def warp_block(
    source: Planes, x: float, y: float, shear_x: float, shear_y: float, lines: Scratch, out: Planes, out_y: int,
    out_x: int,
) -> tuple[float, float]:  # fmt: skip
    """Write the block at (x, y) to `out[:, out_y:, out_x:]`. Returns the corner, rounded if that spared resampling.

    Each row lies `shear_x` further right than the one above, and each column `shear_y` lower than the one before.
    """
    whole_x, whole_y = single(int(x + _HALF)), single(int(y + _HALF))
    slant_x, slant_y = _TO_CENTRE_PX * abs(shear_x), _TO_CENTRE_PX * abs(shear_y)
    if abs(x - whole_x) + slant_x < NEGLIGIBLE_PX and abs(y - whole_y) + slant_y < NEGLIGIBLE_PX:
        for plane in range(len(source)):
            store(out, (plane, out_y, out_x), load_block(source, (plane, int(whole_y), int(whole_x))))
        return whole_x, whole_y
    if slant_x < _HALF * NEGLIGIBLE_PX and slant_y < _HALF * NEGLIGIBLE_PX:
        _resample_level(source, x, y, lines, out, out_y, out_x)
    else:
        _resample_across(source, x, y, shear_x, lines)
        _resample_down(lines, len(source), y, shear_y, out, out_y, out_x)
    return x, y


@inline
def _gentler_slope(before: float, here: float, after: float) -> float:
    """The gentler of the slopes to the blocks on either side, so that the edge of an object is no shear."""
    first, second = (here - before) * _EIGHTH, (after - here) * _EIGHTH
    lower, higher = (first, second) if first < second else (second, first)
    if lower > 0:
        return lower if lower < MAX_SHEAR else MAX_SHEAR
    if higher < 0:
        return higher if higher > -MAX_SHEAR else -MAX_SHEAR
    return _ZERO


@inline
def place_of(offsets: MotionField, row: int, column: int) -> tuple[float, float, float, float]:
    """Where `offsets` take a block, as `warp_block` wants it: the corner and the two shears."""
    x, y = item(offsets, (row, column, 0)), item(offsets, (row, column, 1))
    shear_x = _gentler_slope(item(offsets, (row - 1, column, 0)), x, item(offsets, (row + 1, column, 0)))
    shear_y = _gentler_slope(item(offsets, (row, column - 1, 1)), y, item(offsets, (row, column + 1, 1)))
    return single(8 * column) + x, single(8 * row) + y, shear_x, shear_y


@inline
def between_pixels(position: float) -> float:
    """How far between pixels a place is: 0 on one, and 1 half way to the next, where resampling loses most."""
    fraction = position - single(int(position))
    return single(4) * fraction * (single(1) - fraction)


@inline
def stats_at(stats: BlockMap, plane: int, x: float, y: float) -> Row:
    """The eight numbers of `stats[plane]` for the block at (x, y): from those it lies on, by their shares."""
    column, row = int(x) >> 3, int(y) >> 3
    right, down = x * _EIGHTH - single(column), y * _EIGHTH - single(row)
    left, up = single(1) - right, single(1) - down
    above = 8 * ((plane * stats.shape[1] + row) * stats.shape[2] + column)
    below = above + 8 * stats.shape[2]
    upper = left * load_row(stats, above) + right * load_row(stats, above + 8)
    return up * upper + down * (left * load_row(stats, below) + right * load_row(stats, below + 8))
