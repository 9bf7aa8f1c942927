"""Undoing the blur that is left in a result.

A short smear adds its second moments times half the second derivatives to a picture, so that is taken off again. Three
pixels each way cannot ring, and a correction that noise could explain is left out.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import BlockMap, Floats, Planes, Scratch
from ..motion.blur import Smear
from ..planes.kernels import MARGIN
from ..planes.layer import Layer
from ..vectors.jit import aligned_zeros, inline, kernel, single
from ..vectors.memory import full_row, item, load_lanes, prefetch, store
from ..vectors.width import LANES
from ..workers import Rooms, Workers

_GAIN = 1.3  # the merge and the filter soften a little too
_HOPELESS_PX2 = 1.2  # a smear of 4 px, beyond which less and less is undone
_NOISE_SHARE = 0.01  # of a frame's variance, that is taken to be left in its result
_STRIP_LINES = 96
_ACROSS, _DOWN, _FALLING, _RISING, _NOISE = range(5)


class Sharpening(NamedTuple):
    smear: Smear
    rigid: BlockMap  # 1 where a block moves with the scene, and so has its smear; 0 where it moves on its own
    variance: BlockMap  # of the frame


class Sharpener:
    """Put a result's main layer into `planes`, and `run`."""

    def __init__(self, layer: Layer, workers: Workers) -> None:
        self._layer, self._workers, (count, _, width) = layer, workers, layer.shape
        self.planes = aligned_zeros(*layer.shape)
        strip_shape = count, 2 * MARGIN + _STRIP_LINES, -(-width // LANES) * LANES
        self._rooms = Rooms(lambda: (aligned_zeros(*strip_shape), aligned_zeros(_NOISE + 1, width + LANES)))
        # Blur may come at any time, and must not stop a running stream for compiling.
        nothing = Sharpening(np.zeros((3, 3, 3)), np.zeros((1, 1), np.float32), np.zeros((1, 1), np.float32))
        self._rooms.call(lambda room: sharpen(self.planes, nothing, 0, 0, *room))

    def run(self, how: Sharpening, deliver: Callable[[Planes, int, int], None]) -> None:
        """`deliver(planes, first, last)` gets strips that start at line `first`, on any thread."""
        height, width = self._layer.height, self._layer.width
        inside = self.planes[:, MARGIN - 1 : MARGIN + height + 1, MARGIN - 1 : MARGIN + width + 1]
        inside[:, :, 0], inside[:, :, -1] = inside[:, :, 1], inside[:, :, -2]
        inside[:, 0], inside[:, -1] = inside[:, 1], inside[:, -2]

        def do_strip(first: int, last: int, room: tuple[Planes, Scratch]) -> None:
            sharpen(self.planes, how, first, last, *room)
            deliver(room[0], first, last)

        strips = ((first, min(first + _STRIP_LINES, height)) for first in range(0, height, _STRIP_LINES))
        self._workers.run(partial(self._rooms.call, do_strip, *strip) for strip in strips)


@inline
def _set_terms(how: Sharpening, row: int, terms: Scratch) -> None:
    """For a row of blocks: the weights of the four second differences, and the variance of their sum."""
    y, form = 8 * row + 3.5, how.smear
    xx, xy, yy = _along(form[0], y), _along(form[1], y), _along(form[2], y)
    for column in range(how.rigid.shape[1]):
        x = single(8 * column + 3.5)
        across, mixed, down = _at(xx, x), _at(xy, x), _at(yy, x)
        size = (across + down) / single(_HOPELESS_PX2)
        share = single(_GAIN / 2) * item(how.rigid, (row, column)) / (single(1) + size * size * size * size)
        noise = single(4 * _NOISE_SHARE) * item(how.variance, (row, column)) * (share * (across + down)) ** 2
        store(terms, (_ACROSS, 8 * column), full_row(share * (across - abs(mixed))))
        store(terms, (_DOWN, 8 * column), full_row(share * (down - abs(mixed))))
        store(terms, (_FALLING, 8 * column), full_row(single(0.5) * share * (abs(mixed) + mixed)))
        store(terms, (_RISING, 8 * column), full_row(single(0.5) * share * (abs(mixed) - mixed)))
        store(terms, (_NOISE, 8 * column), full_row(noise + single(1e-12)))


@inline
def _along(form: Floats, y: float) -> tuple[float, float, float]:
    """A quadratic form on one line, as a polynomial in x."""
    slope, level = (form[0, 1] + form[1, 0]) * y + form[0, 2] + form[2, 0], form[1, 1] * y + form[1, 2] + form[2, 1]
    return single(form[0, 0]), single(slope), single(level * y + form[2, 2])


@inline
def _at(polynomial: tuple[float, float, float], x: float) -> float:
    return (polynomial[0] * x + polynomial[1]) * x + polynomial[2]


@kernel
def sharpen(planes: Planes, how: Sharpening, first: int, last: int, out: Planes, terms: Scratch) -> None:
    """The picture's rows `first` to `last`, from planes that have a margin of one pixel, to `out[:, MARGIN:]`."""
    for y in range(MARGIN + first, MARGIN + last):
        if y % 8 == 0 or y == MARGIN + first:
            _set_terms(how, y >> 3, terms)
        for plane in range(len(planes)):
            for x in range(0, planes.shape[2] - 8, LANES):
                prefetch(planes, (plane, y + 2, x))
                own = load_lanes(planes, (plane, y, x))
                twice = own + own
                beside = load_lanes(planes, (plane, y, x - 1)) + load_lanes(planes, (plane, y, x + 1))
                change = load_lanes(terms, (_ACROSS, x)) * (twice - beside)
                beside = load_lanes(planes, (plane, y - 1, x)) + load_lanes(planes, (plane, y + 1, x))
                change += load_lanes(terms, (_DOWN, x)) * (twice - beside)
                beside = load_lanes(planes, (plane, y - 1, x - 1)) + load_lanes(planes, (plane, y + 1, x + 1))
                change += load_lanes(terms, (_FALLING, x)) * (twice - beside)
                beside = load_lanes(planes, (plane, y - 1, x + 1)) + load_lanes(planes, (plane, y + 1, x - 1))
                change += load_lanes(terms, (_RISING, x)) * (twice - beside)
                power = change * change
                store(out, (plane, y - first, x), own + change * power / (power + load_lanes(terms, (_NOISE, x))))
