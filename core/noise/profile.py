"""One frame's noise, by plane, level and frequency."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats

_TABLE_STEPS = 2048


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
        """[plane, row, column] for a map of `brightness`."""
        if len(self.levels) == 1:
            return np.broadcast_to(self.curves[..., None], (len(self.curves), *brightness.shape))
        # A table is four times as fast as interpolating for each block.
        steps = np.linspace(0, self.levels[-1], _TABLE_STEPS)
        table = np.array([np.interp(steps, self.levels, curve) for curve in self.curves], np.float32)
        places = (brightness * np.float32(1 / steps[1]) + np.float32(0.5)).clip(0, _TABLE_STEPS - 1)
        return table.take(places.astype(np.intp), axis=1)

    def sigma_at(self, brightness: float) -> float:
        """The standard deviation of one channel's samples."""
        return math.sqrt(np.interp(brightness, self.levels, self.curves.mean(axis=0)))
