"""`recording.log`: what the `shutterwise` loggers say while a recording is open, and what they said just before."""

import logging
import queue
import threading
from collections import deque
from contextlib import suppress
from pathlib import Path

from .lock import lock

FORMATTER = logging.Formatter("%(asctime)s %(levelname)s %(message)s")
_EARLIER_LINES = 500  # enough for all that opening a camera gives


class _Lines(logging.Handler):
    """Whoever logs never waits for a disk: each open log has a queue."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.earlier: deque[str] = deque(maxlen=_EARLIER_LINES)
        self.queues: set[queue.SimpleQueue[str | None]] = set()

    def emit(self, record: logging.LogRecord) -> None:
        self.earlier.append(line := FORMATTER.format(record) + "\n")
        for lines in self.queues.copy():
            lines.put(line)


_LINES, _LOGGER = _Lines(), logging.getLogger("shutterwise")
_LOGGER.addHandler(_LINES)
_LOGGER.setLevel(_LOGGER.level or logging.INFO)


def recent_lines() -> list[str]:
    return "".join(_LINES.earlier.copy()).splitlines()


class RecordingLog:
    """It also holds the recording's lock."""

    def __init__(self, folder: Path, with_earlier: bool = False) -> None:
        self._file = lock(folder)
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._lines.put("".join(_LINES.earlier.copy()) if with_earlier else "")
        _LINES.queues.add(self._lines)
        self._thread = threading.Thread(target=self._write, name="shutterwise-log", daemon=True)
        self._thread.start()

    def close(self) -> None:
        _LINES.queues.discard(self._lines)
        self._lines.put(None)
        self._thread.join()

    def _write(self) -> None:
        while (line := self._lines.get()) is not None:
            with suppress(OSError):  # the frames' own writers report the disk
                self._file.write(line.encode(errors="backslashreplace"))
        with suppress(OSError):
            self._file.close()
