"""Warping by a dense flow."""

import numpy as np

from ...arrays import Floats, Grey
from ...planes.kernels import MARGIN
from ...vectors.jit import inline, integer, kernel, single
from ...vectors.memory import item, load_block, load_row, store
from ...vectors.simd import Row, rows_of, transpose

PHASES = 64
_SHARPNESS = -0.75  # of Keys's cubic


def _tap_table() -> Floats:
    """For each phase, four taps between two sets of four zeros."""
    far = np.abs(np.arange(-1, 3) - np.arange(PHASES)[:, None] / PHASES)
    inner, outer = (_SHARPNESS + 2) * far**3 - (_SHARPNESS + 3) * far**2 + 1, _SHARPNESS * (far - 1) * (far - 2) ** 2
    return np.pad(np.where(far < 1, inner, outer), [(0, 0), (4, 4)]).astype(np.float32)


_TAPS = _tap_table()


@inline
def _pixel_and_phase(place: float, side: int) -> tuple[int, int]:
    """In the plane, of the first tap."""
    within = min(place if place > 0 else single(0), single(side - 1))
    steps = integer(within * single(PHASES) + single(0.5))
    return MARGIN - 1 + steps // PHASES, steps % PHASES


@inline
def _down(plane: Grey, y: int, x: int, phase: int) -> Row:
    summed = load_row(plane, (y, x)) * item(_TAPS, (phase, 4))
    for tap in range(1, 4):
        summed += load_row(plane, (y + tap, x)) * item(_TAPS, (phase, 4 + tap))
    return summed


@kernel
def warp_two(first: Grey, second: Grey, places: Floats, room: Floats, out: Floats) -> None:
    """Bicubically, two planes with margins at `places[y, x, (across, down)]`, into `out[plane, y, x]`.

    The rows of `out` hold whole eights, and `room` is 8x8. Beyond its edges, a picture goes on as it is there.
    """
    height, width, _ = places.shape
    for y in range(height):
        for x in range(0, width, 8):
            for lane in range(8):
                here = min(x + lane, width - 1)
                left, across = _pixel_and_phase(item(places, (y, here, 0)), width)
                top, down = _pixel_and_phase(item(places, (y, here, 1)), height)
                # The first plane's four products fill half of a row, and the second's the other half.
                products = _down(first, top, left, down) * load_row(_TAPS, (across, 4))
                store(room, (lane, 0), products + _down(second, top, left - 4, down) * load_row(_TAPS, (across, 0)))
            a, b, c, d, e, f, g, h = rows_of(transpose(load_block(room, (0, 0))))
            store(out, (0, y, x), a + b + c + d)
            store(out, (1, y, x), e + f + g + h)
