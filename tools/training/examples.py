"""Runs the denoiser on made-up shots up to where the network comes in, and keeps what that would see."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from shutterwise.core.analysis.window import Context
from shutterwise.core.arrays import Floats, Pixels
from shutterwise.core.methods.best.method import NEAR, Best, BestParameters
from shutterwise.core.methods.learned.features import Features
from shutterwise.core.methods.live.efforts import EFFORTS
from shutterwise.core.methods.live.method import Live, LiveParameters
from shutterwise.core.planes.layout import ChannelLayout, DemosaicedLayout
from shutterwise.core.timing import Stopwatch
from shutterwise.core.workers import Workers

from .scenes import Material, clean_clip, fast_pan
from .sensors import Shot, shoot

NEIGHBOURS = {"live": 0, "best": 2 * NEAR}
_TAKEN_SHARE = 0.4  # of a clip's frames
_LARGEST_FEATURE = 8
# Features are kept in a byte each, with finer steps near zero.
_ROOTS = (np.arange(256, dtype=np.float32) - 128) / 127
_FEATURE_OF_BYTE = _LARGEST_FEATURE * _ROOTS * np.abs(_ROOTS)


class Example(NamedTuple):
    """Both as [channel, y, x] over cells. `wanted` is the error of each colour at a cell's four pixels, and then the
    unit of the network's outputs. Both of those are in units of the frame's own root mean square error, so that every
    frame's decibels count alike."""

    features: Pixels
    wanted: Pixels


def features_of(stored: Pixels) -> Floats:
    return cv2.LUT(stored.reshape(-1, stored.shape[-1]), _FEATURE_OF_BYTE).reshape(stored.shape)


def examples(name: str, material: Material, seed: int, number: int) -> Iterator[Example]:
    """From the clip with this `number`, which alone decides them. Negative ones are fast pans."""
    random = np.random.default_rng([seed, number] if number >= 0 else [seed, -number, 1])
    count = int(random.integers(*random.choice([(2, 8), (9, 17), (22, 32)], p=(0.06, 0.88, 0.06))))
    clip, speeds = fast_pan(material, count, random) if number < 0 else (clean_clip(material, count, random), None)
    shot = shoot(clip, random, speeds)
    taken = set(random.permutation(len(shot.frames))[: math.ceil(_TAKEN_SHARE * min(count, 14))].tolist())
    return _drafted(name, shot, taken, int(random.choice((5, 5, 5, 0, 2, 8))))


def _drafted(name: str, shot: Shot, taken: set[int], look_ahead: int) -> Iterator[Example]:
    first, workers = shot.frames[0], Workers(1)
    layout = (DemosaicedLayout if first.pixel_format.is_bayer else ChannelLayout)(
        first.pixels, first.pixel_format, workers
    )
    context = Context(layout, workers, Stopwatch())
    best = Best(context, 0, BestParameters()) if name == "best" else None
    method = best or Live(context, look_ahead, LiveParameters())
    features, window = Features(context, NEIGHBOURS[name]), method.window
    for number in range(max(taken) + 1):
        coming = range(method.analyser.next_number, min(number + method.delay + 1, len(shot.frames)))
        for later in coming:
            method.analyser.add(shot.frames[later], shot.sigmas[later] if shot.sigmas else None, 1.0)
        for later in coming:
            method.add(window.frames[later], 0)
        analysed = window.frames[number]
        estimate = (
            method.draft(analysed)
            if isinstance(method, Best)
            else method.draft(analysed, EFFORTS[0], method.new_estimate())
        ).estimate
        if number not in taken or analysed.row_gains is not None:
            continue
        if len(neighbours := best.neighbours(analysed) if best else []) == NEIGHBOURS[name]:
            features.fill(analysed, window.layers_in(analysed.slot), estimate, neighbours)
            pixels, picture = layout.output_of(estimate.result, analysed.white_level, analysed.balance).finish()
            errors = np.atleast_3d(shot.truth[number] - (pixels if picture is None else picture)) * layout.scale
            height, width = features.size
            values, sigmas = features.values[:height, :, :width], features.sigmas[:height, :width]
            # The outputs are in the planes' units, which for RGB are the root of three times a colour's.
            yield _example(values, errors, sigmas / math.sqrt(layout.planes))


def _example(features: Floats, errors: Floats, sigmas: Floats) -> Example:
    height, width = sigmas.shape
    by_cell = (
        np.broadcast_to(errors, (2 * height, 2 * width, 3)).reshape(height, 2, width, 2, 3).transpose(4, 1, 3, 0, 2)
    )
    usual = math.sqrt(max(float(np.mean(errors**2)), 0.25 * float(np.mean(sigmas**2))))
    wanted = np.concatenate([by_cell.reshape(12, height, width), sigmas[None]]) / usual
    roots = np.copysign(np.sqrt(np.minimum(np.abs(features) / _LARGEST_FEATURE, 1)), features)
    return Example(np.rint(128 + 127 * roots).astype(np.uint8).transpose(1, 0, 2).copy(), wanted.astype(np.float16))
