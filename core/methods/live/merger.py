"""Merges aligned neighbours into a frame and filters the result."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...analysis.records import Analysed
from ...analysis.window import FrameWindow
from ...arrays import BlockMap, Floats, MotionField, Planes, Scratch
from ...finishing import sharpening
from ...finishing.sharpening import Sharpening
from ...motion import tile_warp
from ...motion.blur import SHARP, MotionBlur
from ...motion.photometric import PhotometricCurve, curve_table
from ...motion.tracking import Motion, at_half_size
from ...planes.layer import Layer
from ...workers import ScratchPool
from . import merge, tuning, wiener
from .activity import Activity
from .band import FIRST_BLOCK, Band, new_band
from .efforts import EVERYWHERE, NOWHERE, Effort
from .fetch import CanvasView, Neighbours

_BAND_ROWS, _BAND_BLOCKS = 26, 14_000  # a band has fewer rows of blocks if they are very long
_BUSY = 0.6


class Neighbour(NamedTuple):
    """A frame to merge. `offsets` lead to it from the main layer's blocks. `curve` or `gain` matches its brightness."""

    slot: int
    offsets: MotionField
    curve: PhotometricCurve | None
    gain: float
    gain_variance: float
    tunings: Floats  # [brightness or colour]
    least_activity: float = EVERYWHERE

    @classmethod
    def along(cls, motion: Motion, slot: int, tunings: Floats, least_activity: float = EVERYWHERE) -> "Neighbour":
        gain_variance = tuning.gain_variance(max(motion.curve.gain, 1e-3)) if motion.curve else 0.0
        return cls(slot, motion.offsets, motion.curve, 1.0, gain_variance, tunings, least_activity)


class Sources(NamedTuple):
    """What one layer of a frame is merged with."""

    past: Sequence[Neighbour]
    future: Sequence[Neighbour]
    canvas: CanvasView
    activity: Activity
    cleanest: float  # the least variance of those frames, as a share of this one's
    history_slot: int  # where the merge with the past alone goes


class Blur(NamedTuple):
    inflation: Floats  # `MotionBlurs.inflation` of the frame
    left: MotionBlur | None  # to undo in the result


def rigid_map(activity: BlockMap) -> BlockMap:
    """`rigid_of` each block."""
    sure, none = tuning.RIGID_ACTIVITY
    return np.asarray(((none - activity) / np.float32(none - sure)).clip(0, 1))


class _Workspace(NamedTuple):
    band: Band
    merging: merge.Workspace
    filtering: wiener.Workspace
    sharpening: Scratch


def _new_scratch(layer: Layer, rows: int, most_neighbours: int) -> _Workspace:
    band = new_band(layer, rows)
    merging, sharpening_scratch = merge.new_scratch(most_neighbours, band), sharpening.new_scratch(*layer.shape[::2])
    return _Workspace(band, merging, wiener.new_scratch(band), sharpening_scratch)


class Merger:
    """The merge and the filter, for one `layer` of the window's frames."""

    def __init__(self, window: FrameWindow, layer: int, most_neighbours: int) -> None:
        self._workers, self._stopwatch = window.context.workers, window.context.stopwatch
        self._number, self._layer, self._slots = layer, window.context.layout.layers[layer], window.slots[layer]
        planes, (rows, columns) = self._layer.planes, self._layer.grid
        self._is_colour, self._least_variance = layer > 0, window.context.layout.least_variance
        self._resampling = tile_warp.QUICK if self._is_colour else tile_warp.SHARP
        self._filter_tunings = tuning.COLOUR_FILTER if self._is_colour else tuning.FILTER
        self._bands = self._workers.share(
            FIRST_BLOCK, rows - 1, min(max(_BAND_BLOCKS // (planes * columns), _BAND_ROWS * 2 // 3), _BAND_ROWS)
        )
        self._offsets = np.empty((most_neighbours, rows, columns, 2), np.float32)
        self._tunings = np.empty((most_neighbours + 1, 2), tuning.NEAR.dtype)
        band_rows = max(last - first for first, last in self._bands)
        self._scratch_pool = ScratchPool(partial(_new_scratch, self._layer, band_rows, most_neighbours))
        sharpening.compile_now()

    def combine(
        self,
        analysed: Analysed,
        sources: Sources,
        effort: Effort,
        blur: Blur,
        deliver: Callable[[Band, tuple[int, int]], None],
        shown: Planes,
    ) -> BlockMap:
        """Merge and filter. Each band goes to `deliver` with its rows, on any thread. Returns `MergeParams.weights`."""
        (rows, columns), activity, filtering = self._layer.grid, sources.activity.level, effort.filtering
        twice = effort.second_lattice[self._is_colour], effort.second_lattice[1]
        if self._is_colour:
            filtering = filtering._replace(brightness=filtering.colour)
        filters = filtering.brightness < NOWHERE
        spectrum = np.array(analysed.noise.spectra[self._number].reshape(-1, 64), np.float32, order="C")
        weights = np.empty((rows - FIRST_BLOCK - 1, columns - FIRST_BLOCK - 1), np.float32)
        size, sharpens = (self._layer.height, self._layer.width), blur.left is not None
        rigid = rigid_map(activity) if sharpens or blur.inflation is not SHARP else activity
        params = merge.MergeParams(
            size, sources.history_slot, self._resampling, effort.shortcut, sources.cleanest,
            self._least_variance, twice, filters or sources.history_slot != merge.NO_HISTORY, filters or sharpens,
            blur.inflation, rigid, weights, shown,
        )  # fmt: skip
        frames = self._slots._replace(spectrum=spectrum), analysed.slot, sources.canvas
        listed, tunings = self._listed(sources), self._filter_tunings
        if analysed.noise.profile.persistence > 1:
            listed.tunings["inflation"] *= analysed.noise.profile.persistence

        def do_band(rows: tuple[int, int], scratch: _Workspace) -> None:
            with self._stopwatch("merge"):
                merge.merge_band(*frames, listed, params, tunings, rows, scratch.band, scratch.merging)
            if filters:
                with self._stopwatch("filter"):
                    how = columns, spectrum, filtering, tunings
                    wiener.filter_band(*how, rows, int(sharpens), scratch.band, scratch.filtering)
            with self._stopwatch("output"):
                if blur.left is not None:
                    first, last = (min(8 * (row - FIRST_BLOCK), size[0]) for row in rows)
                    left = Sharpening(size, blur.left, rigid, analysed.noise.variance[0])
                    sharpening.sharpen(scratch.band.pilot, first, left, first, last, scratch.sharpening)
                deliver(scratch.band, rows)

        # The active ones take longest. If they come first, the threads end more nearly together.
        work = np.minimum(activity[:, ::4], _BUSY).sum(axis=1).tolist()
        bands = sorted(self._bands, key=lambda band: -sum(work[slice(*band)]))
        self._workers.run(partial(self._scratch_pool.call, do_band, band) for band in bands)
        return weights

    def _listed(self, sources: Sources) -> Neighbours:
        near = [self._for_colour(each) if self._is_colour else each for each in (*sources.past, *sources.future)]
        for offsets, neighbour in zip(self._offsets, near, strict=False):
            offsets[:] = neighbour.offsets
        tunings = self._tunings[: len(near) + 1]
        for pair, own in zip(
            tunings.view(np.uint8), [*(each.tunings for each in near), tuning.FROM_CANVAS], strict=True
        ):
            pair.reshape(2, -1)[:] = own.view(np.uint8).reshape(2, -1)[self._number :]  # as bytes, which is far faster
        return Neighbours(
            np.array([neighbour.slot for neighbour in near], np.intp),
            len(sources.past),
            self._offsets,
            curve_table([neighbour.curve for neighbour in near]),
            np.array([neighbour.gain for neighbour in near], np.float32),
            np.array([neighbour.gain_variance for neighbour in near], np.float32),
            tunings,
            np.array([neighbour.least_activity for neighbour in near], np.float32),
            sources.activity.level,
            sources.activity.behind,
        )

    def _for_colour(self, neighbour: Neighbour) -> Neighbour:
        """A neighbour for the layer of colour. Differences between colours follow a photometric curve's slope."""
        gain = neighbour.curve.gain if neighbour.curve else neighbour.gain
        return neighbour._replace(offsets=at_half_size(neighbour.offsets, self._layer.grid), curve=None, gain=gain)
