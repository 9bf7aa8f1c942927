"""The last touches to a result's planes before they become a frame."""

import math

import numpy as np

from ..analysis.flicker import by_line
from ..analysis.records import Analysed
from ..arrays import Planes
from ..planes.layout import Layout

# Rounding would change the brightness of a picture that is only a few steps above zero. In the frame's own units:
_DIM_LEVELS = ((4, 0.1), (25, 0.7))  # the mean level below which, and the sigma above which, it is dithered
_SIDE = 8


def _ordered_dither() -> Planes:
    order = np.zeros((1, 1))
    while len(order) < _SIDE:
        order = np.block([[4 * order, 4 * order + 2], [4 * order + 3, 4 * order + 1]])
    return np.asarray((order + 0.5) / order.size - 0.5, np.float32)


DITHER = _ordered_dither()


class Finisher:
    """One frame's finish. It puts flicker's bands back, and dithers counts of a few photons to keep their light."""

    def __init__(self, analysed: Analysed, layout: Layout) -> None:
        self._gains = [
            None if analysed.row_gains is None else by_line(analysed.row_gains, number, layer.shape[1])
            for number, layer in enumerate(layout.layers)
        ]
        some, curve = analysed.view.means[:, ::4, ::4], analysed.balance.curve
        level = float(curve.undo(curved := some.sum() / (some.size * layout.scale)))
        dithers = not layout.is_float and any(
            level < dim and analysed.noise.sigma > noisy for dim, noisy in _DIM_LEVELS
        )
        step = layout.scale * math.sqrt(layout.planes)
        self._dither = DITHER * np.float32(step * curve.slope(curved)) if dithers else None

    def __call__(self, layer: int, planes: Planes, top: int = 0) -> None:
        """Finish lines of a layer in place, from `top` on, which is a multiple of eight."""
        if (gains := self._gains[layer]) is not None:
            planes *= gains[top : top + planes.shape[1]]
        if self._dither is not None and layer == 0:
            height, width = planes.shape[1:]
            planes[0] += np.tile(self._dither, (-(-height // _SIDE), width // _SIDE))[:height]
