"""What the commands show in a terminal: a result on stdout, and notices, progress and the log on stderr."""

import io
import os
import select
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import TextIO

LOST_FRAMES = 3  # the exit status for a recording that is whole but for frames that `lost.csv` lists
INTERRUPTED = 130


def worst(exit_statuses: Sequence[int]) -> int:
    return 1 if 1 in exit_statuses else max(exit_statuses)


class Forgiving(io.TextIOBase):
    """A text stream that never fails: a closed terminal, a missing letter or an unread pipe must not end the work."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return getattr(self._stream, "encoding", None) or "utf-8"

    def isatty(self) -> bool:
        return self._stream is not None and self._stream.isatty()

    def write(self, text: str) -> int:
        if self._stream is None:
            return len(text)
        try:
            with suppress(BlockingIOError):
                self._stream.write(text.encode(self.encoding, "backslashreplace").decode(self.encoding))
            _flush(self._stream)
        except OSError:
            # Or what is left in its buffer would fail again at exit, and change the exit status.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)


def _flush(stream: TextIO) -> None:
    while True:
        try:
            return stream.flush()
        except BlockingIOError:
            wait_until_writable(stream.fileno())


def wait_until_writable(descriptor: int) -> None:
    """Wait on a pipe that was made not to block. That choice is shared with whoever made it, so it must stay."""
    if sys.platform == "win32":
        time.sleep(0.005)
    else:
        select.select([], [descriptor], [])


def printable(text: str) -> str:
    """The text without line breaks and terminal codes, which a camera's or a file's name may hold."""
    return "".join(character if character.isprintable() else " " for character in text)


def say(text: str) -> None:
    Forgiving(sys.stderr).write(printable(text) + "\n")


def announce(result: str) -> None:
    Forgiving(sys.stdout).write(printable(result) + "\n")
