"""Bands that flickering light leaves on a rolling shutter: a gain for each row, which changes from frame to frame.

It is divided out as a frame comes in and multiplied back into its result, so all between sees steady light.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from ..arrays import Affine, BlockMap, Floats
from ..planes.kernels import MARGIN

_FROM_BLOCKS = np.array([[8, 0, 3.5], [0, 8, 3.5], [0, 0, 1]])
_TO_BLOCKS = np.linalg.inv(_FROM_BLOCKS)
_AROUND = np.ones((3, 3), np.uint8)
_FEWEST_ROWS, _FEWEST_COLUMNS = 8, 5
_MOST_COLUMNS = 64
_FAINTEST = 0.025  # as the standard deviation of the gain over the rows
_FIRST_LOOKS, _LOOK_EVERY_FRAMES, _PATIENCE_FRAMES = 2, 7, 30  # 7 is in step with no usual frame rate and mains
_CLEARLY, _SAME_PX = 1.3, 1.0
_SMOOTH = np.array([1, 2, 1]) / 4  # errors of interpolation change their sign from row to row
_LARGEST_GAIN = 8.0
# Each frame is levelled to the one before. Gains that drift further than this, as a logarithm, are drawn back.
_FREE_DRIFT, _PULL = 0.6, 0.05


class Comparison(NamedTuple):
    """The ratio of two frames' brightness, as logarithms."""

    by_row: Floats  # of blocks
    across_rows: float  # about its standard deviation, without the few rows that a fixed edge may spoil
    within_rows: float  # the usual distance between the quartiles

    @property
    def shows_bands(self) -> bool:
        return self.across_rows > max(_FAINTEST, _CLEARLY * self.within_rows)


def compare_rows(levels: BlockMap, other: BlockMap, model: Affine, white: float) -> Comparison | None:
    """Compare two frames' rows; None if they have too little in common. `model` leads from the first to the `other`."""
    rows, columns = levels.shape
    step = -(-columns // _MOST_COLUMNS)
    to_other = _TO_BLOCKS @ model @ _FROM_BLOCKS @ [[step, 0, 2], [0, 1, 2], [0, 0, 1]]
    own = levels[2:-2, 2:-2:step]
    if len(own) < _FEWEST_ROWS or own.shape[1] < _FEWEST_COLUMNS:
        return None
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    inside = cv2.copyMakeBorder(other[1:-1, 1:-1], 1, 1, 1, 1, cv2.BORDER_CONSTANT, value=(-1e9,))
    there = cv2.warpAffine(inside, to_other[:2], own.shape[::-1], flags=flags, borderValue=(-1e9,))
    usable = (np.minimum(own, there) > 0.1 * max(float(own.mean()), 0)) & (np.maximum(own, there) < 0.95 * white)
    usable = cv2.erode(usable.view(np.uint8), _AROUND).view(bool)  # those beside may be partly a rim
    counts = usable.sum(axis=1)
    if len(known := np.flatnonzero(counts >= _FEWEST_COLUMNS)) < _FEWEST_ROWS:
        return None
    own, there, usable, counts = own[known], there[known], usable[known], counts[known]
    ratios = np.divide(own, there, out=np.full(own.shape, np.inf, np.float32), where=usable)
    low, middle, high = np.sort(ratios)[np.arange(len(known)), [counts // 4, counts // 2, 3 * counts // 4]]
    # Errors of sums cancel from frame to frame, where those of medians would pile up.
    agreeing = np.abs(ratios - middle[:, None]) <= 2.5 * (high - low)[:, None]
    logs = np.log((own * agreeing).sum(axis=1) / (there * agreeing).sum(axis=1))
    by_row = np.interp(np.arange(rows), known + 2, logs)
    smooth = np.sort(np.convolve(logs, _SMOOTH, "valid"))
    across_rows = float(smooth[-1 - len(smooth) // 8] - smooth[len(smooth) // 8]) / 2.6
    return Comparison(by_row, across_rows, float(np.sort(np.log(high / low))[len(known) // 2]))


def clearest(levels: BlockMap, other: BlockMap, models: Sequence[Affine], white: float) -> Comparison | None:
    """The clearest comparison under several models, since bands can mislead the search for motion."""
    distinct = [one for index, one in enumerate(models) if not index or np.abs(one - models[0]).max() > _SAME_PX]
    found = (compare_rows(levels, other, model, white) for model in distinct)
    return min((one for one in found if one), key=lambda one: one.within_rows, default=None)


class Flicker:
    """Whether a stream has bands."""

    def __init__(self) -> None:
        self._steady_frames = _PATIENCE_FRAMES
        self._drift: Floats | float = 0.0

    @property
    def is_on(self) -> bool:
        return self._steady_frames < _PATIENCE_FRAMES

    def is_due(self, number: int) -> bool:
        return self.is_on or number <= _FIRST_LOOKS or number % _LOOK_EVERY_FRAMES == 0

    def note(self, as_captured: Comparison | None) -> None:
        self._steady_frames = 0 if as_captured and as_captured.shows_bands else self._steady_frames + 1
        if not self.is_on:
            self._drift = 0.0

    def gains(self, logs: Floats) -> Floats:
        """The rows' gains for a frame that is this much brighter, by row, than the one before is after levelling."""
        self._drift = 0.9 * self._drift + 0.1 * logs
        logs = logs - _PULL * (self._drift - np.clip(self._drift, -_FREE_DRIFT, _FREE_DRIFT))
        return np.asarray(np.exp(logs).clip(1 / _LARGEST_GAIN, _LARGEST_GAIN), np.float32)


def by_line(row_gains: Floats, layer: int, count: int) -> Floats:
    """The gains as a column, for the `count` lines of a layer's planes."""
    lines = cv2.resize(row_gains[:, None], (1, 8 * len(row_gains)), interpolation=cv2.INTER_CUBIC)
    places = np.arange(count) if layer == 0 else 2 * np.arange(count) - MARGIN
    return np.asarray(lines[places.clip(0, len(lines) - 1)].clip(min=1 / (2 * _LARGEST_GAIN)))
