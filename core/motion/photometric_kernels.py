"""Sending a warped block through a photometric curve."""

import numpy as np

from ..arrays import Floats, Planes, Scratch
from ..vectors.jit import helper, inline
from ..vectors.memory import full_block, load_block, store
from ..vectors.simd import maximum, minimum, total, where_above
from .warp import UNUSABLE

KNOTS = 3
# A channel's curve is piecewise linear: its slope changes at each knot.
CURVE = np.dtype(
    [
        ("offset", np.float32),
        ("slope", np.float32),
        ("knots", np.float32, KNOTS),
        ("changes", np.float32, KNOTS),
        ("white", np.float32),  # where results stop
        ("saturated", np.float32),  # a sample above this spoils its block
    ]
)
MOST_CHANNELS = 4
_SPOILT_SAMPLES = 2  # for each channel


@inline
def has_curve(curves: Floats) -> bool:
    """Whether there is a curve: all zeros stand for none."""
    return bool(curves[0].slope != 0)


@helper
def match_block_brightness(curves: Floats, basis: Floats, lines: Scratch, out: Planes, out_y: int, out_x: int) -> float:
    """Apply a `CURVE` to each channel, in place. Returns the factor for the block's variance, or `UNUSABLE`.

    `basis[0]` makes planes from channels, and `basis[1]` channels from planes.
    """
    count = basis.shape[1]
    power, lost = 0.0, 0.0
    for channel in range(count):
        curve, value = curves[channel], full_block(0.0)
        for plane in range(count):
            value += basis[1, channel, plane] * load_block(out, (plane, out_y, out_x))
        mean, slope = total(value) / 64, curve.slope
        matched = curve.offset + slope * value
        for knot in range(KNOTS):
            matched += curve.changes[knot] * maximum(value - curve.knots[knot], 0.0)
            if mean > curve.knots[knot]:
                slope += curve.changes[knot]
        store(lines, (8 * channel,), minimum(matched, curve.white))
        power += max(slope, 0.3 * curve.slope) ** 2 / count
        lost += total(where_above(value, curve.saturated, 1.0))
    for plane in range(count):
        value = full_block(0.0)
        for channel in range(count):
            value += basis[0, plane, channel] * load_block(lines, (8 * channel,))
        store(out, (plane, out_y, out_x), value)
    return UNUSABLE if lost > _SPOILT_SAMPLES * count else power
