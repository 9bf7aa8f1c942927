"""The constants of `live`, and so of `best`. `python -m tools.tuning` fits them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats
from ...vectors.bands import SIZES, ByBand
from ...vectors.jit import as_records


class MergeTuning(NamedTuple):
    """How one plane of one kind of neighbour is merged. Thresholds are in variances."""

    inflation: ByBand  # how much more variance it has than it says
    detection: ByBand  # each coefficient's weight in the mismatch of its block
    block_threshold: float  # that a block's difference may reach before it is mismatch
    band_threshold: ByBand  # the same for one band
    threshold_rise: float  # the share by which those rise where all is calm
    half_calm: float  # the activity at which they have risen half way
    mismatch: ByBand  # the variance that a block's mismatch adds
    band_mismatch: float  # and that the band's own adds
    from_other_planes: float  # the share of their mismatch that this one takes on
    carry: float  # the share of the last neighbour's mismatch that it inherits
    drift: float  # misalignment that is always assumed
    misalignment_if_mismatched: float  # misalignment that is assumed where there is mismatch
    misalignment: ByBand  # the share of the signal that it turns into error
    # By frequency along one axis, half way between pixels: the share of the signal that is error, and that is lost.
    aliasing: Sequence[float]
    softening: Sequence[float]
    first_aliased_band: int  # those before it get one gain for all their coefficients, which is faster
    nesting: float = 0.0  # how fully the canvas and the near frames share the noise of the frames that both hold
    earlier_resampling: float = 0.0  # how much that on the way into the canvas counts, against that on the way out
    activity_weight: float = 0.0  # of this plane, on the way into the canvas
    activity_speed: float = 0.0  # the newest frame's share in a block's activity
    first_activity: float = 0.0  # of a block that has just come into view


class FilterTuning(NamedTuple):
    pilot_context: float
    pilot_threshold: ByBand
    wiener_context: float
    wiener_from_brightness: float  # power that is expected in this plane for each unit of it in the brightness plane
    wiener_noise: ByBand


def _even(value: float) -> ByBand:
    return ByBand(*[value] * 8)


def gain_variance(gain: float) -> float:
    """The variance of the error in matching brightness, for a level of 1. It is 3% of the change that is made."""
    return (0.03 * math.log(gain)) ** 2


def colour_only(tunings: Floats) -> Floats:
    return np.take(tunings, [1, 1])


def _with_colour(brightness: MergeTuning, **colour: Any) -> Floats:
    """A table for brightness and one for colour, which differs in the same way for every kind of neighbour."""
    return as_records(brightness, brightness._replace(first_aliased_band=8, from_other_planes=0.036, **colour))


_NEAR = MergeTuning(
    inflation=_even(1.4),
    detection=ByBand(0.12, 0.077, 0.039, 0.016, 0.016, 0.0069, 0.0069, 0.0069),
    block_threshold=1.06,
    band_threshold=ByBand(9.2, 4.6, 2.3, 2, 2, 1.4, 1.4, 1.07),
    threshold_rise=0.904,
    half_calm=0.32,
    mismatch=ByBand(3.7, 2.9, 1.5, 0.85, 0.85, 0.36, 0.36, 0.36),
    band_mismatch=8.5,
    from_other_planes=0.071,
    carry=0.074,
    drift=0.00043,
    misalignment_if_mismatched=0.0051,
    misalignment=ByBand(0, 1.07, 1.5, 2.2, 2.2, 2.8, 2.8, 2.9),
    aliasing=(0, 0.0021, 0.0041, 0.0084, 0.032, 0.084, 0.25, 2.8),
    softening=(0, 0, 0, 0, 0, 0.18, 0.2, 0.22),
    first_aliased_band=5,
)
NEAR = _with_colour(_NEAR)
HISTORY = _with_colour(
    _NEAR._replace(
        inflation=_even(1.3),
        block_threshold=1.05,
        mismatch=ByBand(2.1, 1.7, 0.86, 0.48, 0.48, 0.21, 0.21, 0.21),
        band_mismatch=2,
        misalignment_if_mismatched=0.0046,
        aliasing=(0, 0.0021, 0.0041, 0.0082, 0.031, 0.082, 0.088, 1.05),
        softening=(0, 0, 0, 0.088, 0.088, 0.18, 0.2, 0.22),
    )
)
CLEAN = _with_colour(
    _NEAR._replace(
        inflation=_even(1.27),
        block_threshold=1.14,
        mismatch=ByBand(0.918, 0.72, 0.36, 0.21, 0.21, 0.088, 0.088, 0.088),
        band_mismatch=1.5,
        aliasing=(0, 0.00067, 0.0013, 0.0027, 0.01, 0.027, 0.038, 0.44),
        softening=(0, 0, 0, 0, 0, 0.062, 0.082, 0.1),
    )
)
FROM_CANVAS = _with_colour(
    _NEAR._replace(
        inflation=ByBand(1.2, 1.2, 1.2, 1.2, 1.2, 1.45, 1.45, 1.45),
        block_threshold=1.15,
        threshold_rise=1.73,
        mismatch=ByBand(3.98, 4.55, 3.15, 1.73, 1.73, 0.742, 0.742, 0.742),
        band_mismatch=1.64,
        carry=0.0182,
        misalignment_if_mismatched=0.00138,
        aliasing=(0, 0.00036, 0.000687, 0.000581, 0.00607, 0.00818, 0.0575, 0.182),
        softening=(0, 0, 0, 0.0301, 0.0301, -0.0248, 0.21, 0.796),
        nesting=0.892,
        earlier_resampling=1.12,
    )
)
INTO_CANVAS = _with_colour(
    _NEAR._replace(
        inflation=_even(1),
        detection=ByBand(0.12, 0.077, 0.039, 0.0048, 0.0048, 0.0021, 0.0021, 0.0021),
        block_threshold=2.4,
        band_threshold=ByBand(9.2, 4.6, 2.3, 2, 2, 2, 2, 1.6),
        threshold_rise=1.15,
        mismatch=ByBand(7.6, 6.2, 3.1, 1.8, 1.8, 0.76, 0.76, 0.76),
        band_mismatch=0.38,
        carry=0.2,
        drift=8.5e-05,
        misalignment_if_mismatched=0.13,
        aliasing=(0, 0, 0, 0.0011, 0.0022, 0.0044, 0.022, 0.099),
        softening=(0, 0, 0, 0, 0, 0.01, 0.03, 0.05),
        first_aliased_band=8,
        activity_weight=1,
        activity_speed=0.12,
        first_activity=0.2,
    ),
    activity_weight=0.23,
)
COLOUR_INTO_CANVAS = colour_only(INTO_CANVAS)
FILTER = as_records(
    FilterTuning(
        pilot_context=1.01,
        pilot_threshold=ByBand(16, 15.2, 15.2, 22.4, 22.4, 28.6, 28.6, 28.6),
        wiener_context=0.68,
        wiener_from_brightness=0,
        wiener_noise=ByBand(1.05, 3.92, 3.92, 4.64, 4.64, 4.46, 4.46, 4.46),
    ),
    FilterTuning(
        pilot_context=1.19,
        pilot_threshold=ByBand(30, 29, 29, 38, 38, 41, 41, 41),
        wiener_context=0.25,
        wiener_from_brightness=0.0071,
        wiener_noise=ByBand(1.2, 3.1, 3.1, 3.3, 3.3, 2.4, 2.4, 2.4),
    ),
)
# A mosaic's layer of colour has no brightness plane.
COLOUR_FILTER = colour_only(FILTER)
COLOUR_FILTER["wiener_from_brightness"] = 0
# Below this share of the noise variance of the frame that is due, a clean frame is as good as any.
CLEAN_ENOUGH = 0.05
# Between these, a block ceases to be taken for a part of the scene whose blur is known.
RIGID_ACTIVITY = 0.6, 1.5
# Coarse detail counts most for the eye.
WEIGHT_MAP_SHARES = np.asarray(np.sqrt(SIZES) / np.sqrt(SIZES).sum(), np.float32)
