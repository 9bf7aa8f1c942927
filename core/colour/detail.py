"""The gains that a mosaic is demosaiced with: those that make fine detail equally strong in all three colours.

A demosaicer lends each colour the detail of the others. So on a lawn these follow the lawn's own colour: they are no
white balance.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Pixels
from ..mosaics import RED_SITES
from .curve import Curve
from .levels import black_level_of, darkest_of, saturation_in
from .sensor import SensorColour

_SIDE = 4  # of a patch, in samples of one colour
_PATCHES, _FEWEST_PATCHES = 1500, 8
_CLIPPED = 0.98
_ROUNDS = 3
_BY_CHANCE = 3.0  # standard deviations
_GAINS = 0.2, 8.0  # beyond these, a colour that has no detail would lend the others only its noise
_BY_THE_SCENE = 0.2  # how far the logarithms of the gains are led astray where no edge is grey


def _waves(down: float, across: float, lowest: int, highest: int) -> Floats:
    """A patch's cosines of these orders as [sample, wave], at the places of a site that lies so far into its quad."""
    steps, orders = np.arange(_SIDE), np.add.outer(np.arange(_SIDE), np.arange(_SIDE)).ravel()
    rows, columns = (np.cos(np.pi / (2 * _SIDE) * np.outer(steps, 2 * steps + site + 0.5)) for site in (down, across))
    waves = np.kron(rows, columns)[(orders >= lowest) & (orders <= highest)]
    waves -= waves.mean(axis=1, keepdims=True)
    return np.ascontiguousarray(waves.T / np.linalg.norm(waves, axis=1), np.float32)


_EDGES = np.array([_waves(*divmod(site, 2), 1, 2) for site in range(4)])
_NOISE = _waves(0.5, 0.5, _SIDE, 2 * _SIDE)


class Balance(NamedTuple):
    """A balanced sample is the `curve` of `gain * (sample - black_level) + black_level`. Green's gain is one."""

    red_gain: float = 1.0
    blue_gain: float = 1.0
    black_level: float = 0.0
    curve: Curve = Curve()

    @classmethod
    def stated_by(cls, colour: SensorColour) -> "Balance":
        return cls(*(colour.balance or (1.0, 1.0)), colour.black_level or 0.0)

    @property
    def is_neutral(self) -> bool:
        return self.red_gain == self.blue_gain == 1 and self.curve.is_straight

    @property
    def gains(self) -> Floats:
        return np.array([self.red_gain, 1, self.blue_gain])

    @property
    def offsets(self) -> Floats:
        return np.asarray((1 - self.gains) * self.black_level)

    def apply(self, colours: Floats) -> Floats:
        """Balance a sensor's `colours[y, x, channel]`."""
        return self.curve.apply(colours * self.gains.astype(np.float32) + self.offsets.astype(np.float32))

    def undo(self, balanced: Floats) -> Floats:
        return np.asarray((self.curve.undo(balanced) - self.offsets.astype(np.float32)) / self.gains.astype(np.float32))


class Detail(NamedTuple):
    """Measured gains. `noise` is the variance of red, green and blue samples before them, as a share of green's.

    `error` is the standard error of the gains' logarithms. `saturation` is infinite unless it is stated or shows.
    """

    balance: Balance
    error: float
    noise: Floats
    saturation: float = math.inf
    darkest: float = math.inf


def measure_detail(
    mosaic: Pixels, pattern: str, white_level: float, stated: SensorColour, so_far: Balance | None = None
) -> Detail:
    """What noise could explain leaves the gains as they were `so_far`. What the scene's colours could, as `stated`."""
    start, white_level = Balance.stated_by(stated), stated.white_level or white_level
    samples = _patches(mosaic, pattern)
    saturation = stated.white_level or saturation_in(samples)
    clips_at = saturation if mosaic.dtype.kind == "f" else min(saturation, white_level)
    patches = samples[:, (samples < _CLIPPED * clips_at).all(axis=(0, 2))].astype(np.float32)
    if patches.shape[1] < _FEWEST_PATCHES:
        return Detail(so_far or start, 0.0, np.ones(3), saturation)
    means, edges = _by_colour(np.einsum("spk->sp", patches) / _SIDE**2), patches @ _EDGES
    noise = _by_colour(_mean_square(patches @ _NOISE)) + (1e-5 * float(means.max())) ** 2 + 1e-30
    gains, error, tinted_share = _equalise(edges, noise, (so_far or start).gains)
    logs = np.log(gains / start.gains)
    logs *= logs @ logs / (logs @ logs + _BY_THE_SCENE**2 * min(max(tinted_share, 1e-6), 1))
    red, _, blue = (start.gains * np.exp(logs)).tolist()
    black = black_level_of(means.T, (red, blue), white_level) if stated.black_level is None else stated.black_level
    return Detail(Balance(red, blue, black), error, _noise_shares(edges, noise, gains), saturation, darkest_of(means.T))


def _noise_shares(edges: Floats, noise: Floats, gains: Floats) -> Floats:
    """Each colour's noise, from the plainest patches. Read noise is alike in all; shot noise goes with the light."""
    count = noise.shape[1] // 3
    usual = noise[:, np.argpartition(_mean_square(edges[1] + edges[2]), count)[:count]].mean(axis=1)
    return np.asarray((usual / usual[1]).clip(np.minimum(1 / gains, 1), np.maximum(1 / gains, 1)))


def _equalise(by_site: Floats, noise: Floats, gains: Floats) -> tuple[Floats, float, float]:
    """The gains for edges `by_site`, their error, and the share of the power in which the colours still differ."""
    edges, power, weights = _by_colour(by_site), _by_colour(_mean_square(by_site)), np.ones(noise.shape[1])
    for _ in range(_ROUNDS):
        by_chance = _BY_CHANCE * math.sqrt((gains**4 * (noise**2 @ weights**2)).max() * 2 / edges.shape[2])
        strengths = np.maximum(gains**2 * ((power - noise) @ weights), by_chance)
        gains = (gains * np.sqrt(strengths[1] / strengths)).clip(*_GAINS)
        signal = gains[:, None] ** 2 * (power - noise) * weights
        error = float(np.linalg.norm(signal - signal[1], axis=1).max() / (2 * strengths[1]))
        # An edge between two colours says nothing of the sensor, so the next round goes by those that are grey.
        tint = _mean_square(gains[0] * edges[0] - edges[1]) + _mean_square(gains[2] * edges[2] - edges[1])
        mean_power, mean_noise = gains**2 @ power / 3, float(gains**2 @ noise.mean(axis=1)) / 3
        weights = (mean_power + 4 * mean_noise) / (tint + 4 * mean_noise)
    return gains, error, float((tint.mean() - 3 * mean_noise) / (mean_power.mean() + 1e-30))


def _patches(mosaic: Pixels, pattern: str) -> Pixels:
    """An even spread of them, mirrored so that red comes first, as [site, patch, sample]."""
    rows, columns = (side // (2 * _SIDE) for side in mosaic.shape)
    step = max(math.ceil(math.sqrt(rows * columns / _PATCHES)), 1)
    grid = mosaic[: 2 * _SIDE * rows, : 2 * _SIDE * columns].reshape(rows, _SIDE, 2, columns, _SIDE, 2)
    sites = grid[min(step, rows) // 2 :: step, :, :, min(step, columns) // 2 :: step].transpose(2, 5, 0, 3, 1, 4)
    down, across = (1 - 2 * site for site in RED_SITES[pattern])
    return sites[::down, ::across, :, :, ::down, ::across].reshape(4, -1, _SIDE**2)


def _by_colour(by_site: Floats) -> Floats:
    return np.stack([by_site[0], (by_site[1] + by_site[2]) / 2, by_site[3]], dtype=float)


def _mean_square(values: Floats) -> Floats:
    return np.asarray(np.einsum("...k,...k->...", values, values, dtype=float) / values.shape[-1])
