"""One frame's noise, by plane, level and frequency."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats


@dataclass(frozen=True, eq=False)
class NoiseProfile:
    """Variance = `curves[plane]` at the brightness x `spectrum[plane]` at the frequency, in working units."""

    levels: Floats  # rising brightness: the mean of the channels
    curves: Floats  # [plane, level]
    spectrum: Floats  # [plane, 8, 8]

    @classmethod
    def white(cls, variance: float, spectrum: Floats) -> "NoiseProfile":
        """White in the frame's samples, which gives its planes this `spectrum`."""
        return cls(np.zeros(1), np.full((len(spectrum), 1), variance), spectrum)

    def variance_at(self, brightness: Floats) -> Floats:
        """[plane, ...] for each entry of `brightness`."""
        return np.stack([np.interp(brightness, self.levels, curve) for curve in self.curves])

    def sigma_at(self, brightness: float) -> float:
        """The standard deviation of one channel's samples."""
        return math.sqrt(np.interp(brightness, self.levels, self.curves.mean(axis=0)))
