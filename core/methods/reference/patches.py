"""Distances between patches, for the methods that search for similar ones."""

import cv2
import numpy as np

from ...arrays import Floats, Grey
from ...vectors.jit import inline
from ...vectors.memory import full_block, load_block, load_row
from ...vectors.simd import Block, total

FAR = 1e30


def patch_statistics(picture: Grey, first: int, last_y: int, last_x: int) -> Floats:
    """[mean, energy about the mean] of the 8x8 patch at each corner. Corners outside the limits are `FAR` from all."""
    wide = picture.astype(np.float64)
    means, squares = (cv2.blur(values, (8, 8), anchor=(0, 0)) for values in (wide, wide * wide))
    statistics = np.stack([means, np.full_like(means, FAR)]).astype(np.float32)
    inside = np.s_[first : last_y + 1, first : last_x + 1]
    statistics[1][inside] = 64 * (squares - means**2)[inside]
    return statistics


@inline
def squared_distances(source: Grey, y: int, x: int, target: Grey, statistics: Floats, top: int, left: int) -> Block:
    """The distances from the 8x8 patch at (x, y) to each of the 64 of `target` whose corners start at (left, top).

    As correlations, which take half the work of differences; about the means, which keeps float32 exact enough.
    """
    patch = load_block(source, (y, x))
    mean = total(patch) * np.float32(1 / 64)
    correlation = full_block(0.0)
    for across in range(8):
        for down in range(8):
            correlation += (source[y + down, x + across] - mean) * load_block(target, (top + down, left + across))
    step = load_block(statistics, (0, top, left)) - mean
    own_energy = total((patch - mean) * (patch - mean))
    return load_block(statistics, (1, top, left)) + own_energy - 2.0 * correlation + 64.0 * step * step


def patch_weights(radius: int, gaussian: bool) -> Floats:
    """Weights for a patch of up to 7x7, in the corner of 8x8: ones, or a Gaussian of half the radius that sums to 1."""
    offsets = np.arange(8) - radius
    line = (offsets <= radius) * (np.exp(-2 * (offsets / radius) ** 2) if gaussian else 1.0)
    weights = np.outer(line, line)
    return np.asarray(weights / weights.sum() if gaussian else weights, np.float32)


@inline
def weighted_distance(source: Grey, y: int, x: int, target: Grey, to_y: int, to_x: int, weights: Floats) -> float:
    """The sum over planes of `weights[plane]` times the squared differences of the patches with these corners."""
    summed = 0.0 * load_row(source, (0, y, x))
    for plane in range(len(source)):
        for line in range(7):
            difference = load_row(source, (plane, y + line, x)) - load_row(target, (plane, to_y + line, to_x))
            summed += difference * difference * load_row(weights, (plane, line, 0))
    return float(total(summed))
