"""Between a Bayer mosaic and brightness at full size with colour at half.

Red and blue are known as their differences from green, each at its own sites: a quarter of the pixels. Brightness is
(R + 2G + B) / 4, with those differences interpolated in between. The way back interpolates in the same way, so it
returns the mosaic's own samples. `red` is the (row, column) of the first red site.
"""

import math
from typing import NamedTuple

from ..arrays import Floats, Pixels, Planes, Scratch
from ..vectors.jit import aligned_zeros, inline, integer, kernel, single
from ..vectors.memory import full_lanes, full_row, load_lanes, load_row, prefetch, store, store_pixels
from ..vectors.simd import Lanes, Row, absolute, evens_and_odds, interleave, maximum, minimum
from ..vectors.width import LANES
from .kernels import MARGIN, limited, mirror_lines

# The two colour planes are these multiples of (R - G) - (B - G) and of (R - G) + (B - G). Then they stand to
# brightness as they do in an orthonormal basis.
RED_BLUE_SCALE, MAGENTA_GREEN_SCALE = 6**-0.5, 18**-0.5
_RED, _BLUE = range(2)
_RING = 7  # a mask, for the eight lines of each of the next four
_ACROSS, _DOWN, _ROUGH_ACROSS, _ROUGH_DOWN = range(4)
# Colour is found in strips, so that the rings stay in the nearest cache. Their lines have a margin that aligns them.
_STRIP_PX, _STRIP_ROWS, _BEFORE = 192, 64, 16


class Workspace(NamedTuple):
    rings: Scratch  # [kind, line, x]
    roughness: Scratch  # [across or down, x]
    differences: Scratch  # [colour, x], at half size
    enlarged: Scratch  # [colour, x]


def new_scratch(padded_width: int) -> Workspace:
    width, in_strip = padded_width + 4 * LANES, _BEFORE + _STRIP_PX + 32
    return Workspace(aligned_zeros(4, 8, in_strip), aligned_zeros(2, in_strip), *aligned_zeros(2, 2, width))


@inline
def _five(array: Floats, first: int, y: int, x: int, down: int, across: int) -> tuple[Lanes, Lanes, Lanes]:
    """The middle of five samples in line, the sum of the two beside it, and the sum of the outer two."""
    near = load_lanes(array, (first, y - down, x - across)) + load_lanes(array, (first, y + down, x + across))
    far = load_lanes(array, (first, y - 2 * down, x - 2 * across))
    return load_lanes(array, (first, y, x)), near, far + load_lanes(array, (first, y + 2 * down, x + 2 * across))


@inline
def _five_in_ring(rings: Scratch, kind: int, y: int, x: int) -> tuple[Lanes, Lanes, Lanes]:
    near = load_lanes(rings, (kind, (y - 1) & _RING, x)) + load_lanes(rings, (kind, (y + 1) & _RING, x))
    far = load_lanes(rings, (kind, (y - 2) & _RING, x)) + load_lanes(rings, (kind, (y + 2) & _RING, x))
    return load_lanes(rings, (kind, y & _RING, x)), near, far


@inline
def _take_line(mosaic: Planes, y: int, left: int, width: int, rings: Scratch) -> None:
    """Each sample less the other colour there, as its row says and as its column says; and how fast those change.

    The rings begin four pixels before the strip, which begins at `left`.
    """
    line, to_mosaic = y & _RING, left + MARGIN - 4 - _BEFORE
    for x in range(_BEFORE, _BEFORE + width + 8, LANES):
        prefetch(mosaic, (0, y + 5, x + to_mosaic))
        middle, near, far = _five(mosaic, 0, y, x + to_mosaic, 0, 1)
        store(rings, (_ACROSS, line, x), 0.5 * (middle - near) + 0.25 * far)
        middle, near, far = _five(mosaic, 0, y, x + to_mosaic, 1, 0)
        down = 0.5 * (middle - near) + 0.25 * far
        store(rings, (_DOWN, line, x), down)
        store(rings, (_ROUGH_DOWN, (y - 1) & _RING, x), absolute(down - load_lanes(rings, (_DOWN, (y - 2) & _RING, x))))
    for x in range(_BEFORE, _BEFORE + width + 7, LANES):
        change = absolute(load_lanes(rings, (_ACROSS, line, x + 1)) - load_lanes(rings, (_ACROSS, line, x - 1)))
        store(rings, (_ROUGH_ACROSS, line, x), change)


@inline
def _summed_across(roughness: Scratch, kind: int, x: int) -> Lanes:
    left = load_lanes(roughness, (kind, x - 2)) + load_lanes(roughness, (kind, x - 1))
    right = load_lanes(roughness, (kind, x + 1)) + load_lanes(roughness, (kind, x + 2))
    return left + right + load_lanes(roughness, (kind, x))


@inline
def _estimates_at(scratch: Workspace, y: int, x: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The two directions' estimates, each smoothed along itself; and how rough each is over 5x5 pixels."""
    middle, near, far = _five(scratch.rings, _ACROSS, y & _RING, x, 0, 1)
    across = 0.25 * (middle - near) + 0.125 * far  # the sites beside hold the difference the other way round
    middle, near, far = _five_in_ring(scratch.rings, _DOWN, y, x)
    down = 0.25 * (middle - near) + 0.125 * far
    return across, down, _summed_across(scratch.roughness, 0, x), _summed_across(scratch.roughness, 1, x)


@inline
def _differences_from(scratch: Workspace, y: int, x: int, floor: float) -> Lanes:
    """At every other pixel: the estimates, weighed by how even each is."""
    left, right = _estimates_at(scratch, y, x), _estimates_at(scratch, y, x + LANES)
    across, down = evens_and_odds(left[0], right[0])[0], evens_and_odds(left[1], right[1])[0]
    ratio = (evens_and_odds(left[2], right[2])[0] + floor) / (evens_and_odds(left[3], right[3])[0] + floor)
    ratio = minimum(ratio * ratio, 1e9)
    return down + (across - down) / (1.0 + ratio * ratio)


@inline
def _find_in_strip(
    mosaic: Planes, red: tuple[int, int], left: int, width: int, floor: float, colour: Planes, first: int, last: int,
    scratch: Workspace,
) -> None:  # fmt: skip
    for y in range(MARGIN + 2 * first - 3, MARGIN + 2 * first + 3):
        _take_line(mosaic, y, left, width, scratch.rings)
    for y in range(MARGIN + 2 * first, MARGIN + 2 * last):
        _take_line(mosaic, y + 3, left, width, scratch.rings)
        for kind in range(2):
            for x in range(0, width + 7, LANES):
                middle, near, far = _five_in_ring(scratch.rings, _ROUGH_ACROSS + kind, y, _BEFORE + x)
                store(scratch.roughness, (kind, _BEFORE + x), middle + near + far)
        which = _RED if y & 1 == red[0] else _BLUE
        start = _BEFORE + 4 + (red[1] if which == _RED else 1 - red[1])
        for x in range(0, width, 2 * LANES):
            store(scratch.differences, (which, x // 2), _differences_from(scratch, y, start + x, floor))
        for x in range(0, (width + 1) // 2 if y & 1 else 0, 8):
            reds, blues = load_row(scratch.differences, (_RED, x)), load_row(scratch.differences, (_BLUE, x))
            store(colour, (0, (y + MARGIN) // 2, MARGIN + left // 2 + x), RED_BLUE_SCALE * (reds - blues))
            store(colour, (1, (y + MARGIN) // 2, MARGIN + left // 2 + x), MAGENTA_GREEN_SCALE * (reds + blues))


@kernel
def find_colour(
    mosaic: Planes, red: tuple[int, int], size: tuple[int, int], floor: float, colour: Planes, first: int, last: int,
    scratch: Workspace,
) -> None:  # fmt: skip
    """Find rows `first` to `last` of `colour`. `floor` is added to the roughness in each direction."""
    for top in range(first, last, _STRIP_ROWS):
        for left in range(0, size[1], _STRIP_PX):
            width, bottom = min(size[1] - left, _STRIP_PX), min(top + _STRIP_ROWS, last)
            _find_in_strip(mosaic, red, left, width, single(25 * floor), colour, top, bottom, scratch)
    mirror_lines(colour, integer(0), ((size[0] + 1) // 2, (size[1] + 1) // 2), False, first, last)


@inline
def _half_way(first: Lanes, second: Lanes, third: Lanes, fourth: Lanes) -> Lanes:
    return 0.5625 * (second + third) - 0.0625 * (first + fourth)


@inline
def _stored_difference(colour: Planes, red_blue_factor: float, row: int, x: int) -> Lanes:
    return red_blue_factor * load_lanes(colour, (0, row, x)) + (0.5 / MAGENTA_GREEN_SCALE) * load_lanes(
        colour, (1, row, x)
    )


@inline
def _enlarge(colour: Planes, red: tuple[int, int], y: int, width: int, scratch: Workspace) -> None:
    """Enlarge R - G and B - G for row `y` of the picture, into `scratch.enlarged`."""
    half = scratch.differences
    for which in range(2):
        site_y, site_x = red if which == _RED else (1 - red[0], 1 - red[1])
        row, factor = MARGIN + (y - site_y) // 2, single((0.5 if which == _RED else -0.5) / RED_BLUE_SCALE)
        for x in range(MARGIN - 4, MARGIN + (width + 1) // 2 + 2, LANES):
            values = _stored_difference(colour, factor, row, x)
            if y & 1 != site_y:
                above = _stored_difference(colour, factor, row - 1, x)
                below = _stored_difference(colour, factor, row + 1, x)
                values = _half_way(above, values, below, _stored_difference(colour, factor, row + 2, x))
            store(half, (which, x), values)
        for x in range(0, width, 2 * LANES):
            at = MARGIN + x // 2 - site_x
            before, after = load_lanes(half, (which, at)), load_lanes(half, (which, at + 1))
            between = _half_way(load_lanes(half, (which, at - 1)), before, after, load_lanes(half, (which, at + 2)))
            left, right = interleave(between, after) if site_x else interleave(before, between)
            store(scratch.enlarged, (which, x), left)
            store(scratch.enlarged, (which, x + LANES), right)


@kernel
def enlarge_colour(
    colour: Planes, red: tuple[int, int], size: tuple[int, int], out: Planes, first: int, last: int, scratch: Workspace
) -> None:
    """Write rows of both planes of `colour` at full size."""
    for y in range(first, last):
        _enlarge(colour, red, y, size[1], scratch)
        for x in range(0, size[1], 8):
            reds, blues = load_row(scratch.enlarged, (_RED, x)), load_row(scratch.enlarged, (_BLUE, x))
            store(out, (0, MARGIN + y, MARGIN + x), RED_BLUE_SCALE * (reds - blues))
            store(out, (1, MARGIN + y, MARGIN + x), MAGENTA_GREEN_SCALE * (reds + blues))
    mirror_lines(out, integer(0), size, False, first, last)


@inline
def _take_enlarged(planes: Planes, line: int, width: int, scratch: Workspace) -> None:
    """As `_enlarge`, from planes that have their colour at full size."""
    for x in range(0, width, LANES):
        apart = (0.5 / RED_BLUE_SCALE) * load_lanes(planes, (1, line, MARGIN + x))
        together = (0.5 / MAGENTA_GREEN_SCALE) * load_lanes(planes, (2, line, MARGIN + x))
        store(scratch.enlarged, (_RED, x), together + apart)
        store(scratch.enlarged, (_BLUE, x), together - apart)


@inline
def _share_in_brightness(has_sites: bool, site_x: int) -> Row:
    """The share of a colour's difference, along a row: a quarter, less all of it at the colour's own sites."""
    elsewhere, on_site = full_row(0.25), full_row(-0.75 if has_sites else 0.25)
    return interleave(elsewhere, on_site)[0] if site_x else interleave(on_site, elsewhere)[0]


@kernel
def find_brightness(
    mosaic: Planes, colour: Planes, red: tuple[int, int], size: tuple[int, int], brightness: Planes, first: int,
    last: int, scratch: Workspace,
) -> None:  # fmt: skip
    width = size[1]
    for y in range(first, last):
        _enlarge(colour, red, y, width, scratch)
        of_red = _share_in_brightness(y & 1 == red[0], red[1])
        of_blue = _share_in_brightness(y & 1 != red[0], 1 - red[1])
        for x in range(0, width, 8):
            at = 0, MARGIN + y, MARGIN + x
            prefetch(mosaic, (0, MARGIN + y + 1, MARGIN + x))
            prefetch(brightness, (0, MARGIN + y + 1, MARGIN + x))
            added = of_red * load_row(scratch.enlarged, (_RED, x)) + of_blue * load_row(scratch.enlarged, (_BLUE, x))
            store(brightness, at, load_row(mosaic, at) + added)
    mirror_lines(brightness, integer(0), size, False, first, last)


@inline
def _unbent(values: Lanes, curved_knee: float) -> Lanes:
    """A `Curve` undone, but for a factor and an offset."""
    bent = maximum(values, curved_knee)
    return bent * (values + values - bent)


@kernel
def join_colour(
    brightness: Planes, top: int, colour: Planes, red: tuple[int, int], curved_knee: float, terms: Floats,
    limits: tuple[float, ...], picture: Pixels, mosaic: Pixels, first: int, last: int, scratch: Workspace,
) -> None:  # fmt: skip
    """Write rows of the RGB `picture[y, 3 * x + channel]` and of its `mosaic`, within `output_limits`.

    `brightness` starts at line `top`; if it has two more planes, those stand for `colour`. `terms[channel]` is the
    factor and the offset that lead to the frame's units: from the square, if `curved_knee` is below infinity.
    """
    width, green_factor, green_offset = mosaic.shape[1], terms[1, 0], terms[1, 1]
    red_factor, red_offset, blue_factor, blue_offset = terms[0, 0], terms[0, 1], terms[2, 0], terms[2, 1]
    for y in range(first, last):
        if len(brightness) > 1:
            _take_enlarged(brightness, MARGIN + y - top, width, scratch)
        else:
            _enlarge(colour, red, y, width, scratch)
        has_red = y & 1 == red[0]
        on_odd = single(red[1] if has_red else 1 - red[1])
        on_site = interleave(full_lanes(1 - on_odd), full_lanes(on_odd))[0]
        for x in range(0, width, LANES):
            prefetch(brightness, (0, MARGIN + y - top + 1, MARGIN + x))
            prefetch(colour, (y & 1, MARGIN + y // 2 + 3, MARGIN + x // 2))
            more_red, more_blue = load_lanes(scratch.enlarged, (_RED, x)), load_lanes(scratch.enlarged, (_BLUE, x))
            green = load_lanes(brightness, (0, MARGIN + y - top, MARGIN + x)) - 0.25 * (more_red + more_blue)
            reds, greens, blues = green + more_red, green, green + more_blue
            if curved_knee < math.inf:
                reds, blues = _unbent(reds, curved_knee), _unbent(blues, curved_knee)
                greens = _unbent(green, curved_knee)
            reds = limited(reds * red_factor + red_offset, limits)
            blues = limited(blues * blue_factor + blue_offset, limits)
            greens = limited(greens * green_factor + green_offset, limits)
            store_pixels(picture, (y, 3 * x), (reds, greens, blues), width - x)
            sampled = on_site * (reds if has_red else blues) + (1.0 - on_site) * greens
            store_pixels(mosaic, (y, x), (sampled,), width - x)
