"""Merges aligned neighbours into a frame and filters the result: the part that `live` and `best` share."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import cv2
import numpy as np

from ...arrays import BlockMap, Floats, MotionField, Planes
from ...motion.tone import ToneCurve, tone_table
from ...motion.tracking import Motion, at_half_size
from ...stream.frame_window import FrameWindow, HeldFrame
from ...stream.slots import new_variance
from ...vectors.bands import BANDS
from ...vectors.jit import aligned_zeros
from ...vectors.width import LANES
from ...workers import Rooms, spans
from . import merge, tuning, wiener
from .fetch import MOST_CELLS, CanvasView, Neighbours
from .wiener import Thoroughness

_TILE_ROWS = 26  # blocks
_BAND_ROWS = 144
EVERYWHERE = -math.inf  # as the least unrest at which something is done
_TWO_AROUND = np.ones((5, 5), np.uint8)
_RESTLESS = 100.0
_NO_CANVAS = CanvasView(
    np.zeros((1, 1, 1), np.float32), np.zeros((1, 1, 1, BANDS), np.float32), np.zeros(BANDS, np.float32)
)


class Neighbour(NamedTuple):
    """`offsets` lead to it from the blocks of the main layer. `tone`, or else `gain`, matches its brightness."""

    slot: int
    offsets: MotionField
    tone: ToneCurve | None
    gain: float
    level_doubt: float
    tunings: Floats  # [brightness or colour]
    least_unrest: float = EVERYWHERE

    @classmethod
    def along(cls, motion: Motion, slot: int, tunings: Floats, least_unrest: float = EVERYWHERE) -> "Neighbour":
        change = math.log(max(motion.tone.gain, 1e-3)) if motion.tone else 0.0
        return cls(slot, motion.offsets, motion.tone, 1.0, (tuning.TONE_ERROR * change) ** 2, tunings, least_unrest)


def tile_columns(first: int, last: int) -> list[tuple[int, int]]:
    """With the column to its left, each tile but the last is a whole number of groups wide."""
    count = math.ceil((last - first) / (MOST_CELLS - 1))
    width = math.ceil(((last - first) / count + 1) / LANES) * LANES - 1
    return [(start, min(start + width, last)) for start in range(first, last, width)]


class Merger:
    """For one `layer` of the window's frames."""

    def __init__(self, window: FrameWindow, layer: int, most_neighbours: int) -> None:
        self._workers, self._stopwatch = window.context.workers, window.context.stopwatch
        self._number, self._layer, self._slots = layer, window.context.layout.layers[layer], window.slots[layer]
        planes, (rows, columns) = self._layer.planes, self._layer.grid
        merged, pilot = aligned_zeros(2, *self._layer.shape)
        self.merged = merge.Merged(merged, pilot, new_variance(2, self._layer))
        self._result = aligned_zeros(*self._layer.shape)
        self._is_colour = layer > 0
        self._filter_tunings = tuning.COLOUR_FILTER if self._is_colour else tuning.FILTER
        across = tile_columns(2, columns - 1)
        self._tiles = list(product(spans(2, rows - 1, _TILE_ROWS), across))
        self._bands = [(4 * first, 4 * last) for first, last in spans(3, 2 * rows - 3, _BAND_ROWS // 4)]
        self._merge_rooms = Rooms(partial(merge.new_room, most_neighbours))
        self._filter_rooms = Rooms(partial(wiener.new_room, planes, self._layer.shape[2]))

    def combine(
        self,
        held: HeldFrame,
        past: Sequence[Neighbour],
        future: Sequence[Neighbour],
        filtering: Thoroughness,
        *,
        unrest: BlockMap | None = None,
        canvas: CanvasView | None = None,
        history_slot: int = merge.NO_HISTORY,
        slot: int | None = None,
        second_lattice: float = EVERYWHERE,
    ) -> Planes:
        """The result, which lasts until the next. The merge with the past alone goes to `history_slot`.

        `slot` may stand in for the frame's own. `merged.planes` is only good where the filter has needed it.
        """
        unrest = np.full(self._layer.grid, _RESTLESS, np.float32) if unrest is None else unrest
        if self._is_colour:
            filtering = filtering._replace(brightness=filtering.colour)
        filters = unrest.max() >= min(filtering.brightness, filtering.colour)
        with self._stopwatch("merge"):
            self._slots.spectrum[:] = held.spectra[self._number].reshape(-1, 64)
            nearby = cv2.dilate(unrest, _TWO_AROUND)
            wishes = merge.Wishes(history_slot, nearby, filtering.brightness, filtering.colour, second_lattice)
            merge_tile = partial(
                self._merge_rooms.call, merge.merge_tile, self._slots, held.slot if slot is None else slot,
                canvas or _NO_CANVAS, self._listed(past, future, unrest), wishes, self._filter_tunings, self.merged,
            )  # fmt: skip
            self._workers.run(partial(merge_tile, *tile) for tile in self._tiles)
            written = [self.merged.planes, self.merged.pilot] if filters else []
            if history_slot != merge.NO_HISTORY:
                written.append(self._slots.planes[history_slot])
                _repeat_edges(self._slots.variance[history_slot], 1)
            self._workers.run(partial(self._layer.mirror, planes) for planes in written)
            _repeat_edges(self.merged.variance[1], 2)
        if not filters:
            return self.merged.pilot
        filter_band = partial(
            self._filter_rooms.call, wiener.filter_band, self.merged, unrest, self._slots.spectrum, filtering,
            self._filter_tunings, self._result,
        )  # fmt: skip
        with self._stopwatch("filter"):
            self._workers.run(partial(filter_band, *band) for band in self._bands)
        return self._result

    def weights(self, held: HeldFrame) -> BlockMap:
        """For each block of the picture. A Kalman filter keeps as much of its start as it does of its variance."""
        own_noise = cv2.blur(held.variance[0], (2, 2))
        return np.asarray(1 - self.merged.variance[1, 0] @ tuning.WEIGHT_MAP_SHARES / own_noise)[2:-1, 2:-1]

    def _listed(self, past: Sequence[Neighbour], future: Sequence[Neighbour], unrest: BlockMap) -> Neighbours:
        both = [self._for_colour(neighbour) if self._is_colour else neighbour for neighbour in (*past, *future)]
        return Neighbours(
            np.array([neighbour.slot for neighbour in both], np.intp),
            len(past),
            np.array([neighbour.offsets for neighbour in both], np.float32).reshape(-1, *self._layer.grid, 2),
            tone_table([neighbour.tone for neighbour in both]),
            np.array([neighbour.gain for neighbour in both], np.float32),
            np.array([neighbour.level_doubt for neighbour in both], np.float32),
            np.frombuffer(b"".join(neighbour.tunings.tobytes() for neighbour in both), tuning.NEAR.dtype).reshape(
                -1, 2
            ),
            np.array([neighbour.least_unrest for neighbour in both], np.float32),
            unrest,
        )

    def _for_colour(self, neighbour: Neighbour) -> Neighbour:
        """Differences between colours follow a tone curve's slope."""
        gain = neighbour.tone.gain if neighbour.tone else neighbour.gain
        offsets, tunings = at_half_size(neighbour.offsets, self._layer.grid), tuning.colour_only(neighbour.tunings)
        return neighbour._replace(offsets=offsets, tone=None, gain=gain, tunings=tunings)


def _repeat_edges(variance: BlockMap, first: int) -> None:
    """The blocks before the `first` row and column, and the last ones, are not merged."""
    variance[:, :first], variance[:, -1] = variance[:, first, None], variance[:, -2]
    variance[:, :, :first], variance[:, :, -1] = variance[:, :, first, None], variance[:, :, -2]
