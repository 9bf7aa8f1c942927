"""Learns fixed pattern from a scene that moves."""

from collections.abc import Callable, Mapping

import numpy as np

from ..arrays import GOLDEN, Affine, Floats
from .pattern import NO_PIXELS, Pattern, Sampling, Term
from .pattern_evidence import TILE_PX, Evidence
from .pattern_means import TINY, PatternMeans

_SAMPLES_TO_PROBE, _SAMPLES_TO_LEARN = 60_000, 200_000  # in one look
_FAINTEST_STRIPES, _FAINTEST_GRAIN = 0.05, 0.3  # in sigmas of the noise
_PATIENT_LOOKS = 24
_STEEPEST, _SLOPE_MEMORY = 1.1, 0.9
_GAIN_STEP = 1.2  # by which one look may go beyond the highest gain that has been seen


class PatternLearner:
    """The pattern is kept in sigmas of the first look's noise, at that look's gain and level."""

    def __init__(self, shape: tuple[int, int], sampling: Sampling) -> None:
        """`shape` is that of `as_rows`."""
        (height, samples), self._sampling = shape, sampling
        self._columns = PatternMeans((sampling.step, samples), sampling, _FAINTEST_STRIPES, needs_proof=True)
        self._rows = PatternMeans((height,), sampling._replace(unit=1), _FAINTEST_STRIPES, needs_proof=True)
        self._pixels = PatternMeans(shape, sampling, _FAINTEST_GRAIN, needs_proof=False)
        tops = np.minimum(np.arange(0, height, TILE_PX), (height - TILE_PX) // 2 * 2)
        self._tops = tops[np.argsort(np.arange(len(tops)) * GOLDEN % 1)].tolist()
        self._pattern = Pattern(self._columns.believed(), self._rows.believed())
        self._next_strip, self._strips, self._samples = 0, [0], samples
        self._unit_sigma = self._first_gain = self._highest_gain = self._level = 0.0
        self._slope, self._slope_weight = 0.0, 1.0  # the share of the pattern that goes with the level
        self.looks = self.looks_since_found = self._suspicious_looks = 0

    @property
    def is_found(self) -> bool:
        return self._columns.is_found or self._rows.is_found or self._pixels.is_found

    @property
    def is_on_the_scent(self) -> bool:
        """Whether a pattern has first been suspected within the last few looks."""
        return 0 < self._suspicious_looks <= _PATIENT_LOOKS

    @property
    def sweeps_since_found(self) -> float:
        return self.looks_since_found * len(self._strips) / len(self._tops)

    def terms(self, gain_db: float | None) -> list[Term]:
        """What to subtract. Pattern is taken to grow with the gain, but only as far as it has been seen to."""
        if not self.is_found:
            return []
        height = self._height(gain_db)
        return [Term(self._pattern, height * (1 - self._slope), height * self._slope / self._level)]

    def look(self, compare: Callable[[int], Evidence], model: Affine, gain_db: float | None, sigma: float) -> None:
        """Look at some strips; every other time the same again. `compare(top)` is to take `terms` out first."""
        if self.looks % 2 == 0:
            wanted = (_SAMPLES_TO_LEARN if self.is_found else _SAMPLES_TO_PROBE) // (TILE_PX * self._samples)
            count = min(max(wanted, 2), len(self._tops))
            self._strips = [self._tops[(self._next_strip + one) % len(self._tops)] for one in range(count)]
            self._next_strip += count
        self.looks, self.looks_since_found = self.looks + 1, (self.looks_since_found + 1) * self.is_found
        gain = 10 ** ((gain_db or 0) / 20)
        self._highest_gain = max(self._highest_gain, min(gain, _GAIN_STEP * (self._highest_gain or gain)))
        strips = {top: compare(top) for top in self._strips}
        if not self._unit_sigma:
            self._unit_sigma, self._first_gain = sigma, self._highest_gain
        if not self.is_found:
            self._level = max(float(np.mean([evidence.levels.mean() for evidence in strips.values()])), sigma)
        self._learn(strips, model, self._height(gain_db))
        for part in (self._columns, self._rows, self._pixels):
            part.judge(sigma / self._height(gain_db))
        is_suspected = self._columns.is_suspected or self._rows.is_suspected or self._pixels.is_suspected
        self._suspicious_looks = (self._suspicious_looks + 1) * is_suspected
        pixels = self._pattern.pixels if self._pixels.is_found else NO_PIXELS
        if self._pixels.is_found and not len(pixels):
            pixels = self._pixels.believed()
        for top in strips if len(pixels) else ():
            pixels[top : top + TILE_PX] = self._pixels.believed(np.s_[top : top + TILE_PX])
        self._pattern = Pattern(self._columns.believed(), self._rows.believed(), pixels)

    def _height(self, gain_db: float | None) -> float:
        return float(self._unit_sigma * min(10 ** ((gain_db or 0) / 20), self._highest_gain) / self._first_gain)

    def _learn(self, strips: Mapping[int, Evidence], model: Affine, height: float) -> None:
        step, pattern = self._sampling.step, self._pattern
        in_columns, slope_sums = np.zeros((2, 2, step, self._samples), np.float32), np.zeros(5)
        for top, (residuals, levels, weights, for_proof, for_pixels) in strips.items():
            here, factor = np.s_[top : top + TILE_PX], np.array(height, np.float32)
            if self.is_found:
                above = levels / np.float32(self._level) - 1
                slope_sums += _sums_for_slope(pattern.in_rows(top, top + TILE_PX) * factor, above, residuals, weights)
                factor = factor * np.maximum(1 + np.float32(self._slope) * above, 0.05)
            residuals = residuals / factor
            terms = np.empty((2, 2, *residuals.shape), np.float32)  # [to prove or to observe, weighted or weights]
            terms[:, 1] = for_proof * factor**2, weights * factor**2
            terms[:, 0] = terms[:, 1] * residuals
            by_column, by_row = terms.reshape(2, 2, -1, step, self._samples).sum(axis=2), terms.sum(axis=3)
            right, down = (model - np.eye(3))[:2] @ [self._samples / self._sampling.unit / 2, top + TILE_PX, 1]
            if abs(right) > 0.75 * step:  # or a column would be compared with itself
                in_columns += by_column
            if abs(down) > 0.75 * step:
                _add_lines(self._rows, here, pattern.rows[here], by_row)
            if for_pixels is not None:
                grain = residuals - _mean(by_row[1])[:, None] - np.tile(_mean(by_column[1]), (TILE_PX // step, 1))
                self._pixels.observe(
                    here, grain + (pattern.pixels[here] if len(pattern.pixels) else 0), for_pixels * factor**2
                )
        _add_lines(self._columns, np.s_[:], pattern.columns, in_columns)
        if slope_sums[0] > 0:
            plain, mixed, tilted, plain_fit, tilted_fit = slope_sums
            self._slope_weight = _SLOPE_MEMORY * self._slope_weight + (news := tilted - mixed**2 / plain)
            change = (tilted_fit - mixed / plain * plain_fit) / (self._slope_weight + news + 25)
            self._slope = min(max(self._slope + change, 0), _STEEPEST)


def _mean(sums: Floats) -> Floats:
    return np.asarray(sums[0] / (sums[1] + TINY))


def _add_lines(means: PatternMeans, where: slice, taken_out: Floats, sums: Floats) -> None:
    """Add to the lines' means. Half of what exceeds the noise is the other frame's line, which no length averages."""
    residuals, weights = _mean(sums[1]), sums[1, 1]
    beyond_noise = float(np.vdot(weights * residuals, residuals) - np.count_nonzero(weights)) / float(
        weights.sum() + TINY
    )
    for add, one in zip((means.prove, means.observe), sums, strict=True):
        add(where, taken_out + _mean(one), one[1] / (1 + one[1] * max(beyond_noise / 2, 0)))


def _sums_for_slope(pattern: Floats, above: Floats, residuals: Floats, weights: Floats) -> list[float]:
    """Sums to fit the residuals with the pattern, and with that times how far the level is `above` the usual."""
    tilted = pattern * above
    plain_weighted, tilted_weighted = weights * pattern, weights * tilted
    pairs = [(plain_weighted, pattern), (plain_weighted, tilted), (tilted_weighted, tilted)]
    return [float(np.vdot(*pair)) for pair in (*pairs, (plain_weighted, residuals), (tilted_weighted, residuals))]
