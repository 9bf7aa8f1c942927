"""Brief events, such as sparks and blinking molecules. The merge takes a faint one for noise, so it is put back."""

from functools import cache
from statistics import NormalDist

import numpy as np

from ..arrays import Floats, Indices, Pixels
from ..planes.demosaic import RED_SITES
from ..planes.kernels import as_rows, output_limits
from ..planes.layout import Layout
from ..vectors.dct import MATRIX
from ..vectors.jit import aligned_zeros, single
from ..vectors.width import LANES
from .event_kernels import NOTABLE, SHAPES, SUSPECT, Frames, add_spots, find_suspects, fit_spots, shapes_at, sum_lost
from .held_frame import HeldFrame

_LIMIT = 5.8  # in standard deviations, which white noise all but never reaches
_SMALLEST_PX = 16  # the widest vectors must fit into a row
_TAIL_POWER = 2.0
_MOST_SUSPECTS = 0.05  # of the squares; no events can be told among more
_SHAPES_BY_ZOOM = {zoom: shapes_at(zoom) for zoom in (1, 2, 4)}
_FREQUENCIES = ((MATRIX @ SHAPES @ MATRIX.T) ** 2).mean(axis=0)


class EventRestorer:
    def __init__(self, layout: Layout) -> None:
        height, width = layout.frame_shape[:2]
        self._layout, self._colours = layout, _colours(layout.pixel_format.layout)
        self._unit = self._colours.shape[1] // 2
        self._zooms = [zoom for zoom in _SHAPES_BY_ZOOM if max(8 * zoom, _SMALLEST_PX) <= min(height, width)]
        self._sums = {zoom: np.empty((height // zoom // 2, width // zoom // 2), np.float32) for zoom in (1, 2, 4, 8)}
        self._line, self._cells = aligned_zeros(width * self._unit + 2 * LANES), np.empty((3, 8, 8), np.float32)

    def restore(self, held: HeldFrame, pixels: Pixels, picture: Pixels | None) -> None:
        """In place, in a frame's result and in the RGB `picture` of a mosaic."""
        if not self._zooms:
            return
        clipping = tuple(map(single, held.clipping))
        frames = Frames(as_rows(held.samples), as_rows(pixels), self._unit, clipping, self._per_sigma(held))
        limits = output_limits(pixels.dtype, held.white_level)
        sum_lost(frames, self._line, self._sums[1])
        for zoom in self._zooms:
            spots = self._find(frames, zoom)
            add_spots(spots, _SHAPES_BY_ZOOM[zoom], self._colours, limits, pixels.reshape(len(pixels), -1))
            if picture is not None:
                add_spots(spots, _SHAPES_BY_ZOOM[zoom], _colours("RGB"), limits, picture.reshape(len(pixels), -1))

    def _find(self, frames: Frames, zoom: int) -> Floats:
        """As `fit_spots` lists them."""
        sums, notable = self._sums[zoom], np.empty(2)
        suspects, room = (
            np.empty((int(_MOST_SUSPECTS * sums.size) + 50, 3)),
            np.zeros((2, sums.shape[1] + LANES), np.float32),
        )
        count = find_suspects(sums, frames.per_sigma, zoom, room, suspects, notable, self._sums[2 * zoom])
        count = count if count < len(suspects) else 0
        scores, spots = suspects[:count, 2], np.empty((count, 6))
        bright = int(np.count_nonzero(scores > 0))
        # Real noise has longer tails than a Gaussian. Events are mostly of one sign, so the other's tail tells more.
        tails = zip(notable.tolist(), (count - bright, bright), strict=True)
        limits = [
            _LIMIT * max(_tail(own, NOTABLE, sums.size), _tail(other, SUSPECT, sums.size)) for own, other in tails
        ]
        strongest_first = suspects[np.argsort(-np.abs(scores), kind="stable")]
        shapes = _SHAPES_BY_ZOOM[zoom]
        return spots[: fit_spots(frames, self._colours, shapes, strongest_first, np.array(limits), self._cells, spots)]

    def _per_sigma(self, held: HeldFrame) -> Floats:
        coarseness = np.vdot(_FREQUENCIES, held.spectra[0][0]) / np.vdot(_FREQUENCIES, self._layout.white_noise[0][0])
        per_sigma = np.float32(self._layout.scale / (coarseness * self._unit) ** 0.5) / np.sqrt(held.variance[0])
        if held.clipping.below:  # what is all zeros lies below its result, and has lost nothing
            per_sigma *= held.view.means.max(axis=0) > -0.7 * held.clipping.below * self._layout.scale
        return np.asarray(per_sigma if held.row_gains is None else per_sigma / held.row_gains[:, None])


def _tail(beyond: float, sigmas: float, squares: int) -> float:
    """The factor on the limit, if so many of the squares lie `beyond` so many `sigmas`."""
    share = min(max(beyond - 2 * beyond**0.5, 1e-3) / squares, 0.2)
    return float(max(sigmas / -NormalDist().inv_cdf(share), 1) ** _TAIL_POWER)


@cache
def _colours(layout: str) -> Indices:
    """As `fit_spots` wants them."""
    if layout not in RED_SITES:
        return np.tile(np.arange(3 if layout == "RGB" else 1), (2, 2))
    y, x = RED_SITES[layout]
    return np.asarray(np.add.outer(np.arange(2) != y, np.arange(2) != x, dtype=np.intp))
