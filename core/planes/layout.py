"""How a stream's frames become planes, in an orthonormal colour basis and on a 0-255 scale, and come back."""

import math
from functools import partial

import cv2
import numpy as np

from ..frame import PixelFormat, Pixels
from ..workers import Workers, spans
from .kernels import MARGIN, channels_to_planes, mirror_margins, padded, planes_to_channels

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
# A clipped sample's true value lies about this many sigmas beyond the limit, for any signal within 2 sigmas of it.
CLIPPED_SIGMAS = 0.7
_BAND_ROWS = 200


class Layout:
    """Plane 0 is brightness. A Bayer mosaic becomes four planes of half its size."""

    def __init__(self, first: Pixels, pixel_format: PixelFormat, workers: Workers) -> None:
        self.pixel_format, self.frame_shape = pixel_format, first.shape
        self._workers = workers
        rows = np.array(_BASES[pixel_format.layout], np.float32)
        self.basis: Pixels = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        self.planes = len(rows)
        self.height, self.width = ((side + 1) // 2 if pixel_format.is_bayer else side for side in first.shape[:2])
        self.shape = (self.planes, padded(self.height), padded(self.width))
        self.grid = (self.shape[1] // 8, self.shape[2] // 8)
        self._outgoing = np.empty((self.planes, self.height, self.width), pixel_format.dtype)
        self.is_float = pixel_format.bits == 32
        self.first_white_level = 0.0
        self.first_white_level = self.white_level(first)
        self.scale = 255 / self.first_white_level  # working units for one of the frame's
        # Rounding to whole numbers is noise too, and no variance may be zero.
        self.least_variance = 1e-4 if self.is_float else max(self.scale**2 / 12, 1e-6)

    def white_level(self, pixels: Pixels) -> float:
        """16-bit and float frames often use only a part of their range: go by what this one or the first uses."""
        if self.pixel_format.bits < 16:
            return float(self.pixel_format.white_level)
        peak = float(cv2.norm(pixels, cv2.NORM_INF))
        own = peak if self.is_float else max(2 ** int(peak).bit_length() - 1, 255)
        return float(max(own, self.first_white_level) or 1)

    def split(self, pixels: Pixels) -> Pixels:
        """The frame as [channel, y, x]."""
        channels = np.empty_like(self._outgoing)
        if self.pixel_format.is_bayer:
            even = np.pad(pixels, [(0, side % 2) for side in pixels.shape], "reflect")
            for channel in range(4):
                channels[channel] = even[channel // 2 :: 2, channel % 2 :: 2]
        elif self.planes == 3:
            cv2.split(pixels, list(channels))
        else:
            channels[0] = pixels
        return channels

    def to_planes(self, channels: Pixels, white_level: float, sigmas: tuple[float, float], planes: Pixels) -> None:
        """`sigmas`, at black and at white, say how far clipped samples are moved back out."""
        reach = 0 if self.is_float else CLIPPED_SIGMAS
        clipping = np.array([0, white_level, reach * sigmas[0], reach * sigmas[1]], np.float32)
        mix = self.basis * np.float32(self.scale)
        self._workers.run(
            partial(channels_to_planes, channels, mix, clipping, planes, np.empty(self.width, np.float32), *band)
            for band in spans(0, self.height, _BAND_ROWS)
        )
        self.mirror(planes)

    def mirror(self, planes: Pixels) -> None:
        mirror_margins(planes, self.height, self.width)

    def picture(self, planes: Pixels) -> Pixels:
        """A view without the margins."""
        return planes[:, MARGIN : MARGIN + self.height, MARGIN : MARGIN + self.width]

    def channels_of(self, planes: Pixels) -> Pixels:
        """Back from the colour basis, still in working units."""
        return np.asarray(np.einsum("pc,pyx->cyx", self.basis, planes))

    def planes_of(self, channels: Pixels) -> Pixels:
        """From channels in working units and without margins."""
        planes = np.zeros(self.shape, np.float32)
        self.picture(planes)[:] = np.einsum("pc,cyx->pyx", self.basis, channels)
        return planes

    def to_frame(self, planes: Pixels, white_level: float) -> Pixels:
        channels = self._outgoing
        limits = np.array([-math.inf, math.inf, 0] if self.is_float else [0, white_level, 0.5], np.float32)
        unmix = np.ascontiguousarray(self.basis.T / np.float32(self.scale))
        self._workers.run(
            partial(planes_to_channels, planes, unmix, limits, channels, np.empty(self.width, np.float32), *band)
            for band in spans(0, self.height, _BAND_ROWS)
        )
        if not self.pixel_format.is_bayer:
            return cv2.merge(list(channels)) if self.planes == 3 else np.array(channels[0])
        mosaic = np.empty((2 * self.height, 2 * self.width), channels.dtype)
        for channel in range(4):
            mosaic[channel // 2 :: 2, channel % 2 :: 2] = channels[channel]
        return np.ascontiguousarray(mosaic[: self.frame_shape[0], : self.frame_shape[1]])
