"""The spatial filter: a Wiener filter on a sliding 8x8 DCT, led by the merge's pilot."""

from typing import NamedTuple

import numpy as np

from ...frame import Pixels
from ...vectors.dct import dct, inverse_dct
from ...vectors.jit import inline, kernel
from ...vectors.simd import Block, full_block, load_block, load_row, store, sum_around, total
from .merge import Merged

# The 8x8 tables in `ShrinkTuning.tables`.
WINDOW, CONTEXT, LUMA_NOISE, COLOUR_NOISE = range(4)


class ShrinkTuning(NamedTuple):
    tables: Pixels
    luma_to_colour: np.float32  # power expected in a colour plane for each unit of it in the brightness plane


@inline
def _add_filtered(
    merged: Merged, plane: int, y: int, x: int, signal: Block, variance: Block, tables: Pixels, sums: Pixels
) -> None:
    noise = variance * load_block(tables, (LUMA_NOISE + min(plane, 1),))
    gain = 1.0 - noise / (signal + noise)
    weight = 1 / total((gain * gain + 1e-4) * variance)
    pixels = inverse_dct(gain * dct(load_block(merged.planes, (plane, y, x))))
    weights = weight * load_block(tables, (WINDOW,))
    store(sums, (plane, 0, 0, x), load_block(sums, (plane, 0, 0, x)) + weights * pixels)
    store(sums, (plane, 1, 0, x), load_block(sums, (plane, 1, 0, x)) + weights)


@inline
def _write_finished(sums: Pixels, lines: int, out: Pixels, y: int, wanted: bool) -> None:
    """Divide the top `lines` of the sums into `out`, and move the others up."""
    for plane in range(len(out)):
        for x in range(8, out.shape[2] - 15, 8):
            for line in range(lines if wanted else 0):
                store(
                    out, (plane, y + line, x), load_row(sums, (plane, 0, line, x)) / load_row(sums, (plane, 1, line, x))
                )
            for kind in range(2):
                store(sums, (plane, kind, 0, x), load_block(sums, (plane, kind, lines, x)))


@kernel
def shrink_band(
    merged: Merged, spectrum: Pixels, step: int, tuning: ShrinkTuning, out: Pixels, sums: Pixels, first: int, last: int
) -> None:
    """Filter the pixel rows `first` to `last` (multiples of 4) into `out`, with rows of blocks `step` (2 or 4) apart.

    Blocks keep off the merge's lattices, whose errors the pilot shares. `sums` is [plane, 2, 12, width], for the
    weighted pixels and the weights of the rows that are still open; its last four rows stay zero.
    """
    tables = tuning.tables
    for plane in range(len(out)):
        for x in range(0, out.shape[2], 8):
            for kind in range(2):
                store(sums, (plane, kind, 0, x), full_block(0.0))
    for y in range(max(first - 8 + step, 8), last, step):
        for x in range(8 + (y + 4) % 8, out.shape[2] - 15, 8):
            aligned, shifted = (0, y >> 3, x >> 3), (1, max((y + 4) >> 3, 2), max((x + 4) >> 3, 2))
            lead = dct(load_block(merged.pilot, (0, y, x)))
            luma = lead * lead
            variance = 0.5 * (
                load_block(merged.spectral_variance, aligned) + load_block(merged.spectral_variance, shifted)
            )
            # Detail comes in clusters of frequencies, and colour detail where brightness has some.
            _add_filtered(
                merged, 0, y, x, luma + sum_around(luma * load_block(tables, (CONTEXT,))), variance, tables, sums
            )
            for plane in range(1, len(out)):
                lead, levels = dct(load_block(merged.pilot, (plane, y, x))), merged.variance[:, plane]
                variance = 0.5 * (levels[aligned] + levels[shifted]) * load_block(spectrum, (plane,))
                _add_filtered(merged, plane, y, x, lead * lead + tuning.luma_to_colour * luma, variance, tables, sums)
        _write_finished(sums, step, out, y, y >= first)
