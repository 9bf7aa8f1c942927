"""Which pixels of a tile show the background that the canvas holds, where something passes in front of the others.

A block has one motion and one gain, so without this what lies beside a bar of a fence would be dragged along with it.
"""

from typing import Any, TypeAlias

from ...arrays import Floats, Planes
from ...motion.tile_warp import TILE_PX
from ...vectors.jit import helper, inline, record_of, single
from ...vectors.memory import full_sixteen, item, load_block, load_sixteen, store
from ...vectors.simd import maximum, minimum, total
from .cells import Cells, Gauge

# The *power* of the difference is that of its means over 3x3 pixels, in variances, averaged over 3x3 again.
SHOWN_POWER, HIDDEN_POWER = 4.0, 8.0
# What seems to be shown must match as a whole, or a faint subject would get holes. These are `ramp`s of trust: for
# its mean power, and for that of single pixels.
COARSE_MATCH, FINE_MATCH = (1.7, 1.3), (1.4, 1.15)
_LEFT = 16  # a margin of zeros

Background: TypeAlias = Any
BACKGROUND = record_of(
    shown=(TILE_PX, TILE_PX),  # from 0 to 1
    variance=(16,),  # [plane]: of the difference; set by the caller
    difference=(TILE_PX + 2, 3 * _LEFT),
    power=(TILE_PX + 2, 3 * _LEFT),
)


@inline
def ramp(value: float, ends: tuple[float, float]) -> float:
    """From 0 at the first end to 1 at the second."""
    return single(min(max((value - ends[0]) / (ends[1] - ends[0]), 0.0), 1.0))


@inline
def _sum_of_three(values: Floats, line: int) -> Cells:
    beside = load_sixteen(values, (line, _LEFT - 1)) + load_sixteen(values, (line, _LEFT + 1))
    return beside + load_sixteen(values, (line, _LEFT))


@inline
def _mean_of_nine(values: Floats, line: int) -> Cells:
    return (_sum_of_three(values, line) + _sum_of_three(values, line + 1) + _sum_of_three(values, line + 2)) * (1 / 9)


@helper
def find_background(
    own: Planes, y: int, x: int, canvas: Planes, canvas_y: int, canvas_x: int, gauge: Gauge, work: Background
) -> None:
    """Set `work.shown` for the tile at (x, y) of `own`."""
    for plane in range(len(own) - 1, -1, -1):  # the difference in brightness is kept
        per_variance = single(9 / 16) / (single(len(own)) * item(gauge.of_mean, plane) * item(work.variance, plane))
        for line in range(TILE_PX):
            there = load_sixteen(canvas, (plane, canvas_y + line, canvas_x))
            store(work.difference, (line + 1, _LEFT), load_sixteen(own, (plane, y + line, x)) - there)
        for line in range(TILE_PX):
            mean = _mean_of_nine(work.difference, line)
            so_far = full_sixteen(0.0) if plane == len(own) - 1 else load_sixteen(work.power, (line + 1, _LEFT))
            store(work.power, (line + 1, _LEFT), so_far + per_variance * mean * mean)
    area, coarse, fine = full_sixteen(1e-6), full_sixteen(0.0), full_sixteen(0.0)
    for line in range(TILE_PX):
        power, difference = _mean_of_nine(work.power, line), load_sixteen(work.difference, (line + 1, _LEFT))
        shown = minimum(maximum((HIDDEN_POWER - power) * (1 / (HIDDEN_POWER - SHOWN_POWER)), 0.0), 1.0)
        area, coarse, fine = area + shown, coarse + shown * power, fine + shown * difference * difference
        store(work.shown, (line, 0), shown)
    fine_by_chance = total(area) * item(gauge.of_pixel, 0) * item(work.variance, 0)
    trust = min(ramp(total(coarse) / total(area), COARSE_MATCH), ramp(total(fine) / fine_by_chance, FINE_MATCH))
    for line in range(TILE_PX):
        store(work.shown, (line, 0), trust * load_sixteen(work.shown, (line, 0)))


@inline
def shown_in_block(work: Background, block: int) -> Any:
    """A block of `work.shown`, and its mean."""
    shown = load_block(work.shown, (8 * (block >> 1), 8 * (block & 1)))
    return shown, total(shown) / single(64)
