"""How fast the picture will move when a request takes effect."""

import math
from collections import deque
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .meter import Measurement

_LEAST_CONFIDENCE = 0.2
_FORGET_S = 1.0  # with no motion to be seen, the last speed fades over about this long
_FORGET_SUBJECT_S = 0.4
# How far an exposure's middle lies after the frame clock, as a share: it is centred, starts, or ends on the clock.
_LAGS = np.array([0, 0.5, -0.5])
# Rival ways to carry the velocity on: a polynomial's degree, and over how many steps it is fitted. Tremor is best met
# by a mean and a turn by a curve, so the one that has lately been least wrong is used.
_FITS = (1, 2), (2, 3), (2, 5), (1, 4), (0, 1), (0, 3), (0, 8)
_LONGEST_FIT, _MOST_GUESSES = 8, 16
_ERROR_MEMORY = 0.8
_LEAST_KEPT = 0.7  # of the latest speed
_ERROR_MARGIN = 1.25  # so many times its error is added to the predicted speed
_LONG_RUN_S, _JOLT, _HARM = 3.0, 0.1, 3.0  # the last is the power of the blur by which error grows
# Vibration that is faster than the frames shows only as a jitter from each to the next, at a fraction of its speed.
# Its mean is taken and not its mean square, which one jolt would rule for seconds.
_JITTER, _VIBRATION = np.array([1, -5, 10, -10, 5, -1]) / 32, 32.0
_LAG_MEMORY, _CENTRED_BONUS = 0.99, 0.02


class _Step(NamedTuple):
    """The motion between two frames, for each of `_LAGS`."""

    time_s: Floats
    velocity: Floats  # as x + iy


class Forecast(NamedTuple):
    high_px_s: float  # a speed that is seldom much exceeded
    hedged_px_s: float  # with an allowance for vibration and for a jolt: a few blurred frames outweigh many noisy ones


class SpeedPredictor:
    def __init__(self) -> None:
        self._history: deque[_Step] = deque(maxlen=_LONGEST_FIT)
        self._guesses: deque[tuple[float, Floats]] = deque(maxlen=_MOST_GUESSES)  # for when, and each fit's velocity
        self._errors = np.zeros(len(_FITS))  # as mean squares
        self.speed_px_s = 0.0  # the latest measured
        self.subject_px_s = self.subject_presence = 0.0  # of what moves on its own; both fade once it has gone
        self.unseen_share = 1.0  # of vibration: less, if motion is measured several times in each step
        self._now_s = self._spread_px_s = 0.0
        self._long_weight = self._long_power = self._long_jitter = 0.0
        self._exposure_s: float | None = None
        self._roughness = np.zeros(len(_LAGS))  # of the speed: a wrong lag makes it jump at each change of exposure

    def update(self, measurement: Measurement) -> None:
        shift, interval_s = measurement.shift, measurement.interval_s
        exposure_s = (measurement.frame.exposure_us or 0) / 1e6
        before_s, self._exposure_s = self._exposure_s or exposure_s, exposure_s
        if interval_s <= 0:
            return
        self._now_s += interval_s
        kept = 0.5 ** (interval_s / _FORGET_SUBJECT_S)
        self.subject_px_s = max(measurement.subject_px / interval_s, kept * self.subject_px_s)
        self.subject_presence = 1.0 if measurement.subject_px else kept * self.subject_presence
        if shift.confidence < _LEAST_CONFIDENCE:
            self._history.clear()
            self._guesses.clear()
            self.speed_px_s *= (kept := 0.5 ** (interval_s / _FORGET_S))
            self._long_power, self._long_jitter = kept**_HARM * self._long_power, kept * self._long_jitter
            return
        intervals_s = np.maximum(interval_s + _LAGS * (exposure_s - before_s), interval_s / 4)
        velocities = complex(shift.x_px, shift.y_px) / intervals_s
        if len(self._history) >= 2:
            last = self._history[-1].velocity
            jumps = np.abs(velocities - 2 * last + self._history[-2].velocity) / (
                np.abs(velocities) + np.abs(last) + 1 / interval_s
            )
            self._roughness = _LAG_MEMORY * self._roughness + jumps
        self._history.append(_Step(self._now_s + _LAGS * exposure_s - intervals_s / 2, velocities))
        self._spread_px_s = measurement.spread_px / intervals_s[self._lag]
        self.speed_px_s = math.hypot(abs(velocities[self._lag]), self._spread_px_s)
        self._note_long_run(interval_s)
        while self._guesses and self._guesses[0][0] < self._now_s - interval_s / 4:
            errors = np.abs(self._guesses.popleft()[1] - velocities[self._lag]) ** 2
            self._errors = _ERROR_MEMORY * self._errors + (1 - _ERROR_MEMORY) * errors

    def _hedged(self, speed_px_s: float) -> float:
        if not self._long_weight:
            return speed_px_s
        usual, jitter = (value / self._long_weight for value in (self._long_power, self._long_jitter))
        mixed = ((1 - _JOLT) * speed_px_s**_HARM + _JOLT * usual) ** (1 / _HARM)
        return math.hypot(mixed, _VIBRATION * self.unseen_share * jitter)

    def _note_long_run(self, interval_s: float) -> None:
        if len(self._history) < len(_JITTER):
            return
        velocities = [step.velocity[self._lag] for step in self._history][-len(_JITTER) :]
        kept = math.exp(-interval_s / _LONG_RUN_S)
        self._long_weight = kept * self._long_weight + 1
        self._long_power = kept * self._long_power + self.speed_px_s**_HARM
        self._long_jitter = kept * self._long_jitter + abs(_JITTER @ velocities)

    @property
    def _lag(self) -> int:
        return int(np.argmin(self._roughness + _CENTRED_BONUS * (_LAGS != 0)))

    def predict(self, ahead_s: float) -> Forecast:
        """The speed for `ahead_s` after the latest frame. Call it once for each frame."""
        if len(self._history) < 2:
            return Forecast(self.speed_px_s, self._hedged(self.speed_px_s))
        times, velocities = (np.array(column)[:, self._lag] for column in zip(*self._history, strict=True))
        step_s = times[-1] - times[-2]

        def carried_on(until_s: float) -> Floats:
            lead = (until_s - times[-1]) / step_s
            return np.array(
                [
                    _weights(degree, min(count, len(times)), round(lead * 4) / 4) @ velocities[-count:]
                    for degree, count in _FITS
                ]
            )

        # What is measured later is the mean over a step, whose middle lies half a step before its frame.
        self._guesses.append((self._now_s + ahead_s - step_s / 2, carried_on(self._now_s + ahead_s - step_s / 2)))
        best = int(np.argmin(self._errors))
        speed_px_s = max(abs(carried_on(self._now_s + ahead_s)[best]), _LEAST_KEPT * abs(velocities[-1]))
        high_px_s = math.hypot(speed_px_s + _ERROR_MARGIN * math.sqrt(self._errors[best]), self._spread_px_s)
        return Forecast(high_px_s, self._hedged(math.hypot(speed_px_s, self._spread_px_s)))


@lru_cache(512)
def _weights(degree: int, count: int, lead: float) -> Floats:
    """The weights that carry `count` even samples on to `lead` steps after the last, by a polynomial."""
    terms = min(degree + 1, count)
    return np.asarray(np.vander([lead], terms)[0] @ np.linalg.pinv(np.vander(np.arange(1 - count, 1), terms)))
