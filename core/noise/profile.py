"""One frame's noise, by plane, level and frequency."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from ..arrays import BlockMap, Floats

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

    def variance_at(self, brightness: Floats) -> Floats:
        """The variance as [plane, row, column] for a map of `brightness`."""
        if len(self.levels) == 1:
            return np.broadcast_to(self.curves[..., None], (len(self.curves), *brightness.shape))
        # A table is four times as fast as interpolating for each block.
        steps, step = np.linspace(self.levels[0], self.levels[-1], _TABLE_STEPS, retstep=True)
        table = np.array([np.interp(steps, self.levels, curve) for curve in self.curves], np.float32)
        places = ((brightness - np.float32(steps[0] - step / 2)) * np.float32(1 / max(step, 1e-9))).clip(
            0, _TABLE_STEPS - 1
        )
        return table.take(places.astype(np.intp), axis=1)

    def refined(self, brightness: Floats) -> Floats:
        """A map of blocks' `brightness` for `variance_at`, without most of its own noise if that matters.

        Else a block that by chance caught few photons would count as less noisy, and the picture would darken.
        """
        mean = float(brightness.mean())
        if len(self.levels) == 1 or mean - self.levels[0] > 3 * self.sigma_at(mean):
            return brightness
        around = cv2.blur(brightness, (3, 3))
        by_chance = 3 / 8 * np.sqrt(self.variance_at(around)[0])
        return np.where(np.abs(brightness - around) < by_chance, around, brightness)

    def sigma_at(self, brightness: float) -> float:
        """The standard deviation of one channel's samples."""
        return math.sqrt(np.interp(brightness, self.levels, self.curves.mean(axis=0)))


def usual_variance(variance: BlockMap, means: BlockMap, white: float) -> tuple[float, float]:
    """The mean over what is not saturated; and the first plane's where there is picture, which motion is found from."""
    if variance.strides[-1] == 0:
        return float(variance[:, 0, 0].mean()), float(variance[0, 0, 0])
    step = math.ceil(math.sqrt(means[0].size / _USUAL_OF_BLOCKS))
    here, beside = np.s_[:, :-1:step, :-1:step], np.s_[:, 1::step, 1::step]
    own, shown = variance[here], (means[here].min(axis=0) < 0.99 * white) + 1e-6
    contrast = (means[here][0] - means[beside][0]) ** 2
    textured = shown * (contrast / (contrast + own[0] + 1e-12)) ** 2 + 1e-12
    return float((own * shown).sum() / (len(own) * shown.sum())), float((own[0] * textured).sum() / textured.sum())
