"""Undoing the blur that is left in a result.

A short blur adds its second moments times half the second derivatives to a picture, so that is taken off again. Three
pixels each way cannot ring, and a correction that noise could explain is left out.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import BlockMap, Floats, Grey, Planes, Scratch
from ..motion.blur import MotionBlur
from ..planes.kernels import MARGIN
from ..vectors.jit import aligned_zeros, inline, kernel, single
from ..vectors.memory import full_row, item, load_lanes, prefetch, store
from ..vectors.width import LANES

_GAIN = 1.3  # the merge and the filter soften a little too
_HOPELESS_PX2 = 1.2  # a blur of 4 px, beyond which less and less is undone
_NOISE_SHARE = 0.01  # of a frame's variance, that is taken to be left in its result
# The lines of the scratch; from the last on, two for each plane.
_ACROSS, _DOWN, _FALLING, _RISING, _NOISE, _RESULTS = range(6)


class Sharpening(NamedTuple):
    size: tuple[int, int]  # of the picture
    moments: MotionBlur
    rigid: BlockMap  # 1 where a block moves with the scene, and so has its blur; 0 where it moves on its own
    variance: BlockMap  # of the frame


def new_scratch(planes: int, width: int) -> Scratch:
    return aligned_zeros(_RESULTS + 2 * planes, (width // LANES + 2) * LANES)


def compile_now() -> None:
    """Compile the kernel: blur may come at any time, and must not stop a running stream for that."""
    how = Sharpening((1, 1), np.zeros((3, 3, 3)), aligned_zeros(4, 4), aligned_zeros(4, 4))
    sharpen(aligned_zeros(1, 32, 32), 0, how, 0, 1, new_scratch(1, 32))


@inline
def _set_terms(how: Sharpening, row: int, terms: Scratch) -> None:
    """Set, for a row of blocks, the weights of the four second differences and the variance of their sum."""
    y, form = 8 * row + 3.5, how.moments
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


@inline
def _repeat_edges(plane: Grey, top: int, size: tuple[int, int], first: int, last: int) -> None:
    (height, width), start = size, MARGIN - top
    for x in range(MARGIN, MARGIN + width):
        if first == 0:
            plane[start - 1, x] = plane[start, x]
        if last == height:
            plane[start + height, x] = plane[start + height - 1, x]
    for y in range(start + first - 1, start + last + 1):
        plane[y, MARGIN - 1], plane[y, MARGIN + width] = plane[y, MARGIN], plane[y, MARGIN + width - 1]


@inline
def _sharpen_line(plane: Grey, y: int, end: int, result: int, scratch: Scratch) -> None:
    for x in range(0, end, LANES):
        prefetch(plane, (y + 2, x))
        own = load_lanes(plane, (y, x))
        twice, beside = own + own, load_lanes(plane, (y, x - 1)) + load_lanes(plane, (y, x + 1))
        change = load_lanes(scratch, (_ACROSS, x)) * (twice - beside)
        beside = load_lanes(plane, (y - 1, x)) + load_lanes(plane, (y + 1, x))
        change += load_lanes(scratch, (_DOWN, x)) * (twice - beside)
        beside = load_lanes(plane, (y - 1, x - 1)) + load_lanes(plane, (y + 1, x + 1))
        change += load_lanes(scratch, (_FALLING, x)) * (twice - beside)
        beside = load_lanes(plane, (y - 1, x + 1)) + load_lanes(plane, (y + 1, x - 1))
        change += load_lanes(scratch, (_RISING, x)) * (twice - beside)
        power = change * change
        store(scratch, (result, x), own + change * power / (power + load_lanes(scratch, (_NOISE, x))))


@kernel
def sharpen(planes: Planes, top: int, how: Sharpening, first: int, last: int, scratch: Scratch) -> None:
    """The picture's rows `first` to `last`, in place. The planes start at line `top`, and have a row more each way."""
    end = MARGIN + how.size[1]
    for plane in range(len(planes)):
        _repeat_edges(planes[plane], top, how.size, first, last)
    for line in range(MARGIN + first, MARGIN + last + 1):
        if line % 8 == 0 or line == MARGIN + first:
            _set_terms(how, line >> 3, scratch)
        for plane in range(len(planes)):
            results = _RESULTS + 2 * plane
            if line < MARGIN + last:
                _sharpen_line(planes[plane], line - top, end, results + (line & 1), scratch)
            for x in range(0, end if line > MARGIN + first else 0, LANES):  # nothing reads the line before any more
                store(planes, (plane, line - 1 - top, x), load_lanes(scratch, (results + 1 - (line & 1), x)))
