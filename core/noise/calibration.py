"""A camera as measured: shot and read noise by gain, black and white level, response, hot pixels, pattern."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..colour.sensor import Matrix, SensorColour
from ..errors import InputError
from ..frame import PixelFormat
from .pattern import Pattern, Sampling, Term


@dataclass(frozen=True)
class GainNoise:
    """The noise at one gain. Linear light x, from 0 to 1, has variance `read_variance + shot_slope * x`."""

    gain_db: float
    read_variance: float
    shot_slope: float


@dataclass(frozen=True)
class DarkPattern:
    """What is added to the samples at one gain."""

    gain_db: float
    pattern: Pattern


@dataclass(frozen=True)
class Calibration:
    """A measured camera. `response` holds rising (linear light, pixel value) pairs; `hot_pixels` holds (y, x).

    Without `independent_noise` the camera filters its pictures, and variance by level does not describe them.
    `dark` and `flat` hold the fixed pattern, if `shutterwise calibrate` has measured it. `balance` and `matrix`
    come from a colour chart, and are as `SensorColour` has them.
    """

    pixel_format: PixelFormat
    width: int
    height: int
    response: tuple[tuple[float, float], ...]
    gains: tuple[GainNoise, ...]
    hot_pixels: tuple[tuple[int, int], ...] = ()
    independent_noise: bool = True
    dark: tuple[DarkPattern, ...] = ()
    flat: Pattern | None = None  # as a share of the light
    balance: tuple[float, float] | None = None
    matrix: Matrix | None = None

    def __post_init__(self) -> None:
        if len(self.response) < 2 or not (np.diff(self.response, axis=0) > 0).all() or np.isinf(self.response).any():
            raise InputError("the response curve must rise through two points or more")
        if not self.gains or not (np.diff([-1e9, *(gain.gain_db for gain in self.gains), 1e9]) > 0).all():
            raise InputError("the gains must be listed in rising order")
        if not all(0 <= value < np.inf for gain in self.gains for value in (gain.read_variance, gain.shot_slope)):
            raise InputError("read variance and shot slope must be zero or more")
        if not all(0 <= y < self.height and 0 <= x < self.width for y, x in self.hot_pixels):
            raise InputError("a hot pixel lies outside the frame")
        if not (np.diff([-1e9, *(dark.gain_db for dark in self.dark), 1e9]) > 0).all():
            raise InputError("the dark patterns must be listed in rising order of gain")
        patterns = [dark.pattern for dark in self.dark] + ([self.flat] if self.flat else [])
        if not all(pattern.fits(Sampling.of(self.pixel_format), self.height, self.width) for pattern in patterns):
            raise InputError("a pattern does not fit the frame, or is not finite")
        object.__setattr__(self, "balance", self.colour.balance)
        object.__setattr__(self, "matrix", self.colour.matrix)

    @property
    def black_level(self) -> float:
        return self.response[0][1]

    @property
    def white_level(self) -> float:
        return self.response[-1][1]

    @property
    def colour(self) -> SensorColour:
        black, white = max(self.black_level, 0), self.white_level if self.white_level > 0 else None
        return SensorColour(black_level=black, white_level=white, balance=self.balance, matrix=self.matrix)

    def fits(self, pixel_format: PixelFormat, shape: tuple[int, ...]) -> bool:
        return (pixel_format, shape[:2]) == (self.pixel_format, (self.height, self.width))

    def dark_shares(self, gain_db: float | None) -> list[tuple[Pattern, float]]:
        """Each dark pattern's share. Part comes before the amplifier and part after, so it is linear in the gain."""
        gains = [10 ** (dark.gain_db / 20) for dark in self.dark]
        gain = 0.0 if gain_db is None else 10 ** (gain_db / 20)
        shares = (float(np.interp(gain, gains, hat)) for hat in np.eye(len(gains)))
        return [(dark.pattern, share) for dark, share in zip(self.dark, shares, strict=True) if share > 0]

    def pattern_terms(self, gain_db: float | None) -> list[Term]:
        terms = [Term(*dark) for dark in self.dark_shares(gain_db)]
        return terms + ([Term(self.flat, -self.black_level, 1)] if self.flat else [])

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
