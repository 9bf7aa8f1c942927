"""A quick look at how strong a frame's noise is, for when its shape is known."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from .blocks import Blocks, CurrentFrame, ReferenceFrame, sample_blocks, spread_blocks
from .levels import NOTHING

_BLOCKS, _FEWEST = 260, 50
_QUIETEST = 0.3  # of the mean variance: a letterbox does not follow the rest
_CALM_SHARE, _CHOOSINESS = 0.25, 8


def relative_scale(
    current: CurrentFrame, reference: ReferenceFrame, basis: Floats, turn: int, at: Callable[[Floats], Floats]
) -> float | None:
    """The variance of calm blocks, over what is expected `at` their levels. None if there are too few to go by."""
    blocks = spread_blocks(current, _BLOCKS, turn)
    expected = at(blocks.levels)
    if len(noisy := np.flatnonzero(expected * len(expected) > _QUIETEST * expected.sum())) < _FEWEST:
        return None
    samples = sample_blocks(current, Blocks(*(field[noisy] for field in blocks)), reference, basis)
    if len(usable := np.flatnonzero(samples.change > NOTHING)) < _FEWEST:
        return None
    variance, clutter = (
        (values[usable].sum(axis=1) / expected[noisy[usable], None]).ravel()
        for values in (samples.variance, samples.clutter)
    )
    calm = np.sort(clutter)[int(_CALM_SHARE * len(clutter))]
    trust = (calm / np.maximum(clutter, calm)) ** _CHOOSINESS
    return float(trust @ variance / trust.sum())
