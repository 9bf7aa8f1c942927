"""The DCT of a *group*: `LANES` blocks, one to a lane.

A group's spectra are 64 vectors, one for each coefficient. So what is done to a block is written as plain arithmetic,
with no sums across lanes, and runs at whatever width the processor has. The order of the blocks in the lanes is
`into_lanes`' own, and the same for pixels and for anything else that is stored as eight numbers a block.

A group is gathered from up to eight *parts*, each of them one vector wide, so only blocks that need work get any.
`parts[part]` is (row, column) in blocks, from some origin. Where there are fewer than eight, the last is repeated.
"""

from typing import Any

import numpy as np

from ..arrays import BlockMap, Floats, Indices, Planes, Scratch
from .dct import forward_columns, inverse_columns
from .jit import inline
from .memory import full_row, item, load_lanes, load_spaced, load_wide_block, store, store_spaced
from .simd import Lanes, WideBlock, rows_of, transpose
from .width import LANES

GROUP_PX = 8 * LANES
PART_BLOCKS = LANES // 8
# A coefficient's number is 8 times its horizontal frequency plus its vertical one.
SPECTRA = (64, LANES)


def side_by_side() -> Indices:
    """The parts of a group that lies in one piece."""
    return np.array([(0, part * PART_BLOCKS) for part in range(8)], np.intp)


@inline
def part_at(parts: Indices, part: int) -> tuple[int, int]:
    part = min(part, len(parts) - 1)
    return item(parts, 2 * part), item(parts, 2 * part + 1)


@inline
def into_lanes(by_part: WideBlock) -> WideBlock:
    """Transpose a group's eight numbers a block, as they lie in memory, to a vector for each number; or back."""
    return transpose(by_part)


@inline
def load_group(array: Floats, index: Any, row: int, column: int, parts: Indices, scratch: Scratch) -> WideBlock:
    """The eight numbers of each block in `array[index]`, as they lie in memory. `scratch` is for eight vectors."""
    for part in range(8):
        down, across = part_at(parts, part)
        store(scratch, part * LANES, load_lanes(array, (*index, row + down, column + across, 0)))
    return load_spaced(scratch, 0, LANES)


@inline
def store_group(array: Floats, index: Any, row: int, parts: Indices, values: WideBlock, scratch: Scratch) -> None:
    store_spaced(scratch, 0, values, LANES)
    for part in range(len(parts)):
        down, across = part_at(parts, part)
        store(array, (*index, row + down, across, 0), load_lanes(scratch, part * LANES))


@inline
def by_lane(values: BlockMap, row: int, parts: Indices, scratch: Scratch) -> Lanes:
    """One number of each block."""
    for block in range(LANES):
        down, across = part_at(parts, block // PART_BLOCKS)
        column = min(across + block % PART_BLOCKS, values.shape[1] - 1)
        store(scratch, 8 * block, full_row(item(values, (row + down, column))))
    return rows_of(into_lanes(load_spaced(scratch, 0, LANES)))[0]


@inline
def analyse(
    planes: Planes, plane: int, y: int, x: int, parts: Indices, turning: Scratch, spectra: Floats, number: int
) -> None:
    """The group whose origin is (x, y), into `spectra[number]`. `turning` is scratch for one more group's spectra."""
    for part in range(8):
        down, across = part_at(parts, part)
        pixels = load_wide_block(planes, (plane, y + 8 * down, x + 8 * across))
        store_spaced(turning, (part,), forward_columns(pixels), GROUP_PX)
    for down in range(8):
        columns = into_lanes(load_wide_block(turning, (8 * down,)))
        store_spaced(spectra, (number, down), forward_columns(columns), GROUP_PX)


@inline
def begin_synthesis(spectra: Floats, number: int, turning: Scratch) -> None:
    """The inverse DCT of `spectra[number]` along the rows. `synthesised` does the rest."""
    for down in range(8):
        store(turning, (8 * down,), into_lanes(inverse_columns(load_spaced(spectra, (number, down), GROUP_PX))))


@inline
def synthesised(turning: Scratch, part: int) -> WideBlock:
    """A part's pixels."""
    return inverse_columns(load_spaced(turning, (part,), GROUP_PX))
