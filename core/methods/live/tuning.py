"""The constants of `live`, found by coordinate search on pans and clips with white noise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...vectors.bands import SIZES, ByBand
from ...vectors.jit import as_records


class MergeTuning(NamedTuple):
    """How one plane of one kind of neighbour is merged. Thresholds are in variances."""

    doubt: ByBand  # how much more variance it has than it says
    detection: ByBand  # each coefficient's weight in the mismatch of its block
    block_threshold: float  # that a block's difference may reach before it is mismatch
    band_threshold: ByBand  # the same for one band
    coefficient_threshold: float  # and for one coefficient
    lenience: float  # the share by which those rise where all is calm
    half_calm: float  # the unrest at which they have risen half way
    mismatch: ByBand  # the variance that a block's mismatch adds
    band_mismatch: ByBand  # and that the band's own adds
    from_other_planes: float  # the share of their mismatch that this one takes on
    carry: float  # the share of the last neighbour's mismatch that it inherits
    drift: float  # misalignment that is always assumed
    suspicion: float  # misalignment that is assumed where there is mismatch
    misalignment: ByBand  # the share of the signal that it turns into error
    aliasing: Sequence[
        float
    ]  # by frequency along one axis: the share of the signal that is error half way between pixels
    softening: Sequence[float]  # and the share of it that resampling there takes away
    nesting: float = 0.0  # how fully the canvas and the near frames share the noise of the frames that both hold
    unrest_weight: float = 0.0  # of this plane, on the way into the canvas
    unrest_speed: float = 0.0  # the newest frame's share in a block's unrest
    first_unrest: float = 0.0  # of a block that has just come into view


class FilterTuning(NamedTuple):
    pilot_context: float
    pilot_threshold: ByBand
    wiener_context: float
    wiener_from_brightness: float  # power that is expected in this plane for each unit of it in the brightness plane
    wiener_noise: ByBand


def _even(value: float) -> ByBand:
    return ByBand(*[value] * 8)


_USUAL = MergeTuning(
    doubt=_even(1),
    detection=ByBand(0.13, 0.073, 0.037, 0.016, 0.016, 0.0085, 0.0085, 0.0085),
    block_threshold=1.4,
    band_threshold=ByBand(8, 4, 3, 2.5, 2.5, 2.5, 2.5, 2),
    coefficient_threshold=8,
    lenience=0.6,
    half_calm=0.3,
    mismatch=ByBand(14, 7.9, 4, 1.75, 1.75, 0.93, 0.93, 0.93),
    band_mismatch=_even(0.5),
    from_other_planes=0.05,
    carry=0.2,
    drift=0.0005,
    suspicion=0.14,
    misalignment=ByBand(0, 1.07, 1.55, 2.2, 2.2, 2.85, 2.85, 2.9),
    aliasing=(0, 0.001, 0.002, 0.004, 0.015, 0.06, 0.3, 1.2),
    softening=(0, 0, 0, 0, 0, 0.01, 0.03, 0.05),
)
NEAR = as_records(_USUAL, _USUAL)
HISTORY = as_records(*[_USUAL._replace(doubt=_even(1.12))] * 2)
FROM_CANVAS = as_records(*[_USUAL._replace(nesting=0.7, lenience=1.0)] * 2)
_INTO = _USUAL._replace(
    doubt=_even(1.02),
    lenience=1.0,
    block_threshold=1.6,
    drift=0.0001,
    unrest_speed=0.2,
    first_unrest=0.4,
    aliasing=(0, 0, 0, 0.001, 0.002, 0.006, 0.03, 0.1),
)
INTO_CANVAS = as_records(_INTO._replace(unrest_weight=1.0), _INTO._replace(unrest_weight=0.2))
FILTER = as_records(
    FilterTuning(0.45, _even(17), 0.1, 0.0, _even(1.05)), FilterTuning(0.45, _even(32), 0.02, 0.006, _even(1.2))
)
CANVAS_RESAMPLING = 0.3
# The error of a tone curve or a gain, as a share of the change that it makes.
TONE_ERROR = 0.03
# Coarse detail counts most for the eye.
WEIGHT_MAP_SHARES = np.asarray(np.sqrt(SIZES) / np.sqrt(SIZES).sum(), np.float32)
