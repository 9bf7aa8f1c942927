"""Method `liu-freeman`: non-local means over each pixel's nearest patches in the frames along its motion path."""

import math
from dataclasses import dataclass, field
from functools import partial
from itertools import product

import cv2
import numpy as np

from ....analysis.records import Analysed
from ....analysis.window import Context
from ....arrays import Floats, Grey, Indices, MotionField
from ....motion.flow import ANYWHERE
from ....motion.tracking import local_motion
from ....planes.kernels import MARGIN
from ....workers import spans
from ...parameters import BytesAPixel, Parameters, between, one_of
from ..method import Estimated, ReferenceMethod
from ..patches import patch_weights
from .dense_flow import dense_flow, pixel_grid
from .kernels import add_support, search_nearest

_BAND_ROWS = 160
_HALF_STEPS = np.array([(0, 16, 0, 0), (-1, 9, 9, -1)], np.float32) / 16  # cubic
_NORMALS = 1_000_003
_START_SIGMA, _EM_ROUNDS = 20 / 255, 50
_WIDEST = 3.0  # a wider bandwidth averages patches that are plainly unlike


@dataclass(frozen=True)
class LiuFreemanParameters(Parameters):
    neighbours: int = between(11, 1, 64)  # K, with the patch itself
    patch: int = one_of(7, 3, 5)
    rounds: int = between(4, 0, 50)
    decay: float = between(0.9, 0.0, 1.0)
    bandwidth: float = between(0.58, 0.25, 10.0)  # sigma_t over the noise's sigma
    fair_self: bool = one_of(True, False)
    smoothness: float = between(12.0, 0.1, 1000.0)
    seed: int = between(0, 0, 2**32)

    @property
    def memory(self) -> BytesAPixel:
        lists = 100 * self.neighbours  # of the nearest patches
        return BytesAPixel(810 + lists, 1350 + lists, 500 + lists / 4)


def _em_step(squares: Floats, sigma: float, counts: Indices | float = 1.0) -> float:
    gaussian = np.exp(-squares / (2 * sigma**2))
    inlier = counts * gaussian / (gaussian + math.sqrt(2 * math.pi) * sigma / 2)
    return max(math.sqrt((squares * inlier).sum() / max(inlier.sum(), 1e-12)), 1e-6)


def estimate_spread(differences: Floats) -> float:
    """The sigma, by EM, of the Gaussian part of differences on a 0-1 scale whose outliers are uniform in -1 to 1."""
    squares, sigma = np.square(differences, dtype=np.float64), _START_SIGMA
    for _ in range(_EM_ROUNDS):
        before, sigma = sigma, _em_step(squares, sigma)
        if abs(sigma - before) < 1e-4 * before:
            break
    return sigma


def without_bias(estimate: float) -> float:
    """The sigma of the Gaussian for which EM gives this estimate: it takes the tails for outliers, and so runs low."""
    units, sigma = np.linspace(0.02, 5, 125), estimate
    for _ in range(10):
        sigma *= estimate / _em_step((sigma * units) ** 2, estimate, np.exp(-(units**2) / 2))
    return min(sigma, 2 * estimate)


@dataclass(eq=False)
class _Prepared:
    shifted: Floats  # [down, across]: the channels, padded as planes are, sampled so many half pixels further on
    grey: Grey
    nearest: Indices
    flows: dict[int, MotionField] = field(default_factory=dict)  # to the frame before (-1) and after (1)

    @property
    def channels(self) -> Floats:
        return np.asarray(self.shifted[0, 0])


class LiuFreeman(ReferenceMethod):
    parameter_type = LiuFreemanParameters

    def __init__(self, context: Context, look_ahead: int, parameters: LiuFreemanParameters) -> None:
        super().__init__(context, reach=max(look_ahead, 1), delay=look_ahead)
        self._parameters = parameters
        self._grid = pixel_grid((context.layout.height, context.layout.width))
        self._prepared: dict[int, _Prepared] = {}

    def estimate(self, analysed: Analysed) -> Estimated:
        layout, settings = self._layout, self._parameters
        self._prepared = self.prepared_around(analysed, self._prepared, self._prepare)
        pairs = [(number, side) for number in self._prepared for side in (-1, 1) if number + side in self._prepared]
        self._workers.run(
            partial(self._find_flow, *pair) for pair in pairs if pair[1] not in self._prepared[pair[0]].flows
        )
        sigmas = self._sigmas(analysed)
        assumed = np.maximum(sigmas * analysed.strength, math.sqrt(layout.least_variance))
        scales = 1 / (2 * (min(settings.bandwidth, _WIDEST) * assumed) ** 2 * layout.planes)
        weights = (scales[:, None, None] * patch_weights(settings.patch // 2, gaussian=True)).astype(np.float32)
        centre, sums = self._prepared[analysed.number], np.zeros((layout.planes + 1, layout.height, layout.width))

        def add(other: _Prepared, path: MotionField, distance: int) -> None:
            work = partial(
                add_support,
                centre.channels,
                other.shifted,
                other.nearest,
                path,
                weights,
                settings.patch // 2,
                settings.decay**distance,
                sums,
            )
            self._workers.run(partial(work, *rows) for rows in spans(0, layout.height, _BAND_ROWS // 2))

        add(centre, self._grid, 0)
        if settings.fair_self:  # in place of a distance of zero, the 2 sigma squared of a perfect match
            surplus = 1 - math.exp(-(min(settings.bandwidth, _WIDEST) ** -2))
            sums[:-1] -= surplus * layout.picture(centre.channels).astype(float)
            sums[-1] -= surplus
        own_weight = sums[-1].copy()
        for side in (-1, 1):
            path, here = self._grid, centre
            for distance in range(1, self.delay + 1):
                if not (other := self._prepared.get(analysed.number + side * distance)):
                    break
                path = path + cv2.remap(here.flows[side], path, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
                add(here := other, path, distance)
        borrowed, sigma = 1 - own_weight / sums[-1], math.sqrt((sigmas**2).mean()) / layout.scale
        return Estimated(layout.planes_of(sums[:-1] / sums[-1]), borrowed.astype(np.float32), sigma=sigma)

    def _prepare(self, analysed: Analysed) -> _Prepared:
        layout, settings = self._layout, self._parameters
        planes = self.window.planes_of(analysed)
        channels = layout.channels_of(planes)
        shape = layout.height, layout.width, settings.neighbours
        nearest, distances = np.empty((*shape, 2), np.int32), np.empty(shape, np.float32)
        weights = np.stack([patch_weights(settings.patch // 2, gaussian=False)] * layout.planes)

        def search(first: int, last: int) -> None:
            normals = np.random.default_rng([settings.seed, analysed.number, first]).standard_normal(
                _NORMALS, np.float32
            )
            search_nearest(
                channels, weights, settings.patch // 2, settings.rounds, normals, nearest, distances, first, last
            )

        self._workers.run(partial(search, *rows) for rows in spans(0, layout.height, _BAND_ROWS))
        sample = partial(cv2.sepFilter2D, ddepth=-1, anchor=(1, 1))
        steps = product(_HALF_STEPS, _HALF_STEPS, channels)
        shifted = np.array([sample(channel, kernelX=across, kernelY=down) for down, across, channel in steps])
        return _Prepared(
            shifted.reshape(2, 2, *channels.shape), cv2.convertScaleAbs(layout.picture(channels).mean(axis=0)), nearest
        )

    def _find_flow(self, number: int, side: int) -> None:
        """Find the dense flow, starting from `live`'s block motion: on its own it could not follow a fast pan."""
        analysed, other = self.window.frames[number], self.window.frames[number + side]
        motion = local_motion(analysed.view, other.view, *analysed.step_to(other), ANYWHERE)
        blocks = cv2.resize(motion.offsets, None, fx=8, fy=8)
        start = np.ascontiguousarray(blocks[MARGIN:, MARGIN:][: self._layout.height, : self._layout.width])
        source = self._prepared[number]
        source.flows[side] = dense_flow(
            source.grey, self._prepared[number + side].grey, start, self._parameters.smoothness
        )

    def _sigmas(self, analysed: Analysed) -> Floats:
        """The noise of each channel, in working units."""
        layout, own = self._layout, self._prepared[analysed.number]
        side = 1 if analysed.number + 1 in self._prepared else -1
        sigmas = np.full(layout.planes, analysed.noise.sigma * layout.scale)
        if analysed.stated_sigma is None and side in own.flows:
            # The nearest pixel, since interpolation would smooth the noise away.
            x, y = np.rint(self._grid + own.flows[side]).astype(int).transpose(2, 0, 1)
            if (inside := (x >= 0) & (x < layout.width) & (y >= 0) & (y < layout.height)).any():
                other = layout.picture(self._prepared[analysed.number + side].channels)
                differences = layout.picture(own.channels)[:, inside] - other[:, y[inside], x[inside]]
                sigmas = np.array(
                    [255 * without_bias(estimate_spread(channel / 255)) / math.sqrt(2) for channel in differences]
                )
        return sigmas
