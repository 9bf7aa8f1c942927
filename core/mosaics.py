"""Where the colours of a Bayer mosaic lie."""

from collections.abc import Callable

import numpy as np

from .arrays import Indices, Pixels

SITE_SHARES = np.array([0.25, 0.5, 0.25])  # of red, green and blue
RED_SITES = {"BayerRG": (0, 0), "BayerGR": (0, 1), "BayerGB": (1, 0), "BayerBG": (1, 1)}


def site_colours(pattern: str) -> Indices:
    """The colour at each [y, x] of a quad: 0 for red, 1 for green and 2 for blue."""
    y, x = RED_SITES[pattern]
    return np.asarray(np.add.outer(np.arange(2) != y, np.arange(2) != x, dtype=np.intp))


def moved_pattern(pattern: str, shape: tuple[int, ...], move: Callable[[Pixels], Pixels]) -> str:
    """The pattern of a mosaic of this `shape` after it has been turned, mirrored or shifted by under two pixels."""
    is_red = np.zeros((4 + shape[0] % 2, 4 + shape[1] % 2), np.uint8)
    is_red[RED_SITES[pattern][0] :: 2, RED_SITES[pattern][1] :: 2] = 1
    moved = move(is_red)
    return next(name for name, site in RED_SITES.items() if moved[site])


def quads_as_rgb(mosaic: Pixels, pattern: str, size: tuple[int, int]) -> Pixels:
    """A picture of this `size` (width, height), each pixel from one quad and with no averaging."""
    (red_y, red_x), (height, width) = RED_SITES[pattern], mosaic.shape
    ys, xs = (
        np.arange(count) * (side // 2) // count * 2 for count, side in zip(size[::-1], (height, width), strict=True)
    )
    reds, blues = mosaic.take(ys + red_y, axis=0), mosaic.take(ys + 1 - red_y, axis=0)
    return np.dstack(
        [reds.take(xs + red_x, axis=1), reds.take(xs + 1 - red_x, axis=1), blues.take(xs + 1 - red_x, axis=1)]
    )
