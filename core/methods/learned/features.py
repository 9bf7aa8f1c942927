"""What the network is shown.

Every input is a ratio, or a difference in units of the noise, and the correction is in those units too. So the same
weights serve any level, depth and range, and where no noise is left, nothing changes.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from ...analysis.records import Analysed
from ...analysis.window import Context
from ...arrays import BlockMap, Floats, Grey, Planes
from ...mosaics import RED_SITES
from ...planes.kernels import MARGIN, block_means
from ...planes.layout import Layout
from ...vectors.jit import aligned_zeros
from . import channels, kernels
from .channels import ITS_NOISY, MERGED, NOISY, RESULT, count_features, firsts_of
from .kernels import Picture
from .network import padded_size
from .noise_shape import by_band, coarseness, describe, shares_of
from .regions import add_statistics, statistics_for

_DETAIL_GAINS, _TINT_GAIN = (0.5, 1.0, 1.0), 2.0  # gains bring every feature to about the same size
_CLIPPING_SIGMAS = 2.5  # from black or white, within which clipping matters
_CLIPPING_BASIS = np.array([[0.5, 0.5, 0.5], [0.75, 0, -0.75], [0.4, -0.8, 0.4]], np.float32)


class Estimate(NamedTuple):
    """A frame's layers, merged and filtered. `left` is the variance of `merged`, as [plane, row, column, band]."""

    result: Sequence[Planes]
    merged: Sequence[Planes]
    left: Sequence[BlockMap]
    shown: Planes  # how surely each pixel is a still camera's background, which the canvas holds while things pass
    is_camera_still: bool = True


class Aligned(NamedTuple):
    """A neighbour, warped onto the frame: its brightness after and before denoising, and then its colours by cell."""

    result: Picture
    noisy: Picture
    colours: Sequence[Picture]


def size_in_cells(layout: Layout) -> tuple[int, int]:
    return -(-layout.height // 2), -(-layout.width // 2)


def turn_of(layout: Layout) -> tuple[int, int]:
    """Whether to mirror down and across. The network knows only mosaics whose first site is red."""
    return RED_SITES.get(layout.pixel_format.layout, (0, 0))


def pictures_of(planes: Planes) -> list[Picture]:
    return [Picture(plane, MARGIN, 2) for plane in planes]


def by_cell(plane: Grey, size: tuple[int, int]) -> Grey:
    """The means of so many cells of a plane with margins."""
    inside = plane[MARGIN : MARGIN + 2 * size[0], MARGIN : MARGIN + 2 * size[1]]
    return np.asarray(cv2.resize(inside, size[::-1], interpolation=cv2.INTER_AREA))


def limits_of(analysed: Analysed, layout: Layout) -> Floats:
    """Black and white as [which, colour], in the planes' units."""
    samples = np.outer((0, analysed.white_level), np.ones(3))
    return np.asarray(layout.scale * analysed.balance.apply(samples)[:, : len(layout.to_colours)], np.float32)


class Features:
    """Fills `values[y, channel, x]`, of the network's padded size, and the `sigmas` that the merge has left."""

    def __init__(self, context: Context, neighbours: int, values: Floats | None = None) -> None:
        layout = self._layout = context.layout
        self._workers = context.workers
        self.size, (down, across) = size_in_cells(layout), turn_of(layout)
        self.turn, (height, width) = 2 * down + across, padded_size(*self.size)
        self.values = aligned_zeros(height, count_features(neighbours), width) if values is None else values
        self.channel(channels.IS_COLOUR)[:] = layout.pixel_format.layout != "Mono"
        self.channel(channels.IS_MOSAIC)[:] = layout.pixel_format.is_bayer
        self.sigmas, self._per_left, self._per_noise = aligned_zeros(3, height, width)
        self._cells, self._means = aligned_zeros(2, len(layout.to_colours), height, width)  # of the result
        self._rooms = layout.new_room(), layout.new_room()

    def channel(self, number: int) -> Grey:
        """A view without the padding."""
        return self._inside(self.values[:, number])

    def fill(
        self, analysed: Analysed, noisy: Sequence[Planes], estimate: Estimate, result: Planes, others: Sequence[Aligned]
    ) -> None:
        """`result` is the estimate's, at full size."""
        self._spread_maps(analysed, estimate.left, result)
        wholes = result, *map(self._layout.at_full_size, (estimate.merged, noisy), self._rooms)
        results, mergeds, noisies = map(pictures_of, wholes)
        per_left, per_noise = self._per_left, self._per_noise
        tasks: list[Callable[[], None]] = [partial(self._fill_levels, analysed)]

        def pack(own: Picture, base: Picture, factors: Grey, into: int, gain: float = 1.0) -> None:
            how = gain, self.size, self.turn, into, own.cell_px == 2
            tasks.append(partial(kernels.pack, own, base, factors, *how, self.values))

        cells, means = ([Picture(plane, 0, 1) for plane in planes] for planes in (self._cells, self._means))
        for plane, own in enumerate(results):
            pack(own, cells[plane], per_left, RESULT + 4 * plane, _DETAIL_GAINS[plane])
            pack(cells[plane], means[plane], per_left, channels.COARSE + plane, _DETAIL_GAINS[plane] / 2)
            pack(mergeds[plane], own, per_left, MERGED + 4 * plane)
            pack(noisies[plane], own, per_noise, NOISY + 4 * plane)
        for first, other in zip(firsts_of(len(others)), others, strict=True):
            pack(other.result, results[0], per_left, first)
            pack(other.noisy, results[0], per_noise, first + ITS_NOISY)
            for number, colour in enumerate(other.colours):
                factors, gain = (per_left, 1.0) if number < 2 else (per_noise, 2.0)
                pack(colour, cells[1 + number % 2], factors, first + channels.ITS_COLOURS + number, gain)
        self._workers.run(tasks)
        wanted = statistics_for(len(others), shares_of(analysed.noise)[1:].sum(axis=1).tolist())
        add_statistics(self.values, self.size, wanted, self._workers)
        self._fill_padding()

    def _inside(self, cells: Floats) -> Floats:
        return cells[..., : self.size[0], : self.size[1]]

    def _fill_levels(self, analysed: Analysed) -> None:
        """How near the colours are to being clipped; and the tint, by which they follow the detail of brightness."""
        cells, per_noise = self._inside(self._cells), self._inside(self._per_noise)
        for colour, plane in enumerate(cells[1:]):
            tint = _TINT_GAIN * plane * per_noise / (np.abs(cells[0] * per_noise) + 2)
            np.clip(tint, -3, 3, out=self.channel(channels.TINT + colour))
        if self._layout.is_float:
            return
        colours = np.einsum("cp,pyx->cyx", self._layout.to_colours, cells)
        black, white = (colours - limit[:, None, None] for limit in limits_of(analysed, self._layout))
        per_reach = per_noise / _CLIPPING_SIGMAS
        nearness = (1 + white * per_reach).clip(0, 1.5) - (1 - black * per_reach).clip(0, 1.5)
        basis = _CLIPPING_BASIS if len(cells) > 1 else _CLIPPING_BASIS[:1].sum(keepdims=True)
        for plane, values in enumerate(np.einsum("pc,cyx->pyx", basis, nearness)):
            self.channel(channels.CLIPPING + plane)[:] = values

    def _fill_padding(self) -> None:
        """Pad with the cells before, since zeros, which the network has never seen, would spoil the edge."""
        values, (height, width) = self.values, self.size
        rows, columns = (
            np.pad(np.arange(side), (0, padded - side), "symmetric")[side:]
            for side, padded in zip(self.size, values.shape[::2], strict=True)
        )
        values[:height, :, width:] = values[:height, :, columns]
        values[height:] = values[rows]

    def _spread_maps(self, analysed: Analysed, variances: Sequence[BlockMap], result: Planes) -> None:
        """Spread the maps of noise, and the result's means, from blocks to cells."""
        spectra = [by_band(spectrum) for spectra in analysed.noise.spectra for spectrum in spectra]
        by_plane = (variance for layer in variances for variance in layer)
        left = [variance * spectrum for variance, spectrum in zip(by_plane, spectra, strict=True)]
        sigmas = [np.sqrt(np.einsum("rcb->rc", bands) / 64) for bands in left]
        noise = np.sqrt(analysed.noise.variance[0] * spectra[0].sum() / 64)
        tasks: list[Callable[[], None]] = []

        def spread(blocks: BlockMap, into: Grey | int, cell_px: int = 2) -> None:
            lines = np.empty((2, self.size[1]), np.float32)
            out = (self.values, into) if isinstance(into, int) else (into[:, None], 0)
            given = np.asarray(blocks, np.float32, order="C"), cell_px, MARGIN, self.size[0]
            tasks.append(partial(kernels.spread_blocks, *given, lines, *out))

        spread(sigmas[0], self.sigmas)
        spread(1 / sigmas[0], self._per_left)
        spread(1 / noise, self._per_noise)
        spread(np.log(sigmas[0] / noise), channels.SHARE_LEFT)
        spread(coarseness(left[0]), channels.COARSENESS)
        block_means(result, means := np.empty((len(result), *self._layout.grid), np.float32))
        for plane, blocks in enumerate(means):
            spread(blocks, self._means[plane])
            self._inside(self._cells[plane])[:] = by_cell(result[plane], self.size)
        gains = math.log(analysed.balance.red_gain), math.log(analysed.balance.blue_gain)
        for number, value in enumerate((*describe(analysed.noise), *gains), channels.OF_THE_FRAME):
            self.channel(number)[:] = value
        if is_colour := len(result) > 1:
            colour_cell_px = 2 // len(variances)
            spread(np.sqrt(sigmas[1] * sigmas[2]), channels.COLOUR_RATIO, colour_cell_px)
            spread(coarseness(left[1]), channels.COLOUR_COARSENESS, colour_cell_px)
        self._workers.run(tasks)
        if is_colour:
            ratio = self.channel(channels.COLOUR_RATIO)
            np.log(ratio * self._inside(self._per_left), out=ratio)
