"""How the network's outputs change a result."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...analysis.records import Analysed
from ...analysis.window import Context
from ...arrays import Grey, Indices, Planes
from ...vectors.jit import aligned_zeros
from . import kernels
from .boxes import shares
from .features import SHARE_LEFT, Aligned, Estimate, Features, gates_for, pairs_for, pictures_of, size_in_cells, turn_of
from .kernels import Picture
from .network import Network, load_weights, mirrored, padded_size


class _Ramp(NamedTuple):
    """A rise in the correction's strength, of this `height`, between two shares of a frame's sigma that are left."""

    low: float
    high: float
    height: float

    def at(self, log_shares: Grey) -> Grey:
        slope = self.height / math.log(self.high / self.low)
        return np.asarray(((log_shares - math.log(self.low)) * slope).clip(0, self.height))


def _fading_of(name: str, is_mosaic: bool) -> list[_Ramp]:
    """The ramps of strength. Where many frames are merged, the whole correction would flicker and dim faint spots.

    Where very many are, even a quarter is not worth its time; but a mosaic still gains from it.
    """
    if name == "live":
        return [_Ramp(0.47, 0.55, 1)]
    return [_Ramp(0.1, 0.15, 0.25) if is_mosaic else _Ramp(0.22, 0.28, 0.25), _Ramp(0.33, 0.45, 0.75)]


class LearnedStage:
    """The network's correction, with the weights of this `name`, which are for so many `neighbours`."""

    def __init__(self, name: str, neighbours: int, context: Context) -> None:
        layout, self._workers = context.layout, context.workers
        self._fading = _fading_of(name, layout.pixel_format.is_bayer)
        height, width = padded_size(*size_in_cells(layout))
        weights = mirrored(load_weights(name), tuple(np.flatnonzero(turn_of(layout))))
        self._network = Network(weights, pairs_for(neighbours), (height, width), self._workers)
        self._features = Features(context, neighbours, self._network.features)
        by_plane = gates_for(neighbours)[: sum(layer.planes for layer in layout.layers)]
        self._gates = np.array([(4 * plane, *gate) for plane, gates in enumerate(by_plane) for gate in gates], np.intp)
        self._changes = aligned_zeros(height, 4 * len(by_plane), width)

    def correct(
        self,
        analysed: Analysed,
        noisy: Sequence[Planes],
        estimate: Estimate,
        neighbours: Sequence[Aligned],
        out: Sequence[Planes],
    ) -> None:
        """Correct a frame. `out` must hold the estimate's result, and may be that itself."""
        features = self._features
        features.fill(analysed, noisy, estimate, neighbours)
        strengths = np.sum([ramp.at(features.channel(SHARE_LEFT)) for ramp in self._fading], axis=0)
        features.sigmas[: features.size[0], : features.size[1]] *= strengths
        if len(boxes := self._network.confine(strengths)):
            self._network.run(boxes)
            self._apply(boxes, pictures_of(out))

    def _apply(self, boxes: Indices, pictures: Sequence[Picture]) -> None:
        """What the correction has in common over the picture would be a shift, or a lattice of 2x2: that stays off."""
        features, changes, parts = self._features, self._changes, shares(boxes, self._workers)
        outputs = self._network.outputs.reshape(features.sigmas.size, -1)
        sums = np.empty((len(boxes), changes.shape[1] + 1), np.float32)
        gate = partial(kernels.add_gated, outputs, features.values, self._gates, features.sigmas)
        self._workers.run(
            partial(gate, boxes[part], changes, sums[part], aligned_zeros(2 * outputs.shape[1], 8)) for part in parts
        )
        common = sums[:, :-1].sum(axis=0) / sums[:, -1].sum()
        where = features.turn, features.sigmas, features.size
        self._workers.run(
            partial(kernels.correct, changes, common, 4 * plane, *where, picture, boxes[part])
            for plane, picture in enumerate(pictures)
            for part in parts
        )
