"""Comparing an 8x8 patch of one grey picture with any place in another."""

import numpy as np

from ..arrays import Affine, Grey
from ..vectors.jit import inline
from ..vectors.memory import load_block, load_row
from ..vectors.simd import Block, block_of, rows_of


@inline
def is_inside(picture: Grey, x: float, y: float, inset: float) -> bool:
    """Whether a patch at (x, y) can be sampled, with `inset` to spare. Never true of NaN."""
    return bool((x >= inset) & (y >= inset) & (x < picture.shape[1] - 8 - inset) & (y < picture.shape[0] - 8 - inset))


@inline
def sample(picture: Grey, x: float, y: float) -> Block:
    """The patch whose corner is (x, y), bilinear."""
    left, top = int(x), int(y)
    west, last_west = load_block(picture, (top, left)), load_row(picture, (top + 8, left))
    upper = west + (load_block(picture, (top, left + 1)) - west) * (x - left)
    last = last_west + (load_row(picture, (top + 8, left + 1)) - last_west) * (x - left)
    return upper + (block_of((*rows_of(upper)[1:], last)) - upper) * (y - top)


@inline
def gradients(picture: Grey, left: int, top: int) -> tuple[Block, Block]:
    across = load_block(picture, (top, left + 1)) - load_block(picture, (top, left - 1))
    down = load_block(picture, (top + 1, left)) - load_block(picture, (top - 1, left))
    return across * 0.5, down * 0.5


def inverse(model: Affine) -> Affine:
    """The inverse. NumPy's takes ten times as long."""
    (xx, xy, x), (yx, yy, y), _ = model.tolist()
    area = xx * yy - xy * yx
    inverted: Affine = np.divide([[yy, -xy, xy * y - yy * x], [-yx, xx, yx * x - xx * y], [0, 0, area]], area)
    return inverted


@inline
def model_shift(model: Affine, scale: float, x: float, y: float) -> tuple[float, float]:
    """How far a full-size affine `model` moves the point (x, y) of a picture that is `scale` times smaller."""
    shift_x = (model[0, 0] - 1) * x + model[0, 1] * y + model[0, 2] / scale
    shift_y = model[1, 0] * x + (model[1, 1] - 1) * y + model[1, 2] / scale
    return shift_x, shift_y
