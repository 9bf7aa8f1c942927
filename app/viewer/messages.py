"""What the viewer's threads have to tell the user, and what the user is waiting for."""

import logging
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from shutterwise.core import ShutterwiseError
from shutterwise.drivers import Notice, Severity

_logger = logging.getLogger(__name__)


class Message(NamedTuple):
    """A line for the banner. It replaces any earlier one on the same `topic`; with no text, it only takes that away."""

    text: str
    is_error: bool = False
    topic: str = ""


class Activity(NamedTuple):
    """What the user is waiting for. `total` is zero where it is not known."""

    text: str
    done: int = 0
    total: int = 0
    can_be_cancelled: bool = False


class Messages:
    """The queue of messages, for any thread."""

    def __init__(self) -> None:
        self._waiting: deque[Message] = deque()

    def tell(self, text: str, is_error: bool = False, topic: str = "") -> None:
        self._waiting.append(Message(text, is_error, topic))

    def tell_error(self, error: Exception, topic: str = "") -> None:
        _logger.error("%s", error, exc_info=None if isinstance(error, ShutterwiseError) else error)
        self.tell(f"Error: {str(error) or repr(error)}.", True, topic)

    def tell_of_camera(self, text: str) -> None:
        notice = Notice.of(text)
        is_error = notice.severity is Severity.ERROR
        self.tell(notice, is_error, "link" if notice.source == "link" else "capture" if is_error else "")

    def settle(self, *topics: str) -> None:
        """Withdraw what was said on these topics."""
        self._waiting.extend(Message("", topic=topic) for topic in topics)

    @contextmanager
    def trying(self, topic: str) -> Iterator[None]:
        """Tell of a failure inside it, which stands until the same is tried with success."""
        try:
            yield
        except Exception as error:
            self.tell_error(error, topic)
        else:
            self.settle(topic)

    def take(self) -> list[Message]:
        return [self._waiting.popleft() for _ in range(len(self._waiting))]
