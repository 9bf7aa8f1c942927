"""Where each block of one frame is in another: an affine model of the whole, and what strays from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from ..arrays import Affine, BlockMap, Floats, Grey, MotionField
from ..planes.kernels import MARGIN
from .affine import refine_affine
from .flow import chain_residual, find_residual, place_blocks, refine_residual
from .photometric import PhotometricCurve, fit_curve, paired_levels
from .pyramid import Pyramid
from .registration import Registration, register
from .stillness import stands_still_behind

_AFFINE_PATCHES = 900
_COARSEST_FLOW_LEVEL = 4
_STILL_PX = 0.1  # a model that moves the picture less is taken for none, which spares resampling
_HELD_PX = 0.7
_AGREEMENT, _CLEARLY = 0.7, 1.1
_PROMISING, _MAJORITY = 0.4, 0.62  # shares that agree: on coarse levels, where objects seem larger, and at full size
_NO_RESIDUAL = np.zeros((0, 0, 2), np.float32)
# From a place in the main layer to the same in a layer of half the size.
HALF_SIZE = np.array([[0.5, 0, MARGIN / 2 - 0.25], [0, 0.5, MARGIN / 2 - 0.25], [0, 0, 1]])


@dataclass(frozen=True, eq=False)
class View:
    """What motion is measured on."""

    brightness: Grey
    pyramid: Pyramid
    noise: Floats  # variance on each level
    means: BlockMap  # [channel, row, column] of the blocks
    white: float

    def level(self, level: int) -> Grey:
        """A level's picture. Level 0 has the full size."""
        return self.pyramid.levels[level - 1] if level else self.brightness


@dataclass(frozen=True, eq=False)
class Motion:
    """The motion from the blocks of one frame to another frame."""

    model: Affine  # 3x3
    residual: MotionField  # [row, column, (x, y)] at half size
    offsets: MotionField  # [row, column, (x, y)]: model and residual together, at full size
    curve: PhotometricCurve | None  # from the other frame's brightness to this one's


class Fit(NamedTuple):
    """What `refine_affine` returns."""

    inliers: float
    textured: float
    chi_square: float


class _Pair:
    """Two views with the target's brightness matched to the source's, level by level as they are asked for."""

    def __init__(self, source: View, target: View, curve: PhotometricCurve | None) -> None:
        self.source, self.target, self.curve = source, target, curve
        self._matched: dict[int, Grey] = {}

    def level(self, level: int) -> tuple[Grey, Grey, float]:
        """Both pictures, and the variance of their difference."""
        target, gain = self.target.level(level), 1.0
        if self.curve:
            if level not in self._matched:
                root = math.sqrt(len(self.source.means))
                self._matched[level] = self.curve(target / root) * root
            target, gain = self._matched[level], self.curve.gain
        noise = self.source.noise[level] + gain**2 * self.target.noise[level]
        return self.source.level(level), target, float(noise)

    def refine_model(
        self, model: Affine, level: int, rounds: int, patches: int = _AFFINE_PATCHES, robust: bool = False
    ) -> Fit:
        source, target, noise = self.level(level)
        return refine_on_level(source, target, 1.0, model, level, noise, rounds, patches, robust)

    def agreement(self, model: Affine, level: int, rounds: int, patches: int) -> float:
        """Improve the model on one level, and give the share of all that has texture that then agrees with it."""
        inliers, textured, _ = self.refine_model(model, level, rounds, patches)
        return inliers / textured

    def past_fixed_edges(self, found: Affine, guess: Affine | None, inliers: float) -> Affine:
        """A hard edge that is fixed to the camera holds the usual search still. This one leaves such edges out."""
        best, needed = found, _CLEARLY * inliers
        for coarsest, start in ((2, np.eye(3)), (1, guess))[: 1 if guess is None else 2]:
            model = np.array(start)
            for level in range(min(coarsest, len(self.source.pyramid.levels)), -1, -1):
                self.refine_model(model, level, 4, _AFFINE_PATCHES // 2, robust=True)
            if (support := self.refine_model(model.copy(), 0, 1)[0]) > needed:
                best, needed = model, support
        return best

    def motion(self, model: Affine, residual: MotionField) -> Motion:
        # A lone vector has fitted noise more often than an object.
        residual = cv2.medianBlur(residual, 3)
        place_blocks(snapped(model, residual.shape), residual, offsets := np.empty_like(residual))
        return Motion(model, residual, offsets, self.curve)

    def checked(self, model: Affine, residual: MotionField, moving: BlockMap, direction: int) -> Motion:
        """The motion, from a `residual` that is nearly right, by one sweep."""
        source, target, noise = self.level(1)
        refine_residual(source, target, model, 2.0, noise, residual, moving, direction, False)
        return self.motion(model, residual)


def refine_on_level(
    source: Grey, target: Grey, gain: float, model: Affine, level: int, noise: float, rounds: int, patches: int,
    robust: bool = False,
) -> Fit:  # fmt: skip
    """`refine_affine` with about so many `patches`, on pictures that have been halved `level` times."""
    step = max(5, round(math.sqrt(source.size / patches)))
    return Fit(*refine_affine(source, target, gain, model, 2.0**level, noise, step, rounds, robust, np.empty((11, 7))))


def snapped(model: Affine, grid: Sequence[int]) -> Affine:
    """The model; or no motion, if it moves a picture of `grid` blocks by next to nothing as a root mean square."""
    (xx, xy, x), (yx, yy, y) = model[:2].tolist()
    half_height, half_width = 4 * grid[0], 4 * grid[1]
    slopes = ((xx - 1) * half_width, xy * half_height, yx * half_width, (yy - 1) * half_height)
    centre = (x + slopes[0] + slopes[1], y + slopes[2] + slopes[3])
    return np.eye(3) if math.hypot(*centre, math.hypot(*slopes) / math.sqrt(3)) < _STILL_PX else model


def curve_between(source: View, target: View, model: Affine) -> PhotometricCurve | None:
    return fit_curve(*paired_levels(source.means, target.means, model), target.white, math.sqrt(source.noise[0]))


def global_motion(
    source: View, target: View, guess: Affine | None, thorough: bool = True, known: Registration | None = None
) -> tuple[Affine, PhotometricCurve | None]:
    """The affine model from `source` to `target`, and the photometric curve back. `guess` is the pair before's model.

    Unless `thorough`, a scene that has been still for two pairs is believed to be so.
    """
    if guess is not None and (carried_on := _carried_on(source, target, guess)) is not None:
        return carried_on, None
    is_known = known and (known.previous, known.pyramid) == (source.pyramid, target.pyramid)
    shift = known.shift if known and is_known else register(source.pyramid, target.pyramid)
    model = np.array([[1, 0, shift.x_px], [0, 1, shift.y_px], [0, 0, 1.0]])
    pair = _Pair(source, target, curve_between(source, target, model))
    starts = [model.copy(), np.eye(3)] + ([] if guess is None else [guess.copy()])
    for level in range(min(source.pyramid.search_level + 2, len(source.pyramid.levels)), 0, -1):
        pair.refine_model(model, level, 3, _AFFINE_PATCHES // 2)
    # On coarse levels a large object can outvote a background whose texture is fine.
    model = max([model, *starts], key=lambda start: pair.refine_model(start, 0, 1, _AFFINE_PATCHES // 2)[0])
    inliers, textured, _ = pair.refine_model(model, 0, 4)
    may_be_held = _is_held(model, source) and (thorough or guess is None or not _is_held(guess, source))
    if may_be_held and inliers < _AGREEMENT * textured:
        model = pair.past_fixed_edges(model, guess, inliers)
    plausible = np.abs(model[:2, :2] - np.eye(2)).max() < 0.4
    was_still = guess is not None and np.array_equal(guess, np.eye(3))
    return (model if plausible and not stands_still_behind(pair.level, model, was_still) else np.eye(3)), pair.curve


def _carried_on(source: View, target: View, guess: Affine) -> Affine | None:
    """The `guess` improved, if most of the picture agrees with that and its brightness is unchanged."""
    pair, model = _Pair(source, target, None), guess.copy()
    # What stands still may be a rim, so more is asked of it.
    coarse, fine = (_AGREEMENT, 0.0) if _is_held(guess, source) else (_PROMISING, _MAJORITY)
    for level in (source.pyramid.search_level + 1, 1):
        if pair.agreement(model, level, 2, _AFFINE_PATCHES // 3) <= coarse:
            return None
    if curve_between(source, target, model) or pair.agreement(model, 0, 4, _AFFINE_PATCHES) < fine:
        return None
    return model


def _is_held(model: Affine, view: View) -> bool:
    """Whether the middle of the picture all but stands still, along one axis at least."""
    (height, width), ((xx, xy, x), (yx, yy, y), _) = view.brightness.shape, model.tolist()
    return bool(
        min(abs((xx - 1) * width + xy * height + 2 * x), abs(yx * width + (yy - 1) * height + 2 * y)) < 2 * _HELD_PX
    )


def local_motion(source: View, target: View, model: Affine, curve: PhotometricCurve | None, moving: BlockMap) -> Motion:
    """The motion between adjacent frames, from coarse to fine. Blocks that are not `moving` follow the model."""
    pair = _Pair(source, target, curve)
    coarsest = min(_COARSEST_FLOW_LEVEL, len(source.pyramid.levels))
    return pair.motion(model, find_residual(pair.level, model, range(coarsest, 0, -1), moving))


def turn_back(
    source: View, target: View, model: Affine, curve: PhotometricCurve | None, moving: BlockMap, there: Motion
) -> Motion:
    """The same in half the time, if the motion `there` from `target` to `source` is known."""
    residual = np.zeros_like(there.residual)
    chain_residual(rigid_offsets(model, residual.shape), residual, there.residual, residual)
    return _Pair(source, target, curve).checked(model, -residual, moving, -1)


def extend(source: View, target: View, so_far: Motion, onward: Motion, direction: int, moving: BlockMap) -> Motion:
    """Follow `so_far` with one more step, and check the result against `source` so that errors do not pile up.

    The check sweeps in `direction`.
    """
    model = onward.model @ so_far.model
    pair = _Pair(source, target, curve_between(source, target, model) if so_far.curve or onward.curve else None)
    residual = np.empty_like(so_far.residual)
    chain_residual(so_far.offsets, so_far.residual, onward.residual, residual)
    return pair.checked(model, residual, moving, direction)


def rigid_offsets(model: Affine, grid: Sequence[int]) -> MotionField:
    place_blocks(model, _NO_RESIDUAL, offsets := np.empty((grid[0], grid[1], 2), np.float32))
    return offsets


def register_to_picture(source: View, picture: Grey, gain: float, guess: Affine, rounds: int = 3) -> tuple[Affine, Fit]:
    """Improve a `guess` that is within a pixel, against a full-size `picture` that is cleaner than the source."""
    model = guess.copy()
    fit = refine_on_level(source.brightness, picture, gain, model, 0, 1.5 * source.noise[0], rounds, _AFFINE_PATCHES)
    return (model if max(map(abs, (model - guess)[:2, :2].flat)) < 0.05 else guess), fit


def blocks_at_half_size(values: BlockMap, grid: tuple[int, int]) -> BlockMap:
    """For each block of a layer of half the size and of this `grid`, the main layer's value at its centre."""
    rows, columns = (
        (2 * np.arange(count) - 1).clip(1, own - 2) for count, own in zip(grid, values.shape, strict=False)
    )
    return values.take(rows, axis=0).take(columns, axis=1)


def at_half_size(offsets: MotionField, grid: tuple[int, int]) -> MotionField:
    return blocks_at_half_size(offsets, grid) / 2
