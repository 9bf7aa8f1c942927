"""The curve under which a linear mosaic is denoised: a square root, which evens shot noise out (Anscombe, 1948).

It also makes the differences between colours smoother, and so the demosaicer better.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats


class Curve(NamedTuple):
    """The root of what lies above the `floor`, scaled to leave `white_level` in place. Below the `knee`, which counts
    from the floor, it goes on as its tangent. With no knee it changes nothing."""

    floor: float = 0.0
    knee: float = math.inf
    white_level: float = 1.0

    @property
    def is_straight(self) -> bool:
        return self.knee == math.inf

    @property
    def factor(self) -> float:
        return self.white_level / math.sqrt(self.white_level - self.floor)

    def scaled(self, scale: float) -> "Curve":
        """The same for values in other units."""
        return Curve(*(scale * each for each in self))

    def apply(self, values: Floats) -> Floats:
        if self.is_straight:
            return values
        light = values - self.floor
        bent = np.maximum(light, self.knee)
        return np.asarray(0.5 * self.factor * (light + bent) / np.sqrt(bent))

    def undo(self, curved: Floats) -> Floats:
        if self.is_straight:
            return curved
        roots = curved / self.factor
        bent = np.maximum(roots, math.sqrt(self.knee))
        return np.asarray(bent * (2 * roots - bent) + self.floor)

    def slope(self, curved: Floats) -> Floats:
        """The slope where it has these values."""
        if self.is_straight:
            return np.ones_like(curved)
        return np.asarray(0.5 * self.factor**2 / np.maximum(curved, self.factor * math.sqrt(self.knee)))
