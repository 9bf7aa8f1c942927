"""One frame's noise, by plane, level and frequency."""

import math
from dataclasses import dataclass

import numpy as np

from ..frame import Pixels


@dataclass(frozen=True, eq=False)
class NoiseProfile:
    """Variance = `curves[plane]` at the brightness x `spectrum[plane]` at the frequency, in working units."""

    levels: Pixels  # rising brightness: the mean of the channels
    curves: Pixels  # [plane, level]
    spectrum: Pixels  # [plane, 8, 8], with mean 1

    @classmethod
    def white(cls, variance: float, planes: int) -> "NoiseProfile":
        return cls(np.zeros(1), np.full((planes, 1), variance), np.ones((planes, 8, 8), np.float32))

    def variance_at(self, brightness: Pixels) -> Pixels:
        """[plane, ...] for each entry of `brightness`."""
        return np.stack([np.interp(brightness, self.levels, curve) for curve in self.curves])

    def sigma_at(self, brightness: float) -> float:
        """The standard deviation of one channel's samples."""
        return math.sqrt(np.interp(brightness, self.levels, self.curves.mean(axis=0)))
