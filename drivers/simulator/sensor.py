"""From light to pixel values: shot noise, read noise, gain, saturation and rounding."""

import math

import numpy as np

from shutterwise.core import PixelFormat
from shutterwise.core.arrays import Pixels
from shutterwise.core.mosaics import site_colours
from shutterwise.core.vectors.jit import kernel

READ_NOISE_E = 1.0
_NOISE_POOL = 1 << 20
_LEAKS = np.array([[0, 0.85, 0.15], [0.45, 0, 0.55], [0.15, 0.85, 0]])  # mostly from the nearer colour


@kernel
def digitise(light: Pixels, width: int, terms: Pixels, pool: Pixels, starts: Pixels, out: Pixels) -> None:
    """Add noise and round. `terms` is (electrons for unit light, read variance, values an electron, white, black).

    Row y takes its noise from `pool[starts[y]:]`: fresh random numbers would cost more than all the rest.
    """
    electrons_per_light, read_variance, value_per_electron, white = terms[0], terms[1], terms[2], terms[3]
    zero, offset = np.float32(0), terms[4] + np.float32(0.5)
    for y in range(len(out)):
        row, noise, values = light[y], pool[starts[y] :], out[y]
        for x in range(width):
            electrons = max(row[x] * electrons_per_light, zero)
            noisy = electrons + math.sqrt(electrons + read_variance) * noise[x]
            values[x] = min(max(noisy * value_per_electron + offset, zero), white)


def read_out_a_little(pixel_format: PixelFormat) -> None:
    """Compile the kernel, or load it."""
    out, numbers = np.empty((1, 1), pixel_format.dtype), np.zeros(5, np.float32)
    digitise(np.zeros((1, 1), np.float32), 1, numbers, numbers, np.zeros(1, np.int64), out)


def colour_response(imbalance: tuple[float, float] | None, crosstalk: float) -> Pixels:
    """The matrix from linear sRGB to what the sensor's three filters let through."""
    red, blue = imbalance or (1, 1)
    return np.asarray(((1 - crosstalk) * np.eye(3) + crosstalk * _LEAKS) / np.array([[red], [1], [blue]]))


class Sensor:
    """A sensor. Shot noise is drawn as a Gaussian with Poisson's variance."""

    def __init__(
        self, pixel_format: PixelFormat, width: int, seed: int, full_well_e: float, black_level: float = 0.0
    ) -> None:
        self._black_level = black_level
        self._format, self._random = pixel_format, np.random.default_rng(seed)
        self.full_well_e = full_well_e  # electrons that give white at 0 dB
        self._pool = self._random.standard_normal(_NOISE_POOL + 3 * width, np.float32)

    def read_out(self, light: Pixels, exposure: float, gain_db: float, noisy: bool = True) -> Pixels:
        """A frame's values. `exposure` scales the light to shares of the full well."""
        if self._format.is_bayer:
            mosaic = np.empty(light.shape[:2], np.float32)
            for site, colour in enumerate(site_colours(self._format.layout).ravel()):
                mosaic[site // 2 :: 2, site % 2 :: 2] = light[site // 2 :: 2, site % 2 :: 2, colour]
            light = mosaic
        out = np.empty(light.shape, self._format.dtype)
        rows, white = out.reshape(len(out), -1), self._format.white_level
        per_electron = (white - self._black_level) * 10 ** (gain_db / 20) / self.full_well_e
        terms = np.array([exposure * self.full_well_e, READ_NOISE_E**2, per_electron, white, self._black_level])
        pool = self._pool if noisy else np.zeros(rows.shape[1], np.float32)
        starts = self._random.integers(0, _NOISE_POOL, len(out)) if noisy else np.zeros(len(out), np.int64)
        digitise(
            np.ascontiguousarray(light).reshape(len(out), -1),
            rows.shape[1],
            terms.astype(np.float32),
            pool,
            starts,
            rows,
        )
        return out
