"""The black level and the saturation of a colour sensor that does not state them."""

import math

import numpy as np

from ..arrays import Floats, Pixels
from ..samples import is_near_full_scale

_DARKEST_SHARE, _FLOOR_QUANTILE = 0.05, 0.01
HIGHEST_BLACK = 1 / 8  # of white
_TINT = 0.15  # how far a shadow's own colour lies from grey, as a share of its light
_NEAR_THE_TOP = 0.85  # of the next power of two
_PILE = 4  # times as many samples at the peak as at the next value below it


def black_level_of(colours: Floats, gains: tuple[float, float], white_level: float) -> float:
    """The level about which these `gains` of red and blue leave the darkest `colours[place, channel]` grey.

    It is zero where the picture cannot tell, as with no shadows or with gains of one; there it does not tint either.
    """
    count = max(int(_DARKEST_SHARE * len(colours)), 1)
    red, green, blue = colours[np.argpartition(colours.sum(axis=1), count - 1)[:count]].mean(axis=0).tolist()
    levers = np.subtract(gains, 1)
    leverage = float(levers @ levers) + 1e-3
    level = max(float(levers @ (np.multiply(gains, (red, blue)) - green)) / leverage, 0.0)
    level = min(level, darkest_of(colours) * 1.05, HIGHEST_BLACK * white_level)
    uncertainty = (_TINT * (green - level)) ** 2 / leverage
    return level**3 / (level**2 + uncertainty) if level > 0 else 0.0


def darkest_of(colours: Floats) -> float:
    """A level that black is hardly above."""
    return float(np.quantile(colours.min(axis=1), _FLOOR_QUANTILE))


def saturation_in(samples: Pixels) -> float:
    """Where whole numbers pile up, or infinity. Many sensors clip below their format's white, or fill 12 of 16 bits."""
    peak = int(samples.max(initial=0)) if samples.dtype.kind == "u" else 0
    if not is_near_full_scale(peak, _NEAR_THE_TOP):
        return math.inf
    top = samples[samples > 0.99 * peak]
    at_peak, below = np.count_nonzero(top == peak), top[top < peak]
    return peak if at_peak >= _PILE * (np.count_nonzero(below == below.max(initial=0)) + 1) else math.inf
