"""Demosaicing: Hamilton and Adams' colour differences along rows and columns, weighed by how even each direction is."""

from functools import partial

import numpy as np

from ..arrays import Pixels, Planes
from ..vectors.jit import aligned_zeros
from ..workers import Rooms, Workers, spans
from . import demosaic_kernels as kernels
from .kernels import NO_CLIPPING, as_rows, frame_to_planes, mirror_margins, output_limits
from .layer import Layer

RED_SITES = {"BayerRG": (0, 0), "BayerGR": (0, 1), "BayerGB": (1, 0), "BayerBG": (1, 1)}
_BAND_ROWS = 280
# Changes in colour this small, in working units and in sigmas, say nothing of direction.
_LEAST_FLOOR, _FLOOR_SIGMAS = 0.5, 0.5


class Demosaicer:
    """Takes mosaics of one size to a `brightness` layer and a `colour` layer of half the size, and those to RGB."""

    def __init__(self, pattern: str, height: int, width: int, workers: Workers) -> None:
        self._red, self._workers = RED_SITES[pattern], workers
        self.brightness = Layer(height, width, np.ones((1, 1)))
        self.colour = Layer((height + 1) // 2, (width + 1) // 2, np.eye(2))
        self._mosaic = aligned_zeros(*self.brightness.shape)
        self._rooms = Rooms(partial(kernels.new_room, self.brightness.shape[2]))
        self._bands = spans(0, height, _BAND_ROWS)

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
        height, width, run = self.brightness.height, self.brightness.width, self._workers.run
        convert = partial(frame_to_planes, as_rows(mosaic), np.full((1, 1), scale, np.float32), clipping, self._mosaic)
        run(partial(convert, *band) for band in self._bands)
        mirror_margins(self._mosaic, height, width, True)
        find = partial(
            self._rooms.call,
            kernels.find_colour,
            self._mosaic,
            self._red,
            width,
            _LEAST_FLOOR + _FLOOR_SIGMAS * sigma,
            colour,
        )
        run(partial(find, *band) for band in spans(0, self.colour.height, _BAND_ROWS // 2))
        self.colour.mirror(colour)
        find = partial(self._rooms.call, kernels.find_brightness, self._mosaic, colour, self._red, width, brightness)
        run(partial(find, *band) for band in self._bands)
        self.brightness.mirror(brightness)

    def join(
        self, brightness: Planes, colour: Planes, scale: float, white_level: float, dtype: np.dtype[np.generic]
    ) -> tuple[Pixels, Pixels]:
        """The RGB picture, and the mosaic of it."""
        height, width = self.brightness.height, self.brightness.width
        picture, mosaic = np.empty((height, 3 * width), dtype), np.empty((height, width), dtype)
        self.colour.mirror(colour)
        join = partial(
            self._rooms.call, kernels.join_colour, brightness, colour, self._red, 1 / scale,
            output_limits(dtype, white_level), picture, mosaic,
        )  # fmt: skip
        self._workers.run(partial(join, *band) for band in self._bands)
        return picture.reshape(height, width, 3), mosaic


def demosaic(mosaic: Pixels, pattern: str, white_level: float) -> Pixels:
    """One mosaic by itself, on the calling thread. The picture keeps the mosaic's own samples."""
    demosaicer = Demosaicer(pattern, mosaic.shape[0], mosaic.shape[1], Workers(1))
    brightness, colour = (aligned_zeros(*layer.shape) for layer in (demosaicer.brightness, demosaicer.colour))
    scale = 255 / (float(np.abs(mosaic).max()) or 1)
    demosaicer.split(mosaic, scale, NO_CLIPPING, 0.0, brightness, colour)
    return demosaicer.join(brightness, colour, scale, white_level, mosaic.dtype)[0]
