"""Makes one frame of several."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Pixels
from ..frame import Frame
from ..mosaics import site_colours
from ..motion.pyramid import Pyramid
from ..motion.tile_warp import TILE_PX
from ..noise.clipping import CLIPPED_SIGMAS, depth_of_zeros
from ..planes.kernels import MARGIN
from ..samples import RangeInUse
from ..vectors.jit import new_records
from ..workers import Workers
from .aligning import Aligner
from .kernels import BORDER_PX, NOISE, SPARE_COLUMNS, WEIGHT, WORK, Result, Stack, stack_tiles
from .moments import shown_among

_SAMPLED_ROWS = 6  # of tiles, on which the noise is measured
_PARTS = 2  # that can be stacked at the same time
_NOISIER_AT_WHITE = 4.0  # at most, than at the mean level
_SAME_BRIGHTNESS = 0.01
_SMALLEST_SIDE_PX = 4


class Stacked(NamedTuple):
    """The `frame` that is shown; and the same with the `mean` as its pixels, which is as clean as so many `frames`."""

    frame: Frame
    mean: Frame
    frames: float


class Stacker:
    """Stacks frames like the `first`. A mosaic is demosaiced, since its colours alone are too coarse to resample."""

    def __init__(self, first: Frame, workers: Workers) -> None:
        self._workers, self._range, self._works = workers, RangeInUse(), new_records(WORK, _PARTS)
        height, width = (-(-(side + MARGIN) // TILE_PX) * TILE_PX + 2 * BORDER_PX for side in first.pixels.shape[:2])
        shape = 1 if first.pixel_format.layout == "Mono" else 3, height, width + SPARE_COLUMNS
        self._frames, self._grid = np.zeros((0, *shape), first.pixels.dtype), (height // 8, width // 8)
        bounds = (
            (0.0, -math.inf, math.inf) if first.pixels.dtype == np.float32 else (0.5, 0.0, float(first.white_level))
        )
        weights, mismatches = np.zeros((2, *self._grid), np.float32)
        self._result = Result(np.zeros(shape, first.pixels.dtype), weights, mismatches, *bounds)
        self._mismatch = math.inf

    def stack(self, frames: Sequence[Frame], most_frames: float = math.inf) -> Stacked:
        """Stack them, or about the `most_frames` that are nearest to the shown one."""
        shown = frames[middle := shown_among([frame.timestamp_ns for frame in frames])]
        reach = round(min((most_frames - 1) / 2, len(frames)))
        earlier, later = frames[:middle][::-1][:reach], frames[middle + 1 :][:reach]
        if (count := 1 + len(earlier) + len(later)) == 1 or min(shown.pixels.shape[:2]) < _SMALLEST_SIDE_PX:
            return Stacked(shown, shown, 1.0)
        if count > len(self._frames):
            self._frames = np.zeros((count, *self._frames.shape[1:]), self._frames.dtype)
        _load(shown, self._frames[0])
        level = max(float(shown.pixels[::7, ::7].mean()), 1e-20)
        terms, own_px = np.ones((count, 6), np.float32), np.zeros((2, *self._grid, 2), np.float32)
        stack = Stack(self._frames, np.zeros((count, 3, 3)), terms, own_px, level, (0.0, 0.0, 0.0))
        scale = 255 / (white := self._range.white_level(shown.pixels, shown.pixel_format))
        aligner = Aligner(Pyramid.of_frame(shown.pixels, scale), self._mismatch * scale**2)
        align = partial(_align, stack, shown, aligner, scale)
        sides = enumerate(((1, earlier), (1 + len(earlier), later)))
        self._workers.run(partial(align, field, first, its) for field, (first, its) in sides if its)
        dark, usual = self._noise(stack)
        self._mismatch = usual
        if shown.pixels.dtype != np.float32:
            depth = float(depth_of_zeros(shown.pixels, math.sqrt(dark / 2)))
            height = CLIPPED_SIGMAS * math.sqrt(usual / 2 * min(white / level, _NOISIER_AT_WHITE))
            stack = stack._replace(clipping=(depth, float(white), height))
        terms[:, NOISE] = usual * (1 + 1 / terms[:, WEIGHT]) / (1 + 1 / terms[1, WEIGHT])
        self._workers.run(
            partial(stack_tiles, stack, count, part, _PARTS, self._result, self._works[part:]) for part in range(_PARTS)
        )
        mean = replace(shown, pixels=_as_pixels(self._result.mean, shown))
        return Stacked(shown, mean, float(np.median(self._result.weights[1:-1:2, 1:-1:2])))

    def _noise(self, stack: Stack) -> tuple[float, float]:
        """The mismatch of the nearest frame on some rows: where it is low, as in the dark, and as it usually is."""
        step = max((self._grid[0] - 2) // 2 // _SAMPLED_ROWS, 1)
        stack_tiles(stack, 2, step // 2, step, self._result, self._works)
        ranked = np.sort(self._result.mismatches[1 + step // 2 * 2 : -1 : 2 * step, 1:-1], axis=None)
        return float(ranked[len(ranked) // 5]), float(ranked[len(ranked) // 2]) + 1e-20


def _align(
    stack: Stack, shown: Frame, aligner: Aligner, scale: float, field: int, first: int, frames: Sequence[Frame]
) -> None:
    """Enter the frames of one side, the nearest first."""
    black = shown.colour.black_level or 0.0
    pyramids = [Pyramid.of_frame(frame.pixels, scale) for frame in frames]
    gains = [
        _gain(aligner.shown, each, scale * black * math.sqrt(3 if shown.pixels.ndim == 3 else 1)) for each in pyramids
    ]
    times_s = [(frame.timestamp_ns - shown.timestamp_ns) / 1e9 for frame in frames]
    models = aligner.outwards(list(zip(pyramids, gains, times_s, strict=True)))
    own_px = aligner.own_motion(pyramids[-1], gains[-1], models[-1])[: stack.own_px.shape[1], : stack.own_px.shape[2]]
    stack.own_px[field, : len(own_px), : own_px.shape[1]] = own_px
    green = len(stack.frames[0]) // 2
    shown_green = stack.frames[0, green].astype(np.float32)
    for place, (frame, model, gain, time_s) in enumerate(zip(frames, models, gains, times_s, strict=True), first):
        _load(frame, stack.frames[place])
        # Against shot noise a frame counts by its light, whatever its gain.
        weight = frame.exposure_us / shown.exposure_us if frame.exposure_us and shown.exposure_us else 1.0
        its_green = stack.frames[place, green].astype(np.float32)
        stack.models[place] = aligner.at_full_size(shown_green, its_green, gain, model, scale)
        stack.terms[place] = gain, black * (1 - gain), weight, 1, field, time_s / (times_s[-1] or 1)


def _load(frame: Frame, planes: Pixels) -> None:
    """With its edges repeated."""
    pixels = np.atleast_3d(frame.pixel_format.demosaic(frame.pixels, frame.colour))
    bottom, right = MARGIN + pixels.shape[0], MARGIN + pixels.shape[1]
    planes[:, MARGIN:bottom, MARGIN:right] = pixels.transpose(2, 0, 1)
    planes[..., :MARGIN], planes[..., right:] = planes[..., MARGIN, None], planes[..., right - 1, None]
    planes[:, :MARGIN], planes[:, bottom:] = planes[:, MARGIN, None], planes[:, bottom - 1, None]


def _as_pixels(planes: Pixels, like: Frame) -> Pixels:
    pixels = np.empty_like(like.pixels, order="C")
    inside = planes[:, MARGIN : MARGIN + pixels.shape[0], MARGIN : MARGIN + pixels.shape[1]]
    if like.pixel_format.is_bayer:
        for (row, column), colour in np.ndenumerate(site_colours(like.pixel_format.layout)):
            pixels[row::2, column::2] = inside[colour, row::2, column::2]
    else:
        np.atleast_3d(pixels)[:] = inside.transpose(1, 2, 0)
    return pixels


def _gain(shown: Pyramid, other: Pyramid, black: float) -> float:
    """It is measured, so it holds under flicker too."""
    wanted, found = (float(each.picture(len(each.levels) // 2).mean()) - black for each in (shown, other))
    return wanted / found if min(wanted, found) > 0 and abs(wanted - found) > _SAME_BRIGHTNESS * wanted else 1.0
