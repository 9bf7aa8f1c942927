"""Fits a `Calibration` to bursts of a still scene, taken over a range of exposures and gains."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..frame import Frame
from .calibration import Calibration, GainNoise
from .outliers import Outliers

_SAMPLES, _GROUPS, _KNOTS = 60_000, 30, 14
_MOST_CLIPPED = 0.01
_BURSTS_TO_CONFIRM = 3
_INDEPENDENT_BELOW = 0.1  # correlation between the noise of samples that lie side by side


@dataclass(frozen=True, eq=False)
class _Burst:
    light: float  # exposure times gain
    gain_db: float
    means: Floats  # of the sampled pixels, as are the next two
    variances: Floats
    peaks: Floats
    troughs: Floats
    correlation: float


class CalibrationFitter:
    def __init__(self) -> None:
        self._bursts: list[_Burst] = []
        self._spikes: Counter[int] = Counter()
        self._example: Frame | None = None

    def add(self, frames: Sequence[Frame]) -> None:
        """Add a burst: three or more frames with the same exposure and gain."""
        first = self._example = frames[0]
        stack = np.stack([frame.pixels for frame in frames]).reshape(len(frames), -1)
        places = np.random.default_rng(0).permutation(stack.shape[1] - 1)[:_SAMPLES]
        sampled, beside = (stack[:, at].astype(float) for at in (places, places + 1))
        noise, noise_beside = (values - values.mean(axis=0) for values in (sampled, beside))
        variances, gain_db = sampled.var(axis=0, ddof=1), first.gain_db or 0.0
        correlation = float((noise * noise_beside).sum() / ((noise**2).sum() + 1e-9))
        light = (first.exposure_us or 0) * 10 ** (gain_db / 20)
        self._bursts.append(
            _Burst(
                light, gain_db, sampled.mean(axis=0), variances, sampled.max(axis=0), sampled.min(axis=0), correlation
            )
        )
        mean = stack.mean(axis=0).astype(stack.dtype).reshape(first.pixels.shape)
        sigma = float(np.sqrt(np.quantile(variances, 0.8) / len(frames)))
        spikes = Outliers(first.pixel_format).spikes(mean, first.white_level, sigma)
        self._spikes.update(set((spikes // np.prod(first.pixels.shape[2:], dtype=int)).tolist()))

    def fit(self) -> Calibration:
        if self._example is None:
            raise InputError("there are no frames to calibrate from")
        bursts, example = sorted(self._bursts, key=lambda burst: burst.light), self._example
        peak = max(burst.peaks.max() for burst in bursts)
        saturates = max((burst.peaks == peak).mean() for burst in bursts) > _MOST_CLIPPED
        white = float(peak) if saturates else example.white_level
        # Pixels that see the same light are pooled, so that their means are nearly free of noise.
        groups = np.array_split(np.argsort(sum(burst.means for burst in bursts)), _GROUPS)
        levels = np.array([[burst.means[group].mean() for group in groups] for burst in bursts])
        variances = np.array([[burst.variances[group].mean() for group in groups] for burst in bursts])
        clipped = [(burst.peaks >= white) | (burst.troughs <= 0) for burst in bursts]
        usable = np.array([[flags[group].mean() < _MOST_CLIPPED for group in groups] for flags in clipped])
        if not usable.any() or np.ptp(levels[usable]) < 0.25 * white:
            raise InputError(
                "the picture did not go from dark to bright: point the camera at a lit scene and try again"
            )
        light, value = _response(np.array([burst.light for burst in bursts]), levels, usable, white)
        slopes = np.interp(levels, (value[1:] + value[:-1]) / 2, np.diff(value) / np.diff(light))
        linear_levels, linear_variances = np.interp(levels, value, light), variances / slopes**2
        gains = []
        for gain_db in sorted({burst.gain_db for burst in bursts}):
            chosen = usable & np.array([burst.gain_db == gain_db for burst in bursts])[:, None]
            if chosen.sum() >= _GROUPS // 2:
                gains.append(GainNoise(gain_db, *_noise_line(linear_levels[chosen], linear_variances[chosen])))
        height, width = example.pixels.shape[:2]
        return Calibration(
            example.pixel_format,
            width,
            height,
            tuple(zip(light.tolist(), value.tolist(), strict=True)),
            tuple(gains),
            tuple(sorted(divmod(place, width) for place, count in self._spikes.items() if count >= _BURSTS_TO_CONFIRM)),
            independent_noise=bool(abs(np.median([burst.correlation for burst in bursts])) < _INDEPENDENT_BELOW),
        )


def _response(lights: Floats, levels: Floats, usable: Floats, white: float) -> tuple[Floats, Floats]:
    """Linear light and pixel value from black to white, such that each group's light follows exposure times gain."""
    lowest, highest = levels[usable].min(), levels[usable].max()
    knots = lowest + (highest - lowest) * np.linspace(0, 1, _KNOTS) ** 1.5
    equations = []
    for group in range(levels.shape[1]):
        seen, given = levels[usable[:, group], group], lights[usable[:, group]]
        hats = np.array([np.interp(seen, knots, hat) for hat in np.eye(_KNOTS)]).T
        # Each burst is compared with the one of twice its light, or else the brightest.
        other = np.minimum(np.searchsorted(given, 2 * given), len(given) - 1)
        equations.append(
            (hats - hats[other] * (given / given[other])[:, None]) / (0.1 + (seen[:, None] - lowest) / white)
        )
    slopes = np.diff(np.eye(_KNOTS), axis=0) / np.diff(knots / white)[:, None]
    system = np.vstack([*equations, 0.05 * np.diff(slopes, axis=0)])
    light = np.r_[np.linalg.lstsq(system[:, :-1], -system[:, -1])[0], 1.0]
    if not (np.diff(light) > 0).all():
        raise InputError(
            "brightness did not follow exposure: keep the light steady and the camera still, and try again"
        )
    black = knots[0] - light[0] * (knots[1] - knots[0]) / (light[1] - light[0])
    at_white = 1 + (white - knots[-1]) * (light[-1] - light[-2]) / (knots[-1] - knots[-2])
    inside = (light > 0) & (knots > black) & (knots < white)
    return np.r_[0, light[inside] / at_white, 1], np.r_[black, knots[inside], white]


def _noise_line(light: Floats, variance: Floats) -> tuple[float, float]:
    """Read variance and shot slope, by least relative squares."""
    weights = 1 / np.maximum(variance, 0.01 * variance.max() + 1e-15)
    read, shot = np.linalg.lstsq(np.c_[weights, weights * light], weights * variance)[0]
    return max(float(read), 0.0), max(float(shot), 0.0)
