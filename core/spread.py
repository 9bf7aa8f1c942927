"""What automatic values go by: the range that a picture uses and the colour of its light, held steady over time."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .arrays import Mask, Pixels
from .colour.illuminant import Illuminant
from .colour.levels import saturation_in
from .frame import Frame
from .mosaics import quads_as_rgb

_SAMPLES = 40_000
_DARKEST, _BRIGHTEST = 0.001, 0.9995  # quantiles; what lies beyond may be dead or hot pixels
_BORDER, _OUTERMOST_ROWS, _STRAYING = 0.1, 2, 0.25  # the first and the last are shares of a side
_MEASURING_S, _MEASURING_LIGHT_S = 0.1, 0.3
_FOLLOWING_S, _OPENING_S = 1.5, 0.25  # what burns out cannot wait as long
_IGNORED, _REACHED = 0.15, 0.02  # of the range in use, or as the logarithm of a gain
_FORGETTING_S = 60.0  # for how long the light of a varied scene outweighs that of a plain one


class Spread(NamedTuple):
    """The range of values that a picture uses, the value at which it clips if that shows, and its light."""

    low: float
    high: float
    saturation: float = math.inf
    illuminant: Illuminant = Illuminant()

    @classmethod
    def of(cls, frame: Frame, with_light: bool = True) -> "Spread":
        samples = sample(frame)
        rows, columns = _picture_lines(samples)
        values = samples if rows.all() and columns.all() else samples[rows][:, columns]
        saturation = saturation_in(values)
        if frame.pixel_format.layout == "Mono" or not with_light:
            return cls(*_range_of(values), saturation)
        (top, bottom), (left, right) = map(_outer_limits, (rows, columns), frame.pixels.shape)
        clips_at = min(saturation, saturation_of(frame))
        illuminant = Illuminant.of(frame.pixels[top:bottom, left:right], frame.pixel_format, clips_at)
        return cls(*_range_of(values), saturation, illuminant)

    @classmethod
    def over(cls, frames: Iterable[Frame]) -> "Spread":
        """One spread for all the frames, so that a real change of brightness stays one."""
        lows, highs, saturations, illuminants = zip(*map(cls.of, frames), strict=True)
        saturation = min((value for value in saturations if value >= max(highs)), default=math.inf)
        return cls(min(lows), max(highs), saturation, Illuminant.mean_of(illuminants))


def saturation_of(frame: Frame) -> float:
    """The level of saturation, as far as its source and its format say."""
    return frame.colour.white_level or (math.inf if frame.pixel_format.bits == 32 else frame.white_level)


def sample(frame: Frame) -> Pixels:
    """An even spread of its pixels, as [y, x, channel]."""
    height, width = frame.pixels.shape[:2]
    step = max(round(math.sqrt(height * width / _SAMPLES)), 1)
    if frame.pixel_format.is_bayer and min(height, width) > 1:
        size = max(width // max(step, 2), 1), max(height // max(step, 2), 1)
        return quads_as_rgb(frame.pixels, frame.pixel_format.layout, size)
    return np.ascontiguousarray(np.atleast_3d(frame.pixels[::step, ::step]))


def _range_of(values: Pixels) -> tuple[float, float]:
    ranks = [round(share * (values.size - 1)) for share in (_DARKEST, _BRIGHTEST)]
    low, high = np.partition(values, ranks, axis=None)[ranks].tolist()
    return low, high


def _picture_lines(samples: Pixels) -> tuple[Mask, Mask]:
    """Which rows and which columns are picture, and not a dead band, a masked border or a camera's telemetry.

    Those lie far outside the range of the rest, and either hold one value throughout or reach the picture's edge.
    """
    by_axis = samples, samples.swapaxes(0, 1)
    is_dead = [(lines == lines[:, :1]).all(axis=(1, 2)) for lines in by_axis]
    is_dead = [dead & (dead.mean() <= 2 * _BORDER) for dead in is_dead]
    depths = [np.minimum(np.arange(len(dead)), np.arange(len(dead))[::-1]) for dead in is_dead]
    inner = [(depth >= int(_BORDER * len(depth))) & ~dead for depth, dead in zip(depths, is_dead, strict=True)]
    low, high = _range_of(samples[inner[0]][:, inner[1]])
    strays = (samples < 2 * low - high) | (samples > 2 * high - low) if high > low else np.zeros(samples.shape, bool)
    if not strays.any():
        return np.ones(len(samples), bool), np.ones(samples.shape[1], bool)
    by_pixel, masks = np.asarray(strays.any(axis=2)), []
    for axis, lines in enumerate((by_pixel, by_pixel.T)):
        is_odd = ~inner[axis] & (lines[:, inner[1 - axis]].mean(axis=1) > _STRAYING)
        from_the_edge = np.logical_and.accumulate(is_odd) | np.logical_and.accumulate(is_odd[::-1])[::-1]
        masks.append(~(from_the_edge | (is_odd & is_dead[axis])))
    # Some cameras write only a counter into their first or last row.
    has_counter = ~inner[0] & (depths[0] < _OUTERMOST_ROWS) & by_pixel[:, masks[1]].any(axis=1)
    return masks[0] & ~has_counter, masks[1]


def _outer_limits(is_picture: Mask, side: int) -> tuple[int, int]:
    """The picture's limits: in pixels, and on a whole quad of a mosaic."""
    first, last = np.flatnonzero(is_picture)[[0, -1]].tolist()
    return math.ceil(first * side / len(is_picture) / 2) * 2, (last + 1) * side // len(is_picture)


class SteadySpread:
    """Follows a live picture. Small changes move nothing, and large ones are followed smoothly."""

    def __init__(self) -> None:
        self._kind: object = None
        self._now = self._goal = np.zeros(5)  # low, high, black level, and the logarithms of the two gains
        self._saturation, self._trust = math.inf, 0.0
        self._is_moving = False
        self._time_s = self._measured_s = self._lit_s = self._hurry_until_s = 0.0

    def follow(self, frame: Frame) -> Spread:
        time_s, kind = frame.timestamp_ns / 1e9, (frame.pixel_format, frame.pixels.shape)
        if kind != self._kind:
            self._kind, self._goal, self._saturation, self._trust = kind, np.zeros(5), math.inf, 0.0
            self._aim(Spread.of(frame), time_s)
            self._now, self._hurry_until_s, self._lit_s = self._goal, -math.inf, time_s
        elif abs(time_s - self._measured_s) >= _MEASURING_S:
            if with_light := abs(time_s - self._lit_s) >= _MEASURING_LIGHT_S:
                self._lit_s = time_s
            self._aim(Spread.of(frame, with_light), time_s)
        passed_s, self._time_s = abs(time_s - self._time_s), time_s
        errors, span = self._goal - self._now, self._now[1] - self._now[0]
        limit = _REACHED if self._is_moving else _IGNORED
        self._is_moving = bool(np.abs(errors[:3]).max() > limit * span or np.ptp([0, *errors[3:]]) > limit)
        if self._is_moving:
            is_urgent = errors[1] > span or time_s < self._hurry_until_s
            self._now = self._now - errors * math.expm1(-passed_s / (_OPENING_S if is_urgent else _FOLLOWING_S))
        low, high, black, red, blue = self._now.tolist()
        return Spread(low, high, self._saturation, Illuminant(math.exp(red), math.exp(blue), black, self._trust))

    def _aim(self, seen: Spread, time_s: float) -> None:
        """A view that has come to be filled with one colour keeps the light that was found before."""
        light, kept = seen.illuminant, self._goal[2:]
        if light.trust and not self._trust:  # as when the lens cap comes off
            self._hurry_until_s = time_s + 4 * _OPENING_S
        self._trust *= math.exp(-abs(time_s - self._measured_s) / _FORGETTING_S)
        if light.trust > self._trust / 2:
            kept, self._trust = np.r_[light.black_level, np.log(light[:2])], max(light.trust, self._trust)
        if seen.saturation < math.inf or seen.high > self._saturation:
            self._saturation = seen.saturation
        self._goal, self._measured_s = np.r_[seen.low, seen.high, kept], time_s
