"""Light that a result has lost over an area, and that is too faint in any one pixel to have been told from noise."""

import cv2
import numpy as np

from ..arrays import Floats, Grey, Pixels
from ..vectors.jit import kernel
from .finisher import DITHER

_PAIRS, _BLUR_PAIRS = 18, 1.2  # of pixels: the side of the area around an onset, and the sigma of its smoothing
_RAMP = np.minimum(np.minimum(np.arange(_PAIRS), np.arange(_PAIRS)[::-1]) + 0.5, 3) / 3
_TAPER = np.outer(_RAMP, _RAMP).astype(np.float32)
_WIDE_BLUR_PAIRS = 8


@kernel
def add_light(light: Grey, top: int, left: int, unit: int, limits: tuple[float, ...], rows: Pixels) -> None:
    """Add `light`, which is by pairs of pixels from (`left`, `top`) on, to all `unit` samples of each pixel.

    It is mostly less than a step, so whole numbers are dithered. `limits` are `output_limits`.
    """
    lowest, highest, rounding = limits
    for y in range(2 * top, 2 * (top + len(light))):
        for x in range(2 * left, 2 * (left + light.shape[1])):
            added = light[y // 2 - top, x // 2 - left] + rounding * (1 + 2 * DITHER[y & 7, x & 7])
            for at in range(unit * x, unit * (x + 1)):
                rows[y, at] = min(max(rows[y, at] + added, lowest), highest)


def around_onset(lost: Grey, x_px: float, y_px: float) -> tuple[Floats, int, int]:
    """Take out of `lost`, which is by pairs of pixels, its smooth part around a place. Returns it, its top and left."""
    top, left = (round(place / 2) - _PAIRS // 2 for place in (y_px, x_px))
    taper, top, left = _TAPER[max(-top, 0) :, max(-left, 0) :], max(top, 0), max(left, 0)
    area = lost[top : top + taper.shape[0], left : left + taper.shape[1]]
    light = cv2.GaussianBlur(area, (0, 0), _BLUR_PAIRS) * taper[: area.shape[0], : area.shape[1]]
    area -= light
    return light, top, left


def everywhere(lost: Grey) -> Floats:
    """The smooth part of all that has been `lost`, with its sum."""
    return cv2.GaussianBlur(lost, (0, 0), _WIDE_BLUR_PAIRS, borderType=cv2.BORDER_REFLECT)
