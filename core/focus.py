"""How sharp a picture is, by a measure to which noise adds nothing."""

import math

import cv2
import numpy as np

from .arrays import Pixels
from .frame import Frame

_MOST_SIDE_PX = 720
_SMOOTHING_S = 0.4


def edge_power(frame: Frame, area: tuple[int, int, int, int] | None = None) -> float:
    """The mean squared slope over the squared brightness, in the middle of the `area` (left, top, right, bottom).

    It multiplies the slopes of neighbouring lines. Those share their edges but not their noise, which so averages out.
    """
    left, top, right, bottom = area or (0, 0, *frame.pixels.shape[1::-1])
    grey: Pixels = frame.pixels[_middle(top, bottom), _middle(left, right)].astype(np.float32)
    if min(grey.shape[:2]) < 8:
        return 0.0
    if frame.pixel_format.layout != "Mono":  # colour's neighbours have some noise in common, and their quads hardly
        grey = cv2.resize(grey, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        grey = grey.mean(axis=2) if grey.ndim == 3 else grey
    brightness = float(grey.mean()) - (frame.colour.black_level or 0)
    return (_shared_slopes(grey) + _shared_slopes(grey.T)) / max(brightness**2, 1e-12)


class FocusAid:
    """Follows the sharpness while a lens is turned: `share` is of the best since it was made, from 0 to 1."""

    def __init__(self) -> None:
        self._power = self._best = 0.0
        self._last: tuple[int, object] | None = None
        self._seen_s = 0.0

    @property
    def share(self) -> float:
        return min(math.sqrt(max(self._power, 0) / self._best), 1.0) if self._best > 0 else 0.0

    def update(self, frame: Frame, area: tuple[int, int, int, int] | None = None) -> None:
        """Another area begins anew."""
        power, last, self._last = edge_power(frame, area), self._last, (frame.timestamp_ns, area)
        if not last or last[1] != area:
            self._power, self._best, self._seen_s = power, 0.0, 0.0
            return
        self._seen_s += (step_s := abs(frame.timestamp_ns - last[0]) / 1e9)
        self._power += (power - self._power) * -math.expm1(-step_s / _SMOOTHING_S)
        self._best = max(self._best if self._seen_s > _SMOOTHING_S else 0, self._power)


def _middle(start: int, stop: int) -> slice:
    """It has whole quads."""
    length = min(stop - start, _MOST_SIDE_PX) // 2 * 2
    return slice(first := (start + stop - length) // 4 * 2, first + length)


def _shared_slopes(grey: Pixels) -> float:
    slopes = grey[:, 2:] - grey[:, :-2]
    return float((slopes[1:] * slopes[:-1]).mean())
