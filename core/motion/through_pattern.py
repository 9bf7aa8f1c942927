"""The motion of a scene behind fixed pattern that is strong enough to hold the usual search still."""

import cv2
import numpy as np

from ..arrays import Affine, Grey
from .tracking import View, refine_on_level

_MOST_PIXELS, _PATCHES = 100_000, 300
_SEARCH_SIDE_PX = 100
_NOISE_FACTOR = 3.0  # so that a pattern of single pixels does not count as texture
_CLEARLY = 1.15


def motion_through_pattern(source: View, target: View, guess: Affine) -> Affine:
    """The `guess` itself, unless another model is clearly better."""
    levels = source.pyramid.levels
    first = next((number for number, level in enumerate(levels) if level.size <= _MOST_PIXELS), len(levels) - 1)
    last = next((number for number, level in enumerate(levels) if max(level.shape) <= _SEARCH_SIDE_PX), len(levels) - 1)
    last = max(first, last)
    ours, theirs = (
        {level: _without_stripes(view.pyramid.levels[level]) for level in range(first, last + 1)}
        for view in (source, target)
    )

    def refine(model: Affine, level: int, rounds: int) -> float:
        pictures, number = (ours[level], theirs[level]), level + 1
        noise = _NOISE_FACTOR * float(source.noise[number] + target.noise[number])
        return refine_on_level(*pictures, 1.0, model, number, noise, rounds, _PATCHES)[0]

    model = np.eye(3)
    model[1::-1, 2] = np.multiply(_lopsided_peak(ours[last], theirs[last]), 2 << last)
    for level in range(last, first - 1, -1):
        refine(model, level, 4)
    return model if refine(model, first, 1) > _CLEARLY * refine(guess.copy(), first, 1) else guess


def _without_stripes(picture: Grey) -> Grey:
    level: Grey = picture - picture.mean(axis=0)
    level -= level.mean(axis=1, keepdims=True)
    return level


def _lopsided_peak(source: Grey, target: Grey) -> tuple[int, int]:
    """The shift, as (y, x). What stands still correlates alike in opposite directions, and so cancels."""
    ys, xs = (np.arange(-(side // 4), side // 4 + 1) for side in source.shape)
    shape = [cv2.getOptimalDFTSize(side + side // 4) for side in source.shape]
    ours, theirs = (np.fft.rfft2(picture - cv2.blur(picture, (7, 7)), shape) for picture in (source, target))
    scores = np.fft.irfft2(theirs * ours.conj(), shape)[ys][:, xs]
    row, column = np.unravel_index(np.argmax(scores - scores[::-1, ::-1]), scores.shape)
    return int(ys[row]), int(xs[column])
