"""Exposure for a sensor that runs faster than the pictures, with its shutter always open.

Its light is the same at any exposure that fills the period. A longer one only saves readouts, each with its noise.
"""

import math
from dataclasses import replace

from ..motion.registration import Shift
from .meter import Measurement
from .optimum import Optimum
from .settings import Limits

_READ_NOISE_E = 2.5  # of common sensors
# Both were fitted. A stack is merged further, and a jolt that finds a long exposure costs more than readouts save.
_LIGHT_AT_STAKE, _CAUTION = 3.0, 0.55
_DUE = 0.9  # of a picture's period


class Gatherer:
    """Adds up measurements to one for each picture. Steps between single frames are too small to foresee from."""

    def __init__(self) -> None:
        self._steps: list[Measurement] = []

    def add(self, new: Measurement, period_us: float) -> Measurement | None:
        """The newest, with the motion since the last that was returned; or None if it is not time yet.

        Vibration moves the picture to and fro in that time, and counts as spread.
        """
        if new.interval_s <= 0:
            self._steps = []
            return new
        self._steps.append(new)
        if (interval_s := sum(step.interval_s for step in self._steps)) < _DUE * period_us / 1e6:
            return None
        steps, self._steps = self._steps, []
        x_px, y_px = sum(step.shift.x_px for step in steps), sum(step.shift.y_px for step in steps)
        power = sum((step.shift.distance_px**2 + step.spread_px**2) / step.interval_s for step in steps) * interval_s
        return replace(
            new,
            shift=Shift(x_px, y_px, min(step.shift.confidence for step in steps)),
            interval_s=interval_s,
            spread_px=math.sqrt(max(power - x_px**2 - y_px**2, 0)),
            subject_px=interval_s * max(step.subject_px / step.interval_s for step in steps),
        )


def readout_share(measurement: Measurement) -> float:
    """The share of a frame's noise that comes from reading it out, and from rounding it to the link's bits."""
    electrons = max(measurement.signal_to_noise or 0, 1)
    step_e = electrons / max(measurement.brightness * measurement.frame.white_level, 1)
    rounding = 0 if measurement.frame.pixel_format.bits == 32 else step_e**2 / 12
    return min((_READ_NOISE_E**2 + rounding) / electrons, 1)


def best_exposure_us(optimum: Optimum, speed_px_s: float, limits: Limits, measurement: Measurement) -> float:
    """Longer than the shortest period only to save readouts, and shorter only where blur costs more than light."""
    assert limits.shortest_period_us
    period_us = max(measurement.frame.exposure_us or 0, limits.shortest_period_us)
    for_readouts = optimum.exposure_s(speed_px_s, readout_share(measurement) * period_us / limits.frame_period_us)
    for_light = optimum.exposure_s(speed_px_s, _LIGHT_AT_STAKE * limits.shortest_period_us / limits.frame_period_us)
    return max(min(1e6 * for_light, limits.shortest_period_us), 1e6 * _CAUTION * for_readouts)
