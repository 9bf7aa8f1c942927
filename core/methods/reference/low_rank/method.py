"""Method `low-rank`: stack similar patches as columns, drop the doubtful entries, and complete the matrix."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ....analysis.cleaning import Cleaner, clipping_of
from ....analysis.records import Analysed, Cleaned, Entry
from ....analysis.window import Context
from ....arrays import Floats, Indices, Planes
from ....planes.layout import ChannelLayout
from ....workers import spans
from ...parameters import BytesAPixel, Parameters, between, one_of
from ..bm3d.filter import Bm3dFilter, Bm3dParameters, patch_corners
from ..method import Estimated, ReferenceMethod
from .impulses import without_impulses
from .kernels import VISITED, three_step_search

_MOSTLY_SOUND = 0.85
_BATCH_ENTRIES = 200_000


class Size(NamedTuple):
    frames: int
    patches: int  # from each frame
    iterations: int


_PRESETS = {"light": Size(11, 2, 4), "paper": Size(50, 5, 30)}


@dataclass(frozen=True)
class LowRankParameters(Parameters):
    """A size left at None is the preset's."""

    preset: str = one_of("light", "paper")
    frames: int | None = between(None, 1, 101)
    patches: int | None = between(None, 1, VISITED)
    iterations: int | None = between(None, 1, 1000)
    step: int = between(4, 1, 8)
    reliable_within: float = between(2.0, 0.1, 100.0)  # sigmas of the row's mean
    tau: float = between(1.5, 1.0, 2.0)
    tolerance: float = between(1e-5, 0.0, 1e6)
    centre: bool = one_of(True, False)  # take each row's mean out first, so that shrinkage cannot darken the picture

    @property
    def size(self) -> Size:
        return _PRESETS[self.preset]._replace(
            **{name: value for name in Size._fields if (value := getattr(self, name))}
        )

    @property
    def memory(self) -> BytesAPixel:
        share = 0.55 + 0.041 * self.size.frames
        return BytesAPixel(590 * share, 1120 * share, 430 * share)


def row_statistics(matrices: Floats, known: Floats) -> tuple[Floats, Floats]:
    """Each row's mean and each matrix's root mean row variance, of the known entries of [matrix, row, column]."""
    counts = known.sum(axis=2, keepdims=True, dtype=np.float32)
    # A row of which nothing is known falls back on the medians that stand in for its impulses.
    means = np.where(
        counts,
        (matrices * known).sum(axis=2, keepdims=True) / np.maximum(counts, 1),
        matrices.mean(axis=2, keepdims=True),
    )
    variances = (np.square(matrices - means) * known).sum(axis=2, keepdims=True) / np.maximum(counts - 1, 1)
    return means, np.sqrt(variances.mean(axis=1, keepdims=True))


def soft_shrink(matrices: Floats, amounts: Floats) -> Floats:
    """Each matrix with its singular values lowered by its amount, through the smaller of its two Gram matrices."""
    if matrices.shape[1] < matrices.shape[2]:
        return soft_shrink(matrices.transpose(0, 2, 1), amounts).transpose(0, 2, 1)
    squares, vectors = np.linalg.eigh(matrices.transpose(0, 2, 1) @ matrices)
    kept = np.maximum(1 - amounts / np.sqrt(np.maximum(squares[:, None], 1e-12)), 0)
    return np.asarray(matrices @ ((vectors * kept) @ vectors.transpose(0, 2, 1)))


def complete(matrices: Floats, known: Floats, sigmas: Floats, tau: float, iterations: int, tolerance: float) -> Floats:
    """Fixed-point iteration towards the least nuclear norm that fits the known entries to within their noise."""
    shares = known.mean(axis=(1, 2), keepdims=True, dtype=np.float32)
    mu = (matrices.shape[1] ** 0.5 + matrices.shape[2] ** 0.5) * np.sqrt(shares) * sigmas
    estimate, steps = np.zeros_like(matrices), known * np.float32(tau)
    for _ in range(iterations):
        before, estimate = estimate, soft_shrink(estimate - steps * (estimate - matrices), tau * mu)
        change = (estimate - before).reshape(len(matrices), -1)
        if np.vecdot(change, change).max() <= tolerance**2:
            break
    return estimate


class _Prepared(NamedTuple):
    guide: Planes
    patches: Floats  # [y, x, channel, 8, 8], as a view
    sound: Floats  # the same of where there is no impulse


class _MedianCleaner(Cleaner):
    def __init__(self, layout: ChannelLayout) -> None:
        self._layout = layout

    def clean(self, entry: Entry, sigmas: Sequence[float]) -> Cleaned:
        pixels = self._layout.join(without_impulses(self._layout.split(entry.frame.pixels), entry.white_level))
        return Cleaned(pixels, clipping_of(pixels, entry.white_level, sigmas), is_much_changed=True)


class LowRank(ReferenceMethod):
    parameter_type = LowRankParameters

    def __init__(self, context: Context, look_ahead: int, parameters: LowRankParameters) -> None:
        self._channels = cast(ChannelLayout, context.layout)
        self._parameters = parameters
        count = parameters.size.frames
        super().__init__(context, count // 2, (count - 1) // 2, _MedianCleaner(self._channels))
        self._guide_filter = Bm3dFilter(context, Bm3dParameters(step=4, search_radius=7, hard_group=8))
        self._ys, self._xs = (
            patch_corners(side, parameters.step) for side in (self._layout.height, self._layout.width)
        )
        self._corners = np.stack(np.meshgrid(self._ys, self._xs, indexing="ij"), axis=-1).reshape(-1, 2)
        self._prepared: dict[int, _Prepared] = {}

    def estimate(self, analysed: Analysed) -> Estimated:
        self._prepared = self.prepared_around(analysed, self._prepared, self._prepare)
        # What many impulses leave behind is beyond the measured noise, and must be free to go.
        checks_residual = bool(self._prepared[analysed.number].sound[..., 0, 0].mean() > _MOSTLY_SOUND)
        matches = self._match(analysed.number)
        count, planes = self._parameters.size.patches, self._layout.planes
        patches = np.empty((len(self._corners), count, planes + 1, 8, 8), np.float32)
        batch = max(_BATCH_ENTRIES // (64 * planes * count * len(matches)), 1)
        self._workers.run(
            partial(self._restore, matches, analysed, patches, *span) for span in spans(0, len(patches), batch)
        )
        averaged = self._layout.picture(self._average(patches, matches[analysed.number]))
        return Estimated(self._layout.planes_of(averaged[:-1]), averaged[-1], checks_residual=checks_residual)

    def _prepare(self, analysed: Analysed) -> _Prepared:
        layout = self._layout
        guide = self._guide_filter.hard_threshold(
            self.window.planes_of(analysed), analysed.noise.variance, analysed.noise.spectra[0]
        )
        channels, sound = layout.channels_of(self.window.planes_of(analysed)), np.ones(layout.shape, bool)
        raw = self._channels.split(analysed.frame.pixels)
        layout.picture(sound)[:] = without_impulses(raw, analysed.white_level) == raw
        return _Prepared(
            guide, *(sliding_window_view(values, (layout.planes, 8, 8))[0] for values in (channels, sound))
        )

    def _match(self, centre: int) -> dict[int, Indices]:
        """Each frame's matches as [patch, match, (y, x)], the centre first. A search starts from the nearer's best."""
        found: dict[int, Indices] = {}
        for number in sorted(self._prepared, key=lambda number: abs(number - centre)):
            side = int(np.sign(number - centre))
            starts = self._moved(found[number - side][:, 0], number - side, side) if side else self._corners
            found[number] = np.empty((len(starts), self._parameters.size.patches, 2), np.int64)
            guides = self._prepared[centre].guide, self._prepared[number].guide
            three_step_search(
                *guides, self._ys[-1], self._xs[-1], self._corners, starts, np.empty((VISITED, 3)), found[number]
            )
        return found

    def _moved(self, corners: Indices, number: int, side: int) -> Indices:
        """The corners, moved by the motion of the whole picture, since a search reaches only seven pixels."""
        model = self.window.frames[number].step_to(self.window.frames[number + side]).model
        return np.array(np.rint(corners[:, ::-1] @ model[:2, :2].T + model[:2, 2])[:, ::-1], np.int64, order="C")

    def _restore(self, matches: dict[int, Indices], analysed: Analysed, out: Floats, first: int, last: int) -> None:
        """Write the centre frame's patches to `out`, each followed by the share of its entries from other frames."""
        settings, count = self._parameters, out.shape[1]
        places = [
            (self._prepared[number], at[first:last, :, 0], at[first:last, :, 1]) for number, at in matches.items()
        ]
        matrices, sound = (
            np.concatenate(parts, axis=1).reshape(last - first, count * len(places), -1).transpose(0, 2, 1)
            for parts in zip(*((frame.patches[y, x], frame.sound[y, x]) for frame, y, x in places), strict=True)
        )
        means, sigmas = row_statistics(matrices, sound)
        known = sound & (np.abs(matrices - means) <= settings.reliable_within * sigmas + 1e-3)
        means, sigmas = row_statistics(matrices, known)
        # Rows also vary because patches differ, and that must not be shrunk away.
        blocks = (self._corners[first:last] + 4).T // 8
        noise = np.sqrt(analysed.noise.variance.mean(axis=0)[blocks[0], blocks[1]])[:, None, None]
        offsets = means * settings.centre
        sigmas = np.minimum(analysed.strength * sigmas, noise)
        restored = offsets + complete(
            matrices - offsets, known, sigmas, settings.tau, settings.size.iterations, settings.tolerance
        )
        out[first:last, :, :-1] = restored[..., :count].transpose(0, 2, 1).reshape(last - first, count, -1, 8, 8)
        out[first:last, :, -1] = (known[..., count:].sum(axis=(1, 2)) / np.maximum(known.sum(axis=(1, 2)), 1))[
            :, None, None, None
        ]

    def _average(self, patches: Floats, corners: Indices) -> Floats:
        _, height, width = self._layout.shape
        places = ((corners @ (width, 1))[..., None, None] + np.arange(8)[:, None] * width + np.arange(8)).ravel()
        covers = np.maximum(np.bincount(places, minlength=height * width), 1)
        sums = [
            np.bincount(places, patches[:, :, channel].ravel(), height * width) for channel in range(patches.shape[2])
        ]
        return np.asarray(sums / covers, np.float32).reshape(-1, height, width)
