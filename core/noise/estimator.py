"""Noise measured while running: a slowly learnt shape over level and frequency, times each frame's own scale."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from ..arrays import Floats
from .blocks import Blocks, CurrentFrame, ReferenceFrame, blocks_of_each_level, spread_blocks
from .full_estimate import CLUMPY, ENOUGH_BLOCKS, FullEstimate, Tail, full_estimate
from .levels import NOTHING, Findings, LevelCurves
from .profile import NoiseProfile
from .sampling import BAND, RADIUS
from .scale_update import relative_scale
from .unevenness import Unevenness

_MEMORY = 0.9  # of the shape, from one frame to the next
_FORGETTING_DB = 12.0  # a change of gain that leaves a third of it, since read noise and shot noise follow it unlike
_CUT = 2.0
_BY_CHANCE, _MOST_KEPT = 2.0, 0.5
_WORTH_FOLLOWING = 0.1  # as `FullEstimate.mismatch`
_AGREEING = 1.6  # groups within this factor of the typical one set the scale together
_NEWCOMER = 0.01  # the weight of a level that has just come into view, and has no curve to be held against
_LINGERING = 1.35  # how much more a far frame must differ than the next one, for noise to count as lasting
_PAIRS_TO_LEARN, _FULL_ESTIMATE_EVERY_FRAMES, _FAR_EVERY_FRAMES, _GRAIN_EVERY_FRAMES = 6, 8, 16, 64
_PAIRS_TO_SETTLE = 9  # after which full estimates come half as often
_LEVEL_SAMPLES, _BRIGHTER = 120, 1.3
_STEADY, _UPDATE_ERROR = 1.6, 0.04  # the largest change of variance that a scale update may make, and its error
_MOST_PERSISTENCE = 6.0
_MIDDLE, _FINEST = (RADIUS >= 3) & (RADIUS < 5), RADIUS >= 6
_FLAT, _STEEPENING, _CLUMPY_STEEPENING = 0.35, 0.4, 0.6
_SMOOTH = np.array([0.15, 0.7, 0.15])


class ReferenceFrames(NamedTuple):
    """How to get the frames to compare with.

    The `near` one comes by the motion of the whole or, if given blocks, by their own. A `far` one shows lasting noise.
    """

    near: Callable[[Blocks | None], ReferenceFrame]
    far: Callable[[], ReferenceFrame | None]


class NoiseEstimator:
    """Measures noise. Curves are kept as the variance in the sampled band, for a frame of scale 1."""

    def __init__(self, basis: Floats, white_noise: Floats) -> None:
        """`white_noise` is the planes' spectrum if the frame's samples have white noise."""
        self._basis, self._white_noise, planes = basis, white_noise, len(basis[0])
        self._curves, self._unevenness = LevelCurves(), Unevenness(planes)
        self._spectrum = white_noise / white_noise.mean(axis=(1, 2), keepdims=True)
        self._spectrum_sums = np.zeros((planes, 8, 8))
        self._frames = self._pairs = 0
        self._scale = self._gain_db = self._learnt_at_db = self._scale_per_update = 0.0
        self._levels_stray = False  # whether some did not follow the scale at the last full estimate
        self._fresh_share = 1.0  # of the noise, from one frame to the next
        self._tail = Tail(1, 1, 1)
        self.grain = 0.0  # the variance of what looks like noise in a single frame, whether it changes or not
        self._scale_at_grain = 0.0
        self._last = self._none = NoiseProfile.white(0, self._spectrum.copy())
        self._shape, self._brightest = (self._none, 1.0), 0.0  # the first is the last full estimate's, with its scale

    def measure(self, current: CurrentFrame, references: ReferenceFrames | None, gain_db: float | None) -> NoiseProfile:
        """A frame's noise. With no `references`, texture may pass for noise."""
        self._frames += 1
        current = current._replace(unevenness=self._unevenness.of(current.means))
        gain_change_db, self._gain_db = (gain_db or 0) - self._gain_db, gain_db or 0
        self._scale *= 10 ** (1.5 * gain_change_db / 20)
        profile = self._measure(current, references)
        # Grain from a noisier frame would seem to be frozen.
        if self._frames % _GRAIN_EVERY_FRAMES == 1 or self._scale < self._scale_at_grain / 2:
            self.grain = _grain(self._estimate_in_full(current, blocks_of_each_level(current, self._frames), None))
            self._scale_at_grain = self._scale
        return profile

    def _measure(self, current: CurrentFrame, references: ReferenceFrames | None) -> NoiseProfile:
        near = references and references.near(None)
        has_new_levels = self._notes_new_levels(current)
        period = _FULL_ESTIMATE_EVERY_FRAMES * (2 if self._pairs > _PAIRS_TO_SETTLE else 1)
        if near and self._is_steady and self._frames % period and not has_new_levels:
            scale = (self._update_scale(current, near) or 0) * self._scale_per_update
            if 1 / _STEADY < scale / self._scale < _STEADY:
                self._follow(scale, _UPDATE_ERROR)
                shape, its_scale = self._shape
                self._last = shape.scaled(self._scale / its_scale, current.unevenness)
                return self._last
        profile = self._measure_in_full(current, references, near, has_new_levels)
        self._shape = profile, self._scale
        if near and self._is_steady:
            self._scale_per_update = self._scale / quick if (quick := self._update_scale(current, near)) else 0.0
        return replace(profile, unevenness=current.unevenness)

    def _notes_new_levels(self, current: CurrentFrame) -> bool:
        """Whether a good part of the picture is far brighter than anything was, so that its noise is not known."""
        levels = np.sort(spread_blocks(current, _LEVEL_SAMPLES, 0).levels)
        before, self._brightest = self._brightest, float(levels[-1 - len(levels) // 30]) if len(levels) else 0.0
        return self._pairs > 0 and self._brightest > _BRIGHTER * abs(before) + self._last.sigmas_at(before)[0]

    @property
    def _is_steady(self) -> bool:
        """Whether a scale update will do, until the next full estimate."""
        is_learnt = self._pairs >= _PAIRS_TO_LEARN and abs(self._gain_db - self._learnt_at_db) < _FORGETTING_DB / 2
        return is_learnt and self._fresh_share > 0.95 and not self._levels_stray

    def _update_scale(self, current: CurrentFrame, reference: ReferenceFrame) -> float | None:
        levels, curve = self._curves.levels, self._curves.curves.sum(axis=1)

        def expected(at: Floats) -> Floats:
            return np.asarray(np.interp(at, levels, curve) * self._curves.covers(at))

        found = relative_scale(current, reference, self._basis, self._frames, expected)
        return found if found and found > 0 else None

    def _estimate_in_full(
        self, current: CurrentFrame, blocks: Blocks, reference: ReferenceFrame | None
    ) -> FullEstimate | None:
        return full_estimate(current, blocks, reference, self._basis, self._spectrum)

    def _measure_in_full(
        self,
        current: CurrentFrame,
        references: ReferenceFrames | None,
        near: ReferenceFrame | None,
        has_new_levels: bool,
    ) -> NoiseProfile:
        blocks = blocks_of_each_level(current, self._frames)
        if not (seen := self._estimate_in_full(current, blocks, near)):
            return self.repeat()
        if references and (seen.mismatch > _WORTH_FOLLOWING or seen.tail.median > CLUMPY[0]):
            seen = self._estimate_in_full(current, blocks, references.near(blocks)) or seen
        if not (seen.is_paired and self._pairs):
            return self._begin(seen)
        scale = self._scale_of(seen.findings)
        is_suspect = self._fresh_share < 0.95 or scale < self._scale / 2
        is_due = is_suspect or self._frames % _FAR_EVERY_FRAMES == 0 or self._frames <= _PAIRS_TO_LEARN
        if (
            is_due
            and references
            and (far := references.far())
            and (other := self._estimate_in_full(current, blocks, far))
        ):
            far_scale = self._scale_of(other.findings)
            is_clean = other.is_paired and other.blocks >= ENOUGH_BLOCKS and other.mismatch < _WORTH_FOLLOWING
            lingers = is_clean and far_scale * (1 - 3 * other.error) > _LINGERING * scale
            self._note_fresh_share(scale / far_scale if lingers else 1)
            seen, scale = (other, far_scale) if lingers else (seen, scale)
        # A cut, or motion that was missed, shows as far more coarse noise than before.
        coarser = _coarseness(seen.spectrum[0]) / _coarseness(self._spectrum_sums[0])
        if coarser > _CUT and has_new_levels and (alone := self._estimate_in_full(current, blocks, None)):
            self._pairs = 0  # a lamp has come on, or this is another scene: start again
            return self._begin(alone)
        self._learn_spectrum(seen.spectrum / max(coarser / 1.3, 1) ** 4)
        if coarser > _CUT:  # texture has not cancelled, so a small rise is no news
            self._scale = min(scale, max(self._scale, scale / 2))
            return self._profile(None)
        self._learn_shape(current, seen, scale)
        self._follow(self._scale_of(seen.findings), seen.error)
        return self._profile(seen)

    def _learn_shape(self, current: CurrentFrame, seen: FullEstimate, scale: float) -> None:
        self._pairs += 1
        self._tail = Tail(*np.add(self._tail, np.subtract(seen.tail, self._tail) * max(1 / self._pairs, 1 - _MEMORY)))
        self._curves.fade(_MEMORY * np.exp(-abs(self._gain_db - self._learnt_at_db) / _FORGETTING_DB))
        self._curves.learn(seen.findings, scale)
        self._learnt_at_db = self._gain_db
        rows, columns, members, variance = seen.bare
        if len(rows) >= ENOUGH_BLOCKS:
            variance = variance * (1 if current.unevenness is None else current.unevenness[:, rows, columns].T)
            floor = 0.02 * variance.mean(axis=0) + NOTHING
            self._unevenness.learn(current.means, rows, columns, members, variance + floor)

    def _follow(self, scale: float, error: float) -> None:
        """A change that chance could explain is only partly believed."""
        by_chance = (_BY_CHANCE * error * scale) ** 2 / ((scale - self._scale) ** 2 + NOTHING**2)
        self._scale = scale + min(by_chance, _MOST_KEPT) * (self._scale - scale)

    def repeat(self) -> NoiseProfile:
        """The noise of a frame that tells nothing new: the last, or none in a stream that never changed."""
        if not self._pairs:
            return self._none
        self._note_fresh_share(0)
        return replace(self._last, persistence=self._persistence)

    @property
    def _persistence(self) -> float:
        return min(max(self._fresh_share, 0.01) ** -1.3, _MOST_PERSISTENCE) if self._fresh_share < 0.85 else 1.0

    def _note_fresh_share(self, share: float) -> None:
        self._fresh_share += (share - self._fresh_share) * max(1 / (self._frames + 1), 0.12)

    def _begin(self, seen: FullEstimate) -> NoiseProfile:
        if self._pairs:  # this frame shares nothing with the last
            self._scale = min(self._scale_of(seen.findings), 2 * self._scale)
            return self._profile(None)
        self._curves, self._scale, self._learnt_at_db = LevelCurves(), 1.0, self._gain_db
        self._curves.learn(seen.findings, 1.0)
        if seen.is_paired:
            self._pairs, self._tail = 1, seen.tail
            self._learn_spectrum(seen.spectrum)
        return self._profile(None)

    def _ratios(self, found: Findings) -> tuple[Floats, Floats]:
        """The ratio of each group's variance to the curves', and the latter."""
        expected = np.interp(found.levels, self._curves.levels, self._curves.curves.sum(axis=1))
        return found.variance.sum(axis=1) / expected, expected

    def _scale_of(self, found: Findings) -> float:
        ratios, weights = self._ratios(found)[0], found.weights * (self._curves.covers(found.levels) + _NEWCOMER)
        order = np.argsort(ratios)
        typical = ratios[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]]
        weights = weights * (np.abs(np.log(ratios / typical)) < np.log(_AGREEING))
        return float(weights @ ratios / weights.sum())

    def _learn_spectrum(self, seen: Floats) -> None:
        self._spectrum_sums = _MEMORY * self._spectrum_sums + seen
        for plane, sums in enumerate(self._spectrum_sums):
            white = self._white_noise[plane]
            smooth = cv2.sepFilter2D(sums / white, -1, _SMOOTH, _SMOOTH, borderType=cv2.BORDER_REPLICATE) + NOTHING
            smooth = white * _without_mismatch(smooth, self._tail.clumpiness)
            self._spectrum[plane] = np.maximum(smooth / smooth.mean(), 0.01)

    def _profile(self, seen: FullEstimate | None) -> NoiseProfile:
        """The profile. Levels clearly `seen` not to follow the frame's scale, such as a letterbox's, have their own."""
        levels, curves = self._curves.levels, self._scale * self._curves.curves
        if seen:
            (ratios, expected), found = self._ratios(seen.findings), seen.findings
            apart = ratios / self._scale - 1
            by_chance = (seen.chance + (apart > 0) * found.bias**2) / (self._scale * expected) ** 2 + 0.15**2
            own = apart * np.maximum(1 - 9 * by_chance / (apart**2 + 1e-9), 0)
            self._levels_stray = bool(own.any())
            if self._levels_stray:
                own = np.where(own < 0, np.where(own < apart / 3, apart, own), own)
                levels = np.union1d(levels, found.levels)
                curves = self._scale * self._curves.at(levels) * np.interp(levels, found.levels, 1 + own)[:, None]
        band_share = self._spectrum[:, BAND].mean(axis=1, keepdims=True)
        self._last = NoiseProfile(
            levels, curves.T * (self._tail.factor / band_share), self._spectrum.copy(), self._persistence
        )
        return self._last


def _grain(alone: FullEstimate | None) -> float:
    """The least of any level, and none if the calmest places do not look like noise."""
    if not alone:
        return 0.0
    variance = alone.findings.variance
    return float(variance.mean(axis=1).min()) if (alone.findings.bias < variance.sum(axis=1)).any() else 0.0


def _without_mismatch(spectrum: Floats, clumpiness: float) -> Floats:
    """A spectrum less its mismatch, which only adds to the coarsest. Coarse noise also takes from the finest.

    A camera's own filter, which leaves clumps, takes far more from the middle ones too.
    """
    middle, finest = float(spectrum[_MIDDLE].mean()), float(spectrum[_FINEST].mean())
    slope = max(np.log(middle / finest) - _FLAT, 0) * (_STEEPENING + _CLUMPY_STEEPENING * clumpiness)
    return np.asarray(np.minimum(spectrum, middle * np.exp(slope * np.maximum(4 - RADIUS, 0) + 9 * (RADIUS > 4))))


def _coarseness(spectrum: Floats) -> float:
    return float(spectrum[:2, :2].mean() + NOTHING) / float(spectrum[BAND].mean() + NOTHING)
