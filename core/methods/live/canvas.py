"""A picture that stands still against the scene, and gathers every frame by the motion of the whole.

Each frame is resampled once on its way in, and the canvas once on its way to the frame that is due. So it stands for
any number of frames at the cost of two, and does not blur as a history does that is resampled for every frame.
"""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from ...analysis.records import Analysed
from ...analysis.window import FrameWindow
from ...arrays import Affine, Floats
from ...colour.detail import Balance
from ...motion.blur import MotionBlurs
from ...motion.matching import inverse
from ...motion.tile_warp import QUICK, SHARP
from ...motion.warp import MAX_SHEAR, new_lines
from ...planes.demosaic import rebalance
from ...planes.layer import Layer
from ...planes.layout import Layout
from ...workers import ScratchPool
from . import adding, tuning
from . import sheet as kernels
from .activity import Activity, activity_of
from .adding import Arrival
from .efforts import Effort
from .fetch import CanvasView
from .kalman import MOST_PLANES
from .onsets import Onsets
from .placing import Placement, Placements, bounds, on_layer
from .sheet import RECENT_FRAMES, SHARES, Sheet, new_sheet

# There is room around the frame, to remember what has left the view: up to this much in all, and this many frames.
_MOST_PIXELS, _MOST_VALUES, _SPARE_FRAMES = 4_300_000, 10_500_000, 1.5
_STEP_PX = 16  # the canvas moves by whole blocks of both layers
_BAND_ROWS = 24
# Blocks are not scaled when they are warped, and turned only by shear.
_LARGEST_ZOOM, _LARGEST_TURN = 0.04, 0.14
# How well a frame comes out depends on how its pixels lie on the canvas's. Runs that began at different frames agree
# once both have aligned their canvases with the same one.
ALIGN_EVERY_FRAMES = 128
_SETTLED_FRAMES, _CALM_IF_LOCKED = 40, 0.4


def _translation(x_px: float, y_px: float) -> Affine:
    return np.array([[1, 0, x_px], [0, 1, y_px], [0, 0, 1]], float)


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
        self._placements = Placements(self._layout, self._home, first)
        self.first, self.newest, self._minds_blur = first, -1, minds_blur
        self._hidden = [np.zeros(len(sheet.trend), np.intp) for sheet in self._sheets]
        self._onsets = Onsets((self._layout.height, self._layout.width))
        self._added: deque[int] = deque([-1], RECENT_FRAMES + 2)  # the numbers of those that were not only placed
        self.blurs = MotionBlurs(self._layout.shape[1:])

    def close(self) -> None:
        self._stock.give_back(self._sheets)

    @property
    def placements(self) -> Mapping[int, Placement]:
        return self._placements.by_number

    def add(self, analysed: Analysed, effort: Effort) -> float:
        """Accumulate a frame, or only place it if the `effort` leaves it out. Frames must come in order.

        Returns the share of the picture that the frame hides, and the one before did not.
        """
        self.newest, is_first, self._hidden[0][:] = analysed.number, not self.placements, 0
        self._placements.add(analysed, self._window.planes_of(analysed), self._sheets[0])
        if not is_first:
            self._keep_in_view()
        place = self.placements[analysed.number]
        variance = float(analysed.view.noise[0]) * place.gain**2
        if self._minds_blur:
            self.blurs.add(
                analysed.number, analysed.frame, analysed.to_previous.model if analysed.to_previous else None, variance
            )
        tasks = []
        for number, sheet in enumerate(self._sheets):
            if analysed.number % effort.canvas_stride and not is_first:
                (top, bottom), (left, right) = self._blocks_seen(number)
                sheet.stats[len(sheet.planes) + SHARES, top:bottom, left:right, analysed.number % RECENT_FRAMES] = 0
                continue
            rows, columns = ((first // 2, (last + 1) // 2) for first, last in self._blocks_seen(number, [place]))
            tunings = tuning.COLOUR_INTO_CANVAS if number else tuning.INTO_CANVAS
            arrival = self._arrival(analysed, number, 1 / (variance * place.precision), effort)
            add = partial(self._stock.scratch_pool.call, adding.add_to_sheet, arrival, sheet, tunings, columns)
            tasks += [partial(add, *band) for band in self._workers.share(*rows, _BAND_ROWS // 2)]
        self._workers.run(tasks)
        if tasks:
            self._added.append(analysed.number)
        return 64 * int(self._hidden[0].sum()) / (self._layout.height * self._layout.width)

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
        return self._placements.again(analysed, self._sheets[0])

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

    def _arrival(self, analysed: Analysed, layer: int, least_share: float, effort: Effort) -> Arrival:
        slots, (to_canvas, gain, is_locked, _) = self._window.slots[layer], self.placements[analysed.number]
        size = self._layout.layers[layer].height, self._layout.layers[layer].width
        frame = (
            slots.planes[analysed.slot],
            slots.variance[analysed.slot],
            analysed.noise.spectra[layer].reshape(-1, 64),
            size,
        )
        from_canvas, blur = inverse(on_layer(to_canvas, layer)), self.blurs.inflation(analysed.number, layer)
        calm = effort.calm
        if is_locked:  # noise alone must not unsettle a block, which would cost it some of its long mean
            calm = max(calm[0], _CALM_IF_LOCKED), calm[1]
        if self.blurs.is_uneven(analysed.number):  # only a merge by bands can take the best of each
            calm = -math.inf, math.inf
        way = from_canvas, QUICK if layer else SHARP, gain, self._gain_variance(gain)
        return Arrival(*frame, *way, analysed.number, self._added[-1], blur, least_share, calm, self._hidden[layer])

    def _keep_in_view(self) -> None:
        """Move the canvas so that the newest frame is unscaled, nearly upright, and inside."""
        model = self.placements[self.newest].to_canvas
        (xx, xy, _), (yx, yy, _), _ = model.tolist()
        zoom, turn = max(abs(xx - 1), abs(yy - 1)), max(abs(xy), abs(yx))
        left, top, right, bottom = bounds([model], self._layout)
        _, height, width = self._sheets[0].planes.shape
        too_large = right - left > width - 2 * _STEP_PX or bottom - top > height - 2 * _STEP_PX
        # A camera that has come to rest gets a canvas with its own pixels, so that nothing need be resampled.
        settles = self._placements.frames_locked == _SETTLED_FRAMES and not np.allclose(model, model.round(), 0, 1e-6)
        aligns = self.newest % ALIGN_EVERY_FRAMES == 0 and not any(one.is_locked for one in self.placements.values())
        if zoom > _LARGEST_ZOOM or turn > _LARGEST_TURN or too_large or settles or aligns:
            self._lay_out_anew(self._home @ inverse(model))
        elif left < 0 or top < 0 or right > width or bottom > height:
            gaps = width - left - right, height - top - bottom
            self._shift(*(_STEP_PX * round(gap / 2 / _STEP_PX) for gap in gaps))

    def _move_placements(self, change: Affine) -> None:
        self._placements.move(change)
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
        left, top, right, bottom = bounds(models, self._layout.layers[layer])
        ranges = zip(((top, bottom), (left, right)), self._sheets[layer].whole.shape, strict=True)
        return [(max(int(first) // 8, 0), min(int(last) // 8 + 1, side)) for (first, last), side in ranges]
