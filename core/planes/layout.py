"""How a stream's frames become planes, on a 0-255 scale, and come back."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from ..arrays import Floats, Pixels, Planes
from ..colour.detail import Balance
from ..frame import PixelFormat
from ..samples import least_white_level
from ..vectors.jit import aligned_zeros, single
from ..workers import Workers
from .demosaic import TO_RGB, Demosaicer
from .demosaiced_noise import WHITE_NOISE
from .kernels import as_rows, frame_to_planes, output_limits, planes_to_frame
from .layer import Layer, Output

_OPPONENT = [[1, 1, 1], [1, 0, -1], [1, -2, 1]]
_GREENS_APART = [[1, 1, 1, 1], [1, 0, 0, -1], [1, -1, -1, 1], [0, 1, -1, 0]]
_GREENS_FIRST = [[1, 1, 1, 1], [0, 1, -1, 0], [-1, 1, 1, -1], [1, 0, 0, -1]]
_BASES = {
    "Mono": [[1]],
    "RGB": _OPPONENT,
    "BayerRG": _GREENS_APART,
    "BayerBG": _GREENS_APART,
    "BayerGR": _GREENS_FIRST,
    "BayerGB": _GREENS_FIRST,
}
_BAND_ROWS = 600
_DARKEST, _BRIGHTEST = 1 / 256, 32  # against the first frame


class Clipping(NamedTuple):
    """A sample at `black` or `white` counts as so much `below` or `above` it."""

    black: float
    white: float
    below: float = 0.0
    above: float = 0.0


class Layout(Layer, ABC):
    """A stream's layers. It is itself the main one, on which motion and noise are measured; others have half its size.

    `white_noise[layer]` is [plane, 8, 8]: the variance of each coefficient when the samples have white noise of 1.
    """

    layers: Sequence[Layer]
    white_noise: Sequence[Floats]
    to_colours: Floats  # [colour, plane]: from the planes `at_full_size`
    pixel_px = 1  # how many of the frame's pixels one of the main layer's spans

    def __init__(
        self, first: Pixels, pixel_format: PixelFormat, height: int, width: int, basis: Floats, workers: Workers
    ) -> None:
        super().__init__(height, width, basis)
        self._workers, self._bands = workers, workers.share(0, height, _BAND_ROWS)
        self.pixel_format, self.frame_shape = pixel_format, first.shape
        self.is_float = pixel_format.bits == 32
        self.first_white_level = 0.0
        self.first_white_level = self.white_level(first)
        self.scale = 255 / self.first_white_level  # working units for one of the frame's
        # Rounding to whole numbers is noise too, and no variance may be zero.
        self.least_variance = 1e-4 if self.is_float else max(self.scale**2 / 12, 1e-6)

    def white_level(self, pixels: Pixels) -> float:
        """The white level. 16-bit and float frames often use a part of their range: go by this one or the first."""
        if self.pixel_format.bits < 16:
            return float(self.pixel_format.white_level)
        peak = float(cv2.norm(pixels, cv2.NORM_INF))
        own = peak if self.is_float else least_white_level(peak)
        return float(max(own, self.first_white_level) or 1)

    def suits(self, pixels: Pixels) -> bool:
        """Whether the scale that the first frame set will do for this one."""
        if self.pixel_format.bits < 16:
            return True
        ratio = float(cv2.norm(pixels, cv2.NORM_INF)) / self.first_white_level
        return ratio <= _BRIGHTEST and not (self.is_float and 0 < ratio < _DARKEST)

    @abstractmethod
    def to_planes(
        self, pixels: Pixels, clipping: Clipping, sigma: float, balance: Balance, ceiling: float, out: Sequence[Planes]
    ) -> None:
        """Convert into `out[layer]`, for a sensor that clips at `ceiling`. `sigma` is that of balanced samples."""

    @abstractmethod
    def new_output(self, white_level: float, balance: Balance) -> Output: ...

    def new_room(self) -> Planes:
        """What `at_full_size` needs."""
        return aligned_zeros(len(self.to_colours) * (len(self.layers) > 1), *self.shape[1:])

    def at_full_size(self, layers: Sequence[Planes], room: Planes) -> Planes:
        """All planes in one layer: the main one itself, or else the `room`."""
        return layers[0]

    def output_of(self, layers: Sequence[Planes], white_level: float, balance: Balance) -> Output:
        """An output, with all of it written. The layers may be a single one `at_full_size`."""
        for layer, planes in zip(self.layers[1:], layers[1:], strict=False):
            layer.mirror(planes)
        output = self.new_output(white_level, balance)
        self._workers.run(partial(output.write, layers, 0, *band) for band in self._bands)
        return output


class ChannelLayout(Layout):
    """One layer in an orthonormal colour basis. A Bayer mosaic becomes four planes of half its size."""

    def __init__(self, first: Pixels, pixel_format: PixelFormat, workers: Workers) -> None:
        self.pixel_px = 2 if pixel_format.is_bayer else 1
        height, width = (-(-side // self.pixel_px) for side in first.shape[:2])
        rows = np.array(_BASES[pixel_format.layout], float)
        basis = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        super().__init__(first, pixel_format, height, width, basis, workers)
        self.layers, self.white_noise = [self], [np.ones((self.planes, 8, 8), np.float32)]
        self.to_colours = self.to_channels

    def split(self, pixels: Pixels) -> Pixels:
        """The frame as [channel, y, x]."""
        return np.ascontiguousarray(np.moveaxis(self._with_channels(pixels), 2, 0))

    def join(self, channels: Pixels) -> Pixels:
        return self._as_frame(np.moveaxis(channels, 0, 2))

    def to_planes(
        self, pixels: Pixels, clipping: Clipping, sigma: float, balance: Balance, ceiling: float, out: Sequence[Planes]
    ) -> None:
        mix, limits = self.basis * np.float32(self.scale), tuple(map(single, clipping))
        convert = partial(frame_to_planes, as_rows(self._with_channels(pixels)), mix, limits, out[0])
        self._workers.run(partial(convert, *band) for band in self._bands)

    def new_output(self, white_level: float, balance: Balance) -> Output:
        rows = np.empty((self.height, self.width * self.planes), self.pixel_format.dtype)
        unmix, limits = self.to_channels / np.float32(self.scale), output_limits(rows.dtype, white_level)
        return Output(
            lambda layers, top, first, last: planes_to_frame(layers[0], top, unmix, limits, rows, first, last),
            lambda: (self._as_frame(rows.reshape(self.height, self.width, self.planes)), None),
        )

    def _with_channels(self, pixels: Pixels) -> Pixels:
        """The pixels as [y, x, channel]."""
        if not self.pixel_format.is_bayer:
            return np.atleast_3d(pixels)
        even = np.pad(pixels, [(0, side % 2) for side in pixels.shape], "reflect")
        return np.dstack([even[channel // 2 :: 2, channel % 2 :: 2] for channel in range(4)])

    def _as_frame(self, values: Pixels) -> Pixels:
        if self.pixel_format.is_bayer:
            values = values.reshape(self.height, self.width, 2, 2).swapaxes(1, 2).reshape(2 * self.height, -1)
        return np.ascontiguousarray(values[: self.frame_shape[0], : self.frame_shape[1]]).reshape(self.frame_shape)


class DemosaicedLayout(Layout):
    """A Bayer mosaic as brightness at full size, which can be aligned to a fraction of a pixel, and colour at half."""

    def __init__(self, first: Pixels, pixel_format: PixelFormat, workers: Workers) -> None:
        super().__init__(first, pixel_format, first.shape[0], first.shape[1], np.ones((1, 1)), workers)
        self._demosaicer = Demosaicer(pixel_format.layout, self.height, self.width, workers)
        self.layers, self.white_noise = [self, self._demosaicer.colour], WHITE_NOISE
        self.to_colours = TO_RGB.astype(np.float32)

    def to_planes(
        self, pixels: Pixels, clipping: Clipping, sigma: float, balance: Balance, ceiling: float, out: Sequence[Planes]
    ) -> None:
        saturation = min(ceiling, math.inf if self.is_float else clipping.white)
        limits = tuple(map(single, clipping)), saturation
        self._demosaicer.split(pixels, self.scale, balance, *limits, self.scale * sigma, *out)

    def new_output(self, white_level: float, balance: Balance) -> Output:
        return self._demosaicer.new_output(self.scale, balance, white_level, self.pixel_format.dtype)

    def at_full_size(self, layers: Sequence[Planes], room: Planes) -> Planes:
        room[:1] = layers[0]
        self._demosaicer.enlarge(layers[1], room[1:])
        return room
