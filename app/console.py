"""What the commands show in a terminal: a result on stdout, and notices, progress and the log on stderr."""

import io
import logging
import os
import sys
from collections.abc import Callable, Iterator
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

from shutterwise.core.warmup import reporting_compilation, warm_up
from shutterwise.drivers.recordings.log import FORMATTER

from .settings import Settings

COMPILING = "Compiling for this processor, once"
LOST_FRAMES = 3  # the exit status for a recording that is whole but for frames that `lost.csv` lists
INTERRUPTED = 130


class _Forgiving(io.TextIOBase):
    """A terminal that has closed, or a pipe that nobody reads, must not end the work."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return self._stream.encoding

    def isatty(self) -> bool:
        return self._stream.isatty()

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError:
            # Or what is left in its buffer would fail again at exit, and change the exit status.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)


def printable(text: str) -> str:
    """A camera's or a file's name may hold line breaks and terminal codes."""
    return "".join(character if character.isprintable() else " " for character in text)


def say(text: str) -> None:
    _Forgiving(sys.stderr).write(printable(text) + "\n")


def announce(result: str) -> None:
    _Forgiving(sys.stdout).write(printable(result) + "\n")


class _Saying(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        for line in FORMATTER.format(record).splitlines():
            say(line)


@contextmanager
def showing_the_log() -> Iterator[None]:
    logger, handler = logging.getLogger("shutterwise"), _Saying()
    with ExitStack() as undo:
        undo.callback(logger.setLevel, logger.level)
        undo.callback(logger.removeHandler, handler)
        logger.setLevel(logging.DEBUG)
        logger.addHandler(handler)
        yield


@contextmanager
def progress_bar(title: str, timed: bool = True) -> Iterator[Callable[..., None]]:
    """Yields `show(done, total, detail="")`. The bar appears with the first call; a log gets the title instead."""
    console = Console(file=cast(TextIO, _Forgiving(sys.stderr)))
    counts = (MofNCompleteColumn(), TimeRemainingColumn()) if timed else ()
    bar = Progress(
        TextColumn(title, markup=False),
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
                tasks.append(bar.add_task(detail, total=total))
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
        warm_up(settings.new_denoiser)
