"""The frames in hand: their records, and the memory that holds their planes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import BlockMap, Floats, Planes
from ..noise.calibration import Calibration
from ..noise.outliers import FRAMES_TO_CONFIRM
from ..planes.layer import Layer
from ..planes.layout import Layout
from ..timing import Stopwatch
from ..vectors.bands import BANDS
from ..vectors.jit import aligned_zeros, kernel
from ..vectors.memory import full_row, item, store
from ..vectors.width import LANES
from ..workers import Workers
from .records import Analysed

EPOCH_FRAMES = 64


class Epochs(NamedTuple):
    """A stream that `restarts` forgets all every `EPOCH_FRAMES`, so its pieces equal the whole bit for bit."""

    restarts: bool = True

    def of(self, number: int) -> int:
        return number // EPOCH_FRAMES if self.restarts else 0

    def begins_at(self, number: int) -> bool:
        return self.restarts and number % EPOCH_FRAMES == 0


@dataclass(frozen=True, eq=False)
class Context:
    """What stays the same for a whole stream. `first_number` is where in it this piece starts."""

    layout: Layout
    workers: Workers
    stopwatch: Stopwatch
    calibration: Calibration | None = None
    first_number: int = 0


class Slots(NamedTuple):
    """One layer of several frames. A coefficient's noise is its band's `variance` times its entry in `spectrum`."""

    planes: Planes  # [slot]
    variance: BlockMap  # [slot, plane, row, column, band]
    spectrum: Floats  # [plane, coefficient]
    basis: Floats  # [from channels to planes, and back]


def new_variance(count: int, layer: Layer) -> BlockMap:
    """Variances as [count, plane, row, column, band], with room after them for a last group's overhang."""
    size = count * layer.planes * layer.grid[0] * layer.grid[1] * BANDS
    variances = aligned_zeros(size + BANDS * LANES)
    variances += 1
    return variances[:size].reshape(count, layer.planes, *layer.grid, BANDS)


def new_slots(count: int, layer: Layer) -> Slots:
    spectrum, basis = np.ones((layer.planes, 64), np.float32), np.stack([layer.basis, layer.to_channels])
    return Slots(aligned_zeros(count, *layer.shape), new_variance(count, layer), spectrum, basis)


@kernel
def spread_over_bands(variance: BlockMap, by_band: BlockMap) -> None:
    """Give all bands of a block its `variance[plane, row, column]`. One plane of that will do for several."""
    for plane in range(len(by_band)):
        for row in range(by_band.shape[1]):
            for column in range(by_band.shape[2]):
                store(by_band, (plane, row, column), full_row(item(variance, (plane % len(variance), row, column))))


class FrameWindow:
    """A frame with `past` before it, `future` after it, and one more that is being added. The analyser writes them.

    The merge reads all its sources from one array, so the method's `own_slots` lie after the frames'.
    """

    def __init__(self, context: Context, past: int, future: int, own_slots: int = 0, restarts: bool = True) -> None:
        self.epochs = Epochs(restarts)
        self.context, self.length = context, max(past + future + 2, FRAMES_TO_CONFIRM)
        self.own_slots = range(self.length, self.length + own_slots)
        self.slots = [new_slots(self.own_slots.stop, layer) for layer in context.layout.layers]
        self.frames: dict[int, Analysed] = {}

    def planes_of(self, analysed: Analysed) -> Planes:
        """The planes of its main layer."""
        planes: Planes = self.slots[0].planes[analysed.slot]
        return planes

    def layers_in(self, slot: int) -> list[Planes]:
        return [slots.planes[slot] for slots in self.slots]
