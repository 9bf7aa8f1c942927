"""The one interface behind which every source of frames stands."""

from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import TracebackType
from typing import Self

from shutterwise.core import Frame, Limits, ShutterwiseError

from .notices import Journal, Notice


class CameraError(ShutterwiseError):
    """A camera cannot be found, opened or set as asked."""


class EndOfStream(Exception):
    """Raised when there will be no more frames. Only playback ends."""


@dataclass(frozen=True)
class CameraInfo:
    """Who a camera is. `spec` opens it again. `linear` says that pixel values are proportional to light.

    `time_source` says where `Frame.utc_ns` comes from: "ptp", "fit", "arrival" or "exact".
    """

    spec: str
    name: str
    serial: str = ""
    linear: bool = False
    time_source: str = field(default="", compare=False)


@dataclass(frozen=True)
class Feature:
    """A setting of the device itself. `kind` is number, integer, flag, choice, text or command."""

    name: str
    path: tuple[str, ...]
    kind: str
    value: str
    writable: bool
    help: str = ""
    choices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Loss:
    """Frames that `read` will never give. `timestamp_ns` is about when the first was due, and the rest follow evenly.

    `reason` is "camera" (it never came), "incomplete", or "computer" (it was dropped, as nobody read it in time).
    """

    indices: range
    reason: str
    timestamp_ns: int
    period_ns: float = 0.0

    @classmethod
    def of(cls, frame: Frame, reason: str) -> Self:
        return cls(range(frame.index, frame.index + 1), reason, frame.timestamp_ns)

    def time_ns(self, index: int) -> int:
        return self.timestamp_ns + round((index - self.indices.start) * self.period_ns)


class GapFinder:
    """Follows a stream's frames and losses. An index that they skip is a frame that never came from the camera.

    `indices` reach from the first to the newest.
    """

    def __init__(self) -> None:
        self.indices, self._newest_ns = range(0), 0

    def gap_before(self, next_one: Frame | Loss) -> Loss | None:
        new = next_one if isinstance(next_one, Loss) else Loss.of(next_one, "")
        before, before_ns = self.indices or new.indices[:0], self._newest_ns
        self.indices = range(min(before.start, new.indices.start), new.indices.stop)
        self._newest_ns = new.time_ns(new.indices[-1])
        if not (gap := range(before.stop, new.indices.start)):
            return None
        period_ns = (new.timestamp_ns - before_ns) / (len(gap) + 1)
        return Loss(gap, "camera", before_ns + round(period_ns), period_ns)


class Camera(ABC):
    """A source of frames, open until `close`. `read` and `request` belong to one thread; iterating reads to the end.

    `limits` says what can be controlled, and may change while streaming. `faults` counts what went wrong, by name.
    `journal` is the logger whose lines go into this camera's recordings. Cameras with the same `trigger` are exposed
    by the same pulses; it is None for one that runs freely.
    """

    is_live = True  # whether frames are lost if nobody reads them
    trigger: object = None

    def __init__(self, info: CameraInfo, limits: Limits) -> None:
        self.info, self.limits = info, limits
        self.faults: Counter[str] = Counter()
        self.journal = Journal()
        self._notices: deque[Notice] = deque(maxlen=100)
        self._losses: deque[Loss] = deque(maxlen=10_000)

    @abstractmethod
    def read(self, timeout_s: float = 1.0) -> Frame | None:
        """The next frame, or None if none came in time. Raises `EndOfStream` after the last."""

    def request(self, exposure_us: float, gain_db: float) -> None:
        """Ask for these values, as far as `limits` allows. Each frame says what it was really taken with."""
        raise CameraError(f"{self.info.name} has no exposure control")

    def limit_sensor_rate(self, rate_hz: float) -> bool:
        """Let a fast sensor run no faster than this, and say whether it can be held so."""
        return False

    def features(self) -> list[Feature]:
        """The device's own settings. Any thread may ask."""
        return []

    def describe(self) -> dict[str, str]:
        """What the driver found out on opening, for people to read. Its keys are not fixed."""
        return {}

    def set_feature(self, name: str, value: str) -> None:
        raise CameraError(f"{self.info.name} has no feature {name}")

    def notify(self, text: str) -> None:
        """Leave a line for the user."""
        notice = Notice.of(text)
        self.journal.log(notice.severity, "%s", notice)
        self._notices.append(notice)

    def take_notices(self) -> list[Notice]:
        """What the user should be told, each line once."""
        return [self._notices.popleft() for _ in range(len(self._notices))]

    def take_losses(self) -> list[Loss]:
        """The frames that `read` has passed over, each once. A gap in `index` that is not here is the camera's."""
        return [self._losses.popleft() for _ in range(len(self._losses))]

    @abstractmethod
    def close(self) -> None:
        """Release the device and restore its settings. Harmless when repeated."""

    def __iter__(self) -> Iterator[Frame]:
        try:
            while True:
                if frame := self.read():
                    yield frame
        except EndOfStream:
            return

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: object, trace: TracebackType | None) -> None:
        self.close()
