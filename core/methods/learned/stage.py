"""What the network is shown, and how its outputs change a result.

Every input is a difference in units of the noise, and the correction is in those units too. So the same weights serve
any level, depth and range, and where no noise is left, nothing changes.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import BlockMap, Floats, Grey, Planes
from ...mosaics import RED_SITES
from ...planes.kernels import MARGIN, block_means
from ...planes.layout import Layout
from ...stream.frame_window import Context
from ...stream.held_frame import HeldFrame
from ...vectors.bands import BAND_OF, BANDS, SIZES
from . import kernels
from .network import Network, load_weights, padded_cells
from .regions import Statistic, add_statistics

# The first channel of each kind of feature. Brightness takes four, one for each pixel of a cell.
RESULT, MERGED, NOISY, MAPS, STATISTICS, NEIGHBOURS = 0, 12, 24, 30, 37, 42
PER_NEIGHBOUR, ITS_NOISY, ITS_COLOURS, ITS_STATISTICS = 13, 4, 8, 10
DIRECT_OUTPUTS = 12  # four for each plane; the gates follow
IS_COLOUR, IS_MOSAIC = MAPS + 5, MAPS + 6
_COARSE, _FINE = slice(3), slice(3, None)  # among the bands
_RESULT_GAIN = 0.25


class _Fading(NamedTuple):
    """Where many frames are merged, the whole correction would flicker and dim faint spots."""

    shares: tuple[float, float]  # of a frame's sigma that the merge has left, from least strength to full
    least: float

    def strength(self, log_shares: Grey) -> Grey:
        low, high = (math.log(share) for share in self.shares)
        return np.asarray((self.least + (log_shares - low) * ((1 - self.least) / (high - low))).clip(self.least, 1))


_FADINGS = {"live": _Fading((0.47, 0.55), 0.0), "best": _Fading((0.33, 0.45), 0.25)}


class Estimate(NamedTuple):
    """Of a frame, for each layer. `left` is the variance that `merged` has, as [plane, row, column, band]."""

    result: Sequence[Planes]
    merged: Sequence[Planes]
    left: Sequence[BlockMap]


class Aligned(NamedTuple):
    """A neighbour, warped onto the frame: its brightness after and before denoising, and its colour for each cell."""

    result: Grey
    noisy: Grey
    colours: Sequence[Grey]


class _Maps(NamedTuple):
    """For each cell."""

    means: Floats  # of the result's planes
    sigma: Grey  # of the noise that the merge has left in brightness
    per_left: Grey  # its inverse
    per_noise: Grey  # that of the frame's own
    share_left: Grey
    coarseness: Grey
    colour_sigma: Grey
    colour_coarseness: Grey


def count_features(neighbours: int) -> int:
    return NEIGHBOURS + PER_NEIGHBOUR * neighbours


def pairs_for(neighbours: int) -> list[tuple[int, int]]:
    """The size of each feature that has a gate, and its product with the noisy frame's: both slow to learn."""
    offered = [channel for _, channel in gates_for(neighbours)[0]]
    return [(channel, channel) for channel in offered] + [(NOISY, channel) for channel in offered if channel != NOISY]


def gates_for(neighbours: int) -> tuple[list[tuple[int, int]], ...]:
    """For each plane: which output says how much to take of which four features."""
    offered = [
        MERGED,
        NOISY,
        *(NEIGHBOURS + PER_NEIGHBOUR * k + part for k in range(neighbours) for part in (0, ITS_NOISY)),
    ]
    brightness = [(DIRECT_OUTPUTS + 1 + number, channel) for number, channel in enumerate(offered)]
    return brightness, [(DIRECT_OUTPUTS, MERGED + 4)], [(DIRECT_OUTPUTS, MERGED + 8)]


def _statistics_for(neighbours: int) -> list[Statistic]:
    own = [
        Statistic(NOISY, NOISY, STATISTICS, 4, 0.55),
        Statistic(NOISY, NOISY, STATISTICS + 1, 4, 0.55, blocks=0.8),
        Statistic(MERGED, MERGED, STATISTICS + 2, 0.7, 0.3),
        Statistic(RESULT, RESULT, STATISTICS + 3, 0.7, 0.3),
        Statistic(NOISY, MERGED, STATISTICS + 4, 5),
    ]
    for first in range(NEIGHBOURS, NEIGHBOURS + PER_NEIGHBOUR * neighbours, PER_NEIGHBOUR):
        into = first + ITS_STATISTICS
        own += [
            Statistic(first, first, into, 0.7, 0.3),
            Statistic(NOISY, first, into + 1, 5),
            Statistic(NOISY, first + ITS_NOISY, into + 2, 5),
        ]
    return own


def pictures_of(layout: Layout, layers: Sequence[Planes]) -> list[Grey]:
    """Views of brightness and of any two colours, without margins but over whole cells."""
    height, width = -(-layout.height // 2), -(-layout.width // 2)
    return [
        plane[MARGIN : MARGIN + step * height, MARGIN : MARGIN + step * width]
        for step, planes in zip((2, 1), layers, strict=False)
        for plane in planes
    ]


class Features:
    """Fills `values[y, channel, x]`. A mosaic is mirrored so that its first site is red."""

    def __init__(self, context: Context, neighbours: int, values: Floats | None = None) -> None:
        self._layout, self._workers = (layout := context.layout), context.workers
        height, width = self.size = -(-layout.height // 2), -(-layout.width // 2)
        self.values = np.zeros((height, count_features(neighbours), width), np.float32) if values is None else values
        self.values[:height, IS_COLOUR, :width] = layout.pixel_format.layout != "Mono"
        self.values[:height, IS_MOSAIC, :width] = layout.pixel_format.is_bayer
        red_y, red_x = RED_SITES.get(layout.pixel_format.layout, (0, 0))
        self.turn = np.s_[:: -1 if red_y else 1, :: -1 if red_x else 1]
        # With a column to spare, so that no view of them is contiguous and the kernels have one version.
        cells = np.zeros((len(_Maps._fields) + 2, height, width + 1), np.float32)[..., :width]
        self._maps = _Maps(cells[:3], *cells[3:])
        self.sigmas, self.log_share_left = self._maps.sigma[self.turn], self._maps.share_left[self.turn]

    def fill(self, held: HeldFrame, noisy: Sequence[Planes], estimate: Estimate, neighbours: Sequence[Aligned]) -> None:
        self._spread_maps(held, estimate)
        maps = self._maps
        per_left, per_noise, *means = (cells[self.turn] for cells in (maps.per_left, maps.per_noise, *maps.means))
        results, mergeds, noisies = (
            pictures_of(self._layout, layers) for layers in (estimate.result, estimate.merged, noisy)
        )
        tasks: list[Callable[[], None]] = []

        def pack(plane: Grey, base: Grey, factors: Grey, channel: int, is_fine: bool = True, gain: float = 1.0) -> None:
            tasks.append(partial(kernels.pack, plane[self.turn], base, factors, gain, channel, is_fine, self.values))

        turned = [result[self.turn] for result in results]
        for plane, base in enumerate(turned):
            pack(results[plane], means[plane], per_left, RESULT + 4 * plane, gain=_RESULT_GAIN)
            pack(mergeds[plane], base, per_left, MERGED + 4 * plane)
            pack(noisies[plane], base, per_noise, NOISY + 3 + plane if plane else NOISY, plane == 0)
        for number, neighbour in enumerate(neighbours):
            pack(neighbour.result, turned[0], per_left, first := NEIGHBOURS + PER_NEIGHBOUR * number)
            pack(neighbour.noisy, turned[0], per_noise, first + ITS_NOISY)
            for plane, colour in enumerate(neighbour.colours, 1):
                pack(colour, turned[plane], per_left, first + ITS_COLOURS + plane - 1, False)
        self._workers.run(tasks)
        add_statistics(self.values, self.size, _statistics_for(len(neighbours)), self._workers)
        ratios = [maps.share_left, maps.coarseness, _coarseness(_by_band(held.spectra[0][0]))]
        if len(results) > 1:
            ratios += [np.log(maps.colour_sigma * maps.per_left), maps.colour_coarseness]
        for channel, ratio in enumerate(ratios, MAPS):
            self.values[: self.size[0], channel, : self.size[1]] = ratio[self.turn] if ratio.ndim else ratio

    def _spread_maps(self, held: HeldFrame, estimate: Estimate) -> None:
        """From blocks to cells."""
        spectra = [_by_band(spectrum) for spectra in held.spectra for spectrum in spectra]
        left = [
            variance * spectrum
            for variance, spectrum in zip((v for layer in estimate.left for v in layer), spectra, strict=True)
        ]
        sigmas = [np.sqrt(np.einsum("rcb->rc", bands) / 64) for bands in left]
        noise, maps = np.sqrt(held.variance[0] * spectra[0].sum() / 64), self._maps
        means = [plane for planes in estimate.result for plane in _block_means(planes)]
        brightness = [
            (sigmas[0], maps.sigma),
            (1 / sigmas[0], maps.per_left),
            (1 / noise, maps.per_noise),
            (means[0], maps.means[0]),
        ]
        brightness += [(np.log(sigmas[0] / noise), maps.share_left), (_coarseness(left[0]), maps.coarseness)]
        colour = list(zip(means[1:], maps.means[1:], strict=False))
        if colour:
            colour += [
                (np.sqrt(sigmas[1] * sigmas[2]), maps.colour_sigma),
                (_coarseness(left[1]), maps.colour_coarseness),
            ]
        colour_px = 2 if len(estimate.result) == 1 else 1
        self._workers.run(
            partial(
                kernels.spread_blocks,
                np.asarray(blocks, np.float32, order="C"),
                cell_px,
                MARGIN,
                np.empty(blocks.shape[1], np.float32),
                cells,
            )
            for pairs, cell_px in ((brightness, 2), (colour, colour_px))
            for blocks, cells in pairs
        )


def _by_band(spectrum: Floats) -> Floats:
    """The sum over each band's coefficients."""
    return np.bincount(BAND_OF, spectrum.ravel(), BANDS).astype(np.float32)


def _coarseness(by_band: Floats) -> Floats:
    """The log of the sigma at coarse frequencies over that at the others."""
    coarse, fine = (np.einsum("...b->...", by_band[..., part]) / SIZES[part].sum() for part in (_COARSE, _FINE))
    return np.asarray(0.5 * np.log((coarse + 1e-20) / (fine + 1e-20)).clip(-6, 6))


def _block_means(planes: Planes) -> BlockMap:
    block_means(planes, means := np.empty((len(planes), planes.shape[1] // 8, planes.shape[2] // 8), np.float32))
    return means


class LearnedStage:
    """With the weights of this `name`, which are for so many `neighbours`."""

    def __init__(self, name: str, neighbours: int, context: Context) -> None:
        self._layout, self._workers = context.layout, context.workers
        height, width = (padded_cells(-(-side // 2)) for side in (self._layout.height, self._layout.width))
        self._network = Network(load_weights(name), pairs_for(neighbours), (height, width), self._workers)
        self._features = Features(context, neighbours, self._network.features)
        self._fading = _FADINGS[name]
        self._gates = [np.array(gates, np.intp) for gates in gates_for(neighbours)]

    def correct(
        self,
        held: HeldFrame,
        noisy: Sequence[Planes],
        estimate: Estimate,
        neighbours: Sequence[Aligned],
        out: Sequence[Planes],
    ) -> None:
        """`out` must hold the estimate's result, and may be that itself."""
        features = self._features
        features.fill(held, noisy, estimate, neighbours)
        outputs, planes = self._network.run(), pictures_of(self._layout, out)
        features.sigmas *= self._fading.strength(features.log_share_left)
        self._workers.run(
            partial(self._correct_plane, outputs, number, plane[features.turn]) for number, plane in enumerate(planes)
        )

    def _correct_plane(self, outputs: Floats, number: int, plane: Grey) -> None:
        """What the correction has in common over the picture would be a shift, or a lattice of 2x2: that stays off."""
        features, gates = self._features, self._gates[number]
        common = kernels.add_gated(outputs, features.values, 4 * number, gates, features.sigmas)
        kernels.correct(outputs, 4 * number, common, features.sigmas, plane)
