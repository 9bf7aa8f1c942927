"""Values that mean "no data", such as a 32-bit detector's 4294967295 for a dead pixel, or -3.4e38.

A floating-point frame's scale follows its peak, so one of them would make all of the picture look like no signal.
"""

import numpy as np

from .arrays import Pixels

_GAP_OCTAVES = 7  # with no value in them, between the picture and the marks
_MOST_KINDS, _FEW = 4, 16  # marks are of a few fixed values, or few in number
_NEIGHBOURS = ((0, 2), (0, -2), (2, 0), (-2, 0))  # of the same colour in a mosaic


def marked(pixels: Pixels) -> Pixels | None:
    """A mask of such values, if there are any."""
    if pixels.dtype != np.float32:
        return None
    octaves = pixels.view(np.uint32) >> 23 & 0xFF
    used = np.flatnonzero(np.bincount(octaves.ravel())[1:]) + 1
    for highest in used[:-1][np.diff(used) > _GAP_OCTAVES]:
        values = pixels[where := octaves > highest]
        if (len(values) <= _FEW or len(np.unique(values)) <= _MOST_KINDS) and len(np.unique(pixels[~where])) > _FEW:
            return np.asarray(where)
    return None


def filled_in(pixels: Pixels, where: Pixels) -> Pixels:
    """The pixels, filled in with a neighbour's value, which has as much noise as any other; or else the median."""
    filled, lacking = np.where(where, np.median(pixels[~where]), pixels), where.copy()
    for shift in _NEIGHBOURS:
        taken = lacking & ~np.roll(where, shift, (0, 1))
        filled[taken], lacking[taken] = np.roll(pixels, shift, (0, 1))[taken], False
    return filled
