"""What `GenICamDevice` needs of the library that reaches a camera."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from shutterwise.core.arrays import Pixels

from .nodes import Nodes

BUFFERS, _MOST_BUFFERS, _BUFFERED_S = 16, 60, 0.25


def buffers_at(frame_rate_hz: float) -> int:
    return min(max(BUFFERS, round(_BUFFERED_S * frame_rate_hz)), _MOST_BUFFERS)


class Listed(NamedTuple):
    """A listed camera. `key` opens it with that driver. A user may also name it by its serial or its address."""

    key: str
    serial: str
    name: str
    address: str = ""


@dataclass(frozen=True, kw_only=True)
class Delivery:
    """One buffer, valid until it is given back. `data` is None if it is incomplete, and the rest if it is not known.

    `attach_chunks` makes the node map show this buffer's chunk data.
    """

    frame_id: int | None
    data: Pixels | None = None
    width: int | None = None
    height: int | None = None
    padding_bytes: int = 0
    format_code: int | None = None
    time_ns: int | None = None
    ticks: int | None = None
    attach_chunks: Callable[[], None] = lambda: None


class Transport(Protocol):
    """One open camera. It raises only `nodes.ERRORS`. `address` is that of a GigE camera, if it is known."""

    node_map: Any
    is_gige: bool
    address: str | None
    tick_hz: int | None
    overruns_are_frames: bool

    def negotiate(self, nodes: Nodes) -> bool:
        """Turn resends on, and find the largest packets that get through. False if it has no way to find them."""

    def start(self, frame_rate_hz: float) -> None:
        """Stream, with enough buffers for this rate."""

    def fetch(self, timeout_s: float) -> AbstractContextManager[Delivery | None]: ...

    def count_overruns(self) -> int:
        """How often a free buffer has been lacking so far."""

    def stop(self) -> None: ...

    def close(self) -> None: ...


class Driver(Protocol):
    def cameras(self) -> list[Listed]: ...

    def open(self, key: str) -> Transport: ...

    def close(self) -> None: ...
