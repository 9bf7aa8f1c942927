"""When the middle of each exposure was, on the computer's wall clock."""

import time
from collections import deque
from collections.abc import Callable

from .clock_fit import ClockFit
from .device import Capture

_STEP_NS, _READINGS = 50_000_000, 64  # a change between the two clocks of the computer that is more than coarseness
_CLEARLY_S = 2e-5
_TAI_AHEAD_S, _PTP_AGREES_NS = 37, 400_000_000


class WallClock:
    """From `time.perf_counter` to UTC. A wall clock that is coarse only ever lags, so its best reading is taken."""

    def __init__(self, on_step: Callable[[float], None]) -> None:
        self._on_step = on_step
        self._offsets_ns: deque[int] = deque(maxlen=_READINGS)

    def utc_ns(self, host_s: float) -> int:
        offset_ns = max(time.time_ns() - time.perf_counter_ns() for _ in range(3))
        if self._offsets_ns and abs(step_ns := offset_ns - max(self._offsets_ns)) > _STEP_NS:
            self._offsets_ns.clear()
            self._on_step(step_ns / 1e9)
        self._offsets_ns.append(offset_ns)
        return round(host_s * 1e9) + max(self._offsets_ns)


class Dater:
    """Dates one device's frames. It `has_ptp` if the camera says that its clock follows one.

    A frame arrives a fixed time after its exposure ends, but cameras stamp it at the end or at the start. Both are
    fitted, and that one is taken which explains the arrivals. While the exposure stays the same, they agree.
    """

    def __init__(self, has_ptp: bool, notify: Callable[[str], None]) -> None:
        self._has_ptp, self._notify = has_ptp, notify
        self._wall = WallClock(
            lambda step_s: notify(f"The computer's clock was set by {step_s:+.3f} s, and utc_ns too.")
        )
        self._by_end, self._by_start = ClockFit(), ClockFit()
        self._stamps_start = False
        self.source = ""  # of the last frame's date, as `CameraInfo.time_source`

    def utc_ns(self, capture: Capture, exposure_us: float | None) -> int:
        exposure_s, (_, device_ns, fetched_s, was_waited_for) = (exposure_us or 0) / 1e6, capture.stamp
        self.source = "fit" if device_ns else "arrival"
        if not device_ns:
            return self._wall.utc_ns(capture.arrival_s - exposure_s / 2)
        self._by_end.add(device_ns, fetched_s, was_waited_for)
        self._by_start.add(device_ns, fetched_s - exposure_s, was_waited_for)
        if abs(better_s := self._by_end.mean_delay_s - self._by_start.mean_delay_s) > _CLEARLY_S:
            self._stamps_start = better_s > 0
        fit, to_middle_s = (self._by_start, exposure_s / 2) if self._stamps_start else (self._by_end, -exposure_s / 2)
        fitted_ns = self._wall.utc_ns(fit.host_s(device_ns) + to_middle_s)
        return self._by_ptp(device_ns + round(to_middle_s * 1e9), fitted_ns) if self._has_ptp else fitted_ns

    def _by_ptp(self, ptp_ns: int, fitted_ns: int) -> int:
        """PTP counts atomic time as a rule, but some masters send UTC."""
        for ahead_s in (_TAI_AHEAD_S, 0):
            if abs((utc_ns := ptp_ns - ahead_s * 10**9) - fitted_ns) < _PTP_AGREES_NS:
                self.source = "ptp"
                return utc_ns
        self._has_ptp = False
        self._notify(
            "The camera's PTP time is not this computer's, so utc_ns comes from a fit of its clock from now on."
        )
        return fitted_ns
