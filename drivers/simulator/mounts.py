"""How a camera turns in a hand, on a drone, in a car, or as a gyroscope recorded it: (yaw, pitch, roll) in radians."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from shutterwise.core.arrays import Floats

Turning: TypeAlias = Callable[[Floats], Floats]

_LOWEST_HZ, _TONES_AN_OCTAVE = 0.125, 5
_BUMP_HZ, _BUMP_SHARPNESS, _LOWEST_BUMPED_HZ = 0.19, 20, 2.0


class _Mount(NamedTuple):
    rates_rad_s: tuple[float, ...]  # the root mean square in each octave, from `_LOWEST_HZ` up
    axes: tuple[float, float, float]  # each one's factor on those
    bump: float  # by how many times the faster tones swell, now and then


# Of the size that public gyroscope logs show. A hand sways, and trembles near 10 Hz. A drone's rotors and a car's
# wheels and engine shake faster than frames can show.
MOUNTS = {
    "hand": _Mount((0.1, 0.17, 0.25, 0.12, 0.07, 0.06, 0.035, 0.02, 0.004), (1, 1, 0.9), 0),
    "drone": _Mount((0.06, 0.075, 0.085, 0.055, 0.025, 0.014, 0.015, 0.017, 0.007, 0.025), (1, 1, 0.9), 0),
    "car": _Mount((0.004, 0.004, 0.006, 0.016, 0.009, 0.002, 0.003, 0.004, 0.011), (0.2, 1, 0.5), 2.5),
}


def synthetic(name: str) -> Turning:
    """A sum of tones that share no period."""
    mount, random = MOUNTS[name], np.random.default_rng(list(name.encode()))
    count = len(mount.rates_rad_s) * _TONES_AN_OCTAVE
    tones_hz = _LOWEST_HZ * 2 ** ((np.arange(count)[:, None] + random.random((count, 3))) / _TONES_AN_OCTAVE)
    rates = np.outer(np.repeat(mount.rates_rad_s, _TONES_AN_OCTAVE), mount.axes) * np.sqrt(2 / _TONES_AN_OCTAVE)
    sizes_rad, phases = rates / (2 * np.pi * tones_hz), 2 * np.pi * random.random((count, 3))

    def angles(time_s: Floats) -> Floats:
        at_s = time_s[:, None, None]
        swell = 1 + mount.bump * np.sin(np.pi * _BUMP_HZ * at_s) ** _BUMP_SHARPNESS * (tones_hz > _LOWEST_BUMPED_HZ)
        return np.asarray((swell * sizes_rad * np.sin(2 * np.pi * tones_hz * at_s + phases)).sum(axis=1))

    return angles


def recorded(times_s: Floats, rates_rad_s: Floats) -> Turning:
    """The turning in a log. At its end it runs backwards, so the picture never jumps. Each axis is summed by itself."""
    steps_rad = np.diff(times_s)[:, None] * (rates_rad_s[1:] + rates_rad_s[:-1]) / 2
    turned_rad, length_s = np.vstack([np.zeros(3), steps_rad.cumsum(axis=0)]).T.copy(), times_s[-1] - times_s[0]

    def angles(time_s: Floats) -> Floats:
        at_s = times_s[-1] - np.abs(time_s % (2 * length_s) - length_s)
        return np.column_stack([np.interp(at_s, times_s, axis) for axis in turned_rad])

    return angles
