"""A take that is cut into segments, each a recording of its own."""

import copy
import queue
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

from shutterwise.core import Denoised, Frame, ShutterwiseError
from shutterwise.core.stacking.moments import picture_number

from ..camera import GapFinder, Loss
from ..files import names, replacing
from ..files.disk import cause_of
from .completing import Denoise, Progress
from .description import Description, write_description
from .keeping import Keeping
from .lock import lock
from .recipe import Setup
from .ring import Ring, Sealed
from .segment_names import segment_path
from .sparing import patience_s
from .streams import Streams, Tally

ROUNDING_NS = 1000  # a frame that is due just at an end, give or take this, is the first one beyond it
_POLL_S = 0.01


class _Segment(NamedTuple):
    number: int
    streams: Streams
    lock: BinaryIO


class Segments:
    """It is used as `Streams` is. The next segment is made ahead, so that a cut does not wait for the disk."""

    def __init__(self, folder: Path, description: Description, keeping: Keeping, tell: Callable[[str], None]) -> None:
        self.folder, self._tell, self._length_ns = folder, tell, round(1e9 * (keeping.segment_s or 0))
        self._of_each: Description = description | {"take": secrets.token_hex(8)}
        self._description = self._of_each | {"segment_s": keeping.segment_s, "segment_count": 0, "ring_removed": 0}
        self._picture_rate_hz = description["sensor_rate_hz"] and description["frame_rate_hz"]
        self._lock, self._describing, self._gaps = threading.RLock(), threading.Lock(), GapFinder()
        write_description(folder, self._description)
        self._current = self._begin(1)
        self._open = [self._current]  # in order; each until it is sealed
        self._spares: queue.SimpleQueue[_Segment | Exception] = queue.SimpleQueue()
        self._cuts: queue.SimpleQueue[tuple[_Segment, float] | None] = queue.SimpleQueue()
        self._asked: queue.SimpleQueue[int | None] = queue.SimpleQueue()
        self._asked.put(2)
        self._sealed, self._sealed_ns = Tally(), 0
        self._is_ended = False
        self._cut_ns: int | None = None
        self._last: Frame | None = None
        self._failure: str | None = None
        self._seal_error: Exception | None = None
        self._is_patient: Callable[[], bool] = lambda: True
        self._ring = Ring(self._of_each["take"], keeping, lambda number: self._describe(ring_removed=number), tell)
        self._threads = [
            threading.Thread(target=work, name=f"shutterwise-{name}", daemon=True)
            for name, work in (("next-segment", self._make_spares), ("sealing", self._seal_all))
        ]
        for thread in self._threads:
            thread.start()

    @property
    def is_ended(self) -> bool:
        return self._is_ended or bool(self.failure)  # not the current segment's word, which ends at each cut

    @property
    def failure(self) -> str | None:
        return next(filter(None, (*(each.streams.failure for each in self._open), self._failure)), None)

    @property
    def is_behind(self) -> bool:
        return any(each.streams.is_behind for each in self._open)

    @property
    def awaits_denoised(self) -> bool:
        return any(each.streams.awaits_denoised for each in self._open)

    @property
    def accepted(self) -> int:
        with self._lock:
            return self._sealed.accepted + sum(each.streams.accepted for each in self._open)

    @property
    def last_ns(self) -> int:
        return max([*(each.streams.last_ns for each in self._open if each.streams.raw.written), self._sealed_ns])

    def tally(self) -> Tally:
        with self._lock:
            sealed, segments = self._sealed, self._open
        written_bytes = sealed.written_bytes + self._ring.grown_bytes
        sealed = replace(sealed, size_bytes=self._ring.size_bytes, written_bytes=written_bytes)
        return sum((each.streams.tally() for each in segments), sealed)

    def add_raw(self, frame: Frame, setup: Setup, wait: bool) -> None:
        if gap := self._gaps.gap_before(frame):  # it may fall on a cut
            self._current.streams.lose(gap)
        if self._is_beyond_the_cut(frame) and not self.is_ended:
            self._cut()
        self._last = frame
        self._current.streams.add_raw(frame, setup, wait)

    def lose(self, loss: Loss) -> None:
        if loss.indices:
            self._gaps.gap_before(loss)
            self._current.streams.lose(loss)

    def add_denoised(self, result: Denoised) -> None:
        for each in self._open:
            each.streams.add_denoised(result)

    def end(self, failure: str | None = None) -> None:
        with self._lock:
            self._current.streams.end(failure)
            self._is_ended = True

    def abandon_denoised(self) -> None:
        for each in self._open:
            each.streams.abandon_denoised()

    def drop_queue(self, reason: str) -> None:
        for each in self._open:
            each.streams.drop_queue(reason)

    def drain(self, is_patient: Callable[[], bool]) -> None:
        self._is_patient = is_patient
        self._asked.put(None)
        self._cuts.put((self._current, time.perf_counter()))
        self._cuts.put(None)  # again after a Ctrl-C, these are never read
        for thread in self._threads:
            thread.join()
        while not self._spares.empty():
            if isinstance(spare := self._spares.get(), _Segment):
                self._discard(spare)

    def seal(self) -> None:
        if self._seal_error:
            raise self._seal_error
        facts = {"frame_count": self._sealed.written, "lost_frames": self._sealed.lost.total()}
        why = {"ended_early": self.failure} if self.failure else {}
        self._describe(complete=True, denoised_complete=False, **facts, **why)

    def complete(self, progress: Progress, denoise: Denoise | None) -> None:
        """Most segments have been completed while the take ran, each with the settings that it holds."""
        self._ring.denoise, total = denoise, max(self._sealed.written, 1)
        self._ring.end()
        while not self._ring.wait(5 * _POLL_S):
            progress(min(self._ring.completed, total - 1), total)
        if self._ring.failure:
            raise self._ring.failure
        self._describe(denoised_complete=True)

    def close(self) -> None:
        self._ring.end(gives_up=True)
        self._ring.wait()

    def _is_beyond_the_cut(self, frame: Frame) -> bool:
        """A picture's frames stay together, and a frame of another format goes where it is refused."""
        if not (last := self._last) or self._cut_ns is None:
            self._cut_ns = frame.timestamp_ns + self._length_ns - ROUNDING_NS
            return False
        rate_hz, late_ns = self._picture_rate_hz, frame.timestamp_ns - self._cut_ns
        is_same_picture = rate_hz and len({picture_number(each.timestamp_ns, rate_hz) for each in (last, frame)}) == 1
        is_alike = (frame.pixels.shape, frame.pixel_format) == (last.pixels.shape, last.pixel_format)
        if late_ns < 0 or is_same_picture or not is_alike:
            return False
        self._cut_ns += (late_ns // self._length_ns + 1) * self._length_ns
        return True

    def _cut(self) -> None:
        while not self.is_ended:
            with suppress(queue.Empty):
                spare = self._spares.get(timeout=_POLL_S)
                break
        else:
            return
        if isinstance(spare, Exception):
            self.end(f"the next segment cannot be made: {cause_of(spare)}")
            return
        with self._lock:
            if not (is_too_late := self.is_ended):
                self._current.streams.end()
                self._cuts.put((self._current, time.perf_counter()))
                self._current, self._open = spare, [*self._open, spare]
                self._asked.put(spare.number + 1)
        if is_too_late:
            self._discard(spare)

    def _begin(self, number: int) -> _Segment:
        (path := segment_path(self.folder, number, names.OPEN)).mkdir()
        with ExitStack() as undo:
            undo.callback(replacing.discard_recording, path, with_folder=True)
            held = undo.enter_context(lock(path))
            segment = _Segment(
                number, Streams(path, copy.deepcopy(self._of_each) | {"segment": number}, self._tell), held
            )
            undo.pop_all()
        return segment

    def _discard(self, unused: _Segment) -> None:
        unused.streams.end()
        unused.streams.drain(lambda: False)
        unused.lock.close()
        replacing.discard_recording(unused.streams.folder, with_folder=True)

    def _make_spares(self) -> None:
        while number := self._asked.get():
            try:
                self._spares.put(self._begin(number))
            except Exception as error:
                self._spares.put(error)

    def _seal_all(self) -> None:
        while cut := self._cuts.get():
            self._seal(*cut)

    def _seal(self, segment: _Segment, cut_s: float) -> None:
        streams, deadline_s = segment.streams, cut_s + patience_s(self._of_each["frame_rate_hz"])
        streams.drain(lambda: self._is_patient() and time.perf_counter() < deadline_s)
        try:
            with segment.lock:
                streams.seal()
            self._describe(segment_count=segment.number)
        except (OSError, ShutterwiseError) as error:
            self._seal_error, self._failure = error, self._failure or cause_of(error)
        tally, first = streams.tally(), streams.raw.first
        with self._lock:
            self._sealed, self._failure = self._sealed + tally, self._failure or streams.failure
            self._sealed_ns = streams.last_ns if tally.written else self._sealed_ns
            self._open = self._open[1:]
        if streams.raw.is_sealed:
            first_ns = first.timestamp_ns if first else self._sealed_ns
            self._ring.add(
                Sealed(segment.number, streams.folder, tally.written, first_ns, self._sealed_ns, tally.size_bytes)
            )

    def _describe(self, **facts: object) -> None:
        with self._describing:
            self._description |= facts
            write_description(self.folder, self._description)
