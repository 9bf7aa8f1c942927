"""Slows a fast sensor when the computer cannot keep up with it, and lets it run faster again when it can."""

from collections.abc import Callable

from shutterwise.core import Frame
from shutterwise.drivers import Camera

_STEP = 1.4  # on the period
_LATE_S, _SETTLING_S = 0.25, 1.0
_FIRST_PATIENCE_S, _LONGEST_PATIENCE_S = 10.0, 640.0


class SensorPace:
    """`frames_a_picture` are as many as the denoiser should stack, for a camera that cannot be slowed."""

    def __init__(self, camera: Camera, notify: Callable[[str], None]) -> None:
        self._camera, self._notify = camera, notify
        self._fastest_us = self._period_us = camera.limits.sensor_period_us
        self.frames_a_picture = float("inf")
        self._changed_s: float | None = None
        self._pressed_s = self._late_s = 0.0
        self._patience_s, self._is_on_trial = _FIRST_PATIENCE_S, False

    def note(self, frame: Frame, now_s: float, is_overloaded: bool, is_at_ease: bool) -> None:
        """Take a frame as it is read. A reader that is late but catching up has only had a hiccup."""
        late_s = now_s - frame.host_time_ns / 1e9 if frame.host_time_ns else 0.0
        if self._changed_s is None:
            self._changed_s = self._pressed_s = now_s
        if not is_at_ease or late_s > _LATE_S:
            self._pressed_s = now_s
        if now_s - self._changed_s < _SETTLING_S:
            return
        is_falling_behind, self._late_s, self._changed_s = late_s > max(_LATE_S, self._late_s), late_s, now_s
        slowest_us = self._camera.limits.frame_period_us
        if (is_overloaded or is_falling_behind) and self._period_us < slowest_us:
            self._patience_s = min(self._patience_s * (1 + self._is_on_trial), _LONGEST_PATIENCE_S)
            self._change(min(self._period_us * _STEP, slowest_us), "The computer cannot keep up")
            self._is_on_trial = False
        elif self._period_us > self._fastest_us and now_s - self._pressed_s > self._patience_s:
            self._change(max(self._period_us / _STEP, self._fastest_us), "There is time to spare again")
            self._is_on_trial, self._pressed_s = True, now_s

    def _change(self, period_us: float, why: str) -> None:
        self._period_us = period_us
        if self._camera.limit_sensor_rate(1e6 / period_us):
            self._notify(f"{why}, so the sensor now runs at up to {1e6 / period_us:.0f} frames/s.")
        else:
            self.frames_a_picture = self._camera.limits.frame_period_us / period_us
            self._notify(
                f"{why}. The sensor cannot be slowed, so live pictures now take {self.frames_a_picture:.0f} "
                "of their frames; all are recorded."
            )
