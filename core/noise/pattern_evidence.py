"""What two frames of a moving scene say of fixed pattern: their difference, once the motion is undone.

Whatever stands still against the camera looks like pattern, so each tile is asked whether its picture has moved.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Affine, Floats, Pixels
from ..planes.kernels import MARGIN
from .pattern import Sampling

TILE_PX, CELL_PX = 32, 8
_COARSE_PX = 4  # picture is compared as sums over squares of this side, where pattern and noise count for less
_TILE_SIDE = TILE_PX // _COARSE_PX
_PLAINLY = 2.5  # how many times better motion must explain a tile than standing still does, or the reverse
_PARTLY = 1.3  # the same for each part of a tile
_ACROSS = 0.6  # an object that covers less of the width may have a still background within its tiles
_CHANGE = 3.0  # in standard deviations
_ROUGHEST = 3.0  # the variance of a bare cell, against that of the calm ones
_NEARBY = 1, 2, 2, 2, 1


class Evidence(NamedTuple):
    """What a strip of `TILE_PX` rows shows, as [row, sample]. Weights are 1 over the residuals' variance, or 0."""

    residuals: Floats  # with no mean over a few tiles, so shading and changes of light are left alone
    levels: Floats
    for_stripes: Floats  # weights where the picture follows the motion, or shows nothing but stripes
    for_proof: Floats  # at the very places where moving picture has passed
    for_pixels: Floats | None  # where it follows in all parts of a tile, if such tiles lie right across the strip


class _Tiles(NamedTuple):
    """What tiles show, each as [1, tile]."""

    moving: Floats
    bare: Floats
    wholly_moving: Floats


def compare_strip(
    own: Floats, top: int, other: Pixels, model: Affine, sampling: Sampling, white: float, sigma: float
) -> Evidence:
    """Compare a strip. `own` is a strip of one frame from row `top` on, and `model` leads to the whole `other`."""
    (unit, _), samples, (there, usable) = sampling, own.shape[1], _moved(other, top, model, sampling)
    usable &= np.maximum(own, there) < white
    moved, still = (_in_tiles((own - theirs) * usable, unit) for theirs in (there, other[top : top + TILE_PX]))
    shown = _in_tiles(usable, unit)
    counts, moved_sums, still_sums = (_sums(values, _COARSE_PX, unit) for values in (shown, moved, still))
    tiles = _judge_tiles(moved_sums, still_sums, counts, sigma)
    in_use = tiles.moving | tiles.bare
    sums, sizes = (np.convolve((in_use * _sums(one, _TILE_SIDE))[0], _NEARBY)[2:-2] for one in (moved_sums, counts))
    residuals = moved - shown * (sums / (sizes + 1e-6)).astype(np.float32).repeat(TILE_PX * unit)
    variance = _sums(residuals**2, CELL_PX, unit) / (_sums(counts, CELL_PX // _COARSE_PX) + 1e-6)
    variance = np.maximum(variance, np.float32(2 * sigma**2))
    is_calm = variance < _ROUGHEST * np.sort(variance, axis=None)[variance.size // 2]
    moving, bare, wholly = (_spread(flags, TILE_PX // CELL_PX) for flags in tiles)
    changed = _spread(moving / variance, CELL_PX // _COARSE_PX) * (still_sums**2 > 2 * (_CHANGE * sigma) ** 2 * counts)

    def by_sample(weights: Floats, side: int) -> Floats:
        return np.asarray(_spread(weights, side, unit)[:, :samples] * usable)

    return Evidence(
        residuals[:, :samples],
        there,
        by_sample((moving | (bare & is_calm)) / variance, CELL_PX),
        by_sample(changed, _COARSE_PX),
        by_sample(wholly / variance, CELL_PX) if wholly.any() else None,
    )


def _judge_tiles(moved: Floats, still: Floats, counts: Floats, sigma: float) -> _Tiles:
    """Judge by the coarse differences with the motion undone and without, and how many samples each holds."""
    noise = sigma**2 * counts.reshape(_TILE_SIDE // 2, 2, -1, _TILE_SIDE).sum(axis=(1, 3))
    by_cell_row = [np.maximum(_misfit(sums, counts), noise) for sums in (moved, still)]
    misfit, if_still = (energy.sum(axis=0, keepdims=True) for energy in by_cell_row)
    moving = (if_still > _PLAINLY * misfit) & (_sums(counts, _TILE_SIDE) > counts.max() * _TILE_SIDE)
    bare = ~moving & (if_still < 2 * _PLAINLY * noise.sum(axis=0)) & ~(misfit > _PLAINLY * if_still).any()
    wholly, places = moving & (by_cell_row[1] > _PARTLY * by_cell_row[0]).all(axis=0), np.flatnonzero(moving)
    return _Tiles(moving, bare, wholly & (len(places) > 0 and np.ptp(places) >= _ACROSS * moving.size))


def _misfit(sums: Floats, counts: Floats) -> Floats:
    """The energy of a coarse difference that stripes do not explain, as [row of cells, tile]."""
    left, counts = (values.reshape(_TILE_SIDE, -1, _TILE_SIDE) for values in (sums, counts))
    for axis in (0, 2):
        left = left - counts * (left.sum(axis, keepdims=True) / (counts.sum(axis, keepdims=True) + 1e-6))
    return np.asarray((left**2).reshape(_TILE_SIDE // 2, 2, -1, _TILE_SIDE).sum(axis=(1, 3)))


def _moved(other: Pixels, top: int, model: Affine, sampling: Sampling) -> tuple[Floats, Floats]:
    """The samples that a strip's cells move to, and which are inside.

    The nearest ones are taken: interpolation would blur, and the detail that it lost would pass for pattern.
    """
    (height, samples), (unit, step) = other.shape, sampling
    left, upper = np.arange(0, samples // unit, CELL_PX), np.arange(top, top + TILE_PX, CELL_PX)[:, None]
    x, y = left + (MARGIN + CELL_PX / 2), upper + (MARGIN + CELL_PX / 2)
    right, down = (step * np.rint((a * x + b * y + c) / step).astype(np.intp) for a, b, c in (model - np.eye(3))[:2])
    last_left = np.minimum(left + CELL_PX, samples // unit) + right
    inside = (
        (left + right >= 0) & (last_left <= samples // unit) & (upper + down >= 0) & (upper + down <= height - CELL_PX)
    )
    offsets = _spread(inside * (down * samples + right * unit), CELL_PX, unit)[:, :samples]
    places = np.arange(top * samples, (top + TILE_PX) * samples).reshape(TILE_PX, samples) + offsets
    return other.take(places).astype(np.float32), _spread(inside, CELL_PX, unit)[:, :samples]


def _in_tiles(values: Floats, unit: int) -> Floats:
    """The values, with zeros up to the end of the last tile."""
    whole = np.zeros((TILE_PX, -(-values.shape[1] // (TILE_PX * unit)) * TILE_PX * unit), np.float32)
    whole[:, : values.shape[1]] = values
    return whole


def _sums(values: Floats, side: int, unit: int = 1) -> Floats:
    down = values.reshape(-1, side, values.shape[1]).sum(axis=1)
    return np.asarray(down.reshape(len(down), -1, side * unit) @ np.ones(side * unit, np.float32))


def _spread(values: Floats, side: int, unit: int = 1) -> Floats:
    return values.repeat(side * unit, axis=1).repeat(side, axis=0)
