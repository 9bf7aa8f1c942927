"""Whether anything moves before a still camera, judged against the noise that is measured there."""

import math

import cv2
import numpy as np

from .arrays import Pixels
from .frame import Frame

_CELLS_ACROSS, _SMALLEST_CELL_PX = 130, 4
_LEVELS, _SAMPLED_CELLS = 8, 4096
_WINDOWS_CELLS = (3, 7)  # the sides of the squares over which evidence is summed
_MOST_SIGMAS, _ALARM_SIGMAS = 4.0, 5.0  # the first is for one cell, so that a blinking pixel is never enough
_REACH_CELLS_PER_S = 240  # of a quick animal, between the frames that confirm it
_SHORTEST_STEP_S, _SLOW_STEP_S = 0.025, 0.1
_LEARNING_FRAMES, _CALM_S = 12, 3.0
_BACKGROUND_S, _NOISE_S, _UNREST_S, _WHILE_MOVING_S = 2.0, 1.0, 10.0, 60.0  # how long each is remembered
_NOISE_JUMP, _MOST_UNREST = 1.5, 6.0  # factors on what has been learnt, which one frame can claim
_MOST_SHARE = 0.1  # of one frame in what is remembered
_MAD_TO_SIGMA, _FAINTEST_SHARE = 1.4826, 0.002


class MotionDetector:
    """Give it every frame, in order. It learns the scene from the first twelve, and goes on learning.

    `threshold` is a factor on the noise that a change must stand out from.
    """

    def __init__(self, threshold: float = 1.0) -> None:
        self.threshold, self._kind = threshold, object()
        self._is_odd: Pixels
        self._last_ns, self._count, self._is_moving = 0, 0, False
        self._still_s = math.inf

    def update(self, frame: Frame) -> bool:
        if self._kind != (kind := (frame.pixels.shape, frame.pixel_format)):
            self._kind = kind
            self._begin(frame)
        step_s = (frame.timestamp_ns - self._last_ns) / 1e9
        if 0 <= step_s < _SHORTEST_STEP_S:
            return self._is_moving
        self._last_ns, self._count, step_s = frame.timestamp_ns, self._count + 1, abs(step_s)
        cells = _cells_of(frame)
        surprise = self._surprise(cells, frame.gain_db or 0.0, step_s)
        alarms, is_learning = np.zeros(cells.shape, bool), self._count <= _LEARNING_FRAMES
        for side, unrest in zip(_WINDOWS_CELLS, self._unrest, strict=True):
            power = (side * cv2.blur(surprise, (side, side), borderType=cv2.BORDER_CONSTANT)) ** 2
            alarms |= power > _ALARM_SIGMAS**2 * np.maximum(unrest, 1)
            if is_learning:
                unrest += self._share(step_s, _UNREST_S) * (power - unrest)
            elif self._still_s > _CALM_S:  # a lamp that flickers is learnt, and an animal that grooms itself is not
                unrest += min(step_s / _UNREST_S, _MOST_SHARE) * (np.minimum(power, _MOST_UNREST * unrest) - unrest)
        was_odd, self._is_odd = self._is_odd, np.abs(surprise) >= _MOST_SIGMAS
        has_lasted = was_odd | ~self._is_odd | is_learning  # a flash of one frame must leave no trace
        self._background += self._share(step_s, _BACKGROUND_S) * has_lasted * (cells - self._background)
        self._is_moving = self._is_confirmed(alarms & (not is_learning), step_s)
        self._still_s = 0.0 if self._is_moving else self._still_s + step_s
        return self._is_moving

    def _begin(self, frame: Frame) -> None:
        self._background = _cells_of(frame)
        self._unrest = [np.ones_like(self._background) for _ in _WINDOWS_CELLS]
        self._runs = np.zeros(self._background.shape, np.uint8)
        self._is_odd = np.zeros(self._background.shape, bool)
        self._sigmas, self._gain_db = np.zeros(_LEVELS), frame.gain_db or 0.0
        self._last_ns, self._count, self._is_moving = frame.timestamp_ns, 0, False

    def _share(self, step_s: float, memory_s: float) -> float:
        return max(min(step_s / memory_s, _MOST_SHARE), 1 / (self._count + 1))

    def _surprise(self, cells: Pixels, gain_db: float, step_s: float) -> Pixels:
        """Each cell's change in sigmas, beyond what the light explains. Offset and noise are measured by brightness."""
        change, light = _change_beyond_the_light(cells, self._background)
        stride = max(cells.size // _SAMPLED_CELLS, 1) | 1
        levels, changes = self._background.ravel()[::stride], change.ravel()[::stride]
        ranks = np.argsort(levels)[np.linspace(0, len(levels) - 1, _LEVELS * max(len(levels) // _LEVELS, 1), dtype=int)]
        levels, changes = levels[ranks].reshape(_LEVELS, -1).mean(axis=1), changes[ranks].reshape(_LEVELS, -1)
        offsets = np.median(changes, axis=1)
        sigmas = _MAD_TO_SIGMA * np.median(np.abs(changes - offsets[:, None]), axis=1)
        sigmas = np.maximum(sigmas, _FAINTEST_SHARE * light * np.abs(levels) + 1e-9)
        memory_s = _WHILE_MOVING_S if self._is_moving else _NOISE_S
        if self._count > _LEARNING_FRAMES:  # what fills the picture is no noise
            explained = max(light, 10 ** ((gain_db - self._gain_db) / 20), 1)
            sigmas = np.minimum(sigmas, _NOISE_JUMP * explained * self._sigmas)
        self._sigmas += (share := self._share(step_s, memory_s)) * (sigmas - self._sigmas)
        self._gain_db += share * (gain_db - self._gain_db)
        offset, sigma = (np.interp(self._background, levels, each) for each in (offsets, self.threshold * sigmas))
        return np.asarray(((change - offset) / sigma).clip(-_MOST_SIGMAS, _MOST_SIGMAS), np.float32)

    def _is_confirmed(self, alarms: Pixels, step_s: float) -> bool:
        """Whether an alarm has come in several frames in a row, each near the last."""
        side = 2 * min(math.ceil(_REACH_CELLS_PER_S * step_s), max(alarms.shape)) + 1
        before = cv2.dilate(self._runs, np.ones((side, side), np.uint8)) if self._runs.any() else self._runs
        self._runs = (np.minimum(before, 3) + 1) * alarms
        return bool(self._runs.max() >= (3 if step_s < _SLOW_STEP_S else 2))


def _cells_of(frame: Frame) -> Pixels:
    """The means of squares of pixels. Their side is even, for a mosaic."""
    height, width = frame.pixels.shape[:2]
    side = min(2 * round(max(math.sqrt(height * width) / _CELLS_ACROSS, _SMALLEST_CELL_PX) / 2), height, width)
    whole = frame.pixels[: height // side * side, : width // side * side].astype(np.float32)
    cells = cv2.resize(whole, (width // side, height // side), interpolation=cv2.INTER_AREA)
    return np.asarray(cells.mean(axis=2) if cells.ndim == 3 else cells)


def _change_beyond_the_light(cells: Pixels, background: Pixels) -> tuple[Pixels, float]:
    """What a gain and an offset for each row leave, as a rolling shutter makes bands of flicker; and the usual gain."""
    now, before = (each - each.mean(axis=1, keepdims=True) for each in (cells, background))
    gains = (now * before).sum(axis=1, keepdims=True) / ((before * before).sum(axis=1, keepdims=True) + 1e-12)
    return now - gains * before, max(float(np.median(gains)), 0.0)
