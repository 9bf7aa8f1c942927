"""The writers of one folder: of a whole take, or of one of its segments."""

import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, fields
from pathlib import Path

from shutterwise.core import Denoised, Frame
from shutterwise.core.toning import Light

from ..camera import Loss
from ..files import names
from .completing import Denoise, Progress, complete
from .denoised_stream import DenoisedStream
from .description import Description
from .raw_stream import RawStream
from .recipe import Setup

_UNANSWERED_FRAMES = 100_000  # a result that is later than this is made again
_POLL_S = 0.01


@dataclass(frozen=True)
class Tally:
    """Figures that add up over segments. `written_bytes` counts those that have gone too."""

    accepted: int = 0
    written: int = 0
    waiting: int = 0
    lost: Counter[str] = field(default_factory=Counter)
    unlisted: int = 0
    size_bytes: int = 0
    written_bytes: int = 0
    eased: int = 0
    pictures: int = 0
    sigmas: float = 0.0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(getattr(self, each.name) + getattr(other, each.name) for each in fields(self)))


def size_of(folder: Path) -> int:
    size_bytes = 0
    for name in names.RECORDING_FILES:
        with suppress(OSError):
            size_bytes += (folder / name).stat().st_size
    return size_bytes


class Streams:
    """Frames come from one thread, and results from another. A third calls `drain`, `seal` and `complete`."""

    def __init__(self, folder: Path, description: Description, tell: Callable[[str], None]) -> None:
        self.folder, self.raw = folder, RawStream(folder, description, tell)
        light = Light.of_camera(description["camera"]["linear"])
        self._denoised = DenoisedStream(folder, description, light, tell, self.raw.note_picture)
        self._awaits_results = description["keep"] != "raw"
        self._unanswered: deque[tuple[int, int, Setup]] = deque(maxlen=_UNANSWERED_FRAMES)  # index and time
        self._lock = threading.Lock()

    @property
    def is_ended(self) -> bool:
        return self.raw.is_ended or bool(self.raw.failure)

    @property
    def failure(self) -> str | None:
        return self.raw.failure

    @property
    def is_behind(self) -> bool:
        return self.raw.is_behind

    @property
    def awaits_denoised(self) -> bool:
        return bool(self._unanswered)

    @property
    def accepted(self) -> int:
        return self.raw.accepted

    @property
    def last_ns(self) -> int:
        """The timestamp of the last frame that has been written."""
        return self.raw.last_time_ns + (first.timestamp_ns if (first := self.raw.first) else 0)

    def tally(self) -> Tally:
        raw, denoised, size_bytes = self.raw, self._denoised, size_of(self.folder)
        unlisted = sum(len(indices) for indices, _ in raw.losses.unwritten.copy())
        return Tally(
            raw.accepted, raw.written, raw.waiting, Counter(raw.losses.counts), unlisted, size_bytes, size_bytes,
            denoised.eased, denoised.count, denoised.sigmas,
        )  # fmt: skip

    def add_raw(self, frame: Frame, setup: Setup, wait: bool) -> None:
        if self.raw.add(frame, setup, wait) and self.raw.first and self._awaits_results:
            with self._lock:
                self._unanswered.append((frame.index, frame.timestamp_ns - self.raw.first.timestamp_ns, setup))

    def lose(self, loss: Loss) -> None:
        self.raw.lose(loss)

    def add_denoised(self, result: Denoised) -> None:
        with self._lock:
            while self._unanswered and self._unanswered[0][0] <= result.frame.index:
                index, time_ns, setup = self._unanswered[0]
                # A disk that is behind with raw frames has no time for these.
                if index == result.frame.index and not self.raw.is_behind:
                    self._denoised.offer(result, time_ns, setup)
                self._unanswered.popleft()
                if index == result.frame.index:
                    break

    def end(self, failure: str | None = None) -> None:
        self.raw.end(failure)

    def abandon_denoised(self) -> None:
        self._denoised.abandon()

    def drop_queue(self, reason: str) -> None:
        self.raw.drop_queue(reason)

    def drain(self, is_patient: Callable[[], bool]) -> None:
        """Wait for the last results while it `is_patient`, and for all that is in memory to be written."""
        while self._unanswered and is_patient():
            time.sleep(_POLL_S)
        self._denoised.end()
        self.raw.drained.wait()
        self._denoised.drained.wait()
        self._denoised.join()
        with self._lock:
            self._unanswered.clear()

    def seal(self) -> None:
        self.raw.seal()

    def complete(self, progress: Progress, denoise: Denoise | None) -> None:
        complete(self.folder, progress, denoise)

    def close(self) -> None:
        """There is nothing left by then."""
