"""Demosaicing: Hamilton and Adams' colour differences along rows and columns, weighed by how even each direction is."""

import threading
from collections.abc import Sequence
from functools import partial
from typing import cast

import cv2
import numpy as np

from ..arrays import Pixels, Planes
from ..mosaics import RED_SITES
from ..vectors.jit import aligned_zeros
from ..workers import Rooms, Workers
from . import demosaic_kernels as kernels
from .kernels import NO_CLIPPING, as_rows, frame_to_planes, output_limits
from .layer import Layer, Output

_BAND_ROWS = 600
# Changes in colour this small, in working units and in sigmas, say nothing of direction.
_LEAST_FLOOR, _FLOOR_SIGMAS = 0.5, 0.5
_last = threading.local()


class Demosaicer:
    """Takes mosaics of one size to a `brightness` layer and a `colour` layer of half the size, and those to RGB."""

    def __init__(self, pattern: str, height: int, width: int, workers: Workers) -> None:
        self._red, self._workers = RED_SITES[pattern], workers
        self.brightness = Layer(height, width, np.ones((1, 1)))
        self.colour = Layer((height + 1) // 2, (width + 1) // 2, np.eye(2))
        self._mosaic = aligned_zeros(*self.brightness.shape)
        self._rooms = Rooms(partial(kernels.new_room, self.brightness.shape[2]))
        self._bands = workers.share(0, height, _BAND_ROWS)

    def split(
        self,
        mosaic: Pixels,
        scale: float,
        clipping: tuple[float, ...],
        sigma: float,
        brightness: Planes,
        colour: Planes,
    ) -> None:
        """`scale` leads to working units, which `sigma` is in. For `clipping` see `frame_to_planes`."""
        size, run, call = (self.brightness.height, self.brightness.width), self._workers.run, self._rooms.call
        mix, floor = np.full((1, 1), scale, np.float32), _LEAST_FLOOR + _FLOOR_SIGMAS * sigma
        convert = partial(frame_to_planes, as_rows(mosaic), mix, clipping, True, self._mosaic)
        run(partial(convert, *band) for band in self._bands)
        find = partial(call, kernels.find_colour, self._mosaic, self._red, size, floor, colour)
        run(partial(find, *band) for band in self._workers.share(0, self.colour.height, _BAND_ROWS // 2))
        find = partial(call, kernels.find_brightness, self._mosaic, colour, self._red, size, brightness)
        run(partial(find, *band) for band in self._bands)

    def new_output(self, scale: float, white_level: float, dtype: np.dtype[np.generic]) -> Output:
        height, width, limits = self.brightness.height, self.brightness.width, output_limits(dtype, white_level)
        picture, mosaic = np.empty((height, 3 * width), dtype), np.empty((height, width), dtype)

        def write(layers: Sequence[Planes], top: int, first: int, last: int) -> None:
            source = layers[0], top, layers[1], self._red, 1 / scale
            self._rooms.call(kernels.join_colour, *source, limits, picture, mosaic, first, last)

        return Output(write, lambda: (mosaic, picture.reshape(height, width, 3)))


def demosaic(mosaic: Pixels, pattern: str, white_level: float) -> Pixels:
    """One mosaic by itself, on the calling thread. The picture keeps the mosaic's own samples."""
    demosaicer, brightness, colour = _spare(pattern, mosaic.shape[0], mosaic.shape[1])
    scale = 255 / (float(cv2.norm(mosaic, cv2.NORM_INF)) or 1)
    demosaicer.split(mosaic, scale, NO_CLIPPING, 0.0, brightness, colour)
    output = demosaicer.new_output(scale, white_level, mosaic.dtype)
    output.write([brightness, colour], 0, 0, len(mosaic))
    return cast(Pixels, output.finish()[1])


def _spare(pattern: str, height: int, width: int) -> tuple[Demosaicer, Planes, Planes]:
    """Each thread keeps its last demosaicer, with planes for it: new memory takes as long to touch as the work."""
    if getattr(_last, "kind", None) != (pattern, height, width):
        demosaicer = Demosaicer(pattern, height, width, Workers(1))
        _last.kind = pattern, height, width
        _last.spare = demosaicer, aligned_zeros(*demosaicer.brightness.shape), aligned_zeros(*demosaicer.colour.shape)
    return cast(tuple[Demosaicer, Planes, Planes], _last.spare)
