"""A U-Net on cells, run by our own kernel. `app/training/model.py` is the same network for training."""

import io
import math
from collections.abc import Mapping
from functools import cache, partial
from importlib.resources import files
from itertools import product
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...vectors.jit import aligned_zeros, single
from ...workers import Workers
from .kernels import CELLS_AT_ONCE, CHANNELS_AT_ONCE, Convolution, Walk, convolve

_DEEPEST_STEP = 4  # cells to one of the coarsest level
_BAND_ROWS = 64


@cache
def load_weights(name: str) -> Mapping[str, Floats]:
    """Each convolution's are [output, input, y, x]."""
    with np.load(io.BytesIO((files("shutterwise.assets") / f"{name}.npz").read_bytes())) as stored:
        return {key: stored[key].astype(np.float32) for key in stored.files}


def padded_cells(count: int) -> int:
    return max(-(-count // _DEEPEST_STEP), CELLS_AT_ONCE) * _DEEPEST_STEP


class _Sheet(NamedTuple):
    """Activations as [y, x, channel], with a border of one cell that stays zero."""

    values: Floats

    @classmethod
    def of(cls, height: int, width: int, channels: int) -> "_Sheet":
        return cls(aligned_zeros(height + 2, width + 2, channels))

    @property
    def size(self) -> tuple[int, int]:
        return self.values.shape[0] - 2, self.values.shape[1] - 2

    def walk(self, stride: int = 1, down: int = 0, across: int = 0) -> Walk:
        row, cell = self.values[0].size, self.values.shape[2]
        return Walk((1 + down) * row + (1 + across) * cell, stride * row, stride * cell)

    def like(self) -> "_Sheet":
        return _Sheet(aligned_zeros(*self.values.shape))


class Network:
    """For so many cells, which `padded_cells` gives. Fill `features[y, channel, x]`, and `run` it."""

    def __init__(self, weights: Mapping[str, Floats], size: tuple[int, int], workers: Workers) -> None:
        self._weights, self._workers = weights, workers
        self._steps: list[list[partial[None]]] = []
        channels, inputs = weights["stem.weight"].shape[:2]
        self.features, stem = aligned_zeros(size[0], inputs, size[1]), _Sheet.of(*size, channels)
        how = _convolution(weights["stem.weight"], weights["stem.bias"], np.arange(inputs) * size[1])
        self._plan(how, self.features, Walk(0, inputs * size[1], 1), stem, stem.walk(), size)
        self._outputs = _Sheet.of(*size, -(-len(weights["head.bias"]) // CHANNELS_AT_ONCE) * CHANNELS_AT_ONCE)
        self._convolve("head", self._level("body", stem), self._outputs)

    def run(self) -> Floats:
        """The outputs as [1 + y, 1 + x, channel]."""
        for tasks in self._steps:
            self._workers.run(tasks)
        return self._outputs.values

    def _level(self, name: str, source: _Sheet) -> _Sheet:
        """Three sheets take turns."""
        inner, first = source.like(), source.like()
        self._block(f"{name}.before", source, inner, first)
        if (down := self._weights.get(f"{name}.down.weight")) is None:
            return first
        coarse = _Sheet.of(source.size[0] // 2, source.size[1] // 2, len(down))
        self._convolve(f"{name}.down", first, coarse)
        self._enlarge(f"{name}.up", self._level(f"{name}.deeper", coarse), first, source)
        self._block(f"{name}.after", source, inner, first)
        return first

    def _block(self, name: str, source: _Sheet, inner: _Sheet, out: _Sheet) -> None:
        self._convolve(f"{name}.first", source, inner, rectifies=True)
        self._convolve(f"{name}.second", inner, out, skipped=source)

    def _convolve(
        self, name: str, source: _Sheet, out: _Sheet, rectifies: bool = False, skipped: _Sheet | None = None
    ) -> None:
        weights = self._weights[f"{name}.weight"]
        side, (_, row, cell) = weights.shape[2], source.walk()
        taps = np.arange(side) - (side - 1) // 2
        offsets = np.add.outer(np.add.outer(taps * row, taps * cell), np.arange(weights.shape[1])).ravel()
        how = _convolution(weights, self._weights[f"{name}.bias"], offsets, rectifies, skipped is not None)
        self._plan(how, source.values, source.walk(2 if side == 2 else 1), out, out.walk(), out.size, skipped)

    def _enlarge(self, name: str, coarse: _Sheet, skipped: _Sheet, out: _Sheet) -> None:
        """Each of four cells has every fourth output, as after a pixel shuffle."""
        weights, biases, tasks = self._weights[f"{name}.weight"], self._weights[f"{name}.bias"], []
        for number, (down, across) in enumerate(product(range(2), repeat=2)):
            how = _convolution(weights[number::4], biases[number::4], np.arange(weights.shape[1]), adds=True)
            self._plan(how, coarse.values, coarse.walk(), out, out.walk(2, down, across), coarse.size, skipped)
            tasks += self._steps.pop()
        self._steps.append(tasks)

    def _plan(
        self, how: Convolution, source: Floats, reading: Walk, out: _Sheet, writing: Walk, size: tuple[int, int],
        skipped: _Sheet | None = None,
    ) -> None:  # fmt: skip
        arrays = source.reshape(-1), reading, (skipped or out).values.reshape(-1), out.values.reshape(-1), writing
        bands = self._workers.share(0, size[0], _BAND_ROWS)
        self._steps.append([partial(convolve, how, *arrays, size[1], *band) for band in bands])


def _convolution(
    weights: Floats, biases: Floats, offsets: Floats, rectifies: bool = False, adds: bool = False
) -> Convolution:
    groups, count = -(-len(biases) // CHANNELS_AT_ONCE), len(biases)
    by_input, padded_biases = (
        np.zeros((groups * CHANNELS_AT_ONCE, len(offsets))),
        aligned_zeros(groups, CHANNELS_AT_ONCE),
    )
    by_input[:count], padded_biases.reshape(-1)[:count] = weights.transpose(0, 2, 3, 1).reshape(count, -1), biases
    grouped = aligned_zeros(groups, len(offsets), CHANNELS_AT_ONCE)
    grouped[:] = by_input.reshape(groups, CHANNELS_AT_ONCE, -1).transpose(0, 2, 1)
    return Convolution(offsets.astype(np.intp), grouped, padded_biases, single(0 if rectifies else -math.inf), adds)
