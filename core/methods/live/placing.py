"""Where each frame lies on a canvas, and how bright it is against that."""

import math
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...analysis.records import Analysed
from ...arrays import Affine, Planes
from ...motion.matching import inverse
from ...motion.tracking import HALF_SIZE, register_to_picture
from ...planes.layer import Layer
from .sheet import RECENT_FRAMES, Sheet, compare_levels

_LEVEL_SAMPLES, _FEWEST_LEVEL_SAMPLES = 800, 12
_GAIN_BY_CHANCE = 4.5  # about as many standard errors: a false step would show in a long mean
_SMALLEST_GAIN_STEP, _LARGEST_GAIN = 0.003, 1e4
# A running mean forgets what it has not seen change only over so many frames: resampling's errors pile up, too.
_STILL_MEMORY_FRAMES, _MOVING_MEMORY_FRAMES = 2000, 40
_BY_CHANCE = 22.0  # a chi-square of six degrees of freedom, once in a thousand tries
_NEAR_PX, _PATIENCE_FRAMES, _CLEARLY = 0.7, 3, 1.03
_CLEANER = 1.3  # a gain in precision that makes a frame worth placing again
_FULL_SIZE = inverse(HALF_SIZE)


class Placement(NamedTuple):
    """Where a frame lies on the canvas, and the gain from its brightness to the canvas's."""

    to_canvas: Affine
    gain: float
    is_locked: bool = False  # to where the frames before it lie, since the camera is still
    precision: float = 0.0  # the sum of the remembered frames', when this one had come


def on_layer(model: Affine, layer: int) -> Affine:
    return model if layer == 0 else np.asarray(HALF_SIZE @ model @ _FULL_SIZE)


def bounds(models: Iterable[Affine], layer: Layer) -> tuple[float, float, float, float]:
    """Left, top, right and bottom of some frames' planes on the canvas."""
    _, height, width = layer.shape
    xs, ys = list[float](), list[float]()
    for (xx, xy, x), (yx, yy, y), _ in (model.tolist() for model in models):
        xs += x, x + xx * width, x + xy * height, x + xx * width + xy * height
        ys += y, y + yx * width, y + yy * height, y + yx * width + yy * height
    return min(xs), min(ys), max(xs), max(ys)


class Placements:
    """Those of the recent frames, by number. The frames are of this `layer`, and the `first` lies at `home`."""

    def __init__(self, layer: Layer, home: Affine, first: int) -> None:
        rows, columns = layer.grid
        step = max(1, round(math.sqrt(rows * columns / _LEVEL_SAMPLES)))
        self._sample_places = np.mgrid[2 : rows - 2 : step, 2 : columns - 2 : step].reshape(2, -1).T.copy()
        self._ratios = np.empty(len(self._sample_places))
        self._quarters = np.array([[2 * columns, 6 * columns], [2 * rows, 6 * rows], [1, 1.0]])  # two points, by column
        self.by_number: dict[int, Placement] = {}
        self._first, self._anchor = first, home  # the latter is where the camera last stood still
        self._frames_adrift = self.frames_locked = 0
        self._precision = 0.0

    def add(self, analysed: Analysed, planes: Planes, sheet: Sheet) -> Placement:
        """Place the next frame, which has these `planes`, on the main `sheet`."""
        self.by_number.pop(analysed.number - RECENT_FRAMES - 2, None)
        before = self.by_number.get(analysed.number - 1)
        place = self._place(analysed, planes, sheet, before) if before else Placement(self._anchor, 1.0)
        self.frames_locked = self.frames_locked + 1 if place.is_locked else 0
        self._precision *= 1 - 1 / (_STILL_MEMORY_FRAMES if place.is_locked else _MOVING_MEMORY_FRAMES)
        self._precision += 1 / (float(analysed.view.noise[0]) * place.gain**2)
        place = self.by_number[analysed.number] = Placement(*place[:3], self._precision)
        return place

    def again(self, analysed: Analysed, sheet: Sheet) -> Placement:
        """A frame's place on what the frames since have made of the canvas. Cleaner ones may have moved it a little."""
        place = self.by_number[analysed.number]
        if place.is_locked or self._precision < _CLEANER * place.precision:
            return place
        to_canvas, _ = register_to_picture(analysed.view, sheet.planes[0], 1 / place.gain, place.to_canvas)
        return Placement(to_canvas, place.gain)

    def move(self, change: Affine) -> None:
        self.by_number = {
            number: old._replace(to_canvas=change @ old.to_canvas) for number, old in self.by_number.items()
        }
        self._anchor = change @ self._anchor

    def _place(self, analysed: Analysed, planes: Planes, sheet: Sheet, before: Placement) -> Placement:
        assert analysed.to_previous
        to_canvas = before.to_canvas @ analysed.to_previous.model
        gain, highest = before.gain, 0.95 * analysed.view.white * math.sqrt(len(planes))
        count, low, ratio, high = compare_levels(planes, to_canvas, sheet, self._sample_places, highest, self._ratios)
        # Moving things change some places; a change of exposure changes most, and all the same way.
        is_even = count >= _FEWEST_LEVEL_SAMPLES and high < 1.5 * low
        if is_even and abs(ratio - gain) > max(_SMALLEST_GAIN_STEP * gain, _GAIN_BY_CHANCE * (high - low) / count**0.5):
            gain = min(max(ratio, 1 / _LARGEST_GAIN), _LARGEST_GAIN)
        # What has been found still behind something bolder is not yet clear enough on the canvas to say otherwise.
        if analysed.number - self._first < RECENT_FRAMES and np.array_equal(to_canvas, self._anchor):
            return Placement(self._anchor, gain, is_locked=True)
        return self._register(analysed, sheet, to_canvas, gain, before.is_locked)

    def _register(self, analysed: Analysed, sheet: Sheet, guess: Affine, gain: float, was_locked: bool) -> Placement:
        """Noise would make a still camera seem to tremble. So it stays where it stood until it has clearly left."""
        register = partial(register_to_picture, analysed.view, sheet.planes[0], 1 / gain)
        is_near = np.abs((guess - self._anchor) @ self._quarters).max() < _NEAR_PX
        held = register(self._anchor, 1)[1] if is_near or was_locked else None
        if not (held and held.chi_square < _BY_CHANCE and is_near):
            to_canvas, fit = register(guess)
            if not (held and held.chi_square < _BY_CHANCE and fit.inliers <= _CLEARLY * held.inliers):
                self._frames_adrift += 1
                if not is_near or self._frames_adrift >= _PATIENCE_FRAMES:
                    self._anchor, self._frames_adrift = to_canvas, 0
                return Placement(to_canvas, gain)
        self._frames_adrift = 0
        return Placement(self._anchor, gain, is_locked=True)
