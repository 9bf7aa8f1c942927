"""Keeps the exposure short enough for a camera to take every trigger.

A camera that cannot expose while it reads out is deaf for a time that it may not tell. That shows only as frames
which come a whole number of periods apart, and stop doing so when the exposure is shorter.
"""

import math

from ..frame import Frame

_MISSES = 3  # in a row
_OFF_BEAT = 0.15  # of a period
_HARMLESS = 1 / 8  # of a period: if frames are scarce even with such an exposure, so are the triggers


class TriggerGuard:
    """Give it every frame. `longest_us` is the exposure that is not to be exceeded."""

    def __init__(self) -> None:
        self._last: Frame | None = None
        self._stated_us = self._period_us = self._safe_us = 0.0
        self.longest_us, self._misses = math.inf, 0

    def update(self, frame: Frame, period_us: float) -> None:
        """`period_us` is that at which the triggers are said to come."""
        if not math.isclose(period_us, self._stated_us, rel_tol=_OFF_BEAT):
            self._stated_us = period_us
            self._start(period_us)
        last, self._last = self._last, frame
        if not (last and last.exposure_us) or _count(frame) - _count(last) > 1:  # a frame was made, but lost
            return
        exposure_us, interval_us = last.exposure_us, (frame.timestamp_ns - last.timestamp_ns) / 1e3
        if 0 < interval_us < (1 + _OFF_BEAT) * self._period_us:
            self._period_us = max(min(interval_us, self._period_us), self._stated_us)
            self._safe_us, self._misses = max(self._safe_us, exposure_us), 0
            return
        periods = interval_us / self._period_us
        is_a_miss = abs(periods - round(periods)) < _OFF_BEAT and 0 < interval_us < exposure_us + 2 * self._period_us
        self._misses = self._misses + 1 if is_a_miss and exposure_us <= 1.05 * self.longest_us else 0
        if self._misses < _MISSES:
            return
        if exposure_us > 1.05 * max(self._safe_us, _HARMLESS * self._period_us):
            self.longest_us, self._misses = max(self._safe_us, exposure_us / 2), 0
        else:
            self._start(interval_us)

    @property
    def is_proven(self) -> bool:
        """Whether holding the exposure down has brought the frames back."""
        return self._safe_us > self.longest_us / 1.1

    def _start(self, period_us: float) -> None:
        self._period_us, self.longest_us, self._safe_us, self._misses = period_us, math.inf, 0.0, 0


def _count(frame: Frame) -> int:
    return frame.index if frame.device_id is None else frame.device_id
