"""A quick look at how strong a frame's noise is, for when its shape is known."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats, Scratch
from ..vectors.jit import kernel
from ..vectors.ranks import quantile
from .blocks import CurrentFrame, ReferenceFrame, sample_blocks, spread_blocks
from .levels import NOTHING
from .sampling import Samples

_BLOCKS, _FEWEST, _FEWEST_SHARE = 260, 50, 0.5  # the last is of all blocks, for a picture that has few
_QUIETEST = 0.3  # of the mean variance: a letterbox does not follow the rest
_CALM_SHARE, _CHOOSINESS = 0.25, 8


@kernel
def calm_ratio(samples: Samples, expected: Floats, scratch: Scratch) -> tuple[float, int]:
    """The mean of variance over what is `expected`, weighted towards calm samples; and how many were usable.

    `scratch` is three lines of two numbers a sample.
    """
    count, least = 0, 0.0
    for index in range(len(expected)):
        least += _QUIETEST * expected[index] / len(expected)
    for index in range(len(expected)):
        for half in range(2 if samples.change[index] > NOTHING and expected[index] > least else 0):
            variance = clutter = 0.0
            for plane in range(samples.variance.shape[1]):
                variance += samples.variance[index, plane, half] / expected[index]
                clutter += samples.clutter[index, plane, half] / expected[index]
            scratch[0, count], scratch[1, count], scratch[2, count] = variance, clutter, clutter
            count += 1
    if count == 0:
        return 0.0, 0
    calm, summed, weights = quantile(scratch[2, :count], _CALM_SHARE), 0.0, 0.0
    for index in range(count):
        trust = (calm / max(scratch[1, index], calm)) ** _CHOOSINESS
        summed, weights = summed + trust * scratch[0, index], weights + trust
    return summed / weights, count // 2


def relative_scale(
    current: CurrentFrame, reference: ReferenceFrame, basis: Floats, turn: int, at: Callable[[Floats], Floats]
) -> float | None:
    """The variance of calm blocks, over what is expected `at` their levels. None if there are too few to go by."""
    blocks, (rows, columns) = spread_blocks(current, _BLOCKS, turn), current.means.shape[1:]
    fewest = max(min(_FEWEST, _FEWEST_SHARE * (rows - 4) * (columns - 4)), _FEWEST / 3)
    if len(blocks.levels) < fewest:
        return None
    samples = sample_blocks(current, blocks, reference, basis)
    ratio, count = calm_ratio(samples, at(blocks.levels), np.empty((3, 2 * len(blocks.levels))))
    return ratio if count >= fewest else None
