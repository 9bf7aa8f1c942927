"""Under which `Curve` a stream of mosaics is denoised: a root while its noise is a linear sensor's, and else none."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..colour.curve import Curve
from ..colour.detail import Balance
from ..colour.levels import HIGHEST_BLACK

_LOWEST_KNEE, _HIGHEST_KNEE = 1 / 48, 1 / 4  # of white
_KNEE_PHOTONS = 3.5  # of the weakest colour. Below a few, the root's bias cannot be made up for
_BLACK_DOUBT_PHOTONS = 1.0
_TOO_LOW, _TOO_HIGH = 2.0, 2.5  # factors by which the knee may be off
_PATIENCE = 8  # measurements before it is lowered: a move takes time, and a knee that is too high costs little
_LEAST_GAIN = 0.5  # a colour far above green has no guide, and the root would lose light with its texture
_LEAST_RISE = 1.5  # of the variance, over the levels that have been seen


class NoiseLine(NamedTuple):
    """The variance of a sensor's samples is `photon * (level - start)`. Read noise puts the `start` below black."""

    photon: float = 0.0
    start: float = -math.inf

    @classmethod
    def through(cls, levels: Floats, variances: Floats) -> "NoiseLine":
        """The line with the least relative error; or a level one, unless the variance clearly rises."""
        if not variances[-1] > _LEAST_RISE * variances[0] > 0:
            return cls()
        slope, offset = np.polyfit(levels, variances, 1, w=1 / variances).tolist()
        return cls(slope, -offset / slope) if slope > 0 else cls()


class Curver:
    """Chooses the curve. `least_black` is how high the noise shows the black level to be, at least."""

    def __init__(self, white_level: float) -> None:
        self._white_level, self.curve, self.least_black = white_level, Curve(), 0.0
        self._too_high_for = _PATIENCE

    def follow(self, line: NoiseLine, balance: Balance, stated_black: float | None) -> None:
        white, knee = self._white_level, self.curve.knee
        least_black = min(max(line.start - _BLACK_DOUBT_PHOTONS * line.photon, 0), HIGHEST_BLACK * white)
        black = max(balance.black_level, least_black) if stated_black is None else stated_black
        wanted = max(_LOWEST_KNEE * white, _KNEE_PHOTONS * line.photon * balance.gains.max(), black - line.start)
        wanted = math.inf if balance.gains.min() < _LEAST_GAIN else wanted
        is_too_high = wanted < min(knee / _TOO_HIGH, _HIGHEST_KNEE * white)
        self._too_high_for = self._too_high_for + 1 if is_too_high else 0
        if wanted > _TOO_LOW * knee or self._too_high_for > _PATIENCE:
            is_of_use = wanted < _HIGHEST_KNEE * white and black < white / 2
            self.curve = Curve(black, float(wanted), white) if is_of_use else Curve()
            self.least_black, self._too_high_for = least_black * is_of_use, 0
