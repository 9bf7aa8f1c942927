"""Samples of a frame's noise: blocks beside the same place in an adjacent frame.

With A a block's spectrum and D its difference from the other frame's, A x D averages to this frame's noise variance
whatever the other's is, and the picture cancels. Each sample comes as two halves, the coefficients split like a
chessboard, so that one half can say how far to trust the other without favouring small noise.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices, MotionField, Planes, Scratch
from ..motion.photometric_kernels import has_curve, match_block_brightness
from ..motion.warp import HALF_PIXEL_LOSS, UNUSABLE, between_pixels, can_warp, place_of, warp_block
from ..vectors.dct import dct
from ..vectors.jit import inline, kernel, single
from ..vectors.memory import full_block, load_block, store
from ..vectors.simd import Block, total, where_above

_ACROSS, _DOWN = np.mgrid[:8, :8]
RADIUS = np.hypot(_ACROSS, _DOWN)
HALVES = np.array([(half == (_ACROSS + _DOWN) % 2) & (RADIUS > 0) for half in (0, 1)], np.float32)
BAND = (RADIUS >= 3) & (_ACROSS < 6) & (_DOWN < 6)  # fine enough to hold little picture, and safe to interpolate
_BANDS = np.array([half * BAND / (half * BAND).sum() for half in HALVES], np.float32)
_LOSS = np.array([HALF_PIXEL_LOSS[_ACROSS], HALF_PIXEL_LOSS[_DOWN]], np.float32)
TEXTURE_WEIGHT = 0.3
_MOST_SATURATED = 7
_CLEARLY, _NO_SHEAR = 4.0, single(0)


class Samples(NamedTuple):
    variance: Floats  # [sample, plane, half]: in the band
    clutter: Floats  # [sample, plane, half]: noise, mismatch and some texture, in the *other* half
    differences: Floats  # [sample, plane, 8, 8]: D squared
    change: Floats  # [sample]: the energy of D; negative if the block was left out
    fine_power: Floats  # [sample]: the mean of A squared in the band, summed over the planes


def new_samples(count: int, planes: int) -> Samples:
    shapes = (count, planes, 2), (count, planes, 2), (count, planes, 8, 8), count, count
    return Samples(*(np.zeros(shape, np.float32) for shape in shapes))


@inline
def _is_fixed(own: Block, in_place: Block, moved: Block) -> bool:
    """Whether a block is fixed to the camera, as a rim is."""
    if_still, if_moved = own - in_place, own - moved
    return bool(_CLEARLY * total(if_still * if_still) < total(if_moved * if_moved))


@kernel
def sample_noise(
    planes: Planes, other: Planes, paired: bool, offsets: MotionField, curve: Floats, basis: Floats,
    saturated: Floats, rows: Indices, columns: Indices, factors: Floats, lines: Scratch, warped: Planes,
    samples: Samples,
) -> None:  # fmt: skip
    """Sample the blocks at (`rows`, `columns`), times `factors[plane, sample]`.

    Unless `paired`, the other frame counts as blank.
    A block is left out if much of its first plane is above `saturated[sample]`, or any of a dark one.
    """
    for index in range(len(rows)):
        row, column = rows[index], columns[index]
        kept, samples.change[index] = full_block(1.0), -1
        pixels = load_block(planes, (0, 8 * row, 8 * column))
        most = _MOST_SATURATED if total(pixels) > 24 * saturated[index] else 0
        if total(where_above(pixels, saturated[index], 1.0)) > most:
            continue
        if paired:
            x, y, shear_x, shear_y = place_of(offsets, row, column)
            if not can_warp(other, x, y):
                continue
            x, y = warp_block(other, x, y, shear_x, shear_y, lines, warped, 0, 0)
            if _is_fixed(pixels, load_block(other, (0, 8 * row, 8 * column)), load_block(warped, (0,))):
                x, y = warp_block(other, single(8 * column), single(8 * row), _NO_SHEAR, _NO_SHEAR, lines, warped, 0, 0)
            if has_curve(curve) and match_block_brightness(curve, basis, lines, warped, 0, 0) == UNUSABLE:
                continue
            kept -= between_pixels(x) * load_block(_LOSS, (0,))
            kept *= 1.0 - between_pixels(y) * load_block(_LOSS, (1,))
        samples.change[index] = 0
        for plane in range(len(planes)):
            own = factors[plane, index] * dct(load_block(planes, (plane, 8 * row, 8 * column)))
            difference = own - (
                factors[plane, index] * dct(load_block(warped, (plane,))) if paired else full_block(0.0)
            )
            squared = difference * difference
            store(samples.differences, (index, plane), 2.0 * squared / (1.0 + kept))
            for half in range(2):
                samples.variance[index, plane, half] = total(own * difference * load_block(_BANDS, (half,)))
                clutter = squared + TEXTURE_WEIGHT * own * own
                samples.clutter[index, plane, half] = total(clutter * load_block(HALVES, (1 - half,)))
            both_halves = load_block(_BANDS, (0,)) + load_block(_BANDS, (1,))
            samples.change[index] += total(squared * both_halves)
            samples.fine_power[index] += total(own * own * both_halves) / 2
