"""The meter's motion as an affine model, which a rim does not hold still and in which turns and zooms show."""

import math

import numpy as np

from ..arrays import Affine
from ..motion.pyramid import Pyramid
from ..motion.registration import Shift
from ..motion.tracking import Fit, refine_on_level

_PATCHES, _MOST_PIXELS, _SMALLEST_SIDE_PX = 250, 120_000, 24
_LEAST_SUPPORT, _CLEARLY = 6.0, 1.1  # the first in patches that agree
_BY_CHANCE = 0.8  # what a fit to noise gains, for the root of the number of patches
_LARGEST_SLOPE, _ELSEWHERE_PX = 0.3, 3.0


def refined(previous: Pyramid, current: Pyramid, shift: Shift, before: Shift) -> Affine:
    """The model from `previous` to `current`. It is just the `shift`, unless another explains clearly more.

    The shift `before` is tried too.
    """
    plain, carried_on = (np.array([[1, 0, one.x_px], [0, 1, one.y_px], [0, 0, 1.0]]) for one in (shift, before))
    levels = [level for level in range(len(current.levels)) if min(current.picture(level).shape) >= _SMALLEST_SIDE_PX]
    levels = [level for level in levels if current.picture(level).size <= _MOST_PIXELS][:3]
    if not levels or not shift.confidence:
        return plain
    pairs = {level: (previous.levelled(level), current.levelled(level)) for level in levels}
    gain = (float(pairs[levels[-1]][0].mean()) + 1e-6) / (float(pairs[levels[-1]][1].mean()) + 1e-6)
    noise = previous.noise_variance(levels[0]) + gain**2 * current.noise_variance(levels[0])

    def refine(model: Affine, level: int, rounds: int, robust: bool = False) -> Fit:
        on_level = noise / 4 ** (level - levels[0])
        return refine_on_level(*pairs[level], gain, model, level + 1, on_level, rounds, _PATCHES, robust)

    starts = [(plain, False), (plain, True)]
    if np.abs(plain - carried_on).max() > _ELSEWHERE_PX:
        starts.append((carried_on, True))
    support, textured, _ = refine(plain.copy(), levels[0], 1)
    best, needed = plain, max(_CLEARLY * support + _BY_CHANCE * math.sqrt(textured), _LEAST_SUPPORT)
    for start, robust in starts:
        if needed > textured:  # nothing could do better
            break
        model = start.copy()
        for level in reversed(levels):
            refine(model, level, 4, robust)
        is_plausible = np.abs(model - np.eye(3))[:2, :2].max() < _LARGEST_SLOPE
        if is_plausible and (support := refine(model.copy(), levels[0], 1).inliers) > needed:
            best, needed = model, _CLEARLY * support
    return best


def shift_and_spread(model: Affine, pyramid: Pyramid, confidence: float) -> tuple[Shift, float]:
    """The shift of the picture's middle, and how far the rest strays from that as a root mean square in pixels."""
    sides_px, moves = 2.0 * np.array(pyramid.picture(0).shape[::-1]), (model - np.eye(3))[:2]
    x_px, y_px = (moves @ [*sides_px / 2, 1]).tolist()
    return Shift(x_px, y_px, confidence), float(np.linalg.norm(moves[:, :2] * sides_px) / math.sqrt(12))
