"""Samples that are no part of the picture: hot pixels and impulses.

A frame is seen as `[y, x * channels + channel]`. `unit` is the number of channels, and `step` the distance in
pixels to the next one of the same colour: 2 on a Bayer mosaic, else 1.
"""

import numpy as np

from ..arrays import Indices, Pixels, Scratch
from ..vectors.jit import inline, kernel
from ..vectors.memory import item

_REACH = 3
_ALONE, _IN_COMPANY, _SHORT = range(3)


@inline
def _cross_mean(frame: Pixels, y: int, x: int, down: int, across: int) -> float:
    return (
        float(frame[y - down, x])
        + float(frame[y + down, x])
        + float(frame[y, x - across])
        + float(frame[y, x + across])
    ) / 4


@inline
def _is_spike(frame: Pixels, y: int, x: int, unit: int, step: int, sigma: float, least: float) -> bool:
    """Whether a sample stands alone above smooth surroundings, with no light spilt beside it as a lens would."""
    low, high, mean = np.inf, -np.inf, 0.0
    for down in (-step, 0, step):
        for across in (-step, 0, step):
            if down or across:
                value = float(frame[y + down, x + across * unit])
                low, high, mean = min(low, value), max(high, value), mean + value / 8
    height = frame[y, x] - mean
    spill = _cross_mean(frame, y, x, 1, unit) - _cross_mean(frame, y, x, _REACH, _REACH * unit)
    return bool(
        height > least + 4 * sigma + 2 * max(high - low - 4 * sigma, 0.0) and spill < 0.05 * height + 0.7 * sigma
    )


@kernel
def find_spikes(frame: Pixels, unit: int, step: int, sigma: float, least: float, flags: Scratch, found: Indices) -> int:
    """Write the flat indices of spikes to `found` while there is room, and return their count.

    `flags` is zeros for a row, rounded up to a multiple of 64.
    """
    eights = flags.view(np.uint64)
    count, border, across = 0, _REACH * unit, step * unit
    margin = frame.dtype.type(
        min(least + 2 * sigma, 256.0**frame.itemsize - 1) if frame.itemsize < 4 else least + 2 * sigma
    )
    for y in range(_REACH, frame.shape[0] - _REACH):
        here, above, below = frame[y, border:], frame[y - step, border:], frame[y + step, border:]
        left, right = frame[y, border - across :], frame[y, border + across :]
        upper_left, upper_right = frame[y - step, border - across :], frame[y - step, border + across :]
        lower_left, lower_right = frame[y + step, border - across :], frame[y + step, border + across :]
        for x in range(frame.shape[1] - 2 * border):
            # In the frame's own type, of which a vector holds the most.
            beside = max(max(above[x], below[x]), max(left[x], right[x]))
            corners = max(max(upper_left[x], upper_right[x]), max(lower_left[x], lower_right[x]))
            flags[x] = frame.dtype.type(here[x] - min(max(beside, corners), here[x])) > margin
        for first in range(0, len(eights), 8):
            any_set = np.uint64(0)
            for word in range(8):
                any_set |= item(eights, first + word)
            for x in range(8 * first, 8 * first + 64 if any_set else 0):
                if item(flags, x) and count < len(found) and _is_spike(frame, y, border + x, unit, step, sigma, least):
                    found[count] = y * frame.shape[1] + border + x
                    count += 1
    return count


@kernel
def count_impulses(frame: Pixels, unit: int, step: int, white: float, row_step: int, counts: Indices) -> None:
    """On every `row_step`-th row, count the samples near a limit that are far from those around them.

    `counts[side]`, for black and for white, is (at the limit alone, at the limit in company, just short of it).
    """
    across = step * unit
    for y in range(step, frame.shape[0] - step, row_step):
        for x in range(across, frame.shape[1] - across):
            value = float(frame[y, x])
            if (
                abs(value - _cross_mean(frame, y, x, step, across)) > 0.3 * white
                and not 0.15 * white < value < 0.85 * white
            ):
                beside = (frame[y - 1, x], frame[y + 1, x], frame[y, x - unit], frame[y, x + unit])
                company = beside[0] == value or beside[1] == value or beside[2] == value or beside[3] == value
                kind = _SHORT
                if value == 0 or value == white:
                    kind = _IN_COMPANY if company else _ALONE
                counts[1 if value > white / 2 else 0, kind] += 1


@inline
def _surroundings(
    frame: Pixels, y: int, x: int, unit: int, step: int, white: float, radius: int
) -> tuple[float, float, int]:
    """The weighted sum of unclipped samples of the same colour around, its weight, and how many equal this one."""
    summed, weights, alike = 0.0, 0.0, 0
    for down in range(-radius, radius + 1):
        for across in range(-radius, radius + 1):
            row, column = y + down * step, x + across * step * unit
            if (down or across) and 0 <= row < frame.shape[0] and 0 <= column < frame.shape[1]:
                value = frame[row, column]
                if value == frame[y, x]:
                    alike += 1
                if 0 < value < white:
                    weight = 1 / (down * down + across * across) ** 2
                    summed, weights = summed + weight * value, weights + weight
    return summed, weights, alike


@kernel
def fill_impulses(
    frame: Pixels, unit: int, step: int, white: float, sigma: float, crowd: int, rounding: float, out: Pixels
) -> None:
    """In `out`, a copy of `frame`, replace samples at a limit that their surroundings do not explain.

    One with `crowd` or more like it among its eight neighbours is taken for real. A pixel that has all its channels
    at a limit is replaced whole or not at all.
    """
    for y in range(frame.shape[0]):
        for first in range(0, frame.shape[1], unit):
            whole_pixel, any_wrong = True, False
            for x in range(first, first + unit):
                whole_pixel = whole_pixel and (frame[y, x] == 0 or frame[y, x] == white)
            for x in range(first, first + unit):
                value = frame[y, x]
                if value != 0 and value != white:
                    continue
                summed, weights, alike = _surroundings(frame, y, x, unit, step, white, 1)
                if alike >= crowd:
                    continue
                if weights < 0.5:
                    summed, weights, _ = _surroundings(frame, y, x, unit, step, white, 2)
                guess = summed / weights if weights else white - value
                wrong = abs(guess - value) > 2.5 * sigma
                any_wrong = any_wrong or wrong
                if wrong or whole_pixel:
                    out[y, x] = guess + rounding
            if whole_pixel and not any_wrong:
                for x in range(first, first + unit):
                    out[y, x] = frame[y, x]
