"""Which frames go into which recording: the pre-roll before a take, where it ends, and the takes before it."""

import math
import threading
from bisect import bisect_left
from collections.abc import Callable

from shutterwise.core import Denoised, Frame, ShutterwiseError
from shutterwise.core.denoised import bytes_of

from ..budget import Share
from ..camera import Loss
from ..channel import Channel
from .recipe import Setup
from .recorder import Recorder
from .segments import ROUNDING_NS
from .status import RecordingState

_LAST_RESULTS_S = 3.0  # how long the end of a take waits for the live denoiser


class _Take:
    """A recorder, and how long its take is to be."""

    def __init__(self, recorder: Recorder, frames: int | None, seconds: float | None) -> None:
        self.recorder, self._frames = recorder, frames
        self._length_ns = math.inf if seconds is None else seconds * 1e9 - ROUNDING_NS
        self._first_ns: int | None = None
        self._setup: Setup | None = None

    def add_raw(self, frame: Frame, setup: Setup, wait: bool) -> None:
        if self._is_in_time(frame.timestamp_ns):
            if setup is not self._setup:
                self.recorder.change_settings(*setup)
                self._setup = setup
            self.recorder.add_raw(frame, wait)
        if self.recorder.accepted == self._frames or self.recorder.failure or not self._is_in_time(frame.timestamp_ns):
            self.recorder.end()

    def add_loss(self, loss: Loss) -> None:
        self._is_in_time(loss.timestamp_ns)  # it may be the first
        count = bisect_left(loss.indices, True, key=lambda index: not self._is_in_time(loss.time_ns(index)))
        self.recorder.add_lost(loss.indices[:count], loss.reason)
        if count < len(loss.indices):
            self.recorder.end()

    def _is_in_time(self, timestamp_ns: int) -> bool:
        self._first_ns = timestamp_ns if self._first_ns is None else self._first_ns
        return timestamp_ns - self._first_ns < self._length_ns


class Takes:
    """The output that records. One take at a time gets frames, and `waits` for the disk if its source can wait.

    `setup` and `pre_roll_s` hold for the next frame.
    """

    def __init__(self, waits: bool) -> None:
        self.setup, self.pre_roll_s, self._waits = Setup({}), 0.0, waits
        self._lock = threading.Lock()
        self._take: _Take | None = None
        self.begun: list[Recorder] = []  # the newest, and the earlier ones that were not done when it began
        self._recent: Channel[tuple[Frame | Loss, Setup]] = Channel(Share.PRE_ROLL)
        self._recent_denoised: Channel[Denoised] = Channel(Share.OUTPUTS)
        self._has_frames = self._has_results = True
        self._failure: str | None = None

    @property
    def recorder(self) -> Recorder | None:
        """The recorder of the newest take, until it is released."""
        return take.recorder if (take := self._take) else None

    @property
    def is_pre_roll_cut_short(self) -> bool:
        return self._recent.dropped > 0

    @property
    def has_ended(self) -> bool:
        """Whether the newest take has, or before there is one, the frames."""
        return self.begun[-1].state is not RecordingState.RECORDING if self.begun else not self._has_frames

    def begin(self, make: Callable[[], Recorder], frames: int | None, seconds: float | None) -> Recorder:
        """A take that has ended but was not released is finished in the background."""
        if (last := self.recorder) and last.state is RecordingState.RECORDING:
            raise ShutterwiseError("a recording is already running")
        take = _Take(recorder := make(), frames, seconds)
        if last:
            last.finish_in_background()
        with self._lock:
            earlier = [other for other in self.begun if other.state is not RecordingState.DONE]
            self._take, self.begun = take, [*earlier, recorder]
            recorder.denoised_patience_s = _LAST_RESULTS_S if self._has_results else 0
            for item, setup in self._recent.items():
                if isinstance(item, Frame):
                    take.add_raw(item, setup, wait=False)
                else:
                    take.add_loss(item)
            for result in self._recent_denoised.items():
                recorder.add_denoised(result)
            if not self._has_frames:
                recorder.end(self._failure)
        return recorder

    def release(self) -> Recorder:
        """End the newest take. Finishing it is then up to the caller."""
        take, self._take = self._take, None
        if take is None:
            raise ShutterwiseError("no recording is running")
        take.recorder.end()
        return take.recorder

    def add_raw(self, frame: Frame) -> None:
        with self._lock:
            take, start_ns = self._take, frame.timestamp_ns - self.pre_roll_s * 1e9
            self._recent.put((frame, self.setup), frame.pixels.nbytes)
            self._recent.forget_while(lambda item: isinstance(item[0], Loss) or item[0].timestamp_ns <= start_ns)
            self._recent_denoised.forget_while(lambda result: result.frame.timestamp_ns <= start_ns)
        if take:
            take.add_raw(frame, self.setup, self._waits)

    def add_loss(self, loss: Loss) -> None:
        with self._lock:
            take = self._take
            if self._recent.frames:
                self._recent.put((loss, self.setup))
        if take:
            take.add_loss(loss)

    def add_denoised(self, result: Denoised) -> None:
        with self._lock:
            for recorder in self.begun:
                recorder.add_denoised(result)
            if self._recent.frames:
                self._recent_denoised.put(result, bytes_of(result))

    def end_frames(self, failure: str | None) -> None:
        """Note that no more frames will come."""
        with self._lock:
            self._has_frames, self._failure = False, failure
            if recorder := self.recorder:
                recorder.end(failure)

    def end_results(self) -> None:
        with self._lock:
            self._has_results = False
            for recorder in self.begun:
                recorder.denoised_patience_s = 0
