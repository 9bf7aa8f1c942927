"""A U-Net on cells, run by our own kernels. `tools/training/model.py` is the same network for training."""

import io
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from importlib.resources import files
from itertools import chain, count, takewhile
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Grey, Indices
from ...vectors.jit import aligned_zeros, single
from ...workers import ScratchPool, Workers
from . import winograd
from .boxes import Patches, shares
from .convolution import CELLS_AT_ONCE, CHANNELS_AT_ONCE, Convolution, Walk
from .fused import run_block, run_plain, run_stem, run_tiled
from .winograd import TILE_CELLS

KNOWN_NOISE = "known_noise"  # the key, beside the weights, of how they did on many kinds of noise
_DEEPEST_STEP = 4  # cells to one of the coarsest level
_LEAST_STRENGTH = 0.1  # of a patch, on average. Those with less have a hundredth of the gain
_WIDEST_LANES = 16  # on any processor, so that the padding is the same on all


@cache
def load_weights(name: str) -> Mapping[str, Floats]:
    """A network's weights. Each convolution's are [y, x, input, output]."""
    with np.load(io.BytesIO((files("shutterwise.assets") / f"{name}.npz").read_bytes())) as stored:
        return {key: stored[key].astype(np.float32) for key in stored.files}


def padded_size(height: int, width: int) -> tuple[int, int]:
    """The network's size in cells: whole ones on the coarsest level, and whole vectors."""
    least = max(width, CELLS_AT_ONCE * _DEEPEST_STEP)
    return height + -height % _DEEPEST_STEP, least + -least % _WIDEST_LANES


def _walk(sheet: Floats, stride: int = 1, down: int = 0) -> Walk:
    return Walk(down * sheet[0].size, stride * sheet[0].size, stride * sheet.shape[2])


class _Work(NamedTuple):
    scale: int  # the finest cells to one of those that it takes
    do: Callable[[Indices], None]


def _work_through(step: Sequence[_Work], boxes: Indices) -> None:
    for work in step:
        work.do(boxes // work.scale)


class Network:
    """The U-Net, for a `padded_size`. Fill `features[y, channel, x]`, and `run` it.

    The last features are its own work: one for each of the `pairs`. Activations are *sheets* of [y, x, channel].
    Its `views` are sets of weights of one shape, which take turns on the same sheets.
    """

    def __init__(
        self, views: Sequence[Mapping[str, Floats]], pairs: Sequence[tuple[int, int]], size: tuple[int, int],
        workers: Workers,
    ) -> None:  # fmt: skip
        self._workers = workers
        widest = max(values.shape[-1] for key, values in views[0].items() if ".first." in key)
        self._scratch_pool = ScratchPool(partial(winograd.new_scratch, widest, TILE_CELLS * size[1] * widest))
        self.features = aligned_zeros(size[0], views[0]["stem.direct.weight"].shape[2], size[1])
        self._sheets: dict[str, Floats] = {}
        self._plans: list[list[list[_Work]]] = []  # each view's steps, of which each waits for the one before to end
        for number, weights in enumerate(views):
            self._weights = weights
            self._plans.append([])
            body, self.outputs = self._level("body", self._stem(pairs)), self._sheet_for("head", size)
            self._convolve("head", body, self.outputs, adds=number > 0)
        self._patches = Patches(size, TILE_CELLS * max(map(self._scale, self._sheets.values())))
        self._in_use = np.zeros(self._patches.shape, bool)

    def confine(self, strengths: Grey) -> Indices:
        """The boxes that are worth a `run`, given the share of the correction that each cell will get.

        What lies outside them then counts as beyond the picture's edge.
        """
        patches = self._patches.means(strengths) > _LEAST_STRENGTH
        given_up = self._patches.boxes(self._in_use & ~patches)
        for sheet in self._sheets.values():
            for top, bottom, left, right in (given_up // self._scale(sheet)).tolist():
                sheet[top:bottom, left:right] = 0
        self._in_use = patches
        return self._patches.boxes(patches)

    def run(self, boxes: Indices, views: int = 1) -> None:
        """Fills `outputs[y, x, channel]` there, with the sum of so many views."""
        parts = shares(boxes, self._workers)
        for step in chain(*self._plans[:views]):
            self._workers.run(partial(_work_through, step, boxes[part]) for part in parts)

    def _scale(self, sheet: Floats) -> int:
        return len(self.features) // len(sheet)

    def _sheet(self, name: str, *shape: int) -> Floats:
        if name not in self._sheets:
            self._sheets[name] = aligned_zeros(*shape)
        return self._sheets[name]

    def _sheet_for(self, name: str, size: Sequence[int]) -> Floats:
        """That for the outputs of this convolution."""
        groups = -(-len(self._weights[f"{name}.bias"]) // CHANNELS_AT_ONCE)
        return self._sheet(name, *size[:2], groups * CHANNELS_AT_ONCE)

    def _stem(self, pairs: Sequence[tuple[int, int]]) -> Floats:
        height, inputs, width = self.features.shape
        planes, out = np.arange(inputs) * width, self._sheet_for("stem.direct", (height, width))
        hows = self._how("stem.direct", planes), self._how("stem.first", planes), self._how("stem.second")
        arrays = np.array(pairs, np.intp), self.features, self.features.ravel(), out.ravel()
        self._plan(out, partial(self._scratch_pool.call, run_stem, *hows, *arrays))
        return out

    def _level(self, name: str, sheet: Floats) -> Floats:
        """Plan one level of the U-Net. Two sheets take turns."""
        spare = self._sheet(name, *sheet.shape)
        for part in ("before", "after"):
            if part == "after" and f"{name}.down.weight" in self._weights:
                coarse = self._sheet_for(f"{name}.down", [side // 2 for side in sheet.shape])
                self._convolve(f"{name}.down", sheet, coarse)
                self._enlarge(f"{name}.up", self._level(f"{name}.deeper", coarse), sheet)
            blocks = (f"{name}.{part}.{number}" for number in count())
            for block in takewhile(lambda block: f"{block}.first.weight" in self._weights, blocks):
                sheet, spare = self._block(block, sheet, spare)
        return sheet

    def _block(self, name: str, sheet: Floats, spare: Floats) -> tuple[Floats, Floats]:
        """Plan a residual block. Returns the sheet that has the result, and the other."""
        first, second, flat = self._how(f"{name}.first"), self._how(f"{name}.second"), sheet.ravel()
        if len(self._weights[f"{name}.second.weight"]) == 1:
            both = partial(self._scratch_pool.call, run_block, first, second, sheet[None], flat, spare.ravel())
            self._plan(sheet, both, sees_beyond_a_box=True)
            return spare, sheet
        for how, source, out in ((first, sheet, spare), (second, spare, sheet)):
            one = partial(self._scratch_pool.call, run_tiled, how, source[None], flat, out.ravel())
            self._plan(sheet, one, sees_beyond_a_box=True)
        return sheet, spare

    def _convolve(self, name: str, source: Floats, out: Floats, adds: bool = False) -> None:
        """Plan a convolution of 1x1, or of 2x2, which halves the size."""
        side, flat = len(self._weights[f"{name}.weight"]), out.ravel()
        offsets = np.add.outer(np.arange(side) * source[0].size, np.arange(side * source.shape[2])).ravel()
        arrays = source.ravel(), _walk(source, side), flat, flat, _walk(out)
        self._plan(out, partial(run_plain, self._how(name, offsets)._replace(adds=adds), *arrays))

    def _enlarge(self, name: str, coarse: Floats, fine: Floats) -> None:
        """Plan to add half of the outputs to the upper two of four cells, and half to the lower two."""
        weights, biases = (np.split(self._weights[f"{name}.{kind}"], 2, axis=-1) for kind in ("weight", "bias"))
        arrays = coarse.ravel(), _walk(coarse), fine.ravel(), fine.ravel()
        for down in range(2):
            how = _convolution(weights[down][0], biases[down], np.arange(coarse.shape[2]), False, True)
            self._plan(coarse, partial(run_plain, how, *arrays, _walk(fine, 2, down)))

    def _how(self, name: str, offsets: Floats | None = None) -> Convolution:
        """A convolution. Each `first` rectifies, and each `second` adds. Inputs lie side by side, or at `offsets`."""
        weights = self._weights[f"{name}.weight"]
        by_term = weights.reshape(1, -1, weights.shape[3])
        if len(weights) == 3:
            by_term = np.einsum("tk,kio->tio", winograd.TERMS_OF_TAPS, weights.reshape(9, *weights.shape[2:]))
        offsets = np.arange(weights.shape[2]) if offsets is None else offsets
        kind = name.endswith("first"), name.endswith("second")
        return _convolution(by_term, self._weights[f"{name}.bias"], offsets, *kind)

    def _plan(self, sheet: Floats, do: Callable[[Indices], None], sees_beyond_a_box: bool = False) -> None:
        """Plan work on the cells of this sheet."""
        steps = self._plans[-1]
        if sees_beyond_a_box or not steps:
            steps.append([])
        steps[-1].append(_Work(self._scale(sheet), do))


def _convolution(weights: Floats, biases: Floats, offsets: Floats, rectifies: bool, adds: bool) -> Convolution:
    """A convolution. `weights` is [term, input, output]."""
    floor = single(0 if rectifies else -math.inf)
    return Convolution(offsets.astype(np.intp), _grouped(weights), _grouped(biases[None, None])[:, 0], floor, adds)


def _grouped(weights: Floats) -> Floats:
    whole = np.pad(weights, [(0, 0), (0, 0), (0, -weights.shape[2] % CHANNELS_AT_ONCE)])
    by_group = whole.reshape(*whole.shape[:2], -1, CHANNELS_AT_ONCE).swapaxes(1, 2)
    (grouped := aligned_zeros(*by_group.shape))[:] = by_group
    return grouped.reshape(-1, *grouped.shape[2:])
