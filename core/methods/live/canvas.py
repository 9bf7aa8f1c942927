"""A picture that stands still against the scene, and gathers every frame by the motion of the whole.

Each frame is resampled once on its way in, and the canvas once on its way to the frame that is due. So it stands for
any number of frames at the cost of two, and does not blur as a history does that is resampled for every frame.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...analysis.records import Analysed
from ...analysis.window import FrameWindow
from ...arrays import Affine, Floats
from ...colour.detail import Balance
from ...motion.blur import MotionBlurs
from ...motion.matching import inverse
from ...motion.tracking import HALF_SIZE, register_to_picture
from ...motion.warp import MAX_SHEAR, new_lines
from ...planes.demosaic import rebalance
from ...planes.layer import Layer
from ...planes.layout import Layout
from ...vectors.bands import MIDDLE
from ...workers import ScratchPool
from . import adding, tuning
from . import sheet as kernels
from .activity import Activity, activity_of
from .adding import Arrival
from .fetch import CanvasView
from .kalman import MOST_PLANES
from .onsets import Onsets
from .sheet import RECENT_FRAMES, SHARES, Sheet, new_sheet

# There is room around the frame, to remember what has left the view: up to this much in all, and this many frames.
_MOST_PIXELS, _MOST_VALUES, _SPARE_FRAMES = 4_300_000, 12_000_000, 1.5
_STEP_PX = 16  # the canvas moves by whole blocks of both layers
_BAND_ROWS = 40
# Blocks are not scaled when they are warped, and turned only by shear.
_LARGEST_ZOOM, _LARGEST_TURN = 0.04, 0.14
_LEVEL_SAMPLES, _FEWEST_LEVEL_SAMPLES = 800, 12
_GAIN_BY_CHANCE = 4.5  # about as many standard errors: a false step would show in a long mean
_SMALLEST_GAIN_STEP, _LARGEST_GAIN = 0.003, 1e4
# A running mean forgets what it has not seen change only over so many frames: resampling's errors pile up, too.
_STILL_MEMORY_FRAMES, _MOVING_MEMORY_FRAMES = 2000, 40
_BY_CHANCE = 22.0  # a chi-square of six degrees of freedom, once in a thousand tries
_NEAR_PX, _PATIENCE_FRAMES, _CLEARLY = 0.7, 3, 1.03
# How well a frame comes out depends on how its pixels lie on the canvas's. Runs that began at different frames agree
# once both have aligned their canvases with the same one.
ALIGN_EVERY_FRAMES = 128
_CLEANER = 1.3  # a gain in precision that makes a frame worth placing again
_MUCH_BLUR = 0.5  # as `MotionBlurs.inflation`: about two pixels
_SETTLED_FRAMES, _CALM_IF_LOCKED = 40, 0.4
_FULL_SIZE = inverse(HALF_SIZE)


class Placement(NamedTuple):
    """Where a frame lies on the canvas, and the gain from its brightness to the canvas's."""

    to_canvas: Affine
    gain: float
    is_locked: bool = False  # to where the frames before it lie, since the camera is still


def _translation(x_px: float, y_px: float) -> Affine:
    return np.array([[1, 0, x_px], [0, 1, y_px], [0, 0, 1]], float)


def on_layer(model: Affine, layer: int) -> Affine:
    return model if layer == 0 else np.asarray(HALF_SIZE @ model @ _FULL_SIZE)


class Sheets:
    """Hands out a blank sheet for each layer, and takes them back, since new memory is slow to touch."""

    def __init__(self, layout: Layout) -> None:
        self._layers, (_, height, width) = layout.layers, layout.shape
        pixels = max(min(_MOST_PIXELS, _MOST_VALUES / layout.planes), 1.4 * height * width)
        spare_px = (math.sqrt((height - width) ** 2 + 4 * pixels) - height - width) / 4
        self.spare_px = _STEP_PX * max(round(min(spare_px, _SPARE_FRAMES * max(height, width)) / _STEP_PX), 2)
        self._blank: list[list[Sheet]] = []
        self.scratch_pool = ScratchPool(adding.new_scratch)
        # These two are seldom needed, and must not stop a running stream to be compiled.
        kernels.erase_sheet(tiny := new_sheet(Layer(1, 1, np.eye(1)), 0))
        kernels.resample_sheet(tiny, np.eye(3), tiny, 0, 0, new_lines(MOST_PLANES))

    def take(self) -> list[Sheet]:
        if self._blank:
            return self._blank.pop()
        return [new_sheet(layer, self.spare_px >> number) for number, layer in enumerate(self._layers)]

    def give_back(self, sheets: list[Sheet]) -> None:
        for sheet in sheets:
            kernels.erase_sheet(sheet)
        self._blank.append(sheets)


class Canvas:
    def __init__(self, window: FrameWindow, stock: Sheets, minds_blur: bool, first: int) -> None:
        """`first` is the number of the first frame that it will get."""
        self._window, self._workers, self._layout = window, window.context.workers, window.context.layout
        self._stock, self._sheets, self._home = stock, stock.take(), _translation(stock.spare_px, stock.spare_px)
        rows, columns = self._layout.grid
        step = max(1, round(math.sqrt(rows * columns / _LEVEL_SAMPLES)))
        self._sample_places = np.mgrid[2 : rows - 2 : step, 2 : columns - 2 : step].reshape(2, -1).T.copy()
        self._ratios = np.empty(len(self._sample_places))
        self.placements: dict[int, Placement] = {}
        self.first, self.newest, self._minds_blur = first, -1, minds_blur
        self._hidden = np.zeros(len(self._sheets[0].trend), np.intp)
        self._onsets = Onsets((self._layout.height, self._layout.width))
        self._added: deque[int] = deque([-1], RECENT_FRAMES + 2)  # the numbers of those that were not only placed
        self._anchor = self._home  # where the camera last stood still
        self._frames_adrift = self._frames_locked = 0
        self._quarters = np.array([[2 * columns, 6 * columns], [2 * rows, 6 * rows], [1, 1.0]])  # two points, by column
        self._precision = 0.0  # the sum of the remembered frames'
        self._precisions = [0.0] * (RECENT_FRAMES + 2)  # what that was for each of the recent ones
        self.blurs = MotionBlurs(self._layout.shape[1:])

    def close(self) -> None:
        self._stock.give_back(self._sheets)

    def add(self, analysed: Analysed, calm: tuple[float, float], only_place: bool = False) -> float:
        """Accumulate a frame. Frames must come in order. `calm` is `Arrival`'s. To `only_place` it saves time.

        Returns the share of the picture that the frame hides, and the one before did not.
        """
        self._hidden[:] = 0
        self.placements.pop(analysed.number - RECENT_FRAMES - 2, None)
        self.newest = analysed.number
        if before := self.placements.get(analysed.number - 1):
            self.placements[analysed.number] = self._place(analysed, before)
            self._keep_in_view()
        else:
            self.placements[analysed.number] = Placement(self._home, 1.0)
        place = self.placements[analysed.number]
        if place.is_locked:  # noise alone must not unsettle a block, which would cost it some of its long mean
            calm = max(calm[0], _CALM_IF_LOCKED), calm[1]
        variance = float(analysed.view.noise[0]) * place.gain**2
        self._precisions[analysed.number % len(self._precisions)] = self._precision + 1 / variance
        self._precision *= 1 - 1 / (_STILL_MEMORY_FRAMES if place.is_locked else _MOVING_MEMORY_FRAMES)
        self._precision += 1 / variance
        if self._minds_blur:
            self.blurs.add(
                analysed.number, analysed.frame, analysed.to_previous.model if analysed.to_previous else None, variance
            )
        tasks = []
        for number, sheet in enumerate(self._sheets):
            if only_place and before:
                (top, bottom), (left, right) = self._blocks_seen(number)
                sheet.stats[len(sheet.planes) + SHARES, top:bottom, left:right, analysed.number % RECENT_FRAMES] = 0
                continue
            rows, columns = ((first // 2, (last + 1) // 2) for first, last in self._blocks_seen(number, [place]))
            tunings = tuning.COLOUR_INTO_CANVAS if number else tuning.INTO_CANVAS
            arrival = self._arrival(analysed, number, 1 / (variance * self._precision), calm)
            add = partial(self._stock.scratch_pool.call, adding.add_to_sheet, arrival, sheet, tunings, columns)
            tasks += [partial(add, *band) for band in self._workers.share(*rows, _BAND_ROWS // 2)]
        self._workers.run(tasks)
        if tasks:
            self._added.append(analysed.number)
        return 64 * int(self._hidden.sum()) / (self._layout.height * self._layout.width)

    def rebalance(self, old: Balance, new: Balance) -> None:
        """Convert to new gains. Blank blocks stay blank, and memory that was never used is not touched."""
        used = [sheet.stats[0, ..., 0] <= kernels.EMPTY for sheet in self._sheets]
        if not used[0].any():
            return
        (top, bottom), (left, right) = (np.flatnonzero(used[0].any(axis))[[0, -1]] // 2 for axis in (1, 0))
        areas = np.s_[2 * top : 2 * bottom + 2, 2 * left : 2 * right + 2], np.s_[top : bottom + 3, left : right + 3]
        brightness, colour = (
            sheet.planes[:, 8 * rows.start : 8 * rows.stop, 8 * columns.start : 8 * columns.stop]
            for sheet, (rows, columns) in zip(self._sheets, areas, strict=True)
        )
        rebalance(brightness, colour, old, new, self._layout.scale * self.placements[self.newest].gain)
        for planes, blocks, area in zip((brightness, colour), used, areas, strict=True):
            planes *= blocks[area].repeat(8, axis=0).repeat(8, axis=1)

    def place_again(self, analysed: Analysed) -> Placement:
        """A frame's place on what the frames since have made of the canvas. Cleaner ones may have moved it a little."""
        place = self.placements[analysed.number]
        if place.is_locked or self._precision < _CLEANER * self._precisions[analysed.number % len(self._precisions)]:
            return place
        to_canvas, _ = register_to_picture(analysed.view, self._sheets[0].planes[0], 1 / place.gain, place.to_canvas)
        return Placement(to_canvas, place.gain)

    def view(self, layer: int, place: Placement, only_here: Iterable[int]) -> CanvasView:
        """The canvas, for a frame at this `place` that has the frames with these numbers in no other way."""
        unshared: Floats = np.zeros(RECENT_FRAMES, np.float32)
        unshared[[number % RECENT_FRAMES for number in only_here]] = 1
        sheet, to_canvas = self._sheets[layer], on_layer(place.to_canvas, layer)
        return CanvasView(
            sheet.planes, sheet.stats, unshared, to_canvas, 1 / place.gain, self._gain_variance(place.gain)
        )

    def _gain_variance(self, gain: float) -> float:
        gains = [other.gain for other in self.placements.values()]
        return tuning.gain_variance(max(max(gains) / gain, gain / min(gains)))

    def activity(self, analysed: Analysed, layer: int) -> Activity:
        model = on_layer(self.placements[analysed.number].to_canvas, layer)
        nearest_added = min(self._added, key=lambda number: abs(number - analysed.number))
        return activity_of(self._sheets[layer], nearest_added, model, self._layout.layers[layer].grid)

    def onsets_px(self, analysed: Analysed) -> Floats:
        """The places (x, y) in a frame where something is beginning that has not come from anywhere else."""
        place = self.placements[analysed.number]
        seen = self._blocks_seen(0, [place])
        return self._onsets.in_frame(self._sheets[0], analysed.number, self.newest, place.to_canvas, seen)

    def _arrival(self, analysed: Analysed, layer: int, least_share: float, calm: tuple[float, float]) -> Arrival:
        slots, (to_canvas, gain, _) = self._window.slots[layer], self.placements[analysed.number]
        size = self._layout.layers[layer].height, self._layout.layers[layer].width
        frame = (
            slots.planes[analysed.slot],
            slots.variance[analysed.slot],
            analysed.noise.spectra[layer].reshape(-1, 64),
            size,
        )
        from_canvas, blur = inverse(on_layer(to_canvas, layer)), self.blurs.inflation(analysed.number, layer)
        if blur[1, MIDDLE] > _MUCH_BLUR:  # one gain for all bands does not suit what has lost its fine ones
            calm = -math.inf, calm[1]
        numbers, hidden = (analysed.number, self._added[-1]), self._hidden.copy() if layer else self._hidden
        return Arrival(*frame, from_canvas, gain, self._gain_variance(gain), *numbers, blur, least_share, calm, hidden)

    def _place(self, analysed: Analysed, before: Placement) -> Placement:
        assert analysed.to_previous
        to_canvas = before.to_canvas @ analysed.to_previous.model
        planes, gain = self._window.slots[0].planes[analysed.slot], before.gain
        highest = 0.95 * analysed.view.white * math.sqrt(self._layout.planes)
        count, low, ratio, high = kernels.compare_levels(
            planes, to_canvas, self._sheets[0], self._sample_places, highest, self._ratios
        )
        # Moving things change some places; a change of exposure changes most, and all the same way.
        is_even = count >= _FEWEST_LEVEL_SAMPLES and high < 1.5 * low
        if is_even and abs(ratio - gain) > max(_SMALLEST_GAIN_STEP * gain, _GAIN_BY_CHANCE * (high - low) / count**0.5):
            gain = min(max(ratio, 1 / _LARGEST_GAIN), _LARGEST_GAIN)
        # What has been found still behind something bolder is not yet clear enough on the canvas to say otherwise.
        if analysed.number - self.first < RECENT_FRAMES and np.array_equal(to_canvas, self._anchor):
            return Placement(self._anchor, gain, is_locked=True)
        return self._register(analysed, to_canvas, gain, before.is_locked)

    def _register(self, analysed: Analysed, guess: Affine, gain: float, was_locked: bool) -> Placement:
        """Noise would make a still camera seem to tremble. So it stays where it stood until it has clearly left."""
        register = partial(register_to_picture, analysed.view, self._sheets[0].planes[0], 1 / gain)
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

    def _keep_in_view(self) -> None:
        """Move the canvas so that the newest frame is unscaled, nearly upright, and inside."""
        model = self.placements[self.newest].to_canvas
        (xx, xy, _), (yx, yy, _), _ = model.tolist()
        zoom, turn = max(abs(xx - 1), abs(yy - 1)), max(abs(xy), abs(yx))
        left, top, right, bottom = _bounds([model], self._layout)
        _, height, width = self._sheets[0].planes.shape
        too_large = right - left > width - 2 * _STEP_PX or bottom - top > height - 2 * _STEP_PX
        self._frames_locked = self._frames_locked + 1 if self.placements[self.newest].is_locked else 0
        # A camera that has come to rest gets a canvas with its own pixels, so that nothing need be resampled.
        settles = self._frames_locked == _SETTLED_FRAMES and not np.allclose(model, model.round(), 0, 1e-6)
        aligns = self.newest % ALIGN_EVERY_FRAMES == 0 and not any(one.is_locked for one in self.placements.values())
        if zoom > _LARGEST_ZOOM or turn > _LARGEST_TURN or too_large or settles or aligns:
            self._lay_out_anew(self._home @ inverse(model))
        elif left < 0 or top < 0 or right > width or bottom > height:
            gaps = width - left - right, height - top - bottom
            self._shift(*(_STEP_PX * round(gap / 2 / _STEP_PX) for gap in gaps))

    def _move_placements(self, change: Affine) -> None:
        self.placements = {
            number: old._replace(to_canvas=change @ old.to_canvas) for number, old in self.placements.items()
        }
        self._anchor = change @ self._anchor
        self._onsets.move(change)

    def _shift(self, right_px: int, down_px: int) -> None:
        self._move_placements(_translation(right_px, down_px))
        self._workers.run(
            partial(kernels.shift_sheet, sheet, down_px // 8 >> number, right_px // 8 >> number)
            for number, sheet in enumerate(self._sheets)
        )

    def _lay_out_anew(self, change: Affine) -> None:
        """Resample the canvas. It keeps nothing after too large a turn."""
        self._move_placements(change)
        old_sheets, self._sheets, tasks = self._sheets, self._stock.take(), []
        can_follow = np.abs(inverse(change) - np.eye(3))[:2, :2].max() <= MAX_SHEAR
        for number, (old, new) in enumerate(zip(old_sheets, self._sheets, strict=True) if can_follow else ()):
            resample = partial(kernels.resample_sheet, old, on_layer(inverse(change), number), new)
            bands = self._workers.share(0, len(new.whole), _BAND_ROWS)
            tasks += [partial(resample, *band, new_lines(MOST_PLANES)) for band in bands]
        self._workers.run(tasks)
        self._stock.give_back(old_sheets)

    def _blocks_seen(self, layer: int, by: Iterable[Placement] = ()) -> list[tuple[int, int]]:
        """The range of rows and the range of columns, for all the recent frames unless `by` says which."""
        models = [on_layer(placement.to_canvas, layer) for placement in by or self.placements.values()]
        left, top, right, bottom = _bounds(models, self._layout.layers[layer])
        ranges = zip(((top, bottom), (left, right)), self._sheets[layer].whole.shape, strict=True)
        return [(max(int(first) // 8, 0), min(int(last) // 8 + 1, side)) for (first, last), side in ranges]


def _bounds(models: Sequence[Affine], layer: Layer) -> tuple[float, float, float, float]:
    """Left, top, right and bottom of some frames' planes on the canvas."""
    _, height, width = layer.shape
    xs, ys = list[float](), list[float]()
    for (xx, xy, x), (yx, yy, y), _ in (model.tolist() for model in models):
        xs += x, x + xx * width, x + xy * height, x + xx * width + xy * height
        ys += y, y + yx * width, y + yy * height, y + yx * width + yy * height
    return min(xs), min(ys), max(xs), max(ys)
