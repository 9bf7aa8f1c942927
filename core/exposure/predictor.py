"""How fast the picture will move when a request takes effect."""

from collections import deque

import numpy as np

from .meter import Measurement

_LEAST_CONFIDENCE = 0.2
_FORGET_S = 1.0  # with no motion to be seen, the last speed fades over about this long


class SpeedPredictor:
    def __init__(self) -> None:
        self._history: deque[tuple[float, complex]] = deque(maxlen=3)  # time and velocity, as x + iy
        self.speed_px_s = 0.0  # the latest measured
        self._now_s = 0.0

    def update(self, measurement: Measurement) -> None:
        shift, interval_s = measurement.shift, measurement.interval_s
        if interval_s <= 0:
            return
        self._now_s += interval_s
        if shift.confidence < _LEAST_CONFIDENCE:
            self._history.clear()
            self.speed_px_s *= 0.5 ** (interval_s / _FORGET_S)
            return
        velocity = complex(shift.x_px, shift.y_px) / interval_s
        self._history.append((self._now_s - interval_s / 2, velocity))
        self.speed_px_s = abs(velocity)

    def predict(self, ahead_s: float) -> float:
        """The speed `ahead_s` after the latest frame: by steady acceleration, or by its trend if that is faster."""
        if len(self._history) < 2:
            return self.speed_px_s
        times, velocities = (np.array(column) for column in zip(*self._history, strict=True))
        accelerations = np.diff(velocities) / np.diff(times)
        lead_s = self._now_s + ahead_s - times[-1]
        steady = velocities[-1] + accelerations[-1] * lead_s
        jerk = (accelerations[-1] - accelerations[0]) / (times[-1] - times[0])
        curved = steady + jerk * lead_s * (lead_s + times[-1] - times[-2])
        return float(max(abs(steady), abs(curved)))
