"""What the network is shown.

Every input is a difference in units of the noise, and the correction is in those units too. So the same weights serve
any level, depth and range, and where no noise is left, nothing changes.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...analysis.records import Analysed
from ...analysis.window import Context
from ...arrays import BlockMap, Floats, Grey, Planes
from ...mosaics import RED_SITES
from ...planes.kernels import MARGIN, block_means
from ...planes.layout import Layout
from ...vectors.bands import BAND_OF, BANDS, SIZES
from ...vectors.jit import aligned_zeros
from . import kernels
from .kernels import DIRECT_OUTPUTS, Picture
from .network import padded_size
from .regions import Statistic, add_statistics

# The first channel of each kind of feature. Brightness takes four, one for each pixel of a cell.
RESULT, MERGED, NOISY, MAPS, STATISTICS, NEIGHBOURS = 0, 12, 24, 30, 37, 42
PER_NEIGHBOUR, ITS_NOISY, ITS_COLOURS, ITS_STATISTICS = 13, 4, 8, 10
SHARE_LEFT, COARSENESS, NOISE_COARSENESS, COLOUR_RATIO, COLOUR_COARSENESS, IS_COLOUR, IS_MOSAIC = range(
    MAPS, STATISTICS
)
_COARSE, _FINE = slice(3), slice(3, None)  # among the bands
_RESULT_GAIN = 0.25


class Estimate(NamedTuple):
    """A frame's layers, merged and filtered. `left` is the variance of `merged`, as [plane, row, column, band]."""

    result: Sequence[Planes]
    merged: Sequence[Planes]
    left: Sequence[BlockMap]


class Aligned(NamedTuple):
    """A neighbour, warped onto the frame: its brightness after and before denoising, and its colour for each cell."""

    result: Picture
    noisy: Picture
    colours: Sequence[Picture]


def count_features(neighbours: int) -> int:
    return NEIGHBOURS + PER_NEIGHBOUR * neighbours


def pairs_for(neighbours: int) -> list[tuple[int, int]]:
    """The size of each feature that has a gate, and its product with the noisy frame's: both slow to learn."""
    offered = [channel for _, channel in gates_for(neighbours)[0]]
    return [(channel, channel) for channel in offered] + [(NOISY, channel) for channel in offered if channel != NOISY]


def gates_for(neighbours: int) -> tuple[list[tuple[int, int]], ...]:
    """The gates for each plane: which output says how much to take of which four features."""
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


def size_in_cells(layout: Layout) -> tuple[int, int]:
    return -(-layout.height // 2), -(-layout.width // 2)


def turn_of(layout: Layout) -> tuple[int, int]:
    """Whether to mirror down and across. The network knows only mosaics whose first site is red."""
    return RED_SITES.get(layout.pixel_format.layout, (0, 0))


def pictures_of(layers: Sequence[Planes]) -> list[Picture]:
    """The pictures of brightness, and any two colours."""
    return [
        Picture(plane, MARGIN, cell_px) for cell_px, planes in zip((2, 1), layers, strict=False) for plane in planes
    ]


class Features:
    """Fills `values[y, channel, x]`, of the network's padded size, and the `sigmas` that the merge has left."""

    def __init__(self, context: Context, neighbours: int, values: Floats | None = None) -> None:
        layout, self._workers = context.layout, context.workers
        self.size, (down, across) = size_in_cells(layout), turn_of(layout)
        self.turn, (height, width) = 2 * down + across, padded_size(*self.size)
        self.values = aligned_zeros(height, count_features(neighbours), width) if values is None else values
        self.channel(IS_COLOUR)[:] = layout.pixel_format.layout != "Mono"
        self.channel(IS_MOSAIC)[:] = layout.pixel_format.is_bayer
        self.sigmas, self._per_left, self._per_noise, *self._means = aligned_zeros(6, height, width)

    def channel(self, number: int) -> Grey:
        """A view without the padding."""
        return self.values[: self.size[0], number, : self.size[1]]

    def fill(
        self, analysed: Analysed, noisy: Sequence[Planes], estimate: Estimate, neighbours: Sequence[Aligned]
    ) -> None:
        self._spread_maps(analysed, estimate)
        results, mergeds, noisies = (pictures_of(layers) for layers in (estimate.result, estimate.merged, noisy))
        per_left, per_noise = self._per_left, self._per_noise
        tasks: list[Callable[[], None]] = []

        def pack(
            own: Picture, base: Picture, factors: Grey, into: int, is_fine: bool = True, gain: float = 1.0
        ) -> None:
            how = gain, self.size, self.turn, into, is_fine
            tasks.append(partial(kernels.pack, own, base, factors, *how, self.values))

        for plane, result in enumerate(results):
            pack(result, Picture(self._means[plane], 0, 1), per_left, RESULT + 4 * plane, gain=_RESULT_GAIN)
            pack(mergeds[plane], result, per_left, MERGED + 4 * plane)
            pack(noisies[plane], result, per_noise, NOISY + 3 + plane if plane else NOISY, plane == 0)
        for number, neighbour in enumerate(neighbours):
            pack(neighbour.result, results[0], per_left, first := NEIGHBOURS + PER_NEIGHBOUR * number)
            pack(neighbour.noisy, results[0], per_noise, first + ITS_NOISY)
            for plane, colour in enumerate(neighbour.colours, 1):
                pack(colour, results[plane], per_left, first + ITS_COLOURS + plane - 1, False)
        self._workers.run(tasks)
        add_statistics(self.values, self.size, _statistics_for(len(neighbours)), self._workers)
        self._fill_padding()

    def _fill_padding(self) -> None:
        """Pad with the cells before, since zeros, which the network has never seen, would spoil the edge."""
        values, (height, width) = self.values, self.size
        rows, columns = (
            np.pad(np.arange(side), (0, padded - side), "symmetric")[side:]
            for side, padded in zip(self.size, values.shape[::2], strict=True)
        )
        values[:height, :, width:] = values[:height, :, columns]
        values[height:] = values[rows]

    def _spread_maps(self, analysed: Analysed, estimate: Estimate) -> None:
        """Spread the maps of noise from blocks to cells."""
        spectra = [_by_band(spectrum) for spectra in analysed.noise.spectra for spectrum in spectra]
        left = [
            variance * spectrum
            for variance, spectrum in zip((v for layer in estimate.left for v in layer), spectra, strict=True)
        ]
        sigmas = [np.sqrt(np.einsum("rcb->rc", bands) / 64) for bands in left]
        noise = np.sqrt(analysed.noise.variance[0] * spectra[0].sum() / 64)
        means = [plane for planes in estimate.result for plane in _block_means(planes)]
        tasks: list[Callable[[], None]] = []

        def spread(blocks: BlockMap, into: Grey | int, cell_px: int = 2) -> None:
            lines = np.empty((2, self.size[1]), np.float32)
            out = (self.values, into) if isinstance(into, int) else (into[:, None], 0)
            given = np.asarray(blocks, np.float32, order="C"), cell_px, MARGIN, self.size[0]
            tasks.append(partial(kernels.spread_blocks, *given, lines, *out))

        spread(sigmas[0], self.sigmas)
        spread(1 / sigmas[0], self._per_left)
        spread(1 / noise, self._per_noise)
        spread(np.log(sigmas[0] / noise), SHARE_LEFT)
        spread(_coarseness(left[0]), COARSENESS)
        self.channel(NOISE_COARSENESS)[:] = _coarseness(spectra[0])
        pictures = pictures_of(estimate.result)
        for blocks, cells, picture in zip(means, self._means, pictures, strict=False):
            spread(blocks, cells, picture.cell_px)
        if is_colour := len(pictures) > 1:
            spread(np.sqrt(sigmas[1] * sigmas[2]), COLOUR_RATIO, pictures[1].cell_px)
            spread(_coarseness(left[1]), COLOUR_COARSENESS, pictures[1].cell_px)
        self._workers.run(tasks)
        if is_colour:
            ratio = self.channel(COLOUR_RATIO)
            np.log(ratio * self._per_left[: self.size[0], : self.size[1]], out=ratio)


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
