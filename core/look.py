"""From measured values to a picture fit to show: black and white points, white balance and gamma."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import cv2
import numpy as np

from .arrays import Pixels
from .errors import InputError

LEVELS, BALANCES = ("auto", "stretch", "full"), ("auto", "off")
MIN_GAMMA, MAX_GAMMA = 0.2, 5.0
MIN_COLOUR_GAIN, MAX_COLOUR_GAIN = 0.1, 10.0


@dataclass(frozen=True, kw_only=True)
class Look:
    """How the viewer and 8-bit outputs show a picture.

    `levels` is (black, white) in pixel values, "full" for the format's range, "stretch" for the range in use, or
    "auto", which stretches only a picture that uses little of its range. `white_balance` is the gains (red, blue),
    "off" or "auto". That and a `gamma` of `None` apply to linear light only.
    """

    levels: str | tuple[float, float] = "auto"
    white_balance: str | tuple[float, float] = "auto"
    gamma: float | None = None

    def __post_init__(self) -> None:
        levels, balance = self.levels, self.white_balance
        if levels not in LEVELS and (isinstance(levels, str) or not -math.inf < levels[0] < levels[1] < math.inf):
            raise InputError(f"the levels are {', '.join(LEVELS)}, or a black point below a white point, not {levels}")
        if balance not in BALANCES and (
            isinstance(balance, str) or not all(MIN_COLOUR_GAIN <= gain <= MAX_COLOUR_GAIN for gain in balance)
        ):
            gains = f"gains for red and blue from {MIN_COLOUR_GAIN:g} to {MAX_COLOUR_GAIN:g}"
            raise InputError(f"the white balance is {', '.join(BALANCES)}, or {gains}, not {balance}")
        if self.gamma is not None and not MIN_GAMMA <= self.gamma <= MAX_GAMMA:
            raise InputError(f"the gamma must be from {MIN_GAMMA:g} to {MAX_GAMMA:g}, not {self.gamma:g}")


class Tone(NamedTuple):
    """A look in numbers. What is shown is (gain * (value - black) / (white - black)) ** (1 / gamma)."""

    black: float
    white: float
    gamma: float = 1.0
    red_gain: float = 1.0
    green_gain: float = 1.0
    blue_gain: float = 1.0

    @classmethod
    def plain(cls, white_level: float) -> Self:
        return cls(0, white_level)

    def __str__(self) -> str:
        parts = [f"black is {self.black:.5g} and white {self.white:.5g}"]
        parts += [f"gamma {self.gamma:g}"] * (self.gamma != 1)
        parts += ["gains of red, green and blue {:.2f}, {:.2f} and {:.2f}".format(*self[3:])] * (self[3:] != (1, 1, 1))
        return "; ".join(parts)

    def render(self, pixels: Pixels) -> Pixels:
        """Grey or RGB, in 8 bits."""
        black, white = self.black, self.white
        if pixels.dtype == np.uint8 and self == (0, 255, 1, 1, 1, 1):
            return pixels
        if pixels.dtype == np.float32:
            scale = 65535 * min(self._gains(pixels)) / (white - black)
            pixels = ((pixels - np.float32(black)) * np.float32(scale) + 0.5).clip(0, 65535).astype(np.uint16)
            black, white = 0, (white - black) * scale
        return cv2.LUT(pixels, _table(256**pixels.itemsize, black, white, self.gamma, self._gains(pixels)))

    def undo(self, shown: Pixels) -> Pixels:
        """The values that `render` had, as far as it has not clipped them, as float32."""
        shares = (np.arange(256) / 255) ** self.gamma
        curves = [self.black + shares * (self.white - self.black) / gain for gain in self._gains(shown)]
        return cv2.LUT(shown, np.dstack(curves).astype(np.float32))

    def _gains(self, pixels: Pixels) -> tuple[float, ...]:
        return self[3:] if pixels.ndim == 3 and self[3:] != (1, 1, 1) else (1.0,)


@lru_cache(maxsize=8)
def _table(entries: int, black: float, white: float, gamma: float, gains: tuple[float, ...]) -> Pixels:
    shares = (np.arange(entries, dtype=np.float32) - np.float32(black)) / np.float32(white - black)
    curves = [255 * (shares * np.float32(gain)).clip(0, 1) ** np.float32(1 / gamma) + 0.5 for gain in gains]
    return np.dstack(curves).astype(np.uint8)
