"""The segments of a take that no more frames go into: it completes them, closes them, and removes the oldest."""

import math
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from shutterwise.core import ShutterwiseError

from ..files import replacing
from ..files.disk import cause_of
from ..notices import Notice, Severity
from .completing import Denoise, complete
from .denoised_stream import give_way
from .keeping import Keeping
from .lock import lock
from .segment_names import segment_path, take_of
from .streams import size_of


@dataclass
class Sealed:
    number: int
    path: Path
    frames: int
    first_ns: int
    last_ns: int
    size_bytes: int


class _Dropped(Exception):
    pass


class Ring:
    """It works on a thread of its own. `note_removal` hears of a segment's number before that is removed.

    `completed` counts the frames of whole segments, and `size_bytes` is of those that it holds.
    """

    def __init__(
        self, take: str, keeping: Keeping, note_removal: Callable[[int], None], tell: Callable[[str], None]
    ) -> None:
        self._take, self._keeping, self._note_removal, self._tell = take, keeping, note_removal, tell
        self._held: deque[Sealed] = deque()
        self._waiting: deque[Sealed] = deque()
        self._changed, self._is_ended, self._is_given_up, self._has_news = threading.Condition(), False, False, False
        self.denoise: Denoise | None = None
        self.failure: Exception | None = None
        self.completed = self.size_bytes = self.grown_bytes = 0
        self._thread = threading.Thread(target=self._run, name="shutterwise-segments", daemon=True)
        self._thread.start()

    def add(self, segment: Sealed) -> None:
        with self._changed:
            self._held.append(segment)
            self._waiting.append(segment)
            self.size_bytes, self._has_news = self.size_bytes + segment.size_bytes, True
            self._changed.notify()

    def end(self, gives_up: bool = False) -> None:
        with self._changed:
            self._is_ended, self._is_given_up = True, self._is_given_up or gives_up
            self._changed.notify()

    def wait(self, timeout_s: float | None = None) -> bool:
        self._thread.join(timeout_s)
        return not self._thread.is_alive()

    def _run(self) -> None:
        give_way()
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._is_ended)
                if not self._waiting:
                    return
                segment = self._waiting.popleft()
            try:
                with suppress(_Dropped):
                    self._close(segment)
                self._turn(None)
            except Exception as error:
                self.failure = error
                self._tell(f"{segment.path.name} stays open, as it could not be completed: {cause_of(error)}.")

    def _close(self, segment: Sealed) -> None:
        before = self.completed

        def step(done: int, total: int) -> None:
            self.completed = before + segment.frames * done // total
            if self._is_given_up or (self._has_news and not self._turn(segment)):
                raise _Dropped

        with lock(segment.path):
            complete(segment.path, step, self.denoise)
        size_bytes = size_of(segment.path)
        with self._changed:
            self.size_bytes += size_bytes - segment.size_bytes
            self.grown_bytes += size_bytes - segment.size_bytes
        segment.size_bytes, self.completed = size_bytes, before + segment.frames
        segment.path = replacing.rename_to_a_free_name(segment.path, segment_path(segment.path.parent, segment.number))

    def _turn(self, in_hand: Sealed | None) -> bool:
        """Remove what is too old or too much. Returns False if that would be the segment `in_hand`."""
        with self._changed:
            self._has_news, held = False, list(self._held)
        for segment in held if self._keeping.ring_gb else ():
            if not segment.path.exists():  # it has been moved away, and takes no room
                self._forget(segment)
        while len(self._held) > 1 and self._is_too_much():
            if (oldest := self._held[0]) is in_hand:
                return False
            self._remove(oldest)
        return True

    def _is_too_much(self) -> bool:
        """Room is left for the segment that is being written."""
        second, newest = self._held[1], self._held[-1]
        is_too_old = newest.last_ns - second.first_ns >= (self._keeping.ring_hours or math.inf) * 3600e9
        return is_too_old or self.size_bytes + newest.size_bytes > (self._keeping.ring_gb or math.inf) * 1e9

    def _remove(self, segment: Sealed) -> None:
        self._forget(segment)
        if not segment.path.is_symlink() and take_of(segment.path) == self._take:
            try:
                self._note_removal(segment.number)
                replacing.discard_segment(segment.path)
            except (OSError, ShutterwiseError) as error:
                self._tell(f"The ring cannot remove {segment.path}: {cause_of(error)}.")
            else:
                self._tell(Notice(f"The ring has removed {segment.path}.", Severity.INFO, "recorder"))

    def _forget(self, segment: Sealed) -> None:
        with self._changed:
            self._held.remove(segment)
            self.size_bytes -= segment.size_bytes
            if segment in self._waiting:
                self._waiting.remove(segment)
