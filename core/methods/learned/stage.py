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
from .channels import SHARE_LEFT, TEXTURE, gates_for, pairs_for
from .features import Aligned, Estimate, Features, by_cell, size_in_cells, turn_of
from .network import KNOWN_NOISE, Network, load_weights, padded_size
from .noise_shape import signature_of, trust_for
from .views import mirrored, transposed_negative

# A second view is worth its time once over this share of the picture has that share of its sigma left.
_BUSY_SHARE, _BUSY_LEFT = 0.25, 0.35


class _Fading(NamedTuple):
    """Where many frames are merged, the whole correction would dim faint spots, and flicker; but texture gains from it.

    Each pair is where a strength begins to rise and where it is full.
    """

    anywhere: tuple[float, float]  # shares of a frame's sigma that are left
    on_texture: tuple[float, float] = (0.26, 0.3)  # the same. Below them, it is not worth its time
    most_on_texture: float = 1.0
    texture: tuple[float, float] = (-1.2, -0.3)  # as the feature `TEXTURE`

    def strengths(self, log_shares: Grey, texture: Grey) -> Grey:
        anywhere, on_texture = (_rise(log_shares, *map(math.log, shares)) for shares in self[:2])
        return np.asarray(np.maximum(anywhere, self.most_on_texture * on_texture * _rise(texture, *self.texture)))


def _rise(values: Grey, low: float, high: float) -> Grey:
    return np.asarray(((values - low) / (high - low)).clip(0, 1))


class _Use(NamedTuple):
    """How a network is used: its fading in each kind of stream, and its `reach` as `trust_for` takes it."""

    still_camera: _Fading
    moving_camera: _Fading
    mosaic: _Fading
    reach: tuple[float, float]
    has_second_view: bool

    def fading(self, is_mosaic: bool, is_camera_still: bool) -> _Fading:
        return self.mosaic if is_mosaic else self.still_camera if is_camera_still else self.moving_camera


_NOT_ON_TEXTURE = _Fading((0.47, 0.55), most_on_texture=0)  # with no neighbours to go by, texture would flicker
USES = {
    "live": _Use(_NOT_ON_TEXTURE, _NOT_ON_TEXTURE, _NOT_ON_TEXTURE, reach=(1.12, 1.28), has_second_view=False),
    "best": _Use(
        still_camera=_Fading((0.35, 0.43)),
        moving_camera=_Fading((0.35, 0.43), texture=(-2, -1.2)),  # the merge loses faint texture too
        mosaic=_Fading((0.35, 0.43), (0.05, 0.1), 0.5, (-1.8, -1)),  # its texture always has its demosaicing to gain
        reach=(1.2, 1.4),  # the larger network is lost later
        has_second_view=True,
    ),
}


class LearnedStage:
    """The network's correction, with the weights of this `name`, which are for so many `neighbours`."""

    def __init__(self, name: str, neighbours: int, context: Context) -> None:
        layout = self._layout = context.layout
        self._use, self._workers = USES[name], context.workers
        height, width = padded_size(*size_in_cells(layout))
        weights, axes = load_weights(name), tuple(np.flatnonzero(turn_of(layout)).tolist())
        views = [weights, transposed_negative(weights, neighbours)] if self._use.has_second_view else [weights]
        self._known_noise, self._most_views = weights[KNOWN_NOISE], len(views)
        self._network = Network(
            [mirrored(view, axes) for view in views], pairs_for(neighbours), (height, width), self._workers
        )
        self._features = Features(context, neighbours, self._network.features)
        self._changes, self._room = aligned_zeros(height, 4 * len(layout.to_colours), width), layout.new_room()
        self._gates = np.array([gate for gate in gates_for(neighbours) if gate.into < self._changes.shape[1]], np.intp)

    def trust_in(self, analysed: Analysed) -> float:
        """The share of the correction that this frame's noise allows."""
        return trust_for(signature_of(analysed.noise), self._known_noise, self._use.reach)

    def corrected(
        self, analysed: Analysed, noisy: Sequence[Planes], estimate: Estimate, neighbours: Sequence[Aligned]
    ) -> Sequence[Planes]:
        """The estimate's result, corrected, which may be done in place. A mosaic's colour may come at full size."""
        if not (trust := self.trust_in(analysed)):
            return estimate.result
        features, result = self._features, self._layout.at_full_size(estimate.result, self._room)
        features.fill(analysed, noisy, estimate, result, neighbours)
        fading = self._use.fading(self._layout.pixel_format.is_bayer, estimate.is_camera_still)
        strengths = trust * fading.strengths(features.channel(SHARE_LEFT), features.channel(TEXTURE))
        strengths *= 1 - by_cell(estimate.shown[0], features.size)  # such pixels are far cleaner than their blocks say
        views = self._most_views if np.mean(features.channel(SHARE_LEFT) > math.log(_BUSY_LEFT)) > _BUSY_SHARE else 1
        features.sigmas[: features.size[0], : features.size[1]] *= strengths / views
        if len(boxes := self._network.confine(strengths)):
            self._network.run(boxes, views)
            self._apply(boxes, result)
        return [result]

    def _apply(self, boxes: Indices, planes: Planes) -> None:
        """What the correction has in common over the picture would be a shift, or a lattice of 2x2: that stays off."""
        features, changes, parts = self._features, self._changes, shares(boxes, self._workers)
        outputs = self._network.outputs.reshape(features.sigmas.size, -1)
        sums = np.empty((len(boxes), changes.shape[1] + 1), np.float32)
        gate = partial(kernels.add_gated, outputs, features.values, self._gates, features.sigmas)
        self._workers.run(
            partial(gate, boxes[part], changes, sums[part], aligned_zeros(2 * outputs.shape[1], 8)) for part in parts
        )
        common = sums[:, :-1].sum(axis=0) / sums[:, -1].sum()
        correct = partial(kernels.correct, changes, common, features.turn, features.sigmas, features.size, planes)
        self._workers.run(partial(correct, boxes[part]) for part in parts)
