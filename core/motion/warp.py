"""Resampling one 8x8 block of a neighbouring frame: Lanczos in two passes, each of which may shear."""

import numpy as np

from ..frame import Pixels
from ..vectors.jit import inline
from ..vectors.simd import (
    Row,
    block_of,
    full_block,
    load_block,
    load_row,
    maximum,
    minimum,
    prefetch_block,
    rows_of,
    store,
    total,
    transpose,
    where_above,
)

SCRATCH_ROWS = 15
TONE_KNOTS = 4
TONE_SHAPE = (4, 2 * TONE_KNOTS + 2)
UNUSABLE = 1e12  # the variance of a block that must not be merged
_PHASES = 32
_MAX_SHEAR = 0.25
_NEGLIGIBLE_PX = 0.07


def _lanczos_table() -> Pixels:
    """Weights of the pixels -3 to 4, for each position from -1 to 2."""
    distance = np.arange(-3, 5) - np.arange(-_PHASES, 2 * _PHASES + 1)[:, None] / _PHASES
    weights = np.sinc(distance) * np.sinc(distance / 3.5) * (np.abs(distance) < 3)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


_TAPS = _lanczos_table()
# The share of power that each DCT frequency loses half way between pixels.
HALF_PIXEL_LOSS = (
    1 - np.abs(np.exp(1j * np.pi / 8 * np.outer(np.arange(8), np.arange(8))) @ _TAPS[3 * _PHASES // 2]) ** 2
)


@inline
def _shear(before: float, here: float, after: float) -> float:
    """The gentler of the slopes to the blocks on either side, so that the edge of an object is no shear."""
    first, second = (here - before) / 8, (after - here) / 8
    slope = max(min(first, second), 0.0) + min(max(first, second), 0.0)
    return min(slope, _MAX_SHEAR) if slope > -_MAX_SHEAR else -_MAX_SHEAR


@inline
def _resample_across(source: Pixels, x: float, y: float, shear: float, lines: Pixels) -> None:
    for row in range(SCRATCH_ROWS):
        line = int(y) - 3 + row
        position = int((x + shear * (line - y - 3.5)) * _PHASES + 0.5)
        left, phase = position // _PHASES - 3, position % _PHASES + _PHASES
        t = _TAPS[phase]
        taps = (t[1], t[2], t[3], t[4], t[5], t[6])
        for plane in range(source.shape[0]):
            value = taps[0] * load_row(source, (plane, line, left + 1))
            for tap in range(1, 6):
                value += taps[tap] * load_row(source, (plane, line, left + 1 + tap))
            store(lines, (plane, row, 0), value)


@inline
def _column_taps(fraction: float, shear: float, column: int) -> Row:
    return load_row(_TAPS, (int((fraction + shear * (column - 3.5) + 1) * _PHASES + 0.5), 0))


@inline
def _resample_down(lines: Pixels, y: float, shear: float, out: Pixels, out_y: int, out_x: int) -> None:
    f = y - int(y)
    left = (_column_taps(f, shear, 0), _column_taps(f, shear, 1), _column_taps(f, shear, 2), _column_taps(f, shear, 3))
    right = (_column_taps(f, shear, 4), _column_taps(f, shear, 5), _column_taps(f, shear, 6), _column_taps(f, shear, 7))
    taps = rows_of(transpose(block_of(left + right)))
    for plane in range(lines.shape[0]):
        block = full_block(0.0)
        for tap in range(8):
            block += taps[tap] * load_block(lines, (plane, tap, 0))
        store(out, (plane, out_y, out_x), block)


@inline
def _resample_level(source: Pixels, x: float, y: float, lines: Pixels, out: Pixels, out_y: int, out_x: int) -> None:
    """Both passes without shear, where the taps are the same throughout and stay in registers."""
    across, down = _TAPS[int((x - int(x) + 1) * _PHASES + 0.5)], _TAPS[int((y - int(y) + 1) * _PHASES + 0.5)]
    taps, left, top = (across[1], across[2], across[3], across[4], across[5], across[6]), int(x) - 2, int(y) - 2
    for plane in range(source.shape[0]):
        for row in range(13):
            value = taps[0] * load_row(source, (plane, top + row, left))
            for tap in range(1, 6):
                value += taps[tap] * load_row(source, (plane, top + row, left + tap))
            store(lines, (plane, row, 0), value)
    for plane in range(source.shape[0]):
        block = down[1] * load_block(lines, (plane, 0, 0))
        for tap in range(1, 6):
            block += down[1 + tap] * load_block(lines, (plane, tap, 0))
        store(out, (plane, out_y, out_x), block)


@inline
def warp_block(
    source: Pixels, offsets: Pixels, row: int, column: int, lines: Pixels, out: Pixels, out_y: int, out_x: int
) -> tuple[float, float]:
    """Write what block (row, column) looks like in `source` to `out[:, out_y:, out_x:]`.

    Returns the corner it was taken from, or (-1, -1) if that is outside the picture.
    """
    x, y = 8.0 * column + offsets[row, column, 0], 8.0 * row + offsets[row, column, 1]
    if not (5 <= x <= source.shape[2] - 14 and 5 <= y <= source.shape[1] - 14):
        return -1.0, -1.0
    shear_x = _shear(offsets[row - 1, column, 0], offsets[row, column, 0], offsets[row + 1, column, 0])
    shear_y = _shear(offsets[row, column - 1, 1], offsets[row, column, 1], offsets[row, column + 1, 1])
    whole_x, whole_y = int(x + 0.5), int(y + 0.5)
    if column & 1:
        for plane in range(source.shape[0]):
            prefetch_block(source, (plane, whole_y + 4, whole_x + 48))
    if max(abs(x - whole_x) + 3.5 * abs(shear_x), abs(y - whole_y) + 3.5 * abs(shear_y)) < _NEGLIGIBLE_PX:
        for plane in range(source.shape[0]):
            store(out, (plane, out_y, out_x), load_block(source, (plane, whole_y, whole_x)))
        return float(whole_x), float(whole_y)
    if 3.5 * max(abs(shear_x), abs(shear_y)) < _NEGLIGIBLE_PX / 2:
        _resample_level(source, x, y, lines, out, out_y, out_x)
    else:
        _resample_across(source, x, y, shear_x, lines)
        _resample_down(lines, y, shear_y, out, out_y, out_x)
    return x, y


@inline
def retone_block(tone: Pixels, basis: Pixels, lines: Pixels, out: Pixels, out_y: int, out_x: int) -> float:
    """Send the colour channels of a warped block through a tone curve, in place. Returns what that does to variance.

    `tone[channel]` is the offset, the slope, then (knot, change of slope) pairs, then white, at which results stop,
    and the value above which a sample is saturated and spoils the block. `basis` makes planes from channels.
    """
    count = basis.shape[0]
    power, lost = 0.0, 0.0
    for channel in range(count):
        curve = tone[channel]
        white, saturated = curve[2 * TONE_KNOTS], curve[2 * TONE_KNOTS + 1]
        value = full_block(0.0)
        for plane in range(count):
            value += basis[plane, channel] * load_block(out, (plane, out_y, out_x))
        mean, slope = total(value) / 64, curve[1]
        toned = curve[0] + slope * value
        for knot in range(2, 2 * TONE_KNOTS, 2):
            toned += curve[knot + 1] * maximum(value - curve[knot], 0.0)
            slope += curve[knot + 1] * (mean > curve[knot])
        store(lines, (channel, 0, 0), minimum(toned, white))
        power += max(slope, 0.3 * curve[1]) ** 2 / count
        lost += total(where_above(value, saturated, 1.0))
    for plane in range(count):
        value = full_block(0.0)
        for channel in range(count):
            value += basis[plane, channel] * load_block(lines, (channel, 0, 0))
        store(out, (plane, out_y, out_x), value)
    return UNUSABLE if lost > 2 * count else power
