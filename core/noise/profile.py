"""One frame's noise, by plane, level and frequency."""

import math
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from ..arrays import BlockMap, Floats
from ..vectors.jit import kernel, single
from ..vectors.memory import item

_TABLE_STEPS = 2048
_USUAL_OF_BLOCKS = 1000


@dataclass(frozen=True, eq=False)
class NoiseProfile:
    """A variance in working units: `curves[plane]` at the brightness x `spectrum[plane]` at the frequency."""

    levels: Floats  # rising brightness: the mean of the channels
    curves: Floats  # [plane, level]
    spectrum: Floats  # [plane, 8, 8]
    persistence: float = 1.0  # for noise that lasts, how many frames are worth as much as one with fresh noise
    unevenness: BlockMap | None = None  # [plane, row, column]: a further factor on the variance

    @classmethod
    def white(cls, variance: float, spectrum: Floats) -> "NoiseProfile":
        """Noise that is white in the frame's samples, which gives its planes this `spectrum`."""
        return cls(np.zeros(1), np.full((len(spectrum), 1), variance), spectrum)

    def scaled(self, factor: float, unevenness: BlockMap | None) -> "NoiseProfile":
        """The same shape at another strength, which keeps the table that has been made of it."""
        other = NoiseProfile(self.levels, factor * self.curves, self.spectrum, self.persistence, unevenness)
        vars(other)["_table"] = self._table[0], factor * self._table[1]
        return other

    @cached_property
    def _table(self) -> tuple[Floats, float]:
        """The curves at even steps, as [plane, step], and a factor on that."""
        steps = np.linspace(self.levels[0], self.levels[-1], _TABLE_STEPS if len(self.levels) > 1 else 1)
        return np.array([np.interp(steps, self.levels, curve) for curve in self.curves], np.float32), 1.0

    def variance_at(self, brightness: Floats) -> Floats:
        """The variance as [plane, row, column] for a map of `brightness`."""
        variance = np.empty((len(self.curves), *brightness.shape), np.float32)
        look_up(*self._table, (self.levels[0], self.levels[-1]), np.ascontiguousarray(brightness, np.float32), variance)
        return variance

    def refined(self, brightness: Floats) -> Floats:
        """A map of blocks' `brightness` for `variance_at`, without most of its own noise if that matters.

        Else a block that by chance caught few photons would count as less noisy, and the picture would darken.
        """
        mean = cv2.mean(brightness)[0]
        if len(self.levels) == 1 or mean - self.levels[0] > 3 * self.sigmas_at(mean)[0]:
            return brightness
        around = cv2.blur(brightness, (3, 3))
        by_chance = 3 / 8 * np.sqrt(self.variance_at(around)[0])
        return np.where(np.abs(brightness - around) < by_chance, around, brightness)

    def sigmas_at(self, *levels: float) -> list[float]:
        """The standard deviation of one channel's samples."""
        summed = np.interp(levels, self.levels, self.curves.sum(axis=0))
        return [math.sqrt(each / len(self.curves)) for each in summed.tolist()]


@kernel
def look_up(table: Floats, factor: float, span: tuple[float, float], brightness: Floats, variance: BlockMap) -> None:
    """Give each block `factor` times the nearest step of a table that covers this `span` of brightness."""
    last = table.shape[1] - 1
    per_step, lowest = single(last / max(span[1] - span[0], 1e-9)), single(span[0])
    for row in range(brightness.shape[0]):
        for column in range(brightness.shape[1]):
            place = (item(brightness, (row, column)) - lowest) * per_step + single(0.5)
            step = int(min(place, single(last))) if place > 0 else 0
            for plane in range(len(table)):
                variance[plane, row, column] = single(factor) * item(table, (plane, step))


@kernel
def usual_variance(variance: BlockMap, means: BlockMap, white: float) -> tuple[float, float]:
    """The mean over what is not saturated; and the first plane's where there is picture, which motion is found from."""
    (planes, rows, columns), summed, shown, on_texture, textured = variance.shape, 0.0, 0.0, 0.0, 0.0
    step = math.ceil(math.sqrt(rows * columns / _USUAL_OF_BLOCKS))
    for row in range(0, rows - 1, step):
        for column in range(0, columns - 1, step):
            weight, own = 1e-6, 0.0
            for plane in range(planes):
                weight = 1 + 1e-6 if means[plane, row, column] < 0.99 * white else weight
                own += variance[plane, row, column] / planes
            summed, shown = summed + weight * own, shown + weight
            contrast = (means[0, row, column] - means[0, row + 1, column + 1]) ** 2
            weight = weight * (contrast / (contrast + variance[0, row, column] + 1e-12)) ** 2 + 1e-12
            on_texture, textured = on_texture + weight * variance[0, row, column], textured + weight
    return summed / shown, on_texture / textured
