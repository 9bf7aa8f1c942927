"""How the features go together over a region, which the network sees too little of to work out for itself.

The power of what a result has taken out of its frame, say, tells whether that was only noise.
"""

from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from ...arrays import Floats
from ...workers import Workers
from . import kernels
from .channels import ITS_NOISY, ITS_STATISTICS, MERGED, NOISY, RESULT, STATISTICS, TEXTURE, firsts_of

_LIMIT = 4.0


class Statistic(NamedTuple):
    """The mean product of two features of four channels each goes to `channel`, times `gain`.

    With a `usual` value, it is the log of the ratio to that. `blocks` is the sigma of the region.
    """

    first: int
    second: int
    channel: int
    gain: float
    usual: float | None = None
    blocks: float = 2.5


def statistics_for(neighbours: int, colour_shares: list[float]) -> list[Statistic]:
    """For noise whose variance in each plane of colour is such a share of that in brightness."""
    wanted = [
        Statistic(NOISY, NOISY, STATISTICS, 4, 0.55),
        Statistic(NOISY, NOISY, STATISTICS + 1, 4, 0.55, blocks=0.8),
        Statistic(MERGED, MERGED, STATISTICS + 2, 0.7, 0.3),
        Statistic(RESULT, RESULT, TEXTURE, 0.5, 0.2),
        Statistic(NOISY, MERGED, STATISTICS + 4, 5),
    ]
    for plane, share in enumerate(colour_shares, 1):
        wanted.append(Statistic(NOISY + 4 * plane, NOISY + 4 * plane, STATISTICS + 4 + plane, 2, 0.55 * share + 0.01))
    for first in firsts_of(neighbours):
        into = first + ITS_STATISTICS
        wanted += [
            Statistic(first, first, into, 0.7, 0.3),
            Statistic(NOISY, first, into + 1, 5),
            Statistic(NOISY, first + ITS_NOISY, into + 2, 5),
        ]
    return wanted


def add_statistics(features: Floats, size: tuple[int, int], wanted: list[Statistic], workers: Workers) -> None:
    """Add statistics to `features[y, channel, x]`, of which so many cells are the picture's."""

    def add(statistic: Statistic) -> None:
        products = np.empty([-(-side // kernels.BLOCK_CELLS) for side in size], np.float32)
        line = np.empty(size[1] + kernels.BLOCK_CELLS, np.float32)
        kernels.mean_products(features, statistic.first, statistic.second, size, line, products)
        means = cv2.GaussianBlur(products, (0, 0), statistic.blocks, borderType=cv2.BORDER_REFLECT)
        values = means if statistic.usual is None else np.log(means / np.float32(statistic.usual) + np.float32(0.01))
        around = cv2.copyMakeBorder((statistic.gain * values).clip(-_LIMIT, _LIMIT), 1, 1, 1, 1, cv2.BORDER_REPLICATE)
        kernels.spread_blocks(around, 2, 8, size[0], np.empty((2, size[1]), np.float32), features, statistic.channel)

    workers.run(partial(add, statistic) for statistic in wanted)
