"""The black level of a colour sensor that does not state one."""

import numpy as np

from ..arrays import Floats

_DARKEST_SHARE, _FLOOR_QUANTILE = 0.05, 0.01
_HIGHEST = 1 / 8  # of white
_TINT = 0.15  # how far a shadow's own colour lies from grey, as a share of its light


def black_level_of(colours: Floats, gains: tuple[float, float], white_level: float) -> float:
    """The level about which these `gains` of red and blue leave the darkest `colours[place, channel]` grey.

    It is zero where the picture cannot tell, as with no shadows or with gains of one; there it does not tint either.
    """
    count = max(int(_DARKEST_SHARE * len(colours)), 1)
    red, green, blue = colours[np.argpartition(colours.sum(axis=1), count - 1)[:count]].mean(axis=0).tolist()
    levers = np.subtract(gains, 1)
    leverage = float(levers @ levers) + 1e-3
    level = max(float(levers @ (np.multiply(gains, (red, blue)) - green)) / leverage, 0.0)
    level = min(level, float(np.quantile(colours.min(axis=1), _FLOOR_QUANTILE)) * 1.05, _HIGHEST * white_level)
    doubt = (_TINT * (green - level)) ** 2 / leverage
    return level**3 / (level**2 + doubt) if level > 0 else 0.0
