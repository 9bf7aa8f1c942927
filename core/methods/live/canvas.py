"""A picture that stands still against the scene, and gathers every frame by the motion of the whole.

Each frame is resampled once on its way in, and the canvas once on its way to the frame that is due. So it stands for
any number of frames at the cost of two, and does not blur as a history does that is resampled for every frame.
"""

import math
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from ...arrays import Affine, BlockMap, Floats
from ...motion.tracking import HALF_SIZE, register_to_picture
from ...motion.warp import UNUSABLE
from ...planes.layer import Layer
from ...stream.frame_window import FrameWindow, HeldFrame
from ...vectors.bands import BANDS
from ...vectors.groups import GROUP_PX
from ...vectors.jit import aligned_zeros
from ...workers import Rooms, spans
from . import canvas_kernels as kernels
from . import tuning
from .canvas_kernels import RECENT_FRAMES, Arrival, Sheet
from .fetch import CanvasView

_SPARE_PIXELS = 1_200_000  # around the frame, to remember what has left the view
_STEP_PX = 16  # the canvas moves by whole blocks of both layers
_BAND_ROWS = 36
# Blocks are not scaled when they are warped, and turned only by shear.
_LARGEST_ZOOM, _LARGEST_TURN = 0.02, 0.14
_LEVEL_SAMPLES, _FEWEST_LEVEL_SAMPLES = 300, 12
_SMALLEST_GAIN_STEP, _LARGEST_GAIN = 0.003, 1e4
_FROM_BLOCKS = np.array([[8, 0, 3.5], [0, 8, 3.5], [0, 0, 1]])


class Placement(NamedTuple):
    """Where a frame lies on the canvas, and the gain from its brightness to the canvas's."""

    to_canvas: Affine
    gain: float


def _translation(x_px: float, y_px: float) -> Affine:
    return np.array([[1, 0, x_px], [0, 1, y_px], [0, 0, 1]], float)


def on_layer(model: Affine, layer: int) -> Affine:
    return model if layer == 0 else np.asarray(HALF_SIZE @ model @ np.linalg.inv(HALF_SIZE))


def new_sheet(layer: Layer, spare_px: int) -> Sheet:
    rows, columns = (side + spare_px // 4 for side in layer.grid)
    facts = aligned_zeros(layer.planes + 1, rows, columns, BANDS)
    facts[:-1] = UNUSABLE
    # A last group of blocks may overhang.
    planes = aligned_zeros(layer.planes * rows * columns * 64 + GROUP_PX)[:-GROUP_PX].reshape(-1, 8 * rows, 8 * columns)
    return Sheet(planes, facts, np.zeros((rows, columns), bool), aligned_zeros(rows, columns))


def _erase(sheet: Sheet, rows: slice = slice(None), columns: slice = slice(None)) -> None:
    sheet.facts[:-1, rows, columns], sheet.whole[rows, columns], sheet.unrest[rows, columns] = UNUSABLE, False, 0


class Canvas:
    def __init__(self, window: FrameWindow) -> None:
        self._window, self._workers, self._layout = window, window.context.workers, window.context.layout
        _, height, width = self._layout.shape
        spare_px = (math.sqrt((height + width) ** 2 + 4 * _SPARE_PIXELS) - height - width) / 4
        self._spare_px = _STEP_PX * max(round(min(spare_px, max(height, width)) / _STEP_PX), 2)
        layers = list(enumerate(self._layout.layers))
        self._sheets = [new_sheet(layer, self._spare_px >> number) for number, layer in layers]
        self._rooms = [Rooms(partial(kernels.new_room, layer.planes)) for _, layer in layers]
        self._spare_sheets: list[Sheet] = []
        rows, columns = self._layout.grid
        step = max(1, round(math.sqrt(rows * columns / _LEVEL_SAMPLES)))
        self._sample_places = np.mgrid[2 : rows - 2 : step, 2 : columns - 2 : step].reshape(2, -1).T.copy()
        self.placements: dict[int, Placement] = {}
        self.newest = -1

    def clear(self) -> None:
        for sheet in self._sheets:
            _erase(sheet)
            sheet.planes[:], sheet.facts[-1] = 0, 0  # nothing may carry over, not even a rounding error
        self.placements.clear()

    def add(self, held: HeldFrame) -> None:
        """Frames must come in order."""
        before = self.placements.get(held.number - 1)
        home = _translation(self._spare_px, self._spare_px)
        self.placements.pop(held.number - RECENT_FRAMES - 2, None)
        self.placements[held.number] = self._place(held, before) if before else Placement(home, 1.0)
        self.newest = held.number
        self._keep_in_view(home)
        to_canvas, gain = self.placements[held.number]
        tasks = []
        for number, (layer, sheet) in enumerate(zip(self._layout.layers, self._sheets, strict=True)):
            slots, model = self._window.slots[number], on_layer(to_canvas, number)
            spectrum, size = held.spectra[number].reshape(-1, 64), (layer.height, layer.width)
            frame = Arrival(
                slots.planes[held.slot],
                slots.variance[held.slot],
                spectrum,
                size,
                np.linalg.inv(model),
                gain,
                self.level_doubt(held),
                held.number,
            )
            left, top, right, bottom = _bounds(model, layer)
            rows, columns = sheet.whole.shape
            sheet.facts[-1, :, :, held.number % RECENT_FRAMES] = 0
            across = max(int(left) // 8, 0), min(int(right) // 8 + 1, columns)
            add = partial(self._rooms[number].call, kernels.add_to_sheet, frame, sheet, tuning.INTO_CANVAS, across)
            tasks += [
                partial(add, *band)
                for band in spans(max(int(top) // 8, 0), min(int(bottom) // 8 + 1, rows), _BAND_ROWS)
            ]
        self._workers.run(tasks)

    def view(self, layer: int, beyond: int) -> CanvasView:
        """For a frame that has all frames up to the number `beyond` in other ways."""
        unshared: Floats = np.zeros(RECENT_FRAMES, np.float32)
        unshared[np.arange(beyond + 1, self.newest + 1) % RECENT_FRAMES] = 1
        return CanvasView(self._sheets[layer].planes, self._sheets[layer].facts, unshared, self._resampling_loss())

    def level_doubt(self, held: HeldFrame) -> float:
        gain = self.placements[held.number].gain
        return (tuning.TONE_ERROR * max(abs(math.log(other.gain / gain)) for other in self.placements.values())) ** 2

    def unrest(self, held: HeldFrame, layer: int) -> BlockMap:
        """For each of the frame's blocks. It reaches a little beyond what moves, and is high off the canvas."""
        model = np.linalg.inv(_FROM_BLOCKS) @ on_layer(self.placements[held.number].to_canvas, layer) @ _FROM_BLOCKS
        size, flags = self._layout.layers[layer].grid[::-1], cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
        unrest = cv2.warpAffine(self._sheets[layer].unrest, model[:2], size, flags=flags, borderValue=(1.0,))
        return cv2.dilate(cv2.blur(unrest, (3, 3)), np.ones((3, 3), np.uint8))

    def _resampling_loss(self) -> float:
        """None if the frames lie on the canvas's own pixels, as a still camera's do."""
        corners = np.array([model[:2] @ (0, 0, 1) for model, _ in self.placements.values()])
        fractions = corners % 1
        return float((4 * fractions * (1 - fractions)).mean()) * tuning.CANVAS_RESAMPLING

    def _place(self, held: HeldFrame, before: Placement) -> Placement:
        to_canvas = before.to_canvas @ held.models[-1]
        planes, levels = self._window.slots[0].planes[held.slot], np.empty((len(self._sample_places), 2))
        own, there = levels[: kernels.sample_levels(planes, to_canvas, self._sheets[0], self._sample_places, levels)].T
        usable = (own > 0) & (there > 0) & (own < 0.95 * held.view.white * math.sqrt(self._layout.planes))
        gain = before.gain
        if (count := int(usable.sum())) >= _FEWEST_LEVEL_SAMPLES:
            low, ratio, high = np.sort(there[usable] / own[usable])[[count // 4, count // 2, 3 * count // 4]] / gain
            # Moving things change some places; a change of exposure changes most, and all the same way.
            if abs(ratio - 1) > max(_SMALLEST_GAIN_STEP, 3 * (high - low) / count**0.5) and high < 1.5 * low:
                gain = min(max(gain * float(ratio), 1 / _LARGEST_GAIN), _LARGEST_GAIN)
        return Placement(register_to_picture(held.view, self._sheets[0].planes[0], 1 / gain, to_canvas), gain)

    def _keep_in_view(self, home: Affine) -> None:
        """Of the newest frame: unscaled, nearly upright, and inside."""
        model = self.placements[self.newest].to_canvas
        zoom, turn = np.abs(model.diagonal() - 1).max(), max(abs(model[0, 1]), abs(model[1, 0]))
        left, top, right, bottom = _bounds(model, self._layout)
        _, height, width = self._sheets[0].planes.shape
        too_large = right - left > width - 2 * _STEP_PX or bottom - top > height - 2 * _STEP_PX
        if zoom > _LARGEST_ZOOM or turn > _LARGEST_TURN or too_large:
            self._resample(model)
            change = home @ np.linalg.inv(model)
        elif left < 0 or top < 0 or right > width or bottom > height:
            x_px, y_px = (_STEP_PX * round(gap / 2 / _STEP_PX) for gap in (width - left - right, height - top - bottom))
            self._shift(x_px, y_px)
            change = _translation(x_px, y_px)
        else:
            return
        self.placements = {number: Placement(change @ old, gain) for number, (old, gain) in self.placements.items()}

    def _shift(self, x_px: int, y_px: int) -> None:
        for number, sheet in enumerate(self._sheets):
            down, across = y_px // 8 >> number, x_px // 8 >> number
            rows, columns = sheet.whole.shape
            if abs(down) >= rows or abs(across) >= columns:
                _erase(sheet)
                continue
            kernels.shift_sheet(sheet, down, across)
            _erase(sheet, rows=slice(0, down) if down >= 0 else slice(down, None))
            _erase(sheet, columns=slice(0, across) if across >= 0 else slice(across, None))

    def _resample(self, to_canvas: Affine) -> None:
        """Keep what one frame sees, as that frame sees it, in the middle."""
        self._spare_sheets = self._spare_sheets or [new_sheet(layer, 0) for layer in self._layout.layers]
        for number, (sheet, spare) in enumerate(zip(self._sheets, self._spare_sheets, strict=True)):
            resample = partial(
                self._rooms[number].call, kernels.resample_sheet, sheet, on_layer(to_canvas, number), spare
            )
            self._workers.run(partial(resample, *band) for band in spans(0, len(spare.whole), _BAND_ROWS))
            _erase(sheet)
            first, (rows, columns) = self._spare_px // 8 >> number, spare.whole.shape
            blocks = np.s_[first : first + rows, first : first + columns]
            sheet.facts[:, blocks[0], blocks[1]], sheet.whole[blocks], sheet.unrest[blocks] = spare[1:]
            sheet.planes[:, 8 * first : 8 * (first + rows), 8 * first : 8 * (first + columns)] = spare.planes


def _bounds(model: Affine, layer: Layer) -> tuple[float, float, float, float]:
    """Left, top, right and bottom of a frame's planes on the canvas."""
    _, height, width = layer.shape
    xs, ys = (model[:2] @ [[0, width, 0, width], [0, 0, height, height], [1, 1, 1, 1]]).tolist()
    return min(xs), min(ys), max(xs), max(ys)
