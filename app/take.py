"""Which frames go into a recording: the pre-roll before it, and where it ends."""

import threading
from collections import deque

from shutterwise.core import Denoised, Frame
from shutterwise.drivers import Recorder
from shutterwise.drivers.files.recorder import RAW_QUEUE_BYTES

_PRE_ROLL_BYTES = RAW_QUEUE_BYTES * 3 // 4  # all of it must fit the recorder's queue at once


class Takes:
    """Stands between the pipeline's two threads and the recorder of the moment, if there is one."""

    def __init__(self) -> None:
        self.recorder: Recorder | None = None
        self.ended = threading.Event()  # the take has all its raw frames, or can accept no more
        self.pre_roll_cut_short = False
        self._lock = threading.Lock()
        self._recent_raw: deque[Frame] = deque()
        self._recent_denoised: deque[Denoised] = deque()
        self._frames: int | None = None
        self._seconds: float | None = None
        self._first_ns: int | None = None

    def begin(self, recorder: Recorder, frames: int | None, seconds: float | None) -> None:
        with self._lock:
            self.recorder, self._frames, self._seconds, self._first_ns = recorder, frames, seconds, None
            self.ended.clear()
            while self._recent_raw:
                self._record(recorder, self._recent_raw.popleft(), wait=False)
            while self._recent_denoised:
                recorder.add_denoised(self._recent_denoised.popleft())

    def add_raw(self, frame: Frame, pre_roll_s: float, wait: bool) -> None:
        with self._lock:
            if self.recorder and not self.ended.is_set():
                self._record(self.recorder, frame, wait)
                return
            recent = self._recent_raw
            recent.append(frame)
            while recent and frame.timestamp_ns - recent[0].timestamp_ns >= pre_roll_s * 1e9:
                recent.popleft()
            while len(recent) * frame.pixels.nbytes > _PRE_ROLL_BYTES:
                recent.popleft()
                self.pre_roll_cut_short = True
            while self._recent_denoised and (not recent or self._recent_denoised[0].frame.index < recent[0].index):
                self._recent_denoised.popleft()

    def add_denoised(self, result: Denoised) -> None:
        with self._lock:
            if self.recorder:
                self.recorder.add_denoised(result)
            if self._recent_raw and result.frame.index >= self._recent_raw[0].index:
                self._recent_denoised.append(result)

    def release(self) -> None:
        with self._lock:
            self.recorder = None

    def _record(self, recorder: Recorder, frame: Frame, wait: bool) -> None:
        self._first_ns = frame.timestamp_ns if self._first_ns is None else self._first_ns
        # A frame that is due just at the end, give or take rounding, is the first one too many.
        in_time = self._seconds is None or frame.timestamp_ns - self._first_ns < self._seconds * 1e9 - 1000
        if in_time and not self.ended.is_set():
            recorder.add_raw(frame, wait)
        if not in_time or recorder.failure or recorder.accepted == self._frames:
            self.ended.set()
