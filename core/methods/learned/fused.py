"""The network's steps, each in some boxes.

Convolutions that follow each other do so a few rows at a time, so that what lies between them stays in the cache.
"""

from ...arrays import Floats, Indices
from ...vectors.jit import inline, integer, kernel
from .boxes import BOTTOM, LEFT, RIGHT, TOP
from .convolution import Convolution, Walk, convolve
from .kernels import compare_pairs
from .winograd import TILE_CELLS, Workspace, convolve_tiles


@inline
def _from_column(walk: Walk, x: int) -> Walk:
    return Walk(walk.start + x * walk.cell, walk.row, walk.cell)


@inline
def _tiles_of(source: Floats, top: int, box: Indices) -> tuple[int, int]:
    """The first and last in the row of tiles that starts at `top`."""
    before = top // TILE_CELLS * -(-source.shape[2] // TILE_CELLS)
    return before + box[LEFT] // TILE_CELLS, before - (-box[RIGHT] // TILE_CELLS)


@kernel
def run_stem(
    direct: Convolution, inner: Convolution, second: Convolution, pairs: Indices, features: Floats, flat: Floats,
    out: Floats, boxes: Indices, scratch: Workspace,
) -> None:  # fmt: skip
    """Compute `direct + second(inner)` of the features. `flat` is those too, and `out` is flat."""
    _, inputs, width = features.shape
    zero, one = integer(0), integer(1)
    of_direct, of_inner = Walk(zero, zero, direct.biases.size), Walk(zero, zero, inner.biases.size)
    for box in boxes:
        left, cells = box[LEFT], box[RIGHT] - box[LEFT]
        for y in range(box[TOP], box[BOTTOM]):
            compare_pairs(features, pairs, y, left, box[RIGHT])
            reading, beside = Walk(y * inputs * width + left, zero, one), scratch.strip[cells * of_direct.cell :]
            convolve(direct, flat, reading, scratch.strip, scratch.strip, of_direct, cells, zero, one)
            convolve(inner, flat, reading, beside, beside, of_inner, cells, zero, one)
            there = out[(y * width + left) * of_direct.cell :]
            convolve(second, beside, of_inner, scratch.strip, there, of_direct, cells, zero, one)


@kernel
def run_block(
    inner: Convolution,
    second: Convolution,
    source: Floats,
    flat: Floats,
    out: Floats,
    boxes: Indices,
    scratch: Workspace,
) -> None:
    """Compute `source + second(inner(source))`, of 3x3 and then 1x1. `flat` is the source too, and `out` is flat."""
    _, _, width, channels = source.shape
    for box in boxes:
        walk = Walk(box[LEFT] * channels, width * channels, channels)
        for top in range(box[TOP], box[BOTTOM], TILE_CELLS):
            at, rows, (first, last) = top * walk.row, min(TILE_CELLS, box[BOTTOM] - top), _tiles_of(source, top, box)
            convolve_tiles(inner, source, scratch.strip, scratch.strip, at, first, last, scratch)
            convolve(second, scratch.strip, walk, flat[at:], out[at:], walk, box[RIGHT] - box[LEFT], integer(0), rows)


@kernel
def run_tiled(
    how: Convolution, source: Floats, skipped: Floats, out: Floats, boxes: Indices, scratch: Workspace
) -> None:
    """One convolution of 3x3."""
    for box in boxes:
        for top in range(box[TOP], box[BOTTOM], TILE_CELLS):
            first, last = _tiles_of(source, top, box)
            convolve_tiles(how, source, skipped, out, integer(0), first, last, scratch)


@kernel
def run_plain(
    how: Convolution, source: Floats, reading: Walk, skipped: Floats, out: Floats, writing: Walk, boxes: Indices
) -> None:
    """One convolution as plain sums."""
    for box in boxes:
        read, written = _from_column(reading, box[LEFT]), _from_column(writing, box[LEFT])
        convolve(how, source, read, skipped, out, written, box[RIGHT] - box[LEFT], box[TOP], box[BOTTOM])
