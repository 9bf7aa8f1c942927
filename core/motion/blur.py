"""How far the camera's own motion has blurred each frame, from its exposure and the steps to the frames either side.

A blur is the second moments (xx, xy, yy) of its PSF, in square pixels: a straight one of length L has L²/12.
Under a turn or a zoom they vary over the picture, so each is kept as a quadratic form in (x, y, 1).
"""

from typing import TypeAlias

import numpy as np

from ..arrays import Affine, Floats
from ..frame import Frame
from ..vectors.bands import BAND_OF, BANDS, SIZES

MotionBlur: TypeAlias = Floats  # [moment, 3, 3]

SHARP = np.zeros((2, BANDS), np.float32)  # the `inflation` of a frame that has no blur
_MEMORY_FRAMES, _KEPT = 32, 0.95  # the second is each frame's weight against the next one's
_SLIGHT_PX2 = 0.01  # a blur of a third of a pixel
_MISMATCH_PX2, _MUCH_PX2 = 0.04, 0.35  # the second is a blur of two pixels
_OWN_SHARE = 0.1
_BLUR_PENALTY = 4.0  # of the merge to blurred frames, for the square of their moments
_LEAST_TRANSFER, _SIGNAL_INFLATION = 0.3, 2.0
_SQUARED_FREQUENCIES = (np.pi * np.array(np.divmod(np.arange(64), 8)) / 8) ** 2  # [across or down, coefficient]
_BAND_MEANS = (BAND_OF[:, None] == np.arange(BANDS)) / SIZES


class MotionBlurs:
    """The blur of a run of frames, on planes of `shape` (height, width). With no exposure or time, a frame has none."""

    def __init__(self, shape: tuple[int, int]) -> None:
        middle = np.array([shape[1] / 2, shape[0] / 2, 1])
        self._over_picture = (np.outer(middle, middle) + np.diag([shape[1] ** 2, shape[0] ** 2, 0]) / 12).ravel()
        self._moments = np.zeros((_MEMORY_FRAMES, 3, 9))
        # Their product is a frame's weight in a merge.
        self._precisions, self._sharpness = np.zeros((2, _MEMORY_FRAMES))
        self._newest: Frame | None = None
        self._sweep: Floats | None = None  # of the step to that frame: the blur of an exposure of a second

    def add(self, number: int, frame: Frame, to_previous: Affine | None, variance: float) -> None:
        """Add frames in order, with their noise at one brightness. Each settles the blur of the one before."""
        before, sweep = self._newest, None
        self._precisions *= _KEPT
        self._precisions[number % _MEMORY_FRAMES] = 1 / variance
        if frame.exposure_us and before and to_previous is not None and frame.timestamp_ns > before.timestamp_ns:
            # No exposure is longer than its frame, whatever a file's clock says.
            interval_s = max((frame.timestamp_ns - before.timestamp_ns) / 1e9, frame.exposure_us / 1e6)
            x, y = (np.eye(3) - to_previous)[:2] / interval_s
            sweep = np.array([np.outer(x, x), np.outer(x, y), np.outer(y, y)]).reshape(3, 9) / 12
            self._set(number - 1, before, sweep if self._sweep is None else (sweep + self._sweep) / 2)
        self._set(number, frame, sweep)
        self._newest, self._sweep = frame, sweep

    def inflation(self, number: int, layer: int = 0) -> Floats:
        """The shares of its noise and of its signal that a frame's blur adds to its variance, as [2, band].

        Noise counts for more where other frames have kept more of a frequency. What is lost of the signal is error.
        """
        if not self._sharpness[number % _MEMORY_FRAMES]:
            return SHARP
        own = self._moments[number % _MEMORY_FRAMES] @ self._over_picture / 4**layer
        if own[0] + own[2] < _SLIGHT_PX2:
            return SHARP
        kept, usually_kept = _transfer(own), _transfer(self._usual() @ self._over_picture / 4**layer)
        noise = np.maximum(usually_kept / kept, 1) ** 2 - 1
        return np.asarray(np.array([noise, _SIGNAL_INFLATION * (1 / kept - 1) ** 2]) @ _BAND_MEANS, np.float32)

    def is_uneven(self, number: int) -> bool:
        """Whether a frame has lost its fine detail, or has so much more or less than the last ones as not to match."""
        if not self._sharpness[number % _MEMORY_FRAMES]:
            return False
        usual = self._precisions / self._precisions.sum() @ self._moments.reshape(_MEMORY_FRAMES, -1)
        own_px2, usual_px2 = self._size(self._moments[number % _MEMORY_FRAMES]), self._size(usual.reshape(3, 9))
        return own_px2 > _MUCH_PX2 or abs(own_px2 - usual_px2) > _MISMATCH_PX2

    def left_in(self, number: int) -> MotionBlur | None:
        """The blur after a frame has been merged with the others, if that is worth undoing."""
        if not self._sharpness[number % _MEMORY_FRAMES]:
            return None
        moments = _OWN_SHARE * self._moments[number % _MEMORY_FRAMES] + (1 - _OWN_SHARE) * self._usual()
        return moments.reshape(3, 3, 3) if self._size(moments) >= _SLIGHT_PX2 else None

    def _set(self, number: int, frame: Frame, sweep: Floats | None) -> None:
        at = number % _MEMORY_FRAMES
        if sweep is None or not frame.exposure_us:
            self._moments[at] = self._sharpness[at] = 0
        else:
            self._moments[at] = sweep * (frame.exposure_us / 1e6) ** 2
            self._sharpness[at] = 1 / (1 + _BLUR_PENALTY * self._size(self._moments[at]) ** 2)

    def _size(self, moments: Floats) -> float:
        return float((moments[0] + moments[2]) @ self._over_picture)

    def _usual(self) -> Floats:
        weights = self._precisions * self._sharpness
        return np.asarray((weights / weights.sum() @ self._moments.reshape(_MEMORY_FRAMES, -1)).reshape(3, 9))


def _transfer(moments: Floats) -> Floats:
    """The share of each coefficient of a block that survives."""
    return np.asarray(np.maximum(np.exp(-moments[::2] @ _SQUARED_FREQUENCIES / 2), _LEAST_TRANSFER))
