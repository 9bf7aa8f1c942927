"""Warping by a dense flow."""

import numpy as np

from ...arrays import Floats, Grey, Indices
from ...planes.kernels import MARGIN
from ...vectors.jit import inline, kernel, single
from ...vectors.memory import item, load_block, load_row, store
from ...vectors.simd import Row, rows_of, transpose

_PHASE_BITS = 10  # with fewer, a place that rounds the other way changes a sharp edge by several levels
PHASES = 1 << _PHASE_BITS
_SHARPNESS = -0.75  # of Keys's cubic


def _tap_table() -> Floats:
    """The cubic kernel: for each phase, four taps between two sets of four zeros."""
    far = np.abs(np.arange(-1, 3) - np.arange(PHASES)[:, None] / PHASES)
    inner, outer = (_SHARPNESS + 2) * far**3 - (_SHARPNESS + 3) * far**2 + 1, _SHARPNESS * (far - 1) * (far - 2) ** 2
    return np.pad(np.where(far < 1, inner, outer), [(0, 0), (4, 4)]).astype(np.float32)


_TAPS = _tap_table()


@inline
def _steps(place: float, side: int) -> int:
    """A place in phases, from the picture's edge."""
    above_zero = place if place > 0 else single(0)
    return int(
        np.int32((above_zero if above_zero < single(side - 1) else single(side - 1)) * single(PHASES) + single(0.5))
    )


@inline
def _down(plane: Grey, at: int, taps_at: int) -> Row:
    summed = load_row(plane, at) * item(_TAPS, taps_at + 4)
    for tap in range(1, 4):
        summed += load_row(plane, at + tap * plane.shape[1]) * item(_TAPS, taps_at + 4 + tap)
    return summed


@kernel
def warp_two(planes: tuple[Grey, Grey], places: Floats, lines: Indices, scratch: Floats, out: Floats) -> None:
    """Warp two planes with margins bicubically, at `places[y, x, (across, down)]`, into `out[plane, y, x]`.

    The rows of `out`, and the three `lines` of int32 zeros, hold whole eights. `scratch` is 8x8. Beyond its edges, a
    picture goes on as it is there.
    """
    (first, second), (height, width, _) = planes, places.shape
    corners, across, down = lines[0], lines[1], lines[2]
    for y in range(height):
        for x in range(width):  # by itself, this loop runs on vectors
            steps_x, steps_y = _steps(item(places, (y, x, 0)), width), _steps(item(places, (y, x, 1)), height)
            corners[x] = (
                (MARGIN - 1 + (steps_y >> _PHASE_BITS)) * first.shape[1] + MARGIN - 5 + (steps_x >> _PHASE_BITS)
            )
            across[x], down[x] = (steps_x & PHASES - 1) * _TAPS.shape[1], (steps_y & PHASES - 1) * _TAPS.shape[1]
        for x in range(0, width, 8):
            for lane in range(8):
                at, taps_x, taps_y = item(corners, x + lane), item(across, x + lane), item(down, x + lane)
                # The first plane's four products fill half of a row, and the second's the other half.
                products = _down(first, at + 4, taps_y) * load_row(_TAPS, taps_x + 4)
                store(scratch, (lane, 0), products + _down(second, at, taps_y) * load_row(_TAPS, taps_x))
            a, b, c, d, e, f, g, h = rows_of(transpose(load_block(scratch, (0, 0))))
            store(out, (0, y, x), a + b + c + d)
            store(out, (1, y, x), e + f + g + h)
