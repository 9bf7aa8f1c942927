"""The DCT of a *group*: `LANES` blocks that lie side by side, one to a lane.

A group's spectra are 64 vectors, one for each coefficient. So what is done to a block is written as plain arithmetic,
with no sums across lanes, and runs at whatever width the processor has. The order of the blocks in the lanes is
`into_lanes`' own, and the same for pixels and for anything else that is stored as eight numbers a block.
"""

from typing import Any

from ..arrays import Floats, Planes, Scratch
from .dct import forward_columns, inverse_columns
from .jit import inline
from .memory import load_spaced, load_wide_block, prefetch, prefetch_block, store, store_spaced
from .simd import WideBlock, transpose
from .width import LANES

GROUP_PX = 8 * LANES
_CACHE_LINE_PX = 16
# A coefficient's number is 8 times its horizontal frequency plus its vertical one.
SPECTRA = (64, LANES)


@inline
def into_lanes(side_by_side: WideBlock) -> WideBlock:
    """Transpose a group's eight numbers a block, as they lie in memory, to a vector for each number; or back."""
    return transpose(side_by_side)


@inline
def load_group(array: Floats, index: Any) -> WideBlock:
    """The eight numbers of each block from `array[index]` on, as they lie in memory."""
    return load_spaced(array, (*index, 0), LANES)


@inline
def store_group(array: Floats, index: Any, values: WideBlock) -> None:
    store_spaced(array, (*index, 0), values, LANES)


@inline
def prefetch_pixels(planes: Planes, plane: int, y: int, x: int) -> None:
    """Prefetch the group whose corner is (x, y). The processor does not foresee eight rows that are read in turn."""
    for across in range(0, GROUP_PX, _CACHE_LINE_PX):
        prefetch_block(planes, (plane, y, x + across))


@inline
def prefetch_group(array: Floats, index: Any) -> None:
    """What `load_group` would read."""
    for across in range(0, GROUP_PX, _CACHE_LINE_PX):
        prefetch(array, (*index, across))


@inline
def analyse(planes: Planes, plane: int, y: int, x: int, turning: Scratch, spectra: Floats, number: int) -> None:
    """The group whose corner is (x, y), into `spectra[number]`. `turning` is scratch for one more group's spectra."""
    for part in range(8):
        store_spaced(turning, (part,), forward_columns(load_wide_block(planes, (plane, y, x + part * LANES))), GROUP_PX)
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
    """The pixels that start `part * LANES` from the group's left edge, for `part` from 0 to 7."""
    return inverse_columns(load_spaced(turning, (part,), GROUP_PX))
