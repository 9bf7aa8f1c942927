"""The orthonormal 8x8 DCT-II on blocks. Spectra are kept transposed, which saves a transpose each way."""

import math

import numpy as np

from .jit import inline
from .simd import Block, block_of, rows_of, transpose

MATRIX = np.cos(np.pi / 8 * np.outer(np.arange(8), np.arange(8) + 0.5)) / np.c_[[8, *[4] * 7]] ** 0.5
C1, C2, C3, C4, C5, C6, C7 = (math.cos(k * math.pi / 16) / 2 for k in range(1, 8))


@inline
def forward_columns(block: Block) -> Block:
    x0, x1, x2, x3, x4, x5, x6, x7 = rows_of(block)
    even0, even1, even2, even3 = x0 + x7, x1 + x6, x2 + x5, x3 + x4
    odd0, odd1, odd2, odd3 = x0 - x7, x1 - x6, x2 - x5, x3 - x4
    outer, inner = even0 + even3, even1 + even2
    outer_step, inner_step = even0 - even3, even1 - even2
    return block_of(
        (
            C4 * (outer + inner),
            C1 * odd0 + C3 * odd1 + C5 * odd2 + C7 * odd3,
            C2 * outer_step + C6 * inner_step,
            C3 * odd0 - C7 * odd1 - C1 * odd2 - C5 * odd3,
            C4 * (outer - inner),
            C5 * odd0 - C1 * odd1 + C7 * odd2 + C3 * odd3,
            C6 * outer_step - C2 * inner_step,
            C7 * odd0 - C5 * odd1 + C3 * odd2 - C1 * odd3,
        )
    )


@inline
def inverse_columns(block: Block) -> Block:
    y0, y1, y2, y3, y4, y5, y6, y7 = rows_of(block)
    outer, inner = C4 * (y0 + y4), C4 * (y0 - y4)
    outer_step, inner_step = C2 * y2 + C6 * y6, C6 * y2 - C2 * y6
    even0, even1, even2, even3 = outer + outer_step, inner + inner_step, inner - inner_step, outer - outer_step
    odd0 = C1 * y1 + C3 * y3 + C5 * y5 + C7 * y7
    odd1 = C3 * y1 - C7 * y3 - C1 * y5 - C5 * y7
    odd2 = C5 * y1 - C1 * y3 + C7 * y5 + C3 * y7
    odd3 = C7 * y1 - C5 * y3 + C3 * y5 - C1 * y7
    top = (even0 + odd0, even1 + odd1, even2 + odd2, even3 + odd3)
    bottom = (even3 - odd3, even2 - odd2, even1 - odd1, even0 - odd0)
    return block_of(top + bottom)


@inline
def dct(block: Block) -> Block:
    """Pixels to spectrum, indexed [horizontal frequency, vertical frequency]."""
    return forward_columns(transpose(forward_columns(block)))


@inline
def inverse_dct(spectrum: Block) -> Block:
    """Spectrum to pixels."""
    return inverse_columns(transpose(inverse_columns(spectrum)))
