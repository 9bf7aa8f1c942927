"""The temporal merge of one tile: warp each neighbour, update the estimates with it, and write them out.

Two lattices of blocks are merged and blended; lattice 1 is shifted up and left by half a block. A tile is walked
row by row. Pixels on their way live in strips, which hold the current row of blocks in their lines 4 to 11 and the
lower half of the row before in their lines 0 to 3, so a warped frame never leaves the cache.
"""

from typing import NamedTuple

import numpy as np

from ...frame import Pixels
from ...motion.warp import SCRATCH_ROWS, UNUSABLE, retone_block, warp_block
from ...vectors.dct import dct, inverse_dct
from ...vectors.jit import inline, kernel
from ...vectors.simd import Block, load_block, load_row, store, sum_around, total
from .kalman import Estimates, KalmanTuning, new_estimates, update_brightness, update_colour

# The 8x8 tables in `MergeTuning.tables`. The threshold is followed by its twin for the colour planes.
BLEND, HISTORY, CONTEXT, THRESHOLD = range(4)


class MergeTuning(NamedTuple):
    kalman: KalmanTuning
    tables: Pixels
    history_doubt: float  # how much more variance the history has than the filter believes


class Slots(NamedTuple):
    """Frames that can be merged, by slot."""

    planes: Pixels  # [slot, plane, y, x]
    variance: Pixels  # [slot, plane, row, column]: of the noise in each block
    spectrum: Pixels  # [plane, 8, 8]: how that variance spreads over frequency, with mean 1
    basis: Pixels  # [plane, channel]


class Neighbours(NamedTuple):
    """Past frames from near to far, then future frames from near to far."""

    slots: Pixels
    past_count: int
    offsets: Pixels  # [neighbour, row, column, (x, y)]
    tones: Pixels  # [neighbour]: a curve for `retone_block`, or zeros


class Merged(NamedTuple):
    planes: Pixels
    pilot: Pixels  # the planes without the coefficients that noise could explain
    spectral_variance: Pixels  # [lattice, row, column, 8, 8]: what is left in each coefficient of plane 0
    variance: Pixels  # [lattice, plane, row, column]: what is left in each block


class Scratch(NamedTuple):
    strips: Pixels  # [neighbour, plane, 12, x]
    waiting: Pixels  # strips in which lattice 0 of the history, the merged planes and the pilot waits for lattice 1
    noises: Pixels  # [neighbour, row parity, plane, cell]
    shifted_noises: Pixels  # [cell], on lattice 1
    aliasing: Pixels  # [axis, cell]
    lines: Pixels
    estimates: tuple[Estimates, Estimates]


def new_scratch(neighbours: int, planes: int, columns: int) -> Scratch:
    """Room for a tile that is `columns` blocks wide. A cell is a column counted from the one left of the tile."""
    cells = columns + 1
    strip = (planes, 12, 8 * cells)
    shapes = (
        (neighbours, *strip),
        (3, *strip),
        (neighbours, 2, planes, cells),
        cells,
        (2, cells),
        (planes, SCRATCH_ROWS, 8),
    )
    strips, waiting, noises, shifted, aliasing, lines = (np.zeros(shape, np.float32) for shape in shapes)
    return Scratch(
        strips, waiting, noises, shifted, aliasing, lines, (new_estimates(planes, cells), new_estimates(planes, cells))
    )


@inline
def _advance(strip: Pixels) -> None:
    for plane in range(strip.shape[0]):
        for line in range(4):
            for x in range(0, strip.shape[2], 8):
                store(strip, (plane, line, x), load_row(strip, (plane, 8 + line, x)))


@inline
def _start(estimates: Estimates, slots: Slots, centre: int, row: int, left: int, lattice: int) -> None:
    """Begin a row's estimates with the frame itself. `left` is the column of cell 0."""
    for plane in range(slots.planes.shape[1]):
        here, above = slots.variance[centre, plane, row, left:], slots.variance[centre, plane, row - lattice, left:]
        for cell in range(lattice, estimates.variance.shape[1]):
            noise = (here[cell] + above[cell] + here[cell - lattice] + above[cell - lattice]) / 4
            estimates.variance[plane, cell] = noise
            block = load_block(slots.planes, (centre, plane, 8 * row - 4 * lattice, 8 * (left + cell) - 4 * lattice))
            if plane == 0:
                block = dct(block)
                store(estimates.spectral_variance, (cell,), noise * load_block(slots.spectrum, (0,)))
            store(estimates.values, (plane, cell), block)


@inline
def _fetch(slots: Slots, neighbours: Neighbours, index: int, row: int, left: int, scratch: Scratch) -> None:
    """Warp a row of one neighbour's blocks into its strip, and note how far each can be trusted."""
    slot, strip, noises = neighbours.slots[index], scratch.strips[index], scratch.noises[index, row & 1]
    source, offsets, tone = slots.planes[slot], neighbours.offsets[index], neighbours.tones[index]
    _advance(strip)
    for cell in range(noises.shape[1]):
        x, y = warp_block(source, offsets, row, left + cell, scratch.lines, strip, 4, 8 * cell)
        gain = 1.0
        if x >= 0 and tone[0, 1] != 0:
            gain = retone_block(tone, slots.basis, scratch.lines, strip, 4, 8 * cell)
        for plane in range(noises.shape[0]):
            noise = gain * slots.variance[slot, plane, int(y + 4) >> 3, int(x + 4) >> 3]
            noises[plane, cell] = noise if x >= 0 and gain < UNUSABLE else UNUSABLE
        fraction_x, fraction_y = x - int(x), y - int(y)
        scratch.aliasing[0, cell] = 4 * fraction_x * (1 - fraction_x)
        scratch.aliasing[1, cell] = 4 * fraction_y * (1 - fraction_y)


@inline
def _update(
    estimates: Estimates, spectrum: Pixels, index: int, row: int, lattice: int, scratch: Scratch, tuning: KalmanTuning
) -> None:
    strip = scratch.strips[index]
    for plane in range(strip.shape[0]):
        noises = scratch.noises[index, row & 1, plane]
        if lattice:
            above = scratch.noises[index, ~row & 1, plane]
            for cell in range(1, len(noises)):
                scratch.shifted_noises[cell] = (noises[cell] + noises[cell - 1] + above[cell] + above[cell - 1]) / 4
            noises = scratch.shifted_noises
        if plane == 0:
            update_brightness(estimates, strip, lattice, noises, scratch.aliasing, spectrum, tuning)
        else:
            coarse_noise = (spectrum[plane, 1, 0] + spectrum[plane, 3, 1] + spectrum[plane, 6, 0]) / 12
            update_colour(estimates, strip, lattice, plane, noises, coarse_noise, tuning)


@inline
def _emit(
    pixels: Block, waiting: Pixels, out: Pixels, plane: int, row: int, left: int, cell: int, lattice: int, blend: Pixels
) -> None:
    """Lattice 0 waits in its strip; lattice 1 is blended with it and written out."""
    if lattice == 0:
        store(waiting, (plane, 4, 8 * cell), pixels)
    else:
        other = load_block(waiting, (plane, 0, 8 * cell - 4))
        store(out, (plane, 8 * row - 4, 8 * (left + cell) - 4), other + load_block(blend, (BLEND,)) * (pixels - other))


@inline
def _write_pixels(
    estimates: Estimates, waiting: Pixels, out: Pixels, row: int, left: int, lattice: int, tables: Pixels
) -> None:
    for plane in range(out.shape[0]):
        for cell in range(lattice, estimates.variance.shape[1]):
            block = load_block(estimates.values, (plane, cell))
            _emit(inverse_dct(block) if plane == 0 else block, waiting, out, plane, row, left, cell, lattice, tables)


@inline
def _write_variance(
    estimates: Estimates,
    spectrum: Pixels,
    tables: Pixels,
    factor: float,
    out: Pixels,
    row: int,
    left: int,
    first_cell: int,
) -> None:
    """One number for each block and plane, into `out[plane, row, column]`."""
    weights = load_block(tables, (HISTORY,))
    per_unit = factor / total(weights * load_block(spectrum, (0,)))
    for cell in range(first_cell, estimates.variance.shape[1]):
        out[0, row, left + cell] = per_unit * total(weights * load_block(estimates.spectral_variance, (cell,)))
        for plane in range(1, out.shape[0]):
            out[plane, row, left + cell] = factor * estimates.variance[plane, cell]


@inline
def _write_pilot(
    estimates: Estimates, spectrum: Pixels, waiting: Pixels, merged: Merged, row: int, left: int, lattice: int,
    first_cell: int, tables: Pixels,
) -> None:  # fmt: skip
    """Write the pilot, and from `first_cell` on what the spatial filter needs to know of each block."""
    for plane in range(merged.pilot.shape[0]):
        for cell in range(lattice, estimates.variance.shape[1]):
            estimate = load_block(estimates.values, (plane, cell))
            if plane == 0:
                variance = load_block(estimates.spectral_variance, (cell,))
                if cell >= first_cell:
                    store(merged.spectral_variance, (lattice, row, left + cell), variance)
            else:
                estimate, variance = dct(estimate), estimates.variance[plane, cell] * load_block(spectrum, (plane,))
            squared = estimate * estimate
            ratio = (squared + sum_around(squared * load_block(tables, (CONTEXT,)))) / (
                variance * load_block(tables, (THRESHOLD + min(plane, 1),))
            )
            kept = estimate - estimate / (1.0 + ratio * ratio)
            _emit(inverse_dct(kept), waiting, merged.pilot, plane, row, left, cell, lattice, tables)


@kernel
def merge_tile(
    slots: Slots, centre: int, history: int, neighbours: Neighbours, tuning: MergeTuning, merged: Merged,
    scratch: Scratch, rows: tuple[int, int], columns: tuple[int, int],
) -> None:  # fmt: skip
    """Merge the frame in slot `centre` over a tile of lattice 1, whose block (2, 2) starts the picture.

    The merge with the past alone goes to slot `history`, to stand for all those frames later on.
    """
    left, tables = columns[0] - 1, tuning.tables
    for row in range(rows[0] - 1, rows[1]):
        lattices = 2 if row >= rows[0] else 1
        # Lattice 0 reaches one block into the tiles above and to the left, which keep the record of those blocks.
        first_cell = int(left > 1) if lattices == 2 or row == 1 else columns[1]
        for output in range(3):
            _advance(scratch.waiting[output])
        for lattice in range(lattices):
            _start(scratch.estimates[lattice], slots, centre, row, left, lattice)
        for side in range(2):
            for lattice in range(lattices):
                scratch.estimates[lattice].mismatch[:] = 0
            for index in range(side * neighbours.past_count, len(neighbours.slots) if side else neighbours.past_count):
                _fetch(slots, neighbours, index, row, left, scratch)
                for lattice in range(lattices):
                    _update(scratch.estimates[lattice], slots.spectrum, index, row, lattice, scratch, tuning.kalman)
            for lattice in range(lattices):
                estimates, first = scratch.estimates[lattice], max(first_cell, lattice)
                out = merged.planes if side else slots.planes[history]
                _write_pixels(estimates, scratch.waiting[side], out, row, left, lattice, tables)
                if side:
                    _write_variance(estimates, slots.spectrum, tables, 1.0, merged.variance[lattice], row, left, first)
                    _write_pilot(
                        estimates, slots.spectrum, scratch.waiting[2], merged, row, left, lattice, first, tables
                    )
                elif lattice == 0:
                    _write_variance(
                        estimates,
                        slots.spectrum,
                        tables,
                        tuning.history_doubt,
                        slots.variance[history],
                        row,
                        left,
                        first,
                    )
