"""Updating a row of blocks with one aligned neighbour.

The neighbour counts by 1 / (its noise variance + its mismatch), where mismatch is whatever its difference from the
estimate so far exceeds noise by. That is a Kalman update: for each DCT coefficient on the brightness plane, where
misalignment shows, and for each block as a whole on the colour planes, which takes a third of the time.
"""

from typing import NamedTuple

import numpy as np

from ...frame import Pixels
from ...motion.warp import UNUSABLE
from ...vectors.dct import dct
from ...vectors.jit import inline
from ...vectors.simd import load_block, maximum, rows_of, store, total

# The 8x8 tables in `KalmanTuning.tables`.
DETECTION, MISMATCH, MISALIGNMENT, ALIASING_X, ALIASING_Y = range(5)
_LEAST_LEFT = 1e-6  # keeps a variance above zero when a neighbour is far cleaner than the estimate


class KalmanTuning(NamedTuple):
    tables: Pixels
    block_threshold: np.float32  # variances that a block's difference may reach before it is mismatch
    coefficient_threshold: np.float32  # the same for one coefficient
    carry: np.float32  # share of a neighbour's mismatch that the next one out inherits
    drift: np.float32  # misalignment that is always assumed
    suspicion: np.float32  # misalignment assumed where there is mismatch
    colour_threshold: np.float32
    colour_weight: np.float32
    luma_to_colour: np.float32  # share of the brightness plane's mismatch that the others inherit


class Estimates(NamedTuple):
    """A row of blocks of one lattice."""

    values: Pixels  # [plane, cell, 8, 8]: a spectrum on plane 0, pixels on the others
    spectral_variance: Pixels  # [cell, 8, 8]: of plane 0
    variance: Pixels  # [plane, cell]: of the others; on plane 0 it stays at the frame's own noise
    mismatch: Pixels  # [cell]: of the last neighbour, on plane 0


def new_estimates(planes: int, cells: int) -> Estimates:
    return Estimates(
        *(np.zeros(shape, np.float32) for shape in ((planes, cells, 8, 8), (cells, 8, 8), (planes, cells), cells))
    )


@inline
def update_brightness(
    estimates: Estimates, strip: Pixels, lattice: int, noises: Pixels, aliasing: Pixels, spectrum: Pixels,
    tuning: KalmanTuning,
) -> None:  # fmt: skip
    """`noises[cell]` is the neighbour's variance, and `aliasing[axis, cell]` is 1 half way between pixels."""
    tables = tuning.tables
    for cell in range(lattice, len(noises)):
        noise = noises[cell]
        if noise > UNUSABLE / 8:
            continue
        estimate, variance = load_block(estimates.values, (0, cell)), load_block(estimates.spectral_variance, (cell,))
        difference = dct(load_block(strip, (0, 4 - 4 * lattice, 8 * cell - 4 * lattice))) - estimate
        squared, expected = difference * difference, variance + noise * load_block(spectrum, (0,))
        excess = total((squared - tuning.block_threshold * expected) * load_block(tables, (DETECTION,)))
        mismatch = estimates.mismatch[cell] = max(excess, tuning.carry * estimates.mismatch[cell])
        # Misalignment and aliasing harm a coefficient in proportion to the signal in it.
        doubt = tuning.drift + tuning.suspicion * mismatch / (mismatch + noise + estimates.variance[0, cell])
        harm = aliasing[0, cell] * load_block(tables, (ALIASING_X,)) + aliasing[1, cell] * load_block(
            tables, (ALIASING_Y,)
        )
        harm += doubt * load_block(tables, (MISALIGNMENT,))
        spread = expected + maximum(squared - tuning.coefficient_threshold * expected, 0.0)
        spread += harm * maximum(estimate * estimate - variance, 0.0) + mismatch * load_block(tables, (MISMATCH,))
        gain = variance / spread
        store(estimates.values, (0, cell), estimate + gain * difference)
        store(estimates.spectral_variance, (cell,), variance * maximum(1.0 - gain, _LEAST_LEFT))


@inline
def update_colour(
    estimates: Estimates, strip: Pixels, lattice: int, plane: int, noises: Pixels, coarse_noise: float,
    tuning: KalmanTuning,
) -> None:  # fmt: skip
    """Mismatch is measured on means of four rows, whose variance is `coarse_noise` times that of a pixel."""
    for cell in range(lattice, len(noises)):
        if noises[cell] > UNUSABLE / 8:
            continue
        estimate, variance = load_block(estimates.values, (plane, cell)), estimates.variance[plane, cell]
        difference = load_block(strip, (plane, 4 - 4 * lattice, 8 * cell - 4 * lattice)) - estimate
        d0, d1, d2, d3, d4, d5, d6, d7 = rows_of(difference)
        upper, lower = (d0 + d1) + (d2 + d3), (d4 + d5) + (d6 + d7)
        expected = variance + noises[cell]
        excess = total(upper * upper + lower * lower) / 256 - tuning.colour_threshold * coarse_noise * expected
        mismatch = tuning.colour_weight * max(excess, 0.0) + tuning.luma_to_colour * estimates.mismatch[cell]
        gain = variance / (expected + mismatch)
        store(estimates.values, (plane, cell), estimate + gain * difference)
        estimates.variance[plane, cell] = variance * max(1 - gain, _LEAST_LEFT)
