"""What the cameras that can be unplugged share: a queue that accounts for every frame, also across a loss."""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from shutterwise.core import Frame

from .camera import CameraError, Loss

_QUEUE_BYTES = 400_000_000
_MOST_ITEMS = 100_000  # losses too are forgotten in the end, if nobody reads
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
    """Filled by a driver's thread. When it is full the oldest frame goes. `report` hears of losses during `get`."""

    def __init__(self, most_frames: int, report: Callable[[Loss], None]) -> None:
        self._most_frames, self._report = most_frames, report
        self._changed = threading.Condition()
        self._frames: deque[tuple[list[Loss], Frame]] = deque()  # each with the losses before it
        self._losses: deque[Loss] = deque(maxlen=_MOST_ITEMS)  # after the last frame
        self._dropped: deque[Loss] = deque(maxlen=_MOST_ITEMS)  # before the first
        self._newest: _Mark | None = None
        self._offsets: tuple[int, int] | None = (0, 0)  # of index and timestamp; None while the camera is away
        self._period_ns = 1.0
        self._error: CameraError | None = None

    def note_absence(self, period_us: float) -> None:
        """A frame is lost in each period until the camera is back, with frames that count from zero again."""
        with self._changed:
            self._offsets, self._period_ns = None if self._newest else (0, 0), period_us * 1e3

    def put(self, frame: Frame) -> None:
        with self._changed:
            index, timestamp_ns = self._place(frame.index, frame.timestamp_ns, frame.host_time_ns)
            self._newest = _Mark(index, timestamp_ns, frame.host_time_ns)
            if len(self._frames) >= min(self._most_frames, max(_QUEUE_BYTES // frame.pixels.nbytes, 2)):
                losses, oldest = self._frames.popleft()
                self._dropped += [*losses, Loss(range(oldest.index, oldest.index + 1), "computer", oldest.timestamp_ns)]
            self._frames.append(([*self._losses], replace(frame, index=index, timestamp_ns=timestamp_ns)))
            self._losses.clear()
            self._changed.notify()

    def lose(self, loss: Loss) -> None:
        with self._changed:
            now_ns = time.perf_counter_ns()
            start, timestamp_ns = self._place(loss.indices.start, loss.timestamp_ns, now_ns)
            loss = replace(loss, indices=range(start, start + len(loss.indices)), timestamp_ns=timestamp_ns)
            self._add_loss(loss, now_ns)

    def fail(self, error: CameraError) -> None:
        """No more frames will come: `get` raises this after the last."""
        with self._changed:
            self._error = error
            self._changed.notify()

    def get(self, timeout_s: float) -> Frame | None:
        with self._changed:
            self._changed.wait_for(lambda: self._frames or self._error, timeout_s)
            if self._frames:
                losses, frame = self._frames.popleft()
            else:
                self._count_absence(time.perf_counter_ns())
                losses, frame = [*self._losses], None
                self._losses.clear()
            for loss in (*self._dropped, *losses):
                self._report(loss)
            self._dropped.clear()
            if frame is None and self._error:
                raise self._error
            return frame

    def _place(self, index: int, timestamp_ns: int, host_time_ns: int) -> tuple[int, int]:
        if self._offsets is None:
            self._count_absence(host_time_ns)
            assert self._newest
            away_ns = max(host_time_ns - self._newest.host_time_ns, 1)
            self._offsets = self._newest.number + 1 - index, self._newest.timestamp_ns + away_ns - timestamp_ns
        return index + self._offsets[0], timestamp_ns + self._offsets[1]

    def _count_absence(self, now_ns: int) -> None:
        if self._offsets is not None or (newest := self._newest) is None:
            return
        if (count := round((now_ns - newest.host_time_ns) / self._period_ns) - 1) > 0:
            indices = range(newest.number + 1, newest.number + 1 + count)
            loss = Loss(indices, "camera", newest.timestamp_ns + round(self._period_ns), self._period_ns)
            self._add_loss(loss, newest.host_time_ns + round(count * self._period_ns))

    def _add_loss(self, loss: Loss, host_time_ns: int) -> None:
        self._losses.append(loss)
        self._newest = _Mark(loss.indices[-1], loss.time_ns(loss.indices[-1]), host_time_ns)
