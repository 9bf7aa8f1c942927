"""Measures each frame's motion and brightness, on a copy of half its size."""

import math
from dataclasses import dataclass, field

import cv2
import numpy as np

from ..arrays import Affine, Floats, Grey
from ..errors import InputError
from ..frame import Frame
from ..motion.flow import find_residual
from ..motion.matching import inverse
from ..motion.pyramid import HALF_SIZE_NOISE, Pyramid
from ..motion.registration import Registration, Shift, register
from ..samples import RangeInUse
from .optimum import noise_over_texture
from .settings import SMALLEST_REGION_PX, ExposureSettings
from .steadying import refined, shift_and_spread
from .subjects import SubjectFinder

_SUBJECT_SHARE = 0.006  # of the picture; anything smaller is no subject
_CORNERS = math.sqrt(3)  # how much further they turn than the root mean square
_HIGHLIGHT_SHARE, _SUBJECT_SAMPLES = 0.02, 20_000
_LIT, _BLACK, _FAINTEST = 0.1, 0.003, 0.05  # the first two are shares of the picture's range, the last of white
_SMALLEST_LIT, _LARGEST_LIT = 0.003, 0.6  # shares of the picture


@dataclass(frozen=True)
class Measurement:
    """What the meter found. `shift` is the motion over `interval_s`. `brightness` and `highlight` are shares of white.

    `highlight` is the level that the brightest 2% of the metered area reach. If it is a lit subject that
    `is_on_black`, those are 2% of the subject. By turning and zooming, the picture strays `spread_px` from the shift.
    Without `noise_over_texture`, a ratio of powers, the automatic law falls back on a budget of one pixel.
    The fastest thing that moves on its own has moved by `subject_px` in the picture.
    """

    frame: Frame
    shift: Shift
    interval_s: float
    brightness: float
    highlight: float
    registration: Registration | None = field(default=None, compare=False, repr=False)  # for the denoiser
    spread_px: float = 0.0
    is_on_black: bool = False
    noise_over_texture: float | None = field(default=None, compare=False, repr=False)
    subject_px: float = 0.0
    signal_to_noise: float | None = field(default=None, compare=False, repr=False)  # of a pixel, as a ratio of powers


class Meter:
    """Give it every frame, in order."""

    def __init__(self) -> None:
        self._previous: tuple[Pyramid, int, tuple[int, ...]] | None = None
        self._shift, self._range, self._subjects = Shift(), RangeInUse(), SubjectFinder()

    def measure(self, frame: Frame, settings: ExposureSettings | None = None) -> Measurement:
        settings = settings or ExposureSettings()
        white_level = self._range.white_level(frame.pixels, frame.pixel_format)
        pyramid = whole = Pyramid.of_frame(frame.pixels, 255 / white_level)
        area = _area(frame.pixels.shape, settings.region if settings.metering == "region" else None)
        if area != _area(frame.pixels.shape, None):
            top, bottom, left, right = area
            pyramid = Pyramid(whole.picture(0)[top // 2 : (bottom + 1) // 2, left // 2 : (right + 1) // 2])
        shift, interval_s, spread_px, subject_px, registration = Shift(), 0.0, 0.0, 0.0, Registration(whole)
        if self._previous and self._previous[2] == area:
            previous, timestamp_ns, _ = self._previous
            shift, interval_s = register(previous, pyramid), (frame.timestamp_ns - timestamp_ns) / 1e9
            registration = Registration(whole, previous, shift) if pyramid is whole else registration
            model = refined(previous, pyramid, shift, self._shift)
            shift, spread_px = shift_and_spread(model, pyramid, shift.confidence)
            self._shift = shift
            if settings.metering in ("auto", "subject"):
                subject_px = self._subjects.fastest_px(previous, pyramid, model)
            if settings.metering == "subject":
                shift, spread_px = _fastest_part(previous, pyramid, model, shift, _CORNERS * spread_px)
        self._previous = pyramid, frame.timestamp_ns, area
        white = 255 * math.sqrt(3 if frame.pixels.ndim == 3 else 1)
        levels = pyramid.picture(min(pyramid.search_level + 1, len(pyramid.levels) - 1)).ravel() / white
        shown, brightness = np.sort(levels), float(levels.mean())
        if (least_lit := _least_lit(shown)) is not None:  # a subject's glints do not show on a coarse level
            step = math.ceil(math.sqrt(pyramid.picture(0).size / _SUBJECT_SAMPLES))
            fine = pyramid.picture(0)[::step, ::step] / white
            shown = np.sort(np.r_[fine[fine > least_lit], shown[-1]])
        highlight = float(shown[int((1 - _HIGHLIGHT_SHARE) * len(shown))])
        noisiness = noise_over_texture(pyramid) * (3 if frame.pixels.ndim == 3 else 1)  # of one channel
        return Measurement(
            frame, shift, interval_s, brightness, highlight, registration, spread_px,
            is_on_black=least_lit is not None, noise_over_texture=noisiness, subject_px=subject_px,
            signal_to_noise=(brightness * 255) ** 2 * HALF_SIZE_NOISE / pyramid.noise_variance(0),
        )  # fmt: skip


def _least_lit(levels: Floats) -> float | None:
    """Where a subject begins among the sorted `levels`, if the others show nothing. A dim scene around a lamp does."""
    black = float(levels[len(levels) // 20])
    span = float(levels[-1]) - black
    unlit = int(np.searchsorted(levels, black + _LIT * span))
    is_subject = span > _FAINTEST and _SMALLEST_LIT <= 1 - unlit / len(levels) <= _LARGEST_LIT
    return black + _LIT * span if is_subject and levels[2 * unlit // 3] - black < _BLACK * span else None


def _area(shape: tuple[int, ...], region: tuple[int, int, int, int] | None) -> tuple[int, int, int, int]:
    """The region as even (top, bottom, left, right) inside the frame, so that a Bayer quad stays whole."""
    left, top, width, height = region or (0, 0, shape[1], shape[0])
    if fault := region_fault(region, shape):
        raise InputError(fault)
    top, left = top // 2 * 2, left // 2 * 2
    height, width = min(height, shape[0] - top) // 2 * 2, min(width, shape[1] - left) // 2 * 2
    return top, top + max(height, 1), left, left + max(width, 1)


def region_fault(region: tuple[int, int, int, int] | None, shape: tuple[int, ...]) -> str | None:
    """What overhangs is left out, but enough must remain."""
    if region and any(0 < start > side - SMALLEST_REGION_PX for start, side in zip(region, shape[1::-1], strict=False)):
        return f"the metering region {','.join(map(str, region))} lies outside the picture of {shape[1]}x{shape[0]}"
    return None


def _fastest_part(
    previous: Pyramid, current: Pyramid, model: Affine, whole: Shift, spread_px: float
) -> tuple[Shift, float]:
    """The shift and spread of the picture's fastest sizeable part. That may be the `whole`, which follows `model`."""
    finest = max(current.search_level - 1, 0)
    if min(current.picture(finest).shape) < 24:
        return whole, spread_px
    model = inverse(model)
    model[:2, 2] /= 2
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
    return (subject, 0.0) if subject.distance_px > whole.distance_px + spread_px + 0.5 else (whole, spread_px)
