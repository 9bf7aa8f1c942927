"""What a gain that is not in dB is worth: rising pairs of the device's own unit and dB."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from shutterwise.core import Range

GainCurve: TypeAlias = tuple[tuple[float, float], ...]
_POINTS = 6
_LEAST_SPAN = 0.004  # of white: any less is the rounding of noise
_USUAL_SPAN_DB = 24.0


def measure_gain_curve(
    gains: Range, bright_us: float, take: Callable[[float, float], tuple[float, float, float]]
) -> GainCurve:
    """Measure each gain by the exposure that is as bright without it, whatever the black level or gamma.

    `take(exposure_us, gain)` gives the two as the device set them, and the level as a share of white. Empty if unsure.
    """
    ladder = {taken[0]: taken[2] for taken in (take(bright_us / divisor, gains.minimum) for divisor in (16, 4, 2, 1))}
    exposures_us, levels = list(ladder), list(ladder.values())
    if len(levels) < 2 or min(np.diff(levels)) < 0 or levels[-1] - levels[0] < _LEAST_SPAN:
        return ()
    curve = [(gains.minimum, 0.0)]
    # Closer together at the low end, where a gain that is a plain factor changes fastest.
    for share in np.linspace(0, 1, _POINTS + 1)[1:] ** 2:
        gain = gains.snap(gains.minimum + share * (gains.maximum - gains.minimum))
        exposure_us, gain, level = take(bright_us / 2 / 10 ** (curve[-1][1] / 20), gain)
        while level > levels[-1]:
            before_us = exposure_us
            exposure_us, gain, level = take(exposure_us / 2, gain)
            if exposure_us >= before_us:
                return tuple(curve) if len(curve) > 1 else ()
        gain_db = 20 * math.log10(float(np.interp(level, levels, exposures_us)) / exposure_us)
        if gain_db > curve[-1][1] + 0.1 and gain > curve[-1][0]:
            curve.append((gain, gain_db))
    return tuple(curve) if len(curve) > 1 else ()


def assumed_gain_curve(gains: Range) -> GainCurve:
    """A gain that starts above zero is as a rule a factor, and one that starts at zero counts steps of equal dB."""
    if gains.minimum > 0:
        return (gains.minimum, 0.0), (gains.maximum, 20 * math.log10(gains.maximum / gains.minimum))
    shares = np.linspace(0, 1, _POINTS + 1).tolist()
    return tuple((gains.minimum + share * (gains.maximum - gains.minimum), share * _USUAL_SPAN_DB) for share in shares)
