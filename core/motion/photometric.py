"""Matching one frame's brightness to another's: exposure steps, a response that is not linear, saturation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Affine, Floats, Scratch
from ..vectors.jit import kernel
from ..vectors.ranks import quantile
from .matching import model_shift
from .photometric_kernels import CURVE, MOST_CHANNELS

_SAMPLES = 300
_FEWEST_SAMPLES = 12
# Below this share of the level, or of the noise, matching costs more time than it gains.
_SMALLEST_CHANGE, _SMALLEST_SIGMAS = 0.008, 0.1


@dataclass(frozen=True, eq=False)
class PhotometricCurve:
    """A piecewise linear map for each channel: `terms[channel]` is offset, slope, and its change at each knot."""

    knots: Floats
    terms: Floats
    white: float

    @property
    def gain(self) -> float:
        """The typical slope."""
        return float(np.cumsum(self.terms[:, 1:-1], axis=1).mean())

    def __call__(self, values: Floats) -> Floats:
        """The curve, for the mean of the channels."""
        offset, slope, *changes = self.terms.mean(axis=0).tolist()
        matched: Floats = values * slope + offset
        for knot, change in zip(self.knots.tolist(), changes, strict=True):
            matched += change * np.maximum(values - knot, 0)
        return matched.clip(max=self.white, out=matched)


def curve_table(curves: Sequence[PhotometricCurve | None]) -> Floats:
    """The curves as [curve, channel], for `match_block_brightness`. A curve of one channel holds for all."""
    table = np.zeros((len(curves), MOST_CHANNELS), CURVE)
    for rows, curve in zip(table, curves, strict=True):
        if curve:
            terms, top = np.resize(curve.terms, (MOST_CHANNELS, curve.terms.shape[1])), 0.98 * curve.white
            rows["offset"], rows["slope"], rows["changes"] = terms[:, 0], terms[:, 1], terms[:, 2:]
            rows["knots"], rows["white"] = curve.knots, curve.white
            # Where both frames are saturated nothing is lost.
            rows["saturated"] = top if curve(np.array([top]))[0] < 0.9 * curve.white else np.inf
    return table


@kernel
def _pair_levels(wanted: Floats, seen: Floats, model: Affine, step: int, pairs: Floats) -> int:
    (channels, rows, columns), count = wanted.shape, 0
    for row in range(2, rows - 2, step):
        for column in range(2, columns - 2, step):
            shift_x, shift_y = model_shift(model, 1.0, 8 * column + 3.5, 8 * row + 3.5)
            x, y = column + shift_x / 8, row + shift_y / 8
            if not (1.5 <= x < columns - 2.5 and 1.5 <= y < rows - 2.5):
                continue
            left, top = int(x), int(y)
            for channel in range(channels):
                upper, lower = seen[channel, top], seen[channel, top + 1]
                west = upper[left] + (y - top) * (lower[left] - upper[left])
                east = upper[left + 1] + (y - top) * (lower[left + 1] - upper[left + 1])
                pairs[0, channel, count] = wanted[channel, row, column]
                pairs[1, channel, count] = west + (x - left) * (east - west)
            count += 1
    return count


def paired_levels(wanted: Floats, seen: Floats, model: Affine) -> tuple[Floats, Floats]:
    """The block means of two frames as `[channel, place]`, at the same places, which `model` maps from the first."""
    channels, rows, columns = wanted.shape
    step = max(1, round((rows * columns / _SAMPLES) ** 0.5))
    pairs = np.empty((2, channels, (rows // step + 1) * (columns // step + 1)))
    count = _pair_levels(wanted, seen, model, step, pairs)
    return pairs[0, :, :count].copy(), pairs[1, :, :count].copy()


@kernel
def _change_of_level(
    wanted: Floats, seen: Floats, highest: float, sigma: float, scratch: Scratch
) -> tuple[float, float]:
    """The median change, or zero if that is not worth matching; and the mean level."""
    count, level = 0, 0.0
    for channel in range(len(seen)):
        for place in range(seen.shape[1]):
            if max(wanted[channel, place], seen[channel, place]) < highest:
                scratch[count] = wanted[channel, place] - seen[channel, place]
                count, level = count + 1, level + abs(seen[channel, place])
    if count < _FEWEST_SAMPLES or level == 0:
        return 0.0, 0.0
    # Moving things change some places; a change of exposure changes most, and all the same way.
    change, spread = quantile(scratch[:count], 0.5), quantile(scratch[:count], 0.75) - quantile(scratch[:count], 0.25)
    least = max(_SMALLEST_CHANGE * level / count, _SMALLEST_SIGMAS * sigma, 4 * spread / count**0.5)
    return (change if abs(change) >= least else 0.0), level / count


def fit_curve(wanted: Floats, seen: Floats, white: float, sigma: float) -> PhotometricCurve | None:
    """The curve that takes the levels `seen` to `wanted`, or None if they agree or have nothing in common."""
    change, level = _change_of_level(wanted, seen, 0.95 * white, sigma, np.empty(wanted.size))
    if not change:
        return None
    usable = np.maximum(wanted, seen) < 0.95 * white
    knots = np.array(_quantiles(seen[usable], (0.3, 0.65, 0.9)))
    design = np.dstack([np.ones_like(seen), seen, np.maximum(seen[..., None] - knots, 0)])
    gain = max(1 + change / level, 1e-3)
    plain = np.array([0, gain, 0, 0, 0])
    # Unless the data insist, the curve is a plain gain, and each channel's is the one they all share.
    stiffness = np.diag([1, 1e-3 * level**2, *[0.01 * level**2] * 3])
    terms = np.tile(plain, (len(seen), 1))
    for _ in range(4):
        error = np.abs(wanted - (design @ terms[..., None])[..., 0])
        spread = _quantiles(error[usable], (0.5,))[0] + 1e-4 * level
        weighted = design.transpose(0, 2, 1) * (usable / (1 + (error / (2 * spread)) ** 2))[:, None]
        normal, right = weighted @ design, weighted @ wanted[..., None]
        shared = np.linalg.solve(normal.sum(axis=0) + stiffness, right.sum(axis=0) + stiffness @ plain[:, None])
        terms = np.linalg.solve(normal + stiffness, right + stiffness @ shared)[..., 0]
    variety = np.abs(wanted[usable] - wanted[usable].mean()).mean() + 0.05 * gain * level
    return PhotometricCurve(knots, terms, white) if spread < 0.3 * variety and terms[:, 1].min() > 0 else None


def _quantiles(values: Floats, shares: tuple[float, ...]) -> list[float]:
    ordered = np.sort(values)
    return [float(ordered[int(share * len(ordered))]) for share in shares]
