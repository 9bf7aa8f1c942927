"""Two-stage (C)BM3D of Dabov, Foi, Katkovnik and Egiazarian, as a filter of one frame's planes."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ....analysis.window import Context
from ....arrays import BlockMap, Floats, Indices, Planes
from ....planes.kernels import MARGIN
from ....workers import spans
from ...parameters import BytesAPixel, Parameters, between, one_of
from ..patches import patch_statistics
from . import kernels as bm3d

_BAND_PATCHES = 32
_KAISER_BETA = 2.0


@dataclass(frozen=True)
class Bm3dParameters(Parameters):
    """The limits are mean squared differences of brightness on a 0-255 scale, beyond the noise's own."""

    step: int = between(3, 1, 8)
    search_radius: int = between(19, 0, 64)
    hard_group: int = one_of(16, 1, 2, 4, 8, 32, 64)
    wiener_group: int = one_of(32, 1, 2, 4, 8, 16, 64)
    hard_limit: float = between(3000.0, 0.0, 1e6)
    wiener_limit: float = between(400.0, 0.0, 1e6)
    threshold: float = between(3.0, 0.0, 10.0)
    wiener_noise: float = between(0.5, 0.01, 10.0)

    @property
    def memory(self) -> BytesAPixel:
        return BytesAPixel(120, 240, 90)


def wavelet_matrix() -> Floats:
    """The full biorthogonal 1.5 decomposition of eight samples that wrap around, each row of unit length."""
    low = np.array([3, -3, -22, 22, 128, 128, 22, -22, -3, 3])
    rows: list[Floats] = []
    smooth = np.eye(8)
    while (count := len(smooth)) > 1:
        rows = [*(smooth[::2] - smooth[1::2]), *rows]
        smooth = np.array([low @ smooth[(2 * place - 4 + np.arange(10)) % count] for place in range(count // 2)])
    matrix = np.array([*smooth, *rows])
    return np.asarray(matrix / np.linalg.norm(matrix, axis=1, keepdims=True))


def _tables() -> Floats:
    tables = np.zeros((3, 8, 8, 8), np.float32)
    tables[bm3d.FORWARD] = wavelet_matrix().T[..., None]
    tables[bm3d.INVERSE] = np.linalg.inv(wavelet_matrix()).T[..., None]
    tables[bm3d.TAPER, 0] = np.outer(*[np.kaiser(8, _KAISER_BETA)] * 2)
    return tables


def patch_corners(side: int, step: int) -> Indices:
    """Where patches start along a side of the planes: `step` apart, and one that reaches the far edge."""
    last = MARGIN + max(side - 8, 0)
    return np.append(np.arange(MARGIN, last, step), last)


def _match_limit(mean_square: float, variance: BlockMap) -> float:
    """The limit for a patch's sum of squares in the first plane."""
    return 64 * (mean_square * len(variance) + 2 * float(variance[0].mean()))


class Bm3dFilter:
    """The filter of planes, given the noise `variance` of each block and its `spectrum`."""

    def __init__(self, context: Context, parameters: Bm3dParameters) -> None:
        self._layout, self._workers = context.layout, context.workers
        self._parameters, self._tables = parameters, _tables()

    def __call__(self, noisy: Planes, variance: BlockMap, spectrum: Floats) -> Planes:
        return self.wiener(noisy, self.hard_threshold(noisy, variance, spectrum), variance, spectrum)

    def hard_threshold(self, noisy: Planes, variance: BlockMap, spectrum: Floats) -> Planes:
        settings = self._parameters
        limit = _match_limit(settings.hard_limit, variance)
        stage = bm3d.Stage(False, self._tables, settings.search_radius, limit, settings.threshold)
        return self._run(noisy, noisy, variance, spectrum, stage, settings.hard_group)

    def wiener(self, noisy: Planes, guide: Planes, variance: BlockMap, spectrum: Floats) -> Planes:
        settings = self._parameters
        limit = _match_limit(settings.wiener_limit, variance)
        stage = bm3d.Stage(True, self._tables, settings.search_radius, limit, settings.wiener_noise)
        return self._run(noisy, guide, variance, spectrum, stage, settings.wiener_group)

    def _run(
        self, noisy: Planes, guide: Planes, variance: BlockMap, spectrum: Floats, stage: bm3d.Stage, group_size: int
    ) -> Planes:
        ys, xs = (patch_corners(side, self._parameters.step) for side in (self._layout.height, self._layout.width))
        pictures = bm3d.Pictures(noisy, guide, patch_statistics(guide[0], MARGIN, ys[-1], xs[-1]), variance, spectrum)
        planes, height, width = noisy.shape
        # Groups reach beyond their band, so each band has sums of its own.
        bands = []
        for first, last in spans(0, len(ys), _BAND_PATCHES):
            top, bottom = max(int(ys[first]) - stage.radius, 0), min(int(ys[last - 1]) + stage.radius + 8, height)
            bands.append((ys[first:last], np.zeros((planes, 2, bottom - top, width), np.float32), top))
        self._workers.run(
            partial(bm3d.filter_groups, pictures, stage, rows, xs, ys[-1], bm3d.new_group(group_size), sums, top)
            for rows, sums, top in bands
        )
        whole = np.zeros((planes, 2, height, width), np.float32)
        for _, sums, top in bands:
            whole[:, :, top : top + sums.shape[2]] += sums
        result: Planes = whole[:, 0] / np.maximum(whole[:, 1], 1e-30)
        self._layout.mirror(result)
        return result
