"""Tells impulses from clipped noise for `low-rank`, and puts adaptive medians in their place."""

import cv2
import numpy as np

from ....arrays import Floats, Pixels
from .kernels import adaptive_median

_MEDIAN_RADIUS = 3
_CLIPPED_WITHIN = 0.25  # of white: noise seldom carries a sample further to a limit
_OFTEN = 0.01
_LEVELS = 24


def without_impulses(channels: Pixels, white_level: float) -> Pixels:
    """The channels, as [channel, y, x], with impulses replaced. The same frame always gives the same result."""
    medians, scratch = channels.copy(), np.empty((2 * _MEDIAN_RADIUS + 1) ** 2, channels.dtype)
    for channel, out in zip(channels, medians, strict=True):
        adaptive_median(channel, white_level, _MEDIAN_RADIUS, scratch, out)
    sides = channels == 0, channels == white_level
    evident = np.abs(medians.astype(np.float32) - channels) >= _CLIPPED_WITHIN * white_level
    if len(channels) == 3:
        whole = (sides[0] | sides[1]).all(axis=0)
        hit = whole & evident.any(axis=0)
        # Where impulses often hit whole RGB pixels, they explain three channels at a limit better than noise does.
        evident |= whole if hit.mean() > _OFTEN else hit
    brightness = np.array([cv2.blur(median.astype(np.float32), (5, 5)) for median in medians]) / white_level
    impulses = evident.copy()
    for at_limit, distance in zip(sides, (brightness, 1 - brightness), strict=True):
        impulses |= _hidden_impulses(at_limit, evident & at_limit, distance)
    return np.where(impulses, medians, channels)


def _hidden_impulses(at_limit: Pixels, evident: Pixels, distance: Floats) -> Pixels:
    """Pick impulses near a limit. They look like clipped noise, and to keep all or none would bias the picture.

    Impulses are as dense there as where the picture is at a `distance` from the limit, so that many are drawn by lot.
    """
    far = distance > 1.5 * _CLIPPED_WITHIN
    density = evident[far].mean() if far.any() else 0.0
    levels, doubtful = (distance.clip(0, 1) * _LEVELS).astype(np.intp), at_limit & ~evident
    samples, found, candidates = (
        np.bincount(some.ravel(), minlength=_LEVELS + 1) for some in (levels, levels[evident], levels[doubtful])
    )
    chances = (density * samples - found) / np.maximum(candidates, 1)
    lots = np.random.default_rng(np.count_nonzero(at_limit)).random(at_limit.shape, np.float32)
    return np.asarray(doubtful & (lots < chances[levels]))
