"""The exposure that leaves the least error after denoising: longer has less noise, and more blur."""

import math

import numpy as np

from ..motion.pyramid import Pyramid

# The best blur is the first times the ratio of noise to texture, to this power. Both were fitted on six shoots.
_BLUR_PX, _NOISE_POWER = 4.4, 0.4
_MEMORY = 0.8
_ROWS = 40
_LIMITS = 1e-3, 30.0


def noise_over_texture(pyramid: Pyramid) -> float:
    """The variance of the noise over the mean square of the picture's steps across two pixels, at half size."""
    picture = pyramid.picture(0)
    if min(picture.shape) < 4:
        return _LIMITS[1]
    rows = np.arange(0, len(picture) - 2, max(len(picture) // _ROWS, 1))
    steps = picture[rows, :-2] - picture[rows, 2:], picture[rows] - picture[rows + 2]
    noise = pyramid.noise_variance(0)
    texture = sum(float(np.vdot(step, step)) / step.size for step in steps) / 2 - 2 * noise
    return min(max(noise / max(texture, 1e-9), _LIMITS[0]), _LIMITS[1])


class Optimum:
    """The best blur grows slowly with the ratio of noise to texture."""

    def __init__(self) -> None:
        self._log_ratio: float | None = None  # for an exposure of a second

    def update(self, noise_over_texture: float, exposure_s: float) -> None:
        seen = math.log(noise_over_texture * exposure_s)
        self._log_ratio = seen if self._log_ratio is None else _MEMORY * self._log_ratio + (1 - _MEMORY) * seen

    @property
    def is_informed(self) -> bool:
        return self._log_ratio is not None

    def exposure_s(self, speed_px_s: float, noise_share: float = 1.0) -> float:
        """The best exposure, if only this share of a frame's noise is at stake."""
        assert self._log_ratio is not None
        log_ratio = self._log_ratio + math.log(noise_share)
        return math.exp((math.log(_BLUR_PX / speed_px_s) + _NOISE_POWER * log_ratio) / (1 + _NOISE_POWER))
