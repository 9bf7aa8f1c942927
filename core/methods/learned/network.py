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
from .kernels import compare_pairs

_DEEPEST_STEP = 4  # cells to one of the coarsest level
_BAND_ROWS, _BAND_TILES = 64, 400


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
        self._rooms = Rooms(partial(winograd.new_room, max(w.shape[-1] for w in weights.values() if len(w) == 3)))
        self.features = aligned_zeros(size[0], weights["stem.direct.weight"].shape[2], size[1])
        compare = partial(compare_pairs, self.features, np.array(pairs, np.intp))
        self._steps: list[list[Callable[[], None]]] = [[partial(compare, *band) for band in self._bands(size[0])]]
        self._outputs = self._new_sheet("head", size)
        self._convolve("head", self._level("body", self._stem(size)), self._outputs)

    def run(self) -> Floats:
        """The outputs as [y, x, channel]."""
        for tasks in self._steps:
            self._workers.run(tasks)
        return self._outputs

    def _new_sheet(self, name: str, size: Sequence[int]) -> Floats:
        """For the outputs of this convolution."""
        return aligned_zeros(*size[:2], -(-len(self._weights[f"{name}.bias"]) // CHANNELS_AT_ONCE) * CHANNELS_AT_ONCE)

    def _bands(self, rows: int) -> list[tuple[int, int]]:
        return self._workers.share(0, rows, _BAND_ROWS)

    def _stem(self, size: tuple[int, int]) -> Floats:
        def of_features(name: str, rectifies: bool) -> Floats:
            sheet, inputs = self._new_sheet(name, size), self.features.shape[1]
            weights, biases = self._weights[f"{name}.weight"], self._weights[f"{name}.bias"]
            how = _convolution(weights[0], biases, np.arange(inputs) * size[1], rectifies)
            self._plan(how, self.features, Walk(0, inputs * size[1], 1), sheet, sheet, _walk(sheet), size)
            return sheet

        direct, inner = of_features("stem.direct", False), of_features("stem.first", True)
        self._convolve("stem.second", inner, both := aligned_zeros(*direct.shape), skipped=direct)
        return both

    def _level(self, name: str, sheet: Floats) -> Floats:
        """Three sheets take turns."""
        inner, spare = aligned_zeros(2, *sheet.shape)
        for part in ("before", "after"):
            if part == "after" and f"{name}.down.weight" in self._weights:
                coarse = self._new_sheet(f"{name}.down", [side // 2 for side in sheet.shape])
                self._convolve(f"{name}.down", sheet, coarse)
                self._enlarge(f"{name}.up", self._level(f"{name}.deeper", coarse), sheet, spare)
                sheet, spare = spare, sheet
            blocks = (f"{name}.{part}.{number}" for number in count())
            for block in takewhile(lambda block: f"{block}.first.weight" in self._weights, blocks):
                self._convolve(f"{block}.first", sheet, inner, rectifies=True)
                self._convolve(f"{block}.second", inner, spare, skipped=sheet)
                sheet, spare = spare, sheet
        return sheet

    def _convolve(
        self, name: str, source: Floats, out: Floats, rectifies: bool = False, skipped: Floats | None = None
    ) -> None:
        weights, biases = self._weights[f"{name}.weight"], self._weights[f"{name}.bias"]
        (side, _, inputs, outputs), adds = weights.shape, skipped is not None
        skipped = out if skipped is None else skipped
        if side == 3:
            by_term = np.einsum("tk,kio->tio", winograd.TERMS_OF_TAPS, weights.reshape(9, inputs, outputs))
            how = _convolution(by_term, biases, np.arange(inputs), rectifies, adds)
            task = partial(self._rooms.call, winograd.convolve_tiles, how, source[None], skipped[None], out[None])
            bands = self._workers.share(0, winograd.count_tiles(out[None]), _BAND_TILES)
            self._steps.append([partial(task, *band) for band in bands])
        else:
            offsets = np.add.outer(np.arange(side) * source[0].size, np.arange(side * inputs)).ravel()
            how = _convolution(weights.reshape(1, -1, outputs), biases, offsets, rectifies, adds)
            self._plan(how, source, _walk(source, side), skipped, out, _walk(out), out.shape)

    def _enlarge(self, name: str, coarse: Floats, skipped: Floats, out: Floats) -> None:
        """Each of four cells has a quarter of the outputs."""
        weights, biases = (np.split(self._weights[f"{name}.{kind}"], 4, axis=-1) for kind in ("weight", "bias"))
        tasks = []
        for number, (down, across) in enumerate(product(range(2), repeat=2)):
            how = _convolution(weights[number][0], biases[number], np.arange(coarse.shape[2]), adds=True)
            self._plan(how, coarse, _walk(coarse), skipped, out, _walk(out, 2, down, across), coarse.shape)
            tasks += self._steps.pop()
        self._steps.append(tasks)

    def _plan(
        self, how: Convolution, source: Floats, reading: Walk, skipped: Floats, out: Floats, writing: Walk,
        size: Sequence[int],
    ) -> None:  # fmt: skip
        arrays = source.reshape(-1), reading, skipped.reshape(-1), out.reshape(-1), writing
        self._steps.append([partial(convolve, how, *arrays, size[1], *band) for band in self._bands(size[0])])


def _convolution(
    weights: Floats, biases: Floats, offsets: Floats, rectifies: bool = False, adds: bool = False
) -> Convolution:
    """`weights` is [term, input, output]."""
    floor = single(0 if rectifies else -math.inf)
    return Convolution(offsets.astype(np.intp), _grouped(weights), _grouped(biases[None, None])[:, 0], floor, adds)


def _grouped(weights: Floats) -> Floats:
    whole = np.pad(weights, [(0, 0), (0, 0), (0, -weights.shape[2] % CHANNELS_AT_ONCE)])
    by_group = whole.reshape(*whole.shape[:2], -1, CHANNELS_AT_ONCE).swapaxes(1, 2)
    (grouped := aligned_zeros(*by_group.shape))[:] = by_group
    return grouped.reshape(-1, *grouped.shape[2:])
