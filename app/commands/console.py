"""What the commands show in a terminal: a result on stdout, and notices, progress and the log on stderr."""

import io
import os
import select
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import TextIO, cast

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TaskID,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

from shutterwise.core.warmup import reporting_compilation

from ..settings.settings import Settings

COMPILING = "Compiling for this processor, once"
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


@contextmanager
def progress_bar(title: str, timed: bool = True) -> Iterator[Callable[..., None]]:
    """A bar, as `show(done, total, detail="")`. It appears with the first call; a log gets the title instead."""
    console = Console(file=cast(TextIO, Forgiving(sys.stderr)))
    counts = (MofNCompleteColumn(), TimeRemainingColumn()) if timed else ()
    bar = Progress(
        TextColumn("{task.fields[title]}", markup=False),  # as a field, since a path may hold braces
        BarColumn(),
        *counts,
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
        console=console,
        redirect_stdout=False,
    )
    tasks: list[TaskID] = []
    with ExitStack() as stack:

        def show(done: int, total: int | None, detail: str = "") -> None:
            if not tasks:
                tasks.append(bar.add_task(detail, total=total, title=printable(title)))
                if console.is_terminal:
                    stack.enter_context(bar)
                else:
                    say(f"{title}...")
            bar.update(tasks[0], completed=done, total=total, description=detail)

        yield show


@contextmanager
def showing_compilation() -> Iterator[None]:
    with progress_bar(COMPILING, timed=False) as show, reporting_compilation(lambda name: show(0, None, name)):
        yield


def prepare_kernels(settings: Settings) -> None:
    with showing_compilation():
        settings.warm_up()
