"""From a sensor's mosaic to a balanced one.

Green saturates first, so the gains would leave a white highlight magenta, and the demosaicer would spread that around
it. So a saturated sample is raised to the least of the other colours around it that have not saturated. The way back to
the sensor's units cuts it off again.
"""

import numpy as np

from ..arrays import Floats, Pixels, Planes
from ..vectors.jit import inline, integer, kernel, single
from ..vectors.memory import load_lanes, load_pixels, store
from ..vectors.simd import maximum, square_root, total, where_above
from ..vectors.width import LANES
from .kernels import MARGIN, mirror_lines, unclipped, unclipped_lanes


@inline
def _unless_saturated(terms: Floats, y: int, x: int, least: float, mean: float, saturation: float) -> float:
    """The balanced `mean` of some samples of the colour at (y, x), unless even the `least` of them is saturated."""
    return single(np.inf) if least > saturation else terms[y & 1, 0, x] * mean + terms[y & 1, 1, x]


@inline
def _others_around(rows: Pixels, terms: Floats, y: int, x: int, is_green: bool, saturation: float) -> float:
    up, down = abs(y - 1), y + 1 if y + 1 < rows.shape[0] else y - 1
    left, right = abs(x - 1), x + 1 if x + 1 < rows.shape[1] else x - 1
    west, east, north, south = single(rows[y, left]), single(rows[y, right]), single(rows[up, x]), single(rows[down, x])
    if is_green:
        across = _unless_saturated(terms, y, left, min(west, east), (west + east) / single(2), saturation)
        return min(across, _unless_saturated(terms, up, x, min(north, south), (north + south) / single(2), saturation))
    mean = (west + east + north + south) / single(4)
    green = _unless_saturated(terms, y, left, min(west, east, north, south), mean, saturation)
    a, b, c, d = single(rows[up, left]), single(rows[up, right]), single(rows[down, left]), single(rows[down, right])
    return min(green, _unless_saturated(terms, up, left, min(a, b, c, d), (a + b + c + d) / single(4), saturation))


@inline
def _bend(line: Floats, width: int, curve: tuple[float, ...], lifts: Floats) -> None:
    """A root's mean is below the root of the mean, so each sample is lifted by what its noise takes on average."""
    floor, knee, factor = curve
    for x in range(0, width, LANES):
        light = load_lanes(line, x) - floor
        bent = maximum(light, knee)
        lift = where_above(light, knee, load_lanes(lifts, x))
        store(line, x, (0.5 * factor * (light + bent) + lift) / square_root(bent))


@kernel
def balance_mosaic(
    rows: Pixels, terms: Floats, curve: tuple[float, ...], clipping: tuple[float, ...], red: tuple[int, int],
    saturation: float, top: float, mosaic: Planes, first: int, last: int,
) -> None:  # fmt: skip
    """Balance rows `first` to `last`, with margins. `terms[y & 1]` holds lines of factors, offsets and lifts.

    `curve` is its floor, knee and factor. Samples count as saturated above `saturation`. Where all colours are, they
    become `top`.
    """
    limit = single(saturation)
    for y in range(first, last):
        samples, out, factors, offsets = rows[y], mosaic[0, MARGIN + y, MARGIN:], terms[y & 1, 0], terms[y & 1, 1]
        whole = len(samples) // LANES * LANES
        for x in range(0, whole, LANES):
            values = unclipped_lanes(load_pixels(rows, (y, x)), clipping)
            store(out, x, load_lanes(factors, x) * values + load_lanes(offsets, x))
        for x in range(whole, len(samples)):
            out[x] = factors[x] * unclipped(samples[x], clipping) + offsets[x]
        for start in range(0, len(samples) if limit < np.inf and min(rows.shape) > 1 else 0, LANES):
            if start + LANES <= len(samples) and not total(where_above(load_pixels(rows, (y, start)), limit, 1.0)):
                continue
            for column in range(start, min(start + LANES, len(samples))):
                if single(samples[column]) > limit:
                    is_green = (y + column + red[0] + red[1]) & 1 == 1
                    out[column] = max(out[column], min(_others_around(rows, terms, y, column, is_green, limit), top))
        if curve[1] < np.inf:
            _bend(out, len(samples), curve, terms[y & 1, 2])
    mirror_lines(mosaic, integer(0), rows.shape, True, first, last)
