"""Runs the denoiser on made-up shots up to where the network comes in, and keeps what that would see."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from shutterwise.core.analysis.records import Analysed
from shutterwise.core.analysis.window import Context
from shutterwise.core.arrays import Floats, Pixels, Planes
from shutterwise.core.chain import Chain
from shutterwise.core.methods.best.method import NEAR, Best, BestParameters
from shutterwise.core.methods.learned.features import Aligned, Estimate, Features
from shutterwise.core.methods.learned.noise_shape import signature_of
from shutterwise.core.methods.live.method import Live, LiveParameters
from shutterwise.core.planes.layout import ChannelLayout, DemosaicedLayout
from shutterwise.core.timing import Stopwatch
from shutterwise.core.workers import Workers

from .scenes import Material, clean_clip, fast_pan
from .sensors import Shot, shoot
from .targets import targets_of

NEIGHBOURS = {"live": 0, "best": 2 * NEAR}
_TAKEN_SHARE = 0.4  # of a clip's frames
_LARGEST_FEATURE, _LARGEST_TARGET = 6, 32
# Values are kept in a byte each, with finer steps near zero.
_ROOTS = (np.arange(256, dtype=np.float32) - 128) / 127


class Example(NamedTuple):
    """`features`, and `targets` as `targets_of` gives them, are bytes as [channel, y, x] over cells."""

    kind: str
    signature: Floats
    features: Pixels
    targets: Pixels


def _stored(values: Floats, largest: float) -> Pixels:
    roots = np.copysign(np.sqrt(np.minimum(np.abs(values) / largest, 1)), values)
    return np.ascontiguousarray(np.rint(128 + 127 * roots), np.uint8)


def _restored(stored: Pixels, largest: float) -> Floats:
    return cv2.LUT(stored.reshape(-1, stored.shape[-1]), largest * _ROOTS * np.abs(_ROOTS)).reshape(stored.shape)


def features_of(stored: Pixels) -> Floats:
    return _restored(stored, _LARGEST_FEATURE)


def targets_in(stored: Pixels) -> Floats:
    return _restored(stored, _LARGEST_TARGET)


def examples(name: str, material: Material, seed: int, number: int, white_share: float = 1.0) -> list[Example]:
    """From the clip with this `number`, which alone decides them. Negative ones are fast pans.

    Only a share of the clips with white noise give any.
    """
    random = np.random.default_rng([seed, number] if number >= 0 else [seed, -number, 1])
    count = int(random.integers(*random.choice([(2, 8), (9, 17), (22, 32)], p=(0.06, 0.88, 0.06))))
    clip, speeds = fast_pan(material, count, random) if number < 0 else (clean_clip(material, count, random), None)
    shot = shoot(clip, random, speeds)
    taken = set(random.permutation(len(shot.frames))[: math.ceil(_TAKEN_SHARE * min(count, 14))].tolist())
    look_ahead = int(random.choice((5, 5, 5, 0, 2, 8)))
    if shot.kind.endswith("white") and random.random() >= white_share:
        return []
    return drafted(name, shot, taken, look_ahead)


class _Recorder:
    """Takes the place of a method's learned stage."""

    def __init__(self, context: Context, neighbours: int, shot: Shot, taken: set[int]) -> None:
        self._layout, self._shot, self._taken = context.layout, shot, taken
        self._features, self._room = Features(context, neighbours), context.layout.new_room()
        self.made: list[Example] = []

    def trust_in(self, analysed: Analysed) -> float:
        return 1.0

    def corrected(
        self, analysed: Analysed, noisy: Sequence[Planes], estimate: Estimate, neighbours: Sequence[Aligned]
    ) -> Sequence[Planes]:
        if analysed.number in self._taken and analysed.row_gains is None:
            features, result = self._features, self._layout.at_full_size(estimate.result, self._room)
            features.fill(analysed, noisy, estimate, result, neighbours)
            height, width = features.size
            targets = targets_of(self._shot, analysed, self._layout, result, features.sigmas[:height, :width])
            shown = _stored(features.values[:height, :, :width].transpose(1, 0, 2), _LARGEST_FEATURE)
            self.made += [
                Example(self._shot.kind, signature_of(analysed.noise), shown, _stored(targets, _LARGEST_TARGET))
            ]
        return estimate.result


def drafted(name: str, shot: Shot, taken: set[int], look_ahead: int) -> list[Example]:
    first, workers = shot.frames[0], Workers(1)
    kind = DemosaicedLayout if first.pixel_format.is_bayer else ChannelLayout
    context = Context(kind(first.pixels, first.pixel_format, workers), workers, Stopwatch())
    method = (
        Best(context, 0, BestParameters())
        if name == "best"
        else Live(context, look_ahead, LiveParameters(learned="on"))
    )
    vars(method)["stage"] = recorder = _Recorder(context, NEIGHBOURS[name], shot, taken)
    chain = Chain(method, shot.colour)
    for number, frame in enumerate(shot.frames[: max(taken) + method.delay + 1]):
        chain.push(frame, shot.sigmas[number] if shot.sigmas else None, 1.0, None, False)
    if max(taken) + method.delay >= len(shot.frames):
        chain.flush()
    return recorder.made
