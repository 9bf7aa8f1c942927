"""From measured values to a picture fit to show: black and white points, white balance, matrix and gamma."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self, TypeAlias

import cv2
import numpy as np

from .arrays import Pixels
from .colour.sensor import IDENTITY, MAX_COLOUR_GAIN, MIN_COLOUR_GAIN, Matrix, checked_matrix, matrix_text
from .errors import InputError

Lines: TypeAlias = tuple[tuple[float, float], ...]  # the slope and the offset of each channel, or of all
LEVELS, BALANCES, MATRICES = ("auto", "stretch", "full"), ("auto", "scene", "off"), ("auto", "off")
MIN_GAMMA, MAX_GAMMA = 0.2, 5.0
_FINE = 65535  # white, for linear light on its way through the tables


@dataclass(frozen=True, kw_only=True)
class Look:
    """How the viewer and 8-bit outputs show a picture.

    `levels` is (black, white) in pixel values, "full" for the format's range, "stretch" for the range in use, or
    "auto", which stretches only a picture that uses little of its range. `white_balance` is the gains (red, blue),
    "off", "scene" to measure it, or "auto", which prefers the source's own. `colour_matrix` is nine numbers that lead
    from balanced RGB to sRGB, "off", or "auto" for the source's own. The words, and a `gamma` of `None`, apply to
    linear light only.
    """

    levels: str | tuple[float, float] = "auto"
    white_balance: str | tuple[float, float] = "auto"
    gamma: float | None = None
    colour_matrix: str | Matrix = "auto"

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
        if not (isinstance(self.colour_matrix, str) and self.colour_matrix in MATRICES):
            object.__setattr__(self, "colour_matrix", checked_matrix(self.colour_matrix))


class Tone(NamedTuple):
    """A look in numbers. With `balanced = (gain * (value - black + lift) - lift) / (white - black)`, what is shown is
    `(matrix @ min(balanced, ceiling)) ** (1 / gamma)`.

    `lift` is how far `black` lies above the sensor's own black level, about which the gains must act. `ceiling` is
    where its first colour saturates: the others are cut off there too, or highlights would be pink.
    """

    black: float
    white: float
    gamma: float = 1.0
    red_gain: float = 1.0
    green_gain: float = 1.0
    blue_gain: float = 1.0
    lift: float = 0.0
    ceiling: float = 1.0
    matrix: Matrix = IDENTITY

    @classmethod
    def plain(cls, white_level: float) -> Self:
        return cls(0, white_level)

    @property
    def gains(self) -> tuple[float, float, float]:
        return self.red_gain, self.green_gain, self.blue_gain

    def __str__(self) -> str:
        parts = [f"black is {self.black:.5g} and white {self.white:.5g}"]
        parts += [f"gamma {self.gamma:g}"] * (self.gamma != 1)
        if self.gains != (1, 1, 1):
            parts.append("gains of red, green and blue {:.2f}, {:.2f} and {:.2f}".format(*self.gains))
        parts += [f"colour matrix {matrix_text(self.matrix)}"] * (self.matrix != IDENTITY)
        return "; ".join(parts)

    def render(self, pixels: Pixels) -> Pixels:
        """The picture to show: grey or RGB, in 8 bits."""
        if pixels.dtype == np.uint8 and self == Tone.plain(255):
            return pixels
        if pixels.dtype == np.float32:
            slopes, offsets = (np.array(terms, np.float32) * _FINE for terms in zip(*self._lines(pixels), strict=True))
            with np.errstate(over="ignore"):  # a mark for no data may be the largest float there is
                pixels = (pixels * slopes + (offsets + 0.5)).clip(0, _FINE).astype(np.uint16)
            lines: Lines = ((1 / _FINE, 0.0),)
        else:
            lines = self._lines(pixels)
        entries = 256**pixels.itemsize
        if pixels.ndim == 2 or self.matrix == IDENTITY:
            return cv2.LUT(pixels, _table(entries, lines, self.ceiling, self.gamma, 255))
        balanced = cv2.LUT(pixels, _table(entries, lines, self.ceiling, 1.0, _FINE))
        cv2.transform(balanced, np.reshape(self.matrix, (3, 3)), balanced)
        return cv2.LUT(balanced, _table(_FINE + 1, ((1 / _FINE, 0.0),), 1.0, self.gamma, 255))

    def undo(self, shown: Pixels) -> Pixels:
        """The values that `render` had, as far as it has not clipped them, as float32."""
        shares = cv2.LUT(shown, ((np.arange(256) / 255) ** self.gamma).astype(np.float32))
        if shown.ndim == 3 and self.matrix != IDENTITY:
            shares = cv2.transform(shares, np.linalg.inv(np.reshape(self.matrix, (3, 3))))
        slopes, offsets = (np.array(terms, np.float32) for terms in zip(*self._lines(shown), strict=True))
        return np.asarray((shares - offsets) / slopes)

    def _lines(self, pixels: Pixels) -> Lines:
        gains, span = self.gains if pixels.ndim == 3 and self.gains != (1, 1, 1) else (1.0,), self.white - self.black
        return tuple((gain / span, (gain * (self.lift - self.black) - self.lift) / span) for gain in gains)


@lru_cache(maxsize=8)
def _table(entries: int, lines: Lines, ceiling: float, gamma: float, top: int) -> Pixels:
    values = np.arange(entries, dtype=float)
    curves = [(values * slope + offset).astype(np.float32).clip(0, ceiling) for slope, offset in lines]
    return np.asarray(top * np.dstack(curves) ** np.float32(1 / gamma) + 0.5, np.uint8 if top == 255 else np.uint16)
