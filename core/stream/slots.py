"""Where the planes of the frames in hand are kept."""

from typing import NamedTuple

import numpy as np

from ..arrays import BlockMap, Floats, Planes
from ..planes.layer import Layer
from ..vectors.bands import BANDS
from ..vectors.jit import aligned_zeros
from ..vectors.width import LANES


class Slots(NamedTuple):
    """One layer of several frames. A coefficient's noise is its band's `variance` times its entry in `spectrum`."""

    planes: Planes  # [slot]
    variance: BlockMap  # [slot, plane, row, column, band]
    spectrum: Floats  # [plane, coefficient]
    basis: Floats  # [from channels to planes, and back]


def new_variance(count: int, layer: Layer) -> BlockMap:
    """[count, plane, row, column, band], with room after it for the overhang of a last group of blocks."""
    size = count * layer.planes * layer.grid[0] * layer.grid[1] * BANDS
    room = aligned_zeros(size + BANDS * LANES)
    room += 1
    return room[:size].reshape(count, layer.planes, *layer.grid, BANDS)


def new_slots(count: int, layer: Layer) -> Slots:
    spectrum, basis = np.ones((layer.planes, 64), np.float32), np.stack([layer.basis, layer.to_channels])
    return Slots(aligned_zeros(count, *layer.shape), new_variance(count, layer), spectrum, basis)
