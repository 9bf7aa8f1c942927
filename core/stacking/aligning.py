"""The motion from the frame that a stack shows to each of its others."""

from collections.abc import Sequence

import cv2
import numpy as np

from ..arrays import Affine, Grey, MotionField
from ..motion.flow import find_residual
from ..motion.pyramid import HALF_SIZE_NOISE, Pyramid
from ..motion.registration import register
from ..motion.tracking import Fit, refine_on_level

_PATCHES, _COARSE_PATCHES, _LEVELS = 700, 120, 3
_AGREEMENT, _LARGEST_SLOPE = 0.45, 0.1
_LEAST_NOISE = 2e-3
_LEVEL_NOISE = (1, 0.21, 0.053, 0.013)  # against that of the half-size level


class Aligner:
    """Aligns to one `shown` pyramid. Models are between frames with margins, and `gain` is to the shown brightness.

    `mismatch` is the variance of the difference of two aligned frames, as last seen. Within one picture, texture passes
    for noise, and the search then overshoots.
    """

    def __init__(self, shown: Pyramid, mismatch: float) -> None:
        self.shown, self._noise = shown, min(2 * shown.noise_variance(0), HALF_SIZE_NOISE * mismatch + _LEAST_NOISE)

    def outwards(self, others: Sequence[tuple[Pyramid, float, float]]) -> list[Affine]:
        """The models for frames (pyramid, gain, time from the shown one) on one side, the nearest first.

        Each is sought where the last step would lead.
        """
        models, times_s = [np.eye(3), np.eye(3)], [0.0, 0.0]
        for pyramid, gain, time_s in others:
            ahead = (time_s - times_s[-1]) / ((times_s[-1] - times_s[-2]) or 1)
            guess = models[-1] + ahead * (models[-1] - models[-2])
            models.append(self._model(pyramid, gain, guess, is_informed=len(models) > 2))
            times_s.append(time_s)
        return models[2:]

    def at_full_size(self, shown: Grey, other: Grey, gain: float, model: Affine, scale: float) -> Affine:
        """The `model` after one more step, since half size aliases fine texture. `scale` leads to working units."""
        noise = self._noise / HALF_SIZE_NOISE / scale**2
        refine_on_level(shown, other, gain, closer := model.copy(), 0, noise, 1, _PATCHES)
        return closer if _is_plausible(closer) else model

    def own_motion(self, other: Pyramid, gain: float, model: Affine) -> MotionField:
        """By how many pixels each block strays from the `model`."""

        def pictures(level: int) -> tuple[Grey, Grey, float]:
            target = other.levels[level - 1]
            target = target if abs(gain - 1) < 0.02 else target * np.float32(gain)
            return self.shown.levels[level - 1], target, self._noise * _LEVEL_NOISE[level - 1]

        levels = range(min(_LEVELS, len(self.shown.levels)), 0, -1)
        return np.asarray(2 * cv2.medianBlur(find_residual(pictures, model, levels), 3))

    def _model(self, other: Pyramid, gain: float, guess: Affine, is_informed: bool) -> Affine:
        model, fit = self._refined(other, gain, guess, _LEVELS - is_informed)
        if fit.inliers < _AGREEMENT * fit.textured and (shift := register(self.shown, other)).confidence:
            far, its = self._refined(other, gain, np.array([[1, 0, shift.x_px], [0, 1, shift.y_px], [0, 0, 1.0]]), 2)
            model = far if its.inliers > fit.inliers else model
        return model if _is_plausible(model) else np.eye(3)

    def _refined(self, other: Pyramid, gain: float, guess: Affine, levels: int) -> tuple[Affine, Fit]:
        model = guess.copy()
        for level in reversed(range(min(levels, len(other.levels)))):
            pictures, noise = (self.shown.levels[level], other.levels[level]), self._noise * _LEVEL_NOISE[level]
            fit = refine_on_level(
                *pictures, gain, model, level + 1, noise, 3, _COARSE_PATCHES if level else _PATCHES // 2
            )
        return model, fit


def _is_plausible(model: Affine) -> bool:
    return bool(np.abs(model - np.eye(3))[:2, :2].max() < _LARGEST_SLOPE)
