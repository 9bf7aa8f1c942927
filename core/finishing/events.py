"""Brief events, such as sparks and blinking molecules. The merge takes a faint one for noise, so it is put back.

So is the `light` of a faint change over an area, and of photons that are too sparse to pass for noise.
"""

import math
from collections.abc import Iterable
from functools import cache, partial
from statistics import NormalDist

import numpy as np

from ..analysis.records import Analysed
from ..arrays import BlockMap, Floats, Indices, Pixels
from ..mosaics import RED_SITES, site_colours
from ..planes.kernels import as_rows, output_limits
from ..planes.layout import Layout
from ..vectors.dct import MATRIX
from ..vectors.jit import aligned_zeros, single
from ..vectors.width import LANES
from ..workers import Workers
from . import light
from .event_kernels import NOTABLE, SHAPES, SUSPECT, Frames, add_spots, find_suspects, fit_spots, shapes_at, sum_lost

_LIMIT = 5.8  # in standard deviations, which white noise all but never reaches
_TAIL_POWER = 2.0
_MOST_SUSPECTS = 0.05  # of the squares; no events can be told among more
_SMALLEST_PX = 16  # the widest vectors must fit into a row
_BAND_PAIRS = 600  # of rows
_ZOOMS = 1, 2, 4
# Noise is sparse photons if so many of the squares are `NOTABLE` and bright, and so many times as many as are dark.
_SPARSE_SHARE, _SPARSE_RATIO = 0.004, 5
_FREQUENCIES = ((MATRIX @ SHAPES @ MATRIX.T) ** 2).mean(axis=0).astype(np.float32)
_SHAPES_BY_ZOOM = {zoom: shapes_at(zoom) for zoom in _ZOOMS}


class EventRestorer:
    def __init__(self, layout: Layout, workers: Workers) -> None:
        height, width = layout.frame_shape[:2]
        self._layout, self._workers, self._colours = layout, workers, _colours(layout.pixel_format.layout)
        self._unit = self._colours.shape[1] // 2
        self._white_noise = float(np.vdot(_FREQUENCIES, layout.white_noise[0][0]))
        self._zooms = [zoom for zoom in _ZOOMS if max(8 * zoom, _SMALLEST_PX) <= min(height, width)]
        self._sums = {zoom: np.empty((height // zoom // 2, width // zoom // 2), np.float32) for zoom in (*_ZOOMS, 8)}
        bands = workers.share(0, height // 2, _BAND_PAIRS)
        self._bands = [(*band, aligned_zeros(width * self._unit + 2 * LANES)) for band in bands]
        self._lines, self._cells = aligned_zeros(2, width // 2 + 2 * LANES), aligned_zeros(3, 8, 8)
        self._suspects, self._spots = (np.empty((self._most(1), columns)) for columns in (3, 7))
        self._tallies, self._is_first = np.empty((2, 2)), True
        self._notable: list[float] = []  # bright and dark squares of the last frame, at the finest zoom

    def restore(
        self, analysed: Analysed, pixels: Pixels, picture: Pixels | None, weights: BlockMap, onsets_px: Floats
    ) -> None:
        """Put events back, in place, in a frame's result and in the RGB `picture` of a mosaic.

        `weights` are the result's. `onsets_px[number]` is (x, y) of a place where something has just begun.
        """
        if not self._zooms:
            return
        clipping = tuple(map(single, analysed.cleaned.clipping))
        limits = output_limits(pixels.dtype, analysed.white_level)
        own, lost = as_rows(analysed.cleaned.samples), self._sums[1]
        frames = Frames(own, as_rows(pixels), self._unit, clipping, self._per_sigma(analysed), weights)
        targets = [(self._colours, pixels.reshape(len(pixels), -1))]
        targets += [] if picture is None else [(_colours("RGB"), picture.reshape(len(picture), -1))]

        def add_light(areas: Iterable[tuple[Floats, int, int]]) -> None:
            for sums, top, left in areas:
                for colours, rows in targets:
                    light.add_light(sums / (4 * self._unit), top, left, colours.shape[1] // 2, limits, rows)

        self._sum_lost(frames)
        add_light(light.around_onset(lost, *place) for place in onsets_px.tolist())
        for zoom in self._zooms:
            # The first frame calls every kernel, or a later one would stop the stream to compile it.
            if len(spots := self._find(frames, zoom)) or self._is_first:
                for target in targets:
                    add_spots(spots, _SHAPES_BY_ZOOM[zoom], limits, *target)
        if self._is_sparse(analysed):
            self._sum_lost(frames)
            add_light([(light.everywhere(lost), 0, 0)])
        add_light([(lost[:0], 0, 0)] if self._is_first else [])
        self._is_first = False

    def _is_sparse(self, analysed: Analysed) -> bool:
        bright, dark = self._notable
        if bright <= max(_SPARSE_SHARE * self._sums[1].size, _SPARSE_RATIO * (dark + 1)):
            return False
        # Noise that is cut off at black is lopsided too.
        return not analysed.cleaned.clipping.below or bool(analysed.frame.pixels[::8, ::8].all())

    def _sum_lost(self, frames: Frames) -> None:
        self._workers.run(partial(sum_lost, frames, self._sums[1], *band) for band in self._bands)

    def _most(self, zoom: int) -> int:
        return int(_MOST_SUSPECTS * self._sums[zoom].size) + 50

    def _find(self, frames: Frames, zoom: int) -> Floats:
        """The spots, as `fit_spots` lists them."""
        sums, suspects = self._sums[zoom], self._suspects[: self._most(zoom)]
        count = find_suspects(sums, frames.per_sigma, zoom, self._lines, suspects, self._tallies, self._sums[2 * zoom])
        notable, suspect = self._tallies.tolist()
        if zoom == 1:
            self._notable = notable
        if not count and not self._is_first:
            return self._spots[:0]
        # Real noise has longer tails than a Gaussian. Events are mostly of one sign, so the other's tail tells more.
        bright, dark = (
            _LIMIT * max(_tail(notable[sign], NOTABLE, sums.size), _tail(suspect[1 - sign], SUSPECT, sums.size))
            for sign in (0, 1)
        )
        task = _SHAPES_BY_ZOOM[zoom], suspects[: count if count < len(suspects) else 0], (bright, dark)
        return self._spots[: fit_spots(frames, self._colours, *task, self._cells, self._spots)]

    def _per_sigma(self, analysed: Analysed) -> Floats:
        coarseness = float(np.vdot(_FREQUENCIES, analysed.noise.spectra[0][0])) / self._white_noise
        per_sigma: Floats = (
            self._layout.scale / math.sqrt(coarseness * self._unit) / np.sqrt(analysed.noise.variance[0])
        )
        per_sigma *= np.float32(math.sqrt(analysed.noise_gain))
        if analysed.noise.slopes is not None:
            per_sigma *= analysed.noise.slopes
        if analysed.row_gains is not None:
            per_sigma /= analysed.row_gains[:, None]
        if analysed.cleaned.clipping.below:  # what is all zeros lies below its result, and has lost nothing
            per_sigma *= (
                analysed.view.means[len(analysed.view.means) // 2]
                > -0.7 * analysed.cleaned.clipping.below * self._layout.scale
            )
        return per_sigma


def _tail(beyond: float, sigmas: float, squares: int) -> float:
    """The factor on the limit, if so many of the squares lie `beyond` so many `sigmas`."""
    share = min(max(beyond - 2 * math.sqrt(beyond), 1e-3) / squares, 0.2)
    return float(max(sigmas / -NormalDist().inv_cdf(share), 1) ** _TAIL_POWER)


@cache
def _colours(layout: str) -> Indices:
    """Each sample's colour, as `fit_spots` wants them."""
    if layout not in RED_SITES:
        return np.tile(np.arange(3 if layout == "RGB" else 1), (2, 2))
    return site_colours(layout)
