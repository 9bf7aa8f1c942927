"""From a look, what a source states and what its pictures show, to the numbers that they are rendered with."""

from dataclasses import dataclass

import numpy as np

from .colour.sensor import IDENTITY, UNKNOWN, SensorColour
from .frame import Frame
from .look import Look, Tone
from .spread import Spread, SteadySpread, saturation_of

SCREEN_GAMMA = 2.2  # shows linear light as the eye expects it
_FEWEST_STEPS = 16  # between black and white
# Shares of the range in use, between which "auto" goes over from stretching to leaving alone.
_DIM, _FLAT = (0.1, 0.2), (0.25, 0.5)


@dataclass(frozen=True)
class Light:
    """What a source says of its values. A picture that `is_graded` was made for a screen, if it has under 16 bits.

    A file's frames carry its `colour`.
    """

    is_linear: bool = False
    is_graded: bool = False
    colour: SensorColour = UNKNOWN

    @classmethod
    def of_camera(cls, is_linear: bool, colour: SensorColour = UNKNOWN) -> "Light":
        return cls(is_linear, not is_linear, colour)

    @property
    def black_level(self) -> float:
        return self.colour.black_level or 0.0

    @property
    def white_level(self) -> float | None:
        return self.colour.white_level

    @property
    def balance(self) -> tuple[float, float] | None:
        return self.colour.balance


def tone_for(look: Look, light: Light, frame: Frame, spread: Spread) -> Tone:
    """The tone for frames of the same format and source as this one."""
    stated, is_linear = frame.colour, light.is_linear or frame.pixel_format.is_bayer
    gamma = look.gamma or (SCREEN_GAMMA if is_linear else 1.0)
    is_balanced = is_linear and look.white_balance != "off"
    measured = spread.illuminant.black_level if is_balanced and look.levels in ("auto", "stretch") else 0.0
    pedestal = measured if stated.black_level is None else stated.black_level
    black, white = _points(look, light, frame, spread, pedestal, is_linear)
    if frame.pixel_format.layout == "Mono":
        return Tone(black, white, gamma)
    gains = _gains(look, stated, spread) if is_balanced or not isinstance(look.white_balance, str) else (1.0, 1.0, 1.0)
    matrix = look.colour_matrix
    if isinstance(matrix, str):
        matrix = (stated.matrix if matrix == "auto" and is_balanced else None) or IDENTITY
    if gains == (1, 1, 1):
        return Tone(black, white, gamma, matrix=matrix)
    if stated.black_level is None and not (is_linear and look.levels in ("auto", "stretch")):
        pedestal = black
    saturation = min(spread.saturation, saturation_of(frame)) if is_linear and min(gains) >= 1 else white
    ceiling = min((saturation - black) / (white - black), 1.0) if saturation > black else 1.0
    return Tone(black, white, gamma, *gains, black - pedestal, ceiling, matrix)


def _gains(look: Look, stated: SensorColour, spread: Spread) -> tuple[float, float, float]:
    if not isinstance(look.white_balance, str):
        return look.white_balance[0], 1.0, look.white_balance[1]
    red, blue = (stated.balance if look.white_balance == "auto" else None) or spread.illuminant[:2]
    least = min(red, 1, blue)  # with no gain below one, what is burnt out stays white
    return red / least, 1 / least, blue / least


def _points(
    look: Look, light: Light, frame: Frame, spread: Spread, black: float, is_linear: bool
) -> tuple[float, float]:
    if not isinstance(look.levels, str):
        return look.levels
    white = frame.colour.white_level or max(frame.white_level, black + 1)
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


class Toner:
    """The tone of each frame of a live stream."""

    def __init__(self, light: Light) -> None:
        self._light, self._steady = light, SteadySpread()

    def tone(self, raw: Frame, look: Look) -> Tone:
        return tone_for(look, self._light, raw, self._steady.follow(raw))
