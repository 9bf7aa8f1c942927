"""Convolutions as plain sums of products, for those that see one cell or four."""

from typing import NamedTuple

from ...arrays import Floats, Indices
from ...vectors.jit import inline, kernel
from ...vectors.memory import item, load_sixteen, store
from ...vectors.simd import Lanes, maximum

CHANNELS_AT_ONCE, CELLS_AT_ONCE = 16, 6


class Walk(NamedTuple):
    """A way through a flat array: where the first cell is, and the steps to the next row and the next cell."""

    start: int
    row: int
    cell: int


class Convolution(NamedTuple):
    """A layer's weights. `offsets` lead from a cell to each of its inputs.

    `weights` is [group of sixteen outputs, input, output]; for Winograd's method, such groups for each term in turn.
    """

    offsets: Indices
    weights: Floats
    biases: Floats
    floor: float  # zero for a rectifier, and otherwise minus infinity
    adds: bool  # whether it adds what `skipped` has in the same place


@inline
def six_sums(
    sums: tuple[Lanes, ...], source: Floats, cell: int, step: int, offsets: Indices, weights: Floats, place: int,
    weight_step: int,
) -> tuple[Lanes, ...]:  # fmt: skip
    """Add the products for six cells, `step` apart. They stay in registers, so that a weight is loaded once for six."""
    a, b, c, d, e, f = sums
    for number in range(len(offsets)):
        sixteen, at = load_sixteen(weights, place + number * weight_step), cell + item(offsets, number)
        a += sixteen * item(source, at)
        b += sixteen * item(source, at + step)
        c += sixteen * item(source, at + 2 * step)
        d += sixteen * item(source, at + 3 * step)
        e += sixteen * item(source, at + 4 * step)
        f += sixteen * item(source, at + 5 * step)
    return a, b, c, d, e, f


@inline
def _put(how: Convolution, sums: Lanes, skipped: Floats, out: Floats, place: int) -> None:
    sums = maximum(sums, how.floor)
    store(out, place, sums + load_sixteen(skipped, place) if how.adds else sums)


@kernel
def convolve(
    how: Convolution, source: Floats, reading: Walk, skipped: Floats, out: Floats, writing: Walk, width: int,
    first: int, last: int,
) -> None:  # fmt: skip
    """Convolve rows `first` to `last`, of six cells or more. `skipped` may be `out`."""
    for y in range(first, last):
        for wanted in range(0, width, CELLS_AT_ONCE):
            x = min(wanted, width - CELLS_AT_ONCE)
            cell = reading.start + y * reading.row + x * reading.cell
            for group in range(len(how.weights)):
                bias, weights_at = load_sixteen(how.biases, (group, 0)), group * len(how.offsets) * CHANNELS_AT_ONCE
                sums = six_sums(
                    (bias, bias, bias, bias, bias, bias), source, cell, reading.cell, how.offsets, how.weights,
                    weights_at, CHANNELS_AT_ONCE,
                )  # fmt: skip
                place = writing.start + y * writing.row + x * writing.cell + CHANNELS_AT_ONCE * group
                for number in range(CELLS_AT_ONCE):
                    if x + number >= wanted:  # the last six may overlap those before
                        _put(how, sums[number], skipped, out, place + number * writing.cell)
