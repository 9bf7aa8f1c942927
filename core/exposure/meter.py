"""Measures each frame's motion and brightness, on a copy of half its size."""

import math
from dataclasses import dataclass, field

import cv2
import numpy as np

from ..arrays import Grey
from ..frame import Frame
from ..motion.flow import find_residual
from ..motion.pyramid import Pyramid
from ..motion.registration import Shift, register
from .settings import ExposureSettings

_SUBJECT_SHARE = 0.006  # of the picture; anything smaller is no subject
_HIGHLIGHT_SHARE = 0.02


@dataclass(frozen=True)
class Measurement:
    """`shift` is the metered motion over `interval_s`. `brightness` and `highlight` are shares of white.

    `highlight` is the level that the brightest 2% of the metered area reach.
    """

    frame: Frame
    shift: Shift
    interval_s: float
    brightness: float
    highlight: float
    _pyramid: Pyramid | None = field(default=None, compare=False, repr=False)  # for the denoiser


class Meter:
    """Give it every frame, in order."""

    def __init__(self) -> None:
        self._previous: tuple[Pyramid, int, tuple[int, ...]] | None = None

    def measure(self, frame: Frame, settings: ExposureSettings | None = None) -> Measurement:
        metering = settings.metering if settings else "frame"
        pyramid = whole = Pyramid.of_frame(frame.pixels, 255 / frame.white_level)
        area = _area(frame.pixels.shape, settings.region if settings and metering == "region" else None)
        if area != _area(frame.pixels.shape, None):
            top, bottom, left, right = area
            pyramid = Pyramid(whole.picture(0)[top // 2 : (bottom + 1) // 2, left // 2 : (right + 1) // 2])
        shift, interval_s = Shift(), 0.0
        if self._previous and self._previous[2] == area:
            previous, timestamp_ns, _ = self._previous
            shift, interval_s = register(previous, pyramid), (frame.timestamp_ns - timestamp_ns) / 1e9
            if metering == "subject":
                shift = _fastest_subject(previous, pyramid, shift)
        self._previous = pyramid, frame.timestamp_ns, area
        white = 255 * math.sqrt(3 if frame.pixels.ndim == 3 else 1)
        levels = pyramid.picture(min(pyramid.search_level + 1, len(pyramid.levels) - 1)).ravel() / white
        rank = int((1 - _HIGHLIGHT_SHARE) * len(levels))
        highlight = float(np.partition(levels, rank)[rank])
        return Measurement(frame, shift, interval_s, float(levels.mean()), highlight, whole)


def _area(shape: tuple[int, ...], region: tuple[int, int, int, int] | None) -> tuple[int, int, int, int]:
    """Even (top, bottom, left, right) inside the frame, so that a Bayer quad stays whole."""
    left, top, width, height = region or (0, 0, shape[1], shape[0])
    height, width = min(height, shape[0]) // 2 * 2, min(width, shape[1]) // 2 * 2
    top, left = min(top, shape[0] - height) // 2 * 2, min(left, shape[1] - width) // 2 * 2
    return top, top + max(height, 1), left, left + max(width, 1)


def _fastest_subject(previous: Pyramid, current: Pyramid, whole: Shift) -> Shift:
    """The motion in the picture of its fastest sizeable part, which may be the background."""
    finest = max(current.search_level - 1, 0)
    if min(current.picture(finest).shape) < 24:
        return whole
    model = np.array([[1, 0, -whole.x_px / 2], [0, 1, -whole.y_px / 2], [0, 0, 1.0]])
    gain = np.float32((current.levels[-1].mean() + 1e-6) / (previous.levels[-1].mean() + 1e-6))

    def pictures(level: int) -> tuple[Grey, Grey, float]:
        source, target = np.ascontiguousarray(current.picture(level)), previous.picture(level) * gain
        back = model[:2] * (1, 1, 0.5**level)
        aligned = cv2.warpAffine(target, back, source.shape[::-1], flags=cv2.WARP_INVERSE_MAP | cv2.INTER_LINEAR)
        differences = np.abs(source - aligned)[::3, ::3]
        # Bright parts are noisier than the median, and must not seem to move for that.
        return (
            source,
            target,
            2 * (1.48 * float(np.median(differences))) ** 2 + 1e-5 * float(source.mean()) ** 2 + 1e-12,
        )

    coarsest = max(level for level in range(len(current.levels)) if min(current.picture(level).shape) >= 24)
    residual = cv2.medianBlur(find_residual(pictures, model, range(coarsest, finest - 1, -1)), 3)
    shifts = ((whole.x_px, whole.y_px) - residual * 2.0 ** (finest + 1)).reshape(-1, 2)
    rank = len(shifts) - math.ceil(_SUBJECT_SHARE * len(shifts)) - 1
    x_px, y_px = shifts[np.argpartition(np.hypot(*shifts.T), rank)[rank]]
    subject = Shift(float(x_px), float(y_px), 1.0)
    return subject if subject.distance_px > whole.distance_px + 0.5 else whole
