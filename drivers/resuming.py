"""What the cameras that can be unplugged share: a queue of frames that goes on counting across a loss."""

import queue
from dataclasses import replace

from shutterwise.core import Frame

_QUEUE_BYTES = 400_000_000


class FrameQueue:
    """Filled by a driver's thread. When it is full the oldest frame goes, which the reader sees as a gap in `index`."""

    def __init__(self, most_frames: int) -> None:
        self._most_frames = most_frames
        self._frames: queue.SimpleQueue[Frame] = queue.SimpleQueue()
        self._last: Frame | None = None
        self._offsets: tuple[int, int] | None = (0, 0)  # of index and timestamp

    def restart(self) -> None:
        """The next frames are numbered and timed from zero again."""
        self._offsets = None if self._last else (0, 0)

    def put(self, frame: Frame, period_us: float) -> None:
        if self._offsets is None:
            assert self._last
            away_ns = max(frame.host_time_ns - self._last.host_time_ns, 1)
            index = self._last.index + max(round(away_ns / 1e3 / period_us), 1)
            self._offsets = index - frame.index, self._last.timestamp_ns + away_ns - frame.timestamp_ns
        self._last = replace(
            frame, index=frame.index + self._offsets[0], timestamp_ns=frame.timestamp_ns + self._offsets[1]
        )
        if self._frames.qsize() >= min(self._most_frames, max(_QUEUE_BYTES // frame.pixels.nbytes, 2)):
            self.get(0)
        self._frames.put(self._last)

    def get(self, timeout_s: float) -> Frame | None:
        try:
            return self._frames.get(timeout=timeout_s)
        except queue.Empty:
            return None
