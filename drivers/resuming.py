"""What the cameras that can be unplugged share: a queue that accounts for every frame, also across a loss."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from shutterwise.core import Frame

from .budget import Share
from .camera import CameraError, Loss
from .channel import Channel

_LATE_S = 1.5


class Lateness:
    """Tells a reader who stays behind the camera. One who has only paused soon catches up."""

    def __init__(self, notify: Callable[[str], None]) -> None:
        self._notify, self._is_told = notify, False
        self._behind: tuple[float, float] | None = None  # since when, and by how much then

    def note(self, frame: Frame) -> None:
        now_s = time.perf_counter()
        if (age_s := now_s - frame.host_time_ns / 1e9) < _LATE_S / 3:
            self._behind, self._is_told = None, False
        elif not self._behind:
            self._behind = now_s, age_s
        elif not self._is_told and now_s - self._behind[0] > _LATE_S / 3 and age_s > max(self._behind[1], _LATE_S):
            self._is_told = True
            self._notify(
                f"Frames are read more slowly than the camera sends them, and are {age_s:.1f} s old by now. "
                "Lower the frame rate: the oldest are dropped when the queue is full."
            )


class _Mark(NamedTuple):
    """The newest frame that came or was lost."""

    number: int
    timestamp_ns: int
    host_time_ns: int


class FrameQueue:
    """A driver's queue. When it is full the oldest frame goes. `report` hears of losses during `get`.

    Indices and times come out from zero, and run on across an absence, wherever the device's own start.
    """

    def __init__(self, most_frames: int, report: Callable[[Loss], None]) -> None:
        self._queue: Channel[Frame | Loss] = Channel(Share.CAPTURE, most_frames, _as_dropped)
        self._report, self._period_ns = report, 1.0
        self._newest: _Mark | None = None
        self._offsets: tuple[int, int] | None = None  # of index and timestamp; None until the camera is there
        self._error: CameraError | None = None

    def note_absence(self, period_us: float) -> None:
        """A frame is lost in each period until the camera is back."""
        with self._queue.changed:
            self._offsets, self._period_ns = None, period_us * 1e3

    def put(self, frame: Frame) -> None:
        with self._queue.changed:
            index, timestamp_ns = self._place(frame.index, frame.timestamp_ns, frame.host_time_ns)
            self._newest = _Mark(index, timestamp_ns, frame.host_time_ns)
            self._queue.put(replace(frame, index=index, timestamp_ns=timestamp_ns), frame.pixels.nbytes)

    def lose(self, loss: Loss) -> None:
        with self._queue.changed:
            now_ns = time.perf_counter_ns()
            start, timestamp_ns = self._place(loss.indices.start, loss.timestamp_ns, now_ns)
            loss = replace(loss, indices=range(start, start + len(loss.indices)), timestamp_ns=timestamp_ns)
            self._add_loss(loss, now_ns)

    def fail(self, error: CameraError) -> None:
        """End the frames: `get` raises this error after the last."""
        self._error = error
        self._queue.close()

    def get(self, timeout_s: float) -> Frame | None:
        with (queue := self._queue).changed:
            if not queue.changed.wait_for(lambda: queue.frames or queue.is_closed, timeout_s):
                self._count_absence(time.perf_counter_ns())
            while isinstance(item := queue.get(0), Loss):
                self._report(item)
            if item is None and self._error:
                raise self._error
            return item

    def _place(self, index: int, timestamp_ns: int, host_time_ns: int) -> tuple[int, int]:
        if self._offsets is None:
            self._count_absence(host_time_ns)
            self._offsets = -index, -timestamp_ns
            if newest := self._newest:
                away_ns = max(host_time_ns - newest.host_time_ns, 1)
                self._offsets = newest.number + 1 - index, newest.timestamp_ns + away_ns - timestamp_ns
        return index + self._offsets[0], timestamp_ns + self._offsets[1]

    def _count_absence(self, now_ns: int) -> None:
        if self._offsets is not None or (newest := self._newest) is None:
            return
        if (count := round((now_ns - newest.host_time_ns) / self._period_ns) - 1) > 0:
            indices = range(newest.number + 1, newest.number + 1 + count)
            loss = Loss(indices, "camera", newest.timestamp_ns + round(self._period_ns), self._period_ns)
            self._add_loss(loss, newest.host_time_ns + round(count * self._period_ns))

    def _add_loss(self, loss: Loss, host_time_ns: int) -> None:
        self._queue.put(loss)
        self._newest = _Mark(loss.indices[-1], loss.time_ns(loss.indices[-1]), host_time_ns)


def _as_dropped(item: Frame | Loss) -> Loss:
    return Loss.of(item, "computer") if isinstance(item, Frame) else item
