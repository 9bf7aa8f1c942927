"""Frame numbers and times that only ever rise, from a device's ids and timestamps, which may not."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable
from typing import NamedTuple

from ..camera import Loss
from .clock_fit import ClockFit

_WRAP_MARGIN = 4096  # ids this close to the end of their range may wrap
_LONGEST_GAP = 1_000_000
_LONGEST_DOUBTFUL_GAP = 100  # the id of a damaged frame may be damaged too
_DRIFT = 2e-4  # by which the camera's clock may run slower than ours
_MOST_JITTER_S = 0.002
_LONGEST_LEAP_S = 10.0  # by which a timestamp may outrun our own clock


class Stamp(NamedTuple):
    """A frame's id and time as the device gave them, when it was fetched, and whether it had only just come then."""

    frame_id: int | None = None
    device_ns: int | None = None
    fetched_s: float = 0.0
    was_waited_for: bool = False


def frames_between(last_id: int, frame_id: int) -> int:
    """How far an id is past the last. One that stands still, starts again or leaps counts as the next."""
    step = frame_id - last_id
    if step <= 0:
        if 2**16 - _WRAP_MARGIN <= last_id < 2**16 and frame_id < _WRAP_MARGIN:
            step += 2**16 - (frame_id > 0)  # GigE Vision skips 0
        elif 2**32 - _WRAP_MARGIN <= last_id < 2**32 and frame_id < _WRAP_MARGIN:
            step += 2**32
    return step if 0 < step <= _LONGEST_GAP else 1


class FrameClock:
    """Numbers and times a device's frames. `losses` gathers those that are known to be lost, and why.

    `count_overruns` gives how often the driver has lacked a free buffer; that may be more often than once a frame.
    `now_s` is this computer's clock, by which all control of the device goes.
    """

    def __init__(
        self,
        faults: Counter[str],
        count_overruns: Callable[[], int] = lambda: 0,
        now_s: Callable[[], float] = time.perf_counter,
        overruns_are_frames: bool = True,
    ) -> None:
        self.now_s, self.fit, self._overruns_are_frames = now_s, ClockFit(), overruns_are_frames
        self._faults, self._count_overruns, self._overruns = faults, count_overruns, 0
        self._number, self._id = -1, -1
        self._time_ns, self._fetched_s = 0, math.nan
        self._device_ns: int | None = None
        self._arrival_s = -math.inf
        self.losses: deque[Loss] = deque(maxlen=10_000)

    def lose(self, frame_id: int | None, reason: str) -> None:
        """Give a number to a frame that cannot be used."""
        fetched_s = self.now_s()
        step = 1 if frame_id is None or self._id < 0 else frames_between(self._id, frame_id)
        step = step if step <= _LONGEST_DOUBTFUL_GAP else 1
        self._number += step
        if self._id >= 0:
            self._id = frame_id if frame_id is not None and step > 1 else self._id + 1
        self._fetched_s = fetched_s if math.isnan(self._fetched_s) else self._fetched_s
        time_ns = self._time_ns + round((fetched_s - self._fetched_s) * 1e9)
        self._explain(range(self._number - step + 1, self._number), time_ns, time_ns)
        self.losses.append(Loss(range(self._number, self._number + 1), reason, time_ns))

    def place(self, stamp: Stamp) -> tuple[int, int, float]:
        """The frame's number, its time from the first frame in ns, and when it must have arrived."""
        frame_id, device_ns, fetched_s, was_waited_for = stamp
        if device_ns:
            self.fit.add(device_ns, fetched_s, was_waited_for)
        first, next_number, earlier_ns = self._number < 0, self._number + 1, self._time_ns
        self._number += 1 if frame_id is None or self._id < 0 else frames_between(self._id, frame_id)
        self._id = -1 if frame_id is None else frame_id
        arrival_s = fetched_s
        if not first:
            waited_s = fetched_s - self._fetched_s
            step_ns = round((device_ns - self._device_ns) * self.fit.unit) if device_ns and self._device_ns else None
            if step_ns is not None and 0 < step_ns < (waited_s + _LONGEST_LEAP_S) * 1e9:
                # A frame that waited in a queue arrived as long after the last one as the camera's clock says.
                arrival_s = min(fetched_s, self._arrival_s + step_ns / 1e9 * (1 + _DRIFT))
                if was_waited_for and not (self.fit.is_settled and self.fit.counts_ns):  # that may count anything
                    arrival_s = max(arrival_s, fetched_s - _MOST_JITTER_S)
            else:
                if step_ns is not None:
                    self._faults["timestamps out of order"] += 1
                step_ns = max(round(waited_s * 1e9), 1)
            self._time_ns += step_ns
        if not device_ns:
            self._faults["frames without a timestamp"] += 1
        self._device_ns, self._fetched_s, self._arrival_s = device_ns, fetched_s, arrival_s
        self._explain(range(next_number, self._number), earlier_ns, self._time_ns)
        if was_waited_for and not self._overruns_are_frames:  # every gap that they could explain has been seen
            self._overruns = self._count_overruns()
        return self._number, self._time_ns, arrival_s

    def _explain(self, gap: range, earlier_ns: int, later_ns: int) -> None:
        if gap and (new := self._count_overruns() - self._overruns) > 0:
            ours = gap[:new] if self._overruns_are_frames else gap
            self._overruns += len(ours) if self._overruns_are_frames else new
            period_ns = (later_ns - earlier_ns) / (len(gap) + 1)
            self.losses.append(Loss(ours, "computer", earlier_ns + round(period_ns), period_ns))
