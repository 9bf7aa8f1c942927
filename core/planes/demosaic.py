"""Demosaicing: Hamilton and Adams' colour differences along rows and columns, weighed by how even each direction is."""

import math
import threading
from collections.abc import Sequence
from functools import partial
from typing import cast

import cv2
import numpy as np

from ..arrays import Pixels, Planes
from ..colour.detail import Balance, measure_detail
from ..colour.sensor import SensorColour
from ..mosaics import RED_SITES, SITE_SHARES, site_colours
from ..vectors.jit import aligned_zeros, single
from ..vectors.width import LANES
from ..workers import ScratchPool, Workers
from . import demosaic_kernels as kernels
from .balance_kernels import balance_mosaic
from .kernels import MARGIN, NO_CLIPPING, as_rows, output_limits
from .layer import Layer, Output

_BAND_ROWS = 600
# Changes in colour this small, in working units and in sigmas, say nothing of direction.
_LEAST_FLOOR, _FLOOR_SIGMAS = 0.5, 0.5
_SATURATED = 0.99  # of the white level, since many cameras stop a little short of it
_TINTING = 1.1  # gains that are more alike leave a highlight white by themselves
_COLOUR_SCALES = 2 * kernels.RED_BLUE_SCALE, 4 * kernels.MAGENTA_GREEN_SCALE
TO_RGB = np.array([[1, 1, 1], [1, 0, -1], [1, -1, 1]]) / (1, *_COLOUR_SCALES)  # from brightness and the two colours
_last = threading.local()


class Demosaicer:
    """Takes mosaics of one size to a `brightness` layer and a `colour` layer of half the size, and those to RGB.

    The layers are in the space of a `Balance`. Mosaics and pictures are in the sensor's own.
    """

    def __init__(self, pattern: str, height: int, width: int, workers: Workers) -> None:
        self._red, self._workers = RED_SITES[pattern], workers
        self._colours = site_colours(pattern).take(np.arange(width + LANES) % 2, axis=1)  # in C order, as kernels need
        self.brightness = Layer(height, width, np.ones((1, 1)))
        self.colour = Layer((height + 1) // 2, (width + 1) // 2, np.eye(2))
        self._mosaic = aligned_zeros(*self.brightness.shape)
        self._scratch_pool = ScratchPool(partial(kernels.new_scratch, self.brightness.shape[2]))
        self._bands = workers.share(0, height, _BAND_ROWS)

    def split(
        self,
        mosaic: Pixels,
        scale: float,
        balance: Balance,
        clipping: tuple[float, ...],
        white_level: float,
        sigma: float,
        brightness: Planes,
        colour: Planes,
    ) -> None:
        """Make the two layers. `scale` leads to working units, as `sigma` has. For `clipping` see `frame_to_planes`.

        The sensor saturates at `white_level`, which may be infinite.
        """
        size, run, call = (self.brightness.height, self.brightness.width), self._workers.run, self._scratch_pool.call
        gains, offsets, floor = balance.gains, balance.offsets, _LEAST_FLOOR + _FLOOR_SIGMAS * sigma
        curve = balance.curve.scaled(scale)
        lifts = sigma**2 * gains / (gains @ SITE_SHARES) / (2 * curve.factor)  # shot noise goes with the gain
        by_colour = scale * gains, scale * offsets, lifts
        terms = np.stack([values[self._colours] for values in by_colour], axis=1, dtype=np.float32)
        white_level = white_level if gains.max() > _TINTING * gains.min() else math.inf
        highlights = _SATURATED * white_level, scale * float((gains * white_level + offsets).max())
        how = terms, (single(curve.floor), single(curve.knee), single(curve.factor)), clipping, self._red, *highlights
        convert = partial(balance_mosaic, as_rows(mosaic), *how, self._mosaic)
        run(partial(convert, *band) for band in self._bands)
        find = partial(call, kernels.find_colour, self._mosaic, self._red, size, floor, colour)
        run(partial(find, *band) for band in self._workers.share(0, self.colour.height, _BAND_ROWS // 2))
        find = partial(call, kernels.find_brightness, self._mosaic, colour, self._red, size, brightness)
        run(partial(find, *band) for band in self._bands)

    def enlarge(self, colour: Planes, out: Planes) -> None:
        """The colour layer at full size, with margins."""
        size = self.brightness.height, self.brightness.width
        enlarge = partial(self._scratch_pool.call, kernels.enlarge_colour, colour, self._red, size, out)
        self._workers.run(partial(enlarge, *band) for band in self._bands)

    def new_output(self, scale: float, balance: Balance, white_level: float, dtype: np.dtype[np.generic]) -> Output:
        height, width, limits = self.brightness.height, self.brightness.width, output_limits(dtype, white_level)
        picture, mosaic = np.empty((height, 3 * width), dtype), np.empty((height, width), dtype)
        curve = balance.curve.scaled(scale)
        factor, floor = (1, 0) if curve.is_straight else (curve.factor**-2, balance.curve.floor)
        terms = np.stack([np.full(3, factor / scale), floor - balance.offsets], axis=1) / balance.gains[:, None]
        way = self._red, single(curve.factor * math.sqrt(curve.knee)), terms.astype(np.float32), limits

        def write(layers: Sequence[Planes], top: int, first: int, last: int) -> None:
            self._scratch_pool.call(kernels.join_colour, layers[0], top, layers[-1], *way, picture, mosaic, first, last)

        return Output(write, lambda: (mosaic, picture.reshape(height, width, 3)))


def rebalance(brightness: Planes, colour: Planes, old: Balance, new: Balance, scale: float) -> None:
    """Take a picture's two layers from the space of one balance to another's, in place. Its green stays as it is.

    `scale` leads from the frame's units to the layers'.
    """
    # Both layers' margins are `MARGIN` wide, so the colour's reach twice as far.
    height, width = (side // 2 for side in brightness.shape[1:])
    planes, full = colour[:, MARGIN // 2 :, MARGIN // 2 :][:, :height, :width], brightness[0]
    half = (full[::2, ::2] + full[::2, 1::2] + full[1::2, ::2] + full[1::2, 1::2]) * np.float32(1 / 4)
    before = cv2.transform(cv2.merge([half, *planes]), TO_RGB)
    old_curve, new_curve, ratios = old.curve.scaled(scale), new.curve.scaled(scale), new.gains / old.gains
    light = cv2.transform(old_curve.undo(before), np.c_[np.diag(ratios), scale * (new.offsets - ratios * old.offsets)])
    changes = cv2.transform(new_curve.apply(light) - before, np.linalg.inv(TO_RGB))
    margins = [
        (MARGIN // 2, whole - side - MARGIN // 2) for whole, side in zip(colour.shape[1:], half.shape, strict=True)
    ]
    for number, plane in enumerate(colour, 1):
        plane += np.pad(changes[..., number], margins, "edge")
    if new.curve != old.curve:  # fine detail changes as grey does
        full[:], bent = (new_curve.apply(old_curve.undo(each)) for each in (full, half))
        changes[..., 0] -= bent - half
    full += cv2.resize(changes[..., 0], full.shape[::-1])


def demosaic(mosaic: Pixels, pattern: str, white_level: float, stated: SensorColour) -> Pixels:
    """Demosaic one mosaic by itself, on the calling thread. The picture keeps the mosaic's own samples."""
    demosaicer, brightness, colour = _spare(pattern, mosaic.shape[0], mosaic.shape[1])
    scale = 255 / (float(cv2.norm(mosaic, cv2.NORM_INF)) or 1)
    balance, _, _, saturation, _ = measure_detail(mosaic, pattern, white_level, stated)
    saturation = saturation if mosaic.dtype.kind == "f" else min(saturation, white_level)
    demosaicer.split(mosaic, scale, balance, NO_CLIPPING, saturation, 0.0, brightness, colour)
    output = demosaicer.new_output(scale, balance, white_level, mosaic.dtype)
    output.write([brightness, colour], 0, 0, len(mosaic))
    return cast(Pixels, output.finish()[1])


def _spare(pattern: str, height: int, width: int) -> tuple[Demosaicer, Planes, Planes]:
    """This thread's last demosaicer, with planes for it: new memory takes as long to touch as the work."""
    if getattr(_last, "kind", None) != (pattern, height, width):
        demosaicer = Demosaicer(pattern, height, width, Workers(1))
        _last.kind = pattern, height, width
        _last.spare = demosaicer, aligned_zeros(*demosaicer.brightness.shape), aligned_zeros(*demosaicer.colour.shape)
    return cast(tuple[Demosaicer, Planes, Planes], _last.spare)
