"""A camera's measured noise model: shot and read noise by gain, black and white level, response curve, hot pixels."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..frame import PixelFormat


@dataclass(frozen=True)
class GainNoise:
    """At one gain, linear light x (0 at black, 1 at white) has variance `read_variance + shot_slope * x`."""

    gain_db: float
    read_variance: float
    shot_slope: float


@dataclass(frozen=True)
class Calibration:
    """`response` holds rising (linear light, pixel value) pairs from black to white; `hot_pixels` holds (y, x).

    Without `independent_noise` the camera filters its pictures, and variance by level does not describe them.
    """

    pixel_format: PixelFormat
    width: int
    height: int
    response: tuple[tuple[float, float], ...]
    gains: tuple[GainNoise, ...]
    hot_pixels: tuple[tuple[int, int], ...] = ()
    independent_noise: bool = True

    def __post_init__(self) -> None:
        if len(self.response) < 2 or not (np.diff(self.response, axis=0) > 0).all() or np.isinf(self.response).any():
            raise InputError("the response curve must rise through two points or more")
        if not self.gains or not (np.diff([-1e9, *(gain.gain_db for gain in self.gains), 1e9]) > 0).all():
            raise InputError("the gains must be listed in rising order")
        if not all(0 <= value < np.inf for gain in self.gains for value in (gain.read_variance, gain.shot_slope)):
            raise InputError("read variance and shot slope must be zero or more")
        if not all(0 <= y < self.height and 0 <= x < self.width for y, x in self.hot_pixels):
            raise InputError("a hot pixel lies outside the frame")

    @property
    def black_level(self) -> float:
        return self.response[0][1]

    @property
    def white_level(self) -> float:
        return self.response[-1][1]

    def fits(self, pixel_format: PixelFormat, shape: tuple[int, ...]) -> bool:
        return (pixel_format, shape[:2]) == (self.pixel_format, (self.height, self.width))

    def variance(self, values: Floats, gain_db: float) -> Floats:
        """The noise variance of pixels with these mean `values`, before clipping, in the frame's own units."""
        light, value = np.transpose(self.response)
        at = np.interp(values, value, light)
        slope = np.interp(values, (value[1:] + value[:-1]) / 2, np.diff(value) / np.diff(light))
        # Shot variance grows with the gain and read variance with its square: interpolate only what is left.
        gains_db = np.array([gain.gain_db for gain in self.gains])
        factors = 10 ** ((gain_db - gains_db) / 20)
        read = np.interp(gain_db, gains_db, [gain.read_variance for gain in self.gains] * factors**2)
        shot = np.interp(gain_db, gains_db, [gain.shot_slope for gain in self.gains] * factors)
        return np.asarray(slope**2 * (read + shot * at))
