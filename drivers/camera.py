"""The one interface behind which every source of frames stands."""

import logging
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from types import TracebackType
from typing import Self

from shutterwise.core import Frame, Limits, ShutterwiseError

_logger = logging.getLogger(__name__)


class CameraError(ShutterwiseError):
    """A camera cannot be found, opened or set as asked."""


class Alarm(str):
    """A notice that must not be missed, so a window keeps it until it is dismissed."""


class Trouble(Alarm):
    """One that holds until the next `Relief`."""


class Relief(str):
    """A notice that the camera's trouble is over."""


class EndOfStream(Exception):
    """There will be no more frames. Only playback ends."""


@dataclass(frozen=True)
class CameraInfo:
    """`spec` opens this camera again. `linear` says that pixel values are proportional to light."""

    spec: str
    name: str
    serial: str = ""
    linear: bool = False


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

    def time_ns(self, index: int) -> int:
        return self.timestamp_ns + round((index - self.indices.start) * self.period_ns)


class Camera(ABC):
    """Open from construction until `close`. `read` and `request` belong to one thread; iterating reads to the end.

    `limits` says what can be controlled, and may change while streaming. `faults` counts what went wrong, by name.
    """

    is_live = True  # whether frames are lost if nobody reads them

    def __init__(self, info: CameraInfo, limits: Limits) -> None:
        self.info, self.limits = info, limits
        self.faults: Counter[str] = Counter()
        self._notices: deque[str] = deque(maxlen=100)
        self._losses: deque[Loss] = deque(maxlen=10_000)

    @abstractmethod
    def read(self, timeout_s: float = 1.0) -> Frame | None:
        """The next frame, or None if none came in time. Raises `EndOfStream` after the last."""

    def request(self, exposure_us: float, gain_db: float) -> None:
        """Ask for these values, as far as `limits` allows. Each frame says what it was really taken with."""
        raise CameraError(f"{self.info.name} has no exposure control")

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
        _logger.warning("%s", text)
        self._notices.append(text)

    def take_notices(self) -> list[str]:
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
