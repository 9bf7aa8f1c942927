"""Global translation between two frames: a wide search on a small copy, refined up the pyramid."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from ..arrays import Floats, Grey
from .pyramid import Pyramid

_NOISE_SCORE, _CERTAIN_SCORE = 5.5, 11.0  # correlation peaks, in standard deviations of unrelated frames
_SIGNIFICANT_ERRORS = 3.0
_RIVAL, _REPEAT = 0.4, 0.6  # shares of the best correlation, and of the picture's with itself
_HOLD = 0.02  # of the steepest rise in cost: it keeps the shift from sliding along stripes
# On a large frame, finer levels take long and add nothing that exposure control could use.
_PRECISE_PX, _ENOUGH_PIXELS = 0.1, 50_000


@dataclass(frozen=True)
class Shift:
    """How far the picture moved, right and down, and how sure that is (0 to 1)."""

    x_px: float = 0.0
    y_px: float = 0.0
    confidence: float = 0.0

    @property
    def distance_px(self) -> float:
        return math.hypot(self.x_px, self.y_px)


class Registration(NamedTuple):
    """A frame's pyramid, and its shift from the `previous` one. The meter hands it on to spare the denoiser both."""

    pyramid: Pyramid
    previous: Pyramid | None = None
    shift: Shift = Shift()


def register(previous: Pyramid, current: Pyramid) -> Shift:
    """The shift from `previous` to `current`. What noise alone could explain is reported as no motion."""
    level = previous.search_level
    start, score = _search(previous, current)
    confidence = float(np.clip((score - _NOISE_SCORE) / (_CERTAIN_SCORE - _NOISE_SCORE), 0, 1))
    if confidence == 0:
        return Shift()
    shift_px, error_px = start * (2 << level), math.inf
    for finer in range(level, -1, -1):
        scale = 2 << finer
        refined, error = _refine(previous.detail(finer), current.detail(finer), shift_px / scale)
        if error * scale < 1.5 * error_px:  # a finer level may hold nothing but noise
            shift_px, error_px = refined * scale, error * scale
        if error_px < _PRECISE_PX and previous.picture(finer).size > _ENOUGH_PIXELS:
            break
    if math.isfinite(error_px) and math.hypot(*shift_px) < _SIGNIFICANT_ERRORS * error_px:
        return Shift(confidence=confidence)
    return Shift(float(shift_px[1]), float(shift_px[0]), confidence)


def _search(previous: Pyramid, current: Pyramid) -> tuple[Floats, float]:
    """The best whole-pixel (y, x) shift on the search level, and how far its correlation stands out."""
    correlation = _correlation(current, previous)
    height, width = previous.picture(previous.search_level).shape
    ys, xs = (np.arange(-reach, reach + 1) for reach in previous.reach)
    overlap = np.outer(height - np.abs(ys), width - np.abs(xs)).astype(np.float32)
    sums = correlation[ys][:, xs]
    # Neighbouring pixels of a pyramid level share noise, which widens the scores of unrelated frames.
    scores = sums / np.sqrt(1.3 * overlap)
    row, column = np.unravel_index(np.argmax(scores), scores.shape)
    score, distances = float(scores[row, column]), np.hypot(ys[:, None], xs)
    # A picture that repeats matches at many shifts. The shortest of those is taken.
    rivals = (sums / overlap > _RIVAL * sums[row, column] / overlap[row, column]) & (
        distances < distances[row, column] - 1.5
    )
    if rivals.any():
        rows, columns = np.nonzero(rivals)
        own, apart = _correlation(previous, previous), (ys[rows] - ys[row], xs[columns] - xs[column])
        shared = np.maximum(height - np.abs(apart[0]), 1) * np.maximum(width - np.abs(apart[1]), 1)
        repeats = own[apart[0] % own.shape[0], apart[1] % own.shape[1]] / shared > _REPEAT * own[0, 0] / (
            height * width
        )
        if repeats.any():
            nearest = np.argmin(np.where(repeats, distances[rows, columns], np.inf))
            row, column = rows[nearest], columns[nearest]
    return np.array([ys[row], xs[column]], float), score


def _correlation(current: Pyramid, previous: Pyramid) -> Floats:
    product = cv2.mulSpectrums(current.spectrum, previous.spectrum, 0, conjB=True)
    return cv2.idft(product, flags=cv2.DFT_REAL_OUTPUT | cv2.DFT_SCALE)


def _costs_around(previous: Grey, current: Grey, y: int, x: int) -> tuple[Floats, int]:
    """Mean squared differences for the 3x3 whole shifts around (y, x), and how many pixels each compares."""
    top, bottom = max(0, 1 - y), previous.shape[0] - max(0, y + 1)
    left, right = max(0, 1 - x), previous.shape[1] - max(0, x + 1)
    if bottom <= top or right <= left:
        return np.zeros((3, 3)), 0
    window = previous[top:bottom, left:right]
    costs = [
        cv2.norm(window, current[top + dy : bottom + dy, left + dx : right + dx], cv2.NORM_L2SQR)
        for dy in (y - 1, y, y + 1)
        for dx in (x - 1, x, x + 1)
    ]
    return np.reshape(costs, (3, 3)) / window.size, window.size


def _refine(previous: Grey, current: Grey, start: Floats) -> tuple[Floats, float]:
    """Walk downhill from `start` and fit a paraboloid. Returns the (y, x) shift and its standard error.

    Only whole shifts are compared: interpolation would smooth the noise and so favour half pixels.
    """
    y, x = round(start[0]), round(start[1])
    for _ in range(3):
        costs, count = _costs_around(previous, current, y, x)
        hold = _HOLD * max(costs[0, 1] + costs[2, 1], costs[1, 0] + costs[1, 2]) / 2 - _HOLD * costs[1, 1]
        costs = costs + max(hold, 0) * np.add.outer(
            *((np.arange(at - 1, at + 2) - begun) ** 2 for at, begun in zip((y, x), start, strict=True))
        )
        if costs[1, 1] == costs.min():
            break
        row, column = divmod(int(costs.argmin()), 3)
        y, x = y + row - 1, x + column - 1
    else:
        return start, math.inf
    slope = np.array([costs[2, 1] - costs[0, 1], costs[1, 2] - costs[1, 0]]) / 2
    yy, xx = costs[2, 1] + costs[0, 1] - 2 * costs[1, 1], costs[1, 2] + costs[1, 0] - 2 * costs[1, 1]
    xy = (costs[2, 2] + costs[0, 0] - costs[0, 2] - costs[2, 0]) / 4
    flattest = (yy + xx) / 2 - math.hypot((yy - xx) / 2, xy)
    if flattest <= 0:
        return start, math.inf
    step = np.clip(-np.linalg.solve([[yy, xy], [xy, xx]], slope), -1, 1)
    steepest = yy + xx - flattest
    # Along stripes nothing can be told, and nothing blurs.
    noise_to_curvature = costs[1, 1] / (flattest if flattest > 3 * _HOLD * steepest else steepest)
    error = math.sqrt((4 * noise_to_curvature + noise_to_curvature**2) / count)
    return np.array([y, x]) + step, max(error, 0.005)
