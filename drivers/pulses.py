"""Numbers the frames of cameras that share a trigger, so that one index is one pulse in all of them.

Counting frames would not do: a camera may miss a pulse, start late or be away, and know nothing of it. So frames are
matched by when their exposures began.
"""

import math
import threading
import time
from bisect import bisect_left
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

from shutterwise.core import Frame

from .camera import Camera, Loss
from .control.clock import frames_between

_SURE, _SAME, _NO_ROOM = 0.25, 0.5, 1.5  # in shortest periods: surely one pulse, likely so, and none fits between
_LONGEST_TRANSFER_NS = 300_000_000
_PATIENCE_S = 2.0  # with a camera that nobody reads
_SILENCE_NS = 1_000_000_000
_PULSES = 20_000
_CLOCK_STEP_NS = 1_000_000


class _Pulse(NamedTuple):
    time_ns: int
    number: int


class PulseCounter:
    """The pulses from `start_ns` on, by `time.perf_counter_ns`, that so many `cameras` have seen between them."""

    def __init__(self, cameras: int, start_ns: int) -> None:
        self.start_ns, self.changed = start_ns, threading.Condition()
        self.heard_ns = [-math.inf] * cameras  # each has no frame from before this still to come
        self.newest = [-1] * cameras  # the last index that each has given to a frame or a loss
        self.periods_ns = [math.inf] * cameras  # the shortest
        self.pulses: list[_Pulse] = []

    def note(self, camera: int, heard_ns: float) -> None:
        with self.changed:
            self.heard_ns[camera] = heard_ns
            self.changed.notify_all()

    def can_place(self, time_ns: int) -> bool:
        """Whether no pulse before this one can still turn up, and want an index."""
        period_ns = min(self.periods_ns)
        if self.pulses and time_ns - self.pulses[-1].time_ns < _NO_ROOM * period_ns:
            return True
        return min(self.heard_ns) >= time_ns - _SAME * period_ns

    def place(self, camera: int, time_ns: int, by_count: int) -> tuple[int, bool]:
        """A frame's index, and whether that is sure. Its own camera has counted at least up to `by_count`."""
        period_ns, pulses = min(self.periods_ns), self.pulses
        after = bisect_left(pulses, time_ns, key=attrgetter("time_ns"))
        near = min(pulses[max(after - 1, 0) : after + 1], key=lambda pulse: abs(pulse.time_ns - time_ns), default=None)
        if near and abs(near.time_ns - time_ns) < _SAME * period_ns:
            index, is_sure = near.number, abs(near.time_ns - time_ns) < _SURE * period_ns
        elif after == len(pulses):
            index, is_sure = max(max(self.newest) + 1, by_count), True
            pulses.append(_Pulse(time_ns, index))
            del pulses[: _PULSES * (len(pulses) > 2 * _PULSES)]
        else:  # it comes too late for an index of its own
            index, is_sure = -1, False
        is_sure &= index > self.newest[camera]
        self.newest[camera] = index = max(index, self.newest[camera] + 1)
        return index, is_sure


class PulseReader:
    """Reads the camera of this `number`, as a `Camera` is read, with the indices of the `counter`."""

    def __init__(
        self, camera: Camera, counter: PulseCounter, number: int, now_ns: Callable[[], int] = time.perf_counter_ns
    ) -> None:
        self._camera, self._counter, self._number, self._now_ns = camera, counter, number, now_ns
        self._waiting: tuple[Frame, int, int] | None = None  # with its pulse's time, and since when
        self._last: Frame | None = None  # with the camera's own index
        self._last_pulse = _Pulse(counter.start_ns, -1)
        self._own_losses: list[Loss] = []
        self._losses: list[Loss] = []
        self._wall_offsets_ns: deque[int] = deque(maxlen=4)
        self._was_sure = True

    def read(self, timeout_s: float) -> Frame | None:
        counter = self._counter
        if not self._waiting and not self._fetch(timeout_s):
            return None
        assert self._waiting
        frame, time_ns, since_ns = self._waiting
        with counter.changed:
            if not counter.changed.wait_for(lambda: counter.can_place(time_ns), timeout_s):
                if self._now_ns() - since_ns < _PATIENCE_S * 1e9:
                    return None
                counter.heard_ns[:] = [math.inf if heard < time_ns else heard for heard in counter.heard_ns]
            first_lacking = counter.newest[self._number] + 1
            index, is_sure = counter.place(self._number, time_ns, self._by_count(frame))
            counter.changed.notify_all()
        self._lose(range(first_lacking, index), frame.timestamp_ns)
        self._waiting, self._last, self._last_pulse, self._own_losses = None, frame, _Pulse(time_ns, index), []
        is_sure &= self._has_exact_times(frame)
        if self._was_sure and not is_sure:
            self._camera.notify(
                "It cannot be told for sure to which pulse of the trigger some frames belong. "
                "They have a 0 in the column `synchronised` of frames.csv."
            )
            self._was_sure = False
        return replace(frame, index=index, is_synchronised=is_sure)

    def take_losses(self) -> list[Loss]:
        losses, self._losses = self._losses, []
        return losses

    def leave(self) -> None:
        """Let the others wait for this camera no more."""
        self._counter.note(self._number, math.inf)

    def _fetch(self, timeout_s: float) -> bool:
        asked_ns, counter, period_ns = self._now_ns(), self._counter, 1e3 * self._camera.limits.frame_period_us
        counter.periods_ns[self._number] = period_ns
        frame = self._camera.read(timeout_s)
        self._own_losses += self._camera.take_losses()
        if not frame:
            counter.note(self._number, asked_ns - period_ns - _LONGEST_TRANSFER_NS)
            self._list_an_absence(asked_ns)
            return False
        counter.note(self._number, time_ns := self._pulse_time_ns(frame))
        if time_ns < counter.start_ns:  # not all of the cameras were open yet
            self._own_losses.clear()
            return False
        self._waiting = frame, time_ns, self._now_ns()
        return True

    def _pulse_time_ns(self, frame: Frame) -> int:
        """When its exposure began, on a clock that is never set."""
        half_ns = round(500 * (frame.exposure_us or 0))
        if frame.utc_ns is None:
            return frame.host_time_ns - 2 * half_ns
        offsets_ns, offset_ns = self._wall_offsets_ns, max(time.time_ns() - time.perf_counter_ns() for _ in range(3))
        if not offsets_ns or abs(offset_ns - offsets_ns[-1]) > _CLOCK_STEP_NS:
            offsets_ns.append(offset_ns)
        # A frame that has waited may bear the wall clock as it was before.
        ends_ns = (frame.utc_ns + half_ns - offset_ns for offset_ns in offsets_ns)
        return min(ends_ns, key=lambda end_ns: abs(end_ns - frame.host_time_ns)) - 2 * half_ns

    def _has_exact_times(self, frame: Frame) -> bool:
        """A time of arrival may be late by whole periods."""
        is_dated = frame.utc_ns is not None and frame.device_time_ns is not None
        return is_dated or _SURE * min(self._counter.periods_ns) > _LONGEST_TRANSFER_NS

    def _by_count(self, frame: Frame) -> int:
        """The index by the camera's own count. Across an absence that is a guess, and any other camera knows better."""
        if not (last := self._last):
            return 0
        step, ids = frame.index - last.index, (last.device_id, frame.device_id)
        has_counted = ids[0] is not None and ids[1] is not None and frames_between(ids[0], ids[1]) == step
        return self._last_pulse.number + step if has_counted or self._is_the_last_to_have_seen_one() else 0

    def _is_the_last_to_have_seen_one(self) -> bool:
        return all(pulse.number <= self._last_pulse.number for pulse in self._counter.pulses[-1:])

    def _list_an_absence(self, now_ns: int) -> None:
        """List what the others have seen meanwhile; or, if they are away too, what the camera says that it has lost."""
        with (counter := self._counter).changed:
            passed = bisect_left(counter.pulses, now_ns - _SILENCE_NS, key=attrgetter("time_ns"))
            stop, first = counter.pulses[passed - 1].number + 1 if passed else 0, counter.newest[self._number] + 1
            if (
                self._last
                and self._own_losses
                and passed == len(counter.pulses)
                and self._is_the_last_to_have_seen_one()
            ):
                stop = self._last_pulse.number + self._own_losses[-1].indices.stop - self._last.index
            counter.newest[self._number] = max(first, stop) - 1
        self._lose(range(first, stop), None)

    def _lose(self, indices: range, next_timestamp_ns: int | None) -> None:
        """List these indices, for the camera's own reasons where it has any."""
        if not indices:
            return
        last, last_index, period_ns = self._last, self._last_pulse.number, min(self._counter.periods_ns)
        if next_timestamp_ns is None:
            start_ns = (last.timestamp_ns if last else 0) + (indices.start - last_index) * period_ns
        else:
            period_ns = (next_timestamp_ns - last.timestamp_ns) / (indices.stop - last_index) if last else period_ns
            start_ns = next_timestamp_ns - len(indices) * period_ns
        shift, at = (last_index - last.index if last else indices.stop), indices.start
        runs = [
            (range(loss.indices.start + shift, loss.indices.stop + shift), loss.reason) for loss in self._own_losses
        ]
        for run, reason in [*runs, (range(indices.stop, indices.stop), "")]:
            for stop, why in ((min(run.start, indices.stop), "camera"), (min(run.stop, indices.stop), reason)):
                if stop > at:
                    time_ns = round(start_ns + (at - indices.start) * period_ns)
                    self._losses.append(Loss(range(at, stop), why, time_ns, period_ns))
                    at = stop
        self._own_losses = [loss for loss in self._own_losses if loss.indices.stop + shift > at]
