"""Lines for the user, and the journal of one camera or take."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from enum import IntEnum
from typing import Self

_FORMATTER = logging.Formatter("%(asctime)s %(levelname)s %(message)s")
_EARLIER_LINES = 500  # enough for all that opening a camera gives
_logger = logging.getLogger("shutterwise")
_logger.addHandler(logging.NullHandler())


class Severity(IntEnum):
    """The levels of `logging`. An error must not be missed, so a window keeps it until it is dismissed."""

    INFO = logging.INFO
    WARNING = logging.WARNING
    ERROR = logging.ERROR


class Notice(str):
    """A line for the user. Its `source` is "camera", "link", "meter", "denoiser", "recorder" or "output".

    An error of the link holds until the link's next notice.
    """

    severity: Severity
    source: str

    def __new__(cls, text: str, severity: Severity = Severity.WARNING, source: str = "camera") -> Self:
        notice = super().__new__(cls, text)
        notice.severity, notice.source = severity, source
        return notice

    @classmethod
    def of(cls, text: str, source: str = "camera") -> "Notice":
        """A plain text is a warning from this source."""
        return text if isinstance(text, Notice) else cls(text, Severity.WARNING, source)


def link_fault(text: str) -> Notice:
    return Notice(text, Severity.ERROR, "link")


def link_restored(text: str) -> Notice:
    return Notice(text, Severity.INFO, "link")


class Journal(logging.Logger):
    """A logger of its own, which keeps its last lines for a take that starts later, and gives new ones to `listeners`.

    All goes on to the logger "shutterwise" too.
    """

    def __init__(self) -> None:
        super().__init__(_logger.name)
        self.earlier: deque[str] = deque(maxlen=_EARLIER_LINES)
        self.listeners: set[Callable[[str], None]] = set()

    def handle(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.INFO:
            self.earlier.append(line := _FORMATTER.format(record) + "\n")
            for listener in self.listeners.copy():
                listener(line)
        if _logger.isEnabledFor(record.levelno):
            _logger.handle(record)


class _Lines(logging.Handler):
    def __init__(self, hear: Callable[[str], None], level: int) -> None:
        super().__init__(level)
        self._hear = hear

    def emit(self, record: logging.LogRecord) -> None:
        for line in _FORMATTER.format(record).splitlines():
            self._hear(line)


@contextmanager
def hearing_the_log(hear: Callable[[str], None], level: int) -> Iterator[None]:
    """Give `hear` each line of the whole process's log, inside the `with`."""
    with ExitStack() as undo:
        undo.callback(_logger.setLevel, _logger.level)
        undo.callback(_logger.removeHandler, handler := _Lines(hear, level))
        _logger.setLevel(min(level, _logger.getEffectiveLevel()))
        _logger.addHandler(handler)
        yield
