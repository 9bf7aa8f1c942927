"""What the commands show in a terminal: notices, and progress bars. All of it goes to stderr."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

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

from .settings import Settings

COMPILING = "Compiling for this processor, once"


def printable(text: str) -> str:
    """A camera's or a file's name may hold line breaks and terminal codes."""
    return "".join(character if character.isprintable() else " " for character in text)


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


@contextmanager
def progress_bar(title: str, timed: bool = True) -> Iterator[Callable[..., None]]:
    """Yields `show(done, total, detail="")`. The bar appears with the first call; a log gets the title instead."""
    console = Console(stderr=True)
    counts = (MofNCompleteColumn(), TimeRemainingColumn()) if timed else ()
    bar = Progress(
        TextColumn(title, markup=False),
        BarColumn(),
        *counts,
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
        console=console,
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
        warm_up(settings.new_denoiser())
