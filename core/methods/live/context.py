"""Detail comes in clusters of frequencies, so the power around a coefficient says whether it is more than noise."""

from typing import Any

from ...arrays import Floats
from ...vectors.jit import inline, record_of
from ...vectors.memory import full_lanes, load_lanes, load_wide_block, store
from ...vectors.simd import Lanes, block_of, rows_of
from ...vectors.width import LANES

# Coefficients start at 8, with zeros on either side.
POWERS = record_of(squares=(80, LANES), sums_of_three=(80, LANES))


@inline
def set_power(powers: Any, spectra: Floats, number: int) -> None:
    """Set the powers from a group's `spectra[number]`. The mean is no detail, and is left out."""
    for across in range(8):
        values = load_wide_block(spectra, (number, 8 * across))
        p0, p1, p2, p3, p4, p5, p6, p7 = rows_of(values * values)
        if across == 0:
            p0 = full_lanes(0.0)
        store(powers.squares, (8 + 8 * across,), block_of((p0, p1, p2, p3, p4, p5, p6, p7)))
        first, second, third, fourth = p0 + p1, p2 + p3, p4 + p5, p6 + p7
        sums = first, first + p2, p1 + second, second + p4, p3 + third, third + p6, p5 + fourth, fourth
        store(powers.sums_of_three, (8 + 8 * across,), block_of(sums))


@inline
def own_power(powers: Any, coefficient: int) -> Lanes:
    return load_lanes(powers.squares, (8 + coefficient,))


@inline
def power_with_context(powers: Any, coefficient: int, context: float) -> Lanes:
    """A coefficient's power, plus `context` times the sum over the 3x3 frequencies around it."""
    around = load_lanes(powers.sums_of_three, (coefficient,)) + load_lanes(powers.sums_of_three, (8 + coefficient,))
    return own_power(powers, coefficient) + context * (around + load_lanes(powers.sums_of_three, (16 + coefficient,)))
