"""The colour of the light, for showing: that of a picture's strongest edges (van de Weijer and others' grey edge).

Unlike the mean, they are not those of whatever fills most of the picture.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from ..arrays import Floats, Mask, Pixels
from ..frame import PixelFormat
from ..mosaics import site_colours
from .levels import black_level_of

MOST_GAIN = 8.0
_CELLS, _FEWEST_CELLS_A_SIDE, _FEWEST_EDGES = 20_000, 8, 12
_FOR_BLACK = 4000  # cells
_POWER = 6
_CLIPPED = 0.98
# How alike the colours' edges are: where they may be noise, where they are picture, and where noise hardly counts.
_NOISE, _PICTURE, _CLEAR = 0.15, 0.3, 0.4
# No light gives gains beyond the outer two of each four, so those are the scene's own colour.
_ONE_GAIN, _PRODUCT = (0.4, 0.55, 9.0, 12.0), (0.35, 0.5, 1e3, 1e4)
_MANY_COLOURS, _ONE_COLOUR_TRUST = 0.15, 0.1  # the first is a standard deviation of logarithms


class Illuminant(NamedTuple):
    """The gains that make grey grey, about this `black_level`.

    `trust` is 0 if the picture says nothing of its light, and 1 if it has clear edges and many colours.
    """

    red_gain: float = 1.0
    blue_gain: float = 1.0
    black_level: float = 0.0
    trust: float = 0.0

    @classmethod
    def of(cls, pixels: Pixels, pixel_format: PixelFormat, saturation: float) -> "Illuminant":
        """The illuminant of RGB or a mosaic. `saturation` is infinite if nothing clips."""
        cells, is_sound = _cells(pixels, pixel_format, saturation)
        strengths, likeness = _finest_clear_edges(cells, is_sound)
        red, blue = (_as_rgb(strengths)[1] / strengths[::3]).tolist()
        belief = float(np.interp(likeness, (_NOISE, _PICTURE), (0, 1)))
        for value, limits in ((red, _ONE_GAIN), (blue, _ONE_GAIN), (red * blue, _PRODUCT)):
            belief *= float(np.interp(value, limits, (0, 1, 1, 0)))
        if not belief:
            return cls()
        gains = min(red, MOST_GAIN) ** belief, min(blue, MOST_GAIN) ** belief
        colours = _as_rgb(cells[is_sound][:: int(is_sound.sum()) // _FOR_BLACK + 1])
        black = black_level_of(colours, gains, min(saturation, pixel_format.white_level))
        variety = min(_variety(colours - black) / _MANY_COLOURS, 1)
        return cls(*gains, black, belief * max(variety, _ONE_COLOUR_TRUST))

    @classmethod
    def mean_of(cls, several: Sequence["Illuminant"]) -> "Illuminant":
        values = np.array(several)
        if not (weights := values[:, 3] ** 2).any():
            return cls()
        red, blue = np.exp(np.average(np.log(values[:, :2]), axis=0, weights=weights)).tolist()
        return cls(red, blue, float(np.average(values[:, 2], weights=weights)), float(values[:, 3].max()))


def grey_world(pixels: Pixels, pixel_format: PixelFormat, saturation: float, black_level: float) -> tuple[float, float]:
    """The gains of red and blue that make a picture grey on average, as is right for one of a grey card."""
    cells, is_sound = _cells(pixels, pixel_format, saturation)
    if not is_sound.any():
        return 1.0, 1.0
    means = np.maximum(_as_rgb(cells[is_sound].mean(axis=0, dtype=float)) - black_level, 1e-30)
    red, blue = (means[1] / means[::2]).clip(1 / MOST_GAIN, MOST_GAIN).tolist()
    return red, blue


def _cells(pixels: Pixels, pixel_format: PixelFormat, saturation: float) -> tuple[Floats, Mask]:
    """The means of small squares as red, green, green and blue; and which of those hold no clipped sample.

    A mosaic's greens stay apart, since their mean would have softer edges than the other colours.
    """
    unit = 2 if pixel_format.is_bayer else 1
    side = max(math.ceil(math.sqrt(pixels.shape[0] * pixels.shape[1] / _CELLS) / unit), 2)
    rows, columns = (length // (side * unit) for length in pixels.shape[:2])
    inside = pixels[: rows * side * unit, : columns * side * unit]
    lines = inside.reshape(rows, side, unit, columns, side, 2 if pixel_format.is_bayer else 3)
    by_site = np.einsum("ruckv->rcuv", lines.sum(axis=1, dtype=np.float32)) / np.float32(side**2)
    is_clipped = np.einsum("ruckv->rc", lines.max(axis=1, initial=0) >= _CLIPPED * saturation)
    order = np.argsort(site_colours(pixel_format.layout), axis=None) if pixel_format.is_bayer else [0, 1, 1, 2]
    return by_site.reshape(rows, columns, max(order) + 1).take(order, axis=2), ~is_clipped


def _as_rgb(sites: Floats) -> Floats:
    return np.stack([sites[..., 0], (sites[..., 1] + sites[..., 2]) / 2, sites[..., 3]], axis=-1)


def _finest_clear_edges(cells: Floats, is_sound: Mask) -> tuple[Floats, float]:
    """`_edges` of ever larger cells, until they stand clear of the noise. Fine ones are the greyest."""
    found = _edges(cells, is_sound)
    while found[1] < _CLEAR and min(is_sound.shape) >= 2 * _FEWEST_CELLS_A_SIDE:
        corners = [np.s_[y : len(cells) - 1 + y : 2, x : cells.shape[1] - 1 + x : 2] for y in (0, 1) for x in (0, 1)]
        cells, is_sound = np.mean([cells[at] for at in corners], 0), np.all([is_sound[at] for at in corners], 0)
        found = max(found, _edges(cells, is_sound), key=lambda edges: edges[1])
    return found


def _edges(cells: Floats, is_sound: Mask) -> tuple[Floats, float]:
    """The strength of each colour's, and how alike they are, as a correlation less what chance gives."""
    down, across = is_sound[1:] & is_sound[:-1], is_sound[:, 1:] & is_sound[:, :-1]
    if down.sum() + across.sum() < _FEWEST_EDGES:
        return np.ones(4), 0.0
    # A hot pixel would be the strongest edge of a dim picture.
    lowest, highest = _range_around(cells)
    cells = cells.clip(lowest, highest)
    steps = np.concatenate([np.diff(cells, axis=0)[down], np.diff(cells, axis=1)[across]]).T.astype(float, order="C")
    peaks = np.abs(steps).max(axis=1) + 1e-30
    steps /= peaks[:, None]
    squares = steps * steps
    powers = squares.sum(axis=1) + 1e-30
    likeness = (np.einsum("cn,n->c", steps, steps[1]) / np.sqrt(powers * powers[1])).min() - 3 / len(steps[1]) ** 0.5
    return peaks * ((squares * squares * squares).mean(axis=1) + 1e-30) ** (1 / _POWER), float(likeness)


def _range_around(cells: Floats) -> tuple[Floats, Floats]:
    ring = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], np.uint8)
    return cv2.erode(cells, ring), cv2.dilate(cells, ring)


def _variety(colours: Floats) -> float:
    """How far the hues of the brighter ones differ."""
    levels = colours.sum(axis=1)
    bright = np.maximum(colours[levels >= np.median(levels)], 1e-3 * abs(float(levels.max())) + 1e-30)
    return float(np.linalg.norm(np.log(bright[:, ::2] / bright[:, 1:2]).std(axis=0)))
