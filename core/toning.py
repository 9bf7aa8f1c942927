"""The automatic parts of a look: what range a picture uses and what colour its light has, held steady over time."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .arrays import Pixels
from .frame import Frame
from .look import Look, Tone
from .mosaics import quads_as_rgb

SCREEN_GAMMA = 2.2  # shows linear light as the eye expects it
_SAMPLES = 40_000
_DARKEST, _BRIGHTEST = 0.001, 0.9995  # quantiles; what lies beyond may be dead or hot pixels
_CLIPPED = 0.98
_FEWEST_STEPS = 16  # between black and white
_MOST_GAIN = 3.0  # beyond it, the scene itself has a colour
# Shares of the range in use, between which "auto" goes over from stretching to leaving alone.
_DIM, _FLAT = (0.1, 0.2), (0.25, 0.5)
_MEASURING_S = 0.1
_FOLLOWING_S, _OPENING_S = 1.5, 0.25  # what burns out cannot wait as long
_IGNORED, _REACHED = 0.15, 0.02  # of the range in use


@dataclass(frozen=True)
class Light:
    """What a source says of its values. A picture that `is_graded` was made for a screen, if it has under 16 bits."""

    is_linear: bool = False
    is_graded: bool = False
    black_level: float = 0.0
    white_level: float | None = None
    balance: tuple[float, float] | None = None  # the gains of red and blue

    @classmethod
    def of_camera(cls, is_linear: bool) -> "Light":
        return cls(is_linear, is_graded=not is_linear)


class Spread(NamedTuple):
    """The range of values that a picture uses, and the mean of each colour where none is clipped."""

    low: float
    high: float
    red: float
    green: float
    blue: float

    @classmethod
    def of(cls, frame: Frame) -> "Spread":
        samples = sample(frame)
        ranks = [round(share * (samples.size - 1)) for share in (_DARKEST, _BRIGHTEST)]
        low, high = np.partition(samples, ranks, axis=None)[ranks].tolist()
        if samples.shape[1] == 3 and frame.pixel_format.bits < 32:
            sound = np.maximum.reduce(list(samples.T)) < _CLIPPED * frame.white_level
            samples = samples[sound] if sound.any() else samples
        return cls(low, high, *np.broadcast_to([channel.mean(dtype=float) for channel in samples.T], 3).tolist())

    @classmethod
    def over(cls, frames: Iterable[Frame]) -> "Spread":
        """One for them all, so that a real change of brightness stays one."""
        spreads = np.array([cls.of(frame) for frame in frames])
        return cls(float(spreads[:, 0].min()), float(spreads[:, 1].max()), *spreads[:, 2:].mean(axis=0).tolist())

    def grey_world(self, black: float) -> tuple[float, float]:
        """The gains of red and blue that make the picture grey on average."""
        red, green, blue = (max(mean - black, 1e-9 * abs(self.high) + 1e-30) for mean in self[2:])
        red_gain, blue_gain = (min(max(green / mean, 1 / _MOST_GAIN), _MOST_GAIN) for mean in (red, blue))
        return red_gain, blue_gain


def sample(frame: Frame) -> Pixels:
    """An even spread of its pixels, as [pixel, channel]."""
    height, width = frame.pixels.shape[:2]
    step = max(round(math.sqrt(height * width / _SAMPLES)), 1)
    if frame.pixel_format.is_bayer and min(height, width) > 1:
        size = max(width // max(step, 2), 1), max(height // max(step, 2), 1)
        return quads_as_rgb(frame.pixels, frame.pixel_format.layout, size).reshape(-1, 3)
    return frame.pixels[::step, ::step].reshape(-1, 3 if frame.pixels.ndim == 3 else 1)


def tone_for(look: Look, light: Light, frame: Frame, spread: Spread) -> Tone:
    """For frames of the same format as this one."""
    is_linear = light.is_linear or frame.pixel_format.is_bayer
    black, white = _points(look, light, frame, spread, is_linear)
    gamma = look.gamma or (SCREEN_GAMMA if is_linear else 1.0)
    if frame.pixel_format.layout == "Mono":
        return Tone(black, white, gamma)
    if not isinstance(look.white_balance, str):
        return Tone(black, white, gamma, look.white_balance[0], 1.0, look.white_balance[1])
    red, blue = (light.balance or spread.grey_world(black)) if is_linear and look.white_balance == "auto" else (1, 1)
    least = min(red, 1, blue)  # with no gain below one, what is burnt out stays white
    return Tone(black, white, gamma, red / least, 1 / least, blue / least)


def _points(look: Look, light: Light, frame: Frame, spread: Spread, is_linear: bool) -> tuple[float, float]:
    if not isinstance(look.levels, str):
        return look.levels
    black, white = light.black_level, light.white_level or frame.white_level
    if look.levels == "full" or (
        look.levels == "auto" and light.is_graded and not is_linear and frame.pixel_format.bits < 16
    ):
        return black, white
    is_float, (low, high) = frame.pixel_format.bits == 32, stretched(spread, frame)
    if look.levels == "stretch" or (is_float and not fits_unit_range(low, high)):
        return low, high
    if is_linear or frame.pixel_format.bits == 8:
        kept = float(np.interp((high - black) / (white - black), _DIM, (0, 1)))
    else:
        kept = float(np.interp((high - low) / (white - black), _FLAT, (0, 1)))
    return low + kept * (black - low), high + kept * (white - high)


def stretched(spread: Spread, frame: Frame) -> tuple[float, float]:
    """The black and white points that use the whole of the screen's range."""
    low, high = spread[:2]
    least_span = (1e-5 * max(abs(low), abs(high)) or 1.0) if frame.pixel_format.bits == 32 else _FEWEST_STEPS
    return low, max(high, low + least_span)


def fits_unit_range(low: float, high: float) -> bool:
    """Whether floating-point values are meant to run from 0 to 1. Noise takes some beyond."""
    return low >= -0.5 and 1 / 16 <= high <= 1.5


class SteadySpread:
    """Follows a live picture. Small changes move nothing, and large ones are followed smoothly."""

    def __init__(self) -> None:
        self._kind: object = None
        self._now = self._goal = np.zeros(len(Spread._fields))
        self._is_moving = False
        self._time_s = self._measured_s = 0.0

    def follow(self, frame: Frame) -> Spread:
        time_s, kind = frame.timestamp_ns / 1e9, (frame.pixel_format, frame.pixels.shape)
        if kind != self._kind or abs(time_s - self._measured_s) >= _MEASURING_S:
            self._goal, self._measured_s = np.array(Spread.of(frame)), time_s
        if kind != self._kind:
            self._kind, self._now = kind, self._goal
        passed_s, self._time_s = abs(time_s - self._time_s), time_s
        errors, span = self._goal - self._now, self._now[1] - self._now[0]
        # The colour of the light counts apart from its brightness.
        tint = np.ptp(
            np.log(np.maximum(self._goal[2:] - self._goal[0], 1e-30) / np.maximum(self._now[2:] - self._now[0], 1e-30))
        )
        limit = _REACHED if self._is_moving else _IGNORED
        self._is_moving = bool(np.abs(errors[:2]).max() > limit * span or tint > limit)
        if self._is_moving:
            self._now = self._now - errors * math.expm1(-passed_s / (_OPENING_S if errors[1] > span else _FOLLOWING_S))
        return Spread(*self._now.tolist())


class Toner:
    """The tone of each frame of a live stream."""

    def __init__(self, light: Light) -> None:
        self._light, self._steady = light, SteadySpread()

    def tone(self, raw: Frame, look: Look) -> Tone:
        return tone_for(look, self._light, raw, self._steady.follow(raw))
