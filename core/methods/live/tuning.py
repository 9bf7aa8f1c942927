"""The constants of the merge and the spatial filter, found by coordinate search on pans and clips with white noise."""

import numpy as np

from ...frame import Pixels
from .kalman import KalmanTuning
from .merge import MergeTuning
from .wiener import ShrinkTuning

_ACROSS, _DOWN = np.mgrid[:8, :8]  # the frequencies of a spectrum
_FREQUENCY = np.hypot(_ACROSS, _DOWN)
_DETAIL = _FREQUENCY > 0
_BUT_THE_MEAN = np.where(_DETAIL, 1, 1e-6)  # a block's mean is never shrunk
_BELL = np.outer(*[np.sin(np.pi * (np.arange(8) + 0.5) / 8)] * 2)


def _tables(*tables: Pixels) -> Pixels:
    return np.array(tables, np.float32)


def _coarse_first(steepness: float) -> Pixels:
    """Weights that fall with frequency, from 1 at the mean."""
    return np.asarray((1 + _FREQUENCY**2) ** -steepness)


KALMAN = KalmanTuning(
    _tables(
        _coarse_first(0.7) / _coarse_first(0.7).sum(),  # detection
        14 * _coarse_first(0.7),  # mismatch
        _FREQUENCY**0.55,  # misalignment
        1.3 * (_ACROSS / 7) ** 9,  # aliasing
        1.3 * (_DOWN / 7) ** 9,
    ),
    block_threshold=np.float32(1.4),
    coefficient_threshold=np.float32(8),
    carry=np.float32(0.3),
    drift=np.float32(0.0005),
    suspicion=np.float32(0.14),
    colour_threshold=np.float32(1.6),
    colour_weight=np.float32(18),
    luma_to_colour=np.float32(0.2),
)
MERGE = MergeTuning(
    KALMAN,
    _tables(
        _BELL**0.2 / (_BELL**0.2 + np.roll(_BELL**0.2, (4, 4), (0, 1))),  # blend
        _coarse_first(0.3),  # history
        0.45 * _DETAIL,  # context
        17 * _BUT_THE_MEAN,  # threshold
        32 * _BUT_THE_MEAN,
    ),
    history_doubt=1.12,
)
SHRINK = ShrinkTuning(
    _tables(_BELL**0.67, 0.1 * _DETAIL, 1.05 * _BUT_THE_MEAN, 1.2 * _BUT_THE_MEAN),  # window, context, noise
    luma_to_colour=np.float32(0.006),
)
# For neighbours that alternate between past and future, where one's mismatch says nothing of the next one's.
BY_DISTANCE = MERGE._replace(kalman=KALMAN._replace(carry=np.float32(0)))
WARY = MERGE._replace(
    kalman=BY_DISTANCE.kalman._replace(coefficient_threshold=np.float32(4), suspicion=np.float32(0.5))
)
