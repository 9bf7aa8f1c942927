"""Whether the scene stands still behind something bolder that moves, such as a fence, a blind or a train.

A sensor's fixed pattern stands still too. It is told apart by being as strong at full size as at half, or by running
along whole rows and columns.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Affine, BlockMap, Floats, Grey, Indices

_SAMPLES, _BORDER_PX = 8000, 8
_FAINT_SIGMAS, _FAINT_SHARES = 3.0, (0.45, 0.9)
_CLEARLY, _STILL_CLEARLY = 0.25, 0.15  # by what share the model's difference is more: at first, and from then on
_COARSER = 1.35  # how many times that must be what it is at full size


def stands_still_behind(pictures: Callable[[int], tuple[Grey, Grey, float]], model: Affine, did_before: bool) -> bool:
    """Whether much of the picture is faint, and more alike in place than by the `model`, which the rest follows.

    `pictures(level)` gives the source, the target and the variance of their difference on a pyramid level.
    """
    source, target, noise = pictures(1)
    step = max(round((source.size / _SAMPLES) ** 0.5), 1)
    ys, xs = (np.arange(_BORDER_PX, side - _BORDER_PX, step) for side in source.shape)
    in_place, moved = _differences(source, target, model, 2, ys[:, None], xs)
    faint = np.maximum(in_place**2, moved**2) < _FAINT_SIGMAS**2 * noise
    if not _FAINT_SHARES[0] * faint.size < faint.sum() < _FAINT_SHARES[1] * faint.size:
        return False
    gain = _power(moved, faint) / _power(in_place, faint) - 1
    if did_before:
        return gain > _STILL_CLEARLY
    if gain <= _CLEARLY:
        return False
    in_place, moved = _differences(*pictures(0)[:2], model, 1, 2 * ys[:, None], 2 * xs)
    return gain > _COARSER * (_power(moved, faint) / _power(in_place, faint) - 1)


def _differences(
    source: Grey, target: Grey, model: Affine, scale: int, ys: Indices, xs: Indices
) -> tuple[Floats, Floats]:
    """In place, and by the model: in whole pixels, since interpolation would smooth the noise of one side alone."""
    to_x, to_y = (np.rint(row[0] * xs + row[1] * ys + row[2] / scale).astype(np.intp) for row in model[:2])
    there = target[to_y.clip(0, len(target) - 1), to_x.clip(0, target.shape[1] - 1)]
    return source[ys, xs] - target[ys, xs], source[ys, xs] - there


def _power(difference: Floats, counts: BlockMap) -> float:
    """The sum of squares over the pixels that count, less the means of their rows and columns."""
    for axis in (0, 1):
        means = (difference * counts).sum(axis, keepdims=True) / np.maximum(counts.sum(axis, keepdims=True), 1)
        difference = difference - means
    return float((difference**2 * counts).sum()) + 1e-12
