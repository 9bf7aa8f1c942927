"""Aligns a frame's neighbours and merges them: the part that `live` and `best` share."""

from functools import partial
from itertools import product
from typing import NamedTuple

import cv2
import numpy as np

from ...frame import Pixels
from ...motion.tone import tone_table
from ...motion.tracking import Motion, extend
from ...motion.warp import TONE_SHAPE
from ...stream.frame_window import FrameWindow, HeldFrame
from ...workers import spans
from . import merge, tuning
from . import wiener as shrink

_TILE_ROWS, _TILE_COLUMNS = 24, 84  # blocks
_BAND_ROWS = 128


class Reach(NamedTuple):
    """How many frames to merge on either side. With `history_slot`, that stands in for the farthest past one."""

    past: int
    future: int
    checks_motion: bool
    history_slot: int | None = None


def nearest(neighbours: merge.Neighbours, reach: int) -> merge.Neighbours:
    """Those within `reach` frames, by distance: near ones sharpen the test of far ones. That leaves no history."""
    distances = np.r_[: neighbours.past_count, : len(neighbours.slots) - neighbours.past_count]
    order = np.argsort(distances, kind="stable")[: (distances < reach).sum()]
    return merge.Neighbours(neighbours.slots[order], 0, neighbours.offsets[order], neighbours.tones[order])


class Merger:
    def __init__(self, window: FrameWindow, most_neighbours: int) -> None:
        self._window, self._workers = window, window.context.workers
        layout = self._layout = window.context.layout
        planes, pilot, self._result = np.zeros((3, *layout.shape), np.float32)
        variances = (
            np.ones((2, *shape), np.float32) for shape in ((*layout.grid, 8, 8), (layout.planes, *layout.grid))
        )
        self.merged = merge.Merged(planes, pilot, *variances)
        rows, columns = (
            spans(2, side - 1, longest) for side, longest in zip(layout.grid, (_TILE_ROWS, _TILE_COLUMNS), strict=True)
        )
        self._tiles = list(product(rows, columns))
        self._new_scratch = partial(merge.new_scratch, most_neighbours, layout.planes)
        self._spare_scratch: dict[int, list[merge.Scratch]] = {last - first: [] for first, last in columns}
        self._bands = [
            (np.zeros((layout.planes, 2, 12, layout.shape[2]), np.float32), 4 * first, 4 * last)
            for first, last in spans(3, layout.shape[1] // 4 - 3, _BAND_ROWS // 4)
        ]

    def combine(
        self,
        held: HeldFrame,
        neighbours: merge.Neighbours,
        history_slot: int,
        settings: merge.MergeTuning = tuning.MERGE,
        slot: int | None = None,
    ) -> None:
        """Into `merged`, and with the past alone into `history_slot`. `slot` may stand in for the shot's own."""
        slots, stopwatch = self._window.slots, self._window.context.stopwatch
        centre = held.slot if slot is None else slot
        slots.spectrum[:] = held.noise.spectrum

        def merge_tile(rows: tuple[int, int], columns: tuple[int, int]) -> None:
            spare = self._spare_scratch[columns[1] - columns[0]]
            try:
                scratch = spare.pop()
            except IndexError:
                scratch = self._new_scratch(columns[1] - columns[0])
            merge.merge_tile(slots, centre, history_slot, neighbours, settings, self.merged, scratch, rows, columns)
            spare.append(scratch)

        with stopwatch("merge"):
            self._workers.run(partial(merge_tile, *tile) for tile in self._tiles)
            for planes in (self.merged.planes, self.merged.pilot, slots.planes[history_slot]):
                self._layout.mirror(planes)

    def filter(self, step: int) -> Pixels:
        """The merged planes after the Wiener filter, whose rows of blocks lie `step` pixels apart."""
        work = partial(shrink.shrink_band, self.merged, self._window.slots.spectrum, step, tuning.SHRINK, self._result)
        with self._window.context.stopwatch("filter"):
            self._workers.run(partial(work, *band) for band in self._bands)
        return self._result

    def weights(self, held: HeldFrame) -> Pixels:
        """For each block of the picture. A Kalman filter keeps as much of its start as it does of its variance."""
        own_noise = cv2.blur(self._window.slots.variance[held.slot, 0], (2, 2))
        return np.asarray(1 - self.merged.variance[1, 0] / own_noise)[2:-1, 2:-1]

    def align(self, held: HeldFrame, reach: Reach) -> merge.Neighbours:
        frames = self._window.frames
        past: list[tuple[int, Motion]] = []
        future: list[tuple[int, Motion]] = []

        def follow(side: int, count: int, found: list[tuple[int, Motion]]) -> None:
            for distance in range(1, count + 1):
                if not (other := frames.get(held.number + side * distance)):
                    return
                motion = frames[other.number - side].links[side]
                if found:
                    motion = extend(
                        held.view, other.view, found[-1][1], motion, (-1) ** distance if reach.checks_motion else None
                    )
                farthest_past = side < 0 and distance == count
                found.append(
                    (reach.history_slot if farthest_past and reach.history_slot is not None else other.slot, motion)
                )

        with self._window.context.stopwatch("motion"):
            self._workers.run([partial(follow, 1, reach.future, future), partial(follow, -1, reach.past, past)])
        both = past + future
        offsets = np.array([motion.offsets for _, motion in both], np.float32).reshape(len(both), *self._layout.grid, 2)
        tones = np.array([tone_table(motion.tone) for _, motion in both], np.float32).reshape(len(both), *TONE_SHAPE)
        return merge.Neighbours(np.array([slot for slot, _ in both], np.int64), len(past), offsets, tones)
