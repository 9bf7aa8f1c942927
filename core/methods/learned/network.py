"""A U-Net on cells, run by our own kernels. `app/training/model.py` is the same network for training."""

import io
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from importlib.resources import files
from itertools import count, product, takewhile

import numpy as np

from ...arrays import Floats
from ...vectors.jit import aligned_zeros, single
from ...workers import Rooms, Workers
from . import winograd
from .convolution import CELLS_AT_ONCE, CHANNELS_AT_ONCE, Convolution, Walk, convolve
from .fused import run_block, run_stem
from .winograd import TILE_CELLS

_DEEPEST_STEP = 4  # cells to one of the coarsest level
_BAND_ROWS, _BAND_TILES = 24, 100  # short enough that a core which is held up does not hold up the others


@cache
def load_weights(name: str) -> Mapping[str, Floats]:
    """Each convolution's are [y, x, input, output]."""
    with np.load(io.BytesIO((files("shutterwise.assets") / f"{name}.npz").read_bytes())) as stored:
        return {key: stored[key].astype(np.float32) for key in stored.files}


def padded_cells(cells: int) -> int:
    return max(-(-cells // _DEEPEST_STEP), CELLS_AT_ONCE) * _DEEPEST_STEP


def _walk(sheet: Floats, stride: int = 1, down: int = 0, across: int = 0) -> Walk:
    row, cell = sheet[0].size, sheet.shape[2]
    return Walk(down * row + across * cell, stride * row, stride * cell)


class Network:
    """For so many cells, which `padded_cells` gives. Fill `features[y, channel, x]`, and `run` it.

    The last features are its own work: one for each of the `pairs`. Activations are *sheets* of [y, x, channel].
    """

    def __init__(
        self, weights: Mapping[str, Floats], pairs: Sequence[tuple[int, int]], size: tuple[int, int], workers: Workers
    ) -> None:
        self._weights, self._workers = weights, workers
        widest = max(values.shape[-1] for key, values in weights.items() if ".first." in key)
        self._rooms = Rooms(partial(winograd.new_room, widest, TILE_CELLS * size[1] * widest))
        self.features = aligned_zeros(size[0], weights["stem.direct.weight"].shape[2], size[1])
        self._steps: list[list[Callable[[], None]]] = []
        self._outputs = self._new_sheet("head", size)
        self._convolve("head", self._level("body", self._stem(pairs)), self._outputs)

    def run(self) -> Floats:
        """The outputs as [y, x, channel]."""
        for tasks in self._steps:
            self._workers.run(tasks)
        return self._outputs

    def _new_sheet(self, name: str, size: Sequence[int]) -> Floats:
        """For the outputs of this convolution."""
        return aligned_zeros(*size[:2], -(-len(self._weights[f"{name}.bias"]) // CHANNELS_AT_ONCE) * CHANNELS_AT_ONCE)

    def _stem(self, pairs: Sequence[tuple[int, int]]) -> Floats:
        height, inputs, width = self.features.shape
        planes, out = np.arange(inputs) * width, self._new_sheet("stem.direct", (height, width))
        hows = self._how("stem.direct", planes), self._how("stem.first", planes), self._how("stem.second")
        arrays = np.array(pairs, np.intp), self.features, self.features.ravel(), out.ravel()
        self._plan(partial(self._rooms.call, run_stem, *hows, *arrays), height, _BAND_ROWS)
        return out

    def _level(self, name: str, sheet: Floats) -> Floats:
        """Two sheets take turns."""
        spare = aligned_zeros(*sheet.shape)
        for part in ("before", "after"):
            if part == "after" and f"{name}.down.weight" in self._weights:
                coarse = self._new_sheet(f"{name}.down", [side // 2 for side in sheet.shape])
                self._convolve(f"{name}.down", sheet, coarse)
                self._enlarge(f"{name}.up", self._level(f"{name}.deeper", coarse), sheet, spare)
                sheet, spare = spare, sheet
            blocks = (f"{name}.{part}.{number}" for number in count())
            for block in takewhile(lambda block: f"{block}.first.weight" in self._weights, blocks):
                sheet, spare = self._block(block, sheet, spare)
        return sheet

    def _block(self, name: str, sheet: Floats, spare: Floats) -> tuple[Floats, Floats]:
        """Returns the one that has the result, and the other."""
        first, second = self._how(f"{name}.first"), self._how(f"{name}.second")
        if len(self._weights[f"{name}.second.weight"]) == 1:
            task = partial(self._rooms.call, run_block, first, second, sheet[None], sheet.ravel(), spare.ravel())
            self._plan(task, -(-len(sheet) // TILE_CELLS), _BAND_ROWS // TILE_CELLS)
            return spare, sheet
        for how, source, out in ((first, sheet, spare), (second, spare, sheet)):
            task = partial(self._rooms.call, winograd.convolve_tiles, how, source[None], sheet.ravel(), out.ravel(), 0)
            self._plan(task, winograd.count_tiles(sheet[None]), _BAND_TILES)
        return sheet, spare

    def _convolve(self, name: str, source: Floats, out: Floats) -> None:
        """Of 1x1, or of 2x2, which halves the size."""
        side, flat = len(self._weights[f"{name}.weight"]), out.ravel()
        offsets = np.add.outer(np.arange(side) * source[0].size, np.arange(side * source.shape[2])).ravel()
        arrays = source.ravel(), _walk(source, side), flat, flat, _walk(out), out.shape[1]
        self._plan(partial(convolve, self._how(name, offsets), *arrays), len(out), _BAND_ROWS)

    def _enlarge(self, name: str, coarse: Floats, skipped: Floats, out: Floats) -> None:
        """Each of four cells has a quarter of the outputs."""
        weights, biases = (np.split(self._weights[f"{name}.{kind}"], 4, axis=-1) for kind in ("weight", "bias"))
        arrays, tasks = (coarse.ravel(), _walk(coarse), skipped.ravel(), out.ravel()), []
        for number, (down, across) in enumerate(product(range(2), repeat=2)):
            how = _convolution(weights[number][0], biases[number], np.arange(coarse.shape[2]), False, True)
            task = partial(convolve, how, *arrays, _walk(out, 2, down, across), coarse.shape[1])
            self._plan(task, len(coarse), _BAND_ROWS)
            tasks += self._steps.pop()
        self._steps.append(tasks)

    def _how(self, name: str, offsets: Floats | None = None) -> Convolution:
        """Each `first` rectifies, and each `second` adds. Inputs lie side by side unless `offsets` say otherwise."""
        weights = self._weights[f"{name}.weight"]
        by_term = weights.reshape(1, -1, weights.shape[3])
        if len(weights) == 3:
            by_term = np.einsum("tk,kio->tio", winograd.TERMS_OF_TAPS, weights.reshape(9, *weights.shape[2:]))
        offsets = np.arange(weights.shape[2]) if offsets is None else offsets
        kind = name.endswith("first"), name.endswith("second")
        return _convolution(by_term, self._weights[f"{name}.bias"], offsets, *kind)

    def _plan(self, task: Callable[[int, int], None], length: int, longest: int) -> None:
        self._steps.append([partial(task, *band) for band in self._workers.share(0, length, longest)])


def _convolution(weights: Floats, biases: Floats, offsets: Floats, rectifies: bool, adds: bool) -> Convolution:
    """`weights` is [term, input, output]."""
    floor = single(0 if rectifies else -math.inf)
    return Convolution(offsets.astype(np.intp), _grouped(weights), _grouped(biases[None, None])[:, 0], floor, adds)


def _grouped(weights: Floats) -> Floats:
    whole = np.pad(weights, [(0, 0), (0, 0), (0, -weights.shape[2] % CHANNELS_AT_ONCE)])
    by_group = whole.reshape(*whole.shape[:2], -1, CHANNELS_AT_ONCE).swapaxes(1, 2)
    (grouped := aligned_zeros(*by_group.shape))[:] = by_group
    return grouped.reshape(-1, *grouped.shape[2:])
