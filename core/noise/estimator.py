"""Noise measured while running: a slowly learnt shape over level and frequency, times each frame's own scale."""

from typing import NamedTuple

import cv2
import numpy as np

from ..arrays import BlockMap, Floats, MotionField, Planes
from ..motion.tone import tone_table
from ..motion.warp import new_lines
from .profile import NoiseProfile
from .sampling import BAND, HALVES, Samples, new_samples, sample_noise

_BLOCKS = 500
_LEVELS = 10
_MEMORY = 0.9  # of the shape, from one frame to the next
_CALM_SHARE = 0.15  # of the samples get full weight
_CHOOSINESS = 6  # the power at which trust falls beyond that
_CUT = 2.0
_NOTHING = 1e-7  # an energy that only rounding errors reach, in working units
_SMOOTH = np.array([0.15, 0.7, 0.15])


class Partner(NamedTuple):
    """An adjacent frame, and the way to it."""

    planes: Planes
    offsets: MotionField
    tone: Floats


class NoiseEstimator:
    """Curves are kept as the variance in the sampled band, for a frame of scale 1."""

    def __init__(self, basis: Floats, white: float) -> None:
        self._basis, self.white = basis, white
        self._levels = white * ((np.arange(_LEVELS) + 0.5) / _LEVELS) ** 1.5
        self._count = 0
        self._scale = 0.0
        self._forget()

    def _forget(self) -> None:
        planes = len(self._basis[0])
        self._curves, self._trend = np.ones((planes, _LEVELS)), np.ones(_LEVELS)
        self._spectrum = np.ones((planes, 8, 8), np.float32)
        self._level_sums, self._level_weights = np.zeros((planes, _LEVELS)), np.zeros(_LEVELS)
        self._spectrum_sums = np.zeros((planes, 8, 8))
        self._pairs = 0

    def measure(self, planes: Planes, means: BlockMap, partner: Partner | None) -> NoiseProfile:
        """The noise of `planes`, whose block `means` are per channel. With no partner, texture may pass for noise."""
        samples, levels = self._sample(planes, means, partner)
        shown = samples.change >= 0
        usable = samples.change > _NOTHING
        if usable.sum() < max(2, 0.02 * shown.sum()):
            if partner and shown.sum() < 2:
                return self.measure(planes, means, None)
            return self.repeat()
        samples, levels = Samples(*(field[usable] for field in samples)), levels[usable]
        if partner and not self._pairs:
            for _ in range(3):  # which samples are calm depends on the curve, and the curve on them
                self._level_weights[:], self._level_sums[:] = 0, 0
                self._learn_levels(samples, levels, self._weigh(samples, levels))
        last_scale, weights = self._scale, self._weigh(samples, levels)
        if partner:
            seen = self._seen_spectrum(samples, levels, weights)
            # A cut, or motion that was missed, shows as far more coarse noise than before.
            surprise = _coarseness(seen[0]) / _coarseness(self._spectrum[0]) if self._pairs else 1.0
            if surprise > _CUT:  # texture has not cancelled, so a small rise is no news
                self._scale = min(self._scale, max(last_scale, self._scale / 2))
            else:
                self._learn_levels(samples, levels, weights)
            self._learn_spectrum(seen / max(surprise / 1.3, 1) ** 4)
            self._pairs += 1
        return self._profile()

    def repeat(self) -> NoiseProfile:
        """For a frame that tells nothing new. It keeps the last noise, but a stream that never changed has none."""
        if not self._pairs:
            self._scale = 0.0
        return self._profile()

    def _sample(self, planes: Planes, means: BlockMap, partner: Partner | None) -> tuple[Samples, Floats]:
        height, width = means.shape[1] - 4, means.shape[2] - 4
        if min(height, width) < 1:
            return new_samples(0, len(planes)), np.zeros(0)
        # Steps of the golden ratio spread the samples evenly, and carry on to other blocks in the next frame.
        count = min(_BLOCKS, height * width)
        steps = np.arange(self._count, self._count + count)
        places = (steps * 0.6180339887 % 1 * height * width).astype(np.intp) if count == _BLOCKS else np.arange(count)
        self._count += count
        rows, columns = 2 + places // width, 2 + places % width
        unsaturated = means[:, rows, columns].max(axis=0) < 0.95 * self.white
        rows, columns = rows[unsaturated], columns[unsaturated]
        samples = new_samples(len(rows), len(planes))
        other, offsets, tone = partner or (planes, np.zeros((1, 1, 2), np.float32), tone_table([None])[0])
        lines, warped = new_lines(len(planes)), np.zeros((len(planes), 8, 8), np.float32)
        sample_noise(planes, other, bool(partner), offsets, tone, self._basis, rows, columns, lines, warped, samples)
        return samples, means[:, rows, columns].mean(axis=0)

    def _weigh(self, samples: Samples, levels: Floats) -> Floats:
        """Trust in each [sample, half], which falls with its clutter. Also sets this frame's scale."""
        clutter = samples.clutter.sum(axis=1) / np.interp(levels, self._levels, self._trend)[:, None]
        calm = np.partition(clutter.ravel(), rank := int(_CALM_SHARE * clutter.size))[rank] + _NOTHING
        weights: Floats = (calm / np.maximum(clutter, calm)) ** _CHOOSINESS
        expected = np.interp(levels, self._levels, self._curves.sum(axis=0))[:, None]
        self._scale = max(float((weights * samples.variance.sum(axis=1) / expected).sum() / weights.sum()), _NOTHING)
        return weights

    def _learn_levels(self, samples: Samples, levels: Floats, weights: Floats) -> None:
        """Sums are of variances as they are, so the noisiest frames, where the picture matters least, teach most."""
        bins = np.abs(levels[:, None] - self._levels).argmin(axis=1) == np.arange(_LEVELS)[:, None]
        variance = (samples.variance * weights[:, None]).sum(axis=2)
        self._level_sums = _MEMORY * self._level_sums + (bins @ variance).T
        self._level_weights = _MEMORY * self._level_weights + self._scale * (bins @ weights.sum(axis=1))
        # HeldFrame and read noise make a straight line, which also speaks for the levels that were not seen.
        share = self._level_weights / self._level_weights.sum()
        seen = np.maximum(self._level_sums, 0) / self._level_weights.sum()
        mean, centred = seen.sum() + _NOTHING, self._levels - share @ self._levels
        slope = seen.sum(axis=0) @ centred / (share @ centred**2 + (0.03 * self.white) ** 2)
        self._trend = np.maximum(mean + slope * centred, 0.15 * mean)
        line = np.outer((seen.sum(axis=1) + 1e-4 * mean) / mean, self._trend)
        self._curves = np.clip((seen + 0.02 * line) / (share + 0.02), line / 3, 2 * line)

    def _seen_spectrum(self, samples: Samples, levels: Floats, weights: Floats) -> Floats:
        relative = (
            weights / weights.sum(axis=0) / np.interp(levels, self._levels, self._trend / self._trend.mean())[:, None]
        )
        by_half = np.einsum("sh,spuv->hpuv", relative.astype(np.float32), samples.differences)
        seen: Floats = (by_half * HALVES[:, None]).sum(axis=0)
        # Aliased texture changes from frame to frame as noise does, but no camera's noise rises at the very end.
        seen[:, 6:] = np.minimum(seen[:, 6:], 1.05 * seen[:, 4:6].mean(axis=1, keepdims=True))
        seen[..., 6:] = np.minimum(seen[..., 6:], 1.05 * seen[..., 4:6].mean(axis=2, keepdims=True))
        seen[:, 0, 0] = (seen[:, 0, 1] + seen[:, 1, 0]) / 2  # flicker would pass for noise
        return seen

    def _learn_spectrum(self, seen: Floats) -> None:
        self._spectrum_sums = _MEMORY * self._spectrum_sums + seen
        for plane, sums in enumerate(self._spectrum_sums):
            smooth = cv2.sepFilter2D(sums, -1, _SMOOTH, _SMOOTH, borderType=cv2.BORDER_REPLICATE) + _NOTHING
            self._spectrum[plane] = np.maximum(smooth / smooth.mean(), 0.01)

    def _profile(self) -> NoiseProfile:
        band_share = self._spectrum[:, BAND].mean(axis=1, keepdims=True)
        return NoiseProfile(self._levels, self._scale * self._curves / band_share, self._spectrum.copy())


def _coarseness(spectrum: Floats) -> float:
    return float(spectrum[:2, :2].mean() + _NOTHING) / float(spectrum[BAND].mean() + _NOTHING)
